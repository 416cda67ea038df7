"""A design of MZgates, BSgates and Rgates, laid out as columns of heaters and couplers."""

import os
import re
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy

from ..arrays import Array
from ..circuits.circuit import Circuit, Op, Program
from ..devices.loading import load_circuit, name_of
from ..errors import InputError
from ..storage.config import FilePath

Design = FilePath | Program | Circuit
MAX_MESH_MODES = 24
# A full mesh of that many modes, with a heater on every port.
MAX_HEATERS = 600
MAX_COLUMNS = 200
_NAMED = re.compile(r"(clements|reck):(.*)", re.IGNORECASE)
_HEATERS_OF = {"MZgate": 2, "Rgate": 1, "BSgate": 0}


class FloorPlan:
    """Each column turns the phase of every mode, and then mixes pairs of modes by real rotations.

    Attributes:
        heaters: The column and the mode of each heater, in program order.
        couplers: The column and the two modes of each coupler, in program order. An MZgate has two.
        angles: Each coupler's angle as designed.
        fixed_phases: For each column and mode, the phase that makes the rotations act as the design's couplers.
        columns: How many there are. The last has no coupler.
    """

    def __init__(self, design: Circuit) -> None:
        self.design, self.modes = design, design.modes
        heaters: list[tuple[int, int]] = []
        couplers: list[tuple[int, int, int]] = []
        settings: list[tuple[float, ...]] = []
        reached, is_heated = np.zeros(self.modes, int), np.zeros(self.modes, bool)
        for op in design.ops:
            modes, top = list(op.modes), op.modes[0]
            column = int(reached[modes].max())
            if op.name != "BSgate" and is_heated[top] and reached[top] == column:
                column += 1
            if op.name == "Rgate":
                heaters.append((column, top))
            elif op.name == "MZgate":
                heaters += [(column + 1, top), (column, top)]
            own = {"Rgate": [], "BSgate": [op.args], "MZgate": [(np.pi / 4, np.pi / 2)] * 2}[op.name]
            couplers += [(column + step, top, modes[1]) for step in range(len(own))]
            settings += own
            reached[modes], is_heated[modes] = column + len(own), not own
        self.heaters, self.couplers = np.array(heaters).reshape(-1, 2), np.array(couplers, int).reshape(-1, 3)
        self.columns = int(reached.max()) + 1
        self.angles, turns = np.reshape(settings, (-1, 2)).T
        self.fixed_phases = np.zeros((self.columns, self.modes))
        self.fixed_phases[self.couplers[:, 0], self.couplers[:, 2]] -= turns
        self.fixed_phases[self.couplers[:, 0] + 1, self.couplers[:, 2]] += turns

    def rotations(self, angles: Array) -> Array:
        """The matrix of each column's couplers."""
        matrices, (column, top, bottom) = np.tile(np.eye(self.modes), (self.columns, 1, 1)), self.couplers.T
        matrices[column, top, top] = matrices[column, bottom, bottom] = np.cos(angles)
        matrices[column, bottom, top], matrices[column, top, bottom] = np.sin(angles), -np.sin(angles)
        return matrices

    def program(self, phases: Array) -> Circuit:
        """The design with these phases as its heaters' arguments."""
        values, ops = iter(phases.tolist()), []
        for op in self.design.ops:
            ops.append(Op(op.name, tuple(next(values) for _ in range(_HEATERS_OF[op.name])) or op.args, op.modes))
        return replace(self.design, ops=tuple(ops))

    @cached_property
    def closes_cell(self) -> Array:
        """Whether both arms into each coupler come straight from one other coupler."""
        places = [(column, frozenset(modes)) for column, *modes in self.couplers.tolist()]
        return np.array([(column - 1, modes) in places for column, modes in places], bool)

    @cached_property
    def spots(self) -> Array:
        """Where heat turns the light: at the heaters, and then in the other arms that lead to a coupler.

        A cell's second inner arm is left out, since the arms before the cell and its heater can stand in for it.
        """
        heated = set(map(tuple, self.heaters.tolist()))
        bare = [
            (column, mode)
            for (column, *modes), closes in zip(self.couplers.tolist(), self.closes_cell, strict=True)
            for mode in modes[: 1 if closes else 2]
            if (column, mode) not in heated
        ]
        return np.array([*self.heaters.tolist(), *bare])

    @cached_property
    def gate_of_heater(self) -> Array:
        """The position in the program of each heater's gate."""
        return np.repeat(np.arange(len(self.design.ops)), [_HEATERS_OF[op.name] for op in self.design.ops])

    @cached_property
    def trades(self) -> tuple[Array, Array]:
        """Changes of the heaters' phases that only turn the ports, and those turns: of the outputs, then the inputs.

        A phase can be added to all the waveguides that couplers join, if the heaters around them make up for it.
        """
        return self._trades(self.heaters)

    @cached_property
    def without_bare_arms(self) -> Array:
        """From the phases of all spots to those of the heaters alone that act alike, up to port phases, if any do."""
        heated, bare = np.split(self._trades(self.spots)[0], [len(self.heaters)])
        return np.hstack([np.eye(len(heated)), -heated @ np.linalg.pinv(bare)])

    def is_like(self, other: "FloorPlan") -> bool:
        names = ("heaters", "couplers", "angles", "fixed_phases")
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def _trades(self, cuts: Array) -> tuple[Array, Array]:
        nodes = np.arange((self.columns + 1) * self.modes).reshape(-1, self.modes)
        is_plain = np.ones((self.columns, self.modes), bool)
        is_plain[*cuts.T] = False
        column, top, bottom = self.couplers.T
        ends = np.hstack([[nodes[:-1][is_plain], nodes[1:][is_plain]], nodes[column + 1, [top, bottom]]])
        graph = scipy.sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(nodes.size, nodes.size))
        count, labels = scipy.sparse.csgraph.connected_components(graph, directed=False)
        region = np.eye(count)[labels].reshape(*nodes.shape, count)
        return region[1:][*cuts.T] - region[:-1][*cuts.T], np.vstack([region[-1], -region[0]])

    @cached_property
    def port_share(self) -> Array:
        """How much of each heater's effect is a turn of ports: 0 inside a cell, and 1 if powers cannot show it."""
        return np.sum(scipy.linalg.orth(self.trades[0]) ** 2, axis=1).round(9)


def is_design(source: object) -> bool:
    name = str(source).lower() if isinstance(source, str | os.PathLike) else None
    return name is None or bool(_NAMED.fullmatch(name)) or name.endswith((".xbb", ".xir"))


def load_floor_plan(design: Design) -> FloorPlan:
    if isinstance(design, Circuit):
        circuit, name = design, design.name
    elif isinstance(design, str | os.PathLike) and (named := _NAMED.fullmatch(str(design))):
        circuit, name = _full_mesh(named[1].lower(), named[2]), str(design)
    elif is_design(design):
        circuit, name = load_circuit(design), name_of(design)
    else:
        raise InputError(f"{design} is not a mesh's design. Give a .xbb or .xir program, clements:N or reck:N.")
    if others := sorted({op.name for op in circuit.ops} - set(_HEATERS_OF)):
        raise InputError(f"{name} holds {others[0]}. Write a mesh's design with MZgate, BSgate and Rgate alone.")
    heaters = sum(_HEATERS_OF[op.name] for op in circuit.ops)
    if not heaters or all(op.name == "Rgate" for op in circuit.ops):
        raise InputError(f"{name} needs a heater and a coupler: an MZgate, or an Rgate and a BSgate.")
    _require_within(name, circuit.modes, MAX_MESH_MODES, "modes")
    _require_within(name, heaters, MAX_HEATERS, "heaters")
    _require_within(name, len(circuit.ops), 2 * MAX_HEATERS, "gates")
    plan = FloorPlan(circuit)
    _require_within(name, plan.columns, MAX_COLUMNS, "columns of couplers")
    return plan


def _require_within(name: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{name} has {count} {what}, and the limit for a mesh is {limit}. Take it in parts.")


def _full_mesh(kind: str, size: str) -> Circuit:
    if not re.fullmatch(r"[0-9]{1,9}", size) or int(size) < 2:
        raise InputError(f"Write the design as {kind}:N, with N the number of modes, from 2 to {MAX_MESH_MODES}.")
    modes = int(size)
    _require_within(f"{kind}:{modes}", modes, MAX_MESH_MODES, "modes")
    if kind == "clements":
        tops = [top for layer in range(modes) for top in range(layer % 2, modes - 1, 2)]
    else:
        tops = [top for last in range(modes - 1) for top in range(last, -1, -1)]
    return Circuit(modes, tuple(Op("MZgate", (0.0, 0.0), (top, top + 1)) for top in tops), f"{kind}_{modes}")
