"""The run folder: its layout, its lock, and the files that describe the run."""

import itertools
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import cached_property
from pathlib import Path

import filelock

from ..atomic import PARTIAL_SUFFIX, remove, write_json
from ..bench.profile import profile_from_dict
from ..bench.reference import Reference
from ..bench.settings import Stage
from ..errors import BackendError, InputError, call
from ..gaussian.channel import Channel
from .config import FilePath, RunConfig
from .journal import Journal
from .stage_files import read_stage, write_stage
from .stored_files import (
    json_as_array,
    json_from_array,
    naming_damage,
    read_arrays,
    read_versioned_json,
    restored,
    write_arrays,
)

_LOCK = ".lock"
# Marks what a start has left as ours. The lock file cannot, since on Windows it is deleted on release.
_STARTING = ".starting"
_CONFIG = "run.json"
_DEVICE = "simulated-device.npz"
_REFERENCE = "reference.npz"
_JOURNAL = "journal.jsonl"
_ACCEPTED = "accepted"
# run.json is written last, so a start that was cut short leaves only these and can be repeated.
_BEFORE_CONFIG = (_DEVICE, _REFERENCE, _JOURNAL, _ACCEPTED)


def job_name(stage: int, job: int) -> str:
    return f"stage{stage + 1}_job{job + 1:04d}"


class RunFolder:
    """A `scratch` folder is deleted after the run, so nothing is written to it that only people would read."""

    def __init__(self, path: FilePath, *, scratch: bool = False) -> None:
        self.path, self.scratch = Path(path), scratch
        self.accepted = self.path / _ACCEPTED
        self._durable = not scratch

    @classmethod
    def existing(cls, path: FilePath) -> "RunFolder":
        if not (Path(path) / _CONFIG).is_file():
            raise InputError(
                f"{path} is not a run folder: it has no {_CONFIG}. Give the folder that `out=` named, or "
                "start the run with `sf-tomo run`."
            )
        return cls(path)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps other processes out, and reports trouble with the disk as a failure that can be resumed."""
        try:
            with filelock.FileLock(self.path / _LOCK, timeout=0):
                yield
        except filelock.Timeout:
            raise InputError(f"Another process is working on {self.path}. Wait for it to end, or stop it.") from None
        except OSError as error:
            step = f"run {call('resume', self.path)}" if (self.path / _CONFIG).exists() else "run the command again"
            raise BackendError(
                f"Cannot use {error.filename or self.path}: {error.strerror or error}. What was stored "
                f"is kept: free space or mend the permissions, then {step}."
            ) from None

    @contextmanager
    def created(self) -> Iterator[None]:
        """Makes the folder and holds its lock. It becomes a run once `save_config` is called."""
        self._require_unused()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot create {self.path}: {error.strerror}. Choose another `out=`.") from None
        with self.locked():
            self._require_unused()
            (self.path / _STARTING).touch()
            for name in (_DEVICE, _REFERENCE, _JOURNAL):
                remove(self.path / name)
            yield

    def _require_unused(self) -> None:
        if (self.path / _CONFIG).exists():
            raise InputError(
                f"{self.path} already holds a run, which is never overwritten. Continue it with "
                f"{call('resume', self.path)}, or choose another `out=`."
            )
        names = [child.name for child in self.path.iterdir()] if self.path.is_dir() else []
        ours = (_LOCK, _STARTING, *_BEFORE_CONFIG) if {_LOCK, _STARTING} & set(names) else ()
        if any(name not in ours and not name.endswith(PARTIAL_SUFFIX) for name in names):
            raise InputError(f"{self.path} is not empty. Choose a new or empty folder for `out=`.")

    @cached_property
    def config(self) -> RunConfig:
        path = self.path / _CONFIG
        with naming_damage(path):
            return restored(RunConfig, read_versioned_json(path))

    def save_config(self, config: RunConfig) -> None:
        write_json(self.path / _CONFIG, config.to_dict(), durable=self._durable)
        remove(self.path / _STARTING)
        self.config = config

    @cached_property
    def journal(self) -> Journal:
        return Journal(self.path / _JOURNAL, durable=self._durable)

    def stages(self) -> list[Stage]:
        return [read_stage(path) for path in itertools.takewhile(Path.exists, map(self._stage_path, itertools.count()))]

    def save_stage(self, index: int, stage: Stage) -> None:
        for name in ("stages", "programs", "samples"):
            (self.path / name).mkdir(exist_ok=True)
        write_stage(self._stage_path(index), stage, durable=self._durable)

    def _stage_path(self, index: int) -> Path:
        return self.path / "stages" / f"stage{index + 1}.npz"

    def simulated_device(self) -> Channel:
        """The truth of a dry run. Only the backend, and the summary's line about the error, may use it."""
        with naming_damage(self.path / _DEVICE):
            return Channel(**read_arrays(self.path / _DEVICE))

    def save_simulated_device(self, device: Channel) -> None:
        write_arrays(self.path / _DEVICE, vars(device), durable=self._durable)

    def reference(self) -> Reference | None:
        path = self.path / _REFERENCE
        if not self.config.uses_reference:
            return None
        arrays = read_arrays(path)
        with naming_damage(path):
            return Reference(profile_from_dict(json_from_array(arrays.pop("profile")), str(path)), **arrays)

    def save_reference(self, reference: Reference) -> None:
        arrays = {item.name: getattr(reference, item.name) for item in fields(reference)}
        arrays = {name: value for name, value in arrays.items() if value is not None}
        write_arrays(self.path / _REFERENCE, arrays | {"profile": json_as_array(reference.profile.model_dump())})


@contextmanager
def new_folder(out: FilePath | None) -> Iterator[RunFolder]:
    """A new locked run folder, which is temporary if `out` is None."""
    if out is None:
        with tempfile.TemporaryDirectory() as scratch:
            yield RunFolder(scratch, scratch=True)
    else:
        with (folder := RunFolder(out)).created():
            yield folder
