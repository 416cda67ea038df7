"""A job as a program of Claveles, its samples from Claveles's result, and Claveles's simulator as a backend."""

import itertools
import math

import numpy as np
from claveles.client import SimulatorClient
from claveles.graph import GraphRepr, ops
from claveles.graph.constant import BLANK_MODE
from claveles.machinery import MachineryRepr
from claveles.machinery.result import MachineryResult

from ...circuits.gates import local_channel
from ...circuits.probe_parts import split_probe
from ...errors import InputError
from ...gaussian.symplectic import Array
from ..interface import Job, JobLost, checked_samples
from .lattice import Placement, Visit
from .teleportations import Teleportation, stretch
from .theory import Resource

# Claveles has hbar = 1.
_TO_OUR_UNITS = math.sqrt(2)
_X_SQUEEZED = -math.pi / 2


class Machine:
    """The device's `layout` on a lattice of `rows`. The rows that it does not need stay empty and change nothing."""

    def __init__(self, layout: Placement, resource: Resource, rows: int) -> None:
        self._layout, self._resource, self._rows = layout, resource, rows

    def program(self, job: Job) -> MachineryRepr:
        """The device between the probe and the detectors of `job`."""
        probe, angles = self._setting(job)
        graph = GraphRepr(self._rows, self._layout.shape[1])
        for mode, route in enumerate(self._layout.routes):
            for position in range(len(route)):
                graph.place_operation(self._operation(mode, position, angles[mode]))
        program = MachineryRepr.from_graph_repr(graph)
        for mode, route in enumerate(self._layout.routes):
            for position, (before, visit) in enumerate(itertools.pairwise(route[1:])):
                shift = (visit.shift + (probe[mode] if position == 0 else 0)) / _TO_OUR_UNITS
                from_above = _moves_down(before, visit)
                displace = program.set_displacement_k_minus_1 if from_above else program.set_displacement_k_minus_n
                displace(self._index(visit), (shift.real, shift.imag))
        return program

    def samples(self, result: MachineryResult, job: Job) -> Array:
        """Raises JobLost unless `result` holds every shot of every detector, which Claveles does not check."""
        shots, name = result.measured_vals, job.circuit.name
        if len(shots) != job.shots:
            raise JobLost(f"OptQC returned {len(shots):,} shots for {name}, which asked for {job.shots:,}.")
        # A macronode's detector b reads the mode from above, and d the one from the left.
        detectors = [(self._index(r[-1]), "m_b" if _moves_down(r[-2], r[-1]) else "m_d") for r in self._layout.routes]
        readings = ({value.index: value for value in shot} for shot in shots)
        try:
            values = [[getattr(reading[index], port) for index, port in detectors] for reading in readings]
        except KeyError:
            raise JobLost(f"OptQC's result for {name} lacks the readings of a detector.") from None
        return checked_samples(values, job) * _TO_OUR_UNITS

    def _setting(self, job: Job) -> tuple[list[complex], list[float]]:
        """Each mode's probe as x + ip, and its homodyne angle."""
        parts, modes = split_probe(job.circuit), len(self._layout.routes)
        if parts.source or parts.readout or [op.name for op in parts.detectors] != ["MeasureHomodyne"] * modes:
            raise InputError(
                f"OptQC's machine cannot run {job.circuit.name}: it takes coherent probes and one homodyne detector "
                "on each output. Use `protocol='coherent'`."
            )
        probe = [0j] * modes
        for op in parts.displacements:
            probe[op.modes[0]] += complex(*local_channel(op).d)
        return probe, [op.args[0] for op in parts.detectors]

    def _operation(self, mode: int, position: int, angle: float) -> ops.Operation:
        route = self._layout.routes[mode]
        visit, place = route[position], self._layout.place(route[position])
        if position == len(route) - 1:
            return ops.Measurement(place, math.pi / 2 - angle)
        leaves_down = _moves_down(visit, route[position + 1])
        if position == 0:
            return ops.Initialization(place, _X_SQUEEZED, (mode, BLANK_MODE) if leaves_down else (BLANK_MODE, mode))
        gate = visit.gate or Teleportation.alone(mode, stretch(self._resource.rounding_stretch))
        return ops.Manual(place, *gate.odd, *gate.even, swap=leaves_down != _moves_down(route[position - 1], visit))

    def _index(self, visit: Visit) -> int:
        row, column = self._layout.place(visit)
        return column * self._rows + row


def _moves_down(before: Visit, after: Visit) -> bool:
    return after.offset > before.offset


class SimulatedMachine:
    """Claveles's simulator at the level of the machinery. Its graph level would leave out the noise."""

    def __init__(self, layout: Placement, resource: Resource) -> None:
        self._machine, self._squeezing_db = Machine(layout, resource, layout.shape[0]), resource.squeezing_db

    def run(self, job: Job) -> Array:
        seed = int(np.random.default_rng(job.seed).integers(2**31))
        client = SimulatorClient(
            job.shots, "single_cpu", resource_squeezing_level=self._squeezing_db, random_seed=seed, mode="local"
        )
        return self._machine.samples(client.run(self._machine.program(job)).machinery_result, job)
