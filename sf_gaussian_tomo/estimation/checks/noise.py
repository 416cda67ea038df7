"""Tests the residuals' covariance against the least noise that X allows: too much of it, or impossibly little."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.special

from ...gaussian.channel import least_noise
from ...gaussian.symplectic import Array, inverse, matrix_power, symplectic_defect
from ...thresholds import UPPER_SCORE
from ..data.jobs import Jobs
from ..data.response import Residuals, Response
from ..findings import Check, Question, Size
from ..fit.oscillator import Jitter, blur
from ..fit.slope import Slope

_EXCESS = Question(
    "excess_noise",
    "The noise is no more than X and the bench account for.",
    "If it is the bench's noise, declare it in a `profile=` or with `dark=`, and check the units.",
)
UNITS = Question(
    "units",
    "The noise is not below what the stated units and bench allow.",
    "This is probably a units mistake: declare the units with `units='alpha'`, `hbar=` or `vacuum=`. Otherwise the "
    "profile overstates the bench's noise.",
)
# The share of the least noise of a lossy device that is held against it, since the error of X inflates that figure.
_LOSSY_MARGIN = 0.9
# Each draw takes an eigendecomposition. With many modes, a few of them show as much.
_DOUBTED_DRAWS, _FEWEST_DRAWS, _DOUBTED_NUMBERS = 24, 6, 400_000
_UNITS = "shot-noise units"


def noise_checks(residuals: list[Residuals], slope: Slope, *, lossy: bool) -> list[Check]:
    Y = slope.least_noise if lossy else None
    traces = [_Trace(block, slope, Y) for block in residuals if block.dof >= 2]
    groups = [[trace] for trace in traces]
    if lossy and len(traces) > 1:
        groups.append(traces)
    deficits = [finding for group in groups for finding in _deficit(group, slope.X if lossy else None)]
    excesses = [finding for trace in traces for finding in _excesses(trace)]
    return _EXCESS.check(excesses, _mean_excess(traces)) + UNITS.check(deficits) if traces else []


def unplaced_noise(jobs: Jobs, slope: Slope, *, lossy: bool) -> list[str]:
    """A note if all shots together show a noise that the dark ones were too few to show."""
    everything = [Residuals(response, *jobs.scatter_within(rows), True) for response, rows in jobs.parts]
    if not any(
        check.name == _EXCESS.name and not check.passed for check in noise_checks(everything, slope, lossy=lossy)
    ):
        return []
    return [
        "The shots with light show some added noise, and those without are too few to say whether it is the device's "
        "or the bench's. Measure it with `model='channel'`."
    ]


def for_any_axes(check: Check, X: Array, Y: Array, X_errors: Array, Y_errors: Array, oscillator: Jitter) -> Check:
    """The check on one mode, which adds no more than it must if det Y = (1 - det X)^2, whatever the shape of Y.

    Loss inside a squeezer, or before it, leaves just such a noise, and more of it along one axis.
    """
    if check.name != _EXCESS.name or check.passed:
        return check
    excess, errors = noise_beyond_loss(X, Y, X_errors, Y_errors, oscillator)
    stderr = float(np.sqrt(np.mean(errors**2)))
    (own,) = _EXCESS.check([(float(scipy.special.ndtr(-excess / stderr)), "")], Size.of(max(excess, 0), stderr, _UNITS))
    return own if own.passed else check


def noise_beyond_loss(X: Array, Y: Array, X_errors: Array, Y_errors: Array, oscillator: Jitter) -> tuple[float, Array]:
    """For one mode: the variance that both axes of Y could lose and stay physical, and draws of its error."""
    Y = Y - blur(X @ X.T + Y, max(oscillator[0], 0.0) if oscillator else 0.0)

    def excess(X: Array, Y: Array) -> Array:
        swing = np.hypot((Y[..., 0, 0] - Y[..., 1, 1]) / 2, Y[..., 0, 1])
        return (Y[..., 0, 0] + Y[..., 1, 1]) / 2 - np.hypot(swing, 1 - np.linalg.det(X))

    return float(excess(X, Y)), excess(X + X_errors, Y + Y_errors) - excess(X, Y)


def _mean_excess(traces: list["_Trace"]) -> Size:
    """The added noise, as if it were the same in every output quadrature."""
    weight = sum(trace.dof * np.trace(trace.weight) for trace in traces)
    excess = max(0.0, float(sum(trace.dof * (np.trace(trace.ratio) - trace.size) for trace in traces) / weight))
    variance = sum(2 * t.dof * np.sum(t.ratio**2) + t.dof**2 * t.model_variance for t in traces)
    return Size(excess, excess + UPPER_SCORE * math.sqrt(variance) / float(weight), _UNITS)


class _Trace:
    """A read-out's residual covariance over the expected one as `ratio`, and the moments of that matrix's trace."""

    def __init__(self, block: Residuals, slope: Slope, Y: Array | None) -> None:
        response, self.dof, self.size = block.response, block.dof, len(block.response.H)
        whiten = matrix_power(response.noise(slope.X, Y), -0.5)
        self.ratio = whiten @ block.scatter @ whiten / self.dof
        # The expected noise is itself off by A^(1/2) Z B^(1/2) + transpose, since it uses the estimated X.
        seen_through = whiten @ response.H
        lever = seen_through @ slope.X @ response.V + whiten @ response.cross.T
        self.A, self.B = seen_through @ slope.rows.covariance @ seen_through.T, lever @ slope.inverse_gram @ lever.T
        self.bench = response.floor_stderr * np.sum(whiten**2, axis=0)
        # An error of the probes' power rescales X, and with it the noise that is expected to pass the device.
        passed = np.sum((seen_through @ slope.X) * lever, axis=1) - (
            0 if Y is None else _as_lost(seen_through, slope.X)
        )
        from_power = 2 * slope.gain_errors.common * np.abs(passed)
        product, from_bench = np.sum(self.A * self.B), 2 * np.sum(self.bench**2)
        self.bench = np.hypot(self.bench, from_power)
        self.model_variance = 4 * product + from_bench + from_power.sum() ** 2
        self.convexity = 2 * (np.trace(self.A) * np.trace(self.B) + product) + from_bench
        if len(slope.gain_errors.doubts):
            moves = _doubted(response, slope, whiten, lossy=Y is not None)
            self.bench = np.hypot(self.bench, np.sqrt(np.mean(moves**2, axis=0)))
            self.model_variance += np.mean(moves.sum(axis=1) ** 2)
        # Y adds tr(weight Y) to the trace, and `noiseless` is the trace without it.
        self.weight = seen_through.T @ seen_through
        self.noiseless = self.size - 2 * np.sum(response.V * slope.inverse_gram) * np.trace(self.A)
        self.noiseless -= 0 if Y is None else np.sum(self.weight * Y)


def _doubted(response: Response, slope: Slope, whiten: Array, *, lossy: bool) -> Array:
    """Draws of what the errors of X, with all that is doubted of the ports, do to each outcome's expected noise."""
    count = np.clip(_DOUBTED_NUMBERS // slope.X.size, _FEWEST_DRAWS, _DOUBTED_DRAWS)
    moved = (response.noise(X, least_noise(X) if lossy else None) for X in slope.X + slope.draws[:count])
    return np.array([np.sum(whiten @ noise * whiten, axis=1) - 1 for noise in moved])


def _as_lost(seen_through: Array, X: Array) -> Array:
    """What the least noise of each outcome falls by if more light passes: the light lost is replaced by vacuum."""
    transmission = X @ inverse(X)
    return np.sum(seen_through @ transmission * seen_through, axis=1) * (np.diagonal(transmission).max() < 0.9)


def _deficit(traces: list[_Trace], lossy_X: Array | None) -> Iterator[tuple[float, str]]:
    """Holds for every physical Y. Loss before a squeezer can leave one quadrature almost free of added noise, so only
    quadratures that are measured together with their conjugates must show any (Holevo's bound)."""
    shares = np.array([trace.dof for trace in traces]) / sum(trace.dof for trace in traces)
    total, lowest, size, model_error = shares @ [
        (np.trace(t.ratio), t.noiseless, t.size, math.sqrt(t.model_variance)) for t in traces
    ]
    if lossy_X is not None:
        root = matrix_power(np.tensordot(shares, [trace.weight for trace in traces], 1), 0.5)
        lowest += _LOSSY_MARGIN * np.linalg.svd(root @ symplectic_defect(lossy_X) @ root, compute_uv=False).sum()
    if lowest > size / 10:
        variance = shares**2 @ [2 * trace.size / trace.dof for trace in traces] + model_error**2
        seen = f"The noise is only {total / lowest:.3g} times the least that quantum mechanics allows here."
        if lossy_X is not None and np.sum(inverse(lossy_X).T * lossy_X) < 0:
            seen += " That happens when the sign of p is flipped, or x and p are swapped: check the wiring first."
        yield float(_gamma_tails(total, lowest, variance)[0]), seen


def _excesses(trace: _Trace) -> Iterator[tuple[float, str]]:
    ratio, dof, k, A, B, bench = trace.ratio, trace.dof, trace.size, trace.A, trace.B, trace.bench
    total, convexity = np.trace(ratio), trace.convexity
    seen = f"The noise is {total / k:.3g} times what X and the bench account for."
    yield float(_gamma_tails(total, k + convexity, 2 * k / dof + trace.model_variance)[1]), seen

    variances = 2 / dof + 4 * np.diagonal(A) * np.diagonal(B) + bench**2
    tails = _gamma_tails(np.diagonal(ratio), 1 + convexity / k, variances)[1]
    worst = int(np.argmin(tails))
    seen = f"The noise of outcome {worst} is {ratio[worst, worst]:.3g} times what X and the bench account for."
    yield k * float(tails[worst]), seen

    largest = np.linalg.eigvalsh(ratio)[-1]
    model_error = 2 * math.sqrt(abs(np.linalg.eigvalsh(A)[-1] * np.linalg.eigvalsh(B)[-1])) * (2 * math.sqrt(k) + 4)
    beyond = math.sqrt(dof * max(largest, 0) / (1 + model_error + 6 * bench.max())) - math.sqrt(dof) - math.sqrt(k)
    seen = f"In one direction the noise is {largest:.3g} times what X and the bench account for."
    yield math.exp(-(max(beyond, 0.0) ** 2) / 2), seen


def _gamma_tails(value: Array | float, mean: Array | float, variance: Array | float) -> tuple[Array, Array]:
    """Lower and upper tail of the gamma distribution with this mean and variance; exact for a chi-squared."""
    shape, scaled = mean**2 / variance, np.maximum(value, 0) * mean / variance
    return scipy.special.gammainc(shape, scaled), scipy.special.gammaincc(shape, scaled)
