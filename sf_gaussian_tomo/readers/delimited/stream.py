"""A text file as a table: its first lines give the structure, and the rest streams in blocks."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import TextIO

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers import names
from sf_gaussian_tomo.readers.columns import rises_evenly
from sf_gaussian_tomo.readers.delimited.body import BodyParser
from sf_gaussian_tomo.readers.delimited.cells import Dialect, Line
from sf_gaussian_tomo.readers.delimited.dialect import detect_dialect
from sf_gaussian_tomo.readers.delimited.ending import check_last_number
from sf_gaussian_tomo.readers.delimited.header import Header, HeaderFinder
from sf_gaussian_tomo.readers.delimited.shape import Row, parse_rows, row_shape, typical_rows
from sf_gaussian_tomo.readers.options import Layout, ReadOptions
from sf_gaussian_tomo.readers.table import CHUNK_NUMBERS, PREVIEW_ROWS, Block, Column, Kind, Table, check_size, shorten
from sf_gaussian_tomo.readers.text import open_text

MAX_LINE_CHARACTERS = 1 << 19
MAX_PREAMBLE_LINES = 1000
HEAD_CHARACTERS = 1 << 20
# A number and its delimiter take at least two characters.
BLOCK_CHARACTERS = 2 * CHUNK_NUMBERS


def open_delimited(path: Path, layout: Layout, options: ReadOptions) -> Table:
    label, skip = str(path), options.skip_rows or 0
    head = _read_head(path, options)
    kept = [line for line in head if line.number > skip]
    dialect = detect_dialect(label, kept, layout, options)
    rows = parse_rows(kept, dialect)
    typical = typical_rows(rows)
    if not typical:
        raise InputError(
            f"{label} has no rows of numbers in the {len(kept):,} line(s) examined; if they start later "
            "pass --skip-rows, and if they are written unusually pass --delimiter, --decimal or --encoding"
        )
    shape = row_shape(typical)
    check_size(label, 0, len(shape))
    notes: list[str] = []
    header = HeaderFinder(label, dialect, shape, options.skip_rows, notes).find(head, rows, typical)
    if header.data_start > skip + MAX_PREAMBLE_LINES + 1:
        raise InputError(
            f"{label} has more than {MAX_PREAMBLE_LINES:,} lines before its data; "
            f"pass --skip-rows {header.data_start - 1}"
        )
    data = [row for row in rows if row.line.number >= header.data_start]
    columns = _columns(label, dialect, shape, header, data[:PREVIEW_ROWS])
    notes[:0] = _header_notes(head, header, skip)
    return Table(label, columns, partial(_read_blocks, path, options, dialect, header, columns, notes), notes, "line")


@contextmanager
def _opened(path: Path, options: ReadOptions) -> Iterator[TextIO]:
    with open_text(path, options.encoding) as stream:
        try:
            yield stream
        except UnicodeError as error:
            raise InputError(
                f"{path} is cut off or is not {stream.encoding} text ({error}); check --encoding"
            ) from None
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error}") from error


def _read_line(path: Path, stream: TextIO, number: int) -> str:
    text = stream.readline(MAX_LINE_CHARACTERS + 1)
    if len(text.removesuffix("\n")) > MAX_LINE_CHARACTERS:
        raise InputError(
            f"{path}, line {number} is longer than the limit of {MAX_LINE_CHARACTERS:,} characters; a line is one shot"
        )
    return text


def _read_head(path: Path, options: ReadOptions) -> list[Line]:
    """The lines that are examined for structure, after the last few of those that --skip-rows skips."""
    skip = options.skip_rows or 0
    head: list[Line] = []
    characters = 0
    with _opened(path, options) as stream:
        for number in range(1, skip + MAX_PREAMBLE_LINES + PREVIEW_ROWS + 1):
            if characters > HEAD_CHARACTERS or not (text := _read_line(path, stream, number)):
                break
            if number > skip - 5:
                head.append(Line(number, text.lstrip("\ufeff").rstrip("\n\x1a")))
            characters += len(text) * (number > skip)
    return head


def _columns(label: str, dialect: Dialect, shape: list[Kind], header: Header, rows: list[Row]) -> list[Column]:
    def preview(place: int) -> np.ndarray:
        values = (dialect.number(row.cells[place]) for row in rows if place < len(row.cells))
        return np.array([value for value in values if value is not None])

    titles = list(header.names)
    numbers_end = max(place for place, kind in enumerate(shape) if kind.is_numeric) + 1
    if header.line and len(titles) > 1:
        index_first = not shape[0].is_numeric or rises_evenly(preview(0))
        if len(titles) == numbers_end - 1 and index_first and not names.is_clock(titles[0]):
            titles.insert(0, "index")  # R writes no name above its row names.
        elif len(titles) < numbers_end:
            raise InputError(
                f"{label}, line {header.line.number} names {len(titles)} columns, "
                f"but line {header.data_start} has {numbers_end}"
            )
        elif not titles[0] and shape[0] is Kind.REAL and (np.diff(preview(0)) > 0).all():
            titles[0] = "index"
    columns = []
    for place, (kind, title) in enumerate(zip_longest(shape, titles)):
        kind, title = kind or Kind.EMPTY, title or ""
        meaning = names.meaning(title)
        if names.is_comment(title):
            kind = Kind.TEXT
        elif not kind.is_numeric and meaning.role and meaning.numbers and not meaning.words:
            kind = Kind.REAL  # Named as data, so its first row is reported instead of the column being left out.
        unit = header.units[place] if place < len(header.units) else ""
        columns.append(Column(place, title, kind, preview(place), unit))
    return columns


def _header_notes(head: list[Line], header: Header, skip: int) -> list[str]:
    notes = [f"skipped the first {skip} line(s), as --skip-rows asks"] if skip else []
    end = header.line.number if header.line else header.data_start
    if preamble := [line for line in head if skip < line.number < end and line.text.strip()]:
        notes.append(f"skipped {len(preamble)} line(s) of preamble, ending in {shorten(preamble[-1].text)}")
    if header.line and header.names and (end <= skip or not names.are_quadrature_names(header.names)):
        notes.append(f"line {end} is taken as the column names: {shorten(header.line.text)}")
    return notes


def _read_blocks(
    path: Path,
    options: ReadOptions,
    dialect: Dialect,
    header: Header,
    columns: list[Column],
    notes: list[str],
    chosen: list[Column],
) -> Iterator[Block]:
    parser = BodyParser(str(path), dialect, columns, chosen, header.line.text if header.line and header.names else None)
    new_notes = []
    with _opened(path, options) as stream:
        for number in range(1, header.data_start):
            _read_line(path, stream, number)
        number, previous = header.data_start, ""
        while text := stream.read(BLOCK_CHARACTERS):
            rest = stream.readline(MAX_LINE_CHARACTERS + 1)
            if len(rest.removesuffix("\n")) > MAX_LINE_CHARACTERS:
                number += text.count("\n")
                raise InputError(
                    f"{path}, line {number} is longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
                )
            text = (text + rest).removesuffix("\x1a")
            ended = text.endswith("\n")
            block, lines = parser.parse(text if ended else text + "\n", number)
            number += lines
            if not ended:
                before, _, last = (previous + text).rpartition("\n")
                new_notes.append(check_last_number(str(path), dialect, chosen, before, Line(number - 1, last)))
            previous = text
            yield block
    for what, count in parser.skipped.items():
        new_notes.append(f"skipped {count:,} {what} line(s), the first at line {parser.first_skipped[what]}")
    notes.extend(note for note in new_notes if note and note not in notes)
