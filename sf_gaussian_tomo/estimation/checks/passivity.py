"""What the shots say about the assumption that a device is passive: no squeezing, no added noise, no displacement."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.special

from ...gaussian.channel import Channel
from ...gaussian.passive_bound import nearest_contraction
from ...gaussian.symplectic import bogoliubov, matrix_power, spectral_norm, spectral_norms, stacked_bogoliubov
from ...thresholds import THRESHOLD
from ..data.response import Residuals
from ..findings import Check, Question
from ..fit.outcome import Fitted
from ..fit.passive import ActivePart
from ..fit.slope import Intercept, Slope
from ..fit.squares import Squares
from ..regions.output_noise import floor_error
from ..regions.tails import gaussian_tail, length_bound

# Each way in which a device can fail to be passive: as a clause, and as a sentence with its size.
DEPARTURES = {
    "active": ("it squeezes", "The device squeezes or mixes in the conjugate, with an amplitude of {:.2g}."),
    "gain": ("it amplifies", "The device amplifies, by up to {:.3g} in amplitude."),
    "noise": ("it adds noise", "Vacuum leaves the device with {:.2g} photons of noise."),
    "displacement": ("it gives out light of its own", "The device adds coherent light of amplitude {:.2g}."),
}
_PASSIVE = Question(
    "passive",
    "The device acts as linear optics with loss.",
    "So it is not linear optics with loss alone, and is fitted as any Gaussian channel. If that is slight, it may be "
    "the bench's offset or its modulators' imbalance, which a reference run takes out, or an offset that has moved "
    "since the vacuum record.",
)
# The bench's errors are allowed for at a size that they pass this rarely.
_BENCH_FAILURE = 1e-6


@dataclass(frozen=True)
class Evidence:
    """One way in which a device could fail to be passive.

    Attributes:
        p_value: how often a passive device gives data this extreme, or less often.
        estimate: the size seen, which includes statistical error.
        excluded: the size above which the data rule a violation out; None if they rule none out.
        unit: what the sizes measure.
    """

    p_value: float
    estimate: float
    excluded: float | None
    unit: str


def passive_evidence(fitted: Fitted, delta: float) -> dict[str, Evidence]:
    """Tests that X has no active part and no gain, that d = 0 and, if coherent probes left residuals, that Q = I.

    Each violation may exceed its `excluded` size with a probability of about `delta`.
    """
    evidence, U = mean_evidence(fitted.slope, fitted.intercept, delta), bogoliubov(fitted.slope.X)[0]
    if coherent := [block for block in fitted.residuals if block.response.is_coherent and block.dof > 0]:
        evidence["noise"] = _noise(coherent, Channel.passive(nearest_contraction(U)), delta)
    # Squeezing of the receivers' form would have been removed with their imbalance.
    removed = sum(
        check.size.upper / 200 for check in fitted.checks if check.name == "imbalance" and check.handled and check.size
    )
    evidence["active"] = replace(evidence["active"], excluded=(evidence["active"].excluded or 0.0) + removed)
    # With free phases the fit has no part that could squeeze, so the means say nothing of one.
    return {name: found for name, found in evidence.items() if not (fitted.free and name == "active")}


def mean_evidence(slope: Slope, intercept: Intercept, delta: float) -> dict[str, Evidence]:
    """The part that X and d alone give."""
    largest = spectral_norm(bogoliubov(slope.X)[0])
    # Noise alone lifts the largest of m singular values by about root 2m times an entry's error.
    score = (largest - 1) / (math.sqrt(len(slope.X) / 2) * slope.stderr.max()) - math.sqrt(2)
    gain = Evidence(slope.rows.p_value(max(score, 0.0) ** 2, 1), largest, None, "amplitude ratio")
    return {"active": _active(slope, delta), "gain": gain, "displacement": _displacement(intercept, delta)}


def departures(evidence: dict[str, Evidence], *, adds_noise: bool) -> tuple[str, ...]:
    """The ways in which the device is not passive. This is the one place where that is decided."""
    seen = {name for name, found in evidence.items() if found.p_value * len(evidence) < THRESHOLD}
    # A squeezer stretches one quadrature, and both it and an amplifier make the vacuum noisy. Only the cause is named.
    if seen & {"active", "gain"}:
        seen -= {"noise", "gain"} if "active" in seen else {"noise"}
    return tuple(name for name in DEPARTURES if name in seen or (name == "noise" and adds_noise))


def passive_check(evidence: dict[str, Evidence]) -> list[Check]:
    return _PASSIVE.check(
        [(found.p_value, DEPARTURES[name][1].format(found.estimate)) for name, found in evidence.items()]
    )


def _unsteadiness(dof: float, delta: float) -> float:
    """How far a true standard deviation may exceed one estimated with these degrees of freedom."""
    return math.sqrt(dof / (2 * scipy.special.gammaincinv(dof / 2, delta)))


def _active(slope: Slope, delta: float) -> Evidence:
    active, p = ActivePart(slope), len(slope.X)
    spread = math.sqrt(spectral_norm(slope.rows.covariance) / np.linalg.eigvalsh(slope.gram)[0])
    error = _unsteadiness(slope.rows.dof, delta / 4) * spread * (2 * math.sqrt(p) + gaussian_tail(delta / 2))
    from_bench = spectral_norm(slope.X) * active.from_bench.max() * (1 + gaussian_tail(delta / 2 / p))
    if slope.is_uneven:
        sizes = spectral_norms(stacked_bogoliubov(slope.draws)[1])
        error, from_bench = math.sqrt(Squares.of(sizes**2, slope.known_dof).bound(delta)), 0.0
    return Evidence(active.p_value, active.size, active.size + error + float(from_bench), "amplitude ratio")


def _displacement(intercept: Intercept, delta: float) -> Evidence:
    d, covariance = intercept.d, intercept.covariance
    p_value = intercept.shots.p_value(float(d @ np.linalg.solve(covariance, d)), len(d))
    error = _unsteadiness(intercept.shots.dof, delta / 2) * length_bound(covariance, delta / 2)[0]
    length = float(np.linalg.norm(d))
    return Evidence(p_value, length / 2, (length + error) / 2, "coherent amplitude")


def _noise(blocks: list[Residuals], device: Channel, delta: float) -> Evidence:
    """Tests the total noise and its extreme directions, and bounds the photons that the device adds to vacuum."""
    rare, likely = (
        floor_error([block.response for block in blocks], failure) for failure in (_BENCH_FAILURE, delta / 2)
    )
    normal, total, count, margins = np.zeros(device.X.shape), 0.0, 0, []
    for block in blocks:
        whiten, dof = matrix_power(block.response.noise(device.X, device.Y), -0.5), block.dof
        H, values = whiten @ block.response.H, np.abs(np.linalg.eigvalsh(whiten @ block.scatter @ whiten))
        normal, total, count = normal + dof * H.T @ H, total + values.sum(), count + dof * len(H)
        drift = rare * spectral_norm(H) ** 2
        margins.append(math.sqrt(values.max() / (1 + drift)) - math.sqrt(dof) - math.sqrt(len(H)))
        margins.append(math.sqrt(dof) - math.sqrt(len(H)) - math.sqrt(values.min() / max(1 - drift, 1e-12)))
    weight = float(np.linalg.norm(normal))
    p_values = [math.exp(-(max(margin, 0.0) ** 2) / 2) for margin in margins]
    p_total = scipy.special.chdtrc(count, total / (1 + rare * weight / count))
    p_value = min(1.0, 2 * float(p_total), 2 * len(p_values) * min(p_values)) + _BENCH_FAILURE * (rare > 0)

    # An excess D in the mean of `total` obeys D <= seen + 2 sqrt(x (count + 2 D + D^2 / dof)) (Laurent and Massart).
    seen, x, least = total - count, math.log(2 / delta), np.linalg.eigvalsh(normal)[0]
    flatness = 1 - 4 * x / min(block.dof for block in blocks)
    excluded = None
    if flatness > 0 and least > 1e-12 * weight:
        excess = max(seen, 0.0)
        middle = excess + 4 * x
        upper = (middle + math.sqrt(middle**2 + flatness * (4 * x * count - excess**2))) / flatness
        excluded = float((upper + likely * weight) / least / 4)
    return Evidence(min(1.0, p_value), float(seen * len(normal) / np.trace(normal) / 4), excluded, "photons")
