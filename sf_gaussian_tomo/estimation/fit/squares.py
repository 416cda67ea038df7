"""The distribution of a sum of squared errors, from simulated draws of it."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from ...gaussian.symplectic import Array

_MOST_DOF = 1e7


@dataclass(frozen=True)
class Squares:
    """Its `mean` times an F variable: Satterthwaite's `dof` above, and below those with which the errors are known."""

    mean: float
    dof: float
    known_dof: float

    @classmethod
    def of(cls, draws: Array, known_dof: float) -> "Squares":
        draws = np.maximum(draws, 0)
        mean = max(float(np.mean(draws)), 1e-300)
        # Few draws understate their own spread by this much, one time in six.
        spread = float(np.var(draws / mean, ddof=1)) * (1 + 2 / np.sqrt(len(draws)))
        return cls(mean, float(np.clip(2 / max(spread, 1e-300), 1, _MOST_DOF)), min(known_dof, _MOST_DOF))

    def p_value(self, seen: float) -> float:
        return float(scipy.special.fdtrc(self.dof, self.known_dof, max(seen, 0.0) / self.mean))

    def bound(self, failure: float) -> float:
        """What it exceeds with this probability."""
        return self.mean / float(scipy.special.fdtri(self.known_dof, self.dof, failure))
