"""Follows the light through a program, before any loss, and refuses more than the source's limits."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from ..bench.profile import Source
from ..circuits.circuit import DEVICE_MARKER, DISPLACEMENTS, Op
from ..circuits.product import amplitude_product, each_amplitude_matrix
from ..errors import InputError
from ..gaussian.symplectic import DB_PER_NEPER, Array

SQUEEZERS = ("Squeezed", "Sgate")
# Probes planned exactly at a limit must not be refused for their rounding.
_SLACK = 1 + 1e-9
_HALF_SLACK = math.sqrt(_SLACK)


def check_sources(ops: Sequence[Op], source: Source) -> None:
    """The limits that one squeezer or displacement passes by itself, whatever the other gates are."""
    for op in ops:
        if op.name in SQUEEZERS:
            _check_squeezing(op, source)
        elif op.name in DISPLACEMENTS:
            _check_peak(op, op.args[0] ** 2, source)


def check_light(gates: Sequence[Op], modes: int, source: Source) -> None:
    """Check gates that passed `check_sources`, hold one DUT(), and squeezers only first on their modes.

    Coherent light that misses the device still reaches the mesh and the detectors, so it gets the same limits
    again. Squeezed light there is bounded by the limit on squeezing.
    """
    device = next(place for place, op in enumerate(gates) if op.name == DEVICE_MARKER)
    before, inside, after = gates[:device], list(gates[device].modes), gates[device + 1 :]
    light = _CoherentLight(modes, source)
    light.follow(before, past_device=False)
    # Independent sources add in photons.
    _check_photons((light.photons() + _squeezed_photons(before, modes))[inside], source, "into the device")
    # The device takes its light, and what is left must be within the limits at once.
    light.follow([Op("Vacuum", (), (mode,)) for mode in inside], past_device=True)
    light.follow(after, past_device=True)


def _squeezed_photons(gates: Sequence[Op], modes: int) -> Array:
    """The photons that squeezers leave on each mode after `gates`."""
    sources, path = np.zeros(modes), []
    lit: set[int] = set()
    for op in gates:
        if op.name in SQUEEZERS:
            sources[op.modes[0]] = math.sinh(op.args[0]) ** 2
            lit.add(op.modes[0])
        elif op.name != "Dgate" and not lit.isdisjoint(op.modes):
            lit.update(op.modes)
            path.append(op)
    return np.abs(amplitude_product(path, modes)) ** 2 @ sources if path else sources


class _CoherentLight:
    """The amplitude on each mode, in plain Python, which is many times faster than NumPy for one gate at a time."""

    def __init__(self, modes: int, source: Source) -> None:
        self._amplitudes, self._source = [0j] * modes, source

    def photons(self) -> Array:
        return np.abs(self._amplitudes) ** 2

    def follow(self, gates: Sequence[Op], *, past_device: bool) -> None:
        """Apply `gates`, and check the light after each displacement. Past the device, check it at the end too."""
        amplitudes, source = self._amplitudes, self._source
        most = source.max_photons * (1 if past_device else 2)
        most_on_mode = source.max_photons
        if past_device and source.max_photons_per_mode:
            most_on_mode = min(most_on_mode, source.max_photons_per_mode)
        # A running total and the modes that have changed show when the full check is worth its time.
        total, changed = float(self.photons().sum()), []
        for op, a, b, c, d in zip(gates, *each_amplitude_matrix(gates).reshape(-1, 4).T.tolist(), strict=True):
            changed += op.modes
            if len(op.modes) == 2:
                first, second = op.modes
                x, y = amplitudes[first], amplitudes[second]
                amplitudes[first], amplitudes[second] = a * x + b * y, c * x + d * y
                continue
            mode = op.modes[0]
            old = amplitudes[mode]
            # What is not passive discards the light, but for Dgate. A squeezer has none to discard.
            new = old if op.name == "Dgate" else a * old
            if op.name in DISPLACEMENTS:
                new += cmath.rect(*op.args)
            amplitudes[mode] = new
            total += abs(new) ** 2 - abs(old) ** 2
            if op.name in DISPLACEMENTS:
                peak = max([abs(amplitudes[each]) for each in changed]) if past_device else abs(new)
                if total > most * _HALF_SLACK or peak**2 > most_on_mode * _HALF_SLACK:
                    _check_displacement(op, self.photons(), source, past_device)
                changed.clear()
        if past_device:
            _check_photons(self.photons(), source, "past the device")


def _check_photons(photons: Array, source: Source, where: str) -> None:
    if photons.sum() > source.max_photons * _SLACK:
        raise InputError(
            f"The program sends {photons.sum():.10g} photons {where}, and the limit is {source.max_photons:g}. "
            "Lower its amplitudes."
        )
    if photons.max() > (source.max_photons_per_mode or math.inf) * _SLACK:
        raise InputError(
            f"The program sends {photons.max():.10g} photons {where} on mode {photons.argmax()}, and the limit is "
            f"{source.max_photons_per_mode:g} per mode. Lower its amplitudes."
        )


def _check_peak(op: Op, peak: float, source: Source) -> None:
    if peak > source.max_photons * _SLACK:
        raise InputError(
            f"{op.name} puts {peak:.10g} photons on mode {op.modes[0]}, and the limit is {source.max_photons:g}. "
            "Lower its amplitude."
        )


def _check_displacement(op: Op, photons: Array, source: Source, past_device: bool) -> None:
    """Light counts where it is made, even if a later gate would cancel it."""
    _check_peak(op, photons[op.modes[0]], source)
    if past_device:
        _check_photons(photons, source, "past the device")
    elif photons.sum() > 2 * source.max_photons * _SLACK:
        raise InputError(
            f"The program makes {photons.sum():.10g} photons, and the limit is {source.max_photons:g} into the "
            "device and as many past it. Lower its amplitudes."
        )


def _check_squeezing(op: Op, source: Source) -> None:
    decibels = abs(op.args[0]) * DB_PER_NEPER
    if decibels > source.max_squeezing_db * _SLACK:
        raise InputError(
            f"{op.name} on mode {op.modes[0]} asks for {decibels:.10g} dB of squeezing, and the limit is "
            f"{source.max_squeezing_db:g} dB. Lower r, which is dB / 8.686."
        )
