"""Plots of a link: its impulse and frequency response, and its phase."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..estimation.findings import figure_text
from ..gaussian.symplectic import Array
from ..link import figures, taps
from ..storage.result import StoredResult
from .drawing import BLUE, ORANGE, Plot, label_time, legend_below, new_figure, span

_OUTPUTS = (("I (x)", BLUE, "o", "-"), ("Q (p)", ORANGE, "s", "--"))


def impulse_response(result: StoredResult) -> Plot:
    link = result.link
    assert link is not None and link.taps is not None
    lags, sizes = link.delay + np.arange(len(link.taps)) - len(link.taps) // 2, _by_quadrature(link.taps)
    figure = new_figure("Impulse response")
    axes = figure.add_subplot(xlabel="Rows after the probe", ylabel="Amplitude (out / in)")
    for (label, colour, marker, _), values, shift in zip(_OUTPUTS, np.sqrt(sizes), (-0.12, 0.12), strict=True):
        axes.vlines(lags + shift, 0, values, color=colour, linewidth=1)
        axes.plot(lags + shift, values, marker, color=colour, markersize=3.5, label=f"received {label}")
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    axes.set_ylim(bottom=0)
    legend_below(figure)
    finding = f"The main tap is at {link.delay:,} rows, and {link.memory:.1%} of the signal's power is seen outside it."
    return Plot(
        figure,
        f"The size of each tap against its delay. {finding}",
        f"How strongly each received quadrature answers a probe, over all sent quadratures. {finding} Oversampled "
        "probes show only the part of the response that lies in their band.",
    )


def frequency_response(result: StoredResult) -> Plot:
    link = result.link
    assert link is not None and link.taps is not None
    frequencies, response = figures.frequency_response(link.taps)
    probed = link.probe_spectrum >= min(100 * taps.EMPTY_BAND, link.probe_spectrum.max())
    decibels = 10 * np.log10(np.maximum(_by_quadrature(response), 1e-300))
    figure = new_figure("Frequency response")
    axes = figure.add_subplot(xlabel="Frequency (cycles a row)", ylabel="Power gain (dB)", xlim=(0, 0.5))
    for (label, colour, _, dashes), values in zip(_OUTPUTS, decibels, strict=True):
        axes.plot(frequencies, np.where(probed, values, np.nan), dashes, color=colour, label=f"received {label}")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.25)
    legend_below(figure)
    finding = f"The gain is {span(decibels[:, probed], '.1f')} dB."
    return Plot(
        figure,
        f"The power gain of each received quadrature against frequency. {finding}",
        f"{finding} Both sidebands count together, and bands in which the probes have no power are left blank.",
    )


def link_phase(result: StoredResult) -> Plot:
    link = result.link
    assert link is not None
    figure = new_figure("Phase of the received signal")
    axes = figure.add_subplot(xlabel="Received row", ylabel="Phase beside the frequency offset (rad)")
    axes.plot(link.phase_rows, link.phase, color=BLUE, linewidth=1)
    label_time(axes)
    axes.grid(alpha=0.25)
    offset = f"The offset is {link.frequency_offset:.6g} cycles a row" if link.frequency_offset else "No offset is seen"
    wander = f"the phase wanders by {figure_text(1e3 * link.wander)} mrad (rms)" if link.wander else "no wander is seen"
    return Plot(
        figure,
        f"The phase against the row. {offset}, and {wander}.",
        f"{offset}, and {wander}. What is seen is taken off before the taps and the device are fitted.",
    )


def _by_quadrature(matrices: Array) -> Array:
    """The power that reaches the x outputs and the p outputs, averaged over the modes."""
    return np.sum(np.abs(matrices) ** 2, axis=2).reshape(len(matrices), 2, -1).mean(axis=2).T
