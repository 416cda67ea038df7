"""Collects a stage from the files that a lab saves, and says which are still missing."""

import logging
from collections import defaultdict
from collections.abc import Generator, Iterable
from pathlib import Path
from typing import Any

from ...atomic import write_json
from ...bench.settings import Setting, Stage
from ...errors import InputError, WaitingForSamples, call
from ...gaussian.symplectic import Array
from ...progress import working
from ...readers import SUPPORTED_EXTENSIONS, ReadOptions
from ...readers.table import listing
from ...readers.traces import suggests_trace
from ...readers.unwritten import ALL_UNWRITTEN
from ...storage.folder import RunFolder, job_name
from .bench_records import advice_on_detectors
from .intake import accepted_chunks, fingerprint, in_units_of, layout_of, reduced_alike, take_in
from .jobs import LEAST_NUMBERS_FOR_DUPLICATE, prepare_job, program_path
from .settings_table import write_settings_table

PENDING_FILE = "pending.json"
_SHOWN = 8
logger = logging.getLogger(__name__)


def _job_of(path: Path) -> str:
    return path.name.lower().partition(".")[0]


class FileCollection:
    """`factors` take the numbers of real and of complex files to quadratures."""

    def __init__(self, folder: RunFolder, reading: ReadOptions, factors: tuple[float, ...], *, as_alpha: bool) -> None:
        self._folder, self._reading, self._factors, self._as_alpha = folder, reading, factors, as_alpha
        self._digests: dict[str, str] = {}
        self.notes: list[str] = []

    def collect(self, index: int, stage: Stage) -> Generator[Iterable[Array], None, None]:
        jobs = {job_name(index, position): setting for position, setting in enumerate(stage.settings)}
        problems = self._take_in_arrivals(jobs)
        missing = [name for name in jobs if not self._has(name)]
        if missing:
            table = self._write_requests(index, stage, missing)
        if problems:
            raise InputError(
                "\n".join(problems[:_SHOWN]) + f"\n{len(problems)} file(s) could not be used. All others "
                f"are taken in: mend these, then run {call('resume', self._folder.path)}."
            )
        if missing:
            raise WaitingForSamples(
                f"Waiting for {len(missing)} of the {len(jobs)} jobs of stage {index + 1}: "
                f"{listing(missing, _SHOWN)}.\n"
                f"{self._folder.path / PENDING_FILE} lists them and {table.name} gives their settings. Run them in "
                f"that order, save the samples in {self._folder.path / 'samples'}, then run "
                f"{call('resume', self._folder.path)}.{self._strays(jobs)}"
            )
        for name, setting in jobs.items():
            if self._as_alpha and setting.arrangement.readout != "heterodyne":
                self._note("`units='alpha'` was applied to homodyne columns too: they were read as x / 2.")
            yield self.stored(name) or ()
        self._note_what_was_read(index, jobs)

    def stored(self, name: str) -> Iterable[Array] | None:
        if not self._has(name):
            return None
        entry = self._folder.journal.entry(name)
        factor = self._factors[entry["is_complex"]] * in_units_of(self._folder.journal.entry("vacuum"), entry)[0]
        return (factor * chunk for chunk in accepted_chunks(self._folder, entry))

    def close(self) -> None:
        """Nothing is held open."""

    def _strays(self, jobs: dict[str, Setting]) -> str:
        stems = {path.name: _job_of(path) for path in sorted((self._folder.path / "samples").glob("[!.]*"))}
        strays = [name for name, stem in stems.items() if stem not in jobs and not self._has(stem)]
        return (
            f"\n{len(strays)} file(s) there are named for no job and were ignored, such as {strays[0]}."
            if strays
            else ""
        )

    def _has(self, name: str) -> bool:
        copy = self._folder.journal.entry(name).get("copy")
        return copy is not None and (self._folder.accepted / copy).exists()

    @working("taking in the files")
    def _take_in_arrivals(self, jobs: dict[str, Setting]) -> list[str]:
        saved: dict[str, list[Path]] = defaultdict(list)
        for path in sorted((self._folder.path / "samples").glob("*")):
            saved[_job_of(path)].append(path)
        problems, arrivals = [], {}
        for name, setting in jobs.items():
            try:
                if entry := self._arrival(name, setting, saved[name]):
                    arrivals[name] = entry
            except InputError as error:
                problems.append(f"{error}{advice_on_detectors(error, setting.arrangement)}")

        # Said at once, since the next stage is planned from these samples.
        hints = (f"{entry['source']} {note}" for entry in arrivals.values() for note in entry["notes"])
        if hint := next(filter(suggests_trace, hints), None):
            logger.warning("Warning: %s.", hint)

        # A file saved under two names is refused under both, since either could be the wrong one.
        entries = {name: self._folder.journal.entry(name) for name in jobs if self._has(name)} | arrivals
        twins = set()
        for name, entry in entries.items():
            twin = self._digests.setdefault(entry["sha256"], name)
            if twin != name and entry["rows"] * entry["columns"] >= LEAST_NUMBERS_FOR_DUPLICATE:
                twins |= {name, twin}
                other = entries.get(twin) or self._folder.journal.entry(twin)
                problems.append(
                    f"samples/{entry['source']} and samples/{other['source']} hold the same samples, from "
                    "row 1 on. One file was saved under two jobs' names: save each job's own."
                )
        for name, entry in arrivals.items():
            if name not in twins:
                self._folder.journal.record(name, **entry)
        return problems

    def _arrival(self, name: str, setting: Setting, saved: list[Path]) -> dict[str, Any] | None:
        """The entry for a job's file, if that is new or has changed."""
        layout = layout_of(setting.arrangement, setting.shots)
        usable = [path for path in saved if path.suffix.lower() in SUPPORTED_EXTENSIONS]
        if len(usable) > 1:
            raise InputError(f"{' and '.join(map(str, usable))} are all saved for {name}. Move all but one away.")
        if not usable:
            if saved and not self._has(name):
                raise InputError(
                    f"{saved[0]} has no supported extension. Save it as {', '.join(SUPPORTED_EXTENSIONS)}."
                )
            kept = self._folder.journal.entry(name)
            return reduced_alike(self._folder, name, kept, layout, self._reading) if self._has(name) else None
        known = self._folder.journal.entry(name).get("fingerprint") if self._has(name) else None
        if known is not None and known == fingerprint(usable[0], self._reading):
            return None
        entry = take_in(self._folder, name, usable[0], layout, self._reading)
        if ALL_UNWRITTEN in entry["notes"]:
            raise InputError(f"{usable[0]}: {ALL_UNWRITTEN}. Run the job again.")
        earlier = self._folder.journal.entry(name)
        if known and entry["sha256"] != earlier["sha256"] and entry["reduction"] == earlier.get("reduction"):
            entry["notes"].append("changed after it was first taken in; the new version is used")
        return entry

    def _write_requests(self, index: int, stage: Stage, missing: list[str]) -> Path:
        table = self._folder.path / f"settings-stage{index + 1}.csv"
        jobs = [prepare_job(self._folder, index, stage, position) for position in range(len(stage.settings))]
        if not table.exists():
            write_settings_table(table, jobs)
        wanted = set(missing)
        requests = [
            {"program": program_path(name), "shots": job.shots, "samples": f"samples/{name}.csv"}
            for job in jobs
            if (name := job.circuit.name) in wanted
        ]
        write_json(self._folder.path / PENDING_FILE, {"jobs": requests})
        return table

    def _note_what_was_read(self, index: int, jobs: dict[str, Setting]) -> None:
        entries = {name: self._folder.journal.entry(name) for name in jobs}
        uneven = [
            f"{name} has {entries[name]['rows']} for {s.shots}"
            for name, s in jobs.items()
            if entries[name]["rows"] != s.shots
        ]
        if uneven:
            self._note(
                f"{len(uneven)} job(s) of stage {index + 1} have more or fewer shots than asked for, and are used "
                f"as they are: {'; '.join(uneven[:3])}."
            )
        sources = defaultdict(list)
        for entry in entries.values():
            for note in entry["notes"] + in_units_of(self._folder.journal.entry("vacuum"), entry)[1]:
                sources[note].append(entry["source"])
        for note, files in list(sources.items())[:_SHOWN]:
            self._note(f"{files[0]}{f' and {len(files) - 1} more' if len(files) > 1 else ''}: {note}")

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)
