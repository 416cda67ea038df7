"""How a link's gain falls with the signal's power."""

from dataclasses import dataclass

import numpy as np

from ..gaussian.symplectic import DB_PER_NEPER, Array
from .lagged import filtered

_BATCHES = 64
_PEAK_SHARE = 0.999
_DEGREE = 2


@dataclass(frozen=True)
class Compression:
    """The power gain for small signals over the mean one, and how many dB lower the gain is at the peaks."""

    small_signal: float
    small_signal_stderr: float
    decibels: float
    decibels_stderr: float


def find_compression(inputs: Array, taps: Array, signal: Array, residuals: Array) -> Compression | None:
    """From a polynomial in the power before the filter, or after it if that fits better.

    None if the probes have too few powers to extrapolate from.
    """
    p, middle = signal.shape[1], len(taps) // 2
    before, after = (np.einsum("ij,ij->i", table, table) for table in (inputs[:, :p], signal))
    if len(signal) < 20 * _BATCHES or not after.any():
        return None
    before, after = before / before.mean(), after / after.mean()
    degree = min(_DEGREE, len(np.unique(before[:4096].round(1))) - 1)
    if degree < 1 or before.std() < 0.1:
        return None
    orders = range(1, degree + 1)
    fits = [
        _polynomial([signal, *(filtered(inputs * before[:, None] ** k, taps[::-1]) for k in orders)], residuals),
        _polynomial([signal, *(signal * after[:, None] ** k for k in orders)], residuals),
    ]
    better = int(fits[1][0] > fits[0][0])
    _, coefficients, covariance = fits[better]
    peak = np.quantile((before[middle:], after)[better], _PEAK_SHARE) ** np.arange(degree + 1)
    small, large = 1 + coefficients[0], 1 + coefficients @ peak
    if min(small, large) <= 0:
        return None
    slope = DB_PER_NEPER * (np.eye(degree + 1)[0] / small - peak / large)
    return Compression(
        float(small**2),
        float(2 * small * np.sqrt(covariance[0, 0])),
        float(20 * np.log10(small / large)),
        float(np.sqrt(slope @ covariance @ slope)),
    )


def _polynomial(terms: list[Array], residuals: Array) -> tuple[float, Array, Array]:
    """What the terms explain, their coefficients, and a covariance from batches, which allows for any noise."""
    size = len(residuals) // _BATCHES * _BATCHES
    design = np.array([(term[:size] - term[:size].mean(axis=0)).ravel() for term in terms])
    values = residuals[:size].ravel()
    undo = np.linalg.pinv(design @ design.T, hermitian=True)
    coefficients = undo @ design @ values
    pulls = undo @ (design * (values - coefficients @ design)).reshape(len(terms), _BATCHES, -1).sum(axis=2)
    return float(coefficients @ design @ values), coefficients, pulls @ pulls.T
