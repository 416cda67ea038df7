"""The one entry point for sample tables, and the checks that every format shares."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.progress import progress
from sf_gaussian_tomo.readers.binary.datasets import open_table, with_array_named
from sf_gaussian_tomo.readers.columns import any_complex, choose_columns
from sf_gaussian_tomo.readers.delimited.structure import open_delimited
from sf_gaussian_tomo.readers.formats import open_container
from sf_gaussian_tomo.readers.names import stated_unit
from sf_gaussian_tomo.readers.options import Layout
from sf_gaussian_tomo.readers.read_options import ReadOptions
from sf_gaussian_tomo.readers.table import Rows, Table, check_size, shorten
from sf_gaussian_tomo.readers.traces import reduce_to_shots, watch_for_trace
from sf_gaussian_tomo.readers.unwritten import written_rows

# SCPI instruments write these for infinity and NaN.
_OVERLOAD_CODES = (9.9e37, 9.91e37)


class SampleFile:
    """A table of shots whose columns have been identified. Its values are read and checked by `chunks`.

    Attributes:
        width: The number of real columns in each chunk.
        is_complex: Whether the file holds complex heterodyne values. Nothing is ever rescaled.
        units: For each column of a chunk, the size of its unit in volts or amperes, if every column states one.
        notes: What was skipped or assumed. It is complete once `chunks` has been exhausted.
    """

    def __init__(self, name: str, table: Table, layout: Layout, options: ReadOptions) -> None:
        self._name, self._table = name, table
        self._columns = choose_columns(table, layout, options)
        self.first_heading = f"{self._columns[0].name} {self._columns[0].unit}"
        self.is_complex: bool = layout.detector == "heterodyne" and any_complex(self._columns)
        self.width: int = len(self._columns) * (2 if self.is_complex else 1)
        stated = [stated_unit(column.name, column.unit) for column in self._columns] * (2 if self.is_complex else 1)
        self.units = stated if all(stated) else None
        self.notes: list[str] = table.notes
        self._layout, self._options = layout, options

    def chunks(self) -> Iterator[np.ndarray]:
        """Yield finite float64 arrays of shape (shots, width), heterodyne data in xxpp order."""
        table, layout, notes = self._table, self._layout, list[str]()
        blocks = self._blocks()
        if (self._options.samples_per_shot or 1) > 1:
            blocks = reduce_to_shots(blocks, table, layout, self._options, notes)
        if layout.measured:
            blocks = written_rows(blocks, table, self._columns, notes)
        if layout.measured and layout.shots:
            blocks = watch_for_trace(blocks, layout.shots, self._options, notes)
        yield from (block.values for block in blocks)
        self.notes.extend(note for note in notes if note not in self.notes)

    def _blocks(self) -> Iterator[Rows]:
        rows = 0
        with progress(f"reading {shorten(self._name)}", "rows", self._table.rows) as bar:
            for block in self._table.read(self._columns):
                if not len(block.values):
                    continue
                rows += len(block.values)
                check_size(self._table.label, rows, len(self._columns))
                yield Rows(self._checked(block), block.row_numbers)
                bar.update(len(block.values))
        if not rows:
            raise InputError(f"{self._table.label} holds no samples")

    def _checked(self, block: Rows) -> np.ndarray:
        values = block.values
        if self.is_complex:
            values = np.hstack([values.real, values.imag])
        elif np.iscomplexobj(values):
            self._refuse(block, values.imag != 0, "is complex, but homodyne samples are real")
            values = values.real
        with np.errstate(over="ignore", invalid="ignore"):
            values = values.astype(np.float64, copy=not values.flags.writeable)
        if not -1e37 < values.min() <= values.max() < 1e37:
            self._refuse(block, ~np.isfinite(values), "is not a finite number")
            for code in _OVERLOAD_CODES:
                self._refuse(block, np.isclose(abs(values), code, rtol=1e-6), "is an instrument's code for overload")
        return values

    def _refuse(self, block: Rows, bad: np.ndarray, problem: str) -> None:
        if bad.any():
            row, place = np.argwhere(bad)[0]
            place %= len(self._columns)
            raise InputError(
                f"{self._table.label}, {self._table.row_word} {block.row_numbers[row]}, {self._columns[place]}: "
                f"{block.values[row, place]} {problem}"
            )


def open_samples(path: str | os.PathLike[str], layout: Layout, options: ReadOptions = ReadOptions()) -> SampleFile:  # noqa: B008
    """Identify the format and the data columns of a sample file. No file stays open, and none is ever changed."""
    path = Path(path)
    container = open_container(path)
    if container is None:
        return SampleFile(path.name, open_delimited(path, layout, options), layout, options)
    options = with_array_named(container, options)
    return SampleFile(path.name, open_table(container, options), layout, options)
