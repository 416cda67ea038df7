"""A link in the terms that its engineers use."""

import math
from dataclasses import dataclass

import numpy as np

from ..gaussian.symplectic import Array, from_transfer_matrix
from .alignment import Alignment
from .compression import find_compression
from .taps import EMPTY_BAND

_PLOTTED_ROWS = 400
_FREQUENCIES = 129
_MOST_MODES_WITH_TAPS = 16
_SHOWN_REACH = 4
# The arms are named after the outputs, unless the inputs differ this many times more. If it turns, the reverse.
_CLEARLY_MORE = 1.5


@dataclass(frozen=True, eq=False)
class Link:
    """How the received rows of `fit` follow from the sent ones.

    Attributes:
        delay: Output row n + delay answers probe row n.
        frequency_offset: In cycles a row; 0 if none is seen.
        memory: The share of the signal's power that the main tap alone does not explain; 0 if none is seen.
        gain: Power out over power in, all taps together.
        snr_db: The signal's power over that of everything else, distortion included.
        noise: The variance of what the taps do not explain, averaged over the quadratures, in the outcomes' units.
        wander: The rms phase in radians that is left beside the frequency offset; 0 if none is seen.
        skew: The rows by which p lags x, for one mode with memory.
        imbalance_db: The gain of p over that of x, for one mode with memory.
        small_signal_gain: The gain extrapolated to no power, if the probes have several powers.
        compression_db: How much lower the gain is at the peaks, where one row in 1,000 is stronger.
        gain_stderr, frequency_offset_stderr, small_signal_gain_stderr, compression_db_stderr: Standard errors.
        echoes: The delays of paths beyond the taps, in rows after the main one.
        has_image: Whether the receiver's arms were seen to differ while the phase turned.
        has_scale: False for records in arbitrary units.
        taps: Real 2m by 2m matrices, from the earliest response to the latest, with the main tap in the middle.
            None above 16 modes.
        probe_spectrum: The probes' power against frequency, from 0 to 0.5 cycles a row, with a mean of 1.
        phase_rows: Places among the received rows.
        phase: The wander there, in radians.
    """

    delay: int
    frequency_offset: float
    frequency_offset_stderr: float
    memory: float
    gain: float
    gain_stderr: float
    snr_db: float | None
    noise: float
    wander: float
    skew: float | None
    imbalance_db: float | None
    small_signal_gain: float | None
    small_signal_gain_stderr: float | None
    compression_db: float | None
    compression_db_stderr: float | None
    echoes: tuple[int, ...]
    has_image: bool
    has_scale: bool
    taps: Array | None
    probe_spectrum: Array
    phase_rows: Array
    phase: Array

    @property
    def is_one_channel(self) -> bool:
        """Whether a Gaussian channel can be fitted: that takes a shot-noise scale, and no memory."""
        return self.has_scale and not self.memory

    @property
    def turns(self) -> bool:
        """Whether the phase moved so far that the outputs' common phase is only a convention."""
        return bool(self.frequency_offset or np.ptp(self.phase) > np.pi)


def link_figures(found: Alignment, undo: Array, gain_doubt: float, *, has_scale: bool) -> Link:
    """`undo` takes outcomes back to the device's outputs, and `gain_doubt` is the relative error of their power."""
    fit, reach, phase = found.fit, found.reach, found.phase
    p, signal, noise = len(undo), fit.signal(reach), fit.noise(reach)
    sent = max(float(np.trace(fit.gram[:p, :p])) / fit.count, 1e-300)
    power, main = (float(np.trace(undo @ part @ undo.T)) for part in (signal, fit.signal(None)))
    gain, weighted = power / sent, undo.T @ undo
    of_shots = (
        4 * np.sum(weighted @ noise @ weighted * signal)
        + 2 * np.sum((weighted @ noise) ** 2) * fit.used(reach) / fit.count
    )
    gain_stderr = math.hypot(
        math.sqrt(max(of_shots, 0) * found.overlap / fit.count) / sent, gain * gain_doubt, gain * phase.variance / 2
    )

    taps = undo @ fit.taps(max(reach or 0, min(_SHOWN_REACH, fit.reach)), EMPTY_BAND)[:, :, :p]
    image = fit.paths.has_image and reach is not None and np.ptp(phase.at(phase.rows)) > np.pi
    spectrum = _probe_spectrum(found.trial[0][:, :p])
    has_arms = p == 2 and reach is not None and not image and not fit.paths.echoes
    arms = _arms(taps, spectrum, turns=bool(phase.frequency)) if has_arms else (None, None)
    bend = find_compression(found.trial[0], fit.taps(reach), *found.trial[1:]) if found.is_locked else None
    has_snr = min(np.trace(signal), np.trace(noise)) > 0
    every = math.ceil(len(phase.rows) / _PLOTTED_ROWS)
    return Link(
        delay=found.delay,
        frequency_offset=phase.frequency,
        frequency_offset_stderr=phase.frequency_stderr,
        memory=0.0 if reach is None else float(np.clip(1 - main / power, 1e-12, 1)),
        gain=gain,
        gain_stderr=gain_stderr,
        snr_db=10 * math.log10(np.trace(signal) / np.trace(noise)) if has_snr else None,
        noise=max(float(np.trace(noise)) / p, 0.0),
        wander=float(np.std(phase.wander)),
        skew=arms[0],
        imbalance_db=arms[1],
        small_signal_gain=None if bend is None else gain * bend.small_signal,
        small_signal_gain_stderr=None if bend is None else math.hypot(gain * bend.small_signal_stderr, gain_stderr),
        compression_db=None if bend is None else bend.decibels,
        compression_db_stderr=None if bend is None else bend.decibels_stderr,
        echoes=() if reach is None else fit.paths.echoes,
        has_image=bool(image),
        has_scale=has_scale,
        taps=taps if p <= 2 * _MOST_MODES_WITH_TAPS else None,
        probe_spectrum=spectrum,
        phase_rows=phase.rows[::every] + max(found.delay, 0) + found.skipped,
        phase=phase.wander[::every],
    )


def frequency_response(taps: Array) -> tuple[Array, Array]:
    """Frequencies from 0 to 0.5 cycles a row, and the complex matrix by which the taps multiply each."""
    frequencies, lags = np.linspace(0, 0.5, _FREQUENCIES), np.arange(len(taps)) - len(taps) // 2
    return frequencies, np.tensordot(np.exp(-2j * np.pi * np.outer(frequencies, lags)), taps, 1)


def _probe_spectrum(probes: Array) -> Array:
    size = 2 * (_FREQUENCIES - 1)
    padded = np.pad(probes[: 64 * size] - probes.mean(axis=0), ((0, -min(len(probes), 64 * size) % size), (0, 0)))
    segments = padded.reshape(-1, size, probes.shape[1]) * np.hanning(size)[:, None]
    power = np.sum(np.abs(np.fft.rfft(segments, axis=1)) ** 2, axis=(0, 2))
    return power / max(power.mean(), 1e-300)


def _arms(taps: Array, spectrum: Array, *, turns: bool) -> tuple[float, float]:
    """The skew and the imbalance between the two outputs, or between the two inputs."""
    angles = np.linspace(-np.pi / 4, np.pi / 4, 46) if turns else [0.0]
    # Once the phase has turned, the outputs' axes are a convention, so those that differ the most are taken.
    tried = [_differences(from_transfer_matrix(np.exp([[1j * angle]])) @ taps, spectrum) for angle in angles]
    skews, gains = max(tried, key=lambda found: abs(found[0][1]) + abs(found[1][1]) / 10)
    weight = 1 / _CLEARLY_MORE if turns else _CLEARLY_MORE
    skew, gain = (inputs if abs(inputs) > weight * abs(outputs) else outputs for inputs, outputs in (skews, gains))
    return float(skew), float(gain)


def _differences(taps: Array, spectrum: Array) -> tuple[Array, Array]:
    """Of p from x, in delay and in gain, each at the inputs and at the outputs."""
    frequencies, response = frequency_response(taps)
    # A fractional delay has no sensible response near half a cycle a row.
    steps = response[1:] * response[:-1].conj() * (spectrum * (frequencies < 0.45))[1:, None, None]
    powers = np.abs(response) ** 2 * spectrum[:, None, None]
    delays = [-np.angle(steps.sum(axis=(0, other))) / (2 * np.pi * frequencies[1]) for other in (1, 2)]
    gains = [10 * np.log10(powers.sum(axis=(0, other)) + 1e-300) for other in (1, 2)]
    return np.diff(delays)[:, 0], np.diff(gains)[:, 0]
