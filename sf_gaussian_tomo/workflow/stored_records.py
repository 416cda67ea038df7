"""Analyses the records that `fit` took in: first as a link, then as a device."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..backends.collection.bench_records import RECORDS, load_bench
from ..backends.collection.intake import accepted_rows, in_units_of
from ..backends.kinds import Files, FromRecords, stored_kind
from ..bench.model import BenchModel
from ..bench.settings import Arrangement
from ..errors import InputError
from ..estimation.checks.wiring import wiring_findings
from ..estimation.data.lines import find_lines
from ..estimation.data.records import jobs_of_records, missing_directions, unprobed_directions
from ..estimation.estimate.assumptions import link_assumptions
from ..estimation.estimate.lab.terms import LabTerms
from ..estimation.estimate.links import (
    main_tap_analysis,
    memory_checks,
    noise_beside_taps,
    port_gains,
    steadiness_faults,
)
from ..estimation.estimate.traces import CLOUD_SHOTS, extract_traces
from ..gaussian.symplectic import Array
from ..link.alignment import Alignment, align
from ..link.figures import Link, link_figures
from ..link.records import Records
from ..link.search import largest_delay
from ..link.taps import least_rows
from ..progress import progress
from ..results import Result
from ..storage.folder import RunFolder
from ..storage.result_files import save_result
from ..threads import one_blas_thread
from .conclusion import analyse_run, conclude


@one_blas_thread()
def analyse_stored_records(folder: RunFolder) -> Result:
    with progress("fitting", "steps") as bar:
        return _analysed(folder, bar.update)


def _analysed(folder: RunFolder, on_read: Callable[[], object]) -> Result:
    kind = stored_kind(folder.config.backend)
    assert isinstance(kind, FromRecords)
    arrangement = Arrangement(folder.config.task.modes, "heterodyne")
    bench = load_bench(folder, arrangement)
    records, notes = _records(folder, kind.files, bench, on_read)
    found, link = align(records), None
    if found is None and not kind.files.has_scale:
        raise InputError(
            f"{kind.inputs} has {records.rows} rows, and a link in arbitrary units needs "
            f"{least_rows(records.modes)}. Record more."
        )
    if found is not None:
        missing = unprobed_directions(found.fit.gram[: arrangement.width, : arrangement.width], found.fit.level)
        if len(missing):
            raise InputError(f"{kind.inputs}: {missing_directions(missing)}")
        bench = _with_measured_lines(bench, found)
        link = _figures(found, bench, arrangement, has_scale=kind.files.has_scale)
    if found is None or link is None or link.is_one_channel:
        result = _as_device(folder, bench, records, found, notes)
    else:
        result = _as_link(folder, bench, found, link, notes)
    result = replace(result, link=link, assumptions=(*result.assumptions, *link_assumptions(link)))
    result = result.noting(*_remarks(result, records, found))
    if not folder.scratch:
        folder.save_config(folder.config)
        save_result(folder.path, result)
    return result


def _remarks(result: Result, records: Records, found: Alignment | None) -> Iterator[str]:
    if result.has_failed("signal"):
        least = least_rows(records.modes)
        yield (
            f"The records are too short to search for a delay or an offset: that takes {least} rows."
            if found is None
            else f"Delays of up to {largest_delay(records):,} rows either way were tried, at every frequency."
        )
        return
    if found is not None and found.skipped and result.shots < records.rows:
        yield f"The first {found.skipped:,} rows have no probes, and were left out."
    if result.is_link_only:
        yield from wiring_findings(result.slope)[1]


def _records(
    folder: RunFolder, files: Files, bench: BenchModel, on_read: Callable[[], object]
) -> tuple[Records, list[str]]:
    """In quadratures at the device's input and at the detectors, with the notes on how they were read."""
    journal, modes, scale = folder.journal, folder.config.task.modes, bench.scale
    sent, received = journal.entry("inputs"), journal.entry("outputs")
    to_probe, to_outcome = (
        files.to_quadratures(is_complex=entry["is_complex"]) if files.has_scale else 1.0 for entry in (sent, received)
    )
    factor, converted = in_units_of(journal.entry("vacuum") if files.has_scale else sent, received)
    probes, stored_outcomes = accepted_rows(folder, sent), accepted_rows(folder, received)

    def outcomes(start: int, stop: int) -> Array:
        on_read()
        return stored_outcomes(start, stop)

    records = Records(
        sent["rows"],
        modes,
        lambda *span: bench.arriving(probes(*span) * to_probe),
        lambda *span: (
            outcomes(*span) * (factor * to_outcome) if scale is None else scale.to_quadratures(outcomes(*span) * factor)
        ),
    )
    entries = [sent, received | {"notes": received["notes"] + converted}, *map(journal.entry, RECORDS)]
    notes = [f"{entry['source']}: {note}" for entry in entries for note in entry.get("notes", ())]
    return records, notes + (files.assumptions() if files.has_scale else [])


def _with_measured_lines(bench: BenchModel, found: Alignment) -> BenchModel:
    """The samples may have more or less of the vacuum record's spurs."""
    if bench.scale is None or not np.any(bench.scale.lines):
        return bench
    seen = find_lines(found.detector_noise(), found.fit.count).variance
    return replace(bench, scale=bench.scale.with_lines(seen))


def _figures(found: Alignment, bench: BenchModel, arrangement: Arrangement, *, has_scale: bool) -> Link:
    errors = bench.gain_errors(arrangement.modes)
    by_port = np.trace(errors.matrices, axis1=1, axis2=2) / arrangement.modes
    doubt = math.hypot(np.linalg.norm(by_port), 2 * errors.common)
    return link_figures(found, np.linalg.inv(bench.response(arrangement).H), doubt, has_scale=has_scale)


def _as_device(
    folder: RunFolder, bench: BenchModel, records: Records, found: Alignment | None, notes: list[str]
) -> Result:
    if found is not None and (found.delay or found.phase.moves):
        # A phase that is followed with an error shortens the signal, as less power would.
        records, bench = found.records, replace(bench, amplitude_doubt=found.phase.variance / 4)
    jobs = jobs_of_records(records.chunks, bench.response(Arrangement(records.modes, "heterodyne")))
    if len(unprobed := jobs.blocks[0].regression.unprobed):
        raise InputError(f"{folder.journal.entry('inputs')['source']}: {missing_directions(unprobed)}")
    analysis = analyse_run(folder, bench, jobs, 1.0, "coherent", [*memory_checks(found), *steadiness_faults(found)])
    shown = min(CLOUD_SHOTS, records.rows)
    traces = extract_traces(jobs, analysis, records.probes(0, shown), records.outcomes(0, shown))
    return conclude(folder, analysis, "coherent", notes, traces)


def _as_link(folder: RunFolder, bench: BenchModel, found: Alignment, link: Link, notes: list[str]) -> Result:
    modes = folder.config.task.modes
    response, added, stderr = bench.response(Arrangement(modes, "heterodyne")), None, None
    checks, (inputs, outputs) = [*memory_checks(found), *steadiness_faults(found)], port_gains(found, response)
    if link.has_scale:
        added, stderr, units = noise_beside_taps(found, response, outputs)
        checks += [*units, *(bench.scale.faults if bench.scale else ())]
        added, stderr = (added, stderr) if units[0].passed else (None, None)
    analysis = main_tap_analysis(found, response, bench.gain_errors(modes), checks)
    gain_stderr = link.gain_stderr * np.sqrt(modes * np.abs(inputs) / max(abs(link.gain), 1e-300))
    lab = LabTerms(
        inputs, gain_stderr, outputs, np.sort(inputs)[::-1], None, None, added, stderr, None, None, "power", "power"
    )
    notes = [*notes, *(bench.scale.notes if bench.scale else ())]
    return conclude(folder, analysis, "coherent", notes, None, lab)
