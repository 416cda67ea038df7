"""Samples from a bench that drifts, is unlocked or is imperfect, drawn shot by shot from the Wigner function."""

import math
from functools import lru_cache

import numpy as np

from ..bench.profile import DryRun, Profile, at_ports
from ..gaussian.symplectic import Array, matrix_power, turned
from .interface import Job
from .optics import Optics

# A walk is built by halving this span of about 34 years, down to a quarter of a microsecond.
_SPAN_SECONDS, _HALVINGS = 2.0**30, 52
# Within a job, the phases move in this many steps.
_STEPS_IN_A_JOB = 16


class FlawedBench:
    """Adds the flaws of a profile to a simulation of a device with `modes` modes.

    Drift depends only on the run's seed and the job's time, so a resumed run meets the bench that it left. Jobs that
    carry no time, such as those of a server, follow one another on the bench's own clock.
    """

    def __init__(self, profile: Profile, modes: int) -> None:
        self._profile, self._modes = profile, modes
        self._clock, self._own_seed = 0.0, int(np.random.default_rng().integers(2**62))

    @staticmethod
    def is_needed(profile: Profile) -> bool:
        """Whether the profile has a flaw that one Gaussian distribution for each job cannot express."""
        return profile.drifts or profile.free_side is not None or profile.dry_run != DryRun()

    def sample(self, optics: Optics, alpha: Array, job: Job) -> Array:
        """The job's real outcomes, a row per shot, for the displacements `alpha`."""
        profile, flaws, rng = self._profile, self._profile.dry_run, np.random.default_rng(job.seed)
        n, m, ports = len(alpha), self._modes, list(optics.ports)
        drift = self._drift(job, rng)
        inputs, outputs = np.ones((2, job.shots, n), dtype=complex)
        for side, phases, lock in ((inputs, drift[:, :m], profile.source), (outputs, drift[:, m:-1], profile.detector)):
            if lock.phase == "free":
                phases = phases + rng.uniform(0, 2 * np.pi, m)
            if flaws.phase_jitter:
                phases = phases + flaws.phase_jitter * rng.standard_normal((job.shots, m))
            side[:, ports] = np.exp(1j * phases)

        sent = 2 * self._modulated(alpha)
        amplitude = np.sqrt((1 + flaws.power_error) * np.exp(drift[:, -1:]))
        source, device, *after = _noise_roots(optics)
        light = amplitude * (np.concatenate([sent.real, sent.imag]) @ optics.before.X.T) + optics.before.X @ optics.mean
        light = turned(light + self._noise(rng, job.shots, source), inputs)
        light = turned(light @ optics.device.X.T + optics.device.d + self._noise(rng, job.shots, device), outputs)
        for step, root in zip(optics.after, after, strict=True):
            light = light @ step.X.T + step.d + self._noise(rng, job.shots, root)
        imbalance = (at_ports(flaws.gain_imbalance, n) + 1j * at_ports(flaws.angle_imbalance, n)) / 2
        rows, added = optics.detection(profile.detector.electronic_noise, imbalance)
        return light @ rows.T + self._noise(rng, job.shots, matrix_power(added, 0.5))

    def _modulated(self, alpha: Array) -> Array:
        """The amplitudes that the modulators make of those asked for."""
        source, flaws = self._profile.source, self._profile.dry_run
        load = np.abs(alpha) ** 2 / min(source.max_photons, source.max_photons_per_mode or math.inf)
        compression, kerr = (at_ports(value, len(alpha)) for value in (flaws.compression, flaws.kerr_phase))
        return alpha * (1 - compression) ** load * np.exp(1j * kerr * load)

    def _noise(self, rng: np.random.Generator, shots: int, root: Array) -> Array | float:
        if not root.any():
            return 0.0
        noise = rng.standard_normal((shots, len(root)))
        if correlation := self._profile.dry_run.correlation:
            from scipy.signal import lfilter

            noise[1:] *= math.sqrt(1 - correlation**2)
            noise = lfilter([1.0], [1.0, -correlation], noise, axis=0)
        return noise @ root

    def _drift(self, job: Job, rng: np.random.Generator) -> Array:
        """For each shot: the phase of each input, that of each output, and the logarithm of the power."""
        profile, width = self._profile, 2 * self._modes + 1
        if not profile.drifts:
            return np.zeros((1, width))
        if job.start_seconds is None or job.seed is None:
            seed, start = self._own_seed, self._clock
            self._clock += profile.job_seconds(job.shots)
        else:
            seed, start = job.seed[0], job.start_seconds
        duration = job.shots / (profile.jobs.shot_rate or math.inf)
        first, last = (_walk(seed, seconds, width) for seconds in (start, start + duration))
        steps = np.cumsum(rng.standard_normal((_STEPS_IN_A_JOB, width)), axis=0) * math.sqrt(duration / _STEPS_IN_A_JOB)
        progress = np.arange(1, _STEPS_IN_A_JOB + 1)[:, None] / _STEPS_IN_A_JOB
        path = first + steps + progress * (last - first - steps[-1])
        rates = np.append(np.full(width - 1, profile.stability.phase_walk), profile.stability.power_walk)
        ramps = np.append(_coefficients(seed, _HALVINGS + 1, 0, width - 1), 0.0)
        ramps *= profile.stability.phase_ramp / math.sqrt(np.mean(ramps[:-1] ** 2))
        path = rates * path + ramps * (start + duration * progress)
        return path[np.arange(job.shots) * _STEPS_IN_A_JOB // job.shots]


@lru_cache(maxsize=16)
def _noise_roots(optics: Optics) -> list[Array]:
    """Roots of the covariance entering the device, and of the noise that each later step adds."""
    entering = optics.before.X @ optics.covariance @ optics.before.X.T + optics.before.Y
    return [matrix_power(noise, 0.5) for noise in (entering, optics.device.Y, *(step.Y for step in optics.after))]


def _walk(seed: int, seconds: float, width: int) -> Array:
    """Standard Brownian motions at one time, by Levy's halving, so that no other time need be drawn first."""
    position = seconds / _SPAN_SECONDS % 1
    value = position * math.sqrt(_SPAN_SECONDS) * _coefficients(seed, _HALVINGS, 0, width)
    for level in range(_HALVINGS):
        index, within = divmod(position * 2**level, 1)
        tent = min(within, 1 - within) * math.sqrt(_SPAN_SECONDS / 2**level)
        value = value + tent * _coefficients(seed, level, int(index), width)
    return value


@lru_cache(maxsize=256)
def _coefficients(seed: int, level: int, index: int, width: int) -> Array:
    sequence = np.random.SeedSequence(seed, spawn_key=(level, index))
    return np.random.default_rng(sequence).standard_normal(width)
