"""The verb that measures a squeezer from homodyne traces."""

import logging
from argparse import ArgumentTypeError, Namespace
from dataclasses import fields

import sf_gaussian_tomo as tomo

from ..options import add_files, add_output
from ..verb import Verbs, add_verb, picked_options, show

logger = logging.getLogger(__name__)


def add_verbs(verbs: Verbs) -> None:
    parser = add_verb(verbs, _squeezer, "measure a squeezer from homodyne traces, or from an analyser's levels")
    parser.add_argument(
        "traces", nargs="*", metavar="TRACE", help="samples with the phase scanned, or locked on an axis"
    )
    parser.add_argument(
        "--phases",
        action="append",
        metavar="FILE",
        help="known phases in radians, a row for each sample or for each trace; may be repeated for each trace",
    )
    parser.add_argument("--phases-columns", metavar="A", help="the column of --phases, by name or position from 0")
    parser.add_argument("--pump", type=_powers, metavar="P,P,...", help="the pump power of each trace")
    parser.add_argument(
        "--table", metavar="FILE", help="in place of traces: columns pump, squeezing_db, antisqueezing_db"
    )
    parser.add_argument("--sample-rate", type=float, metavar="HZ", help="of the rows of the records")
    parser.add_argument("--band", type=_band, metavar="LOW:HIGH", help="sideband frequencies to keep, in Hz")
    parser.add_argument("--out", metavar="DIR", help="for the result, the report, and the figures with their data")
    add_files(parser)
    add_output(parser)


def _powers(text: str) -> list[float]:
    try:
        return [float(power) for power in text.split(",")]
    except ValueError:
        raise ArgumentTypeError("give a number for each trace, with commas between, such as 20,40,80") from None


def _band(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise ArgumentTypeError("give two frequencies in Hz, such as 2e6:8e6") from None
    return low, high


def _squeezer(options: Namespace) -> int:
    reading = tomo.ReadOptions(**picked_options(options, " ".join(item.name for item in fields(tomo.ReadOptions))))
    names = "traces vacuum dark phases pump table sample_rate band units hbar out"
    names += " vacuum_columns dark_columns phases_columns"
    result = tomo.squeezer(reading=reading, **picked_options(options, names))
    show(result, options)
    for check in result.checks:
        if options.json and check.spoils_data and not check.follows:
            logger.warning("Warning: the %s check failed. %s", check.name, check.message)
    if options.out:
        logger.info("Saved in %s.", options.out)
    return int(not result.reliable)
