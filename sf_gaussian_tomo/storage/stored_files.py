"""Reads and writes the folder's own JSON and array files, naming any that is damaged or too new."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pydantic

from ..arrays import as_lists
from ..atomic import atomic_file
from ..errors import InputError, TomoError
from ..gaussian.symplectic import Array
from ..readers.arrays import load_npz
from ..readers.text import read_text

FORMAT_VERSION = 1
MAX_JSON_BYTES = 512 * 2**20
MAX_ARRAY_BYTES = 2**30


_Kind = TypeVar("_Kind")
_adapter: Callable[[type], pydantic.TypeAdapter[Any]] = cache(pydantic.TypeAdapter)


def plain(value: object, **options: Any) -> dict[str, Any]:
    """A dataclass as JSON values. `options` go to pydantic."""
    fallback = lambda item: os.fspath(item) if isinstance(item, os.PathLike) else as_lists(item)  # noqa: E731
    return _adapter(type(value)).dump_python(value, mode="json", warnings=False, fallback=fallback, **options)


def restored(kind: type[_Kind], values: Mapping[str, Any]) -> _Kind:
    """The reverse. Fields that an earlier release did not store take their defaults."""
    try:
        return _adapter(kind).validate_python(values)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None


@contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    """Turns whatever a malformed file makes its reader raise into a message about that file."""
    try:
        yield
    except TomoError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, RecursionError, OverflowError) as error:
        raise InputError(
            f"{path} is damaged ({type(error).__name__}: {str(error)[:100]}). Restore it from a backup"
            + (", or run `resume()` to write it again." if path.name == "result.json" else ".")
        ) from None


def read_versioned_json(path: Path) -> dict[str, Any]:
    with naming_damage(path):
        values = json.loads(read_text(path, max_bytes=MAX_JSON_BYTES))
        if values["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {values['format_version']}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade sf-gaussian-tomo."
            )
        return dict(values)


def write_arrays(path: Path, arrays: Mapping[str, Any], *, durable: bool = True) -> None:
    with atomic_file(path, durable=durable) as file:
        np.savez(file, **arrays)


def read_arrays(path: Path) -> dict[str, Array]:
    return load_npz(path, max_bytes=MAX_ARRAY_BYTES)


def json_as_array(value: Any) -> Array:
    """JSON as bytes, so that an archive holds its own description and is written in one step."""
    return np.frombuffer(json.dumps(value).encode(), dtype=np.uint8)


def json_from_array(array: Array) -> Any:
    return json.loads(array.astype(np.uint8).tobytes())
