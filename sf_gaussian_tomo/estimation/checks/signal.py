"""Tests that any light came through. Without it every device looks alike."""

import numpy as np

from ..findings import Check, Question
from ..fit.slope import BY_CHANCE, Slope

_SIGNAL = Question(
    "signal",
    "The outcomes depend on the probes.",
    "Check that the laser is on, that the light reaches the detectors, and that these are the right files.",
)


def no_signal() -> list[Check]:
    """The failed check. A run that sees light has none of this name."""
    return _SIGNAL.check([(0.0, "The outcomes do not depend on the probes.")])


def shows_signal(slope: Slope) -> bool:
    """Whether X differs from zero as a whole, or in its brightest entry."""
    whole = float(np.sum(np.linalg.solve(slope.rows.covariance, slope.X) * (slope.X @ slope.gram)))
    brightest = float(np.max(slope.X**2 / slope.shot_variances))
    return min(slope.rows.p_value(whole, slope.X.size), slope.X.size * slope.rows.p_value(brightest, 1)) < BY_CHANCE
