"""What every verb shares."""

from argparse import ArgumentParser, Namespace, _SubParsersAction
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

from ..atomic import as_json
from .spelling import as_typed

Verbs: TypeAlias = "_SubParsersAction[ArgumentParser]"
STATUSES = """\
exit status: 0 done; 1 ran, but the accuracy or tolerance asked for was not shown;
2 bad input; 3 the backend, disk or memory failed, resumable; 4 waiting for samples"""


class Outcome(Protocol):
    def to_dict(self) -> dict[str, Any]: ...
    def summary(self) -> str: ...


class LongOutcome(Protocol):
    """Its summary is already spelled for the command line, since it has to count its columns."""

    def to_dict(self) -> dict[str, Any]: ...
    def summary(self, *, verbose: bool) -> str: ...


def add_verb(verbs: Verbs, command: Callable[[Namespace], int], purpose: str) -> ArgumentParser:
    """The verb takes its name from the function that carries it out."""
    name, description = command.__name__.strip("_").replace("_", "-"), f"{purpose[0].upper()}{purpose[1:]}."
    # Abbreviations would turn every later option into a break of someone's script.
    parser = verbs.add_parser(name, help=purpose, description=description, epilog=STATUSES, allow_abbrev=False)
    parser.set_defaults(command=command)
    return parser


def picked_options(options: Namespace, names: str) -> dict[str, Any]:
    """The named options that were given, so that the API's own defaults apply to the rest."""
    return {name: value for name in names.split() if (value := getattr(options, name)) is not None}


def show(outcome: Outcome, options: Namespace) -> None:
    print(as_json(outcome.to_dict()) if options.json else as_typed(outcome.summary()))


def show_short_or_verbose(outcome: LongOutcome, options: Namespace) -> None:
    print(as_json(outcome.to_dict()) if options.json else outcome.summary(verbose=options.verbose))
