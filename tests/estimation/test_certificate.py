import numpy as np
import pytest
import scipy.stats
from support import device, lossy, misses, records, scores
from synthetic import fitted_region

from sf_gaussian_tomo.estimation import analyse_records
from sf_gaussian_tomo.estimation.data.records import jobs_of_records
from sf_gaussian_tomo.estimation.data.response import Response
from sf_gaussian_tomo.estimation.regions import tails


def jobs_of(probes, outcomes):
    return jobs_of_records(lambda: [(probes, outcomes)], Response.heterodyne(1))


def coverage(truth, shots, runs, **claim):
    rng = np.random.default_rng(0)
    results = [analyse_records(*records(truth, shots, rng, 2000), **claim) for _ in range(runs)]
    return np.mean([misses(result, truth) for result in results if result.certificate]), results


@pytest.mark.slow
def test_region_misses_at_most_delta_but_is_not_idle():
    truth = device(1, 3)
    missed, results = coverage(truth, 20_000, 150, delta=0.4)
    # 150 runs measure a rate near 0.22 to 0.035.
    assert 0.1 < missed < 0.4
    errors = [scores(r.unitary.S, truth["S"], r.unitary.S_stderr) for r in results if r.unitary]
    assert np.std(errors) == pytest.approx(1, abs=0.12)


@pytest.mark.slow
def test_region_holds_with_few_shots():
    missed, results = coverage(device(1, 2), 60, 150, delta=0.2, nbar=0.01)
    assert sum(result.certificate is not None for result in results) > 100
    assert missed <= 0.2


def test_noise_comes_from_the_residuals():
    truth, rng = device(1), np.random.default_rng(1)
    probes, outcomes = records(truth, 300, rng, 2000)
    exact = probes @ truth["S"].T + truth["r"]
    quiet, loud = (
        fitted_region("unitary", jobs_of(probes, exact + scale * (outcomes - exact)), 0.05, np.random.default_rng(0))
        for scale in (0.5, 2.0)
    )
    assert loud.displacement_radius / quiet.displacement_radius == pytest.approx(4, rel=0.01)


def test_a_smaller_delta_or_more_photons_widen_the_certificate():
    data = records(device(2), 20_000, np.random.default_rng(2))
    claims = [{"delta": 0.2}, {}, {"delta": 1e-3}, {"delta": 1e-9}, {"delta": 1e-9, "nbar": 3}]
    epsilons = [analyse_records(*data, **claim).certificate.epsilon for claim in claims]
    assert epsilons == sorted(set(epsilons))


@pytest.mark.parametrize(("shots", "amplitude", "reason"), [(20, 1e4, "too few shots"), (400, 1.0, "says nothing")])
def test_no_certificate_comes_with_its_reason(shots, amplitude, reason):
    result = analyse_records(*records(device(2), shots, np.random.default_rng(3), amplitude))
    assert result.unitary is not None and result.certificate is None
    assert any(reason in note for note in result.notes)


@pytest.mark.parametrize("level", [0.05, 1e-6])
def test_norm_quantile_against_the_chi_distribution(level):
    exact, found = scipy.stats.chi.isf(level, 6), tails.norm_quantile(np.ones(6), level, np.random.default_rng(0))
    assert 0.98 * exact < found < 1.3 * exact


def test_channel_errors_are_honest():
    truth, rng = lossy(device(2), [0.3, 0.5, 0.3, 0.5], 0.2), np.random.default_rng(4)
    channels = [analyse_records(*records(truth, 2000, rng, 3)).channel for _ in range(60)]
    for name, estimate in (("X", "X"), ("d", "d"), ("Y", "Y_measured")):
        errors = [scores(getattr(c, estimate), truth[name], getattr(c, f"{name}_stderr")) for c in channels]
        assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=0.13), name
