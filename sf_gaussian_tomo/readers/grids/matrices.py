"""Matrices as people keep them: with labels, or with real and imaginary parts in columns, arrays or files."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers import names
from sf_gaussian_tomo.readers.binary.datasets import Container
from sf_gaussian_tomo.readers.delimited.cells import Dialect
from sf_gaussian_tomo.readers.formats import open_container
from sf_gaussian_tomo.readers.grids.entries import is_label
from sf_gaussian_tomo.readers.grids.files import grid_of_container, load_array, notes_on_arrays, read_grid
from sf_gaussian_tomo.readers.grids.grid import Grid, check_cells
from sf_gaussian_tomo.readers.grids.text import parse_grid
from sf_gaussian_tomo.readers.ordering import pair_by_name
from sf_gaussian_tomo.readers.table import Column, Kind, listing

if TYPE_CHECKING:
    import pandas as pd

_PART = re.compile(r"(?P<stem>(?:.*[-_. ])?)(?P<part>re|real|im|imag|imaginary)", re.IGNORECASE)


@dataclass(frozen=True)
class Matrices:
    """What a file holds.

    Attributes:
        arrays: The arrays by their names in the file. A table that has no such name is under "".
        notes: What was assumed or rearranged on the way.
        of_quadratures: Whether the table's rows or columns are named x0, p0 and so on. They are then in xxpp order.
        transposed: Whether the table was stored with a row for each input.
    """

    arrays: dict[str, np.ndarray]
    notes: list[str] = field(default_factory=list)
    of_quadratures: bool = False
    transposed: bool = False


def read_matrices(path: Path, known: tuple[str, ...], others: tuple[str, ...]) -> Matrices:
    """The arrays named in `known` with any `others` beside them, or else the file's one table. Case is ignored."""
    if part := _PART.fullmatch(path.stem):
        return _from_two_files(path, part["stem"], _is_real(part))
    container = open_container(path)
    if container is None:
        return arranged(read_grid(path))
    loaders = _arrays_by_name(container)
    if any(name.lower() in loaders for name in known):
        chosen = {name: loaders[name.lower()] for name in (*known, *others) if name.lower() in loaders}
    else:
        paired = [places for places in loaders.values() if places[1] is not None]
        if len(paired) != 1 or len(container.datasets[paired[0][0]].shape) != 2:
            return arranged(grid_of_container(container))
        chosen = {"": paired[0]}
    used = [container.datasets[place] for places in chosen.values() for place in places if place is not None]
    arrays = {name: _load(container, *places) for name, places in chosen.items()}
    return Matrices(arrays, notes_on_arrays(container, used))


def matrix_of_frame(frame: "pd.DataFrame", label: str) -> Matrices:
    """A data frame, read as the text that it would be saved as."""
    check_cells(label, frame.size)
    corner = "/".join(str(axis.name or "") for axis in frame.axes).removesuffix("/")
    rows, titles = ([_as_label(name) for name in axis] for axis in frame.axes)
    return arranged(parse_grid(frame.set_axis(titles, axis=1).set_axis(rows).to_csv(index_label=corner), label))


def _as_label(name: object) -> str:
    """A name from a data frame, in a form that is not read as an entry."""
    text = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    return text if is_label(text, Dialect(",", ".")) else f"no {text}" if text.isdecimal() else "no"


def _is_real(part: re.Match[str]) -> bool:
    return part["part"].lower().startswith("re")


def _from_two_files(path: Path, stem: str, is_real: bool) -> Matrices:
    given = arranged(read_grid(path))
    others = [
        other
        for other in sorted(path.parent.iterdir())
        if other.suffix.lower() == path.suffix.lower()
        and (part := _PART.fullmatch(other.stem))
        and (part["stem"], _is_real(part)) == (stem, not is_real)
    ]
    if not others and np.iscomplexobj(given.arrays[""]):
        return given
    if len(others) != 1:
        wanted, part_name = ("im", "imaginary") if is_real else ("re", "real")
        raise InputError(
            f"{path} is named as one part of a complex matrix, and needs the {part_name} part in one file beside it, "
            f"such as {stem}{wanted}{path.suffix}; if it is the whole matrix, rename it"
        )
    parts = [(path, given), (others[0], arranged(read_grid(others[0])))]
    if not is_real:
        parts.reverse()
    (real_path, real), (imaginary_path, imaginary) = parts
    values = _joined(real.arrays[""], imaginary.arrays[""], f"{real_path} and {imaginary_path}")
    notes = [f"{each.name}: {note}" for each, part in parts for note in part.notes]
    return Matrices(
        {"": values}, [f"read {real_path.name} and {imaginary_path.name} as its real and imaginary parts", *notes]
    )


def _joined(real: np.ndarray, imaginary: np.ndarray, label: str) -> np.ndarray:
    if real.shape != imaginary.shape or real.imag.any() or imaginary.imag.any():
        raise InputError(
            f"{label} must be real tables of one shape, to be the parts of one matrix; "
            f"their shapes are {real.shape} and {imaginary.shape}"
        )
    with np.errstate(invalid="ignore"):
        return real + 1j * imaginary


def _arrays_by_name(container: Container) -> dict[str, tuple[int, int | None]]:
    """Where each array is among the datasets. U_re and U_im, or the group U with real and imag, are the array "u"."""
    whole: dict[str, list[tuple[int, int | None]]] = {}
    parts: dict[tuple[str, bool], int] = {}
    for index, dataset in enumerate(container.datasets):
        whole.setdefault(dataset.leaf.lower(), []).append((index, None))
        if part := _PART.fullmatch(dataset.name.replace("/", " ")):
            parts[part["stem"].lower(), _is_real(part)] = index
    for (stem, is_real), index in parts.items():
        if is_real and (stem, False) in parts:
            whole.setdefault(stem[:-1].rpartition(" ")[2], []).append((index, parts[stem, False]))
    # A name that several groups use says nothing about which is meant.
    return {name: places[0] for name, places in whole.items() if len(places) == 1}


def _load(container: Container, real: int, imaginary: int | None) -> np.ndarray:
    values = load_array(container, container.datasets[real])
    if imaginary is None:
        return values
    label = f"{container.path}: {container.datasets[real].name!r} and {container.datasets[imaginary].name!r}"
    return _joined(values, load_array(container, container.datasets[imaginary]), label)


def arranged(grid: Grid) -> Matrices:
    """A table with its paired columns joined, and its rows and columns in the order that their names give."""
    if grid.values.ndim != 2:
        raise InputError(f"{grid.label} has the shape {grid.values.shape}; save a matrix with rows and columns")
    if grid.row_names and names.fold(grid.row_names[-1]).rstrip(":") in ("total", "sum", "mean", "average"):
        raise InputError(f"{grid.label} ends in a row named {grid.row_names[-1]!r}, which is no port; remove it")
    grid = _with_parts_joined(grid)
    (rows, row_quadratures), (columns, column_quadratures) = _order(grid.row_names), _order(grid.column_names)
    values, notes = grid.values, list(grid.notes)
    of_quadratures = (row_quadratures or column_quadratures) and not np.iscomplexobj(values)
    if of_quadratures and len(values) == values.shape[1]:
        # Quadratures stand in one order along both sides.
        rows, columns = rows if row_quadratures else columns, columns if column_quadratures else rows
    for axis, order in enumerate((rows, columns)):
        if order != sorted(order):
            values = values.take(order, axis)
            notes.append(f"its {('rows', 'columns')[axis]} were put in order by their names")
    if transposed := _rows_are_inputs(grid):
        values = values.T
        notes.append("its names make its rows the inputs and its columns the outputs, so it was transposed")
    return Matrices({"": values}, notes, of_quadratures, transposed)


def _columns(titles: list[str]) -> list[Column]:
    return [Column(place, title, Kind.REAL, np.empty(0)) for place, title in enumerate(titles)]


def _with_parts_joined(grid: Grid) -> Grid:
    roles = {names.meaning(title).role for title in grid.column_names}
    if not roles & {"re", "im"} and roles != {"i", "q"}:
        return grid
    columns = _columns(grid.column_names)
    if not (paired := pair_by_name(columns)):
        raise InputError(
            f"{grid.label}: the names of {listing(columns)} do not give one real and one imaginary part for each "
            "input; name them re0, im0, re1, im1 and so on, with a row for each output"
        )
    real, imaginary = np.split(grid.values[:, [column.position for column in paired]], 2, axis=1)
    # They are in order now, and only their words still matter.
    words = [" ".join(names.meaning(column.name).words) for column in paired[: len(paired) // 2]]
    return replace(grid, values=_joined(real, imaginary, f"{grid.label}: its columns"), column_names=words)


def _order(titles: list[str]) -> tuple[list[int], bool]:
    """The positions in the order that the names give, and whether those are of quadratures."""
    meanings = [names.meaning(title) for title in titles]
    if {each.role for each in meanings} in ({"x", "p"}, {"q", "p"}) and (paired := pair_by_name(_columns(titles))):
        return [column.position for column in paired], True
    numbers = [each.numbers for each in meanings]
    numbered = all(numbers) and len(set(numbers)) == len(titles) and len({each.words for each in meanings}) == 1
    return sorted(range(len(titles)), key=numbers.__getitem__ if numbered else int), False


def _sides(title: str) -> list[str]:
    """The sides of the device that a name speaks of, in its order."""
    words = [word for word in names.meaning(title).words if word in names.INPUT_WORDS | names.OUTPUT_WORDS]
    return ["in" if word in names.INPUT_WORDS else "out" for word in words]


def _rows_are_inputs(grid: Grid) -> bool:
    """By the names of the rows or of the columns, or else by a corner such as "input" or "in/out"."""
    rows, columns = ({tuple(_sides(title)) for title in titles} for titles in (grid.row_names, grid.column_names))
    turned, plain = rows == {("in",)} or columns == {("out",)}, rows == {("out",)} or columns == {("in",)}
    if turned and plain:
        raise InputError(
            f"{grid.label} names both its rows and its columns as {min(rows)[0]}puts; name the rows out0, out1 and "
            "so on, and the columns in0, in1"
        )
    if turned or plain:
        return turned
    of_rows, _, of_columns = grid.corner.replace("\\", "/").partition("/")
    return _sides(of_rows)[0] == "in" if _sides(of_rows) else _sides(of_columns) == ["out"]
