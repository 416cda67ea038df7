"""Draws Gaussian noise of a given covariance, which is most of the work of a dry run."""

from itertools import pairwise

import numpy as np

from ..gaussian.symplectic import Array, matrix_power

# So many outcomes are drawn in single precision, if even their narrowest noise then keeps four digits.
_MANY_OUTCOMES, _WIDEST_RANGE = 64, 1e3
# A triangle is multiplied in bands of at most so many columns. Narrower ones skip more zeros, and run slower.
_BAND = 150


def noise_root(covariance: Array, *, quickly: bool) -> Array:
    """R with R^T R the covariance, of a kind that rounding cannot turn, so that seeded runs repeat closely.

    The noise behind a passive device is diagonal, and gets only the diagonal of R. A large one that may be drawn
    `quickly` gets an upper triangle in single precision.
    """
    variances = np.diagonal(covariance)
    if np.abs(covariance - np.diag(variances)).max() <= 1e-12 * variances.max():
        return np.sqrt(np.maximum(variances, 0))
    if quickly and len(covariance) >= _MANY_OUTCOMES:
        least, *_, most = np.linalg.eigvalsh(covariance)
        if most < _WIDEST_RANGE**2 * least:
            return np.linalg.cholesky(covariance).T.astype(np.float32, order="C")
    return matrix_power(covariance, 0.5)


def as_matrix(root: Array) -> Array:
    return np.diag(root) if root.ndim == 1 else root.astype(float)


def white_noise(rng: np.random.Generator, shots: int, root: Array) -> Array:
    """In the precision of the `root`."""
    if root.dtype == float:
        return rng.standard_normal((shots, len(root)))
    # Box and Muller's method is twice as fast as NumPy's in single precision. It reaches 6.7 standard deviations.
    count = shots * len(root)
    first, second = rng.bit_generator.random_raw((count + 1) // 2).view(np.uint32).astype(np.float32).reshape(2, -1)
    radius, angle = np.sqrt(-2 * np.log((first + 1) / 2**32)), second * (2 * np.pi / 2**32)
    return np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])[:count].reshape(shots, -1)


def coloured(white: Array, root: Array) -> Array:
    """Rows of `white` noise, which may be overwritten, times a `noise_root`."""
    if root.ndim == 1:
        return np.multiply(white, root, out=white)
    if root.dtype == float:
        return white @ root
    white, noise = white.astype(root.dtype, copy=False), np.empty(white.shape)
    for start, stop in pairwise(np.linspace(0, len(root), 2 + len(root) // _BAND, dtype=int)):
        noise[:, start:stop] = white[:, :stop] @ root[:stop, start:stop]
    return noise
