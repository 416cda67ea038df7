"""A run's device under an assumption, with other devices that the run could as well have measured."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...estimation.estimate.models import CHANNEL, PASSIVE, UNITARY, Model
from ...estimation.fit.unitary import Tangent
from ...gaussian.channel import Channel, make_physical
from ...gaussian.projection import onto_passive
from ...gaussian.symplectic import bogoliubov
from ...protocols.task import model_named
from ...results import Result


@dataclass(frozen=True, eq=False)
class PlausibleDevices:
    """`best` is physical. `others` scatter about the estimate before it was made so, and need not be.

    The rms of a figure's differences between the two is its standard error, with the shift of that rounding included.
    """

    best: Channel
    others: list[Channel]


def chosen_model(result: Result, name: str | None) -> Model:
    """The model of this name; or else the run's own if the data allow it; or else the narrowest that they allow.

    Raises:
        InputError: If there is no such model, or the run rules it out.
    """
    if name is None:
        wanted = [result.task.assumed] if result.task.model else []
        name = next((m.name for m in (*wanted, PASSIVE, UNITARY) if result.why_not(m) is None), CHANNEL.name)
    model = model_named(name)
    if (reason := result.why_not(model)) is not None:
        raise InputError(
            f"The device cannot be taken to be {model.premise}: {reason}. Choose another `model=`, or take more shots."
        )
    return model


def plausible_devices(result: Result, model: Model, count: int) -> PlausibleDevices:
    """The estimate under `model`, and `count` others, from a fixed set of simulated errors."""
    errors, own, stated = result.errors.draw(count, np.random.default_rng(0)), result.measured, result.task.assumed
    if model is PASSIVE:
        U = bogoliubov((result.best(stated) or own).X)[0]
        moved = U + np.array([bogoliubov(X)[0] for X in errors.X])
        return PlausibleDevices(Channel.passive(onto_passive(U)), list(map(Channel.passive, moved)))
    best = result.best(model)
    assert best is not None
    if model is UNITARY:
        moved = best.X + Tangent(best.X, result.slope).moved(errors.X)
        return PlausibleDevices(best, list(map(Channel.unitary, moved, best.d + errors.d)))
    if result.held(stated) is PASSIVE:
        best = Channel(own.X, make_physical(own.X, own.Y), own.d)
    return PlausibleDevices(best, list(map(Channel, own.X + errors.X, own.Y + errors.Y, own.d + errors.d)))
