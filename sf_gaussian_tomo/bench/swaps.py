"""Finds sample files that were saved under each other's names."""

import numpy as np
import scipy

from ..estimation.data.jobs import Jobs
from ..estimation.findings import Check
from ..gaussian.symplectic import Array

_MOST_SUSPECTS = 12
# A misplaced file is off by about the signal itself, and by many standard errors.
_LEAST_SHARE_OF_SIGNAL, _LEAST_SCORE = 0.1, 6.0
_CLEARLY_CLOSER = 0.25


def misplaced_files(jobs: Jobs, names: list[str]) -> list[Check]:
    """A failed `drift` check that names them, if some jobs hold just what other jobs should have given.

    `names` are in the order in which the jobs were run.
    The worst jobs are set aside one by one, and then held against what the rest predict for each of them.
    """
    means, suspects = jobs.means / jobs.roots[:, None], list[int]()
    levels = np.array([np.trace(scatter.sums) / max(scatter.dof, 1) for scatter in jobs.scatters])
    noise, signal = np.sqrt(levels[jobs.pool]) / jobs.roots, np.sqrt(np.mean(np.sum(means**2, axis=1)))
    while True:
        predicted = _predictions(jobs, means, left_out=suspects)
        misses = np.linalg.norm(means - predicted, axis=1)
        glaring = (misses > _LEAST_SHARE_OF_SIGNAL * signal) & (misses > _LEAST_SCORE * noise)
        glaring[suspects] = False
        if not glaring.any() or len(suspects) == _MOST_SUSPECTS:
            break
        suspects.append(int(np.argmax(misses * glaring)))
    owners, places = {}, np.argsort(np.argsort(jobs.times))
    for k in sorted(suspects, key=lambda row: places[row]):
        distance, owner = min((np.linalg.norm(means[k] - predicted[j]), j) for j in suspects)
        if distance < _CLEARLY_CLOSER * misses[k]:
            owners[names[places[k]]] = names[places[owner]]
    claims = [f"{name} holds what {owner} should" for name, owner in owners.items() if owner in owners]
    if not claims:
        return []
    message = f"Files seem to have been swapped: {'; '.join(claims)}. Give each its right name, then `resume()`."
    return [Check("drift", False, 0.0, message)]


def _predictions(jobs: Jobs, means: Array, left_out: list[int]) -> Array:
    """From least squares of the means on the probes, with every job counting alike."""
    probes = jobs.probes / jobs.roots[:, None]
    design = np.hstack([np.ones((len(jobs), 1)), probes / max(float(probes.std()), 1e-100)])
    used, predicted = design.copy(), np.zeros(means.shape)
    used[left_out] = 0
    terms = [(response.H.T @ response.H, used[rows].T @ used[rows]) for response, rows in jobs.parts]
    right = np.sum([r.H.T @ means[rows, : len(r.H)].T @ used[rows] for r, rows in jobs.parts], axis=0)
    normal = scipy.sparse.linalg.LinearOperator(
        (right.size, right.size), lambda flat: np.sum([a @ flat.reshape(right.shape) @ b for a, b in terms], axis=0)
    )
    device = scipy.sparse.linalg.cg(normal, right.ravel(), maxiter=200)[0].reshape(right.shape)
    for response, rows in jobs.parts:
        predicted[rows, : len(response.H)] = design[rows] @ device.T @ response.H.T
    return predicted
