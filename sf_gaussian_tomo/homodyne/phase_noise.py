"""Phase noise from the shape of the noise.

A shot whose phase is off has another variance, so the samples at one angle are a mixture of Gaussians. Its kurtosis is
largest on the flanks of the squeezed dip, where loss has no such effect. A seed's fringe skews it too.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .ellipse import Ellipse
from .scatter import excess_scatter

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
# Beyond half a radian rms, the ellipse is washed out and the nodes no longer hold.
_LARGEST_VARIANCE = 0.25
# Below this many standard errors, the square root of a variance has no Gaussian error.
_SEEN_SCORE = 3.0


@dataclass(frozen=True)
class PhaseVariance:
    """`variance` is in radians squared. It has a Gaussian error, so noise can make it negative."""

    variance: float
    variance_stderr: float

    @property
    def is_seen(self) -> bool:
        """If not, quote `upper` in place of `rms` and `stderr`."""
        return self.variance > _SEEN_SCORE * self.variance_stderr

    @property
    def rms(self) -> float:
        return max(self.variance, 0.0) ** 0.5

    @property
    def stderr(self) -> float:
        """Of `rms`."""
        return self.variance_stderr / (2 * max(self.rms, self.variance_stderr**0.5 / 2))

    @property
    def upper(self) -> float:
        """The most that the data allow, in radians rms, at two standard errors."""
        return (self.rms**2 + 2 * self.variance_stderr) ** 0.5


@dataclass(frozen=True, eq=False)
class Mixture:
    """The shape that phase noise gives to the groups of a fitted `ellipse`.

    `counts` are of independent samples. A seed has a complex amplitude in each group, whose real part is the mean, and
    `seed_noise` is the variance of the phase noise that it turns into noise of the samples.
    """

    ellipse: Ellipse
    counts: Array
    seed: Array | None = None
    seed_noise: float = 0.0

    def from_kurtosis(self, kurtosis: Array) -> PhaseVariance:
        return _solve(self.unbiased(kurtosis), self.kurtosis, self.kurtosis_variance)

    def from_skew(self, skew: Array) -> PhaseVariance:
        """The `seed_noise`. It lacks what is slow enough to have been taken off with the fringe."""
        return _solve(skew, self.skew, self.skew_variance)

    def unbiased(self, kurtosis: Array) -> Array:
        """A fit that follows the noise of the variances leaves too little kurtosis."""
        return kurtosis + 6 * self.ellipse.leverages / self.counts

    def skew(self, noise: float) -> Array:
        means, variances = self._shots(noise, noise)
        return (means**3 + 3 * means * variances) @ _WEIGHTS

    def skew_variance(self, noise: float) -> Array:
        return (6 + 27 * np.maximum(self.relative_variance(noise), 0)) / self.counts

    def kurtosis(self, noise: float) -> Array:
        of_state = 3 * self.relative_variance(noise)
        if self.seed is None:
            return of_state
        means, variances = self._shots(self.seed_noise, self.seed_noise)
        return of_state + (means**4 + 6 * means**2 * variances) @ _WEIGHTS + 3 * (variances @ _WEIGHTS) ** 2 - 3

    def kurtosis_variance(self, noise: float) -> Array:
        variances = self._shots(noise, self.seed_noise)[1]
        v = 1 + variances - (variances @ _WEIGHTS)[:, None]
        squared = (((105 * v - 180) * v + 126) * v * v - 36 * v + 9) @ _WEIGHTS
        return np.maximum(squared - (3 * (v * v @ _WEIGHTS) - 3) ** 2, 24) / self.counts

    def relative_variance(self, noise: float) -> Array:
        """Of the variance from shot to shot, through the phase noise and the scan's own advance within a group."""
        variances, (low, high) = self._shots(noise, self.seed_noise)[1], self.ellipse.levels
        slopes = (high - low) * np.sin(2 * self.ellipse.angles) / self.ellipse.variances
        return variances**2 @ _WEIGHTS - (variances @ _WEIGHTS) ** 2 + slopes**2 * self.ellipse.smear

    def state_levels(self, seed_noise: float) -> Array:
        """The ellipse's levels without the noise that the seed adds."""
        mean, swing = self._state(seed_noise)
        return np.average(mean, weights=self.counts) + np.array([-1, 1]) * np.average(abs(swing), weights=self.counts)

    def _state(self, seed_noise: float) -> tuple[Array, Array]:
        """Turned by d, a group of the state has the variance mean + Re(swing exp(2 i d))."""
        low, high = self.ellipse.levels
        seed = np.zeros(len(self.counts)) if self.seed is None else self.seed
        mean = (low + high - np.abs(seed) ** 2 * np.expm1(seed_noise)) / 2
        return mean, (low - high) / 2 * np.exp(2j * self.ellipse.angles) - seed**2 * np.expm1(-seed_noise) / 2

    def _shots(self, noise: float, seed_noise: float) -> tuple[Array, Array]:
        """The mean and the variance at each node of the phase error, on the scale of the group's fitted variance."""
        turns = np.exp(1j * noise**0.5 * _NODES)
        (mean, swing), scale = self._state(seed_noise), self.ellipse.variances[:, None]
        swing = swing * np.exp(2 * (noise - self.ellipse.smear))
        variances = (mean[:, None] + np.outer(swing, turns**2).real) / scale
        if self.seed is None:
            return np.zeros(variances.shape), variances
        return np.outer(self.seed, np.exp(noise / 2) * turns - 1).real / np.sqrt(scale), variances


def _solve(seen: Array, expected: Callable[[float], Array], variances: Callable[[float], Array]) -> PhaseVariance:
    """Weighted least squares for the variance of the phase, continued along a straight line below zero."""
    point, step = 0.0, 1e-6
    for _ in range(20):
        model, scatter = expected(point), variances(point)
        slopes = (expected(point + step) - model) / step
        information = max(float(slopes**2 @ (1 / scatter)), 1e-12)
        influence = slopes / scatter / information
        estimate, previous = point + float(influence @ (seen - model)), point
        point = float(np.clip(estimate, 0, _LARGEST_VARIANCE))
        if abs(point - previous) < 0.02 / information**0.5:
            break
    return PhaseVariance(estimate, (excess_scatter(influence, seen - model, scatter) / information) ** 0.5)
