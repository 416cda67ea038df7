"""Splits a transfer matrix into blocks, and takes each block's port losses out of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ....gaussian.symplectic import Array

_SWEEPS, _NEWTON_STEPS = 30, 40


@dataclass(frozen=True, eq=False)
class ScaledBlock:
    """The entries [`rows`, `columns`] of a transfer matrix, as diag(`outputs`) `matrix` diag(`inputs`).

    With loss at the ports alone, `matrix` is part of a unitary, and `rank` of its singular values are 1. That is all
    of them, unless the block has both a dead input and a dead output.
    """

    rows: Array
    columns: Array
    matrix: Array
    outputs: Array
    inputs: Array
    rank: int

    @cached_property
    def _leading(self) -> tuple[Array, Array, Array]:
        left, values, right = np.linalg.svd(self.matrix, full_matrices=False)
        return left[:, : self.rank], values[: self.rank], right[: self.rank]

    @property
    def unevenness(self) -> float:
        return float(np.ptp(self._leading[1]))

    @cached_property
    def _response(self) -> tuple[Array, bool]:
        """The map from excess power in each row and column to the log amplitudes that remove it, and whether the
        block fixes all of them but their common factor."""
        left, values, right = self._leading
        by_row = ((left @ left.conj().T).conj() * ((left * values**2) @ left.conj().T)).real
        by_column = ((right.conj().T @ right).conj() * ((right.conj().T * values**2) @ right)).real
        mixed = np.abs((left * values) @ right) ** 2
        strengths, basis = np.linalg.eigh(np.block([[by_row, mixed], [mixed.T, by_column]]))
        seen = strengths > 1e-13 * strengths[-1]
        seen[0] = False
        return (basis[:, seen] / strengths[seen]) @ basis[:, seen].T, bool(seen[1:].all())

    @property
    def is_determined(self) -> bool:
        """False if too many ports are dead to tell the others' loss from the splitting."""
        return self._response[1]

    def amplitude_errors(self, errors: Array) -> tuple[Array, Array]:
        """The relative errors of `outputs` and `inputs`, for a stack of errors of `matrix`."""
        left, values, right = self._leading
        if self.rank < max(self.matrix.shape):
            errors = left @ (left.conj().T @ errors @ right.conj().T) @ right
        powers = (errors * ((left * values) @ right).conj()).real
        shifts = np.concatenate([powers.sum(axis=2), powers.sum(axis=1)], axis=1) @ self._response[0]
        return shifts[:, : len(self.rows)], shifts[:, len(self.rows) :]

    def newton_step(self) -> Array:
        left, values, right = self._leading
        excess = (values**2 - 1) / 2
        return self._response[0] @ np.concatenate([np.abs(left) ** 2 @ excess, excess @ np.abs(right) ** 2])

    def rescaled(self, outputs: Array, inputs: Array) -> "ScaledBlock":
        matrix = self.matrix / np.outer(outputs, inputs)
        return ScaledBlock(self.rows, self.columns, matrix, self.outputs * outputs, self.inputs * inputs, self.rank)


def scaled_blocks(U: Array, links: Array, dead_pairs: int) -> Iterator[ScaledBlock]:
    """The blocks of U that exchange no light both ways.

    Args:
        U: A transfer matrix.
        links: Which of its entries are clearly not zero. None is, in a dead port's row or column.
        dead_pairs: The smaller of the numbers of dead inputs and dead outputs.
    """
    m = len(U)
    graph = np.block([[np.zeros((m, m)), links], [np.zeros((m, 2 * m))]])
    count, labels = scipy.sparse.csgraph.connected_components(scipy.sparse.csr_matrix(graph), directed=False)
    for label in range(count):
        rows, columns = np.flatnonzero(labels[:m] == label), np.flatnonzero(labels[m:] == label)
        size = min(len(rows), len(columns))
        if not size:
            continue
        # A dead input and a dead output may be one dead path, or may each have taken light from this block.
        ranks = [
            k for k in range(size - 1, size - 1 - min(dead_pairs, 8), -1) if k * abs(k) >= len(rows) + len(columns)
        ]
        if ranks:
            tried = [_scaled(U, rows, columns, rank) for rank in (size, *ranks)]
            best = min(tried, key=lambda block: block.unevenness * 10.0 ** (size - block.rank))
            if best.rank < size:
                dead_pairs -= size - best.rank
                yield best
                continue
        for own_rows, own_columns in _two_way_parts(links, rows, columns):
            yield _scaled(U, own_rows, own_columns, min(len(own_rows), len(own_columns)))


def _two_way_parts(links: Array, rows: Array, columns: Array) -> Iterator[tuple[Array, Array]]:
    """Light that crosses one way only cannot be balanced by any port losses, so such parts are scaled apart."""
    own = scipy.sparse.csr_matrix(links[np.ix_(rows, columns)])
    partners = scipy.sparse.csgraph.maximum_bipartite_matching(own, perm_type="column")
    if len(rows) != len(columns) or partners.min() < 0:
        yield rows, columns
        return
    count, labels = scipy.sparse.csgraph.connected_components(own[:, partners], connection="strong")
    for label in range(count):
        yield rows[labels == label], np.sort(columns[partners[labels == label]])


def _scaled(U: Array, rows: Array, columns: Array, rank: int) -> ScaledBlock:
    """Sinkhorn's scaling, finished by Newton's method, which weak links do not slow and dead ports do not mislead."""
    matrix, inputs = U[np.ix_(rows, columns)], np.ones(len(columns))
    powers = np.abs(matrix) ** 2
    for _ in range(_SWEEPS):
        outputs = powers @ (1 / inputs) * len(rows) / rank
        inputs = (1 / outputs) @ powers * len(columns) / rank
    block = ScaledBlock(rows, columns, matrix, np.ones(len(rows)), np.ones(len(columns)), rank)
    block = block.rescaled(np.sqrt(outputs), np.sqrt(inputs))
    for _ in range(_NEWTON_STEPS):
        step = block.newton_step()
        if np.abs(step).max() < 1e-9:
            break
        block = block.rescaled(*np.split(np.exp(step / max(1.0, 2 * np.abs(step).max())), [len(rows)]))
    shared = np.sqrt(block.inputs.max() / block.outputs.max())
    return block.rescaled(np.full(len(rows), shared), np.full(len(columns), 1 / shared))
