"""Every entry's error bar against the spread of many runs, on drawn sums."""

from dataclasses import replace

import numpy as np
import pytest
from flawed_jobs import Flaws, flawed_jobs, uneven_chip, walk
from synthetic import draw_jobs, fitted_region, lossy_mesh, port_errors, region_misses, responses

from sf_gaussian_tomo.estimation.analysing import analyse
from sf_gaussian_tomo.estimation.certifying import Claim
from sf_gaussian_tomo.estimation.data.gain_errors import GainErrors
from sf_gaussian_tomo.estimation.estimate.lab.terms import lab_terms
from sf_gaussian_tomo.estimation.estimate.models import CHANNEL, PASSIVE, UNITARY
from sf_gaussian_tomo.estimation.fit.search import Search
from sf_gaussian_tomo.estimation.fit.terms.table import finished
from sf_gaussian_tomo.estimation.regions.tails import least_dof, noise_inflation
from sf_gaussian_tomo.gaussian.channel import Channel
from sf_gaussian_tomo.gaussian.symplectic import from_transfer_matrix, random_symplectic, random_unitary

SQUEEZER = Channel.unitary(random_symplectic(2, 2.0, np.random.default_rng(0)), np.array([1.0, 0, -0.5, 0.2]))
NOISY = Channel(0.8 * SQUEEZER.X, 0.6 * np.eye(4), SQUEEZER.d)
MESH = lossy_mesh(2, [0.3, 0.6])


def assert_each_spread_is_one(scores, tolerance):
    for name in scores[0]:
        spreads = np.sqrt(np.mean([run[name] ** 2 for run in scores], axis=0))
        assert np.abs(spreads - 1).max() < tolerance, (name, spreads.round(2))


@pytest.mark.parametrize("layout", ["heterodyne", "homodyne"])
@pytest.mark.parametrize("device", [SQUEEZER, NOISY], ids=["lossless", "noisy"])
def test_on_a_flawless_bench(device, layout):
    rng, seen_by, scores = np.random.default_rng(0), responses(layout, device), []
    for _ in range(150):
        run = analyse(draw_jobs(device, seen_by, 100_000, rng), None)
        found = {"X": (run.channel.X - device.X) / run.channel.X_stderr}
        found["Y"] = (run.channel.Y_measured - device.Y) / run.channel.Y_stderr
        found["d"] = (run.channel.d - device.d) / run.channel.d_stderr
        if device is SQUEEZER:
            found["S"] = (run.unitary.S - device.X) / run.unitary.S_stderr
        scores.append(found)
    # 150 runs give a spread to 0.058.
    assert_each_spread_is_one(scores, 0.22)


@pytest.mark.parametrize(("photons", "doubt"), [(1e4, 0), (0.5, 0), (1e4, 0.01)], ids=["bright", "dim", "uncertain"])
def test_the_draws_agree_with_the_closed_forms(photons, doubt):
    rng, errors = np.random.default_rng(6), port_errors(2, doubt) if doubt else None
    run = analyse(draw_jobs(NOISY, responses("heterodyne", NOISY), 10**6, rng, photons), None, gain_errors=errors)
    stated = run.channel.X_stderr, run.channel.Y_stderr, run.channel.d_stderr
    # 4,000 draws give a standard deviation to 1.1%.
    for drawn, stderr in zip(run.errors.draw(4000, rng), stated, strict=True):
        assert drawn.std(axis=0) == pytest.approx(stderr, rel=0.05)


def jitter_of_one_input(times, rng, ports):
    return 0.004 * np.outer(rng.normal(size=len(times)), np.arange(ports) == 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("phases", "tolerance"), [(jitter_of_one_input, 0.25), (walk(0.002), 0.45)], ids=["jitter", "walk"]
)
def test_where_the_jobs_scatter(phases, tolerance):
    """The sandwich takes jobs as independent. What is left of a walk is not, and one order favours some entries."""
    rng, scores = np.random.default_rng(1), []
    chip = random_unitary(3, rng)
    for seed in range(150):
        jobs, U = flawed_jobs(chip, Flaws(phases=phases), rng, probes=seed)
        run, X = analyse(jobs, None), from_transfer_matrix(chip if phases is jitter_of_one_input else U)
        if run.unitary is not None:
            lab = lab_terms(run)
            found = {"X": (run.slope.X - X) / run.slope.stderr, "S": (run.unitary.S - X) / run.unitary.S_stderr}
            scores.append(found | {"transmission": (lab.transmission - 1) / lab.transmission_stderr})
    assert len(scores) > 145
    # The residuals hold the other inputs' errors too, so a figure that phases do not touch can get twice its error.
    assert np.sqrt(np.mean([run.pop("transmission") ** 2 for run in scores], axis=0)).max() < 1.25
    assert_each_spread_is_one(scores, tolerance)


def test_jitter_of_one_input_widens_only_that_inputs_error_bars():
    flaws = Flaws({"stability": {"phase_walk": 0.01}}, jitter_of_one_input)
    runs = [flawed_jobs(0.8 * np.eye(3), flaws, np.random.default_rng(seed), probes=seed)[0] for seed in range(8)]
    stderr = np.mean([analyse(jobs, None).slope.stderr for jobs in runs], axis=0)
    # A phase moves x into p. 4 mrad over about 100 jobs, half of whose light is in each quadrature, dwarfs shot noise.
    assert min(stderr[3, 0], stderr[0, 3]) > 1.4 * max(stderr[0, 0], stderr[3, 3]) > 2 * stderr[1, 1]


def test_the_noise_is_inflated_enough_where_shots_are_few():
    rng, (response,), failure = np.random.default_rng(2), responses("heterodyne", NOISY), 0.05
    truth, misses = response.noise(NOISY.X, NOISY.Y), 0
    for _ in range(400):
        (block,) = draw_jobs(NOISY, [response], least_dof(4, failure) + 20, rng).blocks
        bound = noise_inflation(block.residuals, failure) * block.regression.scatter / block.regression.dof
        misses += np.linalg.eigvalsh(bound - truth)[0] < 0
    assert misses <= failure * 400


@pytest.mark.slow
@pytest.mark.parametrize(("model", "shots"), [("unitary", 60), ("channel", 90)])
def test_regions_hold_with_the_fewest_shots(model, shots):
    """Here the estimated noise is far from the true one, and the bounds would fail without its inflation."""
    rng, seen_by = np.random.default_rng(3), responses("heterodyne", SQUEEZER)
    regions = [fitted_region(model, draw_jobs(SQUEEZER, seen_by, shots, rng), 0.02, rng) for _ in range(500)]
    assert np.mean([region_misses(region, SQUEEZER) for region in regions]) <= 0.02


@pytest.mark.parametrize(("device", "model"), [(SQUEEZER, UNITARY), (NOISY, CHANNEL), (MESH, PASSIVE)])
def test_certifying_changes_no_estimate_and_speaks_of_the_one_given(device, model):
    jobs = draw_jobs(device, responses("heterodyne", device), 400_000, np.random.default_rng(4))
    pilot = draw_jobs(device, list(jobs.responses), 4000, np.random.default_rng(5))
    jobs = jobs.joined([replace(pilot, role=np.full(len(pilot), "pilot")), jobs])
    plain, certified = (analyse(jobs, claim, model=model) for claim in (None, Claim()))
    assert certified.certificate_under(model.name) and plain.certificate_under(model.name) is None
    for before, after in ((plain.channel, certified.channel), (plain.unitary, certified.unitary)):
        assert before is after is None or all(map(np.array_equal, vars(before).values(), vars(after).values()))
    centre = getattr(certified.regions, model.name).estimate
    assert all(map(np.allclose, certified.best(model).parts, centre.parts))


def test_a_lossy_chips_transmissions_have_honest_error_bars():
    rng, scores = np.random.default_rng(5), []
    U = uneven_chip(3, rng)
    for _ in range(150):
        lab = lab_terms(
            analyse(draw_jobs(Channel.passive(U), responses("heterodyne", Channel.passive(U)), 50_000, rng), None)
        )
        found = {"transmission": (lab.transmission - np.sum(np.abs(U) ** 2, axis=0)) / lab.transmission_stderr}
        found["matrix"] = ((lab.transfer_matrix - U) / lab.transfer_matrix_stderr).view(float)
        scores.append(found | {"noise": lab.added_noise / lab.added_noise_stderr})
    assert_each_spread_is_one(scores, 0.22)


@pytest.mark.slow
def test_wandering_phases_of_many_modes_do_not_pass_for_a_drift_of_power():
    rng = np.random.default_rng(128)
    jobs, _ = flawed_jobs(uneven_chip(128, rng), Flaws(phases=walk(1e-3)), rng, probes=1)
    search = finished(Search(jobs, GainErrors(), is_passive=True))
    assert search.checks["drift"].handled and "power at" not in search.checks["drift"].message
    assert search.fit.misfit / search.fit.dof < 1.05
