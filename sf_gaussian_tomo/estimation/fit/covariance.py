"""X and d of a fit with terms, and their errors."""

import math
from dataclasses import replace

import numpy as np

from ...gaussian.symplectic import Array, mode_blocks
from ...thresholds import CLEAR_SCORE, SIGNIFICANCE
from ..data.gain_errors import GainErrors
from .slope import Intercept, JobErrors, Noise, Slope
from .solver import Fit

# More are thinned, since they are stored with the result. So many give each error bar to a few percent.
_MOST_JOB_ERRORS = 2500
# With fewer, the tails are so heavy that a loss of sixteen standard errors would go unseen on one mode.
_LEAST_DOF_UNDER_DRIFT = 10
_LEAST_DARK_JOBS = 3
# A job's part in a figure's error is a product of random amplitudes, so this many jobs are worth one degree of freedom.
_JOBS_PER_DOF, _LEAST_JOB_DOF = 2.5, 5.0


def estimates_of(fit: Fit, gain_errors: GainErrors, offsets: Array) -> tuple[Slope, Intercept]:
    """`gain_errors` and the covariance of the `offsets` are those of the bench's calibration."""
    jobs, weights, design, X = fit.jobs, fit.weights, fit.design, fit.X
    roots = design.root[design.columns["X"]], design.root[0]
    scale, dof = fit.inflation * (fit.level if fit.scatters else 1.0), weights.noise_dof
    inverse_gram, rows, errors = roots[0] @ roots[0].T * scale, weights.row_covariance, None
    for_d = jobs.roots * (jobs.dark if "lit" in design.constants else 1)
    precision = sum(float(np.sum(own**2)) * P for P, own in weights.by_readout(for_d[:, None]))
    shots = weights.strengths * for_d**2
    # Jobs without light lose nothing to the phases.
    kept = np.where(jobs.lit, fit.dofs / weights.widths if design.is_passive else 1 / scale, 1.0)
    of_d = np.linalg.inv(precision) * (roots[1] @ roots[1]) * shots.sum() / np.average(kept, weights=shots)
    if fit.scatters:
        # Each residual, as large as before the fit shrank it, shows what its job does to the estimate.
        shrunk = np.maximum(fit.dofs / weights.widths, 0.05)
        residuals = fit.refit.true_pulls if fit.refit else fit.pulls
        moves = residuals.light @ rows * np.sqrt(fit.inflation / shrunk)[:, None]
        table = design.table(jobs.probes) @ design.root
        if len(design.factors) == 1:
            every, pulls = math.ceil(len(jobs) / _MOST_JOB_ERRORS), table @ roots[0].T
            known_dof, from_shots = _known_from(fit)
            # An error bar from so few jobs is itself unsure, and this is the spread of Student's t.
            widening = math.sqrt(every * known_dof / (known_dof - 2))
            errors = JobErrors(moves[::every] * widening, pulls[::every], known_dof, from_shots)
            rows = _with_diagonal(rows, np.sum(pulls**2, axis=1) @ moves**2 / np.trace(inverse_gram), 0.5)
        elif (shape := (fit.dofs * fit.brightness / weights.strengths) @ moves**2).all():
            # An extrapolation leaves the jobs that it rests on too few residuals, so they only shape the weights.
            rows = _with_diagonal(rows, shape * np.mean(np.diagonal(rows) / shape), 0.5)
        of_d = _with_diagonal(of_d, (table @ roots[1]) ** 2 @ moves**2, 1.0)
        # Drift favours some directions. So few degrees of freedom double the variance that the tests allow.
        dof = min(dof, fit.dof, max(len(X) + 1, _LEAST_DOF_UNDER_DRIFT))
    for term in fit.terms:
        X, by_row = term.gauged(fit, X)
        rows = rows * np.outer(by_row, by_row)
        errors = errors and replace(errors, outputs=errors.outputs * by_row)
    is_dark_steady = False
    if "lit" in design.constants:
        excess = _offset_scatter(fit)
        # A random walk's end lies root 2 times its rms from its mean.
        of_d, is_dark_steady = of_d + 2 * _slow_part(fit, excess) * np.eye(len(X)), not excess
    doubt = math.hypot(*(term.amplitude_doubt(fit) for term in fit.terms))
    doubts = sum((term.doubts(fit) for term in fit.terms), gain_errors.doubts)
    gain_errors = replace(gain_errors, doubts=doubts)
    if (floor := floor_doubt(fit)).any():
        noise = mode_blocks(np.linalg.inv(precision / (weights.shares @ for_d**2)))[
            range(jobs.modes), range(jobs.modes)
        ]
        gain_errors = gain_errors.with_floor(floor[:, None, None] * noise)
    slope = Slope(X, Noise(rows, dof), np.linalg.inv(inverse_gram), gain_errors.at(X, doubt), errors)
    return slope, Intercept(
        fit.coefficients[:, 0], Noise(of_d, weights.noise_dof if is_dark_steady else dof), offsets, gain_errors
    )


def floor_doubt(fit: Fit) -> Array:
    """The relative error that the terms leave in the scale of each output's noise."""
    return np.sqrt(sum((term.floor_doubt(fit) ** 2 for term in fit.terms), np.zeros(fit.jobs.modes)))


def _offset_scatter(fit: Fit) -> float:
    """The offsets' variance from job to job. Few dark jobs are taken to scatter as lit ones do."""
    jobs, weights = fit.jobs, fit.weights
    rows = jobs.dark if jobs.dark.sum() >= _LEAST_DARK_JOBS else ~jobs.dark
    shares, left = weights.shares[rows], (fit.dofs / weights.widths)[rows]
    misfit, dof = float(np.sum(fit.misfits[rows] / shares)), float(fit.dofs[rows].sum())
    if dof < 1 or weights.p_value(misfit, dof) > SIGNIFICANCE:
        return 0.0
    return (misfit - dof) / float(np.sum(weights.strengths[rows] / shares * jobs.roots[rows] ** 2 * left))


def _slow_part(fit: Fit, scatter: float) -> float:
    """Of that `scatter`, what does not average out: all, unless jobs that follow each other clearly do not share it."""
    if not scatter:
        return 0.0
    jobs, weights, order = fit.jobs, fit.weights, np.argsort(fit.jobs.times)
    first, second = order[:-1], order[1:]
    pulls = fit.weighted * jobs.roots[:, None]
    products = pulls[first] * pulls[second]
    readout, precisions = np.unique(jobs.readout, return_inverse=True)[1], np.array(weights.precisions)
    overlaps = np.einsum("aij,bij->ab", precisions, precisions)[readout[first], readout[second]]
    shots = weights.shares * jobs.roots**2 * fit.dofs / weights.widths
    expected = float(np.sum(shots[first] * shots[second] * overlaps))
    if products.sum() + CLEAR_SCORE * np.linalg.norm(products) >= scatter * expected / 2:
        return scatter
    return max(float(products.sum()) / expected, 0.0)


def _known_from(fit: Fit) -> tuple[float, float]:
    """`dof` and `from_shots` of the jobs' errors."""
    lit, weights = fit.jobs.lit, fit.weights
    dof = max(_LEAST_JOB_DOF, float(lit @ fit.dofs) / int(weights.widths.max()) / _JOBS_PER_DOF)
    return dof, float(np.average(weights.shares, weights=fit.brightness + 1e-300))


def _with_diagonal(covariance: Array, wanted: Array, least: float) -> Array:
    factors = np.sqrt(np.maximum(wanted / np.diagonal(covariance), least))
    return covariance * np.outer(factors, factors)
