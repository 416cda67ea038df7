"""Which probes an earlier stage's findings allow."""

from typing import NamedTuple

import numpy as np

from ..bench.model import BenchModel
from ..estimation.estimate.analysis import Analysis
from ..estimation.estimate.models import CHANNEL, UNITARY
from ..estimation.findings import OF_THE_DEVICE, Check
from ..gaussian.symplectic import Array, spectral_norm
from .axes import looks_for_axes
from .forecast import expected_device
from .protocol import COHERENT, Design, relative_uncertainty
from .table import PROTOCOLS
from .task import Task

# An early verdict changes the run, so it needs stronger evidence than the final one.
_EARLY_THRESHOLD = 1e-4
# A pilot has too few jobs to learn the bench's flaws, and what is left of them can pass for the device.
_EARLY_IF_FLAWED = 1e-8
# Phases that move mix the antisqueezed quadrature in.
_SPOIL_SQUEEZING = ("drift", "jitter")


class Choice(NamedTuple):
    """A `design`, for a device that is the lossless `S`, or its estimate, to within `mismatch`."""

    design: Design
    S: Array
    mismatch: float


def choose_design(task: Task, bench: BenchModel, pilot: Analysis) -> Choice:
    protocol, S, identity = PROTOCOLS[task.protocol], working_estimate(pilot), np.eye(2 * task.modes)
    faults = early_faults(pilot) + [check for check in pilot.checks if check.handled and check.name in _SPOIL_SQUEEZING]
    is_allowed, is_lossless = not protocol.obstacle(task), not faults and S is not None
    if (
        is_allowed
        and all(check.name in OF_THE_DEVICE for check in faults)
        and (task.assumed is CHANNEL or not is_lossless)
    ):
        mismatch = spectral_norm(pilot.slope.stderr) / task.modes**0.5 / spectral_norm(pilot.slope.X)
        if matched := protocol.matched_design(task, bench, expected_device(task, pilot), mismatch):
            return Choice(matched, identity if S is None else S, mismatch)
    if is_allowed and not faults and S is not None:
        mismatch = relative_uncertainty(S, pilot.slope)
        return Choice(protocol.main_design(task, bench, S, mismatch), S, mismatch)
    is_fallback = protocol is not COHERENT and task.assumed is UNITARY and not looks_for_axes(task)
    notes = [fallback_note(faults)] if is_fallback else []
    return Choice(COHERENT.design(task, *notes), identity, 1.0)


def early_faults(analysis: Analysis) -> list[Check]:
    threshold = _EARLY_IF_FLAWED if analysis.is_refitted else _EARLY_THRESHOLD
    return [
        c for c in UNITARY.obstacles(analysis.checks) if c.p_value < (_EARLY_THRESHOLD if c.spoils_data else threshold)
    ]


def working_estimate(analysis: Analysis) -> Array | None:
    estimate = analysis.unitary or analysis.lossless_part
    return None if estimate is None else estimate.S


def fallback_note(faults: list[Check]) -> str:
    reason = f"found {', '.join(check.name for check in faults)}" if faults else "gave no usable S"
    return f"The last stage has no squeezed probes, since when it was planned the first stage {reason}."
