"""Errors of sums over groups whose samples may be correlated."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .sums import Groups

_MOST_BLOCKS, _FEWEST_BLOCKS, _LEAST_IN_BLOCK = 1024, 32, 256


class Redundancy(NamedTuple):
    """How many samples count as one for a variance, and for a kurtosis."""

    variance: float = 1.0
    kurtosis: float = 1.0


def redundancy_of(steady: Groups) -> Redundancy:
    """From the differences between neighbouring blocks of a steady record, which a slow drift leaves alone."""
    wanted = int(np.clip(steady.counts.sum() // _LEAST_IN_BLOCK, _FEWEST_BLOCKS, _MOST_BLOCKS))
    blocks = steady.joined(max(len(steady) // wanted, 1))
    level, count = blocks.moment(2).mean(), blocks.counts[0]
    if not level > 0:
        return Redundancy()
    of_variance = count * np.mean(np.diff(blocks.moment(2) / level) ** 2) / 4
    if of_variance < 1 + 2 * np.sqrt(3 / len(blocks)):
        return Redundancy()
    of_kurtosis = count * np.mean(np.diff(blocks.shape(level)[1]) ** 2) / 48
    return Redundancy(float(of_variance), float(np.clip(of_kurtosis, 1, of_variance)))


def excess_scatter(influence: Array, residuals: Array, variances: Array) -> float:
    """The factor by which `influence @ residuals` varies more than independent groups of these `variances` would.

    It is 1 unless blocks of neighbouring groups clearly show more, as slow noise of the phase or the pump makes them.
    """
    ratios, is_clear = [1.0], False
    for blocks in (512, 128, 32):
        starts = np.arange(0, len(residuals), max(len(residuals) // blocks, 1))
        seen = np.add.reduceat(influence * residuals, starts) ** 2
        expected = np.add.reduceat(influence**2 * variances, starts)
        if expected.sum() > 0:
            shares = expected / expected.sum()
            ratios.append(float(seen.sum() / expected.sum()))
            is_clear |= ratios[-1] > 1 + 3 * np.sqrt(2 * shares @ shares)
    return max(ratios) if is_clear else 1.0


def covariance_of(influences: Array, residuals: Array, variances: Array) -> Array:
    """The covariance of `influences @ residuals`, with any excess scatter."""
    widened = np.array([row * np.sqrt(excess_scatter(row, residuals, variances)) for row in influences])
    return (widened * variances) @ widened.T
