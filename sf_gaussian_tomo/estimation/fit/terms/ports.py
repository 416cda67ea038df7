"""Ports whose gain or phase depends on something that differs from job to job: their power, their phase, or time.

Fresh probes turn such a flaw into scatter, but for the part of it that is alike in all jobs. That part is X's, and only
following the rest back to where the flaw vanishes can take it out.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import scipy.special

from ....gaussian.symplectic import Array
from ....thresholds import CLEAR_SCORE, THRESHOLD
from ...data.doubts import AFTER, BEFORE, Doubts
from ...data.jobs import Jobs
from ...findings import Size
from ..search import Search
from ..solver import Fit, Term, own_offset
from ..steps import Change, Pulls, Unknowns
from .port_causes import CAUSES, CROSSTALKS, HARMONICS, RAMPS, SHIFTERS, Cause
from .port_view import PortView

# On a bench that has other flaws, one that is this likely to be chance is fitted too, though it is not reported.
_SUSPECTED = 0.04
_REMEDY = "That was fitted, and what it leaves is in the error bars."
_LEAST_JOBS = 10
# The prior is this many times as wide as the first look at a cause says it is large.
_REACH = 5.0
# The second term of a smooth response is at most this share of the first, and no term is larger than the second figure.
_LARGEST_BEND, _LARGEST_CHANGE = 0.4, 0.5
# Beyond the first movement a fit without drift is no fair start, and beyond the second no port explains it.
_STEADY_MOVEMENT, _WILD_MOVEMENT = 0.1, 0.25
# A cause that explains less of the scatter than this leaves the drift as it was found.
_SHARE_TO_TRACK_AGAIN = 0.02


@dataclass(frozen=True, eq=False)
class PortFlaws(Term):
    """For each of the `causes`: its `figures`, by job and port, a row of `values`, by port, and their `reach`.

    Two causes can undo each other, as one gain before a device and one after it do. The reach is the width of a
    prior that keeps them from running off together.
    """

    causes: tuple[Cause, ...]
    figures: Array
    values: Array
    reach: Array

    @classmethod
    def of(cls, fit: Fit) -> "PortFlaws":
        """The fit's own, or one without causes."""
        count, modes = len(fit.jobs), fit.jobs.modes
        return fit.term(cls) or cls((), np.zeros((0, count, modes)), np.zeros((0, modes)), np.zeros((0, 1)))

    def with_cause(self, cause: Cause, figure: Array, reach: float) -> "PortFlaws":
        figures, values = np.concatenate([self.figures, figure[None]]), np.vstack([self.values, 0 * figure[0]])
        return PortFlaws((*self.causes, cause), figures, values, np.vstack([self.reach, reach]))

    @cached_property
    def penalty(self) -> float:  # type: ignore[override]
        return float(np.sum((self.values / self.reach) ** 2))

    @cached_property
    def input_factors(self) -> Array | None:  # type: ignore[override]
        return self._factors(BEFORE)

    @cached_property
    def output_factors(self) -> Array | None:  # type: ignore[override]
        return self._factors(AFTER)

    def columns(self, jobs: Jobs) -> tuple[dict[str, Array], dict[str, Array]]:
        return own_offset(jobs)

    def where(self, chosen: Array) -> "PortFlaws":
        return replace(self, figures=self.figures[:, chosen])

    def unknowns(self, fit: Fit) -> Unknowns:
        ports = cache(partial(PortView, fit))
        own = [(ports(one.side, one.kind), figure) for one, figure in zip(self.causes, self.figures, strict=True)]
        scale = np.array([port.scale(figure) for port, figure in own])

        def effect(step: Array) -> Change:
            return Change(self._logarithms(scale * step, BEFORE), self._logarithms(scale * step, AFTER))

        def gradient(pulls: Pulls) -> Array:
            return scale * np.array([np.einsum("jm,jm->m", figure, port.along(pulls)) for port, figure in own])

        return Unknowns(
            effect,
            gradient,
            lambda step: replace(self, values=self.values + scale * step),
            lambda step: (scale / self.reach) ** 2 * step,
            scale * self.values / self.reach**2,
        )

    def uses(self, fit: Fit, left: Array) -> Array:
        seen = fit.brightness * left
        return np.minimum(self.values.size * seen / max(seen.sum(), 1e-300), 0.9 * left)

    def doubts(self, fit: Fit) -> Doubts:
        found = Doubts()
        for side, kind in {(cause.side, cause.kind): None for cause in self.causes}:
            own = [k for k, cause in enumerate(self.causes) if (cause.side, cause.kind) == (side, kind)]
            port, figures = PortView(fit, side, kind), self.figures[own]
            covariance = port.covariance(figures)
            # X takes up each figure's mean, and the part of it that turns twice as fast as the port's light.
            levers = [port.mean(figures * turn) for turn in (1, port.double_turn.real, port.double_turn.imag)]
            mean, cosine, sine = (np.sqrt(np.einsum("am,mab,bm->m", lever, covariance, lever)) for lever in levers)
            found += Doubts.of(side, kind * mean, kind * (cosine + 1j * sine), falls=True)
        for cause, values in zip(self.causes, self.values, strict=True):
            # Nothing says at which phase of such a ripple the input was calibrated.
            if cause in HARMONICS:
                found += Doubts.of(BEFORE, cause.kind * values, cause.hides_conjugate * values * (1 + 1j) / 2**0.5)
        return found + Doubts.of(BEFORE, self._drifted(BEFORE)) + Doubts.of(AFTER, self._drifted(AFTER))

    def floor_doubt(self, fit: Fit) -> Array:
        """It may be an oscillator's power that drifted, and a drift that all ports share has no side."""
        return 2 * (self._drifted(AFTER) + self._drifted(BEFORE).min())

    def _drifted(self, side: int) -> Array:
        """How far each port's gain at the run's ends lies from its mean."""
        rows = [cause.is_drift and cause.side == side for cause in self.causes]
        return np.sqrt(np.sum(self.simplest_values[rows] ** 2, axis=0))

    @cached_property
    def simplest_values(self) -> Array:
        """A ramp at all inputs undoes its opposite at all outputs. So much of those is added as leaves the least."""
        values = self.values.copy()
        if all(ramp in self.causes for ramp in RAMPS):
            before, after = (self.causes.index(ramp) for ramp in RAMPS)
            shared = np.median([values[before], -values[after]])
            values[before] -= shared
            values[after] += shared
        return values

    def _logarithms(self, values: Array, side: int) -> Array | None:
        own = zip(self.causes, values, self.figures, strict=True)
        parts = [cause.kind * value * figure for cause, value, figure in own if cause.side == side]
        return np.sum(parts, axis=0) if parts else None

    def _factors(self, side: int) -> Array | None:
        logarithms = self._logarithms(self.values, side)
        return None if logarithms is None else np.exp(logarithms)


def examine(search: Search) -> None:
    while (term := _with_next_cause(search)) is not None:
        fit, better = search.fit, search.fit.changed(term).solved(roughly=search.fit.scatters)
        explained = float(np.sum((fit.misfits - better.misfits) / fit.weights.shares))
        if not fit.scatters or explained > _SHARE_TO_TRACK_AGAIN * fit.excess:
            steady = better.steadied()
            search.start_over(steady.solved() if search.steady.movement < _STEADY_MOVEMENT else steady)
            return
        search.fit = better.solved()


def can_be_examined(search: Search) -> bool:
    """Whether there are enough different jobs, and they are tame enough, to show what single ports do."""
    fit, jobs = search.fit, search.fit.jobs
    if any(check.spoils_data for check in search.checks.values()) and fit.movement > _WILD_MOVEMENT:
        return False
    return bool(np.sum(jobs.lit) >= _LEAST_JOBS and fit.dof > 6 * jobs.modes + 4 and jobs.are_distinct)


def _with_next_cause(search: Search) -> PortFlaws | None:
    """The fit's term with the further cause that would explain most, if any is seen or to be suspected."""
    if not can_be_examined(search):
        return None
    fit = search.fit
    term = PortFlaws.of(fit)
    is_flawed = term.causes or any(check.handled for check in (search.checks | search.removed).values())
    shifters_err, candidates = any(cause.question is SHIFTERS for cause in term.causes), []
    ports = cache(partial(PortView, fit))
    for cause in CAUSES:
        if cause not in term.causes and cause.after in (None, *term.causes) and _can_be_seen(cause, search.free):
            is_suspect = shifters_err if cause in (*HARMONICS, *CROSSTALKS) else is_flawed
            port = ports(cause.side, cause.kind)
            figure = port.figure(cause)
            values, stderr, scores = port.scores(cause, figure, others_of(term, cause))
            is_seen = _p_value(scores) < (_SUSPECTED if is_suspect else THRESHOLD * _share_of_alarms(cause))
            if is_seen or _is_to_be_expected(term, cause, stderr):
                explained = np.sum((values / port.scale(figure - port.mean(figure))) ** 2)
                candidates.append((float(explained), cause, figure, _REACH * float(np.max(np.abs(values) + stderr))))
    return term.with_cause(*max(candidates, key=lambda candidate: candidate[0])[1:]) if candidates else None


def _is_to_be_expected(term: PortFlaws, cause: Cause, stderr: Array) -> bool:
    """A smooth response's second term is of the order of its first one squared, and biases X before it is seen."""
    return cause.after is not None and np.sum((term.values[term.causes.index(cause.after)] ** 2 / stderr) ** 2) > 1


def _can_be_seen(cause: Cause, free: str | None) -> bool:
    """Free phases hide what changes a phase, and a free source's own is not the programmed one."""
    return not (free and cause.kind == 1j) and not (free == "source" and cause.question is SHIFTERS)


def report(search: Search) -> None:
    """Adds what was fitted to the checks that the flaws before have made."""
    if (term := search.fit.term(PortFlaws)) is None:
        return
    for cause, figure, fitted in zip(term.causes, term.figures, term.simplest_values, strict=True):
        port = PortView(search.fit, cause.side, cause.kind)
        values, stderr, scores = port.scores(cause, figure, others_of(term, cause), fitted)
        worst, p_value = int(np.argmax(np.abs(scores))), _p_value(scores) / _share_of_alarms(cause)
        size = Size.of(cause.percent * values[worst], cause.percent * stderr[worst], "%")
        seen, is_followed = cause.seen.format(worst, size), np.abs(values).max() < _LARGEST_CHANGE
        if cause.after is not None:
            # Two terms of a series cannot follow a response that clips.
            first = np.abs(term.values[term.causes.index(cause.after)])
            if np.all(np.abs(values) - CLEAR_SCORE * stderr < _LARGEST_BEND * first):
                continue
            seen, is_followed, p_value = "The response bends sharply with power.", False, 0.0
        (own,) = cause.question.check([(p_value, seen)], size, _REMEDY if is_followed else None)
        other = search.checks.get(own.name)
        if other is None or other.passed or own.spoils_data:
            search.report([] if own.passed else [own])
        elif other.handled and not own.passed and own.name != SHIFTERS.name:
            search.report([replace(other, message=f"{seen} {other.message}")])


def others_of(term: PortFlaws, cause: Cause) -> Array:
    """The figures in the fit that act as this cause does."""
    return term.figures[[(one.side, one.kind) == (cause.side, cause.kind) and one is not cause for one in term.causes]]


def _p_value(scores: Array) -> float:
    """Of a flaw at several of the ports, alike at all, or at one."""
    count = len(scores)
    several, alike = scipy.special.chdtrc(count, scores @ scores), scipy.special.chdtrc(1, scores.sum() ** 2 / count)
    one = count * scipy.special.chdtrc(1, np.max(scores**2))
    return min(1.0, (3 if count > 1 else 1) * float(min(several, alike, one)))


def _share_of_alarms(cause: Cause) -> float:
    """A ramp of power is the most ordinary cause, and one that is missed biases a transmission by twice its score."""
    return 1 / 2 if cause in RAMPS else 1 / len(CAUSES)
