"""A channel in the terms a lab uses: transmissions, decibels, shot-noise units, a transfer matrix and a chip."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ....gaussian.symplectic import Array, bogoliubov, inverse, per_mode, stacked_bogoliubov
from ....threads import side_by_side
from ....thresholds import CLEAR_SCORE
from ...checks.noise import noise_beyond_loss
from ...fit.unitary import Tangent
from ..analysis import Analysis
from ..errors import Moves
from ..models import UNITARY, Model
from .chip import Chip, chip_of, entry_stderr
from .squeezing import lossless_squeezing, output_squeezing, source_figures, unseen_squeezing
from .transmission import Kind, port_transmissions, transmissions

_Figures = tuple[Array, Array] | tuple[None, None]
# A device that passes more than this amplifies, however poorly the bench's power is known, and is no chip.
_MOST_PASSIVE_GAIN = 1.1


@dataclass(frozen=True, eq=False)
class LabTerms:
    """The device in a lab's terms. A figure is None where it does not apply, or if it is newer than the result.

    The errors of sorted figures and of spreads are rms errors: they include the way noise pushes equal values apart.

    Attributes:
        transmission: For each input, the light that comes out anywhere over the light that enters.
        transmission_stderr: Its standard error.
        output_transmission: The same for each output.
        transmission_spectrum: The same for the device's own modes, clearest first.
        transmission_spread_db: The largest `transmission` over the smallest, in dB.
        squeezing_db: The squeezers of the nearest lossless device, strongest first. Zeros if none is seen.
        added_noise: Each output's variance beyond the least that its loss or gain brings, in shot-noise units.
        added_noise_stderr: Its standard error.
        transfer_matrix: The complex matrix, output by input, of a device with no visible squeezing.
        transfer_matrix_stderr: The standard error of each entry's real part and of its imaginary part.
        transmission_kind: What `transmission` holds. "power" is the plain ratio of powers for a bright beam, averaged
            over its phase. It is given for a passive device, and for one that no loss around a lossless squeezer can
            mimic, such as a cavity with a poor escape. "net" has the squeezers' own gain taken out, so that a lossless
            squeezer gives 1. "mixed" is the net figure where uneven loss between entangled modes takes it below zero
            or above every mode's: it is then no transmission, and summaries leave it out.
        output_transmission_kind: The same for `output_transmission`.
        output_transmission_stderr: The standard error of `output_transmission`.
        transmission_spectrum_stderr: That of `transmission_spectrum`.
        transmission_spread_db_stderr: That of `transmission_spread_db`.
        squeezing_db_stderr: That of `squeezing_db`. Where none is seen, it is the squeezing that noise would hide.
        output_squeezing_db: The 2m principal variances of the output for vacuum input, ascending, in dB against the
            vacuum: negative for squeezing and positive for antisqueezing.
        output_squeezing_db_stderr: Its standard error.
        chip: A passive device as a unitary between lossy ports.
        efficiency: Of a one-mode squeezer: the share of a pure squeezed vacuum that would explain what leaves it. Loss
            that the profile declares is not in it.
        phase_noise: The fast noise of the phase between that squeezer and its detector, in radians rms, if any is seen.
        efficiency_stderr, phase_noise_stderr: Their standard errors.
    """

    transmission: Array
    transmission_stderr: Array
    output_transmission: Array
    transmission_spectrum: Array
    transmission_spread_db: float | None
    squeezing_db: Array | None
    added_noise: Array | None
    added_noise_stderr: Array | None
    transfer_matrix: Array | None
    transfer_matrix_stderr: Array | None
    transmission_kind: Kind | None = None
    output_transmission_kind: Kind | None = None
    output_transmission_stderr: Array | None = None
    transmission_spectrum_stderr: Array | None = None
    transmission_spread_db_stderr: float | None = None
    squeezing_db_stderr: Array | None = None
    output_squeezing_db: Array | None = None
    output_squeezing_db_stderr: Array | None = None
    chip: Chip | None = None
    efficiency: float | None = None
    efficiency_stderr: float | None = None
    phase_noise: float | None = None
    phase_noise_stderr: float | None = None


def lab_terms(analysis: Analysis, model: Model = UNITARY) -> LabTerms:
    """The figures of `analysis`. The transfer matrix is that of the estimate under `model`."""
    X, drawn, is_linear = analysis.slope.X, analysis.errors.draws.X, not analysis.squeezes
    # Of a real or imaginary part of U. Correlations between x and p cancel in the mean of the two.
    from_shots = per_mode(per_mode(analysis.slope.shot_variances).T).T / 8

    def squeezings() -> tuple[_Figures, _Figures]:
        own = (np.zeros(analysis.modes), unseen_squeezing(X, drawn)) if is_linear else lossless_squeezing(analysis)
        return own, output_squeezing(analysis)

    ports = partial(port_transmissions, analysis.errors, is_linear)
    (inputs, outputs, spectrum), (squeezing, (leaving, leaving_stderr)) = side_by_side(ports, squeezings, X.size)
    spread, spread_stderr = inputs.spread_db()
    added, added_stderr = _added_noise(analysis)
    U, U_stderr = _transfer_matrix(analysis, model, from_shots) if is_linear else (None, None)
    is_chip = is_linear and spectrum.values[-1] < _MOST_PASSIVE_GAIN + CLEAR_SCORE * spectrum.stderr[-1]
    return LabTerms(
        transmission=inputs.values,
        transmission_stderr=inputs.stderr,
        transmission_kind=inputs.kind,
        output_transmission=outputs.values,
        output_transmission_stderr=outputs.stderr,
        output_transmission_kind=outputs.kind,
        transmission_spectrum=spectrum.values[::-1],
        transmission_spectrum_stderr=spectrum.stderr[::-1],
        transmission_spread_db=spread,
        transmission_spread_db_stderr=spread_stderr,
        squeezing_db=squeezing[0],
        squeezing_db_stderr=squeezing[1],
        output_squeezing_db=leaving,
        output_squeezing_db_stderr=leaving_stderr,
        added_noise=added,
        added_noise_stderr=added_stderr,
        transfer_matrix=U,
        transfer_matrix_stderr=U_stderr,
        chip=chip_of(bogoliubov(X)[0], stacked_bogoliubov(drawn)[0], 2 * from_shots) if is_chip else None,
        **source_figures(analysis),
    )


def _transfer_matrix(analysis: Analysis, model: Model, from_shots: Array) -> tuple[Array, Array]:
    errors, U = analysis.errors, bogoliubov((analysis.best(model) or analysis.measured).X)[0]
    if analysis.unitary is not None and analysis.describes_a_unitary(model):
        moves = Tangent(analysis.unitary.S, analysis.slope).moved(errors.draws.X)
        return U, entry_stderr(stacked_bogoliubov(moves)[0], U, from_shots)
    return U, np.sqrt(errors.variance(lambda moves: stacked_bogoliubov(moves.X)[0], 2 * from_shots) / 2)


def _added_noise(analysis: Analysis) -> _Figures:
    slope, noise, Y, m = analysis.slope, analysis.noise_errors, analysis.errors.Y, analysis.modes
    if Y is None or noise is None:
        return None, None
    if m == 1 and analysis.squeezes and analysis.is_lossy:
        excess, errors = noise_beyond_loss(slope.X, Y, *analysis.errors.draws[:2], analysis.oscillator_variance)
        return np.array([excess]), np.sqrt(np.mean(errors[:, None] ** 2, axis=0))
    added = per_mode(np.diagonal(Y - (slope.least_noise if analysis.is_lossy else 0))) / 2
    # To first order an output's least noise is |1 - its transmission|.
    of_least = np.tile(analysis.is_lossy * np.sign(transmissions(slope.X.T) - 1), 2)[:, None] * inverse(slope.X).T

    def change(moves: Moves) -> Array:
        return per_mode(np.diagonal(moves.Y, axis1=1, axis2=2) / 2 - np.sum(of_least * moves.X, axis=2))

    from_shots = noise.pair_covariances[range(m), range(m)][:, ::3, ::3].sum(axis=(1, 2)) / 4
    from_shots += slope.shot_variance(noise.lever.T + of_least, by_input=False)
    from_shots += (noise.overfit * per_mode(np.diagonal(slope.rows.covariance)) / 2) ** 2
    return added, np.sqrt(analysis.errors.variance(change, from_shots))
