"""What a row of data looks like in a given file, judged from its first lines."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import compress, count, groupby, takewhile, zip_longest

import numpy as np

from sf_gaussian_tomo.readers.delimited.cells import Dialect, Line, is_comment, lone_time
from sf_gaussian_tomo.readers.table import Kind


@dataclass(frozen=True)
class Row:
    line: Line
    cells: list[str]
    kinds: list[Kind]

    @classmethod
    def parse(cls, line: Line, dialect: Dialect) -> "Row":
        cells = dialect.split(line.text)
        return cls(line, cells, [dialect.kind(cell) for cell in cells])

    @property
    def has_number(self) -> bool:
        return any(kind.is_numeric for kind in self.kinds)

    @property
    def starts_with_text(self) -> bool:
        return next((kind for kind in self.kinds if kind is not Kind.EMPTY), None) is Kind.TEXT

    def fits(self, shape: list[Kind]) -> bool:
        for expected, found in zip_longest(shape, self.kinds[: len(shape)], fillvalue=Kind.EMPTY):
            if expected is not Kind.TEXT and found is not expected and not (expected.is_numeric and found.is_numeric):
                return False
        return not any(kind.is_numeric for kind in self.kinds[len(shape) :])


def parse_rows(head: list[Line], dialect: Dialect) -> list[Row]:
    """The lines that are neither blank nor comments."""
    rows = (Row.parse(line, dialect) for line in head if not is_comment(line.text))
    return [row for row in rows if row.cells]


def column_values(rows: list[Row], place: int, dialect: Dialect) -> np.ndarray:
    """The numbers that the rows hold at one position."""
    values = (dialect.number(row.cells[place]) for row in rows if place < len(row.cells))
    return np.array([value for value in values if value is not None])


def never_falls(values: np.ndarray) -> bool:
    return bool((values.real[1:] >= values.real[:-1]).all())


def settings_columns(rows: list[Row]) -> frozenset[int]:
    """Where an oscilloscope lists its settings beside the first shots: their names, then cells filled only by those."""
    rows = [row for row in rows if row.has_number]
    filled: dict[int, set[int]] = defaultdict(set)
    for index, row in enumerate(rows):
        for place in compress(count(), row.cells):
            filled[place].add(index)
    found: set[int] = set()
    for place, named in filled.items():
        if (
            place not in found
            and len(named) < len(rows)
            and all(rows[index].kinds[place] is Kind.TEXT for index in named)
        ):
            end = place + 1
            while end in filled and filled[end] <= named:
                end += 1
            beside = (kind for index in named for kind in rows[index].kinds[:place] + rows[index].kinds[end:])
            # A line of the preamble such as "Segments,5,SegmentSize,2" has no shots beside its settings.
            is_past_the_data = place >= len(rows[-1].cells) and all(rows[index].starts_with_text for index in named)
            if end > place + 1 and not is_past_the_data and any(kind.is_numeric for kind in beside):
                found.update(range(place, end))
    return frozenset(found)


def typical_rows(rows: list[Row]) -> list[Row]:
    """The stretch of rows that is most plainly data. A preamble's lines start with a word, and come earlier."""
    runs = [list(run) for numeric, run in groupby(rows, key=lambda row: row.has_number) if numeric]
    if not runs:
        return []
    run = max(reversed(runs), key=lambda run: sum(not row.starts_with_text for row in run))
    run = _without_empty_end(run)
    plain = [row for row in run if not row.starts_with_text]
    return plain if plain and (not run[-1].starts_with_text or 2 * len(plain) > len(run)) else run


def _without_empty_end(rows: list[Row]) -> list[Row]:
    """Last rows that only go on with the time of those above them do not show what a row of data is."""
    times = list(takewhile(lambda time: time is not None, (lone_time(row.line.text) for row in reversed(rows))))
    full = rows[: len(rows) - len(times)]
    goes_on = len(full) > 1 and not full[-1].starts_with_text and never_falls(np.array(times[::-1]))
    return full if goes_on else rows


def row_shape(rows: list[Row]) -> list[Kind]:
    """The kind of each column by majority, so that a few damaged rows stand out instead of changing it."""
    ends = Counter(max(place for place, kind in enumerate(row.kinds) if kind.is_numeric) + 1 for row in rows)
    numbers_end = max(ends, key=lambda end: (ends[end], end))
    shape = []
    for place, found in enumerate(zip_longest(*(row.kinds for row in rows), fillvalue=Kind.EMPTY)):
        counts = Counter(found)
        numeric = counts[Kind.REAL] + counts[Kind.COMPLEX]
        if place < numbers_end and numeric and 4 * numeric >= counts[Kind.TEXT] + counts[Kind.TIMESTAMP]:
            shape.append(Kind.COMPLEX if counts[Kind.COMPLEX] > numeric // 20 else Kind.REAL)
        elif counts[Kind.TIMESTAMP] > counts[Kind.TEXT]:
            shape.append(Kind.TIMESTAMP)
        else:
            shape.append(Kind.TEXT if counts[Kind.TEXT] > numeric else Kind.EMPTY)
    while shape[-1] is Kind.EMPTY:
        shape.pop()
    return shape
