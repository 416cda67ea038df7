"""How far an estimate is from a target, entry by entry, in standard errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.special

from ..backends.kinds import stored_kind
from ..devices.loading import is_run, load_device, name_of, with_matrices_read
from ..estimation.estimate.weighted_ports import displacement_weight, weighted_ports
from ..estimation.estimate.yardstick import Yardstick
from ..gaussian.channel import Channel
from ..gaussian.ports import Freedom, best_ports
from ..gaussian.symplectic import Array
from ..storage.folder import RunFolder
from ..storage.result import StoredResult
from ..storage.result_files import read_result
from ..thresholds import THRESHOLD


@dataclass(frozen=True, eq=False)
class LinearMap:
    """S and r, or X and d, side by side: the displacement is the last column."""

    matrix_symbol: str
    shift_symbol: str
    values: Array
    stderr: Array


@dataclass(frozen=True, eq=False)
class Target:
    """`name` is None for the simulated device of a dry run. Only a measured target has a `stderr`.

    It is behind the ports that bring it closest to the estimate, as far as they are `free`.
    """

    name: str | None
    values: Array
    stderr: Array | None = None
    free: Freedom = Freedom()


def linear_map(result: StoredResult) -> LinearMap:
    """The estimate that `as_channel` chooses, or the plain fit where there are too few shots for either."""
    unitary, slope, intercept = result.unitary, result.slope, result.intercept
    if unitary is None or not result.describes_a_unitary():
        return LinearMap("X", "d", _beside(slope.X, intercept.d), _beside(slope.stderr, intercept.stderr))
    return LinearMap("S", "r", _beside(unitary.S, unitary.r), _beside(unitary.S_stderr, unitary.r_stderr))


def load_target(source: Any, modes: int) -> Target:
    source = with_matrices_read(source, None)
    device = load_device(source, modes)
    if not is_run(source):
        return Target(name_of(source), _beside(device.X, device.d))
    earlier = read_result(source, StoredResult)
    measured = linear_map(earlier)
    name = "another run" if earlier.folder is None else f"the run {name_of(earlier.folder)}"
    return Target(name, measured.values, measured.stderr, Freedom(phases=has_loose_phases(earlier)))


def aligned(target: Target, result: StoredResult, given: Freedom) -> Target:
    """Behind ports that are free as `given`, and whose phases are free too if the run did not fix them."""
    free = Freedom(given.phases or target.free.phases or has_loose_phases(result), given.loss)
    if not free or result.is_link_only:
        return target
    estimate = linear_map(result)
    device, aim = (Channel.unitary(values[:, :-1], values[:, -1]) for values in (estimate.values, target.values))
    ports = best_ports(device.parts, aim.parts, free, displacement_weight(result.errors))
    further = weighted_ports(device, aim.behind(ports), free, Yardstick(result.errors))
    after, before = further.after @ ports.after, ports.before @ further.before
    before = scipy.linalg.block_diag(before, 1.0)
    stderr = None if target.stderr is None else np.sqrt(after**2 @ target.stderr**2 @ before**2)
    return Target(target.name, after @ target.values @ before, stderr, free)


def has_loose_phases(result: StoredResult) -> bool:
    """Whether its ports' phases are conventions, or only those of the moment."""
    return result.has_unmeasured_phases or bool(result.phase_doubt or result.task.profile.stability.phase_walk)


def simulated_target(result: StoredResult) -> Target | None:
    """The device that a dry run simulated, which only its folder holds."""
    if not stored_kind(result.run["backend"]).is_simulation or result.folder is None:
        return None
    device = RunFolder(result.folder.resolve()).simulated_device()
    if result.task.profile.drifts or result.free_phases:
        device = device.at_phases_of(result.slope.X)
    return Target(None, _beside(device.X, device.d))


def deviation_scores(estimate: LinearMap, target: Target) -> Array:
    stderr = estimate.stderr if target.stderr is None else np.hypot(estimate.stderr, target.stderr)
    return (estimate.values - target.values) / np.maximum(stderr, 1e-100)


def chance_limit(result: StoredResult, entries: int) -> float:
    """The score that noise alone takes any of the entries past in at most one run in 1 / THRESHOLD."""
    return float(-scipy.special.stdtrit(result.slope.rows.dof, THRESHOLD / (2 * entries)))


def _beside(matrix: Array, column: Array) -> Array:
    return np.column_stack([matrix, column])
