"""Errors of a bench's ports that no single gain describes: X is seen as (I + D_after) X (I + D_before)."""

from dataclasses import dataclass, field

import numpy as np

from ...gaussian.symplectic import Array

BEFORE, AFTER = 0, 1
# What the real and the imaginary part of A, and then of B, do to (x, p) in alpha -> A alpha + B conj(alpha).
_PATTERNS = np.array([[[1, 0], [0, 1]], [[0, -1], [1, 0]], [[1, 0], [0, -1]], [[0, 1], [1, 0]]])


@dataclass(frozen=True, eq=False)
class Doubts:
    """Independent Gaussian errors, each of one real number of one D.

    Attributes:
        places: A row for each: its side, its pattern, the two modes, and 1 if it falls with more shots.
        sizes: Its standard deviation.
        stray: For each mode, the length of a constant light that may enter before the device or after it.
    """

    places: Array = field(default_factory=lambda: np.zeros((0, 5), dtype=int))
    sizes: Array = field(default_factory=lambda: np.zeros(0))
    stray: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        # JSON keeps neither the type nor the shape of an empty array.
        vars(self).update(places=self.places.astype(int).reshape(-1, 5))

    @classmethod
    def of(cls, side: int, direct: Array, conjugate: Array | None = None, *, falls: bool = False) -> "Doubts":
        """From the standard deviations of A and of B, as complex matrices or their diagonals."""
        A, B = (
            np.diag(part) if part.ndim == 1 else part
            for part in (direct, 0 * direct if conjugate is None else conjugate)
        )
        sizes = np.abs([A.real, A.imag, B.real, B.imag])
        where = np.argwhere(sizes)
        return cls(np.column_stack([np.full(len(where), side), where, np.full(len(where), falls)]), sizes[sizes > 0])

    def __add__(self, other: "Doubts") -> "Doubts":
        stray = max(self.stray, other.stray, key=len)
        return Doubts(np.vstack([self.places, other.places]), np.concatenate([self.sizes, other.sizes]), stray)

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def falls(self) -> Array:
        return self.places[:, 4] == 1

    def where(self, chosen: Array) -> "Doubts":
        return Doubts(self.places[chosen], self.sizes[chosen])

    def of_passive_part(self) -> "Doubts":
        """Those that a passive device's matrix U feels, and not only its squeezing part."""
        return self.where(self.places[:, 1] < 2)

    def matrices(self, xi: Array, modes: int) -> Array:
        """D_before and D_after, each a stack with a matrix for every row of standard normal `xi`."""
        return self._assembled(xi * self.sizes, modes, _PATTERNS)

    def moves(self, xi: Array, X: Array) -> Array:
        """What they add to X."""
        before, after = self.matrices(xi, len(X) // 2)
        return after @ X + X @ before

    def variance_of(self, X: Array) -> Array | float:
        """Of each entry of X. The entries in one row of a D are independent, and so are those in one column."""
        if not len(self):
            return 0.0
        before, after = self._assembled(self.sizes[None] ** 2, len(X) // 2, _PATTERNS**2)[:, 0]
        return after @ X**2 + X**2 @ before

    def covariance_of(self, d: Array, X: Array) -> Array:
        """Of the displacement d of a device with the matrix X."""
        after = self._assembled(self.sizes[None] ** 2, len(d) // 2, _PATTERNS**2)[AFTER, 0]
        stray = np.tile(self.stray**2 / 2, 2) if len(self.stray) else 0 * d
        return np.diag(after @ d**2 + stray) + (X * stray) @ X.T

    def _assembled(self, values: Array, modes: int, patterns: Array) -> Array:
        parts = np.zeros((2, 4, modes, modes, len(values)))
        np.add.at(parts, tuple(self.places[:, :4].T), values.T)
        return np.einsum("sqijn,qab->snaibj", parts, patterns).reshape(2, len(values), 2 * modes, 2 * modes)
