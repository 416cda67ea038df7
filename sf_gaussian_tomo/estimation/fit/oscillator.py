"""Fast noise of the phase between one squeezer and its detector, from how each bright job's noise follows its signal.

A squeezer tells three noises apart that a passive device would not: of the phase after it, of the phase before it,
and of the intensity. Only the first mixes antisqueezing into squeezing.
"""

import numpy as np

from ...gaussian.symplectic import Array, from_mode_blocks, mode_blocks, times_omega
from ...thresholds import UPPER_SCORE
from ..data.jobs import Jobs

# A variance in square radians and its standard error, or None if the jobs do not show it.
Jitter = tuple[float, float] | None
_STEPS, _LEAST_JOBS = 6, 6


def blur(Q: Array, variance: float) -> Array:
    """What independent phase noise of this small variance at each output adds to the covariance Q."""
    own = from_mode_blocks(mode_blocks(Q)[range(len(Q) // 2), range(len(Q) // 2)])
    return variance * (times_omega(times_omega(own).T) - Q)


def oscillator_variance(jobs: Jobs, X: Array) -> Jitter:
    if jobs.modes != 1 or not jobs.has_dark:
        return None
    dark = {id(block.response): block for block in jobs.residuals if block.dof >= len(block.scatter)}
    terms, pools, counts = [], *np.unique(jobs.pool, return_counts=True)
    for row in np.flatnonzero(jobs.lit & np.isin(jobs.pool, pools[counts == 1])):
        response, scatter = jobs.responses[jobs.readout[row]], jobs.scatters[jobs.pool[row]]
        if id(response) in dark and scatter.dof:
            probe, base = jobs.probes[row] / jobs.roots[row], dark[id(response)]
            moves = np.array([times_omega(X @ probe), X @ times_omega(probe), X @ probe]) @ response.H.T
            # The dark noise is measured too, so it may be off by a common factor.
            shapes = np.array([*(np.outer(move, move) for move in moves), base.scatter / base.dof])
            terms.append((scatter.sums / scatter.dof, scatter.dof, shapes))
    if len(terms) < _LEAST_JOBS:
        return None
    dark_information = sum(block.dof * len(block.scatter) for block in dark.values()) / 2
    sizes, weighing = np.zeros(4), [seen + shapes[-1] for seen, _, shapes in terms]
    for _ in range(_STEPS):
        information, pull = np.diag([0, 0, 0, dark_information]), np.array([0, 0, 0, dark_information])
        for (seen, dof, shapes), expected in zip(terms, weighing, strict=True):
            whitened = np.linalg.solve(expected, shapes)
            information += dof / 2 * np.einsum("aij,bji->ab", whitened, whitened)
            pull += dof / 2 * np.einsum("aij,ji->a", whitened, np.linalg.solve(expected, seen))
        scale = np.diagonal(information) ** -0.5
        if not np.isfinite(scale).all() or np.linalg.cond(information * np.outer(scale, scale)) > 1e8:
            return None
        sizes = np.linalg.solve(information, pull)
        weighing = [np.tensordot(np.maximum(sizes, [0, 0, 0, 0.5]), shapes, 1) for *_, shapes in terms]
    return _within_the_sum(sizes[:2], np.linalg.inv(information)[:2, :2])


def _within_the_sum(variances: Array, covariance: Array) -> tuple[float, float]:
    """A device that keeps circles round shows only the sum of the noises after it and before, which bounds each."""
    stderr, both = float(covariance[0, 0] ** 0.5), max(float(variances.sum()), 0.0)
    most = both + UPPER_SCORE * float(covariance.sum() ** 0.5)
    return (float(variances[0]), stderr) if stderr < most else (both / 2, most / 2)
