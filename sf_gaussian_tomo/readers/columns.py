"""Which columns of a table are the samples."""

from collections.abc import Sequence

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers import names
from sf_gaussian_tomo.readers.options import Layout, TableOptions
from sf_gaussian_tomo.readers.ordering import order_modes, order_quadratures, pair_by_name
from sf_gaussian_tomo.readers.table import Column, Kind, Table, listing

# Instruments round their time axis, so its steps are only nearly equal.
STEP_TOLERANCE = 0.05


class WrongColumnCount(InputError):
    """`real_columns` is the number that the file has, or None if they are complex."""

    def __init__(self, message: str, columns: Sequence[Column] = ()) -> None:
        super().__init__(message)
        self.real_columns = None if any_complex(columns) else len(columns)


def choose_columns(table: Table, layout: Layout, options: TableOptions) -> list[Column]:
    """The data columns in the order in which they are handed out. Whatever is left out gets a note."""
    if options.columns:
        columns = _requested(table, options.columns)
    else:
        columns = _without_surplus(table, _without_labels(table), layout)
    if not columns or _surplus(columns, layout):
        raise WrongColumnCount(_wrong_count(table, columns, layout, options), columns)
    if not options.columns and len(columns) > 1 and len(columns[0].preview) >= 10 and rises_evenly(columns[0].preview):
        table.notes.append(
            f"{columns[0]} rises evenly but is used as data; pass `columns=` if it is a time or an index"
        )
    if layout.modes is None and table.rows is not None and table.rows < len(columns):
        table.notes.append(f"there are more columns ({len(columns)}) than rows ({table.rows}); a row is one shot")
    if layout.detector == "heterodyne" and not any_complex(columns):
        return order_quadratures(table, columns, options)
    return order_modes(table, columns, options)


def any_complex(columns: Sequence[Column]) -> bool:
    return any(column.kind is Kind.COMPLEX for column in columns)


def _steps(values: np.ndarray) -> np.ndarray | None:
    """The steps between rows, provided that there are a few and all go up."""
    if len(values) < 3 or not np.isfinite(values).all() or values.imag.any():
        return None
    with np.errstate(over="ignore"):
        steps = np.diff(values.real.astype(float))
    return steps if (steps > 0).all() else None


def rises_evenly(values: np.ndarray) -> bool:
    steps = _steps(values)
    return steps is not None and bool(steps.min() >= (1 - 2 * STEP_TOLERANCE) * steps.max())


def _counts_rows(values: np.ndarray) -> bool:
    steps = _steps(values)
    return steps is not None and values[0] in (0, 1) and bool((steps == 1).all())


def _requested(table: Table, wanted: tuple[str, ...]) -> list[Column]:
    keys = [names.fold(str(each)) for each in wanted]
    numbers_are_names = _numbers_are_names(table, [key for key in keys if key.isdecimal()])
    chosen: list[Column] = []
    for key in keys:
        kind, _, rest = key.partition(":")
        if kind == "position":
            found = _at(table, rest.strip())
        elif key.isdecimal() and not numbers_are_names:
            found = _at(table, key)
        else:
            found = _named(table, key) or (_named(table, rest.strip()) if kind == "name" else [])
        if len(found) != 1:
            problem = "several columns are named" if found else "there is no column"
            raise InputError(f"{table.label}: {problem} {key!r}; `columns=` can name {listing(table.columns, 20)}")
        if found[0] in chosen:
            raise InputError(f"{table.label}: `columns=` names {found[0]} twice")
        if not found[0].kind.is_numeric:
            raise InputError(f"{table.label}: `columns=` names {found[0]}, which is {found[0].kind.value}, not numbers")
        chosen.append(found[0])
    return chosen


def _at(table: Table, position: str) -> list[Column]:
    return [column for column in table.columns if str(column.position) == position]


def _named(table: Table, name: str) -> list[Column]:
    found = [column for column in table.columns if names.fold(column.name) == name]
    return found or [column for column in table.columns if names.without_unit(column.name) == name]


def _numbers_are_names(table: Table, numbers: list[str]) -> bool:
    """An oscilloscope names its columns by the numbers of its channels, which need not be their positions."""
    named, placed = [_named(table, each) for each in numbers], [_at(table, each) for each in numbers]
    if all(named) and all(placed) and named != placed:
        as_names, as_positions = (",".join(f"{kind}:{each}" for each in numbers) for kind in ("name", "position"))
        raise InputError(
            f"{table.label}: in `columns=`, {listing(numbers)} could be names or positions, and those differ in "
            f"{listing(table.columns)}; write {as_names} or {as_positions}"
        )
    return all(named)


def _without_labels(table: Table) -> list[Column]:
    kept: list[Column] = []
    for column in table.columns:
        if not column.kind.is_numeric:
            if column.name or column.kind is not Kind.EMPTY or kept:
                table.notes.append(f"left out {column}: {column.kind.value}")
        elif _is_named_as_axis(column, table.columns):
            table.notes.append(f"left out {column}: a time or an index")
        else:
            kept.append(column)
    return kept


def _is_named_as_axis(column: Column, columns: list[Column]) -> bool:
    if names.is_clock(column.name, column.unit):
        return True
    if len(columns) == 1:
        return False
    if names.may_be_counter(column.name):
        return len(column.preview) > 1 and bool((column.preview.real[1:] > column.preview.real[:-1]).all())
    # Oscilloscopes call their time axis X, beside CH1 and CH2.
    if column is columns[0] and names.fold(column.name) == "x":
        return names.meaning(columns[1].name).words in (("ch",), ("channel",)) and rises_evenly(column.preview)
    return False


def _surplus(columns: list[Column], layout: Layout) -> int:
    paired = layout.detector == "heterodyne" and not any_complex(columns)
    if layout.modes is None:
        return len(columns) % 2 if paired else 0
    return len(columns) - layout.modes * (2 if paired else 1)


def _named_as_data(columns: list[Column], layout: Layout) -> list[Column]:
    """The columns whose names alone make up a set of quadratures or modes."""
    meanings = {column: names.meaning(column.name) for column in columns}
    numbered = [column for column in columns if meanings[column].names_a_mode]
    if layout.detector == "homodyne" or any_complex(columns):
        return numbered
    for named in (numbered, [column for column in columns if meanings[column].role]):
        if pair_by_name(named):
            return named
    return []


def _without_surplus(table: Table, columns: list[Column], layout: Layout) -> list[Column]:
    named = _named_as_data(columns, layout)
    others = [column for column in columns if column not in named]
    clocks = [column for column in others if rises_evenly(column.preview)]
    if named and others:
        if not _surplus(named, layout) and (layout.modes is not None or clocks == others):
            table.notes.append(f"left out {listing(others)}: the other columns are named as the data")
            return named
        if layout.modes is None or clocks == others:
            raise InputError(
                f"{table.label}: {listing(named)} are named as data but {listing(others)} are not; "
                + (f"{layout.modes} measured mode(s) are expected; " if layout.modes else "")
                + "pass `columns=` to say which to use"
            )
    if layout.modes is None and any_complex(columns) and columns[0] in clocks and columns[0].kind is Kind.REAL:
        raise InputError(f"{table.label}: {columns[0]} may be an index or a mode; pass `columns=` to say which to use")
    surplus = _surplus(columns, layout)
    if len(clocks) > surplus == 1 and [column for column in clocks if _counts_rows(column.preview)] == columns[:1]:
        clocks = columns[:1]
    if surplus <= 0 or len(clocks) != surplus or surplus == len(columns):
        return columns
    table.notes.append(f"left out {listing(clocks)}: evenly increasing, so taken as a time or an index")
    return [column for column in columns if column not in clocks]


def _wrong_count(table: Table, columns: list[Column], layout: Layout, options: TableOptions) -> str:
    if layout.modes is None:
        needed = "heterodyne data need an x and a p for each mode" if columns else "at least one is needed"
    elif layout.detector == "heterodyne":
        needed = f"heterodyne on {layout.modes} mode(s) gives {2 * layout.modes} real or {layout.modes} complex"
    else:
        needed = f"homodyne on {layout.modes} mode(s) gives {layout.modes}"
    kind = "complex" if any_complex(columns) else "real"
    advice = "check that this is the right file, or choose with `columns=`"
    if options.columns:
        advice = "change the columns that `columns=` names"
    elif table.rows is not None and table.rows < len(columns):
        advice = "if each column is a shot, save the table transposed, with a row per shot"
    details = "".join(f"; {note}" for note in table.notes[:5])
    return (
        f"{table.label} has {len(columns)} {kind} data column(s) [{listing(columns)}], but {needed}{details}; {advice}"
    )
