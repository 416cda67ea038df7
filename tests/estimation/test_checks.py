import numpy as np
import pytest
from support import device, failed, lossy, records

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.estimation import analyse_records
from sf_gaussian_tomo.gaussian.symplectic import from_transfer_matrix

TRUTH, SHOTS = device(2), 30_000


def turned(outcomes, angles):
    alpha = (outcomes[:, :2] + 1j * outcomes[:, 2:]) * np.exp(1j * angles)[:, None]
    return np.hstack([alpha.real, alpha.imag])


def with_glitch(probes, outcomes):
    outcomes[1234, 1] += 15
    return probes, outcomes


FAULTS = {
    "drift": lambda p, y: (p, turned(y, np.linspace(0, 0.02, SHOTS))),
    "nonlinearity": lambda p, y: (p, turned(y, 1e-7 * np.sum(p**2, axis=1))),
    "outliers": with_glitch,
    "units": lambda p, y: (p / 2, y / 2),
    "independence": lambda p, y: (np.repeat(p, 2, axis=0), np.repeat(y, 2, axis=0)),
    "excess_noise": lambda p, y: (p, y + np.sqrt(0.1) * np.random.default_rng(1).normal(size=y.shape)),
    "loss": lambda p, y: (1.002 * p, y),
}


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_fails_its_check_and_withholds_the_proof(name):
    result = analyse_records(*FAULTS[name](*records(TRUTH, SHOTS, np.random.default_rng(0))))
    # Drift leaves heavy-tailed residuals, and repeated shots make every difference look larger than chance.
    side_effects = {"drift": {"outliers"}, "independence": {"drift", "nonlinearity", "loss"}}.get(name, set())
    assert name in failed(result) and failed(result) <= {name, "excess_noise", *side_effects}
    assert result.channel is not None
    assert (
        result.certificate.basis == "large-sample"
        if result.is_steady and result.is_refitted
        else not result.certificate
    )


@pytest.mark.slow
@pytest.mark.parametrize(("shots", "amplitude"), [(12, 1e3), (300, 70), (3000, 0.7)])
def test_good_data_rarely_fail(shots, amplitude):
    rng = np.random.default_rng(shots)
    results = [analyse_records(*records(TRUTH, shots, rng, amplitude)) for _ in range(100)]
    # The expected count is below 0.7.
    assert sum(bool(result.failed_checks) for result in results) <= 3
    assert np.mean([check.p_value < 0.1 for result in results for check in result.checks]) < 0.13


def test_pure_loss_is_not_called_excess_noise_and_its_lossless_part_is_found():
    result = analyse_records(*records(lossy(TRUTH, 0.5), SHOTS, np.random.default_rng(2)))
    assert failed(result) == {"loss"} and result.unitary is None
    part = result.lossless_part
    assert part.transmission == pytest.approx(0.5, abs=4 * part.transmission_stderr)
    assert np.abs((part.S - TRUTH["S"]) / part.S_stderr).max() < 4


def test_uneven_loss_has_no_lossless_part():
    result = analyse_records(*records(lossy(TRUTH, [0.5, 0.51, 0.5, 0.51]), SHOTS, np.random.default_rng(3)))
    assert failed(result) == {"loss"} and result.lossless_part is None


def test_gain_is_named_as_gain():
    amplifier = {"X": from_transfer_matrix(np.array([[1.2]])), "Y": 0.44 * np.eye(2), "d": np.zeros(2)}
    (check,) = analyse_records(*records(amplifier, 5000, np.random.default_rng(4))).failed_checks
    assert "amplifies" in check.message


def test_checks_that_cannot_be_made_are_listed_and_not_passed():
    result = analyse_records(*records(TRUTH, 5, np.random.default_rng(5)))
    assert [check.name for check in result.checks] == ["loss"]
    assert any("Not checked" in note and "drift" in note for note in result.notes)


@pytest.mark.slow
def test_two_sweeps_of_many_modes_show_no_ramp_of_the_power():
    # A ramp sets the first sweep against the second, where the residuals have twice their average variance.
    U = np.fft.fft(np.eye(64)) / 8
    runs = [tomo.run({"U": U}, shots=1548, protocol="coherent", seed=seed) for seed in range(6)]
    assert not any(run.is_refitted for run in runs)


@pytest.mark.slow
def test_a_rough_estimate_of_many_lossless_modes_shows_no_loss():
    U = np.fft.fft(np.eye(128)) / 128**0.5
    for seed in range(3):
        assert not failed(tomo.run({"U": U}, shots=5140, protocol="coherent", seed=seed))
