"""From bounds to a verdict on a tolerance, and the shots that would settle it."""

import bisect
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...estimation.regions import Region, distance_interval
from ...gaussian.channel import Channel
from ...gaussian.distance import upper_bound
from ...gaussian.lower_bound import lower_bound
from .measures import Measure

WITHIN, OUT, TOO_FEW, NOT_SHOWN = "within tolerance", "out of tolerance", "too few shots", "not shown"


class Judgement(NamedTuple):
    verdict: str | None
    shots_needed: int | None = None


def worst(*judgements: Judgement) -> Judgement:
    """The verdict on all of them together."""
    order = [None, WITHIN, TOO_FEW, NOT_SHOWN, OUT]
    return max(judgements, key=lambda one: (order.index(one.verdict), one.shots_needed or math.inf))


def by_the_upper_bound(
    measure: Measure, upper: float | None, significant: bool, tolerance: float, shots: int
) -> Judgement:
    """Out of tolerance means here that no run could bring the bound under it."""
    differences, radii = measure.differences, measure.radii

    def least(shrink: float) -> float:
        return measure.value(np.maximum(differences - shrink * radii, 0))

    if upper is not None and upper <= tolerance:
        return Judgement(WITHIN)
    if significant and measure.guaranteed and least(1.0) > tolerance:
        return Judgement(OUT)
    # A difference inside its radius may be all noise. A new run's own noise takes up most of a radius again.
    real = np.where(differences > radii, differences, 0.0) * significant
    if measure.value(real) < tolerance:
        return Judgement(
            TOO_FEW, shots_until(lambda shrink: measure.value(real + 1.9 * shrink * radii) <= tolerance, shots)
        )
    return Judgement(TOO_FEW, shots_until(lambda shrink: least(1.5 * shrink) > tolerance, shots))


class Bounds:
    """Both bounds on the diamond distance from a measured device to `target`; `regions` has one for each run.

    A measured target is its region's estimate, `only_turned` by port phases or else behind losses as well.
    """

    def __init__(self, regions: list[Region], target: Channel, nbar: float, *, only_turned: bool) -> None:
        self._regions, self._target, self._nbar = regions, target, nbar
        other = sum(region.certified(nbar).epsilon for region in regions[1:] if not only_turned)
        lower, upper = distance_interval(regions[0], target, nbar, *(regions[1:] if only_turned else ()))
        self.lower, self.upper = max(0.0, lower - other), min(1.0, upper + other)

    def judge(self, significant: bool, tolerance: float, shots: int) -> Judgement:
        if self.upper <= tolerance or self.lower > tolerance:
            return Judgement(WITHIN if self.upper <= tolerance else OUT)
        pair, own = (
            (self._regions[0].estimate, self._target, self._nbar),
            [r.certified(self._nbar) for r in self._regions],
        )
        least, most = (lower_bound(*pair), upper_bound(*pair)) if significant else (0.0, 0.0)
        error = sum(certified.epsilon for certified in own)
        floor = sum(value for c in own for name, value in c.terms.items() if name.endswith(("gains", "floor")))
        # A new run's own noise takes up most of its bound again.
        gap = max(tolerance - most, least - tolerance) / 1.9 - floor
        if gap <= 0:
            return Judgement(TOO_FEW if least < error - floor and floor < tolerance / 2 else NOT_SHOWN)
        slow = self._regions[0].model == "unitary" or any("near_lossless" in certified.terms for certified in own)
        growth = max(1.5, ((error - floor) / gap) ** (4 if slow else 2))
        return Judgement(TOO_FEW, max(1000, math.ceil(shots * growth)) if growth < 1e20 else None)


def shots_until(decided: Callable[[float], bool], shots: int) -> int | None:
    """The shots at which `decided` comes true of the factor by which radii shrink; None if that is out of reach."""
    growths = 1.5 * 1.1 ** np.arange(500)
    first = bisect.bisect_left(growths.tolist(), True, key=lambda growth: decided(growth**-0.5))
    return max(1000, math.ceil(shots * growths[first])) if first < len(growths) else None
