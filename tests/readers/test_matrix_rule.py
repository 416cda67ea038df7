"""A cell with a decimal number is never a label, and a matrix never loses or gains a row or column by a guess."""

import contextlib

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.io import savemat

from sf_gaussian_tomo.devices.loading import with_matrices_read
from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.gaussian.symplectic import from_transfer_matrix
from sf_gaussian_tomo.readers.grids.matrices import arranged
from sf_gaussian_tomo.readers.grids.text import parse_grid


def chip(rows, columns, seed=0):
    return (np.random.default_rng(seed).uniform(-1, 1, (rows, columns, 2)) @ [1, 1j] / (rows + columns)).round(4)


CHIP = chip(3, 3)


def parsed(text):
    return arranged(parse_grid(text, "m")).arrays[""]


def notes_if_chip(source, matrix=None):
    device = with_matrices_read(source, matrix)
    assert_allclose(device.channel.X, from_transfer_matrix(CHIP))
    return " ".join(device.notes)


def spelled(unit, space=""):
    return lambda z: f"{z.real:.4f}{space}{'+-'[z.imag < 0]}{space}{abs(z.imag):.4f}{unit}"


SPELLINGS = [
    *(spelled(unit, space) for unit in ("i", "j", "im", "*I", "⋅ⅈ") for space in ("", " ")),
    *(str, lambda z: f"({z.real},{z.imag})", lambda z: f"( {z.real:.4E}, {z.imag:.4E})"),
]
# The opening, what divides cells, what divides rows, and the closing.
NOTATIONS = [
    *(("", mark, "\n", "\n") for mark in (",", "\t", ";", "  ")),
    ("", ", ", ";\n", ";"),
    ("{{", ", ", "},\n {", "}}"),
    ("u = {{", ",\n  ", "}, {", "}};"),
    ("[[", ", ", "], [", "]]"),
    ("U = np.array([[", ", ", "],\n  [", "]], dtype=complex)"),
    ("Matrix([\n[", ", ", "],\n[", "]])"),
    ("[", ", ", ";\n ", "]"),
    ("% chip 7, 1550.5 nm\nU = [\n", " ...\n ", "  % a row\n", "\n];\n"),
    ("ComplexF64[", " ", "; ", "]"),
    ("[", "  ", "]\n[", "]\n"),
    ("⎡", "  ", "⎥\n⎢     ⎥\n⎢", "⎦"),
    ("| ", " | ", " |\n| ", " |\n"),
]
TITLES = [
    "",
    "T = 21.5\n",
    "Chip 7, measured at 1550.25 nm\n\n",
    "2026-03-01\n",
    "3×3 Matrix{ComplexF64}:\n",
    "U =\n\n",
]
matrices = st.builds(chip, st.integers(2, 5), st.integers(2, 5), st.integers(0, 999))


def written(cells, notation):
    opening, between_cells, between_rows, closing = notation
    return opening + between_rows.join(between_cells.join(row) for row in cells) + closing


@settings(max_examples=300)
@given(matrices, st.sampled_from(SPELLINGS), st.sampled_from(NOTATIONS), st.sampled_from(TITLES))
def test_any_notation_is_read(matrix, spell, notation, title):
    text = title + written([[spell(z) for z in row] for row in matrix.tolist()], notation)
    assert_allclose(parsed(text), matrix)


DAMAGE = ["{{}", "[{}", "{}]", "<{}>", "{}*", "'{}'", "~{}", "{} dB", "${}$", "{}\\\\", "f({})", "{}±0.01", "«{}"]
EXACT = ["1/Sqrt[2]", "sqrt(2)/2", "-I/2", "√2/2", "cos(t)", "E^(I Pi/4)", "1/2", "nan", "-", "…", "0.5∠30°"]


@settings(max_examples=400)
@given(
    matrix=matrices,
    is_real=st.booleans(),
    notation=st.sampled_from(NOTATIONS),
    damage=st.sampled_from(DAMAGE + EXACT),
    where=st.sampled_from([np.s_[0], np.s_[:-1], np.s_[-1], np.s_[:, 0], np.s_[:, -1], np.s_[0, 0], np.s_[0, 1:]]),
    labels=st.booleans(),
)
def test_cells_that_are_no_numbers_never_change_the_matrix(matrix, is_real, notation, damage, where, labels):
    matrix = matrix.real if is_real else matrix
    cells = np.vectorize(str if is_real else spelled("i"), otypes=[object])(matrix)
    cells[where] = np.vectorize(lambda cell: damage.replace("{}", cell), otypes=[object])(cells)[where]
    rows = [[f"out{k}"] * labels + row for k, row in enumerate(cells.tolist())]
    with contextlib.suppress(InputError):
        values = parsed(written(rows, notation))
        assert damage in DAMAGE
        assert_allclose(values, matrix)


@pytest.mark.parametrize("width", [40, 75, 200])
def test_what_numpy_prints_is_read_unless_it_left_entries_out(width):
    matrix = chip(6, 6)
    with np.printoptions(linewidth=width):
        for text in (str(matrix), repr(matrix), str(np.eye(3) * 1j), str(matrix.real)):
            assert parsed(text).shape in ((6, 6), (3, 3))
        assert_allclose(parsed(str(matrix)), matrix)
    with np.printoptions(linewidth=width, threshold=9, edgeitems=2), pytest.raises(InputError, match="not its print"):
        parsed(str(matrix))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,i\ni,0\n", [[0, 1j], [1j, 0]]),
        ("i,0\n0,-I\n", [[1j, 0], [0, -1j]]),
        ("[0 im; -im 0]", [[0, 1j], [-1j, 0]]),
        ("{{0.6, 8.*^-1 I}, {0.8 I, 0.6}}", [[0.6, 0.8j], [0.8j, 0.6]]),
        ("[0.6 -0.8i; -0.8i 0.6]", [[0.6, -0.8j], [-0.8j, 0.6]]),
        ("[0.6 -0.8j; -0.8j 0.6]", [[0.6, -0.8j], [-0.8j, 0.6]]),
        ("     [,1] [,2]\n[1,] 0.6 0.1i\n[2,] 0.2 0.6\n", [[0.6, 0.1j], [0.2, 0.6]]),
        (",H,I\nI,0.1,0.2\nJ,0.3,0.4\n", [[0.1, 0.2], [0.3, 0.4]]),
        ("port,5,6\nout0,0.1,0.2\nout1,0.3,0.4\n", [[0.1, 0.2], [0.3, 0.4]]),
        ("out1,out2,input\n0.1,0.2,2\n0.3,0.4,1\n", [[0.3, 0.1], [0.4, 0.2]]),
        ("port,in0,in1\n-,a.u.,a.u.\n0,0.1,0.2\n1,0.3,0.4\n", [[0.1, 0.2], [0.3, 0.4]]),
        ("2026-03-01 10:00:00\n0.1 0.2\n0.3 0.4\n", [[0.1, 0.2], [0.3, 0.4]]),
        ("0,1,2\n1,0.1,0.2\n2,0.3,0.4\n", [[0.1, 0.2], [0.3, 0.4]]),
        ("0.0,1.0,2.0\n0.1,0.2,0.3\n", [[0, 1, 2], [0.1, 0.2, 0.3]]),
        ("1,2,3,4\n0,1,0,0\n0,0,1,0\n0,0,0,1\n", [[1, 2, 3, 4], *np.eye(4)[1:]]),
    ],
)
def test_small_matrices(text, expected):
    assert_allclose(parsed(text), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1/sqrt(2),1/sqrt(2),0\n1/sqrt(2),-1/sqrt(2),0\n0,0,1\n", "line 1, column 0"),
        ("c,s,0\n-s,c,0\n0,0,1\n", "line 1, column 0"),
        ("{{0.1, 0.2},\n {0.3, x}}", "line 2, column 1"),
        ("[0.5 0.5; 0.5 -0.5]'", "is not a number"),
        ("[0.1 0.2\n0.3 0.4]\n[0.1 0.2\n0.3 0.4]\n", "line 1"),
        ("(0.1, 0.2)\n(0.3, 0.4)\n", "line 1"),
        ("input,out1,out2\n0.0,0.1,0.2\n1.0,0.3,0.4\n", "named as the labels"),
        ("out0,-,-\nout1,0.3,0.4\n", "line 1, column 1"),
        ("[nan nan]\n[0.3 0.4]\n", "line 1, column 0"),
        ("out0,0.1\nout1,0.3,0.4\n", "line 1"),
        ("1550.1 nm,0.1,0.2\n1550.2 nm,0.3,0.4\n", "no decimal number in a label"),
        ("in0,in1,in2\n0.1,0.2,t\n0.3,0.4,r\n", "line 2, column 2"),
        ("0,1\n0.01j,0.02\n0.03,0.01\n", "may hold entries or the numbers of ports"),
        ("U =\n\n 1.0e-03 *\n\n 0.1 0.2\n 0.3 0.4\n", "line 3.*not its print"),
        (" Columns 1 and 2:\n 0.1 0.2\n 0.3 0.4\n Column 3:\n 0.1\n 0.2\n", "not its print"),
        (",in0,in1\nin0,0.1,0.2\nin1,0.3,0.4\n", "both its rows and its columns as inputs"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parsed(text)


@pytest.mark.parametrize(
    ("corner", "rows", "columns", "inputs_down"),
    [
        ("input", "{}", "out{}", True),
        ("", "in {}", "{}", True),
        ("port", "p{}", "Output {}", True),
        ("in\\out", "{}", "{}", True),
        ("From / To", "{}", "{}", True),
        ("Input port", "{}", "{}", True),
        ("out\\in", "{}", "{}", False),
        ("output", "{}", "{}", False),
        ("input", "out{}", "{}", False),
    ],
)
def test_names_say_which_side_is_which(tmp_path, corner, rows, columns, inputs_down):
    frame = pd.DataFrame(
        CHIP.T if inputs_down else CHIP, *([form.format(k) for k in "123"] for form in (rows, columns))
    )
    frame = frame.iloc[[2, 0, 1], ::-1].rename_axis(corner)
    frame.to_csv(tmp_path / "m.csv")
    for source in (tmp_path / "m.csv", frame):
        assert ("transposed" in notes_if_chip(source)) == inputs_down


def test_unnamed_pairs(tmp_path):
    np.savetxt(tmp_path / "m.txt", CHIP.view(float))
    np.savez(tmp_path / "m.npz", U=CHIP.view(float))
    pd.DataFrame(CHIP.T.copy().view(float), ["in0", "in1", "in2"]).to_csv(tmp_path / "m.csv", header=False)
    for source in (*tmp_path.iterdir(), CHIP.view(float)):
        notes_if_chip(source, "pairs")
    with pytest.raises(InputError, match="`matrix='pairs'`"):
        notes_if_chip(tmp_path / "m.txt")
    with pytest.raises(InputError, match="even number of columns"):
        notes_if_chip(CHIP.real, "pairs")


@pytest.mark.parametrize("name", ["T", "t", "n", "q", "chip"])
@pytest.mark.parametrize("other", [{"r": np.ones(3)}, {"errors": np.ones((3, 3))}, {"k": np.ones((3, 2))}])
def test_a_second_array_is_never_more_inputs(tmp_path, name, other):
    savemat(tmp_path / "m.mat", {name: CHIP} | other)
    np.savez(tmp_path / "m.npz", **{name: CHIP} | other)
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=f"'{name}' .*'{next(iter(other))}'"):
            notes_if_chip(path)
    np.savez(tmp_path / "m.npz", U=CHIP, spare=np.ones(3))
    assert "not 'spare'" in notes_if_chip(tmp_path / "m.npz")


@pytest.mark.parametrize("fields", [("real", "imag"), ("re", "im"), ("Re", "Im"), ("r", "i")])
@pytest.mark.parametrize("name", ["U", "chip"])
def test_hdf5_is_read_in_the_order_that_it_shows_or_with_a_note(tmp_path, fields, name):
    records = CHIP.view([(field, float) for field in fields])
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        file[name] = records
    with h5py.File(tmp_path / "octave.h5", "w") as file:
        file[f"{name}/type"], file[f"{name}/value"] = b"complex matrix", records.T
        file[name].attrs["OCTAVE_NEW_FORMAT"] = 1
    assert "this is the transpose" in notes_if_chip(tmp_path / "plain.h5")
    assert not notes_if_chip(tmp_path / "octave.h5")
