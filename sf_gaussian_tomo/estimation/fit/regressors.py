"""The regressors of a fit: the probe, a constant, and whatever its terms add."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...gaussian.symplectic import Array, times_omega
from .weights import Weights


@dataclass(frozen=True, eq=False)
class Regressors:
    """The constants come first, with d; then the matrices, with X. Drift hardly changes their Gram matrix.

    Attributes:
        constants: By name, a figure for each job that multiplies a vector of unknowns.
        factors: By name, a figure for each job that multiplies the probe and then a matrix of unknowns.
        is_passive: Whether those matrices are held to have no part that squeezes.
    """

    weights: Weights
    constants: dict[str, Array]
    factors: dict[str, Array]
    is_passive: bool = False

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each name's unknowns stand."""
        first, p = len(self.constants), 2 * self.weights.jobs.modes
        vectors = {name: slice(k, k + 1) for k, name in enumerate(self.constants)}
        return vectors | {name: slice(first + k * p, first + (k + 1) * p) for k, name in enumerate(self.factors)}

    def table(self, probes: Array) -> Array:
        constants = [self.weights.jobs.roots * constant for constant in self.constants.values()]
        return np.column_stack([*constants, *(probes * factor[:, None] for factor in self.factors.values())])

    def allowed(self, coefficients: Array) -> Array:
        """The part of some coefficients that keeps to the constraint."""
        if not self.is_passive:
            return coefficients
        p, first = len(coefficients), len(self.constants)
        stack = coefficients[:, first:].reshape(p, -1, p).transpose(1, 0, 2)
        mirrored = times_omega(times_omega(stack).transpose(0, 2, 1)).transpose(0, 2, 1)
        return np.hstack([coefficients[:, :first], ((stack + mirrored) / 2).transpose(1, 0, 2).reshape(p, -1)])

    @cached_property
    def root(self) -> Array:
        """R with R R^T the inverse Gram matrix, and a column for each combination that the probes determine."""
        probes, weight, first = self.weights.jobs.probes, np.sqrt(self.weights.strengths)[:, None], len(self.constants)
        # A passive device answers each probe turned by a right angle in the same way.
        tables = [
            weight * self.table(sent) for sent in ([probes, times_omega(probes)] if self.is_passive else [probes])
        ]
        gram = np.mean([table.T @ table for table in tables], axis=0)
        if self.is_passive:
            gram[:first, first:], gram[first:, :first] = 0, 0
        scale = np.sqrt(np.maximum(np.diagonal(gram), 1e-300))
        gram = gram / np.outer(scale, scale)
        with suppress(np.linalg.LinAlgError):
            # Far quicker than eigenvectors, which only regressors that depend on each other need.
            if np.diagonal(factor := np.linalg.cholesky(gram)).min() > 1e-3:
                return np.linalg.inv(factor).T / scale[:, None]
        values, vectors = np.linalg.eigh(gram)
        kept = values > 1e-10 * values[-1]
        return vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]

    @property
    def rank(self) -> int:
        return self.root.shape[1]

    @cached_property
    def used(self) -> Array:
        """How many of each row's numbers the coefficients use up."""
        jobs, m = self.weights.jobs, self.weights.jobs.modes
        leverage = self.weights.strengths * np.sum((self.table(jobs.probes) @ self.root) ** 2, axis=1)
        if self.is_passive:
            leverage = leverage * np.where(jobs.lit, 0.5, 1.0)
        return leverage * (1 if self.is_passive else 2) * m * self.rank / leverage.sum()
