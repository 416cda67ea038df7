"""Plots of the data themselves: single shots in phase space, and residuals over the run."""

import numpy as np
import scipy.special

from ..estimation.findings import figure_text
from ..gaussian.symplectic import matrix_power
from ..storage.result import StoredResult
from .drawing import (
    BLUE,
    GREY,
    ORANGE,
    QUADRATURE_UNIT,
    SKY,
    Plot,
    label_time,
    legend_below,
    marker_size,
    new_figure,
    span,
)

_ELLIPSE_SHARE = 0.95
_BAND_SHARE = 0.99
_PORT_COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", SKY, "#E69F00", GREY, "black")
_DASHES = ("-", "--", "-.")


def phase_space(result: StoredResult) -> Plot:
    assert result.traces is not None
    clouds, covariances = result.traces.clouds, result.traces.ellipses
    shown, shots = clouds.shape[:2]
    columns = min(shown, 2)
    rows = -(-shown // columns)
    figure = new_figure("Single shots about their fitted means", 3.3 if shown == 2 else 4.8)
    radius = np.sqrt(scipy.special.chdtri(2, 1 - _ELLIPSE_SHARE))
    angles = np.linspace(0, 2 * np.pi, 121)
    circle = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    inside = 0
    for mode, (cloud, covariance) in enumerate(zip(clouds, covariances, strict=True)):
        ellipse = circle @ matrix_power(covariance, 0.5)
        inside += int(np.sum(np.linalg.norm(cloud @ matrix_power(covariance, -0.5), axis=1) <= radius))
        reach = 1.08 * max(np.abs(cloud).max(), np.abs(ellipse).max())
        axes = figure.add_subplot(rows, columns, mode + 1, aspect="equal", xlim=(-reach, reach), ylim=(-reach, reach))
        (dots,) = axes.plot(*cloud.T, ".", color=BLUE, markersize=2.5 if shots > 50 else 7, alpha=0.6)
        (line,) = axes.plot(*ellipse.T, color=ORANGE, linewidth=1.6)
        if mode == 0:
            dots.set_label("shots")
            line.set_label(f"fitted {_ELLIPSE_SHARE:.0%} ellipse")
        axes.set(xlabel=f"x{mode} ({QUADRATURE_UNIT})", ylabel=f"p{mode} ({QUADRATURE_UNIT})")
        axes.locator_params(nbins=4)
    legend_below(figure)
    which = "each output mode" if shown == result.modes else f"the first {shown} of {result.modes} output modes"
    finding = f"{inside / (shown * shots):.1%} of the points lie inside their ellipses"
    return Plot(
        figure,
        f"Scatter plots of x against p for {which}, with fitted ellipses. {finding}.",
        f"{shots} early shots of {which}, as detected. The ellipses are what the fit predicts, with the noise of "
        f"the probe and the detector. {finding}, and about {_ELLIPSE_SHARE:.0%} should.",
    )


def residuals(result: StoredResult) -> Plot:
    assert result.traces is not None
    times, misfit, dof = result.traces.times, result.traces.misfit, result.traces.misfit_dof
    # The fit absorbs part of each job's noise, half of it in a usual run, so the band has no lower edge.
    high = np.sqrt(scipy.special.chdtri(dof, 1 - _BAND_SHARE) / dof)
    edges = np.concatenate([[0], (times[1:] + times[:-1]) / 2, [max(result.shots, times[-1])]])
    above = misfit > high

    figure = new_figure("Residuals over the run")
    axes = figure.add_subplot(xlabel="Time (shots taken)", ylabel="rms residual (standard errors)", xlim=(0, edges[-1]))
    axes.stairs(high, edges, fill=True, color=SKY, alpha=0.35, label=f"expected, {_BAND_SHARE:.0%}")
    size = marker_size(len(times) // 3)
    axes.plot(times[~above], misfit[~above], "o", color=BLUE, markersize=size, label="residual", clip_on=False)
    if above.any():
        axes.plot(times[above], misfit[above], "^", color=ORANGE, markersize=size + 1, label="above the band")
    if misfit.max() > 20:
        # Linear near 0, where a job that the fit passes through exactly lies.
        axes.set_yscale("symlog", linthresh=2)
    axes.set_ylim(0, 1.15 * max(misfit.max(), high.max()))
    label_time(axes)
    legend_below(figure)
    finding = f"{above.sum():,} of {len(times):,} points lie above the band"
    if result.is_steady and any(check.handled for check in result.checks):
        meaning = "Many more are to be expected here, from the flaws that the checks found and the figures allow for."
    else:
        meaning = "Many more, or a trend, point to drift or a nonlinear response."
    return Plot(
        figure,
        f"Residuals against time, from {span(misfit)} standard errors. {finding}.",
        "Each point is the distance of one job's mean, or of a stretch of records, from a steady device. "
        f"{finding}; chance puts up to {1 - _BAND_SHARE:.0%} there. {meaning} "
        "Values below 1 are normal, since the fit absorbs part of the noise.",
    )


def drift(result: StoredResult) -> Plot:
    track = result.drift
    assert track is not None
    phases = {"Inputs (mrad)": track.input_phases, "Outputs (mrad)": track.output_phases}
    panels = {name: 1e3 * values for name, values in phases.items() if values.any()}
    figure = new_figure("Drift of the ports' phases and of the power", 2.6 + 1.4 * len(panels))
    *rows, power = figure.subplots(len(panels) + 1, sharex=True, squeeze=False)[:, 0]
    is_named = result.modes <= len(_PORT_COLOURS)
    for axes, (name, values) in zip(rows, panels.items(), strict=True):
        axes.set_ylabel(name)
        for port, path in enumerate(values.T):
            if is_named:
                label = f"mode {port}" if axes is rows[0] else None
                axes.plot(track.times, path, color=_PORT_COLOURS[port], linestyle=_DASHES[port % 3], label=label)
            else:
                axes.plot(track.times, path, color=BLUE, linewidth=0.5)
    power.plot(track.times, 100 * track.power, color="black", linewidth=1)
    power.set(xlabel="Time (shots taken)", ylabel="Power (%)", xlim=(0, result.shots))
    label_time(power)
    if is_named and panels:
        figure.legend(loc="outside lower center", ncols=min(result.modes, 4), frameon=False)
    phase = 1e3 * np.ptp(np.hstack([track.input_phases, track.output_phases]), axis=0).max()
    finding = f"Phases moved by up to {figure_text(phase)} mrad, and the power by {100 * np.ptp(track.power):.2g}%"
    return Plot(
        figure,
        f"Each port's phase and the probes' power against time. {finding}.",
        f"The bench's movement about its mean, as fitted from the jobs' means. {finding}. The paths hold some noise "
        "of their own, and a drift that all ports share is split between inputs and outputs.",
    )
