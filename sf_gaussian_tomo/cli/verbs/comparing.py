"""The verbs that judge runs: report, compare and trend."""

import logging
from argparse import ArgumentParser, Namespace
from dataclasses import replace

import sf_gaussian_tomo as tomo

from ...atomic import as_json
from ..options import DEVICE_HELP, add_matrix, add_model, add_output
from ..spelling import as_typed
from ..verb import Verbs, add_verb, picked_options, show, show_short_or_verbose

logger = logging.getLogger(__name__)


def add_verbs(verbs: Verbs) -> None:
    report = add_verb(verbs, _report, "write DIR/report.html, which opens offline")
    report.add_argument("folder", metavar="DIR")
    report.add_argument("--target", metavar="RUN|DEVICE", help="also show the fidelity and the deviation from this")
    report.add_argument("--out", metavar="FILE", help="write the page here instead")

    compare = add_verb(verbs, _compare, "compare a run with a design or an earlier run")
    compare.add_argument("run", metavar="RUN")
    compare.add_argument("target", metavar="RUN|DEVICE", help=DEVICE_HELP)
    compare.add_argument("--tolerance", type=float, metavar="E", help="exit with 0 only if shown to be within this")
    compare.add_argument("--min-fidelity", type=float, metavar="F", help="exit with 0 only if shown to reach this")
    add_model(compare, "none; lossy devices are judged by the errors of X, Y and d")

    trend = add_verb(verbs, _trend, "follow transmission and fidelity over many runs, and find when the device changed")
    trend.add_argument("runs", nargs="+", metavar="RUN")
    trend.add_argument("--target", metavar="RUN|DEVICE", help="what the fidelity is against (default: the first run)")
    trend.add_argument("--out", metavar="FILE.html|FILE.csv", help="also write a page, or the table")
    for parser in (report, compare, trend):
        _add_ports(parser)
        add_matrix(parser)
        add_output(parser, verbose=parser is compare)


def _add_ports(parser: ArgumentParser) -> None:
    parser.add_argument("--ignore-phases", action="store_true", help="allow any input and output phases")
    parser.add_argument("--ignore-loss", action="store_true", help="allow any loss at each input and output")


def _report(options: Namespace) -> int:
    path = str(tomo.report(options.folder, **picked_options(options, "target out matrix ignore_phases ignore_loss")))
    print(as_json({"path": path}) if options.json else as_typed(path))
    return 0


def _compare(options: Namespace) -> int:
    names = "run target matrix tolerance min_fidelity ignore_phases ignore_loss model"
    comparison = tomo.compare(**picked_options(options, names))
    if options.json:
        comparison = replace(comparison, notes=tuple(map(as_typed, comparison.notes)))
    show_short_or_verbose(comparison, options)
    return int(comparison.verdict is not None and not comparison.within_tolerance)


def _trend(options: Namespace) -> int:
    trend = tomo.trend(**picked_options(options, "runs target matrix ignore_phases ignore_loss out"))
    show(replace(trend, notes=tuple(map(as_typed, trend.notes))), options)
    if options.out is not None:
        logger.info("Wrote %s.", options.out)
    return 0
