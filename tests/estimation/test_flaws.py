"""The search for flaws, on job means that are drawn directly."""

from dataclasses import replace

import numpy as np
import pytest
from flawed_jobs import Flaws, aligned, flawed_jobs, profile_with, uneven_chip, walk
from support import device, failed

from sf_gaussian_tomo.bench.settings import Setting
from sf_gaussian_tomo.estimation import analyse_records
from sf_gaussian_tomo.estimation.analysing import analyse
from sf_gaussian_tomo.estimation.data.gain_errors import GainErrors
from sf_gaussian_tomo.estimation.estimate.lab.terms import lab_terms
from sf_gaussian_tomo.estimation.estimate.models import PASSIVE, UNITARY
from sf_gaussian_tomo.estimation.fit.linear import LinearFit
from sf_gaussian_tomo.estimation.fit.outcome import fit_jobs
from sf_gaussian_tomo.gaussian.symplectic import bogoliubov, from_transfer_matrix, turned

UNLOCKED, SWITCHED = {"detector": {"phase": "free"}}, {"source": {"phase": "free"}}
BENCHES = {
    "walk": (Flaws(phases=walk(0.003)), "drift"),
    "step": (Flaws(phases=lambda t, rng, n: 0.03 * np.outer(t > rng.uniform(0.2, 0.8), np.arange(n) == 1)), "drift"),
    "jitter": (Flaws(phases=lambda t, rng, n: 0.003 * rng.normal(size=(len(t), n))), "drift"),
    "symmetric": (Flaws(phases=lambda t, rng, n: np.outer(4e-3 * t * (1 - t), np.ones(n))), "drift"),
    "kerr": (Flaws(modulator=lambda alpha: alpha * np.exp(1.5e-3j * np.abs(alpha) ** 2 / 2000)), "nonlinearity"),
    "unlocked": (Flaws(UNLOCKED, imbalance=0.02j), "imbalance"),
    "switched": (Flaws(SWITCHED, walk(0.002)), "drift"),
}


def analysed(flaws, seed, modes=5, alike_sweeps=0):
    rng = np.random.default_rng(seed)
    jobs, U = flawed_jobs(uneven_chip(modes, rng), flaws, rng)
    free = profile_with(**flaws.declared).free_side
    return analyse(replace(jobs, alike_sweeps=alike_sweeps), None, model=PASSIVE if free else UNITARY, free=free), U


@pytest.mark.parametrize("name", BENCHES)
@pytest.mark.slow
def test_error_bars_stay_honest_and_one_check_responds(name):
    (flaws, expected), scores = BENCHES[name], []
    for seed in range(6):
        result, U = analysed(flaws, seed)
        assert {check.name for check in result.failed_checks} == {"loss", expected} and result.is_steady
        lab = lab_terms(result)
        U = aligned(lab.transfer_matrix, U) if result.free_phases else U
        scores.append((lab.transfer_matrix - U) / lab.transfer_matrix_stderr)
    # The entries of a run err together, so that six runs give a spread to about 10%.
    assert 0.7 < np.std(np.array(scores).view(float)) < 1.3


def test_a_flawless_bench_gets_the_plain_estimate_and_a_limit_on_each_flaw():
    rng = np.random.default_rng(0)
    jobs, _ = flawed_jobs(uneven_chip(4, rng), Flaws(), rng)
    found, plain = fit_jobs(jobs, GainErrors()), LinearFit(jobs, GainErrors()).slope
    assert np.array_equal(found.slope.X, plain.X) and found.linear is not None and found.track is None
    sizes = {check.name: check.size for check in found.checks}
    assert 0 < sizes["drift"].upper < 0.5 and 0 < sizes["nonlinearity"].upper < 0.3


def test_the_track_follows_one_ports_ramp_and_the_power():
    flaws = Flaws(
        phases=lambda t, rng, n: 0.2 * np.outer(t, np.arange(n) == 6), power=lambda t, rng, n: 0.02 * t[:, None]
    )
    result, _ = analysed(flaws, 0)
    track = result.drift
    moved = track.output_phases[-1] - track.output_phases[0]
    assert moved[1] - np.delete(moved, 1) == pytest.approx(0.2, abs=2e-3)
    assert np.ptp(track.input_phases[-1] - track.input_phases[0]) < 2e-3
    assert track.power[-1] - track.power[0] == pytest.approx(0.02, rel=0.05)
    # The power was nominal at the start, 1% below its mean.
    assert lab_terms(result).transmission_stderr / lab_terms(result).transmission == pytest.approx(0.01, rel=0.3)


@pytest.mark.parametrize(
    ("flaws", "cause"),
    [
        (Flaws(phases=lambda t, rng, n: rng.uniform(0, 7, (len(t), n))), "drift"),
        (Flaws(phases=lambda t, rng, n: np.outer(np.arange(len(t)) == 20, np.ones(n))), "drift"),
        (Flaws(modulator=lambda alpha: alpha * np.minimum(1, 40 / np.maximum(np.abs(alpha), 1))), "nonlinearity"),
    ],
    ids=["undeclared free phases", "one job out of lock", "a hard limit"],
)
def test_what_cannot_be_modelled_spoils_the_data(flaws, cause):
    result, _ = analysed(flaws, 0)
    assert not result.is_steady
    assert [check.name for check in result.failed_checks if not check.follows] == [cause]


@pytest.mark.parametrize("U", [np.eye(4), np.fft.fft(np.eye(4)) / 2, np.diag([1, 1j, 0, 1e-3])[::-1]])
@pytest.mark.parametrize("declared", [UNLOCKED, SWITCHED, UNLOCKED | {"source": {"max_lit_modes": 2}}])
def test_sparse_and_even_matrices_are_retrieved_with_the_stated_convention(U, declared):
    jobs, _ = flawed_jobs(0.8 * U, Flaws(declared), np.random.default_rng(1))
    free = profile_with(**declared).free_side
    found = fit_jobs(jobs, GainErrors(), is_passive=True, free=free)
    estimate = bogoliubov(found.slope.X)[0]
    assert np.abs((estimate - aligned(estimate, 0.8 * U + 1e-12)) / found.slope.stderr[:4, :4]).max() < 4.5
    assert found.slope.stderr.max() < 2e-3
    assert all(check.passed for check in found.checks)
    for line, true in zip(*((side if free == "detector" else side.T) for side in (estimate, U)), strict=True):
        assert np.abs(true).max() < 0.1 or abs(np.angle(line[np.argmax(np.abs(true) > 0.1)])) < 1e-9


def test_a_run_of_the_first_release_keeps_honest_error_bars_under_drift(monkeypatch):
    def there_and_back(task, pattern, shots, role, seed):
        arrangements, probes = pattern[:2]
        sweeps = [(probes, 40_000, 0, False), (-probes / 2, 1500, 0, True)]
        sweeps += [(sent[::-1], count, 1, dim) for sent, count, _, dim in sweeps[::-1]]
        return [Setting(arrangements[0], probe, *rest) for sent, *rest in sweeps for probe in sent]

    monkeypatch.setattr("flawed_jobs.schedule", there_and_back)
    runs = [analysed(Flaws(phases=walk(0.003)), seed, alike_sweeps=2) for seed in range(3)]
    scores = [(result.slope.X - from_transfer_matrix(U)) / result.slope.stderr for result, U in runs]
    assert np.std(scores) < 1.3 and all(result.has_failed("drift") for result, _ in runs)


def test_drift_is_tracked_in_records_of_a_squeezer():
    rng, truth = np.random.default_rng(0), device(2)
    probes, noise = 70 * rng.normal(size=(30_000, 4)), rng.normal(size=(2, 30_000, 4))
    phases = np.cumsum(rng.normal(size=(30_000, 2)), axis=0) * 3e-4
    phases -= phases.mean(axis=0)
    result = analyse_records(probes, turned((probes + noise[0]) @ truth["S"].T, np.exp(1j * phases)) + noise[1])
    assert failed(result) == {"drift", "jitter"} and result.is_steady and result.certificate.basis == "large-sample"
    assert np.abs((result.unitary.S - truth["S"]) / result.unitary.S_stderr).max() < 4
    tracked = result.drift.output_phases + result.drift.input_phases.mean(axis=1, keepdims=True)
    assert np.std(tracked - phases[result.drift.times.astype(int)]) < 0.25 * np.std(phases)
