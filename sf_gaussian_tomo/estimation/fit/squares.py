"""The distribution of a sum of squared errors, from simulated draws of it."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
import scipy.special

from ...gaussian.symplectic import Array

_MOST_DOF = 1e7
_LEVELS = np.geomspace(0.999, 1e-15, 700).tolist()


@dataclass(frozen=True)
class Squares:
    """Its `mean` times an F variable: Satterthwaite's `dof` above, and below those with which the errors are known.

    One large error among many small ones gives a longer tail than that. It is taken as a constant plus a chi-squared
    of `tail_dof`, which matches the skewness.
    """

    mean: float
    dof: float
    tail_dof: float
    known_dof: float

    @classmethod
    def of(cls, draws: Array, known_dof: float) -> "Squares":
        mean, count = max(float(np.mean(np.maximum(draws, 0))), 1e-300), len(draws)
        deviations = np.maximum(draws, 0) / mean - 1
        variance = max(float(deviations @ deviations) / (count - 1), 2 / _MOST_DOF)
        # Few draws understate their own spread and skewness by this much, one time in six.
        dof = max(2 / variance / (1 + 2 / count**0.5), 1.0)
        skewness = max(float(np.mean(deviations**3)) / variance**1.5, 0.0) + (6 / count) ** 0.5
        return cls(mean, dof, float(np.clip(8 / skewness**2, 1, dof)), 1 / (1 / known_dof + 1 / (count * dof)))

    def bound(self, failure: float) -> float:
        """What it exceeds with this probability."""
        score = (scipy.special.chdtri(self.tail_dof, failure) - self.tail_dof) / (2 * self.tail_dof) ** 0.5
        longer_tail = (self.dof + score * (2 * self.dof) ** 0.5) / scipy.special.chdtri(self.dof, failure)
        return float(self.mean * max(longer_tail, 1.0) / scipy.special.fdtri(self.known_dof, self.dof, failure))

    def p_value(self, seen: float) -> float:
        """To about 5%, and zero past the last of `_LEVELS`."""
        position = bisect_left(_LEVELS, seen, key=self.bound)
        return float(_LEVELS[position]) if position < len(_LEVELS) else 0.0
