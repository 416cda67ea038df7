"""Sums over shots that merge with `+`, so that no analysis needs all samples in memory."""

from dataclasses import dataclass

import numpy as np

from ...gaussian.symplectic import Array

# Residuals about the mean of fewer shots than this are too dependent on each other to show their shape.
_LEAST_SHOTS_FOR_SHAPE = 8
# Sums over this many successive shots show a correlation that outlasts its first step.
STRETCH = 64


@dataclass(frozen=True, eq=False)
class Moments:
    """The `count`, `mean` and `scatter` (the sum of outer products about the mean) of some shots, in their units.

    >>> shots = np.array([[0.0], [2.0], [4.0]])
    >>> merged = Moments.of(shots[:1]) + Moments.of(shots[1:])
    >>> merged.count, merged.mean.tolist(), merged.scatter.tolist()
    (3, [2.0], [[8.0]])
    """

    count: int
    mean: Array
    scatter: Array

    @classmethod
    def of(cls, samples: Array) -> "Moments":
        """Returns the moments of `samples`, which has a row per shot."""
        return summarise(samples, with_shape=False)[0]

    def __add__(self, other: "Moments") -> "Moments":
        count, step = self.count + other.count, other.mean - self.mean
        between = np.outer(step, step * (self.count * other.count / count))
        return Moments(count, self.mean + step * (other.count / count), self.scatter + other.scatter + between)

    @property
    def variance(self) -> Array:
        """Of each column."""
        return np.diagonal(self.scatter) / (self.count - 1)


@dataclass(frozen=True, eq=False)
class Shape:
    """Per column: sums of residuals to the powers 2, 3 and 4 and of neighbours' products, and the largest square.

    `centrings` counts the means that were subtracted; each pulls the neighbours' sum down by one variance.
    `stretch_squares` is the scatter of the means of stretches, times their length. It has `stretch_dof` degrees of
    freedom.
    """

    count: int
    centrings: int
    sums: Array
    peak: Array
    stretch_squares: Array
    stretch_dof: int = 0

    @classmethod
    def empty(cls, width: int) -> "Shape":
        return cls(0, 0, np.zeros((4, width)), np.zeros(width), np.zeros(width))

    @classmethod
    def of(cls, residuals: Array, *, centred: bool = False) -> "Shape":
        count = len(residuals)
        squares = residuals * residuals
        pairs = (residuals, residuals), (squares, residuals), (squares, squares), (residuals[1:], residuals[:-1])
        sums = np.array([np.einsum("ij,ij->j", first, second) for first, second in pairs])
        scale = count / (count - 1) if centred else 1.0
        sums, stretches = sums * scale ** np.array([[1], [1.5], [2], [1]]), count // STRETCH
        totals = np.ones(STRETCH) @ residuals[: stretches * STRETCH].reshape(stretches, STRETCH, residuals.shape[1])
        between = np.sum((totals - totals.sum(axis=0) / max(stretches, 1)) ** 2, axis=0) / STRETCH
        return cls(count, int(centred), sums, scale * squares.max(axis=0), between, max(stretches - 1, 0))

    def __add__(self, other: "Shape") -> "Shape":
        peak = np.maximum(self.peak, other.peak)
        stretches = self.stretch_squares + other.stretch_squares, self.stretch_dof + other.stretch_dof
        return Shape(
            self.count + other.count, self.centrings + other.centrings, self.sums + other.sums, peak, *stretches
        )


def summarise(samples: Array, *, with_shape: bool = True) -> tuple[Moments, Shape]:
    """Moments and shape of shots of one setting, a row each."""
    # Unlike `@`, `dot` lets other threads run during a product with a vector.
    mean = np.dot(np.ones(len(samples)), samples) / len(samples)
    residuals = samples - mean
    moments = Moments(len(samples), mean, residuals.T @ residuals)
    if with_shape and len(samples) >= _LEAST_SHOTS_FOR_SHAPE:
        return moments, Shape.of(residuals, centred=True)
    return moments, Shape.empty(samples.shape[1])
