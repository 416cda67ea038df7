"""Blocks of lines into numbers: pandas for those proven plain, and a strict loop that explains all the others."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers import names
from sf_gaussian_tomo.readers.delimited.cells import Dialect, is_comment, lone_time
from sf_gaussian_tomo.readers.delimited.header import Header
from sf_gaussian_tomo.readers.delimited.plain import Plain, parse_plain
from sf_gaussian_tomo.readers.table import Column, Kind, Rows, shorten


def _words(line: str) -> list[str]:
    return re.findall(r"\w+", line)


@dataclass
class BodyParser:
    label: str
    dialect: Dialect
    columns: list[Column]
    chosen: list[Column]
    header: Header
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._names_text = self.header.line.text if self.header.line and self.header.names else None
        self._name_words = _words(self._names_text or "")
        self._preamble = {tuple(self.dialect.split(text)) for text in self.header.preamble}
        # Lines of words among the data are the preamble of a new segment only if the names follow them.
        self._unexplained: InputError | None = None
        # A row with a time and no samples may only be followed by more of them.
        self._gap: InputError | None = None
        self._is_timed = names.is_clock(self.columns[0].name, self.columns[0].unit)
        self._positions = [column.position for column in self.chosen]
        self._is_complex = any(column.kind is Kind.COMPLEX for column in self.chosen)
        self._numeric = [column.position for column in self.columns if column.kind.is_numeric]
        self._least_cells = self._numeric[-1] + 1
        self._most_cells = max(column.position for column in self.columns if column.kind is not Kind.EMPTY) + 1
        self._empty = [column.position for column in self.columns[: self._most_cells] if column.kind is Kind.EMPTY]

    def try_plain(self, data: bytes) -> Plain | None:
        """Attempt the fast path. This changes no state, so it may run ahead in other threads."""
        return None if self._is_complex or not data.isascii() else parse_plain(data, self.dialect, self._numeric)

    def parse(self, text: Callable[[], str], plain: Plain | None, first_line: int) -> tuple[Rows, int]:
        """Parse whole lines, given what `try_plain` made of them, and count them. `text` decodes them if need be."""
        if plain:
            self._refuse_before_data()
        return (plain and self._number_rows(text, plain, first_line)) or self._parse_strictly(text(), first_line)

    def refuse_unexplained(self) -> None:
        """Raise the error of a line of words that turned out to start no new segment."""
        if self._unexplained:
            raise self._unexplained

    def _refuse_before_data(self) -> None:
        self.refuse_unexplained()
        if self._gap:
            raise self._gap

    def _skip(self, what: str, line: int, count: int = 1) -> None:
        self.skipped[what] += count
        self.first_skipped.setdefault(what, line)

    def _number_rows(self, text: Callable[[], str], plain: Plain, first_line: int) -> tuple[Rows, int] | None:
        values, lines = plain
        numbers: Sequence[int] = range(first_line, first_line + lines)
        if len(values) != lines:
            filled = [number for number, line in zip(numbers, text().split("\n"), strict=False) if line]
            if len(values) != len(filled):
                return None
            self._skip("blank", min(set(numbers).difference(filled)), lines - len(filled))
            numbers = filled
        if self._positions != list(range(values.shape[1])):
            values = values[:, self._positions]
        return Rows(values, numbers), lines

    def _parse_strictly(self, text: str, first_line: int) -> tuple[Rows, int]:
        values: list[float | complex] = []
        numbers = []
        lines = text.split("\n")[:-1]
        for number, line in enumerate(lines, first_line):
            line = line.lstrip("\ufeff")
            if line == self._names_text:
                self._unexplained = None
                self._skip("repeated header", number)
            elif is_comment(line):
                self._refuse_new_order(line, number)
                self._skip("comment", number)
            elif cells := self.dialect.split(line):
                try:
                    values += self._numbers(cells, number)
                except InputError as error:
                    if self._has_only_a_time(line):
                        self._gap = self._gap or error
                        self._skip("empty closing", number)
                    else:
                        self._pass_preamble(line, cells, number, error)
                else:
                    self._refuse_before_data()
                    numbers.append(number)
            else:
                self._skip("blank", number)
        array = np.array(values, dtype=complex if self._is_complex else float)
        return Rows(array.reshape(len(numbers), len(self.chosen)), numbers), len(lines)

    def _has_only_a_time(self, line: str) -> bool:
        is_whole = line.count(self.dialect.delimiter) >= self._least_cells - 1
        return self._is_timed and is_whole and lone_time(line) is not None

    def _numbers(self, cells: list[str], number: int) -> list[float | complex]:
        self._check_cell_count(cells, number)
        # A setting or a footer such as "Mean" may stand in a time column that is not read.
        if (
            self.columns[0].kind is not Kind.TEXT
            and cells[0][:1].isalpha()
            and self.dialect.kind(cells[0]) is Kind.TEXT
        ):
            raise self._not_a_number(cells[0], self.columns[0], number)
        values = []
        for column in self.chosen:
            value = self.dialect.number(cells[column.position])
            if value is None or (isinstance(value, complex) and not self._is_complex):
                raise self._not_a_number(cells[column.position], column, number)
            values.append(value)
        return values

    def _pass_preamble(self, line: str, cells: list[str], number: int, error: InputError) -> None:
        """Pass over a line that is no row of data, if it can belong to the header of a new segment."""
        self._refuse_new_order(line, number)
        is_words = self.dialect.kind(cells[0]) is Kind.TEXT
        known = tuple(cells) in self._preamble
        if not (self._names_text and self._preamble and is_words):
            raise self._unexplained or error
        # A table whose rows start with a label has damaged rows that look like settings.
        if not known and self.columns[0].kind is Kind.TEXT:
            raise self._unexplained or error
        if not known and ("unit" in cells[0].lower() or all(map(names.is_unit, cells))):
            raise InputError(
                f"{self.label}, line {number}: {shorten(line)} gives other units than the first segment has, and "
                "units are not converted; save the segments in the same units"
            )
        if cells != self.header.units and not self._unexplained:
            self._unexplained = InputError(f"{error}; a new segment must repeat the names of the first")
        self._skip("repeated preamble", number)

    def _refuse_new_order(self, line: str, number: int) -> None:
        words = _words(line)
        if words != self._name_words and sorted(words) == sorted(self._name_words):
            raise InputError(
                f"{self.label}, line {number}: {shorten(line)} names the columns in another order than above; "
                "save every segment in the same order"
            )

    def _check_cell_count(self, cells: list[str], number: int) -> None:
        if len(cells) < self._least_cells:
            problem = f"{len(cells)} field(s) where {self._least_cells} are expected: it is cut off or is not data"
            if self.dialect.kind(cells[0]) is Kind.TEXT:
                problem += " (start a remark with #)"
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
                f"pass `decimal='{other_mark}'` if the whole file uses that mark"
            )
        else:
            problem = f"{shorten(cell)} is not a number"
        return InputError(f"{self.label}, line {number}, {column}: {problem}")
