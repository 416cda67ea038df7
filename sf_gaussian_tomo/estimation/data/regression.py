"""Least squares of outcomes on probe means, from rows that each stand for many shots."""

from dataclasses import dataclass

import numpy as np

from ...gaussian.symplectic import Array


@dataclass(frozen=True, eq=False)
class Regression:
    """outcome = slope probe + intercept + noise.

    With noise covariance Sigma, the slope's error is Sigma^(1/2) Z gram^(-1/2) for standard normal Z, the
    intercept's has covariance leverage Sigma, and `scatter` is Wishart with `dof` degrees of freedom.
    """

    count: int
    rank: int
    slope: Array
    intercept: Array
    gram: Array
    leverage: float
    scatter: Array
    unprobed: Array
    centre: Array

    @property
    def dof(self) -> int:
        return self.count - 1 - self.rank

    @property
    def spans(self) -> bool:
        return self.rank == len(self.gram)

    @property
    def has_intercept(self) -> bool:
        """Whether the outcome for a probe of zero follows from the data."""
        return self.spans or not self.centre.any()


def regress(ones: Array, probes: Array, response: Array, scatter: Array, dof: int) -> Regression:
    """Each row is multiplied by the root of its shots, which is in `ones`. `scatter` is what no fit can explain."""
    # Less than the count where shots are correlated.
    weight = float(ones @ ones)
    centre, mean = ones @ probes / weight, ones @ response / weight
    centred, deviations = probes - np.outer(ones, centre), response - np.outer(ones, mean)
    gram = centred.T @ centred
    values, vectors = np.linalg.eigh(gram)
    probed = values > 1e-10 * (values[-1] + 1e-10 * weight * centre @ centre)
    inverse_gram = (vectors[:, probed] / values[probed]) @ vectors[:, probed].T
    slope = deviations.T @ centred @ inverse_gram
    residuals = deviations - centred @ slope.T
    return Regression(
        count=dof + len(ones),
        rank=int(probed.sum()),
        slope=slope,
        intercept=mean - slope @ centre,
        gram=gram,
        leverage=1 / weight + float(centre @ inverse_gram @ centre),
        scatter=scatter + residuals.T @ residuals,
        unprobed=vectors[:, ~probed].T,
        centre=centre,
    )
