"""Whether the heaters' offsets moved while the readings were taken."""

import math
from dataclasses import replace

import numpy as np

from .doubt import infidelities_between
from .misfit import PowerMisfit
from .model import Parameters
from .objective import Objective

_SHUFFLES, _SETTINGS = 60, 5
# The statistic is skewed, so chance passes this score about once in 5,000 fits.
_CLEAR_SCORE = 6.0
# What the powers hardly show is held to about this many radians.
_LARGEST_MOVE = 0.3


def drift_infidelity(objective: Objective, chip: Parameters, held_out: PowerMisfit) -> float:
    """The 1 - F between the chip at the middle of the readings and at their end; 0 unless a drift is clear.

    A ramp of each offset is fitted to the residuals, and held against those of readings in shuffled orders.
    """
    readings, light, rng = objective.readings, objective.light(chip), np.random.default_rng(0)
    if readings.places is None:
        return 0.0
    misfit = PowerMisfit(readings, chip, light.fields)
    pulls = light.gradients(misfit.at(light.fields, chip.dark).fields)["offsets"].astype(float)
    times = np.linspace(-1, 1, len(readings.places))[np.argsort(np.argsort(readings.places))]
    information = objective.information(chip, light, misfit).phases * np.mean(times**2)
    slopes = pulls @ np.column_stack([times, *(rng.permutation(times) for _ in range(_SHUFFLES))])
    moves = -np.linalg.solve(information + np.eye(len(pulls)) / _LARGEST_MOVE**2, slopes)
    seen, *by_chance = -np.sum(moves * slopes, axis=0)
    if seen < np.mean(by_chance) + _CLEAR_SCORE * np.std(by_chance):
        return 0.0
    moved = replace(chip, offsets=chip.offsets + moves[:, 0])
    # The fit has absorbed part of the ramp, as it has of all that its own readings show and the held-out ones do not.
    absorbed = max(1.0, math.exp(held_out.log_variance - misfit.log_variance))
    return absorbed * float(np.median(infidelities_between(objective, chip, moved, _SETTINGS, rng)))
