"""Whether a run's time passed in its shots or between its jobs. No driver says, but a steady ramp of phase shows it."""

from dataclasses import replace

import numpy as np

from ..solver import Fit
from .paths import Paths, path_scores

# Another clock is worth a second fit if it explains this share of what tracking leaves.
_SHARE_TO_EXPLAIN = 0.3


def on_clock(fit: Fit, share_in_shots: float) -> Fit:
    """The starting point for a fit in which the shots took this share of the time."""
    return fit.changed(weights=replace(fit.weights, jobs=replace(fit.jobs, share_in_shots=share_in_shots)))


def better_clock(fit: Fit) -> float | None:
    """The share of time in shots that would suit the fit's paths clearly better than its own, if there is one."""
    if (paths := fit.term(Paths)) is None:
        return None
    jobs, weights = fit.jobs, np.sqrt(fit.brightness / max(fit.brightness.sum(), 1e-300))
    rate = paths.rates(jobs)
    lead = replace(jobs, share_in_shots=1.0).progress - replace(jobs, share_in_shots=0.0).progress
    # The paths themselves follow the slow part of that lead.
    known = np.column_stack([paths.basis, np.ones(len(jobs))])
    lead = lead - known @ np.linalg.lstsq(weights[:, None] * known, weights * lead, rcond=1e-10)[0]
    pull = float(lead @ path_scores(fit.pulls) @ rate)
    information = float(np.sum((weights * lead) ** 2) * (rate @ paths.information @ rate))
    if pull**2 <= _SHARE_TO_EXPLAIN * fit.misfit * information:
        return None
    return float(np.clip(jobs.share_in_shots + pull / information, 0, 1))
