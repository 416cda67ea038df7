"""How far apart two devices are, as measured differences with their statistical radii."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..estimation.channel import Channel
from ..estimation.distance import distance_from_errors, relative_errors
from ..estimation.symplectic import Array, inverse, spectral_norm
from ..planning.design import relative_uncertainty
from ..storage.result import Result

# With fewer, the estimated noise is too rough to stand in for the true one.
_LEAST_SHOTS_PER_MODE = 100


@dataclass(frozen=True, eq=False)
class Measure:
    """`value` turns sizes of the differences into one figure, and grows with each of them.

    The true sizes lie within `radii` of `differences`; unless `guaranteed`, the radii are only a guess.
    """

    name: str
    parts: tuple[str, ...]
    differences: Array
    radii: Array
    value: Callable[[Array], float]
    guaranteed: bool


def diamond_measure(device: Channel, target: Channel, runs: list[Result]) -> Measure:
    """The bound on the energy-constrained diamond distance; `runs` are the one or two that were measured."""
    matrix, shift = relative_errors(target.X, target.d, device.X, device.d)
    own, other = _region(runs[0]), _region(runs[1]) if len(runs) > 1 else (0.0, 0.0)
    # Relative errors compose by multiplication: target -> its estimate -> our estimate -> device.
    matrix_radius = (1 + matrix) * ((1 + own[0]) * (1 + other[0]) - 1)
    shift_radius = (1 + other[0]) * (shift + (1 + matrix) * own[1] + other[1]) - shift
    nbar = runs[0].run["task"]["nbar"]
    return Measure(
        "diamond",
        ("relative_matrix", "relative_displacement"),
        np.array([matrix, shift]),
        np.array([matrix_radius, shift_radius]),
        lambda sizes: distance_from_errors(float(sizes[0]), float(sizes[1]), device.modes, nbar),
        all(run.certificate is not None for run in runs),
    )


def channel_measure(device: Channel, target: Channel, runs: list[Result]) -> Measure:
    """The largest of three errors: of X in amplitude ratio, of Y in photons, and of d in coherent amplitude."""
    differences = [
        spectral_norm(device.X - target.X),
        spectral_norm(device.Y - target.Y) / 2,
        np.linalg.norm(device.d - target.d) / 2,
    ]
    return Measure(
        "channel",
        ("matrix", "noise_photons", "displacement_amplitude"),
        np.array(differences),
        np.sum([_channel_radii(run) for run in runs], axis=0),
        lambda sizes: float(sizes.max()),
        all(run.channel is not None and run.shots >= _LEAST_SHOTS_PER_MODE * run.modes for run in runs),
    )


def _region(run: Result) -> tuple[float, float]:
    if run.certificate is not None:
        return run.certificate.matrix_radius, run.certificate.displacement_radius
    assert run.unitary is not None
    undo = inverse(run.unitary.S)
    return 1.5 * relative_uncertainty(run.unitary.S, run.slope), _vector_radius(
        undo @ run.intercept.covariance @ undo.T, 2.5
    )


def _channel_radii(run: Result) -> Array:
    """From Gaussian concentration with the estimated noise, each failing with a quarter of the run's delta."""
    failure, slope = run.run["task"]["delta"] / 4, run.slope
    tail = math.sqrt(2 * math.log(1 / failure))
    spread = math.sqrt(spectral_norm(slope.rows.covariance) / np.linalg.eigvalsh(slope.gram)[0])
    matrix = spread * (2 * math.sqrt(len(slope.X)) + tail) + slope.gain_errors.norm_bound(failure) * spectral_norm(
        slope.X
    )
    noise = 1.0
    if run.channel is not None:
        stderr = run.channel.Y_stderr
        noise = 2 * np.linalg.norm(stderr, axis=1).max() + tail * stderr.max()
    return np.array([matrix, noise / 2, _vector_radius(run.intercept.covariance, tail) / 2])


def _vector_radius(covariance: Array, tail: float) -> float:
    return math.sqrt(np.trace(covariance)) + tail * math.sqrt(spectral_norm(covariance))
