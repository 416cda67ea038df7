"""Small extracts of a run for plots: residuals over time, and clouds of single shots."""

from dataclasses import dataclass

import numpy as np

from ...gaussian.symplectic import Array, matrix_power
from ..data.jobs import Jobs
from .analysis import Analysis

CLOUD_SHOTS = 600
_CLOUD_MODES = 4


@dataclass(frozen=True, eq=False)
class Traces:
    """`misfit` is the rms residual of a job's mean (or of a stretch of records) in standard errors, which
    is 1 or a little less, since the fit absorbs some noise;
    `times` places it in the run, in shots, and `misfit_dof` counts the numbers it averages.

    `clouds[k]` holds (x, p) of single shots of output mode k about their fitted means, and `ellipses[k]` is the
    covariance that the fitted channel predicts for them. Both are empty if x and p were never measured together.
    """

    times: Array
    misfit: Array
    misfit_dof: Array
    clouds: Array
    ellipses: Array


def extract_traces(
    jobs: Jobs, analysis: Analysis, probes: Array, outcomes: Array, means: Array | None = None
) -> Traces:
    """`probes` and `outcomes` are some single shots of the first read-out, and `means` those of their jobs."""
    X, d, m = analysis.slope.X, analysis.intercept.d, analysis.modes
    Y = None if analysis.channel is None else analysis.channel.Y
    squares, widths = [], []
    for response, rows in jobs.parts:
        H, whiten = response.H, matrix_power(response.noise(X, Y), -0.5)
        fitted = np.outer(jobs.roots[rows], H @ d + response.offset) + jobs.probes[rows] @ (H @ X).T
        squares.append(np.sum(((jobs.means[rows, : len(H)] - fitted) @ whiten) ** 2, axis=1))
        widths.append(np.full(len(fitted), len(H)))
    distinct, labels = np.unique(jobs.times, return_inverse=True)
    dof = np.bincount(labels, np.concatenate(widths))
    misfit = np.sqrt(np.bincount(labels, np.concatenate(squares)) / dof)

    first = jobs.responses[0]
    shown = [[k, k + m] for k in range(min(m, _CLOUD_MODES))] if len(first.H) == 2 * m else []
    residuals, noise = outcomes - (probes @ X.T + d) @ first.H.T - first.offset, first.noise(X, Y)
    if means is not None and analysis.is_refitted:
        residuals = outcomes - means
    clouds = np.array([residuals[:, pair] for pair in shown]).reshape(len(shown), len(residuals), 2)
    return Traces(
        distinct, misfit, dof, clouds, np.array([noise[np.ix_(pair, pair)] for pair in shown]).reshape(-1, 2, 2)
    )
