"""Glitches, clipping and lost lock. Nothing removes them, so they only have a test."""

from ....thresholds import LEAST_RESIDUALS
from ...data.shape import OUTLIERS, outlier_findings, peaks
from ...findings import Size
from ..search import Search
from .phase_noise import PhaseNoise


def examine(search: Search) -> None:
    jobs, correlated = search.jobs, search.removed.get("independence")
    shapes, dark = ([one for one in some if one.count >= LEAST_RESIDUALS] for some in (jobs.shapes, jobs.dark_shapes))
    correlation = min(max(correlated.size.estimate, 0.0), 0.99) if correlated and correlated.size else 0.0
    uneven = search.fit.term(PhaseNoise) is not None
    findings = [finding for shape in shapes for finding in outlier_findings(shape, correlation, uneven=uneven)]
    findings += [finding for shape in dark if uneven for finding in outlier_findings(shape, correlation)]
    farthest = max((float(peaks(shape).max()) for shape in shapes), default=0.0)
    search.report(OUTLIERS.check(findings, Size(farthest, farthest, "standard deviations")))
