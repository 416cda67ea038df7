"""What the rest of the product may ask of a protocol, with the answers of the plainest: coherent probes."""

import math
from dataclasses import dataclass

import numpy as np

from ..bench.model import BenchModel
from ..bench.profile import Profile
from ..bench.settings import Arrangement
from ..estimation.analysing import Estimator
from ..estimation.estimate.models import CHANNEL, PASSIVE
from ..estimation.fit.slope import Slope
from ..gaussian.channel import Channel
from ..gaussian.symplectic import Array, inverse, spectral_norm
from .probes import coherent_arrangements, probe_means
from .schedule import Pattern
from .task import Task

DISPLACEMENT_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Design:
    """A protocol made concrete for a device that is known roughly: which arrangements, and which probes."""

    protocol: "Protocol"
    arrangements: list[Arrangement]
    probes: Array
    notes: tuple[str, ...] = ()
    dark_share: float | None = None
    is_lean: bool = False

    @property
    def pattern(self) -> Pattern:
        return Pattern(self.arrangements, self.probes, self.protocol.turns_probes, self.dark_share, self.is_lean)

    @property
    def least_shots(self) -> int:
        return self.pattern.size

    def displacement_shots(self, shots: int) -> int:
        """How many of a look's `shots` go to its displacement stage."""
        least = self.protocol.least_displacement_shots
        return max(least, min(int(shots * DISPLACEMENT_SHARE), shots - self.least_shots)) if least else 0


class Protocol:
    """`S` is always the device as far as it is known, and `mismatch` the relative error of that."""

    name = "coherent"
    # None is the efficient one.
    estimator: Estimator | None = None
    # The fewest shots of a displacement stage after each main one; 0 if there is none.
    least_displacement_shots = 0
    # Whether its main stage cannot be planned without a pilot.
    needs_pilot = False
    # Whether each sweep may turn its probes afresh.
    turns_probes = True

    def obstacle(self, task: Task) -> str | None:
        """Why the bench cannot run it, and what to change; None if it can."""
        if task.profile.has_modes(task.modes):
            return None
        name, modes = task.profile.name, task.profile.modes
        return f"the device has {task.modes} modes and the profile {name} only {modes}; use another profile"

    def wants_pilot(self, task: Task) -> bool:
        """Whether a run of fixed size starts with one."""
        return self.needs_pilot

    def caution(self, task: Task) -> str | None:
        """What a lab should know before it runs the pilot."""
        return None

    def probes(self, arrangement: Arrangement, profile: Profile) -> Array:
        """The means to send, a row each."""
        return probe_means(arrangement, profile)

    def design(self, task: Task, *notes: str, arrangements: list[Arrangement] | None = None) -> Design:
        """Its probes on these arrangements, by default those of coherent light."""
        arrangements = arrangements or coherent_arrangements(task.modes, task.profile, evenly=task.assumed is CHANNEL)
        squeezed = [arrangement for arrangement in arrangements if arrangement.source is not None]
        probes = [self.probes(arrangement, task.profile) for arrangement in squeezed or arrangements[:1]]
        return Design(self, arrangements, min(probes, key=lambda rows: float(np.sum(rows**2))), notes)

    def matched_design(self, task: Task, bench: BenchModel, device: Channel, mismatch: float) -> Design | None:
        """The design of the main stage for a device that need not be lossless; None if it has no such design."""
        return None

    def main_design(self, task: Task, bench: BenchModel, S: Array | None, mismatch: float) -> Design:
        """The design of the main stage; `S` is None without a pilot."""
        return self.design(task)

    def displacement_arrangements(self, S: Array, mismatch: float, profile: Profile) -> tuple[list[Arrangement], float]:
        """Those of the displacement stage, and the share of S's squeezing that the limits let it pre-compensate."""
        return [], 1.0

    def leaked_noise(self, V: Array, S: Array, mismatch: float) -> Array:
        """For forecasts: what an imperfect compensation lets through of probes of covariance V, as a Y."""
        return 0 * S

    def estimate_offsets(self, S: Array) -> tuple[float, float]:
        """For forecasts: how far the estimates of S and r typically lie from the region's centre, in its radii."""
        return 0.0, 0.0

    def queries_by_the_paper(self) -> tuple[str, str]:
        """The two stages whose theorem to quote beside this protocol."""
        return "vacuum", "tmsv"


COHERENT = Protocol()


def squeezing_obstacle(task: Task, modes_needed: int) -> str | None:
    """`Protocol.obstacle` for squeezed probes on this many modes."""
    profile, fix = task.profile, "or use `protocol='coherent'`"
    if obstacle := COHERENT.obstacle(task):
        return obstacle
    if task.coherent_only:
        return (
            "`vacuum=` and `reference=` calibrate the read-out of coherent probes only; leave them out, take the "
            f"reference with the same `protocol=`, {fix}"
        )
    if profile.free_side or profile.drifts:
        return f"squeezed light needs steady phases, and the profile's are free or drift; lock them {fix}"
    if profile.lit_modes(task.modes) < task.modes:
        return f"it lights all {task.modes} inputs at once; raise source.max_lit_modes {fix}"
    if profile.source.max_squeezing_db == 0:
        return f"the squeezing limit is 0 dB; raise `max_squeezing_db=` {fix}"
    if profile.detector.kind == "heterodyne":
        return f"it needs homodyne detectors and the profile has only heterodyne; change detector.kind {fix}"
    if not profile.has_modes(modes_needed):
        return f"it needs {modes_needed} modes and the profile has {profile.modes}; raise the profile's modes {fix}"
    return None


def pilot_shots(task: Task) -> int:
    """Enough to see plain faults and to learn S to about 5%, but at most a quarter of the budget."""
    design = COHERENT.design(task)
    photons = np.sum(design.probes[0] ** 2) / 4 * task.profile.mean_efficiency
    wanted = max(270, 12 * design.least_shots, 3200 * task.modes**2 / photons)
    # A passive model needs no estimate to plan with, and its whole run can be shorter than that.
    wanted = min(wanted, max(270, 6 * design.least_shots)) if task.assumed is PASSIVE else wanted
    return design.least_shots * max(1, int(min(wanted, task.budget / 4) // design.least_shots))


def relative_uncertainty(S: Array, slope: Slope) -> float:
    """The typical size of |S^-1 S~ - I| for an estimate from this slope."""
    undo = inverse(S)
    return math.sqrt(
        2 * len(S) * spectral_norm(undo @ slope.rows.covariance @ undo.T) / np.linalg.eigvalsh(slope.gram)[0]
    )
