"""Tests that any light came through. Without it every device looks alike."""

import numpy as np

from ..blocks import Block
from ..pooling import Noise, Slope
from .check import Check, verdict

# A signal is seen if darkness would give as much less often than this.
_BY_CHANCE = 1e-5


def no_signal() -> list[Check]:
    """The failed check. A run that sees light has none of this name."""
    return verdict("signal", [(0.0, "The outcomes do not depend on the probes.")])


def shows_signal(slope: Slope) -> bool:
    """Whether X differs from zero as a whole, or in its brightest entry."""
    whole = float(np.sum(np.linalg.solve(slope.rows.covariance, slope.X) * (slope.X @ slope.gram)))
    brightest = float(np.max(slope.X**2 / slope.shot_variances))
    return min(slope.rows.p_value(whole, slope.X.size), slope.X.size * slope.rows.p_value(brightest, 1)) < _BY_CHANCE


def means_differ(blocks: list[Block]) -> bool:
    """The same without any fit, for a bench whose free phases would average X away."""
    for block in blocks:
        within, dof = np.sum([cell.scatter for cell in block.cells], axis=0), sum(cell.dof for cell in block.cells)
        ones, means = (np.vstack([getattr(cell, name) for cell in block.cells]) for name in ("design", "response"))
        between = means - np.outer(ones[:, 0], ones[:, 0] @ means) / (ones[:, 0] @ ones[:, 0])
        statistic = float(np.sum(between**2 / np.maximum(np.diagonal(within) / max(dof, 1), 1e-300)))
        if dof < 2 or Noise(within, dof * len(within)).p_value(statistic, means.size - len(within)) < _BY_CHANCE:
            return True
    return False
