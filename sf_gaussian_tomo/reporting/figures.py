"""The report's plots by name, as Matplotlib figures that pyplot knows nothing of."""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from ..errors import InputError
from ..gaussian.ports import Freedom
from ..storage.result import StoredResult
from . import link_plots, matrix_plots, mode_plots, trace_plots
from .deviation import Target, aligned, load_target, simulated_target
from .device_figures import is_power_gain, shows_transmission
from .drawing import Plot

_PLOTS: dict[str, Callable[[StoredResult], Plot]] = {
    "impulse_response": link_plots.impulse_response,
    "frequency_response": link_plots.frequency_response,
    "link_phase": link_plots.link_phase,
    "drift": trace_plots.drift,
    "matrix": matrix_plots.matrix,
    "displacement": mode_plots.displacement,
    "transfer_modulus": matrix_plots.transfer_modulus,
    "transfer_phase": matrix_plots.transfer_phase,
    "lossless_part": matrix_plots.lossless_part,
    "chip_ports": mode_plots.chip_ports,
    "output_squeezing": mode_plots.output_squeezing,
    "squeezing": mode_plots.squeezing,
    "transmission": mode_plots.transmission,
    "transmission_spectrum": mode_plots.transmission_spectrum,
    "added_noise": mode_plots.added_noise,
    "phase_space": trace_plots.phase_space,
    "residuals": trace_plots.residuals,
}
LINK_PLOTS = ("impulse_response", "frequency_response", "link_phase")
_NEED_THE_VACUUM = (
    "added_noise",
    "output_squeezing",
    "squeezing",
    "transmission",
    "transmission_spectrum",
    "chip_ports",
)


def figure_names(result: StoredResult) -> list[str]:
    """The figures that can be drawn with no target. With one, "deviation" always can."""
    try:
        target = simulated_target(result)
    except InputError:
        target = None
    absent = absent_plots(result, target)
    return [name for name in (*_PLOTS, "deviation") if name not in absent]


def figure(result: StoredResult, name: str, target: Any = None, free: Freedom | None = None) -> Figure:
    """One plot. `target` is the device or run that "deviation" compares with; a dry run's default is its own device."""
    against = None
    if name == "deviation":
        against = simulated_target(result) if target is None else load_target(target, result.modes)
        if against is not None and (free or target is not None):
            against = aligned(against, result, free or Freedom())
    is_known = name in (*_PLOTS, "deviation")
    reason = absent_plots(result, against).get(name) if is_known else "no figure has that name"
    if reason is not None:
        raise InputError(f"Cannot draw {name!r}: {reason}. Choose from {', '.join(figure_names(result))}.")
    return draw(result, name, against).figure


def draw(result: StoredResult, name: str, target: Target | None) -> Plot:
    if name != "deviation":
        return _PLOTS[name](result)
    assert target is not None
    return matrix_plots.deviation(result, target)


def absent_plots(result: StoredResult, target: Target | None) -> dict[str, str]:
    """The plots that this result has no data for, each with the reason."""
    lab, traces = result.lab, result.traces
    absent: dict[str, str] = {}
    if result.squeezes:
        reason = "a device that squeezes has no transfer matrix"
        absent |= {"transfer_modulus": reason, "transfer_phase": reason}
    else:
        absent["squeezing"] = "no squeezing is seen above the noise"
    if lab.squeezing_db is None:
        absent["squeezing"] = "X is too far from any lossless device to have a squeezing spectrum"
    if lab.output_squeezing_db is None or not result.squeezes:
        absent["output_squeezing"] = "no squeezing is seen, or there are too few shots to measure the output's noise"
    if lab.chip is None or result.modes == 1:
        absent["chip_ports"] = "only a passive device of several modes is a chip"
    if not (shows_transmission(lab, by_input=True) or shows_transmission(lab, by_input=False)):
        absent["transmission"] = "the ports of this device have no transmission of their own"
    if is_power_gain(lab):
        absent["transmission_spectrum"] = "no loss around a lossless squeezer acts as this device does"
    if result.lossless_part is None:
        absent["lossless_part"] = "only a device with uniform loss or gain has a lossless part"
    if lab.added_noise is None:
        absent["added_noise"] = "there are too few shots to measure the added noise"
    if target is None:
        absent["deviation"] = "it needs a target: give a device or an earlier run as `target=`"
    if traces is None:
        absent |= dict.fromkeys(("phase_space", "residuals"), "traces.npz is missing; `resume()` writes it again")
    elif not traces.clouds.size:
        absent["phase_space"] = "x and p were not measured in the same shot"
    if result.free_phases:
        absent["residuals"] = "every job has phases of its own"
    if result.drift is None:
        absent["drift"] = "no drift was tracked"
    if result.link is None or result.has_failed("signal"):
        absent |= dict.fromkeys(LINK_PLOTS, "only `fit` describes a link, from records with a signal")
    elif result.link.taps is None:
        absent |= dict.fromkeys(LINK_PLOTS[:2], "the taps of so many modes are not kept")
    if result.has_failed("units"):
        absent |= dict.fromkeys(_NEED_THE_VACUUM, "the units are wrong")
    if result.is_link_only:
        absent |= {name: "the records describe no device" for name in (*_PLOTS, "deviation") if name not in LINK_PLOTS}
    return absent
