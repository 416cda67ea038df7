"""The one account of an estimate's errors. Every derived figure gets its error bar from here."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy.special

from ...arrays import Array, quick_product
from ...gaussian.ports import Ports
from ...gaussian.symplectic import matrix_power, spectral_norm, spectral_norms
from ..data.doubts import Doubts
from ..fit.noise import NoiseErrors
from ..fit.slope import Intercept, Slope
from ..regions.tails import gaussian_tail, wishart_margin

_DRAWN_NUMBERS, _FEWEST_DRAWS, _MOST_DRAWS = 200_000, 12, 400
# A figure is pushed through every job's error if that takes fewer operations than this, and else through some draws.
_AFFORDABLE, _DRAWS_FOR_JOBS = 2e9, 48
# Past this relative error, the estimated noise cannot stand in for the true one.
_ROUGHEST_NOISE = 0.4


class Moves(NamedTuple):
    """Stacks of errors of the unconstrained X, Y and d. Those of Y are zero if it was not measured."""

    X: Array
    Y: Array
    d: Array


@dataclass(frozen=True, eq=False)
class Errors:
    """Shot noise or the jobs' scatter, the bench's calibration, and the error of the measured noise.

    Attributes:
        slope: X, with its errors.
        intercept: d, with its errors.
        noise: The errors of Y from the residuals, if Y was measured.
        Y: That estimate, before it is made physical.
    """

    slope: Slope
    intercept: Intercept
    noise: NoiseErrors | None = None
    Y: Array | None = None

    @property
    def scatters(self) -> bool:
        """Whether the error of X is a sum over jobs, to which closed forms for shot noise do not apply."""
        return self.slope.job_errors is not None

    @property
    def rests_on_calibration(self) -> bool:
        return bool(len(self.slope.gain_errors) or len(self.slope.gain_errors.doubts))

    @cached_property
    def Y_stderr(self) -> Array:
        assert self.noise is not None and self.Y is not None
        doubted = sum(np.sum(moves.Y**2, axis=0) for moves in self._doubt_moves())
        return np.sqrt(self.noise.stderr(self.Y, self.slope) ** 2 + doubted)

    def draw(self, count: int, rng: np.random.Generator) -> Moves:
        """`count` errors with all their correlations."""
        return Moves(*(sum(parts) for parts in zip(*self.draw_by_source(count, rng).values(), strict=True)))  # type: ignore[arg-type]

    def draw_by_source(self, count: int, rng: np.random.Generator) -> dict[str, Moves]:
        """The same, apart: what falls with more "lit" shots or jobs, what with more "dark" ones, and the "bench"."""
        intercept, gains = self.intercept, self.slope.gain_errors
        lit = self._of_slope(self.slope.draw_shot_errors(count, rng))
        normals = rng.standard_normal(lit.d.shape)
        noise = np.zeros(lit.Y.shape) if self.noise is None else self.noise.draw(count, rng)
        dark = Moves(np.zeros(lit.X.shape), noise, normals @ matrix_power(intercept.shots.covariance, 0.5))
        bench = self._of_bench(rng.standard_normal((count, len(gains))))
        if intercept.offsets.any():
            bench = bench._replace(d=bench.d + rng.standard_normal(lit.d.shape) @ matrix_power(intercept.offsets, 0.5))
        if len(doubts := gains.doubts):
            xi = rng.standard_normal((count, len(doubts)))
            if doubts.falls.any():
                lit = Moves(*map(np.add, lit, self._of_doubts(doubts, xi * doubts.falls)))
            if not doubts.falls.all():
                bench = Moves(*map(np.add, bench, self._of_doubts(doubts, xi * ~doubts.falls)))
        return {"lit": lit, "dark": dark, "bench": bench}

    @cached_property
    def draws(self) -> Moves:
        """A fixed set, so that figures repeat. Many modes get few, which suffices for figures that pool them."""
        count = int(np.clip(_DRAWN_NUMBERS // self.slope.X.size, _FEWEST_DRAWS, _MOST_DRAWS))
        return self.draw(count, np.random.default_rng(0))

    def variance(self, figure: Callable[[Moves], Array], from_shots: Array | None = None) -> Array:
        """Of a `figure` that is linear in the errors. A complex one gets the sum for its two parts.

        `from_shots` is a closed form for all but the bench's calibration. Without one, the figure must be of X alone.
        """
        bench = (self._of_bench(xi) for xi in self._in_batches(np.eye(len(self.slope.gain_errors))))
        shots = self._slope_moves() if from_shots is None else ()
        squares = (np.sum(np.abs(figure(moves)) ** 2, axis=0) for moves in chain(bench, shots, self._doubt_moves()))
        return np.asarray(sum(squares, 0.0 if from_shots is None else from_shots))

    def behind(self, ports: Ports) -> "Errors":
        """Those of X and d, once the device is put behind `ports`."""
        slope, after, intercept = self.slope.behind(ports), ports.after, self.intercept
        shots = replace(intercept.shots, covariance=after @ intercept.shots.covariance @ after.T)
        return Errors(
            slope, Intercept(after @ intercept.d, shots, after @ intercept.offsets @ after.T, slope.gain_errors)
        )

    def radii(self, failure: float) -> tuple[Array, bool]:
        """What the operator norms of the errors of X and Y, and the length of d's, each exceed about this rarely; and
        whether the noise is known well enough for that to be more than a guess."""
        dof = self.slope.rows.dof if self.noise is None else float(self.noise.dofs.sum())
        roughness = wishart_margin(len(self.slope.X), failure / 2) / math.sqrt(dof)
        inflation = 1 / (1 - min(roughness, _ROUGHEST_NOISE))
        few = math.sqrt(self.slope.rows.dof / scipy.special.chdtri(self.slope.rows.dof, 1 - failure / 2))
        X, Y, d = self.draws
        sizes = np.array([spectral_norms(X), spectral_norms(Y), np.linalg.norm(d, axis=1)])
        # A norm scatters by less than the largest error of one direction, which is what its tail goes by.
        radii = sizes.mean(axis=1) + gaussian_tail(failure) * math.sqrt(2) * sizes.std(axis=1)
        if self.noise is None:
            radii[1] = spectral_norm(self.slope.rows.covariance) * (1 - inflation**-2)
        factors = np.array([max(inflation, few), inflation**2, max(inflation, few)])
        return radii * factors, self.noise is not None and roughness < _ROUGHEST_NOISE

    def _of_slope(self, X: Array) -> Moves:
        """An error of X also changes the noise that X explains."""
        if self.noise is None:
            return Moves(X, np.zeros(X.shape), np.zeros(X.shape[:2]))
        through = quick_product(X, self.noise.lever)
        return Moves(X, -through - np.swapaxes(through, 1, 2), np.zeros(X.shape[:2]))

    def _of_bench(self, draws: Array) -> Moves:
        errors, X, m = self.slope.gain_errors, self.slope.X, len(self.slope.X) // 2
        moves = Moves(np.zeros((len(draws), *X.shape)), np.zeros((len(draws), *X.shape)), np.zeros((len(draws), 2 * m)))
        for row, xi in enumerate(draws if len(errors) else ()):
            gains, common = errors.of_outputs().matrix(xi, m), xi[-1] * errors.common
            moves.X[row], moves.d[row] = gains @ X + common * X, gains @ self.intercept.d
            moves.Y[row] = 0 if self.Y is None else errors.noise_change(xi, self.Y)
        return moves

    def _of_doubts(self, doubts: Doubts, xi: Array) -> Moves:
        """They leave vacuum as it is. What they do to d is in the intercept's `offsets`."""
        X = self.slope.X
        before, after = doubts.matrices(xi, len(X) // 2)
        early, half = quick_product(X, before), 0 * after
        if self.Y is not None:
            half = quick_product(after, self.Y - np.eye(len(X))) - quick_product(early, X.T)
        return Moves(quick_product(after, X) + early, half + np.swapaxes(half, 1, 2), np.zeros(after.shape[:2]))

    def _doubt_moves(self) -> Iterator[Moves]:
        """Errors whose squares add up to the variance from the doubts."""
        doubts, count = self.slope.gain_errors.doubts, self.slope.draw_count
        weights = np.eye(len(doubts)) if len(doubts) <= count else None
        if weights is None:
            weights = np.random.default_rng(0).choice([-1, 1], (count, len(doubts))) / math.sqrt(count)
        return (self._of_doubts(doubts, xi) for xi in self._in_batches(weights))

    def _slope_moves(self) -> Iterator[Moves]:
        """Errors whose squares add up to the variance from the shots."""
        jobs, p = self.slope.job_errors, len(self.slope.X)
        if jobs is not None and len(jobs.inputs) * p**3 < _AFFORDABLE:
            for rows in self._in_batches(np.arange(len(jobs.inputs))):
                yield self._of_slope(jobs.outputs[rows, :, None] * jobs.inputs[rows, None, :])
            return
        count, rng = max(_DRAWS_FOR_JOBS, min(_DRAWN_NUMBERS // p**2, _MOST_DRAWS)), np.random.default_rng(0)
        for rows in self._in_batches(np.arange(count)):
            yield self._of_slope(self.slope.draw_shot_errors(len(rows), rng) / math.sqrt(count))

    def _in_batches(self, rows: Array) -> Iterator[Array]:
        size = max(1, _DRAWN_NUMBERS // self.slope.X.size)
        return (rows[start : start + size] for start in range(0, len(rows), size))
