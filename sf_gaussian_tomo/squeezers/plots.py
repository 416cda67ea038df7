"""A squeezer's figures, drawn from its curves alone."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ..errors import InputError
from ..reporting.drawing import BLUE, GREY, ORANGE, SKY, Plot, drawable, legend_below, new_figure
from .curves import Columns
from .measurement import Measurement
from .text import with_error

_LEVELS = (("antisqueezing_db", "antisqueezed", ORANGE, "s"), ("squeezing_db", "squeezed", BLUE, "o"))
_NEEDS = {
    "noise": "a scanned trace, or known phases, with noise that depends on the phase",
    "ellipse": "both levels",
    "pump": "two or more pump powers",
    "spectrum": "a vacuum record, and a trace whose phase moves slowly",
}


def draw(result: Measurement, name: str) -> Plot:
    if name not in result.curves:
        reason = f"it needs {_NEEDS[name]}" if name in _NEEDS else "no figure has that name"
        raise InputError(f"Cannot draw {name!r}: {reason}. Choose from {', '.join(result.curves)}.")
    return {"noise": _noise, "ellipse": _ellipse, "pump": _pump, "spectrum": _spectrum}[name](
        result, result.curves[name]
    )


def _title(result: Measurement, title: str) -> str:
    """Names the trace that is drawn, if the others show something else."""
    return f"{title}: {drawable(result.traces[result.shown])}" if len(set(result.squeezing_db)) > 1 else title


def _levels_text(result: Measurement) -> str:
    return f"{result.squeezing_db[result.shown]:+z.2f} dB and {result.antisqueezing_db[result.shown]:+z.2f} dB"


def _noise_axes(title: str, xlabel: str) -> tuple[Figure, Axes]:
    figure = new_figure(title)
    axes = figure.add_subplot(xlabel=xlabel, ylabel="Noise over shot noise (dB)")
    axes.axhline(0, color="black", linewidth=1, linestyle="--", label="shot noise")
    axes.grid(alpha=0.25)
    return figure, axes


def _noise(result: Measurement, columns: Columns) -> Plot:
    figure, axes = _noise_axes(_title(result, "Noise against phase"), "Phase from the squeezed axis (rad)")
    points = columns["phase"], columns["noise_db"], columns["noise_db_stderr"]
    axes.errorbar(*points, fmt="o", color=BLUE, markersize=2.5, elinewidth=0.7, label="measured", zorder=3)
    axes.plot(columns["fit_phase"], columns["fit_db"], color=ORANGE, linewidth=1.2, label="fit")
    axes.set_xticks(np.linspace(-np.pi / 2, np.pi / 2, 5), ["−π/2", "−π/4", "0", "π/4", "π/2"])
    axes.set_xlim(-np.pi / 2, np.pi / 2)
    legend_below(figure)
    finding = f"The levels are {_levels_text(result)}."
    return Plot(
        figure,
        f"The noise against the oscillator's phase. {finding}",
        f"All fringes are folded onto one. {finding} Any noise that a seed adds is still in the points and the curve.",
    )


def _ellipse(result: Measurement, columns: Columns) -> Plot:
    figure = new_figure(_title(result, "The state in phase space"))
    axes = figure.add_subplot(
        xlabel="Antisqueezed quadrature (vacuum's rms)", ylabel="Squeezed quadrature", aspect="equal"
    )
    axes.plot(columns["vacuum_x"], columns["vacuum_p"], "--", color="black", linewidth=1, label="vacuum")
    axes.fill(columns["x"], columns["p"], facecolor=(SKY, 0.4), edgecolor=BLUE, label=_levels_text(result))
    width = 1.15 * max(columns["x"].max(), 1.5)
    height = max(0.5 * width, 1.15 * columns["p"].max(), 1.15)
    axes.set(xlim=(-width, width), ylim=(-height, height))
    axes.grid(alpha=0.25)
    legend_below(figure)
    return Plot(
        figure,
        f"The state's ellipse against the vacuum's circle. Its axes are at {_levels_text(result)}.",
        "One standard deviation of the noise in each direction, along the state's own axes.",
    )


def _pump(result: Measurement, columns: Columns) -> Plot:
    figure, axes = _noise_axes("Noise against pump power", "Pump power")
    for name, label, colour, marker in _LEVELS:
        points = columns["pump"], columns[name], columns[f"{name}_stderr"]
        axes.errorbar(*points, fmt=marker, color=colour, markersize=4, elinewidth=0.8, label=label)
        if "fit_pump" in columns:
            axes.plot(columns["fit_pump"], columns[f"fit_{name}"], color=colour, linewidth=1)
    axes.set_xlim(left=0)
    legend_below(figure)
    threshold = with_error(result.threshold, result.threshold_stderr).replace("+-", "±")
    finding = "" if result.threshold is None else f" The threshold is {threshold}."
    fitted = " The curves are one fit to all points." if "fit_pump" in columns else ""
    return Plot(
        figure, f"Both levels against the pump power.{finding}", f"The pump is in the unit given.{fitted}{finding}"
    )


def _spectrum(result: Measurement, columns: Columns) -> Plot:
    in_hertz = "frequency_hz" in columns
    frequencies = columns["frequency_hz" if in_hertz else "cycles_a_sample"]
    xlabel = f"Sideband frequency ({'Hz' if in_hertz else 'cycles a sample'})"
    figure, axes = _noise_axes(_title(result, "Noise spectrum"), xlabel)
    for name, label, colour, marker in (*_LEVELS, ("noise_db", "trace", BLUE, "o")):
        if name in columns:
            axes.plot(
                frequencies,
                columns[name],
                color=colour,
                linewidth=1,
                marker=marker,
                markersize=2.5,
                markevery=8,
                label=label,
            )
    if "electronic_db" in columns:
        axes.plot(frequencies, columns["electronic_db"], ":", color=GREY, label="electronic")
    if result.band is not None:
        axes.axvspan(*result.band, color=SKY, alpha=0.25, linewidth=0, label="band")
    if in_hertz:
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set_xlim(0, frequencies[-1])
    legend_below(figure)
    return Plot(
        figure,
        "The noise against the sideband frequency, relative to the shot noise.",
        "Each frequency is held against the vacuum record's, with any dark record taken out of both. Any noise "
        "that a seed adds is still in it.",
    )
