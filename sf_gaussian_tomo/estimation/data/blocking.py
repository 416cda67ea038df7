"""How many independent shots a correlated series is worth, from the scatter between the means of its stretches."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from ...gaussian.symplectic import Array

_FEWEST_STRETCHES = 16
# For each level of stretches, over all columns.
_FALSE_INFLATION = 0.002


@dataclass(frozen=True, eq=False)
class Inflation:
    """Per column: how many times the variance of the mean exceeds that of independent shots.

    `wander` is the p-value of "even the longest stretches are independent of their neighbours".
    """

    factor: Array
    wander: Array


def inflation_of(stretch_means: Array, independent_variance: Array) -> Inflation:
    """Stretches are joined in pairs until neighbours no longer resemble each other (Flyvbjerg and Petersen's blocking).

    `independent_variance` is the variance that a stretch's mean would have if its shots were independent. A factor
    that chance explains is given as 1.
    """
    means, expected, level = stretch_means, independent_variance, _FALSE_INFLATION / stretch_means.shape[1]
    factor, unsettled = np.ones(means.shape[1]), np.zeros(means.shape[1], dtype=bool)
    while True:
        count, centred = len(means), means - means.mean(axis=0)
        squares = np.maximum(np.sum(centred**2, axis=0), 1e-300)
        ratio = squares / (count - 1) / expected
        alike = np.clip(1 - np.sum(np.diff(centred, axis=0) ** 2, axis=0) / squares / 2, -0.999, 0.999) * (
            squares > 1e-200
        )
        wander = scipy.special.stdtr(count + 1, -alike * np.sqrt((count + 1) / (1 - alike**2)))
        # Slow drift hides in short stretches, so longer ones overrule a level that had looked settled.
        suspect = (wander < level) | (scipy.special.chdtrc(count - 1, ratio / factor * (count - 1)) < level)
        factor = np.where(unsettled | suspect, np.maximum(ratio * (1 + 2 * np.maximum(alike, 0)), 1), factor)
        unsettled = (unsettled | suspect) & (alike > 0.15) & (wander < 0.05)
        if count < 2 * _FEWEST_STRETCHES:
            return Inflation(factor, wander)
        means, expected = (means[0 : count - 1 : 2] + means[1::2]) / 2, expected / 2
