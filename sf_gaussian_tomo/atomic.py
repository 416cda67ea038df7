"""Files that appear whole or not at all."""

import errno
import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from .errors import BackendError, InputError, is_disk_full

PARTIAL_SUFFIX = ".partial"
# Windows cannot replace or delete a file that any process holds open, as a virus scanner briefly does.
_RETRY_SECONDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)


@contextmanager
def atomic_file(path: Path, *, durable: bool = True) -> Iterator[IO[bytes]]:
    """A binary file that replaces `path` once the block ends. `durable` also survives a power cut."""
    partial = path.with_name(f".{path.name}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        _patiently(lambda: os.replace(partial, path))
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise
    if durable:
        _sync_folder(path.parent)


def remove(path: Path) -> None:
    """Deletes `path` if it exists, waiting up to two seconds for another process to let go of it."""
    _patiently(lambda: path.unlink(missing_ok=True))


def write_text(path: Path, text: str, *, durable: bool = True) -> None:
    with atomic_file(path, durable=durable) as file:
        file.write(text.encode(errors="backslashreplace"))


def write_output(path: Path, text: str) -> None:
    """Writes the file that a user asked for with `out=`, and its folder."""
    with naming_write_failure(path, "file"):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, text)


@contextmanager
def naming_write_failure(out: Path, kind: str) -> Iterator[None]:
    """For writing the file or folder that `out=` named. A full disk is not the user's mistake."""
    try:
        yield
    except OSError as error:
        cause = f"Cannot write {out}: {error.strerror or error}."
        if is_disk_full(error):
            raise BackendError(f"{cause} Free some space on the disk, and try again.") from None
        raise InputError(f"{cause} Choose another {kind} with `out=`.") from None


def require_apart(out: Path, *sources: object) -> None:
    for source in sources:
        if isinstance(source, str | os.PathLike) and Path(source).resolve() == out.resolve():
            raise InputError(f"`out=` would overwrite {source}. Choose another name.")


def require_folder(path: Path) -> None:
    """Checks the file that `out=` names before any long work."""
    with naming_write_failure(path, "file"):
        path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give `out=` the name of a file.")


def as_json(value: Any) -> str:
    return _json_bytes(value).decode()


def _json_bytes(value: Any) -> bytes:
    """Pydantic's writer, which is several times faster than the standard one on large matrices."""
    import pydantic_core

    try:
        return pydantic_core.to_json(value, inf_nan_mode="null", ensure_ascii=True)
    except pydantic_core.PydanticSerializationError:
        # A file name that is not UTF-8 reaches us with surrogates in it, which only the standard writer escapes.
        finite = json.loads(json.dumps(value), parse_constant=lambda _: None)
        return json.dumps(finite, separators=(",", ":")).encode()


def write_json(path: Path, value: Any, *, durable: bool = True) -> None:
    with atomic_file(path, durable=durable) as file:
        # Joining the two would copy a text that can take 100 MB.
        file.writelines([_json_bytes(value), b"\n"])


def _patiently(change: Callable[[], None]) -> None:
    for seconds in _RETRY_SECONDS:
        with suppress(PermissionError):
            return change()
        time.sleep(seconds)
    change()


def _sync_folder(folder: Path) -> None:
    """A rename survives a power cut only once its folder is on the disk."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Windows cannot open a folder, and some network file systems cannot sync one. A failing disk still counts.
        if error.errno in (errno.EIO, errno.ENOSPC):
            raise
