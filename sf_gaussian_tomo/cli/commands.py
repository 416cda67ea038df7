"""One function for each verb. Each calls the Python API, prints, and returns the exit status."""

import json
import logging
import os
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

import sf_gaussian_tomo as tomo

from ..errors import InputError
from ..planning.profile import built_in_profiles
from ..shipped import copy_examples, example_programs
from ..storage.folder import RunFolder
from ..workflow.bench_records import MEASURED_BY_REFERENCE, reference_from
from .backend_options import backend_from, changed_backend, files_from

logger = logging.getLogger(__name__)


def run(options: Namespace) -> int:
    names = "out protocol modes profile max_photons max_squeezing_db delta nbar reference seed"
    size = _picked(options, "shots epsilon max_shots")
    if options.bounds == "paper":
        size, options.protocol = _paper_size(options)
    elif options.z is not None:
        raise InputError("--z is needed only with --bounds paper: a pilot measures it. Leave it out.")
    result = tomo.run(options.device, backend=backend_from(options), **size, **_picked(options, names))
    status = _show_result(result, options)
    # A run sized by the paper's theorem is stored as one of fixed shots, but the theorem too needs a unitary device.
    return 1 if options.bounds == "paper" and result.failed_checks else status


def reference(options: Namespace) -> int:
    picked = _picked(options, "modes shots out profile max_photons seed")
    return _show_result(tomo.reference_run(backend=backend_from(options), **picked), options)


def resume(options: Namespace) -> int:
    backend = changed_backend(options, RunFolder.existing(options.folder).config.backend)
    return _show_result(tomo.resume(options.folder, backend=backend), options)


def fit(options: Namespace) -> int:
    picked = _picked(options, "inputs outputs out input_columns profile reference delta nbar")
    return _show_result(tomo.fit(files=files_from(options), **picked), options)


def plan(options: Namespace) -> int:
    _show(
        tomo.plan(
            **_picked(options, "modes z epsilon bounds protocol profile max_photons max_squeezing_db delta nbar")
        ),
        options,
    )
    return 0


def profiles(options: Namespace) -> int:
    if options.profile is not None:
        profile = tomo.load_profile(options.profile)
        print(json.dumps(profile.model_dump()) if options.json else profile.to_toml())
        return 0
    loaded = [tomo.load_profile(name) for name in built_in_profiles()]
    lines = (f"{profile.name:<12} {profile.description}" for profile in loaded)
    print(json.dumps({"profiles": [profile.model_dump() for profile in loaded]}) if options.json else "\n".join(lines))
    return 0


def examples(options: Namespace) -> int:
    print(*(example_programs().values() if options.folder is None else copy_examples(Path(options.folder))), sep="\n")
    return 0


def report(options: Namespace) -> int:
    print(tomo.report(options.folder, target=options.target, out=options.out))
    return 0


def compare(options: Namespace) -> int:
    comparison = tomo.compare(**_picked(options, "run target tolerance ignore_phases"))
    _show(comparison, options)
    return int(options.tolerance is not None and not comparison.within_tolerance)


def calibrate(options: Namespace) -> int:
    calibration = tomo.calibrate(**_picked(options, "run target applied out"))
    _show(calibration, options)
    if options.out is not None and calibration.explained:
        logger.info("Wrote the corrected settings to %s.", options.out)
    return int(not calibration.explained)


def serve(options: Namespace) -> int:
    from ..server import ServerOptions
    from ..server import serve as serve_backend
    from ..workflow.connections import TOKEN_VARIABLE, opened_bench

    spec = backend_from(options)
    if not isinstance(spec, tomo.Simulator | tomo.Driver):
        raise InputError(f"The {options.backend} backend cannot be served. Give a DEVICE, or a driver's name.")
    state = Path(options.state or f"sf-tomo-server-{options.port}")
    token = os.environ.get(TOKEN_VARIABLE, "")
    server = ServerOptions(options.port, token, state, **_picked(options, "host tls_cert tls_key"))
    with opened_bench(spec, options.device, options.modes, options.profile, _limits(options)) as (backend, setup):
        serve_backend(backend, setup, server)
    return 0


def check_driver(options: Namespace) -> int:
    from ..backends import conformance
    from ..workflow.connections import opened_bench

    spec = backend_from(options)
    if not isinstance(spec, tomo.Remote | tomo.Driver):
        raise InputError(f"The {options.backend} backend is not a driver. Give an installed driver's name, or remote.")
    with opened_bench(spec, None, options.modes, options.profile, _limits(options)) as (backend, setup):
        findings = conformance.check_driver(backend, setup)
    lines = (f"{'ok  ' if finding.passed else 'FAIL'} {finding.name}: {finding.message}" for finding in findings)
    print(json.dumps({"findings": [asdict(finding) for finding in findings]}) if options.json else "\n".join(lines))
    return int(not all(finding.passed for finding in findings))


def _picked(options: Namespace, names: str) -> dict[str, Any]:
    """The named options that were given, so that the API's own defaults apply to the rest."""
    return {name: value for name in names.split() if (value := getattr(options, name)) is not None}


def _limits(options: Namespace) -> tuple[float | None, float | None]:
    return options.max_photons, options.max_squeezing_db


def _paper_size(options: Namespace) -> tuple[dict[str, Any], str]:
    from ..workflow.paper_sizing import shots_by_the_paper

    if options.epsilon is None:
        raise InputError("--bounds paper sizes a run from --epsilon. Give that in place of --shots.")
    picked = _picked(
        options, "device modes z epsilon protocol profile max_photons max_squeezing_db delta nbar max_shots"
    )
    shots, protocol = shots_by_the_paper(**picked)
    return {"shots": shots}, protocol


def _show(outcome: Any, options: Namespace) -> None:
    print(json.dumps(outcome.to_dict()) if options.json else outcome.summary())


def _show_result(result: Any, options: Namespace) -> int:
    _show(result, options)
    for check in result.failed_checks:
        if not (result.run["bypassed"] and check.name in MEASURED_BY_REFERENCE):
            logger.warning("Warning: the %s check failed (p = %.2g). %s", check.name, check.p_value, check.message)
    if options.json and not options.quiet:
        for note in result.notes:
            logger.info("Note: %s", note)
    logger.info("Saved in %s.", result.folder)
    if result.run["bypassed"]:
        # Said now, while the bench is still set up for it.
        try:
            reference_from(result)
        except InputError as unusable:
            logger.warning("Warning: %s", unusable)
            return 1
    return int(not result.accuracy_shown)
