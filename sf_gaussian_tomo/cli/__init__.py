"""The `sf-tomo` command: a thin layer over the Python API."""

import io
import logging
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr

from ..errors import InputError
from ..interrupts import discard_output, safe_stops, unmasked_interrupts
from .failures import Failure, failure_of, finish_output
from .parser import build_parser
from .spelling import FlagFormatter, as_typed, command_line_spelling


def main(arguments: Sequence[str] | None = None) -> int:
    """Results go to standard output, progress and warnings to standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Names from users' files may hold characters that the terminal cannot show.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:] if arguments is None else arguments
    with command_line_spelling(arguments):
        options = _parsed(arguments)
        logger, handler = logging.getLogger("sf_gaussian_tomo"), logging.StreamHandler(sys.stderr)
        level = logger.level
        handler.setFormatter(FlagFormatter())
        logger.addHandler(handler)
        logger.setLevel(logging.WARNING if options.quiet else logging.INFO)
        try:
            with safe_stops():
                return _exit_status(options)
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)


def _parsed(arguments: Sequence[str]) -> Namespace:
    """argparse prints its own complaints, which quote the user."""
    complaint = io.StringIO()
    try:
        with redirect_stderr(complaint):
            return build_parser().parse_args(arguments)
    except SystemExit as stop:
        text = as_typed(complaint.getvalue())
        print(text, end="", file=sys.stderr)
        if stop.code and "--json" in arguments:
            finish_output(Failure(InputError.exit_status, text.partition(": error: ")[2].strip()).as_json())
        raise


def _exit_status(options: Namespace) -> int:
    wants_json = getattr(options, "json", False)
    try:
        with unmasked_interrupts():
            status = options.command(options)
        sys.stdout.flush()
        return int(status)
    except BrokenPipeError:
        discard_output(sys.stdout)
        return 1
    except (Exception, KeyboardInterrupt) as error:
        if (failure := failure_of(error)) is None:
            finish_output(Failure(1, f"{type(error).__name__}: {error}").as_json() if wants_json else "")
            raise
    failure.tell()
    finish_output(failure.as_json() if wants_json else "")
    return failure.status
