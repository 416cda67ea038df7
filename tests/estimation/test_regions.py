"""The confidence regions of the three models, on sums drawn from their exact distribution."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from synthetic import (
    draw_jobs,
    draw_uncertain_jobs,
    fitted_region,
    lossy_mesh,
    port_errors,
    region_misses,
    responses,
)

from sf_gaussian_tomo.estimation.checks.passivity import passive_evidence
from sf_gaussian_tomo.estimation.data.gain_errors import GainErrors
from sf_gaussian_tomo.estimation.fit.outcome import fit_jobs
from sf_gaussian_tomo.estimation.fit.passive import fit_passive
from sf_gaussian_tomo.estimation.fit.slope import Noise, Slope
from sf_gaussian_tomo.estimation.regions import NoRegion, distance_interval
from sf_gaussian_tomo.gaussian.channel import Channel, physicality_margin
from sf_gaussian_tomo.gaussian.distance import upper_bound
from sf_gaussian_tomo.gaussian.lower_bound import lower_bound
from sf_gaussian_tomo.gaussian.symplectic import from_transfer_matrix, omega, random_symplectic
from sf_gaussian_tomo.storage.stored_files import plain, restored

SQUEEZER = Channel.unitary(random_symplectic(2, 2.0, np.random.default_rng(0)), np.array([1.0, 0, -0.5, 0.2]))
MESH = lossy_mesh(2, [0.3, 0.6])
NOISY = Channel(0.8 * SQUEEZER.X, 0.6 * np.eye(4), SQUEEZER.d)
DEVICES = {"unitary": SQUEEZER, "passive": MESH, "channel": NOISY}


def measured(model, device, shots, seed=0, layout="heterodyne"):
    rng = np.random.default_rng(seed)
    return fitted_region(model, draw_jobs(device, responses(layout, device), shots, rng), 0.04, rng)


@pytest.mark.parametrize(
    ("model", "device", "layout", "shots", "least"),
    [
        ("channel", NOISY, "heterodyne", 100_000, 0.15),
        ("channel", MESH, "heterodyne", 100, 0),
        ("channel", MESH, "homodyne", 10_000, 0),
        ("channel", SQUEEZER, "entangled", 10_000, 0),
        ("passive", MESH, "heterodyne", 10_000, 0.15),
        ("passive", MESH, "homodyne", 60, 0),
        ("unitary", SQUEEZER, "heterodyne", 100_000, 0.15),
    ],
)
def test_regions_miss_at_most_delta(model, device, layout, shots, least):
    rng, seen_by = np.random.default_rng(1), responses(layout, device)
    regions = [
        fitted_region(model, draw_jobs(device, seen_by, shots, rng), 0.5, rng) for _ in range(40 if least else 12)
    ]
    # 40 runs measure a tight region's rate, near 0.35, to 0.08. benchmarks/regions.py takes thousands.
    assert least <= np.mean([region_misses(region, device) for region in regions]) <= 0.55
    assert all(physicality_margin(region.estimate.X, region.estimate.Y) > -1e-12 for region in regions)


@pytest.mark.parametrize("model", DEVICES)
def test_an_uncertain_bench_is_counted_and_named(model):
    device, rng, errors = DEVICES[model], np.random.default_rng(2), port_errors(2, 1e-3)
    seen_by = responses("heterodyne", device)
    for _ in range(3):
        jobs = draw_uncertain_jobs(device, seen_by, 10**9, rng, 1e-3)
        region = fitted_region(model, jobs, 0.05, rng, errors)
        assert not region_misses(region, device)
        assert region_misses(fitted_region(model, jobs, 0.05, rng), device)
    certified = region.certified(1.0)
    assert sum(certified.terms.values()) == pytest.approx(certified.epsilon) and certified.epsilon < 1
    assert min(certified.terms["input_gains"], certified.terms["output_gains"]) > 10 * certified.terms["matrix"]


@pytest.mark.parametrize(
    ("model", "device", "shots", "epsilon"),
    [
        ("channel", lossy_mesh(4, [0.45, 0.38, 0.3, 0.22]), 100_000, 0.1),
        ("channel", lossy_mesh(4, 0.7), 400_000, 0.1),
        ("channel", SQUEEZER, 10**9, 0.1),
        ("passive", lossy_mesh(64, 0.3), 40_000, 0.01),
        ("passive", lossy_mesh(2, 1.0), 40_000, 0.1),
        ("unitary", SQUEEZER, 12_000, 0.1),
    ],
)
def test_few_shots_certify_and_the_certificate_is_true(model, device, shots, epsilon):
    region = measured(model, device, shots)
    assert lower_bound(region.estimate, device) < region.certified(1.0).epsilon < epsilon


def test_a_channel_certificate_covers_the_edge_of_its_region():
    region, rng = measured("channel", NOISY, 100_000), np.random.default_rng(3)
    bounds = []
    for _ in range(8):
        basis = np.linalg.qr(rng.normal(size=(4, 4)))[0]
        e = basis * rng.choice([-0.5, 0.5], 4) @ basis.T
        e *= min(1, region.Q_trace / abs(np.sum(e * region.Q_normal)))
        edge = Channel(
            region.X, region.Y + region.Q_spread @ e @ region.Q_spread, region.d + region.d_spread @ basis[0]
        )
        bounds.append(upper_bound(region.estimate, edge))
    assert 0.5 < max(bounds) / region.certified(1.0).epsilon <= 1


def test_a_hopeless_channel_region_names_the_noise():
    certified = measured("channel", lossy_mesh(16, 0.3), 400).certified(1.0)
    assert certified.epsilon == 1 and certified.terms == {"noise": 1}


def test_a_passive_region_needs_no_full_covariance():
    device = lossy_mesh(16, 0.3)
    region = measured("passive", device, 66)
    assert not region_misses(region, device) and region.certified(1.0).epsilon < 0.1
    with pytest.raises(NoRegion, match="bounding its noise takes"):
        measured("channel", device, 66)


def test_data_that_fit_no_device_of_the_model_get_no_region():
    with pytest.raises(NoRegion, match="quieter than any physical channel"):
        measured("channel", replace(MESH, Y=0.5 * MESH.Y), 10_000)
    with pytest.raises(NoRegion, match="amplifies"):
        measured("passive", Channel(1.1 * np.eye(2), 0.21 * np.eye(2), np.zeros(2)), 10_000)
    with pytest.raises(NoRegion, match="coherent probes"):
        measured("passive", MESH, 10_000, layout="entangled")
    rng = np.random.default_rng(0)
    with pytest.raises(NoRegion, match="every correlation"):
        fitted_region("channel", draw_jobs(MESH, responses("homodyne", MESH)[:2], 10_000, rng), 0.05, rng)


@pytest.mark.parametrize("model", DEVICES)
def test_a_stored_region_certifies_the_same(model):
    region = measured(model, DEVICES[model], 10**6)
    loaded = restored(type(region), json.loads(json.dumps(plain(region), allow_nan=False)))
    assert loaded.certified(2.0).terms == pytest.approx(region.certified(2.0).terms)


@pytest.mark.parametrize("model", DEVICES)
def test_the_interval_holds_the_distance_to_a_target(model):
    device = DEVICES[model]
    target = replace(device, X=device.X @ scipy.linalg.expm(0.05 * omega(2)))
    own, other = measured(model, device, 10**5), measured(model, target, 10**5, seed=1)
    least, most = lower_bound(device, target), upper_bound(device, target)
    for lower, upper in distance_interval(own, target, 1.0), distance_interval(own, other.estimate, 1.0, other):
        assert 0.5 * least < lower <= 1.01 * least and least <= upper < most + 0.25
    if model == "unitary":
        assert distance_interval(own, target, 1.0)[1] < upper_bound(own.estimate, target) + own.certified(1.0).epsilon
    assert distance_interval(own, device, 1.0)[0] == 0


def test_the_passive_fit_is_weighted_least_squares():
    rng = np.random.default_rng(4)
    rows, gram = (np.eye(4) + 0.1 * A @ A.T for A in rng.normal(size=(2, 4, 4)))
    slope = Slope(MESH.X + 0.01 * rng.normal(size=(4, 4)), Noise(rows, 1e9), gram, GainErrors())
    left, right = np.linalg.inv(np.linalg.cholesky(rows)), np.linalg.cholesky(gram)
    units = np.array([from_transfer_matrix(c * unit) for c in (1, 1j) for unit in np.eye(4).reshape(4, 2, 2)])
    design = (left @ units @ right).reshape(8, -1).T
    best = np.tensordot(np.linalg.lstsq(design, (left @ slope.X @ right).ravel())[0], units, 1)
    stderr = np.sqrt(np.tensordot(np.diagonal(np.linalg.inv(design.T @ design)), units**2, 1))
    U, fitted = fit_passive(slope)
    assert np.allclose(from_transfer_matrix(U), best, rtol=0, atol=1e-12)
    assert np.all((stderr <= fitted.stderr) & (fitted.stderr < 1.1 * stderr))


def evidence_of(jobs, errors=None):
    return passive_evidence(fit_jobs(jobs, errors or GainErrors()), 0.05)


@pytest.mark.parametrize("layout", ["heterodyne", "homodyne"])
@pytest.mark.parametrize(
    ("name", "device", "size"),
    [
        ("active", replace(MESH, X=MESH.X + 0.002 * np.diag([1, 0, -1, 0])), 0.002),
        ("noise", replace(MESH, Y=MESH.Y + 0.1 * np.eye(4)), 0.1),
        ("displacement", replace(MESH, d=np.array([0, 0.2, 0, 0])), 0.1),
    ],
)
def test_each_departure_from_passive_is_found_and_sized(layout, name, device, size):
    jobs = draw_jobs(device, responses(layout, device), 40_000, np.random.default_rng(5))
    evidence = evidence_of(jobs)
    assert {key for key, found in evidence.items() if found.p_value < 1e-4} == {name}
    assert evidence[name].estimate == pytest.approx(size, rel=0.25) and size < evidence[name].excluded < 2 * size


def test_a_passive_device_passes_even_on_an_uncertain_bench():
    rng, seen_by, errors = np.random.default_rng(6), responses("heterodyne", MESH), port_errors(2, 0.01)
    exact = [evidence_of(draw_jobs(MESH, seen_by, 1000, rng)) for _ in range(60)]
    for name in ("active", "noise", "displacement"):
        assert 0.03 < np.mean([evidence[name].p_value < 0.25 for evidence in exact]) < 0.42
    # Of the inputs a run knows only a common amplitude, which cannot look like squeezing.
    uncertain = evidence_of(draw_uncertain_jobs(MESH, seen_by, 10**8, rng, 0.01, at_inputs=False), errors)
    assert min(found.p_value for found in uncertain.values()) > 0.01
