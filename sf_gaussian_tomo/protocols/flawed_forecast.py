"""Sizes a look on a bench with flaws, by scaling the errors of the shots so far.

Scatter between jobs falls only with more jobs, and what is doubted of the bench does not fall at all.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..bench.settings import Stage
from ..estimation.data.gain_errors import GainErrors
from ..estimation.estimate.analysis import Analysis
from ..estimation.estimate.large_sample import Growth, LargeSample
from ..estimation.estimate.models import CHANNEL, PASSIVE, UNITARY, Model
from ..estimation.regions import Certified, NoRegion
from .protocol import Design
from .schedule import JOBS_UNDER_DRIFT, dark_shots
from .task import Task

# A look aims this far below the accuracy, since the errors that it scales are rough.
_AIM = 0.85
# A pilot's few jobs cannot follow a drift, and overstate what it leaves by up to this factor.
_PILOT_OVERSTATES = 2.5
_FIRST_SWEEPS, _FEWEST_MOST_SWEEPS = 12, 8
# Shots are cheap beside jobs, so where both count, shot noise is given the smaller part of the error.
_SHOTS_BESIDE_SCATTER, _SHOTS_A_JOB, _ENDLESS_SHOTS = 4.0, 200, 1e14
# The channel bound makes about this much more of the matrix's error than the passive one, and must leave room for Q.
_MATRIX_IN_CHANNEL = 12.0
# The least that flaws add to a look's shots, since d then comes from the dark ones alone.
_FLAWS_COST = 1.4


@dataclass(frozen=True)
class Look:
    shots: float
    sweeps: int


@dataclass(frozen=True)
class Floor:
    """The best certificate that further jobs could give, up to the most `jobs` that a run takes."""

    certified: Certified
    jobs: int


def first_look(
    task: Task,
    design: Design,
    stages: Sequence[Stage],
    pilot: Analysis,
    known: GainErrors,
    steady_shots: float,
    share: float,
) -> Look | Floor:
    """After a pilot, for a look that may spend this `share` of delta and would take `steady_shots` without flaws.

    A pilot is too short to say more than how the jobs scatter. So only what was `known` of the bench is counted
    beside that, and a channel is sized by its matrix alone.
    """
    assert task.epsilon is not None
    pilot = replace(pilot, slope=replace(pilot.slope, gain_errors=known.at(pilot.slope.X)))
    forecast = _Forecast(task, UNITARY if task.assumed is UNITARY else PASSIVE, design, stages, pilot, share)
    floor = forecast.floor
    if floor.certified.epsilon > task.epsilon * (_PILOT_OVERSTATES if _is_of_drift(floor) else 1):
        return floor
    look = forecast.look(task.epsilon / (1 if task.assumed is not CHANNEL else _MATRIX_IN_CHANNEL))
    shots = min(look.shots, max(task.budget / 3, steady_shots))
    return Look(max(shots, _FLAWS_COST * steady_shots), min(look.sweeps, _FIRST_SWEEPS))


def further_look(task: Task, design: Design, stages: Sequence[Stage], analysis: Analysis, share: float) -> Look | Floor:
    """After a look that fell short. Its shots may exceed the budget."""
    assert task.epsilon is not None
    forecast = _Forecast(task, task.assumed, design, stages, analysis, share)
    if not forecast.most_sweeps or forecast.floor.certified.epsilon > task.epsilon:
        return forecast.floor
    return forecast.look(task.epsilon)


def _is_of_drift(floor: Floor) -> bool:
    terms = floor.certified.terms
    return sum(terms.get(name, 0.0) for name in ("output_gains", "input_gains", "noise_floor")) <= terms.get(
        "matrix", 0
    )


def floor_text(floor: Floor, epsilon: float) -> str:
    """What sets the floor, and what would lower it."""
    level = f"about {floor.certified.epsilon:.2g}" if floor.certified.epsilon < 1 else "1"
    if not _is_of_drift(floor):
        return (
            f"doubt in the bench's power and calibration sets a floor of {level}, above epsilon = {epsilon:g}. "
            "More shots cannot lower it. Steady the power, shorten the run, take a fresh `reference=`, or raise "
            "`epsilon=`."
        )
    return (
        f"drift sets a floor of {level}, above epsilon = {epsilon:g}, even with {floor.jobs:,} jobs. More shots cannot "
        "lower it. Steady the phases, shorten the time between jobs, or raise `epsilon=`."
    )


class _Forecast:
    def __init__(
        self, task: Task, model: Model, design: Design, stages: Sequence[Stage], analysis: Analysis, share: float
    ) -> None:
        self._task, self._model, self._design = task, model, design
        self._regions, self._delta = LargeSample(analysis), share * task.delta
        fresh = [stage for stage in stages[task.replanned_at :] if stage.role != "pilot"]
        settings = [setting for stage in fresh or stages for setting in stage.settings]
        lit = [setting for setting in settings if setting.probe.any()]
        self._lit, self._jobs = sum(setting.shots for setting in lit), sum(not setting.dim for setting in lit)
        self._dark = max(sum(setting.shots for setting in settings) - self._lit, 1)
        self._left = task.budget - sum(stage.shots for stage in stages)
        # A pilot is left out of the fit once the main stage is there.
        self._kept, size = bool(fresh), design.least_shots
        self.most_sweeps = max(0, max(JOBS_UNDER_DRIFT, _FEWEST_MOST_SWEEPS * size) - self._kept * self._jobs) // size
        best = self._certified(_ENDLESS_SHOTS, self.most_sweeps)
        self.floor = Floor(best, self._kept * self._jobs + self.most_sweeps * size)

    def look(self, epsilon: float) -> Look:
        """The fewest shots, and then the fewest sweeps, that should do. It adds at least a third to the run."""
        size, floor = self._design.least_shots, self.floor.certified.epsilon
        aim = max(_AIM * epsilon, (floor + epsilon) / 2, 1.05 * floor)
        grid = np.geomspace(32 * size, _ENDLESS_SHOTS, 200)
        first = bisect_left(grid[:-1], True, key=lambda shots: self._certified(shots, self.most_sweeps).epsilon <= aim)
        shots = max(grid[first], self._kept * (self._lit + self._dark) / 3)
        if self._certified(shots, 2).epsilon > 1.1 * aim:
            shots = max(shots, min(_SHOTS_BESIDE_SCATTER * shots, self._left))
        sweeps = bisect_left(range(self.most_sweeps), True, key=lambda n: self._certified(shots, n).epsilon <= aim)
        sweeps = min(max(sweeps, self._kept * self._jobs // size // 3), self.most_sweeps)
        return Look(max(shots, _SHOTS_A_JOB * sweeps * size), sweeps)

    def _certified(self, shots: float, sweeps: int) -> Certified:
        dark, size = dark_shots(self._task, self._design.pattern, shots), self._design.least_shots
        # The fit's own unknowns use up one sweep.
        used, jobs = min(size, self._jobs / 2), self._kept * self._jobs + max(sweeps, 2) * size
        growth = Growth(
            (shots - dark) / self._lit + self._kept, dark / self._dark + self._kept, (jobs - used) / (self._jobs - used)
        )
        try:
            return self._regions.region(self._model, self._delta, growth).certified(self._task.nbar)
        except (NoRegion, np.linalg.LinAlgError):
            return Certified(1.0, {"matrix": 1.0})
