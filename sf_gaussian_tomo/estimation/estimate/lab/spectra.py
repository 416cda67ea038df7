"""Errors of eigenvalues. Noise pushes equal ones apart, by far more than their errors at first order."""

from typing import NamedTuple

import numpy as np

from ....gaussian.symplectic import Array

_ROTATED_NUMBERS = 100_000
# A group is told apart when its scatter exceeds what noise gives by this many standard deviations.
_RESOLVED = 3.0


class Spectrum(NamedTuple):
    """Eigenvalues in ascending order.

    Attributes:
        values: As measured.
        merged: With each group that the noise cannot tell apart set to its mean.
        draws: What simulated runs would measure if `merged` were the truth, a row each.
    """

    values: Array
    merged: Array
    draws: Array

    @property
    def stderr(self) -> Array:
        """The rms error of each value, with the bias that noise gives to equal ones."""
        return rms(self.draws - self.merged)

    def spread_db(self) -> tuple[float, float]:
        """The ratio of the largest value to the smallest in dB, and its rms error."""
        measured, merged, draws = (10 * np.log10(v[..., -1] / np.maximum(v[..., 0], 1e-12 * v[..., -1])) for v in self)
        return float(measured), float(rms(draws - merged))


def rms(errors: Array) -> Array:
    """The root mean square over a stack of simulated errors."""
    return np.sqrt(np.mean(np.abs(errors) ** 2, axis=0))


def matrix_spectrum(matrix: Array, errors: Array) -> Spectrum:
    """The eigenvalues of a Hermitian matrix, given a stack of its simulated errors."""
    values, basis = np.linalg.eigh(matrix)
    turned = basis.conj().T @ errors[: max(2, _ROTATED_NUMBERS // matrix.size)] @ basis
    merged = _merged(values, np.diagonal(turned, axis1=1, axis2=2).real, rms(turned) ** 2 * (1 - np.eye(len(values))))
    return Spectrum(values, merged, np.linalg.eigvalsh((basis * merged) @ basis.conj().T + errors))


def sorted_spectrum(figures: Array, errors: Array) -> Spectrum:
    """A list of figures in ascending order, given a stack of their simulated errors."""
    order = np.argsort(figures)
    merged = _merged(figures[order], errors[:, order], np.zeros((len(order),) * 2))
    return Spectrum(figures[order], merged, np.sort(merged + errors[:, order]))


def _merged(values: Array, own_errors: Array, coupling_variances: Array) -> Array:
    """Splits the values at their widest gap until each group is no more scattered than noise would make it."""
    merged, groups = values.copy(), [slice(0, len(values))]
    while groups:
        group = groups.pop()
        size, couplings = group.stop - group.start, coupling_variances[group, group]
        if size == 1:
            continue
        own = np.var(own_errors[:, group], axis=1).mean() * size
        # The scatter is a sum of squared errors, and this is its standard deviation.
        wobble = np.sqrt(2 * own**2 / (size - 1) + 4 * np.sum(couplings**2))
        if size * np.var(values[group]) <= own + couplings.sum() + _RESOLVED * wobble:
            merged[group] = values[group].mean()
            continue
        scale = rms(own_errors[:, group])
        cut = group.start + 1 + int(np.argmax(np.diff(values[group]) / (scale[1:] + scale[:-1] + 1e-300)))
        groups += [slice(group.start, cut), slice(cut, group.stop)]
    return merged
