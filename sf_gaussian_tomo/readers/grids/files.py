"""A small table from a file of any supported format."""

import math
from pathlib import Path

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers import names
from sf_gaussian_tomo.readers.binary.datasets import Container, Dataset, open_table
from sf_gaussian_tomo.readers.formats import open_container
from sf_gaussian_tomo.readers.grids.grid import Grid, check_cells, without_options
from sf_gaussian_tomo.readers.grids.text import parse_grid
from sf_gaussian_tomo.readers.options import TableOptions
from sf_gaussian_tomo.readers.text import read_text

MAX_TEXT_BYTES = 1 << 24


def read_grid(path: Path) -> Grid:
    """The one table in a file of any supported format."""
    if container := open_container(path):
        return grid_of_container(container)
    return parse_grid(read_text(path, max_bytes=MAX_TEXT_BYTES), str(path))


def grid_of_container(container: Container) -> Grid:
    """The table that would be read for samples. A file's only array may also have one entry, or one axis."""
    arrays = [each for each in container.datasets if not each.dtype.names and each.dtype.kind in "fiuc"]
    if len(container.datasets) == 1 and arrays:
        values = load_array(container, arrays[0])
        return Grid(str(container.path), values, [], list(arrays[0].column_names), list(container.notes))
    try:
        table = open_table(container, TableOptions())
    except InputError as error:
        raise without_options(error, "save the one that is meant in a file of its own") from None
    columns = [each for each in table.columns if each.kind.is_numeric and not names.is_clock(each.name)]
    check_cells(table.label, (table.rows or 0) * len(table.columns))
    if not columns:
        raise InputError(f"{table.label} holds no numbers")
    values = in_double_precision(np.concatenate([block.values for block in table.read(columns)]))
    labels = next((each.preview for each in table.columns if each.preview.dtype.kind in "SU"), np.array([]))
    row_names = [each.decode(errors="replace") if isinstance(each, bytes) else each for each in labels.tolist()]
    row_names = row_names if len(row_names) == len(values) else []
    return Grid(table.label, values, row_names, [each.name for each in columns], table.notes)


def load_array(container: Container, dataset: Dataset) -> np.ndarray:
    """One array of a file, whole and in the shape in which it was saved."""
    label = f"{container.path}, {dataset.name!r}" if dataset.name else str(container.path)
    if dataset.problem:
        raise InputError(f"{label} {dataset.problem}")
    if not dataset.shape or not math.prod(dataset.shape) or dataset.dtype.kind not in "fiuc":
        raise InputError(f"{label} must be a table of numbers, and has shape {dataset.shape} and type {dataset.dtype}")
    check_cells(label, math.prod(dataset.shape))
    with container.opened() as handle:
        values = np.concatenate(list(dataset.blocks(handle, dataset.shape[0]))).reshape(dataset.shape)
    return in_double_precision(values.T if dataset.saved_as_row else values)


def in_double_precision(values: np.ndarray) -> np.ndarray:
    """The values as doubles, where a single-precision 0.707 is to be 0.707 again and not 0.70700001."""
    with np.errstate(all="ignore"):
        wide = values.astype(complex if values.dtype.kind == "c" else float)
        short = wide.round(5)
        return short if np.array_equal(short.astype(values.dtype), values) else wide
