"""The summary, the stored result, `compare`, `predict` and `calibrate` must agree about one run."""

import json

import numpy as np
import pytest
from meshes import Mesh
from scope_bench import ScopeBench
from timed_bench import TimedBench

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.gaussian.symplectic import bogoliubov, from_transfer_matrix, random_unitary

PORTS = {"ignore_phases": True, "ignore_loss": True}


def chip_bench(U, seed, **flaws):
    X = from_transfer_matrix(U)
    return TimedBench(X, np.eye(len(X)) - X @ X.T, np.zeros(len(X)), seed, **flaws)


@pytest.mark.parametrize("modes", [3, pytest.param(34, marks=pytest.mark.slow)])
def test_a_drifting_run_is_judged_the_same_from_its_folder(modes, tmp_path):
    chip = {"U": 0.8 * random_unitary(modes, np.random.default_rng(0))}
    run = tomo.run(chip, shots=200_000, profile="fibre-chip", seed=0, out=tmp_path / "r")
    assert run.has_failed("drift")
    fresh, stored = (tomo.compare(one, chip, tolerance=0.1, **PORTS) for one in (run, tmp_path / "r"))
    assert fresh.summary(verbose=True) == stored.summary(verbose=True)


@pytest.mark.parametrize(
    "profile",
    [
        "fibre-chip",
        {"dry_run": {"compression": 0.02}},
        {"dry_run": {"phase_jitter": 0.007}},
        {"detector": {"efficiency": 0.8, "efficiency_uncertainty": 0.01}},
    ],
)
def test_the_errors_are_stored_whole(profile, tmp_path):
    run = tomo.run({"U": [[0.6, 0.5j], [0.4j, 0.55]]}, shots=40_000, profile=profile, seed=0, out=tmp_path)
    for fresh, stored in zip(run.errors.draws, tomo.load_result(tmp_path).errors.draws, strict=True):
        assert np.allclose(fresh, stored, rtol=0, atol=1e-9 * fresh.std())


@pytest.mark.slow
@pytest.mark.parametrize("flaws", [{"pink_phase": 0.02}, {"pink_phase": 0.003}, {"job_jitter": [0.004, 0, 0]}])
def test_an_exact_device_on_an_unsteady_bench_is_not_called_different(flaws, tmp_path):
    U = 0.8 * random_unitary(3, np.random.default_rng(0))
    settings = {"modes": 3, "shots": 100_000, "protocol": "coherent"}
    runs = [tomo.run(backend=chip_bench(U, seed, **flaws), out=tmp_path / str(seed), **settings) for seed in range(30)]
    # At 1% each, three or more of 30 have a chance of 0.3%.
    assert sum(tomo.compare(run, {"U": U}).significant for run in runs) <= 2


@pytest.mark.parametrize("nepers", [0, 1e-4, 2e-4, 3e-4, 5e-4, 2e-3])
def test_squeezing_at_the_edge_of_sight_is_seen_everywhere_or_nowhere(nepers):
    U = 0.8 * random_unitary(2, np.random.default_rng(0))
    X = from_transfer_matrix(U) @ np.diag(np.exp([-nepers, 0, nepers, 0]))
    for seed in range(3):
        run = tomo.run({"X": X, "Y": 0.36 * np.eye(4)}, shots=50_000, seed=seed)
        compared = tomo.compare(run, {"U": U}, model="passive", tolerance=0.1).summary()
        assert (
            run.squeezes
            == (run.lab.transfer_matrix is None)
            == ("and does not squeeze" not in run.summary(verbose=True))
        )
        assert run.squeezes == ("it squeezes" in compared)
        assert nepers not in (0, 2e-3) or run.squeezes == bool(nepers)


@pytest.mark.parametrize(
    ("X", "Y", "causes"),
    [
        (np.diag([0.5, 2]), 0, ("active",)),
        (2**0.5 * np.eye(2), 1, ("gain",)),
        (2**0.5 * np.eye(2), 2, ("gain", "noise")),
        (0.6 * np.eye(2), 1, ("noise",)),
    ],
)
def test_only_the_causes_of_not_being_passive_are_named(X, Y, causes):
    run = tomo.run({"X": X, "Y": Y * np.eye(2)}, shots=20_000, protocol="coherent", seed=0)
    assert run.not_passive == causes and run.adds_noise == ("noise" in causes)


def test_a_step_of_the_gain_does_not_hide_one_modes_loss():
    rng = np.random.default_rng(0)
    probes, gain = 30 * rng.normal(size=(20_000, 2)), np.repeat([0.7, 0.735], 10_000)[:, None]
    run = tomo.fit(probes, gain * probes + 2**0.5 * rng.normal(size=probes.shape))
    assert run.has_failed("drift") and run.is_lossy and not run.adds_noise


def test_an_earlier_releases_run_in_the_dark_passes_nothing(tmp_path):
    stored = tomo.run({"U": [[0]]}, shots=5000, model="channel", seed=0, out=tmp_path).to_dict()
    stored["checks"] = [check for check in stored["checks"] if check["name"] != "signal"]
    del stored["not_passive"]
    (tmp_path / "result.json").write_text(json.dumps(stored))
    assert tomo.compare(tmp_path, {"U": [[0]]}, tolerance=0.5).verdict == "not shown"


@pytest.mark.parametrize(("loss", "model"), [(1.0, None), (0.7, "passive"), (0.7, "channel")])
def test_figures_and_predictions_rest_on_the_certified_estimate(loss, model, tmp_path):
    U = loss * random_unitary(2, np.random.default_rng(0))
    run = tomo.run({"U": U}, epsilon=0.2, model=model, seed=0)
    X = run.unitary.S if model is None else run.channel.X
    assert np.allclose(run.lab.transfer_matrix, bogoliubov(X)[0], rtol=0, atol=1e-12)
    (light := tmp_path / "light.xbb").write_text("name light\nversion 1.0\nCoherent(3.0, 0.0) | 0\n")
    predicted = tomo.predict(run, light, model=model or "unitary").mean
    assert np.allclose(predicted, 6 * X[:, 0] + run.best(run.task.assumed).d, rtol=0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("photons", [1e4, 1e6])
def test_brighter_probes_do_not_spoil_a_correction_in_volts(photons, tmp_path):
    mesh = Mesh.random(0, offset=0.15).behind(0, loss_db=3).flawed(0)
    X = from_transfer_matrix(mesh.matrix())
    bench = ScopeBench(X, np.zeros(12), gains=0.01, noise=np.eye(12) - X @ X.T)
    vacuum = bench.record(tmp_path / "vacuum.csv", [f"{q}{k}" for k in range(6) for q in "xp"], 2, 20_000)
    with pytest.raises(tomo.WaitingForSamples):
        settings = {"modes": 6, "shots": 20_000, "protocol": "coherent", "max_photons": photons}
        tomo.run(backend=tomo.Files(vacuum=vacuum), out=tmp_path / "r", **settings)
    bench.work(tmp_path / "r")
    fit = tomo.calibrate(tomo.resume(tmp_path / "r"), mesh.write(tmp_path / "d.xbb"), approximate=True, **PORTS)
    assert fit.refusal is None and mesh.infidelity(fit.corrected_blackbird) < mesh.infidelity() / 100


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "loss_db"), [(0, 0), (1, 0.2), (3, 0)])
def test_the_forecast_holds_on_a_mesh_far_from_its_design(seed, loss_db, tmp_path):
    mesh = Mesh.random(seed, 8, offset=0.15).behind(seed, loss_db=3).flawed(seed, loss_db=loss_db)
    run = tomo.run({"U": mesh.matrix()}, shots=200_000, seed=0)
    fit = tomo.calibrate(run, mesh.write(tmp_path / "d.xbb"), approximate=True, **PORTS)
    after = mesh.infidelity(fit.corrected_blackbird)
    assert after < mesh.infidelity() / 10 and 1 / 3 < fit.forecast.after / after < 3
