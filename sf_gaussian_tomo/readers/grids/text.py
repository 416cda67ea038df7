"""A small table from text: telling its entries from titles, names and labels.

Only words are ever left out. Whatever else is no number is refused, so that no row or column is lost in silence.
"""

import re
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers import names
from sf_gaussian_tomo.readers.delimited.cells import WHITESPACE, Dialect, Line, is_comment
from sf_gaussian_tomo.readers.delimited.dialect import detect_dialect
from sf_gaussian_tomo.readers.delimited.ending import check_last_number
from sf_gaussian_tomo.readers.grids.counters import are_port_numbers, without_counters
from sf_gaussian_tomo.readers.grids.entries import ELLIPSES, entry, is_label, is_prose
from sf_gaussian_tomo.readers.grids.grid import Grid, check_cells, without_options
from sf_gaussian_tomo.readers.grids.notation import plain_lines
from sf_gaussian_tomo.readers.options import Layout, TableOptions
from sf_gaussian_tomo.readers.table import Kind, shorten

MAX_LINE_CHARACTERS = 1 << 21

_CHARACTERS_TO_JUDGE = 4000
_LINES_OF_NAMES = 10
_PORT_WORDS = {"port", "ports", "mode", "modes", *names.INPUT_WORDS, *names.OUTPUT_WORDS}
# A console divides a wide matrix into blocks, and takes a common factor out.
_PRINTED = re.compile(r" *(?:Columns? \d+(?: (?:through|and) \d+)?:?|[-+.\de]+ +\*) *")
# Such as "v1.2" or "T = 21.5".
_SETTING = re.compile(r"[^\W\d][^/*^(]*")
_NOT_ITS_PRINT = "save the matrix and not its print, as with numpy.savetxt or writematrix"

Cells = tuple[int, list[str]]


def parse_grid(text: str, label: str) -> Grid:
    """The table in a text: any lines of words, and then rows of numbers that labels may precede."""
    check_cells(label, text.count("\n"))
    check_cells(label, sum(map(text.count, "[{;")) // 2)
    lines = plain_lines(text)
    if max((len(line.text) for line in lines), default=0) > MAX_LINE_CHARACTERS:
        raise InputError(f"{label} has a line longer than the limit of {MAX_LINE_CHARACTERS:,} characters")
    if printed := next((line for line in lines if _PRINTED.fullmatch(line.text)), None):
        raise InputError(f"{label}, line {printed.number}: {shorten(printed.text.strip())} is no row; {_NOT_ITS_PRINT}")
    dialect = _dialect(label, lines)
    rows, places, cells = [], [], 0
    for place, line in enumerate(lines):
        if not is_comment(line.text) and (row := dialect.split(line.text)):
            rows.append((line.number, row))
            places.append(place)
            check_cells(label, cells := cells + len(row))
    start = _first_data_row(label, [row for _, row in rows], dialect)
    body, above, notes = rows[start:], lines[: places[start]], []
    titles = _titles(above, body, dialect)
    if above and not titles and _names_more_columns(above[-1], body, dialect):
        raise InputError(f"{label}, line {above[-1].number} names more columns than the rows below it have")
    if skipped := len(above) - (1 if titles else 0):
        notes.append(f"skipped {skipped} line(s) above the numbers")
    if places[-1] == len(lines) - 1 and text.endswith(body[-1][1][-1]):
        before = "\n".join(line.text for line in lines[len(above) : -1])
        try:
            check_last_number(label, dialect, range(len(body[-1][1])), before, lines[-1])
        except InputError:
            notes.append(f"its last line has no line ending; check that {shorten(body[-1][1][-1])} is complete")
    return _grid(label, titles, body, dialect, notes)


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


def _are_labels(cells: Sequence[str], dialect: Dialect) -> bool:
    """The letter i is a label among labels, and an entry among entries."""
    filled = [cell for cell in cells if cell]
    are_entries = bool(filled) and all(entry(cell, dialect) is not None for cell in filled)
    return not are_entries and all(is_label(cell, dialect) for cell in filled)


def _are_alike(name: str, other: str) -> bool:
    """As out0 and out1 are."""
    return name != other and re.sub(r"\d+", "0", name) == re.sub(r"\d+", "0", other)


def _first_data_row(label: str, rows: list[list[str]], dialect: Dialect) -> int:
    """The first line that could be a row of the table, even a damaged one."""
    last = next((row for row in reversed(rows) if not _are_labels(row, dialect)), None)
    if last is None:
        raise InputError(f"{label} has no rows of numbers")
    start = next((index for index, row in enumerate(rows) if _may_be_row(row, last, dialect)), rows.index(last))
    if entry(last[0], dialect) is not None:
        # Settings such as "Ports,4" can be laid out as rows, but then a line of names follows them.
        for index in range(start + 1, len(rows) - 1):
            if not is_prose(rows[index - 1][0]):
                break
            if _are_labels(rows[index], dialect):
                start = index + 1
    below = [row[0] for row in rows[start + 1 :]]
    return start + 1 if _numbers_the_columns(rows[start], below, dialect) else start


def _may_be_row(row: list[str], last: list[str], dialect: Dialect) -> bool:
    # A line of units has a dash where there is none.
    words = [cell for cell in row if cell != "-"]
    if _are_labels(words if any(map(names.is_unit, words[1:])) else row, dialect):
        return False
    places = [place for place, cell in enumerate(last) if entry(cell, dialect) is not None] or list(range(len(last)))
    if len(row) == len(last):
        # Commas or spaces can divide a title into as many cells.
        cells = [row[place] for place in places]
        phrases = [cell for cell in cells if sum(map(is_prose, cell.split())) > (0 if is_label(cell, dialect) else 1)]
        is_setting = "=" in cells or cells[0].endswith(":")
        return 2 * len(phrases) <= len(cells) and not is_setting
    entries = [cell for cell in row if not (_SETTING.fullmatch(cell) or is_prose(cell) or is_label(cell, dialect))]
    others = sum(map(bool, row)) - len(entries)
    is_mostly_entries = len(entries) > others and not all(map(str.isdecimal, entries))
    is_whole_row = len(entries) >= max(2, len(places), others)
    return not others or is_mostly_entries or is_whole_row or _are_alike(row[0], last[0])


def _numbers_the_columns(row: list[str], below: list[str], dialect: Dialect) -> bool:
    """Whether a row is a corner and the numbers of ports. `below` are the cells under its first."""
    corner = row[0]
    if not below or not all(below) or not are_port_numbers(row[1:]) or not is_label(corner, dialect):
        return False
    if are_port_numbers(below):
        return entry(corner, dialect) is None
    return _are_labels(below, dialect) and (not corner or _names_the_ports(corner))


def _names_the_ports(title: str) -> bool:
    meaning = names.meaning(title)
    return not _PORT_WORDS.isdisjoint(meaning.words) and not (meaning.numbers or meaning.role)


def _titles(above: list[Line], body: list[Cells], dialect: Dialect) -> list[str]:
    """The nearest line of names such as re0 or x0, or else of any names but units. Labels may lack a name."""
    width = max(len(cells) for _, cells in body)
    labelled = entry(body[-1][1][0], dialect) is None
    others: list[str] = []
    for line in reversed(above[-_LINES_OF_NAMES:]):
        text = re.sub(r"^\s*(?:[#%]+|//) *(?:[A-Za-z ]+: *)?", "", line.text) if is_comment(line.text) else line.text
        for delimiter in dict.fromkeys([dialect.delimiter, ",", WHITESPACE]):
            cells = Dialect(delimiter, dialect.decimal).split(text)
            if len(cells) > width and names.is_remarks(cells[-1]):
                cells.pop()
            if len(cells) not in (width, width - 1) or all(map(names.is_unit, cells)):
                continue
            padded = [""] * (width - len(cells)) + cells
            if names.are_quadrature_names(cells):
                return padded
            if delimiter == dialect.delimiter and not is_comment(line.text) and (labelled or len(cells) == width):
                others = others or (padded if all(_may_name_a_column(cell, dialect) for cell in cells) else [])
    return others


def _may_name_a_column(cell: str, dialect: Dialect) -> bool:
    return cell.isdecimal() or (is_label(cell, dialect) and dialect.kind(cell) is not Kind.TIMESTAMP)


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
    while end > first + 1 and (
        _holds_words(columns[end - 1], titles, end - 1, dialect)
        or (_is_for_labels(titles, end - 1) and are_port_numbers(columns[end - 1]))
    ):
        end -= 1
    if stray := next((titles[place] for place in range(first, end) if _is_for_labels(titles, place)), None):
        raise InputError(
            f"{label}: the column {shorten(stray)} is named as the labels of the rows; put it first, and write "
            "them as different whole numbers or words"
        )
    # Labels stand before the numbers, or else after them.
    labels = [place for place in (*reversed(range(first)), *range(end, len(columns))) if any(columns[place])]
    if first + len(columns) - end > (1 if labels else 0):
        notes.append(f"only columns {first} to {end - 1} hold its numbers")
    values = np.array([_entries(f"{label}, line {number}", cells, first, end, dialect) for number, cells in body])
    row_names, corner = (list(columns[labels[0]]), titles[labels[0]] if titles else "") if labels else ([], "")
    grid = Grid(label, values, row_names, titles[first:end], notes, corner)
    return without_counters(grid, [cells[first:end] for _, cells in body])


def _entries(where: str, cells: list[str], first: int, end: int, dialect: Dialect) -> list[float | complex | None]:
    if not set(ELLIPSES).isdisjoint(cells):
        raise InputError(f"{where}: dots stand for entries that were left out; {_NOT_ITS_PRINT}")
    values = [entry(cell, dialect) for cell in cells[first:end]]
    if None in values:
        place = first + values.index(None)
        raise InputError(
            f"{where}, column {place}: {shorten(cells[place])} is not a number; write each entry as in 0.707 or "
            "0.5-0.5i, put no decimal number in a label, and start each remark with #"
        )
    if len(cells) < end:
        raise InputError(
            f"{where}: {shorten(dialect.delimiter.join(cells))} has {len(cells)} field(s), and another line has "
            f"{end}; keep one table in the file, start each remark with #, and if rows wrap, {_NOT_ITS_PRINT}"
        )
    return values


def _is_for_labels(titles: list[str], place: int) -> bool:
    """Whether a column is named "input" or the like, and every other has the number of a port."""
    if len(titles) < 2 or not _names_the_ports(titles[place]):
        return False
    return all(re.search(r"\d", title) for title in titles[:place] + titles[place + 1 :])


def _holds_words(cells: tuple[str, ...], titles: list[str], place: int, dialect: Dialect) -> bool:
    """A column that is named like its neighbour holds entries, whatever stands in it."""
    neighbours = titles[max(place - 1, 0) : place + 2]
    return _are_labels(cells, dialect) and not any(_are_alike(titles[place], each) for each in neighbours)


def _holds_labels(cells: tuple[str, ...], titles: list[str], place: int, dialect: Dialect) -> bool:
    if _holds_words(cells, titles, place, dialect):
        return any(cells) or not titles or not titles[place] or names.is_clock(titles[place])
    if not titles or not are_port_numbers(cells):
        return False
    title = titles[place]
    beside_pairs = not names.meaning(title).role and any(names.meaning(each).role == "re" for each in titles)
    is_corner = not title or (not title.isdecimal() and are_port_numbers(titles[place + 1 :]))
    is_index = names.is_clock(title) or (names.may_be_counter(title) and len(titles) == 2)
    return is_corner or is_index or beside_pairs or _names_the_ports(title)
