"""HDF5 files, MATLAB's version 7.3 among them. Only data stored in the file itself are read."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers.arrays import reporting_damage
from sf_gaussian_tomo.readers.binary.datasets import Container, Dataset, joined_parts, unapplied_scale
from sf_gaussian_tomo.readers.table import MAX_COLUMNS, MAX_ROWS, listing, missing_library, shorten

MAX_OBJECTS = 10_000
MAX_CHUNK_BYTES = 1 << 27

_FORMAT = "an HDF5 file"
_USER_DEFINED = 2  # h5py.h5d.FILL_VALUE_USER_DEFINED
# HDF5 has no error codes for these: another process's lock, the flag of an unfinished writer, this process's handle.
_HELD_OPEN = re.compile(r"unable to lock|already open|flag values don't match|SWMR .*flag", re.IGNORECASE)
_SCALE_ATTRIBUTE = re.compile(
    r"scal(?:e|ing)|gain|slope|offset|per_?(?:count|bit|lsb)|^y_?(?:inc|org|mult|zero)", re.IGNORECASE
)
_ELSEWHERE = "keeps its data in another file, which is never opened; save the data in this file"


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise missing_library(path, "h5py") from None
    try:
        file = h5py.File(path, "r", locking="best-effort")
    except OSError as error:
        if not _HELD_OPEN.search(str(error)):
            raise
        raise InputError(
            f"{path} is still held open by the program that writes it; close it there and try again. "
            "If that program has crashed, run h5clear -s on a copy of the file"
        ) from None
    with file:
        yield file


def open_hdf5(path: Path) -> Container:
    opener = partial(_opened, path)
    datasets = []
    with reporting_damage(path, _FORMAT), opener() as file:
        import h5py

        groups, seen, objects = [("", file)], {file["/"].id}, 0
        while groups:
            prefix, group = groups.pop(0)
            objects += len(group)
            if objects > MAX_OBJECTS:
                raise InputError(f"{path} holds more than the limit of {MAX_OBJECTS:,} groups and datasets")
            for key in sorted(group, key=_natural_order):
                link = group.get(key, getlink=True)
                if isinstance(link, h5py.ExternalLink):
                    datasets.append(Dataset(prefix + key, problem=_ELSEWHERE))
                # A soft link may lead through an external one, and "#refs#" is MATLAB's own bookkeeping.
                if not isinstance(link, h5py.HardLink) or key in ("#refs#", "#subsystem#"):
                    continue
                item = group[key]
                if isinstance(item, h5py.Dataset):
                    datasets.append(_describe(prefix + key, item, path.stat().st_size))
                elif isinstance(item, h5py.Group) and item.id not in seen:
                    seen.add(item.id)
                    groups.append((f"{prefix}{key}/", item))
    return Container(path, _FORMAT, datasets, opener)


def _natural_order(name: str) -> str:
    """HDF5 lists CH10 before CH2."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def _describe(name: str, item: Any, file_bytes: int) -> Dataset:
    shape: tuple[int, ...] = item.shape or ()
    dtype = item.dtype
    matlab_class = _text(item.attrs.get("MATLAB_class", ""))
    if matlab_class in ("char", "logical") or "MATLAB_empty" in item.attrs:
        dtype = np.dtype("S1")
    if dtype.names == ("real", "imag"):
        dtype = np.dtype(complex)
    # MATLAB and Octave store their matrices transposed, and their vectors either way round.
    by_column = bool(matlab_class) or _is_octave_value(item)
    transposed = by_column and len(shape) == 2 and shape[1] != 1
    is_row = by_column and len(shape) == 2 and not transposed
    if transposed:
        shape = shape[::-1]
    titles = np.ravel(item.attrs.get("columns", item.attrs.get("column_names", [])))
    column_names = tuple(map(_text, titles)) if shape[1:] == (len(titles),) else ()
    has_own_fill = item.dtype.kind in "fiu" and item.id.get_create_plist().fill_value_defined() == _USER_DEFINED
    fill = float(item.fillvalue) if has_own_fill else 0.0
    blocks = partial(_blocks, name, transposed)
    note = _scale_note(item)
    unit = "" if note else _text(item.attrs.get("units", item.attrs.get("unit", "")))
    problem = _problem(item, file_bytes)
    variable = name.removesuffix("/value") if _is_octave_value(item) else name
    return Dataset(variable, shape, dtype, blocks, column_names, problem, fill, note, is_row, unit, not by_column)


def _is_octave_value(item: Any) -> bool:
    """Octave keeps each variable as a group, with a `type` and a `value`."""
    return "OCTAVE_NEW_FORMAT" in item.parent.attrs and item.name.endswith("/value")


def _scale_note(item: Any) -> str | None:
    """HDF5 has no rule for scales, so each instrument names its own attributes."""
    keys = [key for holder in (item, item.parent) for key in holder.attrs if _SCALE_ATTRIBUTE.search(_text(key))]
    return unapplied_scale(f"attributes {listing([shorten(_text(key)) for key in keys])}") if keys else None


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _problem(item: Any, file_bytes: int) -> str | None:
    if item.is_virtual or item.external:
        return _ELSEWHERE
    if not item.shape or not item.size:
        return None
    if max(item.shape) > MAX_ROWS:
        return f"claims shape {item.shape}, beyond the limit of {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns"
    if item.chunks:
        if math.prod(item.chunks) * item.dtype.itemsize > MAX_CHUNK_BYTES:
            return f"is stored in chunks above the limit of {MAX_CHUNK_BYTES:,} bytes; save it with smaller chunks"
        needed = math.prod(-(-size // chunk) for size, chunk in zip(item.shape, item.chunks, strict=True))
        complete = item.id.get_num_chunks() >= needed
    else:
        complete = item.size * item.id.get_type().get_size() <= item.id.get_storage_size() or item.dtype.hasobject
    # HDF5 would fill in zeros for whatever was never written.
    if not complete or item.id.get_storage_size() > file_bytes:
        return f"claims shape {item.shape}, more than was written to the file"
    return None


def _blocks(name: str, transposed: bool, file: Any, step: int) -> Iterator[np.ndarray]:
    item = file[name]
    for start in range(0, item.shape[1 if transposed else 0], step):
        block = item[:, start : start + step].T if transposed else item[start : start + step]
        yield joined_parts(block) if block.dtype.names == ("real", "imag") else block
