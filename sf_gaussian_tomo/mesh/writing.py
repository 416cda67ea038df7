"""Checks the file that `out=` names before any long work."""

import os
from pathlib import Path

from ..errors import InputError


def require_folder(path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another `out=`.") from None
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give `out=` the name of a file.")


def require_apart(out: Path, *sources: object) -> None:
    for source in sources:
        if isinstance(source, str | os.PathLike) and Path(source).resolve() == out.resolve():
            raise InputError(f"`out=` would overwrite {source}. Choose another name.")
