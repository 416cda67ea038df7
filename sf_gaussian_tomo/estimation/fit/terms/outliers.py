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
    jobs, correlated, jitter = search.jobs, search.removed.get("independence"), search.fit.term(PhaseNoise)
    correlation = min(max(correlated.size.estimate, 0.0), 0.99) if correlated and correlated.size else 0.0
    # Phase noise gives heavy tails to bright shots, and a source's jitter gives them to squeezed ones.
    is_squeezed = [not response.is_coherent for response in jobs.responses]
    tested = [
        (shape, jitter is not None or squeezed) for shape, squeezed in zip(jobs.shapes, is_squeezed, strict=False)
    ]
    if jitter and not any(is_squeezed) and jitter.variance * spectral_norm(search.fit.X) ** 4 <= _FELT_BLUR:
        tested += [(shape, False) for shape in jobs.dark_shapes]
    findings = [finding for shape, uneven in tested for finding in outlier_findings(shape, correlation, uneven=uneven)]
    shapes = [shape for shape in jobs.shapes if shape.count >= LEAST_RESIDUALS]
    farthest = max((float(peaks(shape).max()) for shape in shapes), default=0.0)
    search.report(OUTLIERS.check(findings, Size(farthest, farthest, "standard deviations")))
