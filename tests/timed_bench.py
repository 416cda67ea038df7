"""A flawed bench for coherent probes, simulated shot by shot on a clock. It shares no code with the package."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm
from scipy.signal import lfilter


@dataclass(eq=False)
class TimedBench:
    """The channel mean -> X mean + d, V -> X V X^T + Y (xxpp, hbar = 2) on a bench whose flaws are off by default.

    An `ArrayLike` flaw is one number or one a mode. The phase flaws that act on both sides of the device also take two
    rows: inputs, then outputs. The last probe stays on between jobs. The detectors have no electronic noise.
    """

    X: np.ndarray
    Y: np.ndarray
    d: np.ndarray
    seed: int | None = 0
    shot_rate: float = 1e6
    overhead: float = 0.5  # seconds between jobs
    full_power: float = 1e4  # photons in all: the reference of `sine_drive`, `carrier_db` and `full_scale`
    job_jitter: ArrayLike = 0.0  # rms radians at each input, new in every job
    shot_jitter: ArrayLike = 0.0  # the same, new in every shot
    oscillator_jitter: ArrayLike = 0.0  # rms radians of each local oscillator, new in every shot
    pink_phase: ArrayLike = 0.0  # rms radians of 1/f noise on both sides, from 0.01 Hz to half the shot rate
    phase_walk: ArrayLike = 0.0  # radians per root second, on both sides
    phase_ramp: ArrayLike = 0.0  # radians a second on both sides: the rms of random rates, or an array of the rates
    frequency_offset: float = 0.0  # Hz by which all oscillators lie above the probe
    hum: ArrayLike = 0.0  # radians of amplitude at 50 Hz on both sides, with a fixed random delay at each port
    intensity_noise: ArrayLike = 0.0  # relative rms power, new in every shot and shared by the inputs
    coupling_drift: ArrayLike = 0.0  # an input's power is 1 + drift * minutes; one number means input 0 alone
    oscillator_drift: ArrayLike = 0.0  # likewise for every oscillator, which scales signal and shot noise
    shifter_gain: ArrayLike = 0.0  # relative error of an input's phase, as the program writes it
    phase_crosstalk: float = 0.0  # share of an input's programmed phase that lands on each neighbour
    shifter_sag: float = 0.0  # radians by which a phase of pi falls short, with 0 and 2 pi exact
    phase_ripple: float = 0.0  # relative amplitude that follows twice the programmed phase
    offset_walk: float = 0.0  # of each quadrature's offset, a job
    sine_drive: ArrayLike = 0.0  # radians along the amplitude modulator's sine when one input gets the full power
    settling: float = 0.0  # time constant, in seconds, with which a probe replaces the last one
    ac_coupling: float = 0.0  # corner, in Hz, of a first-order high-pass after each detector
    dark_pauses: bool = False  # whether the light is off between jobs, as the high-pass sees it
    bits: int | None = None
    full_scale: float | None = None  # quadratures clip at plus and minus this; by default it just holds the full power
    leakage_db: float = -np.inf  # power that each input leaks into every other, such as -30
    carrier_db: ArrayLike = -np.inf  # constant light at each input, relative to the full power
    receiver_crosstalk_db: float = -np.inf  # power that each output leaks into every other detector, without loss
    modulator_imbalance: ArrayLike = 0.0  # e in alpha + e conj(alpha)
    detector_gain: ArrayLike = 1.0  # amplitude efficiency, at most 1

    def __post_init__(self):
        self.X, self.Y, self.d = (np.asarray(part, dtype=float) for part in (self.X, self.Y, self.d))
        m = self.modes = len(self.X) // 2
        rng = self._rng = np.random.default_rng(self.seed)
        self.time, self.shots = 0.0, 0
        self._noise_root = np.linalg.cholesky(self.X @ self.X.T + self.Y)

        turns = np.exp(2j * np.pi * rng.random((3, m, m)))
        self._leakage = np.eye(m) + 10 ** (self.leakage_db / 20) * turns[0] * (1 - np.eye(m))
        self._carrier = np.sqrt(self.full_power) * 10 ** (np.asarray(self.carrier_db) / 20) * turns[1, 0]
        coupling = 10 ** (self.receiver_crosstalk_db / 20) * np.triu(turns[2], 1)
        self._receiver = expm(coupling - coupling.conj().T)  # unitary, so that vacuum stays vacuum
        self._hum_delay = rng.uniform(0, 2 * np.pi, (2, m))
        rates = rng.standard_normal((2, m))
        self._ramp = np.asarray(self.phase_ramp) * (1 if np.ndim(self.phase_ramp) else rates / np.mean(rates**2) ** 0.5)
        self._coupling_drift = np.asarray(self.coupling_drift) * (1 if np.ndim(self.coupling_drift) else np.eye(m)[0])

        # Ornstein-Uhlenbeck processes of equal variance, about one a decade, add up to 1/f.
        top = self.shot_rate / 2
        self._corners = np.geomspace(0.01, top, round(np.log10(top / 0.01)) + 1)
        self._pink = rng.standard_normal((len(self._corners), 2, m))
        self._walk, self._phase_sum = np.zeros((2, m)), np.zeros((2, m))
        self._last_probe, self._baseline = np.zeros(m, dtype=complex), np.zeros(m, dtype=complex)
        self._offset = np.zeros(m, dtype=complex)
        if self.full_scale is None:
            gain = max(np.linalg.norm(self.X[[j, m + j]], 2) for j in range(m))
            noise = np.sqrt(np.linalg.norm(self._noise_root, 2) ** 2 + 1)
            self.full_scale = 2 * np.sqrt(self.full_power) * gain + np.linalg.norm(self.d) + 5 * noise

    def run(self, job):
        """The samples of `job`. Until the last line, light is held as quadratures x + ip."""
        amplitude, programmed, angles = self._read(job)
        n, m = job.shots, self.modes
        t = self.time + np.arange(n)[:, None] / self.shot_rate
        before, after = self._port_phases(t)
        before += self._jitter(self.job_jitter, (1, m)) + self._jitter(self.shot_jitter, (n, m))
        oscillator = 2 * np.pi * self.frequency_offset * t + self._jitter(self.oscillator_jitter, (n, m))

        light = 2 * self._probe(amplitude, programmed, t) * np.exp(1j * before)
        signal = np.hstack([light.real, light.imag]) @ self.X.T + self.d
        light = signal + self._rng.standard_normal((n, 2 * m)) @ self._noise_root.T
        light = (light[:, :m] + 1j * light[:, m:]) * np.exp(1j * after)
        gain = np.asarray(self.detector_gain)
        light = gain * (light @ self._receiver.T) * np.exp(-1j * oscillator)

        # Loss lets vacuum in, and heterodyne adds one more unit.
        vacuum = np.sqrt(1 - gain**2 + (angles is None)) * self._rng.standard_normal((n, 2 * m)).view(complex)
        reading = light + vacuum if angles is None else ((light + vacuum) * np.exp(-1j * angles)).real
        reading = self._electronics(reading * np.sqrt(np.maximum(1 + t / 60 * self.oscillator_drift, 0)))

        if self.offset_walk:
            self._offset += self.offset_walk * self._rng.standard_normal(2 * m).view(complex)
        reading = reading + self._offset
        self._phase_sum += [before.sum(axis=0), (after - oscillator).sum(axis=0)]
        self.shots += n
        self.time += n / self.shot_rate + self.overhead
        return reading / 2 if angles is None else reading.real

    def mean_device(self):
        """(X, Y, d) between the port phases, oscillators included, averaged as angles over all shots so far."""
        before, after = (_rotation(phases) for phases in self._phase_sum / max(self.shots, 1))
        return after @ self.X @ before, after @ self.Y @ after.T, after @ self.d

    def _read(self, job):
        """Each input's amplitude and phase, and the homodyne angles, which are None for heterodyne."""
        amplitude, phase, angles = np.zeros((3, self.modes))
        kinds = [op.name for op in job.circuit.ops if op.name.startswith("Measure")]
        if job.circuit.modes != self.modes or len(kinds) != self.modes or len(set(kinds)) != 1:
            raise NotImplementedError("The bench measures the device's modes, all with one kind of detector.")
        for op in job.circuit.ops:
            if op.name in ("Coherent", "Dgate") and amplitude[op.modes[0]] == 0:
                amplitude[op.modes[0]], phase[op.modes[0]] = op.args
            elif op.name == "MeasureHomodyne":
                angles[op.modes[0]] = op.args[0]
            elif op.name not in ("DUT", "MeasureHeterodyne"):
                raise NotImplementedError(f"The bench cannot run {op.name} on {op.modes}.")
        return amplitude, phase, angles if kinds[0] == "MeasureHomodyne" else None

    def _jitter(self, rms, shape):
        return np.asarray(rms) * self._rng.standard_normal(shape) if np.any(rms) else 0.0

    def _port_phases(self, t):
        """The continuous phases at the inputs and at the outputs, each with a row per shot."""
        # Time is the last axis here, where filters are fastest. The first step spans the pause.
        shape, step = (2, self.modes, len(t)), 1 / self.shot_rate
        pause = self.overhead + step if self.shots else 0.0
        phases = np.broadcast_to(self._ramp, shape[:2])[..., None] * t[:, 0]
        if np.any(self.hum):
            phases += np.asarray(self.hum)[..., None] * np.sin(2 * np.pi * 50 * t[:, 0] + self._hum_delay[..., None])
        if np.any(self.phase_walk):
            kicks = self._rng.standard_normal(shape) * np.sqrt(np.r_[pause, np.full(len(t) - 1, step)])
            walk = self._walk[..., None] + kicks.cumsum(axis=-1)
            self._walk = walk[..., -1].copy()
            phases += np.asarray(self.phase_walk)[..., None] * walk
        if np.any(self.pink_phase):
            pink = np.zeros(shape)
            for k, corner in enumerate(self._corners):
                kept, kept_in_pause = np.exp(-2 * np.pi * corner * np.array([step, pause]))
                kicks = self._rng.standard_normal(shape)
                first = kept_in_pause * self._pink[k] + np.sqrt(1 - kept_in_pause**2) * kicks[..., 0]
                kicks *= np.sqrt(1 - kept**2)
                kicks[..., 0] = first
                path = lfilter([1], [1, -kept], kicks)
                self._pink[k] = path[..., -1]
                pink += path
            phases += np.asarray(self.pink_phase)[..., None] / np.sqrt(len(self._corners)) * pink
        return phases[0].T, phases[1].T

    def _probe(self, amplitude, programmed, t):
        """The alpha that each input gets in each shot, before the port phases."""
        drive = np.asarray(self.sine_drive) * amplitude / np.sqrt(self.full_power)
        neighbours = np.eye(self.modes, k=1) + np.eye(self.modes, k=-1)
        phase = programmed * (1 + np.asarray(self.shifter_gain)) + self.phase_crosstalk * neighbours @ programmed
        # The sag's mean would be a port's phase, and is left out.
        phase += self.shifter_sag * ((programmed % (2 * np.pi) / np.pi - 1) ** 2 - 1 / 3)
        alpha = (
            amplitude * np.sinc(drive / np.pi) * np.exp(1j * phase) * (1 + self.phase_ripple * np.cos(2 * programmed))
        )
        alpha = target = self._leakage @ (alpha + self.modulator_imbalance * alpha.conj())
        if self.settling:
            alpha = target + (self._last_probe - target) * np.exp(-(t - self.time) / self.settling)
            self._last_probe = target + (alpha[-1] - target) * np.exp(-self.overhead / self.settling)
        power = (1 + self._jitter(self.intensity_noise, (len(t), 1))) * (1 + t / 60 * self._coupling_drift)
        return (alpha + self._carrier) * np.sqrt(np.maximum(power, 0))

    def _electronics(self, reading):
        """The high-pass, then the digitiser."""
        if self.ac_coupling:
            kept, kept_in_pause = np.exp(-2 * np.pi * self.ac_coupling * np.array([1 / self.shot_rate, self.overhead]))
            baseline, last = lfilter([0, 1 - kept], [1, -kept], reading, axis=0, zi=self._baseline[None])
            # The light stays on in the pause, at about the level of the last shots.
            level = 0 if self.dark_pauses else reading[-1000:].mean(axis=0)
            self._baseline = level + (last[0] - level) * kept_in_pause
            reading = reading - baseline
        if self.bits is not None:
            step, top = 2 * self.full_scale / 2**self.bits, 2 ** (self.bits - 1)
            x, p = (np.clip(np.floor(part / step), -top, top - 1) + 0.5 for part in (reading.real, reading.imag))
            reading = step * (x + 1j * p)
        return reading


def _rotation(phases):
    cos, sin = np.diag(np.cos(phases)), np.diag(np.sin(phases))
    return np.block([[cos, -sin], [sin, cos]])
