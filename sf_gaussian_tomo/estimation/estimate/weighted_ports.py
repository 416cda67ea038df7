"""The ports that bring a target closest to an estimate, in the estimate's own errors."""

import numpy as np

from ...gaussian.channel import Channel
from ...gaussian.ports import Freedom, Ports
from ...gaussian.symplectic import from_transfer_matrix
from .errors import Errors
from .yardstick import Yardstick

# The fit holds m^3 numbers.
_REFITTED_MODES = 100


def displacement_weight(errors: Errors) -> float:
    """For `best_ports`: how much an entry of d counts against one of X."""
    return float(np.mean(errors.slope.stderr**2) / np.mean(errors.intercept.stderr**2))


def weighted_ports(device: Channel, target: Channel, free: Freedom, yardstick: Yardstick) -> Ports:
    """Further ports for a `target` that is nearly aligned.

    The ports that minimise the distance can leave a misfit far above chance where the errors are uneven.
    """
    m, ports = device.modes, Ports.clear(device.modes)
    if not free or m > _REFITTED_MODES:
        return ports
    kinds = np.array([kind for kind, is_free in ((1j, free.phases), (1.0, free.loss)) if is_free])
    moves = np.array([from_transfer_matrix(np.diag(kind * row)) for kind in kinds for row in np.eye(m)])
    moved, scores = target, yardstick.whiten(device.X - target.X, device.d - target.d)
    found = [(float(scores @ scores), ports)]
    for _ in range(5):
        shifts = np.vstack([moves @ moved.d, np.zeros((len(moves), 2 * m))])
        jacobian = yardstick.whiten(np.concatenate([moves @ moved.X, moved.X @ moves]), shifts)
        step = np.linalg.lstsq(jacobian.T, scores, rcond=1e-12)[0].clip(-1, 1)
        logs = (kinds @ step.reshape(2, -1, m)).ravel()
        ports = ports.moved(np.imag(logs), ports.amplitudes * np.expm1(np.real(logs)))
        moved = target.behind(ports)
        scores = yardstick.whiten(device.X - moved.X, device.d - moved.d)
        found.append((float(scores @ scores), ports))
    return min(found, key=lambda tried: tried[0])[1]
