"""A run gives the device at its own mean phases, which differ from another's by about as much as they moved."""

import math
from dataclasses import replace

import numpy as np
import scipy.special

from ...gaussian.channel import Channel
from ...gaussian.ports import Freedom, best_ports
from ...results import Result
from .comparison import Comparison
from .judgement import NOT_SHOWN, OUT, Judgement, worst

_NOT_BLAMED = (
    "The ports' phases are off by no more than the phases drifted, so the device is not blamed for them. Steady the "
    "bench, or add `ignore_phases=True`."
)


def have_drifted(runs: list[Result]) -> bool:
    return any(run.phase_doubt for run in runs)


def turned_by_drift(runs: list[Result], target: Channel) -> tuple[Channel, float]:
    """The `target` at the first run's port phases, and the p-value of "drift alone turned them"."""
    own, doubt = runs[0].measured, math.hypot(*(run.phase_doubt for run in runs))
    turned = target.behind(best_ports(own.parts, target.parts, Freedom(phases=True), 0.0))
    angle = np.linalg.norm(turned.X - target.X) / np.linalg.norm(own.X)
    return turned, float(2 * scipy.special.ndtr(-angle / doubt))


def without_blame_for_drift(comparison: Comparison, turned: Comparison) -> Comparison:
    """Keeps against the device only what also holds once the target is `turned` to the run's port phases."""
    before = comparison.tolerance_verdict, comparison.fidelity_verdict
    on_tolerance, on_fidelity = (
        NOT_SHOWN if verdict == OUT and other != OUT else verdict
        for verdict, other in zip(before, (turned.tolerance_verdict, turned.fidelity_verdict), strict=True)
    )
    comparison = replace(comparison, lower_bound=min(comparison.lower_bound, turned.lower_bound))
    if (on_tolerance, on_fidelity) == before:
        return comparison
    return replace(
        comparison,
        verdict=worst(Judgement(on_tolerance), Judgement(on_fidelity)).verdict,
        tolerance_verdict=on_tolerance,
        fidelity_verdict=on_fidelity,
        notes=(_NOT_BLAMED, *comparison.notes),
    )
