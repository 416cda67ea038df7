"""Chooses the next stage of any protocol from what is known so far."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..bench.model import BenchModel
from ..bench.settings import Stage
from ..estimation.certifying import flaws_fitted
from ..estimation.estimate.analysis import Analysis
from ..estimation.estimate.models import CHANNEL, UNITARY
from ..estimation.findings import Check
from ..gaussian.channel import Channel
from ..gaussian.symplectic import Array
from .forecast import DISPLACEMENT_SHARE, FIRST_LOOK_SHARE, expected_device, shots_for_accuracy
from .other_models import ways_on
from .probes import schedule
from .protocol import COHERENT, Design, pilot_shots, relative_uncertainty
from .table import PROTOCOLS
from .task import Task

# An early verdict changes the run, so it needs stronger evidence than the final one.
_EARLY_THRESHOLD = 1e-4
# A further look spends less of delta, so it only helps with this much more data.
_LEAST_GROWTH = 0.3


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


def next_stage(task: Task, bench: BenchModel, stages: list[Stage], analysis: Callable[[], Analysis]) -> Stage | Stop:
    """What to measure after `stages`, all of which are complete; `analysis()` is what they have shown."""
    if not stages:
        return _first_stage(task, bench)
    last = stages[-1]
    if last.role == "pilot":
        return _after_pilot(task, bench, stages, analysis(), _next_look(stages))
    replanning = task.epsilon is not None and len(stages) == task.replanned_at
    if last.role == "main" and PROTOCOLS[last.protocol].least_displacement_shots and not replanning:
        return _displacement_stage(task, bench, stages, analysis())
    if task.epsilon is None:
        return Stop()
    if task.assumed.obstacles(analysis().checks) or analysis().is_refitted:
        return _refuted(task, bench, stages, analysis())
    certificate = analysis().certificate_under(task.assumed.name)
    if last.is_last_look or (certificate is not None and certificate.epsilon <= task.epsilon):
        return Stop()
    if replanning:
        return _after_pilot(task, bench, stages, analysis(), _next_look(stages))
    # The sizes of all looks follow from the first, so they do not depend on the shots that they certify.
    main = [stage for stage in stages[task.replanned_at :] if stage.role == "main"]
    taken = sum(stage.look_shots for stage in main)
    design = PROTOCOLS[main[0].protocol].design(task, arrangements=main[0].arrangements)
    return _look(task, stages, design, last.look + 1, taken * (0.6 if len(main) == 1 else 1.0))


def _next_look(stages: list[Stage]) -> int:
    return sum(stage.role == "main" for stage in stages)


def _refuted(task: Task, bench: BenchModel, stages: list[Stage], analysis: Analysis) -> Stop:
    stopped = f"Stopped after {'the pilot and its ' * (_next_look(stages) == 0)}{analysis.shots:,} shots"
    if not analysis.is_steady:
        return Stop(
            (f"{stopped}: more of them cannot mend a failed check. For an estimate anyway, run with `shots=`.",)
        )
    if analysis.is_refitted:
        return Stop(
            (
                f"{stopped}: more of them cannot certify {flaws_fitted(analysis)}. "
                "For smaller error bars, run with `shots=`.",
            )
        )
    ways = ways_on(task, bench, analysis, _share_of_look(_next_look(stages), is_last=False))
    return Stop((" ".join([f"{stopped}: the device is not {task.assumed.premise}.", *ways]),))


def _first_stage(task: Task, bench: BenchModel) -> Stage:
    protocol, sweep = PROTOCOLS[task.protocol], COHERENT.design(task).least_shots
    if task.epsilon is not None or protocol.wants_pilot(task):
        return _pilot(task, min(pilot_shots(task), task.budget - least_shots(task) + sweep))
    return _look(task, [], protocol.main_design(task, bench, None, 0.0), 0, task.budget)


def _pilot(task: Task, shots: int) -> Stage:
    design = COHERENT.design(task)
    return Stage("pilot", "coherent", schedule(task, design.arrangements, design.probes, shots, "pilot"))


def _after_pilot(task: Task, bench: BenchModel, stages: list[Stage], analysis: Analysis, look: int) -> Stage | Stop:
    pilot, protocol = sum(stage.shots for stage in stages), PROTOCOLS[task.protocol]
    faults, S = _early_faults(analysis), _working_estimate(analysis)
    is_unsteady = any(c.p_value < _EARLY_THRESHOLD for c in analysis.checks if c.name in ("drift", "nonlinearity"))
    if task.epsilon is not None and (task.assumed.obstacles(faults) or is_unsteady):
        return _refuted(task, bench, stages, analysis)
    faults += [check for check in analysis.checks if check.handled and check.name == "drift"]
    if faults or S is None or protocol.obstacle(task):
        S, mismatch = np.eye(2 * task.modes), 1.0
        design = COHERENT.design(
            task, *[_fallback_note(faults)] * (protocol is not COHERENT and task.assumed is UNITARY)
        )
    else:
        mismatch = relative_uncertainty(S, analysis.slope)
        design = protocol.main_design(task, bench, S, mismatch)
    if task.epsilon is None:
        return _look(task, stages, design, 0, task.budget)
    # Only an uncertain gain makes the size of the displacement matter.
    r = analysis.intercept.d * bool(len(analysis.slope.gain_errors))
    device = Channel.unitary(S, r) if task.assumed is UNITARY else expected_device(task, analysis)
    wanted = shots_for_accuracy(task, bench, design, device, mismatch, _share_of_look(look, is_last=False))
    for check in analysis.checks:
        if check.name == "independence" and check.handled and check.size:
            wanted *= (1 + check.size.estimate) / (1 - check.size.estimate)
    if task.max_shots is None and pilot + wanted > task.budget:
        return Stop((f"Stopped after the pilot. {unreachable(task, pilot + wanted)}",))
    # Before a long stage, one shot in a hundred goes to finding the faults that the pilot was too short to see.
    screening = int(min(wanted, task.budget) // 100)
    if len(stages) == 1 and screening > 4 * pilot:
        return _pilot(task, screening)
    if task.budget - pilot < design.least_shots + design.protocol.least_displacement_shots:
        return Stop(("The budget is used up. Allow more with `max_shots=`.",))
    return _look(task, stages, design, look, wanted)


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


def _look(task: Task, earlier: list[Stage], design: Design, look: int, wanted: float) -> Stage:
    """The main stage of a look of about `wanted` shots, cut to the budget."""
    left = task.budget - sum(stage.shots for stage in earlier)
    second = design.protocol.least_displacement_shots
    shots = min(left, max(math.ceil(min(wanted, left)), design.least_shots + second))
    fresh = shots + sum(stage.shots for stage in earlier if stage.role != "pilot")
    is_last = left - shots < max(_LEAST_GROWTH * fresh, design.least_shots + second)
    if second:
        second = max(second, min(int(shots * DISPLACEMENT_SHARE), shots - design.least_shots))
    settings = schedule(task, design.arrangements, design.probes, shots - second, "main")
    return Stage("main", design.protocol.name, settings, design.notes, look, shots, is_last)


def _displacement_stage(task: Task, bench: BenchModel, stages: list[Stage], analysis: Analysis) -> Stage | Stop:
    main = stages[-1]
    shots, vacuum = main.look_shots - main.shots, np.zeros((1, 2 * task.modes))
    faults, S = _early_faults(analysis), _working_estimate(analysis)
    earlier = [stage for stage in stages if stage.role == "displacement"]
    if task.epsilon is not None and UNITARY.obstacles(faults):
        return _refuted(task, bench, stages, analysis)
    notes: tuple[str, ...] = ()
    if earlier:
        arrangements = earlier[0].arrangements
    elif faults or S is None:
        arrangements, notes = main.arrangements, (_fallback_note(faults),)
    else:
        mismatch = relative_uncertainty(S, analysis.slope)
        arrangements, share = PROTOCOLS[main.protocol].displacement_arrangements(S, mismatch, task.profile)
        if share < 1:
            notes = (
                f"The squeezing or photon limit allows only {share:.0%} of the pre-compensation, so r is noisier "
                "than it could be. Raise `max_squeezing_db=` or `max_photons=`.",
            )
    settings = schedule(task, arrangements, vacuum, shots, "displacement")
    return replace(main, role="displacement", settings=settings, notes=notes)


def _early_faults(analysis: Analysis) -> list[Check]:
    return [check for check in UNITARY.obstacles(analysis.checks) if check.p_value < _EARLY_THRESHOLD]


def _working_estimate(analysis: Analysis) -> Array | None:
    estimate = analysis.unitary or analysis.lossless_part
    return None if estimate is None else estimate.S


def _fallback_note(faults: list[Check]) -> str:
    reason = f"found {', '.join(check.name for check in faults)}" if faults else "gave no usable S"
    return f"The last stage has no squeezed probes, since when it was planned the first stage {reason}."
