"""A small table from delimited text: telling its numbers from titles, names and labels."""

import re
from itertools import zip_longest

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers import names
from sf_gaussian_tomo.readers.columns import rises_evenly
from sf_gaussian_tomo.readers.delimited.cells import WHITESPACE, Dialect, Line, is_comment, is_missing
from sf_gaussian_tomo.readers.delimited.dialect import detect_dialect
from sf_gaussian_tomo.readers.delimited.ending import check_last_number
from sf_gaussian_tomo.readers.grids.grid import Grid, check_cells, without_options
from sf_gaussian_tomo.readers.options import Layout, TableOptions
from sf_gaussian_tomo.readers.table import shorten

MAX_LINE_CHARACTERS = 1 << 21

# MATLAB and NumPy print "0.5 - 0.5i" and "0.5 +0.5j", also between columns that only spaces divide.
_SPACED_IMAGINARY = re.compile(r"(?<=[\d.]) {1,20}(?:(\+) ?|(-) )(?=[\d.,]{1,40}(?:[eE][-+]?\d{1,4})?[ij])")
_BRACKETS_AT_THE_ENDS = re.compile(r"^ {0,20}\[{1,2}|\]{1,2}[,;]? {0,20}$")
_CHARACTERS_TO_JUDGE = 4000
_LINES_OF_NAMES = 10
_LABEL_WORDS = {"out", "output", "outputs", "in", "input", "inputs", "port", "mode"}

Cells = tuple[int, list[str]]


def parse_grid(text: str, label: str) -> Grid:
    """The table in delimited text: any lines of words, and then rows of numbers that labels may precede."""
    check_cells(label, text.count("\n"))
    lines = [Line(number, _tidied(line)) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if max((len(line.text) for line in lines), default=0) > MAX_LINE_CHARACTERS:
        raise InputError(f"{label} has a line longer than the limit of {MAX_LINE_CHARACTERS:,} characters")
    dialect = _dialect(label, lines)
    rows, cells = [], 0
    for line in lines:
        if not is_comment(line.text) and (row := dialect.split(line.text)):
            rows.append((line.number, row))
            check_cells(label, cells := cells + len(row))
    start = _first_data_row(label, rows, dialect)
    body, notes = rows[start:], []
    above = [line for line in lines if line.number < body[0][0]]
    titles = _titles(above, body, dialect)
    if above and not titles and _names_more_columns(above[-1], body, dialect):
        raise InputError(f"{label}, line {above[-1].number} names more columns than the rows below it have")
    if len(above) > bool(titles):
        notes.append(f"skipped {len(above) - bool(titles)} line(s) above the numbers")
    if not text.endswith("\n") and lines[-1].number == body[-1][0] == text.count("\n") + 1:
        before = "\n".join(line.text for line in lines[len(above) : -1])
        try:
            check_last_number(label, dialect, range(len(body[-1][1])), before, lines[-1])
        except InputError:
            notes.append(f"its last line has no line ending; check that {shorten(body[-1][1][-1])} is complete")
    return _with_counters_as_names(_grid(label, titles, body, dialect, notes))


def _dialect(label: str, lines: list[Line]) -> Dialect:
    sample = [Line(number, text[:_CHARACTERS_TO_JUDGE]) for number, text in lines[-80:]]
    try:
        dialect = detect_dialect(label, sample, Layout("heterodyne", None), TableOptions())
    except InputError as error:
        raise without_options(error, "save it with decimal points") from None
    # "0,1j" is far more likely a row of two entries than one with a decimal comma.
    if all(len(dialect.split(text)) < 2 for _, text in sample) and any(
        re.search(r",\d*[ij]", text) for _, text in sample
    ):
        return Dialect(",", ".")
    return dialect


def _tidied(line: str) -> str:
    line = _SPACED_IMAGINARY.sub(lambda found: found[1] or found[2], line.lstrip("\ufeff"))
    if not line.lstrip().startswith("["):
        return line
    return _BRACKETS_AT_THE_ENDS.sub("", re.sub(r"(?<=[\d.]) {1,20}-(?=[\d.e+-]{1,40}j)", "-", line))


def _is_number(cell: str, dialect: Dialect) -> bool:
    return dialect.number(cell) is not None or is_missing(cell)


def _first_data_row(label: str, rows: list[Cells], dialect: Dialect) -> int:
    """The first row that is laid out as the last, or that starts with a number. Those above it are words."""
    numeric = [cells for _, cells in rows if any(_is_number(cell, dialect) for cell in cells)]
    if not numeric:
        raise InputError(f"{label} has no rows of numbers")
    last = numeric[-1]
    labelled = bool(last[0]) and not _is_number(last[0], dialect)

    def is_data(cells: list[str]) -> bool:
        numbers = [_is_number(cell, dialect) for cell in cells if cell]
        if len(cells) == len(last) and all(re.search(r"\d[.,．]\d", cell) for cell in cells[labelled:]):
            return True  # Damaged numbers are refused, not taken for names.
        if numbers[0]:
            return len(numbers) == 1 or any(numbers[1:]) or len(cells) == len(last)
        return any(numbers) and (len(cells) == len(last) if labelled else 2 * sum(numbers) >= len(last) == len(cells))

    start = next((index for index, (_, cells) in enumerate(rows) if is_data(cells)), len(rows) - 1)
    # Settings such as "Ports,4" can be laid out as data, but then a row of names follows them.
    for index in range(start + 1, len(rows) - 1):
        if _is_number(rows[index - 1][1][0] or "0", dialect) or labelled:
            break
        if not any(_is_number(cell, dialect) for cell in rows[index][1]):
            start = index + 1
    first = rows[start][1]
    # A row of column numbers has a corner, above the labels of the rows, that is unlike those.
    has_corner = bool(last[0]) and (not first[0] or not (labelled or _is_number(first[0], dialect)))
    return start + (
        has_corner
        and len(first) > 1
        and start + 1 < len(rows)
        and _counts([dialect.number(cell) for cell in first[1:]])
    )


def _titles(above: list[Line], body: list[Cells], dialect: Dialect) -> list[str]:
    """The nearest line of names such as re0 or x0, or else of any names but units. Labels may lack a name."""
    width = max(len(cells) for _, cells in body)
    labelled = dialect.number(body[-1][1][0]) is None
    others: list[str] = []
    for line in reversed(above[-_LINES_OF_NAMES:]):
        text = re.sub(r"^\s*(?:[#%]+|//) *(?:[A-Za-z ]+: *)?", "", line.text) if is_comment(line.text) else line.text
        for delimiter in dict.fromkeys([dialect.delimiter, ",", WHITESPACE]):
            cells = Dialect(delimiter, dialect.decimal).split(text)
            if len(cells) > width and names.is_comment(cells[-1]):
                cells.pop()
            if len(cells) not in (width, width - 1) or all(map(names.is_unit, cells)):
                continue
            padded = [""] * (width - len(cells)) + cells
            if names.are_quadrature_names(cells):
                return padded
            if delimiter == dialect.delimiter and not is_comment(line.text) and (labelled or len(cells) == width):
                others = others or padded
    return others


def _names_more_columns(line: Line, body: list[Cells], dialect: Dialect) -> bool:
    titles = dialect.split(line.text)
    numbered = [title for title in titles if names.meaning(title).numbers]
    return not is_comment(line.text) and len(numbered) >= len(titles) - 1 >= max(len(cells) for _, cells in body)


def _grid(label: str, titles: list[str], body: list[Cells], dialect: Dialect, notes: list[str]) -> Grid:
    check_cells(label, len(body) * max(len(cells) for _, cells in body))
    columns = list(zip_longest(*(cells for _, cells in body), fillvalue=""))
    first, end = 0, len(columns)
    while first < end - 1 and _holds_labels(columns[first], titles, first, dialect):
        first += 1
    while end > first + 1 and _is_words(columns[end - 1], dialect):
        end -= 1
    # Labels stand before the numbers, or else after them.
    labels = [column for column in (*reversed(columns[:first]), *columns[end:]) if any(column)]
    if first + len(columns) - end > bool(labels):
        notes.append(f"only columns {first} to {end - 1} hold its numbers")
    values = []
    for number, cells in body:
        if len(cells) < end:
            raise InputError(
                f"{label}, line {number}: {shorten(dialect.delimiter.join(cells))} has {len(cells)} field(s), and "
                f"another line has {end}; keep one table in the file, and start each remark with #"
            )
        values.append([dialect.number(cell) for cell in cells[first:end]])
        if None in values[-1]:
            place = first + values[-1].index(None)
            raise InputError(f"{label}, line {number}, column {place}: {shorten(cells[place])} is not a number")
    return Grid(label, np.array(values), list(labels[0]) if labels else [], titles[first:end], notes)


def _is_words(cells: tuple[str, ...], dialect: Dialect) -> bool:
    return not any(_is_number(cell, dialect) or re.fullmatch(r"[-+−\d.,eEij() ]{2,}", cell) for cell in cells)


def _holds_labels(cells: tuple[str, ...], titles: list[str], place: int, dialect: Dialect) -> bool:
    if _is_words(cells, dialect):
        return any(cells) or not titles or not titles[place] or names.is_clock(titles[place])
    if not titles or not all(cell.isdecimal() for cell in cells) or len(set(cells)) < len(cells):
        return False
    title = titles[place]
    meaning = names.meaning(title)
    is_port = bool(meaning.words) and _LABEL_WORDS.issuperset(meaning.words) and not (meaning.numbers or meaning.role)
    beside_pairs = not meaning.role and any(names.meaning(each).role == "re" for each in titles)
    return (
        not title
        or is_port
        or beside_pairs
        or names.is_clock(title)
        or names.may_be_counter(title)
        and len(titles) == 2
    )


def _counts(values: list[float | complex | None]) -> bool:
    return any(values == list(range(start, start + len(values))) for start in (0, 1))


def _with_counters_as_names(grid: Grid) -> Grid:
    """A first row or column of 0, 1, 2 numbers the others. One of only 0, 1 may be part of a matrix."""
    values, row_names, column_names = grid.values, grid.row_names, grid.column_names

    def numbers_the_others(counter: np.ndarray, others: int) -> bool:
        if not others or not _counts(counter.tolist()) or len(counter) == 1:
            return False
        # Only a real square matrix may amplify, so in any other table numbers that make it do so are no entries.
        may_amplify = len(values) == values.shape[1] and not np.iscomplexobj(values)
        amplifies = bool(np.isfinite(values).all()) and float(np.linalg.norm(values, 2)) > 1.01
        return len(counter) > 2 or (amplifies and not may_amplify)

    has_time_axis = values.shape[1] == 2 and rises_evenly(values[:, 0])
    if not column_names and not has_time_axis and numbers_the_others(values[0], len(values) - 1):
        values, row_names = values[1:], row_names[1:]
        grid.notes.append("its first row is taken as the numbers of the columns")
    if not row_names and numbers_the_others(values[:, 0], values.shape[1] - 1):
        values, column_names = values[:, 1:], column_names[1:]
        grid.notes.append("its first column is taken as the numbers of the rows")
    return Grid(grid.label, values, row_names, column_names, grid.notes)
