"""Squeezing in decibels: what leaves the device for vacuum input, and that of the nearest lossless device."""

import numpy as np

from ....gaussian.symplectic import DB_PER_NEPER, Array, inverse, regularise, stacked_bogoliubov, times_omega
from ...fit.unitary import Tangent
from ..analysis import Analysis
from .spectra import matrix_spectrum, rms

_DB_PER_LOG = DB_PER_NEPER / 2


def output_squeezing(analysis: Analysis) -> tuple[Array, Array] | tuple[None, None]:
    """The output's 2m principal variances for vacuum input, ascending, in dB above the vacuum, and their errors."""
    if analysis.channel is None:
        return None, None
    X, errors = analysis.slope.X, analysis.errors.draws
    spectrum = matrix_spectrum(X @ X.T + analysis.channel.Y_measured, _symmetrised(errors.X @ X.T) + errors.Y)
    # A variance lost in its own error has no logarithm. It is shown at that error, with a bar of 4.3 dB or more.
    variances = np.maximum.accumulate(np.maximum(spectrum.values, np.minimum(spectrum.stderr, 1.0)))
    return _DB_PER_LOG * np.log(variances), _DB_PER_LOG * spectrum.stderr / variances


def lossless_squeezing(analysis: Analysis) -> tuple[Array, Array] | tuple[None, None]:
    """The squeezers of the nearest lossless device in dB, strongest first, and their errors."""
    errors = analysis.errors.draws.X
    try:
        if analysis.unitary is None:
            S, moves = regularise(analysis.slope.X), _rounded_errors(analysis.slope.X, errors)
        else:
            S, moves = analysis.unitary.S, Tangent(analysis.unitary.S, analysis.slope).moved(errors)
        spectrum, m = matrix_spectrum(S @ S.T, _symmetrised(moves @ S.T)), analysis.modes
    except np.linalg.LinAlgError:
        return None, None
    gains = np.linalg.svd(S, compute_uv=False)[:m]
    return DB_PER_NEPER * np.log(gains), _DB_PER_LOG * spectrum.stderr[::-1][:m] / gains**2


def unseen_squeezing(X: Array, errors: Array) -> Array:
    """The squeezing in dB that noise alone would give a passive device, strongest first."""
    amplitude = np.sqrt(max(np.sum(X**2), np.sum(errors[0] ** 2)) / len(X))
    return DB_PER_NEPER * rms(np.linalg.svd(stacked_bogoliubov(errors)[1], compute_uv=False)) / amplitude


def _symmetrised(stack: Array) -> Array:
    return stack + np.swapaxes(stack, 1, 2)


def _rounded_errors(X: Array, errors: Array) -> Array:
    """The derivative of `regularise`, carried through Newton's iteration for it."""
    scale = np.exp(np.linalg.slogdet(X)[1] / len(X))
    X, errors = X / scale, errors / scale
    for _ in range(40):
        partner = np.linalg.inv(inverse(X))
        adjoints = times_omega(np.swapaxes(times_omega(errors), 1, 2))
        errors = (errors - partner @ adjoints @ partner) / 2
        if np.abs(partner - X).max() < 1e-4 * np.abs(X).max():
            break
        X = (X + partner) / 2
    return errors
