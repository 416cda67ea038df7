"""Arrays and data frames that are given in place of files."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sf_gaussian_tomo.errors import InputError


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A place for `as_file`, whose path is left out of messages."""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            yield Path(scratch)
        except InputError as error:
            raise InputError(str(error).replace(scratch + os.sep, "")) from None


def as_file(table: Any, stem: Path) -> Path:
    """A table in memory takes the same way in as a file, so that its names and faults are treated alike."""
    if isinstance(table, str | os.PathLike):
        return Path(table)
    try:
        if hasattr(table, "select_dtypes") and not all(isinstance(name, int) for name in table):
            text = dict.fromkeys(table.select_dtypes(exclude="number"), str)
            columns = [table[name].to_numpy(text.get(name)) for name in table]
            table = np.rec.fromarrays(columns, names=list(map(str, table)))  # type: ignore[call-overload]
        np.save(stem, np.asarray(table), allow_pickle=False)
    except (TypeError, ValueError):
        raise InputError(f"`{stem.name}=` must be a file or a table of numbers, with rows of equal length.") from None
    return stem.with_suffix(".npy")
