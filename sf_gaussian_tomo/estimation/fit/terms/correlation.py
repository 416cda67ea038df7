"""Shots that come faster than the detector's bandwidth. They are counted as fewer."""

import math
from dataclasses import replace

import numpy as np
import scipy.special

from ....thresholds import LEAST_RESIDUALS, UPPER_SCORE
from ...data.jobs import Jobs, Scatter
from ...data.moments import STRETCH, Shape
from ...findings import Finding, Question, Size, is_seen
from ..search import Search

INDEPENDENCE = Question(
    "independence",
    "Successive shots look independent.",
    "The error bars assume independent shots: sample more slowly than the detector's bandwidth.",
)
# Past the first, fewer than one shot in a hundred counts, and a row is rather a copy of the last.
_LARGEST_CORRELATION, _SLIGHT_CORRELATION = 0.98, 0.1


def examine(search: Search) -> None:
    jobs = search.jobs
    # Slow phase noise correlates bright shots too, and is no matter of bandwidth: it shows as scatter between jobs.
    shapes, dark = ([one for one in some if one.count >= LEAST_RESIDUALS] for some in (jobs.shapes, jobs.dark_shapes))
    shapes = dark or shapes
    if not shapes or INDEPENDENCE.name in search.removed:
        return
    series = [_Series([s for s in shapes if len(s.peak) == width]) for width in {len(s.peak) for s in shapes}]
    findings = [finding for one in series for finding in one.findings()]
    worst = max(series, key=lambda one: one.correlation)
    size = Size(worst.correlation, min(1.0, abs(worst.correlation) + UPPER_SCORE * worst.stderr), "correlation")
    remedy = f"Every {worst.factor:.3g} shots were counted as one. To get more from a shot, sample more slowly."
    # Spurs correlate shots slightly, either way. Beyond that, rows whose probes all differ may be copies of each other.
    most = _LARGEST_CORRELATION if jobs.holds_probes else _SLIGHT_CORRELATION
    checks = INDEPENDENCE.check(findings, size, remedy if -_SLIGHT_CORRELATION < worst.correlation < most else None)
    if is_seen(findings):
        search.remove(checks[0], _discounted(jobs, worst.factor))
    else:
        search.report(checks)


class _Series:
    """`correlation` is between neighbouring shots: the mean over the columns, or the largest if they differ."""

    def __init__(self, shapes: list[Shape]) -> None:
        n, self._stretch_dof = sum(shape.count for shape in shapes), sum(shape.stretch_dof for shape in shapes)
        variances = [np.maximum(shape.sums[0] / shape.count, 1e-100) for shape in shapes]
        raw, self._stretches = np.sum(
            [(s.sums[3] / v, s.stretch_squares / v) for s, v in zip(shapes, variances, strict=True)], axis=0
        )
        # Each job's mean has taken away one variance of a mean, which grows with the correlation.
        centrings = sum(shape.centrings for shape in shapes)
        self._scores = (raw + centrings) / math.sqrt(n)
        self._columns = (raw + centrings * (1 + 3 * np.maximum(raw / n, 0))) / n
        mean, worst = float(self._columns.mean()), int(np.argmax(np.abs(self._columns)))
        self._alike = bool(abs(self._columns[worst] - mean) < 4.5 / math.sqrt(n))
        self._used = slice(None) if self._alike else slice(worst, worst + 1)
        self.correlation = float(self._columns[self._used].mean())
        # Squeezing ties columns together, so no more than two count as independent.
        self.stderr = 1 / math.sqrt(n * min(2, len(self._columns[self._used])))

    def findings(self) -> list[Finding]:
        worst = int(np.argmax(np.abs(self._columns)))
        p_value = 2 * len(self._columns) * scipy.special.ndtr(-np.abs(self._scores).max())
        which = "" if self._alike else f" of outcome {worst}"
        return [(float(p_value), f"Successive shots{which} have a correlation of {self.correlation:.3g}.")]

    @property
    def factor(self) -> float:
        """How many shots are worth one, erring high. The decay is taken as exponential unless stretches deny it."""
        rho = min(max(self.correlation + 2 * self.stderr, 0.0), _LARGEST_CORRELATION)
        factor = (1 + rho) / (1 - rho)
        if self._stretch_dof < 30:
            return factor
        measured = float(np.mean(self._stretches[self._used])) / self._stretch_dof
        expected, error = _factor_for(factor, STRETCH), math.sqrt(2 / self._stretch_dof)
        return (
            factor
            if abs(measured / expected - 1) < 3 * error
            else max(1.0, factor * measured / expected * (1 + 2 * error))
        )


def _factor_for(factor: float, shots: float) -> float:
    """The factor for the mean of only so many shots, if the correlation decays exponentially."""
    rho = (factor - 1) / (factor + 1)
    return float(factor - 2 * rho * (1 - rho**shots) / (shots * (1 - rho) ** 2))


def _discounted(jobs: Jobs, factor: float) -> Jobs:
    scatters, factors = [], []
    for (sums, dof), rows in zip(jobs.scatters, np.bincount(jobs.pool), strict=True):
        factors.append(_factor_for(factor, 1 + dof / rows) if jobs.holds_probes else factor)
        # Squares are correlated by rho^2, so they lose fewer shots than means do.
        worth = math.ceil(dof / ((factor + 1 / factor) / 2))
        scatters.append(Scatter(sums * worth / max(dof + rows * (1 - factors[-1]), dof / factor, 1e-9), worth))
    shrink = np.array(factors)[jobs.pool] ** -0.5
    probes, means = jobs.probes * shrink[:, None], jobs.means * shrink[:, None]
    return replace(jobs, roots=jobs.roots * shrink, probes=probes, means=means, scatters=tuple(scatters))
