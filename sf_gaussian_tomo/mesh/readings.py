"""Readings grouped by their setting, since those of one setting share most of the arithmetic."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array

_HELD_SHARE, _LEAST_HELD = 0.1, 4


@dataclass(frozen=True, eq=False)
class Readings:
    """The last axis counts blocks: readings with the same drives, padded to one length with missing ones.

    Attributes:
        heats: Each heater's heat, in periods.
        lit: The input of each reading.
        powers: By output, reading and block. NaN where there is none.
        settings: Which setting each block is of.
        fields: For quadrature runs, the complex amplitudes, in the shape of `powers`.
        field_variance: The mean square of their errors.
        places: For powers, the row of each block's first reading, which stands for its time.
    """

    heats: Array
    lit: Array
    powers: Array
    settings: Array
    fields: Array | None = None
    field_variance: float = 0.0
    places: Array | None = None

    @classmethod
    def of_rows(cls, heats: Array, inputs: Array, powers: Array) -> "Readings":
        distinct, setting, counts = np.unique(heats, axis=0, return_inverse=True, return_counts=True)
        length = int(min(np.median(counts), powers.shape[1]))
        order, blocks = np.argsort(setting.ravel(), kind="stable"), -(-counts // length)
        rank = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
        block, place = np.repeat(np.cumsum(blocks) - blocks, counts) + rank // length, rank % length
        lit, table = np.zeros((length, blocks.sum()), int), np.full((powers.shape[1], length, blocks.sum()), np.nan)
        lit[place, block], table[:, place, block] = inputs[order], powers[order].T
        settings = np.repeat(np.arange(len(distinct)), blocks)
        return cls(distinct[settings].T, lit, table, settings, places=order[place == 0])

    @cached_property
    def is_read(self) -> Array:
        return np.isfinite(self.powers)

    @property
    def count(self) -> int:
        return int(self.is_read.any(axis=0).sum())

    @property
    def ports_read(self) -> tuple[Array, Array]:
        """Whether each output was read, and whether each input was lit."""
        counts = self.by_port(np.ones(1))
        return counts.sum(axis=1) > 0, counts.sum(axis=0) > 0

    def in_units_of(self, power: float) -> "Readings":
        fields = None if self.fields is None else self.fields / np.sqrt(power)
        return replace(self, powers=self.powers / power, fields=fields, field_variance=self.field_variance / power)

    def by_port(self, values: Array) -> Array:
        """The sums of `values` over the powers that were read, for each output and input."""
        inputs = np.eye(len(self.powers))[self.lit.ravel()]
        return np.where(self.is_read, values, 0).reshape(len(self.powers), -1) @ inputs

    def only(self, blocks: Array) -> "Readings":
        heats, lit, powers = (np.take(part, blocks, axis=-1) for part in (self.heats, self.lit, self.powers))
        fields = None if self.fields is None else np.take(self.fields, blocks, axis=-1)
        places = None if self.places is None else self.places[blocks]
        return Readings(heats, lit, powers, self.settings[blocks], fields, self.field_variance, places)

    def split(self) -> tuple["Readings", "Readings"]:
        """Those to fit, and those of the settings that are held out to judge the fit."""
        settings = np.random.default_rng(0).permutation(np.unique(self.settings))
        is_held = np.isin(self.settings, settings[: max(_LEAST_HELD, round(_HELD_SHARE * len(settings)))])
        return self.only(np.flatnonzero(~is_held)), self.only(np.flatnonzero(is_held))
