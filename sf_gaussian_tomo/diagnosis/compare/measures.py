"""How far apart two devices are, as measured differences with their statistical radii."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...estimation.estimate.models import UNITARY, Model
from ...estimation.regions import Region, UnitaryRegion
from ...estimation.regions.tails import gaussian_tail, length_bound
from ...gaussian.channel import Channel
from ...gaussian.distance import distance_from_errors, relative_errors
from ...gaussian.ports import Ports
from ...gaussian.symplectic import Array, inverse, spectral_norm
from ...gaussian.unitary_bound import GeneratorSize, generator_bound
from ...protocols.protocol import relative_uncertainty
from ...results import Result

# Stands for an infinite generator, so that differences stay finite.
_FAR = 100.0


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


def region_of(run: Result, model: Model) -> Region | None:
    """A result from before regions were stored still has the radii of its unitary one."""
    if model is UNITARY and run.regions.unitary is None and run.certificate and run.unitary:
        return UnitaryRegion(
            run.unitary.S, run.unitary.r, run.certificate.matrix_radius, run.certificate.displacement_radius
        )
    region: Region | None = getattr(run.regions, model.name)
    return region


def diamond_measure(device: Channel, target: Channel, runs: list[Result]) -> Measure:
    """The bound on the energy-constrained diamond distance; `runs` are the one or two that were measured.

    After the two named parts come the sizes of the generator, which the sharper bound needs.
    """
    matrix, shift = relative_errors(target.X, target.d, device.X, device.d)
    regions, modes, nbar = [_unitary_region(run) for run in runs], device.modes, runs[0].task.nbar
    own, other = ((region.matrix_radius, region.displacement_radius) for region in (regions[0], regions[-1]))
    other = other if len(runs) > 1 else (0.0, 0.0)
    # Relative errors compose by multiplication: target -> its estimate -> our estimate -> device.
    matrix_radius = (1 + matrix) * ((1 + own[0]) * (1 + other[0]) - 1)
    shift_radius = (1 + other[0]) * (shift + (1 + matrix) * own[1] + other[1]) - shift
    seen = GeneratorSize.between(target.X, target.d, device.X, device.d)
    widest = seen.times(regions[0].size, modes)
    widest = regions[1].size.inverted().times(widest, modes) if len(runs) > 1 else widest
    generator, most = (np.minimum([size.norm, size.rate, size.pairs], _FAR) for size in (seen, widest))

    def value(sizes: Array) -> float:
        matrix, shift, norm, rate, pairs = sizes.tolist()
        sharp = generator_bound(GeneratorSize(norm, rate, pairs, shift), nbar)
        return min(sharp, distance_from_errors(matrix, shift, modes, nbar))

    return Measure(
        "diamond",
        ("relative_matrix", "relative_displacement"),
        np.array([matrix, shift, *generator]),
        np.array([matrix_radius, shift_radius, *(most - generator)]),
        value,
        all(run.certificate is not None for run in runs),
    )


def channel_measure(device: Channel, target: Channel, runs: list[Result]) -> Measure:
    """The largest of three errors: of X in amplitude ratio, of Y in photons, and of d in coherent amplitude."""
    differences = [
        spectral_norm(device.X - target.X),
        spectral_norm(device.Y - target.Y) / 2,
        np.linalg.norm(device.d - target.d) / 2,
    ]
    radii, are_sure = zip(*(run.errors.radii(_failure(run)) for run in runs), strict=True)
    return Measure(
        "channel",
        ("matrix", "noise_photons", "displacement_amplitude"),
        np.array(differences),
        np.sum(radii, axis=0) / [1, 2, 2],
        lambda sizes: float(sizes.max()),
        all(are_sure),
    )


def chip_measure(runs: list[Result], target: Channel, ports: Ports) -> Measure:
    """The sine of the angle between X, with the ports taken out, and the target's: sqrt(1 - F) for a passive chip."""
    undo = np.linalg.inv(ports.after), np.linalg.inv(ports.before)
    slopes = [runs[0].slope.between(*undo), *(run.slope for run in runs[1:])]
    X, radius = slopes[0].X, 0.0
    along = max(float(np.vdot(X, target.X)), 0.0) / max(float(np.vdot(target.X, target.X)), 1e-300)
    for run, slope in zip(runs, slopes, strict=True):
        spread = spectral_norm(slope.rows.covariance) * spectral_norm(slope.inverse_gram)
        length = math.sqrt(slope.shot_variances.sum()) + gaussian_tail(_failure(run)) * math.sqrt(spread)
        radius += length * math.sqrt(slope.rows.margin) / max(float(np.linalg.norm(slope.X)), 1e-300)
    sine = np.linalg.norm(X - along * target.X) / max(float(np.linalg.norm(X)), 1e-300)
    return Measure("chip", ("chip",), np.array([sine]), np.array([radius]), lambda sizes: min(1.0, sizes[0]), True)


def _unitary_region(run: Result) -> UnitaryRegion:
    """For a run without a certificate, a guess that only serves to say how many shots are needed."""
    if run.certificate is not None and isinstance(region := region_of(run, UNITARY), UnitaryRegion):
        return region
    assert run.unitary is not None
    S, undo = run.unitary.S, inverse(run.unitary.S)
    shift = length_bound(undo @ run.intercept.covariance @ undo.T, run.task.delta)[0]
    return UnitaryRegion(S, run.unitary.r, 1.5 * relative_uncertainty(S, run.slope), shift)


def _failure(run: Result) -> float:
    """The share of the run's delta for each of X, Y, d and the bench's gains."""
    return run.task.delta / 4
