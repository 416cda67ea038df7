"""Errors meant for users: each names a cause and a fix, and carries the exit status it maps to.

Messages name options as Python does, between backticks: `shots=`, `units='alpha'`, `resume('runs/a')`. The command
line rewrites those as flags, except within what was declared as `users_text`.
"""

import errno
import re
from collections.abc import Callable
from contextvars import ContextVar

# Control characters but the line break, and the marks that reorder or break a line.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class TomoError(Exception):
    """Base of every error that the command line shows without a traceback."""

    exit_status = 2

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(TomoError, ValueError):
    """A file, option or argument cannot be used."""


class BackendError(TomoError):
    """The bench, server or disk failed. The run can be resumed."""

    exit_status = 3


class WaitingForSamples(TomoError):
    """The `files` backend has written jobs whose samples have not all arrived."""

    exit_status = 4


def call(function: str, *paths: object, **options: object) -> str:
    """A call for a message to suggest.

    >>> call("resume", "runs/a", model="channel")
    "`resume('runs/a', model='channel')`"
    """
    arguments = [*(repr(str(path)) for path in paths), *(f"{name}={value!r}" for name, value in options.items())]
    return f"`{function}({', '.join(arguments)})`"


def is_disk_full(error: BaseException | None) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def printable(text: str) -> str:
    r"""With escapes, as JSON and TOML write them, for whatever a terminal would act on.

    >>> print(printable("a\x1b[2Jb"))
    a\u001b[2Jb
    """
    return _UNPRINTABLE.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def users_text(*values: object) -> None:
    """Declares strings, or those in lists and dicts, to be a user's own, wherever a message later shows them.

    Only their backticks and line breaks could pass for ours, so other strings are not kept.
    """
    known, waiting = known_users_text.get(), list(values)
    while waiting and known is not None:
        value = waiting.pop()
        if isinstance(value, dict | list | tuple):
            waiting += value.items() if isinstance(value, dict) else value
        elif isinstance(value, str) and value.strip("`\n") and ("`" in value or "\n" in value):
            known.add(printable(value))


# Set by a front end that rewrites messages.
known_users_text: ContextVar[set[str] | None] = ContextVar("known_users_text", default=None)
# Set by a front end whose users do not type Python, for text that it cannot rewrite on its way out.
respelling: ContextVar[Callable[[str], str]] = ContextVar("respelling", default=str)
