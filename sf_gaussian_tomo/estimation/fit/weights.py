"""How much each job's mean counts, in the quadratures that leave the device."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array, quick_product
from ...gaussian.channel import least_noise
from ..data.jobs import Jobs
from .linear import LinearFit, steadied_noise
from .slope import Noise


@dataclass(frozen=True, eq=False)
class Weights:
    """Of the rows of `jobs`.

    Attributes:
        values: The mean that each row's outcomes stand for, times its root. What a read-out does not see is zero.
        noises: For each read-out, the noise of single shots about their job's mean.
        precisions: The inverse of that, in the output quadratures. It is singular if only some are seen.
        shares: The share of its shots that each row counts for, which is below 1 where drift exceeds shot noise.
    """

    jobs: Jobs
    values: Array
    noises: list[Noise]
    precisions: list[Array]
    shares: Array

    @classmethod
    def of(cls, linear: LinearFit, X: Array) -> "Weights":
        """`X` shapes the noise where there are too few shots to measure it."""
        jobs, values, noises, precisions = linear.jobs, [], [], []
        for (response, rows), block, noise in zip(jobs.parts, jobs.blocks, linear.noises, strict=True):
            H, offset, expected = response.H, response.offset, noise.covariance
            scatter, dof = jobs.scatter_within(rows)
            if len(jobs.parts) > 1 and response.offset_errors.size and block.regression.has_intercept:
                # A detector's offset, if measured wrongly, is a different d at each of its angles. That is no drift.
                offset = block.regression.intercept - H @ linear.intercept.d
            values.append(
                (jobs.means[rows, : len(H)] - np.outer(jobs.roots[rows], offset)) @ np.linalg.solve(H @ H.T, H)
            )
            # The plain fit's noise holds what moves between jobs, and serves only where they are too short.
            if dof >= 2 and np.trace(expected) > 1.5 * np.trace(scatter) / dof:
                expected = response.noise(X, least_noise(X) if block.regression.rank else None)
            noises.append(steadied_noise(scatter, dof, expected) if dof >= len(H) else noise)
            precisions.append(H.T @ np.linalg.solve(noises[-1].covariance, H))
        return cls(jobs, np.vstack(values), noises, precisions, np.ones(len(jobs)))

    def where(self, chosen: Array) -> "Weights":
        kept = [k for k, (_, rows) in enumerate(self.jobs.parts) if chosen[rows].any()]
        noises, precisions = [self.noises[k] for k in kept], [self.precisions[k] for k in kept]
        return Weights(self.jobs.where(chosen), self.values[chosen], noises, precisions, self.shares[chosen])

    def with_even_receivers(self) -> "Weights":
        """With each receiver's noise the same in every direction, as it is once its phase has been turned."""
        levels = [np.diagonal(precision).reshape(2, -1).mean(axis=0) for precision in self.precisions]
        return replace(self, precisions=[np.diag(np.tile(level, 2)) for level in levels])

    @cached_property
    def noise_dof(self) -> float:
        return min(noise.dof for noise in self.noises)

    @cached_property
    def widths(self) -> Array:
        """How many numbers each row measured."""
        return np.array([len(response.H) for response in self.jobs.responses])[self.jobs.readout]

    @cached_property
    def strengths(self) -> Array:
        """Each row's share, times the trace of its precision."""
        return self.shares * np.concatenate([np.full(rows.stop - rows.start, np.trace(P)) for P, rows in self._parts()])

    @cached_property
    def row_covariance(self) -> Array:
        """The shape that the noises have on average. Over a row's strength, it stands for that row's."""
        light = np.sum(self.jobs.probes**2, axis=1)
        precision = sum(self.shares[rows] @ light[rows] * P for P, rows in self._parts())
        return np.linalg.inv(precision / (self.strengths @ light))

    @cached_property
    def row_root(self) -> Array:
        return np.linalg.cholesky(self.row_covariance)

    def weigh(self, table: Array) -> Array:
        """Each row times its share and its precision."""
        weighted = np.empty(table.shape)
        for (P, rows), is_diagonal in zip(self._parts(), self._are_diagonal, strict=True):
            product = table[rows] * np.diagonal(P) if is_diagonal else quick_product(table[rows], P)
            np.multiply(product, self.shares[rows, None], out=weighted[rows])
        return weighted

    @cached_property
    def _are_diagonal(self) -> list[bool]:
        return [np.count_nonzero(P) == np.count_nonzero(np.diagonal(P)) for P in self.precisions]

    def by_readout(self, table: Array) -> Iterator[tuple[Array, Array]]:
        """For each read-out, its precision and its rows of the table, times the roots of their shares."""
        return ((P, np.sqrt(self.shares[rows, None]) * table[rows]) for P, rows in self._parts())

    def p_value(self, statistic: float, dof: float) -> float:
        """The tail of a chi-squared that rests on the measured shot noise."""
        return Noise(np.eye(int(self.widths.max())), self.noise_dof).p_value(statistic, max(round(dof), 1))

    def _parts(self) -> Iterator[tuple[Array, slice]]:
        return zip(self.precisions, (rows for _, rows in self.jobs.parts), strict=True)
