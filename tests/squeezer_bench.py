"""A squeezer and a homodyne detector, simulated shot by shot in volts. It shares no code with the product."""

from dataclasses import dataclass

import numpy as np
import scipy.signal


@dataclass(frozen=True)
class Bench:
    """Noise is in shot-noise units, frequencies in cycles a sample, and memories in samples."""

    efficiency: float = 0.84
    r: float = 1.39
    jitter: float = 0.035
    jitter_memory: float = 0.0
    linewidth: float | None = None
    photon_share: float = 0.0  # of shots in which one photon is squeezed, and not the vacuum
    seed_amplitude: float = 0.0
    seed_angle: float = 0.0

    scan: str = "ramp"  # or triangle, sawtooth, sine, steps, random, locked
    span: float = 4.3 * np.pi  # of one sweep
    sweeps: float = 1.0
    start: float | None = None
    bend: float = 0.25
    hysteresis: float = 0.0
    flyback: float = 0.08
    wobble: float = 0.0

    volts: float = 0.004
    offset: float = 0.013
    hum: float = 0.0
    electronic: float = 0.05
    memory: float = 0.0
    step: float = 0.0
    full_scale: float = np.inf

    def phases(self, shots, rng):
        start = rng.uniform(0, np.pi) if self.start is None else self.start
        time = np.arange(shots) / shots
        if self.scan == "locked":
            return np.full(shots, start)
        if self.scan == "random":
            return rng.uniform(0, 2 * np.pi, shots)
        if self.scan == "steps":
            return start + np.floor(24 * time) * np.pi / 12
        swept = self.sweeps * time + (0 if self.scan == "ramp" else rng.uniform(0, 2))
        part, rising = swept % 1, swept % 2 < 1
        drive = {
            "ramp": time,
            "triangle": np.where(rising, part, 1 - part),
            "sine": (1 - np.cos(np.pi * swept)) / 2,
            "sawtooth": np.minimum(part / (1 - self.flyback), (1 - part) / max(self.flyback, 1e-12)),
        }[self.scan]
        lag = self.hysteresis * np.sign(np.gradient(drive)) * 4 * drive * (1 - drive)
        stretch = drive - lag + self.bend * np.sin(2.2 * drive) * (drive - 1) / 2
        shaking = self.wobble * _wander(rng, shots, shots / (self.sweeps * self.span))
        return start + self.span * stretch + shaking

    def trace(self, shots, seed):
        """The volts, and the oscillator's phase as the lab would know it."""
        rng = np.random.default_rng([seed, 0])
        phases = self.phases(shots, rng)
        x, p = rng.normal(size=(2, shots))
        turn = phases + self.jitter * _wander(rng, shots, self.jitter_memory)
        if self.linewidth is None:
            x, p = x * np.exp(-self.r), p * np.exp(self.r)
        else:
            gain = self._cavity(np.fft.rfftfreq(shots))
            x, p = np.fft.irfft(np.fft.rfft(x) / gain, shots), np.fft.irfft(np.fft.rfft(p) * gain, shots)
        light = x * np.cos(turn) + p * np.sin(turn)
        if self.photon_share:
            width = np.hypot(np.exp(-self.r) * np.cos(turn), np.exp(self.r) * np.sin(turn))
            photon = rng.choice([-1, 1], shots) * np.sqrt(rng.chisquare(3, shots)) * width
            light = np.where(rng.random(shots) < self.photon_share, photon, light)
        light = self.efficiency**0.5 * light + (1 - self.efficiency) ** 0.5 * rng.normal(size=shots)
        return self._detected(light + self.seed_amplitude * np.cos(turn - self.seed_angle), rng), phases

    def vacuum(self, shots, seed):
        rng = np.random.default_rng([seed, 1])
        return self._detected(rng.normal(size=shots), rng)

    def dark(self, shots, seed):
        return self._detected(np.zeros(shots), np.random.default_rng([seed, 2]))

    def records(self, shots, seed):
        return {"vacuum": self.vacuum(shots, seed), "dark": self.dark(shots, seed)}

    def true_db(self, frequency=0.0):
        """Squeezing and antisqueezing as a noiseless detector sees them, averaged over the jitter by brute force."""
        gain = np.exp(2 * self.r) if self.linewidth is None else abs(self._cavity(frequency)) ** 2
        errors = np.linspace(-6, 6, 601)
        mixed = np.average(np.sin(self.jitter * errors) ** 2, weights=np.exp(-(errors**2) / 2))
        pure = np.array([(1 - mixed) / gain + mixed * gain, (1 - mixed) * gain + mixed / gain])
        return 10 * np.log10(1 - self.efficiency + self.efficiency * pure)

    def _cavity(self, frequency):
        pump, detuning = np.tanh(self.r / 2), 1j * frequency / self.linewidth
        return (1 + pump - detuning) / (1 - pump + detuning)

    def _detected(self, light, rng):
        current = light + self.electronic**0.5 * rng.normal(size=len(light))
        if self.memory:
            kept = np.exp(-1 / self.memory)
            current = scipy.signal.lfilter([(1 - kept**2) ** 0.5], [1, -kept], current)
        current = current + self.hum * np.sin(2 * np.pi * np.arange(len(light)) / 9000 + rng.uniform(0, 7))
        current = np.clip(current, -self.full_scale, self.full_scale) + self.offset / self.volts
        return self.volts * (self.step * np.round(current / self.step) if self.step else current)


def _wander(rng, shots, memory):
    """Noise of unit variance that forgets over `memory` samples."""
    if not memory:
        return rng.normal(size=shots)
    kept = np.exp(-1 / memory)
    return scipy.signal.lfilter([(1 - kept**2) ** 0.5], [1, -kept], rng.normal(size=shots), zi=[rng.normal()])[0]


def pumped(pump, threshold):
    """The `r` of a cavity, well inside its linewidth."""
    return 2 * np.arctanh(np.sqrt(pump / threshold))
