"""From the named arrays of a file to one table: a single array, or several of equal length side by side."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.limits import CHUNK_NUMBERS
from sf_gaussian_tomo.readers import names
from sf_gaussian_tomo.readers.arrays import reporting_damage
from sf_gaussian_tomo.readers.options import TableOptions
from sf_gaussian_tomo.readers.table import PREVIEW_ROWS, Column, Kind, Rows, Table, check_size, listing

MAX_ROW_BYTES = 1 << 20
_PARTS = (("re", "im"), ("real", "imag"), ("real", "imaginary"), ("r", "i"))
_CHANNEL_WORDS = {"ch", "chan", "channel"}
_Options = TypeVar("_Options", bound=TableOptions)


@dataclass(frozen=True, eq=False)
class Dataset:
    """An array not yet read. `blocks(handle, n)` yields its rows n at a time. `problem` says why it is unusable.

    `fill` is what a cell that was never written reads as, and `note` is reported if the array is used.
    A MATLAB row vector is given as a column, with `saved_as_row`. With `order_unknown`, the program that
    wrote the file may have meant its axes the other way round.
    """

    name: str
    shape: tuple[int, ...] = ()
    dtype: np.dtype = np.dtype(float)
    blocks: Callable[[Any, int], Iterator[np.ndarray]] = lambda *_: iter(())
    column_names: tuple[str, ...] = ()
    problem: str | None = None
    fill: float = 0.0
    note: str | None = None
    saved_as_row: bool = False
    unit: str = ""
    order_unknown: bool = False

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def group_leaf(self) -> str:
        return self.group.rpartition("/")[2]

    @property
    def width(self) -> int:
        return len(self.dtype.names) if self.dtype.names else math.prod(self.shape[1:])

    def __str__(self) -> str:
        return f"{self.name!r} {self.shape}"


@dataclass(frozen=True)
class Container:
    path: Path
    format_name: str
    datasets: list[Dataset]
    open: Callable[[], AbstractContextManager[Any]]
    groups_are_tables: bool = False
    notes: list[str] = field(default_factory=list)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        with reporting_damage(self.path, self.format_name), self.open() as handle:
            yield handle

    def label_of(self, dataset: Dataset) -> str:
        return f"{self.path}, {dataset.name!r}" if dataset.name else str(self.path)


def are_parts(dtype: np.dtype) -> bool:
    """Whether the fields of a record are a real and then an imaginary part."""
    fields = tuple(name.lower() for name in dtype.names or () if dtype[name].kind in "fiu")
    return len(dtype.names or ()) == 2 and fields in _PARTS


def joined_parts(records: np.ndarray) -> np.ndarray:
    real, imaginary = records.dtype.names or ()
    with np.errstate(invalid="ignore"):
        return records[real] + 1j * records[imaginary]


def unapplied_scale(scale: str) -> str:
    return f"has a scale that was not applied ({scale}), so its values are read as stored"


def with_array_named(container: Container, options: _Options) -> _Options:
    """`columns=` may name a whole array. It may also name arrays other than the one in `dataset=`."""
    keys = [names.fold(str(key)).strip("/") for key in options.columns or ()]
    named = [_arrays_called(container, key) for key in keys]
    if not named or any(len(found) != 1 for found in named):
        return options
    arrays = [found[0] for found in named]
    if len(arrays) == 1:
        return replace(options, dataset=arrays[0].name, columns=None)
    if len({each.group for each in arrays}) > 1:
        return replace(options, dataset=None, columns=tuple(each.name for each in arrays))
    return replace(options, dataset=arrays[0].group or None, columns=tuple(each.leaf for each in arrays))


def _arrays_called(container: Container, key: str) -> list[Dataset]:
    """Those of this name, or else those in a group of this name."""
    own = [each for each in container.datasets if key in map(names.fold, (each.name, each.leaf))]
    if own or key.isdecimal():
        return own
    return [each for each in _of_numbers(container.datasets) if key in map(names.fold, (each.group, each.group_leaf))]


def _of_numbers(datasets: list[Dataset]) -> list[Dataset]:
    """Scalars and strings are the settings that people save beside their data."""
    return [
        each
        for each in datasets
        if each.problem or ((each.dtype.names or _kind(each.dtype).is_numeric) and math.prod(each.shape) > 1)
    ]


def open_table(container: Container, options: TableOptions) -> Table:
    chosen = choose_datasets(container, options)
    label = container.label_of(chosen[0]) if len(chosen) == 1 else str(container.path)
    for dataset in chosen:
        _check_usable(container.label_of(dataset), dataset)
    if len({dataset.shape[0] for dataset in chosen}) > 1:
        raise InputError(f"{label}: {listing(chosen)} differ in length; choose with `dataset=` or `columns=`")
    rows, width = chosen[0].shape[0], sum(dataset.width for dataset in chosen)
    check_size(label, rows, width)
    notes = [*container.notes, *(f"{each.name!r} {each.note}" for each in chosen if each.note)]
    if unused := [dataset for dataset in container.datasets if dataset not in chosen]:
        notes.append(f"read {listing(chosen)}, and not {listing(unused)}")
    titles = [title for dataset in chosen for title in _titles(dataset, chosen)]
    units = [dataset.unit for dataset in chosen for _ in range(dataset.width)]
    with container.opened() as handle:
        step = min(PREVIEW_ROWS, _rows_per_block(chosen))
        previews = [values for dataset in chosen for values in _split(next(dataset.blocks(handle, step)))]
    columns = [
        Column(place, title, _kind(values.dtype), values, unit)
        for place, (title, values, unit) in enumerate(zip(titles, previews, units, strict=True))
    ]
    return Table(label, columns, partial(_read_blocks, container, chosen), notes, rows=rows, fill=chosen[0].fill)


def _kind(dtype: np.dtype) -> Kind:
    return Kind.COMPLEX if dtype.kind == "c" else Kind.REAL if dtype.kind in "fiu" else Kind.TEXT


def choose_datasets(container: Container, options: TableOptions) -> list[Dataset]:
    """The arrays that make the table, in the order of its columns."""
    everything = container.datasets
    if len(everything) == 1 and not everything[0].name:
        return everything
    pool = everything
    if options.dataset is not None:
        wanted = options.dataset.strip("/")
        if all(each.name != wanted for each in everything):
            wanted = wanted.removesuffix("/value")  # The path to a variable of Octave's.
        for spell in (str, str.casefold):
            if named := [each for each in everything if spell(each.name) == spell(wanted)]:
                return named[:1]
            if pool := [each for each in everything if spell(each.group) == spell(wanted)]:
                break
            if pool := [each for each in everything if spell(each.name).startswith(spell(wanted) + "/")]:
                break
        else:
            raise InputError(f"{container.path} has no {wanted!r}; pass `dataset=` from {listing(everything, 20)}")
    arrays = _of_numbers(pool)
    if not arrays:
        raise InputError(f"{container.path} holds no table of numbers; it holds {listing(pool) or 'nothing'}")
    if len(arrays) == 1:
        return arrays
    one_group = len({each.group for each in arrays}) == 1
    if options.columns:
        keys = {names.fold(str(key)) for key in options.columns}
        titles = {each: each.leaf if one_group else each.name for each in arrays}
        requested = [each for each, title in titles.items() if keys & {names.fold(title), names.without_unit(title)}]
        if len(requested) == len(keys):
            return requested
    if samples := [each for each in arrays if each.name.casefold() == "samples"]:
        return samples[:1]
    declared = container.groups_are_tables or options.dataset is not None or options.columns is not None
    if one_group and _belong_together(arrays, declared):
        return arrays
    if channels := _channel_of_each_group(arrays):
        return channels
    raise InputError(
        f"{container.path} holds several arrays: {listing(arrays, 20)}; "
        "pass `dataset=` with one array or group, or `columns=` with the arrays that are the columns"
    )


def _channel_of_each_group(arrays: list[Dataset]) -> list[Dataset]:
    """The arrays, if each has a group to itself that is named as a channel. Groups such as run1 and run2 are not."""
    data = [each for each in arrays if not names.is_clock(each.leaf)]
    meanings = [names.meaning(each.group_leaf) for each in data]
    named = all(each.role or (each.numbers and _CHANNEL_WORDS.intersection(each.words)) for each in meanings)
    apart = len({each.group_leaf for each in data}) == len(data) and all(each.width == 1 for each in data)
    siblings = len({each.group.rpartition("/")[0] for each in data}) == 1
    return data if named and apart and siblings else []


def _belong_together(arrays: list[Dataset], declared: bool) -> bool:
    """Equal lengths are not enough: `signal` and `dark` are two records, not an x and a p."""
    data = [each for each in arrays if not names.is_clock(each.leaf) and not names.may_be_counter(each.leaf)]
    meanings = [names.meaning(each.leaf) for each in data]
    if len(data) == 1 or all(each.role and not each.words for each in meanings):
        return True
    channels = len({each.words for each in meanings}) == 1 and all(each.numbers for each in meanings)
    named = names.are_quadrature_names([each.leaf for each in data])
    return all(each.width == 1 for each in arrays) and (declared or channels or named)


def _check_usable(label: str, dataset: Dataset) -> None:
    if dataset.problem:
        raise InputError(f"{label} {dataset.problem}")
    fields = dataset.dtype.names
    if not dataset.shape or any(size != 1 for size in dataset.shape[1 if fields else 2 :]):
        raise InputError(f"{label} has shape {dataset.shape}; save a table with a row per shot")
    if not math.prod(dataset.shape):
        raise InputError(f"{label} holds no samples")
    if fields:
        if dataset.dtype.itemsize > MAX_ROW_BYTES or any(dataset.dtype[name].shape for name in fields):
            raise InputError(f"{label} has records that hold whole arrays; save a table with a row per shot")
    elif not _kind(dataset.dtype).is_numeric:
        raise InputError(f"{label} holds values of type {dataset.dtype}, not numbers")


def _titles(dataset: Dataset, chosen: list[Dataset]) -> list[str]:
    if titles := dataset.dtype.names or dataset.column_names:
        return list(titles)
    name = dataset.leaf if all(each.group == dataset.group for each in chosen) else dataset.name
    if dataset.width == 1:
        return [name]
    return ["" if len(chosen) == 1 else f"{name}{place}" for place in range(dataset.width)]


def _split(block: np.ndarray) -> list[np.ndarray]:
    if block.dtype.names:
        return [block[name].reshape(-1) for name in block.dtype.names]
    return list(block.reshape(len(block), -1).T)


def _rows_per_block(datasets: list[Dataset]) -> int:
    row_bytes = sum(max(16 * each.width, each.dtype.itemsize) for each in datasets)
    return max(1, 8 * CHUNK_NUMBERS // row_bytes)


def _read_blocks(container: Container, datasets: list[Dataset], chosen: list[Column]) -> Iterator[Rows]:
    done = 0
    with container.opened() as handle:
        for parts in zip(*(each.blocks(handle, _rows_per_block(datasets)) for each in datasets), strict=True):
            columns = [values for part in parts for values in _split(part)]
            values = np.stack([columns[column.position] for column in chosen], axis=1)
            yield Rows(values, range(done + 1, done + 1 + len(values)))
            done += len(values)
    if done != datasets[0].shape[0]:
        raise InputError(f"{container.path} is cut off: it holds {done:,} of {datasets[0].shape[0]:,} rows")
