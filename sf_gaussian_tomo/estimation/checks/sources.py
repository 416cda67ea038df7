"""Holds the noise that squeezed probes show against that of coherent ones.

A squeezer that is worse than declared adds noise, and that looks just like noise of the device.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.special

from ...gaussian.symplectic import Array
from ...thresholds import THRESHOLD
from ..data.response import Residuals
from ..findings import Check, Question, Size
from ..fit.noise import estimate_added_noise
from ..fit.outcome import Fitted
from ..fit.slope import Slope
from .noise import noise_checks

_SOURCES = Question("sources", "Squeezed and coherent probes see the same noise.", "")
_VOUCH = (
    "Declare source.squeezing_efficiency and source.squeezing_jitter in the `profile=`, or measure the sources in a "
    "reference run with the same `protocol=`."
)
_REMEDY = f"So the device's noise was taken from the coherent probes alone. {_VOUCH}"
_UNVOUCHED = f"Some of the added noise may be the squeezers' own, and that is in the error bars. {_VOUCH}"
# Coherent probes confirm a noise that the squeezed ones have found, if they would show as much this rarely without it.
_CONFIRMED = 0.003


@dataclass(frozen=True)
class MeasuredSources:
    """The squeezers as a reference run found them, taken to be all alike.

    Attributes:
        efficiency: Each source's own transmission.
        jitter: Its phase noise, in radians rms.
        efficiency_stderr: The standard error of `efficiency`.
        jitter_variance_stderr: That of the square of `jitter`.
    """

    efficiency: float
    jitter: float
    efficiency_stderr: float
    jitter_variance_stderr: float


def with_sources_checked(fitted: Fitted, *, lossy: bool, as_channel: bool) -> Fitted:
    """With a check of the sources, and without the squeezed probes' noise unless that can be trusted."""
    coherent, squeezed = ([b for b in fitted.residuals if b.response.is_coherent == kind] for kind in (True, False))
    if not (squeezed and fitted.jobs.has_dark and any(block.dof >= len(block.scatter) for block in coherent)):
        return fitted
    reach = 1 + np.sum(fitted.slope.X**2, axis=1).reshape(2, -1).max(axis=0)
    # An error of the sources reaches the outcomes through the device and through the idlers.
    fitted = _with_common_error(fitted, reach * max(block.response.source_stderr for block in squeezed))
    squeezed = [block for block in fitted.residuals if not block.response.is_coherent]
    (check,), unconfirmed = _judged(coherent, squeezed, fitted.slope, lossy=lossy)
    fitted = replace(fitted, checks=[*fitted.checks, check])
    if not check.passed:
        return without_squeezed_noise(fitted)
    if unconfirmed:
        fitted = replace(fitted, notes=[*fitted.notes, _UNVOUCHED], linear=None)
        return _with_common_error(fitted, np.full(len(reach), unconfirmed))
    # No proof says what an uncertain bench does to the idlers.
    return replace(fitted, linear=None) if as_channel and len(fitted.slope.gain_errors) else fitted


def without_squeezed_noise(fitted: Fitted) -> Fitted:
    coherent = [block for block in fitted.residuals if block.response.is_coherent]
    return fitted if len(coherent) == len(fitted.residuals) else replace(fitted, residuals=coherent, linear=None)


def _with_common_error(fitted: Fitted, stderr: Array) -> Fitted:
    """With one error of the squeezed probes' noise, of this size on each mode."""
    if not stderr.any():
        return fitted
    # The modes' errors are taken as independent, and these are all alike.
    slope, sizes = fitted.slope, stderr * math.sqrt(len(stderr))

    def widened(block: Residuals) -> Residuals:
        own = (not block.response.is_coherent) * block.response.H**2 @ np.tile(sizes, 2)
        return replace(block, response=replace(block.response, floor_stderr=np.hypot(block.response.floor_stderr, own)))

    slope = replace(slope, gain_errors=slope.gain_errors.with_floor(sizes[:, None, None] * np.eye(2)))
    return replace(fitted, slope=slope, residuals=list(map(widened, fitted.residuals)))


def _judged(
    coherent: list[Residuals], squeezed: list[Residuals], slope: Slope, *, lossy: bool
) -> tuple[list[Check], float]:
    """The check, and how much of the noise could still be the sources' own.

    Squeezers can only add noise, and the device must add the least. So if that is all there is, both are right.
    """
    confirmation, *own_units = noise_checks(coherent, slope, lossy=lossy)
    excess, *units = noise_checks(squeezed, slope, lossy=lossy) or [confirmation]
    if any(not check.passed for check in units) and all(check.passed for check in own_units):
        seen = "The squeezed probes show less noise than the profile's sources allow."
        return _SOURCES.check([(units[0].p_value, seen)], None, _REMEDY), 0.0
    if excess.passed:
        return _SOURCES.check([(excess.p_value, "")], excess.size), 0.0
    seen, ground = f"The squeezed probes show {excess.size} of added noise", squeezed[0].response.sources
    p_value, size = _disagreement(coherent, squeezed, slope)
    if p_value < THRESHOLD:
        seen += ", and the coherent ones do not: the squeezers are at fault."
        return _SOURCES.check([(p_value, seen)], size, _REMEDY), 0.0
    if ground == "known" or (size is not None and confirmation.p_value < _CONFIRMED):
        unconfirmed = math.hypot(size.estimate, size.stderr) if size and ground == "assumed" else 0.0
        return _SOURCES.check([(p_value, "")], size), unconfirmed
    seen += ", which may be the squeezers' own: the coherent ones are too few to confirm it."
    return _SOURCES.check([(excess.p_value, seen)], excess.size, _REMEDY), 0.0


def _disagreement(coherent: list[Residuals], squeezed: list[Residuals], slope: Slope) -> tuple[float, Size | None]:
    """By how much the Y of the squeezed probes exceeds that of the coherent ones, in the mean of its diagonal."""
    estimates = [estimate_added_noise(blocks, slope) for blocks in (squeezed, coherent)]
    if estimates[0] is None or estimates[1] is None:
        return 1.0, None
    (first, first_errors), (second, second_errors), rng = estimates[0], estimates[1], np.random.default_rng(0)
    weight, count = np.linalg.inv(second_errors.metric), slope.draw_count
    weight /= np.trace(weight)
    errors = np.sum(weight * (first_errors.draw(count, rng) - second_errors.draw(count, rng)), axis=(1, 2))
    floor = max(float(block.response.floor_stderr.max()) for block in squeezed)
    difference, stderr = float(np.sum(weight * (first - second))), math.hypot(float(errors.std()), floor)
    return 2 * float(scipy.special.ndtr(-abs(difference) / stderr)), Size.of(difference, stderr, "shot-noise units")
