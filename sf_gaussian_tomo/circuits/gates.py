"""What each Gaussian gate does to the quadratures, in Strawberry Fields' conventions.

The matrix X of a gate can be had for arrays of arguments at once, which add a last axis to it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..gaussian.channel import Channel
from ..gaussian.symplectic import Array, from_transfer_matrix, quadrature_indices
from .circuit import Op


def beam_splitter(theta: float, phi: float) -> Array:
    c, s = np.cos(theta), np.sin(theta) * np.exp(1j * phi)
    return np.array([[c, -np.conj(s)], [s, c]])


def mach_zehnder(inner: float, outer: float) -> Array:
    s, c, phase = np.sin(inner / 2), np.cos(inner / 2), np.exp(1j * outer)
    return 1j * np.exp(0.5j * inner) * np.array([[s * phase, c], [c * phase, -s]])


def _symmetric_mach_zehnder(upper: float, lower: float) -> Array:
    s, c = np.sin((upper - lower) / 2), np.cos((upper - lower) / 2)
    return np.exp(0.5j * (upper + lower)) * np.array([[s, c], [c, -s]])


def _active(U: Array, V: Array) -> Channel:
    conjugating = np.vstack([np.hstack([V.real, V.imag]), np.hstack([V.imag, -V.real])])
    return Channel.unitary(from_transfer_matrix(U) + conjugating)


def _identity_times(factor: complex) -> Array:
    return np.multiply.outer(np.eye(2), factor)


def _squeezer(r: float, phi: float) -> Channel:
    return _active(np.array([[np.cosh(r)]]), np.array([[-np.exp(1j * phi) * np.sinh(r)]]))


def _two_mode_squeezer(r: float, phi: float) -> Channel:
    return _active(_identity_times(np.cosh(r)), _identity_times(np.exp(1j * phi) * np.sinh(r))[::-1])


def _shift(x: float, p: float) -> Channel:
    return Channel.unitary(np.eye(2), np.array(np.broadcast_arrays(x, p), dtype=float))


def _displacement(r: float, phi: float) -> Channel:
    return _shift(2 * r * np.cos(phi), 2 * r * np.sin(phi))


def _shear(strength: float, size: int, *entries: tuple[int, int, int]) -> Channel:
    S = np.multiply.outer(np.eye(size), np.ones_like(strength))
    for row, column, sign in entries:
        S[row, column] = sign * strength
    return Channel.unitary(S)


def _loss(transmission: float, nbar: float = 0.0) -> Channel:
    noise = (1 - transmission) * (2 * nbar + 1)
    return Channel(_identity_times(np.sqrt(transmission)), _identity_times(noise), np.zeros(2))


def _from_vacuum(gate: Channel) -> Channel:
    return Channel(np.zeros((2, 2)), gate.X @ gate.X.T, gate.d)


def _displaced_squeezed(r_d: float = 0.0, phi_d: float = 0.0, r_s: float = 0.0, phi_s: float = 0.0) -> Channel:
    return _from_vacuum(Channel.unitary(_squeezer(r_s, phi_s).X, _displacement(r_d, phi_d).d))


@dataclass(frozen=True)
class Gate:
    """A gate's arguments with their defaults (None if required), its width (0 if any) and its action.

    A passive gate gives its transfer matrix, any other its channel.
    """

    parameters: dict[str, float | None]
    width: int
    transfer: Callable[..., Array] | None = None
    channel: Callable[..., Channel] | None = None


DEVICE_GATES = {
    "Rgate": Gate({"theta": None}, 1, transfer=lambda theta: np.array([[np.exp(1j * theta)]])),
    "Fouriergate": Gate({}, 1, transfer=lambda: np.array([[1j]])),
    "BSgate": Gate({"theta": np.pi / 4, "phi": 0.0}, 2, transfer=beam_splitter),
    "MZgate": Gate({"phi_in": None, "phi_ex": None}, 2, transfer=mach_zehnder),
    "sMZgate": Gate({"phi_in": None, "phi_ex": None}, 2, transfer=_symmetric_mach_zehnder),
    "Interferometer": Gate({"U": None}, 0, transfer=lambda U: U),
    "PassiveChannel": Gate({"T": None}, 0, transfer=lambda T: T),
    "LossChannel": Gate({"T": None}, 1, transfer=lambda T: np.array([[np.sqrt(T)]])),
    "ThermalLossChannel": Gate({"T": None, "nbar": None}, 1, channel=_loss),
    "Dgate": Gate({"r": None, "phi": 0.0}, 1, channel=_displacement),
    "Xgate": Gate({"x": None}, 1, channel=lambda x: _shift(x, 0)),
    "Zgate": Gate({"p": None}, 1, channel=lambda p: _shift(0, p)),
    "Sgate": Gate({"r": None, "phi": 0.0}, 1, channel=_squeezer),
    "S2gate": Gate({"r": None, "phi": 0.0}, 2, channel=_two_mode_squeezer),
    "Pgate": Gate({"s": None}, 1, channel=lambda s: _shear(s, 2, (1, 0, 1))),
    "CXgate": Gate({"s": 1.0}, 2, channel=lambda s: _shear(s, 4, (1, 0, 1), (2, 3, -1))),
    "CZgate": Gate({"s": 1.0}, 2, channel=lambda s: _shear(s, 4, (2, 1, 1), (3, 0, 1))),
    "GaussianTransform": Gate({"S": None}, 0, channel=Channel.unitary),
}
PREPARATIONS = {
    "Vacuum": Gate({}, 1, channel=lambda: _loss(0.0)),
    "Coherent": Gate({"r": 0.0, "phi": 0.0}, 1, channel=lambda r, phi: _from_vacuum(_displacement(r, phi))),
    "Squeezed": Gate({"r": 0.0, "p": 0.0}, 1, channel=lambda r, phi: _from_vacuum(_squeezer(r, phi))),
    "DisplacedSqueezed": Gate({"r_d": 0.0, "phi_d": 0.0, "r_s": 0.0, "phi_s": 0.0}, 1, channel=_displaced_squeezed),
    "Thermal": Gate({"n": 0.0}, 1, channel=lambda n: _loss(0.0, n)),
}
GATES = DEVICE_GATES | PREPARATIONS
MATRIX_GATES = frozenset(name for name, gate in GATES.items() if not gate.width)
LOSSLESS_PASSIVE = frozenset(name for name, gate in GATES.items() if gate.transfer and "Channel" not in name)


def local_channel(op: Op) -> Channel:
    """The action of an operation on its own modes."""
    gate = GATES[op.name]
    if gate.transfer is not None:
        return Channel.passive(gate.transfer(*op.args))
    assert gate.channel is not None
    return gate.channel(*op.args)


def steps(ops: Iterable[Op], modes: int, so_far: Channel | None = None) -> Iterator[tuple[Channel, Array, Channel]]:
    """Each operation's own channel, its quadratures, and the channel of all before it, which is updated in place."""
    so_far = so_far or Channel.unitary(np.eye(2 * modes))
    X, Y, d = so_far.X, so_far.Y, so_far.d
    for op in ops:
        gate, index = local_channel(op), quadrature_indices(op.modes, modes)
        yield gate, index, so_far
        X[index] = gate.X @ X[index]
        d[index] = gate.X @ d[index] + gate.d
        Y[index] = gate.X @ Y[index]
        Y[:, index] = Y[:, index] @ gate.X.T
        Y[np.ix_(index, index)] += gate.Y


def compose(ops: Iterable[Op], modes: int) -> Channel:
    """The channel of a sequence of operations, by matrix algebra alone."""
    whole = Channel.unitary(np.eye(2 * modes))
    for _ in steps(ops, modes, whole):
        pass
    return whole
