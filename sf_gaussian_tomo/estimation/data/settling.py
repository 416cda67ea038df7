"""A transient at the start of a job, while the modulators or the detectors still hold some of the job before."""

import numpy as np
import scipy.special

from ...gaussian.symplectic import Array
from ..findings import Check, Question, Size

_SETTLING = Question(
    "settling",
    "Each job is steady from its first shot.",
    "The jobs are too short to leave that out. Set jobs.settle_shots in the `profile=`, and take more shots.",
)
_LEAST_SHOTS, _MOST_STEADY_SHOTS = 12, 256
# The chance that a steady job loses its first shots.
_BY_CHANCE = 1e-9
# A transient that has fallen from a hundred standard deviations to this many is gone after three times as long.
_SETTLED_SCORE, _TAIL_FACTOR = 3.0, 3


def unsettled_shots(shots: Array) -> int:
    """How many of a job's first shots lie clearly away from its last ones."""
    if len(shots) < _LEAST_SHOTS:
        return 0
    steady = shots[len(shots) // 2 :][-_MOST_STEADY_SHOTS:]
    mean, spread = steady.mean(axis=0), steady.std(axis=0, ddof=1)
    scores = np.abs(shots[0] - mean) / np.where(spread > 0, spread, np.inf)
    worst = int(np.argmax(scores))
    if scipy.special.stdtr(len(steady) - 1, -scores[worst]) * 2 * len(scores) > _BY_CHANCE * (
        1e4 if len(steady) < 32 else 1
    ):
        return 0
    return int(np.argmax(np.abs(shots[:, worst] - mean[worst]) < _SETTLED_SCORE * spread[worst]))


def shots_to_drop(unsettled: int, shots: int) -> int:
    return min(_TAIL_FACTOR * unsettled, shots // 2)


def settling_checks(unsettled: list[int], shots: list[int]) -> list[Check]:
    """Of the jobs that had `unsettled` shots among their `shots`. A single one is rather a glitch."""
    if len(unsettled) < 2:
        return []
    size = Size.of(float(np.mean(unsettled)), float(np.std(unsettled, ddof=1)) / len(unsettled) ** 0.5, "shots")
    seen = f"{len(unsettled)} jobs began with a transient, which stood out of the noise for {size}."
    remedy = f"Their first shots were left out. Declare jobs.settle_shots = {_TAIL_FACTOR * max(unsettled)} for that."
    is_gone = np.median(np.divide(unsettled, shots)) <= 1 / 4
    return _SETTLING.check([(0.0, seen)], size, remedy if is_gone else None)
