"""MATLAB files. Those before version 7.3 can only be loaded a whole variable at a time."""

import math
import os
import struct
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from sf_gaussian_tomo.readers.arrays import MAX_DEFLATE_RATIO, reporting_damage
from sf_gaussian_tomo.readers.binary.datasets import Container, Dataset
from sf_gaussian_tomo.readers.binary.hdf5 import open_hdf5
from sf_gaussian_tomo.readers.text import open_binary

MAX_VALUES = 20_000_000

_FORMAT = "a MATLAB file"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATRIX, _COMPLEX, _VALUE_TYPES = 14, 0x800, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_NUMERIC_CLASSES = {"double", "single"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


def open_matlab(path: Path) -> Container:
    with reporting_damage(path, _FORMAT), open_binary(path) as file:
        head = file.read(520)
        if _HDF5_SIGNATURE in (head[:8], head[512:]):
            return open_hdf5(path)
        from scipy.io import whosmat

        file.seek(0)
        variables = whosmat(file)
        if order := {b"IM": "<", b"MI": ">"}.get(head[126:128]):
            _check_value_types(file, order)
    total = sum(math.prod(shape) for _, shape, matlab_class in variables if matlab_class in _NUMERIC_CLASSES)
    problem = None
    if total > MAX_DEFLATE_RATIO * path.stat().st_size:
        problem = f"is damaged: the file claims {total:,} values, more than it can hold"
    elif total > MAX_VALUES:
        problem = f"is in a file of {total:,} values, above this version's limit of {MAX_VALUES:,}; save it with -v7.3"
    datasets = []
    for name, shape, matlab_class in variables:
        numeric = matlab_class in _NUMERIC_CLASSES
        if is_row := len(shape) == 2 and shape[0] == 1:
            shape = shape[::-1]
        dtype = np.dtype(float if numeric else object)
        blocks = partial(_blocks, name, shape)
        datasets.append(Dataset(name, shape, dtype, blocks, problem=problem if numeric else None, saved_as_row=is_row))
    return Container(path, _FORMAT, datasets, partial(open_binary, path))


def _check_value_types(file: IO[bytes], order: str) -> None:
    """SciPy crashes the interpreter on values of an unknown type. A compressed variable has a checksum instead."""
    file.seek(128)
    while tag := file.read(8):
        kind, size = struct.unpack(order + "II", tag)
        end = file.tell() + size
        flags = struct.unpack(order + "4I", file.read(16))[2] if kind == _MATRIX else 0
        if not 6 <= flags & 0xFF <= 15:
            file.seek(end)
            continue
        # A numeric variable goes on with its dimensions, its name, its real part and perhaps an imaginary one.
        for element in range(4 if flags & _COMPLEX else 3):
            kind, size = struct.unpack(order + "II", file.read(8))
            if element >= 2 and kind & 0xFFFF not in _VALUE_TYPES:
                raise ValueError("its values are of no known type")
            file.seek(0 if kind >> 16 else size + -size % 8, os.SEEK_CUR)
        file.seek(end)


def _blocks(name: str, shape: tuple[int, ...], file: IO[bytes], step: int) -> Iterator[np.ndarray]:
    from scipy.io import loadmat

    file.seek(0)
    values = loadmat(file, variable_names=[name])[name].reshape(shape)
    for start in range(0, len(values), step):
        yield values[start : start + step].copy()
