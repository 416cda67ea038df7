"""What the parameters are expected to be. Like ones share a mean and a spread, which the readings then teach."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .floor_plan import FloorPlan
from .model import Parameters

_WIDE, _TIGHT = 10.0, 1e-8
# A heater with less than this share of the usual slope is dead.
DEAD_SLOPE = 0.15
# Heaters up to this many columns and modes apart are told by where they lie; further ones by their distance alone.
_NEAR = 4
_SPREADS = np.geomspace(1e-5, 1.0, 41)
_ODD_SCORE = 4.5
# Of a parameter whose variance the readings lower by less than this share, undoing the prior leaves only rounding.
_LEAST_TOLD = 1e-3


@dataclass(frozen=True, eq=False)
class Prior:
    """Each parameter is normal about its entry of `centres` plus its group's entry of `shifts`.

    Attributes:
        groups: Each parameter's group. Group 0 has no shift, and its widths are not learned.
        shift_widths: How large each group's shift may be: twice the first guess of its spread.
    """

    centres: Array
    widths: Array
    groups: Array
    shifts: Array
    shift_widths: Array

    @classmethod
    def of_design(cls, plan: FloorPlan, guess: Parameters) -> "Prior":
        """Broad, about the design and the slopes in `guess`."""
        nominal, slopes = Parameters.nominal(plan), np.diagonal(guess.response)
        is_dead = np.abs(slopes) < DEAD_SLOPE
        centre = replace(nominal, response=nominal.response * np.median(slopes) * ~is_dead)
        width, group = (nominal.holding(np.full(len(nominal.vector), value)) for value in (_WIDE, 0))
        kinds, distances = _neighbourhoods(plan)
        kinds[:, is_dead] = -1
        np.fill_diagonal(kinds, -2 - is_dead)
        crosstalk = np.where(nominal.response, 0.05, 0.02 / np.maximum(distances, 1) ** 2)
        for name, own, size in (
            ("response", kinds, crosstalk),
            ("curvatures", is_dead, 0.005),
            ("couplers", np.zeros(len(plan.angles)), 0.03),
            ("arms", _kinds_of_arms(plan), 0.005),
        ):
            numbers = np.unique(own, return_inverse=True)[1].reshape(own.shape)
            getattr(group, name)[...], getattr(width, name)[...] = 1 + group.vector.max() + numbers, size
        groups, widths = group.vector, width.vector
        shift_widths = 2 * np.bincount(groups, widths) / np.bincount(groups)
        shift_widths[0] = 1e-12
        return cls(centre.vector, widths, groups, np.zeros(len(shift_widths)), shift_widths)

    @classmethod
    def holding(cls, chip: Parameters, free: tuple[str, ...]) -> "Prior":
        """Keeps the `chip` as it is, except for the parts named in `free`."""
        held = chip.holding(np.full(len(chip.vector), _TIGHT))
        widths = replace(held, **{name: np.full_like(getattr(chip, name), _WIDE) for name in free}).vector
        return cls(chip.vector, widths, np.zeros(len(widths), int), np.zeros(1), np.array([1e-12]))

    def summed(self, values: Array) -> Array:
        return np.bincount(self.groups, values, len(self.shifts))

    def learned(self, values: Array, variances: Array) -> "Prior":
        """With each group's likeliest spread. A parameter that lies far outside it gets a width of its own."""
        # Undoing the prior's pull on each parameter gives what the readings alone would say of it.
        told = 1 - variances / self.widths**2
        is_told = told > _LEAST_TOLD
        noise = np.where(is_told, variances / np.maximum(told, _LEAST_TOLD), _WIDE**4)
        squares = is_told * ((values - self.centres - self.shifts[self.groups]) * noise / variances) ** 2
        costs = []
        for spread in _SPREADS:
            variance = noise + spread**2
            costs.append(self.summed(np.minimum(squares / variance, 2 * _ODD_SCORE**2) + np.log(variance)))
        # Of the spreads that are about as likely as the best, the one nearest the first guess is taken.
        likely = np.where(np.array(costs) <= np.min(costs, axis=0) + 1, _SPREADS[:, None], np.nan)
        spreads = np.clip(self.shift_widths / 2, np.nanmin(likely, axis=0), np.nanmax(likely, axis=0))[self.groups]
        widths = np.where(squares > _ODD_SCORE**2 * (noise + spreads**2), np.sqrt(squares).clip(0, 1), spreads)
        return replace(self, widths=np.where(self.groups == 0, self.widths, widths))


def _neighbourhoods(plan: FloorPlan) -> tuple[Array, Array]:
    """A number that pairs of a spot and a heater share if they lie alike, and their distance in columns and modes."""
    steps = plan.spots[:, None] - plan.heaters
    distances, (order, heater) = np.linalg.norm(steps, axis=2), np.indices(steps.shape[:2])
    # Inside a cell, between cells, or without a heater.
    role = np.pad(np.sign(plan.port_share), (0, len(steps) - len(plan.heaters)), constant_values=2)[:, None]
    near = 3 * ((steps + _NEAR) @ [2 * _NEAR + 1, 1]) + role
    apart = np.where(role < 2, order - heater, np.inf)
    rings = np.round(3 * np.log2(np.maximum(distances, 1)))
    # Heaters with neighbouring numbers tend to have neighbouring wires, wherever they lie.
    kinds = np.select([np.abs(steps).max(axis=2) <= _NEAR, np.abs(apart) <= 2], [100 + near, 50 + apart], rings)
    return kinds, distances


def _kinds_of_arms(plan: FloorPlan) -> Array:
    """Arms are alike if both have a heater or neither, and both come straight from a coupler or neither."""
    marks, (column, modes) = np.zeros((plan.columns + 1, plan.modes), int), np.split(plan.couplers, [1], axis=1)
    marks[*plan.heaters.T] += 1
    marks[column + 1, modes] += 2
    return marks[column, modes]
