"""Tail bounds and simulated quantiles that every confidence region uses (docs/proofs.md)."""

import math

import numpy as np

from ...gaussian.symplectic import Array
from ..data.response import Residuals

# Error bars five times the estimated ones certify nothing of use.
_MAX_INFLATION = 25.0


class NoRegion(Exception):
    """The shots support no confidence region. The message says why, as a clause."""


class TooFewShots(NoRegion):
    """The residuals are too few to bound the noise."""


def gaussian_tail(failure: float) -> float:
    """How far a 1-Lipschitz function of standard normals exceeds its mean, except with this probability."""
    return math.sqrt(2 * math.log(1 / failure))


def wishart_margin(width: int, failure: float) -> float:
    """How far below sqrt(dof) a singular value of dof by `width` standard normals lies, except with `failure`."""
    return math.sqrt(width) + gaussian_tail(failure)


def least_dof(width: int, failure: float) -> int:
    """The degrees of freedom that `noise_inflation` needs for a block of this many columns."""
    return math.ceil((wishart_margin(width, failure) / (1 - _MAX_INFLATION**-0.5)) ** 2)


def require_dof(block: Residuals, needed: int) -> None:
    """Raises `TooFewShots` unless the block has this many residual degrees of freedom."""
    if (dof := block.dof) < needed:
        raise TooFewShots(
            f"a stage has {dof} shots beyond those its fit uses up, and bounding its noise takes {needed}"
        )


def noise_inflation(block: Residuals, failure: float) -> float:
    """A factor c with Sigma <= c Sigma^ except with probability `failure` (Davidson and Szarek)."""
    width = len(block.response.H)
    require_dof(block, least_dof(width, failure))
    return (1 - wishart_margin(width, failure) / math.sqrt(block.dof)) ** -2


def length_bound(gram: Array, failure: float) -> tuple[float, float]:
    """A bound on sqrt(xi^T gram xi) for standard normal xi, and that function's Lipschitz constant."""
    spread = math.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0.0)) if len(gram) else 0.0
    return math.sqrt(max(np.trace(gram), 0.0)) + gaussian_tail(failure) * spread, spread


def draw_count(level: float, work: float) -> int:
    """How many errors to simulate for a quantile at this level, when each takes about `work` operations."""
    if work > 2e7:
        # On so many modes a norm hardly scatters, and the mean of a few draws bounds it as well as a quantile.
        return 4
    return max(math.ceil(1 / level), int(3e6 / (work + 3000))) if level > 1e-3 else 64


def batch_sizes(count: int, numbers: int) -> list[int]:
    """`count` draws of so many numbers each, split to keep memory small."""
    size = max(1, 2**18 // numbers)
    return [min(size, count - start) for start in range(0, count, size)]


def upper_quantile(draws: Array, level: float, lipschitz: float) -> float:
    """A value that one more draw exceeds with probability at most `level`.

    The draws are of a function of standard normals with this Lipschitz constant.
    """
    from_top = math.floor(level * (len(draws) + 1))
    if from_top >= 1:
        return float(np.partition(draws, -from_top)[-from_top])
    return float(draws.mean()) + lipschitz * math.sqrt(1 + 1 / len(draws)) * gaussian_tail(level)


def norm_quantile(variances: Array, level: float, rng: np.random.Generator) -> float:
    """A length that a centred Gaussian vector with these principal variances exceeds with probability <= `level`."""
    variances = np.maximum(variances, 0)
    lengths = np.sqrt(rng.standard_normal((4000, len(variances))) ** 2 @ variances)
    return upper_quantile(lengths, level, math.sqrt(variances.max()))
