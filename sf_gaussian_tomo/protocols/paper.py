"""The paper's four protocols: probes along each axis for S, then a squeezed probe for r."""

import math

import numpy as np

from ..bench.profile import Profile
from ..bench.settings import Arrangement
from ..estimation.estimate.models import UNITARY
from ..estimation.fit.paper import paper_unitary
from ..gaussian.symplectic import Array, spectral_norm
from .probes import photon_room
from .protocol import Protocol, squeezing_obstacle
from .squeezed_probes import displacement_arrangements
from .task import Task


class Paper(Protocol):
    """`first` is "vacuum" or "symmetric", for what a probe is compared with; `second` is "tmsv" or "squeezed"."""

    estimator, turns_probes = staticmethod(paper_unitary), False

    def __init__(self, first: str, second: str) -> None:
        self.name, self._first, self._second = f"{first}+{second}", first, second
        self.least_displacement_shots = 1 if second == "tmsv" else 2

    def obstacle(self, task: Task) -> str | None:
        if task.epsilon is not None and task.assumed is not UNITARY:
            return "it is built for unitary devices; leave out `protocol=` or `model=`"
        copies = 4 if self._second == "tmsv" else 1 if task.profile.detector.kind == "both" else 2
        return squeezing_obstacle(task, copies * task.modes)

    def probes(self, arrangement: Arrangement, profile: Profile) -> Array:
        axes = 2 * math.sqrt(min(photon_room(arrangement, profile))) * np.eye(2 * arrangement.modes)
        return np.vstack([0 * axes[0], axes] if self._first == "vacuum" else [axes, -axes])

    def displacement_arrangements(self, S: Array, mismatch: float, profile: Profile) -> tuple[list[Arrangement], float]:
        return displacement_arrangements(self._second, S, mismatch, profile)

    def estimate_offsets(self, S: Array) -> tuple[float, float]:
        return (0.7 if self._first == "vacuum" else 0.15) + 0.25 * math.log(spectral_norm(S)), 0.0

    def queries_by_the_paper(self) -> tuple[str, str]:
        return self._first, self._second
