"""Bright squeezed probes, in pairs or alone, and the protocol that uses pairs where they pay."""

import numpy as np

from ..bench.model import BenchModel
from ..bench.settings import Arrangement
from ..estimation.estimate.models import CHANNEL, PASSIVE
from ..gaussian.channel import Channel
from ..gaussian.symplectic import Array
from .matched import even_homodynes, matched_arrangement
from .protocol import COHERENT, Design, Protocol, squeezing_obstacle
from .squeezed_probes import entangled_arrangement, relative_noise
from .task import Task

# Entangled probes cost a pilot and twice the modes, so `auto` wants a clear gain from them.
_WORTHWHILE_GAIN = 1.4


class Entangled(Protocol):
    name, needs_pilot = "entangled", True

    def obstacle(self, task: Task) -> str | None:
        if task.assumed is PASSIVE:
            return "a passive device is certified from coherent probes; leave out `protocol=`"
        return squeezing_obstacle(task, 2 * task.modes)

    def main_design(self, task: Task, bench: BenchModel, S: Array | None, mismatch: float) -> Design:
        assert S is not None
        return self.design(task, arrangements=[entangled_arrangement(S, mismatch, bench)])

    def matched_design(self, task: Task, bench: BenchModel, device: Channel, mismatch: float) -> Design | None:
        if task.assumed is not CHANNEL:
            return None
        return self.design(
            task, arrangements=[matched_arrangement(Arrangement(task.modes, "bell"), device, mismatch, bench)]
        )

    def leaked_noise(self, V: Array, S: Array, mismatch: float) -> Array:
        return (mismatch / 2) ** 2 * np.mean(np.diagonal(V)) * S @ S.T


class Squeezed(Entangled):
    """Each pattern of homodyne angles gets the source that is quietest along them."""

    name = "squeezed"

    def obstacle(self, task: Task) -> str | None:
        return super().obstacle(task) if task.assumed is PASSIVE else squeezing_obstacle(task, task.modes)

    def main_design(self, task: Task, bench: BenchModel, S: Array | None, mismatch: float) -> Design:
        assert S is not None
        return self.matched_design(task, bench, Channel.unitary(S), mismatch)

    def matched_design(self, task: Task, bench: BenchModel, device: Channel, mismatch: float) -> Design:
        plain = even_homodynes(task.modes)
        return self.design(task, arrangements=[matched_arrangement(one, device, mismatch, bench) for one in plain])


ENTANGLED, SQUEEZED = Entangled(), Squeezed()


class Auto(Protocol):
    name = "auto"

    def wants_pilot(self, task: Task) -> bool:
        return not ENTANGLED.obstacle(task) and task.budget >= 40 * COHERENT.design(task).least_shots

    def caution(self, task: Task) -> str | None:
        if ENTANGLED.obstacle(task):
            return None
        return (
            f"After this pilot, the profile {task.profile.name} allows jobs on {2 * task.modes} modes with up to "
            f"{task.profile.source.max_squeezing_db:g} dB of squeezing. For a bench without squeezers, start again "
            "with `max_squeezing_db=0`."
        )

    def main_design(self, task: Task, bench: BenchModel, S: Array | None, mismatch: float) -> Design:
        if obstacle := ENTANGLED.obstacle(task):
            reason = obstacle.split(";")[0]
            return COHERENT.design(task, f"auto chose coherent probes, not the entangled protocol: {reason}.")
        if S is None:
            return COHERENT.design(
                task, "auto chose coherent probes: too few shots for a pilot and an entangled stage."
            )
        entangled = ENTANGLED.main_design(task, bench, S, mismatch).arrangements
        gain = relative_noise(S, COHERENT.design(task).arrangements, bench) / relative_noise(S, entangled, bench)
        if gain < _WORTHWHILE_GAIN:
            return COHERENT.design(
                task, f"auto chose coherent probes: entangled ones would gain only a factor {gain:.2g}."
            )
        note = f"auto chose entangled probes, for about {gain:.2g} times fewer shots."
        return ENTANGLED.design(task, note, arrangements=entangled)
