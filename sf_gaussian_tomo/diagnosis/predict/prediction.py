"""What leaves the measured device, and how that reads."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from ...gaussian.symplectic import Array
from ...reporting.device_figures import listed
from ...storage.stored_files import plain

if TYPE_CHECKING:
    import pandas as pd

_NOT_RELIABLE = "NOT RELIABLE: see the first note."


@dataclass(frozen=True)
class PatternProbability:
    """The chance of one outcome of perfect photon counters on all the outputs.

    Attributes:
        pattern: The number of photons in each mode.
        probability: From 0 to 1.
        stderr: Its standard error, from the uncertainty of the measured device.
    """

    pattern: tuple[int, ...]
    probability: float
    stderr: float


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """What leaves the measured device. Quadratures are xxpp with hbar = 2, as thewalrus takes them by default.

    Attributes:
        patterns: The probability of each pattern, in the order asked for.
        mean: The output's mean quadratures.
        mean_stderr: Their standard errors.
        covariance: The output's covariance, which is the identity for vacuum. With a Fock input the output is not
            Gaussian, so the mean and the covariance do not describe it fully.
        covariance_stderr: The standard error of each entry.
        mean_photons: The mean photon number of each output.
        mean_photons_stderr: Their standard errors.
        model: What the device was assumed to be: "passive", "unitary" or "channel".
        reliable: False if the run failed a check that spoils its error bars.
        notes: The assumptions that the figures rest on.
    """

    patterns: tuple[PatternProbability, ...]
    mean: Array
    mean_stderr: Array
    covariance: Array
    covariance_stderr: Array
    mean_photons: Array
    mean_photons_stderr: Array
    model: str
    reliable: bool
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Returns the attributes as JSON values."""
        return plain(self)

    def to_frame(self) -> "pd.DataFrame":
        """Returns a row for each pattern, with its probability and its standard error."""
        import pandas as pd

        return pd.DataFrame(map(asdict, self.patterns), columns=["pattern", "probability", "stderr"])

    def summary(self) -> str:
        """Returns the probabilities and the mean photon numbers, as text."""
        lines, table = [] if self.reliable else [_NOT_RELIABLE], _table(self)
        width = max(len(row[0]) for row in table)
        if self.patterns:
            lines += [f"{pattern:<{width}} {probability:>12} {stderr:>8}" for pattern, probability, stderr in table]
        return "\n".join([*lines, ": ".join(_photons(self)), *(f"Note: {note}" for note in self.notes)])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from ...reporting.page import notebook_view

        claim = f"PREDICTED under the model {self.model}." if self.reliable else _NOT_RELIABLE
        return notebook_view(claim, table=_table(self), figures=[_photons(self)], notes=self.notes)


def _table(prediction: Prediction) -> list[tuple[str, str, str]]:
    rows = [(",".join(map(str, r.pattern)), f"{r.probability:.6g}", f"{r.stderr:.1e}") for r in prediction.patterns]
    return [("pattern", "probability", "stderr"), *rows]


def _photons(prediction: Prediction) -> tuple[str, str]:
    photons, stderr = listed(prediction.mean_photons, "z.5g"), prediction.mean_photons_stderr.max()
    return "Mean photons by output", f"{photons} (+-{stderr:.1g})"
