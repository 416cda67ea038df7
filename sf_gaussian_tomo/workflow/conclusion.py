"""Analyses a run's jobs and turns the analysis into its result."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields

import numpy as np

from ..backends.kinds import stored_kind
from ..bench.model import BenchModel
from ..bench.profile import Stability, per_port_text
from ..errors import InputError
from ..estimation.analysing import analyse
from ..estimation.certifying import Claim
from ..estimation.data.jobs import Jobs
from ..estimation.estimate.analysis import Analysis
from ..estimation.estimate.assumptions import assumptions_of
from ..estimation.estimate.lab.terms import LabTerms, lab_terms
from ..estimation.estimate.models import CHANNEL
from ..estimation.estimate.references import REFERENCE_CAVEAT
from ..estimation.estimate.traces import Traces
from ..estimation.findings import Check
from ..gaussian.channel import Channel
from ..gaussian.distance import distance_bound, relative_errors
from ..protocols.table import PROTOCOLS
from ..results import Result
from ..storage.folder import RunFolder
from .advice import with_fitting_advice


def analyse_run(
    folder: RunFolder,
    bench: BenchModel,
    jobs: Jobs,
    share: float | None,
    protocol: str,
    faults: Sequence[Check] = (),
    *,
    is_adaptive: bool = False,
) -> Analysis:
    """`share` is the part of delta that this look spends, or None if it is not to be certified."""
    config = folder.config
    claim = None if share is None else Claim(config.task.delta, config.task.nbar, share, is_adaptive)
    errors = bench.gain_errors(config.task.modes)
    faults = [*faults, *(bench.scale.faults if bench.scale else ())]
    free = config.task.profile.free_side
    if free and len(np.unique(jobs.times)) < len(jobs):
        raise InputError(
            f"The profile's {free}.phase is free from job to job, and records do not say where a job ends. Take the "
            "data with `run(backend='files')`, or fit records with locked phases."
        )
    try:
        analysis = analyse(
            jobs,
            claim,
            gain_errors=errors,
            estimator=PROTOCOLS[protocol].estimator,
            faults=faults,
            # A reference keeps the offsets and gains that the passive model would set aside.
            model=CHANNEL if free and config.bypassed else config.task.assumed,
            free=free,
            measures_sources=config.bypassed,
        )
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"The samples cannot be fitted: {error}. Look for a dead or constant detector column. They are "
            f"all kept in {folder.path}."
        ) from None
    return analysis.noting(*(bench.scale.notes if bench.scale else ()))


def conclude(
    folder: RunFolder,
    analysis: Analysis,
    protocol: str,
    notes: Iterable[str],
    traces: Traces | None,
    lab: LabTerms | None = None,
) -> Result:
    """Only records that describe no device bring their own `lab`."""
    config = folder.config
    values = {item.name: getattr(analysis, item.name) for item in fields(analysis)}
    values["notes"] = tuple(dict.fromkeys([*notes, *analysis.notes, *_calibration_notes(folder)]))
    values["checks"] = with_fitting_advice(analysis.checks, folder)
    # The truth is read only here, after the analysis is complete.
    truth = folder.simulated_device() if stored_kind(config.backend).is_simulation else None
    if truth is not None and (config.task.profile.drifts or analysis.free_phases):
        truth = truth.at_phases_of(analysis.slope.X)
        values["notes"] += ("The true error is taken at the port phases that fit best, since the bench's own move.",)
    model = analysis.held(config.task.assumed)
    records = {"uses_reference": config.uses_reference, "uses_vacuum": bool(folder.journal.entry("vacuum"))}
    return Result(
        **values,
        protocol=protocol,
        lab=lab or lab_terms(analysis, config.task.assumed),
        run=config.to_dict(),
        true_error=None if truth is None else _true_error(analysis, truth, config.task.nbar),
        traces=traces,
        assumptions=() if lab else assumptions_of(analysis, model, config.task.delta, **records),
        folder=None if folder.scratch else folder.path,
    )


def _calibration_notes(folder: RunFolder) -> Iterator[str]:
    if folder.config.uses_reference:
        yield REFERENCE_CAVEAT
    reference, profile = folder.reference(), folder.config.task.profile
    if reference is not None and reference.doubts_modulators(profile):
        yield (
            "The reference shows an imbalance or an offset that could be the modulators' or the receivers', which "
            "widens the error bars. If the modulators have neither, set source.modulators = 'exact' in the profile."
        )
    if reference is not None and reference.doubts_receivers(profile):
        yield (
            "The reference shows crosstalk that could lie before the device or after it, which widens the error bars. "
            "If the receivers have none, set detector.crosstalk = 'none' in the profile."
        )
    if reference is not None and reference.age:
        aged = f"The reference was {float(reference.age):,.0f} s old."
        if reference.stability(profile) == Stability():
            yield f"{aged} The profile declares no `stability`, so nothing was counted for what has drifted since."
        else:
            yield f"{aged} What the profile's `stability` lets drift in that time is in the error bars."
    if folder.journal.entry("vacuum") and not folder.journal.entry("dark"):
        assumed = per_port_text(folder.config.task.profile.detector.electronic_noise)
        yield (
            f"With no `dark=` record, the electronic noise is the profile's {assumed} shot-noise units. Any more "
            "than that shows as loss that is not there."
        )


def _true_error(analysis: Analysis, truth: Channel, nbar: float) -> dict[str, float]:
    unitary = analysis.unitary
    X, d = (analysis.slope.X, analysis.intercept.d) if unitary is None else (unitary.S, unitary.r)
    errors = {"matrix": float(np.abs(X - truth.X).max()), "displacement": float(np.abs(d - truth.d).max())}
    if unitary is not None and truth.is_unitary():
        relative = relative_errors(X, d, truth.X, truth.d)
        errors |= {
            "relative_matrix": relative[0],
            "relative_displacement": relative[1],
            "distance_bound": distance_bound(X, d, truth.X, truth.d, nbar),
        }
    return errors
