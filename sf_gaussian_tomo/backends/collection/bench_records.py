"""Turns vacuum and dark records into what the estimator knows of the bench."""

from pathlib import Path
from typing import Any

import numpy as np

from ...bench.model import BenchModel, ShotNoiseScale, at_columns, vacuum_variance
from ...bench.profile import Profile
from ...bench.settings import Arrangement
from ...errors import InputError
from ...estimation.data.idle_records import IdleRecord, summarise_idle_record
from ...gaussian.symplectic import Array
from ...readers import ReadOptions
from ...readers.columns import WrongColumnCount
from ...storage.config import FilePath
from ...storage.folder import RunFolder
from .intake import accepted_chunks, in_units_of, layout_of, reduced_alike, take_in

RECORDS = ("vacuum", "dark")
_LEAST_RECORD_ROWS = 100


def take_in_records(
    folder: RunFolder,
    given: dict[str, tuple[FilePath, ReadOptions]],
    reading: ReadOptions,
    arrangement: Arrangement,
    profile: Profile,
) -> None:
    """Accepts the vacuum and dark records that are given, unless they give no usable scale."""
    entries = {}
    for name in RECORDS:
        if name in given:
            entries[name] = _take_in_record(folder, name, *given[name], reading, arrangement)
            _refuse_twin(name, entries[name], [folder.journal.entry("inputs"), folder.journal.entry("outputs")])
        elif (kept := folder.journal.entry(name)) and (
            new := reduced_alike(folder, name, kept, layout_of(arrangement), reading)
        ):
            entries[name] = new
        if name in entries and entries[name]["rows"] < _LEAST_RECORD_ROWS:
            source = given[name][0] if name in given else entries[name]["source"]
            raise InputError(
                f"{source} has {entries[name]['rows']} shots, and a {name} record needs "
                f"at least {_LEAST_RECORD_ROWS}. Its length limits the accuracy, so record many more."
            )
    vacuum, dark = (entries.get(name) or folder.journal.entry(name) for name in RECORDS)
    if dark and not vacuum:
        raise InputError("`dark=` needs `vacuum=`, which sets the shot-noise scale. Give both.")
    if dark:
        _refuse_twin("dark", dark, [vacuum])
    if entries:
        _shot_noise_scale(folder, vacuum, dark, profile, arrangement)
    for name, entry in entries.items():
        folder.journal.record(name, **entry)


def _take_in_record(
    folder: RunFolder, name: str, source: FilePath, own: ReadOptions, shared: ReadOptions, arrangement: Arrangement
) -> dict[str, Any]:
    """Advice on columns names the option that reaches this record."""
    try:
        return take_in(folder, name, Path(source), layout_of(arrangement), own)
    except InputError as error:
        is_fit = bool(folder.journal.entry("inputs"))
        message = str(error) + ("" if is_fit else advice_on_detectors(error, arrangement))
        if own.columns != shared.columns:
            message = message.replace("`columns=`", f"`{name}_columns=`")
        elif shared.columns and "`columns=`" in message:
            message += f"; if this record has other columns than the samples, give `{name}_columns=`"
        raise InputError(message) from None


def advice_on_detectors(error: InputError, arrangement: Arrangement) -> str:
    """What to add to the refusal of a file with one column a mode, where x and p were both to be measured."""
    modes = arrangement.modes
    if not isinstance(error, WrongColumnCount) or not 2 * (error.real_columns or 0) == arrangement.width == 2 * modes:
        return ""
    bench = "a single homodyne detector" if modes == 1 else "one homodyne detector for each mode"
    return (
        f". If the bench has {bench}, start a new run with `profile=` and a TOML file of the two lines "
        f"'modes = {modes}' and 'detector.kind = \"homodyne\"'"
    )


def _refuse_twin(name: str, entry: dict[str, Any], others: list[dict[str, Any]]) -> None:
    for other in others:
        if other.get("sha256") == entry["sha256"]:
            raise InputError(
                f"The {name} record is the same numbers as were taken from {other['source']} for another purpose. "
                f"Give a file of its own, or have `{name}_columns=` name other columns or another array of that file."
            )


def load_bench(folder: RunFolder, arrangement: Arrangement) -> BenchModel:
    """`arrangement` is the read-out of coherent probes, which is the one that the records describe."""
    profile, (vacuum, dark) = folder.config.task.profile, map(folder.journal.entry, RECORDS)
    scale = _shot_noise_scale(folder, vacuum, dark, profile, arrangement) if vacuum else None
    return BenchModel(profile, scale, folder.reference())


def _shot_noise_scale(
    folder: RunFolder,
    vacuum_entry: dict[str, Any],
    dark_entry: dict[str, Any],
    profile: Profile,
    arrangement: Arrangement,
) -> ShotNoiseScale:
    vacuum = _summary(folder, vacuum_entry, "vacuum")
    records, notes, share = [vacuum], [], 0 * vacuum.variance
    if dark_entry:
        factor, converted = in_units_of(vacuum_entry, dark_entry)
        records.append(dark := _summary(folder, dark_entry, "dark", factor))
        notes = [f"{dark_entry['source']}: {note}" for note in converted]
        electronic, dark_stderr = dark.variance - dark.lines, dark.variance_stderr
    else:
        declared = at_columns(profile.detector.electronic_noise, arrangement)
        share = declared / (1 + declared)
        electronic, dark_stderr = (vacuum.variance - vacuum.lines) * share, 0 * vacuum.variance
    # Spurs and a wandering offset are no shot noise.
    shot_noise = vacuum.variance - vacuum.lines - electronic
    spread = np.hypot((1 - share) * vacuum.variance_stderr, dark_stderr)
    unclear = shot_noise <= 5 * spread + 1e-24 * vacuum.mean**2
    if unclear.any():
        raise InputError(
            f"Column {np.argmax(unclear)} of {vacuum_entry['source']} shows no shot noise above the dark noise. "
            "Check that `vacuum=` and `dark=` are not swapped, that the local oscillator was on, and that "
            "neither record drifts."
        )
    scale = np.sqrt(shot_noise / vacuum_variance(arrangement))
    return ShotNoiseScale(
        offset=vacuum.mean,
        scale=scale,
        electronic_variance=electronic / scale**2,
        offset_stderr=vacuum.mean_stderr / scale,
        vacuum_stderr=vacuum.variance_stderr / scale**2,
        dark_stderr=dark_stderr / scale**2,
        dark_share=share,
        faults=tuple(fault for record in records for fault in record.faults),
        notes=(*notes, *(note for record in records for note in record.notes)),
        lines=vacuum.lines / scale**2 / 2,
        lines_stderr=vacuum.lines / scale**2 / 2,
    )


def _summary(folder: RunFolder, entry: dict[str, Any], kind: str, factor: Array | float = 1.0) -> IdleRecord:
    return summarise_idle_record(
        lambda: (factor * chunk for chunk in accepted_chunks(folder, entry)), f"the {kind} record {entry['source']}"
    )
