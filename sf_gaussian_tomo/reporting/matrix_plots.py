"""Heat maps of the estimate, and of its deviation from a target."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ..gaussian.symplectic import Array, quadrature_name
from ..storage.result import StoredResult
from ..thresholds import THRESHOLD
from .deviation import Target, chance_limit, deviation_scores, linear_map
from .drawing import (
    CYCLIC,
    DIVERGING,
    SEQUENTIAL,
    Plot,
    drawable,
    heat_map,
    label_modes,
    label_quadratures,
    new_figure,
    number_text,
    span,
)

_HEIGHT = 4.1
# The chance that any entry which is only noise has its phase drawn.
_STRAY_PHASE_CHANCE = 0.01


def matrix(result: StoredResult) -> Plot:
    estimate = linear_map(result)
    symbol, values = estimate.matrix_symbol, estimate.values[:, :-1]
    title = f"{'Symplectic' if symbol == 'S' else 'Channel'} matrix {symbol}"
    title += " of the bench" if result.run["bypassed"] else ""
    return Plot(
        _quadrature_map(title, values, f"Entry of {symbol} (dimensionless)"),
        f"Heat map of {symbol}, {len(values)} by {len(values)}, with entries from {span(values)}.",
        f"Mean quadratures R come out as {symbol} R + {estimate.shift_symbol}. "
        f"The standard error of an entry is at most {estimate.stderr[:, :-1].max():.2g}.",
    )


def lossless_part(result: StoredResult) -> Plot:
    part = result.lossless_part
    assert part is not None
    change = "loss" if part.transmission < 1 else "gain"
    title = f"Lossless part: NOT the device\n(uniform {change} divided out, uncertified)"
    return Plot(
        _quadrature_map(title, part.S, "Entry of the lossless part (dimensionless)"),
        f"Heat map of the lossless part, which is not the device, with entries from {span(part.S)}.",
        f"This is not the device, and it is not certified. It is what remains of X once a uniform {change} "
        f"(transmission {part.transmission:.4g} ± {part.transmission_stderr:.1g}) is divided out.",
    )


def transfer_modulus(result: StoredResult) -> Plot:
    U, stderr = _transfer_matrix(result)
    modulus = np.abs(U)
    figure = new_figure("Transfer matrix U: modulus", _HEIGHT)
    axes = figure.add_subplot()
    image = heat_map(axes, modulus, SEQUENTIAL, (0, modulus.max()))
    figure.colorbar(image, label="|U| (amplitude ratio)")
    label_modes(axes)
    return Plot(
        figure,
        f"Heat map of the modulus of the transfer matrix, {len(U)} by {len(U)}, with values of {span(modulus)}.",
        "No squeezing is seen, so amplitudes a come out as U a. The square of an entry is the share of an input's "
        f"power that reaches an output. The standard error of an entry is at most {stderr.max():.2g}.",
        number_text(modulus.item(), stderr.item()) if U.size == 1 else None,
    )


def transfer_phase(result: StoredResult) -> Plot:
    U, stderr = _transfer_matrix(result)
    # The modulus of complex noise has a Rayleigh distribution.
    least = np.sqrt(2 * np.log(U.size / _STRAY_PHASE_CHANCE))
    hidden = np.abs(U) < least * stderr
    figure = new_figure("Transfer matrix U: phase", _HEIGHT)
    axes = figure.add_subplot()
    axes.add_patch(Rectangle((-0.5, -0.5), len(U), len(U), fill=False, hatch="///", color="#bbbbbb", zorder=-1))
    image = heat_map(axes, np.ma.masked_array(np.angle(U), hidden), CYCLIC, (-np.pi, np.pi))
    bar = figure.colorbar(image, label="arg U (rad)")
    bar.set_ticks([turn * np.pi / 2 for turn in range(-2, 3)], labels=["−π", "−π/2", "0", "π/2", "π"])
    label_modes(axes)
    alt = f"Heat map of the phase of the transfer matrix. {hidden.sum()} of {U.size} entries are too faint to have one."
    if U.size == 1:
        gain = U.item()
        phase = (
            "too faint to measure" if hidden.all() else f"{number_text(np.angle(gain), stderr.item() / abs(gain))} rad"
        )
        return Plot(figure, alt, "The phase of the output against the input.", phase)
    return Plot(
        figure,
        alt,
        f"The colours wrap round: −π and π are the same. An entry is hatched if its modulus is below {least:.1f} "
        f"standard errors, so that its phase is noise ({hidden.sum():,} of {U.size:,} here).",
    )


def deviation(result: StoredResult, target: Target) -> Plot:
    estimate, m = linear_map(result), result.modes
    scores = deviation_scores(estimate, target)
    row, column = map(int, np.unravel_index(np.abs(scores).argmax(), scores.shape))
    largest, limit = abs(scores[row, column]), chance_limit(result, scores.size)
    name = target.name or "the simulated device"

    figure = new_figure(f"Deviation from {drawable(name)}", _HEIGHT)
    axes, shift_axes = figure.subplots(1, 2, width_ratios=[min(2 * m, 14), 1])
    # Scaled to the largest entry alone, pure noise would look like a fault.
    reach = max(largest, min(limit, 6.0))
    image = heat_map(axes, scores[:, :-1], DIVERGING, (-reach, reach), digits=1)
    heat_map(shift_axes, scores[:, -1:], DIVERGING, (-reach, reach), digits=1)
    figure.colorbar(image, ax=[axes, shift_axes], label="Estimate − target (standard errors)")
    label_quadratures(axes, m)
    axes.set_title(estimate.matrix_symbol, fontsize=10)
    shift_axes.set_title(estimate.shift_symbol, fontsize=10)
    shift_axes.set(xticks=[], yticks=[])

    output = quadrature_name(row, m)
    entry = (
        f"{estimate.shift_symbol}[{output}]"
        if column == 2 * m
        else f"{estimate.matrix_symbol}[{output}, {quadrature_name(column, m)}]"
    )
    beyond = int(np.sum(np.abs(scores) > limit))
    finding = (
        f"{beyond:,} of {scores.size:,} entries differ from {name} by more than noise explains."
        if beyond
        else f"No single entry differs from {name} by more than noise explains."
    )
    finding += (
        f" The largest deviation is {largest:,.1f} standard errors, in {entry}: {estimate.values[row, column]:.6g} "
        f"against {target.values[row, column]:z.6g}."
    )
    caption = (
        f"{finding} Noise alone takes an entry past {limit:.1f} in at most one run in {1 / THRESHOLD:,.0f}. "
        f"The rms is {np.sqrt(np.mean(scores**2)):,.2f}, and about 1 is expected. Added noise is not compared."
    )
    if target.free:
        freed = " and ".join(
            name for name, is_free in (("phase", target.free.phases), ("loss", target.free.loss)) if is_free
        )
        caption += f" Each port of the target has the {freed} that fits best."
    if target.stderr is not None:
        caption += " The standard errors of both runs are added in quadrature."
    if not result.is_steady:
        caption += " The failed checks make these standard errors unreliable."
    return Plot(figure, f"Heat map of the deviation in standard errors. {finding}", caption)


def _quadrature_map(title: str, values: Array, label: str) -> Figure:
    figure = new_figure(title, _HEIGHT)
    axes, reach = figure.add_subplot(), np.abs(values).max()
    figure.colorbar(heat_map(axes, values, DIVERGING, (-reach, reach)), label=label)
    label_quadratures(axes, len(values) // 2)
    return figure


def _transfer_matrix(result: StoredResult) -> tuple[Array, Array]:
    assert result.lab.transfer_matrix is not None and result.lab.transfer_matrix_stderr is not None
    return result.lab.transfer_matrix, result.lab.transfer_matrix_stderr
