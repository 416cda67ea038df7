"""A confidence region for Q, the covariance that leaves the device for vacuum, from residuals (docs/proofs.md)."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special

from ...gaussian.symplectic import Array, from_mode_blocks, mode_blocks
from ..data.response import Residuals, Response
from .tails import NoRegion, batch_sizes, draw_count, length_bound, upper_quantile


@dataclass(frozen=True, eq=False)
class OutputNoise:
    """Matrices Q' whose error e = metric^(-1/2) (Q' - Q) metric^(-1/2) lies in a ball and between two planes.

    Attributes:
        Q: the centre, in shot-noise units. It need not be physical.
        metric: the positive matrix that scales the error, such that |e|_F <= 1.
        normal: the matrix N of the planes.
        low: the least that tr(N (Q' - Q)) can be.
        high: the most.
        from_slope: the share of the ball that is there for the error of X.
    """

    Q: Array
    metric: Array
    normal: Array
    low: float
    high: float
    from_slope: float = 0.0


def blocks_for_noise(blocks: list[Residuals], *, coherent_only: bool) -> list[Residuals]:
    """The blocks from which to bound Q: the longest that sees all quadratures at once, or else all of them.

    Raises `NoRegion` if there are none.
    """
    blocks = [block for block in blocks if block.response.is_coherent or not coherent_only]
    if not blocks:
        raise NoRegion("on this bench only coherent probes can bound the noise, and the main stage has none")
    whole = [block for block in blocks if len(block.response.H) == len(block.response.V)]
    return [max(whole, key=lambda block: block.dof)] if whole else blocks


def output_centre(blocks: list[Residuals], X: Array) -> tuple[Array, Array]:
    """The Q that explains the blocks' noise if the slope is X, and the shape of its error."""
    covariances, seen = _seen(blocks, X)
    if [len(Sigma) for Sigma in covariances] == [len(X)]:
        undo = np.linalg.inv(blocks[0].response.H)
        Q, metric = undo @ seen[0] @ undo.T, undo @ covariances[0] @ undo.T / math.sqrt(blocks[0].dof)
    else:
        Q, metric = _fit_by_pairs(blocks, covariances, seen)
    return (Q + Q.T) / 2, (metric + metric.T) / 2


def _seen(blocks: list[Residuals], X: Array) -> tuple[list[Array], list[Array]]:
    """Each block's covariance, and what is left of it to estimate H Q H^T."""
    covariances = [block.scatter / block.dof for block in blocks]
    return covariances, [Sigma - b.response.noise(X, -X @ X.T) for b, Sigma in zip(blocks, covariances, strict=True)]


def output_noise(
    blocks: list[Residuals],
    X: Array,
    inflation: float,
    levels: tuple[float, float],
    rng: np.random.Generator,
    blur: float = 0.0,
) -> OutputNoise:
    """The region for the Q that explains the blocks' noise if the slope is near X.

    Args:
        blocks: as `blocks_for_noise` chose them.
        X: the slope, which matters only for squeezed or noisy probes.
        inflation: a factor c for which Sigma <= c Sigma^ is already taken to hold in each block.
        levels: the probabilities with which the ball and the planes may miss.
        rng: the source of the simulated errors.
        blur: a bound on what the error of X adds to the noises, in the norm of the ball.

    Raises:
        NoRegion: if the detectors do not see every entry of Q.
    """
    dofs = [block.dof for block in blocks]
    (covariances, seen), (Q, metric) = _seen(blocks, X), output_centre(blocks, X)
    widths = [len(Sigma) for Sigma in covariances]

    distance = _singular_distance(widths, dofs, levels[0], rng)
    least = max(inflation**-0.5, 1 - distance / math.sqrt(min(dofs)))
    radius = distance * (1 + least) / least**2 + blur

    total = float(np.dot(widths, dofs))
    normal, misfit = np.zeros(Q.shape), 0.0
    for block, dof, Sigma, part in zip(blocks, dofs, covariances, seen, strict=True):
        H, weight = block.response.H, dof * np.linalg.inv(Sigma)
        normal += H.T @ weight @ H
        misfit += float(np.sum(weight * (part - H @ Q @ H.T)))
    # Making Q physical only raises it, so the low side is the one that counts.
    low = total - 2 * scipy.special.gammainccinv(total / 2, 0.85 * levels[1])
    high = total - 2 * scipy.special.gammaincinv(total / 2, 0.15 * levels[1]) + (distance * (1 + 1 / least)) ** 2
    shift = math.sqrt(total) * blur
    return OutputNoise(Q, radius * metric, normal, low + misfit - shift, high + misfit + shift, blur / radius)


def floor_error(responses: list[Response], failure: float) -> float:
    """A bound on the Frobenius norm of what the measured noise floor's error adds to Q, in shot-noise units."""
    stderr = np.zeros(len(responses[0].V) // 2)
    for response in responses:
        H = response.H
        # Each row looks at one mode, and a mode's weakest direction magnifies the floor most.
        views = np.linalg.eigvalsh(_per_mode(H.T @ H))
        modes = np.argmax(np.abs(H), axis=1) % len(stderr)
        np.maximum.at(stderr, modes, response.floor_stderr / views[modes, int(len(H) == len(stderr))])
    return length_bound(np.diag(4 * stderr**2), failure)[0]


def _per_mode(matrix: Array) -> Array:
    m = len(matrix) // 2
    return mode_blocks(matrix)[range(m), range(m)]


def _singular_distance(widths: list[int], dofs: list[int], level: float, rng: np.random.Generator) -> float:
    """A quantile of the distance from sqrt(dof) of the singular values of dof by width normals, over all blocks."""
    count = draw_count(level, sum(width**3 for width in widths))
    squares = np.zeros(count)
    for width, dof in zip(widths, dofs, strict=True):
        parts = []
        for size in batch_sizes(count, width**2):
            # Bartlett's triangular factor has the same singular values.
            factor = np.tril(rng.standard_normal((size, width, width)), -1)
            factor[:, range(width), range(width)] = np.sqrt(rng.chisquare(dof - np.arange(width), (size, width)))
            values = np.sqrt(np.abs(np.linalg.eigvalsh(factor @ factor.transpose(0, 2, 1))))
            parts.append(np.sum((values - math.sqrt(dof)) ** 2, axis=1))
        squares += np.concatenate(parts)
    return upper_quantile(np.sqrt(squares), level, 1.0)


def _fit_by_pairs(blocks: list[Residuals], covariances: list[Array], seen: list[Array]) -> tuple[Array, Array]:
    """Least squares for Q from detectors that each look at one mode, and a metric that its weights dominate."""
    p = len(blocks[0].response.V)
    m = p // 2
    normal, right, mean = np.zeros((m, m, 2, 2, 2, 2)), np.zeros((p, p)), np.zeros(m)
    for block, Sigma, part in zip(blocks, covariances, seen, strict=True):
        H, dof, spread = block.response.H, block.dof, np.sqrt(np.diagonal(Sigma))
        # A diagonal weight below the inverse covariance splits the problem into pairs of modes.
        weighted = H / (spread**2 * np.linalg.eigvalsh(Sigma / np.outer(spread, spread))[-1])[:, None]
        views = _per_mode(weighted.T @ H)
        if not np.allclose(from_mode_blocks(views), weighted.T @ H, rtol=0, atol=1e-14 * np.abs(views).max()):
            raise NoRegion("a detector looks at several modes, but the detectors do not see all quadratures")
        normal += dof * np.einsum("iac,jbd->ijabcd", views, views)
        right += dof * weighted.T @ part @ weighted
        mean += dof * np.trace(views, axis1=1, axis2=2)
    pairs = normal.reshape(m, m, 4, 4)
    # A mode's own block is symmetric, so its antisymmetric direction is no unknown.
    skew = np.array([0.0, 1.0, -1.0, 0.0])
    own = pairs[range(m), range(m)]
    pairs[range(m), range(m)] = own + np.trace(own, axis1=1, axis2=2)[:, None, None] * np.outer(skew, skew)
    values = np.linalg.eigvalsh(pairs)
    if np.any(values[..., 0] <= 1e-9 * values[..., -1]):
        raise NoRegion("the detectors' angles do not show every correlation between the outputs")
    Q = np.zeros((p, p))
    mode_blocks(Q)[:] = np.linalg.solve(pairs, mode_blocks(right).reshape(m, m, 4, 1)).reshape(m, m, 2, 2)
    return Q, np.diag(np.tile(1 / mean, 2)) / math.sqrt(np.min(values[..., 0] / np.outer(mean, mean)))
