"""Gaussian channels: mean -> X mean + d and V -> X V X^T + Y."""

from dataclasses import dataclass

import numpy as np

from .ports import Device, Freedom, Ports, best_ports
from .symplectic import Array, direct_sum, from_transfer_matrix, inverse, symplectic_defect


@dataclass(frozen=True, eq=False)
class Channel:
    """A Gaussian channel, xxpp with hbar = 2. It is unitary when X is symplectic and Y is zero.

    Attributes:
        X: The ratio of output to input amplitudes, 2m by 2m.
        Y: The added noise, in shot-noise units.
        d: The displacement, in units of the vacuum's standard deviation.
    """

    X: Array
    Y: Array
    d: Array

    @classmethod
    def unitary(cls, S: Array, r: Array | None = None) -> "Channel":
        """Returns the channel R -> `S` R + `r`."""
        return cls(S, np.zeros(S.shape), np.zeros(len(S)) if r is None else r)

    @classmethod
    def passive(cls, U: Array) -> "Channel":
        """Returns the channel a -> `U` a, with vacuum entering wherever U loses light."""
        X = from_transfer_matrix(U)
        return cls(X, np.eye(len(X)) - X @ X.T, np.zeros(len(X)))

    @property
    def modes(self) -> int:
        return len(self.X) // 2

    def is_unitary(self, tolerance: float = 1e-12) -> bool:
        """Returns whether it adds less noise than `tolerance`, in shot-noise units.

        The noise is judged as it would be at the input: behind a strong squeezer, a tiny Y is a large disturbance.
        """
        undo, scale = inverse(self.X), max(1.0, np.abs(self.X).max() ** 2)
        is_symplectic = np.abs(symplectic_defect(self.X)).max() <= max(tolerance, 1e-9) * scale
        return bool(is_symplectic and np.abs(undo @ self.Y @ undo.T).max() <= tolerance)

    @property
    def parts(self) -> Device:
        """X, Y and d."""
        return Device(self.X, self.Y, self.d)

    def behind(self, ports: Ports) -> "Channel":
        """Returns the channel behind `ports`, with vacuum entering wherever they lose light."""
        return Channel(*ports.around(self.parts))

    def at_phases_of(self, X: Array) -> "Channel":
        """Returns this channel between the port phases that bring it closest to the matrix `X`."""
        return self.behind(best_ports(Device(X, self.Y, self.d), self.parts, Freedom(phases=True), 0.0))

    def padded(self, modes: int) -> "Channel":
        """Returns the same channel with untouched modes appended, up to `modes` in all."""
        extra = modes - self.modes
        d = np.pad(self.d.reshape(2, -1), ((0, 0), (0, extra))).ravel()
        return Channel(direct_sum(self.X, np.eye(2 * extra)), direct_sum(self.Y, np.zeros((2 * extra,) * 2)), d)


def physicality_margin(X: Array, Y: Array) -> float:
    """The least eigenvalue of Y + i (Omega - X Omega X^T); negative when no device can act this way."""
    return float(np.linalg.eigvalsh(Y - 1j * symplectic_defect(X))[0])


def least_noise(X: Array) -> Array:
    """The Y of least trace that quantum mechanics allows with this X: the noise of pure loss or ideal gain."""
    values, vectors = np.linalg.eigh(1j * symplectic_defect(X))
    return ((vectors * np.abs(values)) @ vectors.conj().T).real


def make_physical(X: Array, Y: Array) -> Array:
    """A Y close to the given one that is physical with X, by alternating projections."""
    defect = symplectic_defect(X)
    for _ in range(8 if len(Y) <= 128 else 1):
        values, vectors = np.linalg.eigh(Y - 1j * defect)
        if values[0] >= 0:
            return Y
        Y = ((vectors * np.maximum(values, 0)) @ vectors.conj().T).real
    return (Y + Y.T) / 2 + max(0.0, -physicality_margin(X, Y)) * np.eye(len(Y))
