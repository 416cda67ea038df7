"""Plots with one value per mode: displacement, squeezing, transmission and added noise."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..gaussian.symplectic import Array
from ..storage.result import StoredResult
from .deviation import linear_map
from .device_figures import is_power_gain, shows_transmission
from .drawing import (
    BLUE,
    GREY,
    LEAST_PLOTTED,
    ORANGE,
    QUADRATURE_UNIT,
    Plot,
    legend_below,
    marker_size,
    number_text,
    series_axes,
    span,
)

_ERROR_BARS = "Bars are one standard error, and may be smaller than the markers."
_POWER_RATIO = "Transmission (power out / in)"
_POWER_GAIN = "Power gain (out / in, over all phases)"
_STYLES: tuple[dict[str, Any], ...] = (
    {"fmt": "o", "color": BLUE},
    {"fmt": "s", "color": ORANGE, "markerfacecolor": "none"},
)


class _Series(NamedTuple):
    label: str
    values: Array
    stderr: Array | None


def displacement(result: StoredResult) -> Plot:
    estimate, m = linear_map(result), result.modes
    symbol, values, stderr = estimate.shift_symbol, estimate.values[:, -1], estimate.stderr[:, -1]
    figure, axes = series_axes(f"Displacement {symbol}", "Output mode", f"Mean quadrature ({QUADRATURE_UNIT})", m)
    axes.axhline(0, color=GREY, linewidth=0.8)
    return _plot_of_points(
        figure,
        [_Series("x", values[:m], stderr[:m]), _Series("p", values[m:], stderr[m:])],
        f"Displacement of x and p in each output mode, from {span(values)}.",
        "The mean output when vacuum goes in. Vacuum noise has a standard deviation of 1.",
    )


def output_squeezing(result: StoredResult) -> Plot:
    decibels, stderr, m = result.lab.output_squeezing_db, result.lab.output_squeezing_db_stderr, result.modes
    assert decibels is not None and stderr is not None
    figure, axes = series_axes("Output noise for vacuum input", "Principal mode", "Variance (dB above vacuum)", m)
    _dashed_line(axes, 0, "vacuum")
    return _plot_of_points(
        figure,
        [
            _Series("squeezing", decibels[:m], stderr[:m]),
            _Series("antisqueezing", decibels[::-1][:m], stderr[::-1][:m]),
        ],
        f"The principal variances of the output for vacuum input: {span(decibels, '.2f')} dB.",
        "What a perfect detector would see at the outputs, with the device's own loss and noise.",
        unit=" dB",
    )


def chip_ports(result: StoredResult) -> Plot:
    chip = result.lab.chip
    assert chip is not None
    figure, _ = series_axes("The chip's ports", "Mode", _POWER_RATIO, result.modes)
    return _plot_of_points(
        figure,
        [
            _Series("input", chip.input_transmission, chip.input_transmission_stderr),
            _Series("output", chip.output_transmission, chip.output_transmission_stderr),
        ],
        f"Transmission of the chip's inputs, {span(chip.input_transmission, '.4f')}, and of its outputs, "
        f"{span(chip.output_transmission, '.4f')}.",
        "The device as a unitary between lossy ports. Only the product of an input's and an output's figure is "
        "measured: the best input and the best output are given the same.",
    )


def squeezing(result: StoredResult) -> Plot:
    decibels, stderr = result.lab.squeezing_db, result.lab.squeezing_db_stderr
    assert decibels is not None
    title, caption = "Squeezing spectrum", "The squeezers of the Bloch-Messiah decomposition of S."
    if result.unitary is None:
        title += " of the nearest lossless device"
        caption = "These belong to the lossless device nearest to X. The device itself is not that one, and loss "
        caption += "leaves less squeezing at its outputs."
    figure, axes = series_axes(title, "Principal mode, strongest first", "Squeezing (dB)", len(decibels))
    bars = axes.bar(np.arange(len(decibels)), decibels, width=0.7, color=BLUE, yerr=stderr)
    if len(decibels) <= 8:
        axes.bar_label(bars, fmt="%.2f", fontsize=9)
    axes.margins(y=0.1)
    alt = f"Bar chart of the squeezing spectrum: {span(decibels, '.2f')} dB."
    return Plot(figure, alt, caption, _in_words([_Series("", decibels, stderr)], " dB"))


def transmission(result: StoredResult) -> Plot:
    lab, series = result.lab, []
    name, unit = ("Power gain", _POWER_GAIN) if is_power_gain(lab) else ("Transmission", _POWER_RATIO)
    figure, axes = series_axes(f"{name} by mode", "Mode", unit, result.modes)
    _dashed_line(axes, 1, "no gain" if is_power_gain(lab) else "lossless")
    if shows_transmission(lab, by_input=True):
        series.append(_Series("by input", lab.transmission, lab.transmission_stderr))
    if shows_transmission(lab, by_input=False):
        series.append(_Series("by output", lab.output_transmission, lab.output_transmission_stderr))
    spans = [f"{one.label} mode, {span(one.values, '.4f')}" for one in series]
    return _plot_of_points(
        figure,
        series,
        f"{name} {', and '.join(spans)}.",
        "By input: the light that comes out anywhere over the light that enters a mode. By output: the same with the "
        f"ports exchanged. The bench's declared loss is divided out.{_no_efficiency(result)}",
    )


def transmission_spectrum(result: StoredResult) -> Plot:
    values = result.lab.transmission_spectrum
    figure, axes = series_axes("Transmission spectrum", "Principal mode, clearest first", _POWER_RATIO, len(values))
    _dashed_line(axes, 1, "lossless")
    caption = "The transmissions of the device's own modes, whatever interferometers come before and after."
    caption += _no_efficiency(result)
    if len(values) > 1:
        caption += " They are sorted, so noise alone gives equal values a slope."
    if not result.is_lossy:
        caption += " The loss check passed: these do not differ significantly from 1."
    series = [_Series("principal transmission", values, result.lab.transmission_spectrum_stderr)]
    return _plot_of_points(figure, series, f"The principal transmissions: {span(values, '.4f')}.", caption)


def added_noise(result: StoredResult) -> Plot:
    values = result.lab.added_noise
    assert values is not None
    figure, axes = series_axes("Added noise", "Output mode", "Variance (shot-noise units)", len(values))
    _dashed_line(axes, 0, "quantum limit")
    return _plot_of_points(
        figure,
        [_Series("measured", values, result.lab.added_noise_stderr)],
        f"Noise added to each output mode: {span(values)} shot-noise units.",
        "Each output's variance beyond the least that its loss or gain brings.",
        unit=" shot-noise units",
    )


def _no_efficiency(result: StoredResult) -> str:
    is_lossy_squeezer = result.modes == 1 and result.squeezes and result.is_lossy
    return " This is for a bright beam sent through: it is not the squeezer's efficiency." if is_lossy_squeezer else ""


def _dashed_line(axes: Axes, height: float, label: str) -> None:
    axes.axhline(height, color=GREY, linewidth=0.8, linestyle="--", label=label)


def _plot_of_points(figure: Figure, series: list[_Series], alt: str, caption: str, unit: str = "") -> Plot:
    """Of one series, or of two side by side."""
    shifts = (-0.1, 0.1) if len(series) > 1 else (0.0,)
    for (label, values, stderr), shift, style in zip(series, shifts, _STYLES, strict=False):
        positions, size = np.arange(len(values)) + shift, marker_size(len(values))
        figure.axes[0].errorbar(positions, values, stderr, markersize=size, elinewidth=1, label=label, **style)
    legend_below(figure)
    in_words = _in_words(series, unit)
    return Plot(figure, alt, caption if in_words else f"{caption} {_ERROR_BARS}", in_words)


def _in_words(series: list[_Series], unit: str) -> str | None:
    """None if there are enough numbers for a plot."""
    if sum(len(one.values) for one in series) >= LEAST_PLOTTED:
        return None
    parts = []
    for label, values, stderr in series:
        numbers = [number_text(value, None if stderr is None else stderr[k]) for k, value in enumerate(values)]
        parts.append(f"{label} {' and '.join(numbers)}{unit}".strip())
    return "; ".join(parts)
