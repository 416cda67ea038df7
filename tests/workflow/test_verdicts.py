"""Inputs that could give a confident wrong answer."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from scope_bench import ScopeBench
from support import cli, device, failed, lossy, misses, records, saved, scores

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.devices.loading import load_device
from sf_gaussian_tomo.estimation import analyse_records
from sf_gaussian_tomo.estimation.certifying import generator_for
from sf_gaussian_tomo.estimation.data.idle_records import summarise_idle_record
from sf_gaussian_tomo.estimation.data.records import jobs_of_records
from sf_gaussian_tomo.estimation.data.response import Response
from sf_gaussian_tomo.estimation.estimate.lab.terms import lab_terms
from sf_gaussian_tomo.gaussian.symplectic import from_transfer_matrix, random_unitary, symplectic_defect

SQUEEZER, TURN = np.diag(np.exp([-3.45, 3.45])), from_transfer_matrix(np.array([[np.exp(0.7j)]]))
ONE_HOMODYNE = {"modes": 1, "detector": {"kind": "homodyne"}}


def program(folder, body):
    (folder / "device.xbb").write_text(f"name p\nversion 1.0\n{body}\n")
    return folder / "device.xbb"


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


@pytest.mark.parametrize("loss", [8e-4, 1e-6, 1e-9])
def test_no_loss_is_too_small_to_count(loss, tmp_path):
    X = np.sqrt(1 - loss) * SQUEEZER
    forms = [{"X": X}, {"X": X, "Y": loss * np.eye(2)}, {"U": np.sqrt([[1 - loss]]) * np.exp(0.3j)}]
    forms.append(program(tmp_path, f"Sgate(3.45) | 0\nLossChannel({1 - loss!r}) | 0"))
    assert not any(load_device(form).is_unitary() for form in forms)


@pytest.mark.parametrize("S", [SQUEEZER, TURN @ SQUEEZER @ TURN])
def test_loss_behind_a_squeezer_is_not_rounded_away_on_loading(S):
    for form in ({"S": np.sqrt(0.9992) * S}, {"X": np.sqrt(0.9992) * S, "Y": np.zeros((2, 2))}):
        with pytest.raises(tomo.InputError, match="not symplectic|not a physical"):
            load_device(form)


@given(st.integers(1, 4), st.floats(1, 30), st.integers(0, 99))
def test_a_rounded_matrix_is_made_exact(modes, z, seed):
    S, U = device(modes, z, seed)["S"], random_unitary(modes, np.random.default_rng(seed))
    digits = np.vectorize(lambda value: float(f"{value:.7g}"))(S)
    for form in ({"S": S.round(7)}, {"S": digits}, {"X": S.astype(np.float32)}, {"X": S}, {"U": U.round(7)}, {"U": U}):
        loaded = load_device(form)
        assert loaded.is_unitary() and np.abs(symplectic_defect(loaded.X)).max() < 1e-10 * z * z


def test_a_squeezer_is_not_within_tolerance_of_its_slightly_lossy_twin(tmp_path):
    tomo.run({"S": SQUEEZER}, shots=2e5, max_photons=1e6, seed=1, out=tmp_path / "r")
    twin = program(tmp_path, "Sgate(3.45) | 0\nLossChannel(0.9992) | 0")
    assert cli("compare", tmp_path / "r", twin, "--tolerance", 0.1).status == 1
    assert cli("compare", tmp_path / "r", program(tmp_path, "Sgate(3.45) | 0"), "--tolerance", 0.1).status == 0


@pytest.mark.parametrize("profile", [ONE_HOMODYNE, "ideal"])
@pytest.mark.parametrize("after", [0.7, 1.0])
def test_a_lossy_squeezer_is_no_units_mistake(profile, after, tmp_path):
    path = program(tmp_path, f"LossChannel(0.8) | 0\nSgate(1.1513) | 0\nLossChannel({after}) | 0")
    assert failed(tomo.run(path, shots=1e5, profile=profile, seed=0)) <= {"loss", "excess_noise"}


@pytest.mark.parametrize("profile", [ONE_HOMODYNE, "ideal"])
def test_hbar_1_is_still_a_units_mistake_on_a_lossy_device(profile, tmp_path):
    with pytest.raises(tomo.WaitingForSamples):
        tomo.run(modes=1, shots=3000, protocol="coherent", profile=profile, backend="files", out=tmp_path)
    ScopeBench(np.eye(2), np.zeros(2), gains=0.5**0.5).work(tmp_path)
    assert "units" in failed(tomo.resume(tmp_path))


@pytest.mark.slow
def test_error_bars_hold_where_x_and_p_are_correlated():
    S, rng = TURN @ np.diag([0.25, 4.0]), np.random.default_rng(0)
    truth = {"X": np.sqrt(0.5) * S @ TURN, "Y": 0.7 * S @ S.T, "d": np.zeros(2)}
    runs = [analyse_records(*records(truth, 300, rng)) for _ in range(300)]
    labs = [lab_terms(run) for run in runs]
    errors = np.array([run.channel.Y_measured - truth["Y"] for run in runs])
    # With this much less on both axes, det Y is (1 - det X)^2.
    beyond_loss = min(np.roots([1, -np.trace(truth["Y"]), np.linalg.det(truth["Y"]) - 0.25]))
    found = [
        [scores(error, 0, run.channel.Y_stderr) for error, run in zip(errors, runs, strict=True)],
        [scores(lab.transmission, 0.5, lab.transmission_stderr) for lab in labs],
        [scores(lab.added_noise, beyond_loss, lab.added_noise_stderr) for lab in labs],
        [scores(r.lossless_part.S, S @ TURN, r.lossless_part.S_stderr) for r in runs],
    ]
    # 300 runs measure a spread to 0.04.
    for values in found:
        assert rms(values) == pytest.approx(np.ones_like(values[0]), abs=0.14)
    # The drawn errors must have the real ones' correlations, which make Y's narrow direction well known.
    narrow, drawn = TURN[:, 0], runs[0].errors.draw(2000, rng).Y
    assert rms(drawn @ narrow @ narrow) == pytest.approx(rms(errors @ narrow @ narrow), rel=0.2)


def correlated(rng, rows, correlation, columns=2):
    return scipy.signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=(rows, columns)), 0)


@pytest.mark.parametrize("correlation", [0, 0.3, 0.8, 0.98])
def test_a_record_counts_for_its_effective_length(correlation):
    rows = correlated(np.random.default_rng(0), 20_000, correlation, 200)
    record = summarise_idle_record(lambda: [rows[:7001], rows[7001:]], "the record")
    assert rms(record.mean / record.mean_stderr) == pytest.approx(1, abs=0.17)
    assert rms((record.variance - 1) / record.variance_stderr) == pytest.approx(1, abs=0.17)
    assert not record.faults and bool(record.notes) == (correlation > 0)


def fit_with_vacuum(folder, rng, vacuum):
    for name, values in zip(
        ("in", "out", "vacuum"), (*records(device(1), 5000, rng), np.sqrt(2) * vacuum), strict=True
    ):
        np.save(folder / f"{name}.npy", values)
    return tomo.fit(folder / "in.npy", folder / "out.npy", files=tomo.Files(folder / "vacuum.npy"), nbar=0.1)


@pytest.mark.slow
def test_the_region_holds_with_a_correlated_vacuum_record(tmp_path):
    rng = np.random.default_rng(1)
    runs = [fit_with_vacuum(tmp_path, rng, correlated(rng, 30_000, 0.8)) for _ in range(25)]
    certified = [run for run in runs if run.certificate]
    assert len(certified) >= 23, runs[0].notes
    assert sum(misses(run, device(1)) for run in certified) <= 3
    assert any("vacuum.npy are not independent" in note for note in runs[0].notes)


@pytest.mark.parametrize(
    ("check", "flaw"), [("outliers", 12.0 * (np.arange(20_000) == 77)), ("drift", np.linspace(0, 0.5, 20_000))]
)
def test_a_flawed_record_fails_the_check_that_samples_would(check, flaw, tmp_path):
    rng = np.random.default_rng(2)
    run = fit_with_vacuum(tmp_path, rng, correlated(rng, 20_000, 0) + flaw[:, None])
    assert run.certificate is None and "vacuum.npy" in {c.name: c.message for c in run.failed_checks}[check]


def test_the_simulated_draws_differ_from_run_to_run_at_one_mode():
    rng = np.random.default_rng(0)
    data = [records(device(1), 50, rng) for _ in range(40)]
    tables = [jobs_of_records(lambda pair=pair: [pair], Response.heterodyne(1)) for pair in data + data]
    assert len({generator_for(jobs).random() for jobs in tables}) == 40


def test_what_rests_on_a_reference_repeats_its_caveat():
    reference = tomo.reference_run(1, shots=5000, seed=0)
    used, plain = (tomo.run(device(1), shots=2000, seed=1, reference=given) for given in (reference, None))
    for pair in ((used, device(1)), (plain, used), (used, lossy(device(1), 0.5))):
        assert "lies before the device" in tomo.compare(*pair, tolerance=0.5).summary(verbose=True)
    assert "lies before the device" not in tomo.compare(plain, device(1)).summary(verbose=True)


@pytest.mark.parametrize(
    ("gain", "angle", "fit"), [(0.5, 0, True), (1, 0.05, True), (1, 0.5, False)], ids=["units", "crosstalk", "a device"]
)
def test_the_report_and_a_run_judge_a_reference_alike(gain, angle, fit, tmp_path):
    with pytest.raises(tomo.WaitingForSamples):
        tomo.reference_run(2, shots=2000, backend="files", out=tmp_path / "r")
    mixing = np.kron(np.eye(2), [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    ScopeBench(mixing, np.zeros(4), gains=gain).work(tmp_path / "r")
    assert cli("resume", tmp_path / "r").status == (not fit)
    assert ("unfit as a reference" in tomo.load_result(tmp_path / "r")._repr_html_()) == (not fit)
    arguments = ["--shots", 500, "--reference", tmp_path / "r", "--out", tmp_path / "used"]
    assert cli("run", saved(tmp_path / "d.npz", device(2)), *arguments).status == (0 if fit else 2)


@pytest.mark.parametrize(("transmission", "status"), [(1, 0), (0.9, 1)])
def test_a_run_sized_by_the_paper_ends_alike_when_resumed(transmission, status, tmp_path):
    path = saved(tmp_path / "d.npz", lossy(device(1, 1), transmission))
    options = ["--epsilon", 0.5, "--bounds", "paper", "--max-photons", 1e12, "--seed", 0, "--out", tmp_path / "r"]
    assert cli("run", path, *options).status == cli("resume", tmp_path / "r").status == status


@pytest.mark.parametrize("profile", ["ideal", {"modes": 2, "detector": {"kind": "homodyne"}}])
@pytest.mark.parametrize("moved", [(1, 3), (0, 12), (2, 4, 8)])
def test_swapped_files_are_named_and_can_be_put_right(moved, profile, tmp_path):
    with pytest.raises(tomo.WaitingForSamples):
        tomo.run(modes=2, shots=4000, protocol="coherent", profile=profile, backend="files", out=tmp_path)
    paths = ScopeBench(**device(2)).work(tmp_path)
    contents = [paths[k].read_bytes() for k in moved]
    for k, content in zip(np.roll(moved, 1), contents, strict=True):
        paths[k].write_bytes(content)
    warning = cli("resume", tmp_path).err
    assert [k for k, path in enumerate(paths) if path.stem in warning] == list(moved) and "swapped" in warning
    for k, content in zip(moved, contents, strict=True):
        paths[k].write_bytes(content)
    assert not tomo.resume(tmp_path).failed_checks


@pytest.mark.parametrize("side", ["output", "input"])
def test_a_port_with_i_and_q_swapped_is_named_and_a_phase_conjugator_is_not_blamed(side):
    rng, U = np.random.default_rng(0), 0.7 * np.array([[1, 1j], [1j, 1]]) / 2**0.5
    probes, swap = 50 * rng.normal(size=(5000, 4)), np.eye(4)[[0, 3, 2, 1]]
    X = np.block([[U.real, -U.imag], [U.imag, U.real]])
    X, noise = swap @ X if side == "output" else X @ swap, rng.normal(size=probes.shape)
    miswired, noisy = (tomo.fit(probes, probes @ X.T + variance**0.5 * noise) for variance in (2, 4))
    (cause,) = (check for check in miswired.failed_checks if not check.follows)
    assert cause.name == "wiring" and f"{side} 1 is a mirror image" in cause.message and not miswired.is_steady
    assert noisy.is_steady and any(f"{side} 1 is a mirror image" in note for note in noisy.notes)


def test_noise_that_only_the_lit_shots_can_show_gets_a_note():
    for noise in (0.0, 0.1):
        device = {"X": np.eye(8), "Y": np.diag([noise, 0, 0, 0] * 2)}
        runs = [tomo.run(device, shots=50_000, protocol="coherent", seed=seed) for seed in range(3)]
        is_told = [run.adds_noise or "show some added noise" in run.summary() for run in runs]
        assert is_told == [noise > 0] * 3
