"""Follows the phase between the signal and the local oscillator, through any number of turns."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import scipy.special

from ..gaussian.symplectic import Array
from .records import IDLE_SHARE, phasors

_FALSE_MOVES = 2e-4
_FEWEST_BLOCKS = 16
# A random walk's ends lie this many times further apart than it strays from its own straight line.
_WALK_RAMP = math.sqrt(15)


@dataclass(frozen=True, eq=False)
class PhasePath:
    """The phase at each row, as a steady turning and what is left. Its mean is zero.

    Attributes:
        rows: The places at which `wander` is given.
        wander: In radians.
        frequency: In cycles a row.
        frequency_stderr: Its standard error, which includes what the wander could mimic.
        variance: Of the path's error, in square radians.
    """

    rows: Array
    wander: Array
    frequency: float = 0.0
    frequency_stderr: float = 0.0
    variance: float = 0.0

    @property
    def moves(self) -> bool:
        return bool(self.frequency or self.wander.any())

    def at(self, rows: Array) -> Array:
        return 2 * np.pi * self.frequency * (rows - self.rows.mean()) + np.interp(rows, self.rows, self.wander)

    def between(self, start: int, stop: int) -> Array:
        return self.at(np.arange(start, stop))

    def shifted(self, rows: int) -> "PhasePath":
        """For records that start so many rows earlier."""
        return replace(self, rows=self.rows + rows)


STILL = PhasePath(np.zeros(1), np.zeros(1))


def follow_phase(overlaps: Array, powers: Array, length: int, frequency: float) -> PhasePath:
    """The path, or `STILL` if nothing is seen to move.

    Args:
        overlaps: For each block of rows, the sum of outcome times conjugate signal, with `frequency` taken off.
        powers: The signal's power in each block.
        length: The rows in a block.
        frequency: In cycles a row.
    """
    # The phase is bridged across pauses, in which only noise could be followed.
    lit = np.flatnonzero(powers > IDLE_SHARE * powers.mean()) if len(powers) else np.arange(0)
    if _FEWEST_BLOCKS <= len(lit) < len(powers):
        # A rough frequency would lose whole turns in them.
        spectrum = np.abs(scipy.fft.fft(overlaps, 8 * scipy.fft.next_fast_len(len(overlaps))))
        further = float(scipy.fft.fftfreq(len(spectrum))[np.argmax(spectrum)])
        overlaps = overlaps * phasors(-2 * np.pi * further * np.arange(len(overlaps)))
        frequency += further / length
    overlaps, powers, count = overlaps[lit], powers[lit], len(lit)
    if count < _FEWEST_BLOCKS or not np.abs(overlaps).any():
        return STILL
    width = _best_width(overlaps)
    path = np.unwrap(np.angle(_running_sum(overlaps, width)))
    local = np.maximum(_running_sum(powers, width) / _running_sum(np.ones(count), width), powers.mean() / 10)
    centred = lit - lit.mean()
    for _ in range(3):
        aligned = overlaps * phasors(-path)
        gain = aligned.real.sum() / powers.sum()
        seen = path + aligned.imag / (gain * local)
        slope = float(centred @ seen / (centred @ centred))
        line = seen.mean() + slope * centred
        wander, kept, noise = _smoothed(seen - line, (aligned.real / gain - powers) / local)
        path = line + wander
    # A block's own noise, fitted, would raise the gain. Left out altogether it would lower it by as much.
    wander = wander - 2 / 3 * kept * (seen - path)
    ramp = slope + 2 * np.pi * frequency * length
    stderr = math.hypot(math.sqrt(noise / (centred @ centred)), _WALK_RAMP * float(np.std(wander)) / np.ptp(lit))
    if abs(ramp) < -scipy.special.ndtri(_FALSE_MOVES / 2) * stderr:
        wander = wander + ramp * centred if kept else np.zeros(count)
        ramp = 0.0
    per_row = 1 / (2 * np.pi * length)
    rows = length * lit + (length - 1) / 2
    return PhasePath(rows, wander - wander.mean(), ramp * per_row, stderr * per_row, kept * noise)


def _running_sum(values: Array, width: int) -> Array:
    """Over the entries within `width` of each."""
    totals, places = np.concatenate([[0], np.cumsum(values)]), np.arange(len(values))
    return totals[np.minimum(places + width + 1, len(values))] - totals[np.maximum(places - width, 0)]


def _best_width(overlaps: Array) -> int:
    """The width over which the neighbours best predict each block's phase."""

    def agreement(width: int) -> float:
        others = _running_sum(overlaps, width) - overlaps
        return float(np.sum((overlaps * others.conj()).real / np.maximum(np.abs(others), 1e-300)))

    return max((3**power for power in range(math.ceil(math.log(len(overlaps), 3)), -1, -1)), key=agreement)


def _smoothed(phases: Array, gains: Array) -> tuple[Array, float, float]:
    """A Wiener filter whose spectrum is measured, in half octaves.

    The `gains` have the noise of the phases and none of their wander, so they show where that noise is not white.

    Returns:
        The wander, the share of the noise that it keeps, and the variance of that noise.
    """
    count = len(phases)
    terms, controls = (scipy.fft.dct(series, norm="ortho") for series in (phases, gains))
    edges = np.unique(np.concatenate([[1], np.geomspace(3, count, 2 * int(math.log2(count / 3)) + 1).round()]))
    starts, sizes = edges[:-1].astype(int), np.diff(edges).astype(int)
    levels, control_levels = (np.add.reduceat(series**2, starts) / sizes for series in (terms, controls))
    noise = max(float(np.mean(terms[count // 2 :] ** 2)), float(np.mean(controls[count // 8 :] ** 2)), 1e-30)
    floors = np.maximum(noise, control_levels * (sizes >= 30))
    chances = scipy.special.fdtrc(sizes, count // 2, levels / floors)
    if chances.min() * len(sizes) > _FALSE_MOVES:
        return np.zeros(count), 0.0, noise
    # The band above the last clear one still holds some wander.
    last = np.flatnonzero(chances < 0.003).max() + 1
    shares = np.maximum(1 - floors / np.maximum(levels, 1e-300), 0) * (np.arange(len(sizes)) <= last)
    weights = np.concatenate([[0], np.repeat(shares, sizes)])
    return scipy.fft.idct(terms * weights, norm="ortho"), float(weights.mean()), noise
