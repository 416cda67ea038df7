"""Sideband frequencies of a continuous trace: a band of them as new samples, and the spectrum of each stretch."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.fft

from ..arrays import Array
from .sums import Stretches

# In cycles a sample. A narrower band would need blocks that no longer fit in flat memory.
NARROWEST_BAND = 2e-4
# Each side of the band rolls off over this share of it, which keeps the filter's ringing short.
_ROLL_OFF = 0.1
# In output samples: a block, and the part at each of its ends that the ringing spoils.
_BLOCK, _SPOILED = 1024, 64
_SEGMENT, _MOST_SPECTRA, _PHASE_STRIDE = 256, 4096, 8
# The window leaks the mean into the first two bins.
_BINS = slice(2, _SEGMENT // 2)
FREQUENCIES = np.fft.rfftfreq(_SEGMENT)[_BINS]


class Band:
    """Shifts the frequencies from `low` to `high`, in cycles a sample, down to zero, and resamples at twice the width.

    The new samples are nearly independent, and white noise keeps its variance.
    """

    def __init__(self, low: float, high: float) -> None:
        self._length = scipy.fft.next_fast_len(int(np.ceil(_BLOCK / 2 / (high - low))), real=True)
        self._first = min(round(low * self._length), (self._length - _BLOCK) // 2)
        self.rows_per_sample = self._length / _BLOCK
        self._edge = int(_SPOILED * self.rows_per_sample)
        self._hop = self._length - 2 * self._edge
        self.first_row = self._edge
        inside = np.linspace(0, 1, _BLOCK // 2 + 1)
        response = np.sin(np.pi / 2 * np.minimum(np.minimum(inside, 1 - inside) / _ROLL_OFF, 1)) ** 2
        self._response = response / np.sqrt(np.mean(response**2) * self.rows_per_sample)
        # Without a taper, a strong tone or offset outside the band would leak into it.
        self._taper = np.sin(np.linspace(0, np.pi / 2, self._edge // 2)) ** 2

    def filtered(self, chunks: Iterable[Array]) -> Iterator[Array]:
        """Filters the first column of `chunks`. Any others are read off at the times of the new samples."""
        rest = None
        for chunk in chunks:
            rest = chunk if rest is None else np.concatenate([rest, chunk])
            if len(rest) >= self._length:
                blocks = np.lib.stride_tricks.sliding_window_view(rest, self._length, axis=0)[:: self._hop]
                yield self._shifted(blocks)
                rest = rest[len(blocks) * self._hop :]
        if rest is not None and len(rest) > 2 * self._edge:
            yield self._shifted(rest.T[None])

    def _shifted(self, blocks: Array) -> Array:
        values = blocks[:, 0] - blocks[:, 0].mean(axis=1, keepdims=True)
        values[:, : len(self._taper)] *= self._taper
        values[:, -len(self._taper) :] *= self._taper[::-1]
        bins = scipy.fft.rfft(values, self._length)[:, self._first : self._first + len(self._response)]
        kept = np.arange(_SPOILED, round(blocks.shape[2] / self.rows_per_sample) - _SPOILED)
        samples = scipy.fft.irfft(bins * self._response, _BLOCK)[:, kept]
        others = blocks[:, 1:, (kept * self.rows_per_sample).astype(int)]
        return np.column_stack([samples.ravel(), *(others[:, column].ravel() for column in range(others.shape[1]))])


def spectra() -> Stretches:
    """Sums the power at `FREQUENCIES`, and in a last column the number of segments."""
    return Stretches(_power, _SEGMENT, _MOST_SPECTRA)


def orientations() -> Stretches:
    """Sums exp(2 i phase) over the same stretches as `spectra`, from a few phases in each segment."""

    def summarise(phases: Array) -> Array:
        return _PHASE_STRIDE * np.exp(2j * phases[:, _PHASE_STRIDE // 2 :: _PHASE_STRIDE]).sum(axis=1)

    return Stretches(summarise, _SEGMENT, _MOST_SPECTRA)


def _power(stretches: Array) -> Array:
    segments = stretches.reshape(len(stretches), -1, _SEGMENT)
    bins = scipy.fft.rfft(segments * np.hanning(_SEGMENT + 1)[:-1], overwrite_x=True).view(float)
    parts = np.einsum("ijk,ijk->ik", bins, bins)
    return np.column_stack([(parts[:, ::2] + parts[:, 1::2])[:, _BINS], np.full(len(parts), segments.shape[1])])


def mean_spectrum(rows: Array) -> Array:
    return rows[:, :-1].sum(axis=0) / rows[:, -1].sum()


def axis_spectra(rows: Array, shares: Array, levels: Array) -> Array | None:
    """The spectra along both axes, from stretches that hold these `shares` of the antisqueezed one, or NaN if unknown.

    It is None if the stretches are too long to tell the two apart.
    """
    known = np.isfinite(shares)
    if known.sum() < 8 or shares[known].min() > 0.1 or shares[known].max() < 0.5:
        return None
    design = np.column_stack([1 - shares[known], shares[known]])
    powers, both = rows[known, :-1] / rows[known, -1:], np.outer(levels, np.ones(len(FREQUENCIES)))
    # Each frequency has levels of its own, and so weights of its own.
    for _ in range(3):
        weights = (design @ np.maximum(both, 1e-3 * np.abs(both[1]) + 1e-100)) ** -2
        information = np.einsum("gf,gi,gj->fij", weights, design, design, optimize=True)
        both = np.linalg.solve(information, ((weights * powers).T @ design)[..., None])[..., 0].T
    return both
