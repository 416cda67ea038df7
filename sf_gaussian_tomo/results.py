"""A result as scripts and notebooks see it: what is stored, and every way to look at it."""

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .circuits.circuit import Program
from .devices.loading import Device
from .errors import users_text
from .gaussian.ports import Freedom
from .storage.config import FilePath
from .storage.modelled import estimate_under, narrowest_model
from .storage.result import StoredResult
from .storage.result_files import read_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from .strawberry.programs import DeviceOperation

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class Result(StoredResult):
    """What a run showed. It prints as its summary. Arrays are xxpp with hbar = 2, so vacuum has variance 1.

    Attributes:
        modes, shots, unitary, channel, lossless_part, certificate, checks, notes, slope, intercept, noise_errors,
        channel_certificate, regions, passive_evidence, not_passive, drift, free_phases, is_refitted,
        oscillator_variance:
            As in `Analysis`: above all `channel.X`, `unitary.S` and the `epsilon` of the two certificates.
        protocol: The protocol that was used.
        lab: The device in transmissions, decibels and shot-noise units.
        run: How the run was made, as in run.json.
        true_error: In a dry run, the estimate's error against the simulated device.
        traces: Extracts of the samples, for plots.
        folder: Where the run is stored, or None.
        assumptions: What the certificates take for granted, with the violation that the data rule out.
        link: For `fit`, the records' delay, frequency offset, gain and memory. None if they are too short.
        sources: For a reference that measured the squeezers, their `efficiency` and `jitter`.
    """

    def __post_init__(self) -> None:
        users_text([value for key, value in self.run.items() if key != "device_notes"])

    def summary(self, *, verbose: bool = False) -> str:
        """Returns what the device is, how sure that is and what to do next, in at most 12 lines of 100 columns.

        The unitary of a chip of up to 6 modes stands below them.

        Args:
            verbose: Give every figure, finding and note, at any length.
        """
        from .reporting.brief import summarise

        return summarise(self, verbose=verbose)

    def to_frame(self) -> "DataFrame":
        """Returns a row for each mode: its figures from `lab`, and its displacement, each with its standard error."""
        import pandas

        from .reporting.summary import mode_table

        return pandas.DataFrame(mode_table(self)).rename_axis("mode")

    def to_program(self) -> Program:
        """Returns the estimate as an `sf.Program`. A lossy or noisy one acts on the first m modes and uses 2m more.

        Raises:
            InputError: If the run has no estimate.
        """
        from .circuits.synthesis import circuit_of_channel
        from .strawberry.programs import to_program

        return to_program(circuit_of_channel(self.as_channel()))

    def to_operation(self, model: str | None = None) -> "DeviceOperation":
        """Returns the estimate as gates for any modes of your own program: `result.to_operation() | (q[3], q[1])`.

        A passive or lossless device needs no other modes. Any other adds 2m to the end of the program.

        Args:
            model: What to take the device for; by default the first of "passive", "unitary" and "channel" that the
                data allow.

        Raises:
            InputError: If the run has no estimate, or rules the `model` out.
        """
        from .circuits.synthesis import smallest_circuit
        from .strawberry.programs import DeviceOperation

        self.require_device()
        channel = estimate_under(self, narrowest_model(self, model))
        if self.has_unmeasured_phases:
            logger.warning("The run did not measure the phases of all ports, so those of this device are conventions.")
        if not self.is_steady:
            logger.warning("The run failed a check, so this device cannot be trusted.")
        return DeviceOperation(smallest_circuit(channel), self.modes)

    def figure(
        self, name: str, target: Device | None = None, *, ignore_phases: bool = False, ignore_loss: bool = False
    ) -> "Figure":
        """Returns one of the report's plots as a Matplotlib figure.

        Args:
            name: One of `figure_names()`.
            target: What the plot "deviation" compares with; in a dry run, by default the simulated device.
            ignore_phases, ignore_loss: For that plot, as in `compare`.

        Raises:
            InputError: If this result has no such plot.
        """
        from .reporting.figures import figure

        return figure(self, name, target, Freedom(ignore_phases, ignore_loss))

    def figure_names(self) -> list[str]:
        """Returns the names of the plots that `figure` can draw."""
        from .reporting.figures import figure_names

        return figure_names(self)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from .reporting.page import notebook_summary

        return notebook_summary(self)


def load_result(path: FilePath | Result) -> Result:
    """Open a finished run. Strawberry Fields is not imported.

    Args:
        path: A run folder or its result.json. A `Result` is returned as it is.

    Returns:
        The stored result.

    Raises:
        InputError: If there is no result, or it is damaged or from a later release.
    """
    return read_result(path, Result)
