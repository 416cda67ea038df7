"""Turns an operation as a user wrote it into an `Op`, or says what is wrong with it."""

import difflib
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import repeat
from typing import Any

import numpy as np

from ..errors import InputError
from ..gaussian.rounding import nearest_symplectic
from ..gaussian.symplectic import Array, inverse
from ..grammar import with_article
from ..limits import MAX_MODES
from .circuit import DEVICE_MARKER, MEASUREMENTS, Circuit, Column, Op, each_row
from .gates import DEVICE_GATES, GATES, MATRIX_GATES, Gate

# The paper's passive read-out needs four modes for each of the device's.
MAX_PROGRAM_MODES = 4 * MAX_MODES
MAX_GATE_SQUEEZING = 10.0
MATRIX_TOLERANCE = 1e-6
TIME_DOMAIN = "time-domain programs are not supported. Unroll the program into spatial modes."

_NON_GAUSSIAN = {"Kgate", "Vgate", "CKgate", "Catstate", "GKP", "Ket", "DensityMatrix", "Bosonic"}
_GRAPH = "Write its squeezers and its Interferometer out."
_FIXED_MODES = "A device keeps its modes: declare them all at the start, and block one with LossChannel(0)."
# Strawberry Fields' other Gaussian operations, with what to write in their place.
_REPLACEMENTS = {
    "Ggate": "Write it as a GaussianTransform, followed by Xgate and Zgate.",
    "MSgate": "Give the channel that it makes on average as the arrays X and Y.",
    "Gaussian": "It prepares a state: use Squeezed, Thermal or Coherent for a state, and gates for a device.",
    "GraphEmbed": _GRAPH,
    "BipartiteGraphEmbed": _GRAPH,
    "_New_modes": _FIXED_MODES,
    "_Delete": _FIXED_MODES,
    "Del": _FIXED_MODES,
}
_SIGNATURES = GATES | {
    DEVICE_MARKER: Gate({}, 0),
    # An input state for predictions. It has no channel, so nothing can compose or simulate it.
    "Fock": Gate({"n": 0}, 1),
    "MeasureHomodyne": Gate({"phi": 0.0}, 1),
    "MeasureHeterodyne": Gate({}, 1),
}
_ALIASES = {
    "MeasureX": ("MeasureHomodyne", (0.0,)),
    "MeasureP": ("MeasureHomodyne", (np.pi / 2,)),
    "MeasureHD": ("MeasureHeterodyne", ()),
    "Vac": ("Vacuum", ()),
    "Fourier": ("Fouriergate", ()),
}
# Strawberry Fields' further arguments, in its order. These choose how it decomposes a matrix, not what that does.
_WITHOUT_EFFECT = ("mesh", "drop_identity", "tol")
_FURTHER = {
    "Interferometer": _WITHOUT_EFFECT,
    "GaussianTransform": ("vacuum", "tol"),
}
_NUMBERS = (float, int, complex, np.number, Fraction, Decimal)
_SQUEEZING_ARGUMENT = {"Sgate": 0, "S2gate": 0, "Squeezed": 0, "DisplacedSqueezed": 2}
# Singular values this close to 1 are exact but for rounding, so their matrix is kept bit for bit.
_ROUNDING = 1e-14


def signature(name: str, where: str) -> Gate:
    """The arguments and width of the operation `name`.

    Readers ask before they evaluate arguments, so that an operation that we do not read is refused by its name.

    Raises:
        InputError: starting with `where`, if there is no such operation here.
    """
    if gate := _SIGNATURES.get(_ALIASES[name][0] if name in _ALIASES else name):
        return gate
    name = name[:40]
    if name.startswith("Measure"):
        raise InputError(
            f"{where}: {name} is a measurement that is not of quadratures. Remove it: a device holds no "
            "measurement, and probes end in MeasureHomodyne or MeasureHeterodyne."
        )
    if name in _NON_GAUSSIAN:
        raise InputError(f"{where}: {name} is non-Gaussian, and only Gaussian operations can be learned. Remove it.")
    close = difflib.get_close_matches(name, list(_SIGNATURES), n=1)
    hint = f"Did you mean {close[0]}?" if close else f"Use one of {', '.join(DEVICE_GATES)}."
    raise InputError(f"{where}: the operation {name} is not supported. {_REPLACEMENTS.get(name, hint)}")


def checked_op(
    name: str, args: Sequence[object], kwargs: Mapping[str, object], modes: Sequence[object], where: str
) -> Op:
    """An `Op` with every argument in place, and any matrix made exactly unitary, symplectic or a contraction.

    Args:
        name: the operation, or Strawberry Fields' shorthand for it.
        args: its positional arguments.
        kwargs: its named arguments.
        modes: the modes that it acts on, from 0.
        where: its place, for messages.

    Raises:
        InputError: if the operation, an argument or a mode cannot be used.
    """
    gate = signature(name, where)
    if name in _ALIASES:
        name, implied = _ALIASES[name]
        args = (*implied, *args)
    if name == "Fouriergate" and len(args) == 1 and isinstance(args[0], float) and abs(args[0] - np.pi / 2) < 1e-6:
        # Strawberry Fields writes the gate with its fixed angle.
        args = ()
    try:
        wires = _checked_modes(name, gate, modes)
        values = _bound_arguments(name, gate, args, kwargs)
        if name in MATRIX_GATES:
            return Op(name, (_checked_matrix(name, values[0], len(wires)),), wires)
        return Op(name, _checked_numbers(name, values), wires)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def checked_ops(
    name: str, args: Sequence[object], kwargs: Mapping[str, object], modes: Sequence[object], where: str, rows: int
) -> list[Op]:
    """`checked_op` for each row of a batch. An InputError need not name the fault of any one row."""

    def checked_at(pick: Callable[[Column], float]) -> Op:
        def picked(value: object) -> object:
            return pick(value) if isinstance(value, Column) else value

        named = {key: picked(value) for key, value in kwargs.items()}
        return checked_op(name, [picked(value) for value in args], named, first_modes, where)

    first_modes = [mode[0] if isinstance(mode, Column) else mode for mode in modes]
    lowest = checked_at(min)
    all_args: Iterable[tuple[Any, ...]] = repeat(lowest.args, rows)
    # A list may hold columns.
    if any(isinstance(value, Column | list) for value in (*args, *kwargs.values())):
        if name in _ALIASES or name in MATRIX_GATES or name == "Fock":
            raise InputError(f"{where}: {name} is checked one at a time.")
        # What the other gates allow for an argument is an interval.
        checked_at(max)
        values = _bound_arguments(name, _SIGNATURES[name], args, kwargs)
        by_argument = [
            map(float, value) if isinstance(value, Column) else repeat(same, rows)
            for value, same in zip(values, lowest.args, strict=True)
        ]
        all_args = zip(*by_argument, strict=True) if by_argument else all_args
    all_modes: Iterable[tuple[int, ...]] = repeat(lowest.modes, rows)
    if any(isinstance(mode, Column) for mode in modes):
        by_wire = [each_row(mode, rows) for mode in modes]
        ordered = np.sort(by_wire, axis=0)
        if ordered.min() < 0 or ordered.max() >= MAX_PROGRAM_MODES or not np.diff(ordered, axis=0).all():
            raise InputError(f"{where}: some of the modes of {name} cannot be used.")
        # A mesh has few different pairs, and is quicker to handle if its gates share them.
        shared: dict[tuple[int, ...], tuple[int, ...]] = {}
        all_modes = [shared.setdefault(wires, wires) for wires in zip(*by_wire, strict=True)]
    return list(map(Op, repeat(lowest.name), all_args, all_modes))


def circuit_of(ops: Sequence[Op], source: str, name: str, shots: int | None = None) -> Circuit:
    """The circuit of a script's operations. Scripts have no mode count, so it ends at the last mode used."""
    if not ops:
        raise InputError(f"{source} holds no operation. For an identity, write Rgate(0) on the last mode.")
    return Circuit(1 + max(map(max, {op.modes for op in ops})), tuple(ops), name, shots)


def inverted(op: Op, where: str) -> Op:
    """The operation that undoes `op`, with no dagger left for a writer to drop."""
    gate = DEVICE_GATES.get(op.name)
    if gate is None or "Channel" in op.name:
        raise InputError(f"{where}: {op.name} has no inverse. Remove the inversion.")
    if op.name == "GaussianTransform":
        return Op(op.name, (inverse(op.args[0]),), op.modes)
    if gate.transfer is not None and op.name not in ("Rgate", "BSgate"):
        return Op("Interferometer", (gate.transfer(*op.args).conj().T,), op.modes)
    return Op(op.name, (-op.args[0], *op.args[1:]), op.modes)


def require_device(circuit: Circuit, source: str) -> Circuit:
    """The circuit, if it describes a device: gates and channels only."""
    for op in circuit.ops:
        if op.name in DEVICE_GATES:
            continue
        if op.name in MEASUREMENTS:
            raise InputError(
                f"{source}: a device cannot hold a measurement ({op.name} on mode {op.modes[0]}). "
                "Remove it: the probes bring their own detection."
            )
        if op.name == DEVICE_MARKER:
            raise InputError(f"{source}: this is a probe program (it holds DUT). Give the device's own program.")
        if op.name == "Fock":
            raise InputError(f"{source}: Fock is non-Gaussian, and a device prepares no state. Remove it.")
        raise InputError(
            f"{source}: {op.name} prepares a state on mode {op.modes[0]}, which would discard the "
            "probe. Use the matching gate (Sgate, Dgate) or remove it."
        )
    if circuit.modes > MAX_MODES:
        raise InputError(f"{source}: the device has {circuit.modes} modes, and the limit is {MAX_MODES}.")
    return circuit


def _checked_modes(name: str, gate: Gate, modes: Sequence[Any]) -> tuple[int, ...]:
    wires = tuple([int(mode) if isinstance(mode, (int, np.integer)) else -1 for mode in modes])
    if not wires or min(wires) < 0 or max(wires) >= MAX_PROGRAM_MODES:
        raise InputError(f"modes must be whole numbers from 0 to {MAX_PROGRAM_MODES - 1}, the limit on modes.")
    if len(set(modes)) != len(modes):
        raise InputError(f"{name} names the same mode twice. Give different modes.")
    if gate.width and len(modes) != gate.width:
        raise InputError(f"{name} acts on {gate.width} mode(s), but {len(modes)} are given.")
    return wires


def _bound_arguments(name: str, gate: Gate, args: Sequence[Any], kwargs: Mapping[str, Any]) -> list[Any]:
    if len(args) == len(gate.parameters) and not kwargs:
        return list(args)
    names = list(gate.parameters)
    further = dict(zip(_FURTHER.get(name, ()), args[len(names) :], strict=False))
    args = args[: len(names)] if len(args) == len(names) + len(further) else args
    named = {key: value for key, value in (further | dict(kwargs)).items() if key not in _WITHOUT_EFFECT}
    if name == "GaussianTransform" and named.pop("vacuum", False) is not False:
        raise InputError(f"with vacuum=True, Strawberry Fields applies only a part of {name}. Remove it.")
    if name in MEASUREMENTS and named.pop("select", None) is not None:
        raise InputError(f"{name} cannot post-select an outcome. Leave out select.")
    values = gate.parameters | dict(zip(names, args, strict=False)) | named
    if len(args) > len(names) or not set(named) <= set(names[len(args) :]) or any(v is None for v in values.values()):
        raise InputError(f"{name} has the wrong arguments. Write it as {name}({', '.join(names)}).")
    return [values[key] for key in names]


def _checked_real(name: str, value: object) -> float:
    if not isinstance(value, _NUMBERS) or isinstance(value, bool):
        raise InputError(f"the arguments of {name} must be plain numbers. Give every parameter a value.")
    number = complex(value)
    if not abs(number) < 1e12:
        raise InputError(f"an argument of {name} is NaN, infinite or too large (above 1e12). Give a finite number.")
    if number.imag:
        raise InputError(f"{name} takes real arguments. Give a complex amplitude as its modulus and phase.")
    return number.real


def _checked_numbers(name: str, values: list[Any]) -> tuple[float, ...]:
    real = tuple([_checked_real(name, value) for value in values])
    if name.endswith("LossChannel") and not (0 <= real[0] <= 1 and real[-1] >= 0):
        raise InputError(f"{name} needs a transmission from 0 to 1 (not dB or percent) and no negative photon number.")
    if name == "Fock" and not (real[0] >= 0 and real[0].is_integer()):
        raise InputError(f"Fock needs a whole number of photons from 0 up, not {real[0]:g}.")
    if name == "Thermal" and real[0] < 0:
        raise InputError(f"Thermal needs a mean photon number from 0 up, not {real[0]:g}.")
    if name in _SQUEEZING_ARGUMENT and abs(r := real[_SQUEEZING_ARGUMENT[name]]) > MAX_GATE_SQUEEZING:
        raise InputError(f"{name} has r = {r:g}, above the limit of {MAX_GATE_SQUEEZING:g}. r is dB / 8.686.")
    return real


def _checked_matrix(name: str, value: Any, width: int) -> Array:
    size = 2 * width if name == "GaussianTransform" else width
    try:
        matrix = np.array(value, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"the argument of {name} must be a matrix of plain numbers.") from None
    if matrix.shape != (size, size):
        raise InputError(
            f"{name} on {width} mode(s) needs {with_article(size)} by {size} matrix, not one of shape {matrix.shape}."
        )
    if not (np.abs(matrix) < 1e12).all():
        raise InputError(f"the matrix of {name} holds NaN, infinity or a value above 1e12. Give finite numbers.")
    return _exact_symplectic(matrix) if name == "GaussianTransform" else _exact_transfer(name, matrix)


def _exact_symplectic(matrix: Array) -> Array:
    exact = None if matrix.imag.any() else nearest_symplectic(matrix.real)
    if exact is None:
        raise InputError(
            "the matrix of GaussianTransform is not symplectic. Give it in xxpp order, to 7 digits or, for strong "
            "squeezing, to all 16. Write loss as a LossChannel."
        )
    return exact


def _exact_transfer(name: str, matrix: Array) -> Array:
    """The nearest unitary or contraction: what the tolerance lets through must not act as loss or gain."""
    after, gains, before = np.linalg.svd(matrix)
    exact = np.ones_like(gains) if name == "Interferometer" else np.minimum(gains, 1)
    change = np.abs(gains - exact).max()
    if change <= MATRIX_TOLERANCE:
        return matrix if change <= _ROUNDING else (after * exact) @ before
    if name == "Interferometer":
        raise InputError("the matrix of Interferometer is not unitary. Give 7 digits, or use PassiveChannel for loss.")
    raise InputError(f"the matrix of PassiveChannel amplifies (singular value {gains[0]:.7g}). Scale it down.")
