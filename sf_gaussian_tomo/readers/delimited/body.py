"""Blocks of lines into numbers: pandas for those proven plain, and a strict loop that explains all the others."""

import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers.delimited.cells import WHITESPACE, Dialect, is_comment
from sf_gaussian_tomo.readers.table import Block, Column, Kind, shorten


@dataclass
class BodyParser:
    label: str
    dialect: Dialect
    columns: list[Column]
    chosen: list[Column]
    header_text: str | None
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._positions = [column.position for column in self.chosen]
        self._is_complex = any(column.kind is Kind.COMPLEX for column in self.chosen)
        self._least_cells = max(column.position for column in self.columns if column.kind.is_numeric) + 1
        self._most_cells = max(column.position for column in self.columns if column.kind is not Kind.EMPTY) + 1
        self._empty = [column.position for column in self.columns[: self._most_cells] if column.kind is Kind.EMPTY]

    def parse(self, text: str, first_line: int) -> tuple[Block, int]:
        """Parse whole lines, each ending in a newline, and count them."""
        return self._parse_plain(text, first_line) or self._parse_strictly(text, first_line)

    def _skip(self, what: str, line: int, count: int = 1) -> None:
        self.skipped[what] += count
        self.first_skipped.setdefault(what, line)

    def _parse_plain(self, text: str, first_line: int) -> tuple[Block, int] | None:
        """pandas pads, drops and reinterprets cells, so it only gets text in which there is nothing to guess."""
        if self._is_complex or not text.isascii() or self.dialect.delimiter == self.dialect.decimal:
            return None
        data = text.encode("ascii")
        spaced = self.dialect.delimiter == WHITESPACE
        skeleton = data.translate(None, f"0123456789+-eE {self.dialect.decimal}".encode() + b"\t" * spaced)
        lines = skeleton.count(b"\n")
        numbers: Sequence[int] = range(first_line, first_line + lines)
        pattern = skeleton.lstrip(b"\n").partition(b"\n")[0] + b"\n"
        if pattern.lstrip(self.dialect.delimiter.encode()) != b"\n":
            return None
        if skeleton != pattern * lines or (pattern == b"\n" and (data.startswith(b"\n") or b"\n\n" in data)):
            numbers = [number for number, line in zip(numbers, data.split(b"\n"), strict=False) if line]
            if not numbers or set(skeleton.split(b"\n")) - {pattern[:-1], b""}:
                return None
        values = self._read_with_pandas(data, None if spaced else len(pattern))
        if values is None or len(values) != len(numbers):
            return None
        if len(numbers) < lines:
            blank = next((first_line + n for n, each in enumerate(numbers) if each != first_line + n), numbers[-1] + 1)
            self._skip("blank", blank, lines - len(numbers))
        return Block(values, numbers), lines

    def _read_with_pandas(self, data: bytes, cells: int | None) -> np.ndarray | None:
        import pandas as pd

        numeric = [column.position for column in self.columns if column.kind.is_numeric]
        try:
            frame = pd.read_csv(
                io.BytesIO(data),
                sep=self.dialect.delimiter if cells else r"\s+",
                decimal=self.dialect.decimal,
                header=None,
                dtype=np.float64,
                engine="c",
                low_memory=False,
                na_filter=cells is not None and cells > len(numeric),
            )
        except ValueError:
            return None
        values = frame.to_numpy()
        if values.shape[1] < self._least_cells:
            return None
        if values.shape[1] > len(numeric):
            missing = np.isnan(values)
            if missing[:, numeric].any() or not np.delete(missing, numeric, axis=1).all():
                return None
        return values if self._positions == list(range(values.shape[1])) else values[:, self._positions]

    def _parse_strictly(self, text: str, first_line: int) -> tuple[Block, int]:
        values: list[float | complex] = []
        numbers = []
        lines = text.split("\n")[:-1]
        for number, line in enumerate(lines, first_line):
            line = line.lstrip("\ufeff")
            if line == self.header_text:
                self._skip("repeated header", number)
            elif is_comment(line):
                self._skip("comment", number)
            elif cells := self.dialect.split(line):
                self._check_cell_count(cells, number)
                row = [self.dialect.number(cells[position]) for position in self._positions]
                for column, value in zip(self.chosen, row, strict=True):
                    if value is None or (isinstance(value, complex) and not self._is_complex):
                        raise self._not_a_number(cells[column.position], column, number)
                    values.append(value)
                numbers.append(number)
            else:
                self._skip("blank", number)
        array = np.array(values, dtype=complex if self._is_complex else float)
        return Block(array.reshape(len(numbers), len(self.chosen)), numbers), len(lines)

    def _check_cell_count(self, cells: list[str], number: int) -> None:
        if len(cells) < self._least_cells:
            problem = f"{len(cells)} field(s) where {self._least_cells} are expected: it is cut off or is not data"
        elif len(cells) > self._most_cells:
            problem = f"{len(cells)} fields where {self._most_cells} are expected"
        elif filled := [place for place in self._empty if place < len(cells) and cells[place]]:
            problem = f"a value in {self.columns[filled[0]]}, which is empty in the first rows"
        else:
            return
        raise InputError(f"{self.label}, line {number}: {shorten(self.dialect.delimiter.join(cells))} has {problem}")

    def _not_a_number(self, cell: str, column: Column, number: int) -> InputError:
        other_mark = "," if self.dialect.decimal == "." else "."
        if not cell:
            problem = "the value is missing"
        elif self.dialect.number(cell) is not None:
            problem = f"{shorten(cell)} is complex, but the first rows are real"
        elif Dialect(self.dialect.delimiter, other_mark).number(cell) is not None:
            problem = (
                f"{shorten(cell)} is not a number with the decimal mark {self.dialect.decimal!r}; "
                f"pass --decimal {other_mark} if the whole file uses that mark"
            )
        else:
            problem = f"{shorten(cell)} is not a number"
        return InputError(f"{self.label}, line {number}, {column}: {problem}")
