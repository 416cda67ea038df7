"""How far one transfer matrix is from another."""

import numpy as np

from .symplectic import Array


def infidelity(U: Array, V: Array) -> float:
    """1 - F, with F = |tr(U^+ V)|^2 / (|U|^2 |V|^2), or F = 0 if either passes no light."""
    return float(infidelities(U.reshape(1, -1), V.reshape(1, -1)))


def infidelities(U: Array, V: Array) -> Array:
    """The same for stacks: the share of U that no multiple of V matches, which keeps its digits however small it is."""

    def inner(first: Array, second: Array) -> Array:
        return np.sum(first.conj() * second, axis=(-2, -1))

    power, other = inner(U, U).real, inner(V, V).real
    rest = U - V * (inner(V, U) / np.where(other, other, 1))[..., None, None]
    return np.where(power, np.minimum(inner(rest, rest).real / np.where(power, power, 1), 1), 1)
