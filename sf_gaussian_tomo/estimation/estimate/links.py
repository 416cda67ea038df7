"""The checks of a link, and the analysis of one that is no single Gaussian channel or has no shot-noise scale."""

import math

import numpy as np
import scipy.special

from ...gaussian.symplectic import Array, per_mode
from ...link.alignment import Alignment
from ..checks.noise import UNITS
from ..checks.signal import no_signal, shows_signal
from ..data.gain_errors import GainErrors
from ..data.response import Response
from ..findings import Check, Question, Size
from ..fit.slope import Intercept, Noise, Slope
from .analysis import Analysis

_MEMORY = Question(
    "memory",
    "Each outcome answers one probe, and no earlier or later one.",
    "That is not one use of a Gaussian channel, so it has a gain and a frequency response, and no certificate. For "
    "one, equalise the records or send the probes more slowly.",
)
# Beyond this variance of the followed phase, in square radians, whole turns are lost.
_LARGEST_PHASE_ERROR = 0.06
# Taps that change by more than this share during the record are not one channel.
_LARGEST_CHANGE = 0.03


def memory_checks(found: Alignment | None) -> list[Check]:
    if found is None or found.memory_p_value is None:
        return []
    fit, reach = found.fit, found.reach
    share = 0.0 if reach is None else 100 * (1 - np.trace(fit.signal(None)) / np.trace(fit.signal(reach)))
    seen = f"{share:.2g}% of the signal's power lies outside the main tap."
    return _MEMORY.check([(found.memory_p_value, seen)], None if reach is None else _size(share, *fit.excess(reach)))


def _size(share: float, chi_squared: float, dof: int) -> Size:
    """The share is in proportion to what the further taps explain beyond chance."""
    seen = max(chi_squared - dof, 1.0)
    return Size.of(share, share * math.sqrt(2 * dof + 4 * seen) / seen, "%")


def steadiness_faults(found: Alignment | None) -> list[Check]:
    """What the search for a delay and a phase could not follow."""
    if found is None or not found.is_locked:
        return []
    if found.phase.variance > _LARGEST_PHASE_ERROR:
        message = (
            f"The phase moves too fast for so little light: it is followed only to {found.phase.variance**0.5:.2g} "
            "rad. Send brighter probes, or use a pilot tone to take the phase off first."
        )
    elif found.slips or (found.reach is not None and found.fit.change() > _LARGEST_CHANGE):
        message = (
            "The link changes during the record, as when rows are lost, the two clocks differ or the light is off for "
            "a while. The gain is then too low and the noise too high. Put both records on one clock."
        )
    else:
        return []
    return [Check("drift", False, 0.0, message)]


def main_tap_analysis(found: Alignment, response: Response, errors: GainErrors, checks: list[Check]) -> Analysis:
    """No device is estimated. `slope` is the best fit without memory, with all the rest as its noise."""
    fit, undo = found.fit, np.linalg.inv(response.H)
    p, covariance = len(undo), undo @ fit.noise(None) @ undo.T * found.overlap
    covariance += np.eye(p) * (1e-12 * np.trace(covariance) + 1e-100)
    slope = Slope(undo @ fit.taps(None)[0, :, :p], Noise(covariance, fit.dof(None)), fit.gram[:p, :p], errors)
    d = undo @ (fit.offsets(None)[0] - response.offset)
    intercept = Intercept(d, Noise(covariance * found.colour / fit.count, fit.dof(None)), 0 * covariance, errors)
    if not (found.is_locked or found.reach is not None or shows_signal(slope)):
        checks = no_signal()
    return Analysis(p // 2, fit.paths.records.rows, None, None, None, None, tuple(checks), (), slope, intercept)


def port_gains(found: Alignment, response: Response) -> tuple[Array, Array]:
    """Power out over power in with all taps together, for each input and for each output."""
    fit, undo, m = found.fit, np.linalg.inv(response.H), len(response.H) // 2
    sent = per_mode(np.diagonal(fit.gram)[: 2 * m]) / fit.count
    by_input = [np.trace(undo @ fit.signal(found.reach, fit.columns % m == k) @ undo.T) for k in range(m)]
    by_output = per_mode(np.diagonal(undo @ fit.signal(found.reach) @ undo.T))
    return np.array(by_input) / sent, by_output / sent.mean()


def noise_beside_taps(found: Alignment, response: Response, gains: Array) -> tuple[Array, Array, list[Check]]:
    """Each output's noise beyond the least that its gain brings, its standard error, and the `units` check."""
    fit, undo, m = found.fit, np.linalg.inv(response.H), len(gains)
    noise = fit.noise(found.reach)
    amplitudes = np.diag(np.tile(np.sqrt(np.maximum(gains, 0)), 2))
    least = response.noise(amplitudes, np.diag(np.tile(np.abs(1 - gains), 2)))
    variances = 2 * np.diagonal(noise) ** 2 * found.colour / fit.dof(found.reach) + response.floor_stderr**2
    added, variance = (
        values.reshape(2, m).mean(axis=0)
        for values in (np.diagonal(undo @ (noise - least) @ undo.T), undo**4 @ variances / 2)
    )
    # Only the detectors' own noise is held against the units: what passes a filter differs from band to band.
    floor = np.trace(response.noise(0 * amplitudes, np.eye(2 * m)))
    score = (np.trace(noise) - floor) / math.sqrt(variances.sum() + 1e-300)
    seen = (
        f"The noise is only {max(np.trace(noise), 0) / floor:.3g} times the least that quantum mechanics allows here."
    )
    return added, np.sqrt(variance), UNITS.check([(float(scipy.special.ndtr(score)), seen)])
