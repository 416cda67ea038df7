"""Multiplies out the matrices of a long sequence of gates, with few calls to NumPy."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import chain

import numpy as np

from ..gaussian.symplectic import Array, from_transfer_matrix
from .circuit import Op
from .gates import GATES, MATRIX_GATES

# Both keep the arrays within the processor's cache.
_OPS_AT_ONCE = 4096
_MOST_LANE_BYTES = 2**21


def _amplitude_matrix(name: str, *args: Array) -> Array:
    """The transfer matrix of a gate, or zero if it has none. Arrays of arguments add a last axis."""
    transfer = GATES[name].transfer
    return transfer(*args) if transfer else np.zeros((1, 1))


def _quadrature_matrix(name: str, *args: Array) -> Array:
    channel = GATES[name].channel
    return channel(*args).X if channel else from_transfer_matrix(_amplitude_matrix(name, *args))


def quadrature_product(ops: Sequence[Op], modes: int) -> Array:
    """The X of `compose(ops, modes)`, for gates other than preparations."""
    return _product(ops, modes, _quadrature_matrix, rows_per_mode=2, dtype=float)


def amplitude_product(ops: Sequence[Op], modes: int) -> Array:
    """The transfer matrix of passive gates and of preparations, which discard the light on their modes."""
    return _product(ops, modes, _amplitude_matrix, rows_per_mode=1, dtype=complex)


def each_amplitude_matrix(ops: Sequence[Op]) -> Array:
    """A 2 by 2 transfer matrix for each operation. That of a single mode is the first entry, and 0 unless passive."""
    return _narrow_matrices(ops, _amplitude_matrix, 1, complex)


def _narrow_matrices(ops: Sequence[Op], matrix_of: Callable[..., Array], rows_per_mode: int, dtype: type) -> Array:
    """The matrix of each operation on two modes. An idle mode is the second of some, and wider ones are left out."""
    matrices: Array = np.tile(np.eye(2 * rows_per_mode, dtype=dtype), (len(ops), 1, 1))
    for name, width, places in _kinds(ops):
        if width > 2:
            continue
        arguments = [ops[place].args for place in places]
        if name in MATRIX_GATES:
            by_argument = np.moveaxis(np.array(arguments), 0, -1)
        else:
            by_argument = np.fromiter(chain.from_iterable(arguments), float).reshape(len(places), -1).T
        own = slice(None, None, 2 // width)
        matrices[places, own, own] = np.moveaxis(np.atleast_3d(matrix_of(name, *by_argument)), -1, 0)
    return matrices


def _kinds(ops: Sequence[Op]) -> Iterator[tuple[str, int, list[int]]]:
    """The places of operations that have the same name and width, a few at a time."""
    for start in range(0, len(ops), _OPS_AT_ONCE):
        kinds = defaultdict(list)
        for place, op in enumerate(ops[start : start + _OPS_AT_ONCE], start):
            kinds[op.name, len(op.modes)].append(place)
        for (name, width), places in kinds.items():
            yield name, width, places


def _product(ops: Sequence[Op], modes: int, matrix_of: Callable[..., Array], rows_per_mode: int, dtype: type) -> Array:
    wires = [op.modes for op in ops]
    widths = np.fromiter(map(len, wires), int)
    # The work is done on the modes that are used, and on one more: the idle second of the gates that have only one.
    named = np.fromiter(chain.from_iterable(wires), int)
    used = np.flatnonzero(np.bincount(named))
    renumbered, ends = np.searchsorted(used, named), np.cumsum(widths)
    pairs = np.stack([renumbered[ends - widths], np.where(widths > 1, renumbered[ends - 1], len(used))], axis=1)
    offsets = (len(used) + 1) * np.arange(rows_per_mode)[:, None]
    rows = (pairs[:, None] + offsets).reshape(-1, 2 * rows_per_mode)
    matrices = _narrow_matrices(ops, matrix_of, rows_per_mode, dtype)

    product: Array = np.eye(rows_per_mode * (len(used) + 1), dtype=dtype)
    start = 0
    for place in np.flatnonzero(widths > 2).tolist():
        product = _applied(matrices[start:place], rows[start:place], product)
        op, start = ops[place], place + 1
        index = (np.searchsorted(used, op.modes) + offsets).ravel()
        product[index] = matrix_of(op.name, *op.args) @ product[index]
    product = _applied(matrices[start:], rows[start:], product)

    whole: Array = np.eye(rows_per_mode * modes, dtype=dtype)
    outer = (modes * np.arange(rows_per_mode)[:, None] + used).ravel()
    inner = (offsets + np.arange(len(used))).ravel()
    whole[np.ix_(outer, outer)] = product[np.ix_(inner, inner)]
    return whole


def _applied(matrices: Array, rows: Array, product: Array) -> Array:
    """`product` after each of the small `matrices` has acted on its `rows`.

    The sequence is cut into lanes of equal length, which advance side by side and are then multiplied together.
    """
    size, block = len(product), rows.shape[1]
    lanes = min(math.isqrt(len(rows)), len(rows) // size, _MOST_LANE_BYTES // product.nbytes)
    done = 0
    if lanes > 1:
        done = len(rows) - len(rows) % lanes
        lane_matrices = matrices[:done].reshape(lanes, -1, block, block).swapaxes(0, 1)
        lane_rows = rows[:done].reshape(lanes, -1, block).swapaxes(0, 1) + size * np.arange(lanes)[:, None]
        parts = np.tile(np.eye(size, dtype=product.dtype), (lanes, 1))
        _act(lane_matrices, lane_rows, parts)
        for part in parts.reshape(lanes, size, size):
            product = part @ product
    _act(matrices[done:], rows[done:], product)
    return product


def _act(matrices: Array, rows: Array, target: Array) -> None:
    for matrix, index in zip(matrices, rows, strict=True):
        target[index] = matrix @ target.take(index, axis=0)
