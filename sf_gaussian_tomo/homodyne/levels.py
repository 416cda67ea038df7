"""The least and the greatest noise of one state, in the record's own units, however its phase was set."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.special

from ..arrays import Array
from ..errors import InputError
from ..thresholds import THRESHOLD
from .baseline import fringe
from .ellipse import Ellipse, fit_ellipse
from .phase_noise import Mixture, PhaseVariance
from .scan import fit_scan
from .scatter import Redundancy, covariance_of
from .sums import Groups
from .tracking import MOST_FRINGES, STEPS_PER_FRINGE, fringe_length, rough_levels

_BLOCKS, _SHAPE_BINS, _LEAST_IN_SHAPE_BIN = 128, 8, 4000
# However long the record, so little skew or kurtosis is no finding. Nor is this share of what phase noise explains,
# since that noise need not be Gaussian.
_HARMLESS_SHAPE, _HARMLESS_SHARE = 0.02, 0.25
# Noise alone explains a chi-squared of 2 as a fringe.
_SEEN_FRINGE = 50.0
_LEAST_IN_FRINGE = 100
# Factors on a scan's errors, found by simulation. The fitted phase takes up part of a slow wander, and so hides it from
# the residuals. And a scan that is seen to turn may also turn unseen, on the flat top of a fringe.
_ABSORBED_WANDER, _UNSEEN_TURNS = 1.4, 1.25


class Departure(NamedTuple):
    """How far the data are from the model, and the chance of that if the model holds."""

    size: float
    p_value: float


@dataclass(frozen=True, eq=False)
class Levels:
    """A steady record has one level twice, and no `ellipse`.

    Attributes:
        variances: The least and the greatest.
        covariance: Their errors.
        wander: The relative scatter of the variance about the fit, beyond chance.
        skew, kurtosis: The largest that phase noise leaves unexplained at any angle.
        groups: The samples that were used.
        seed: The amplitude of a fringe in the mean, or 0.
        seed_noise: What its phase noise added to the least variance. That has been taken out.
        stretches: For a scan, the stretches of the record at which each group starts and stops.
        sweeps: The range of the phase in each of its smooth pieces.
    """

    variances: Array
    covariance: Array
    wander: Departure
    skew: Departure
    kurtosis: Departure
    groups: Groups
    ellipse: Ellipse | None = None
    phase_noise: PhaseVariance | None = None
    seed: float = 0.0
    seed_noise: float = 0.0
    stretches: Array | None = None
    sweeps: Array | None = None

    @property
    def stderr(self) -> Array:
        return np.sqrt(np.diag(self.covariance))


def steady_levels(groups: Groups, redundancy: Redundancy) -> Levels:
    level = max(float(np.average(groups.moment(2), weights=groups.counts)), 1e-300)
    shares, residuals = groups.counts / groups.counts.sum(), groups.moment(2) / level - 1
    (skew, kurtosis), bins = groups.shape(level), np.zeros(len(groups), int)
    gaussian = 2 * redundancy.variance / groups.counts
    noise = gaussian * (1 + max(shares @ kurtosis, 0) / 2)
    variance = covariance_of(shares[None], residuals, noise) * level**2
    return Levels(
        np.full(2, level),
        np.full((2, 2), variance[0, 0]),
        _wander(residuals, noise),
        _worst_bin(bins, skew, 0 * skew, 3 * gaussian, groups.counts / redundancy.variance),
        _worst_bin(
            bins, kurtosis, 0 * skew, 24 * redundancy.kurtosis / groups.counts, groups.counts / redundancy.kurtosis
        ),
        groups,
    )


def levels_at(groups: Groups, angles: Array, smear: Array, redundancy: Redundancy) -> Levels:
    """For groups at known `angles` that span an ellipse, with the mean already taken off."""
    steady, ellipse = steady_levels(groups, redundancy), fit_ellipse(angles, groups.counts, groups.moment(2), smear)
    gain = groups.counts @ np.log(steady.variances[0] / ellipse.variances) / redundancy.variance
    # Any noise has a least and a greatest angle, which would read as squeezing.
    if scipy.special.chdtrc(2, max(gain, 0)) > THRESHOLD:
        return steady
    return _with_errors(groups, ellipse, np.zeros(len(groups), int), redundancy)


def levels_in_time(
    record: Groups, redundancy: Redundancy, vacuum: float, name: str, on_step: Callable[[], object]
) -> Levels:
    """For a scanned or a locked trace, with the mean already taken off. `vacuum` is the variance without the state.

    A long scan takes seconds to follow, and `on_step` is called all the while.
    """
    length = fringe_length(record, redundancy.variance)
    if length is None:
        return steady_levels(record, redundancy)
    low, high = rough_levels(record, length, redundancy.variance)
    if high - low < abs((low + high) / 2 - vacuum) or high < vacuum - (high - low) / 4:
        # This never comes near the vacuum's level, so it is a lock that wanders.
        return steady_levels(record, redundancy)
    shortest = max(STEPS_PER_FRINGE * record.counts[0], _LEAST_IN_FRINGE * redundancy.variance)
    if length * record.counts[0] < shortest or len(record) / length > MOST_FRINGES:
        raise InputError(
            f"The noise of {name} rises and falls about {len(record) / length:,.0f} times, once in "
            f"{length * record.counts[0]:,.0f} samples. At most {MOST_FRINGES:,} fringes of "
            f"{shortest:,.0f} samples or more can be followed. Scan more slowly, or give "
            "`phases=`."
        )
    scan = fit_scan(record, length, redundancy.variance, on_step)
    if scan is None:
        raise InputError(
            f"The noise of {name} changes, but no smooth sweep passes through both its least and its greatest. Scan "
            "the phase by more than half a turn, give `phases=`, or lock it more tightly."
        )
    levels = _with_errors(scan.groups, scan.ellipse, scan.pieces, redundancy)
    widening = np.array([1.0, _UNSEEN_TURNS if np.any(np.diff(scan.places) > 1) else 1.0])
    widening *= _ABSORBED_WANDER if levels.wander.p_value < THRESHOLD else 1.0
    return replace(
        levels,
        covariance=levels.covariance * np.outer(widening, widening),
        stretches=scan.size * np.array([scan.places, scan.places + 1]),
        sweeps=np.array([np.ptp(scan.ellipse.angles[scan.pieces == piece]) for piece in np.unique(scan.pieces)]),
    )


def _with_errors(groups: Groups, ellipse: Ellipse, pieces: Array, redundancy: Redundancy) -> Levels:
    fitted, independent = ellipse.variances, groups.counts / redundancy.kurtosis
    (skew, kurtosis), seed = groups.shape(fitted), _seed(groups, ellipse, pieces, redundancy)
    mixture, variances, seed_covariance = Mixture(ellipse, independent), ellipse.levels, np.zeros((2, 2))
    if seed is not None:
        # Phase noise turns the slope of the fringe into noise, which is not the state's.
        turning = Mixture(ellipse, groups.counts / redundancy.variance, seed).from_skew(skew)
        mixture = Mixture(ellipse, independent, seed, turning.rms**2)
        variances = mixture.state_levels(mixture.seed_noise)
        change = mixture.state_levels(mixture.seed_noise + turning.variance_stderr) - variances
        seed_covariance = np.outer(change, change)
    phase_noise = mixture.from_kurtosis(kurtosis)
    noise = min(phase_noise.rms, 0.5) ** 2

    scatter = (2 + 3 * np.maximum(mixture.relative_variance(noise), 0)) * redundancy.variance / groups.counts
    residuals = groups.moment(2) / fitted - 1
    count = int(np.clip(independent.sum() // _LEAST_IN_SHAPE_BIN, 1, _SHAPE_BINS))
    bins = (count * np.arccos(np.cos(2 * ellipse.angles)) / (np.pi + 1e-9)).astype(int)
    skew_scatter = mixture.skew_variance(noise) * redundancy.variance / redundancy.kurtosis
    return Levels(
        variances,
        covariance_of(ellipse.influences * fitted, residuals, scatter) + seed_covariance,
        _wander(residuals, scatter),
        _worst_bin(bins, skew, mixture.skew(mixture.seed_noise), skew_scatter, independent),
        _worst_bin(
            bins, mixture.unbiased(kurtosis), mixture.kurtosis(noise), mixture.kurtosis_variance(noise), independent
        ),
        groups,
        ellipse,
        phase_noise,
        0.0 if seed is None else float(np.abs(seed).mean()),
        max(float(ellipse.levels[0] - variances[0]), 0.0),
    )


def _seed(groups: Groups, ellipse: Ellipse, pieces: Array, redundancy: Redundancy) -> Array | None:
    """Each piece has a fit of its own, since its phase is known only up to a sign and half a turn."""
    variances = ellipse.variances
    fits = [
        fringe(groups[own], ellipse.angles[own], variances[own]) for own in (pieces == p for p in np.unique(pieces))
    ]
    seed, explained = np.concatenate([fit[1] for fit in fits]), sum(fit[2] for fit in fits) / redundancy.variance
    # A fringe that is lower than the noise adds none that matters, and may only be hum.
    return seed if explained > _SEEN_FRINGE * len(fits) and np.mean(abs(seed) ** 2) > ellipse.levels[0] else None


def _wander(residuals: Array, variances: Array) -> Departure:
    starts = np.arange(0, len(residuals), max(len(residuals) // _BLOCKS, 1))
    weights = np.add.reduceat(1 / variances, starts)
    misfit = float(np.sum(np.add.reduceat(residuals / variances, starts) ** 2 / weights))
    # The errors of the variances are themselves known to about a tenth.
    p_value = scipy.special.chdtrc(len(starts), misfit / 1.15)
    return Departure(float(np.sqrt(max(misfit - len(starts), 0) / weights.sum())), float(p_value))


def _worst_bin(bins: Array, seen: Array, expected: Array, variances: Array, counts: Array) -> Departure:
    """Among the `bins`, and all of them together."""
    bins = np.unique(bins, return_inverse=True)[1]

    def sums(values: Array) -> Array:
        return np.append(np.bincount(bins, values), [values.sum()] if bins.any() else [])

    weights = sums(1 / variances)
    excess, explained = sums((seen - expected) / variances) / weights, sums(expected / variances) / weights
    scores = excess / np.sqrt(1 / weights + _HARMLESS_SHAPE**2 + (_HARMLESS_SHARE * explained) ** 2)
    # High powers of few samples have a long upper tail. Wilson and Hilferty's cube root takes it in.
    tail = 30 / np.sqrt(sums(counts))
    scores = np.where(scores > 0, 6 / tail * (np.cbrt(1 + tail * scores / 2) - 1), -scores)
    return Departure(
        float(excess[scores.argmax()]), min(1.0, 2 * len(scores) * float(scipy.special.ndtr(-scores.max())))
    )
