"""A Gaussian state's variance against the oscillator's phase, and the efficiency that its two axes imply."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array


def efficiency(squeezed: Any, antisqueezed: Any, phase_noise: Any = 0.0) -> Any:
    """The share of a pure squeezed vacuum that is detected, for numbers or arrays.

    The variances are those seen, with the vacuum's as 1 and no electronic noise. `phase_noise` is in radians rms. The
    result is not clipped to 0..1, so that errors can be pushed through it. It is NaN for a state with no photons.

    >>> round(float(efficiency(0.75, 1.5)), 6)
    0.5
    """
    excess = (np.asarray(squeezed) + antisqueezed) / 2 - 1
    swing = (np.asarray(antisqueezed) - squeezed) / 2 * np.exp(2 * np.square(phase_noise))
    return (swing**2 - excess**2) / (2 * np.where(excess > 0, excess, np.nan))


def largest_phase_variance(squeezed: float, antisqueezed: float) -> float:
    """The phase noise, in radians squared, that explains two variances with no loss at all."""
    mean, swing = (squeezed + antisqueezed) / 2, (antisqueezed - squeezed) / 2
    return max(float(np.log(max(mean**2 - 1, 1e-300) / max(swing**2, 1e-300))) / 4, 0.0)


@dataclass(frozen=True, eq=False)
class Ellipse:
    """The fit of the variances of groups of samples.

    Attributes:
        levels: The least and the greatest variance.
        angles: Each group's phase, from the squeezed axis.
        smear: The variance of that phase within each group, without any phase noise.
        influences: How both levels answer to each group's variance.
        leverages: How each group's fitted variance answers to its own.
    """

    levels: Array
    angles: Array
    smear: Array
    influences: Array
    leverages: Array

    @property
    def shares(self) -> Array:
        return antisqueezed_share(self.angles, self.smear)

    @property
    def variances(self) -> Array:
        return self.levels[0] + (self.levels[1] - self.levels[0]) * self.shares


def antisqueezed_share(angles: Array, smear: Array | float) -> Array:
    return (1 - np.exp(-2 * smear) * np.cos(2 * angles)) / 2


def spans_ellipse(angles: Array) -> bool:
    """Whether three of the angles differ enough, up to half turns, to fix the axes."""
    return len(angles) > 2 and bool(np.linalg.svd(_harmonics(angles, 0.0), compute_uv=False)[2] > 1e-2)


def fit_ellipse(angles: Array, counts: Array, variances: Array, smear: Array) -> Ellipse:
    """By maximum likelihood, from the `variances` of groups at known `angles` that span an ellipse."""
    design = _harmonics(angles, smear)
    terms = np.array([np.average(variances, weights=counts), 0, 0])
    for _ in range(100):
        fitted = design @ terms
        weighted = design.T * (counts / fitted**2)
        gains = np.linalg.solve(weighted @ design, weighted)
        step = gains @ (variances - fitted)
        change = design @ step / fitted
        terms = terms + step * min(1.0, 0.7 / max(-change.min(), 1e-12))
        if np.abs(change).max() < 1e-7:
            break
    swing, axis = np.hypot(*terms[1:]), np.arctan2(-terms[2], -terms[1])
    along = -np.cos(axis) * gains[1] - np.sin(axis) * gains[2]
    influences = np.array([gains[0] - along, gains[0] + along])
    leverages = np.einsum("ij,ji->i", design, gains)
    return Ellipse(terms[0] + np.array([-swing, swing]), angles - axis / 2, smear, influences, leverages)


def _harmonics(angles: Array, smear: Array | float) -> Array:
    kept = np.exp(-2 * smear)
    return np.column_stack([np.ones(len(angles)), kept * np.cos(2 * angles), kept * np.sin(2 * angles)])
