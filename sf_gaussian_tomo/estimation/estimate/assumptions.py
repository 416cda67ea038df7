"""What a run's certificates take for granted, each with the size of violation that the data rule out."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special

from ...gaussian.symplectic import inverse, spectral_norm, symplectic_defect
from ...link.figures import Link
from .analysis import Analysis
from .models import PASSIVE, UNITARY, Model
from .references import REFERENCE_CAVEAT

# Each assumption that a check tests, by the check's name.
_OF_THE_DATA = {
    "drift": ("steadiness", "The device and the bench do not change during the run."),
    "nonlinearity": ("linearity", "The device acts on a few photons as it does on the bright probes."),
    "independence": ("independence", "The shots are independent."),
    "outliers": ("gaussian_noise", "The device is Gaussian, and so is all noise."),
}
_ONCE_HANDLED = {
    "drift": "What moved during the run was the bench. The device is given at the run's mean phases and power.",
    "nonlinearity": "The response goes on to low power as smoothly as it goes between the probes' powers.",
    "independence": "Correlated shots are as good as the smaller number of independent ones that they were counted as.",
}
_NO_STRAY_LIGHT = (
    "No light leaks into an input that should be dark, or from one channel of the bench into another, and the "
    "modulators are balanced."
)
_CONVENTIONS = {"source": "inputs", "detector": "outputs"}
_OF_A_PASSIVE_DEVICE = {
    "active": ("no_squeezing", "The device neither squeezes nor amplifies."),
    "noise": ("no_added_noise", "The device adds no noise beyond that of its loss, so vacuum leaves as vacuum."),
    "displacement": ("no_displacement", "The device adds no coherent light of its own."),
}


@dataclass(frozen=True)
class Assumption:
    """Something that the numbers rest on, and that the data can at best narrow down.

    Attributes:
        name: A key for scripts, such as "no_added_noise".
        text: The assumption as a sentence.
        excluded: Violations above this size are ruled out, at about the run's confidence. None if the data cannot tell.
        unit: What `excluded` measures.
    """

    name: str
    text: str
    excluded: float | None = None
    unit: str | None = None


def assumptions_of(
    run: Analysis, model: Model, delta: float, *, uses_reference: bool, uses_vacuum: bool = False
) -> tuple[Assumption, ...]:
    """Those that the data cannot test come first."""
    found = _of_a_unitary(run, delta) if model is UNITARY else []
    if model is PASSIVE:
        for key, (name, text) in _OF_A_PASSIVE_DEVICE.items():
            evidence = run.passive_evidence.get(key)
            found.append(Assumption(name, text, *((evidence.excluded, evidence.unit) if evidence else ())))
        found.append(Assumption("independent_detectors", "The detectors' noises are independent."))
    sizes = {check.name: check.size for check in run.checks}
    handled = {check.name for check in run.checks if check.handled}
    for check, (name, text) in _OF_THE_DATA.items():
        text = _ONCE_HANDLED.get(check, text) if check in handled else text
        found.append(Assumption(name, text, *((size.upper, size.unit) if (size := sizes.get(check)) else ())))
    text = (
        "The probes are as programmed, and the profile's efficiencies and noise are right within their stated errors."
    )
    found.append(Assumption("profile_efficiencies", text))
    if uses_vacuum:
        text = "Each oscillator's power is as in the vacuum record. Every 1% more raises the transmissions by 1%."
        found.append(Assumption("steady_oscillators", text))
    if not uses_reference:
        found.append(Assumption("no_stray_light", _NO_STRAY_LIGHT))
        text = "The two arms of each receiver agree" + (
            ", or differ only as measured." if "imbalance" in sizes else "."
        )
        found.append(
            Assumption(
                "balanced_receivers", text, *((size.upper, size.unit) if (size := sizes.get("imbalance")) else ())
            )
        )
    if "sources" in sizes and "sources" not in handled:
        text, size = "The squeezers are as declared, or as the reference found them.", sizes["sources"]
        found.append(Assumption("squeezed_sources", text, *((size.upper, size.unit) if size else ())))
    if run.free_phases:
        text = f"The phases of the {_CONVENTIONS[run.free_phases]} were not measured. They are conventions."
        found.append(Assumption("port_phases", text))
    if uses_reference:
        found.append(Assumption("reference_placement", REFERENCE_CAVEAT))
        if run.modes > 1:
            found.append(Assumption("reference_crosstalk", "The bench's channels mix only as the reference showed."))
    return tuple(sorted(found, key=lambda assumption: assumption.excluded is not None))


def link_assumptions(link: Link | None) -> tuple[Assumption, ...]:
    """What fitting a device to records takes for granted, once their phase has been followed."""
    if link is None or not link.is_one_channel or not (link.frequency_offset or link.wander):
        return ()
    text = "What turned the phase was the bench, and it was followed. The device is given at the record's mean phase."
    return (Assumption("followed_phase", text),)


def _of_a_unitary(run: Analysis, delta: float) -> list[Assumption]:
    slope, channel, p = run.slope, run.channel, 2 * run.modes
    # To first order X Omega X^T errs by E Omega X^T minus its transpose.
    lever = inverse(slope.X).T
    spread = math.sqrt(spectral_norm(slope.rows.covariance) * spectral_norm(lever @ slope.inverse_gram @ lever.T))
    error = 2 * spread * (math.sqrt(p) + math.sqrt(2 * math.log(2 / delta)))
    loss = spectral_norm(symplectic_defect(slope.X)) + error + 2 * slope.gain_errors.norm_bound(delta / 2)
    noise = None
    if channel is not None:
        margin = -scipy.special.ndtri(delta / p)
        noise = max(0.0, float(np.max(np.diagonal(channel.Y_measured + margin * channel.Y_stderr))))
    return [
        Assumption("lossless", "The device neither loses nor gains light.", loss, "share of the power"),
        Assumption("no_added_noise", "The device adds no noise.", noise, "shot-noise units in an output quadrature"),
    ]
