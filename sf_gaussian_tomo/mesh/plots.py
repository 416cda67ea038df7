"""The figures of a chip's report."""

import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter

from ..arrays import Array
from ..reporting.drawing import BLUE, DIVERGING, GREY, ORANGE, Plot, legend_below, new_figure, span
from .chip import FittedChip


def powers(chip: FittedChip) -> Plot:
    measured, predicted = chip.verdict.measured, chip.verdict.predicted
    figure = new_figure("Predicted against measured power", 4.2)
    above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    above.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    below.axhline(0, color=GREY, linewidth=0.8)
    for axes, values in ((above, predicted), (below, predicted - measured)):
        axes.plot(measured, values, ".", color=BLUE, markersize=3, alpha=0.5)
    above.set(ylabel="Predicted")
    below.set(xlabel="Measured, over the mean power of a reading", ylabel="Difference")
    alt = f"{len(measured):,} held-out powers; the predictions are off by {span(predicted - measured, '.2g')}."
    caption = "Only settings that the fit did not use. The laser's power is fitted in each reading."
    return Plot(figure, alt, caption)


def couplers(chip: FittedChip) -> Plot:
    plan, figure = chip.floor_plan, new_figure("Couplers", 4.2)
    errors, (column, top, bottom) = 100 * (chip.splitting - np.sin(plan.angles) ** 2), plan.couplers.T
    axes = figure.add_subplot(xlabel="Column, from the inputs", ylabel="Mode", ylim=(plan.modes - 0.5, -0.5))
    axes.hlines(range(plan.modes), -1, plan.columns - 1, color="#cccccc", linewidth=0.6, zorder=0)
    axes.vlines(column, top, bottom, color=GREY, linewidth=0.6, zorder=1)
    limit, size = np.abs(errors).max() + 1e-9, min(14.0, 200 / plan.columns)
    style = {"cmap": DIVERGING, "vmin": -limit, "vmax": limit, "edgecolors": GREY, "linewidths": 0.4, "marker": "s"}
    marks = axes.scatter(column, (top + bottom) / 2, size**2, errors, **style)  # type: ignore[arg-type]
    figure.colorbar(marks, label="Power sent across, less the design's (%)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    caption = "An MZgate has two couplers. Those next to the ports show least in the powers, and lean to the design."
    return Plot(figure, f"A map of the couplers, which are off by {span(errors, '.2g')} percent.", caption)


def crosstalk(chip: FittedChip) -> Plot:
    figure, values = new_figure("Crosstalk", 4.2), 100 * chip.crosstalk
    axes = figure.add_subplot(xlabel="Heater that is driven", ylabel="Heater whose phase moves", facecolor="#bbbbbb")
    limit = max(1.0, np.abs(np.nan_to_num(values)).max())
    image = axes.imshow(values, DIVERGING, SymLogNorm(0.1, vmin=-limit, vmax=limit), interpolation="nearest")
    ticks = sorted({0, *(sign * tick for sign in (-1, 1) for tick in (0.1, 1, int(limit)))})
    figure.colorbar(image, label="Share of a typical slope (%)", ticks=ticks, format="%g")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    caption = "Grey rows do not show in the powers. Where several patterns act alike, the most local one is drawn."
    caption += " The scale is logarithmic, so entries that are only noise can look strong."
    return Plot(figure, f"A map of the crosstalk, which spans {span(np.nan_to_num(values), '.2g')} percent.", caption)


def slopes(chip: FittedChip) -> Plot:
    figure, dead = new_figure("Heaters", 4.2), list(chip.dead_heaters)
    axes = figure.add_subplot(xlabel="Heater", ylabel="Slope, over that of the stated period")
    axes.plot(chip.slopes, "o", color=BLUE, markersize=3)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if dead:
        axes.plot(dead, chip.slopes[dead], "x", color=ORANGE, markersize=8, label="dead")
        legend_below(figure)
    caption = "A heater that the readings cannot tell is left out."
    return Plot(figure, f"The slope of each heater, with {len(dead)} dead.", caption)


def fidelities(errors: Array, model_error: float) -> Plot:
    figure = new_figure("Forecast over random targets", 4.2)
    axes = figure.add_subplot(xscale="log", xlabel="1 - F, up to port phases and losses", ylabel="Share of the targets")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.ecdf(errors, color=BLUE, label="forecast")
    axes.axvline(model_error, color=ORANGE, linestyle="--", label="the model's own error")
    axes.set_xlim(10 ** np.floor(np.log10(model_error) - 0.01), 10 ** np.ceil(np.log10(errors.max())))
    legend_below(figure)
    alt = f"1 - F spans {span(errors, '.2g')} over {len(errors)} random unitaries."
    caption = f"{len(errors)} unitaries from the Haar measure, with a median of {np.median(errors):.2g}. "
    return Plot(figure, alt, caption + "More readings lower only the model's part; the rest is the chip's.")
