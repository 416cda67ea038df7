"""Runs the conformance check's probes within a profile's limits, and reads them as quadratures."""

import itertools
import math
import uuid
from collections.abc import Sequence

import numpy as np

from ..bench.profile import at_ports
from ..circuits.circuit import DEVICE_MARKER, Circuit, Op
from ..errors import BackendError, TomoError
from ..gaussian.symplectic import Array, turned
from ..interrupts import unmasked_interrupts
from .interface import Backend, BenchSetup, Job, QueuedBackend, checked_samples

SIGMAS = 5.0
_PHOTONS = 100.0
_LEAST_SHOTS, _MOST_SHOTS = 4000, 100_000
_MOST_JOBS_A_PROBE = 200
_WANTED_GAIN_ERROR, _WORST_GAIN_ERROR = 0.005, 0.03
_FEWEST_USABLE_SHOTS = 200


class ProbeFailed(Exception):
    def __init__(self, check: str, message: str) -> None:
        super().__init__(message)
        self.check = check


class Prober:
    """`full_scale` is the quadrature that a probe of `amplitude` should give in each column, and
    `gain_error` its largest relative error."""

    def __init__(self, backend: Backend | QueuedBackend, setup: BenchSetup, detector: str) -> None:
        self._backend, self._seeds = backend, itertools.count()
        self.modes, self.profile, self.detector = setup.modes, setup.profile, detector
        source, max_shots = self.profile.source, self.profile.jobs.max_shots
        self.sent, self.seen, electronic = (
            np.tile(at_ports(value, self.modes), 2)
            for value in (source.efficiency, self.profile.detector.efficiency, self.profile.detector.electronic_noise)
        )
        self.efficiency = self.sent * self.seen
        level = 2 if detector == "heterodyne" else 1
        self.vacuum_variance = (1 + electronic) * level + source.excess_noise * self.efficiency
        noise = float(np.max(self.vacuum_variance / self.efficiency))
        self.amplitude = math.sqrt(min(_PHOTONS * noise, source.max_photons, source.max_photons_per_mode or math.inf))
        self.full_scale = 2 * self.amplitude * np.sqrt(self.efficiency)
        # A response is the difference of two means.
        one_shot_error = math.sqrt(2 * noise) / (2 * self.amplitude)
        wanted = min(max((one_shot_error / _WANTED_GAIN_ERROR) ** 2, _LEAST_SHOTS), _MOST_SHOTS)
        self._job_shots = max_shots or _MOST_SHOTS
        self.shots = min(math.ceil(wanted), _MOST_JOBS_A_PROBE * self._job_shots)
        self.gain_error = one_shot_error / math.sqrt(self.shots)
        self.resolves = self.gain_error <= _WORST_GAIN_ERROR and self.shots >= _FEWEST_USABLE_SHOTS

    def check_shapes(self) -> None:
        """One shot and one measured mode, where arrays tend to lose a dimension, then an odd count."""
        for shots, measured in ((1, [self.modes - 1]), (min(37, self._job_shots), range(self.modes))):
            self._run(self._circuit([], [], measured, 0.0, "shots"), shots, "shots")

    def response(self, offset: Array) -> Array:
        """The xxpp matrix from the quadratures sent to those received: the identity, if all is well."""
        probes = [
            Op("Coherent", (self.amplitude, phase), (mode,))
            for phase in (0.0, math.pi / 2)
            for mode in range(self.modes)
        ]
        means = [self.quadratures([probe], "response").mean(axis=0) for probe in probes]
        response = (np.array(means) - offset) / self.full_scale
        if self.profile.free_side:
            # Each job has phases of its own, so only where the light arrives, and how much of it, can be judged.
            sizes = np.hypot(*np.split(response, 2, axis=1))
            response = turned(np.hstack([sizes, 0 * sizes]), np.repeat([1, 1j], self.modes)[:, None])
        return response.T

    def quadratures(
        self, before: list[Op], name: str, *, after: Sequence[Op] = (), angle: float = 0.0, descending: bool = False
    ) -> Array:
        """A row per shot: every mode's quadrature at `angle`, then every mode's at a right angle to it."""
        measured = range(self.modes)[:: -1 if descending else 1]
        check = name if name in ("gates", "squeezing") else "shots"

        def sample(at: float) -> Array:
            circuit = self._circuit(before, after, measured, at, name)
            counts = [min(self._job_shots, self.shots - start) for start in range(0, self.shots, self._job_shots)]
            return np.concatenate([self._run(circuit, shots, check) for shots in counts])

        if self.detector == "homodyne":
            return np.hstack([sample(angle), sample(angle + math.pi / 2)])
        rotated = 2 * sample(0.0) * np.exp(-1j * angle)
        return np.hstack([rotated.real, rotated.imag])

    def _circuit(
        self, before: Sequence[Op], after: Sequence[Op], measured: Sequence[int], angle: float, name: str
    ) -> Circuit:
        detector, args = ("MeasureHomodyne", (angle,)) if self.detector == "homodyne" else ("MeasureHeterodyne", ())
        device = Op(DEVICE_MARKER, (), tuple(range(self.modes)))
        ops = (*before, device, *after, *(Op(detector, args, (mode,)) for mode in measured))
        return Circuit(self.modes, ops, f"check_{name}")

    def _run(self, circuit: Circuit, shots: int, check: str) -> Array:
        job = Job(circuit, shots, key=f"check-{uuid.uuid4().hex}", seed=(next(self._seeds),))
        try:
            with unmasked_interrupts():
                if isinstance(self._backend, QueuedBackend):
                    samples = self._backend.collect(self._backend.submit(job), job)
                else:
                    samples = self._backend.run(job)
        except Exception as error:
            cause = str(error) if isinstance(error, TomoError) else f"{type(error).__name__}: {error}"
            if isinstance(error, NotImplementedError):
                cause += ". If the bench lacks that, say so in the `profile=`: detector.kind, source.max_squeezing_db."
            raise ProbeFailed(check, f"{circuit.name} did not run. {cause}") from error
        try:
            # A copy, since a driver may fill the same buffer for its next job.
            return checked_samples(samples, job).copy()
        except BackendError as error:
            raise ProbeFailed("shots", f"wrong shot count, shape, type or values. {error}") from error
