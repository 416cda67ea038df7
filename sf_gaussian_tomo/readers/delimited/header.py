"""Telling the preamble, the names and the units from the first row of data."""

import re
from dataclasses import dataclass, field

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers import names
from sf_gaussian_tomo.readers.delimited.cells import WHITESPACE, Dialect, Line, is_comment
from sf_gaussian_tomo.readers.delimited.shape import Row, column_values, never_falls, parse_rows
from sf_gaussian_tomo.readers.table import Kind, shorten

MAX_PREAMBLE_LINES = 1000
# With fewer rows than this, a first row of 0,1,2 above fractions could be chance.
_ROWS_TO_TRUST_NUMBERED_HEADER = 8


@dataclass
class Header:
    data_start: int
    line: Line | None = None
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    # The other lines above the data, which a file of several segments repeats.
    preamble: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class HeaderFinder:
    label: str
    dialect: Dialect
    shape: list[Kind]
    skip_rows: int | None
    notes: list[str]

    def find(self, head: list[Line], rows: list[Row], typical: list[Row]) -> Header:
        """`head` is every line read so far, and `rows` are those after `skip_rows=` that have cells."""
        first = next((row for row in rows if row.fits(self.shape)), typical[0])
        if self.skip_rows is None and (numbered := self._numbered_header(rows, first)):
            return numbered
        header = Header(first.line.number)
        above = [row for row in rows if row.line.number < header.data_start]
        lines_above = [line for line in head if line.number < header.data_start]
        self._take_quadrature_names(header, lines_above[-MAX_PREAMBLE_LINES:])
        if header.line is None and (channels := self._channel_numbers(lines_above)):
            header.line, header.names = channels.line, channels.cells
        if header.line is None:
            self._take_other_names(header, above)
        if header.line is None:
            self._take_commented_names(header, lines_above, typical)
        header.preamble = [row.line.text for row in above if row.line != header.line]
        for row in above:
            if header.line is None:
                if self._may_be_data(row, adjacent=row.line.number == header.data_start - 1):
                    raise self._doubt(row, above)
            elif row.line.number > header.line.number:
                if not self._is_units(row):
                    raise self._doubt(row, above)
                header.units = header.units or row.cells
                self.notes.append(f"skipped line {row.line.number} as units: {shorten(row.line.text)}")
            elif is_comment(header.line.text) and self._may_be_data(row, adjacent=False):
                raise self._doubt(row, above)
        return header

    @property
    def _number_places(self) -> list[int]:
        return [place for place, kind in enumerate(self.shape) if kind.is_numeric]

    def _numbered_header(self, rows: list[Row], first: Row) -> Header | None:
        """pandas names unnamed columns 0, 1, 2, and leaves the name of its index empty."""
        top = rows[0]
        indexed = top.cells[0] == "" and self.shape[0] is not Kind.EMPTY
        if top.cells[indexed:] != [str(place) for place in range(len(self.shape) - indexed)] or len(rows) < 2:
            return None
        if not indexed:
            if top is not first or any(re.fullmatch(r"-?\d+", cell) for row in rows[1:] for cell in row.cells):
                self.notes.append(
                    f"line {top.line.number} is used as data; pass `skip_rows=` if it numbers the columns"
                )
                return None
            if len(rows) <= _ROWS_TO_TRUST_NUMBERED_HEADER:
                raise InputError(
                    f"{self.label}, line {top.line.number}: {shorten(top.line.text)} may be data or column numbers; "
                    f"pass `skip_rows={top.line.number}` to skip it, or `skip_rows=0` to keep it"
                )
            self.notes.append(f"line {top.line.number} is taken as column numbers; pass `skip_rows=0` if it is data")
        return Header(top.line.number + 1, top.line, ["index", *top.cells[1:]] if indexed else [])

    def _channel_numbers(self, lines: list[Line]) -> Row | None:
        """The names of an oscilloscope's columns, such as "x-axis,2,3", if only units stand below them."""
        for row in reversed(parse_rows(lines[-MAX_PREAMBLE_LINES:], self.dialect)):
            if not self._is_units(row):
                axis, *numbers = row.cells
                numbered = all(map(str.isdecimal, numbers)) and 0 < len(set(numbers)) == len(self.shape) - 1
                return row if numbered and names.is_clock(axis) else None
        return None

    def _readings(self, text: str) -> list[list[str]]:
        """The ways to split a line of names. One typed by hand need not use the delimiter of the data."""
        texts = [text]
        if is_comment(text):
            texts.insert(0, re.sub(r"^[\s#%/]+(?:[A-Za-z ]+[:=])?\s*", "", text))
        readings = []
        for each in texts:
            for delimiter in dict.fromkeys([self.dialect.delimiter, ",", ";", "\t", WHITESPACE]):
                joined = re.sub(r"(?<!\s)\s+(?=[(\[])", "", each) if delimiter == WHITESPACE else each
                readings.append(Dialect(delimiter, self.dialect.decimal).split(joined.replace("#", "\0")))
            readings.append(re.split(r"\s{2,}", each.strip()))
        return [[cell.replace("\0", "#") for cell in cells] for cells in readings]

    def _names_every_number(self, cells: list[str]) -> bool:
        places = self._number_places
        if len(cells) <= places[-1]:
            return False
        named = [self.dialect.kind(cells[place]) is Kind.TEXT for place in places if place or cells[0]]
        return bool(named) and all(named)

    def _take_quadrature_names(self, header: Header, lines: list[Line]) -> None:
        """Names such as x0, p0 decide the order, so they count even in a comment or a skipped line."""
        nearest = True
        for line in reversed(lines):
            commented = is_comment(line.text)
            row = Row.parse(line, self.dialect)
            for cells in self._readings(line.text):
                sized = len(cells) == len(self.shape) or (
                    not commented and cells == row.cells and self._lines_up(cells)
                )
                if sized and self._names_every_number(cells):
                    titles = [cells[place] for place in self._number_places if not names.is_clock(cells[place])]
                    if names.are_quadrature_names(titles) and (len(titles) > 1 or (nearest and not commented)):
                        header.line, header.names = line, cells
                        return
            if commented or not row.cells:
                continue
            too_few = nearest and line.number > (self.skip_rows or 0) and len(row.cells) > 1 and not row.has_number
            if too_few and names.are_quadrature_names(row.cells):
                header.line, header.names = line, row.cells  # The count is checked against the data later.
                return
            nearest = nearest and self._is_units(row)

    def _lines_up(self, cells: list[str]) -> bool:
        """Spaces leave no trace of an empty cell, so any name too many could be the one without values."""
        return self.dialect.delimiter != WHITESPACE or all(map(names.is_remarks, cells[len(self.shape) :]))

    def _take_other_names(self, header: Header, above: list[Row]) -> None:
        candidates = list(above)
        while len(candidates) > 1 and self._is_units(candidates[-1]):
            candidates.pop()
        for row in [*candidates[-1:], *above[len(candidates) :]]:
            spaced = self._readings(row.line.text) if self.dialect.delimiter == WHITESPACE else []
            for cells in [*(cells for cells in spaced if len(cells) == len(self.shape)), row.cells]:
                if self._names_every_number(cells) and self._lines_up(cells) and not self._is_setting(row):
                    header.line, header.names = row.line, cells
                    return

    def _take_commented_names(self, header: Header, lines: list[Line], typical: list[Row]) -> None:
        """The last comment with words other than units, if it has a name for each column."""
        for line in reversed([line for line in lines if re.search(r"\w", line.text)]):
            if not is_comment(line.text):
                break
            fitting = [cells for cells in self._readings(line.text) if len(cells) == len(self.shape)]
            if fitting and all(map(names.is_unit, fitting[0])) and not header.units:
                header.units = fitting[0]
                continue
            for cells in fitting:
                if self._names_every_number(cells) and not is_comment(cells[0]) and self._agrees(cells, typical):
                    header.line, header.names = line, cells
                    return
            break
        header.units = []

    def _agrees(self, cells: list[str], typical: list[Row]) -> bool:
        """Prose such as "time series data" must not cause a column of samples to be left out."""
        for place in self._number_places:
            if names.is_remarks(cells[place]):
                return False
            if names.is_clock(cells[place]) and not never_falls(column_values(typical, place, self.dialect)):
                return False
        return True

    @staticmethod
    def _is_setting(row: Row) -> bool:
        return row.cells[0].endswith((":", "="))

    def _is_units(self, row: Row) -> bool:
        cells = [cell for cell in row.cells[: len(self.shape)] if cell]
        known = sum(names.is_unit(cell) for cell in cells)
        return 2 * known >= len(cells) and not any(kind.is_numeric for kind in row.kinds[: len(self.shape)])

    def _may_be_data(self, row: Row, *, adjacent: bool) -> bool:
        if not row.has_number or self._is_setting(row):
            return False
        if not row.starts_with_text:
            return True
        numbers = sum(kind.is_numeric for kind in row.kinds)
        return adjacent and (len(row.cells) == len(self.shape) or 2 * numbers > len(row.cells))

    def _doubt(self, row: Row, above: list[Row]) -> InputError:
        """The advice passes every line with numbers above the data, so that it need be followed only once."""
        last = max(each.line.number for each in above if each is row or each.has_number)
        return InputError(
            f"{self.label}, line {row.line.number}: {shorten(row.line.text)} is not a row of "
            f"{len(self._number_places)} number(s) like those below it; correct it if it is data, "
            f"and otherwise pass `skip_rows={last}`"
        )
