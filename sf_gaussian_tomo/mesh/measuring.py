"""`measure`: takes a table's readings through a lab's own function, and loses none to a stop."""

import zlib
from collections.abc import Callable
from pathlib import Path

import filelock
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..atomic import remove, write_text
from ..errors import BackendError, InputError
from ..interrupts import safe_stops
from ..progress import progress
from ..storage.config import FilePath
from ..storage.journal import Journal
from .table import Table, read_table

Read = Callable[[Array, int], ArrayLike]
_KEPT = "The readings so far are kept: call `measure` again to go on."


def measure(table: FilePath, read: Read, *, off: Callable[[], object] | None = None) -> Path:
    """Fill in the rows of a table whose powers are empty. Call it again to go on after any stop.

    Each reading is on the disk before the next is taken. The heaters are switched off at the end, and after an error,
    Ctrl-C or a request to terminate. Nothing can do so after a kill or a crash of Python itself.

    Args:
        table: The file that `plan` wrote.
        read: `read(drives, input)` sets the heaters, lights that input, waits for both to settle, and returns the
            power at every output, with NaN for a meter that failed.
        off: Switches the heaters off. By default `read` is called with all drives zero.

    Returns:
        The path of the table.

    Raises:
        InputError: If the table cannot be read, or another process is working on it.
        BackendError: If `read` or the disk fails. What was read is kept.
    """
    path = Path(table)
    if not callable(read) or not (off is None or callable(off)):
        raise InputError("`read=` and `off=` must be functions, such as read(drives, input), which returns the powers.")
    if not path.is_file():
        raise InputError(f"{path}: no such file. Write the table with `plan` first.")
    try:
        with filelock.FileLock(path.with_name(f".{path.name}.lock"), timeout=0), safe_stops():
            _measure(path, read, off)
    except filelock.Timeout:
        raise InputError(f"Another process is working on {path}. Wait for it to end, or stop it.") from None
    except OSError as error:
        raise BackendError(f"Cannot write {error.filename or path}: {error.strerror or error}. {_KEPT}") from None
    return path


def journal_of(table: Path) -> Path:
    """Where readings wait until they are written into the table."""
    return table.with_name(f"{table.name}.readings")


def _measure(path: Path, read: Read, off: Callable[[], object] | None) -> None:
    table, journal = read_table(path), Journal(journal_of(path), durable=True)
    if table.runs:
        raise InputError(f"{path} lists quadrature runs, and has no powers to fill in.")
    # A name holds its row's text, so that a table that was changed meanwhile takes no reading of other drives.
    texts = {row: table.lines[table.line_numbers[row] - 1] for row in np.flatnonzero(table.is_blank).tolist()}
    names = {row: f"{row} {zlib.crc32(text.encode())}" for row, text in texts.items()}
    waiting = [row for row, name in names.items() if not journal.entry(name)]
    try:
        with progress("measuring", "readings", len(waiting)) as bar:
            for row in waiting:
                journal.record(names[row], powers=_reading(table, row, read))
                bar.update()
    finally:
        try:
            _switch_off(off or (lambda: read(np.zeros(table.drives.shape[1]), int(table.inputs[0]))))
        finally:
            if taken := {row: journal.entry(name)["powers"] for row, name in names.items() if journal.entry(name)}:
                write_text(path, table.filled(taken))
            remove(journal_of(path))


def _reading(table: Table, row: int, read: Read) -> list[float]:
    where, modes = f"line {table.line_numbers[row]} of {table.label}", len(table.power_columns)
    try:
        answer = read(table.drives[row].copy(), int(table.inputs[row]))
    except Exception as error:
        raise BackendError(f"`read` failed at {where}: {type(error).__name__}: {error}. {_KEPT}") from error
    try:
        powers = np.asarray(answer)
    except ValueError:
        powers = np.zeros(0)
    if powers.shape != (modes,) or powers.dtype.kind not in "fiu":
        raise BackendError(f"`read` must return {modes} real powers, and gave {answer!r:.80} at {where}. {_KEPT}")
    return powers.astype(float).tolist()


def _switch_off(off: Callable[[], object]) -> None:
    try:
        off()
    except Exception as error:
        raise BackendError(
            f"THE HEATERS MAY STILL BE ON: switching them off failed with {type(error).__name__}: {error}. {_KEPT}"
        ) from error
