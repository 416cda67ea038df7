"""How far one transfer matrix is from another."""

import numpy as np

from .symplectic import Array


def infidelity(U: Array, V: Array) -> float:
    """1 - F, with F = |tr(U^+ V)|^2 / (|U|^2 |V|^2), or F = 0 if either passes no light.

    It is found as the share of U that no multiple of V matches, which keeps its digits however small it is.
    """
    power, other = np.vdot(U, U).real, np.vdot(V, V).real
    if not power or not other:
        return 1.0
    rest = U - V * np.vdot(V, U) / other
    return min(1.0, float(np.vdot(rest, rest).real / power))
