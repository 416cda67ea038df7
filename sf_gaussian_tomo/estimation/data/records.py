"""Jobs from records taken elsewhere, in which every shot may have a probe of its own."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg

from ...gaussian.symplectic import Array, quadrature_name
from .jobs import Jobs, Scatter
from .moments import Shape
from .response import Response

Chunks = Callable[[], Iterable[tuple[Array, Array]]]

_MOST_STRETCHES_OF_RECORDS, _FEW_QUADRATURES = 48, 32
_SHOTS_FOR_OWN_FIT = 200
# Probes that are each kept for this many shots, on average, are as good as jobs.
_LEAST_HOLD = 100


def jobs_of_records(chunks: Chunks, response: Response) -> Jobs:
    """Reads `chunks()`, pairs of probes and outcomes in time order, three times and holds one pair at a time."""
    count, power, changes = 0, 0.0, 0
    for probes, _ in chunks():
        count, power = count + len(probes), power + float(np.sum(probes**2))
        changes += int(np.any(probes[1:] != probes[:-1], axis=1).sum())
    p = response.H.shape[1]
    most = _MOST_STRETCHES_OF_RECORDS if p <= _FEW_QUADRATURES else _MOST_STRETCHES_OF_RECORDS // 4
    periods = int(np.clip(count // (20 * (p + 1)), 1, most))

    # Triangular factors in place of sums of squares: bright probes would cancel the noise away.
    factors: dict[tuple[int, bool], Array] = {}
    counts: dict[tuple[int, bool], int] = {}
    powers = np.zeros((2, 2))
    for key, rows in _sorted_rows(chunks, periods / count, 0.95 * power / count):
        factors[key] = np.asarray(np.linalg.qr(np.vstack([factors.get(key, rows[:0]), rows]), mode="r"))
        counts[key] = counts.get(key, 0) + len(rows)
        squares = np.sum(rows[:, 1 : p + 1] ** 2, axis=1)
        powers[int(key[1])] += squares @ squares, squares.sum()
    pools = []
    for (period, dim), factor in sorted(factors.items()):
        fitted, rest = factor[: p + 1], factor[p + 1 :, p + 1 :]
        scatter = Scatter(rest.T @ rest, counts[period, dim] - len(fitted))
        # The power is weighted by itself, as its effect on the fit is.
        level = float(powers[int(dim), 0] / max(powers[int(dim), 1], 1e-300))
        pools.append(Jobs.of_rows(response, fitted, scatter, (period + 0.5) * count / periods, level, dim))
    jobs = Jobs.joined(pools, holds_probes=changes <= count / _LEAST_HOLD)
    return replace(jobs, shapes=(_shape(chunks, jobs, periods),))


def _shape(chunks: Chunks, jobs: Jobs, periods: int) -> Shape:
    """Of the residuals about each stretch's own fit, in which a drift does not look like heavy tails."""
    count, p, shape, start = jobs.shots, 2 * jobs.modes, jobs.shapes[0], 0
    if count <= 11 * p:
        return shape
    joined = math.ceil(_SHOTS_FOR_OWN_FIT * (p + 1) * periods / count)
    groups = np.minimum(np.arange(periods) // joined, max(periods // joined - 1, 0))
    of_jobs = groups[(jobs.times * (periods / count)).astype(int)]
    fits = [jobs.where(of_jobs == group).blocks[0].regression for group in range(groups[-1] + 1)]
    for probes, outcomes in chunks():
        labels = groups[((start + np.arange(len(probes))) * (periods / count)).astype(int)]
        for group in np.unique(labels):
            rows = slice(*np.searchsorted(labels, [group, group + 1]))
            shape += Shape.of(outcomes[rows] - probes[rows] @ fits[group].slope.T - fits[group].intercept)
        start += len(probes)
    return replace(shape, centrings=len(fits))


def _sorted_rows(chunks: Chunks, periods_per_shot: float, dim_below: float) -> Iterator[tuple[tuple[int, bool], Array]]:
    start = 0
    for probes, outcomes in chunks():
        rows = np.hstack([np.ones((len(probes), 1)), probes, outcomes])
        period = ((start + np.arange(len(rows))) * periods_per_shot).astype(int)
        labels = 2 * period + (np.sum(probes**2, axis=1) < dim_below)
        start += len(rows)
        for label in np.unique(labels):
            yield (int(label // 2), bool(label % 2)), rows[labels == label]


def unprobed_directions(gram: Array, level: float) -> Array:
    """A row for each. `gram` is of the centred probes, and `level` their sum of squares before that."""
    values, vectors = np.linalg.eigh(gram)
    return vectors[:, values <= 1e-10 * values[-1] + 1e-12 * level].T


def missing_directions(missing: Array) -> str:
    """Names the directions of phase space along which the probes never vary."""
    m = missing.shape[1] // 2
    names = [quadrature_name(index, m) for index in range(2 * m)]
    pivots = np.sort(scipy.linalg.qr(missing.round(8), pivoting=True)[2][: len(missing)])
    described = [
        " ".join(
            f"{'+' if value > 0 else '-'} {abs(value):.2g} {name}"
            for value, name in zip(row, names, strict=True)
            if abs(value) > 0.01
        )
        .replace(" 1 ", " ")
        .removeprefix("+ ")[:120]
        for row in np.linalg.solve(missing[:, pivots], missing)[:12]
    ]
    more = f" and {len(missing) - 12} more" if len(missing) > 12 else ""
    return (
        f"The probes do not span the phase space: they never vary along {', '.join(described)}{more} "
        f"(modes count from 0). Add probes that do; at least {2 * m + 1} different ones are needed."
    )
