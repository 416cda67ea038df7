"""The function `squeezer`: checks what it was given, and takes it through reading, fitting and saving."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..backends.kinds import Files
from ..errors import InputError
from ..homodyne.spectrum import NARROWEST_BAND, Band
from ..readers import ReadOptions
from ..readers.in_memory import as_file, scratch_folder
from ..storage.config import FilePath
from ..threads import one_blas_thread
from . import curves, findings
from .concluding import from_states, from_table, state_levels
from .reading import PhaseFile, Record, read_record, read_table, shown_name
from .result import Squeezer
from .saving import check_destination
from .states import Scale, centred, find_states, measured_scale

Table = FilePath | ArrayLike
MOST_TRACES = 200


def squeezer(
    traces: Table | Sequence[Table] = (),
    *,
    vacuum: Table | None = None,
    dark: Table | None = None,
    phases: Table | Sequence[Table] | None = None,
    pump: Sequence[float] | None = None,
    table: Table | None = None,
    sample_rate: float | None = None,
    band: tuple[float, float] | None = None,
    out: FilePath | None = None,
    units: str | None = None,
    hbar: float | None = None,
    columns: Sequence[str] | None = None,
    vacuum_columns: Sequence[str] | None = None,
    dark_columns: Sequence[str] | None = None,
    phases_columns: Sequence[str] | None = None,
    reading: ReadOptions | None = None,
) -> Squeezer:
    """Measure a squeezer from homodyne traces, or from a table of a spectrum analyser's levels.

    Args:
        traces: A file or array with a row for each sample in time order, or a list of them. The oscillator's phase is
            scanned by more than half a turn, or locked on an axis of the noise.
        vacuum: A record with the signal blocked, taken with the same oscillator power, gain and filters.
        dark: A record with the oscillator blocked too. Without it, electronic noise counts as loss.
        phases: The oscillator's phase in radians, where it is known: a row for each sample, in one file or array for
            all traces or in one for each; or a row for each trace.
        pump: The pump power of each trace, in any linear unit.
        table: In place of traces, a file or data frame with the columns pump, squeezing_db and antisqueezing_db.
        sample_rate: Of the rows, in Hz.
        band: The lowest and the highest sideband frequency to keep of all records, in Hz.
        out: A folder for the result, the report and the figures.
        units, hbar: As in `Files`, for traces that are already calibrated and need no `vacuum`.
        columns: The column of the traces, or the three of the table, by name or by position from 0.
        vacuum_columns, dark_columns: The same for those records. By default they are `columns`.
        phases_columns: The same for the phases.
        reading: What else settles the form of the files.

    Returns:
        Both levels of each trace, and the efficiency, phase noise and threshold as far as the data hold them.

    Raises:
        InputError: If a file cannot be read, the options do not fit together, or a scan cannot be followed.
    """
    reading = reading or ReadOptions()
    reading = replace(reading, columns=_names(columns) or reading.columns)
    if out is not None:
        check_destination(Path(out))
    with scratch_folder() as scratch, one_blas_thread():
        paths, given = _as_files(traces, scratch / "trace"), _as_files(phases, scratch / "phases")
        if table is not None:
            _refuse_beside_table(paths, vacuum=vacuum, dark=dark, phases=phases, pump=pump, band=band)
            path = as_file(table, scratch / "table")
            has_names = not isinstance(table, np.ndarray | list | tuple)
            result = from_table(shown_name(path), *read_table(path, reading, has_names=has_names))
        else:
            vacuum = None if vacuum is None else as_file(vacuum, scratch / "vacuum")
            dark = None if dark is None else as_file(dark, scratch / "dark")
            files = Files(vacuum, dark, units, hbar, reading, _names(vacuum_columns), _names(dark_columns))
            known = [PhaseFile(path, replace(reading, columns=_names(phases_columns))) for path in given]
            result = _of_traces(paths, files, known, pump, sample_rate, band)
    if out is not None:
        result.save(out)
    return result


def _of_traces(
    paths: list[Path],
    files: Files,
    phases: list[PhaseFile],
    pump: Sequence[float] | None,
    sample_rate: float | None,
    frequencies: tuple[float, float] | None,
) -> Squeezer:
    _check_records(paths, files, phases)
    pumps, rate = _pumps(pump, len(paths)), _shot_rate(sample_rate, files.reading)
    band = None if frequencies is None else _band(frequencies, rate)
    held_at = phases[0].one_each(len(paths)) if len(phases) == 1 else None
    beside = [phases[index % len(phases)] if phases and held_at is None else None for index in range(len(paths))]

    idle: dict[str, Record] = {}
    for name, (path, options) in files.records(files.reading).items():
        idle[name] = read_record(Path(path), options, band, idle.get("vacuum"))
    traces = [
        read_record(path, files.reading, band, idle.get("vacuum"), own) for path, own in zip(paths, beside, strict=True)
    ]
    records = centred([*traces, *idle.values()])
    traces, idle = records[: len(traces)], dict(zip(idle, records[len(traces) :], strict=True))
    vacuum, dark = idle.get("vacuum"), idle.get("dark")
    scale = Scale(files.to_quadratures(is_complex=False) ** -2) if vacuum is None else measured_scale(vacuum, dark)
    states = find_states(traces, scale, pumps, held_at)

    levels_db, covariance = state_levels(states, scale)
    stderr = np.sqrt(np.diag(covariance)).reshape(-1, 2)
    owner = [next(n for n, state in enumerate(states) if index in state.traces) for index in range(len(traces))]
    best = int(np.nan_to_num(levels_db[:, 0], nan=np.inf).argmin())
    drawn = {
        "noise": curves.noise_curve(states[best], scale),
        "ellipse": curves.ellipse_curve(levels_db[best]) if states[best].is_whole else None,
        "spectrum": curves.spectrum_curve(states[best], vacuum, dark, band, rate),
    }
    notes = findings.reading_notes(records)
    notes += findings.record_notes(states, scale, has_dark=dark is not None, is_filtered=band is not None)
    inputs = {f"{name.capitalize()} record": record.name for name, record in idle.items()}
    result = Squeezer(
        traces=[trace.name for trace in traces],
        kinds=[states[n].kind for n in owner],
        pump=None if pumps is None else pumps.tolist(),
        squeezing_db=_listed(levels_db[owner, 0]),
        squeezing_db_stderr=_listed(stderr[owner, 0]),
        antisqueezing_db=_listed(levels_db[owner, 1]),
        antisqueezing_db_stderr=_listed(stderr[owner, 1]),
        checks=findings.record_checks(
            [*traces, *([vacuum] if vacuum else [])], states, scale, is_filtered=band is not None
        ),
        notes=list(dict.fromkeys(notes)),
        band=None if frequencies is None else (float(frequencies[0]), float(frequencies[1])),
        inputs=inputs | ({"Phases": ", ".join(own.name for own in phases)} if phases else {}),
        shown=states[best].traces[0],
        curves={name: columns for name, columns in drawn.items() if columns is not None},
    )
    return from_states(result, states, scale)


def _listed(values: Array) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in values]


def _names(columns: Sequence[str] | None) -> tuple[str, ...] | None:
    if columns is None:
        return None
    return (columns,) if isinstance(columns, str) else tuple(columns)


def _as_files(tables: object, stem: Path) -> list[Path]:
    if tables is None:
        return []
    if not isinstance(tables, list | tuple) or (tables and isinstance(tables[0], int | float | np.number)):
        return [as_file(tables, stem)]
    if len(tables) > MOST_TRACES:
        raise InputError(f"There are {len(tables):,} of {stem.name}, and the limit is {MOST_TRACES}. Join some.")
    return [as_file(table, stem.with_name(f"{stem.name}{index}")) for index, table in enumerate(tables)]


def _refuse_beside_table(paths: list[Path], **options: object) -> None:
    given = ["traces"] if paths else [f"`{name}=`" for name, value in options.items() if value is not None]
    if given:
        raise InputError(f"`table=` holds finished levels, and cannot be used with {given[0]}. Leave out one of them.")


def _check_records(paths: list[Path], files: Files, phases: list[PhaseFile]) -> None:
    if not paths:
        raise InputError("Give one or more homodyne traces with `vacuum=`, or an analyser's levels as `table=`.")
    if not files.has_scale or (files.vacuum is None and (files.dark is not None or files.units is files.hbar is None)):
        raise InputError(
            "Squeezing is measured against the shot noise. Give `vacuum=`, a record with the signal blocked, or "
            "`units='quadrature'` if the traces are already calibrated."
        )
    if len(phases) not in (0, 1, len(paths)):
        raise InputError(f"`phases=` has {len(phases)} files for {len(paths)} trace(s). Give one, or one for each.")


def _numbers(values: object) -> Array:
    try:
        return np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        return np.array([np.nan])


def _pumps(pump: Sequence[float] | None, traces: int) -> Array | None:
    if pump is None:
        return None
    pumps = _numbers(pump)
    if not (np.isfinite(pumps).all() and (pumps >= 0).all()):
        raise InputError("`pump=` must be powers of 0 or more, in a linear unit such as mW.")
    if pumps.shape != (traces,):
        raise InputError(
            f"`pump=` has {pumps.size} power(s) for {traces} trace(s). Give one for each, so twice for a locked pair."
        )
    return pumps


def _shot_rate(sample_rate: float | None, reading: ReadOptions) -> float | None:
    if sample_rate is None:
        return None
    rate = _numbers(sample_rate)
    if rate.size != 1 or not 0 < rate[0] < np.inf:
        raise InputError(f"`sample_rate=` must be a positive number of Hz, not {sample_rate}.")
    return float(rate[0]) / (reading.samples_per_shot or 1)


def _band(frequencies: tuple[float, float], rate: float | None) -> Band:
    if rate is None:
        raise InputError("`band=` is in Hz, so it needs `sample_rate=`.")
    ends = _numbers(frequencies) / rate
    if ends.shape != (2,) or not 0 <= ends[0] < ends[1] <= 0.5:
        raise InputError(f"`band=` must be a low and a high frequency from 0 to {rate / 2:g} Hz, half the sample rate.")
    if ends[1] - ends[0] < NARROWEST_BAND * (1 - 1e-9):
        raise InputError(f"At this sample rate `band=` must be at least {NARROWEST_BAND * rate:g} Hz wide. Widen it.")
    return Band(*ends)
