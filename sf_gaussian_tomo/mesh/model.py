"""A chip's parameters, the light that they predict, and its derivatives."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from ..arrays import Array
from ..circuits.cascade import Cascade
from .floor_plan import FloorPlan

TURN = 2 * np.pi


@dataclass(frozen=True, eq=False)
class Parameters:
    """The phases are `offsets` + 2 pi (`response` @ heats + `curvatures` heats^2), with the heats in periods.

    There is a phase for each heater, and after those one for each of some arms that only crosstalk heats.

    Attributes:
        offsets: Each phase with all heaters off, in radians.
        response: The slopes on the diagonal, and the crosstalk from heater k to phase h at [h, k].
        curvatures: How each slope grows with its own heat.
        couplers: Each coupler's angle, in radians. It sends sin^2 of the power across.
        arms: The logarithm of the amplitude that each of the two waveguides into a coupler passes.
        inputs, outputs: The same for each port.
        dark: Each meter's reading without light.
        port_phases: Of the outputs and then the inputs. Powers do not show them.
    """

    offsets: Array
    response: Array
    curvatures: Array
    couplers: Array
    arms: Array
    inputs: Array
    outputs: Array
    dark: Array
    port_phases: Array

    @classmethod
    def nominal(cls, plan: FloorPlan) -> Self:
        """The chip as `plan` designs it, with no flaw."""
        count, arms = len(plan.heaters), np.zeros((len(plan.angles), 2))
        inputs, outputs, dark = np.zeros((3, plan.modes))
        heaters = np.zeros(len(plan.spots)), np.eye(len(plan.spots), count), np.zeros(count)
        return cls(*heaters, plan.angles, arms, inputs, outputs, dark, np.zeros(2 * plan.modes))

    @property
    def parts(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)]

    @property
    def vector(self) -> Array:
        return np.concatenate([np.ravel(part) for part in self.parts])

    def holding(self, vector: Array) -> Self:
        """Parameters of these shapes, as views of `vector`."""
        pieces = np.split(vector, np.cumsum([part.size for part in self.parts[:-1]]))
        return type(self)(*(piece.reshape(part.shape) for piece, part in zip(pieces, self.parts, strict=True)))

    def phases(self, heats: Array) -> Array:
        """Those of all the spots, for each column of `heats`."""
        turns = self.response @ heats
        turns[: len(heats)] += self.curvatures[:, None] * heats**2
        return self.offsets[:, None] + TURN * turns


class Light(Cascade):
    """The light in a chip, for many settings at once.

    Args:
        phases: A row for each spot and a column for each setting. Its precision is that of the whole calculation.
        lit: The inputs that are lit in turn, with a column for each setting. By default all.
    """

    def __init__(self, plan: FloorPlan, chip: Parameters, phases: Array, lit: Array | None = None) -> None:
        self._plan, turns = plan, phasors(phases)
        steady = np.exp(steady_logs(plan, chip) + 1j * plan.fixed_phases).astype(turns.dtype)
        factors = np.repeat(steady[:, :, None], phases.shape[1], axis=2)
        factors[*plan.spots.T] *= turns
        super().__init__(plan.rotations(chip.couplers).astype(phases.dtype), factors, lit)

    def by_phases(self) -> Array:
        """The first setting's derivative by each spot's phase."""
        columns, modes = self._plan.spots.T
        return np.matmul(*self.derivative(1j * self.mixers, columns, modes[:, None]))

    def gradients(self, pull: Array) -> dict[str, Array]:
        """The gradient of Re sum(conj(`pull`) fields) by the named `Parameters`, with a last axis for the settings."""
        plan, (column, top, bottom) = self._plan, self._plan.couplers.T
        by_factor, crossed = np.empty_like(self.factors), np.empty(self.factors.shape, self.mixers.dtype)
        partners = np.tile(np.arange(plan.modes), (plan.columns, 1))
        partners[column, top], partners[column, bottom] = bottom, top
        for index, back in self.backwards(pull.conj()):
            by_factor[index] = (back * self.arriving[index]).sum(axis=1)
            crossed[index] = (back * self.arriving[index][partners[index]]).sum(axis=1).real
        return {
            "offsets": -by_factor[*plan.spots.T].imag,
            "couplers": crossed[column, bottom] - crossed[column, top],
            "arms": by_factor[column[:, None], plan.couplers[:, 1:]].real,
            "inputs": by_factor[0].real,
            "outputs": by_factor[-1].real,
            "port_phases": -np.vstack([by_factor[-1], by_factor[0]]).imag,
        }


def steady_logs(plan: FloorPlan, chip: Parameters) -> Array:
    """The logarithm of what the arms and the ports multiply each mode by in each column."""
    logs = np.zeros((plan.columns, plan.modes), complex)
    logs[plan.couplers[:, :1], plan.couplers[:, 1:]] = chip.arms
    logs[0] += chip.inputs + 1j * chip.port_phases[plan.modes :]
    logs[-1] += chip.outputs + 1j * chip.port_phases[: plan.modes]
    return logs


def phasors(phases: Array) -> Array:
    """exp(i phases), many times faster in single precision than by `np.exp`."""
    result = np.empty(phases.shape, np.result_type(phases, np.complex64))
    result.real, result.imag = np.cos(phases), np.sin(phases)
    return result
