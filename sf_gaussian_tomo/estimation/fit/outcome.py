"""The one fit of a table of jobs."""

from dataclasses import dataclass, replace

import numpy as np

from ..data.gain_errors import GainErrors
from ..data.jobs import Jobs
from ..data.response import Residuals
from ..findings import Check
from .covariance import floor_doubt
from .linear import LinearFit
from .search import FreeSide, Search
from .slope import Intercept, Slope
from .terms.drift import DriftTrack, track_of
from .terms.table import finished


@dataclass(frozen=True, eq=False)
class Fitted:
    """X at the run's mean phases and at low power, and d, with the errors that the bench's flaws leave.

    Attributes:
        jobs: With correlated shots counted as fewer, and a known imbalance in their read-outs.
        linear: The plain fit that `slope` and `intercept` come from; None if the fit has terms.
        residuals: The noise that Y is estimated from, for each read-out. A pilot's counts too.
        track: The drift, if any was seen.
    """

    jobs: Jobs
    linear: LinearFit | None
    slope: Slope
    intercept: Intercept
    residuals: list[Residuals]
    checks: list[Check]
    notes: list[str]
    free: FreeSide = None
    track: DriftTrack | None = None

    @property
    def is_provable(self) -> bool:
        """Whether the proved regions apply, whose centres are then the estimates."""
        return self.linear is not None and self.slope.gain_errors.doubts.are_none


def fit_jobs(jobs: Jobs, gain_errors: GainErrors, *, is_passive: bool = False, free: FreeSide = None) -> Fitted:
    """Finds the bench's flaws and allows for them. With none, the estimates are the plain ones.

    Args:
        jobs: All of a run's.
        gain_errors: The uncertainty of the bench's calibration.
        is_passive: Whether the device is known not to squeeze, so that the receivers' imbalance can be measured.
        free: The side of the bench whose phases are new in every job. The device must then be passive.

    Raises:
        LinAlgError: If the probes do not determine the device.
    """
    search = finished(Search(jobs, gain_errors, is_passive=is_passive, free=free))
    jobs, fit, linear = search.jobs, search.fit, search.linear
    checks, notes = [*search.checks.values(), *search.removed.values()], list(search.notes.values())
    if fit.terms:
        slope, intercept = search.estimates
        track = track_of(fit, search.free)
        return Fitted(
            jobs, None, slope, _doubted(intercept, slope), _cleaned_residuals(search), checks, notes, search.free, track
        )
    # No certificate may rest on a pilot, and the estimate is the same with a certificate and without.
    if jobs.fresh is not jobs and jobs.fresh.determines_the_device and jobs.fresh.shots >= 4 * len(jobs.fresh):
        linear = LinearFit(jobs.fresh, gain_errors)
    return Fitted(jobs, linear, linear.slope, _doubted(linear.intercept, linear.slope), jobs.residuals, checks, notes)


def _doubted(intercept: Intercept, slope: Slope) -> Intercept:
    doubts = slope.gain_errors.doubts
    if doubts.are_none:
        return intercept
    return replace(intercept, offsets=intercept.offsets + doubts.covariance_of(intercept.d, slope.X))


def _cleaned_residuals(search: Search) -> list[Residuals]:
    """The scatter within jobs, which nothing that moves between them touches."""
    jobs, floor, found = search.jobs.for_noise, floor_doubt(search.fit).max(), []
    for (response, rows), plain in zip(jobs.parts, search.jobs.residuals, strict=True):
        scatters = {pool: jobs.scatters[pool] for pool in jobs.pools(rows)}
        for term in search.fit.terms:
            scatters = term.cleaned(search.fit, jobs, rows, scatters)
        sums, dofs = zip(*scatters.values(), strict=True)
        scatter, dof = np.sum(sums, axis=0), sum(dofs)
        # The checks take the outcomes' floors to err independently, and these may all err alike.
        unsure = floor * np.diagonal(scatter) / max(dof, 1) * np.sqrt(jobs.modes)
        response = replace(response, floor_stderr=np.hypot(response.floor_stderr, unsure))
        found.append(Residuals(response, scatter, dof, plain.spans))
    return found
