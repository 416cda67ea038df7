"""The verbs for a programmable chip that is read with power meters: mesh plan, fit, set and report."""

import logging
from argparse import ArgumentParser, Namespace

import sf_gaussian_tomo as tomo

from ..options import DEVICE_HELP, add_matrix, add_output, count
from ..verb import STATUSES, Verbs, add_verb, picked_options, show

logger = logging.getLogger(__name__)
_PURPOSE = "learn a programmable chip from power meters, and find the drives for a unitary"
_DESIGN_HELP = "a program of MZgate, BSgate and Rgate, or clements:N, or reck:N"


def add_verbs(verbs: Verbs) -> None:
    description = f"{_PURPOSE.capitalize()}."
    mesh = verbs.add_parser("mesh", help=_PURPOSE, description=description, epilog=STATUSES, allow_abbrev=False)
    steps = mesh.add_subparsers(dest="step", required=True, metavar="STEP")

    plan = add_verb(steps, _plan, "write the table of readings to take")
    plan.add_argument("design", metavar="DESIGN", help=_DESIGN_HELP)
    _add_drive(plan, is_required=True)
    _add_limits(plan)
    plan.add_argument("--readings", type=count, metavar="N", help="rows of the table (default: enough for a first fit)")
    plan.add_argument("--dry-run", action="store_true", help="fill in the powers from a simulated chip")
    plan.add_argument("--seed", type=int, help="for the drives, and for the simulated chip")
    plan.add_argument("--out", required=True, metavar="TABLE.csv")
    add_output(plan)

    fit = add_verb(steps, _fit, "learn the chip from a table of readings")
    fit.add_argument("design", metavar="DESIGN", help=_DESIGN_HELP)
    fit.add_argument("table", metavar="TABLE", help="columns input, h0, h1, .., p0, p1, ..; or run, h0, h1, ..")
    _add_drive(fit, is_required=False)
    fit.add_argument(
        "--update", metavar="CHIP", help="an earlier fit, of which only the offsets and ports have drifted"
    )
    fit.add_argument("--out", required=True, metavar="CHIP", help="the JSON file that receives the chip")
    add_output(fit)

    setting = add_verb(steps, _set, "find the drives that make the chip a target")
    setting.add_argument("chip", metavar="CHIP|DESIGN", help="a fitted chip; or a design, for its settings in radians")
    setting.add_argument("target", metavar="TARGET", help=DEVICE_HELP)
    _add_limits(setting)
    add_matrix(setting)
    setting.add_argument("--out", metavar="FILE", help=".csv or .json for a chip's drives, .xbb for a design's program")
    add_output(setting)

    report = add_verb(steps, _report, "write a fitted chip's report")
    report.add_argument("chip", metavar="CHIP")
    report.add_argument("--out", metavar="FILE.html", help="default: beside CHIP")


def _add_drive(parser: ArgumentParser, *, is_required: bool) -> None:
    period = "about the drive that takes a heater from rest through 2 pi"
    parser.add_argument("--period", type=float, required=is_required, metavar="P", help=period)
    parser.add_argument("--drive", choices=("power", "current", "voltage"), help="what is set (default: power)")


def _add_limits(parser: ArgumentParser) -> None:
    parser.add_argument("--max-drive", type=float, metavar="D", help="limit on each drive (default: 1.25 turns)")
    heat = "limit on the sum over the heaters of drive / P, squared for a current or a voltage"
    parser.add_argument("--max-heat", type=float, metavar="H", help=heat)


def _plan(options: Namespace) -> int:
    names = "design period drive max_drive max_heat readings dry_run seed out"
    show(tomo.mesh.plan(**picked_options(options, names)), options)
    return 0


def _fit(options: Namespace) -> int:
    chip = tomo.mesh.fit(**picked_options(options, "design table period drive update out"))
    show(chip, options)
    return int(not chip.is_trusted)


def _set(options: Namespace) -> int:
    show(tomo.mesh.set(**picked_options(options, "chip target max_drive max_heat matrix out")), options)
    if options.out is not None:
        logger.info("Wrote %s.", options.out)
    return 0


def _report(options: Namespace) -> int:
    print(tomo.mesh.report(**picked_options(options, "chip out")))
    return 0
