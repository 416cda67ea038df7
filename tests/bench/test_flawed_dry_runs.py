"""The simulator's flaws against closed forms, and dry runs on flawed benches."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from flawed_jobs import profile_with, uneven_chip
from support import cli, device, failed, saved

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.backends.gaussian import GaussianBackend
from sf_gaussian_tomo.backends.noise import white_noise
from sf_gaussian_tomo.bench.settings import Arrangement, Setting
from sf_gaussian_tomo.circuits.compiler import compile_setting
from sf_gaussian_tomo.gaussian.channel import Channel
from sf_gaussian_tomo.gaussian.symplectic import random_symplectic

U = uneven_chip(2, np.random.default_rng(0))


def sampler(shots, alpha=100.0, **sections):
    """Draws jobs of one straight mode."""
    backend = GaussianBackend(Channel.passive(np.eye(1)), tomo.load_profile(sections))
    circuit = compile_setting(Setting(Arrangement(1, "heterodyne"), 2 * np.array([alpha.real, alpha.imag]), shots), "p")
    return lambda seed=0, job=0, seconds=0.0: backend.run(tomo.Job(circuit, shots, "", (seed, 0, job), seconds))[:, 0]


@pytest.mark.parametrize(
    ("flaws", "expected"),
    [
        ({"compression": 0.1}, 90j),
        ({"kerr_phase": 0.02}, 100j * np.exp(0.02j)),
        ({"power_error": 0.21}, 110j),
        ({"gain_imbalance": 0.04, "angle_imbalance": 0.06}, 100j - 100j * (0.02 + 0.03j)),
        ({"phase_jitter": 0.003}, 100j),
    ],
)
def test_each_flaw_moves_the_mean_as_documented(flaws, expected):
    assert sampler(4000, 100j, dry_run=flaws)().mean() == pytest.approx(expected, abs=0.06)


def test_correlated_shots_keep_their_variance_and_a_wrong_angle_does_not_show_in_vacuum():
    shots = sampler(40_000, 0j, dry_run={"correlation": 0.5, "angle_imbalance": 0.2})()
    assert np.corrcoef(shots.real[1:], shots.real[:-1])[0, 1] == pytest.approx(0.5, abs=0.02)
    assert np.cov(shots.real, shots.imag) == pytest.approx(np.eye(2) / 2, abs=0.025)


def test_phases_and_power_walk_at_the_declared_rates():
    draw = sampler(10, 1e4 + 0j, stability={"phase_walk": 0.01, "power_walk": 0.002})
    steps = np.diff(np.log([draw(1, job, 4.0 * job).mean() for job in range(150)]))
    # Two ports over four seconds; 150 steps give a standard deviation to 6%.
    assert np.std(steps.imag) == pytest.approx(0.01 * np.sqrt(2 * 4), rel=0.2)
    assert np.std(2 * steps.real) == pytest.approx(0.002 * np.sqrt(4), rel=0.2)
    assert abs(np.corrcoef(steps.imag[1:], steps.imag[:-1])[0, 1]) < 0.2


def test_a_drifting_run_that_lost_its_samples_resumes_to_its_own_result_and_is_plotted(tmp_path):
    outcome = cli(
        "run",
        saved(tmp_path / "u.npz", {"U": U}),
        "--shots",
        4e4,
        "--profile",
        "fibre-chip",
        "--seed",
        1,
        "--out",
        tmp_path / "run",
        "--verbose",
    )
    first = tomo.load_result(tmp_path / "run")
    assert outcome.status == 0 and "Warning" not in outcome.err and "Drift" in outcome.out
    assert failed(first) == {"loss", "drift"} and first.is_steady and first.best_certificate is None
    assert first.true_error["matrix"] < 4 * first.slope.stderr.max()
    for path in sorted((tmp_path / "run" / "samples").iterdir())[5::7]:
        path.unlink()
    assert pytest.approx(first.slope.X, abs=1e-9) == tomo.resume(tmp_path / "run").slope.X
    inputs, _, power = first.figure("drift").axes
    assert inputs.lines[1].get_ydata() == pytest.approx(1e3 * first.drift.input_phases[:, 1])
    assert power.lines[0].get_ydata() == pytest.approx(100 * first.drift.power)


def test_a_run_that_aims_at_an_accuracy_goes_on_once_drift_shows():
    result = tomo.run({"U": U}, epsilon=0.1, model="passive", profile="fibre-chip", seed=0)
    assert result.accuracy_shown and result.has_failed("drift") and result.best_certificate.basis == "large-sample"
    assert result.true_error["matrix"] < result.best_certificate.epsilon


@pytest.mark.parametrize("protocol", ["coherent", "entangled"])
def test_each_ports_own_loss_and_noise_are_removed(protocol):
    sections = {
        "source": {"efficiency": [0.9, 0.5]},
        "detector": {"efficiency": [0.6, 0.95], "electronic_noise": [0, 0.3]},
    }
    truth = device(2)
    result = tomo.run(truth, shots=20_000, protocol=protocol, profile=tomo.load_profile(sections), seed=0)
    assert not failed(result) and np.abs((result.unitary.S - truth["S"]) / result.unitary.S_stderr).max() < 4


def test_the_uncertainty_of_power_enters_error_bars_and_certificates_and_cancels_against_a_reference():
    options = {"shots": 30_000, "model": "passive", "seed": 0}
    unsure = profile_with(source={"power_uncertainty": 0.01}, dry_run={"power_error": 0.015})
    exact, result = (tomo.run({"U": U}, profile=profile, **options) for profile in (profile_with(), unsure))
    true = np.sum(np.abs(U) ** 2, axis=0)
    assert result.lab.transmission == pytest.approx(1.015 * true, rel=1e-3) and failed(result) == {"loss"}
    assert result.lab.transmission_stderr == pytest.approx(0.01 * true, rel=0.03)
    assert result.channel_certificate.epsilon > 10 * exact.channel_certificate.epsilon
    assert result.channel_certificate.terms["input_gains"] > 0.8 * result.channel_certificate.epsilon
    reference = tomo.reference_run(2, shots=30_000, profile=unsure, seed=1)
    lab = tomo.run({"U": U}, profile=unsure, reference=reference, **options).lab
    assert (
        lab.transmission_stderr.max() < 1e-3 and np.abs((lab.transmission - true) / lab.transmission_stderr).max() < 4
    )


@pytest.mark.parametrize("key", ["power_uncertainty", "efficiency_uncertainty"])
def test_a_unitary_device_is_not_called_lossy_or_noisy_for_a_declared_uncertainty(key, tmp_path):
    truth, side = device(1), "source" if key == "power_uncertainty" else "detector"
    # The bench is 2% off, which is two of its stated standard errors.
    actual = {"power_error": -0.02} if side == "source" else {}
    backend = GaussianBackend(
        Channel.unitary(truth["S"], truth["r"]),
        tomo.load_profile({"dry_run": actual, "detector": {"efficiency": 0.98 if not actual else 1.0}}),
    )
    result = tomo.run(
        backend=backend,
        modes=1,
        shots=200_000,
        protocol="coherent",
        profile=tomo.load_profile({side: {key: 0.01}}),
        out=tmp_path,
    )
    assert not failed(result) and result.certificate.epsilon > 0.02
    assert np.abs((result.channel.Y_measured) / result.channel.Y_stderr).max() < 4


def test_a_reference_run_measures_the_receivers_of_a_squeezer():
    profile, truth = profile_with(dry_run={"gain_imbalance": 0.03, "angle_imbalance": [0.05, -0.02]}), device(2)
    reference = tomo.reference_run(2, shots=40_000, profile=profile, seed=1)
    result = tomo.run(truth, shots=20_000, profile=profile, reference=reference, seed=2)
    assert not failed(result) and np.abs((result.unitary.S - truth["S"]) / result.unitary.S_stderr).max() < 4


def test_phase_noise_within_jobs_is_not_the_devices_noise():
    result = tomo.run({"U": U}, shots=100_000, profile=profile_with(dry_run={"phase_jitter": 0.007}), seed=0)
    (check,) = (check for check in result.checks if check.name == "jitter")
    assert failed(result) == {"loss", "jitter"} and check.handled and "phase noise" in check.message
    assert check.size.estimate == pytest.approx(7 * np.sqrt(2), rel=0.15)
    assert np.abs(result.lab.added_noise / result.lab.added_noise_stderr).max() < 3.5


def test_a_reference_calibrates_an_unlocked_bench():
    profile = profile_with(detector={"phase": "free"}, dry_run={"power_error": 0.05})
    reference = tomo.reference_run(2, shots=40_000, profile=profile, seed=1)
    lab = tomo.run({"U": U}, shots=10_000, profile=profile, reference=reference, model="passive", seed=2).lab
    assert lab.transmission == pytest.approx(np.sum(np.abs(U) ** 2, axis=0), rel=3e-3)


@pytest.mark.parametrize("seed", [6, 18])
def test_wandering_phases_are_not_blamed_on_the_phase_shifters(seed):
    assert failed(tomo.run({"U": U}, profile="fibre-chip", shots=40_000, seed=seed)) == {"loss", "drift"}


@pytest.mark.parametrize("flaws", [{}, {"correlation": 0.2}])
def test_the_noise_behind_a_wide_squeezer_has_its_covariance_in_every_entry(flaws):
    modes, shots = 80, 20_000
    S = random_symplectic(modes, 5.0, np.random.default_rng(0))
    backend = GaussianBackend(Channel.unitary(S), tomo.load_profile({"dry_run": flaws}))
    circuit = compile_setting(Setting(Arrangement(modes, "heterodyne"), np.zeros(2 * modes), shots), "p")
    alpha = backend.run(tomo.Job(circuit, shots, "", (0, 0, 0)))
    whiten = np.linalg.inv(np.linalg.cholesky(S @ S.T + np.eye(2 * modes)))
    white = 2 * np.hstack([alpha.real, alpha.imag]) @ whiten.T
    scores = (white.T @ white / shots - np.eye(2 * modes)) * np.sqrt(shots / (1 + np.eye(2 * modes)))
    # The correlation widens the scores by 4%.
    assert np.abs(scores).max() < 5 and 0.97 < scores.std() < 1.07


def test_a_wide_run_of_an_earlier_release_is_drawn_with_the_symmetric_root():
    modes = 40
    S = random_symplectic(modes, 2.0, np.random.default_rng(0))
    backend = GaussianBackend(Channel.unitary(S), tomo.load_profile(), draws_quickly=False)
    circuit = compile_setting(Setting(Arrangement(modes, "heterodyne"), np.zeros(2 * modes), 5), "p")
    by_mode = np.arange(2 * modes).reshape(2, modes).T.ravel()
    root = scipy.linalg.sqrtm((S @ S.T + np.eye(2 * modes))[np.ix_(by_mode, by_mode)] / 4)
    expected = np.random.default_rng((0, 0, 0)).standard_normal((5, 2 * modes)) @ root
    assert np.abs(backend.run(tomo.Job(circuit, 5, "", (0, 0, 0))).view(float) - expected).max() < 1e-12


def test_single_precision_noise_is_normal_and_independent_between_the_halves_of_a_job():
    noise = white_noise(np.random.default_rng(0), 20_001, np.eye(65, dtype=np.float32)).astype(float).ravel()
    assert scipy.stats.kstest(noise, "norm").pvalue > 1e-3
    assert 0.75 < np.mean(np.abs(noise) > 3.5) / (2 * scipy.stats.norm.sf(3.5)) < 1.25
    # Each number of the first half shares its random bits with one of the second.
    first, second = noise[: len(noise) // 2], noise[len(noise) // 2 + 1 :]
    for power in (1, 2):
        assert abs(np.corrcoef(first**power, second**power)[0, 1]) < 4 / np.sqrt(len(first))


def test_a_noise_that_is_negative_by_rounding_leaves_an_earlier_releases_draws_as_they_were():
    profile = tomo.load_profile({"dry_run": {"compression": 0.01}, "detector": {"efficiency": 0.9}})
    job = tomo.Job(compile_setting(Setting(Arrangement(1, "heterodyne"), np.ones(2), 5), "p"), 5, "", (0, 0, 0))
    devices = (Channel(np.eye(2), Y * np.eye(2), np.zeros(2)) for Y in (0.0, -2e-16))
    assert np.array_equal(*(GaussianBackend(one, profile, draws_quickly=False).run(job) for one in devices))
