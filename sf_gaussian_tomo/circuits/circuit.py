"""A program as plain data, which needs no Strawberry Fields import to build, inspect or write."""

import gc
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

DEVICE_MARKER = "DUT"
DISPLACEMENTS = ("Coherent", "Dgate")
MEASUREMENTS = ("MeasureHomodyne", "MeasureHeterodyne")


class Column(tuple[float, ...]):
    """A real or whole number that differs between the rows of a batch: see batches.py."""

    def __neg__(self) -> "Column":
        return Column([-number for number in self])


def each_row(value: Any, rows: int) -> tuple[Any, ...]:
    """What `value` is in each row of a batch."""
    return value if isinstance(value, Column) else (value,) * rows


class Program(Protocol):
    """An `sf.Program`, by what we use of it, so that naming the type does not import Strawberry Fields."""

    circuit: list[Any]
    reg_refs: dict[int, Any]


@dataclass(frozen=True, eq=False)
class Op:
    """One operation of a program.

    Attributes:
        name: its name in Strawberry Fields, or "DUT" for the device under test.
        args: all its arguments in Strawberry Fields' order, as floats or one matrix. Angles are in radians,
            squeezing is in nepers, and hbar is 2.
        modes: the modes that it acts on, counted from 0.
    """

    name: str
    args: tuple[Any, ...]
    modes: tuple[int, ...]

    @cached_property
    def text(self) -> str:
        """The Blackbird line. Cached, because the probes of a stage share most of their operations."""
        return self.line(map(repr, map(float, self.args)))

    def line(self, arguments: Iterable[str]) -> str:
        """The Blackbird line, with the texts in `arguments` between its brackets."""
        modes = str(self.modes[0]) if len(self.modes) == 1 else f"[{', '.join(map(str, self.modes))}]"
        return f"{self.name}({', '.join(arguments)}) | {modes}"


@dataclass(frozen=True, eq=False)
class Circuit:
    """A program as plain data.

    Attributes:
        modes: how many modes it has, idle ones included.
        ops: its operations, in the order in which they act.
        name: its name.
        shots: the number of shots that its target line asks for, or None.
    """

    modes: int
    ops: tuple[Op, ...]
    name: str = "program"
    shots: int | None = None

    def to_blackbird(self) -> str:
        """Blackbird text that reads back to the same numbers."""
        name = re.sub(r"\W", "_", self.name, flags=re.ASCII)
        lines = [f"name {name if name[:1].isalpha() else 'p_' + name}", "version 1.0"]
        if self.shots is not None:
            lines.append(f"target lab (shots={self.shots})")
        arrays: list[str] = []
        body = [
            _matrix_line(op, arrays) if op.args and isinstance(op.args[0], np.ndarray) else op.text for op in self.ops
        ]
        if not any(self.modes - 1 in op.modes for op in reversed(self.ops)):
            # Blackbird has no mode count, so an unused last mode would be lost.
            body.append(Op("Rgate", (0.0,), (self.modes - 1,)).text)
        return "\n".join([*lines, "", *arrays, *body, ""])


@contextmanager
def collector_paused() -> Iterator[None]:
    """Operations form no cycles, and the search for some would double the time of handling a long program."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _matrix_line(op: Op, arrays: list[str]) -> str:
    """The line of a gate whose argument is a matrix, which is declared in `arrays`."""
    matrix, name = op.args[0], f"A{len(arrays)}"
    if np.iscomplexobj(matrix):
        kind, rows = "complex", [[f"{v.real!r}{v.imag:+}j" for v in row] for row in matrix.tolist()]
    else:
        kind, rows = "float", [[repr(v) for v in row] for row in matrix.tolist()]
    arrays.append(f"{kind} array {name} =\n" + "".join(f"    {', '.join(row)}\n" for row in rows))
    return op.line([name])
