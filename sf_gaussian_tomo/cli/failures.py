"""What the command says, and with which status it exits, when a verb does not finish."""

import errno
import sys
from contextlib import suppress
from typing import NamedTuple

from ..atomic import as_json
from ..errors import BackendError, InputError, TomoError, WaitingForSamples, is_disk_full
from ..interrupts import discard_output
from .spelling import as_typed

INTERRUPTED = 130
_RESUME = "If a run had started, it is kept: continue it with `sf-tomo resume DIR`."
# How a limit on memory shows when a library is loaded or a thread is started.
_SIGNS_OF_NO_MEMORY = ("failed to map segment", "Cannot allocate memory", "can't start new thread")


class Failure(NamedTuple):
    status: int
    message: str

    def tell(self) -> None:
        is_error = self.status not in (WaitingForSamples.exit_status, INTERRUPTED)
        with suppress(OSError):
            print(f"Error: {self.message}" if is_error else self.message, file=sys.stderr)

    def as_json(self) -> str:
        return as_json({"error": self._asdict()})


def failure_of(error: BaseException) -> Failure | None:
    """None for an error that nobody foresaw, which deserves its traceback."""
    if isinstance(error, KeyboardInterrupt):
        warning = f"Check that the light is off, since stopping failed: {error.__cause__}\n" if error.__cause__ else ""
        return Failure(INTERRUPTED, as_typed(f"{warning}Interrupted. {_RESUME}"))
    if isinstance(error, TomoError) and not isinstance(error, InputError):
        return Failure(error.exit_status, as_typed(str(error)))
    # Code that blames a path or a file for any failure is overruled by the cause.
    if shortage := _shortage(error):
        return Failure(BackendError.exit_status, as_typed(f"{shortage} {_RESUME}"))
    if isinstance(error, InputError):
        return Failure(error.exit_status, as_typed(str(error)))
    if isinstance(error, OSError):
        message = f"cannot use {error.filename or 'a file'}: {error.strerror or error}. Check the path."
        return Failure(InputError.exit_status, as_typed(message))
    return None


def finish_output(text: str = "") -> None:
    """Standard output may be what failed. Python would then fail on it again at exit, and change the status."""
    try:
        print(text, end="\n" if text else "", flush=True)
    except OSError:
        discard_output(sys.stdout)


def _shortage(error: BaseException | None) -> str | None:
    """What ran out, if that is behind this error or any that led to it."""
    if error is None:
        return None
    if isinstance(error, OSError) and is_disk_full(error):
        return f"there is no room on the disk for {error.filename or 'the output'} ({error.strerror}). Free some space."
    if (
        isinstance(error, MemoryError)
        or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
        or (
            isinstance(error, ImportError | OSError | RuntimeError)
            and any(sign in str(error) for sign in _SIGNS_OF_NO_MEMORY)
        )
    ):
        detail = f" ({error})" if str(error) else ""
        return f"the computer ran out of memory{detail}. Close other programs, or raise this one's limit."
    return _shortage(error.__context__)
