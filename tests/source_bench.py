"""A driver that runs any probe program shot by shot, with lossy squeezers that jitter. Its optics is its own."""

from dataclasses import dataclass

import numpy as np


@dataclass(eq=False)
class SourceBench:
    """Light is held as quadratures x + ip, drawn from the Wigner function. `detection` is an efficiency."""

    X: np.ndarray
    Y: np.ndarray
    seed: int = 0
    efficiency: float = 1.0
    jitter: float = 0.0
    detection: float = 1.0

    def __post_init__(self):
        self._rng, self.gates = np.random.default_rng(self.seed), set()
        values, vectors = np.linalg.eigh(self.Y)
        self._noise_root = vectors * np.sqrt(np.maximum(values, 0))

    def run(self, job):
        light, readings = self._vacuum(job.shots, job.circuit.modes), []
        for op in job.circuit.ops:
            self.gates.add(op.name)
            here = list(op.modes)
            if op.name == "Squeezed":
                light[:, here] = self._squeezed(light[:, here], *op.args)
            elif op.name in ("Coherent", "Dgate"):
                light[:, here] += 2 * op.args[0] * np.exp(1j * op.args[1])
            elif op.name == "Rgate":
                light[:, here] *= np.exp(1j * op.args[0])
            elif op.name == "BSgate":
                t, r = np.cos(op.args[0]), np.sin(op.args[0]) * np.exp(1j * op.args[1])
                light[:, here] = light[:, here] @ np.array([[t, r], [-np.conj(r), t]])
            elif op.name == "DUT":
                noise = self._rng.standard_normal((job.shots, len(self.X))) @ self._noise_root.T
                x, p = np.split(np.hstack([light[:, here].real, light[:, here].imag]) @ self.X.T + noise, 2, axis=1)
                light[:, here] = x + 1j * p
            elif op.name == "MeasureHomodyne":
                readings.append((self._lossy(light[:, here], self.detection) * np.exp(-1j * op.args[0])).real)
            else:
                assert op.name == "MeasureHeterodyne"
                readings.append((self._lossy(light[:, here], self.detection) + self._vacuum(job.shots, 1)) / 2)
        return np.hstack(readings)

    def _vacuum(self, shots, modes):
        return self._rng.standard_normal((shots, 2 * modes)).view(complex)

    def _lossy(self, light, share):
        return share**0.5 * light + (1 - share) ** 0.5 * self._vacuum(*light.shape) if share < 1 else light

    def _squeezed(self, vacuum, r, phi):
        turn = phi / 2 + self.jitter * self._rng.standard_normal(vacuum.shape)
        return self._lossy(
            (np.exp(-r) * vacuum.real + 1j * np.exp(r) * vacuum.imag) * np.exp(1j * turn), self.efficiency
        )
