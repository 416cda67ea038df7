"""One homodyne detector on one mode: a first stage finds the squeezer's axes, and the second looks along them."""

import math
from dataclasses import replace

import numpy as np

from ..bench.settings import Arrangement
from ..estimation.estimate.analysis import Analysis
from ..estimation.estimate.models import PASSIVE
from .protocol import COHERENT, Design
from .task import Task

PILOT_SHARE = 0.1
_LEAST_SHOTS, _DARK_SHARE = 10_000, 0.75


def looks_for_axes(task: Task) -> bool:
    is_single = task.modes == 1 and len(COHERENT.design(task).arrangements) > 1
    is_plain = task.protocol in ("auto", "coherent") and task.assumed is not PASSIVE and not task.measures_bench
    return is_single and is_plain and (task.shots or 0) >= _LEAST_SHOTS


def search_design(task: Task) -> Design:
    return replace(COHERENT.design(task), dark_share=_DARK_SHARE, is_lean=not task.profile.drifts)


def axes_design(task: Task, pilot: Analysis) -> Design | None:
    """None if the pilot saw no squeezing. Two angles flank the squeezed axis, so that they also show where it lies."""
    if pilot.channel is None or not pilot.squeezes:
        return None
    X, Y = pilot.channel.X, pilot.channel.Y
    (quiet, loud), axes = np.linalg.eigh(X @ X.T + Y)
    # The pilot cannot tell a variance from zero that is below its own error.
    flank = math.sqrt(min(max(quiet, pilot.channel.Y_stderr.max()) / loud, 1.0)) / 2
    angles = math.atan2(axes[1, 0], axes[0, 0]) + np.array([-flank, flank, np.pi / 2])
    arrangements = [Arrangement(1, "homodyne", angles=np.array([angle % np.pi])) for angle in angles]
    note = "The second stage turned the detector to the axes that the first found."
    return replace(search_design(task), arrangements=arrangements, notes=(note,))
