"""Sizes a look on a bench with flaws, by scaling the errors of the shots so far.

Scatter between jobs falls only with more jobs, and what is doubted of the bench does not fall at all.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..bench.settings import Stage
from ..estimation.estimate.analysis import Analysis
from ..estimation.estimate.large_sample import Growth, LargeSample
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
_SHOTS_BESIDE_SCATTER = 4.0


@dataclass(frozen=True)
class Look:
    shots: float
    sweeps: int


@dataclass(frozen=True)
class Floor:
    """The best certificate that further jobs could give, up to the most `jobs` that a run takes."""

    certified: Certified
    jobs: int


def look_under_flaws(
    task: Task, design: Design, stages: Sequence[Stage], analysis: Analysis, share: float
) -> Look | Floor:
    """The next look, which may spend this `share` of delta. Its shots may exceed the budget."""
    assert task.epsilon is not None
    forecast = _Forecast(task, design, stages, analysis, share)
    most = max(0, max(JOBS_UNDER_DRIFT, _FEWEST_MOST_SWEEPS * design.least_shots) - forecast.kept_jobs)
    most //= design.least_shots
    shots = design.least_shots * np.geomspace(32, 1e12, 160)
    floor = forecast.certified(shots[-1], most)
    leeway = _PILOT_OVERSTATES if forecast.is_pilot and floor.terms.get("matrix", 0) > floor.epsilon / 2 else 1.0
    if not most or floor.epsilon > leeway * task.epsilon:
        return Floor(floor, forecast.kept_jobs + most * design.least_shots)
    aim = max(_AIM * task.epsilon, (floor.epsilon + task.epsilon) / 2, 1.05 * floor.epsilon)
    wanted = shots[
        min(bisect_left(shots, True, key=lambda n: forecast.certified(n, most).epsilon <= aim), len(shots) - 1)
    ]
    wanted = max(wanted, 0.3 * forecast.kept_shots)
    if forecast.certified(wanted, 2).epsilon > 1.1 * aim:
        left = task.budget - sum(stage.shots for stage in stages)
        wanted = max(wanted, min(_SHOTS_BESIDE_SCATTER * wanted, left / 3 if forecast.is_pilot else left))
    sweeps = bisect_left(range(most), True, key=lambda count: forecast.certified(wanted, count).epsilon <= aim)
    sweeps = (
        min(sweeps, _FIRST_SWEEPS) if forecast.is_pilot else max(sweeps, forecast.kept_jobs // design.least_shots // 3)
    )
    return Look(max(wanted, 64 * sweeps * design.least_shots), min(sweeps, most))


def floor_text(floor: Floor, epsilon: float) -> str:
    """What sets the floor, and what would lower it."""
    terms = floor.certified.terms
    of_bench = sum(terms.get(name, 0.0) for name in ("output_gains", "input_gains", "noise_floor"))
    level = f"about {floor.certified.epsilon:.2g}" if floor.certified.epsilon < 1 else "1"
    if of_bench > terms.get("matrix", 0.0):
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
    def __init__(self, task: Task, design: Design, stages: Sequence[Stage], analysis: Analysis, share: float) -> None:
        self._task, self._design, self._regions, self._delta = task, design, LargeSample(analysis), share * task.delta
        fresh = [stage for stage in stages[task.replanned_at :] if stage.role != "pilot"]
        self.is_pilot = not fresh
        settings = [setting for stage in fresh or stages for setting in stage.settings]
        lit = [setting for setting in settings if setting.probe.any()]
        self._lit, self._jobs = sum(setting.shots for setting in lit), sum(not setting.dim for setting in lit)
        self._dark = max(sum(setting.shots for setting in settings) - self._lit, 1)
        # A pilot is left out of the fit once the main stage is there.
        self.kept_jobs, self.kept_shots = (0, 0) if self.is_pilot else (self._jobs, self._lit + self._dark)
        # The fit's own unknowns use up one sweep.
        self._used = min(design.least_shots, self._jobs / 2)

    def certified(self, shots: float, sweeps: int) -> Certified:
        dark, kept = dark_shots(self._task, self._design.pattern, shots), not self.is_pilot
        jobs = self.kept_jobs + max(sweeps, 2 * self.is_pilot) * self._design.least_shots
        growth = Growth(
            (shots - dark) / self._lit + kept, dark / self._dark + kept, (jobs - self._used) / (self._jobs - self._used)
        )
        try:
            return self._regions.region(self._task.assumed, self._delta, growth).certified(self._task.nbar)
        except (NoRegion, np.linalg.LinAlgError):
            return Certified(1.0, {"matrix": 1.0})
