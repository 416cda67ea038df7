"""Predicts a run's shots, jobs and lab time before any shot is taken."""

import math
from dataclasses import InitVar, asdict, dataclass, replace
from typing import Any

import numpy as np

from ..bench.model import BenchModel
from ..bench.profile import Profile, load_profile
from ..circuits.circuit import Program
from ..devices.loading import Device
from ..errors import InputError
from ..estimation.estimate.models import CHANNEL, PASSIVE, UNITARY
from ..gaussian.channel import Channel
from ..gaussian.symplectic import Array, squeezers
from ..progress import working
from ..protocols.forecast import shots_for_accuracy
from ..protocols.other_models import cheaper_protocol
from ..protocols.paper_counts import paper_count
from ..protocols.protocol import COHERENT, pilot_shots
from ..protocols.schedule import job_count, largest_job
from ..protocols.stages import least_shots, unreachable
from ..protocols.table import PROTOCOLS, protocol_of
from ..protocols.task import Task, number_between
from ..storage.config import FilePath
from .programs import PlannedStages


@dataclass(frozen=True, repr=False)
class Plan:
    """What a run is expected to take. It prints as its summary.

    Attributes:
        shots: Uses of the device, the pilot included.
        bounds: What sized it: "tight" or "paper".
        protocol: The protocol that would run.
        paper_shots: What the paper's theorem asks for.
        jobs: The number of programs to run.
        lab_seconds: Time on the bench, if the profile gives a shot rate.
        notes: What was chosen, and why.
        model: What is assumed of the device.
        stages: What `programs` makes the programs from.
    """

    shots: int
    bounds: str
    protocol: str
    paper_shots: int
    jobs: int
    lab_seconds: float | None
    notes: tuple[str, ...]
    model: str = "unitary"
    stages: InitVar[PlannedStages | None] = None

    def __post_init__(self, stages: PlannedStages | None) -> None:
        # No field, so that the fields stay plain data.
        vars(self)["stages"] = stages

    def programs(self, device: Device | None = None) -> list[Program]:
        """Returns an `sf.Program` for each job, in order, with its shots in `run_options`. Nothing is run.

        A run fits the size and the squeezing of its main stage to its pilot. Here they are for the planned device,
        which squeezes every mode alike.

        Args:
            device: A device in any form that `run` takes, to stand in place of `DUT`. One that is neither passive nor
                lossless adds 2m modes to the end of each program.

        Raises:
            InputError: If the device has another size, or the programs are too large to hold.
        """
        from ..strawberry.programs import to_program

        if (stages := vars(self)["stages"]) is None:
            raise InputError("This plan was not made by `plan()`, so it has no programs.")
        return [to_program(circuit) for circuit in stages.circuits(device)]

    def to_dict(self) -> dict[str, Any]:
        """Returns the fields by name."""
        return asdict(self)

    def summary(self) -> str:
        """Returns the plan as a few lines of text."""
        shots = f"{self.shots:,}" if self.shots < 10**9 else f"{self.shots:.1e}"
        lines = [
            f"About {shots} shots in {self.jobs:,} jobs, with the protocol {self.protocol}, the model {self.model} "
            f"and {self.bounds} bounds."
        ]
        if self.bounds != "paper" and self.model == "unitary":
            lines.append(f"The paper's theorem asks for {self.paper_shots:.1e}.")
        if self.lab_seconds is not None:
            lines.append(f"Time on the bench: about {_duration(self.lab_seconds)}.")
        return "\n".join([*lines, *self.notes])

    __repr__ = summary


def _duration(seconds: float) -> str:
    units = {"years": 3.156e7, "days": 86400, "hours": 3600, "minutes": 60}
    unit = next((name for name, length in units.items() if seconds >= 2 * length), "seconds")
    return f"{seconds / units.get(unit, 1):.3g} {unit}"


@working("planning")
def plan(
    modes: int,
    z: float | None = None,
    epsilon: float | None = None,
    *,
    bounds: str = "tight",
    protocol: str = "auto",
    profile: FilePath | Profile = "ideal",
    max_photons: float | None = None,
    max_squeezing_db: float | None = None,
    delta: float = 0.05,
    nbar: float = 1.0,
    model: str | None = None,
    transmission: float | None = None,
) -> Plan:
    """Predict the shots and lab time that a certificate takes.

    Args:
        modes: The device's number of modes.
        z: The norm of S on every mode: 1 if passive, 2 for 6 dB of squeezing. With loss, 1 by default.
        epsilon: The diamond distance to certify.
        bounds: "tight" for our certificate, or "paper" for the paper's theorem.
        protocol: As in `run`.
        profile: The bench: a built-in name, a TOML file or a `Profile`.
        max_photons: Mean photons entering the device in one shot, in place of the profile's limit.
        max_squeezing_db: The limit on every squeezer in dB, in place of the profile's.
        delta: The probability that the certificate is wrong.
        nbar: The mean photon number of the inputs that it speaks of.
        model: What may be assumed of the device: "unitary" (the default), "passive" or "channel".
        transmission: For the last two models, the share of the power that every mode lets through; by default 1.

    Returns:
        The shots, jobs and time.

    Raises:
        InputError: If an argument is out of range, or no number of shots would do.

    >>> f"{plan(4, 2, 0.1, bounds='paper').shots:.1e}"
    '5.0e+16'
    """
    limits = load_profile(profile).with_limits(max_photons, max_squeezing_db)
    task = Task(modes, limits, protocol, epsilon=epsilon, delta=delta, nbar=nbar, chunked=False, model=model)
    if task.assumed is UNITARY and (z is None or transmission not in (None, 1)):
        raise InputError(
            "A unitary device has a `z=` and no loss. With `transmission=`, choose a `model=` that allows it."
        )
    if task.assumed is PASSIVE and z not in (None, 1):
        raise InputError("A passive device does not squeeze. Leave out `z=`, or use `model='channel'`.")
    if task.assumed is not UNITARY and bounds == "paper":
        raise InputError("The paper's theorem covers unitary devices only. Leave out `model=` or `bounds=`.")
    most = 1 if task.assumed is PASSIVE else 1e6
    share = number_between(1 if transmission is None else transmission, "`transmission=`", 1e-6, most)
    found = _plan_task(task, number_between(1 if z is None else z, "`z=`", 1, 1000), share, bounds)
    if task.assumed is UNITARY or transmission is not None:
        return found
    assumed = "The device was taken to be lossless, which is the costliest case. Give its `transmission=`."
    return replace(found, notes=(*found.notes, assumed))


def _plan_task(task: Task, z: float, transmission: float, bounds: str) -> Plan:
    if bounds not in ("tight", "paper"):
        raise InputError(f"`bounds=` must be tight or paper, not {bounds}.")
    protocol, paper_shots = protocol_of(task), int(paper_count(task, z).total)
    if bounds == "paper":
        design = PROTOCOLS["+".join(protocol.queries_by_the_paper())].design(task)
        shots, jobs = paper_shots, design.least_shots + 1
        stages = PlannedStages(task, 0, shots, design, squeezers(np.full(task.modes, math.log(z))), 0.0)
    else:
        bench, S, pilot = BenchModel(task.profile), squeezers(np.full(task.modes, math.log(z))), pilot_shots(task)
        coherent = COHERENT.design(task)
        mismatch = 2 * task.modes * math.sqrt(2 * (1 + z * z) / (pilot * np.sum(coherent.probes[0] ** 2)))
        device = _behind_loss(S, transmission)
        matched = protocol.matched_design(task, bench, device, mismatch) if task.assumed is CHANNEL else None
        design = matched or (protocol.main_design(task, bench, S, mismatch) if transmission == 1 else coherent)
        fresh = shots_for_accuracy(task, bench, design, device, mismatch)
        if task.protocol == "auto" and design is coherent and task.assumed is CHANNEL:
            design = replace(design, notes=tuple(cheaper_protocol(task, bench, device, fresh)))
        if math.isinf(fresh):
            raise InputError(
                f"epsilon = {task.epsilon:g} needs more than 1e30 shots, or a bench that is better calibrated. Raise "
                "`epsilon=` or `max_photons=`."
            )
        shots, jobs = pilot + math.ceil(fresh), job_count(task, coherent.pattern, pilot, "pilot")
        jobs += job_count(task, design.pattern, math.ceil(fresh), "main")
        stages = PlannedStages(task, pilot, math.ceil(fresh), design, S, mismatch)
    jobs = max(jobs, math.ceil(shots / (task.profile.jobs.max_shots or shots)))
    seconds = task.profile.lab_seconds(shots, jobs)
    drift = "The profile declares drift. These figures are for a steady bench: the pilot shows what the drift adds."
    notes = (*design.notes, *[drift] * task.profile.drifts)
    return Plan(shots, bounds, design.protocol.name, paper_shots, jobs, seconds, notes, task.assumed.name, stages)


def _behind_loss(S: Array, transmission: float) -> Channel:
    return Channel(math.sqrt(transmission) * S, abs(1 - transmission) * np.eye(len(S)), np.zeros(len(S)))


def refuse_hopeless(task: Task, bench: BenchModel) -> None:
    """Refuses, before any shot, a run that could not finish even on the easiest device."""
    protocol = protocol_of(task)
    if task.budget < least_shots(task):
        raise InputError(
            f"{task.budget} shots are too few: the protocol {task.protocol} needs at least "
            f"{least_shots(task)} on {task.modes} modes. Raise `{'shots' if task.shots else 'max_shots'}=`."
        )
    if task.shots is not None:
        largest_job(task, task.shots, 2 * task.modes)
    # Enough added noise makes any channel easy to certify.
    elif task.max_shots is None and task.assumed is not CHANNEL:
        S = np.eye(2 * task.modes)
        easiest = _behind_loss(S, 1 if task.assumed is UNITARY else 1e-3)
        shots = shots_for_accuracy(task, bench, protocol.main_design(task, bench, S, 0.0), easiest, 0.0)
        if shots > task.budget:
            raise InputError(unreachable(task, shots))
