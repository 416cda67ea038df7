"""Plots with one value per mode: displacement, squeezing, transmission and added noise."""

import numpy as np
from matplotlib.axes import Axes

from ..gaussian.symplectic import Array
from ..storage.result import StoredResult
from .deviation import linear_map
from .device_figures import is_power_gain, shows_transmission
from .drawing import BLUE, GREY, ORANGE, QUADRATURE_UNIT, Plot, legend_below, marker_size, series_axes, span

_ERROR_BARS = "Bars are one standard error, and may be smaller than the markers."
_POWER_RATIO = "Transmission (power out / in)"
_POWER_GAIN = "Power gain (out / in, over all phases)"


def displacement(result: StoredResult) -> Plot:
    estimate, m = linear_map(result), result.modes
    symbol, values, stderr = estimate.shift_symbol, estimate.values[:, -1], estimate.stderr[:, -1]
    figure, axes = series_axes(f"Displacement {symbol}", "Output mode", f"Mean quadrature ({QUADRATURE_UNIT})", m)
    axes.axhline(0, color=GREY, linewidth=0.8)
    _points(axes, values[:m], stderr[:m], "x", shift=-0.1)
    _points(axes, values[m:], stderr[m:], "p", shift=0.1, second=True)
    legend_below(figure)
    return Plot(
        figure,
        f"Displacement of x and p in each output mode, from {span(values)}.",
        f"The mean output when vacuum goes in. Vacuum noise has a standard deviation of 1. {_ERROR_BARS}",
    )


def output_squeezing(result: StoredResult) -> Plot:
    decibels, stderr, m = result.lab.output_squeezing_db, result.lab.output_squeezing_db_stderr, result.modes
    assert decibels is not None and stderr is not None
    figure, axes = series_axes("Output noise for vacuum input", "Principal mode", "Variance (dB above vacuum)", m)
    axes.axhline(0, color=GREY, linewidth=0.8, linestyle="--", label="vacuum")
    _points(axes, decibels[:m], stderr[:m], "squeezing")
    _points(axes, decibels[::-1][:m], stderr[::-1][:m], "antisqueezing", second=True)
    legend_below(figure)
    return Plot(
        figure,
        f"The principal variances of the output for vacuum input: {span(decibels, '.2f')} dB.",
        f"What a perfect detector would see at the outputs, with the device's own loss and noise. {_ERROR_BARS}",
    )


def chip_ports(result: StoredResult) -> Plot:
    chip = result.lab.chip
    assert chip is not None
    figure, axes = series_axes("The chip's ports", "Mode", _POWER_RATIO, result.modes)
    _points(axes, chip.input_transmission, chip.input_transmission_stderr, "input", shift=-0.1)
    _points(axes, chip.output_transmission, chip.output_transmission_stderr, "output", shift=0.1, second=True)
    legend_below(figure)
    return Plot(
        figure,
        f"Transmission of the chip's inputs, {span(chip.input_transmission, '.4f')}, and of its outputs, "
        f"{span(chip.output_transmission, '.4f')}.",
        "The device as a unitary between lossy ports. Only the product of an input's and an output's figure is "
        f"measured: the best input and the best output are given the same. {_ERROR_BARS}",
    )


def squeezing(result: StoredResult) -> Plot:
    decibels = result.lab.squeezing_db
    assert decibels is not None
    title, caption = "Squeezing spectrum", "The squeezers of the Bloch-Messiah decomposition of S."
    if result.unitary is None:
        title += " of the nearest lossless device"
        caption = "These belong to the lossless device nearest to X. The device itself is not that one, and loss "
        caption += "leaves less squeezing at its outputs."
    figure, axes = series_axes(title, "Principal mode, strongest first", "Squeezing (dB)", len(decibels))
    bars = axes.bar(np.arange(len(decibels)), decibels, width=0.7, color=BLUE, yerr=result.lab.squeezing_db_stderr)
    if len(decibels) <= 8:
        axes.bar_label(bars, fmt="%.2f", fontsize=9)
    axes.margins(y=0.1)
    return Plot(figure, f"Bar chart of the squeezing spectrum: {span(decibels, '.2f')} dB.", caption)


def transmission(result: StoredResult) -> Plot:
    lab, spans = result.lab, []
    name, unit = ("Power gain", _POWER_GAIN) if is_power_gain(lab) else ("Transmission", _POWER_RATIO)
    figure, axes = series_axes(f"{name} by mode", "Mode", unit, result.modes)
    axes.axhline(1, color=GREY, linewidth=0.8, linestyle="--", label="no gain" if is_power_gain(lab) else "lossless")
    if shows_transmission(lab, by_input=True):
        _points(axes, lab.transmission, lab.transmission_stderr, "by input", shift=-0.1)
        spans.append(f"by input mode, {span(lab.transmission, '.4f')}")
    if shows_transmission(lab, by_input=False):
        _points(axes, lab.output_transmission, lab.output_transmission_stderr, "by output", shift=0.1, second=True)
        spans.append(f"by output mode, {span(lab.output_transmission, '.4f')}")
    legend_below(figure)
    return Plot(
        figure,
        f"{name} {', and '.join(spans)}.",
        "By input: the light that comes out anywhere over the light that enters a mode. By output: the same with the "
        f"ports exchanged. The bench's declared loss is divided out. {_ERROR_BARS}",
    )


def transmission_spectrum(result: StoredResult) -> Plot:
    values = result.lab.transmission_spectrum
    figure, axes = series_axes("Transmission spectrum", "Principal mode, clearest first", _POWER_RATIO, len(values))
    axes.axhline(1, color=GREY, linewidth=0.8, linestyle="--", label="lossless")
    _points(axes, values, result.lab.transmission_spectrum_stderr, "principal transmission")
    legend_below(figure)
    is_lossy = result.is_lossy
    return Plot(
        figure,
        f"The principal transmissions: {span(values, '.4f')}.",
        "The transmissions of the device's own modes, whatever interferometers come before and after. They are "
        "sorted, so noise alone gives equal values a slope."
        + ("" if is_lossy else " The loss check passed: these do not differ significantly from 1."),
    )


def added_noise(result: StoredResult) -> Plot:
    values = result.lab.added_noise
    assert values is not None
    figure, axes = series_axes("Added noise", "Output mode", "Variance (shot-noise units)", len(values))
    axes.axhline(0, color=GREY, linewidth=0.8, linestyle="--", label="quantum limit")
    _points(axes, values, result.lab.added_noise_stderr, "measured")
    legend_below(figure)
    return Plot(
        figure,
        f"Noise added to each output mode: {span(values)} shot-noise units.",
        f"Each output's variance beyond the least that its loss or gain brings. {_ERROR_BARS}",
    )


def _points(
    axes: Axes, values: Array, stderr: Array | None, label: str, *, shift: float = 0.0, second: bool = False
) -> None:
    axes.errorbar(
        np.arange(len(values)) + shift,
        values,
        stderr,
        fmt="s" if second else "o",
        color=ORANGE if second else BLUE,
        markerfacecolor="none" if second else BLUE,
        markersize=marker_size(len(values)),
        elinewidth=1,
        label=label,
    )
