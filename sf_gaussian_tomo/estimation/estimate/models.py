"""What a user may assume of the device, which decides what is certified."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..findings import OF_THE_DEVICE, Check


@dataclass(frozen=True)
class Model:
    """`premise` completes "if the device is", and `ruled_out` lists the findings that refute it."""

    name: str
    premise: str
    ruled_out: tuple[str, ...]

    def obstacles(self, checks: Iterable[Check]) -> list[Check]:
        """The failed checks that stand between a run and this model's certificate."""
        return [c for c in checks if c.spoils_data or (not c.passed and c.name in self.ruled_out)]


UNITARY = Model("unitary", "unitary", OF_THE_DEVICE)
PASSIVE = Model("passive", "linear optics with loss", ("excess_noise", "passive"))
CHANNEL = Model("channel", "a Gaussian channel", ())
MODELS = {model.name: model for model in (UNITARY, PASSIVE, CHANNEL)}
