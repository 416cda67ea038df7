"""The verbs of `sf-tomo` and their arguments."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Sequence
from typing import Any, NoReturn

from .._version import __version__
from .verb import STATUSES
from .verbs import calibrating, comparing, hardware, measuring, meshes, planning, predicting, squeezing

_OVERVIEW = """\
Learn what a Gaussian photonic device does, with a certified error.

  sf-tomo examples programs
  sf-tomo run programs/lossy_chip.xbb --model channel --epsilon 0.1 --out runs/first
  sf-tomo report runs/first

A scanned homodyne trace goes to squeezer, power meters to mesh, recorded symbols to fit."""


class _Parser(ArgumentParser):
    """Names a mistyped flag, where argparse would only miss the flag that was meant."""

    _typed: Sequence[str] = ()

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self._typed = args or ()
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        flags = (word.split("=")[0] for word in self._typed if word.startswith("--"))
        unknown = [flag for flag in flags if flag not in self._option_string_actions]
        super().error(f"there is no option {unknown[0]}; {message}" if unknown and "required" in message else message)


def build_parser() -> ArgumentParser:
    parser = _Parser(
        "sf-tomo",
        description=_OVERVIEW,
        epilog=STATUSES,
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"sf-gaussian-tomo {__version__}")
    parser.set_defaults(quiet=False)
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="VERB")
    for group in (measuring, planning, comparing, calibrating, predicting, squeezing, meshes, hardware):
        group.add_verbs(verbs)
    return parser
