"""The damped least-squares descent that fits a design to a run, and that sets a mesh to a target."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from .arrays import Array

_MOST_DESCENTS = 150
# A step that gains this share of what the linear model promised is tried again with less damping.
_AS_PROMISED = 0.9
# A curvature of this share of the largest has lost half its digits.
_WEAK = 1e-8


class Jacobian:
    """Its `matrix` has a row for each residual and a column for each value."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    @cached_property
    def curvature(self) -> Array:
        return self.matrix.T @ self.matrix

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The singular values from the least up, and a row for each with its combination of the values.

        The curvature rounds away the weak ones, so those are found again among themselves. That is quicker than an SVD.
        """
        squares, directions = np.linalg.eigh(self.curvature)
        is_weak = squares < _WEAK * squares.max(initial=0.0)
        weak = self.matrix @ directions[:, is_weak]
        squares[is_weak], mixing = np.linalg.eigh(weak.T @ weak)
        directions[:, is_weak] = directions[:, is_weak] @ mixing
        return np.sqrt(np.abs(squares)), directions.T

    def solver(self, hold: Array) -> Callable[[Array], Array]:
        """Divides by the curvature, with `hold` added to its diagonal.

        The ridge is above the rounding errors, which could make the curvature of an unseen combination negative.
        """
        held = self.curvature.copy()
        held[np.diag_indices(len(held))] += hold + 1e-12 * np.diagonal(held)
        factor = scipy.linalg.cho_factor(held.T, overwrite_a=True, check_finite=False)
        return partial(scipy.linalg.cho_solve, factor, check_finite=False)


class Residuals(Protocol):
    """What `descend` makes small."""

    def at(self, values: Array) -> Array: ...
    def jacobian(self, values: Array) -> Jacobian: ...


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
    return values, float(error @ error + hold @ (values - centre) ** 2)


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
        self._pull = self._jacobian.matrix.T @ error + hold * (values - centre)
        self.promised = float(self._pull @ self._jacobian.solver(hold)(self._pull))

    @property
    def largest_curvature(self) -> float:
        vector = np.random.default_rng(0).normal(size=len(self._pull))
        for _ in range(20):
            vector /= np.linalg.norm(vector)
            vector = self._jacobian.curvature @ vector + self._hold * vector
        return float(np.linalg.norm(vector))

    def damped(self, damping: float) -> _Step:
        solve, at, jacobian = self._jacobian.solver(self._hold + damping), self._residuals.at, self._jacobian.matrix
        step = -solve(self._pull)
        with np.errstate(all="ignore"):
            bend = at(self._values + step) - self._error - jacobian @ step
            values = self._values + step - solve(jacobian.T @ bend)
            error = at(values)
            gain = self._cost(self._values, self._error) - self._cost(values, error)
        return _Step(values, error, gain, float(damping * step @ step - self._pull @ step))

    def _cost(self, values: Array, error: Array) -> float:
        return float(error @ error + self._hold @ (values - self._centre) ** 2)
