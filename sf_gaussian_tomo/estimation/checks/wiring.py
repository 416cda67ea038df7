"""Ports that show a mirror image of their light, as when the cables of I and Q are swapped."""

import numpy as np

from ...gaussian.symplectic import bogoliubov, per_mode
from ...thresholds import CLEAR_SCORE
from ..findings import Check, Question
from ..fit.slope import Slope
from .passivity import Evidence

_REMEDY = "swap that port's I and Q, or flip the sign of p: in its cables, in the driver or with `columns=`."
_WIRING = Question("wiring", "No port is a mirror image.", f"To mend it, {_REMEDY}")
# A port is mirrored if this many times as much of its power is conjugated as is not.
_MOSTLY = 4.0
_MOST_NAMED = 6


def wiring_findings(slope: Slope, noise: Evidence | None = None) -> tuple[list[Check], list[str]]:
    """A failed check if a port is mirrored without the `noise` that a device would add by it, and otherwise a note."""
    direct, conjugate = (np.abs(part) ** 2 for part in bogoliubov(slope.X))
    errors = per_mode(per_mode(slope.shot_variances).T).T / 4
    for side, axis in (("output", 1), ("input", 0)):
        mirrored, plain, by_chance = (part.sum(axis=axis) for part in (conjugate, direct, errors))
        ports = np.flatnonzero((mirrored > _MOSTLY * plain) & (mirrored > CLEAR_SCORE**2 * by_chance))
        if not len(ports):
            continue
        named = ", ".join(map(str, ports[:_MOST_NAMED])) + (" and more" if len(ports) > _MOST_NAMED else "")
        seen = f"The light at {side} {named} is a mirror image, as when I and Q are swapped or a spectrum is inverted."
        # Conjugating a share of the power adds at least that many photons to the vacuum.
        if noise is not None and noise.excluded is not None and noise.excluded < mirrored[ports].sum():
            return _WIRING.check([(0.0, f"{seen} No device does that with so little noise.")]), []
        return [], [f"{seen} Unless the device conjugates the phase, {_REMEDY}"]
    return [], []
