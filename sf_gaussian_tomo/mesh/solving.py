"""The heats that bring a chip closest to a transfer matrix, up to the phases and losses of its ports."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..arrays import Array
from ..circuits.mesh import as_mach_zehnders, splitters_on
from ..gaussian.channel import Channel
from ..gaussian.fidelity import infidelity
from ..gaussian.ports import Freedom, Ports, best_ports
from ..least_squares import Jacobian, descend
from .cooling import cooler_phases
from .floor_plan import FloorPlan
from .model import TURN, Light, Parameters

# Starts are tried until this much work is done, in starts times heaters, but no more than so many.
_SEARCH, _MOST_STARTS, _NUDGE = 600, 8, 0.05
_MOST_PASSES, _MOST_COOLINGS = 6, 6
# A heat is kept this far from the end of its range if a turn allows, so that refining it needs no further turn.
_MARGIN = 0.04
# A phase that a heater cannot reach counts as this much heat for each turn that it is away.
_OUT_OF_REACH = 100.0


@dataclass(frozen=True, eq=False)
class Solution:
    """The chip at `heats` is the target behind `ports`, but for 1 - F = `infidelity`."""

    heats: Array
    ports: Ports
    infidelity: float


@dataclass(frozen=True, eq=False)
class Solver:
    """A chip, and what may be done with it.

    Attributes:
        lowest, highest: The range of each heat. A heater that must stay as it is has the same for both.
        counts: Which entries of the matrix count.
        undoes_ports: Whether the ports' phases are known, so that spare heaters should undo them.
        enough: A 1 - F that ends the search.
        tick: Is called at each step, to show progress.
    """

    plan: FloorPlan
    chip: Parameters
    lowest: Array
    highest: Array
    counts: Array
    undoes_ports: bool
    enough: float
    tick: Callable[[], object]

    def solve(self, target: Array) -> Solution:
        tried = []
        for phases in self._starts(target):
            heats = self._heats_for(self._around_held(phases))
            tried.append(self.judged(_Distance(self.without_port_loss, target, heats, ~self._is_held).least(), target))
            if tried[-1].infidelity <= self.enough:
                break
        best = self._refined(min(tried, key=lambda solution: solution.infidelity).heats, target)
        return self._with_ports_undone(best, target) if self.undoes_ports else best

    def cooled(self, solution: Solution, target: Array, max_heat: float) -> Solution:
        """One that is about as good and within `max_heat`, or else the coolest such that was found."""
        if not self._has_only_cells:
            return solution
        rng, allowed = np.random.default_rng(0), max(self.enough, 2 * solution.infidelity)
        for _ in range(_MOST_COOLINGS):
            if solution.heats.sum() <= max_heat:
                break
            cooler = self._refined(self._cooler_heats(solution.heats, rng), target)
            if cooler.infidelity <= allowed and cooler.heats.sum() < solution.heats.sum():
                solution = cooler
        return solution

    def light(self, heats: Array) -> Light:
        return Light(self.plan, self.chip, self.chip.phases(heats[:, None]))

    def judged(self, heats: Array, target: Array) -> Solution:
        """Were a port left out, free losses could make up any column or row, so only phases are free then."""
        U, V = self._counted_light(heats).fields[:, :, 0] * self.counts, target * self.counts
        ports = best_ports(Channel.passive(U).parts, Channel.passive(V).parts, Freedom(True, bool(self.counts.all())))
        return Solution(heats, ports, infidelity(U, np.outer(*ports.gains) * V))

    def gradients(self, solution: Solution, target: Array) -> dict[str, Array]:
        """Those of the solution's 1 - F, by the named `Parameters`."""
        light = self._counted_light(solution.heats)
        U, V = light.fields[:, :, 0] * self.counts, np.outer(*solution.ports.gains) * target * self.counts
        pull = 2 * ((1 - solution.infidelity) * U - V * np.vdot(V, U) / np.vdot(V, V)) / np.vdot(U, U)
        return {name: part[..., 0] for name, part in light.gradients(pull[:, :, None]).items()}

    def _counted_light(self, heats: Array) -> Light:
        return (self if self.counts.all() else self.without_port_loss).light(heats)

    @property
    def without_port_loss(self) -> "Solver":
        return replace(self, chip=replace(self.chip, inputs=0 * self.chip.inputs, outputs=0 * self.chip.outputs))

    @property
    def turns(self) -> Array:
        """How many each heater can make within its range."""
        return (self.highest - self.lowest) * np.abs(np.diagonal(self.chip.response))

    @property
    def _has_only_cells(self) -> bool:
        return all(op.name != "BSgate" for op in self.plan.design.ops)

    @property
    def _is_held(self) -> Array:
        return self.highest <= self.lowest

    def _starts(self, target: Array) -> Iterator[Array]:
        """The target's decomposition, then those of unitaries near it; or random phases, if the design has none.

        Cells that are shut, as for a permutation, leave phases free, and some choices let their leaks cancel.
        Random phases also find other ways round a cell that is stuck.
        """
        plan, rng = self.plan, np.random.default_rng(0)
        pairs = [op.modes for op in plan.design.ops if op.name == "MZgate"]
        in_cell = np.array([plan.design.ops[gate].name == "MZgate" for gate in plan.gate_of_heater])
        is_stuck = self._is_held[plan.port_share == 0].any()
        for attempt in range(int(np.clip(_SEARCH // len(in_cell), 2, _MOST_STARTS))):
            nudge = _NUDGE * attempt / np.sqrt(plan.modes) * (rng.normal(size=(*target.shape, 2)) @ [1, 1j])
            decomposes = self._has_only_cells and not (is_stuck and attempt > 1)
            if decomposes and (splitters := splitters_on(scipy.linalg.polar(target + nudge)[0], pairs)):
                phases = np.zeros(len(in_cell))
                phases[in_cell] = np.ravel([op.args for op in as_mach_zehnders(splitters) if op.name == "MZgate"])
                yield phases
            else:
                yield rng.uniform(0, TURN, len(in_cell))

    def _cooler_heats(self, heats: Array, rng: np.random.Generator) -> Array:
        """Crosstalk is taken to stay as it is, with a margin for its change."""
        phases, slopes = self._phases(heats), np.where(self._is_held, 1.0, np.diagonal(self.chip.response))
        least = np.minimum(self.lowest + 2 * _MARGIN, self.highest)
        coolest, turn = phases + TURN * slopes * (least - heats), 1 / np.abs(slopes)

        def cost(heater: int, wanted: Array) -> Array:
            more = (wanted - coolest[heater]) / (TURN * slopes[heater]) % turn[heater]
            missing = np.minimum(least[heater] + more - self.highest[heater], turn[heater] - more)
            return np.where(missing > 0, self.highest[heater] - least[heater] + _OUT_OF_REACH * missing, more)

        return self._heats_for(self._around_held(cooler_phases(self.plan, phases, coolest, cost, rng)))

    def _phases(self, heats: Array) -> Array:
        return self.plan.without_bare_arms @ self.chip.phases(heats[:, None])[:, 0]

    def _around_held(self, phases: Array) -> Array:
        """Phases that act alike, in which the heaters that must stay have their own, as far as others make up."""
        trades, is_held = self.plan.trades[0], self._is_held
        gaps = np.angle(np.exp(1j * (self._phases((self.lowest + self.highest) / 2) - phases)))[is_held]
        return phases + trades @ np.linalg.lstsq(trades[is_held], gaps, rcond=None)[0]

    def _heats_for(self, phases: Array, heats: Array | None = None) -> Array:
        """Newton's method, with a turn added or taken wherever a heat leaves its range."""
        free, slopes = ~self._is_held, np.diagonal(self.chip.response)
        lowest, highest, turn = self.lowest[free], self.highest[free], 1 / np.abs(slopes[free])
        inverse = np.linalg.inv((self.plan.without_bare_arms @ self.chip.response)[np.ix_(free, free)])
        margin = np.clip((highest - lowest - turn) / 2, None, _MARGIN)
        heats = (self.lowest if heats is None else heats).copy()
        for step in range(20):
            gaps = np.angle(np.exp(1j * (phases - self._phases(heats)))) / TURN
            own = heats[free] + inverse @ gaps[free]
            # Later steps leave alone what is inside the range, lest two neighbours keep turning each other.
            is_out = (own < (lowest + margin if step < 4 else lowest)) | (own > highest)
            heats[free] = np.where(is_out, lowest + margin + (own - lowest - margin) % turn, own)
        return np.clip(heats, self.lowest, self.highest)

    def _refined(self, heats: Array, target: Array) -> Solution:
        """A heat that leaves its range gets a turn if there is room for one, and else stays at the end."""
        inner, free = self.without_port_loss, ~self._is_held
        has_room = self.turns > 1 + _MARGIN
        for attempt in range(_MOST_PASSES):
            heats = _Distance(inner, target, heats, free).least()
            is_out = (heats < self.lowest) | (heats > self.highest)
            if not is_out.any():
                break
            free = free & ~(is_out & (~has_room | (attempt >= _MOST_PASSES // 2)))
            clipped = np.clip(heats, self.lowest, self.highest)
            lowest, highest = np.where(free, [self.lowest, self.highest], clipped)
            heats = replace(self, lowest=lowest, highest=highest)._heats_for(
                self._phases(heats), np.where(free, heats, clipped)
            )
        return self.judged(heats, target)

    def _with_ports_undone(self, solution: Solution, target: Array) -> Solution:
        """Heaters that only turn ports are set to undo the phases of the inputs, and then those of the outputs."""
        (trades, turns), modes = self.plan.trades, self.plan.modes
        is_spare = ~trades[self._is_held].any(axis=0)
        for _ in range(3):
            outputs, inputs = np.split(np.exp(1j * solution.ports.angles), 2)
            at_inputs, at_outputs = -inputs @ turns[modes:], outputs.conj() @ turns[:modes]
            moves = is_spare * np.angle(np.where(turns[modes:].any(axis=0), at_inputs, at_outputs))
            heats = self._heats_for(self._phases(solution.heats) + trades @ moves, solution.heats)
            better = self._refined(heats, target)
            if better.infidelity > 1.5 * solution.infidelity + 1e-12:
                break
            solution = better
        return solution


class _Distance:
    """The chip minus the target, as a function of the `free` heats and of the target's ports."""

    def __init__(self, solver: Solver, target: Array, heats: Array, free: Array) -> None:
        self._solver, self._heats, self._free, modes = solver, heats, free, solver.plan.modes
        U, ports = solver.light(heats).fields[:, :, 0], solver.judged(heats, target).ports
        # The descent stops at gains that are small beside 1, which this makes a 1 - F far below what is enough.
        self._weights = solver.counts / np.sqrt(solver.enough / 10) / np.linalg.norm(U)
        turned = target * np.outer(*np.split(np.exp(1j * ports.angles), 2))
        self._target = turned * np.linalg.norm(U) / np.linalg.norm(target)
        sides = np.repeat(np.eye(modes)[:, :, None], modes, axis=2)
        lines = np.concatenate([sides, sides.swapaxes(1, 2)])
        self._ports = np.concatenate([1j * lines, lines]) if solver.counts.all() else 1j * lines

    def least(self) -> Array:
        start = np.zeros(self._free.sum() + len(self._ports))
        return self._place(descend(self, start, start, np.full(len(start), 10.0))[0])[0]

    def at(self, values: Array) -> Array:
        heats, target = self._place(values)
        return ((self._solver.light(heats).fields[:, :, 0] - target) * self._weights).ravel().view(float)

    def jacobian(self, values: Array) -> Jacobian:
        self._solver.tick()
        (heats, target), chip = self._place(values), self._solver.chip
        response = chip.response.copy()
        response[np.diag_indices(len(heats))] += 2 * chip.curvatures * heats
        changes = np.concatenate([self._solver.light(heats).by_phases(), -self._ports * target]) * self._weights
        by_phase, by_port = np.split(changes.reshape(len(changes), -1).view(float), [len(response)])
        return Jacobian(np.vstack([response[:, self._free].T @ by_phase, by_port]).T)

    def _place(self, values: Array) -> tuple[Array, Array]:
        moves, ports = np.split(values, [self._free.sum()])
        heats = self._heats.copy()
        heats[self._free] += moves / TURN
        return heats, self._target * np.exp(np.tensordot(ports, self._ports, 1))
