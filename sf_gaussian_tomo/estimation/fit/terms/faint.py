"""Flaws of single ports that are too faint to fit, and still bias a transmission by about twice their score."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from ....arrays import Array
from ...data.doubts import Doubts
from ..search import Search
from ..solver import Fit, Term
from .paths import Scattering
from .port_causes import COMPRESSIONS, RAMPS, Cause
from .port_view import PortView
from .ports import PortFlaws, can_be_examined, others_of

# So much of a squared score is put down to chance. On simulated benches, less makes the error bars too wide where
# there is no such flaw, and more makes them too narrow where there is one.
_BY_CHANCE = 3.0
# About one good run in 200 gets the note.
_WORTH_A_NOTE = 0.003
_NOTE = (
    "The modulators or the detectors may compress, too slightly to fail a check (p = {:.1g}). Transmissions would "
    "then be {:.1g}% too low. To rule that out, compare with a run at a lower `max_photons=`."
)


@dataclass(frozen=True, eq=False)
class FaintFlaws(Term):
    """On a bench that drifts, they count as error."""

    ramps: Doubts
    compression: float
    follows_drift = True

    def doubts(self, fit: Fit) -> Doubts:
        return self.ramps

    def amplitude_doubt(self, fit: Fit) -> float:
        return self.compression


def examine(search: Search) -> None:
    search.notes.pop("faint", None)
    if not can_be_examined(search):
        return
    fit = search.fit
    if not fit.scatters:
        score, error = _compression(fit)
        if (p_value := scipy.special.ndtr(-score)) < _WORTH_A_NOTE:
            search.notes["faint"] = _NOTE.format(p_value, 200 * score * error)
    # Without a refit, the fit's own error widens the error bars about as much.
    elif fit.term(Scattering) and fit.refit:
        found = ((ramp.side, _scores(fit, ramp)) for ramp in RAMPS if ramp not in PortFlaws.of(fit).causes)
        ramps = sum((Doubts.of(side, _beyond_chance(*own), falls=True) for side, own in found), Doubts())
        search.fit = fit.doubted(FaintFlaws(ramps, float(_beyond_chance(*_compression(fit)))))


def _beyond_chance(scores: Array | float, errors: Array | float) -> Array:
    return errors * np.sqrt(np.maximum(np.square(scores) - _BY_CHANCE, 0))


def _compression(fit: Fit) -> tuple[float, float]:
    """As `_scores`, of a compression that all ports of one side share. The score is 0 if it is fitted or not there."""
    found = [(0.0, 0.0)]
    for cause in () if set(PortFlaws.of(fit).causes) & set(COMPRESSIONS) else COMPRESSIONS:
        scores, errors = _scores(fit, cause)
        error = float(np.sum(errors**-2) ** -0.5)
        found.append((-error * float(np.sum(scores / errors)), error))
    return max(found)


def _scores(fit: Fit, cause: Cause) -> tuple[Array, Array]:
    """Each port's score, and the bias of its amplitude that a score of 1 stands for."""
    port = PortView(fit, cause.side, cause.kind)
    figure = port.figure(cause)
    if fit.refit is None:
        _, stderr, scores = port.scores(cause, figure, others_of(PortFlaws.of(fit), cause))
    else:
        pulls = (figure - port.mean(figure)) * port.along(fit.refit.sharp_pulls)
        stderr = (np.sum(pulls**2, axis=0) + 1) ** -0.5
        scores = pulls.sum(axis=0) * stderr
    return scores, stderr * (1 if cause.is_drift else port.mean(figure)) + 1e-100
