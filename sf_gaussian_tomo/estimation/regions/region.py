"""What the confidence regions of all models have in common."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ...gaussian.channel import Channel
from ...gaussian.lower_bound import Slack
from ..data.gain_errors import GainErrors
from ..data.jobs import Block, Jobs
from ..fit.slope import Noise
from .tails import TooFewShots


@dataclass(frozen=True)
class Certified:
    """The distance from a region's estimate to every device in it.

    Attributes:
        epsilon: a bound on half the energy-constrained diamond norm, at most 1.
        terms: parts that add up to `epsilon`, by their source. Sources that play no part are left out. `matrix`,
            `noise` and `displacement` are the shots' errors in X, Q and d, and `near_lossless` is the detour around
            a device with little loss; all four fall with more shots. `output_gains`, `input_gains` and
            `noise_floor` are the bench's uncertainty, and do not.
    """

    epsilon: float
    terms: dict[str, float]

    @classmethod
    def of(cls, terms: dict[str, float]) -> "Certified":
        """The sum of the terms, with all of them scaled down if it passes 1."""
        total = sum(terms.values())
        if not math.isfinite(total):
            return cls(1.0, {next(name for name, value in terms.items() if not math.isfinite(value)): 1.0})
        return cls(min(1.0, float(total)), {k: float(v / max(total, 1)) for k, v in terms.items() if v > 0})


@dataclass(frozen=True, eq=False)
class Region(ABC):
    """A set of devices around an estimate, which holds the true one with a stated probability."""

    model: ClassVar[str]

    @property
    @abstractmethod
    def estimate(self) -> Channel:
        """The physical device that the certificate speaks of."""

    @property
    @abstractmethod
    def slack(self) -> Slack:
        """How far X, Q and d of a device in the region may lie from the estimate's."""

    @abstractmethod
    def certified(self, nbar: float) -> Certified:
        """The distance from the estimate to every device in the region, for inputs of at most `nbar` photons."""


def shared_out(total: float, sizes: dict[str, float]) -> dict[str, float]:
    """`total` split in proportion to the sizes. All of it goes to the first if they give no proportion."""
    whole = sum(sizes.values())
    if not 0 < whole < math.inf:
        return {next(iter(sizes)): total}
    return {name: float(total * size / whole) for name, size in sizes.items() if size > 0}


def added(*parts: dict[str, float]) -> dict[str, float]:
    """The sum of several sets of terms."""
    return {name: sum(part.get(name, 0.0) for part in parts) for part in parts for name in part}


def fresh_blocks(jobs: Jobs) -> list[Block]:
    """The main stage's shots. A pilot chose the later settings and sizes, so its shots are not fresh.

    Raises `TooFewShots` if there are none.
    """
    if not (main := jobs.of_role("main").blocks):
        raise TooFewShots("only pilot shots were taken, and those are not counted")
    return main


def residual_noises(blocks: list[Block]) -> list[Noise]:
    """Each block's residual covariance, with nothing assumed."""
    return [Noise(b.regression.scatter / b.regression.dof, b.regression.dof) for b in blocks]


def gain_bounds(output: GainErrors, entrance: GainErrors, failure: float) -> dict[str, float]:
    """Parts that add up to (1 + |D_out|) (1 + |D_in|) - 1, except with probability `failure`."""
    after, before = output.norm_bound(failure / 2), entrance.norm_bound(failure / 2)
    return {"output_gains": after, "input_gains": before * (1 + after)}
