"""Phases that are new in every job: one for a switched laser, or one for each unlocked detector."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from ....gaussian.symplectic import Array, bogoliubov, from_transfer_matrix, per_mode, times_omega, turned
from ...data.jobs import Jobs
from ..search import Search
from ..slope import BY_CHANCE, Noise
from ..solver import Fit, Reading, Term
from ..weights import Weights
from .imbalance import Imbalance
from .retrieval import conventional_phases, first_estimate

# The squared signal of a job, over its noise, below which an output has no usable phase.
_LOST_IN_NOISE = 9
_CONVENTIONS = {
    "detector": "The detectors are unlocked, so each output's phase is a convention: the first large entry of each row "
    "of the transfer matrix was made real and positive. The error bars leave those phases out.",
    "source": "The source's phase is new in every job, so each input's phase is a convention: the first large entry of "
    "each column of the transfer matrix was made real and positive. The error bars leave those phases out.",
}


@dataclass(frozen=True, eq=False)
class FreePhases(Term):
    """They are no unknowns of the solver: each reading finds them anew, and is blind to what they could change."""

    side: str
    costs_precision: bool = True
    needs_passive = True

    def reading(self, weights: Weights, light: Array, values: Array) -> Reading:
        """The likelihood is averaged over the phases that the noise allows. The best phase alone would line the noise
        up with the signal, and so lengthen a weak one (Rice's bias)."""
        weighted, shares = weights.weigh(values), weights.shares[:, None]
        overlaps = self._summed(light * weighted) + 1j * self._summed(times_omega(light) * weighted)
        overlap = np.abs(overlaps)
        factors = np.divide(overlaps, overlap, out=np.ones_like(overlaps), where=overlap > 0)
        light = turned(light, factors)
        along, plain = times_omega(light), values - light
        weighted_along = weights.weigh(along)
        sizes = np.maximum(self._summed(along * weighted_along), 1e-300)
        zeroth, first = scipy.special.i0e(overlap / shares), scipy.special.i1e(overlap / shares)
        cost = np.vdot(plain, weights.weigh(plain)) - 2 * np.sum(shares * np.log(zeroth))

        def weigh(table: Array) -> Array:
            weighted = weights.weigh(table)
            return weighted - _scaled(weighted_along, self._summed(along * weighted) / sizes)

        return Reading(plain - _scaled(light, (1 - first / zeroth) * overlap / sizes), weigh, factors, float(cost))

    def uses(self, fit: Fit, left: Array) -> Array:
        return (fit.jobs.modes if self.side == "detector" else 1) * fit.jobs.lit

    def gauged(self, fit: Fit, X: Array) -> tuple[Array, Array | float]:
        """Where an output is as weak as its noise, its modulus shows no phase, so its errors do not average out."""
        U, jobs = bogoliubov(X)[0], fit.jobs
        X, bright = from_transfer_matrix(U * conventional_phases(U, self.side)), jobs.lit & ~jobs.dim
        if self.side == "source":
            return X, 1.0
        strengths = per_mode(fit.signal * fit.weights.weigh(fit.signal))[bright]
        lost = np.sum(strengths < _LOST_IN_NOISE * fit.weights.shares[bright, None], axis=0)
        return X, np.tile(np.sqrt(1 + 2 * lost / jobs.modes), 2)

    def _summed(self, table: Array) -> Array:
        """Over the quadratures that share a free phase."""
        return table.sum(axis=1, keepdims=True) if self.side == "source" else per_mode(table)


def _scaled(table: Array, factors: Array) -> Array:
    """Both quadratures of each mode times its real factor."""
    return (table.reshape(len(table), 2, -1) * factors[:, None]).reshape(table.shape)


def examine(search: Search) -> None:
    """They are declared and not searched for. In the dark a fit of them would find a signal in the noise."""
    if search.free is None or "free_phases" in search.notes:
        return
    if not _means_differ(search.jobs):
        search.free = None
        return
    weights = Weights.of(search.linear, 0 * search.linear.slope.X).with_even_receivers()
    U, d = first_estimate(weights, search.free)
    # A switched laser's phase is one that no column of X can mimic.
    terms = (
        *search.carried,
        FreePhases(search.free, search.free == "detector"),
        Imbalance(np.zeros(len(U), dtype=complex)),
    )
    search.notes["free_phases"] = _CONVENTIONS[search.free]
    search.start_over(Fit.of(weights, terms, {"X": from_transfer_matrix(U), "d": d}).solved())


def _means_differ(jobs: Jobs) -> bool:
    for response, rows in jobs.parts:
        (within, dof), roots, means = jobs.scatter_within(rows), jobs.roots[rows], jobs.means[rows, : len(response.H)]
        between = means - np.outer(roots, roots @ means) / (roots @ roots)
        statistic = float(np.sum(between**2 / np.maximum(np.diagonal(within) / max(dof, 1), 1e-300)))
        if dof < 2 or Noise(within, dof * len(within)).p_value(statistic, means.size - len(within)) < BY_CHANCE:
            return True
    return False
