"""A transient at the start of a job, while the modulators or the detectors still hold some of the job before."""

import math

import numpy as np
import scipy.special

from ...gaussian.symplectic import Array
from ...thresholds import CLEAR_SCORE
from ..findings import Check, Question, Size

_SETTLING = Question(
    "settling",
    "Each job is steady from its first shot.",
    "The jobs are too short to leave that out. Set jobs.settle_shots in the `profile=`, and take more shots.",
)
_LEAST_SHOTS, _MOST_STEADY_SHOTS = 12, 96
# The chance that a steady job loses its first shots. A short one could never show so much.
_BY_CHANCE, _BY_CHANCE_IF_SHORT, _SHORT = 1e-9, 1e-5, 64
# A transient that has fallen from a hundred standard deviations to this many is gone after three times as long.
_SETTLED_SCORE, TAIL_FACTOR, _LEAST_FACTOR = 3.0, 3, 1.5
# Beside a trend, a transient must begin so many standard deviations from it, and end within this part of the job.
_CLEAR_OF_A_TREND, _BRIEF = 6.0, 16
# A straight line is 1.5 times as far from its end after a quarter of the job as after half. A slow decay is further.
_DECAY = 3.0


def _unsettled_shots(shots: Array) -> int:
    """How many of a job's first shots lie clearly away from its last ones."""
    if len(shots) < _LEAST_SHOTS:
        return 0
    steady = shots[len(shots) // 2 :][-_MOST_STEADY_SHOTS:]
    mean, spread = steady.mean(axis=0), steady.std(axis=0, ddof=1) * np.sqrt(1 + 1 / len(steady))
    scores = np.abs(shots[0] - mean) / np.where(spread > 0, spread, np.inf)
    worst = int(np.argmax(scores))
    p_value = 2 * len(scores) * scipy.special.stdtr(len(steady) - 1, -scores[worst])
    if p_value > (_BY_CHANCE_IF_SHORT if len(shots) < _SHORT else _BY_CHANCE):
        return 0
    away = (shots[:, worst] - mean[worst]) / spread[worst]
    # A droop or a ramp of the phase goes on to the job's end. Only a brief transient can be told from it.
    if (line := _trend(away, len(steady))) is not None:
        brief = int(np.argmax(np.abs(away - line) < _SETTLED_SCORE))
        return brief if abs(away[0] - line[0]) > _CLEAR_OF_A_TREND and brief < len(away) / _BRIEF else 0
    return int(np.argmax(np.abs(away) < _SETTLED_SCORE))


def _trend(away: Array, count: int) -> Array | None:
    """The line through two stretches of `count` shots in a job's first half, if it still moves in its second."""
    if len(away) < 4 * count:
        return None
    places = np.array([len(away) // 4, len(away) // 2])
    early, middle = (away[place - count // 2 : place + count // 2].mean() for place in places)
    if abs(middle) * math.sqrt(count / 2) < CLEAR_SCORE or abs(early) > _DECAY * abs(middle):
        return None
    return early + (middle - early) * (np.arange(len(away)) - places[0]) / np.diff(places)


class Transients:
    """What the jobs of one run have shown so far."""

    def __init__(self) -> None:
        self._unsettled: list[int] = []
        self._is_gone = True

    def to_drop(self, shots: Array) -> int:
        """How many of a job's first shots to leave out. A job too short to show its transient has the usual one."""
        if unsettled := _unsettled_shots(shots):
            self._unsettled.append(unsettled)
        usual = float(np.median(self._unsettled)) if self._unsettled else 0.0
        most = len(shots) // 2 if unsettled else max(len(shots) - 2, 0)
        dropped = min(round(TAIL_FACTOR * max(unsettled, usual)), most)
        self._is_gone &= dropped >= _LEAST_FACTOR * usual
        return dropped

    def checks(self) -> list[Check]:
        """Even one job that lost shots is reported, since no proof allows for choosing them."""
        if not (count := len(self._unsettled)):
            return []
        size = Size.of(float(np.mean(self._unsettled)), max(float(np.std(self._unsettled)), 0.3) / count**0.5, "shots")
        seen = f"{count} of the jobs began with a transient, which stood out of the noise for {size}."
        remedy = f"Their first shots were left out. Declare jobs.settle_shots = {TAIL_FACTOR * max(self._unsettled)}."
        return _SETTLING.check([(0.0, seen)], size, remedy if self._is_gone else None)
