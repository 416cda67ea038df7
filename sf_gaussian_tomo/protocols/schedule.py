"""How a stage's shots are shared among bright, dim and dark jobs, and the order in which to send them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..bench.settings import Arrangement, Setting
from ..errors import InputError
from ..estimation.data.jobs import Role
from ..estimation.estimate.models import CHANNEL
from ..gaussian.symplectic import Array
from ..limits import CHUNK_NUMBERS, MAX_JOBS
from .probes import coherent_arrangements, turned_afresh
from .task import Task

# Probes of one power cannot show a device's nonlinearity. One lit shot in this many is taken at each of these
# amplitudes: the second tests the form of the first's extrapolation, and the sign makes an even distortion show too.
DIM_EVERY = 32
_DIM_AMPLITUDES = (-0.5, -math.sqrt(0.5))
# The information of a main stage's lit shots, as a share of that of as many at full power.
FULL_POWER_SHARE = 1 - sum(1 - amplitude**2 for amplitude in _DIM_AMPLITUDES) / DIM_EVERY
LEAST_DARK_SHARE = 1 / 12
# Of a stage of squeezed probes, this share has neither light nor squeezing, to hold the sources against.
CONTROL_SHARE = 1 / 24
_DARK_JOBS, _MAX_PERIODS, _MAX_SWEEPS = 8, 16, 12
# Jobs cost time on a bench, so sweeps are added only up to this many jobs, or more if the bench drifts.
_JOBS_UNASKED, JOBS_UNDER_DRIFT = 160, 2048
# Squeezed probes measure Y, and Q follows only with X, which is as if the probes were this much dimmer.
_SQUEEZED_NEEDS_X = 30
# With fewer shots for each probe, all go to the plain estimate.
_SHOTS_FOR_DARK, _SHOTS_FOR_DIM = 4, 16


class Pattern(NamedTuple):
    """The probes of one sweep, each sent with each arrangement. If `is_turned`, every sweep turns them afresh.

    A `dark_share` takes the place of the model's. If `is_lean`, there is one sweep and no dim job.
    """

    arrangements: list[Arrangement]
    probes: Array
    is_turned: bool = True
    dark_share: float | None = None
    is_lean: bool = False

    @classmethod
    def unlit(cls, arrangements: list[Arrangement]) -> "Pattern":
        return cls(arrangements, np.zeros((1, 2 * arrangements[0].modes)), is_turned=False)

    @property
    def size(self) -> int:
        return len(self.arrangements) * len(self.probes)

    @property
    def is_squeezed(self) -> bool:
        return any(arrangement.source is not None for arrangement in self.arrangements)


class _Sweeps(NamedTuple):
    """Some `sweeps` of a `pattern`, which share `shots`."""

    pattern: Pattern
    shots: int
    sweeps: int
    dim: bool = False


def largest_job(task: Task, shots: int, width: int) -> int:
    """The most shots that one job may use, of `width` numbers each, in a stage of `shots`."""
    limits = task.profile.jobs
    largest = limits.max_shots or shots + limits.settle_shots
    if task.chunked:
        largest = min(largest, CHUNK_NUMBERS // width)
    if largest <= limits.settle_shots:
        raise InputError(
            f"A job may take {largest:,} shots, and jobs.settle_shots leaves none of them. Lower it, or raise "
            "jobs.max_shots in the profile."
        )
    if shots / (largest - limits.settle_shots) > MAX_JOBS:
        raise InputError(
            f"{shots:,} shots at {largest:,} a job are more than the limit of {MAX_JOBS:,} jobs. "
            "Take fewer shots, or raise jobs.max_shots in the profile."
        )
    return largest - limits.settle_shots


def dark_shots(task: Task, pattern: Pattern, shots: float, role: Role = "main") -> int:
    """How many of a stage's shots have no light. Phase and intensity noise times a bright probe look like noise of
    the device, so its noise is taken from these alone."""
    if shots < _SHOTS_FOR_DARK * pattern.size or not pattern.probes.any():
        return 0
    share = pattern.dark_share or (0.5 if task.measures_bench else LEAST_DARK_SHARE)
    if task.assumed is CHANNEL and role == "main" and pattern.dark_share is None:
        # The bound is a / sqrt(dark) + b / sqrt(lit), and b / a is about 0.7 sqrt(modes / photons).
        photons = np.sum(pattern.probes**2, axis=1).max() / 4 * task.profile.mean_efficiency
        photons /= _SQUEEZED_NEEDS_X if pattern.is_squeezed else 1
        share = min(
            max(1 / (1 + (0.5 * task.modes / photons) ** (1 / 3)), 0.5), 1 - _SHOTS_FOR_DARK * pattern.size / shots
        )
    least = len(pattern.arrangements) * (4 * pattern.arrangements[0].width + 16)
    return int(max(share * shots, min(shots / 4, least)))


def control_shots(pattern: Pattern, shots: float) -> int:
    is_long = shots >= _SHOTS_FOR_DIM * pattern.size
    return int(CONTROL_SHARE * shots) if pattern.is_squeezed and pattern.probes.any() and is_long else 0


def schedule(
    task: Task, pattern: Pattern, shots: int, role: Role, *, seed: tuple[int, ...] = (), sweeps: int = 0
) -> tuple[Setting, ...]:
    """`shots` shots as sweeps through the pattern, each in an order of its own, with dim and dark jobs in between.

    No flaw of the bench, whatever its form, can then follow the probes, so it shows as scatter. `sweeps` asks for at
    least so many at full power. The shots in which a job settles count among `shots`, except in a pilot.
    """
    settle = task.profile.jobs.settle_shots
    used = shots - settle * job_count(task, pattern, shots, role, sweeps) * (role != "pilot")
    if used < max(pattern.size, shots / 10):
        raise InputError(
            f"With jobs.settle_shots = {settle:,} in every job, too few of {shots:,} shots are left to use. "
            "Take more shots, or lower it in the profile."
        )
    rng = np.random.default_rng([pattern.size, shots, *seed])
    groups = [_settings(task, group, rng) for group in _groups(task, pattern, shots, used, role, sweeps)]
    # Each group is spread evenly about the middle, so a mean over jobs is also one over shots.
    places = np.concatenate([(np.arange(len(group)) + 0.5) / len(group) for group in groups])
    settings, periods = [setting for group in groups for setting in group], _periods(groups[-1], pattern)
    is_dark = [not setting.probe.any() for setting in settings]
    return tuple(
        replace(
            settings[k],
            shots=settings[k].shots + settle,
            period=int(places[k] * (_MAX_PERIODS if is_dark[k] else periods)),
        )
        for k in np.argsort(places, kind="stable")
    )


def job_count(task: Task, pattern: Pattern, shots: int, role: Role, sweeps: int = 0) -> int:
    """How many jobs `schedule` makes."""
    return sum(group.sweeps * group.pattern.size for group in _groups(task, pattern, shots, shots, role, sweeps))


def _periods(bright: list[Setting], pattern: Pattern) -> int:
    return min(math.ceil(len(bright) / pattern.size), _MAX_PERIODS)


def _groups(task: Task, pattern: Pattern, shots: int, used: int, role: Role, sweeps: int) -> list[_Sweeps]:
    """The groups of a stage of `shots`, sharing the `used` ones among them. Those at full power come last."""
    control = control_shots(pattern, shots)
    groups, dark = [], dark_shots(task, pattern, shots - control, role)
    lit = shots - control - dark
    if control:
        unsqueezed = Pattern.unlit(coherent_arrangements(task.modes, task.profile))
        groups.append(_Sweeps(unsqueezed, control, 2 if unsqueezed.size == 1 else 1))
    sweeps = max(sweeps, 1 if pattern.is_lean else _sweep_count(task, pattern.size, lit, role))
    sweeps = max(1, min(sweeps, lit // pattern.size))
    if dark:
        unlit = Pattern.unlit(pattern.arrangements)
        count = 2 if role == "pilot" else min(max(_DARK_JOBS, 2 * sweeps), _MAX_PERIODS)
        groups.append(_Sweeps(unlit, dark, max(1, min(count, dark // 32) // unlit.size)))
    if role == "main" and not pattern.is_lean and lit >= _SHOTS_FOR_DIM * pattern.size:
        for amplitude in _DIM_AMPLITUDES:
            dim = pattern._replace(probes=amplitude * pattern.probes)
            groups.append(_Sweeps(dim, max(pattern.size, lit // DIM_EVERY), max(1, sweeps // 8), dim=True))
    groups.append(_Sweeps(pattern, shots - sum(group.shots for group in groups), sweeps))
    largest = largest_job(task, shots, pattern.arrangements[0].width)
    shares = np.diff(np.cumsum([0, *(group.shots for group in groups)]).astype(object) * used // shots)
    return [
        group._replace(shots=share, sweeps=max(group.sweeps, math.ceil(group.shots / (group.pattern.size * largest))))
        for group, share in zip(groups, shares, strict=True)
    ]


def _sweep_count(task: Task, jobs: int, shots: int, role: Role) -> int:
    """How many sweeps of `jobs` jobs to make at full power. One alone would leave no residual to show a flaw."""
    profile = task.profile
    # Only a job of many shots is precise enough to show a small drift.
    count = 4 if role != "pilot" and shots >= 100 * jobs and 4 * jobs <= _JOBS_UNASKED else 2
    if profile.free_side == "detector" and 2 * jobs > _JOBS_UNASKED:
        count = 1
    if profile.drifts:
        # More sweeps help until a job's shot noise is as large as the drift from one job to the next.
        photons = profile.source.max_photons * profile.mean_efficiency / task.modes
        wanted = profile.stability.variance(profile.job_seconds(shots / jobs / _MAX_SWEEPS)) * photons * shots / jobs
        most = _MAX_SWEEPS // 3 if profile.free_side == "detector" else _MAX_SWEEPS
        count = max(count, int(min(max(wanted, 4), most, JOBS_UNDER_DRIFT // jobs)))
    return count


def _settings(task: Task, group: _Sweeps, rng: np.random.Generator) -> list[Setting]:
    (arrangements, probes, is_turned, *_), size = group.pattern, group.pattern.size
    settings = []
    for sweep in range(group.sweeps):
        sent = [
            (arrangement, probe)
            for arrangement in arrangements
            for probe in (turned_afresh(probes, arrangement, task.profile, rng) if is_turned else probes)
        ]
        for position in rng.permutation(size).tolist():
            # Spare shots go round the probes before any probe gets a second one.
            if share := (group.shots + (group.sweeps - sweep) * size - position - 1) // (group.sweeps * size):
                settings.append(Setting(sent[position][0], sent[position][1], share, dim=group.dim))
    return settings
