"""Learns a device from records taken without us: a row per shot of probe means and of heterodyne outcomes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ..atomic import remove
from ..backends.collection.bench_records import RECORDS, take_in_records
from ..backends.collection.intake import take_in
from ..backends.kinds import Files, FromRecords
from ..bench.profile import Profile, load_profile
from ..bench.reference import Reference
from ..bench.settings import Arrangement
from ..errors import InputError
from ..limits import MAX_MODES
from ..protocols.task import Task
from ..readers import Layout, ReadOptions, open_samples
from ..readers.in_memory import as_file, scratch_folder
from ..results import Result
from ..storage.config import FilePath, RunConfig
from ..storage.folder import RunFolder, new_folder
from .references import reference_from
from .stored_records import analyse_stored_records


def fit(
    inputs: FilePath | ArrayLike,
    outputs: FilePath | ArrayLike,
    *,
    out: FilePath | None = None,
    files: Files | None = None,
    input_columns: Sequence[str] | None = None,
    profile: FilePath | Profile = "ideal",
    reference: FilePath | Result | None = None,
    delta: float = 0.05,
    nbar: float = 1.0,
    model: str | None = None,
    units: str | None = None,
    vacuum_columns: Sequence[str] | None = None,
    dark_columns: Sequence[str] | None = None,
    reference_age: float | None = None,
) -> Result:
    """Learn a device from coherent probes and heterodyne outcomes that were recorded without us.

    A delay, a frequency offset and a wandering phase are found and taken off first. The result's `link` has them, and
    the gain, the signal-to-noise ratio and any memory.

    Args:
        inputs: A file, array or data frame with a row per shot, in time order: the 2m means of the probe. Columns
            are every x and then every p, unless their names say otherwise; m complex columns are alpha.
        outputs: The same for the outcomes, as quadratures of vacuum variance 2 unless `files` says otherwise.
        out: A new folder for the run. Without one, nothing is left on disk.
        files: Units, vacuum and dark records (here also as arrays), and reading options. Its `reading.columns`
            selects the columns of the outputs. With `reading.samples_per_shot`, the inputs may have a row for each
            shot or for each sample.
        input_columns: Selects the columns of the inputs, so that both may be in one table.
        profile: The bench's loss and noise: a built-in name, a TOML file or a `Profile`.
        reference: A run with the device bypassed, used in place of the profile's loss and noise.
        delta: The probability that the certificate is wrong.
        nbar: The mean photon number of the inputs that the certificate speaks of.
        model: What you assume of the device, as in `run`.
        units, vacuum_columns, dark_columns: In place of those of `files`.
        reference_age: Seconds between the reference and the records. Default: its age now.

    Returns:
        The estimates, checks and certificate. Records with memory, or in arbitrary units, get only `link` and `lab`.

    Raises:
        InputError: If a table cannot be read, the two differ in size, or the probes do not span phase space.
    """
    given = {"units": units, "vacuum_columns": vacuum_columns, "dark_columns": dark_columns}
    files = replace(files or Files(), **{name: value for name, value in given.items() if value is not None})  # type: ignore[arg-type]
    with scratch_folder() as scratch:
        records = {name: getattr(files, name) for name in RECORDS if getattr(files, name) is not None}
        paths = {name: as_file(table, scratch / name) for name, table in records.items()}
        sent, received = as_file(inputs, scratch / "inputs"), as_file(outputs, scratch / "outputs")
        files = replace(files, vacuum=paths.get("vacuum"), dark=paths.get("dark"))
        bench = load_profile(profile), partial(reference_from, reference, age=reference_age)
        return _fit(sent, received, out, files, input_columns, *bench, delta, nbar, model)


def _take_in_inputs(folder: RunFolder, inputs: Path, reading: ReadOptions) -> dict[str, Any]:
    """The reader's advice speaks of `columns=`, which does not reach this table."""

    def respelled(text: object) -> str:
        return str(text).replace("`columns=`", "`input_columns=`")

    probes = Layout("heterodyne", None, measured=False)
    try:
        if (modes := open_samples(inputs, probes, reading).width // 2) > MAX_MODES:
            raise InputError(
                f"{inputs} has columns for {modes:,} modes, and the limit is {MAX_MODES}. Save a row for each shot, "
                "and only the x and p of each mode."
            )
        entry = take_in(folder, "inputs", inputs, probes, reading)
    except InputError as error:
        raise InputError(respelled(error)) from None
    return entry | {"notes": [respelled(note) for note in entry["notes"]]}


def _fit(
    inputs: Path,
    outputs: Path,
    out: FilePath | None,
    files: Files,
    input_columns: Sequence[str] | None,
    limits: Profile,
    reference_for: Callable[[int], Reference | None],
    delta: float,
    nbar: float,
    model: str | None,
) -> Result:
    input_reading = replace(files.reading, columns=None if input_columns is None else tuple(input_columns))
    with new_folder(out) as folder:
        sent = _take_in_inputs(folder, inputs, replace(input_reading, samples_per_shot=None, pulse_shape=None))
        modes = sent["columns"] // 2
        received = take_in(folder, "outputs", outputs, Layout("heterodyne", modes, sent["rows"]), files.reading)
        if (samples := files.reading.samples_per_shot or 1) > 1 and sent["rows"] // samples == received["rows"]:
            remove(folder.accepted / sent["copy"])
            sent = _take_in_inputs(folder, inputs, input_reading)
        if sent["rows"] != received["rows"]:
            remarks = "".join(f" {outputs.name}: {note}." for note in received["notes"] if "shot" in note)
            raise InputError(
                f"{inputs} has {sent['rows']} rows and {outputs} has {received['rows']}. Both need one row "
                f"for each shot, in the same order.{remarks}"
            )
        task = Task(modes, limits, "coherent", sent["rows"], delta=delta, nbar=nbar, chunked=False, model=model)
        if sent["sha256"] == received["sha256"]:
            raise InputError(
                f"{inputs} and {outputs} hold the same numbers. Give the detector's record as `outputs=`, or "
                "have `input_columns=` and `columns=` name different columns."
            )
        folder.journal.record("inputs", **sent)
        folder.journal.record("outputs", **received)
        take_in_records(folder, files.records(files.reading), files.reading, Arrangement(modes, "heterodyne"), limits)
        if measured := reference_for(modes):
            folder.save_reference(measured)
        records = FromRecords(inputs.name, outputs.name, files)
        # Until the fit has worked the folder is no run, so a corrected command can use it again.
        folder.config = RunConfig(task, records.stored(), seed=0, uses_reference=measured is not None)
        return analyse_stored_records(folder)
