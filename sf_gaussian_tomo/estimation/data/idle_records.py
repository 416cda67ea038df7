"""The level and noise of a vacuum or dark record, how well its rows determine them, and what is wrong with it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from ...gaussian.symplectic import Array
from ..findings import Check, Question
from .blocking import inflation_of
from .lines import Lines, find_lines
from .moments import Moments, Shape
from .shape import OUTLIERS, outlier_findings

_STEADY = Question("drift", "The record is steady.", "Record it again.")
_MOST_STRETCHES, _SHORTEST_STRETCH = 4096, 4
# Below this, correlation is counted without a word.
_NOTED_FACTOR = 1.5
# An offset that wanders by more than this share of the noise, rms, may have gone anywhere by the time of the samples.
_LARGEST_WANDER = 0.125
_WANDER_ROWS, _SEEN_WANDER = 1024, 0.01


@dataclass(frozen=True, eq=False)
class IdleRecord:
    """Per column, in the record's own units. The errors count correlated rows for their effective number.

    `lines` is the part of `variance` that lies in spurs and in a wandering offset.
    """

    mean: Array
    variance: Array
    lines: Array
    mean_stderr: Array
    variance_stderr: Array
    faults: tuple[Check, ...]
    notes: tuple[str, ...]


def summarise_idle_record(chunks: Callable[[], Iterable[Array]], name: str) -> IdleRecord:
    """Reads `chunks()`, the rows in time order, three times. `name` stands for the record in messages."""
    moments = reduce(add, map(Moments.of, chunks()))
    count, width, spread = moments.count, len(moments.mean), np.sqrt(np.maximum(moments.variance, 1e-300))
    length = max(_SHORTEST_STRETCH, -(-count // _MOST_STRETCHES))
    sums, shape, start = np.zeros((count // length + 1, 2 * width)), Shape.empty(width), 0
    for chunk in chunks():
        scores = (chunk - moments.mean) / spread
        labels, firsts = np.unique((start + np.arange(len(chunk))) // length, return_index=True)
        sums[labels] += np.add.reduceat(np.hstack([scores, scores**2]), firsts)
        shape, start = shape + Shape.of(scores), start + len(chunk)
    lines, means = find_lines(((chunk - moments.mean) / spread for chunk in chunks()), count), sums[:-1] / length
    slow = _slow_means(means[:, :width], max(1, _WANDER_ROWS // length))
    wanders = lines.wanders | (width * inflation_of(means[:, :width], np.ones(width) / length).wander < _SEEN_WANDER)
    # The noise is that about the offset, wherever that has wandered to.
    means[:, width:] -= wanders * slow * (2 * means[:, :width] - slow)
    inflation = inflation_of(means, np.repeat([1.0, 2.0], width) / length)
    of_mean, of_variance = inflation.factor.reshape(2, width)

    # A column of one value, as a dark record below one count gives, has no shape.
    varies, worst = moments.variance > 0, float(of_variance.max())
    thinned = replace(shape, count=int(count / worst), sums=shape.sums * (int(count / worst) / count))
    outliers = [(p * worst, f"In {name}: {seen}") for p, seen in outlier_findings(thinned)] if varies.all() else []
    wander = np.sqrt(np.maximum(np.mean(slow**2, axis=0) - 1 / max(_WANDER_ROWS, length), 0))
    moves = np.where(np.concatenate([wander > _LARGEST_WANDER, np.ones(width, dtype=bool)]), inflation.wander, 1.0)
    drift = [(2 * width * float(moves.min()), f"The level or the noise of {name} drifts.")]
    faults = [check for check in OUTLIERS.check(outliers) + _STEADY.check(drift) if not check.passed]
    notes = _line_notes(lines, wander * wanders, name)
    if worst > _NOTED_FACTOR or (of_mean.max() > _NOTED_FACTOR and not notes):
        notes.append(
            f"The rows of {name} are not independent (neighbours have a correlation of up to "
            f"{np.abs(shape.sums[3] / count).max():.2g}), so its {count:,} rows count as about {count / worst:,.0f} "
            "for its variance. Take it with the sampling rate and the filters of the samples."
        )
    return IdleRecord(
        mean=moments.mean,
        variance=moments.variance,
        lines=moments.variance * lines.variance,
        # An offset that wanders here does so during the samples too.
        mean_stderr=np.sqrt(moments.variance * of_mean * (1 + wanders) / count),
        variance_stderr=moments.variance * np.sqrt(2 * of_variance / (count - 1)),
        faults=tuple(faults),
        notes=tuple(notes),
    )


def _slow_means(means: Array, joined: int) -> Array:
    """Each stretch's mean replaced by that of its group of `joined`."""
    starts = np.arange(0, max(len(means) - joined, 0) + 1, joined)
    sizes = np.diff([*starts, len(means)])
    return np.repeat(np.add.reduceat(means, starts) / sizes[:, None], sizes, axis=0)


def _line_notes(lines: Lines, wander: Array, name: str) -> list[str]:
    if not lines.variance.any():
        return []
    moved = f" Its offset wanders by {wander.max():.2g} of the noise (rms)." if wander.any() else ""
    return [
        f"Spurs and slow noise hold up to {lines.variance.max():.1%} of the power of {name}. They are no shot noise, "
        f"so the scale comes from the rest.{moved}"
    ]
