"""What leaves the measured device, and how that reads."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from ...gaussian.symplectic import Array
from ...reporting.device_figures import listed
from ...storage.stored_files import plain

if TYPE_CHECKING:
    import pandas as pd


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
        return _text(self)

    def __repr__(self) -> str:
        return self.summary()


def _text(prediction: Prediction) -> str:
    """A row for each pattern, the mean photon numbers, and the notes."""
    lines = [] if prediction.reliable else ["NOT RELIABLE: see the first note."]
    names = [",".join(map(str, row.pattern)) for row in prediction.patterns]
    width = max(map(len, ["pattern", *names]))
    if names:
        lines.append(f"{'pattern':<{width}} {'probability':>12} {'stderr':>8}")
    for name, row in zip(names, prediction.patterns, strict=True):
        lines.append(f"{name:<{width}} {row.probability:12.6g} {row.stderr:8.1e}")
    photons, stderr = listed(prediction.mean_photons, "z.5g"), prediction.mean_photons_stderr.max()
    lines.append(f"Mean photons by output: {photons} (+-{stderr:.1g})")
    return "\n".join(lines + [f"Note: {note}" for note in prediction.notes])
