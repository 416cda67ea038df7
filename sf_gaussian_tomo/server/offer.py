"""What the server offers: the profile's limits together with its own, as enforced and as published."""

from dataclasses import dataclass
from typing import Any

from ..backends.interface import BenchSetup
from ..bench.profile import Profile
from ..circuits.circuit import DEVICE_MARKER
from ..circuits.validation import MAX_PROGRAM_MODES
from ..errors import InputError
from ..limits import BYTES_PER_SAMPLE

TARGET = "lab"
MAX_REQUEST_BYTES = 8 * 2**20
MAX_LINES = 150_000
MAX_RESULT_BYTES = 256 * 2**20
MAX_WAITING_JOBS = 64
_LEAST_MODES = 16


@dataclass(frozen=True)
class Offer:
    profile: Profile
    device_modes: int
    max_modes: int
    max_shots: int

    @classmethod
    def of(cls, setup: BenchSetup) -> "Offer":
        profile = setup.profile
        if not profile.has_modes(setup.modes):
            raise InputError(
                f"The device has {setup.modes} modes, and the profile {profile.name} only {profile.modes}. "
                "Raise `modes` in the profile."
            )
        # No protocol needs more than four modes for each of the device's.
        modes = min(profile.modes or max(4 * setup.modes, _LEAST_MODES), MAX_PROGRAM_MODES)
        shots = MAX_RESULT_BYTES // (BYTES_PER_SAMPLE * modes)
        return cls(profile, setup.modes, modes, min(shots, profile.jobs.max_shots or shots))

    @property
    def gates(self) -> list[str]:
        profile = self.profile
        gates = ["Vacuum", "Squeezed", "Sgate", "Coherent", "Dgate", "Rgate", "MZgate", DEVICE_MARKER]
        if profile.mesh.gates == "beamsplitter":
            gates.append("BSgate")
        if profile.detector.kind != "heterodyne":
            gates.append("MeasureHomodyne")
        if profile.detector.kind != "homodyne":
            gates.append("MeasureHeterodyne")
        return gates

    def specification(self) -> dict[str, Any]:
        """The five keys that Strawberry Fields requires, then our own."""
        profile = self.profile.published()
        profile["jobs"]["max_shots"] = self.max_shots
        return {
            "target": TARGET,
            "layout": None,
            "modes": self.max_modes,
            "compiler": ["gaussian"],
            "gate_parameters": None,
            "device_modes": self.device_modes,
            "profile": profile,
            "gates": self.gates,
            "limits": {
                "request_bytes": MAX_REQUEST_BYTES,
                "lines": MAX_LINES,
                # The size of a program with variables, arithmetic or loops, which is that of any other.
                "grammar_bytes": MAX_REQUEST_BYTES,
                "waiting_jobs": MAX_WAITING_JOBS,
            },
        }
