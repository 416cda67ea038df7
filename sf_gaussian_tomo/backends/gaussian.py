"""The dry-run backend: Strawberry Fields' Gaussian engine, with all of a program's shots drawn at once."""

import threading
from dataclasses import dataclass

import numpy as np

from ..bench.profile import PerPort, Profile, at_ports
from ..circuits.circuit import Circuit
from ..circuits.probe_parts import ProbeParts, split_probe
from ..gaussian.channel import Channel
from ..gaussian.symplectic import Array, quadrature_indices
from .flawed_bench import FlawedBench
from .interface import Job
from .noise import as_matrix, coloured, noise_root, white_noise
from .optics import CACHED_CIRCUITS, Optics


@dataclass(frozen=True)
class _Outcomes:
    """Real outcomes are `centre + response @ displacement` and noise of this `root`; heterodyne gives Re, Im alpha."""

    centre: Array
    response: Array
    root: Array
    is_complex: bool

    def mean(self, alpha: Array) -> Array:
        return self.centre + np.dot(self.response, 2 * np.concatenate([alpha.real, alpha.imag]))


class GaussianBackend:
    """Simulates `device` on a bench with the profile's losses, noise and flaws.

    Programs that differ only in their displacements share one pass through the engine and one factorisation. Unless
    it `draws_quickly`, a seed gives the samples of earlier releases, which have the same distribution.
    """

    def __init__(self, device: Channel, profile: Profile, *, draws_quickly: bool = True) -> None:
        profile.require_ports(device.modes)
        self._device, self._profile, self._draws_quickly = device, profile, draws_quickly
        self._cache: dict[tuple[object, ...], tuple[Optics, _Outcomes]] = {}
        self._flawed = FlawedBench(profile, device.modes, draws_quickly) if FlawedBench.is_needed(profile) else None
        self._lock = threading.Lock()
        # Whether `run` may be called from several threads at once, with jobs that carry their time.
        self.is_reentrant = type(self).run is GaussianBackend.run

    def run(self, job: Job) -> Array:
        with self._lock:
            optics, outcomes, alpha = self._prepared(job.circuit)
        if self._flawed is not None:
            samples = self._flawed.sample(optics, alpha, job)
        else:
            noise = white_noise(np.random.default_rng(job.seed), job.shots, outcomes.root)
            samples = coloured(noise, outcomes.root)
            samples += outcomes.mean(alpha)
        return samples.view(complex) if outcomes.is_complex else samples

    def moments(self, circuit: Circuit) -> tuple[Array, Array]:
        """Mean and covariance of a flawless bench's samples, a complex column as its real and its imaginary part."""
        _, outcomes, alpha = self._prepared(circuit)
        root = as_matrix(outcomes.root)
        return outcomes.mean(alpha), root.T @ root

    def _prepared(self, circuit: Circuit) -> tuple[Optics, _Outcomes, Array]:
        """All that does not depend on the displacements, and those as an amplitude for each mode."""
        parts = split_probe(circuit)
        texts = ("\n".join([op.text for op in ops]) for ops in (parts.source, parts.readout, parts.detectors))
        key = (circuit.modes, parts.device_modes, *texts)
        if key not in self._cache:
            if len(self._cache) >= CACHED_CIRCUITS:
                del self._cache[next(iter(self._cache))]
            optics = self._optics(parts, circuit.modes)
            self._cache[key] = optics, self._outcomes(optics)
        alpha = np.zeros(circuit.modes, dtype=complex)
        if parts.displacements:
            r, phi = np.array([op.args for op in parts.displacements]).T
            np.add.at(alpha, [op.modes[0] for op in parts.displacements], r * np.exp(1j * phi))
        return *self._cache[key], alpha

    def _optics(self, parts: ProbeParts, modes: int) -> Optics:
        from ..strawberry.engine import channel_of, prepared_state

        mean, covariance = prepared_state(parts.source, modes)
        if not self._profile.source.has_perfect_squeezers:
            covariance = self._profile.source.as_made(covariance)
        probed = quadrature_indices(parts.device_modes, modes)
        covariance[probed, probed] += self._profile.source.excess_noise
        readout = [channel_of(parts.readout, modes)] if parts.readout else []
        return Optics(
            mean,
            covariance,
            before=_loss(self._profile.source.efficiency, modes),
            device=self._embedded_device(parts, modes),
            after=(*readout, _loss(self._profile.detector.efficiency, modes)),
            ports=parts.device_modes,
            detectors=parts.detectors,
        )

    def _outcomes(self, optics: Optics) -> _Outcomes:
        mean, covariance, response = optics.mean, optics.covariance, np.eye(len(optics.mean))
        for step in (optics.before, optics.device, *optics.after):
            mean, response = step.X @ mean + step.d, step.X @ response
            covariance = step.X @ covariance @ step.X.T + step.Y
        rows, added = optics.detection(self._profile.detector.electronic_noise)
        root = noise_root(rows @ covariance @ rows.T + added, quickly=self._draws_quickly)
        return _Outcomes(rows @ mean, rows @ response, root, optics.is_complex)

    def _embedded_device(self, parts: ProbeParts, modes: int) -> Channel:
        whole = Channel.unitary(np.eye(2 * modes))
        index = quadrature_indices(parts.device_modes, modes)
        whole.X[np.ix_(index, index)], whole.Y[np.ix_(index, index)] = self._device.X, self._device.Y
        whole.d[index] = self._device.d
        return whole


def _loss(efficiency: PerPort, modes: int) -> Channel:
    return Channel.passive(np.diag(np.sqrt(at_ports(efficiency, modes))))
