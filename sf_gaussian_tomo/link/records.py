"""Two tables in time order, read a stretch at a time, and the alignment of one with the other."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..gaussian.symplectic import Array, turned

Reader = Callable[[int, int], Array]
# Small enough to stay in the processor's cache.
_NUMBERS_AT_ONCE = 2**16
# Rows whose probes have less than this share of the usual power say next to nothing of the link.
IDLE_SHARE = 0.02
_LEAST_IDLE, _PLACES_TRIED = 1024, 16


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

    def after(self, rows: int) -> "Records":
        return self._starting_at(rows, rows)

    def idle_start(self) -> int:
        """The rows before the probes begin, if they are many."""
        if self.rows < 2 * _LEAST_IDLE:
            return 0
        starts = np.linspace(0, self.rows - _LEAST_IDLE, _PLACES_TRIED).astype(int)
        powers = [np.mean(self.probes(start, start + _LEAST_IDLE) ** 2) for start in starts]
        if powers[0] >= IDLE_SHARE * max(powers):
            return 0
        for start, stop in self.stretches():
            if (lit := np.mean(self.probes(start, stop) ** 2, axis=1) > max(powers) / 2).any():
                first = start + int(np.argmax(lit))
                # Among probes that are held for long, the vacuum may be one that the fit cannot do without.
                following = self.probes(first, min(first + _LEAST_IDLE * self.modes, self.rows))
                return first if np.linalg.matrix_rank(following - following[0]) == 2 * self.modes else 0
        return 0

    def delayed(self, delay: int) -> "Records":
        """Probe row n beside output row n + `delay`. Rows that have no partner are left out."""
        return self._starting_at(max(-delay, 0), max(delay, 0))

    def _starting_at(self, probe: int, outcome: int) -> "Records":
        return Records(
            self.rows - max(probe, outcome),
            self.modes,
            lambda a, b: self.probes(a + probe, b + probe),
            lambda a, b: self.outcomes(a + outcome, b + outcome),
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
