"""The kinds whose samples the lab brings as files: for our jobs, or taken without us."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self

from ...errors import InputError
from ...protocols.probes import coherent_arrangements
from ...protocols.task import Task, number_between
from ...readers import ReadOptions
from ...storage.config import FilePath
from ...storage.folder import RunFolder
from ..collection.bench_records import RECORDS, take_in_records
from ..collection.from_files import FileCollection
from ..collection.jobs import Collection
from ..interface import Backend, QueuedBackend
from .kind import BackendKind

_READING = tuple(item.name for item in fields(ReadOptions))


@dataclass(frozen=True)
class Files(BackendKind):
    """The `files` backend, and how `fit` reads its tables.

    Attributes:
        vacuum: A record with the signal blocked, which turns raw readings such as volts into shot-noise units.
        dark: A record with the local oscillator blocked too, which measures the electronic noise.
        units: Without records, "alpha" or "quadrature". By default complex columns are alpha, real ones quadratures.
            For `fit`, "arbitrary" says that the records have no shot-noise scale.
        hbar: The convention of the quadratures in the files; 2 by default.
        reading: What settles the form of the files, where they leave it open.
        vacuum_columns, dark_columns: As `reading.columns`, for those records. By default they are the same.

    Raises:
        InputError: If the units are unknown or contradict each other.
    """

    vacuum: FilePath | None = None
    dark: FilePath | None = None
    units: str | None = None
    hbar: float | None = None
    reading: ReadOptions = field(default_factory=ReadOptions)
    vacuum_columns: Sequence[str] | None = None
    dark_columns: Sequence[str] | None = None
    kind, is_live = "files", False
    settings = ("vacuum", "dark", "units", "hbar", "vacuum_columns", "dark_columns", *_READING)
    how_to_finish = (
        "Save the samples of the jobs that pending.json lists, then run `resume()` on the run's folder. "
        "A saved file counts only once that has taken it in."
    )

    def __post_init__(self) -> None:
        if self.units not in (None, "alpha", "quadrature", "arbitrary"):
            raise InputError(
                f"`units=` must be alpha, quadrature or arbitrary, not {self.units}. For volts, give `vacuum=`."
            )
        if not self.has_scale and not (self.vacuum is self.dark is self.hbar is None):
            raise InputError(
                "`units='arbitrary'` says that the records have no shot-noise scale, and `vacuum=`, `dark=` and "
                "`hbar=` each give one. Leave out one or the other."
            )
        for name in RECORDS:
            columns = getattr(self, f"{name}_columns")
            if columns is not None and (isinstance(columns, str) or not columns or getattr(self, name) is None):
                raise InputError(f"`{name}_columns=` is a list of the columns to take from `{name}=`. Give both.")
        if self.hbar is not None:
            number_between(self.hbar, "`hbar=`", 1e-40, 1e40)
            if self.units == "alpha":
                raise InputError("alpha does not depend on hbar. Give `units='alpha'` or `hbar=`, not both.")

    @property
    def has_scale(self) -> bool:
        """Whether the numbers can be put in shot-noise units."""
        return self.units != "arbitrary"

    def records(self, reading: ReadOptions) -> dict[str, tuple[FilePath, ReadOptions]]:
        """The file of each record that is given, and how to read it if the samples are read with `reading`."""
        given = {name: (getattr(self, name), getattr(self, f"{name}_columns")) for name in RECORDS}
        return {
            name: (path, replace(reading, columns=tuple(columns)) if columns else reading)
            for name, (path, columns) in given.items()
            if path is not None
        }

    def to_quadratures(self, *, is_complex: bool) -> float:
        """The factor that takes a file's numbers to quadratures at hbar = 2; `is_complex` says which kind they are."""
        if self.units == "alpha" or (self.units is None and is_complex):
            return 2.0
        return math.sqrt(2 / (self.hbar or 2))

    @classmethod
    def named(cls, name: str, settings: Mapping[str, Any]) -> Self:
        reading = ReadOptions(**{key: value for key, value in settings.items() if key in _READING})
        return cls(**{key: value for key, value in settings.items() if key not in _READING}, reading=reading)

    def changed(self, settings: Mapping[str, Any]) -> BackendKind:
        return self.named(self.kind, settings)

    def stored(self) -> dict[str, Any]:
        """Records are copied into the folder, so only their names are kept."""
        values = super().stored()
        return values | {key: os.path.basename(values[key]) for key in RECORDS if values[key]}

    def describe(self) -> str:
        given = {"vacuum record": self.vacuum, "dark record": self.dark, "units": self.units, "hbar": self.hbar}
        return "files" + "".join(f", {label} {value}" for label, value in given.items() if value is not None)

    def calibrates(self) -> bool:
        return self.vacuum is not None

    def adopt(self, folder: RunFolder, task: Task, earlier: BackendKind | None = None) -> tuple[BackendKind, Task]:
        if self.calibrates() and any(a.source is not None for stage in folder.stages() for a in stage.arrangements):
            raise InputError(
                "`vacuum=` calibrates the read-out of coherent probes only, and this run has squeezed "
                "stages. Save their samples in shot-noise units, or start a new run with `vacuum=`."
            )
        if not self.has_scale:
            raise InputError("`units='arbitrary'` is only for `fit`. A run needs the shot-noise scale: give `vacuum=`.")
        merged = self._on_top_of(earlier) if isinstance(earlier, Files) else self
        arrangement = coherent_arrangements(task.modes, task.profile)[0]
        take_in_records(folder, self.records(merged.reading), merged.reading, arrangement, task.profile)
        if earlier not in (None, merged):
            # Other units can change what the run should do next, so it is no longer closed.
            folder.journal.record("options")
        return merged, replace(task, coherent_only=task.coherent_only or self.calibrates())

    def collection(self, folder: RunFolder, backend: Backend | QueuedBackend | None = None) -> Collection:
        factors = (1.0, 1.0) if self.vacuum else tuple(self.to_quadratures(is_complex=kind) for kind in (False, True))
        collection = FileCollection(folder, self.reading, factors, as_alpha=self.units == "alpha" and not self.vacuum)
        collection.notes += self.assumptions()
        return collection

    def assumptions(self) -> list[str]:
        """Notes on what these options take for granted about the numbers in the files."""
        if self.vacuum or (self.reading.samples_per_shot or 1) == 1:
            return []
        return [
            "Raw traces were reduced with no vacuum record, so the reduced shots, not the samples, are taken to be in "
            "the units stated. Give `vacuum=`, recorded in the same way, to measure their scale."
        ]

    def _on_top_of(self, stored: "Files") -> "Files":
        given = {key: value for key, value in asdict(self.reading).items() if value is not None}
        if given.get("samples_per_shot", stored.reading.samples_per_shot) != stored.reading.samples_per_shot:
            given.setdefault("pulse_shape", None)
        units = self if self.units or self.hbar else stored
        vacuum, dark = self if self.vacuum else stored, self if self.dark else stored
        reading = replace(stored.reading, **given)
        return Files(
            vacuum.vacuum, dark.dark, units.units, units.hbar, reading, vacuum.vacuum_columns, dark.dark_columns
        )


@dataclass(frozen=True)
class FromRecords(BackendKind):
    """The run was made by `fit`, from tables with these names."""

    inputs: str
    outputs: str
    files: Files
    kind, is_named, is_live, takes_jobs = "fit", False, False, False

    def stored(self) -> dict[str, Any]:
        return super().stored() | {"files": {key: value for key, value in self.files.stored().items() if key != "kind"}}

    def describe(self) -> str:
        return f"fit to the inputs {self.inputs} and the outputs {self.outputs}{self.files.describe()[len('files') :]}"
