"""From what a lab sets on a heater to its heat, in periods: a heat of 1 turns a typical heater once round."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from ..arrays import Array
from ..errors import InputError

_EXPONENTS = {"power": 1, "current": 2, "voltage": 2}
# Enough for a whole turn of a heater that is a fifth weaker than the rest.
USUAL_TURNS = 1.25


@dataclass(frozen=True)
class Drive:
    """What is set on each heater, and about how much of it takes a heater from rest through 2 pi."""

    kind: str
    period: float

    def __post_init__(self) -> None:
        if self.kind not in _EXPONENTS:
            raise InputError(f"`drive=` must be power, current or voltage, not {self.kind!r}.")
        require_positive("period", self.period)

    def heats(self, drives: Array | float) -> Array:
        return (np.asarray(drives) / self.period) ** _EXPONENTS[self.kind]

    def drives(self, heats: Array | float) -> Array:
        return self.period * np.asarray(heats) ** (1 / _EXPONENTS[self.kind])

    def limit(self, max_drive: float | None) -> float:
        return float(self.drives(USUAL_TURNS)) if max_drive is None else require_positive("max_drive", max_drive)


def require_positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"`{name}=` must be a positive number, not {value!r}.")
    return float(value)
