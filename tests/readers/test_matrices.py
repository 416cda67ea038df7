"""A matrix is the same device in whatever form it was saved."""

import json
import logging

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter
from numpy.testing import assert_allclose
from scipy.io import savemat
from support import cli

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.devices.loading import with_matrices_read
from sf_gaussian_tomo.gaussian.symplectic import from_transfer_matrix, omega, random_symplectic, random_unitary

CHIP = (random_unitary(3, np.random.default_rng(0)) * [0.9, 0.8, 0.7]).round(4)
PAIRS = {f"{part}{k}": getattr(CHIP, name)[:, k] for k in range(3) for part, name in (("re", "real"), ("im", "imag"))}
PORTS = {"index": ["out0", "out1", "out2"], "columns": ["in0", "in1", "in2"]}
SPLITTER = "0.707,-0.707\n0.707,0.707\n"


def table(cell, delimiter=",", rows=CHIP):
    return "".join(delimiter.join(cell(value) for value in row) + "\n" for row in rows)


def matlab(value):
    return f"{value.real:8.4f} {'+-'[int(value.imag < 0)]} {abs(value.imag):.4f}i"


def paired(value):
    return f"{value.real},{value.imag}"


def load(source, matrix=None):
    device = with_matrices_read(source, matrix)
    return device.channel, " ".join(device.notes)


def written(folder, text, name="m.csv"):
    (folder / name).write_text(text)
    return folder / name


TEXTS = {
    "python": table(str),
    "matlab": table(matlab, "  "),
    "numpy print": str(CHIP),
    "decimal commas": table(matlab, ";").replace(".", ","),
    "title": "Chip 7\nWavelength,1550\n\n" + table(str).rstrip(),
    "pandas": pd.DataFrame(CHIP).to_csv(),
    "pandas without index": pd.DataFrame(CHIP).to_csv(index=False),
    "pandas without header": pd.DataFrame(CHIP).to_csv(header=False),
    "labels": pd.DataFrame(CHIP, **PORTS).to_csv(sep="\t"),
    "labels out of order": pd.DataFrame(CHIP, **PORTS).iloc[[2, 0, 1], ::-1].to_csv(),
    "input by output": pd.DataFrame(CHIP, **PORTS).T.to_csv(),
    "pairs": pd.DataFrame(PAIRS).to_csv(index=False),
    "pairs in blocks": pd.DataFrame(PAIRS).sort_index(axis=1).to_csv(),
    "pairs with labels": pd.DataFrame(PAIRS, PORTS["index"]).to_csv(index_label="port"),
    "pairs with no corner": pd.DataFrame(PAIRS, PORTS["index"]).to_csv(index_label=False),
    "pairs with numbers": pd.DataFrame(PAIRS, [1, 2, 3])[::-1].to_csv(index_label="detector"),
    "pairs in a comment": "# Re(in1) Im(in1) Re(in2) Im(in2) Re(in3) Im(in3)\n" + table(paired).replace(",", " "),
    "pairs under two rows": "a,,b,,c,\nreal,imag,real,imag,real,imag\n" + table(paired),
    "pairs above units": "re0,im0,re1,im1,re2,im2\nkg,kg,kg,kg,kg,kg\n" + table(paired),
    "remarks": table(str).replace("\n", ",checked\n", 2),
    "labels last": pd.DataFrame(PAIRS).assign(port=PORTS["index"])[::-1].to_csv(index=False),
    "a named corner": pd.DataFrame(CHIP, [1, 2, 3], [1, 2, 3]).to_csv(index_label="out/in"),
    "parts in brackets": "a (re),a (im),b (re),b (im),c (re),c (im)\n" + table(paired),
    "pairs by number": "0_re,0_im,1_re,1_im,2_re,2_im\n" + table(paired),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_forms(tmp_path, form):
    assert_allclose(load(written(tmp_path, TEXTS[form]))[0].X, from_transfer_matrix(CHIP))


def test_array_forms(tmp_path):
    np.save(tmp_path / "a.npy", CHIP.astype(np.complex64))
    np.savez(tmp_path / "a.npz", CHIP)
    np.savez(tmp_path / "b.npz", real=CHIP.real, imag=CHIP.imag, wavelength=1550)
    savemat(tmp_path / "a.mat", {"chip": CHIP, "wavelength": 1550})
    savemat(tmp_path / "b.mat", {"U_re": CHIP.real, "U_im": CHIP.imag, "gains": np.ones(3)})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["fit/U"], file["fit/errors"] = CHIP, np.ones((3, 3))
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment([ChannelObject("chip", name, values.copy()) for name, values in PAIRS.items()])
    frames = pd.DataFrame(CHIP), pd.DataFrame(PAIRS, PORTS["index"])[::-1], pd.DataFrame(CHIP.astype(str))
    for source in (*tmp_path.iterdir(), CHIP, CHIP.tolist(), *frames):
        assert_allclose(load(source)[0].X, from_transfer_matrix(CHIP), err_msg=str(source))


@pytest.mark.parametrize("names", [("U_re.csv", "U_im.csv"), ("chip-Real.txt", "chip-Imag.txt")])
def test_either_of_two_files_reads_both(tmp_path, names):
    real = written(tmp_path, table(str, rows=CHIP.real), names[0])
    with pytest.raises(tomo.InputError, match="needs the imaginary part"):
        load(real)
    imaginary = written(tmp_path, pd.DataFrame(CHIP.imag).to_csv(), names[1])
    for path in (real, imaginary):
        channel, notes = load(path)
        assert_allclose(channel.X, from_transfer_matrix(CHIP))
        assert " and ".join(names) in notes
    with pytest.raises(tomo.InputError, match="one shape"):
        load(written(tmp_path, SPLITTER, names[1]))


@pytest.mark.parametrize("shape", [(2, 3), (3, 2), (1, 3), (3, 1)])
def test_a_rectangular_matrix_gets_dead_ports_at_the_end(tmp_path, shape):
    part, padded = CHIP[: shape[0], : shape[1]], np.zeros((3, 3), complex)
    padded[: shape[0], : shape[1]] = part
    savemat(tmp_path / "m.mat", {"T": part})
    for source in (written(tmp_path, table(str, rows=part)), tmp_path / "m.mat"):
        channel, notes = load(source)
        assert_allclose(channel.X, from_transfer_matrix(padded))
        assert_allclose(channel.X @ channel.X.T + channel.Y, np.eye(6), atol=1e-12)
        assert f"dead {'output' if shape[0] < shape[1] else 'input'} port" in notes


@pytest.mark.parametrize(
    ("text", "matrix", "expected"),
    [
        (SPLITTER, "U", from_transfer_matrix(np.array([[1, -1], [1, 1]]) / 2**0.5)),
        (SPLITTER, "S", np.array([[1, -1], [1, 1]]) / 2**0.5),
        ("0.5,0\n0,0.5\n", "X", np.eye(2) / 2),
        ("x0,p0\n" + SPLITTER, None, np.array([[1, -1], [1, 1]]) / 2**0.5),
        ("2,0\n0,0.5\n", None, np.diag([2, 0.5])),
        ("1,2\n0,1\n", None, [[1, 2], [0, 1]]),
        ("x0,p0,x1,p1\n2,0,0,0\n0,0.5,0,0\n0,0,1,0\n0,0,0,1\n", None, np.diag([2, 1, 0.5, 1])),
        ("0,1\n1,0\n", None, np.kron(np.eye(2), [[0, 1], [1, 0]])),
        ("0,1\n0.0,1.0\n1.0,0.0\n", None, np.kron(np.eye(2), [[0, 1], [1, 0]])),
        ("0,1,0\n0,0,1\n1,0,0", None, np.kron(np.eye(2), np.roll(np.eye(3), 1, axis=1))),
        ("1,0\n0,i\n", None, from_transfer_matrix(np.diag([1, 1j]))),
        ("1,0\n0,1j\n", None, from_transfer_matrix(np.diag([1, 1j]))),
    ],
)
def test_what_a_small_table_holds(tmp_path, text, matrix, expected):
    assert_allclose(load(written(tmp_path, text), matrix)[0].X, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "matrix", "message"),
    [
        (SPLITTER, None, "could be the transfer matrix of 2 modes.*`matrix='U'`"),
        ("0.5,0.1\n0.1,0.5\n", None, "`matrix='U'`"),
        ("2,0\n0,0.4\n", None, "neither.*`matrix='X'`"),
        ("2,0\n0,0.4\n", "S", "not symplectic"),
        ("2,0,0,0\n0,0.5,0,0\n0,0,1,0\n0,0,0,1\n", None, "it is in xpxp"),
        (table(paired), None, "real and imaginary parts without their names"),
        ("real\n" + SPLITTER + "imaginary\n" + SPLITTER, "U", "line 4"),
        ("row,column,re,im\n0,0,0.5,0\n0,1,0.5,0\n", None, "one real and one imaginary part"),
        ("1,0,0\n0,1\n0,0,1\n", None, "line 2"),
        ("1,0,0\n0,nan,0\n0,0,1\n", None, "line 2, column 1"),
        ("abc,0,0\n0,1,0\n0,0,1\n", None, "line 1, column 0"),
        (table(str, rows=1.3 * CHIP), None, "amplifies"),
        (table(str).replace("(", "（", 3), None, "line 1, column 0"),
        ("in0,in1,in2\n0.1j,0.2,\n0.2,0.1,\n", None, "names more columns"),
        ("in0,in1,in2\n,0.1j,0.2\n,0.2,0.1\n", None, "line 2, column 0"),
        ("out0,0.1j,0.2\nout1,0.2,0.1\nTotal,0.3,0.3\n", None, "no port"),
        ("1,0\n0,k\n", None, "line 2, column 1"),
        (table(str), "S", "must be real"),
        (SPLITTER, "T", "must be U, S or X"),
        ("0.001j\n" * 300, None, "limit is 256"),
        ("0," * 300_000 + "0\n", None, "limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(tmp_path, text, matrix, message):
    with pytest.raises(tomo.InputError, match=message):
        load(written(tmp_path, text), matrix)


@given(modes=st.integers(1, 12), digits=st.integers(3, 9), form=st.sampled_from("fg"), seed=st.integers(0, 99))
def test_a_rounded_matrix_is_moved_no_further_than_to_its_source(modes, digits, form, seed):
    rng = np.random.default_rng(seed)
    rounded = np.vectorize(lambda value: float(f"{value:.{digits}{form}}"))
    U, S = random_unitary(modes, rng), random_symplectic(modes, 1 + seed / 10, rng)
    shown = rounded(U.real) + 1j * rounded(U.imag)
    assert_allclose(load(shown)[0].X, from_transfer_matrix(scipy.linalg.polar(shown)[0]), atol=1e-12)
    channel, notes = load(rounded(S), "S")
    assert_allclose(channel.X @ omega(modes) @ channel.X.T, omega(modes), atol=1e-11)
    assert np.linalg.norm(channel.X - rounded(S)) <= 1.01 * np.linalg.norm(S - rounded(S))
    assert not notes or f"{np.abs(channel.X - rounded(S)).max():.2g}" in notes


@pytest.mark.parametrize("modes", [2, 8, 32])
def test_a_slightly_lossy_chip_keeps_its_loss(modes):
    U = random_unitary(modes, np.random.default_rng(modes))
    one_port = U * np.sqrt([0.99] + [1] * (modes - 1))
    for chip in ((U * 0.997**0.5).round(3), (U * 0.9997**0.5).round(4), one_port.round(3)):
        channel = load(chip)[0]
        assert not channel.is_unitary() and np.abs(channel.X - from_transfer_matrix(chip)).max() < 1e-3
    # These have entries of one size, whose errors all point one way.
    for exact in (scipy.linalg.dft(modes, "sqrtn"), scipy.linalg.hadamard(modes) / modes**0.5):
        assert load(exact.round(3), "U")[0].is_unitary()


def test_every_verb_takes_a_table_and_passes_its_notes_on(tmp_path, caplog, monkeypatch):
    monkeypatch.setenv("SF_TOMO_TOKEN", "a-token-that-is-long-enough-to-serve")
    path, run, moved = written(tmp_path, SPLITTER), tmp_path / "run", "moved to the nearest unitary, by at most 0.00011"
    asked = cli("run", path, "--shots", 2000, "--out", run)
    assert asked.status == 2 and "--matrix U" in asked.err and not run.exists()
    assert moved in cli("run", path, "--matrix", "U", "--shots", 2000, "--seed", 0, "--out", run).err
    assert moved in " ".join(tomo.resume(run).notes)
    comparison = json.loads(cli("compare", run, path, "--matrix", "U", "--json").out)
    assert moved in " ".join(comparison["notes"]) and not comparison["significant"]
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        assert all(moved in result.notes[0] for result in tomo.repeat(path, 2, matrix="U", shots=500))
    assert caplog.text.count(moved) == 1
    odd = written(tmp_path, "1\n", "odd.csv")
    assert "odd size" in cli("report", run, "--target", odd, "--matrix", "S").err
    assert "odd size" in cli("serve", odd, "--port", 8123, "--matrix", "S").err
    assert "applies only to" in cli("compare", run, run, "--matrix", "U").err
