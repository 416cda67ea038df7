"""How far a design at given values is from a run, in standard errors, and the descent that makes that least."""

from functools import cached_property
from typing import Protocol

import numpy as np

from ...estimation.estimate.analysis import Analysis
from ...estimation.estimate.errors import Moves
from ...estimation.estimate.yardstick import Yardstick
from ...gaussian.symplectic import Array, matrix_power
from .gate_model import GateModel

_MOST_DESCENTS = 150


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
        return self.scores(*self.model.derivatives(np.maximum(values, self.lowest))).T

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
    hold = widths**-2.0

    def cost(values: Array, error: Array) -> float:
        return float(error @ error + hold @ (values - centre) ** 2)

    values, error, damping = start, residuals.at(start), None
    for _ in range(_MOST_DESCENTS):
        jacobian = residuals.jacobian(values)
        curvatures, basis = np.linalg.eigh(jacobian.T @ jacobian + np.diag(hold))
        curvatures = np.maximum(curvatures, 1e-14 * curvatures[-1])
        pull = basis.T @ (jacobian.T @ error + hold * (values - centre))
        # Where the design misses the data, the residuals and not the noise set the precision worth reaching.
        unit = max(1.0, float(np.mean(error**2)))
        if np.sum(pull**2 / curvatures) < 1e-2 * unit:
            break
        damping = 1e-2 * curvatures[-1] if damping is None else damping / 8
        for attempt in range(30):
            step = -basis @ (pull / (curvatures + damping))
            with np.errstate(all="ignore"):
                bend = residuals.at(values + step) - error - jacobian @ step
                trial = values + step - basis @ (basis.T @ (jacobian.T @ bend) / (curvatures + damping))
                trial_error = residuals.at(trial)
                gain = cost(values, error) - cost(trial, trial_error)
            if gain > 0:
                values, error, struggled = trial, trial_error, attempt > 0
                break
            damping *= 4
        else:
            break
        if struggled and gain < 0.03 * unit:
            break
    return np.maximum(values, residuals.lowest), cost(values, error)
