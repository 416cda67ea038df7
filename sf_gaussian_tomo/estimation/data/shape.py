"""Tests that residuals are Gaussian, with no outliers."""

import numpy as np
import scipy.special

from ...gaussian.symplectic import Array
from ...thresholds import LEAST_RESIDUALS
from ..findings import Question
from .moments import Shape

OUTLIERS = Question(
    "outliers",
    "The residuals look Gaussian, with no outliers.",
    "Look at the raw records for glitches, clipping or lost lock, and measure those jobs again.",
)
# Where the noise differs from probe to probe, a shot is an outlier only if it lies this many times further out.
_UNEVEN_MARGIN = 3.0


def outlier_findings(shape: Shape, correlation: float = 0.0, *, uneven: bool = False) -> list[tuple[float, str]]:
    """For shots with this `correlation` between neighbours.

    If the noise is `uneven`, as phase noise makes it, all shots together are not Gaussian although each job's are.
    """
    if (n := shape.count) < LEAST_RESIDUALS:
        return []
    peak, seen = peaks(shape), "Outcome {} has a shot {:.3g} standard deviations out."
    if uneven:
        return [_worst(peak / _UNEVEN_MARGIN, peak, seen, chances=n)]
    skew, kurtosis = shape.sums[1:3] / n / np.maximum(shape.sums[0] / n, 1e-100) ** np.array([[1.5], [2]])
    # The k-th Hermite polynomials of neighbours are correlated by the k-th power.
    third, fourth = (max(n * (1 - correlation**k) / (1 + correlation**k), 50) for k in (3, 4))
    return [
        _worst(peak, peak, seen, chances=n),
        _worst(_skew_score(skew, third), skew, "Outcome {} has a skewness of {:.3g}."),
        _worst(_kurtosis_score(kurtosis, fourth), kurtosis, "Outcome {} has a kurtosis of {:.3g}, not 3."),
    ]


def peaks(shape: Shape) -> Array:
    return np.sqrt(shape.peak / np.maximum(shape.sums[0] / shape.count, 1e-100))


def _worst(scores: Array, values: Array, seen: str, chances: int = 1) -> tuple[float, str]:
    column = int(np.argmax(np.abs(scores)))
    return 2 * chances * len(scores) * scipy.special.ndtr(-abs(scores[column])), seen.format(column, values[column])


# SciPy has these two transformations only as tests on whole arrays, which a streamed run never holds.
def _skew_score(skew: Array, n: float) -> Array:
    """D'Agostino's normal score."""
    beta = 3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    w2 = np.sqrt(2 * (beta - 1)) - 1
    standardised = skew * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    return np.arcsinh(standardised * np.sqrt((w2 - 1) / 2)) / np.sqrt(np.log(w2) / 2)


def _kurtosis_score(kurtosis: Array, n: float) -> Array:
    """Anscombe and Glynn's normal score."""
    x = (kurtosis - 3 * (n - 1) / (n + 1)) / np.sqrt(24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5)))
    skew = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9)) * np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    a = 6 + 8 / skew * (2 / skew + np.sqrt(1 + 4 / skew**2))
    ratio = (1 - 2 / a) / np.maximum(1 + x * np.sqrt(2 / (a - 4)), 1e-9)
    return (1 - 2 / (9 * a) - np.cbrt(ratio)) / np.sqrt(2 / (9 * a))
