"""Sums of the first four powers of a record's samples, in groups whose number is bounded however long it is."""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb

import numpy as np

from ..arrays import Array

_MOST_STRETCHES, _SHORTEST_STRETCH = 2**16, 4
_ANGLE_BINS = 2048


@dataclass(frozen=True, eq=False)
class Groups:
    """`sums[k]` holds each group's sum of the k-th power of its samples, less their `centres`."""

    sums: Array
    centres: Array

    @property
    def counts(self) -> Array:
        return self.sums[0]

    @property
    def means(self) -> Array:
        return self.centres + self.moment(1)

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, chosen: Array | slice) -> "Groups":
        return Groups(self.sums[:, chosen], self.centres[chosen])

    def moment(self, order: int) -> Array:
        return self.sums[order] / self.counts

    def about(self, centres: Array) -> "Groups":
        shifts = np.vander(self.centres - centres, 5, increasing=True).T
        sums = [sum(comb(k, j) * self.sums[j] * shifts[k - j] for j in range(k + 1)) for k in range(5)]
        return Groups(np.array(sums), centres)

    def joined(self, size: int) -> "Groups":
        """Each `size` neighbours as one group. The samples stay measured from their own centres."""
        whole = len(self) // size * size
        return Groups(
            self.sums[:, :whole].reshape(5, -1, size).sum(axis=2), self.centres[:whole].reshape(-1, size).mean(axis=1)
        )

    def shape(self, variance: Array | float) -> tuple[Array, Array]:
        """The mean third and fourth Hermite polynomials, which are zero for Gaussian noise of this `variance`."""
        first, second, third, fourth = (self.moment(k) / variance ** (k / 2) for k in range(1, 5))
        return third - 3 * first, fourth - 6 * second + 3


class Stretches:
    """A row of sums for each stretch of a stream. Whenever there are `most` rows, pairs of them become one.

    `summarise` takes an array with a stretch in each row. Less than one stretch is left over at the end.
    """

    def __init__(self, summarise: Callable[[Array], Array], length: int, most: int) -> None:
        self._summarise, self.length, self._most = summarise, length, most
        self._parts: list[Array] = []
        self._rest = np.empty(0)

    def add(self, samples: Array) -> None:
        samples = np.concatenate([self._rest, samples]) if len(self._rest) else samples
        while whole := min(len(samples) // self.length, self._most - len(self)):
            self._parts.append(self._summarise(samples[: whole * self.length].reshape(whole, self.length)))
            samples = samples[whole * self.length :]
            if len(self) == self._most:
                rows = self.rows()
                self._parts, self.length = [rows[::2] + rows[1::2]], 2 * self.length
        self._rest = samples.copy()

    def __len__(self) -> int:
        return sum(map(len, self._parts))

    def rows(self) -> Array:
        return np.concatenate(self._parts)


class InTime:
    """Groups consecutive samples. `origin` is any value near them, which keeps the powers from cancelling."""

    def __init__(self, origin: float) -> None:
        self._origin = origin
        self._stretches = Stretches(self._powers, _SHORTEST_STRETCH, _MOST_STRETCHES)

    def add(self, samples: Array) -> None:
        self._stretches.add(samples)

    def groups(self) -> Groups:
        rows = self._stretches.rows()
        return Groups(np.ascontiguousarray(rows.T), np.full(len(rows), self._origin))

    def _powers(self, stretches: Array) -> Array:
        values = stretches - self._origin
        squares, ones = values * values, np.ones(values.shape[1])
        third, fourth = np.einsum("ij,ij->i", squares, values), np.einsum("ij,ij->i", squares, squares)
        return np.column_stack([np.full(len(values), len(ones)), values @ ones, squares @ ones, third, fourth])


class ByAngle:
    """Groups samples by the oscillator's phase, in bins of 3 mrad."""

    def __init__(self, origin: float) -> None:
        self._origin, self._sums = origin, np.zeros((7, _ANGLE_BINS))

    def add(self, samples: Array, angles: Array) -> None:
        places = angles * (_ANGLE_BINS / (2 * np.pi)) % _ANGLE_BINS
        bins, values = np.minimum(places.astype(int), _ANGLE_BINS - 1), samples - self._origin
        squares = values * values
        terms = (None, values, squares, squares * values, squares * squares, places, places**2)
        self._sums += [np.bincount(bins, term, _ANGLE_BINS) for term in terms]

    def groups(self) -> tuple[Groups, Array, Array]:
        """The bins that hold samples, and the mean and the variance of the angles in each."""
        sums, width = self._sums[:, self._sums[0] > 0], 2 * np.pi / _ANGLE_BINS
        mean, square = sums[5:] / sums[0]
        groups = Groups(sums[:5], np.full(len(mean), self._origin))
        return groups, width * mean, width**2 * np.maximum(square - mean**2, 0)
