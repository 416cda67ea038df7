"""Checks a driver against the conventions, with the device bypassed, and names what is wired wrongly."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..circuits.circuit import Op
from ..circuits.gates import compose
from ..errors import InputError
from ..gaussian.symplectic import DB_PER_NEPER, Array
from ..interrupts import safe_stops
from .conformance_probes import SIGMAS, ProbeFailed, Prober
from .conformance_response import GAIN_TOLERANCE, diagnose, modes_named
from .interface import Backend, BenchSetup, QueuedBackend

VARIANCE_TOLERANCE = 0.1
_TEST_SQUEEZING_DB = 6.0
_PASSED = {
    "shots": "Every job returned a row per shot and a column per measured mode.",
    "resolution": "The profile allows enough light and shots for these checks.",
    "ordering": "Each mode and quadrature comes back in its own place.",
    "sign": "Signs and phases follow the conventions.",
    "units": "Amplitudes have the size that the profile's efficiencies predict.",
    "offset": "Vacuum has zero mean.",
    "noise": "Vacuum has the variance that the profile predicts.",
    "independence": "Shots are independent, within a job and between jobs.",
    "gates": "Displacements, phases and the mesh act as in Strawberry Fields, where the bench has them.",
    "squeezing": "Squeezing has the expected strength and angle.",
}


@dataclass(frozen=True)
class Finding:
    """The outcome of one check.

    Attributes:
        name: The check, such as `units`.
        passed: Whether it found nothing wrong.
        message: What holds, or what is wrong and how to mend it.
    """

    name: str
    passed: bool
    message: str


@safe_stops()
def check_driver(backend: Backend | QueuedBackend, setup: BenchSetup) -> list[Finding]:
    """One finding for each check that could be made. Light must go straight from the sources to the detectors.

    A fault that makes the later checks meaningless ends the list. The caller closes the backend.

    Args:
        backend: The driver, or the remote backend, to check.
        setup: The number of modes to check, and the profile whose limits the probes keep to.

    Returns:
        The findings, in the order of the checks.

    Raises:
        InputError: If the profile has fewer modes than `setup`.
    """
    if not setup.profile.has_modes(setup.modes):
        raise InputError(f"The profile has {setup.profile.modes} modes, fewer than {setup.modes}. Lower `modes=`.")
    setup.profile.require_ports(setup.modes)
    kind, is_unlocked = setup.profile.detector.kind, setup.profile.free_side is not None
    faults: dict[str, list[str]] = {"shots": []}
    for detector in ("heterodyne", "homodyne") if kind == "both" else (kind,):
        try:
            for name, fault in _checks(Prober(backend, setup, detector), is_unlocked):
                faults.setdefault(name, []).extend([f"With {detector} detection, {fault}"] if fault else [])
        except ProbeFailed as failure:
            faults.setdefault(failure.check, []).append(f"With {detector} detection: {failure}")
    return [Finding(name, not found, " ".join(found) or _PASSED[name]) for name, found in faults.items()]


def _checks(prober: Prober, is_unlocked: bool) -> Iterator[tuple[str, str | None]]:
    """Each check's name, with its fault if it has one."""
    prober.check_shapes()
    if not prober.resolves:
        yield "resolution", "the profile allows too little light or too few shots a job to tell. Raise its limits."
        return
    vacuum = prober.quadratures([], "vacuum")
    offset, spread = vacuum.mean(axis=0), vacuum.std(axis=0, ddof=1)
    noise_gain = spread / np.sqrt(prober.vacuum_variance)
    faults = {}
    # Homodyne takes x and p in two jobs, and between those a free phase changes.
    if prober.detector == "heterodyne" or not is_unlocked:
        faults = diagnose(prober.response(offset), prober.gain_error * noise_gain, noise_gain, prober.detector)
    faults = {name: fault for name, fault in faults.items() if name != "sign" or not is_unlocked}
    yield from faults.items()
    shifted = np.abs(offset) > spread * (GAIN_TOLERANCE + SIGMAS / math.sqrt(prober.shots))
    yield "offset", f"vacuum has a mean on {modes_named(shifted)}. Subtract the dark level." if shifted.any() else None
    yield "independence", _dependence(vacuum, prober.quadratures([], "vacuum"))
    if faults.get("units") is None:
        yield "noise", _wrong_noise(prober, noise_gain**2)
    if any(faults.values()) or shifted.any() or is_unlocked:
        return
    yield "ordering", _columns_follow_program(prober)
    yield "gates", _wrong_gate(prober)
    if prober.profile.source.max_squeezing_db > 0:
        yield "squeezing", _wrong_squeezing(prober)


def _variance_is_off(prober: Prober, ratio: Array) -> Array:
    return np.abs(ratio - 1) > VARIANCE_TOLERANCE + SIGMAS * math.sqrt(2 / prober.shots)


def _wrong_noise(prober: Prober, ratio: Array) -> str | None:
    wrong = _variance_is_off(prober, ratio)
    if not wrong.any():
        return None
    return (
        f"vacuum on {modes_named(wrong)} has {np.median(ratio[wrong]):.3g} times the expected variance. "
        "Check the profile's detector.electronic_noise, and that shots are not averaged."
    )


def _dependence(first: Array, second: Array) -> str | None:
    if np.array_equal(first, second):
        return "two jobs returned the same samples. Clear the buffer, or the fixed seed, between jobs."
    centred = first - first.mean(axis=0)
    limit = VARIANCE_TOLERANCE + SIGMAS / math.sqrt(len(first))
    correlated = np.abs((centred[1:] * centred[:-1]).sum(axis=0)) > limit * (centred**2).sum(axis=0)
    if correlated.any():
        return f"successive shots are correlated on {modes_named(correlated)}. Sample slower than the detector's band."
    return None


def _columns_follow_program(prober: Prober) -> str | None:
    if prober.modes == 1:
        return None
    samples = prober.quadratures([Op("Coherent", (prober.amplitude, 0.0), (0,))], "order", descending=True)
    if samples.mean(axis=0).argmax() == 0:
        return None
    return "columns follow the order of the program's measurements. Return them in ascending order of mode."


def _wrong_gate(prober: Prober) -> str | None:
    mesh = "BSgate" if prober.profile.mesh.gates == "beamsplitter" else "MZgate"
    # Light in both inputs tests both columns of a gate, and cannot gather more than the limit in one mode.
    light = [
        Op("Coherent", (0.7 * prober.amplitude, mode / 2), (mode,))
        for mode in range(prober.profile.lit_modes(min(prober.modes, 2)))
    ]
    gates = [Op("Rgate", (0.7,), (0,))]
    if prober.profile.lit_modes(prober.modes) > 1:
        gates.append(Op(mesh, (0.6, 0.9), (0, 1)))
    cases: list[tuple[str, list[Op], list[Op]]] = [("Dgate", [Op("Dgate", (prober.amplitude, 0.7), (0,))], [])]
    cases += [(f"{gate.name} before the device", [*light, gate], []) for gate in gates]
    cases += [(f"{gate.name} after the device", light, [gate]) for gate in gates]
    for label, before, after in cases:
        try:
            mean = prober.quadratures(before, "gates", after=after).mean(axis=0) / prober.full_scale
        except ProbeFailed:
            # Coherent probes need no mesh, so a bench without squeezers may refuse one.
            if label == "Dgate" or prober.profile.source.max_squeezing_db > 0:
                raise
            continue
        entering = np.sqrt(prober.sent) * compose(before, prober.modes).d
        expected = compose(after, prober.modes).X @ entering * np.sqrt(prober.seen) / prober.full_scale
        if np.abs(mean - expected).max() > 2 * GAIN_TOLERANCE + SIGMAS * prober.gain_error:
            return f"{label} does not act as in Strawberry Fields. Check its angles' signs and units (radians)."
    return None


def _wrong_squeezing(prober: Prober) -> str | None:
    source = prober.profile.source
    photons = min(source.max_photons / prober.modes, source.max_photons_per_mode or math.inf)
    r = min(min(source.max_squeezing_db, _TEST_SQUEEZING_DB) / DB_PER_NEPER, math.asinh(math.sqrt(photons)))
    expected = prober.vacuum_variance + prober.efficiency * np.expm1(np.repeat([-2 * r, 2 * r], prober.modes))
    for name in ("Squeezed", "Sgate"):
        # At this angle, a wrong sign of either r or phi exchanges the two axes.
        squeezers = [Op(name, (r, math.pi / 2), (mode,)) for mode in range(prober.modes)]
        variance = prober.quadratures(squeezers, "squeezing", angle=math.pi / 4).var(axis=0, ddof=1)
        wrong = _variance_is_off(prober, variance / expected)
        if wrong.any():
            k = int(wrong.argmax()) % prober.modes
            return (
                f"{name}({r:.3g}, pi/2) on mode {k} gives variances {variance[k]:.3g} at pi/4 and "
                f"{variance[k + prober.modes]:.3g} across it, not {expected[k]:.3g} and "
                f"{expected[k + prober.modes]:.3g}. r is dB / 8.686, and the squeezed axis is at phi / 2."
            )
    return None
