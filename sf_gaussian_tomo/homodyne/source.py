"""One efficiency and one phase noise for several states of a squeezer, and how its gain follows the pump."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy.optimize
import scipy.special

from ..arrays import Array
from ..gaussian.symplectic import DB_PER_LOG
from .ellipse import efficiency, largest_phase_variance
from .phase_noise import PhaseVariance

# Free gives each state a gain of its own. A sideband is a cavity that is seen away from its resonance.
Law = Literal["free", "cavity", "sideband", "single pass"]
# In chi-squared: three standard errors.
_CLEARLY_BETTER = 9.0
# An analyser's level is taken to be this good until the rows' scatter says otherwise.
ASSUMED_ERROR_DB = 0.1


@dataclass(frozen=True, eq=False)
class Fit:
    """`terms` are the efficiency, the variance of the phase, and then those of the `law`."""

    law: Law
    pumps: Array
    terms: Array
    covariance: Array
    misfit: float
    dof: int
    residuals_db: Array

    def levels_db(self, pumps: Array) -> Array:
        """A row of squeezing and antisqueezing for each pump power."""
        return _levels_db(self.law, self.terms, pumps / self.pumps.max())

    def stderr(self, term: int) -> float:
        return float(np.sqrt(self.covariance[term, term]))

    @property
    def threshold(self) -> tuple[float, float]:
        threshold = float(self.pumps.max() / self.terms[2] ** 2)
        return threshold, 2 * threshold * self.stderr(2) / float(self.terms[2])


@dataclass(frozen=True, eq=False)
class Source:
    """The ranges hold at two standard errors, and within what physics allows.

    `hidden_noise` says that the levels showed more phase noise than the shape of the samples, which was set aside.
    `scatter` is the factor by which the levels' errors were scaled.
    """

    fit: Fit
    efficiency_range: tuple[float, float]
    phase_noise: PhaseVariance
    phase_noise_range: tuple[float, float]
    threshold: tuple[float, float] | None
    hidden_noise: bool
    scatter: float


def fit_source(levels_db: Array, covariance: Array | None, pumps: Array | None, shape: PhaseVariance | None) -> Source:
    """`levels_db` has a row of squeezing and antisqueezing for each state, and `covariance` is that of its entries.

    Without one, all have the same error, which their scatter shows. `shape` is the phase noise that the samples showed.
    """
    has_law = pumps is not None and len(np.unique(pumps[pumps > 0])) > 1
    errors = ASSUMED_ERROR_DB**2 * np.eye(levels_db.size) if covariance is None else covariance
    problem = _Problem(levels_db, errors, np.ones(len(levels_db)) if pumps is None else pumps, shape)
    fit, sideband = (
        _best_law(problem, errors_known=covariance is not None) if has_law else (problem.solved("free"), None)
    )
    hidden_noise = False
    if shape is not None and len(levels_db) > 1:
        alone = replace(problem, shape=None).solved(fit.law)
        gain = (fit.misfit - alone.misfit) / _inflation(alone, errors_known=True)
        if hidden_noise := bool(gain > _CLEARLY_BETTER and alone.terms[1] > shape.variance):
            problem, fit = replace(problem, shape=None), alone
            sideband = sideband and problem.solved("sideband")

    inflation = _inflation(fit, errors_known=covariance is not None)
    fit = replace(fit, covariance=inflation * fit.covariance)
    still = replace(problem, shape=PhaseVariance(0.0, 1e-7)).solved(fit.law)
    least = max(still.terms[0] - 2 * still.stderr(0) * inflation**0.5, fit.terms[0] - 2 * fit.stderr(0), 0.0)
    efficiency_range = float(min(least, fit.terms[0])), float(min(fit.terms[0] + 2 * fit.stderr(0), 1.0))

    noise = PhaseVariance(float(fit.terms[1]), fit.stderr(1))
    noisiest = 10 ** ((levels_db + 2 * np.sqrt(inflation * np.diag(errors)).reshape(-1, 2) * [1, 0]) / 10)
    most = min(noise.upper, *(largest_phase_variance(*row) ** 0.5 for row in noisiest if row[1] > row[0]), np.pi)
    noise_range = max(noise.variance - 2 * noise.variance_stderr, 0) ** 0.5, max(most, noise.rms)

    threshold = None
    if fit.law in ("cavity", "sideband"):
        power, stderr = fit.threshold
        # A sideband that is too slight to be seen still moves the threshold.
        threshold = power, float(np.hypot(stderr, sideband.threshold[0] - power if sideband else 0))
    return Source(fit, efficiency_range, noise, noise_range, threshold, hidden_noise, inflation**0.5)


def _best_law(problem: "_Problem", *, errors_known: bool) -> tuple[Fit, Fit | None]:
    """The law that fits, and the sideband's fit if there are enough pump powers for it."""
    cavity, single_pass = problem.solved("cavity"), problem.solved("single pass")
    sideband = problem.solved("sideband") if len(np.unique(problem.pumps)) > 2 else None
    best = min((fit for fit in (cavity, single_pass, sideband) if fit), key=lambda fit: fit.misfit)
    margin = _CLEARLY_BETTER * _inflation(best, errors_known=errors_known)
    return next(fit for fit in (cavity, single_pass, best) if fit.misfit <= best.misfit + margin), sideband


def _inflation(fit: Fit, *, errors_known: bool) -> float:
    """The factor on the variances that the fit's own scatter calls for."""
    if not errors_known:
        # The assumed error counts as one more residual, and few residuals widen the errors as Student's t does.
        return (fit.misfit + 1) / max(fit.dof - 1, 1)
    is_clear = fit.dof > 0 and scipy.special.chdtrc(fit.dof, fit.misfit) < 0.05
    return fit.misfit / fit.dof if is_clear else 1.0


@dataclass(frozen=True, eq=False)
class _Problem:
    levels_db: Array
    covariance: Array
    pumps: Array
    shape: PhaseVariance | None

    def solved(self, law: Law) -> Fit:
        whiten = np.linalg.inv(np.linalg.cholesky(self.covariance))
        # Without a measurement, a prior that says nothing keeps loss and phase noise from being singular.
        shape, relative = self.shape or PhaseVariance(0.0, 1.0), self.pumps / (self.pumps.max() or 1)

        def residuals_db(terms: Array) -> Array:
            return (self.levels_db - _levels_db(law, terms, relative)).ravel()

        def residuals(terms: Array) -> Array:
            return np.append(whiten @ residuals_db(terms), (terms[1] - shape.variance) / shape.variance_stderr)

        start, upper = self._start(law)
        found = scipy.optimize.least_squares(residuals, start, bounds=(0, upper), x_scale="jac", max_nfev=200)
        scales = np.maximum(np.linalg.norm(found.jac, axis=0), 1e-12)
        information = found.jac.T @ found.jac / np.outer(scales, scales)
        covariance = np.linalg.inv(information + 1e-13 * np.eye(len(start))) / np.outer(scales, scales)
        dof = max(self.levels_db.size + (self.shape is not None) - len(start), 0)
        return Fit(law, self.pumps, found.x, covariance, 2 * found.cost, dof, residuals_db(found.x))

    def _start(self, law: Law) -> tuple[Array, Array]:
        """The terms to start from, and their upper bounds."""
        variances = 10 ** (self.levels_db / 10)
        noise = min(self.shape.rms if self.shape else 0.0, 0.5)
        low, high = variances[variances[:, 1].argmax()]
        share = float(np.clip(np.nan_to_num(efficiency(low, high, noise)), 0.05, 0.999))
        gains = np.log(1 + np.maximum(variances[:, 1] - 1, 1e-3) / share) / 2
        starts: dict[Law, tuple[list[float], list[float]]] = {
            "free": (gains.tolist(), [10.0] * len(gains)),
            "single pass": ([gains.max()], [10.0]),
            "cavity": ([np.tanh(gains.max() / 2)], [1 - 1e-6]),
            "sideband": ([np.tanh(gains.max() / 2), 0.01], [1 - 1e-6, 100.0]),
        }
        of_law, upper = starts[law]
        bounds = np.array([1.0, 1.0, *upper])
        return np.minimum([share, noise**2 + 1e-9, *of_law], (1 - 1e-9) * bounds), bounds


def _levels_db(law: Law, terms: Array, pumps: Array) -> Array:
    """`pumps` are shares of the highest."""
    share, noise, *of_law = terms
    if law == "free":
        gains = np.exp(2 * np.array(of_law))
    elif law == "single pass":
        gains = np.exp(2 * of_law[0] * np.sqrt(pumps))
    else:
        x, detuning = of_law[0] * np.sqrt(pumps), of_law[1] if law == "sideband" else 0.0
        gains = ((1 + x) ** 2 + detuning) / ((1 - x) ** 2 + detuning)
    mixed = -np.expm1(-2 * noise) / 2 * (gains - 1 / gains)
    return DB_PER_LOG * np.log(1 - share + share * np.column_stack([1 / gains + mixed, gains - mixed]))
