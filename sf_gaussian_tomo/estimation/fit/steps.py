"""One Gauss-Newton step by conjugate gradients, so that its cost grows only as jobs times modes squared."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...arrays import Array, quick_product
from ...gaussian.symplectic import amplitudes_of, quadratures_of, turned


class Change(NamedTuple):
    """What a step does to each job, to first order.

    Attributes:
        before, after: To the logarithm of each port's complex factor, on either side of the device.
        light: To the light that leaves the device.
        means: To the means, behind all factors.
    """

    before: Array | None = None
    after: Array | None = None
    light: Array | None = None
    means: Array | None = None


class LightPath:
    """Each job's `probes` at the device `X`, the `light` that leaves it, and the `factors` on that, if any."""

    def __init__(self, probes: Array, X: Array, light: Array, factors: Array | None = None) -> None:
        self.probes, self.X, self.light, self.factors = probes, X, light, factors

    @cached_property
    def entering(self) -> Array:
        return amplitudes_of(self.probes)

    @cached_property
    def leaving(self) -> Array:
        return amplitudes_of(self.light)

    def effect(self, changes: list[Change]) -> Array:
        """What they do together to each job's mean."""
        before, after, light, means = (combined(np.add, parts) for parts in zip(*changes, strict=True))
        if before is not None:
            light = light + quick_product(quadratures_of(self.entering * before), self.X.T)
        if after is not None or self.factors is not None:
            amplitudes = amplitudes_of(light)
            if after is not None:
                amplitudes += self.leaving * after
            if self.factors is not None:
                amplitudes *= self.factors
            light = quadratures_of(amplitudes)
        return light if means is None else light + means


def combined(operation: np.ufunc, parts: Iterable[Array | None]) -> Any:
    """The sum or product of those `parts` that are given; None if none is."""
    given = [part for part in parts if part is not None]
    return reduce(operation, given) if given else None


class Pulls:
    """The gradient of the sum of `means` times the jobs' means, by each part of a `Change`.

    At a port, the real part pulls on the gain and the imaginary part on the phase.
    """

    def __init__(self, path: LightPath, means: Array) -> None:
        self._path, self.means = path, means

    @cached_property
    def light(self) -> Array:
        return self.means if self._path.factors is None else turned(self.means, self._path.factors.conj())

    @cached_property
    def before(self) -> Array:
        return amplitudes_of(quick_product(self.light, self._path.X)) * self._path.entering.conj()

    @cached_property
    def after(self) -> Array:
        return amplitudes_of(self.light) * self._path.leaving.conj()


class Unknowns(NamedTuple):
    """Some unknowns near their present values, in units in which each alone would have a standard error of about 1.

    Attributes:
        effect: What a step does.
        gradient: The transpose of that.
        moved: Their term, or the device's coefficients, after a step.
        stiffness: The second derivative of the term's `penalty`, halved, times a step.
        pull: The first derivative of the penalty, halved.
    """

    effect: Callable[[Array], Change]
    gradient: Callable[[Pulls], Array]
    moved: Callable[[Array], Any]
    stiffness: Callable[[Array], Array | float] = lambda step: 0.0
    pull: Array | float = 0.0


def best_step(
    groups: list[Unknowns], path: LightPath, pulls: Pulls, weigh: Callable[[Array], Array], most: int, enough: float
) -> tuple[list[Array], float]:
    """Each group's step, and the chi-squared that they should gain, to within `enough` or by the `most` gradients."""
    slopes = [own.gradient(pulls) - own.pull for own in groups]
    right, edges = np.concatenate([slope.ravel() for slope in slopes]), np.cumsum([slope.size for slope in slopes])

    def split(flat: Array) -> list[Array]:
        return [part.reshape(slope.shape) for part, slope in zip(np.split(flat, edges[:-1]), slopes, strict=True)]

    def normal(flat: Array) -> Array:
        steps = list(zip(groups, split(flat), strict=True))
        back = Pulls(path, weigh(path.effect([own.effect(step) for own, step in steps])))
        # A trace of damping holds still what the data leave free.
        return np.concatenate([np.ravel(own.gradient(back) + own.stiffness(step)) for own, step in steps]) + 1e-9 * flat

    matrix = scipy.sparse.linalg.LinearOperator((len(right),) * 2, normal, dtype=float)
    step = scipy.sparse.linalg.cg(matrix, right, rtol=1e-2, atol=math.sqrt(enough), maxiter=most)[0]
    return split(step), float(step @ right)
