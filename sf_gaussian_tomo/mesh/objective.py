"""The misfit of some readings as a function of a chip's parameters, with its gradient and its information."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .floor_plan import FloorPlan
from .misfit import Misfit, Pull
from .model import TURN, Light, Parameters
from .readings import Readings

# A covariance needs a few times more samples than it has rows.
_SAMPLES_PER_ROW = 3


class Information(NamedTuple):
    """The Fisher information, taking the heats of different heaters to be uncorrelated.

    Attributes:
        steady: Among the parameters that act alike at every setting, whose places in the vector are `places`.
        phases: The part of that among the offsets. Times an entry of `swings`, it is that of a column of the
            response, and times `bends` that of the curvatures.
    """

    steady: Array
    places: Array
    phases: Array
    swings: Array
    bends: Array


class Objective:
    """Gradients are by moves that leave each heater's mean phase and mean slope alone, which `moved` carries out."""

    def __init__(self, plan: FloorPlan, readings: Readings) -> None:
        self.plan, self.readings, heats = plan, readings, readings.heats
        self._middle, self._mean_square = heats.mean(axis=1), np.mean(heats**2, axis=1)
        swings = heats - self._middle[:, None]
        self._swings = (TURN * swings).astype(np.float32)
        self._bends = TURN * (swings**2 - np.mean(swings**2, axis=1, keepdims=True))

    def light(self, chip: Parameters) -> Light:
        return Light(self.plan, chip, chip.phases(self.readings.heats).astype(np.float32), self.readings.lit)

    def moved(self, chip: Parameters, move: Array) -> Parameters:
        step = chip.holding(move.copy())
        step.response[np.diag_indices(len(self._middle))] -= 2 * self._middle * step.curvatures
        step.offsets[:] -= TURN * step.response @ self._middle
        step.offsets[: len(self._middle)] -= TURN * step.curvatures * self._mean_square
        return chip.holding(chip.vector + step.vector)

    def by_moves(self, gradient: Parameters) -> Array:
        """A gradient by the parameters as one by the moves, if it has no part in the offsets."""
        curvatures = gradient.curvatures - 2 * self._middle * np.diagonal(gradient.response)
        return replace(gradient, curvatures=curvatures).vector

    def at(self, chip: Parameters, misfit: Misfit) -> tuple[float, Array]:
        """One evaluation: the cost and its gradient."""
        light = self.light(chip)
        pull = misfit.at(light.fields, chip.dark)
        parts = _by_setting(light, pull)
        sums = {name: part.sum(axis=-1, dtype=float) for name, part in parts.items()}
        curvatures = np.sum(parts["offsets"][: len(self._bends)] * self._bends, axis=1)
        return pull.cost, Parameters(response=parts["offsets"] @ self._swings.T, curvatures=curvatures, **sums).vector

    def information(self, chip: Parameters, light: Light, misfit: Misfit) -> Information:
        """From the scatter of the gradient over readings that are the model's own with noise."""
        rng, settings = np.random.default_rng(0), light.fields.shape[-1]
        passes = -(-_SAMPLES_PER_ROW * (len(chip.vector) - chip.response.size) // settings)
        draws = [_by_setting(light, misfit.of_noise(light.fields, rng)) for _ in range(passes)]
        samples = np.hstack([np.vstack([part.reshape(-1, settings) for part in draw.values()]) for draw in draws])
        samples, numbers = samples.astype(float), chip.holding(np.arange(len(chip.vector)))
        steady, count = samples @ samples.T / passes, len(chip.offsets)
        places = np.concatenate([getattr(numbers, name).ravel() for name in draws[0]])
        swings, bends = np.mean(self._swings**2, axis=1, dtype=float), self._bends @ self._bends.T / settings
        return Information(steady, places, steady[:count, :count], swings, bends)


def _by_setting(light: Light, pull: Pull) -> dict[str, Array]:
    return light.gradients(pull.fields) | {"dark": pull.dark}
