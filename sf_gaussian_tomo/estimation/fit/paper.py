"""The paper's estimator of S: differences of probe means, then the square-root regularisation."""

import numpy as np

from ...gaussian.symplectic import Array, regularise, times_omega
from ..data.jobs import Jobs
from .linear import LinearFit, pool_intercepts


def paper_unitary(linear: LinearFit) -> tuple[Array, Array, Array, Array]:
    """S, r and their standard errors."""
    jobs, intercept = linear.jobs, linear.intercept
    S, stderr = paper_symplectic(jobs, linear.noises[0].covariance)
    if blocks := jobs.of_role("displacement").blocks:
        intercept = pool_intercepts(blocks, linear.noises[-len(blocks) :], intercept.gain_errors)
    return S, intercept.d, stderr, intercept.stderr


def paper_symplectic(jobs: Jobs, noise: Array) -> tuple[Array, Array]:
    """S and its standard errors, from the full-power probes of the first read-out, which has this noise covariance.

    Unweighted least squares on the distinct probes' means is exactly (Y_i - Y_0) / eta for vacuum-shared probes and
    (Y_i+ - Y_i-) / (2 eta) for symmetric ones.
    """
    used = (jobs.readout == jobs.readout[0]) & (jobs.role == "main") & ~jobs.dim
    weights, response = jobs.roots[used, None], jobs.means[used]
    probes = jobs.probes[used] / weights
    _, first, labels = np.unique(np.sign(probes), axis=0, return_index=True, return_inverse=True)
    counts = np.bincount(labels.ravel(), weights[:, 0] ** 2)
    sums = np.zeros((len(first), response.shape[1]))
    np.add.at(sums, labels.ravel(), weights * response)
    differences = np.linalg.pinv(probes[first] - probes[first].mean(axis=0))
    unmix = np.linalg.inv(jobs.parts[0][0].H)
    S = regularise(unmix @ (differences @ (sums / counts[:, None])).T)

    # To first order, rounding turns an error E into (E + S Omega E^T Omega S) / 2.
    rows, columns = unmix @ noise @ unmix.T, (differences / counts) @ differences.T
    left, right = times_omega(S), -times_omega(S.T).T
    direct = np.outer(np.diagonal(rows), np.diagonal(columns))
    mirrored = np.outer(np.diagonal(left @ columns @ left.T), np.diagonal(right.T @ rows @ right))
    return S, np.sqrt((direct + mirrored + 2 * (rows @ right) * (left @ columns)) / 4)
