"""A signal that falls or rises within each job, as behind an AC-coupled detector or a modulator that warms."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from ....gaussian.symplectic import Array
from ...findings import Question, Size, is_seen
from ..search import Search
from ..solver import Fit, Term

DROOP = Question(
    "droop",
    "The signal is steady within a job.",
    "That is too much to allow for. Couple the detectors to DC, or shorten the jobs with jobs.max_shots.",
)
_REMEDY = (
    "Either end of a job could be the true one, so half of that is in the error bars. Shorter jobs would lower it."
)
_LEAST_JOBS, _LARGEST_PERCENT = 8, 20


@dataclass(frozen=True, eq=False)
class Droop(Term):
    """Long jobs lose more than short ones. `levels` are the jobs' mean gains over that of a typical job, and that one's
    mean lies `half` from each of its ends."""

    levels: Array
    half: float

    @property
    def input_factors(self) -> Array:  # type: ignore[override]
        return self.levels[:, None]

    def amplitude_doubt(self, fit: Fit) -> float:
        return abs(self.half)

    def where(self, chosen: Array) -> "Droop":
        return Droop(self.levels[chosen], self.half)


def examine(search: Search) -> None:
    jobs = search.jobs
    used = jobs.lit & (jobs.trends != 0)
    if DROOP.name in search.removed or used.sum() < _LEAST_JOBS:
        return
    lengths, weights = jobs.roots**2, used * np.sum(jobs.means**2, axis=1)
    lengths = lengths / np.average(lengths, weights=weights)
    pulls = weights * lengths / (weights @ lengths**2)
    half = float(pulls @ jobs.trends)
    errors, leverage = pulls * (jobs.trends - half * lengths), np.minimum(pulls * lengths, 0.5)
    stderr, dof = np.sqrt(np.sum(errors**2 / (1 - leverage))), max(1 / np.sum((pulls * lengths) ** 2) - 1, 1)
    size = Size.of(200 * half, 200 * stderr, "%")
    seen = f"Within a job, the signal {'falls' if half < 0 else 'rises'} by {size}."
    findings = [(2 * float(scipy.special.stdtr(dof, -abs(half) / stderr)), seen)]
    checks = DROOP.check(findings, size, _REMEDY if size.estimate < _LARGEST_PERCENT else None)
    if is_seen(findings):
        search.remove(checks[0], jobs, Droop(np.exp(half * (lengths - 1) * jobs.lit), half))
    else:
        search.report(checks)
