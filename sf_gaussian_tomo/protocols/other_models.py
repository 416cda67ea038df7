"""What a certificate under another model would take, for a device that a run has seen."""

import math
from dataclasses import replace

import numpy as np

from ..bench.model import BenchModel
from ..bench.profile import load_profile
from ..errors import call
from ..estimation.estimate.analysis import Analysis
from ..estimation.estimate.models import CHANNEL, PASSIVE, Model
from ..gaussian.channel import Channel
from ..limits import MAX_SHOTS
from .entangled import ENTANGLED, SQUEEZED
from .forecast import FIRST_LOOK_SHARE, expected_device, shots_for_accuracy
from .protocol import COHERENT
from .task import Task

# Stands for the run's folder in stored notes, which must stay true when the folder moves.
THIS_RUN = "RUN"
# A channel's forecast is slow on many modes, and its shots grow as their cube.
_MOST_FORECAST_MODES = 12
_WORTH_A_NOTE = 1.4


def shots_under(
    model: Model, task: Task, bench: BenchModel, analysis: Analysis, share: float = FIRST_LOOK_SHARE
) -> float:
    """The coherent shots that certify `task.epsilon`; may be infinite."""
    task = replace(task, model=model.name)
    return shots_for_accuracy(task, bench, COHERENT.design(task), expected_device(task, analysis), 0.0, share)


def rough_channel_shots(task: Task, analysis: Analysis) -> float:
    """The same for a channel, quickly, on the profile's bench."""
    bench = BenchModel(task.profile)
    if task.modes <= _MOST_FORECAST_MODES:
        return shots_under(CHANNEL, task, bench, analysis)
    gains = np.linalg.svd(analysis.slope.X, compute_uv=False)
    transmission = min(1.0, float(np.exp(2 * np.mean(np.log(gains + 1e-9)))))
    small = Task(
        _MOST_FORECAST_MODES, load_profile(), epsilon=task.epsilon, delta=task.delta, nbar=task.nbar, model="channel"
    )
    device = Channel.passive(math.sqrt(transmission) * np.eye(small.modes))
    shots = shots_for_accuracy(small, BenchModel(small.profile), COHERENT.design(small), device, 0.0)
    return shots * (task.modes / small.modes) ** 3


def cheaper_protocol(task: Task, bench: BenchModel, device: Channel, shots: float) -> list[str]:
    """A note, if squeezed probes would certify a channel in clearly fewer than the `shots` of coherent ones."""
    protocol = next((one for one in (ENTANGLED, SQUEEZED) if not one.obstacle(task)), None)
    if protocol is None or task.modes > _MOST_FORECAST_MODES or math.isinf(shots):
        return []
    design = protocol.matched_design(task, bench, device, 0.0)
    assert design is not None
    fewer = shots_for_accuracy(task, bench, design, device, 0.0)
    if not fewer < shots / _WORTH_A_NOTE:
        return []
    return [
        f"If the bench has the squeezers of its profile, `protocol={protocol.name!r}` would take about "
        f"{float(f'{fewer:.2g}'):,.0f} shots in place of {float(f'{shots:.2g}'):,.0f}."
    ]


def ways_on(task: Task, bench: BenchModel, analysis: Analysis, share: float) -> list[str]:
    """For a run whose model is refuted: the command and the shots for each model that the data leave open."""
    sentences: list[str] = []
    if task.profile.free_side:
        return ["Any other model needs locked phases."]
    openings = {CHANNEL: "To certify it as a Gaussian channel", PASSIVE: "If you know it to be linear optics with loss"}
    for model, opening in openings.items():
        if model is PASSIVE and not analysis.looks_passive:
            continue
        shots = shots_under(model, task, bench, analysis, share)
        if analysis.shots + shots > MAX_SHOTS / 2:
            sentences.append(f"{opening}, no feasible number of shots reaches epsilon = {task.epsilon:g}.")
            continue
        budget = (
            {"max_shots": int(float(f"{2 * (analysis.shots + shots):.1e}"))}
            if analysis.shots + shots > task.budget
            else {}
        )
        command = call("resume", THIS_RUN, model=model.name, **budget)
        sentences.append(f"{opening}, go on with {command}: that takes about {float(f'{shots:.2g}'):,.0f} more shots.")
    return sentences
