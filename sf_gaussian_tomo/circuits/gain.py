"""Whether a program squeezes or amplifies past a limit, found with far less work than its channel takes."""

import math
from collections.abc import Sequence

import numpy as np

from ..gaussian.symplectic import spectral_norm
from .circuit import Op
from .gates import LOSSLESS_PASSIVE
from .product import quadrature_product

_WITHOUT_GAIN = LOSSLESS_PASSIVE | {"Dgate", "Xgate", "Zgate"}
# What is within rounding of the limit is left to the channel itself.
_SLACK = 1e-6


def exceeds_gain(ops: Sequence[Op], modes: int, limit: float) -> bool:
    """Whether the norm of X is surely above `limit`."""
    places = [place for place, op in enumerate(ops) if op.name not in _WITHOUT_GAIN]
    gains, most = [_log_gain(ops[place]) for place in places], math.log(limit) + _SLACK
    if sum(gains) <= most:
        return False
    # The other gates can undo no more of the strongest than their own gains and losses.
    spare = 2 * max(gains) - sum(gains) - most
    if spare > 0 and spare > sum(_log_loss(ops[place]) for place in places):
        return True
    # What comes before the first of them and after the last does not change the norm.
    with np.errstate(all="ignore"):
        X = quadrature_product(ops[places[0] : places[-1] + 1], modes)
    return not np.abs(X).max() <= math.exp(most) or spectral_norm(X) > math.exp(most)


def _log_gain(op: Op) -> float:
    if op.name in ("Sgate", "S2gate"):
        return abs(op.args[0])
    if op.name in ("Pgate", "CXgate", "CZgate"):
        return math.asinh(abs(op.args[0]) / 2)
    return math.log(spectral_norm(op.args[0])) if op.name == "GaussianTransform" else 0.0


def _log_loss(op: Op) -> float:
    if not op.name.endswith("Channel"):
        return 0.0
    least = np.linalg.norm(op.args[0], -2) if op.name == "PassiveChannel" else math.sqrt(op.args[0])
    return -math.log(least) if least else math.inf
