"""A small table from a file of any supported format."""

import math
from pathlib import Path

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers import names
from sf_gaussian_tomo.readers.binary.datasets import (
    Container,
    Dataset,
    are_parts,
    choose_datasets,
    joined_parts,
    open_table,
)
from sf_gaussian_tomo.readers.formats import open_container
from sf_gaussian_tomo.readers.grids.grid import Grid, check_cells, without_options
from sf_gaussian_tomo.readers.grids.text import parse_grid
from sf_gaussian_tomo.readers.options import TableOptions
from sf_gaussian_tomo.readers.table import listing
from sf_gaussian_tomo.readers.text import read_text

MAX_TEXT_BYTES = 1 << 24

_ONE_ARRAY = "save the one that is meant in a file of its own, or name it U, S or X if it is a device"


def read_grid(path: Path) -> Grid:
    """The one table in a file of any supported format."""
    if container := open_container(path):
        return grid_of_container(container)
    return parse_grid(read_text(path, max_bytes=MAX_TEXT_BYTES), str(path))


def grid_of_container(container: Container) -> Grid:
    """The table that would be read for samples. A file's only array may also have one entry, or one axis."""
    try:
        chosen = container.datasets if len(container.datasets) == 1 else choose_datasets(container, TableOptions())
        if len(chosen) == 1 and _is_array(chosen[0]):
            values, titles = load_array(container, chosen[0]), list(chosen[0].column_names)
            return Grid(str(container.path), values, [], titles, notes_on_arrays(container, chosen))
        table = open_table(container, TableOptions())
    except InputError as error:
        raise without_options(error, _ONE_ARRAY) from None
    if not _are_columns([each for each in chosen if not names.is_clock(each.leaf) or each.width > 1]):
        raise InputError(f"{container.path} holds several arrays: {listing(chosen)}; {_ONE_ARRAY}")
    columns = [each for each in table.columns if each.kind.is_numeric and not names.is_clock(each.name)]
    check_cells(table.label, (table.rows or 0) * len(table.columns))
    if not columns:
        raise InputError(f"{table.label} holds no numbers")
    values = in_double_precision(np.concatenate([block.values for block in table.read(columns)]))
    labels = next((each.preview for each in table.columns if each.preview.dtype.kind in "SU"), np.array([]))
    row_names = [each.decode(errors="replace") if isinstance(each, bytes) else each for each in labels.tolist()]
    row_names = row_names if len(row_names) == len(values) else []
    return Grid(table.label, values, row_names, [each.name for each in columns], notes_on_arrays(container, chosen))


def _is_array(dataset: Dataset) -> bool:
    """Whether it has numbers in rows and columns, and not a record for each row."""
    return dataset.dtype.kind in "fiuc" or (are_parts(dataset.dtype) and len(dataset.shape) == 2)


def _are_columns(arrays: list[Dataset]) -> bool:
    """Whether arrays are named as the columns or the parts of one table. A matrix and its errors are not."""
    meanings = [names.meaning(each.leaf) for each in arrays]
    if len(arrays) == 1 or {each.role for each in meanings} in [set(pair) for pair in names.ROLE_PAIRS]:
        return True
    numbered_alike = len({each.words for each in meanings}) == 1 and all(each.numbers for each in meanings)
    return numbered_alike and all(each.width == 1 for each in arrays)


def notes_on_arrays(container: Container, used: list[Dataset]) -> list[str]:
    """What is assumed of a file when only the arrays `used` are read from it."""
    notes = [*container.notes, *(f"{each.name!r} {each.note}" for each in used if each.note)]
    if unused := [each for each in container.datasets if each not in used and math.prod(each.shape) > 1]:
        notes.append(f"read {listing(used)}, and not {listing(unused)}")
    if any(each.order_unknown and len(each.shape) == 2 and not each.column_names for each in used):
        notes.append(
            "HDF5 does not show which axis is the rows, so the first is taken, as Python and C write it; if MATLAB's "
            "h5write, Julia or Fortran wrote the file, this is the transpose"
        )
    return notes


def load_array(container: Container, dataset: Dataset) -> np.ndarray:
    """One array of a file, whole and in the shape in which it was saved."""
    label = container.label_of(dataset)
    if dataset.problem:
        raise InputError(f"{label} {dataset.problem}")
    if not dataset.shape or not math.prod(dataset.shape) or not _is_array(dataset):
        raise InputError(f"{label} must be a table of numbers, and has shape {dataset.shape} and type {dataset.dtype}")
    check_cells(label, math.prod(dataset.shape))
    with container.opened() as handle:
        values = np.concatenate(list(dataset.blocks(handle, dataset.shape[0]))).reshape(dataset.shape)
    if values.dtype.names:
        values = joined_parts(values)
    return in_double_precision(values.T if dataset.saved_as_row else values)


def in_double_precision(values: np.ndarray) -> np.ndarray:
    """The values as doubles, where a single-precision 0.707 is to be 0.707 again and not 0.70700001."""
    with np.errstate(all="ignore"):
        wide = values.astype(complex if values.dtype.kind == "c" else float)
        short = wide.round(5)
        return short if np.array_equal(short.astype(values.dtype), values) else wide
