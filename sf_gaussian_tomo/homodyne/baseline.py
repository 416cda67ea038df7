"""The mean under the noise: an offset, its wander, and a seed beam's fringe.

Taking it off is a high-pass filter, so all the records of a measurement get a spline of the same spacing.
"""

import numpy as np
from scipy.interpolate import BSpline, splrep
from scipy.ndimage import uniform_filter1d

from ..arrays import Array
from .sums import Groups

_MOST_GROUPS, _LEAST_IN_GROUP, _GROUPS_PER_KNOT = 8192, 16, 4
_SAMPLES_PER_WEIGHT = 64
# Noise alone gains 1 for each knot. These keep it from ever paying for a spline.
_COST_OF_KNOT, _COST_OF_SPLINE = 2.5, 30.0


def needed_spacing(record: Groups) -> float:
    """The number of samples between the knots of a spline that follows the mean. It is infinite for a steady one."""
    groups = record.joined(max(-(-len(record) // _MOST_GROUPS), -int(-_LEAST_IN_GROUP // record.counts[0])))
    means = groups.means - groups.means.mean()
    sizes = 4 ** np.arange(8)
    sizes = np.append(sizes[2 * _GROUPS_PER_KNOT * sizes <= len(groups)], len(groups) // _GROUPS_PER_KNOT)
    if len(sizes) < 2 or not means.any():
        return np.inf
    places = np.arange(len(groups))
    misfits = np.array([np.sum((means - _spline(means, int(size))(places)) ** 2) for size in sizes])
    noise = max(misfits[-1] / (len(groups) - sizes[-1] - 3), 1e-20 * means @ means)
    costs = misfits / noise + _COST_OF_KNOT * (sizes + 3) + _COST_OF_SPLINE
    if means @ means / noise <= costs.min():
        return np.inf
    # What is too small to be seen beside the antisqueezed noise can still matter beside the squeezed.
    return float(groups.counts.sum() / min(2 * sizes[costs.argmin()], sizes[-1]))


def without_baseline(record: Groups, spacing: float) -> Groups:
    """The record about its mean, for stretches of equal length."""
    length, means = record.counts[0], record.means
    if spacing > record.counts.sum():
        return record.about(np.full(len(record), means.mean()))
    intervals = max(min(round(record.counts.sum() / spacing), len(record) // _GROUPS_PER_KNOT), 1)
    # Unweighted, the spline would carry antisqueezed noise into the dips beside it.
    within = np.maximum(record.moment(2) - record.moment(1) ** 2, 0)
    noise = uniform_filter1d(within, max(int(_SAMPLES_PER_WEIGHT / length), 1)) + 1e-6 * within.mean()
    spline, places = _spline(means, intervals, noise**-0.5 if within.any() else None), np.arange(len(record))
    centred = record.about(spline(places))
    # The mean also moves within a stretch.
    ramp, sums = spline(places, 1) ** 2 * (1 - length**-2.0) / 12, centred.sums.copy()
    sums[2] = np.maximum(sums[2] - length * ramp, 0)
    sums[4] -= 6 * ramp * sums[2] + 1.8 * length * ramp**2
    return Groups(sums, centred.centres)


def _spline(values: Array, intervals: int, weights: Array | None = None) -> BSpline:
    knots = np.linspace(0, len(values) - 1, intervals + 1)[1:-1]
    return BSpline(*splrep(np.arange(len(values)), values, weights, t=knots, task=-1))


def fringe(groups: Groups, angles: Array, variances: Array) -> tuple[float, Array, float]:
    """The offset under a seed's fringe, its complex amplitude at each angle, and the chi-squared that it explains.

    The mean is the offset plus the real part of that amplitude.
    """
    weights = np.sqrt(groups.counts / variances)
    design = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
    offset, cosine, sine = solution = np.linalg.lstsq(design * weights[:, None], groups.means * weights, rcond=1e-6)[0]
    explained = design @ solution - np.average(groups.means, weights=weights**2)
    return float(offset), (cosine - 1j * sine) * np.exp(1j * angles), float(np.sum((weights * explained) ** 2))
