"""The folder's own .npy sample files: written atomically, read in pieces, and guarded by a checksum."""

import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..atomic import atomic_file
from ..errors import InputError
from ..gaussian.symplectic import Array
from ..limits import CHUNK_NUMBERS


def write_samples(path: Path, chunks: Iterable[Array], *, durable: bool = True) -> dict[str, Any]:
    """Writes the rows of all chunks as one array, and returns its journal entry."""
    digest, rows, layout = hashlib.sha256(), 0, None
    with atomic_file(path, durable=durable) as file:
        for chunk in chunks:
            if layout is None:
                layout = chunk.dtype, chunk.shape[1]
                _write_header(file, 0, *layout)
            data = np.ascontiguousarray(chunk).data
            digest.update(data)
            file.write(data)
            rows += len(chunk)
        assert layout is not None
        # NumPy leaves room in its header for the row count to grow.
        file.seek(0)
        _write_header(file, rows, *layout)
    return {"rows": rows, "columns": layout[1], "dtype": layout[0].str, "sha256": digest.hexdigest()}


def read_samples(path: Path, entry: dict[str, Any], remedy: str) -> Iterator[Array]:
    """The rows in pieces. Damage may show only at the end, so use none of them before the iterator is done."""
    damaged = InputError(f"{path} is damaged: it differs from what was stored. Restore it from a backup, or {remedy}.")
    dtype, shape = np.dtype(entry["dtype"]), (entry["rows"], entry["columns"])
    step = max(1, CHUNK_NUMBERS * 8 // (shape[1] * dtype.itemsize))
    digest = hashlib.sha256()
    if not path.is_file():
        raise InputError(f"{path} is missing. Restore it from a backup, or {remedy}.")
    with path.open("rb") as file:
        try:
            np.lib.format.read_magic(file)
            header = np.lib.format.read_array_header_1_0(file)
        except Exception:  # NumPy's header parser raises several kinds, the tokeniser's among them.
            raise damaged from None
        size = path.stat().st_size - file.tell()
        if header != (shape, False, dtype) or dtype.kind not in "fc" or size != shape[0] * shape[1] * dtype.itemsize:
            raise damaged
        for start in range(0, shape[0], step):
            chunk = np.fromfile(file, dtype, min(step, shape[0] - start) * shape[1]).reshape(-1, shape[1])
            digest.update(chunk.data)
            is_last = start + step >= shape[0]
            if not np.isfinite(chunk).all() or (is_last and digest.hexdigest() != entry["sha256"]):
                raise damaged
            yield chunk


def read_rows(path: Path, entry: dict[str, Any], start: int, stop: int) -> Array:
    """Some rows of a file that `read_samples` has found whole."""
    dtype, width = np.dtype(entry["dtype"]), entry["columns"]
    offset = path.stat().st_size - (entry["rows"] - start) * width * dtype.itemsize
    return np.fromfile(path, dtype, (stop - start) * width, offset=offset).reshape(-1, width)


def read_unnoted_samples(path: Path) -> Array:
    """A file that has no journal entry. Mapping it first checks its header against its size."""
    try:
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False))
    except Exception:  # As above.
        raise InputError(f"{path} is damaged. Delete it to get this job's samples again.") from None


def _write_header(file: IO[bytes], rows: int, dtype: Any, columns: int) -> None:
    np.lib.format.write_array_header_1_0(file, {"descr": dtype.str, "fortran_order": False, "shape": (rows, columns)})
