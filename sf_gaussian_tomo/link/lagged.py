"""Sums over a series and its own earlier and later rows, as products of matrices that are quick for any width."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..gaussian.symplectic import Array

_ROWS_AT_ONCE = 16


def correlations(left: Array, right: Array) -> Array:
    """[j] is the sum over n of left[n] right[n + j]^T, for every j that the longer `right` allows."""
    lags, (p, q) = len(right) - len(left) + 1, (left.shape[1], right.shape[1])
    size = min(_ROWS_AT_ONCE, (lags + 3) // 4)
    blocks, shifts = -(-len(left) // size), -(-(lags + size - 1) // size)
    first, second = _in_blocks(left, size, blocks), _in_blocks(right, size, blocks + shifts)
    products = np.hstack([first.T @ second[shift : shift + blocks] for shift in range(shifts)]).reshape(size, p, -1, q)
    return np.sum([products[row, :, row : row + lags] for row in range(size)], axis=0).transpose(1, 0, 2)


def lagged_gram(first_row: Array, head: Array, tail: Array) -> Array:
    """[j, :, k] is the sum over n of f[n + j] f[n + k]^T, given that for j = 0.

    Each further step drops one row of the series' `head` and takes in one of its `tail`.
    """
    lags, q = first_row.shape[:2]
    gram = np.zeros((lags, q, lags, q))
    gram[0], gram[:, :, 0] = first_row.transpose(1, 0, 2), first_row.transpose(0, 2, 1)
    for j in range(lags - 1):
        gram[j + 1, :, 1:] = gram[j, :, :-1] + np.multiply.outer(tail[j], tail) - np.multiply.outer(head[j], head)
    return gram


def filtered(series: Array, taps: Array) -> Array:
    """[n] is the sum over j of taps[j] series[n + j], for every n that has all those rows."""
    lags, p, q = taps.shape
    rows, size = len(series) - lags + 1, min(_ROWS_AT_ONCE, (lags + 3) // 4)
    banded = np.zeros((size + lags - 1, q, size, p))
    for row in range(size):
        banded[row : row + lags, :, row] = taps.transpose(0, 2, 1)
    flat = _in_blocks(series, 1, len(series) + size - 1).ravel()
    windows = np.ascontiguousarray(sliding_window_view(flat, (size + lags - 1) * q)[:: size * q])
    return (windows @ banded.reshape(-1, size * p)).reshape(-1, p)[:rows]


def _in_blocks(series: Array, size: int, blocks: int) -> Array:
    padded = np.zeros((size * blocks, series.shape[1]))
    padded[: len(series)] = series
    return padded.reshape(blocks, -1)
