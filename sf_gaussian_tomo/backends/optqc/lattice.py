"""Places a circuit, its probes and its detectors on the machine's lattice of macronodes.

Claveles's own compiler lets a probe idle for a time that depends on the lattice's size, so the probe's noise would be
unknown. Here every probe is made just before its mode's first gate, and measured just after its last.

A mode moves one macronode right or down at each `tick` = row + column. It keeps to a lane: row - column is twice the
lane at even ticks, where it is alone, and one more or less at odd ticks, where it can meet a neighbour.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...circuits.circuit import Circuit
from ...errors import InputError
from .teleportations import Shift, Teleportation, rotation, steps_of

# The macronodes in one column of the machine.
MACHINE_ROWS = 129
_WIRE = rotation(0.0)
# A source, the squeezer that makes its state round, and a detector are not the device's.
_BEFORE, _AFTER = 2, 1


@dataclass(frozen=True)
class Visit:
    """A mode at a macronode, which it enters displaced by `shift`. `gate` is None for a probe's or a detector's."""

    tick: int
    offset: int
    gate: Teleportation | None = None
    shift: complex = 0j


@dataclass(frozen=True)
class Placement:
    """The route of each mode: its source, its rounding squeezer, the device's macronodes, and its detector."""

    routes: tuple[tuple[Visit, ...], ...]
    top: int
    left: int

    def place(self, visit: Visit) -> tuple[int, int]:
        """Its row and column."""
        return (visit.tick + visit.offset) // 2 - self.top, (visit.tick - visit.offset) // 2 - self.left

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = zip(*(self.place(route[-1]) for route in self.routes), strict=True)
        return max(rows) + 1, max(columns) + 1

    @property
    def depths(self) -> list[int]:
        """How many of the device's macronodes each mode passes."""
        return [len(route) - _BEFORE - _AFTER for route in self.routes]


def lay_out(circuit: Circuit) -> Placement:
    """Raises InputError for a gate that the machine cannot do, or a circuit that does not fit on it."""
    require_room(circuit.modes)
    lanes = _Lanes(circuit.modes)
    for op in circuit.ops:
        for step in steps_of(op):
            lanes.add(step)
    routes = tuple(tuple(lanes.route(mode)) for mode in range(circuit.modes))
    sources = [route[0] for route in routes]
    layout = Placement(
        routes, min((v.tick + v.offset) // 2 for v in sources), min((v.tick - v.offset) // 2 for v in sources)
    )
    require_room(layout.shape[0])
    return layout


def require_room(rows: int) -> None:
    """Refuses a circuit that needs at least this many rows, if the machine has fewer."""
    if rows > MACHINE_ROWS:
        raise InputError(
            f"The circuit does not fit on OptQC's machine: it needs more than the {MACHINE_ROWS} rows of its lattice, "
            "about one for each mode and two for each layer of beam splitters. Use fewer modes or gates."
        )


class _Lanes:
    """Gives each step the earliest tick that its modes allow."""

    def __init__(self, modes: int) -> None:
        self._lane, self._mode_in = list(range(modes)), list(range(modes))
        self._visits: list[list[Visit]] = [[] for _ in range(modes)]
        self._owed = [0j] * modes
        self._has_met = [False] * modes

    def add(self, step: Shift | Teleportation) -> None:
        if isinstance(step, Shift):
            self._owed[step.mode] += step.amount
        elif len(step.modes) == 1:
            self._pass_alone(step)
        else:
            mover, other = step.modes
            while abs(gap := self._lane[other] - self._lane[mover]) > 1:
                self._cross(mover, self._mode_in[self._lane[mover] + (1 if gap > 0 else -1)])
            self._meet(step)

    def route(self, mode: int) -> Iterator[Visit]:
        visits, end = self._visits[mode], self._next_tick(mode)
        start = end - len(visits)
        # A mode starts in the lane of its own number.
        yield from (Visit(tick, _offset(mode, tick)) for tick in range(start - _BEFORE, start))
        yield from visits
        yield Visit(end, _offset(self._lane[mode], end), shift=self._owed[mode])

    def _next_tick(self, mode: int) -> int:
        return self._visits[mode][-1].tick + 1 if self._visits[mode] else 0

    def _visit(self, mode: int, tick: int, offset: int, gate: Teleportation) -> None:
        require_room(tick // 2)
        self._visits[mode].append(Visit(tick, offset, gate, self._owed[mode]))
        self._owed[mode] = 0j

    def _pass_alone(self, gate: Teleportation) -> None:
        [mode] = gate.modes
        tick = self._next_tick(mode)
        self._visit(mode, tick, _offset(self._lane[mode], tick), gate)

    def _cross(self, first: int, second: int) -> None:
        self._meet(Teleportation((first, second), _WIRE, _WIRE))
        lane, mode_in = self._lane, self._mode_in
        lane[first], lane[second] = lane[second], lane[first]
        mode_in[lane[first]], mode_in[lane[second]] = first, second

    def _meet(self, gate: Teleportation) -> None:
        tick = max(map(self._next_tick, gate.modes)) | 1
        offset = sum(self._lane[mode] for mode in gate.modes)
        for mode in gate.modes:
            if not self._has_met[mode]:
                # Waiting adds noise, so a mode that has met no other starts later instead.
                self._has_met[mode], visits = True, self._visits[mode]
                visits[:] = [
                    replace(v, tick=t, offset=_offset(mode, t)) for t, v in enumerate(visits, tick - len(visits))
                ]
            while self._visits[mode] and self._next_tick(mode) < tick:
                self._pass_alone(Teleportation.alone(mode, _WIRE))
            self._visit(mode, tick, offset, gate)


def _offset(lane: int, tick: int) -> int:
    return 2 * lane + tick % 2
