import numpy as np
import pytest
from support import assert_matches, cli, device, failed, lossy, misses, records, scores

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.estimation import analyse_records

TRUTH = device(2)
PROBES, OUTCOMES = records(TRUTH, 5000, np.random.default_rng(0))


def stored(folder, **arrays):
    for name, array in arrays.items():
        np.save(folder / f"{name}.npy", array)
    return [item for name in arrays for item in (f"--{name}", folder / f"{name}.npy")]


def as_complex(rows):
    return rows[:, :2] + 1j * rows[:, 2:]


@pytest.mark.parametrize(
    ("convert", "options"),
    [
        (lambda rows: rows, []),
        (lambda rows: rows / 2, ["--units", "alpha"]),
        (lambda rows: rows / np.sqrt(2), ["--hbar", 1]),
        (lambda rows: as_complex(rows) / 2, []),
        (as_complex, ["--units", "quadrature"]),
        (lambda rows: rows[:, [0, 2, 1, 3]], ["--ordering", "xpxp"]),
    ],
)
def test_declared_units_give_the_same_result(convert, options, tmp_path):
    files = stored(tmp_path, inputs=convert(PROBES), outputs=convert(OUTCOMES))
    outcome = cli("fit", *files, *options, "--out", tmp_path / "r", "--json")
    assert np.allclose(outcome.json["unitary"]["S"], analyse_records(PROBES, OUTCOMES).unitary.S, atol=1e-9)
    assert_matches(tomo.load_result(tmp_path / "r"), TRUTH)
    (tmp_path / "inputs.npy").unlink()
    assert cli("resume", tmp_path / "r", "--json").json == outcome.json


def test_undeclared_units_are_reported(tmp_path):
    outcome = cli("fit", *stored(tmp_path, inputs=PROBES / 2, outputs=OUTCOMES / 2), "--out", tmp_path / "r", "--json")
    assert "units mistake" in outcome.err and outcome.json["certificate"] is None


@pytest.mark.parametrize(
    ("outputs", "hint"), [(OUTCOMES * [1, 1, -1, -1], "sign of p"), (OUTCOMES[::-1], "these are the right files")]
)
def test_wiring_mistakes_are_named(outputs, hint, tmp_path):
    assert hint in cli("fit", *stored(tmp_path, inputs=PROBES, outputs=outputs), "--out", tmp_path / "r").err


def test_rows_that_are_out_of_step_are_put_right():
    result = tomo.fit(PROBES, np.roll(OUTCOMES, 1, axis=0))
    assert result.link.delay == 1 and result.shots == len(PROBES) - 1
    assert_matches(result, TRUTH)


def test_a_qkd_link_in_one_file(tmp_path):
    link, rng = lossy(device(1, 1), 0.2, 0.15), np.random.default_rng(1)
    np.savetxt(
        tmp_path / "link.csv",
        np.hstack(records(link, 60_000, rng, 2)),
        delimiter=",",
        header="tx_i,tx_q,rx_i,rx_q",
        comments="",
    )
    files = tomo.Files(reading=tomo.ReadOptions(columns=("rx_i", "rx_q")))
    result = tomo.fit(tmp_path / "link.csv", tmp_path / "link.csv", files=files, input_columns=("tx_i", "tx_q"))
    assert failed(result) == {"loss", "excess_noise"}
    assert abs(scores(result.lab.transmission, 0.2, result.lab.transmission_stderr)) < 4
    assert abs(scores(result.lab.added_noise, 0.15, result.lab.added_noise_stderr)) < 4


def test_lopsided_probes_far_from_the_origin(tmp_path):
    probes = PROBES * [1, 0.3, 2, 0.5] + 60
    stored(tmp_path, inputs=probes, outputs=OUTCOMES + (probes - PROBES) @ TRUTH["S"].T)
    assert_matches(tomo.fit(tmp_path / "inputs.npy", tmp_path / "outputs.npy"), TRUTH)


@pytest.mark.parametrize(
    ("inputs", "outputs", "message"),
    [
        (PROBES * [1, 1, 1, 0], OUTCOMES, "along p1 "),
        (PROBES[:, [0, 0, 2, 3]], OUTCOMES, "along x0 - x1 "),
        (np.ones_like(PROBES), OUTCOMES, "along x0, x1, p0, p1 "),
        (PROBES[:-1], OUTCOMES, "4999 rows"),
        (PROBES, OUTCOMES[:, :2], "outputs.npy"),
        (PROBES, PROBES, "same numbers"),
    ],
)
def test_unusable_records_are_explained_and_the_folder_can_be_used_again(inputs, outputs, message, tmp_path):
    outcome = cli("fit", *stored(tmp_path, inputs=inputs, outputs=outputs), "--out", tmp_path / "r")
    assert outcome.status == 2 and message in outcome.err
    assert cli("fit", *stored(tmp_path, inputs=PROBES, outputs=OUTCOMES), "--out", tmp_path / "r").status == 0


@pytest.mark.parametrize("outputs", [np.zeros_like(OUTCOMES), OUTCOMES * [1, 1, 1, 0], PROBES @ TRUTH["S"].T])
def test_dead_or_noiseless_detectors_are_never_certified(outputs, tmp_path):
    outcome = cli("fit", *stored(tmp_path, inputs=PROBES, outputs=outputs), "--out", tmp_path / "r", "--json")
    assert outcome.status == 0 and outcome.json["certificate"] is None and outcome.json["unitary"] is None


def in_volts(folder, rng, shots=20_000):
    def volts(rows):
        return [0.01, 0.02, 0.015, 0.03] * (rows + 0.6 * rng.normal(size=rows.shape)) + 0.4

    probes, outcomes = records(TRUTH, 5000, rng)
    vacuum, dark = volts(np.sqrt(2) * rng.normal(size=(shots, 4))), volts(np.zeros((shots, 4)))
    return stored(folder, inputs=probes, outputs=volts(outcomes), vacuum=vacuum, dark=dark)[1::2]


@pytest.mark.slow
def test_the_uncertainty_of_vacuum_and_dark_records_reaches_the_error_bars(tmp_path):
    rng, runs = np.random.default_rng(2), []
    for _ in range(30):
        inputs, outputs, vacuum, dark = in_volts(tmp_path, rng)
        runs.append(tomo.fit(inputs, outputs, files=tomo.Files(vacuum, dark)))
    certified = [run for run in runs if run.certificate]
    assert len(certified) >= 28 and sum(misses(run, TRUTH) for run in certified) <= 3
    for name in "Sr":
        errors = [
            scores(getattr(r.unitary, name), TRUTH[name], getattr(r.unitary, f"{name}_stderr")) for r in certified
        ]
        assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=0.2)
    assert any("no `dark=`" in note for note in tomo.fit(inputs, outputs, files=tomo.Files(vacuum)).notes)
    assert "records" in tomo.compare(certified[0], TRUTH, tolerance=0.05).notes[0]
    with pytest.raises(tomo.InputError, match="swapped"):
        tomo.fit(inputs, outputs, files=tomo.Files(dark, vacuum))
    with pytest.raises(tomo.InputError, match="`dark=` needs `vacuum=`"):
        tomo.fit(inputs, outputs, files=tomo.Files(dark=dark))
