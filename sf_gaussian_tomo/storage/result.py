"""The result of a run, as data."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..estimation.checks.sources import MeasuredSources
from ..estimation.estimate.analysis import Analysis, Certificate, ChannelCertificate
from ..estimation.estimate.assumptions import Assumption
from ..estimation.estimate.lab.terms import LabTerms
from ..estimation.estimate.references import REFERENCE_CAVEAT, reference_flaw
from ..estimation.estimate.traces import Traces
from ..gaussian.channel import Channel
from ..link.figures import Link
from ..protocols.task import Task
from .stored_files import FORMAT_VERSION, plain, restored

UNMEASURED_PHASES = "The bench did not lock the phases of all ports, so any phase was allowed at each."


@dataclass(frozen=True, eq=False, repr=False)
class StoredResult(Analysis):
    """What result.json holds. `Result` explains the fields."""

    protocol: str
    lab: LabTerms
    run: dict[str, Any]
    true_error: dict[str, float] | None = None
    traces: Traces | None = None
    folder: Path | None = None
    assumptions: tuple[Assumption, ...] = ()
    link: Link | None = None
    sources: MeasuredSources | None = None

    @cached_property
    def task(self) -> Task:
        """What the run was asked for."""
        return restored(Task, self.run["task"])

    @property
    def best_certificate(self) -> Certificate | ChannelCertificate | None:
        """The certificate under the run's model, or else the one for any channel."""
        return self.certificate_under(self.task.assumed.name) or self.channel_certificate

    @property
    def accuracy_shown(self) -> bool:
        """False if the run aimed at an epsilon and did not certify it under its model."""
        task, certificate = self.task, self.certificate_under(self.task.assumed.name)
        if task.bounds == "paper":
            # The theorem vouches for the accuracy, but it too needs a steady unitary device.
            return not self.failed_checks
        return task.epsilon is None or (certificate is not None and certificate.epsilon <= task.epsilon)

    @property
    def is_link_only(self) -> bool:
        """Whether it describes a link and no device, for want of a shot-noise scale or because of memory."""
        return self.link is not None and not self.link.is_one_channel

    @property
    def has_unmeasured_phases(self) -> bool:
        """Whether the phases of some ports are only conventions."""
        return bool(self.free_phases or (self.link and self.link.turns))

    def require_device(self) -> None:
        """Raises `InputError` if the run describes only a link."""
        if self.link is not None and self.is_link_only:
            cause = "has memory" if self.link.memory else "is in arbitrary units"
            raise InputError(
                f"{self.folder or 'The run'} {cause}, so it describes no Gaussian channel to compare, correct or "
                "predict with. Its figures are in `link`. Fit records without memory and with a shot-noise scale."
            )

    @property
    def caveats(self) -> tuple[str, ...]:
        """What everything that is derived from this run must repeat."""
        return (REFERENCE_CAVEAT,) if self.run["uses_reference"] else ()

    @property
    def unfit_as_reference(self) -> str | None:
        """Why later runs cannot take this one as their `reference`, or None if they can."""
        if self.is_link_only or (self.link and self.link.turns):
            return "its records have memory, a turning phase or no shot-noise scale. Take one with `reference_run()`."
        if self.protocol != "coherent" or self.run["uses_reference"]:
            return "it did not measure the bare bench with coherent probes. Take one with `reference_run()`."
        if self.task.model == "passive" and not (self.free_phases and self.run["bypassed"]):
            return "the passive model hides part of what a bench does. Analyse it again with `model='channel'`."
        return reference_flaw(self)

    def as_channel(self) -> Channel:
        """Returns the unitary estimate if the device passed as one, and otherwise the channel estimate.

        Raises:
            InputError: If the run has neither.
        """
        self.require_device()
        if (best := self.best(self.task.assumed)) is None:
            raise InputError("This run has no estimate of the device. Take more shots or brighter probes.")
        return best

    def to_dict(self) -> dict[str, Any]:
        """Returns what result.json holds. A complex matrix is {"real", "imag"}."""
        values = plain(self, exclude={"traces", "folder"})
        # Both hold the bench's gain errors. The slope's also say how well the probes' amplitude is known.
        fit = values.pop("intercept") | values.pop("slope") | {"noise_errors": values.pop("noise_errors")}
        return {"format_version": FORMAT_VERSION, "ordering": "xxpp", "hbar": 2, **values, "linear_fit": fit}
