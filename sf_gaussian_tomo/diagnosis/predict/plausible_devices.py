"""A run's device under an assumption, with other devices that the run could as well have measured."""

from dataclasses import dataclass

import numpy as np

from ...estimation.estimate.models import PASSIVE, UNITARY, Model
from ...estimation.fit.unitary import Tangent
from ...gaussian.channel import Channel
from ...gaussian.symplectic import bogoliubov
from ...results import Result
from ...storage.modelled import estimate_under, narrowest_model


@dataclass(frozen=True, eq=False)
class PlausibleDevices:
    """`best` is physical. `others` scatter about the estimate before it was made so, and need not be.

    The rms of a figure's differences between the two is its standard error, with the shift of that rounding included.
    """

    best: Channel
    others: list[Channel]


def chosen_model(result: Result, name: str | None) -> Model:
    """As `narrowest_model`, but the run's own comes first if it was given one."""
    return narrowest_model(result, name, *([result.task.assumed] if result.task.model else []))


def plausible_devices(result: Result, model: Model, count: int) -> PlausibleDevices:
    """The estimate under `model`, and `count` others, from a fixed set of simulated errors."""
    errors, own = result.errors.draw(count, np.random.default_rng(0)), result.measured
    best = estimate_under(result, model)
    if model is PASSIVE:
        U = bogoliubov((result.best(result.task.assumed) or own).X)[0]
        moved = U + np.array([bogoliubov(X)[0] for X in errors.X])
        return PlausibleDevices(best, list(map(Channel.passive, moved)))
    if model is UNITARY:
        moved = best.X + Tangent(best.X, result.slope).moved(errors.X)
        return PlausibleDevices(best, list(map(Channel.unitary, moved, best.d + errors.d)))
    return PlausibleDevices(best, list(map(Channel, own.X + errors.X, own.Y + errors.Y, own.d + errors.d)))
