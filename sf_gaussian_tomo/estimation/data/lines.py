"""Spurs and a wandering offset: the narrow lines in the spectrum of a record's noise."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.lib.stride_tricks import sliding_window_view

from ...gaussian.symplectic import Array

_LONGEST_SEGMENT, _SHORTEST_SEGMENT, _FEWEST_SEGMENTS = 4096, 256, 8
# The floor under a line is the median of this many bins on either side.
_NEIGHBOURS = 15
# The chance of finding any line in white noise.
_FALSE_LINES = 1e-4
# However long the record, a bump lower than this is the shape of a filter.
_LEAST_HEIGHT = 1.6
# Noise that is mostly in lines is narrow-band light or a narrow filter, and they belong to it.
_LARGEST_SHARE = 0.3


class Lines(NamedTuple):
    """For each column: the `variance` that lies in lines, and whether one of them is at zero frequency."""

    variance: Array
    wanders: Array


def find_lines(chunks: Iterable[Array], rows: int) -> Lines:
    """From Welch's spectrum of centred `chunks`, which hold this many `rows` in all."""
    length = max(_SHORTEST_SEGMENT, min(_LONGEST_SEGMENT, 2 ** int(np.log2(max(rows // _FEWEST_SEGMENTS, 1)))))
    window, power, count, rest = np.hanning(length), 0.0, 0, None
    for chunk in chunks:
        chunk = chunk if rest is None else np.vstack([rest, chunk])
        whole, width = len(chunk) // length, chunk.shape[1]
        segments, rest = chunk[: whole * length].T.reshape(width, whole, length), chunk[whole * length :]
        power, count = power + np.sum(np.abs(np.fft.rfft(segments * window)) ** 2, axis=1), count + whole
    if count < _FEWEST_SEGMENTS:
        return Lines(np.zeros(width), np.zeros(width, dtype=bool))
    power = np.asarray(power) / (count * length * (window @ window))
    around = sliding_window_view(np.pad(power, ((0, 0), (_NEIGHBOURS,) * 2), "reflect"), 2 * _NEIGHBOURS + 1, axis=1)
    floor = np.maximum(np.median(around, axis=2) * count / (count - 1 / 3), 1e-300)
    # The bins at both ends hold one real number a segment and not two, and the floor is a measurement too.
    sides = np.concatenate([[1], np.full(power.shape[1] - 2, 2), [1]])
    chances = scipy.special.fdtrc(sides * count, _NEIGHBOURS * count, power / floor)
    peaks = (chances * power.size < _FALSE_LINES) & (power > _LEAST_HEIGHT * floor)
    within = sliding_window_view(np.pad(peaks, ((0, 0), (2, 2))), 5, axis=1).any(axis=2)
    variance = np.maximum(((power - floor) * within) @ sides, 0)
    is_minor = variance < _LARGEST_SHARE * (power @ sides)
    return Lines(variance * is_minor, peaks[:, :2].any(axis=1) & is_minor)
