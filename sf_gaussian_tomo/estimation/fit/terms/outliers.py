"""Glitches, clipping and lost lock. Nothing removes them, so they only have a test."""

from ....thresholds import LEAST_RESIDUALS
from ...data.shape import OUTLIERS, outlier_findings, peaks
from ...findings import Size
from ..search import Search
from .phase_noise import PhaseNoise


def examine(search: Search) -> None:
    shapes = [shape for shape in search.jobs.shapes if shape.count >= LEAST_RESIDUALS]
    correlated = search.removed.get("independence")
    correlation = min(max(correlated.size.estimate, 0.0), 0.99) if correlated and correlated.size else 0.0
    uneven = search.fit.term(PhaseNoise) is not None
    findings = [finding for shape in shapes for finding in outlier_findings(shape, correlation, uneven=uneven)]
    farthest = max((float(peaks(shape).max()) for shape in shapes), default=0.0)
    search.report(OUTLIERS.check(findings, Size(farthest, farthest, "standard deviations")))
