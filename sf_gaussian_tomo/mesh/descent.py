"""Improves a chip's parameters by L-BFGS, in coordinates in which they are all about equally well known."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from ..arrays import Array
from .misfit import Misfit
from .model import Parameters
from .objective import Information, Objective
from .prior import Prior

# Of one heater's effects, this many are correlated with each other. The prior holds the rest.
_BLOCK = 96
# Keeps rounding errors from moving what neither the readings nor the prior hold.
_RIDGE = 1e-6
_UNSEEN = 1e-6


class Posterior:
    """The parameters' covariance, as blocks that are taken to be independent, and that of the prior's shifts.

    Attributes:
        variances: Its diagonal, with the shifts held.
        is_seen: Whether the readings depend on each spot's phase.
    """

    def __init__(self, chip: Parameters, prior: Prior, information: Information) -> None:
        self._prior, self._hold = prior, prior.widths**-2.0
        self.is_seen = np.diagonal(information.phases) > _UNSEEN * information.phases.max()
        numbers, known = chip.holding(np.arange(len(self._hold))), chip.holding(np.zeros(len(self._hold)))
        known.response[:] = np.outer(np.diagonal(information.phases), information.swings)
        freest = np.argsort(-known.response * prior.widths[numbers.response] ** 2, axis=0)[:_BLOCK].T
        blocks = [
            (information.places, information.steady),
            (numbers.curvatures, information.phases[: len(freest), : len(freest)] * information.bends),
            *(
                (numbers.response[rows, heater], information.phases[np.ix_(rows, rows)] * information.swings[heater])
                for heater, rows in enumerate(freest)
            ),
        ]
        self._alone = (known.vector + self._hold) ** -0.5
        self._roots = [(places, self._root(places, block)) for places, block in blocks]
        for places, _ in blocks:
            self._alone[places] = 0
        self.variances = self._alone**2
        of_shifts = np.diag(prior.summed(self._hold - (self._hold * self._alone) ** 2) + prior.shift_widths**-2.0)
        for places, root in self._roots:
            self.variances[places] = np.sum(root**2, axis=1)
            groups, members = np.unique(prior.groups[places], return_inverse=True)
            taken = np.eye(len(groups))[members].T * self._hold[places] @ root
            of_shifts[np.ix_(groups, groups)] -= taken @ taken.T
        self._shift_root = _inverse_root(of_shifts)

    def root_times(self, vector: Array, *, transposed: bool = False) -> Array:
        result = self._alone * vector
        for places, root in self._roots:
            result[places] = vector[places] @ root if transposed else root @ vector[places]
        return result

    def moves(self, scaled: Array) -> tuple[Array, Array]:
        """Those of the parameters and of the shifts. A shift carries its group along as far as the prior holds it."""
        shifts = self._shift_root @ scaled[len(self._hold) :]
        carried = self.root_times(self._hold * shifts[self._prior.groups], transposed=True)
        return self.root_times(scaled[: len(self._hold)] + carried), shifts

    def draw(self, rng: np.random.Generator) -> Array:
        """A move to parameters that fit about as well."""
        return self.moves(rng.standard_normal(len(self._hold) + len(self._shift_root)))[0]

    def scaled_gradient(self, by_moves: Array, by_shifts: Array) -> Array:
        own = self.root_times(by_moves, transposed=True)
        carried = self._prior.summed(self._hold * self.root_times(own))
        return np.concatenate([own, (by_shifts + carried) @ self._shift_root])

    def _root(self, places: Array, information: Array) -> Array:
        return _inverse_root(information + np.diag(self._hold[places] + _RIDGE * np.diagonal(information)))


def _inverse_root(matrix: Array) -> Array:
    """An R with R R^T = inverse(matrix)."""
    return scipy.linalg.lapack.dtrtri(scipy.linalg.cholesky(matrix, check_finite=False))[0]


def descend(
    objective: Objective,
    misfit: Misfit,
    chip: Parameters,
    prior: Prior,
    posterior: Posterior,
    steps: int,
    tick: Callable[[], object],
) -> tuple[Parameters, Prior]:
    """The parameters, and the prior's shifts, after about so many `steps` at most."""
    hold = prior.widths**-2.0

    def cost(scaled: Array) -> tuple[float, Array]:
        move, shifts = posterior.moves(scaled)
        there, shifts = objective.moved(chip, move), prior.shifts + shifts
        with np.errstate(all="ignore"):
            value, gradient = objective.at(there, misfit)
        if not np.isfinite(value + gradient.sum()):
            return np.inf, np.zeros(len(scaled))
        away = there.holding(there.vector - prior.centres - shifts[prior.groups])
        # An offset is an angle, and any is as likely as another.
        away.offsets[:] = 0
        pull, on_shifts = away.vector * hold, shifts / prior.shift_widths**2
        gradient += objective.by_moves(there.holding(pull))
        tick()
        value += (pull @ away.vector + on_shifts @ shifts) / 2
        return value, posterior.scaled_gradient(gradient, on_shifts - prior.summed(pull))

    start, options = np.zeros(len(hold) + len(prior.shifts)), {"maxfun": steps, "ftol": 1e-6, "maxls": 10}
    move, shifts = posterior.moves(scipy.optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options=options).x)
    return objective.moved(chip, move), replace(prior, shifts=prior.shifts + shifts)
