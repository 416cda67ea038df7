"""What `compare` does with ports whose phase or loss may be anything."""

import math
from bisect import bisect_left

import numpy as np

from ...estimation.estimate.weighted_ports import displacement_weight
from ...gaussian.channel import Channel, physicality_margin
from ...gaussian.lower_bound import Slack
from ...gaussian.ports import Freedom, Ports, best_ports
from ...gaussian.symplectic import bogoliubov, spectral_norm
from ...reporting.deviation import has_loose_phases
from ...results import Result

# Ports are named as the cause of a difference if they explain this share of it.
_EXPLAINED = 0.75


def freedom_between(runs: list[Result], given: Freedom) -> Freedom:
    """Phases that wander within a run are anywhere by the next night."""
    return Freedom(given.phases or any(map(has_loose_phases, runs)), given.loss)


def fitted_ports(run: Result, target: Channel | Result, free: Freedom) -> Ports:
    """Those that bring the `target` closest to what the `run` measured."""
    if isinstance(target, Result):
        # A passive run's squeezing and displacement are mere noise, and aligning that would take most of the time.
        target = Channel.passive(bogoliubov(target.slope.X)[0]) if target.looks_passive else target.measured
    return best_ports(run.measured.parts, target.parts, free, displacement_weight(run.errors))


def physical_ports(device: Channel, target: Channel, free: Freedom, weight: float) -> Ports:
    """The best ports, dimmed where they would make the target amplify. They may undo loss that the target has."""
    ports, least = (
        best_ports(device.parts, target.parts, free, weight),
        min(0.0, physicality_margin(target.X, target.Y)),
    )

    def dimmed(step: int) -> Ports:
        return Ports(ports.angles, ports.amplitudes / ports.amplitudes.max() ** (step / 2**30))

    def is_physical(step: int) -> bool:
        behind = target.behind(dimmed(step))
        return physicality_margin(behind.X, behind.Y) >= least - 1e-12

    if ports.amplitudes.max() <= 1 or is_physical(0):
        return ports
    return dimmed(bisect_left(range(2**30), True, key=is_physical))


def lower_bound_at_any_ports(
    device: Channel, target: Channel, free: Freedom, slacks: list[Slack], nbar: float
) -> float:
    """No ports bring X closer than the best ones do, and a coherent probe with one homodyne sees what is left."""
    size, ports = len(device.X), best_ports(device.parts, target.parts, free, 0.0)
    gain = math.prod(max(1.0, side.max()) for side in np.split(ports.amplitudes, 2))
    left = np.linalg.norm(device.X - target.behind(ports).X) / math.sqrt(size) - gain * sum(s.X for s in slacks)
    if free.loss:
        # Ports that undo loss could widen the target's output, so the threshold goes at the target's own mean.
        variance = spectral_norm(device.X @ device.X.T + device.Y) + slacks[0].Q
        return math.erf(max(0.0, float(left)) * math.sqrt(2 * nbar / variance)) / 2
    variance = max(1.0, *(spectral_norm(c.X @ c.X.T + c.Y) for c in (device, target))) + sum(s.Q for s in slacks)
    return math.erf(max(0.0, float(left)) * math.sqrt(nbar / variance / 2))


def in_words(free: Freedom) -> tuple[str, str]:
    """What is free, and the options that free it."""
    names = [name for name in ("phases", "loss") if getattr(free, name)]
    return " and ".join(names), " and ".join(f"`ignore_{name}=True`" for name in names)


def port_hint(device: Channel, target: Channel, given: Freedom) -> str | None:
    """Names the options that would explain most of the difference in X that is left under the `given` ones."""

    def left(free: Freedom) -> float:
        return float(np.sum((device.X - target.behind(best_ports(device.parts, target.parts, free, 0.0)).X) ** 2))

    if given.phases and given.loss:
        return None
    now, least = left(given), left(Freedom(True, True))
    if least >= (1 - _EXPLAINED) * now:
        return None
    phases = not given.phases and (given.loss or left(Freedom(loss=True)) > 2 * least)
    loss = not given.loss and (not phases or left(Freedom(phases=True)) > 2 * least)
    causes, options = in_words(Freedom(phases, loss))
    return (
        f"The {causes} of the ports can explain {math.floor(100 * (1 - least / now))}% of the difference. If the ports "
        f"belong to the bench and not to the device, add {options}."
    )
