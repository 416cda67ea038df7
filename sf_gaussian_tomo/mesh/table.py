"""The table of readings as text: the columns input, h0, h1, ... and p0, p1, ..., or run and h0, h1, ..."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..readers.delimited.cells import WHITESPACE, Dialect, Line, is_comment, is_missing
from ..readers.delimited.dialect import detect_dialect
from ..readers.grids.grid import without_options
from ..readers.names import fold, is_unit, stated_unit
from ..readers.options import Layout, TableOptions
from ..readers.table import shorten
from ..readers.text import read_text

MAX_READINGS = 40_000
_MAX_BYTES = 400 * 2**20
_LINES_ABOVE = 200
_FORM = "The header must name the columns input, h0, h1, ... and p0, p1, ..."
_NAME = re.compile(r"(?:(input|run)|([hp])[ _]?([0-9]{1,4}))(?:[ _/]*[(\[].*[)\]]|[ _/]+(?:in )?[a-zμ]{1,3})?")
_WATTS = re.compile(r"(?<![a-z])([mμunp]?)w\b")
_PREFIXES = {"": 1e3, "m": 1.0, "μ": 1e-3, "u": 1e-3, "n": 1e-6, "p": 1e-9}
# Instruments report an overload as 9.9e37.
_OVERLOAD = 1e30


@dataclass(frozen=True, eq=False)
class Table:
    """The file's `lines`, and for each of its readings the number of the line and what that holds.

    Attributes:
        drive_unit: "A" or "V" if the header gives the drives a unit of current or voltage.
        powers: In one linear unit, with NaN for those that are missing.
        is_blank: Whether a row's powers are all still empty.
        runs: In place of `inputs` and `powers`, each row's quadrature run.
    """

    label: str
    lines: list[str]
    dialect: Dialect
    line_numbers: list[int]
    drives: Array
    drive_unit: str | None
    inputs: Array
    power_columns: list[int]
    powers: Array
    is_blank: Array
    runs: list[str]

    def filled(self, powers: Mapping[int, Iterable[float]]) -> str:
        """The text with these `powers` in the rows that they are keyed by. All other cells stay as they are."""
        lines, dialect = self.lines.copy(), self.dialect
        for row, values in powers.items():
            cells = dialect.split(lines[self.line_numbers[row] - 1])
            cells += [""] * (max(self.power_columns) + 1 - len(cells))
            for column, value in zip(self.power_columns, values, strict=True):
                cells[column] = repr(value).replace(".", dialect.decimal)
            quoted = ('"' + c.replace('"', '""') + '"' if dialect.delimiter in c or '"' in c else c for c in cells)
            lines[self.line_numbers[row] - 1] = dialect.delimiter.join(quoted)
        return "\n".join(lines)


def table_text(inputs: Array, drives: Array, modes: int, powers: Array | None = None) -> str:
    names = ["input", *(f"h{k}" for k in range(drives.shape[1])), *(f"p{k}" for k in range(modes))]
    lines = [",".join(names)]
    for row, port in enumerate(inputs):
        shown = [""] * modes if powers is None else [f"{power:.6g}" for power in powers[row].tolist()]
        lines.append(",".join([str(port), *map(repr, drives[row].tolist()), *shown]))
    return "\n".join([*lines, ""])


def read_table(path: Path) -> Table:
    return parse_table(read_text(path, max_bytes=_MAX_BYTES), str(path))


def parse_table(text: str, label: str) -> Table:
    if text.count("\n") > 3 * MAX_READINGS:
        raise _too_long(label)
    lines = text.split("\n")
    start, titles, delimiter = _header(label, lines)
    body = [Line(n, line) for n, line in enumerate(lines[start:], start + 1) if line.strip(' \t,;|"')]
    body = [line for line in body if not is_comment(line.text)]
    if body and _are_units(units := Dialect(delimiter, ".").split(body[0].text)):
        titles, body = [f"{title} ({unit})" for title, unit in zip_longest(titles, units, fillvalue="")], body[1:]
    if not body:
        raise InputError(f"{label} has a header and no readings.")
    if len(body) > MAX_READINGS:
        raise _too_long(label)
    columns, dialect = _columns(label, titles), _dialect(label, body, delimiter)
    cells = _Cells(label, titles, dialect, body)
    heaters, meters = columns.get("h", []), columns.get("p", [])
    drives = cells.numbers(heaters)
    drive_units = {stated_unit(titles[column]) for column in heaters} - {None}
    if len(drive_units) > 1:
        raise InputError(f"{label} gives the drives in different units. Use one for all, and for `period=` too.")
    drive_unit = next((unit[1] for unit in drive_units if unit), None)
    if not meters and "run" in columns:
        runs, inputs = [row[columns["run"][0]] for row in cells.rows], np.zeros(0)
    elif meters and "input" in columns:
        runs, inputs = [], cells.numbers(columns["input"])[:, 0]
        cells.require(
            np.isin(inputs, range(len(meters)))[:, None], columns["input"], f"is no input from 0 to {len(meters) - 1}"
        )
    else:
        raise InputError(f"{label} has no column {'input' if meters else 'p0'}. {_FORM}")
    powers = _linear(cells.numbers(meters, may_lack=True), [titles[column] for column in meters], lines[: start - 1])
    is_blank = np.array([not any(row[column] for column in meters) for row in cells.rows])
    numbers = [line.number for line in body]
    return Table(label, lines, dialect, numbers, drives, drive_unit, inputs.astype(int), meters, powers, is_blank, runs)


def _too_long(label: str) -> InputError:
    return InputError(f"{label} has more than the limit of {MAX_READINGS:,} readings. Keep a part of them.")


def _are_units(cells: list[str]) -> bool:
    return all(is_unit(cell) or "dbm" in fold(cell) or _WATTS.search(fold(cell)) for cell in cells if cell)


def _header(label: str, lines: list[str]) -> tuple[int, list[str], str]:
    """The number of the first line that names several of the columns, its cells, and what divides them."""
    for number, line in enumerate(lines[:_LINES_ABOVE], 1):
        # NumPy writes a header as a comment, and a space may stand before a unit.
        text = re.sub(r"(?<=\w) (?=[(\[])", "", line[:100_000].lstrip("#%\ufeff "))
        for delimiter in ("\t", ";", "|", ",", WHITESPACE):
            cells = Dialect(delimiter, ".").split(text)
            named = [found for cell in cells if (found := _NAME.fullmatch(fold(cell)))]
            if any(found[2] == "h" for found in named) and 3 * len(named) >= max(len(cells), 6):
                return number, cells, delimiter
    raise InputError(f"{label} has no header that names the drives. {_FORM}")


def _columns(label: str, titles: list[str]) -> dict[str, list[int]]:
    """The places of the columns of each kind, in the order of their numbers."""
    found: dict[str, dict[int, int]] = {}
    for place, title in enumerate(titles):
        name = _NAME.fullmatch(fold(title))
        if name and found.setdefault(name[1] or name[2], {}).setdefault(int(name[3] or 0), place) != place:
            raise InputError(f"{label} has the column {shorten(title)} twice. Remove one.")
    for kind, places in found.items():
        if absent := set(range(max(places))) - set(places):
            raise InputError(
                f"{label} has {kind}{max(places)} but no {kind}{min(absent)}. Count from 0, and give a meter that was "
                "not read an empty column."
            )
    return {kind: [place for _, place in sorted(places.items())] for kind, places in found.items()}


def _dialect(label: str, body: list[Line], delimiter: str) -> Dialect:
    sample = [Line(number, text[:4000]) for number, text in body[:: max(1, len(body) // 80)]]
    options = TableOptions(delimiter=delimiter, decimal="." if delimiter == "," and '"' not in body[0].text else None)
    try:
        return detect_dialect(label, sample, Layout("heterodyne", None), options)
    except InputError as error:
        raise without_options(error, "save it with decimal points") from None


class _Cells:
    def __init__(self, label: str, titles: list[str], dialect: Dialect, body: list[Line]) -> None:
        self._label, self._titles, self._dialect, self._body = label, titles, dialect, body
        self.rows: list[list[str]] = []
        # The readings of one setting repeat its drives, which are most of the table.
        known: dict[str, str] = {}
        for line in body:
            cells = dialect.split(line.text)
            if len(cells) > len(titles):
                raise InputError(
                    f"{label}, line {line.number} has {len(cells)} cells, and the header {len(titles)}. Name every "
                    "column, and do not use commas for both decimals and columns."
                )
            self.rows.append([*map(known.setdefault, cells, cells), *[""] * (len(titles) - len(cells))])

    def numbers(self, columns: list[int], *, may_lack: bool = False) -> Array:
        texts = [[row[column] for column in columns] for row in self.rows]
        known = {text: self._number(text, may_lack) for text in set().union(*texts)}
        if None in known.values():
            self.require(
                np.array([[known[text] is not None for text in row] for row in texts]), columns, "is no number"
            )
        return np.array([[known[text] for text in row] for row in texts], float)

    def require(self, is_good: Array, columns: list[int], complaint: str) -> None:
        if not is_good.all():
            row, place = np.argwhere(~is_good)[0]
            raise InputError(
                f"{self._label}, line {self._body[row].number}, column {shorten(self._titles[columns[place]])}: "
                f"{shorten(self.rows[row][columns[place]])} {complaint}. Mend it, or remove the line."
            )

    def _number(self, text: str, may_lack: bool) -> float | None:
        value = self._dialect.number(text)
        if isinstance(value, float) and abs(value) < _OVERLOAD:
            return value
        return np.nan if may_lack and (isinstance(value, float) or not text or is_missing(text)) else None


def _linear(values: Array, titles: list[str], above: list[str]) -> Array:
    """In mW where the header gives units. One that it gives only once holds for all the meters."""
    units = [re.search(rf"dbm|{_WATTS.pattern}", fold(title)) for title in titles]
    usual = next(filter(None, units), None) or re.search(r"\bdbm\b", " ".join(above).lower())
    for column, own in enumerate(units):
        if (unit := own or usual) and unit[0] == "dbm":
            values[:, column] = 10 ** (np.where(values[:, column] < 100, values[:, column], np.nan) / 10)
        elif unit:
            values[:, column] *= _PREFIXES[unit[1]]
    return values
