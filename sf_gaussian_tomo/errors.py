"""Errors meant for users: each names a cause and a fix, and carries the exit status it maps to."""


class TomoError(Exception):
    """Base of every error that the command line shows without a traceback."""

    exit_status = 2


class InputError(TomoError, ValueError):
    """A file, option or argument cannot be used."""


class BackendError(TomoError):
    """The bench, server or disk failed. The run can be resumed."""

    exit_status = 3


class WaitingForSamples(TomoError):
    """The `files` backend has written jobs whose samples have not all arrived."""

    exit_status = 4
