"""The distance between passive devices with loss (proof in docs/proofs.md)."""

import math

import numpy as np

from .lossy_line import ROUNDING, Line, best_input_loss, input_loss_cost, search_steps
from .symplectic import Array, spectral_norm


def nearest_contraction(U: Array) -> Array:
    """The transfer matrix nearest to U that amplifies nothing: singular values above 1 become 1."""
    left, values, right = np.linalg.svd(U)
    return U if values[0] <= 1 else (left * np.minimum(values, 1)) @ right


def passive_bound(U1: Array, U2: Array, nbar: float) -> float:
    """An upper bound on the distance between two devices a -> U a that let in vacuum wherever they lose light.

    Args:
        U1: the first transfer matrix, complex and of norm at most 1.
        U2: the second.
        nbar: the most photons that an input holds on average.

    Returns:
        A bound on half the energy-constrained diamond norm, at most 1.

    Raises:
        ValueError: if a matrix amplifies.

    >>> round(passive_bound(np.array([[0.6]]), np.array([[0.61]]), 1.0), 4)
    0.0126
    """
    if max(spectral_norm(U1), spectral_norm(U2)) > 1 + 1e-12:
        raise ValueError("A passive device cannot amplify: its transfer matrix must have a norm of at most 1.")
    if np.array_equal(U1, U2):
        return 0.0
    lights, identity = [U @ U.conj().T for U in (U1, U2)], (1 - ROUNDING) * np.eye(len(U1))

    def bound(loss: float, rough: bool = False) -> float:
        try:
            line = Line(*(identity - (1 - loss) * light for light in lights), rough=rough)
        except np.linalg.LinAlgError:
            return math.inf
        moved = math.sqrt(nbar * (1 - loss)) * line.integral(line.norms(line.whiten @ (U2 - U1)))
        return 2 * input_loss_cost(loss, nbar) + moved

    loss = best_input_loss(lambda loss: bound(loss, rough=True), search_steps(2 * len(U1)))
    return min(1.0, *(bound(choice) for choice in {0.0, loss}))
