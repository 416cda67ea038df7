"""Chooses the next stage of any protocol from what is known so far."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..bench.model import BenchModel
from ..bench.settings import Stage
from ..estimation.data.settling import TAIL_FACTOR
from ..estimation.estimate.analysis import Analysis
from ..estimation.estimate.models import CHANNEL, UNITARY
from ..estimation.estimate.references import reference_flaw
from ..gaussian.channel import Channel
from .axes import PILOT_SHARE, axes_design, looks_for_axes, search_design
from .choosing import choose_design, early_faults, fallback_note, working_estimate
from .flawed_forecast import Floor, Look, first_look, floor_text, further_look
from .forecast import FIRST_LOOK_SHARE, expected_device, shots_for_accuracy
from .matched import source_arrangements
from .other_models import cheaper_protocol, ways_on
from .protocol import COHERENT, Design, pilot_shots, relative_uncertainty
from .schedule import Pattern, job_count, schedule
from .table import PROTOCOLS
from .task import Task

# A further look spends less of delta, so it only helps with this much more data.
_LEAST_GROWTH = 0.3
# Of a reference that also measures the squeezers.
_SOURCES_SHARE = 0.25


@dataclass(frozen=True)
class Stop:
    """The run is over; `notes` say why if it ended early."""

    notes: tuple[str, ...] = ()


def delta_share(stage: Stage) -> float:
    """The share of delta that a look may spend: 0.8, 0.1, 0.05 and so on, the last look taking what is left."""
    return _share_of_look(stage.look, is_last=stage.is_last_look)


def _share_of_look(look: int, *, is_last: bool) -> float:
    if look == 0:
        return 1.0 if is_last else FIRST_LOOK_SHARE
    return (1 - FIRST_LOOK_SHARE) / 2 ** (look - is_last)


def least_shots(task: Task) -> int:
    """The fewest shots with which the protocol gives an estimate."""
    protocol = PROTOCOLS[task.protocol]
    pilot = COHERENT.design(task).least_shots if task.epsilon is not None or protocol.needs_pilot else 0
    return pilot + protocol.design(task).least_shots + protocol.least_displacement_shots


def next_stage(
    task: Task, bench: BenchModel, stages: list[Stage], analysis: Callable[[], Analysis], seed: int = 0
) -> Stage | Stop:
    """What to measure after `stages`, all of which are complete; `analysis()` is what they have shown."""
    if not stages:
        return _Planner(task, bench, stages, seed).first_stage()
    last = stages[-1]
    if task.measures_bench and task.protocol != "coherent" and last.role == "main":
        return _Planner(task, bench, stages, seed).source_stage(analysis())
    if task.epsilon is None and last.role != "pilot" and not _awaits_displacement(last):
        return Stop()
    planner = _Planner(_with_settling(task, analysis()), bench, stages, seed)
    if last.role == "pilot":
        return planner.after_pilot(analysis())
    replanning = task.epsilon is not None and len(stages) == task.replanned_at
    if _awaits_displacement(last) and not replanning:
        return planner.displacement_stage(analysis())
    assert task.epsilon is not None
    if task.assumed.obstacles(analysis().checks):
        return planner.refuted(analysis())
    certificate = analysis().certificate_under(task.assumed.name)
    if last.is_last_look or (certificate is not None and certificate.epsilon <= task.epsilon):
        return Stop()
    if replanning:
        return planner.after_pilot(analysis())
    step = planner.further_look(analysis())
    return replace(step, is_adaptive=True) if isinstance(step, Stage) and analysis().is_beyond_proof else step


def _awaits_displacement(stage: Stage) -> bool:
    return stage.role == "main" and bool(PROTOCOLS[stage.protocol].least_displacement_shots)


def _with_settling(task: Task, analysis: Analysis) -> Task:
    """Later jobs get room for a transient that the earlier ones showed."""
    seen = sum(check.size.upper for check in analysis.checks if check.name == "settling" and check.size)
    limits = task.profile.jobs
    limits = limits.model_copy(update={"settle_shots": limits.settle_shots + math.ceil(TAIL_FACTOR * seen)})
    return replace(task, profile=task.profile.model_copy(update={"jobs": limits})) if seen else task


def unreachable(task: Task, shots: float) -> str:
    """Says that an accuracy takes more shots than a run takes unasked, and what to change."""
    if math.isinf(shots):
        return (
            f"No number of shots reaches epsilon = {task.epsilon:g}. Raise `epsilon=`, or calibrate the bench better: "
            "shots cannot lower the uncertainty of its records (`vacuum=`, `reference=`) or of its profile."
        )
    better = "lengthen the `vacuum=` or `reference=` records" if task.coherent_only else "raise `max_squeezing_db=`"
    better = "assume more with `model=`" if task.assumed is CHANNEL else f"{better} or `max_photons=`"
    return (
        f"Certifying epsilon = {task.epsilon:g} would take about {shots:.2g} shots, and the limit is "
        f"{task.budget:.2g}. Raise `epsilon=`, {better}, lower `nbar=`, or allow more with `max_shots=`."
    )


class _Planner:
    """Plans the stage that follows `stages`. The `seed` chooses its probes."""

    def __init__(self, task: Task, bench: BenchModel, stages: list[Stage], seed: int) -> None:
        self._task, self._bench, self._stages, self._seed = task, bench, stages, (seed, len(stages))
        self._look_number = sum(stage.role == "main" for stage in stages)
        self._share = _share_of_look(self._look_number, is_last=False)
        self._taken = sum(stage.shots for stage in stages)

    def first_stage(self) -> Stage:
        task = self._task
        protocol, sweep = PROTOCOLS[task.protocol], COHERENT.design(task).least_shots
        if task.measures_bench:
            return self._look(COHERENT.design(task), task.budget * (1 if protocol is COHERENT else 1 - _SOURCES_SHARE))
        if looks_for_axes(task):
            return self._pilot(int(PILOT_SHARE * task.budget), search_design(task))
        if task.epsilon is not None or protocol.wants_pilot(task):
            return self._pilot(min(pilot_shots(task), task.budget - least_shots(task) + sweep))
        return self._look(protocol.main_design(task, self._bench, None, 0.0), task.budget)

    def after_pilot(self, analysis: Analysis) -> Stage | Stop:
        task, bench = self._task, self._bench
        if looks_for_axes(task) and (along_axes := axes_design(task, analysis)):
            return self._look(along_axes, task.budget)
        if task.epsilon is not None and task.assumed.obstacles(early_faults(analysis)):
            return self.refuted(analysis)
        design, S, mismatch = choose_design(task, bench, analysis)
        if task.epsilon is None:
            # Such a device can only be certified, or compared, as a channel, and that rests on its noise.
            is_channel = task.assumed is UNITARY and (analysis.adds_noise or analysis.is_lossy)
            return self._look(replace(design, dark_share=0.5 if is_channel else None), task.budget)
        # Only an uncertain gain makes the size of the displacement matter.
        r = analysis.intercept.d * bool(len(analysis.slope.gain_errors))
        device = Channel.unitary(S, r) if task.assumed is UNITARY else expected_device(task, analysis)
        wanted = shots_for_accuracy(task, bench, design, device, mismatch, self._share)
        for check in analysis.checks:
            if check.name == "independence" and check.handled and check.size:
                wanted *= (1 + check.size.estimate) / (1 - check.size.estimate)
        if analysis.is_beyond_proof and wanted < math.inf:
            known = bench.gain_errors(task.modes)
            return self._flawed(design, first_look(task, design, self._stages, analysis, known, wanted, self._share))
        # Before a long stage, one shot in a hundred goes to finding the faults that the pilot was too short to see.
        screening = int(min(wanted, task.budget) // 100)
        if len(self._stages) == 1 and screening > 4 * self._taken and not self._is_past_limit(wanted):
            return self._pilot(screening)
        if task.protocol == "auto" and design.protocol is COHERENT and task.assumed is CHANNEL:
            design = replace(design, notes=(*design.notes, *cheaper_protocol(task, bench, device, wanted)))
        return self._look_within_limit(design, wanted)

    def source_stage(self, analysis: Analysis) -> Stage | Stop:
        """The last of a reference: the squeezers alone."""
        task, main = self._task, self._stages[-1]
        if reference_flaw(analysis):
            return Stop()
        arrangements = source_arrangements(task, analysis.slope.X)
        vacuum = Pattern.unlit(arrangements)
        settings = schedule(task, vacuum, task.budget - self._taken, "displacement", seed=self._seed)
        return replace(main, role="displacement", settings=settings, notes=())

    def further_look(self, analysis: Analysis) -> Stage | Stop:
        task = self._task
        main = [stage for stage in self._stages[task.replanned_at :] if stage.role == "main"]
        design = PROTOCOLS[main[-1].protocol].design(task, arrangements=main[-1].probed_arrangements)
        if analysis.is_beyond_proof:
            look = further_look(task, design, self._stages, analysis, self._share)
            is_spoiled = isinstance(look, Floor) or analysis.has_failed("sources")
            if not (is_spoiled and design.pattern.is_squeezed and task.assumed is CHANNEL):
                return self._flawed(design, look)
            design = COHERENT.design(task, "The last stage has coherent probes, since the sources were in doubt.")
            wanted = shots_for_accuracy(task, self._bench, design, expected_device(task, analysis), 0.0, self._share)
            return self._look_within_limit(design, wanted)
        # The sizes of all looks follow from the first, so they do not depend on the shots that they certify.
        return self._look(design, sum(stage.look_shots for stage in main) * (0.6 if len(main) == 1 else 1.0))

    def displacement_stage(self, analysis: Analysis) -> Stage | Stop:
        task, main = self._task, self._stages[-1]
        faults, S = early_faults(analysis), working_estimate(analysis)
        earlier = [stage for stage in self._stages if stage.role == "displacement"]
        if task.epsilon is not None and UNITARY.obstacles(faults):
            return self.refuted(analysis)
        notes: tuple[str, ...] = ()
        if earlier:
            arrangements = earlier[0].arrangements
        elif faults or S is None:
            arrangements, notes = main.arrangements, (fallback_note(faults),)
        else:
            mismatch = relative_uncertainty(S, analysis.slope)
            arrangements, share = PROTOCOLS[main.protocol].displacement_arrangements(S, mismatch, task.profile)
            if share < 1:
                notes = (
                    f"The squeezing or photon limit allows only {share:.0%} of the pre-compensation, so r is noisier "
                    "than it could be. Raise `max_squeezing_db=` or `max_photons=`.",
                )
        vacuum = Pattern.unlit(arrangements)
        settings = schedule(task, vacuum, main.look_shots - main.shots, "displacement", seed=self._seed)
        return replace(main, role="displacement", settings=settings, notes=notes)

    def refuted(self, analysis: Analysis) -> Stop:
        if not analysis.is_steady:
            advice = "For an estimate anyway, run with `shots=`."
            return Stop((f"{self._stopped}: more of them cannot mend a failed check. {advice}",))
        ways = ways_on(self._task, self._bench, analysis, self._share)
        return Stop((" ".join([f"{self._stopped}: the device is not {self._task.assumed.premise}.", *ways]),))

    @property
    def _stopped(self) -> str:
        pilot = "" if self._look_number else "the pilot and its "
        return f"Stopped after {pilot}{self._taken:,} shots"

    def _pilot(self, shots: int, design: Design | None = None) -> Stage:
        pattern = (design or COHERENT.design(self._task)).pattern
        return Stage("pilot", "coherent", schedule(self._task, pattern, shots, "pilot", seed=self._seed))

    def _is_past_limit(self, wanted: float) -> bool:
        return self._task.max_shots is None and self._taken + wanted > self._task.budget

    def _flawed(self, design: Design, look: Look | Floor) -> Stage | Stop:
        assert self._task.epsilon is not None
        if isinstance(look, Floor):
            return Stop((f"{self._stopped}: {floor_text(look, self._task.epsilon)}",))
        return self._look_within_limit(design, look.shots, look.sweeps)

    def _look_within_limit(self, design: Design, wanted: float, sweeps: int = 0) -> Stage | Stop:
        task = self._task
        if self._is_past_limit(wanted):
            stopped = "Stopped after the pilot" if self._look_number == 0 else self._stopped
            return Stop((f"{stopped}. {unreachable(task, self._taken + wanted)}",))
        if task.budget - self._taken < design.least_shots + design.protocol.least_displacement_shots:
            return Stop(("The budget is used up. Allow more with `max_shots=`.",))
        if settle := task.profile.jobs.settle_shots:
            wanted += settle * job_count(task, design.pattern, math.ceil(min(wanted, task.budget)), "main", sweeps)
        return self._look(design, wanted, sweeps)

    def _look(self, design: Design, wanted: float, sweeps: int = 0) -> Stage:
        """The main stage of a look of about `wanted` shots, cut to the budget."""
        task, second = self._task, design.protocol.least_displacement_shots
        left = task.budget - self._taken
        shots = min(left, max(math.ceil(min(wanted, left)), design.least_shots + second))
        fresh = shots + sum(stage.shots for stage in self._stages if stage.role != "pilot")
        is_last = left - shots < max(_LEAST_GROWTH * fresh, design.least_shots + second)
        settings = schedule(
            task, design.pattern, shots - design.displacement_shots(shots), "main", seed=self._seed, sweeps=sweeps
        )
        return Stage("main", design.protocol.name, settings, design.notes, self._look_number, shots, is_last)
