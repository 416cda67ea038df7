"""How far a design at given values is from a run, in standard errors, and the descent that makes that least."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from ...estimation.estimate.analysis import Analysis
from ...estimation.estimate.errors import Moves
from ...estimation.estimate.yardstick import Yardstick
from ...gaussian.symplectic import Array, matrix_power
from .gate_model import GateModel

_MOST_DESCENTS = 150
# Derivatives are whitened a few at a time, in pieces that the processor's cache holds.
_CACHED_NUMBERS = 50_000
# A step that gains this share of what the linear model promised is tried again with less damping.
_AS_PROMISED = 0.9


class Residuals(Protocol):
    """What `descend` makes small. `lowest` is the least that each value may be."""

    lowest: Array

    def at(self, values: Array) -> Array: ...
    def jacobian(self, values: Array) -> Array: ...


class GateResiduals:
    """The design minus the run in standard errors. Y counts only where a parameter may show nowhere else.

    Attributes:
        lacking: For a design that is known to be incomplete, what it lacks in each entry of X and of d. That counts
            as a further error, which is the same however well the run knows an entry.
    """

    def __init__(self, model: GateModel, run: Analysis, lacking: tuple[float, float] = (0.0, 0.0)) -> None:
        self.model, self.run, self.lacking, self.measured = model, run, lacking, run.measured
        self.yardstick, self.lowest = Yardstick(run.errors, lacking=lacking), model.lowest
        self._kept: tuple[Array, Array] | None = None
        noisy = run.channel is not None and not model.is_passive and (model.is_loss.any() or model.free.loss)
        self._entries = np.triu_indices(2 * run.modes if noisy else 0)
        # In the basis that whitens the shots, the errors of Y's entries are nearly independent.
        self._noise_basis = matrix_power(run.slope.rows.covariance, -0.5)
        self._noise_stderr = np.sqrt(np.mean(self._noise_entries(self.errors.Y) ** 2, axis=0)) if noisy else 1.0

    @cached_property
    def errors(self) -> Moves:
        """Simulated errors of the run's estimates: enough for the error of each parameter."""
        count = int(np.clip(2_000_000 // self.run.slope.X.size, 300, 2000))
        return self.run.errors.draw(count, np.random.default_rng(0))

    @cached_property
    def exact(self) -> "GateResiduals":
        """In the run's own errors."""
        return GateResiduals(self.model, self.run) if any(self.lacking) else self

    def at(self, values: Array) -> Array:
        channel, measured = self.model.channel(np.maximum(values, self.lowest)), self.measured
        return self.scores(channel.X - measured.X, channel.Y - measured.Y, channel.d - measured.d)

    def jacobian(self, values: Array) -> Array:
        """The last one is kept, since the fit, the correction and the error bars all ask at the same values."""
        values = np.maximum(values, self.lowest)
        if self._kept is None or not np.array_equal(self._kept[0], values):
            self._kept = None
            self._kept = values, self._jacobian(values)
            self._kept[1].flags.writeable = False
        return self._kept[1]

    def _jacobian(self, values: Array) -> Array:
        if not self.model.is_passive:
            return self.scores(*self.model.derivatives(values)).T
        size, derivatives = len(self.measured.d), self.model.passive_derivatives(values)
        rows = np.empty((len(values), size**2 + size))
        while some := list(islice(derivatives, max(1, _CACHED_NUMBERS // size**2))):
            places, dX = zip(*some, strict=True)
            rows[places,] = self.yardstick.whiten(np.array(dX), np.zeros((len(dX), size)))
        return rows.T

    def scores(self, X: Array, Y: Array, d: Array) -> Array:
        """Differences of X, d and Y in standard errors, in that order; a stack of them gives a row each."""
        noise = self._noise_entries(Y) / self._noise_stderr
        return np.concatenate([self.yardstick.whiten(X, d), noise], axis=-1)

    def _noise_entries(self, Y: Array) -> Array:
        rows, columns = self._entries
        return (self._noise_basis @ Y @ self._noise_basis if len(rows) else Y)[..., rows, columns]


def descend(residuals: Residuals, start: Array, centre: Array, widths: Array) -> tuple[Array, float]:
    """The values that minimise the squared residuals plus a pull of `widths` towards `centre`, and that minimum.

    This is Levenberg-Marquardt with one damping for all parameters, and a second step that follows the valley's bend.
    SciPy's solvers rescale each parameter or step to a trust region's edge, and so wander along unseen combinations.
    """
    hold, values, error, damping = widths**-2.0, start, residuals.at(start), None
    for _ in range(_MOST_DESCENTS):
        steps = _Steps(residuals, values, error, centre, hold)
        # Where the design misses the data, the residuals and not the noise set the precision worth reaching.
        unit = max(1.0, float(np.mean(error**2)))
        if steps.promised < 1e-2 * unit:
            break
        damping = 1e-2 * steps.largest_curvature if damping is None else damping / 8
        step, attempts = steps.damped(damping), 1
        while not step.gain > 0 and attempts < 30:
            damping, attempts = 4 * damping, attempts + 1
            step = steps.damped(damping)
        if not step.gain > 0:
            break
        # Another damping costs far less than another Jacobian.
        while attempts == 1 and step.gain > _AS_PROMISED * step.promised and step.promised < 0.999 * steps.promised:
            if not (bolder := steps.damped(damping / 8)).gain > step.gain:
                break
            step, damping = bolder, damping / 8
        values, error = step.values, step.error
        del steps
        if attempts > 1 and step.gain < 0.03 * unit:
            break
    return np.maximum(values, residuals.lowest), float(error @ error + hold @ (values - centre) ** 2)


class _Step(NamedTuple):
    values: Array
    error: Array
    gain: float
    promised: float


class _Steps:
    """Those from one point. `promised` is what the undamped one would gain if the residuals were linear."""

    def __init__(self, residuals: Residuals, values: Array, error: Array, centre: Array, hold: Array) -> None:
        self._residuals, self._values, self._error, self._centre, self._hold = residuals, values, error, centre, hold
        self._jacobian = residuals.jacobian(values)
        self._curvature = self._jacobian.T @ self._jacobian
        self._curvature[np.diag_indices(len(values))] += hold
        self._pull = self._jacobian.T @ error + hold * (values - centre)
        self.promised = float(self._pull @ self._solver(0.0)(self._pull))

    @property
    def largest_curvature(self) -> float:
        vector = np.random.default_rng(0).normal(size=len(self._pull))
        for _ in range(20):
            vector = self._curvature @ (vector / np.linalg.norm(vector))
        return float(np.linalg.norm(vector))

    def damped(self, damping: float) -> _Step:
        solve, at, jacobian = self._solver(damping), self._residuals.at, self._jacobian
        step = -solve(self._pull)
        with np.errstate(all="ignore"):
            bend = at(self._values + step) - self._error - jacobian @ step
            values = self._values + step - solve(jacobian.T @ bend)
            error = at(values)
            gain = self._cost(self._values, self._error) - self._cost(values, error)
        return _Step(values, error, gain, float(damping * step @ step - self._pull @ step))

    def _cost(self, values: Array, error: Array) -> float:
        return float(error @ error + self._hold @ (values - self._centre) ** 2)

    def _solver(self, damping: float) -> Callable[[Array], Array]:
        """The ridge is above the rounding errors, which could make the curvature of an unseen combination negative."""
        damped = self._curvature.copy()
        damped[np.diag_indices(len(damped))] += damping + 1e-12 * np.diagonal(self._curvature)
        factor = scipy.linalg.cho_factor(damped.T, overwrite_a=True, check_finite=False)
        return partial(scipy.linalg.cho_solve, factor, check_finite=False)
