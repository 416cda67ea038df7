"""Settings are plain data: an input state, a read-out and a number of shots."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ..estimation.data.jobs import Role
from ..gaussian.symplectic import Array, direct_sum, quadrature_indices, two_mode_squeezers

Readout = Literal["heterodyne", "homodyne", "bell", "tmsv"]


@dataclass(frozen=True, eq=False)
class Arrangement:
    """What the jobs of a block share: the squeezed state made before the displacement, and the read-out.

    The device is on the first `modes` modes. `source` is the symplectic matrix that makes the state of those and the
    idlers from vacuum; None means vacuum. The read-outs are

    - heterodyne, or homodyne at `angles`, straight after the device;
    - bell: each output meets its idler on a balanced beam splitter, then x and p homodynes. With vacuum idlers this
      is heterodyne detection built from homodynes;
    - tmsv: the paper's passive scheme, in which outputs and idlers meet ancillas of two-mode squeezing `squeezing`.
    """

    modes: int
    readout: Readout
    source: Array | None = None
    angles: Array | None = None
    squeezing: float = 0.0

    @cached_property
    def key(self) -> str:
        """A hash of the content."""
        digest = hashlib.sha256(repr((self.modes, self.readout, float(self.squeezing))).encode())
        for array in (self.source, self.angles):
            digest.update(b"|" if array is None else np.ascontiguousarray(array, dtype=float).tobytes())
        return digest.hexdigest()[:16]

    @property
    def total_modes(self) -> int:
        return self.modes * {"bell": 2, "tmsv": 4}.get(self.readout, 1)

    @property
    def is_paired(self) -> bool:
        """Whether mode k of the first half meets mode k of the second half before the detectors."""
        return self.total_modes > self.modes

    @property
    def width(self) -> int:
        """Real numbers per shot."""
        return 2 * self.modes if self.readout == "heterodyne" else self.total_modes

    @property
    def detector_angles(self) -> Array | None:
        """The homodyne angle of every mode, or None for heterodyne."""
        return np.repeat([0.0, np.pi / 2], self.total_modes // 2) if self.is_paired else self.angles

    def covariance(self) -> Array:
        """Of all modes as they leave the sources."""
        if self.source is None:
            return np.eye(2 * self.total_modes)
        source = self.source
        if self.readout == "tmsv":
            source = direct_sum(source, two_mode_squeezers(self.modes, self.squeezing))
        return source @ source.T

    def detection(self) -> Array:
        """The map from the quadratures of all modes, after the device, to the detectors' mean outcomes."""
        n = self.total_modes
        basis = np.eye(2 * n)
        if self.is_paired:
            first = quadrature_indices(range(n // 2), n)
            return (basis[first] + np.repeat([-1.0, 1.0], n // 2)[:, None] * basis[first + n // 2]) / np.sqrt(2)
        if self.angles is None:
            return basis
        return np.hstack([np.diag(np.cos(self.angles)), np.diag(np.sin(self.angles))])

    def postprocessing(self) -> Array:
        """The map from the detectors' outcomes to estimates of the device's output quadratures."""
        if self.readout == "tmsv":
            unsqueeze = two_mode_squeezers(self.modes, -self.squeezing)
            return (
                np.sqrt(2) / np.cosh(self.squeezing) * unsqueeze[quadrature_indices(range(self.modes), 2 * self.modes)]
            )
        return np.eye(self.width) * (np.sqrt(2) if self.is_paired else 1.0)

    def postprocessed(self, outcomes: Array) -> Array:
        """That map, applied to each row."""
        return outcomes @ self.postprocessing().T if self.is_paired else outcomes


@dataclass(frozen=True, eq=False)
class Setting:
    """One job. `probe` is the mean added on the device's modes; `period` and `dim` group jobs for the checks."""

    arrangement: Arrangement
    probe: Array
    shots: int
    period: int = 0
    dim: bool = False


@dataclass(frozen=True, eq=False)
class Stage:
    """Settings that were chosen together, in the order to run them.

    A run that aims at an accuracy certifies after each `look`, which adds `look_shots`; `is_last_look` means that
    the budget allows no further one. A look `is_adaptive` if the looks before it chose its size.
    """

    role: Role
    protocol: str
    settings: tuple[Setting, ...]
    notes: tuple[str, ...] = ()
    look: int = 0
    look_shots: int = 0
    is_last_look: bool = True
    is_adaptive: bool = False

    @property
    def shots(self) -> int:
        return sum(setting.shots for setting in self.settings)

    @property
    def numbers_per_job(self) -> float:
        return self.shots * self.settings[0].arrangement.width / len(self.settings)

    @property
    def alike_sweeps(self) -> int:
        """The number of sweeps at full power, if there are several and all have one order or its reverse; else 0."""
        sent = [(s.arrangement.key, s.probe.tobytes()) for s in self.settings if s.probe.any() and not s.dim]
        size = len(set(sent))
        sweeps = [sent[start : start + size] for start in range(0, len(sent), max(size, 1))]
        return len(sweeps) if len(sweeps) > 1 and all(one in (sweeps[0], sweeps[0][::-1]) for one in sweeps) else 0

    @property
    def arrangements(self) -> list[Arrangement]:
        return list({setting.arrangement.key: setting.arrangement for setting in self.settings}.values())

    @cached_property
    def probed_arrangements(self) -> list[Arrangement]:
        """Those that get any probe. Any others of a main stage are only there to hold the sources against."""
        return list({s.arrangement.key: s.arrangement for s in self.settings if s.probe.any()}.values())

    def role_of(self, setting: Setting) -> Role:
        """Such a control decides whether the squeezed shots are trusted, so like a pilot it is not certified."""
        is_control = self.role == "main" and all(setting.arrangement.key != a.key for a in self.probed_arrangements)
        return "pilot" if is_control else self.role
