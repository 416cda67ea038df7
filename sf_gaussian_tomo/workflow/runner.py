"""The one path through a run folder that new, resumed and re-analysed runs all take."""

import logging
from collections.abc import Generator
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import cache, partial

from ..atomic import remove
from ..backends.collection.bench_records import load_bench
from ..backends.collection.from_files import PENDING_FILE
from ..backends.collection.jobs import Collection
from ..backends.interface import Backend, QueuedBackend
from ..backends.kinds import stored_kind
from ..bench.model import BenchModel
from ..bench.settings import Stage
from ..bench.swaps import misplaced_files
from ..errors import BackendError, InputError, WaitingForSamples, call
from ..estimation.estimate.analysis import Analysis
from ..estimation.estimate.traces import extract_traces
from ..estimation.findings import Check
from ..progress import progress, working
from ..protocols.probes import coherent_arrangements
from ..protocols.stages import Stop, delta_share, next_stage
from ..protocols.table import PROTOCOLS
from ..results import Result
from ..storage.folder import RunFolder, job_name
from ..storage.result_files import RESULT_FILE, save_result
from ..threads import one_blas_thread
from .conclusion import analyse_run, conclude
from .references import measured_sources
from .tally import TakenJob, Tally

_CERTAIN = 1e-9

logger = logging.getLogger(__name__)


def advance(folder: RunFolder, backend: Backend | QueuedBackend | None = None) -> Result:
    """Takes a locked run as far as it goes, and stores its result."""
    kind = stored_kind(folder.config.backend)
    try:
        with (
            one_blas_thread() if kind.is_simulation else nullcontext(),
            closing(kind.collection(folder, backend)) as collection,
        ):
            result = _run_stages(folder, collection)
    except WaitingForSamples:
        remove(folder.path / RESULT_FILE)
        raise
    except BackendError as error:
        if folder.scratch:
            raise
        raise BackendError(
            f"{error}\nThe samples so far are kept. Continue with {call('resume', folder.path)}."
        ) from error.__cause__
    if not folder.scratch:
        remove(folder.path / PENDING_FILE)
        with working("saving"):
            save_result(folder.path, result)
    return result


def bench_of(folder: RunFolder) -> BenchModel:
    task = folder.config.task
    bench = load_bench(folder, coherent_arrangements(task.modes, task.profile)[0])
    bench = replace(bench, is_simulated=stored_kind(folder.config.backend).is_simulation)
    # A reference measures the very figures that the profile is unsure of.
    return replace(bench, profile=task.profile.without_uncertainties()) if folder.config.bypassed else bench


def _run_stages(folder: RunFolder, collection: Collection) -> Result:
    task, bench, stored = folder.config.task, bench_of(folder), folder.stages()
    tally = Tally(bench, finds_steps=not folder.config.bypassed)
    stages: list[Stage] = []
    while True:
        analysis = cache(partial(_analyse_stages, folder, bench, tally, stages))
        if len(stages) < len(stored):
            step: Stage | Stop = stored[len(stages)]
        elif folder.journal.closing_notes is not None:
            step = Stop(folder.journal.closing_notes)
        else:
            step = next_stage(task, bench, stages, analysis, folder.config.seed)
            if isinstance(step, Stage) and not stored_kind(folder.config.backend).is_simulation:
                _warn_before_bench_time(folder, step, [c for c in analysis().checks if c.spoils_data] if stages else [])
            _store_step(folder, len(stages), step)
            if isinstance(step, Stage) and len(stages) == task.replanned_at and any(s.role != "pilot" for s in stages):
                # The shots so far have just chosen this stage, so they are summed again, as a pilot.
                return _run_stages(folder, collection)
        if isinstance(step, Stop):
            break
        is_stale = len(stages) < task.first_fresh_stage(len(stored))
        # Only a simulation has taken the cores from the BLAS library.
        numbers = step.numbers_per_job if bench.is_simulated else 0
        with closing(_collected(collection, len(stages), step, is_stale=is_stale)) as jobs:
            tally.add(jobs, numbers)
        tally.alike_sweeps += step.alike_sweeps
        stages.append(step)
    notes = [
        *folder.config.device_notes,
        *(note for stage in stages for note in stage.notes),
        *step.notes,
        *collection.notes,
    ]
    result = _conclude(folder, analysis(), tally, stages[-1].protocol, notes)
    if folder.config.bypassed and stages[-1].role == "displacement":
        return replace(result, sources=measured_sources(bench, stages[-1], tally.jobs(), result))
    return result


def _collected(collection: Collection, index: int, stage: Stage, *, is_stale: bool) -> Generator[TakenJob, None, None]:
    bar = progress(f"stage {index + 1} ({stage.role})", "shots", stage.shots)
    with bar, closing(collection.collect(index, stage)) as jobs:
        for position, chunks in enumerate(jobs):
            setting = stage.settings[position]
            yield TakenJob(
                job_name(index, position), index, "pilot" if is_stale else stage.role_of(setting), setting, chunks
            )
            bar.update(setting.shots)


def _warn_before_bench_time(folder: RunFolder, stage: Stage, faults: list[Check]) -> None:
    task = folder.config.task
    for check in faults:
        # Units can be mended with an option, but a main stage planned on the wrong ones cannot be taken back.
        before_main = stage.role == "main" and not stored_kind(folder.config.backend).is_live
        if before_main and check.name == "units" and check.p_value < _CERTAIN:
            raise InputError(f"{check.message} The samples are kept: add the option to {call('resume', folder.path)}.")
        logger.warning("Warning: the shots so far fail the %s check. %s", check.name, check.message)
    if stage.role == "pilot" and (caution := PROTOCOLS[task.protocol].caution(task)):
        logger.warning(caution)


def _store_step(folder: RunFolder, index: int, step: Stage | Stop) -> None:
    if isinstance(step, Stop):
        folder.journal.close_run(step.notes)
        return
    remove(folder.path / RESULT_FILE)
    folder.save_stage(index, step)
    seconds = folder.config.task.profile.lab_seconds(step.shots, len(step.settings))
    duration = "" if seconds is None else f", about {seconds:,.0f} s on the bench"
    logger.info(
        "Stage %d: %s, %s, %s shots in %d jobs%s.",
        index + 1,
        step.role,
        step.protocol,
        f"{step.shots:,}",
        len(step.settings),
        duration,
    )


@working("analysing")
def _analyse_stages(folder: RunFolder, bench: BenchModel, tally: Tally, stages: list[Stage]) -> Analysis:
    last = stages[-1]
    completes_look = last.role == ("displacement" if PROTOCOLS[last.protocol].least_displacement_shots else "main")
    may_be_swapped = not stored_kind(folder.config.backend).is_live and not bench.profile.free_side
    faults = misplaced_files(tally.jobs(), tally.names) if may_be_swapped else []
    share = delta_share(last) if completes_look else None
    faults, is_adaptive = [*faults, *tally.findings()], any(stage.is_adaptive for stage in stages)
    return analyse_run(folder, bench, tally.jobs(), share, last.protocol, faults, is_adaptive=is_adaptive)


@working("working out the figures")
def _conclude(folder: RunFolder, analysis: Analysis, tally: Tally, protocol: str, notes: list[str]) -> Result:
    return conclude(folder, analysis, protocol, notes, extract_traces(tally.jobs(), analysis, *tally.single_shots()))


def progress_of(folder: RunFolder) -> tuple[int, int, Result | None]:
    """Jobs done, jobs planned, and what the samples so far show, uncertified. Nothing is written."""
    stages, bench, collection = folder.stages(), bench_of(folder), stored_kind(folder.config.backend).collection(folder)
    tally, done = Tally(bench, finds_steps=not folder.config.bypassed), 0
    for index, stage in enumerate(stages):
        for position, setting in enumerate(stage.settings):
            if (chunks := collection.stored(job_name(index, position))) is not None:
                tally.add([TakenJob(job_name(index, position), index, stage.role_of(setting), setting, chunks)])
                done += 1
    planned = sum(len(stage.settings) for stage in stages)
    if not done:
        return done, planned, None
    try:
        analysis = analyse_run(folder, bench, tally.jobs(), None, "coherent", tally.findings())
    except InputError:
        return done, planned, None
    return done, planned, _conclude(folder, analysis, tally, stages[-1].protocol, ["The run is unfinished."])
