"""Takes a fit's own error out of its residuals.

That error points anywhere. Where phases scatter and gains do not, it would pass for scatter of the gains, and make
their error bars twice too wide. A second fit, which trusts each job most where it scatters least, finds it.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import Array
from ...gaussian.symplectic import matrix_power, times_omega
from .regressors import Regressors
from .steps import LightPath, Pulls

# The second fit is dense. It is made if it takes fewer operations than this, which is up to about 16 modes.
_AFFORDABLE = 2e9
# The first round judges the scatter from residuals that still hold the error.
_ROUNDS = 2
# No direction is trusted as if it had less than this share of the mean scatter.
_LEAST_SCATTER = 0.02
_LEAST_LEFT = 0.05


class Refit(NamedTuple):
    """What the second fit leaves.

    Attributes:
        true_pulls: The first fit's pulls without its error, but shrunk by that fit as much as they were on average.
        sharp_pulls: The second fit's own. Their squares add up to the information on what they pull at.
    """

    true_pulls: Pulls
    sharp_pulls: Pulls


def can_be_found(design: Regressors) -> bool:
    """It takes both quadratures to tell a gain from a phase."""
    jobs, p = design.weights.jobs, 2 * design.weights.jobs.modes
    unknowns = p * design.rank
    is_affordable = (len(jobs) + unknowns) * unknowns**2 < _AFFORDABLE
    return is_affordable and design.weights.widths.min() == p and not design.is_passive


def refit(pulls: Array, design: Regressors, path: LightPath) -> tuple[Array, Array]:
    """The two pulls of a `Refit` on the light, from the first fit's `pulls` on it."""
    weights, p = design.weights, pulls.shape[1]
    readout = np.unique(weights.jobs.readout, return_inverse=True)[1]
    roots = np.array([matrix_power(precision, 0.5) for precision in weights.precisions])[readout]
    # In these units the weights expect a covariance of 1, of which a job's share is shot noise.
    roots = roots * np.sqrt(weights.shares)[:, None, None]
    residuals = np.linalg.solve(roots, pulls[..., None])
    shots = weights.shares[:, None, None] * np.eye(p)
    shapes = np.array([np.eye(p) - shots, *(turns.swapaxes(1, 2) @ turns for turns in _turns(path, roots))])
    table = design.table(path.probes) @ design.root
    shrunk = np.sqrt(np.maximum(1 - design.used / p, _LEAST_LEFT))[:, None, None]
    errors = residuals / shrunk
    for _ in range(_ROUNDS):
        seen = errors @ errors.swapaxes(1, 2) - shots
        sizes = scipy.optimize.nnls(shapes.reshape(len(shapes), -1).T, seen.ravel())[0]
        sizes[0] = max(sizes[0], _LEAST_SCATTER)
        errors, weighted = _refitted(residuals, roots, table, shots + np.tensordot(sizes, shapes, 1))
    return (roots @ (errors * shrunk))[..., 0], (roots @ weighted)[..., 0]


def _turns(path: LightPath, roots: Array) -> tuple[Array, Array, Array]:
    """What a radian does to each job: at each input, at each output, and at all outputs together."""
    by_port = np.tile(np.eye(len(path.X) // 2), 2)
    inputs = (times_omega(path.probes)[:, None] * by_port) @ path.X.T @ roots
    outputs = (times_omega(path.light)[:, None] * by_port) @ roots
    return inputs, outputs, outputs.sum(axis=1, keepdims=True)


def _refitted(residuals: Array, roots: Array, table: Array, covariances: Array) -> tuple[Array, Array]:
    """Each job's error and weighted residual, from generalised least squares for the C in `roots` C `table`."""
    (count, rank), p = table.shape, len(roots[0])
    whitening = np.linalg.inv(np.linalg.cholesky(covariances))
    seen, effects = whitening @ residuals, whitening @ roots
    squares = (table[:, :, None] * table[:, None]).reshape(count, -1)
    information = ((effects.swapaxes(1, 2) @ effects).reshape(count, -1).T @ squares).reshape(p, p, rank, rank)
    inverse = np.linalg.inv(information.swapaxes(1, 2).reshape(p * rank, -1))
    error = (inverse @ ((effects.swapaxes(1, 2) @ seen)[..., 0].T @ table).ravel()).reshape(p, rank)
    left = seen - effects @ (table @ error.T)[..., None]
    # This fit takes up most of a job where it trusts it most.
    reach = (squares @ inverse.reshape(p, rank, p, rank).swapaxes(1, 2).reshape(p * p, -1).T).reshape(count, p, p)
    kept, axes = np.linalg.eigh(np.eye(p) - effects @ reach @ effects.swapaxes(1, 2))
    grown = axes @ (axes.swapaxes(1, 2) @ left / np.sqrt(np.maximum(kept, _LEAST_LEFT))[..., None])
    return np.linalg.solve(whitening, grown), whitening.swapaxes(1, 2) @ left
