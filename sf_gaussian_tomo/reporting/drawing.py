"""What the plots share: one size, one palette, and labelled heat maps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import EngFormatter, MaxNLocator

from ..gaussian.symplectic import Array, quadrature_name

# Okabe and Ito's colours. Series differ in marker too, so they survive a grey printer.
BLUE, ORANGE, SKY, GREY = "#0072B2", "#D55E00", "#56B4E9", "#666666"
DIVERGING, SEQUENTIAL, CYCLIC = "RdBu_r", "cividis", "twilight"
QUADRATURE_UNIT = "ħ = 2"
LEAST_PLOTTED = 3

_MOST_NUMBERED_ROWS = 8
_MOST_TICKS = 12
_LONGEST_NAME = 36


@dataclass(frozen=True)
class Plot:
    """`alt` says what the figure shows to someone who cannot see it, and `caption` how to read it.

    A plot of one or two numbers has them `in_words` too, and a page shows those in its place.
    """

    figure: Figure
    alt: str
    caption: str
    in_words: str | None = None


def number_text(value: float, stderr: float | None) -> str:
    """To the digits that are known.

    >>> number_text(0.123456, 0.0021), number_text(-6.02, None)
    ('0.1235 ± 0.0021', '-6.02')
    """
    if not stderr or not np.isfinite(stderr):
        return f"{value:.4g}"
    digits = int(np.clip(1 - np.floor(np.log10(stderr)), 0, 12))
    return f"{value:z.{digits}f} ± {stderr:.{digits}f}"


def new_figure(title: str, height: float = 3.5) -> Figure:
    """Narrow enough that its text stays legible on a phone."""
    figure = Figure(figsize=(5.0, height), layout="constrained")
    figure.suptitle(title, fontsize=11, parse_math=False, usetex=False)
    return figure


def drawable(name: str) -> str:
    """A user's name for a title: one short line, with no character that the font lacks."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    short = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "..."
    return "".join(letter if letter.isprintable() and font.get_char_index(ord(letter)) else "?" for letter in short)


def series_axes(title: str, xlabel: str, ylabel: str, count: int) -> tuple[Figure, Axes]:
    """Axes for one value per mode."""
    figure = new_figure(title)
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel, xlim=(-0.6, count - 0.4))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(axis="y", alpha=0.25)
    axes.set_axisbelow(True)
    return figure, axes


def label_time(axes: Axes) -> None:
    """Shots or rows along x, as 20k."""
    axes.xaxis.set(major_locator=MaxNLocator(5, integer=True), major_formatter=EngFormatter(sep=""))


def marker_size(count: int) -> float:
    return 6.0 if count <= 16 else 3.0


def legend_below(figure: Figure) -> None:
    """Outside the axes, where it can hide no data."""
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9, columnspacing=1.2)


def heat_map(axes: Axes, values: Array, colours: str, limits: tuple[float, float], digits: int = 2) -> AxesImage:
    """Small maps carry their numbers, so that they can be read without colour."""
    image = axes.imshow(values, cmap=colours, vmin=limits[0], vmax=limits[1], aspect="auto", interpolation="nearest")
    if len(values) <= _MOST_NUMBERED_ROWS:
        shades: Any = image.to_rgba(values)
        for (row, column), value in np.ma.ndenumerate(values):
            is_dark = shades[row, column, :3] @ [0.299, 0.587, 0.114] < 0.5
            axes.text(
                column,
                row,
                _cell_text(value, digits),
                ha="center",
                va="center",
                fontsize=7 if len(values) > 6 else 9,
                color="white" if is_dark else "black",
                in_layout=False,
            )
    return image


def _cell_text(value: float, digits: int) -> str:
    if abs(value) >= 1e4:
        return f"{value:.0e}".replace("e+0", "e")
    return f"{value:z.{max(0, digits - int(np.log10(max(abs(value), 1))))}f}"


def label_quadratures(axes: Axes, modes: int) -> None:
    """Ticks for an xxpp matrix, and lines between its four blocks."""
    tick_quadratures(axes.xaxis, modes)
    tick_quadratures(axes.yaxis, modes)
    axes.set(xlabel="Input quadrature", ylabel="Output quadrature")
    axes.axvline(modes - 0.5, color="black", linewidth=0.6)
    axes.axhline(modes - 0.5, color="black", linewidth=0.6)


def tick_quadratures(axis: Axis, modes: int) -> None:
    step = 1 if 2 * modes <= _MOST_TICKS else -(-modes // 4)
    ticks = [start + mode for start in (0, modes) for mode in range(0, modes - step // 2, step)]
    axis.set_ticks(ticks, [quadrature_name(tick, modes) for tick in ticks], fontsize=9)


def label_modes(axes: Axes) -> None:
    axes.set(xlabel="Input mode", ylabel="Output mode")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def span(values: Array, style: str = ".3g") -> str:
    """The range of some values, in words."""
    least, most = format(values.min(), style), format(values.max(), style)
    return least if least == most else f"{least} to {most}"
