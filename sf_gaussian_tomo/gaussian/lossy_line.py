"""What the passive and the channel bound share: the straight line between two devices, and loss added in front."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from .symplectic import Array, spectral_norm

# The share of Y's scale that rounding may have added to it.
ROUNDING = 2e-15
_LEAST_LOSS, _MOST_LOSS = 1e-14, 0.5


def search_steps(size: int) -> int:
    """How many trials of the input loss to afford, when each decomposes matrices of this many rows."""
    return 12 if size <= 128 else 6


def input_loss_cost(loss: float, nbar: float) -> float:
    """The most that losing this share of the light at every input moves a device, at `nbar` photons."""
    return math.sqrt(-math.expm1(nbar * math.log1p(-loss)))


def best_input_loss(bound: Callable[[float], float], steps: int = 12) -> float:
    """A loss, possibly zero, at which `bound` is near its least. Every loss gives a valid bound."""

    def cost(exponent: float) -> float:
        # Too little loss gives infinity. The search needs a number, which leads it to more.
        return min(bound(math.exp(exponent)), 1e3 - exponent)

    limits = math.log(_LEAST_LOSS), math.log(_MOST_LOSS)
    best = scipy.optimize.minimize_scalar(cost, bounds=limits, options={"maxiter": steps + 2, "xatol": 0.02})
    return 0.0 if bound(0.0) <= best.fun else math.exp(best.x)


def root_stretch(shrink: float) -> float:
    """The integral of (1 - shrink t)^(-1/2) over t from 0 to 1. A noise is never negative, so shrink stops at 1."""
    return 2 / (1 + math.sqrt(1 - min(shrink, 1.0)))


def full_stretch(shrink: float) -> float:
    """The integral of 1 / (1 - shrink t) over t from 0 to 1."""
    return math.inf if shrink >= 1 else -math.log1p(-shrink) / shrink if shrink > 0 else 1.0


class Line:
    """The noises (1 - t) Y0 + t Y1, in a basis in which all of them are diagonal.

    With `rough`, operator norms take one decomposition and not one a node: a looser bound, for choosing a loss.

    Attributes:
        whiten: the matrix T with T (Y0 + Y1) T^+ / 2 = I that makes both ends diagonal.
        times: nodes from 0 to 1, crowded towards an end at which the noise nearly vanishes.
        weights: a row for each node, with the reciprocals of the diagonal there.

    Raises:
        LinAlgError: if an end is not positive definite.
    """

    def __init__(self, Y0: Array, Y1: Array, *, rough: bool = False) -> None:
        slopes, basis = scipy.linalg.eigh((Y1 - Y0) / 2, (Y0 + Y1) / 2)
        gap = 1 - np.abs(slopes).max()
        if not gap > 1e-15:
            raise np.linalg.LinAlgError("the noise vanishes at an end of the line")
        self.whiten = basis.conj().T
        self._rough = rough
        count = 4 + math.ceil(-5 * math.log(gap))
        grown = np.expm1(np.linspace(0, 1, count + 1) * max(-math.log(gap), 1e-9))
        half = grown / grown[-1] / 2
        self.times = np.concatenate([half, 1 - half[-2::-1]])
        lengths = np.concatenate([half, half[-2::-1]])[:, None]
        signs = np.repeat([-1.0, 1.0], [count + 1, count])[:, None]
        self.weights = 1 / ((1 + signs * slopes) - 2 * lengths * signs * slopes)

    def norms(self, whitened: Array) -> Array:
        """Upper bounds on |Y_t^(-1/2) M| at the nodes, given T M. It is convex in t, so chords fill in between."""
        if self._rough:
            return spectral_norm(whitened) * np.sqrt(self.weights.max(axis=1))
        most = int(np.clip(3e8 / len(whitened) ** 3, 13, 200))
        chosen = np.unique(np.linspace(0, len(self.times) - 1, most).round().astype(int))
        values = [spectral_norm(np.sqrt(self.weights[k])[:, None] * whitened) for k in chosen]
        # Log-convex, which matters where the nodes are few.
        return np.exp(np.interp(self.times, self.times[chosen], np.log(np.maximum(values, 1e-300))))

    def integral(self, values: Array) -> float:
        """The trapezoid rule, which is never below the integral of a convex function."""
        return float(np.diff(self.times) @ (values[1:] + values[:-1]) / 2)
