"""Rows that a recorder allocated and never wrote. They read as zeros, and no format marks them.

A digitiser gives true zeros too, so a run of them is judged against the other zeros of the same file.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sf_gaussian_tomo.arrays import true_runs
from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.limits import CHUNK_NUMBERS
from sf_gaussian_tomo.readers.table import Column, Rows, Table

# A dead detector or a simulated dark record reads the same, so the caller decides what to make of it.
ALL_UNWRITTEN = "every value is the same as in a file that was never written"

# Dropping a few true shots at the end does no harm, so that takes less evidence than a refusal.
_CHANCE_TO_DROP = 1e-4
_CHANCE_TO_REFUSE = 1e-9


@dataclass
class _Runs:
    """The runs of zeros in a series so far. A run is its length and the file's number of its first row."""

    rows: int = 0
    zeros: int = 0
    count: int = 0
    longest: tuple[int, int] = (0, 0)
    last: tuple[int, int] = (0, 0)

    def add(self, zero: np.ndarray, block: Rows) -> None:
        """`last` stays open for the next block, and is not yet counted."""
        self.rows += len(zero)
        starts, ends = true_runs(zero).T
        lengths, (carried, carried_from) = ends - starts, self.last
        if carried and zero[0]:
            lengths[0] += carried
        elif carried:
            self._close(np.array([carried]), carried_from)

        def first_row(run: int) -> int:
            return carried_from if carried and starts[run] == 0 else block.row_numbers[starts[run]]

        self.last = (int(lengths[-1]), first_row(-1)) if zero[-1] else (0, 0)
        if len(closed := lengths[: len(lengths) - int(zero[-1])]):
            self._close(closed, first_row(int(closed.argmax())))

    def _close(self, lengths: np.ndarray, longest_from: int) -> None:
        self.zeros += int(lengths.sum())
        self.count += len(lengths)
        self.longest = max(self.longest, (int(lengths.max()), longest_from))

    def chance(self, width: int, *, at_end: bool) -> float:
        """How likely the last or the longest run is, were it like the others. `width` cells are zero in each row."""
        length = self.last[0] if at_end else self.longest[0]
        zeros, count = (self.zeros, self.count) if at_end else (self.zeros - length, self.count - 1)
        rows = self.rows - self.last[0] - (0 if at_end else length)
        if not length or not rows:
            return 1.0
        start = (zeros + 1) / (rows + 1) if zeros else math.pow(rows + 1, -width)
        stay = max(start, 1 - count / (zeros + 1)) if zeros else start
        if not at_end and not zeros:
            # One row of zeros may be a marker or a coincidence, whatever its width.
            start = 1 / rows
        return (1 if at_end else rows) * start * stay ** (length - 1)


def written_rows(blocks: Iterator[Rows], table: Table, columns: list[Column], notes: list[str]) -> Iterator[Rows]:
    """Pass rows on, but for unwritten ones at the end. Refuse a gap, and a column that stops before the others."""
    whole, each, width = _Runs(), [_Runs() for _ in columns], 0
    for block in blocks:
        zero, width, held = block.values == table.fill, block.values.shape[1], whole.last
        if not (zero.any() or any(runs.last[0] for runs in each)):
            for runs in (whole, *each):
                runs.rows += len(zero)
            yield block
            continue
        # A complex column is two real ones here.
        zero = zero.reshape(len(zero), -1, len(columns)).all(axis=1)
        whole.add(zero.all(axis=1), block)
        for runs, column in zip(each, zero.T, strict=True):
            runs.add(column, block)
        if (kept := len(zero) - whole.last[0]) > 0:
            yield from _filled(*held, width, table.fill)
            yield Rows(block.values[:kept], block.row_numbers[:kept])
    value, (length, first) = f"exactly {table.fill:g}", whole.last
    if length == whole.rows > 2:
        notes.append(ALL_UNWRITTEN)
    if whole.chance(width, at_end=False) < _CHANCE_TO_REFUSE:
        raise InputError(
            f"{table.label}, {table.row_word} {whole.longest[1]}: {whole.longest[0]:,} shots in a row are {value}, "
            "as if they were never written; remove them, or record again"
        )
    for runs, column in zip(each, columns, strict=True):
        if runs.last[0] > length + 2 and runs.chance(1, at_end=True) < _CHANCE_TO_REFUSE:
            raise InputError(
                f"{table.label}, {table.row_word} {runs.last[1]}, {column}: from here on every value is {value}, "
                "as if it was never written; remove these rows, or record again"
            )
    if whole.chance(width, at_end=True) < _CHANCE_TO_DROP:
        notes.append(
            f"left out the last {length:,} shot(s), from {table.row_word} {first} on: they are {value}, "
            "so they were never written"
        )
    else:
        yield from _filled(length, first, width, table.fill)


def _filled(length: int, first: int, width: int, fill: float) -> Iterator[Rows]:
    """The rows that were held back until it was known whether the file ends in them."""
    step = max(CHUNK_NUMBERS // width, 1)
    for start in range(0, length, step):
        rows = min(step, length - start)
        yield Rows(np.full((rows, width), fill), range(first + start, first + start + rows))
