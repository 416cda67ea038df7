"""Decides whether a submitted program may reach the hardware, and puts it in the form that drivers expect."""

import math
from collections.abc import Iterator

from ..circuits.blackbird_reader import read_blackbird
from ..circuits.circuit import DEVICE_MARKER, MEASUREMENTS, Circuit, Op, collector_paused
from ..circuits.script import MAX_STEPS
from ..errors import InputError
from .light import SQUEEZERS, check_light, check_sources
from .offer import MAX_LINES, Offer

# As many as `BSgate(a, b) | [0, 1]` has.
_PUNCTUATION_PER_LINE = 7
# Other requests wait while one is read, so a short one may not ask for much more work than its length.
_LOOP_STEPS = 750_000


@collector_paused()
def admit(text: str, offer: Offer) -> Circuit:
    """The program with one DUT() and its measurements last, in ascending order. Raises InputError to refuse it."""
    _check_length(text)
    circuit = read_blackbird(text, "The program", max_steps=min(len(text) + _LOOP_STEPS, MAX_STEPS))
    _check_size(circuit, offer)
    _check_gates(circuit, offer)
    check_sources(circuit.ops, offer.profile.source)
    _check_order(circuit)
    gates = [op for op in circuit.ops if op.name not in MEASUREMENTS]
    detectors = sorted((op for op in circuit.ops if op.name in MEASUREMENTS), key=lambda op: op.modes)
    if not detectors:
        raise InputError("The program measures nothing. End it with MeasureHomodyne or MeasureHeterodyne.")
    gates = _with_device(gates, offer.device_modes)
    modes = max(circuit.modes, offer.device_modes)
    check_light(gates, modes, offer.profile.source)
    if offer.profile.mesh.gates == "beamsplitter":
        gates = list(_without_mach_zehnders(gates))
    return Circuit(modes, (*gates, *detectors), circuit.name[:100], circuit.shots)


def _check_length(text: str) -> None:
    """Reading takes time for every line and punctuation mark, so these are counted first."""
    if len(text.splitlines()) > MAX_LINES or sum(map(text.count, "(),|[]")) > _PUNCTUATION_PER_LINE * MAX_LINES:
        raise InputError(f"The program is longer than the limit of {MAX_LINES:,} lines of one gate. Shorten it.")


def _check_size(circuit: Circuit, offer: Offer) -> None:
    if circuit.shots is None or circuit.shots < 1:
        raise InputError("The program asks for no shots. Give it a line such as `target lab (shots=1000)`.")
    if circuit.shots > offer.max_shots:
        raise InputError(
            f"The program asks for {circuit.shots:,} shots, and the limit is {offer.max_shots:,} a job. Split it."
        )
    if circuit.modes > offer.max_modes:
        raise InputError(f"The program uses {circuit.modes} modes, and the limit is {offer.max_modes}. Use fewer.")


def _check_gates(circuit: Circuit, offer: Offer) -> None:
    for name in sorted({op.name for op in circuit.ops} - set(offer.gates)):
        if name in MEASUREMENTS:
            raise InputError(f"This bench has only {offer.profile.detector.kind} detectors. Replace {name}.")
        if name == "BSgate":
            raise InputError(
                "This bench's mesh is of Mach-Zehnder interferometers. Replace BSgate with MZgate, and compile "
                "with ProbeCompiler, since the gaussian compiler turns MZgate into BSgate."
            )
        raise InputError(f"This bench cannot apply {name}. Use only {', '.join(offer.gates)}.")


def _check_order(circuit: Circuit) -> None:
    used: set[int] = set()
    measured: set[int] = set()
    for op in circuit.ops:
        if not measured.isdisjoint(op.modes):
            mode = min(measured.intersection(op.modes))
            raise InputError(f"{op.name} comes after the measurement of mode {mode}. Measure each mode once, last.")
        if op.name in SQUEEZERS and op.modes[0] in used:
            raise InputError(
                f"{op.name} is not first on mode {op.modes[0]}, and this bench squeezes only at its sources. "
                "Put squeezers first; make two-mode squeezing from two of them and a beam splitter."
            )
        if op.name in MEASUREMENTS:
            measured.update(op.modes)
        elif op.name != "Vacuum":
            used.update(op.modes)


def _with_device(gates: list[Op], device_modes: int) -> list[Op]:
    device = Op(DEVICE_MARKER, (), tuple(range(device_modes)))
    markers = [op.modes for op in gates if op.name == DEVICE_MARKER]
    if len(markers) > 1:
        raise InputError(f"The program holds {len(markers)} DUT(), and light passes the device once. Keep one.")
    if markers and markers[0] != device.modes:
        raise InputError(f"The device has {device_modes} mode(s). Put DUT() on modes 0 to {device_modes - 1} in order.")
    return gates if markers else [*gates, device]


def _without_mach_zehnders(gates: list[Op]) -> Iterator[Op]:
    """Each MZgate as Strawberry Fields' gaussian compiler would have sent it."""
    for op in gates:
        if op.name != "MZgate":
            yield op
            continue
        for phase in reversed(op.args):
            yield Op("Rgate", (phase,), op.modes[:1])
            yield Op("BSgate", (math.pi / 4, math.pi / 2), op.modes)
