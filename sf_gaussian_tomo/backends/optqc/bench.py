"""The machine as a bench: the circuit that it is to run, and its profile."""

import math
import os
from pathlib import Path

from ...bench.profile import Profile, profile_from_dict
from ...circuits.circuit import Circuit, Op
from ...devices.loading import Device, load_circuit, load_device, name_of
from ...errors import InputError
from .lattice import Placement, lay_out, require_room
from .teleportations import gates_of_unitary, plain_gates
from .theory import Resource

# Our own cautious choices: the SDK states no limit on displacements or shots.
_MAX_PHOTONS, _MAX_SHOTS = 100.0, 10_000
# Macronodes times shots. It keeps a simulated job to seconds, so that progress shows and a stop loses little.
_SIMULATED_WORK = 50_000


def machine_circuit(device: Device, modes: int | None) -> Circuit:
    """The device as plain gates on `modes` modes. Raises InputError if the machine cannot run it."""
    channel = load_device(device, modes)
    require_room(channel.modes)
    is_file = isinstance(device, str | os.PathLike)
    if Path(str(device)).suffix.lower() in (".xbb", ".xir") if is_file else hasattr(device, "reg_refs"):
        ops = load_circuit(device).ops
    elif channel.is_unitary():
        ops = tuple(gates_of_unitary(channel))
    else:
        raise InputError(
            f"OptQC's machine cannot do {name_of(device)}: it has no gate that loses light or adds noise. Give a "
            "lossless device; the run measures the noise that the machine adds by itself."
        )
    lay_out(Circuit(channel.modes, ops))
    gates, last = [gate for op in ops for gate in plain_gates(op)], channel.modes - 1
    if not any(last in gate.modes for gate in gates):
        # Blackbird text would name this idle mode with a phase of 0, which takes a macronode.
        gates.append(Op("Dgate", (0.0, 0.0), (last,)))
    return Circuit(channel.modes, tuple(gates), "device")


def default_profile(*, simulated: bool) -> Profile:
    values = {
        "name": "optqc-simulator" if simulated else "optqc",
        "description": "OptQC's measurement-based machine: homodyne detectors, and probes noisier than vacuum",
        "source": {"max_photons": _MAX_PHOTONS},
        "jobs": {"max_shots": _MAX_SHOTS},
    }
    return profile_from_dict(values, "OptQC's profile")


def on_the_machine(profile: Profile, layout: Placement, resource: Resource, *, simulated: bool) -> Profile:
    """`profile` with what the machine dictates. Its own `source.excess_noise`, if it has one, replaces the theory's."""
    if profile.detector.kind == "heterodyne":
        raise InputError(
            f"OptQC's machine has homodyne detectors only, and the profile {profile.name} heterodyne. "
            "Leave out `profile=`."
        )
    values, modes = profile.model_dump(), len(layout.routes)
    # With no spare modes, no beam splitter stands between the device and the detectors to add its noise.
    values["modes"] = min(modes, profile.modes or modes)
    values["detector"]["kind"] = "homodyne"
    values["source"] |= {"max_squeezing_db": 0.0, "excess_noise": profile.source.excess_noise or resource.excess_noise}
    if simulated:
        most = max(100, _SIMULATED_WORK // math.prod(layout.shape))
        values["jobs"]["max_shots"] = min(most, profile.jobs.max_shots or most)
    return profile_from_dict(values, f"The profile {profile.name}")
