"""A run's device under an assumption that need not be the run's own."""

from ..errors import InputError
from ..estimation.estimate.models import CHANNEL, PASSIVE, UNITARY, Model
from ..gaussian.channel import Channel, make_physical
from ..gaussian.projection import onto_passive
from ..gaussian.symplectic import bogoliubov
from ..protocols.task import model_named
from .result import StoredResult


def narrowest_model(result: StoredResult, name: str | None, *preferred: Model) -> Model:
    """The model of this name; or else a `preferred` one if the data allow it; or else the narrowest that they allow.

    Raises:
        InputError: If there is no such model, or the run rules it out.
    """
    if name is None:
        name = next((m.name for m in (*preferred, PASSIVE, UNITARY) if result.why_not(m) is None), CHANNEL.name)
    model = model_named(name)
    if (reason := result.why_not(model)) is not None:
        raise InputError(
            f"The device cannot be taken to be {model.premise}: {reason}. Choose another `model=`, or take more shots."
        )
    return model


def estimate_under(result: StoredResult, model: Model) -> Channel:
    """A physical estimate, under a `model` that the data allow."""
    own, stated = result.measured, result.task.assumed
    if model is PASSIVE:
        return Channel.passive(onto_passive(bogoliubov((result.best(stated) or own).X)[0]))
    if model is CHANNEL and result.held(stated) is PASSIVE:
        return Channel(own.X, make_physical(own.X, own.Y), own.d)
    best = result.best(model)
    assert best is not None
    return best
