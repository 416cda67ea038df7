"""Blocks from records taken elsewhere, in which every shot may have a probe of its own."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg

from ..gaussian.symplectic import Array, quadrature_name
from ..link.alignment import align
from ..link.records import Records
from .analysis import analyse
from .blocks import Block, Response
from .certifying import Claim
from .estimates import Analysis
from .links import memory_checks
from .moments import Shape
from .regression import Cell, regress

Chunks = Callable[[], Iterable[tuple[Array, Array]]]

_MAX_PERIODS, _FEW_QUADRATURES = 48, 32
_SHOTS_FOR_OWN_FIT = 200
# Probes that are each kept for this many shots, on average, are as good as jobs.
_LEAST_HOLD = 100


def analyse_records(probes: Array, outcomes: Array, *, delta: float = 0.05, nbar: float = 1.0) -> Analysis:
    """Learn a device from coherent probe means and heterodyne quadratures, with no bench and no folder.

    Row n must answer row n. `fit` also finds a delay and a frequency offset.

    Args:
        probes: A row per shot: the 2m means sent, xxpp with hbar = 2.
        outcomes: The 2m quadratures received, of vacuum variance 2.
        delta: The probability that the certificate is wrong.
        nbar: The mean photon number of the inputs that it speaks of.

    Returns:
        The estimates, checks and certificate.

    Raises:
        ValueError: If the arrays differ in shape or are not finite, or the probes do not span phase space.

    >>> rng = np.random.default_rng(0)
    >>> probes = 100 * rng.normal(size=(5000, 2))
    >>> outcomes = probes @ np.diag([0.5, 2.0]) + rng.normal(size=(5000, 2)) * np.sqrt([1.25, 5.0])
    >>> np.diagonal(analyse_records(probes, outcomes).unitary.S).round(2).tolist()
    [0.5, 2.0]
    """
    probes, outcomes = np.asarray(probes, dtype=float), np.asarray(outcomes, dtype=float)
    if probes.ndim != 2 or probes.shape != outcomes.shape or probes.shape[1] % 2 or not probes.size:
        raise ValueError(f"probes {probes.shape} and outcomes {outcomes.shape} must both have the shape (shots, 2m).")
    if not (np.isfinite(probes).all() and np.isfinite(outcomes).all()):
        raise ValueError("probes and outcomes must hold no NaN or infinity.")
    if not (0 < delta < 1 and nbar > 0):
        raise ValueError("delta must lie between 0 and 1, and nbar must be positive.")
    block = block_of_records(lambda: [(probes, outcomes)], Response.heterodyne(probes.shape[1] // 2))
    if not block.regression.spans:
        raise ValueError(missing_directions(block.regression.unprobed))
    memory = memory_checks(align(Records.of(probes, outcomes), search=False))
    return analyse([block], Claim(delta, nbar), faults=[check for check in memory if not check.passed])


def block_of_records(chunks: Chunks, response: Response) -> Block:
    """Reads `chunks()`, pairs of probes and outcomes in time order, three times and holds one pair at a time."""
    count, power, changes = 0, 0.0, 0
    for probes, _ in chunks():
        count, power = count + len(probes), power + float(np.sum(probes**2))
        changes += int(np.any(probes[1:] != probes[:-1], axis=1).sum())
    p = response.H.shape[1]
    periods = int(np.clip(count // (20 * (p + 1)), 1, _MAX_PERIODS if p <= _FEW_QUADRATURES else _MAX_PERIODS // 4))

    # Triangular factors in place of sums of squares: bright probes would cancel the noise away.
    factors: dict[tuple[int, bool], Array] = {}
    counts: dict[tuple[int, bool], int] = {}
    powers = np.zeros((2, 2))
    for key, rows in _sorted_rows(chunks, periods / count, 0.95 * power / count):
        factors[key] = np.asarray(np.linalg.qr(np.vstack([factors.get(key, rows[:0]), rows]), mode="r"))
        counts[key] = counts.get(key, 0) + len(rows)
        squares = np.sum(rows[:, 1 : p + 1] ** 2, axis=1)
        powers[int(key[1])] += squares @ squares, squares.sum()
    cells = []
    for (period, dim), factor in sorted(factors.items()):
        fitted, rest = factor[: p + 1], factor[p + 1 :, p + 1 :]
        times = np.full(len(fitted), (period + 0.5) * count / periods)
        level = float(powers[int(dim), 0] / max(powers[int(dim), 1], 1e-300))
        cells.append(
            Cell(
                fitted[:, : p + 1],
                fitted[:, p + 1 :],
                rest.T @ rest,
                counts[period, dim],
                times,
                period,
                dim,
                power=level,
            )
        )
    return Block(response, tuple(cells), _shape(chunks, cells, periods), holds_probes=changes <= count / _LEAST_HOLD)


def _shape(chunks: Chunks, cells: list[Cell], periods: int) -> Shape:
    """Of the residuals about each stretch's own fit, in which a drift does not look like heavy tails."""
    whole, p = regress(cells), cells[0].design.shape[1] - 1
    shape, start = Shape.empty(len(whole.intercept)), 0
    if whole.dof < 10 * p:
        return shape
    joined = math.ceil(_SHOTS_FOR_OWN_FIT * (p + 1) * periods / whole.count)
    groups = np.minimum(np.arange(periods) // joined, max(periods // joined - 1, 0))
    fits = [regress([cell for cell in cells if groups[cell.period] == group]) for group in range(groups[-1] + 1)]
    for probes, outcomes in chunks():
        labels = groups[((start + np.arange(len(probes))) * (periods / whole.count)).astype(int)]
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
