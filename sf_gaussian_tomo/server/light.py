"""Follows the light through a program, before any loss, and refuses more than the source's limits."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from ..bench.profile import Source
from ..circuits.circuit import DEVICE_MARKER, DISPLACEMENTS, Op
from ..circuits.gates import GATES, PREPARATIONS
from ..errors import InputError
from ..gaussian.symplectic import DB_PER_NEPER, Array

SQUEEZERS = ("Squeezed", "Sgate")
# Probes planned exactly at a limit must not be refused for their rounding.
_SLACK = 1 + 1e-9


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
    # Independent sources add in photons. A row holds a mode's coherent amplitude, then its share of each squeezer.
    light = np.zeros((modes, 1 + sum(op.name in SQUEEZERS for op in gates)), dtype=complex)
    coherent, squeezer_columns = light[:, 0], iter(range(1, light.shape[1]))
    past_device = False
    for op in gates:
        rows, mode = list(op.modes), op.modes[0]
        if op.name in PREPARATIONS:
            light[mode] = 0
        if op.name == DEVICE_MARKER:
            _check_photons(np.sum(np.abs(light[rows]) ** 2, axis=1), source, "into the device")
            light[rows], past_device = 0, True
            _check_photons(np.abs(coherent) ** 2, source, "past the device")
        elif op.name in SQUEEZERS:
            light[mode, next(squeezer_columns)] = math.sinh(op.args[0])
        elif op.name in DISPLACEMENTS:
            coherent[mode] += cmath.rect(*op.args)
            _check_displacement(op, coherent, source, past_device)
        elif transfer := GATES[op.name].transfer:
            light[rows] = transfer(*op.args) @ light[rows]
    _check_photons(np.abs(coherent) ** 2, source, "past the device")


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


def _check_displacement(op: Op, coherent: Array, source: Source, past_device: bool) -> None:
    """Light counts where it is made, even if a later gate would cancel it."""
    photons = np.abs(coherent) ** 2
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
