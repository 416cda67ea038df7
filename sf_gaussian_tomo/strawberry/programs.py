"""Conversion between plain circuits and `sf.Program`, with the opaque device marker."""

import math
from collections.abc import Iterable, Iterator, Sequence
from numbers import Number, Real
from typing import Any

import numpy as np

from ..circuits.circuit import DEVICE_MARKER, Circuit, Op
from ..circuits.validation import TIME_DOMAIN, checked_op, inverted, signature
from ..errors import InputError
from .importing import sf, standard_hbar

# The only Gaussian gates whose action depends on hbar, with the direction in which each displaces.
_SHIFT_ANGLES = {"Xgate": 0.0, "Zgate": math.pi / 2}


class DUT(sf.ops.Operation):  # type: ignore[name-defined]
    """The device under test, as an operation in a probe program: `DUT() | (q[0], q[1])`.

    It takes no arguments. Put it once in a program, on the modes 0 to m - 1 in order, and compile with `ProbeCompiler`.
    """

    ns = None

    def __init__(self) -> None:
        super().__init__([])

    def merge(self, other: Any) -> Any:
        """Raises `MergeFailure` for every `other`, so that no optimiser folds a gate into the device."""
        raise sf.program_utils.MergeFailure("The device under test is opaque.")


class ProbeCompiler(sf.compilers.Compiler):  # type: ignore[name-defined]
    """Keeps a probe program's gates, and rewrites each `.H` as plain gates, since Blackbird cannot hold one.

    Pass it to `RemoteEngine.run` as `compile_options={"compiler": ProbeCompiler()}`. Compiling raises Strawberry
    Fields' `CircuitError` for an operation that no probe may hold.
    """

    short_name = "probe"
    interactive = False
    primitives = {
        DEVICE_MARKER,
        "Vacuum",
        "Squeezed",
        "Sgate",
        "Coherent",
        "Dgate",
        "Rgate",
        "BSgate",
        "MZgate",
        "MeasureHomodyne",
        "MeasureHeterodyne",
    }
    decompositions: dict[str, Any] = {}

    def decompose(self, seq: Sequence[Any]) -> list[Any]:
        """The commands of `seq` with the same action and no dagger. The commands given are left as they are."""
        return [plain for command in super().decompose(seq) for plain in _without_dagger(command)]


def _without_dagger(command: Any) -> Iterator[Any]:
    gate, modes, applied = command.op, command.reg, sf.program_utils.Command
    if not getattr(gate, "dagger", False):
        yield command
    elif isinstance(gate, sf.ops.MZgate):
        # Negating a phase does not undo this gate, and a Mach-Zehnder bench would refuse beam splitters.
        inner, outer = gate.p
        yield applied(sf.ops.MZgate(-inner, math.pi), modes)
        yield applied(sf.ops.Rgate(math.pi - outer), modes[:1])
    else:
        yield applied(type(gate)(-gate.p[0], *gate.p[1:]), modes)


def to_program(circuit: Circuit) -> Any:
    """The `circuit` as an `sf.Program`, which acts the same at every `sf.hbar`, with its shots as a run option."""
    program = sf.Program(circuit.modes, name=circuit.name)
    with standard_hbar(), program.context as q:
        _append(circuit, q)
    if circuit.shots is not None:
        program.run_options["shots"] = circuit.shots
    return program


def _append(circuit: Circuit, register: Sequence[Any]) -> None:
    for op in circuit.ops:
        if op.name in _SHIFT_ANGLES:
            op = Op("Dgate", (op.args[0] / 2, _SHIFT_ANGLES[op.name]), op.modes)
        operation = DUT if op.name == DEVICE_MARKER else getattr(sf.ops, op.name)
        operation(*op.args) | tuple(register[mode] for mode in op.modes)


class DeviceOperation:
    """A device of `modes` modes that `|` applies, as it does a gate. Further modes of `circuit` are its environment."""

    def __init__(self, circuit: Circuit, modes: int) -> None:
        self._circuit, self.modes = circuit, modes

    def __or__(self, modes: Any) -> Any:
        program = sf.program_utils.Program_current_context
        if program is None:
            raise InputError("The device can be applied only inside `with program.context as q:`.")
        given = list(modes) if isinstance(modes, Iterable) else [modes]
        if len(given) != self.modes:
            raise InputError(f"The device has {self.modes} mode(s), and was applied to {len(given)}. Give as many.")
        # Checked first, so that a mistake leaves no half of the device in the program.
        register = program._test_regrefs(given)
        # The environment stays, since the Gaussian engine returns the wrong modes if any are made after a `Del`.
        extra = self._circuit.modes - self.modes
        _append(self._circuit, [*register, *(sf.ops.New(extra) if extra else ())])
        return modes


def from_program(program: Any) -> Circuit:
    """What an `sf.Program` does at the present `sf.hbar`, as a checked circuit at hbar = 2 with every `.H` resolved.

    Raises:
        InputError: if `program` is no `sf.Program`, or holds an operation that we do not read or a free parameter.
    """
    if isinstance(program, sf.TDMProgram):
        raise InputError(f"The TDMProgram: {TIME_DOMAIN}")
    if not isinstance(program, sf.Program):
        kind = type(program).__name__
        raise InputError(f"An object of type {kind} is not a device. Give a file, an sf.Program or a dict of arrays.")
    with standard_hbar() as hbar:
        if not (isinstance(hbar, Real) and 0 < float(hbar) < math.inf):
            raise InputError(f"sf.hbar is {hbar!r}. Set it to a positive number; its default is 2.")
        ops = [
            _from_command(command, float(hbar), f"operation {number} of the program")
            for number, command in enumerate(program.circuit, 1)
        ]
    return Circuit(len(program.reg_refs), tuple(ops), program.name or "program")


def _from_command(command: Any, hbar: float, where: str) -> Op:
    gate, name = command.op, type(command.op).__name__
    signature(name, where)
    if getattr(gate, "vacuum", False):
        raise InputError(f"{where}: with vacuum=True, Strawberry Fields applies only a part of {name}. Remove it.")
    if getattr(gate, "select", None) is not None:
        raise InputError(f"{where}: {name} is a measurement with post-selection, which is not supported. Remove it.")
    try:
        args = [np.asarray(value)[()] for value in sf.parameters.par_evaluate(gate.p)]
    except sf.parameters.ParameterError:
        raise InputError(f"{where}: {name} has a free parameter. Give it a value with `bind_params`.") from None
    if name in _SHIFT_ANGLES and isinstance(args[0], Number):
        args = [args[0] * math.sqrt(2 / hbar)]
    op = checked_op(name, args, {}, [register.ind for register in command.reg], where)
    return inverted(op, where) if getattr(gate, "dagger", False) else op
