"""Upper bounds on the energy-constrained diamond distance between Gaussian devices (proofs in docs/proofs.md)."""

import math

import numpy as np

from .channel import Channel
from .channel_bound import channel_bound
from .lossy_line import input_loss_cost
from .passive_bound import nearest_contraction, passive_bound
from .symplectic import Array, bogoliubov, inverse, regularise, spectral_norm, symplectic_defect
from .unitary_bound import GeneratorSize, generator_bound

# A device further than this from a simpler kind is not worth a detour through it. This only saves time.
_NEARLY = 1e-3


def bures_angle_bound(matrix_error: float, displacement_error: float, modes: int, nbar: float) -> float:
    """The angle theta, for |S1^-1 S2 - I| <= matrix_error and |S1^-1 (r2 - r1)| <= displacement_error."""
    growth = matrix_error / (1 - matrix_error) if matrix_error < 1 else math.inf
    x = min(1.0, (nbar + modes / 2) * growth)
    # This is arccos(1 - x), which would lose a tiny x to rounding.
    return 2 * math.asin(math.sqrt(x / 2)) + (math.sqrt(nbar) + math.sqrt(nbar + 1)) * displacement_error / 2


def distance_from_errors(matrix_error: float, displacement_error: float, modes: int, nbar: float) -> float:
    """The distance that `bures_angle_bound` gives, which pays for the vacuum energy of every mode."""
    return math.sin(min(bures_angle_bound(matrix_error, displacement_error, modes, nbar), math.pi / 2))


def relative_errors(S1: Array, r1: Array, S2: Array, r2: Array) -> tuple[float, float]:
    """|S1^-1 S2 - I| and |S1^-1 (r2 - r1)|."""
    undo = inverse(S1)
    return spectral_norm(undo @ (S2 - S1)), float(np.linalg.norm(undo @ (r2 - r1)))


def distance_bound(S1: Array, r1: Array, S2: Array, r2: Array, nbar: float = 1.0) -> float:
    """An upper bound on the distance between the Gaussian unitaries R -> S1 R + r1 and R -> S2 R + r2.

    Args:
        S1: a symplectic matrix, xxpp. For devices that may have any loss at all, use `upper_bound`.
        r1: its displacement, in quadrature units with hbar = 2.
        S2: the other symplectic matrix.
        r2: the other displacement.
        nbar: the most photons that an input holds on average.

    Returns:
        A bound on half the energy-constrained diamond norm, at most 1.

    >>> round(distance_bound(np.eye(2), np.zeros(2), np.eye(2), np.array([0.1, 0.0])), 3)
    0.12
    """
    by_energy = distance_from_errors(*relative_errors(S1, r1, S2, r2), len(S1) // 2, nbar)
    return min(by_energy, generator_bound(GeneratorSize.between(S1, r1, S2, r2), nbar))


def upper_bound(first: Channel, second: Channel, nbar: float = 1.0) -> float:
    """The least of the upper bounds that apply to two channels.

    The unitary and the passive bound are applied to the nearest devices of their kind, and the way there is paid for.

    Args:
        first: a physical channel.
        second: another, on as many modes.
        nbar: the most photons that an input holds on average.

    Returns:
        A bound on half the energy-constrained diamond norm, at most 1.
    """
    bounds = []
    if (a := nearby_unitary(first, nbar)) and (b := nearby_unitary(second, nbar)):
        bounds.append(a[1] + distance_bound(a[0].X, a[0].d, b[0].X, b[0].d, nbar) + b[1])
    if (u := nearby_passive(first, nbar)) and (v := nearby_passive(second, nbar)):
        bounds.append(u[1] + passive_bound(u[0], v[0], nbar) + v[1])
    return min([*bounds, channel_bound(first, second, nbar)])


def unitary_loss_bound(S: Array, r: Array, loss: float, nbar: float) -> float:
    """An upper bound on how far a unitary moves if all its inputs, or all its outputs, lose this share of the light."""
    z, pairs = spectral_norm(S), max(float(np.sum(S**2)) - len(S), 0.0) / 4
    kept, mirrored = (z + 1 / z) / 2, (z - 1 / z) / 2
    photons = (kept * math.sqrt(nbar) + math.sqrt(pairs + mirrored**2 * nbar)) ** 2
    shift = (1 - math.sqrt(1 - loss)) * float(np.linalg.norm(r))
    return min(1.0, input_loss_cost(loss, photons) + bures_angle_bound(0.0, shift, len(S) // 2, photons))


def nearby_unitary(channel: Channel, nbar: float) -> tuple[Channel, float] | None:
    """A unitary close to the channel and a bound on the distance to it at `nbar` photons; None if none is close."""
    flaw = max(spectral_norm(symplectic_defect(channel.X)), spectral_norm(channel.Y))
    if flaw > _NEARLY:
        return None
    # With Y = 0 a physical channel is a unitary, and what defect X has is the rounding of its entries.
    if not channel.Y.any() and flaw < 1e-13 * spectral_norm(channel.X) ** 2:
        return channel, 0.0
    unitary = Channel.unitary(regularise(channel.X), channel.d)
    return unitary, channel_bound(channel, unitary, nbar)


def nearby_passive(channel: Channel, nbar: float) -> tuple[Array, float] | None:
    """The transfer matrix of a passive device close to the channel, and a bound on the distance to it; or None."""
    U = nearest_contraction(bogoliubov(channel.X)[0])
    passive = Channel.passive(U)
    if max(np.abs(getattr(channel, part) - getattr(passive, part)).max() for part in "XYd") > _NEARLY:
        return None
    return U, channel_bound(channel, passive, nbar)
