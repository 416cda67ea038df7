"""Rows and columns of whole numbers that only number the others, where no name says so."""

from collections.abc import Sequence

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers.columns import rises_evenly
from sf_gaussian_tomo.readers.grids.grid import Grid

# No rounding takes a passive matrix this far.
_EVIDENT_GAIN = 1.01


def are_port_numbers(cells: Sequence[str]) -> bool:
    return bool(cells) and all(cell.isdecimal() for cell in cells) and len(set(cells)) == len(cells)


def _counts(cells: Sequence[str]) -> bool:
    """Whether these are 0, 1, ... or 1, 2, ..., written as whole numbers."""
    return len(cells) > 1 and any(list(cells) == [str(start + k) for k in range(len(cells))] for start in (0, 1))


def without_counters(grid: Grid, cells: list[list[str]]) -> Grid:
    """The table without a first row or column that counts, and cannot be part of a matrix. `cells` are as written."""
    values, left = grid.values, [row[0] for row in cells]
    rows, columns = values.shape
    has_time_axis = columns == 2 and rises_evenly(values[:, 0])
    on_top = rows > 1 and not grid.column_names and not has_time_axis
    beside = columns > 1 and not grid.row_names
    if on_top and beside and min(rows, columns) > 2 and _counts(cells[0][1:]) and _counts(left[1:]) and left[0] == "0":
        top = side = True
    else:
        top, side = on_top and _counts(cells[0]), beside and _counts(left)
        # A matrix that acts on quadratures may hold any numbers.
        if not (top or side) or (rows == columns and rows % 2 == 0 and not np.iscomplexobj(values)):
            return grid
        if np.isfinite(values).all() and np.linalg.norm(values, 2) <= _EVIDENT_GAIN:
            if rows - top == columns - side and not all(cell.isdecimal() for row in cells for cell in row):
                raise InputError(
                    f"{grid.label}: its first {'row' if top else 'column'} may hold entries or the numbers of ports; "
                    "write entries as 0.0 and 1.0, or name the ports as in0 and out0"
                )
            return grid
    notes = list(grid.notes)
    if top:
        notes.append("its first row is taken as the numbers of the columns")
    if side:
        notes.append("its first column is taken as the numbers of the rows")
    return Grid(grid.label, values[top:, side:], grid.row_names[top:], grid.column_names[side:], notes, grid.corner)
