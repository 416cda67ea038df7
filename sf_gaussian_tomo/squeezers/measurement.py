"""What the lab asked for: both levels of each trace, and what they say of the source."""

from dataclasses import dataclass, field

from ..estimation.findings import Check
from .curves import Columns


@dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """The data of a `Squeezer`, which says what each field means."""

    traces: list[str]
    kinds: list[str]
    pump: list[float] | None
    squeezing_db: list[float | None]
    squeezing_db_stderr: list[float | None]
    antisqueezing_db: list[float | None]
    antisqueezing_db_stderr: list[float | None]
    checks: list[Check]
    notes: list[str]
    efficiency: float | None = None
    efficiency_stderr: float | None = None
    efficiency_range: tuple[float, float] | None = None
    phase_noise: float | None = None
    phase_noise_stderr: float | None = None
    phase_noise_range: tuple[float, float] | None = None
    threshold: float | None = None
    threshold_stderr: float | None = None
    band: tuple[float, float] | None = None
    inputs: dict[str, str] = field(default_factory=dict)
    shown: int = 0
    curves: dict[str, Columns] = field(default_factory=dict)

    @property
    def reliable(self) -> bool:
        """False if a check failed in a way that spoils the figures."""
        return not any(check.spoils_data for check in self.checks)
