"""The verbs of `sf-tomo` and their arguments."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from typing import Any

from .._version import __version__
from .options import add_backend, add_claim, add_connection, add_files, add_output, add_profile, add_protocol, count

_OVERVIEW = """\
Learn what a Gaussian photonic device does, with a certified error.

  sf-tomo examples programs
  sf-tomo run programs/four_mode.xbb --epsilon 0.1 --out runs/first
  sf-tomo report runs/first"""
_STATUSES = """\
exit status: 0 done; 1 ran, but the accuracy or tolerance asked for was not shown;
2 bad input; 3 backend failure, resumable; 4 waiting for samples"""
_DEVICE = "a .xbb or .xir program, a run folder, or an .npz holding S (and r), U, or X, Y and d"
_BACKENDS = "gaussian (default: a dry run), files, remote, or an installed driver"


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        "sf-tomo",
        description=_OVERVIEW,
        epilog=_STATUSES,
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"sf-gaussian-tomo {__version__}")
    parser.set_defaults(quiet=False)
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="VERB")
    for add_verbs in (_measuring_verbs, _planning_verbs, _result_verbs, _hardware_verbs):
        add_verbs(verbs)
    return parser


def _verb(verbs: Any, name: str, purpose: str) -> Any:
    # Abbreviations would turn every later option into a break of someone's script.
    return verbs.add_parser(
        name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", epilog=_STATUSES, allow_abbrev=False
    )


def _measuring_verbs(verbs: Any) -> None:
    run = _verb(verbs, "run", "learn a device, simulated or on a bench")
    run.add_argument("device", nargs="?", metavar="DEVICE", help=f"for a dry run: {_DEVICE}")
    size = run.add_mutually_exclusive_group(required=True)
    size.add_argument("--shots", type=count, metavar="N", help="uses of the device, over all stages")
    size.add_argument("--epsilon", type=float, metavar="E", help="take as many shots as certifying this distance needs")
    run.add_argument(
        "--max-shots", type=count, metavar="N", help="budget for --epsilon (without one, over 2e7 is refused)"
    )
    run.add_argument(
        "--bounds",
        choices=("tight", "paper"),
        default="tight",
        help="size --epsilon from a pilot, or by the paper's theorem",
    )
    run.add_argument("--z", type=float, help="for --bounds paper: a bound on the norm of S (default: that of DEVICE)")
    add_protocol(run)
    run.add_argument(
        "--reference", metavar="RUN", help="a `reference` run, used in place of the profile's loss and noise"
    )
    run.add_argument("--no-samples", action="store_true", help="in a dry run, keep no raw samples")
    add_profile(run)
    add_claim(run)

    reference = _verb(verbs, "reference", "measure the bench with the device bypassed")
    reference.add_argument(
        "--shots", type=count, required=True, metavar="N", help="at least as many as the runs it will serve"
    )
    add_profile(reference, squeezing=False)
    for parser in (run, reference):
        parser.add_argument("--out", required=True, metavar="DIR", help="a new folder for the run")
        add_backend(parser, _BACKENDS)
        parser.add_argument("--seed", type=int, metavar="K", help="makes a dry run repeatable")

    resume = _verb(verbs, "resume", "continue a run; on a finished one, analyse the stored samples again")
    resume.add_argument("folder", metavar="DIR")
    for parser in (run, reference, resume):
        add_connection(parser)
        add_files(parser)
        add_output(parser)

    fit = _verb(verbs, "fit", "learn a device from records of coherent probes and heterodyne outcomes")
    fit.add_argument("--inputs", required=True, metavar="FILE", help="a row per shot: the 2m means of the probe")
    fit.add_argument(
        "--outputs", required=True, metavar="FILE", help="a row per shot: 2m quadratures, vacuum variance 2"
    )
    fit.add_argument("--out", required=True, metavar="DIR", help="a new folder for the run")
    fit.add_argument("--reference", metavar="RUN", help="a run with the device bypassed")
    add_files(fit, inputs=True)
    add_profile(fit, photons=False, squeezing=False)
    add_claim(fit)
    add_output(fit)


def _planning_verbs(verbs: Any) -> None:
    plan = _verb(verbs, "plan", "predict the shots and lab time that an accuracy takes")
    plan.add_argument("--modes", type=int, required=True, metavar="M")
    plan.add_argument("--z", type=float, required=True, help="norm of S: 1 if passive, 2 for 6 dB of squeezing")
    plan.add_argument("--epsilon", type=float, required=True, metavar="E", help="the distance to certify")
    plan.add_argument(
        "--bounds", choices=("tight", "paper"), default="tight", help="ours (default), or the paper's theorem"
    )
    add_protocol(plan)
    add_profile(plan)
    add_claim(plan)
    add_output(plan)

    profiles = _verb(verbs, "profiles", "list the built-in hardware profiles, or check and show one")
    profiles.add_argument("profile", nargs="?", metavar="NAME|FILE")
    add_output(profiles)

    examples = _verb(verbs, "examples", "list the example programs, or copy them into a folder")
    examples.add_argument("folder", nargs="?", metavar="DIR")


def _result_verbs(verbs: Any) -> None:
    report = _verb(verbs, "report", "write DIR/report.html, which opens offline")
    report.add_argument("folder", metavar="DIR")
    report.add_argument("--target", metavar="RUN|DEVICE", help="also show the deviation from this")
    report.add_argument("--out", metavar="FILE", help="write the page here instead")

    compare = _verb(verbs, "compare", "compare a run with a design or an earlier run")
    compare.add_argument("run", metavar="RUN")
    compare.add_argument("target", metavar="RUN|DEVICE", help=_DEVICE)
    compare.add_argument("--tolerance", type=float, metavar="E", help="exit with 0 only if shown to be within this")
    compare.add_argument("--ignore-phases", action="store_true", help="allow any input and output phases")
    add_output(compare)

    calibrate = _verb(verbs, "calibrate", "fit a design's gate parameters to a run")
    calibrate.add_argument("run", metavar="RUN")
    calibrate.add_argument("--target", required=True, metavar="DEVICE.xbb", help="the design")
    calibrate.add_argument("--applied", metavar="FILE.xbb", help="the settings during the run, if not the design's")
    calibrate.add_argument("--out", metavar="FILE.xbb", help="write the program with corrected settings")
    add_output(calibrate)


def _hardware_verbs(verbs: Any) -> None:
    serve = _verb(
        verbs, "serve", "offer a bench or a simulated device as the target `lab`, with the token in SF_TOMO_TOKEN"
    )
    serve.add_argument("device", nargs="?", metavar="DEVICE", help=f"to simulate: {_DEVICE}")
    serve.add_argument("--port", type=int, required=True, metavar="P")
    serve.add_argument("--host", default="127.0.0.1", help="address to listen on (default: loopback)")
    serve.add_argument("--state", metavar="DIR", help="where jobs are kept (default: sf-tomo-server-PORT)")
    serve.add_argument("--tls-cert", metavar="FILE", help="certificate chain, to serve HTTPS")
    serve.add_argument("--tls-key", metavar="FILE", help="its private key")
    add_backend(serve, "gaussian (default) or an installed driver")
    add_connection(serve, remote=False)
    add_profile(serve)

    check = _verb(
        verbs, "check-driver", "check a driver's units, signs, ordering and shot count, with the device bypassed"
    )
    add_backend(check, "an installed driver, or remote", default=None)
    add_connection(check)
    add_profile(check)
    add_output(check)
