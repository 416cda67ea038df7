"""Squeezing in decibels: what leaves the device for vacuum input, and that of the nearest lossless device."""

import numpy as np

from ....gaussian.symplectic import (
    DB_PER_LOG,
    DB_PER_NEPER,
    Array,
    inverse,
    regularise,
    stacked_bogoliubov,
    times_omega,
)
from ....homodyne import PhaseVariance, efficiency
from ...fit.unitary import Tangent
from ..analysis import Analysis
from .spectra import matrix_spectrum, rms

_ROUGHEST_EFFICIENCY = 0.1


def output_squeezing(analysis: Analysis) -> tuple[Array, Array] | tuple[None, None]:
    """The output's 2m principal variances for vacuum input, ascending, in dB above the vacuum, and their errors."""
    if analysis.channel is None:
        return None, None
    X, errors = analysis.slope.X, analysis.errors.draws
    spectrum = matrix_spectrum(X @ X.T + analysis.channel.Y_measured, _symmetrised(errors.X @ X.T) + errors.Y)
    # A variance lost in its own error has no logarithm. It is shown at that error, with a bar of 4.3 dB or more.
    variances = np.maximum.accumulate(np.maximum(spectrum.values, np.minimum(spectrum.stderr, 1.0)))
    return DB_PER_LOG * np.log(variances), DB_PER_LOG * spectrum.stderr / variances


def source_figures(analysis: Analysis) -> dict[str, float]:
    """Those of `efficiency` and `phase_noise`, with their errors, that the data hold of a one-mode squeezer."""
    if analysis.modes != 1 or analysis.channel is None or not analysis.squeezes:
        return {}
    noise = PhaseVariance(*analysis.oscillator_variance or (0.0, 0.0))
    found = {"phase_noise": noise.rms, "phase_noise_stderr": noise.stderr} if noise.is_seen else {}
    X, errors = analysis.slope.X, analysis.errors.draws
    Q = X @ X.T + analysis.channel.Y_measured
    (quiet, loud), drawn = np.linalg.eigvalsh(Q), np.linalg.eigvalsh(Q + _symmetrised(errors.X @ X.T) + errors.Y)
    variances = noise.variance + noise.variance_stderr * np.random.default_rng(0).standard_normal(len(drawn))
    value = float(efficiency(quiet, loud, noise.rms))
    stderr = float(rms(efficiency(drawn[:, 0], drawn[:, 1], np.sqrt(np.maximum(variances, 0))) - value))
    if quiet < 1 and stderr < _ROUGHEST_EFFICIENCY:
        found |= {"efficiency": value, "efficiency_stderr": stderr}
    return found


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
    return DB_PER_NEPER * np.log(gains), DB_PER_LOG * spectrum.stderr[::-1][:m] / gains**2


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
