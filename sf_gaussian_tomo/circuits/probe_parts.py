"""The parts of a probe program: what comes before the device, what comes after, and the detectors."""

from dataclasses import dataclass

from ..errors import InputError
from .circuit import DEVICE_MARKER, DISPLACEMENTS, MEASUREMENTS, Circuit, Op


@dataclass(frozen=True)
class ProbeParts:
    """`displacements` are the last steps before the device, split from `source` since they alone vary in a stage."""

    source: tuple[Op, ...]
    displacements: tuple[Op, ...]
    device_modes: tuple[int, ...]
    readout: tuple[Op, ...]
    detectors: tuple[Op, ...]


def split_probe(circuit: Circuit) -> ProbeParts:
    """The parts of a program with one DUT(); detectors come in ascending order of mode."""
    markers = [position for position, op in enumerate(circuit.ops) if op.name == DEVICE_MARKER]
    if len(markers) != 1:
        raise InputError(f"A probe program needs exactly one DUT(), and {circuit.name} has {len(markers)}.")
    before, after = circuit.ops[: markers[0]], circuit.ops[markers[0] + 1 :]
    start = len(before)
    while start and before[start - 1].name in DISPLACEMENTS:
        start -= 1
    tail = before[start:]
    # Coherent resets its mode, so it is a plain displacement only on a mode that nothing else touches.
    if any(op.name == "Coherent" for op in tail) and (start or len({op.modes for op in tail}) < len(tail)):
        start = len(before)
    return ProbeParts(
        source=before[:start],
        displacements=before[start:],
        device_modes=circuit.ops[markers[0]].modes,
        readout=tuple(op for op in after if op.name not in MEASUREMENTS),
        detectors=tuple(sorted((op for op in after if op.name in MEASUREMENTS), key=lambda op: op.modes)),
    )
