"""Gates as the machine does them: teleportations, each set by the four homodyne angles of one macronode."""

import cmath
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...circuits.circuit import Op
from ...circuits.gates import local_channel
from ...circuits.mesh import beam_splitter_mesh
from ...circuits.synthesis import circuit_of_channel
from ...devices.loading import MAX_GAIN
from ...errors import InputError
from ...gaussian.channel import Channel
from ...gaussian.symplectic import Array, bogoliubov, spectral_norm

_QUARTER = math.pi / 2
_ROUNDING = 1e-12
# Two homodyne angles, which set a gate on one mode.
AnglePair = tuple[float, float]


@dataclass(frozen=True)
class Teleportation:
    """A macronode does the gate `odd` on the difference of its two inputs, and `even` on their sum.

    Where the two are equal it does that gate on each input, so one of `modes` may be absent.
    """

    modes: tuple[int, ...]
    odd: AnglePair
    even: AnglePair

    @classmethod
    def alone(cls, mode: int, angles: AnglePair) -> "Teleportation":
        return cls((mode,), angles, angles)

    def matrix(self) -> Array:
        """What it does to the quadratures of its modes, xxpp."""
        odd, even = _matrix(self.odd), _matrix(self.even)
        if len(self.modes) == 1:
            return even
        return (np.kron(even, [[1, 1], [1, 1]]) + np.kron(odd, [[1, -1], [-1, 1]])) / 2


@dataclass(frozen=True)
class Shift:
    """A displacement of x + ip, with hbar = 2. It is added to the feed-forward, so it takes no macronode."""

    mode: int
    amount: complex


Step = Teleportation | Shift


def rotation(angle: float) -> AnglePair:
    return angle / 2, angle / 2 + _QUARTER


def stretch(factor: float, turned_by: float = 0.0) -> AnglePair:
    """R(turned_by - pi/2) diag(factor, 1 / factor) R(turned_by), with R a rotation."""
    return turned_by - math.atan(factor), turned_by + math.atan(factor)


def _shear(s: float) -> AnglePair:
    return math.atan(s / 2), _QUARTER


def _matrix(angles: AnglePair) -> Array:
    def turn(angle: float) -> Array:
        return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])

    middle, factor = (angles[0] + angles[1]) / 2, math.tan((angles[1] - angles[0]) / 2)
    return turn(middle - _QUARTER) @ np.diag([factor, 1 / factor]) @ turn(middle)


def steps_of(op: Op) -> Iterator[Step]:
    """The steps of one gate. Neighbouring gates are never merged, since the circuit as written is what is tested."""
    for gate in plain_gates(op):
        if gate.name in _ACTIVE_GATES:
            yield from _ACTIVE_GATES[gate.name](*gate.args, *gate.modes)
        elif gate.name in ("Dgate", "Xgate", "Zgate"):
            yield Shift(gate.modes[0], complex(*local_channel(gate).d))
        else:
            yield from _passive(bogoliubov(local_channel(gate).X)[0], gate.modes)


def plain_gates(op: Op) -> list[Op]:
    """`op` as gates on one or two modes whose arguments are numbers, if the machine can do it."""
    with np.errstate(all="ignore"):
        channel = local_channel(op)
    where = f"{op.name} on {'modes' if len(op.modes) > 1 else 'mode'} {', '.join(map(str, op.modes[:8]))}"
    if not np.abs(channel.X).max() <= MAX_GAIN or spectral_norm(channel.X) > MAX_GAIN:
        raise InputError(f"OptQC's machine cannot do {where}, which squeezes by more than the limit of 60 dB.")
    if op.name.endswith("Channel") and not channel.is_unitary():
        raise InputError(
            f"OptQC's machine cannot do {where}: it has no gate that loses light or adds noise. Remove it; the run "
            "measures the noise that the machine adds by itself."
        )
    if op.name == "GaussianTransform":
        gates = gates_of_unitary(channel)
        return [Op(gate.name, gate.args, tuple(op.modes[k] for k in gate.modes)) for gate in gates]
    if op.name in ("Interferometer", "PassiveChannel"):
        return beam_splitter_mesh(op.args[0], op.modes)
    return [op]


def gates_of_unitary(channel: Channel) -> list[Op]:
    """Plain gates that act as a lossless channel: one mesh if it does not squeeze, and otherwise two."""
    U, V = bogoliubov(channel.X)
    if np.abs(V).max() > _ROUNDING:
        return [op for op in circuit_of_channel(channel).ops if op.name != "Sgate" or abs(op.args[0]) > _ROUNDING]
    shifts = [(mode, complex(x, p) / 2) for mode, (x, p) in enumerate(channel.d.reshape(2, -1).T) if x or p]
    return beam_splitter_mesh(U, range(len(U))) + [Op("Dgate", cmath.polar(alpha), (mode,)) for mode, alpha in shifts]


def _phases(modes: tuple[int, ...], *angles: float) -> list[Teleportation]:
    return [Teleportation.alone(mode, rotation(angle)) for mode, angle in zip(modes, angles, strict=True)]


def _passive(U: Array, modes: tuple[int, ...]) -> list[Teleportation]:
    if len(modes) == 1:
        return _phases(modes, cmath.phase(U[0, 0]))
    # The macronode in the middle does e^(it) [[cos t, i sin t], [i sin t, cos t]].
    t = math.atan2(abs(U[1, 0]), abs(U[0, 0]))
    phases = np.angle(U) - t - _QUARTER * np.eye(2)[::-1]
    larger = int(abs(U[1, 1]) > abs(U[0, 1]))
    return [
        *_phases(modes, 0.0, phases[larger, 1] - phases[larger, 0]),
        Teleportation(modes, rotation(0.0), rotation(2 * t)),
        *_phases(modes, *phases[:, 0].tolist()),
    ]


def _squeezer(r: float, phi: float, mode: int) -> list[Teleportation]:
    return [Teleportation.alone(mode, stretch(math.exp(-r), -phi / 2)), *_phases((mode,), phi + _QUARTER)]


def _two_mode_squeezer(r: float, phi: float, *modes: int) -> list[Teleportation]:
    middle = Teleportation(modes, stretch(math.exp(-r), -phi / 2), stretch(math.exp(r), -phi / 2))
    return [middle, *_phases(modes, phi + _QUARTER, phi + _QUARTER)]


def _controlled_z(s: float, *modes: int) -> list[Teleportation]:
    return [Teleportation(modes, _shear(-s), _shear(s))]


def _controlled_x(s: float, control: int, target: int) -> list[Teleportation]:
    return [*_phases((target,), _QUARTER), *_controlled_z(s, control, target), *_phases((target,), -_QUARTER)]


# Each takes the gate's arguments, then its modes.
_ACTIVE_GATES: dict[str, Callable[..., list[Teleportation]]] = {
    "Sgate": _squeezer,
    "S2gate": _two_mode_squeezer,
    "Pgate": lambda s, mode: [Teleportation.alone(mode, _shear(s))],
    "CZgate": _controlled_z,
    "CXgate": _controlled_x,
}
