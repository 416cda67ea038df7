"""What the rest of the product may ask of a kind of backend, with the answers of an ordinary live bench."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self

from ...bench.profile import Profile, load_profile
from ...devices.loading import Device
from ...errors import InputError
from ...gaussian.channel import Channel
from ...limits import BYTES_PER_SAMPLE, MAX_MODES
from ...protocols.task import Task, whole_number
from ...storage.config import FilePath
from ...storage.folder import RunFolder
from ...storage.stored_files import plain
from ..collection.jobs import Collection
from ..collection.live import LiveCollection, close_quietly
from ..interface import Backend, BenchSetup, QueuedBackend


@dataclass(frozen=True)
class Request:
    """What the user said of the bench; None is unsaid."""

    device: Device | None = None
    modes: int | None = None
    profile: FilePath | Profile | None = None
    max_photons: float | None = None
    max_squeezing_db: float | None = None

    def __post_init__(self) -> None:
        if self.modes is not None:
            object.__setattr__(self, "modes", whole_number(self.modes, "`modes=`", 1, MAX_MODES))

    def limited(self, default: Profile | str = "ideal") -> Profile:
        """The user's profile or else `default`, with the user's limits on light."""
        return load_profile(self.profile or default).with_limits(self.max_photons, self.max_squeezing_db)


@dataclass(frozen=True)
class BackendKind:
    """Describes a backend. Its fields are stored in run.json, so none may hold a secret."""

    # Its name in run.json, and with `is_named` also the value of `backend=`.
    kind: ClassVar[str]
    is_named: ClassVar[bool] = True
    # The options that describe it, as keywords of `named` and `changed`.
    settings: ClassVar[tuple[str, ...]] = ()
    # It is given the device, where a bench has its own.
    runs_device: ClassVar[bool] = False
    # `connect` is tried before a run is stored. Otherwise only `collection` reaches the bench.
    connects_early: ClassVar[bool] = True
    # It returns each job's samples itself. Otherwise the lab brings them, and decides their size.
    is_live: ClassVar[bool] = True
    # It has stages of jobs at all.
    takes_jobs: ClassVar[bool] = True
    can_be_served: ClassVar[bool] = False
    can_be_checked: ClassVar[bool] = False
    how_to_finish: ClassVar[str] = (
        "Unless the run is still going, continue it with `resume()` on its folder. Stored samples are kept."
    )

    @classmethod
    def named(cls, name: str, settings: Mapping[str, Any]) -> Self:
        """The description for `backend=name` and some of its `settings`."""
        return cls(**settings)

    def changed(self, settings: Mapping[str, Any]) -> "BackendKind":
        """What to give `resume` so that these `settings` change and the others stay."""
        return replace(self, **settings)

    def stored(self) -> dict[str, Any]:
        """What run.json holds of it."""
        return {"kind": self.kind, **plain(self)}

    @property
    def is_simulation(self) -> bool:
        """Whether the true device is known, and samples cost nothing."""
        return False

    @property
    def origin(self) -> str:
        """Where the samples came from, in a word or two."""
        return "simulated" if self.is_simulation else f"backend {self.kind}" if self.takes_jobs else "from records"

    def describe(self) -> str:
        """A line for reports, which get passed on."""
        return self.kind

    def for_device(self, request: Request) -> Self:
        """Itself, with what it has to store of the device in the user's `request`. `survey` is asked of that."""
        return self

    def survey(self, request: Request) -> tuple[BenchSetup, Channel | None]:
        """From the user's `request`: the device's modes and the bench's profile, and the device if it is simulated."""
        if request.device is not None:
            raise InputError("`device=` is only for the gaussian and optqc backends. Leave it out and give `modes=`.")
        if request.modes is None:
            raise InputError("The number of modes of the device is not known. Give `modes=`.")
        return BenchSetup(request.modes, request.limited()), None

    def calibrates(self) -> bool:
        """Whether it brings calibration records, which describe the read-out of coherent probes only."""
        return False

    def adopt(self, folder: RunFolder, task: Task, earlier: "BackendKind | None" = None) -> tuple["BackendKind", Task]:
        """Readies a locked `folder` and its `task`, in place of an `earlier` kind. Returns what to store."""
        return self, task

    def check_room(self, out: FilePath | None, task: Task) -> None:
        """Refuses a `task` whose samples would not fit into the folder `out`."""
        if out is None:
            raise InputError("A run on a bench needs a folder to keep its samples. Give `out=`.")
        needed = (task.shots or 0) * task.modes * BYTES_PER_SAMPLE if self.is_live else 0
        path = Path(out)
        free = shutil.disk_usage(next(folder for folder in (path, *path.absolute().parents) if folder.exists())).free
        if needed > free:
            raise InputError(
                f"{task.shots:.2g} shots need {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free. Take fewer "
                "shots or choose another disk; a dry run can also use `keep_samples=False`."
            )

    def connect(self, setup: BenchSetup, truth: Channel | None) -> Backend | QueuedBackend:
        """Opens the bench of `setup`, with `truth` as the device if it is simulated. Nothing runs yet."""
        raise InputError(
            "This run was started with a backend object. Resume it in Python, with `backend=` that object."
        )

    @contextmanager
    def connected(self, setup: BenchSetup, truth: Channel | None) -> Iterator[Backend | QueuedBackend]:
        """`connect`, and close at the end of the block."""
        backend = self.connect(setup, truth)
        try:
            yield backend
        finally:
            close_quietly(backend)

    def collection(self, folder: RunFolder, backend: Backend | QueuedBackend | None = None) -> Collection:
        """How the run in `folder` gets its samples. `backend` is one that is open already, and its owner closes it."""
        task = folder.config.task
        return LiveCollection(folder, backend, lambda: self.connect(BenchSetup(task.modes, task.profile), None))
