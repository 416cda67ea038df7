"""The probe programs of a plan, compiled as a run would compile them."""

from dataclasses import dataclass, replace

from ..bench.settings import Setting
from ..circuits.circuit import DEVICE_MARKER, Circuit
from ..circuits.compiler import compile_setting
from ..circuits.synthesis import on_modes, smallest_circuit
from ..devices.loading import Device, load_device
from ..errors import InputError
from ..gaussian.symplectic import Array
from ..protocols.protocol import COHERENT, Design
from ..protocols.schedule import Pattern, schedule
from ..protocols.task import Task
from ..storage.folder import job_name

# Strawberry Fields takes about a gigabyte to hold this many.
_MOST_OPERATIONS = 2_000_000


@dataclass(frozen=True, eq=False)
class PlannedStages:
    """A pilot of `pilot` shots, if any, and `shots` more of `design`, for the device S known to within `mismatch`."""

    task: Task
    pilot: int
    shots: int
    design: Design
    S: Array
    mismatch: float

    def circuits(self, device: Device | None) -> list[Circuit]:
        inserted = None if device is None else smallest_circuit(load_device(device, self.task.modes))
        circuits, operations = [], 0
        for stage, settings in enumerate(self._settings()):
            for job, setting in enumerate(settings):
                circuit = compile_setting(setting, job_name(stage, job), self.task.profile.mesh.gates)
                circuits.append(circuit if inserted is None else _with_device(circuit, inserted))
                # The jobs of a stage are alike, so the first ones already show that there are too many.
                operations += len(circuits[-1].ops)
                if operations + len(circuits[-1].ops) * (len(settings) - job - 1) > _MOST_OPERATIONS:
                    raise InputError(
                        f"These programs would hold more than the limit of {_MOST_OPERATIONS:,} operations. Plan "
                        "fewer modes, or let a run with `backend='files'` write them as Blackbird files."
                    )
        return circuits

    def _settings(self) -> list[tuple[Setting, ...]]:
        task, design, coherent, protocol = self.task, self.design, COHERENT.design(self.task), self.design.protocol
        stages = [schedule(task, coherent.pattern, self.pilot, "pilot", seed=(0, 0))] if self.pilot else []
        last = design.displacement_shots(self.shots)
        stages.append(schedule(task, design.pattern, self.shots - last, "main", seed=(0, len(stages))))
        if last:
            arrangements = protocol.displacement_arrangements(self.S, self.mismatch, task.profile)[0]
            stages.append(schedule(task, Pattern.unlit(arrangements), last, "displacement"))
        return stages


def _with_device(probe: Circuit, device: Circuit) -> Circuit:
    """The device's environment, if it has one, comes after the probe's own modes."""
    position = [op.name for op in probe.ops].index(DEVICE_MARKER)
    ports = probe.ops[position].modes
    modes = probe.modes + device.modes - len(ports)
    inserted = on_modes(device, [*ports, *range(probe.modes, modes)])
    return replace(probe, modes=modes, ops=(*probe.ops[:position], *inserted, *probe.ops[position + 1 :]))
