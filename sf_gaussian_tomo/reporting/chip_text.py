"""A small chip's unitary, with what is convention in it."""

from dataclasses import dataclass

import numpy as np

from ..estimation.estimate.lab.chip import Chip
from ..storage.result import StoredResult
from ..thresholds import CLEAR_SCORE
from .device_figures import entry_error, port_figures
from .layout import wrapped

# As many as fit a terminal's width.
_MOST_MODES = 6
_FREE_PHASES = {
    "detector": "The detectors are unlocked, so each row's phase is a convention: its first large entry is positive.",
    "source": "The source is unlocked, so each column's phase is a convention: its first large entry is positive.",
}


@dataclass(frozen=True)
class PrintedUnitary:
    title: str
    matrix: str
    remarks: list[str]

    def as_text(self) -> str:
        return "\n".join(
            [*wrapped(self.title), self.matrix, *(row for remark in self.remarks for row in wrapped(remark))]
        )


def printed_unitary(result: StoredResult) -> PrintedUnitary | None:
    """None unless the device is a small chip, and its data can be trusted."""
    chip = result.lab.chip
    if chip is None or not 1 < result.modes <= _MOST_MODES or result.run["bypassed"] or not result.is_steady:
        return None
    between = " between the lossy ports" if result.is_lossy else ""
    digits = 3 if result.modes == _MOST_MODES else 4
    return PrintedUnitary(
        f"Unitary{between} (a row for each output), {entry_error(chip)}:",
        "\n".join("".join(f"  {entry: z.{digits}f}" for entry in row) for row in chip.unitary),
        [*(_loss_remarks(chip) if result.is_lossy else ()), _phase_remark(result)],
    )


def _loss_remarks(chip: Chip) -> list[str]:
    remarks = [f"{label} {text}." for label, text in port_figures(chip)]
    if np.any(chip.input_blocks < 0) or np.any(chip.output_blocks < 0):
        remarks.append("The entries of a dead port are not measured: they only complete the unitary.")
    if chip.path_loss_db > CLEAR_SCORE * chip.path_loss_db_stderr:
        remarks.append(f"This is approximate: the paths differ by {chip.path_loss_db:.2g} dB that no port explains.")
    return [*remarks, "By convention, loss that all paths share is split evenly between inputs and outputs."]


def _phase_remark(result: StoredResult) -> str:
    if result.free_phases:
        return _FREE_PHASES[result.free_phases]
    moved = result.has_failed("drift") or result.has_unmeasured_phases
    return f"The ports' phases are part of the unitary{', at their mean over the run' if moved else ''}."
