"""Samples from a bench that drifts, is unlocked or is imperfect, drawn shot by shot from the Wigner function."""

import math
import threading
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..bench.profile import DryRun, Profile, at_ports
from ..gaussian.symplectic import Array, turned
from .interface import Job
from .noise import as_matrix, coloured, noise_root, white_noise
from .optics import CACHED_CIRCUITS, Optics

# A walk is built by halving this span of about 34 years, down to a quarter of a microsecond.
_SPAN_SECONDS, _HALVINGS = 2.0**30, 52
# Within a job, the phases move in this many steps.
_STEPS_IN_A_JOB = 16


class FlawedBench:
    """Adds the flaws of a profile to a simulation of a device with `modes` modes.

    Drift depends only on the run's seed and the job's time, so a resumed run meets the bench that it left. Jobs that
    carry no time, such as those of a server, follow one another on the bench's own clock.

    Drawing noise is most of the work. If it `draws_quickly`, all that no phase changes is drawn at once.
    """

    def __init__(self, profile: Profile, modes: int, draws_quickly: bool) -> None:
        self._profile, self._modes = profile, modes
        self._clock, self._own_seed = 0.0, int(np.random.default_rng().integers(2**62))
        self._path_of = lru_cache(CACHED_CIRCUITS)(partial(_path_through, profile, draws_quickly))
        self._lock = threading.Lock()

    @staticmethod
    def is_needed(profile: Profile) -> bool:
        """Whether the profile has a flaw that one Gaussian distribution for each job cannot express."""
        return profile.drifts or profile.free_side is not None or profile.dry_run != DryRun()

    def sample(self, optics: Optics, alpha: Array, job: Job) -> Array:
        """The job's real outcomes, a row per shot, for the displacements `alpha`."""
        profile, rng, m = self._profile, np.random.default_rng(job.seed), self._modes
        with self._lock:
            path = self._path_of(optics)
        drift = self._drift(job, rng)
        # Without jitter, the light is worked out once for each step of the drift.
        steps = np.arange(job.shots) * len(drift) // job.shots
        if profile.dry_run.phase_jitter:
            drift, steps = drift[steps], np.arange(job.shots)
        inputs = self._factors(optics, drift[:, :m], profile.source.phase, rng)
        outputs = self._factors(optics, drift[:, m:-1], profile.detector.phase, rng)

        sent = 2 * self._modulated(alpha)
        amplitude = np.sqrt((1 + profile.dry_run.power_error) * np.exp(drift[:, -1:]))
        light = amplitude * (optics.before.X @ np.concatenate([sent.real, sent.imag])) + optics.before.X @ optics.mean
        light = turned(turned(light, inputs) @ optics.device.X.T + optics.device.d, outputs)
        samples = (light @ path.onward.T + path.offset)[steps]
        noise = None
        if path.entering is not None:
            noise = turned(self._noise(rng, job.shots, path.entering), inputs[steps]) @ optics.device.X.T
        if path.leaving is not None:
            own = self._noise(rng, job.shots, path.leaving)
            noise = own if noise is None else noise + own
        if noise is not None:
            samples += turned(noise, outputs[steps]) @ path.onward.T
        for root in path.later:
            samples += self._noise(rng, job.shots, root)
        return samples

    def _factors(self, optics: Optics, phases: Array, lock: str, rng: np.random.Generator) -> Array:
        """What one side's drifting `phases`, its lock and its jitter multiply each mode by."""
        if lock == "free":
            phases = phases + rng.uniform(0, 2 * np.pi, self._modes)
        if jitter := self._profile.dry_run.phase_jitter:
            phases = phases + jitter * rng.standard_normal(phases.shape)
        factors = np.ones((len(phases), len(optics.mean) // 2), dtype=complex)
        factors[:, optics.ports] = np.exp(1j * phases)
        return factors

    def _modulated(self, alpha: Array) -> Array:
        """The amplitudes that the modulators make of those asked for."""
        source, flaws = self._profile.source, self._profile.dry_run
        load = np.abs(alpha) ** 2 / min(source.max_photons, source.max_photons_per_mode or math.inf)
        compression, kerr = (at_ports(value, len(alpha)) for value in (flaws.compression, flaws.kerr_phase))
        return alpha * (1 - compression) ** load * np.exp(1j * kerr * load)

    def _noise(self, rng: np.random.Generator, shots: int, root: Array) -> Array:
        noise = white_noise(rng, shots, root)
        if correlation := self._profile.dry_run.correlation:
            from scipy.signal import lfilter

            noise[1:] *= math.sqrt(1 - correlation**2)
            noise = lfilter([1.0], [1.0, -correlation], noise, axis=0)
        return coloured(noise, root)

    def _drift(self, job: Job, rng: np.random.Generator) -> Array:
        """For each step: the phase of each input, that of each output, and the logarithm of the power."""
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
        return rates * path + ramps * (start + duration * progress)


class _Path(NamedTuple):
    """What all jobs of one circuit share.

    Attributes:
        onward, offset: From the light behind the outputs' phases to the outcomes.
        entering, leaving: Roots of the noise before the inputs' phases, and before the outputs', if there is any.
        later: Those of the other noises, in the outcomes.
    """

    onward: Array
    offset: Array
    entering: Array | None
    leaving: Array | None
    later: list[Array]


def _path_through(profile: Profile, draws_quickly: bool, optics: Optics) -> _Path:
    before, device, flaws, n = optics.before, optics.device, profile.dry_run, len(optics.mean) // 2
    imbalance = (at_ports(flaws.gain_imbalance, n) + 1j * at_ports(flaws.angle_imbalance, n)) / 2
    onward, added = optics.detection(profile.detector.electronic_noise, imbalance)
    offset, later = np.zeros(len(onward)), [(np.eye(len(onward)), added)]
    for step in reversed(optics.after):
        later.insert(0, (onward, step.Y))
        onward, offset = onward @ step.X, offset + onward @ step.d
    entering, leaving = before.X @ optics.covariance @ before.X.T + before.Y, device.Y
    root_of = partial(noise_root, quickly=draws_quickly)
    if draws_quickly:
        if not _feels_phases(entering, optics.ports):
            entering, leaving = 0 * entering, leaving + device.X @ entering @ device.X.T
        if not _feels_phases(leaving, optics.ports):
            leaving, later = 0 * leaving, [(onward, leaving), *later]
        roots = [root_of(np.sum([path @ noise @ path.T for path, noise in later], axis=0))]
    else:
        roots = [as_matrix(root) @ path.T for path, noise in later if (root := root_of(noise)).any()]
    # A noise that is negative by rounding has a root of zero, and must use up no random numbers.
    first, second = (root if root.any() else None for root in map(root_of, (entering, leaving)))
    return _Path(onward, offset, first, second, roots)


def _feels_phases(covariance: Array, ports: tuple[int, ...]) -> bool:
    """Whether turning the ports changes it. Angles without a common measure stand for all."""
    factors = np.ones(len(covariance) // 2, dtype=complex)
    factors[ports,] = np.exp(1j * np.sqrt(2) * np.arange(1, len(ports) + 1))
    return not np.allclose(turned(turned(covariance, factors).T, factors), covariance, rtol=0, atol=1e-12)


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
