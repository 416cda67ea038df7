"""The `gaussian` kind: a dry run."""

from dataclasses import dataclass

from ...devices.loading import load_device
from ...errors import InputError
from ...gaussian.channel import Channel
from ...protocols.task import Task
from ...storage.config import FilePath
from ...storage.folder import RunFolder
from ..collection.jobs import Collection
from ..collection.live import LiveCollection
from ..gaussian import GaussianBackend
from ..interface import Backend, BenchSetup, QueuedBackend
from .kind import BackendKind, Request


@dataclass(frozen=True)
class Simulator(BackendKind):
    """The `gaussian` backend, which simulates a device on the profile's bench.

    Attributes:
        keep_samples: Whether to store the samples. Without them, `resume` draws them again from the seed.
    """

    keep_samples: bool = True
    kind, settings, is_simulation, runs_device, can_be_served = "gaussian", ("keep_samples",), True, True, True

    def describe(self) -> str:
        return "gaussian (a simulation)"

    def survey(self, request: Request) -> tuple[BenchSetup, Channel | None]:
        if request.device is None:
            raise InputError(
                "A dry run needs `device=`; `sf-tomo examples DIR` writes some. For a bench, give `backend=`."
            )
        profile, truth = request.limited(), load_device(request.device, request.modes, on_engine=True)
        return BenchSetup(truth.modes, profile), truth

    def check_room(self, out: FilePath | None, task: Task) -> None:
        if out is not None and self.keep_samples:
            super().check_room(out, task)

    def connect(self, setup: BenchSetup, truth: Channel | None) -> GaussianBackend:
        assert truth is not None
        return GaussianBackend(truth, setup.profile)

    def collection(self, folder: RunFolder, backend: Backend | QueuedBackend | None = None) -> Collection:
        def connect() -> GaussianBackend:
            truth, config = folder.simulated_device(), folder.config
            assert truth is not None
            return GaussianBackend(truth, config.task.profile, draws_quickly=config.draws_quickly)

        # Simulated samples can be drawn again, so they need not wait for the disk.
        folder.journal.durable = False
        keep = self.keep_samples and not folder.scratch
        return LiveCollection(folder, backend, connect, keep=keep)
