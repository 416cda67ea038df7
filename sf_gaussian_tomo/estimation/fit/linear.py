"""The linear start: the read-outs pooled into one estimate of X and one of d."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ...gaussian.channel import least_noise
from ...gaussian.symplectic import Array
from ..data.gain_errors import GainErrors
from ..data.jobs import Block, Jobs
from .slope import Intercept, Noise, Slope


@dataclass(frozen=True, eq=False)
class LinearFit:
    """Its parts raise `LinAlgError` if the jobs do not determine them."""

    jobs: Jobs
    gain_errors: GainErrors

    @cached_property
    def noises(self) -> list[Noise]:
        """What each read-out is weighed with. With no residuals it is the least noise that a rough X allows."""
        blocks = self.jobs.blocks
        X = pool_slopes(blocks, [Noise(np.eye(len(block.response.H)), 1.0) for block in blocks], GainErrors()).X
        Y = least_noise(X)
        return [
            steadied_noise(
                b.regression.scatter, b.regression.dof, b.response.noise(X, Y if b.regression.rank else None)
            )
            for b in blocks
        ]

    @cached_property
    def slope(self) -> Slope:
        return pool_slopes(self.jobs.blocks, self.noises, self.gain_errors)

    @cached_property
    def intercept(self) -> Intercept:
        return pool_intercepts(self.jobs.blocks, self.noises, self.gain_errors)


def steadied_noise(scatter: Array, dof: int, expected: Array) -> Noise:
    """The residuals' covariance, drawn towards the shape of `expected` as far as few shots make it unsteady."""
    k = len(scatter)
    prior = 10 * k
    # Never scaled down: an `expected` from a rough X has the wrong shape, and would then be too small somewhere.
    scale = max(1.0, np.trace(np.linalg.solve(expected, scatter)) / (dof * k)) if dof else 1.0
    unsteadiness = dof / (dof + prior) ** 2
    if dof * k >= 40:
        unsteadiness += (prior / (dof + prior)) ** 2 / (dof * k)
    covariance = (scatter + prior * scale * expected) / (dof + prior)
    return Noise(covariance, 1 / max(unsteadiness, 1e-12))


def pool_slopes(blocks: list[Block], noises: list[Noise], gain_errors: GainErrors) -> Slope:
    """The precision-weighted slope. Its stated covariance is exact when the blocks' probes have Gram matrices of one
    shape, and an upper bound otherwise. Raises `LinAlgError` if the blocks do not determine X."""
    used = [(block, noise) for block, noise in zip(blocks, noises, strict=True) if block.regression.spans]
    if not used:
        raise np.linalg.LinAlgError("the probes do not span the phase space")
    gram = np.sum([block.regression.gram for block, _ in used], axis=0)
    terms = []
    for block, noise in used:
        share = scipy.linalg.eigvalsh(block.regression.gram, gram)[0] if len(used) > 1 else 1.0
        terms.append((block.response.H, noise, float(share)))
    rows, weights = _pool(terms)
    X = np.zeros(gram.shape)
    # The second pass removes the rounding of ill-conditioned weights, which very bright probes would resolve.
    for _ in range(2):
        X = X + sum(w @ (b.regression.slope - b.response.H @ X) for w, (b, _) in zip(weights, used, strict=True))
    return Slope(X, rows, gram, gain_errors.at(X))


def pool_intercepts(blocks: list[Block], noises: list[Noise], gain_errors: GainErrors) -> Intercept:
    used = [(block, noise) for block, noise in zip(blocks, noises, strict=True) if block.regression.has_intercept]
    shots, weights = _pool([(block.response.H, noise, 1 / block.regression.leverage) for block, noise in used])
    weighted = [(w, block) for w, (block, _) in zip(weights, used, strict=True)]
    d = np.sum([w @ (block.regression.intercept - block.response.offset) for w, block in weighted], axis=0)
    errors = np.sum([w @ block.response.offset_errors for w, block in weighted], axis=0)
    return Intercept(d, shots, errors @ errors.T, gain_errors)


def _pool(terms: list[tuple[Array, Noise, float]]) -> tuple[Noise, list[Array]]:
    """Covariance of the weighted estimate from terms (H, noise, weight), and the matrix that each term enters by."""
    pulls = [weight * np.linalg.solve(noise.covariance, H).T for H, noise, weight in terms]
    precisions = [pull @ H for pull, (H, _, _) in zip(pulls, terms, strict=True)]
    values, vectors = np.linalg.eigh(np.sum(precisions, axis=0))
    if values[0] <= 1e-14 * values[-1]:
        raise np.linalg.LinAlgError("some output quadratures were not measured")
    covariance = (vectors / values) @ vectors.T
    shares = [np.sum(covariance * precision) / len(covariance) for precision in precisions]
    dof = 1 / sum(share / noise.dof for share, (_, noise, _) in zip(shares, terms, strict=True))
    return Noise(covariance, float(dof)), [covariance @ pull for pull in pulls]
