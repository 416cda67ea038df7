"""Glitches, clipping and lost lock. Nothing removes them, so they only have a test."""

from ....gaussian.symplectic import spectral_norm
from ....thresholds import LEAST_RESIDUALS
from ...data.shape import OUTLIERS, outlier_findings, peaks
from ...findings import Size
from ..search import Search
from .phase_noise import PhaseNoise

# Past this, phase noise mixes so much antisqueezing in that the dark shots are not Gaussian either.
_FELT_BLUR = 0.005


def examine(search: Search) -> None:
    jobs, correlated = search.jobs, search.removed.get("independence")
    shapes, dark = ([one for one in some if one.count >= LEAST_RESIDUALS] for some in (jobs.shapes, jobs.dark_shapes))
    correlation = min(max(correlated.size.estimate, 0.0), 0.99) if correlated and correlated.size else 0.0
    jitter = search.fit.term(PhaseNoise)
    uneven = jitter is not None
    if jitter is None or jitter.variance * spectral_norm(search.fit.X) ** 4 > _FELT_BLUR:
        dark = []
    findings = [finding for shape in shapes for finding in outlier_findings(shape, correlation, uneven=uneven)]
    findings += [finding for shape in dark for finding in outlier_findings(shape, correlation)]
    farthest = max((float(peaks(shape).max()) for shape in shapes), default=0.0)
    search.report(OUTLIERS.check(findings, Size(farthest, farthest, "standard deviations")))
