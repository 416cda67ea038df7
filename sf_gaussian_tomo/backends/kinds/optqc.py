"""The `optqc` kind: OptQC's measurement-based machine, or its simulator, runs the device's circuit."""

import importlib.util
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...circuits.blackbird_reader import read_blackbird
from ...circuits.validation import require_device
from ...errors import InputError
from ...gaussian.channel import Channel
from ...protocols.task import Task, number_between
from ...storage.config import FilePath
from ...storage.folder import RunFolder
from ..collection.jobs import Collection, give_up_job
from ..collection.live import LiveCollection
from ..interface import Backend, BenchSetup, QueuedBackend
from ..optqc.account import KEY_VARIABLE, URL_VARIABLE, Account
from ..optqc.bench import default_profile, machine_circuit, on_the_machine
from ..optqc.lattice import MACHINE_ROWS, Placement, lay_out
from ..optqc.theory import Resource, predicted_channel
from .kind import BackendKind, Request

_RANGES = {"squeezing_db": (1.0, 30.0), "deadline": (1e-3, 1e9), "job_seconds": (1e-3, 1e6)}
_OPTIONS = ("mode", *_RANGES, "resubmit")
_STORED = "The circuit in run.json"


@dataclass(frozen=True)
class OptQC(BackendKind):
    """The `optqc` backend, which has OptQC's machine carry out `device` between probes and detectors.

    Attributes:
        mode: "local" for the simulator of OptQC's SDK, or "cloud" for the machine. Its address and key come from the
            environment variables OPTQC_CLIENT_URL and OPTQC_CLIENT_API_KEY, and are never stored.
        squeezing_db: The squeezing of the machine's cluster state in dB, which sets the probes' noise. The simulator
            runs at this level, and the real machine is assumed to.
        deadline: Seconds to wait for one cloud job.
        job_seconds: Seconds for which the machine may work on one cloud job before it gives up.
        resubmit: For `resume`: the name of a cloud job to send again, although it may have been paid for.
        circuit: The device as Blackbird text, which `run` fills in and stores.
    """

    mode: str
    squeezing_db: float = 10.0
    deadline: float = 3600.0
    job_seconds: float = 60.0
    resubmit: str | None = None
    circuit: str = field(default="", repr=False)
    kind, settings, runs_device, connects_early = "optqc", ("options", "deadline"), True, False

    def __post_init__(self) -> None:
        if self.mode not in ("local", "cloud"):
            self._require_sdk()
            raise InputError(
                "The optqc backend needs the option mode=local (a simulation) or mode=cloud (the machine). Give one "
                "with `options=`."
            )
        for name, limits in _RANGES.items():
            value = getattr(self, name)
            with suppress(ValueError):
                value = float(value) if isinstance(value, str) else value
            object.__setattr__(self, name, number_between(value, f"The option {name}", *limits))

    @classmethod
    def named(cls, name: str, settings: Mapping[str, Any]) -> Self:
        return cls(**{"mode": "", **_fields(settings)})

    def changed(self, settings: Mapping[str, Any]) -> BackendKind:
        return replace(self, **_fields(settings))

    @property
    def is_simulation(self) -> bool:
        return self.mode == "local"

    def describe(self) -> str:
        if self.is_simulation:
            return f"optqc, mode local (a simulation at {self.squeezing_db:g} dB of squeezing)"
        return f"optqc, mode cloud, with {self.squeezing_db:g} dB of squeezing assumed"

    def for_device(self, request: Request) -> Self:
        self._require_sdk()
        if not self.is_simulation:
            Account.from_environment()
        if request.device is None:
            raise InputError("The optqc backend needs `device=`: the circuit that the machine is to run.")
        return replace(self, circuit=machine_circuit(request.device, request.modes).to_blackbird())

    def survey(self, request: Request) -> tuple[BenchSetup, Channel | None]:
        if request.max_squeezing_db:
            raise InputError("OptQC's machine is probed with coherent light only. Leave out `max_squeezing_db=`.")
        if self.resubmit is not None:
            raise InputError("The option resubmit applies only to `resume()`. Leave it out.")
        chosen = request.limited(default_profile(simulated=self.is_simulation))
        profile = on_the_machine(chosen, self._layout, self._resource, simulated=self.is_simulation)
        truth = predicted_channel(self._layout, self._resource) if self.is_simulation else None
        return BenchSetup(len(self._layout.routes), profile), truth

    def check_room(self, out: FilePath | None, task: Task) -> None:
        if out is not None or not self.is_simulation:
            super().check_room(out, task)

    def adopt(self, folder: RunFolder, task: Task, earlier: BackendKind | None = None) -> tuple[BackendKind, Task]:
        if not isinstance(earlier, OptQC):
            return self, task
        if (self.mode, self.squeezing_db) != (earlier.mode, earlier.squeezing_db):
            raise InputError(
                f"This run was started with mode={earlier.mode} and squeezing_db={earlier.squeezing_db:g}, which its "
                "samples depend on. Keep those, or start a new run."
            )
        if self.resubmit is not None:
            entry = folder.journal.entry(self.resubmit)
            if "sha256" in entry or not (entry.get("ticket") or entry.get("unconfirmed")):
                raise InputError(f"No job named {self.resubmit} is waiting on OptQC. Leave out the option resubmit.")
            give_up_job(folder, self.resubmit)
        return replace(self, circuit=earlier.circuit, resubmit=None), task

    def collection(self, folder: RunFolder, backend: Backend | QueuedBackend | None = None) -> Collection:
        folder.journal.durable &= not self.is_simulation
        collection = LiveCollection(folder, backend, lambda: self._open(folder), paid=not self.is_simulation)
        collection.notes += self._notes(folder)
        return collection

    @cached_property
    def _layout(self) -> Placement:
        return lay_out(require_device(read_blackbird(self.circuit, _STORED), _STORED))

    @property
    def _resource(self) -> Resource:
        return Resource(self.squeezing_db)

    def _require_sdk(self) -> None:
        needed = ("claveles", "claveles_simulator") if self.is_simulation else ("claveles",)
        if not all(map(importlib.util.find_spec, needed)):
            raise InputError(
                'The optqc backend needs OptQC\'s SDK, Claveles. Run `pip install ".[optqc]"` in a clone, or `pip '
                "install claveles==0.1.0`. Its simulator is free of charge but not open source, so `all` leaves it out."
            )

    def _open(self, folder: RunFolder) -> Backend | QueuedBackend:
        self._require_sdk()
        from ..optqc.cloud import CloudMachine
        from ..optqc.machine import Machine, SimulatedMachine

        if self.is_simulation:
            return SimulatedMachine(self._layout, self._resource)
        machine, account = Machine(self._layout, self._resource, MACHINE_ROWS), Account.from_environment()
        return CloudMachine(machine, account, folder.journal, deadline=self.deadline, job_seconds=self.job_seconds)

    def _notes(self, folder: RunFolder) -> Iterator[str]:
        level, excess = f"{self.squeezing_db:g} dB", folder.config.task.profile.source.excess_noise
        if self.is_simulation:
            yield "This is a simulation of OptQC's machine. No hardware was measured."
        elif not folder.config.bypassed:
            yield (
                f"The probes' excess noise of {excess:.3g} shot-noise units is assumed, for {level} of squeezing, and "
                "any more shows in Y. A `reference_run()` with the same options tests that: it should add no noise."
            )
        if any(depths := self._layout.depths):
            noise = np.linalg.eigvalsh(predicted_channel(self._layout, self._resource).Y).clip(0)
            yield (
                f"The circuit takes each mode through {_span(min(depths), max(depths))} of the machine's macronodes. "
                f"At {level}, its theory predicts added noise (the eigenvalues of Y) of {_span(noise[0], noise[-1])} "
                "shot-noise units."
            )
            if folder.config.task.model != "channel":
                yield (
                    "That noise is there even where too few shots hide it, so no certificate that assumes a unitary or "
                    "passive device holds for this machine. Use `model='channel'`."
                )


def _span(least: float, most: float) -> str:
    return " to ".join(dict.fromkeys(f"{round(value, 6):.3g}" for value in (least, most)))


def _fields(settings: Mapping[str, Any]) -> dict[str, Any]:
    options = dict(settings.get("options", {}))
    if unknown := [str(key)[:40] for key in options if key not in _OPTIONS]:
        raise InputError(
            f"The optqc backend has no option {unknown[0]}. It takes {', '.join(_OPTIONS)}; the address and key come "
            f"from the environment variables {URL_VARIABLE} and {KEY_VARIABLE}."
        )
    return options | {name: value for name, value in settings.items() if name != "options"}
