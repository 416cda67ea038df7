"""A design's channel as a function of its gates' numeric arguments and of its ports, with derivatives."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...circuits.cascade import Cascade
from ...circuits.circuit import Circuit, Op
from ...circuits.gates import GATES, compose, local_channel, steps
from ...gaussian.channel import Channel
from ...gaussian.ports import Freedom, best_ports
from ...gaussian.symplectic import Array, stacked_from_transfer_matrix

_STEP = 1e-5
_ANGLES = ("theta", "phi", "phi_in", "phi_ex")
# Its arguments are a phase and an amplitude, which unlike a transmission has a derivative at a dead port.
_PORT = "Port"
_TRANSFERS = {name: gate.transfer for name, gate in GATES.items() if gate.transfer is not None}
_TRANSFERS[_PORT] = lambda phase, amplitude: np.array([[amplitude * np.exp(1j * phase)]])


class GateModel:
    """A design behind the ports that `free` allows. Matrices are held fixed.

    Attributes:
        slots: The design's parameters, as (position of the gate, index of the argument). A vector of values lists
            these first, and then the ports' parameters.
        names: The name of each of the design's parameters.
        nominal: The values as designed, with ports that change nothing.
        is_port, is_loss, is_knob, is_angle: Masks over the values. Knobs are what a correction may move: all but
            losses and ports. Angles are the knobs that are in radians.
        lowest: The least value that each may take.
    """

    def __init__(self, design: Circuit, free: Freedom | None = None) -> None:
        self.design, self.free = design, free or Freedom()
        self.slots = [
            (position, index)
            for position, op in enumerate(design.ops)
            for index, value in enumerate(op.args)
            if not isinstance(value, np.ndarray)
        ]
        self.names = [list(GATES[design.ops[position].name].parameters)[index] for position, index in self.slots]
        ports = [Op(_PORT, (0.0, 1.0), (mode,)) for mode in range(design.modes) if self.free]
        self._ops = [*ports, *design.ops, *ports]
        self._slots = [(len(ports) + position, index) for position, index in self.slots] + [
            (position, index)
            for index, is_free in enumerate((self.free.phases, self.free.loss))
            for position, op in enumerate(self._ops)
            if is_free and op.name == _PORT
        ]
        gates = [self._ops[position].name for position, _ in self._slots]
        names = np.array(self.names + [""] * (len(gates) - len(self.names)), dtype=str)
        self.nominal = np.array([self._ops[position].args[index] for position, index in self._slots], dtype=float)
        self.is_port = np.array([gate == _PORT for gate in gates], dtype=bool)
        self.is_loss = np.array([gate.endswith("LossChannel") for gate in gates], dtype=bool)
        self.is_knob, self.is_angle = ~(self.is_port | self.is_loss), np.isin(names, _ANGLES)
        # A transmission must stay clear of zero, where its square root has no derivative.
        self.lowest = np.where(self.is_loss & (names == "T"), 2 * _STEP, -np.inf)

    @cached_property
    def is_passive(self) -> bool:
        """Whether no value of the parameters makes the design add light."""
        return all(op.name in _TRANSFERS for op in self.design.ops)

    def values_in(self, circuit: Circuit) -> Array:
        """The design's parameters in another circuit of the same gates."""
        return np.array([circuit.ops[position].args[index] for position, index in self.slots], dtype=float)

    def circuit(self, values: Array) -> Circuit:
        """The design with these values, without its ports."""
        ops = _with_values(list(self.design.ops), self.slots, values[: len(self.slots)])
        return replace(self.design, ops=tuple(ops))

    def channel(self, values: Array) -> Channel:
        """The channel at these values, ports included."""
        if self.is_passive:
            return Channel.passive(Cascade(self._columns.mixers(values)).fields[:, :, 0])
        return compose(map(_as_gate, _with_values(self._ops, self._slots, values)), self.design.modes)

    def with_best_ports(self, values: Array, device: Channel) -> Array:
        """The design's parameters from `values`, and the ports that then bring the model closest to `device`."""
        own = values[: len(self.slots)]
        if not self.free:
            return own
        ports = best_ports(device.parts, compose(self.circuit(own).ops, self.design.modes).parts, self.free)
        freed = [
            part for part, is_free in ((ports.angles, self.free.phases), (ports.amplitudes, self.free.loss)) if is_free
        ]
        return np.concatenate([own, *(np.roll(part, self.design.modes) for part in freed)])

    def offsets(self, values: Array, origin: Array) -> Array:
        """How far each knob is from `origin`, angles by the shorter way round; zero for what is no knob."""
        offsets = (values - origin) * self.is_knob
        return offsets - 2 * np.pi * np.round(offsets / (2 * np.pi)) * self.is_angle

    def derivatives(self, values: Array) -> tuple[Array, Array, Array]:
        """Stacks of dX, dY and dd, one for each parameter, from one pass forwards and one backwards."""
        ops, size = _with_values(self._ops, self._slots, values), 2 * self.design.modes
        arriving = [
            (gate, index, so_far.X[index], so_far.Y[index], so_far.d[index])
            for gate, index, so_far in steps(map(_as_gate, ops), self.design.modes)
        ]
        rows = {slot: row for row, slot in enumerate(self._slots)}
        dX, dY, dd = np.zeros((len(rows), size, size)), np.zeros((len(rows), size, size)), np.zeros((len(rows), size))
        onward = np.eye(size)
        for position in reversed(range(len(ops))):
            gate, index, X, Y, d = arriving[position]
            out = onward[:, index]
            onward[:, index] = out @ gate.X
            for argument in range(len(ops[position].args)):
                if (row := rows.get((position, argument))) is None:
                    continue
                change = _local_derivative(ops[position], argument)
                mixed = out @ change.X @ Y @ onward.T
                dX[row], dd[row] = out @ change.X @ X, out @ (change.X @ d + change.d)
                dY[row] = mixed + mixed.T + out @ change.Y @ out.T
        return dX, dY, dd

    def passive_derivatives(self, values: Array, most: int) -> Iterator[tuple[list[int], Array, Array]]:
        """dX, which is all that a passive design shows: the places of at `most` so many parameters at a time, and two
        stacks of thin matrices whose products are their dX."""
        cascade, alike = Cascade(self._columns.mixers(values)), defaultdict(list)
        for place, (position, argument) in enumerate(self._slots):
            alike[argument, len(self._ops[position].modes)].append(place)
        for places in alike.values():
            step = _STEP * np.isin(np.arange(len(values)), places)
            slopes = (self._columns.mixers(values + step) - self._columns.mixers(values - step)) / (2 * _STEP)
            for some in (places[start : start + most] for start in range(0, len(places), most)):
                gates = [self._slots[place][0] for place in some]
                left, right = cascade.derivative(
                    slopes, self._columns.of_gate[gates], [self._ops[k].modes for k in gates]
                )
                yield some, stacked_from_transfer_matrix(left), stacked_from_transfer_matrix(right)

    @cached_property
    def _columns(self) -> "_Columns":
        return _Columns(self._ops, self._slots, self.design.modes)


class _Columns:
    """Passive gates in columns. One with a parameter comes first on its modes, and a fixed one needs no new column."""

    def __init__(self, ops: list[Op], slots: list[tuple[int, int]], modes: int) -> None:
        self._slots, self._args = np.transpose(slots), np.zeros((len(ops), 2))
        self.of_gate, last = np.zeros(len(ops), int), np.zeros(modes, int)
        varied, self._fixed = {position for position, _ in slots}, [np.eye(modes, dtype=complex)]
        kinds = defaultdict(list)
        for position, op in enumerate(ops):
            column = max(last[mode] for mode in op.modes) + (position in varied)
            self.of_gate[position] = last[op.modes,] = column
            if column == len(self._fixed):
                self._fixed.append(np.eye(modes, dtype=complex))
            if position in varied:
                self._args[position, : len(op.args)] = op.args
                kinds[op.name, len(op.args)].append(position)
            else:
                self._fixed[column][op.modes,] = _TRANSFERS[op.name](*op.args) @ self._fixed[column][op.modes,]
        self._kinds = [(*kind, own, np.transpose([ops[k].modes for k in own])) for kind, own in kinds.items()]

    def mixers(self, values: Array) -> Array:
        """The transfer matrix of each column. All the gates of one kind are worked out at once."""
        args, varied = self._args.copy(), np.tile(np.eye(len(self._fixed[0]), dtype=complex), (len(self._fixed), 1, 1))
        args[*self._slots] = values
        for name, count, positions, modes in self._kinds:
            varied[self.of_gate[positions], modes[:, None], modes] = _TRANSFERS[name](*args[positions, :count].T)
        return self._fixed @ varied


def _with_values(ops: list[Op], slots: list[tuple[int, int]], values: Array) -> list[Op]:
    ops = ops.copy()
    for (position, index), value in zip(slots, values.tolist(), strict=True):
        ops[position] = _with_argument(ops[position], index, value)
    return ops


def _with_argument(op: Op, index: int, value: float) -> Op:
    return Op(op.name, (*op.args[:index], value, *op.args[index + 1 :]), op.modes)


def _as_gate(op: Op) -> Op:
    return Op("PassiveChannel", (_TRANSFERS[_PORT](*op.args),), op.modes) if op.name == _PORT else op


def _local_derivative(op: Op, index: int) -> Channel:
    up, down = (local_channel(_as_gate(_with_argument(op, index, op.args[index] + step))) for step in (_STEP, -_STEP))
    return Channel(*((a - b) / (2 * _STEP) for a, b in ((up.X, down.X), (up.Y, down.Y), (up.d, down.d))))
