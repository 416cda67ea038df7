"""A first, coarse phase for a scanned trace, from its variances alone.

A fringe is one period of the variance: half a turn of the oscillator. The variance cannot show which way the phase
runs, so here it always advances, and a triangle's turn is a jump like a sawtooth's.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.special

from ..arrays import Array, true_runs
from .ellipse import antisqueezed_share
from .sums import Groups

STEPS_PER_FRINGE = 16
MOST_FRINGES = 1000
# Phases in a fringe. The usual rate is then 8 of them a step, and the rates that are tried go to three times that.
_PHASES, _RATES = 128, 25
# In units of log likelihood. A step that is followed costs 0.5 on average.
_COST_OF_RATE_CHANGE, _COST_OF_JUMP, _COST_WHILE_LOST = 1.0, 6.0, 2.0
# One wild step alone does not lose the scan.
_MOST_COST_OF_STEP = 6.0
# The chance of finding fringes in a steady record.
_FALSE_FRINGES = 1e-5


class Sweep(NamedTuple):
    """The phase of each stretch from `start` on."""

    start: int
    angles: Array


def fringe_length(record: Groups, redundancy: float) -> float | None:
    """The typical number of stretches in a fringe, or None if the variance is steady."""
    size = max(int(8 * redundancy / record.counts[0]), len(record) // (16 * MOST_FRINGES), 1)
    if len(record) < 64 * size:
        return None
    spread = np.sqrt(record.joined(size).moment(2))
    power = np.abs(scipy.fft.rfft(spread - spread.mean(), scipy.fft.next_fast_len(len(spread), True))[1:]) ** 2
    floor = np.median(power[: max(len(power) // 2, 32)]) / np.log(2)
    # An uneven scan spreads its power, so neighbouring frequencies are also tried together.
    clear = np.zeros(len(power))
    for width in (1, 5, 25):
        pooled = scipy.ndimage.uniform_filter1d(power, width, mode="constant")
        limit = 1.15 * floor * scipy.special.gammainccinv(width, _FALSE_FRINGES / len(power)) / width
        clear = np.where(pooled > limit, np.maximum(power - floor, 0), clear)
    if not clear.any():
        return None
    return len(record) / max(1 + int(np.searchsorted(np.cumsum(clear), clear.sum() / 2)), 2)


def rough_levels(record: Groups, length: float, redundancy: float) -> Array:
    steps = record.joined(max(round(length / STEPS_PER_FRINGE), 1))
    variances = steps.moment(2)
    noise = np.mean(variances**2) / (1 + steps.counts[0] / (2 * redundancy))
    swing = np.sqrt(2 * max(variances.var() - noise, noise / len(steps)))
    if swing < variances.mean() / 2:
        return variances.mean() + np.array([-swing, swing])
    return np.maximum(np.quantile(variances, [0.03, 0.92]), 1e-6 * variances.mean())


def track(record: Groups, length: float, levels: Array, redundancy: float) -> list[Sweep]:
    """The likeliest path through phase and rate, by Viterbi's algorithm, cut wherever it loses the scan."""
    size = max(round(length / STEPS_PER_FRINGE), 1)
    steps, unit = record.joined(size), np.pi / _PHASES
    rates, phases = np.arange(_RATES)[:, None], np.arange(_PHASES)
    shares = antisqueezed_share(unit * phases, (unit * rates) ** 2 / 12)
    noise = 2 * redundancy / steps.counts[0]
    expected = np.log(levels[0] + (levels[1] - levels[0]) * shares) - noise / 2
    # The grid and the levels are rough, which limits how well any path can fit, and most of all in the dip.
    roughness = (0.01 + 0.1 * (1 - shares) ** 8) * np.log(levels[1] / levels[0])
    spread = np.sqrt(noise + roughness**2 + np.gradient(expected, axis=1) ** 2)
    path = _likeliest_path(np.log(np.maximum(steps.moment(2), 1e-3 * levels[0])), expected, spread)

    sweeps = []
    for start, stop in true_runs(path >= 0):
        rate, phase = np.divmod(path[start:stop], _PHASES)
        angles = unit * (phase[0] - rate[0] + np.cumsum(rate))
        middles = size * np.arange(stop - start) + (size - 1) / 2
        sweeps.append(Sweep(start * size, np.interp(np.arange(size * (stop - start)), middles, angles)))
    return sweeps


def _likeliest_path(seen: Array, expected: Array, spread: Array) -> Array:
    """For each step, the index of its rate and phase in `expected`, or -1 while the scan is lost."""
    same, slower, faster, found = range(4)
    rates, phases = np.indices(expected.shape)
    before = rates * _PHASES + (phases - rates) % _PHASES
    choices, left_from = np.zeros((len(seen), *expected.shape), np.int8), np.full(len(seen), -1)
    costs, lost = np.zeros(expected.shape), 0.0
    for step, (value, choice) in enumerate(zip(seen, choices, strict=True)):
        best, changed = costs.copy(), costs + _COST_OF_RATE_CHANGE
        for kind, here, there in ((slower, np.s_[1:], np.s_[:-1]), (faster, np.s_[:-1], np.s_[1:])):
            choice[here][changed[there] < best[here]] = kind
            np.minimum(best[here], changed[there], out=best[here])
        choice[best > lost] = found
        np.minimum(best, lost, out=best)
        if costs.min() + _COST_OF_JUMP < lost:
            left_from[step], lost = costs.argmin(), costs.min() + _COST_OF_JUMP
        misfits = np.minimum(((value - expected) / spread) ** 2 / 2, _MOST_COST_OF_STEP)
        costs, lost = best.ravel()[before] + misfits, lost + _COST_WHILE_LOST

    path, state = np.empty(len(seen), int), int(costs.argmin()) if costs.min() < lost else -1
    moves = {same: 0, slower: -_PHASES, faster: _PHASES}
    for step in reversed(range(len(seen))):
        path[step] = state
        if state < 0:
            state = int(left_from[step])
        else:
            state = int(before.flat[state])
            kind = choices[step].flat[state]
            state = -1 if kind == found else state + moves[kind]
    return path
