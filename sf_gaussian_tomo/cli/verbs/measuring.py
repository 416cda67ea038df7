"""The verbs that measure: run, reference, resume and fit."""

import logging
import sys
from argparse import Namespace
from typing import cast

import sf_gaussian_tomo as tomo

from ..options import (
    DEVICE_HELP,
    add_backend,
    add_claim,
    add_connection,
    add_files,
    add_matrix,
    add_model,
    add_output,
    add_profile,
    add_protocol,
    count,
)
from ..verb import Verbs, add_verb, picked_options, show_short_or_verbose

logger = logging.getLogger(__name__)
_BACKENDS = "gaussian (default: a dry run), files, remote, optqc (--option mode=local|cloud), or an installed driver"


def add_verbs(verbs: Verbs) -> None:
    run = add_verb(verbs, _run, "learn a device, simulated or on a bench")
    run.add_argument("device", nargs="?", metavar="DEVICE", help=f"for a dry run or optqc: {DEVICE_HELP}")
    add_matrix(run)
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

    reference = add_verb(verbs, _reference, "measure the bench with the device bypassed")
    reference.add_argument(
        "--shots", type=count, required=True, metavar="N", help="twice as many as the runs it will serve"
    )
    reference.add_argument(
        "--protocol", metavar="NAME", help="entangled or squeezed also measures the squeezers, for later runs to use"
    )
    add_profile(reference, squeezing=False)
    for parser in (run, reference):
        parser.add_argument("--out", required=True, metavar="DIR", help="a new folder for the run")
        add_backend(parser, _BACKENDS)
        parser.add_argument("--seed", type=int, metavar="K", help="chooses the probes, and makes a dry run repeatable")

    resume = add_verb(verbs, _resume, "continue a run; on a finished one, analyse the stored samples again")
    resume.add_argument("folder", metavar="DIR")
    add_model(resume, "the run's own")
    resume.add_argument(
        "--max-shots", type=count, metavar="N", help="a new budget for --epsilon, earlier shots included"
    )
    for parser in (run, reference, resume):
        add_connection(parser)
        add_files(parser)
        add_output(parser, verbose=True)

    fit = add_verb(verbs, _fit, "learn a link or a device from records of what was sent and received")
    fit.add_argument("--inputs", required=True, metavar="FILE", help="a row per shot: the 2m means of the probe")
    fit.add_argument(
        "--outputs", required=True, metavar="FILE", help="a row per shot: 2m quadratures, vacuum variance 2"
    )
    fit.add_argument("--out", required=True, metavar="DIR", help="a new folder for the run")
    fit.add_argument("--reference", metavar="RUN", help="a run with the device bypassed")
    for parser in (run, fit):
        parser.add_argument(
            "--reference-age", type=float, metavar="SECONDS", help="since the reference (default: from the clocks)"
        )
    add_files(fit, inputs=True)
    add_profile(fit, photons=False, squeezing=False)
    add_claim(fit)
    add_output(fit, verbose=True)


def _run(options: Namespace) -> int:
    from ..backend_options import backend_from

    names = "out protocol modes profile max_photons max_squeezing_db delta nbar reference reference_age seed"
    names += " shots epsilon max_shots bounds z model matrix"
    return _show_result(
        tomo.run(options.device, backend=backend_from(options), **picked_options(options, names)), options
    )


def _reference(options: Namespace) -> int:
    from ..backend_options import backend_from

    picked = picked_options(options, "modes shots out profile max_photons seed protocol")
    return _show_result(tomo.reference_run(backend=backend_from(options), **picked), options)


def _resume(options: Namespace) -> int:
    from ...backends.kinds import stored_kind
    from ...storage.folder import RunFolder
    from ..backend_options import changed_backend

    backend = changed_backend(options, stored_kind(RunFolder.existing(options.folder).config.backend))
    return _show_result(
        tomo.resume(options.folder, backend=backend, **picked_options(options, "model max_shots")), options
    )


def _fit(options: Namespace) -> int:
    from ..backend_options import backend_from

    picked = picked_options(
        options, "inputs outputs out input_columns profile reference reference_age delta nbar model"
    )
    return _show_result(tomo.fit(files=cast(tomo.Files, backend_from(options, "files")), **picked), options)


def _show_result(result: "tomo.Result", options: Namespace) -> int:
    from ...reporting.check_text import finding_text, findings
    from ...reporting.summary import shown_notes
    from ...reporting.verdict import unfit_reference

    show_short_or_verbose(result, options)
    flaw = unfit_reference(result)
    # Faults go to standard error too, unless the summary has just said them on the user's screen.
    if options.json or not sys.stdout.isatty():
        for check in findings(result):
            if options.json or check.is_fault:
                logger.warning("%s", finding_text(check))
        if flaw:
            logger.warning("Warning: %s cannot serve as a reference: %s", result.folder, result.unfit_as_reference)
    if options.json:
        for note in shown_notes(result):
            logger.log(logging.INFO if result.accuracy_shown else logging.WARNING, "Note: %s", note)
    if options.json or options.verbose:
        logger.info("Saved in %s.", result.folder)
    return int(bool(flaw) or not result.accuracy_shown)
