"""The uncertainty of a bench's calibration."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.special

from ...gaussian.symplectic import Array, from_mode_blocks, mode_blocks
from .doubts import Doubts


@dataclass(frozen=True, eq=False)
class GainErrors:
    """Uncertainty of a measured bench: X is seen as (I + D) X, where D = sum of xi_j D_j for standard normal xi.

    Each D_j is the 2 by 2 matrix `matrices[j]` on the quadratures of `modes[j]`. The same error adds `noises[j]` to
    that mode's Y, beyond what the gain does to it.

    If `common` is not zero, a last D_j is that times the identity: the error of the probes' amplitude. It leaves d and
    X X^T + Y as they are, so what it does to Y follows from `passed_vacuum`, which is X X^T.

    The `doubts` are further errors on both sides. They have no place among the xi, and no proof covers them.
    """

    modes: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    matrices: Array = field(default_factory=lambda: np.zeros((0, 2, 2)))
    noises: Array | None = None
    common: float = 0.0
    passed_vacuum: Array | None = None
    doubts: Doubts = field(default_factory=Doubts)

    def __post_init__(self) -> None:
        # JSON keeps neither the type nor the shape of an empty array.
        vars(self).update(modes=self.modes.astype(int), matrices=self.matrices.reshape(-1, 2, 2))

    def __len__(self) -> int:
        return len(self.modes) + bool(self.common)

    def of_outputs(self) -> "GainErrors":
        """The errors that arise after the device."""
        return GainErrors(self.modes, self.matrices, self.noises)

    def of_inputs(self) -> "GainErrors":
        """Those that arise before it."""
        return GainErrors(common=self.common)

    def at(self, X: Array, further: float = 0.0) -> "GainErrors":
        """For the estimate X, with a `further` independent error of the probes' amplitude."""
        common = float(np.hypot(self.common, further))
        return replace(self, common=common, passed_vacuum=X @ X.T if common else None)

    def with_floor(self, blocks: Array) -> "GainErrors":
        """With an independent error of each mode's noise, of the size of its 2 by 2 block."""
        noises = 0 * self.matrices if self.noises is None else self.noises
        modes, matrices = np.append(self.modes, range(len(blocks))), np.concatenate([self.matrices, 0 * blocks])
        return replace(self, modes=modes, matrices=matrices, noises=np.concatenate([noises.reshape(-1, 2, 2), blocks]))

    def matrix(self, xi: Array, modes: int) -> Array:
        blocks = np.zeros((modes, 2, 2))
        np.add.at(blocks, self.modes, xi[: len(self.modes), None, None] * self.matrices)
        return from_mode_blocks(blocks + (xi[-1] * self.common * np.eye(2) if self.common else 0))

    def noise_change(self, xi: Array, Y: Array) -> Array:
        """What the errors `xi` add to the estimate of Y."""
        m, active = len(Y) // 2, np.flatnonzero(xi[: len(self.modes)])
        change = np.zeros(Y.shape) if self.passed_vacuum is None else -xi[-1] * self.common * self.passed_vacuum
        for j in active:
            rows = slice(self.modes[j], None, m)
            change[rows] += xi[j] * self.matrices[j] @ Y[rows]
            change[rows, rows] += 0 if self.noises is None else xi[j] * self.noises[j] / 2
        return change + change.T

    def covariance_of(self, vector: Array) -> Array:
        """The covariance of D vector, for a vector that the probes have no part in."""
        m = len(vector) // 2
        moved = np.zeros((len(self.modes), 2, m))
        moved[range(len(self.modes)), :, self.modes] = np.einsum(
            "jab,bj->ja", self.matrices, vector.reshape(2, m)[:, self.modes]
        )
        return moved.reshape(-1, 2 * m).T @ moved.reshape(-1, 2 * m)

    def variance_of(self, X: Array) -> Array:
        """The variance of each entry of D X, and of what the doubts add."""
        rows = X.reshape(2, len(X) // 2, -1)
        variance = np.zeros((len(X) // 2, 2, len(X)))
        np.add.at(variance, self.modes, np.einsum("jab,bjc->jac", self.matrices, rows[:, self.modes]) ** 2)
        return variance.transpose(1, 0, 2).reshape(X.shape) + (self.common * X) ** 2 + self.doubts.variance_of(X)

    def gram(self, left: Array, right: Array) -> Array:
        """tr(D_i^T left D_j right), for symmetric `left` and `right`."""
        pairs = np.ix_(self.modes, self.modes)
        first, second = mode_blocks(left)[pairs], mode_blocks(right)[pairs]
        gram = np.einsum("iab,ijac,jcd,ijbd->ij", self.matrices, first, self.matrices, second)
        if not self.common:
            return gram
        mixed = self.common * np.sum(self.matrices * mode_blocks(left @ right)[self.modes, self.modes], axis=(1, 2))
        return np.block([[gram, mixed[:, None]], [mixed, self.common**2 * np.sum(left * right)]])

    def norm_bound(self, failure: float) -> float:
        """A bound on |D| that fails with probability at most `failure`."""
        if self.common:
            share = failure / (2 if len(self.modes) else 1)
            return float(-scipy.special.ndtri(share / 2) * self.common + self.of_outputs().norm_bound(share))
        if not len(self):
            return 0.0
        margin = np.sqrt(2 * np.log(len(set(self.modes)) / failure))
        flat = (self.matrices[self.modes == mode].reshape(-1, 4) for mode in set(self.modes))
        return float(max(np.linalg.norm(errors) + margin * np.linalg.norm(errors, 2) for errors in flat))
