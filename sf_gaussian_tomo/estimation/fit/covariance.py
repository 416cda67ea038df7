"""X and d of a fit with terms, and their errors."""

import math

import numpy as np

from ...gaussian.symplectic import Array
from ..data.gain_errors import GainErrors
from .slope import Intercept, JobErrors, Noise, Slope
from .solver import Fit

# More are thinned, since they are stored with the result. So many give each error bar to a few percent.
_MOST_JOB_ERRORS = 2500
# With fewer, the tails are so heavy that a loss of sixteen standard errors would go unseen on one mode.
_LEAST_DOF_UNDER_DRIFT = 10


def estimates_of(fit: Fit, gain_errors: GainErrors, offsets: Array) -> tuple[Slope, Intercept]:
    """`gain_errors` and the covariance of the `offsets` are those of the bench's calibration."""
    jobs, weights, design, X = fit.jobs, fit.weights, fit.design, fit.X
    roots = design.root[design.columns["X"]], design.root[0]
    scale, dof = fit.inflation * (fit.level if fit.scatters else 1.0), weights.noise_dof
    inverse_gram, rows, errors = roots[0] @ roots[0].T * scale, weights.row_covariance, None
    precision = sum(float(np.sum(own**2)) * P for P, own in weights.by_readout(jobs.roots[:, None]))
    shots = weights.strengths * jobs.roots**2
    # Jobs without light lose nothing to the phases.
    kept = np.where(jobs.lit, fit.dofs / weights.widths if design.is_passive else 1 / scale, 1.0)
    of_d = np.linalg.inv(precision) * (roots[1] @ roots[1]) * shots.sum() / np.average(kept, weights=shots)
    if fit.scatters:
        # Each residual, as large as before the fit shrank it, shows what its job does to the estimate.
        shrunk = np.maximum(fit.dofs / weights.widths, 0.05)
        moves = fit.unturned(fit.weighted) @ rows * np.sqrt(fit.inflation / shrunk)[:, None]
        table = design.table(jobs.probes) @ design.root
        if len(design.factors) == 1:
            every, pulls = math.ceil(len(jobs) / _MOST_JOB_ERRORS), table @ roots[0].T
            errors = JobErrors(moves[::every] * math.sqrt(every), pulls[::every])
            rows = _with_diagonal(rows, np.sum(pulls**2, axis=1) @ moves**2 / np.trace(inverse_gram), 0.5)
        elif (shape := (fit.dofs * fit.brightness / weights.strengths) @ moves**2).all():
            # An extrapolation leaves the jobs that it rests on too few residuals, so they only shape the weights.
            rows = _with_diagonal(rows, shape * np.mean(np.diagonal(rows) / shape), 0.5)
        of_d = _with_diagonal(of_d, (table @ roots[1]) ** 2 @ moves**2, 1.0)
        # Drift favours some directions. So few degrees of freedom double the variance that the tests allow.
        dof = min(dof, fit.dof, max(len(X) + 1, _LEAST_DOF_UNDER_DRIFT))
    for term in fit.terms:
        X, widening = term.gauged(fit, X)
        rows = rows * np.outer(widening, widening)
        errors = errors and JobErrors(errors.outputs * widening, errors.inputs)
    doubt = math.hypot(*(term.amplitude_doubt(fit) for term in fit.terms))
    slope = Slope(X, Noise(rows, dof), np.linalg.inv(inverse_gram), gain_errors.at(X, doubt), errors)
    return slope, Intercept(fit.coefficients[:, 0], Noise(of_d, dof), offsets, gain_errors)


def _with_diagonal(covariance: Array, wanted: Array, least: float) -> Array:
    factors = np.sqrt(np.maximum(wanted / np.diagonal(covariance), least))
    return covariance * np.outer(factors, factors)
