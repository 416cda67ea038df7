"""Flaws of single ports that are too faint to fit, and still bias a transmission by about twice their score."""

import math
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

# So much of a squared score is put down to chance. It is 1 on average, but four flaws are looked for.
_BY_CHANCE = 2.5
# About one good run in 200 gets the note.
_WORTH_A_NOTE = 0.003
_NOTE = (
    "The modulators or the detectors may compress, too slightly to fail a check (p = {:.1g}). Transmissions would "
    "then be {:.1g}% too low. To rule that out, compare with a run at a lower `max_photons=`."
)


@dataclass(frozen=True, eq=False)
class FaintFlaws(Term):
    """On a bench that drifts, they count as error."""

    biases: Doubts
    follows_drift = True

    def doubts(self, fit: Fit) -> Doubts:
        return self.biases


def examine(search: Search) -> None:
    search.notes.pop("faint", None)
    if not can_be_examined(search):
        return
    fit = search.fit
    fitted = (fit.term(PortFlaws) or PortFlaws.empty(fit.jobs)).causes
    if not fit.scatters and not set(fitted) & set(COMPRESSIONS):
        p_value, bias = min(_common_compression(fit, cause) for cause in COMPRESSIONS)
        if p_value < _WORTH_A_NOTE:
            search.notes["faint"] = _NOTE.format(p_value, 200 * bias)
    # Without true pulls, the fit's own error widens the error bars about as much.
    elif fit.term(Scattering) and fit.true_pulls:
        biases = (_beyond_chance(fit, cause) for cause in (*RAMPS, *COMPRESSIONS) if cause not in fitted)
        search.fit = fit.changed(FaintFlaws(sum(biases, Doubts())))


def _common_compression(fit: Fit, cause: Cause) -> tuple[float, float]:
    """The p-value of a compression that all ports of a side share, and the share of amplitude that it takes."""
    errors, scores = _bias_errors(fit, cause)
    p_value = float(scipy.special.ndtr(scores.sum() / math.sqrt(len(scores))))
    return p_value, -float(np.sum(scores / errors) / np.sum(errors**-2))


def _beyond_chance(fit: Fit, cause: Cause) -> Doubts:
    errors, scores = _bias_errors(fit, cause)
    return Doubts.of(cause.side, errors * np.sqrt(np.maximum(scores**2 - _BY_CHANCE, 0)), falls=True)


def _bias_errors(fit: Fit, cause: Cause) -> tuple[Array, Array]:
    """For each port, the bias of its amplitude that a score of 1 stands for, and its score."""
    port, term = PortView(fit, cause.side, cause.kind), fit.term(PortFlaws) or PortFlaws.empty(fit.jobs)
    figure = port.figure(cause)
    _, stderr, scores = port.scores(cause, figure, others_of(term, cause))
    return stderr * (1 if cause.is_drift else port.mean(figure)) + 1e-100, scores
