"""What a backend is given and what it must return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..bench.profile import Profile
from ..circuits.circuit import MEASUREMENTS, Circuit
from ..errors import BackendError
from ..gaussian.symplectic import Array

# Instruments report an overload as 9.9e37 or the like. No reading in any unit comes near this.
MAX_READING = 1e30


@dataclass(frozen=True, eq=False)
class Job:
    """One probe program, `circuit`, to be run `shots` times.

    `circuit.ops` lists its operations, each with `name`, `args` and `modes`. `key` differs between any two jobs,
    and stays the same when an interrupted run asks for a job again. `seed` is for simulators, and so is
    `start_seconds`, the time into the run at which the profile expects the job to start.
    """

    circuit: Circuit
    shots: int
    key: str = ""
    seed: tuple[int, ...] | None = None
    start_seconds: float | None = None

    @cached_property
    def blackbird(self) -> str:
        """The program as Blackbird text."""
        return self.circuit.to_blackbird()

    @property
    def program(self) -> Any:
        """The program as an `sf.Program`."""
        from ..strawberry.programs import to_program

        return to_program(self.circuit)

    @property
    def measured_modes(self) -> list[int]:
        return sorted(op.modes[0] for op in self.circuit.ops if op.name in MEASUREMENTS)


@dataclass(frozen=True)
class BenchSetup:
    """What a driver is built from: the device's number of `modes`, the `profile`, and the user's `options`."""

    modes: int
    profile: Profile
    options: Mapping[str, str] = field(default_factory=dict)


@runtime_checkable
class Backend(Protocol):
    """Runs jobs. It may also have a `close()`, which is called when the work ends."""

    def run(self, job: Job) -> Array:
        """Returns the samples of `job`: a row per shot, and a column per measured mode in ascending order.

        Homodyne gives quadratures of vacuum variance 1, and heterodyne gives complex alpha.
        """


@runtime_checkable
class QueuedBackend(Protocol):
    """Hands jobs to a queue. The ticket is stored between the two steps, so a resumed run only collects."""

    def submit(self, job: Job) -> str:
        """Queue the job and return its ticket. Submitting the same `job.key` again should not run it twice."""

    def collect(self, ticket: str, job: Job) -> Array:
        """Wait for the samples of `job`. Raises `JobLost` if this `ticket` will never give any."""


class JobLost(BackendError):
    """A job failed, was cancelled, is unknown to its queue or gave unusable samples, so it has to be run again."""


def checked_samples(samples: ArrayLike, job: Job) -> Array:
    """What a backend returned, if it is fit to be stored.

    Args:
        samples: A row per shot and a column per measured mode.
        job: The job that they answer.

    Returns:
        The samples in double precision: complex if the job has a heterodyne measurement, and real otherwise.

    Raises:
        JobLost: For a wrong shape or type, a missing value, or an overload. Collecting the job again cannot help.
    """
    shape, name = (job.shots, len(job.measured_modes)), job.circuit.name
    needed = f"{name}, which needs numbers of shape {shape}: a row per shot and a column per measured mode."
    try:
        array = np.asarray(samples)
    except (TypeError, ValueError):
        raise JobLost(f"The backend returned rows of unequal length, or no array at all, for {needed}") from None
    if array.dtype.kind not in "iufc" or array.shape != shape:
        raise JobLost(f"The backend returned {array.dtype} of shape {array.shape} for {needed}")
    with np.errstate(over="ignore", invalid="ignore"):
        array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
        # One quick sum shows that nearly every job is finite and far from an overload.
        is_plain = np.vdot(array, array).real <= MAX_READING**2
        overloaded = not is_plain and np.abs(array) > MAX_READING
    if np.ma.is_masked(samples) or not (is_plain or np.isfinite(array).all()):
        raise JobLost(
            f"The backend returned NaN, infinity or masked values for {name}. Check the detectors and the driver."
        )
    if np.any(overloaded):
        shot, column = np.argwhere(overloaded)[0]
        raise JobLost(
            f"The backend returned {array[shot, column]:.3g} in shot {shot + 1} of {name}, on mode "
            f"{job.measured_modes[column]}. Instruments report an overload with such values: lower the signal or "
            "widen the detector's range."
        )
    if any(op.name == "MeasureHeterodyne" for op in job.circuit.ops):
        if array.dtype.kind != "c":
            raise JobLost(f"The backend returned real numbers for {name}. Heterodyne needs complex alpha.")
        return array
    if array.dtype.kind == "c" and array.imag.any():
        raise JobLost(f"The backend returned complex numbers for {name}. Homodyne needs real quadratures.")
    return array.real
