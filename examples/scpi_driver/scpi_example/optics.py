"""The simulated instrument's light: a random complex amplitude for each channel and shot.

Gaussian light has a positive Wigner function, so sampling it and moving the samples like classical waves is exact.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Imperfections:
    """`electronic_noise` is a variance, in units of shot noise."""

    source_efficiency: float = 1.0
    detector_efficiency: float = 1.0
    electronic_noise: float = 0.0


def _turn(degrees: float) -> complex:
    return complex(np.exp(1j * np.radians(degrees)))


class Light:
    def __init__(self, channels: int, shots: int, imperfections: Imperfections, rng: np.random.Generator) -> None:
        self._shots, self._imperfections, self._rng = shots, imperfections, rng
        self._waves = [self._vacuum() for _ in range(channels)]
        self.traces: list[np.ndarray] = []

    def block(self, channel: int) -> None:
        self._waves[channel] = self._vacuum()

    def squeeze(self, channel: int, decibels: float, axis: float) -> None:
        wave, factor = self._vacuum(), 10 ** (decibels / 20)
        self._waves[channel] = (wave.real / factor + 1j * wave.imag * factor) * _turn(axis)

    def displace(self, channel: int, photons: float, phase: float) -> None:
        self._waves[channel] += np.sqrt(abs(photons)) * _turn(phase)

    def shift(self, channel: int, phase: float) -> None:
        self._waves[channel] *= _turn(phase)

    def split(self, first: int, second: int, angle: float, phase: float) -> None:
        a, b = self._waves[first], self._waves[second]
        through, across = _turn(angle).real, _turn(angle).imag
        self._waves[first] = through * a - across * _turn(-phase) * b
        self._waves[second] = through * b + across * _turn(phase) * a

    def interfere(self, first: int, second: int, inner: float, outer: float) -> None:
        for phase in (outer, inner):
            self.shift(first, phase)
            self.split(first, second, 45, 90)

    def leave_source(self) -> None:
        self._waves = [self._attenuated(wave, self._imperfections.source_efficiency) for wave in self._waves]

    def homodyne(self, channel: int, angle: float) -> None:
        self._detect(self._waves[channel], angle)

    def heterodyne(self, channel: int) -> None:
        wave, vacuum = self._waves[channel], self._vacuum()
        self._detect((wave + vacuum) / np.sqrt(2), 0)
        self._detect((wave - vacuum) / np.sqrt(2), 90)

    def _detect(self, wave: np.ndarray, angle: float) -> None:
        """Adds a trace, in standard deviations of shot noise."""
        seen = self._attenuated(wave, self._imperfections.detector_efficiency) * _turn(-angle)
        hiss = self._rng.normal(0, np.sqrt(self._imperfections.electronic_noise), self._shots)
        self.traces.append(2 * seen.real + hiss)

    def _attenuated(self, wave: np.ndarray, efficiency: float) -> np.ndarray:
        return np.sqrt(efficiency) * wave + np.sqrt(1 - efficiency) * self._vacuum()

    def _vacuum(self) -> np.ndarray:
        return self._rng.normal(0, 0.5, self._shots) + 1j * self._rng.normal(0, 0.5, self._shots)
