"""One least-squares fit of the device and the bench's flaws to the job means. docs/methods.md states the model."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property, reduce
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from ...arrays import Array, quick_product
from ...gaussian.symplectic import turned
from ..data.doubts import Doubts
from ..data.jobs import Jobs, Scatter
from . import own_error
from .regressors import Regressors
from .steps import Change, LightPath, Pulls, Unknowns, best_step, combined
from .weights import Weights

_MOST_STEPS, _MOST_GRADIENTS = 15, 40
# A step that gains less than this much chi-squared changes no estimate and no test.
_SETTLED = 0.1
# A misfit need not be known better than this share of what it scatters by.
_SHARE_OF_CHANCE = 0.03
# What the gradients leave is shared among all unknowns, so a fit of many numbers can leave more.
_NUMBERS_FOR_FULL_RESOLUTION = 1e6
_Kind = TypeVar("_Kind", bound="Term")


class Reading(NamedTuple):
    """The means held against the light that the model expects.

    Attributes:
        residual: What the model leaves of each row.
        weigh: Multiplies rows by their precision.
        factors: Further complex factors on the light, found on the way; None if there are none.
        cost: Minus twice the log likelihood; None if it is the chi-squared of the residuals.
    """

    residual: Array
    weigh: Callable[[Array], Array]
    factors: Array | None = None
    cost: float | None = None


class Term:
    """One flaw of a bench, as it enters the fit. A subclass overrides only what its flaw touches."""

    # Complex factors on each job's amplitudes at each port, before and after the device.
    input_factors: Array | None = None
    output_factors: Array | None = None
    # What the term's present values add to the chi-squared.
    penalty: float = 0.0
    # Whether job means scatter beyond their shot noise, so that error bars must come from their residuals.
    scatters: bool = False
    # Whether its unknowns can mimic X, and so widen its errors.
    costs_precision: bool = True
    # Whether only a passive device can be learned beside it. Such a term has the last word on the `reading`.
    needs_passive: ClassVar[bool] = False
    follows_drift: ClassVar[bool] = False

    def columns(self, jobs: Jobs) -> tuple[dict[str, Array], dict[str, Array]]:
        """Further `constants` and `factors` for the `Regressors`, whose unknowns are fitted with the device."""
        return {}, {}

    def undone(self, values: Array) -> Array:
        """The measured means without the flaw."""
        return values

    def reading(self, weights: Weights, light: Array, values: Array) -> Reading:
        return Reading(values - light, weights.weigh)

    def unknowns(self, fit: "Fit") -> Unknowns | None:
        """Its own, if it has any."""
        return None

    def uses(self, fit: "Fit", left: Array) -> Array | float:
        """How many of the numbers that are `left` in each row its unknowns use up."""
        return 0.0

    def gauged(self, fit: "Fit", X: Array) -> tuple[Array, Array | float]:
        """X under the conventions that the flaw forces, and a factor on the errors of each of its rows."""
        return X, 1.0

    def amplitude_doubt(self, fit: "Fit") -> float:
        """The relative error that the flaw leaves in the probes' amplitude."""
        return 0.0

    def doubts(self, fit: "Fit") -> Doubts:
        """The errors that it leaves at single ports."""
        return Doubts()

    def floor_doubt(self, fit: "Fit") -> Array | float:
        """The relative error that it leaves in the scale of each output's noise."""
        return 0.0

    def where(self, chosen: Array) -> "Term":
        """For the `chosen` jobs alone."""
        return self

    def cleaned(self, fit: "Fit", jobs: Jobs, rows: slice, scatters: dict[int, Scatter]) -> dict[int, Scatter]:
        """The `scatters` of one read-out's rows, by pool, as they would be without the flaw."""
        return scatters


def own_offset(jobs: Jobs) -> tuple[dict[str, Array], dict[str, Array]]:
    """`columns` that give the lit jobs an offset of their own, so that d comes from the dark ones alone."""
    return {"lit": ~jobs.dark * 1.0} if jobs.has_dark else {}, {}


class Fit:
    """The model at given values of all unknowns.

    Attributes:
        probes: As they reach the device.
        light: What leaves the device, before any term has turned it.
        weighted: The residual of each row, times its precision.
        pulls: Those of the weighted residuals.
        misfits: Each row's chi-squared.
    """

    def __init__(self, design: Regressors, terms: tuple[Term, ...], coefficients: Array) -> None:
        self.design, self.terms, self.coefficients = design, terms, coefficients
        self.weights, self.jobs, first = design.weights, design.weights.jobs, len(design.constants)
        self.probes = _times(self.jobs.probes, combined(np.multiply, [term.input_factors for term in terms]))
        self._table = design.table(self.probes)
        passed, offsets = (self._table[:, part] @ coefficients[:, part].T for part in (np.s_[first:], np.s_[:first]))
        values = reduce(lambda values, term: term.undone(values), terms, self.weights.values)
        # A passive device gives no light of its own, so its offsets are the detectors' and do not turn.
        self.light: Array = passed if design.is_passive else passed + offsets
        values = values - offsets if design.is_passive else values
        factors = combined(np.multiply, [term.output_factors for term in terms])
        reader = next((term for term in terms if term.needs_passive), Term())
        reading = reader.reading(self.weights, _times(self.light, factors), values)
        self._path = LightPath(self.probes, self.X, self.light, combined(np.multiply, [factors, reading.factors]))
        self._passed, self.weigh, self.weighted = passed, reading.weigh, reading.weigh(reading.residual)
        self.pulls = Pulls(self._path, self.weighted)
        self.misfits = np.sum(reading.residual * self.weighted, axis=1)
        self.misfit = float(self.misfits.sum())
        self._cost = (self.misfit if reading.cost is None else reading.cost) + sum(term.penalty for term in terms)

    @classmethod
    def of(cls, weights: Weights, terms: tuple[Term, ...], known: dict[str, Array]) -> "Fit":
        """At the `known` coefficients, by their names in the design. The others are zero."""
        ones = np.ones(len(weights.jobs))
        constants, factors = {"d": ones}, {"X": ones}
        for term in terms:
            further = term.columns(weights.jobs)
            constants, factors = constants | further[0], factors | further[1]
        is_passive = any(term.needs_passive for term in terms)
        design = Regressors(weights, {"d": ones} if is_passive else constants, factors, is_passive)
        p = 2 * weights.jobs.modes
        blocks = [known.get(name, np.zeros((p, part.stop - part.start))) for name, part in design.columns.items()]
        return cls(design, terms, np.column_stack(blocks))

    def term(self, kind: type[_Kind]) -> _Kind | None:
        return next((term for term in self.terms if isinstance(term, kind)), None)

    def changed(self, term: Term | None = None, *, weights: Weights | None = None) -> "Fit":
        """The starting point for a fit with other `weights`, or with `term` in place of any of its kind."""
        terms = self.terms
        if term is not None:
            terms = tuple(term if type(old) is type(term) else old for old in terms)
            terms += () if term in terms else (term,)
        if weights is None and not (term and any(term.columns(self.jobs))):
            return Fit(self.design, terms, self.coefficients)
        return Fit.of(weights or self.weights, terms, self._known)

    def doubted(self, term: Term) -> "Fit":
        """With a `term` that only adds errors, so that all that has been worked out still holds."""
        fit = copy(self)
        fit.terms = (*(old for old in self.terms if type(old) is not type(term)), term)
        return fit

    def where(self, chosen: Array) -> "Fit":
        """The starting point for a fit of the `chosen` jobs."""
        return Fit.of(self.weights.where(chosen), tuple(term.where(chosen) for term in self.terms), self._known)

    def steadied(self) -> "Fit":
        """The starting point for a fit at full weights, without the terms that follow a drift."""
        terms = tuple(term for term in self.terms if not term.follows_drift)
        return Fit.of(replace(self.weights, shares=np.ones(len(self.jobs))), terms, self._known)

    @property
    def _known(self) -> dict[str, Array]:
        return {name: self.coefficients[:, part] for name, part in self.design.columns.items()}

    @property
    def X(self) -> Array:
        return self.coefficients[:, self.design.columns["X"]]

    @property
    def scatters(self) -> bool:
        return any(term.scatters for term in self.terms)

    @cached_property
    def signal(self) -> Array:
        """What the probes contribute to each row."""
        return _times(self._passed, self._path.factors)

    @cached_property
    def brightness(self) -> Array:
        """The squared signal of each row, in units of its noise."""
        return np.sum(self.signal * self.weights.weigh(self.signal), axis=1)

    @cached_property
    def dofs(self) -> Array:
        """The degrees of freedom of each row's residual."""
        return self._left_by(self.terms)

    @property
    def dof(self) -> float:
        return float(self.dofs.sum())

    @property
    def level(self) -> float:
        """How many times the rows scatter more than their weights say; at least 1."""
        return max(1.0, self.misfit / max(self.dof, 1.0))

    @property
    def excess(self) -> float:
        """The chi-squared at full weights, beyond what shot noise gives."""
        return float(np.sum(self.misfits / self.weights.shares - self.dofs))

    @property
    def movement(self) -> float:
        """The outputs' relative rms movement from job to job that the fit leaves."""
        shares, widths = self.weights.shares, self.weights.widths
        return math.sqrt(max(self.excess, 0) / max(np.sum(self.brightness / shares * self.dofs / widths), 1e-100))

    @property
    def inflation(self) -> float:
        """What the terms' unknowns cost the variance of X, if they are unrelated to the probes."""
        at_best = self.brightness @ self._left_by(tuple(term for term in self.terms if not term.costs_precision))
        left = self.brightness @ self.dofs
        return max(1.0, float(at_best / left)) if left > 1e-6 * self.brightness.sum() else 1.0

    @cached_property
    def refit(self) -> own_error.Refit | None:
        """A look past this fit's own error, where jobs scatter and that can be found."""
        if not (self.scatters and own_error.can_be_found(self.design)):
            return None
        return own_error.Refit(*map(self.pulls_of, own_error.refit(self.pulls.light, self.design, self._path)))

    def pulls_of(self, means: Array) -> Pulls:
        """As if the terms passed the light on unturned."""
        return Pulls(LightPath(self.probes, self.X, self.light), means)

    def linear_gain(self, gradients: int = _MOST_GRADIENTS) -> float:
        """The chi-squared that solving would gain, to first order. Fewer `gradients` only understate it."""
        return self._step(self._groups(), gradients, _SETTLED)[1]

    def solved(self, steps: int = _MOST_STEPS, *, roughly: bool = False) -> "Fit":
        """The best fit, or one that is no worse than this after the given effort.

        Drift leaves some figures at their shot noise, so the fit goes on until they have settled too, unless it is
        wanted only `roughly`, for its misfit.
        """
        fit, numbers = self, int(self.weights.widths.sum())
        for _ in range(steps):
            if roughly:
                enough = fit.level * max(1.0, _SHARE_OF_CHANCE * math.sqrt(2 * numbers))
                resolution = max(fit.level / 100, enough - fit.level)
            else:
                enough = _SETTLED * float(fit.weights.shares.min())
                resolution = enough * min(max(0.01, numbers / _NUMBERS_FOR_FULL_RESOLUTION), 1.0)
            groups = fit._groups()
            step, gain = fit._step(groups, _MOST_GRADIENTS, resolution)
            if gain < enough / 10:
                break
            trials = (fit._moved(groups, [length * part for part in step]) for length in (1.0, 0.3, 0.1))
            better = next((trial for trial in trials if trial._cost < fit._cost), fit)
            gain, fit = fit._cost - better._cost, better
            if gain < enough:
                break
        return fit

    def _left_by(self, terms: tuple[Term, ...]) -> Array:
        left = np.maximum(self.weights.widths - self.design.used, 0)
        return reduce(lambda left, term: np.maximum(left - term.uses(self, left), 0), terms, left)

    def _groups(self) -> dict[int, Unknowns]:
        """The device's unknowns at -1, and each term's at its place."""
        design, first = self.design, len(self.design.constants) * self.design.is_passive
        still, turning, rows = self._table[:, :first], self._table[:, first:], self.weights.row_root

        def change(step: Array) -> Array:
            return design.allowed(quick_product(rows, step, design.root.T))

        def effect(step: Array) -> Change:
            moved = change(step)
            means = still @ moved[:, :first].T if first else None
            return Change(light=quick_product(turning, moved[:, first:].T), means=means)

        def gradient(pulls: Pulls) -> Array:
            by_coefficient = np.hstack([pulls.means.T @ still, quick_product(pulls.light.T, turning)])
            return quick_product(rows.T, design.allowed(by_coefficient), design.root)

        found = {-1: Unknowns(effect, gradient, lambda step: self.coefficients + change(step))}
        return found | {k: own for k, term in enumerate(self.terms) if (own := term.unknowns(self)) is not None}

    def _step(self, groups: dict[int, Unknowns], most: int, enough: float) -> tuple[list[Array], float]:
        return best_step(list(groups.values()), self._path, self.pulls, self.weigh, most, enough)

    def _moved(self, groups: dict[int, Unknowns], steps: list[Array]) -> "Fit":
        moved = {k: own.moved(step) for (k, own), step in zip(groups.items(), steps, strict=True)}
        return Fit(self.design, tuple(moved.get(k, term) for k, term in enumerate(self.terms)), moved[-1])


def _times(table: Array, factors: Array | None) -> Array:
    return table if factors is None else turned(table, factors)
