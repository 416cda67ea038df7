"""Errors of a bench's ports that no single gain describes: X is seen as (I + D_after) X (I + D_before)."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array, quick_product
from ...gaussian.symplectic import from_mode_blocks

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
        unplaced: A matrix that one last error takes from D_before and adds to D_after; empty if there is none.
    """

    places: Array = field(default_factory=lambda: np.zeros((0, 5), dtype=int))
    sizes: Array = field(default_factory=lambda: np.zeros(0))
    stray: Array = field(default_factory=lambda: np.zeros(0))
    unplaced: Array = field(default_factory=lambda: np.zeros(0))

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
        places, sizes = np.vstack([self.places, other.places]), np.concatenate([self.sizes, other.sizes])
        return Doubts(places, sizes, max(self.stray, other.stray, key=len), max(self.unplaced, other.unplaced, key=len))

    def __len__(self) -> int:
        return len(self.sizes) + bool(len(self.unplaced))

    @property
    def are_none(self) -> bool:
        return not (len(self) or self.stray.any())

    @property
    def falls(self) -> Array:
        return np.pad(self.places[:, 4] == 1, (0, len(self) - len(self.sizes)))

    def of_passive_part(self) -> "Doubts":
        """Without most of those that only the squeezing part of a passive device's matrix feels."""
        chosen = self.places[:, 1] < 2
        return replace(self, places=self.places[chosen], sizes=self.sizes[chosen])

    def matrices(self, xi: Array, modes: int) -> Array:
        """D_before and D_after, each a stack with a matrix for every row of standard normal `xi`."""
        matrices = self._assembled(xi[:, : len(self.sizes)] * self.sizes, modes, _PATTERNS)
        if len(self.unplaced):
            matrices += np.multiply.outer(np.outer([-1, 1], xi[:, -1]), self.unplaced)
        return matrices

    def moves(self, xi: Array, X: Array) -> Array:
        """What they add to X."""
        before, after = self.matrices(xi, len(X) // 2)
        return quick_product(after, X) + quick_product(X, before)

    def variance_of(self, X: Array) -> Array | float:
        """Of each entry of X. The entries in one row of a D are independent, and so are those in one column."""
        if not len(self):
            return 0.0
        before, after = self._assembled(self.sizes[None] ** 2, len(X) // 2, _PATTERNS**2)[:, 0]
        misplaced = self.unplaced @ X - X @ self.unplaced if len(self.unplaced) else 0.0
        return after @ X**2 + X**2 @ before + misplaced**2

    def covariance_of(self, d: Array, X: Array) -> Array:
        """Of the displacement d of a device with the matrix X."""
        is_after, blocks = self.places[:, 0] == AFTER, np.zeros((len(d) // 2, 2, 2))
        _, patterns, rows, columns, _ = self.places[is_after].T
        moves = self.sizes[is_after, None] * np.einsum("nab,bn->na", _PATTERNS[patterns], d.reshape(2, -1)[:, columns])
        np.add.at(blocks, rows, moves[:, :, None] * moves[:, None, :])
        stray = np.tile(self.stray**2 / 2, 2) if len(self.stray) else 0 * d
        misplaced = self.unplaced @ d if len(self.unplaced) else 0 * d
        return from_mode_blocks(blocks) + np.diag(stray) + (X * stray) @ X.T + np.outer(misplaced, misplaced)

    def _assembled(self, values: Array, modes: int, patterns: Array) -> Array:
        parts = np.zeros((2, 4, modes, modes, len(values)))
        np.add.at(parts, tuple(self.places[:, :4].T), values.T)
        return np.einsum("sqijn,qab->snaibj", parts, patterns).reshape(2, len(values), 2 * modes, 2 * modes)
