"""How far a design at given values is from a run, in standard errors."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...estimation.estimate.analysis import Analysis
from ...estimation.estimate.errors import Moves
from ...estimation.estimate.yardstick import Yardstick
from ...gaussian.symplectic import Array, matrix_power
from ...least_squares import Jacobian, descend
from .gate_model import GateModel

# Derivatives are whitened a few at a time, in pieces that the processor's cache holds.
_CACHED_NUMBERS = 100_000
# Bringing an angle back into its range may change it by this much.
_ROUNDING = 1e-14


class GateResiduals:
    """The design minus the run in standard errors. Y counts only where a parameter may show nowhere else.

    Attributes:
        lacking: For a design that is known to be incomplete, what it lacks in each entry of X and of d. That counts
            as a further error, which is the same however well the run knows an entry.
        tick: Is called at each Jacobian, to show progress.
    """

    def __init__(
        self, model: GateModel, run: Analysis, tick: Callable[[], object], lacking: tuple[float, float] = (0.0, 0.0)
    ) -> None:
        self.model, self.run, self.lacking, self.measured = model, run, lacking, run.measured
        self.yardstick, self.tick = Yardstick(run.errors, lacking=lacking), tick
        self._kept: tuple[Array, Jacobian] | None = None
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
        return GateResiduals(self.model, self.run, self.tick) if any(self.lacking) else self

    def least(self, start: Array, centre: Array, widths: Array) -> tuple[Array, float]:
        """As `descend`, with each value within its range."""
        values, cost = descend(self, start, centre, widths)
        return np.maximum(values, self.model.lowest), cost

    def at(self, values: Array) -> Array:
        channel, measured = self.model.channel(np.maximum(values, self.model.lowest)), self.measured
        return self.scores(channel.X - measured.X, channel.Y - measured.Y, channel.d - measured.d)

    def jacobian(self, values: Array) -> Jacobian:
        """The last one is kept, since the fit, the correction and the error bars all ask at the same values."""
        values = np.maximum(values, self.model.lowest)
        if self._kept is None or not np.allclose(self._kept[0], values, rtol=0, atol=_ROUNDING):
            self._kept = None
            self._kept = values, Jacobian(self._jacobian(values))
            self._kept[1].matrix.flags.writeable = False
            self.tick()
        return self._kept[1]

    def _jacobian(self, values: Array) -> Array:
        if not self.model.is_passive:
            return self.scores(*self.model.derivatives(values)).T
        size = len(self.measured.d)
        rows = np.zeros((len(values), size**2 + size))
        for places, left, right in self.model.passive_derivatives(values, max(1, _CACHED_NUMBERS // size**2)):
            rows[places, : size**2] = self.yardstick.whiten_products(left, right)
        return rows.T

    def scores(self, X: Array, Y: Array, d: Array) -> Array:
        """Differences of X, d and Y in standard errors, in that order; a stack of them gives a row each."""
        noise = self._noise_entries(Y) / self._noise_stderr
        return np.concatenate([self.yardstick.whiten(X, d), noise], axis=-1)

    def _noise_entries(self, Y: Array) -> Array:
        rows, columns = self._entries
        return (self._noise_basis @ Y @ self._noise_basis if len(rows) else Y)[..., rows, columns]
