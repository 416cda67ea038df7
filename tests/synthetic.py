"""The sums that a run would give, drawn from their exact distribution at a cost that does not grow with the shots."""

from dataclasses import replace

import numpy as np

from sf_gaussian_tomo.bench.model import BenchModel
from sf_gaussian_tomo.bench.profile import load_profile
from sf_gaussian_tomo.bench.settings import Arrangement
from sf_gaussian_tomo.estimation.data.gain_errors import GainErrors
from sf_gaussian_tomo.estimation.data.jobs import Jobs
from sf_gaussian_tomo.estimation.fit.linear import LinearFit
from sf_gaussian_tomo.estimation.fit.unitary import fit_symplectic
from sf_gaussian_tomo.estimation.regions import (
    ChannelRegion,
    PassiveRegion,
    confidence_region,
    fit_channel_region,
    fit_passive_region,
)
from sf_gaussian_tomo.gaussian.channel import Channel
from sf_gaussian_tomo.gaussian.channel_bound import vacuum_output
from sf_gaussian_tomo.gaussian.symplectic import bogoliubov, from_mode_blocks, random_unitary
from sf_gaussian_tomo.gaussian.unitary_bound import GeneratorSize
from sf_gaussian_tomo.protocols.squeezed_probes import entangled_arrangement

IDEAL = load_profile("ideal")


def lossy_mesh(modes, transmission, seed=0):
    """A random interferometer followed by loss, one figure or one for each mode."""
    amplitudes = np.sqrt(np.broadcast_to(transmission, modes))
    return Channel.passive(amplitudes[:, None] * random_unitary(modes, np.random.default_rng(seed)))


def responses(layout, device):
    """The read-outs for "heterodyne", "homodyne" (one detector a mode) or "entangled"."""
    bench, m = BenchModel(IDEAL), device.modes
    if layout == "entangled":
        S = device.X / np.linalg.det(device.X) ** (1 / (2 * m))
        return [bench.response(entangled_arrangement(S, 0.01, bench))]
    if layout == "heterodyne":
        return [bench.response(Arrangement(m, "heterodyne"))]
    patterns = [np.full(m, angle) for angle in (0, np.pi / 2, np.pi / 4)]
    patterns += [(np.arange(m) >> bit & 1) * np.pi / 2 for bit in range((m - 1).bit_length())]
    return [bench.response(Arrangement(m, "homodyne", angles=angles)) for angles in patterns]


def draw_jobs(device, seen_by, shots, rng, photons=1e4):
    """`shots` in all, shared evenly among the responses `seen_by` and the 2m + 1 corners of a simplex."""
    m = device.modes
    angles = 2 * np.pi * np.outer(np.arange(2 * m + 1), np.arange(1, m + 1)) / (2 * m + 1)
    probes = 2 * np.sqrt(photons / m) * np.hstack([np.cos(angles), np.sin(angles)])
    counts = np.full(len(probes), shots // (len(probes) * len(seen_by)), dtype=float)
    pools = []
    for response in seen_by:
        root = np.linalg.cholesky(response.noise(device.X, device.Y))
        k, dof = len(root), int(counts.sum()) - len(probes)
        means = (probes @ device.X.T + device.d) @ response.H.T
        means += rng.normal(size=means.shape) @ root.T / np.sqrt(counts[0])
        if dof < k:
            factor = root @ rng.normal(size=(k, dof))
        else:
            factor = root @ (np.tril(rng.normal(size=(k, k)), -1) + np.diag(rng.chisquare(dof - np.arange(k)) ** 0.5))
        pools.append(Jobs.of(response, counts, probes, means, factor @ factor.T))
    return Jobs.joined(pools)


def port_errors(modes, stderr):
    """Independent errors of this size in each entry of every port's 2 by 2 gain."""
    return GainErrors(np.repeat(np.arange(modes), 4), stderr * np.tile(np.eye(4).reshape(4, 2, 2), (modes, 1, 1)))


def draw_uncertain_jobs(device, seen_by, shots, rng, stderr, photons=1e4, *, at_inputs=True):
    """The same through a bench whose gains, noise floor and offsets are all off by errors of size `stderr`."""
    m, identity, errors = device.modes, np.eye(2 * device.modes), port_errors(device.modes, stderr)
    after, before = (identity + errors.matrix(rng.normal(size=4 * m), m) for _ in range(2))
    floor = np.triu(from_mode_blocks(stderr * rng.normal(size=(m, 2, 2))))
    X = after @ device.X @ (before if at_inputs else identity)
    Q = identity + after @ (vacuum_output(device) - identity) @ after.T + floor + np.triu(floor, 1).T
    apparent = Channel(X, Q - X @ X.T, after @ device.d + stderr * rng.normal(size=2 * m))
    stated = [replace(r, floor_stderr=np.full(len(r.H), stderr), offset_errors=stderr * r.H) for r in seen_by]
    return draw_jobs(apparent, stated, shots, rng, photons)


def fitted_region(model, jobs, delta, rng, errors=None):
    """The region of this model, with the same `errors` before and after the device."""
    errors = errors or GainErrors()
    if model == "channel":
        return fit_channel_region(jobs, errors, delta, rng, errors)
    if model == "passive":
        return fit_passive_region(None, jobs, errors, delta, rng, errors)
    linear = LinearFit(jobs, errors)
    S, r = fit_symplectic(linear.slope), linear.intercept.d
    return confidence_region(S, r, jobs, errors, delta, rng, errors)


def _needs_more(difference, spread, bench, frobenius=np.inf):
    """Whether difference = spread Z + B fails for the split that shrinks it evenly, which errs towards a miss."""
    Z = np.linalg.solve(spread, difference)
    size = max(np.linalg.norm(Z, 2), np.linalg.norm(Z) / frobenius)
    return size > 1 and (1 - 1 / size) * np.linalg.norm(difference, 2) > bench


def region_misses(region, device):
    """Whether the device breaks any of the inequalities that define the region."""
    if isinstance(region, PassiveRegion):
        return _needs_more(bogoliubov(device.X)[0] - region.centre, region.spread, sum(region.bench.values()))
    if isinstance(region, ChannelRegion):
        whiten = np.linalg.inv(region.Q_spread)
        e = whiten @ (vacuum_output(device) - vacuum_output(region.estimate)) @ whiten
        return (
            np.linalg.norm(e) > 1
            or abs(np.sum(e * region.Q_normal)) > region.Q_trace
            or _needs_more(device.X - region.X, region.X_spread, sum(region.X_bench.values()), region.X_frobenius)
            or _needs_more(device.d - region.d, region.d_spread, region.d_bench)
        )
    size = GeneratorSize.between(region.S, region.r, device.X, device.d)
    return (
        np.linalg.norm(np.linalg.solve(region.S, device.X) - np.eye(len(region.S)), 2) > region.matrix_radius
        or size.shift > region.displacement_radius
        or size.rate > region.rate_radius
        or size.pairs > region.pairs_radius
    )
