"""What the readings leave open about a fitted chip, from other chips that fit them as well."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..gaussian.fidelity import infidelity
from .descent import Posterior
from .misfit import aligning_turns
from .model import Light, Parameters
from .objective import Objective

_DRAWS, _SETTINGS = 12, 3
# Draws this much smaller than the errors stay linear, even along what only turns the ports.
_SHRINK = 1e-4


@dataclass(frozen=True, eq=False)
class Doubt:
    """How those chips differ from the fitted one.

    Attributes:
        infidelity: The median 1 - F at random drives, between the ports that were read.
        scatter: The standard deviation of that 1 - F, as a share of its mean.
        couplers, arms: The differences of these `Parameters`, with a first axis for the chips.
    """

    infidelity: float
    scatter: float
    couplers: Array
    arms: Array


def doubt_of(objective: Objective, chip: Parameters, posterior: Posterior) -> Doubt:
    rng, moves, errors = np.random.default_rng(0), [], []
    for _ in range(_DRAWS):
        moves.append(chip.holding(posterior.draw(rng)))
        other = objective.moved(chip, _SHRINK * moves[-1].vector)
        errors += [error / _SHRINK**2 for error in infidelities_between(objective, chip, other, _SETTINGS, rng)]
    scatter = float(np.std(errors) / (np.mean(errors) + 1e-300))
    couplers, arms = np.array([move.couplers for move in moves]), np.array([move.arms for move in moves])
    return Doubt(float(np.median(errors)), scatter, couplers, arms)


def infidelities_between(
    objective: Objective, chip: Parameters, other: Parameters, settings: int, rng: np.random.Generator
) -> list[float]:
    """At some random drives, between the ports that were read and up to their phases."""
    heats, is_read = objective.readings.heats, np.outer(*objective.readings.ports_read)[:, :, None]
    fresh = rng.uniform(heats.min(axis=1), heats.max(axis=1), (settings, len(heats))).T
    U, V = (Light(objective.plan, one, one.phases(fresh)).fields * is_read for one in (chip, other))
    V *= aligning_turns(U * V.conj())
    return [infidelity(U[..., setting], V[..., setting]) for setting in range(settings)]
