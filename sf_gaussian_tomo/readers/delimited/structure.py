"""A text file as a table, with the structure that its first lines show."""

import re
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from pathlib import Path

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers import names
from sf_gaussian_tomo.readers.columns import rises_evenly
from sf_gaussian_tomo.readers.delimited.cells import WHITESPACE, Dialect, Line, is_comment
from sf_gaussian_tomo.readers.delimited.dialect import detect_dialect
from sf_gaussian_tomo.readers.delimited.header import MAX_PREAMBLE_LINES, Header, HeaderFinder
from sf_gaussian_tomo.readers.delimited.shape import (
    Row,
    column_values,
    parse_rows,
    row_shape,
    settings_columns,
    typical_rows,
)
from sf_gaussian_tomo.readers.delimited.stream import find_lead_in, read_blocks, read_head
from sf_gaussian_tomo.readers.options import Layout, TableOptions
from sf_gaussian_tomo.readers.table import PREVIEW_ROWS, Column, Kind, Table, check_size, listing, shorten


def open_delimited(path: Path, layout: Layout, options: TableOptions) -> Table:
    label, skip = str(path), options.skip_rows or 0
    head = read_head(path, options)
    if lead_in := find_lead_in(path, options, head):
        head = read_head(path, options, without=lead_in)
    kept = [line for line in head if line.number > skip]
    dialect = detect_dialect(label, kept, layout, options)
    rows = parse_rows(kept, dialect)
    notes: list[str] = []
    if dialect.delimiter != WHITESPACE and (settings := settings_columns(rows)):
        dialect = replace(dialect, ignored=settings)
        rows = parse_rows(kept, dialect)
        notes.append(f"left out columns {listing(sorted(settings))}: the instrument's settings")
    typical = typical_rows(rows)
    if not typical:
        raise InputError(f"{label} has no rows of numbers in the {len(kept):,} line(s) examined; {_remedies(options)}")
    shape = row_shape(typical)
    check_size(label, 0, len(shape))
    header = HeaderFinder(label, dialect, shape, options.skip_rows, notes).find(head, rows, typical)
    if sum(row.line.number < header.data_start for row in rows) > MAX_PREAMBLE_LINES:
        raise InputError(
            f"{label} has more than {MAX_PREAMBLE_LINES:,} lines before its data; "
            f"pass `skip_rows={header.data_start - 1}`"
        )
    data = [row for row in rows if row.line.number >= header.data_start]
    preview = [row for row in data if row.fits(shape)][:PREVIEW_ROWS]
    columns = _columns(label, dialect, shape, header, preview, notes)
    if not options.columns:
        _refuse_voltage_units(label, columns, data[0])
    if lead_in and lead_in.stop <= header.data_start:
        if not (names.is_clock(columns[0].name, columns[0].unit) or rises_evenly(columns[0].preview)):
            raise InputError(
                f"{label}, line {lead_in.start} has a value only in {columns[0]}; correct it if it is data, and "
                f"otherwise pass `skip_rows={lead_in.stop - 1}`"
            )
        notes.append(f"skipped {len(lead_in):,} line(s) with a time and no samples, the first at line {lead_in.start}")
    notes[:0] = _header_notes(head, header, skip)
    return Table(label, columns, partial(read_blocks, path, options, dialect, header, columns, notes), notes, "line")


def _remedies(options: TableOptions) -> str:
    """For a file in which no numbers were found. What the user gave is the likeliest cause."""
    ways = ("skip_rows", "delimiter", "decimal", "encoding")
    if given := [f"`{name}=`" for name in ways if getattr(options, name) is not None]:
        return f"check {' and '.join(given)}"
    return (
        "if they start later pass `skip_rows=`, and if they are written unusually pass `delimiter=`, `decimal=` or "
        "`encoding=`"
    )


def _columns(
    label: str, dialect: Dialect, shape: list[Kind], header: Header, rows: list[Row], notes: list[str]
) -> list[Column]:
    preview = partial(column_values, rows, dialect=dialect)
    titles = list(header.names)
    numbers_end = max(place for place, kind in enumerate(shape) if kind.is_numeric) + 1
    if header.line and len(titles) > 1:
        index_first = not shape[0].is_numeric or rises_evenly(preview(0))
        index_named = names.is_clock(titles[0]) or names.may_be_counter(titles[0])
        if len(titles) == numbers_end - 1 and index_first and not index_named:
            titles.insert(0, "index")  # R writes no name above its row names.
            notes.append(f"line {header.line.number} has one name too few; column 0 is taken as the one without")
        elif len(titles) < numbers_end:
            raise InputError(
                f"{label}, line {header.line.number} names {len(titles)} columns, "
                f"but line {header.data_start} has {numbers_end}"
            )
        elif len(titles) > len(shape) and dialect.delimiter == WHITESPACE and not names.is_remarks(titles[len(shape)]):
            raise InputError(
                f"{label}, line {header.line.number} names {len(titles)} columns, but line {header.data_start} has "
                f"{len(shape)}; spaces do not show which is empty, so save the file with commas or tabs"
            )
        elif not titles[0] and shape[0] is Kind.REAL and (np.diff(preview(0)) > 0).all():
            titles[0] = "index"
    columns = []
    for place, (kind, title) in enumerate(zip_longest(shape, titles)):
        kind, title = kind or Kind.EMPTY, title or ""
        after_settings = not dialect.ignored.isdisjoint((place - 1, place - 2))
        if not title and kind is Kind.REAL and after_settings and rises_evenly(preview(place)):
            title = "time"
        meaning = names.meaning(title)
        if names.is_remarks(title):
            kind = Kind.TEXT
        elif not kind.is_numeric and meaning.role and meaning.numbers and not meaning.words:
            kind = Kind.REAL  # Named as data, so its first row is reported instead of the column being left out.
        unit = header.units[place] if place < len(header.units) else ""
        columns.append(Column(place, title, kind, preview(place), unit))
    return columns


def _refuse_voltage_units(label: str, columns: list[Column], row: Row) -> None:
    """A meter that changes range writes "980 mV" and then "1.02 V", so its units are no mere comment."""
    for column, cell in zip(columns, row.cells, strict=False):
        if re.fullmatch("[kmµμun]?V", cell):
            raise InputError(
                f"{label}, line {row.line.number}, {column}: {cell!r} is a unit, and units are not converted; "
                "if it is the same in every row, pass `columns=` with the number columns"
            )


def _header_notes(head: list[Line], header: Header, skip: int) -> list[str]:
    notes = [f"skipped the first {skip} line(s), as `skip_rows=` asks"] if skip else []
    end = header.line.number if header.line else header.data_start
    if preamble := [line for line in head if skip < line.number < end and line.text.strip()]:
        notes.append(f"skipped {len(preamble)} line(s) of preamble, ending in {shorten(preamble[-1].text)}")
    if comments := [line for line in head if end < line.number < header.data_start and is_comment(line.text)]:
        notes.append(f"skipped {len(comments)} comment line(s) below the names, the first at line {comments[0].number}")
    if header.line and header.names and (end <= skip or not names.are_quadrature_names(header.names)):
        notes.append(f"line {end} is taken as the column names: {shorten(header.line.text)}")
    return notes
