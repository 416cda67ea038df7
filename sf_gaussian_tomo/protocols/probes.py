"""Coherent probe patterns, and the order in which to send them."""

import math
from dataclasses import replace

import numpy as np

from ..bench.profile import Profile
from ..bench.settings import Arrangement, Setting
from ..errors import InputError
from ..estimation.data.jobs import Role
from ..gaussian.symplectic import Array
from ..limits import CHUNK_NUMBERS, MAX_JOBS
from .task import Task

# Keeps a state that is rebuilt from a program's gates inside the limits despite rounding.
HEADROOM = 1 - 1e-9
# Probes of one power cannot show a nonlinearity. One shot in this many is taken at each of these amplitudes: the
# second tests the form of the first's extrapolation, and the sign makes an even distortion show too.
DIM_EVERY = 32
_DIM_AMPLITUDES = (-0.5, -math.sqrt(0.5))
# The information of a main stage, as a share of that of as many shots at full power.
FULL_POWER_SHARE = 1 - sum(1 - amplitude**2 for amplitude in _DIM_AMPLITUDES) / DIM_EVERY
_MAX_PERIODS = 16
_MAX_SWEEPS = 12
# Jobs cost time on a bench, so sweeps are added only up to this many jobs, or more if the profile declares drift.
_JOBS_UNASKED, _JOBS_UNDER_DRIFT = 160, 2048
_PROBES_PER_MODE_UNLOCKED = 8


def coherent_arrangements(modes: int, profile: Profile, *, evenly: bool = False) -> list[Arrangement]:
    """The read-outs with which this bench sees every output quadrature of a coherent probe.

    With one homodyne a mode, `evenly` adds patterns so that every pair of quadratures is measured side by side.
    """
    if profile.detector.kind != "homodyne":
        return [Arrangement(modes, "heterodyne")]
    if profile.has_modes(2 * modes):
        return [Arrangement(modes, "bell")]
    # One homodyne per mode: the mixed patterns put x beside p for every pair of modes, which Y needs.
    patterns = [np.full(modes, angle) for angle in (0, np.pi / 2, np.pi / 4)]
    mixed = [(np.arange(modes) >> bit & 1) * np.pi / 2 for bit in range((modes - 1).bit_length())]
    patterns += mixed + [np.pi / 2 - angles for angles in mixed] * evenly
    return [Arrangement(modes, "homodyne", angles=angles) for angles in patterns]


def photon_room(arrangement: Arrangement, profile: Profile) -> tuple[float, float]:
    """The photons, in all and in one mode, that the limits leave beside the arrangement's squeezed light."""
    source, squeezed = profile.source, signal_photons(arrangement)
    per_mode = (source.max_photons_per_mode or math.inf) - squeezed.max()
    return (source.max_photons - squeezed.sum()) * HEADROOM, per_mode * HEADROOM


def probe_means(arrangement: Arrangement, profile: Profile) -> Array:
    """The brightest probes that fit, a row each."""
    m, (total, per_mode) = arrangement.modes, photon_room(arrangement, profile)
    lit = profile.lit_modes(m)
    if profile.free_side == "detector":
        patterns = [_random_pattern(m, lit)]
    elif lit == 1 < m:
        patterns = [np.vstack([np.eye(m), 1j * np.eye(m), np.zeros(m)])]
    else:
        patterns = [_simplex(len(group)) @ np.eye(m)[group] for group in np.array_split(range(m), math.ceil(m / lit))]
    alpha = np.vstack(patterns)
    powers = np.abs(alpha) ** 2
    # Every probe that has light has the same power, which the search for a nonlinearity relies on.
    sums = np.maximum(powers.sum(axis=1, keepdims=True), 1e-100)
    alpha = alpha * np.sqrt(min(total, per_mode / (powers / sums).max()) / sums)
    return 2 * np.hstack([alpha.real, alpha.imag])


def _simplex(modes: int) -> Array:
    """The 2m + 1 corners of a simplex, turned so that every corner spreads its light evenly over the modes."""
    return np.exp(2j * np.pi * np.outer(np.arange(2 * modes + 1), np.arange(1, modes + 1)) / (2 * modes + 1))


def _random_pattern(modes: int, lit: int) -> Array:
    """Probes whose outputs' moduli determine a transfer matrix. Equal moduli at the inputs would not."""
    rng, count = np.random.default_rng(modes), _PROBES_PER_MODE_UNLOCKED * modes * math.ceil(modes / lit)
    moduli = rng.permuted(np.tile(np.pad(np.linspace(1, 0.3, lit), (0, modes - lit)), (count, 1)), axis=1)
    return moduli * np.exp(2j * np.pi * rng.uniform(size=moduli.shape))


def signal_photons(arrangement: Arrangement) -> Array:
    """The mean photons in each of the device's modes before any displacement or loss."""
    if arrangement.source is None:
        return np.zeros(arrangement.modes)
    variances = np.sum(arrangement.source**2, axis=1).reshape(2, -1)[:, : arrangement.modes]
    return (variances.sum(axis=0) - 2) / 4


def largest_job(task: Task, shots: int, width: int) -> int:
    """The most shots that one job may take, of `width` numbers each, in a stage of `shots`."""
    largest = task.profile.jobs.max_shots or shots
    if task.chunked:
        largest = min(largest, CHUNK_NUMBERS // width)
    if shots / largest > MAX_JOBS:
        raise InputError(
            f"{shots:,} shots at {largest:,} a job are more than the limit of {MAX_JOBS:,} jobs. "
            "Take fewer shots, or raise jobs.max_shots in the profile."
        )
    return largest


def schedule(task: Task, arrangements: list[Arrangement], probes: Array, shots: int, role: Role) -> tuple[Setting, ...]:
    """Exactly `shots` shots as sweeps through all probes, each in an order of its own, with the dim jobs in between.

    No drift, whatever its shape, can then follow the probes, so it shows as scatter and can be tracked. The order
    depends only on the sizes. A pilot, which only steers, is a single sweep unless the profile declares drift.
    """
    units = [(arrangement, probe) for arrangement in arrangements for probe in probes]
    profile, largest = task.profile, largest_job(task, shots, arrangements[0].width)
    rng, sweeps = np.random.default_rng([len(units), shots]), _sweep_count(task, len(units), shots, role)
    groups: list[list[Setting]] = []
    if role == "main" and shots >= 16 * len(units):
        for amplitude in _DIM_AMPLITUDES:
            dim = [(arrangement, amplitude * probe) for arrangement, probe in units]
            groups.append(_sweeps(dim, max(len(units), shots // DIM_EVERY), largest, sweeps // 4, rng, dim=True))
    if (profile.drifts or profile.free_side) and probes.any(axis=1).all() and shots >= 16 * len(units):
        # Phase noise does not touch the vacuum, so it is there that the noise and the offsets are measured.
        dark = [(arrangement, 0 * probes[0]) for arrangement in arrangements]
        groups.append(_sweeps(dark, shots // 16, largest, max(4, sweeps), rng))
    left = shots - sum(setting.shots for group in groups for setting in group)
    groups.append(_sweeps(units, left, largest, sweeps, rng))
    # Each group is spread evenly about the middle, so a mean over jobs is also one over shots.
    places = np.concatenate([(np.arange(len(group)) + 0.5) / len(group) for group in groups])
    settings, periods = [setting for group in groups for setting in group], min(sweeps, _MAX_PERIODS)
    return tuple(replace(settings[k], period=int(places[k] * periods)) for k in np.argsort(places, kind="stable"))


def job_count(task: Task, probes: int, shots: int, role: Role) -> int:
    """About how many jobs `schedule` makes of this many probes, if no job is too large."""
    sweeps, is_long = _sweep_count(task, probes, shots, role), shots >= 16 * probes
    dim = len(_DIM_AMPLITUDES) * max(1, sweeps // 4) * (is_long and role == "main")
    return probes * (sweeps + dim) + max(4, sweeps) * (is_long and task.profile.drifts)


def _sweep_count(task: Task, jobs: int, shots: int, role: Role) -> int:
    """How many sweeps of `jobs` jobs to make at full power."""
    profile = task.profile
    # Only a job of many shots is precise enough to show a small drift.
    count = 1 if role == "pilot" else 4 if shots >= 1000 * jobs and 4 * jobs <= _JOBS_UNASKED else 2
    if profile.free_side == "detector" and 2 * jobs > _JOBS_UNASKED:
        count = 1
    if profile.drifts:
        # More sweeps help until a job's shot noise is as large as the drift from one job to the next.
        rate = profile.stability.phase_walk**2 + profile.stability.power_walk**2 / 4
        photons = profile.source.max_photons * profile.mean_efficiency / task.modes
        wanted = rate * profile.job_seconds(shots / jobs / _MAX_SWEEPS) * photons * shots / jobs
        most = _MAX_SWEEPS // 3 if profile.free_side == "detector" else _MAX_SWEEPS
        count = max(count, int(min(max(wanted, 4), most, _JOBS_UNDER_DRIFT // jobs)))
    return max(1, min(count, shots // jobs))


def _sweeps(
    units: list[tuple[Arrangement, Array]],
    shots: int,
    largest: int,
    least: int,
    rng: np.random.Generator,
    *,
    dim: bool = False,
) -> list[Setting]:
    count = max(least, math.ceil(shots / (len(units) * largest)))
    settings = []
    for sweep in range(count):
        for position in rng.permutation(len(units)).tolist():
            # Spare shots go round the probes before any probe gets a second one.
            share = (shots + (count - sweep) * len(units) - position - 1) // (count * len(units))
            if share:
                arrangement, probe = units[position]
                settings.append(Setting(arrangement, probe, share, dim=dim))
    return settings
