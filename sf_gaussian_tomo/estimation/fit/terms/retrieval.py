"""A first transfer matrix from jobs whose phases are unknown, and the convention for the phases that stay so."""

import numpy as np

from ....gaussian.symplectic import Array
from ..weights import Weights

_MAX_STARTS, _PROJECTIONS, _POWER_STEPS = 40, 150, 30


def first_estimate(weights: Weights, free: str) -> tuple[Array, Array]:
    """The transfer matrix, roughly, and the offsets d that the jobs without light show."""
    jobs, values = weights.jobs, weights.values
    dark, used, m = ~jobs.lit, jobs.lit & ~jobs.dim, jobs.modes
    d = jobs.roots[dark] @ values[dark] / max(float(np.sum(jobs.roots[dark] ** 2)), 1e-300)
    probes, values = (
        table[used, :m] + 1j * table[used, m:] for table in (jobs.probes, values - np.outer(jobs.roots, d))
    )
    U = _from_moduli(probes, np.abs(values)) if free == "detector" else _from_columns(probes, values)
    return U * conventional_phases(U, free), d


def conventional_phases(U: Array, free: str) -> Array:
    """The factors on U that make one entry of each row (or column) real and positive: the first that is large."""
    lines = U if free == "detector" else U.T
    anchors = np.argmax(np.abs(lines) > 0.6 * np.abs(lines).max(axis=1, keepdims=True), axis=1)
    factors = np.exp(-1j * np.angle(lines[range(len(U)), anchors]))
    return factors[:, None] if free == "detector" else factors[None, :]


def _from_columns(probes: Array, values: Array) -> Array:
    """With one input lit at a time, each column is the direction that its jobs' outputs share."""
    if np.count_nonzero(probes, axis=1).max(initial=0) > 1:
        raise np.linalg.LinAlgError("the source's phases are free, so each probe may light only one input")
    columns = []
    for sent in probes.T:
        if not sent.any():
            raise np.linalg.LinAlgError("some inputs were never lit")
        _, sizes, directions = np.linalg.svd(values[sent != 0], full_matrices=False)
        columns.append(directions[0] * sizes[0] / np.linalg.norm(sent))
    return np.array(columns).T


def _from_moduli(probes: Array, moduli: Array) -> Array:
    """Phase retrieval of every row by alternating projections, from new starts until two of them agree."""
    m, rng = probes.shape[1], np.random.default_rng(0)
    if len(probes) < 4 * m - 2 or np.linalg.matrix_rank(probes) < m:
        raise np.linalg.LinAlgError(f"with unlocked detectors, at least {4 * m - 2} varied probes are needed")
    undo, lengths = np.linalg.pinv(probes), np.linalg.norm(probes, axis=1, keepdims=True)
    # The spectral start of Luo, Alghamdi and Lu (2019), shifted to be positive so that power iteration finds it.
    relative = (moduli / lengths) ** 2 / np.maximum(np.mean((moduli / lengths) ** 2, axis=0), 1e-300)
    emphasis = 2 - 1 / np.maximum(relative, 0.5)
    best, least, open_rows = np.zeros((m, m), dtype=complex), np.full(m, np.inf), np.arange(m)
    for start in range(_MAX_STARTS):
        rows = rng.standard_normal((m, 2 * len(open_rows))).view(complex)
        for _ in range(_POWER_STEPS if start < 3 else start % 4):
            rows = undo @ (emphasis[:, open_rows] * (probes @ rows))
            rows /= np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
        rows, misfit = _projected(rows, probes, undo, moduli[:, open_rows])
        agrees = np.abs(misfit - least[open_rows]) <= 0.1 * misfit
        improves = misfit < least[open_rows]
        best[:, open_rows[improves]], least[open_rows[improves]] = rows[:, improves], misfit[improves]
        # A false solution leaves some percent of the power unexplained, and can be found twice.
        open_rows = open_rows[(least[open_rows] > 1e-3) & ~(agrees & (start >= (12 if m <= 32 else 1)))]
        if not len(open_rows):
            break
    return best.T


def _projected(rows: Array, probes: Array, undo: Array, moduli: Array) -> tuple[Array, Array]:
    """The rows that alternating projections lead to, and the share of each one's power that they leave unexplained."""
    misfit = np.full(moduli.shape[1], np.inf)
    for _ in range(_PROJECTIONS):
        outputs = probes @ rows
        sizes = np.maximum(np.abs(outputs), 1e-300)
        previous, misfit = misfit, np.sum((sizes - moduli) ** 2, axis=0) / np.maximum(np.sum(moduli**2, axis=0), 1e-300)
        if np.all(misfit >= 0.999 * previous):
            break
        rows = undo @ (outputs * (moduli / sizes))
    return rows, misfit
