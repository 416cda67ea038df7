"""A trend as one HTML file."""

from dataclasses import replace
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ...backends.kinds import stored_kind
from ...grammar import counted
from ...reporting.drawing import BLUE, LEAST_PLOTTED, ORANGE, Plot, legend_below, marker_size, series_axes, span
from ...reporting.page import whole_page
from ...reporting.sections import image_of
from ...reporting.wording import Banner
from ...results import Result
from .trend import Trend, claims, table

_FIGURES = {"transmission": "Power out over in, mean of the inputs", "fidelity": "Fidelity"}


def trend_page(trend: Trend, results: list[Result]) -> str:
    # The page gets passed on, so it does not say where the folders lie.
    trend = replace(trend, runs=tuple(replace(run, folder=run.folder and Path(run.folder).name) for run in trend.runs))
    claim, *lines = claims(trend)
    with matplotlib.style.context("default"):
        images = [image_of(name, plot) for name in _FIGURES if (plot := _plot(trend, name))]
    return whole_page(
        "trend.html",
        banner=Banner(_tone(trend), claim, tuple(lines)),
        simulated=sum(stored_kind(result.run["backend"]).is_simulation for result in results),
        images=images,
        table=[[cell.replace(" +- ", " ± ") for cell in row] for row in table(trend)],
        marked=[run.changed for run in trend.runs],
        notes=trend.notes,
    )


def _tone(trend: Trend) -> str:
    if trend.changed:
        return "caution"
    is_complete = len(trend.runs) > 1 and not any(run.problem for run in trend.runs)
    return "good" if is_complete else "neutral"


def _plot(trend: Trend, name: str) -> Plot | None:
    runs = trend.runs
    shown = [k for k, run in enumerate(runs) if run.problem is None and getattr(run, name) is not None]
    # The table has these few.
    if len(shown) < LEAST_PLOTTED:
        return None
    values, stderr = (np.array([getattr(runs[k], key) for k in shown]) for key in (name, f"{name}_stderr"))
    days = [run.time[:10] for run in runs]
    is_daily = len(set(days)) == len(days)
    labels = days if is_daily else [str(k + 1) for k in range(len(runs))]
    figure, axes = series_axes(name.capitalize(), "Day (UTC)" if is_daily else "Run", _FIGURES[name], len(runs))
    axes.xaxis.set_major_locator(MaxNLocator(3 if is_daily else 8, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda k, _: labels[int(k)] if 0 <= k < len(labels) else ""))
    axes.errorbar(shown, values, stderr, fmt="o", color=BLUE, markersize=marker_size(len(runs)), label="run")
    changes = [k for k, run in enumerate(runs) if run.changed]
    if changes:
        between, across = np.array(changes) - 0.5, axes.get_xaxis_transform()
        axes.vlines(between, 0, 1, transform=across, color=ORANGE, linestyle="--", linewidth=1, label="change")
        legend_below(figure)
    return Plot(
        figure,
        f"The {name} of {len(shown)} runs, {span(values, '.6g')}, with {counted(len(changes), 'change')} marked.",
        "Bars are standard errors. A dashed line stands before each run that shows a change of any kind.",
    )
