"""Takes a user's sample file into the run folder as a checked copy. The user's own file is only ever read."""

import hashlib
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...bench.settings import Arrangement
from ...errors import InputError
from ...gaussian.symplectic import Array
from ...readers import Layout, ReadOptions, open_samples
from ...readers.traces import suggests_trace
from ...storage.folder import RunFolder
from ...storage.sample_files import read_rows, read_samples, write_samples
from ..interface import MAX_READING


def layout_of(arrangement: Arrangement, shots: int | None = None) -> Layout:
    return Layout("heterodyne" if arrangement.readout == "heterodyne" else "homodyne", arrangement.total_modes, shots)


def fingerprint(source: Path, options: ReadOptions) -> str:
    """Changes when the file or the way to read it does."""
    try:
        with source.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}. Check the file and its permissions.") from None
    digest.update(repr(sorted((key, value) for key, value in asdict(options).items() if value is not None)).encode())
    return digest.hexdigest()


def take_in(folder: RunFolder, name: str, source: Path, layout: Layout, options: ReadOptions) -> dict[str, Any]:
    """Copies the numbers and returns the journal entry that accepts them. An earlier copy is left as it is."""
    samples = open_samples(source, layout, options)
    mark = fingerprint(source, options)
    folder.accepted.mkdir(exist_ok=True)
    copy = folder.accepted / f"{name}-{mark[:12]}.npy"
    entry = write_samples(copy, _bounded(samples.chunks(), source))
    return entry | {
        "copy": copy.name,
        "source": source.name,
        "fingerprint": mark,
        "is_complex": samples.is_complex,
        "units": samples.units,
        "notes": list(samples.notes),
        "reduction": _reduction(options),
    }


def reduced_alike(
    folder: RunFolder, name: str, entry: dict[str, Any], layout: Layout, options: ReadOptions
) -> dict[str, Any] | None:
    """A new entry, made from its copy, if an accepted file was not reduced to shots as `options` now ask."""
    if entry.get("reduction") == _reduction(options):
        return None
    if entry.get("reduction"):
        again = f"Give `{name}=` again" if name in ("vacuum", "dark") else "Put it back in the samples folder"
        raise InputError(
            f"{entry['source']} was reduced to shots in another way, and its raw samples were not kept. {again}, so "
            "that all records are reduced alike."
        )
    reading = ReadOptions(ordering="xxpp", samples_per_shot=options.samples_per_shot, pulse_shape=options.pulse_shape)
    new = take_in(folder, name, folder.accepted / Path(entry["copy"]).name, layout, reading)
    notes = [note for note in entry["notes"] if not suggests_trace(note)] + new["notes"]
    return new | {
        "source": entry["source"],
        "is_complex": entry["is_complex"],
        "units": entry.get("units"),
        "notes": notes,
    }


def _reduction(options: ReadOptions) -> str | None:
    if (options.samples_per_shot or 1) == 1:
        return None
    return hashlib.sha256(repr((options.samples_per_shot, options.pulse_shape)).encode()).hexdigest()[:16]


def accepted_chunks(folder: RunFolder, entry: dict[str, Any]) -> Iterator[Array]:
    """The numbers of a journal entry as the user's file had them, before any change of units."""
    if "copy" not in entry:
        raise InputError(f"The journal of {folder.path} lacks an entry. Restore journal.jsonl from a backup.")
    remedy = f"delete it and give {entry['source']} again"
    return read_samples(folder.accepted / Path(entry["copy"]).name, entry, remedy)


def accepted_rows(folder: RunFolder, entry: dict[str, Any]) -> Callable[[int, int], Array]:
    """The same numbers from any start to any stop, once all of them have been checked."""
    deque(accepted_chunks(folder, entry), maxlen=0)
    return partial(read_rows, folder.accepted / Path(entry["copy"]).name, entry)


def in_units_of(standard: dict[str, Any], entry: dict[str, Any]) -> tuple[Array | float, list[str]]:
    """The factor for each column that takes an entry's numbers into the units of another, and any note on that."""
    own, wanted = entry.get("units"), standard.get("units")
    if not standard or (own is None and wanted is None):
        return 1.0, []
    if own is None or wanted is None:
        return 1.0, [f"taken to be in the units of {standard['source']}, although only one of the two states any"]
    if [base for _, base in own] != [base for _, base in wanted]:
        raise InputError(
            f"{entry['source']} is in {own[0][1]} and {standard['source']} in {wanted[0][1]}. Record both in one way."
        )
    factors = np.array([size for size, _ in own]) / [size for size, _ in wanted]
    other = "the columns that it is held against" if standard["source"] == entry["source"] else standard["source"]
    note = f"is in {_unit_names(own)} and {other} in {_unit_names(wanted)}, so it was converted"
    return factors, [note] if np.any(factors != 1) else []


def _unit_names(units: list[tuple[float, str]]) -> str:
    prefixes = {1e3: "k", 1.0: "", 1e-3: "m", 1e-6: "u", 1e-9: "n", 1e-12: "p"}
    return " and ".join(dict.fromkeys(prefixes[size] + base for size, base in units))


def _bounded(chunks: Iterator[Array], source: Path) -> Iterator[Array]:
    rows = 0
    for chunk in chunks:
        if np.abs(chunk).max() > MAX_READING:
            row = rows + 1 + int(np.argmax(np.abs(chunk).max(axis=1) > MAX_READING))
            raise InputError(
                f"{source}, data row {row}: a value is above {MAX_READING:g}. Instruments write such "
                "values on overload: lower the signal and record again."
            )
        rows += len(chunk)
        yield chunk
