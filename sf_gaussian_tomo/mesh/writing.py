"""Writes what the user asked for with `out=`, whole or not at all."""

import os
from pathlib import Path

from ..atomic import write_text
from ..errors import InputError


def require_folder(path: Path) -> None:
    """Makes the folder of `path` before any long work, so that a slip in its name costs nothing."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from None
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give `out=` the name of a file.")


def write(path: Path, text: str) -> None:
    require_folder(path)
    try:
        write_text(path, text)
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write {path}: {error.strerror or error}. Choose another `out=`.")


def require_apart(out: Path, *sources: object) -> None:
    for source in sources:
        if isinstance(source, str | os.PathLike) and Path(source).resolve() == out.resolve():
            raise InputError(f"`out=` would overwrite {source}. Choose another name.")
