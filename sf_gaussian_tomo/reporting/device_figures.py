"""The device's figures as labelled lines, each under a name that it deserves and with its error."""

from collections.abc import Iterator

import numpy as np

from ..estimation.estimate.lab.chip import Chip
from ..estimation.estimate.lab.terms import LabTerms
from ..gaussian.symplectic import DB_PER_LOG, Array
from ..storage.result import StoredResult
from ..thresholds import CLEAR_SCORE

_LISTED_MODES = 8


def listed(values: Array, style: str) -> str:
    """Each value, or the range of many."""
    if len(values) > _LISTED_MODES:
        return f"{values.min():{style}} to {values.max():{style}}"
    return ", ".join(format(value, style) for value in values)


def is_power_gain(lab: LabTerms) -> bool:
    """Whether the transmissions include the gain of squeezing, since the device has no net figure."""
    return lab.transmission_kind == "power" and lab.transfer_matrix is None


def shows_transmission(lab: LabTerms, *, by_input: bool) -> bool:
    """Whether the figures of the inputs, or of the outputs, may be called transmissions."""
    kind = lab.transmission_kind if by_input else lab.output_transmission_kind
    if kind is None:
        # An earlier release stored the net figure, whatever it meant.
        values = lab.transmission if by_input else lab.output_transmission
        return bool(values.min() > -CLEAR_SCORE * lab.transmission_stderr.max())
    return kind != "mixed"


def device_figures(result: StoredResult) -> Iterator[tuple[str, str]]:
    """A label and a text for each figure that applies to the device."""
    lab = result.lab
    if result.squeezes:
        yield from _squeezing_figures(result)
    yield from _transmission_figures(result)
    if result.modes == 1 and lab.transfer_matrix is not None and not result.has_unmeasured_phases:
        yield from _phase_figure(lab)
    if lab.chip is not None and result.modes > 1 and result.is_lossy:
        yield from _chip_figures(lab.chip)
    if not result.squeezes:
        yield from _squeezing_figures(result)
    elif lab.squeezing_db is not None and not (result.modes == 1 and result.is_lossy):
        nearest = "the nearest lossless device" if result.unitary is None else "the device"
        yield (
            "Gates",
            f"{nearest} has squeezers of {listed(lab.squeezing_db, '.2f')} dB{_error(lab.squeezing_db_stderr)}",
        )
    if lab.added_noise is not None:
        yield "Added noise", f"{listed(lab.added_noise, '.3f')} shot-noise units{_error(lab.added_noise_stderr)}"
    if "displacement" in (result.not_passive or ()):
        x, p = (listed(half, "z.3f") for half in np.split(result.intercept.d, 2))
        yield "Displacement", f"x {x}; p {p} vacuum standard deviations{_error(result.intercept.stderr)}"
    if (part := result.lossless_part) is not None and not (result.modes == 1 and result.squeezes):
        decibels = abs(10 * np.log10(part.transmission)), DB_PER_LOG * part.transmission_stderr / part.transmission
        yield (
            "Uniform loss" if part.transmission < 1 else "Uniform gain",
            f"transmission {part.transmission:.5f} +- {part.transmission_stderr:.1g} ({decibels[0]:.3f} +- "
            f"{decibels[1]:.1g} dB); the lossless part is in `lossless_part`, uncertified",
        )


def main_figures(result: StoredResult) -> list[tuple[str, str]]:
    """Those of `device_figures` that say what the device does, the most telling first."""
    labels = ["Squeezing", "Antisqueezing", "Efficiency", "Phase noise"] if result.squeezes else ["Transmission"]
    if result.adds_noise or "noise" in (result.not_passive or ()) or result.link is not None:
        labels.append("Added noise")
    if result.squeezes and result.is_lossy:
        labels.append("Transmission")
    labels += ["Power gain", "Phase", "Displacement", "Gates"]
    texts = dict(device_figures(result))
    return [(label, texts[label]) for label in labels if label in texts]


def _error(stderr: Array | float | None) -> str:
    return "" if stderr is None else f" (+-{float(f'{np.max(stderr):.1g}'):g})"


def _transmission_figures(result: StoredResult) -> Iterator[tuple[str, str]]:
    lab = result.lab
    inputs = f"{listed(lab.transmission, 'z.4f')} by input{_error(lab.transmission_stderr)}"
    if result.modes == 1 and result.squeezes and result.is_lossy:
        # One figure for both axes would be taken for the efficiency.
        gains = np.linalg.svd(result.slope.X, compute_uv=False) ** 2
        yield "Beam gain", f"{gains[0]:.4g} and {gains[1]:.4g} in power, for a bright beam along the two axes"
        return
    if is_power_gain(lab):
        yield "Power gain", f"{inputs}, averaged over the probe's phase"
        return
    by_input, by_output = shows_transmission(lab, by_input=True), shows_transmission(lab, by_input=False)
    if by_input:
        spread, stderr = lab.transmission_spread_db, lab.transmission_spread_db_stderr
        is_lit = np.all(lab.transmission > CLEAR_SCORE * lab.transmission_stderr)
        if result.squeezes and result.is_lossy:
            inputs += ", net of the squeezing's gain"
        if spread is not None and result.modes > 1 and is_lit:
            inputs += f", spread {spread:.2f} dB{_error(stderr)}"
        yield "Transmission", inputs
    if result.modes == 1 or not result.is_lossy:
        return
    if by_output:
        outputs = f"{listed(lab.output_transmission, 'z.4f')}{_error(lab.output_transmission_stderr)}"
        yield "Outputs", f"{outputs}, the transmission seen from each"
    if not by_input and lab.transmission_kind is not None:
        own = f"{listed(lab.transmission_spectrum, 'z.4f')}{_error(lab.transmission_spectrum_stderr)}"
        yield "Transmission", f"{own} of the device's own modes"


def _phase_figure(lab: LabTerms) -> Iterator[tuple[str, str]]:
    assert lab.transfer_matrix is not None and lab.transfer_matrix_stderr is not None
    gain, stderr = lab.transfer_matrix.item(), lab.transfer_matrix_stderr.item()
    if abs(gain) > CLEAR_SCORE * stderr:
        yield "Phase", f"{np.angle(gain):z.4f} rad{_error(stderr / abs(gain))}"


def entry_error(chip: Chip) -> str:
    worst = chip.unitary_stderr[np.ix_(chip.output_blocks >= 0, chip.input_blocks >= 0)].max()
    return f"each entry +-{worst:.1g}" if worst < 1 else "partly undetermined, for too many ports are dead"


def port_figures(chip: Chip) -> Iterator[tuple[str, str]]:
    for label, values, stderr, blocks in (
        ("Chip inputs", chip.input_transmission, chip.input_transmission_stderr, chip.input_blocks),
        ("Chip outputs", chip.output_transmission, chip.output_transmission_stderr, chip.output_blocks),
    ):
        dead = f"; dead: mode {', '.join(map(str, np.flatnonzero(blocks < 0)))}" if blocks.min() < 0 else ""
        yield label, f"transmit {listed(values, '.4f')}{_error(stderr[blocks >= 0])}{dead}"


def _chip_figures(chip: Chip) -> Iterator[tuple[str, str]]:
    count = chip.input_blocks.max() + 1
    blocks = f" of {count} separate blocks" if count > 1 else ""
    yield "Chip", f"a unitary{blocks}, {entry_error(chip)} (`lab.chip` in the result)"
    yield from port_figures(chip)
    yield (
        "Path loss",
        f"{chip.path_loss_db:.3f} dB{_error(chip.path_loss_db_stderr)} that the ports do not explain. Only input "
        "times output is measured, so loss common to all paths is shared evenly between the two",
    )


def _squeezing_figures(result: StoredResult) -> Iterator[tuple[str, str]]:
    lab, m = result.lab, result.modes
    leaving, stderr = lab.output_squeezing_db, lab.output_squeezing_db_stderr
    if leaving is not None and stderr is not None and (result.squeezes or leaving[0] < -CLEAR_SCORE * stderr[0]):
        quietest, loudest = (
            f"{listed(leaving[half], '+.2f')} dB{_error(stderr[half])}" for half in (np.s_[:m], np.s_[: m - 1 : -1])
        )
        yield "Squeezing", f"{quietest} at the output, for vacuum input"
        yield "Antisqueezing", loudest
    elif not result.squeezes:
        yield "Squeezing", "none seen: the device looks passive" if result.looks_passive else "none seen"
    if lab.efficiency is not None:
        yield "Efficiency", f"{lab.efficiency:.3f}{_error(lab.efficiency_stderr)}, beyond the profile's own losses"
    if lab.phase_noise is not None and lab.phase_noise_stderr is not None:
        yield "Phase noise", f"{1e3 * lab.phase_noise:.1f} mrad rms{_error(1e3 * lab.phase_noise_stderr)}"
