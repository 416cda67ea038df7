"""Two tables in time order, read a stretch at a time, and the alignment of one with the other."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..gaussian.symplectic import Array, turned

Reader = Callable[[int, int], Array]
# Small enough to stay in the processor's cache.
_NUMBERS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Records:
    """`probes(start, stop)` and `outcomes(start, stop)` give those of the `rows`, as quadratures in xxpp order."""

    rows: int
    modes: int
    probes: Reader
    outcomes: Reader

    @classmethod
    def of(cls, probes: Array, outcomes: Array) -> "Records":
        return cls(len(probes), probes.shape[1] // 2, lambda a, b: probes[a:b], lambda a, b: outcomes[a:b])

    def first(self, rows: int) -> "Records":
        return replace(self, rows=min(rows, self.rows))

    def delayed(self, delay: int) -> "Records":
        """Probe row n beside output row n + `delay`. Rows that have no partner are left out."""
        early, late = max(-delay, 0), max(delay, 0)
        return Records(
            self.rows - abs(delay),
            self.modes,
            lambda a, b: self.probes(a + early, b + early),
            lambda a, b: self.outcomes(a + late, b + late),
        )

    def turned_back(self, phase: Reader, offset: Array | float = 0.0) -> "Records":
        """With `phase` taken off the outcomes. The detector's own `offset` does not turn."""
        return replace(
            self, outcomes=lambda a, b: turned(self.outcomes(a, b) - offset, phasors(-phase(a, b))[:, None]) + offset
        )

    def stretches(self, multiple: int = 1) -> Iterator[tuple[int, int]]:
        """Starts and stops that cover the rows. All but the last hold a whole `multiple` of rows."""
        step = max(_NUMBERS_AT_ONCE // (2 * self.modes), 16 * self.modes)
        step = multiple * max(1, step // multiple)
        return ((start, min(start + step, self.rows)) for start in range(0, self.rows, step))

    def chunks(self) -> Iterator[tuple[Array, Array]]:
        return ((self.probes(*span), self.outcomes(*span)) for span in self.stretches())


def amplitudes(quadratures: Array) -> Array:
    """x + ip for each mode."""
    m = quadratures.shape[1] // 2
    return quadratures[:, :m] + 1j * quadratures[:, m:]


def phasors(phases: Array) -> Array:
    """exp(i phase)."""
    found = np.empty(len(phases), dtype=complex)
    found.real, found.imag = np.cos(phases), np.sin(phases)
    return found
