"""Looks for phases that make a mesh of MZgates act alike, up to its ports' phases, with less heat.

A cell acts alike with its inner phase reversed and its outer one half a turn on, except that its outputs are turned.
The next cells' outer phases make up for that, so every choice changes the heat of those after it.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from .floor_plan import FloorPlan
from .model import TURN

_CANDIDATES = 1000


def cooler_phases(
    plan: FloorPlan, phases: Array, coolest: Array, cost: Callable[[int, Array], Array], rng: np.random.Generator
) -> Array:
    """A beam search through the gates.

    Args:
        phases: Each heater's, as they are.
        coolest: What each heater is given if it is free to take any phase.
        cost: That of giving one heater each of some phases.
    """
    chosen, totals = np.tile(phases, (_CANDIDATES, 1)), np.zeros(_CANDIDATES)
    # How far each candidate's light is turned on each mode. An input may be turned at will.
    turned, is_input = rng.uniform(0, TURN, (_CANDIDATES, plan.modes)), np.ones(plan.modes, bool)
    for position, op in enumerate(plan.design.ops):
        heaters = np.flatnonzero(plan.gate_of_heater == position).tolist()
        if op.name == "Rgate":
            chosen[:, heaters] = coolest[heaters]
            turned[:, op.modes] += coolest[heaters] - phases[heaters]
            continue
        (inner, outer), (top, bottom) = heaters, op.modes
        chosen, turned, totals = np.vstack([chosen, chosen]), np.vstack([turned, turned]), np.tile(totals, 2)
        is_reversed = np.repeat([False, True], _CANDIDATES)
        chosen[is_reversed, inner] *= -1
        chosen[:, outer] += turned[:, bottom] - turned[:, top] + np.pi * is_reversed
        if is_input[top]:
            chosen[:, outer] = coolest[outer]
        turned[:, top] = turned[:, bottom] - phases[inner] * is_reversed
        turned[:, bottom] = turned[:, top] + np.pi * is_reversed
        is_input[[top, bottom]] = False
        totals += cost(inner, chosen[:, inner]) + cost(outer, chosen[:, outer])
        kept = np.argsort(totals)[:_CANDIDATES]
        chosen, turned, totals = chosen[kept], turned[kept], totals[kept]
    return chosen[0]
