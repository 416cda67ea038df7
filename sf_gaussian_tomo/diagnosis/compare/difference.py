"""Whether a run differs from its target by more than chance, and where the most."""

from typing import Any

import numpy as np
import scipy.special

from ...estimation.estimate.errors import Errors
from ...estimation.estimate.weighted_ports import weighted_ports
from ...estimation.estimate.yardstick import Yardstick
from ...gaussian.channel import Channel
from ...gaussian.ports import Freedom, Ports
from ...gaussian.symplectic import Array, per_mode, quadrature_name
from ...results import Result
from .drifted_ports import have_drifted, turned_by_drift


def significance_of(
    runs: list[Result], target: Channel, ports: Ports, free: Freedom, *, with_noise: bool
) -> tuple[float, dict[str, Any]]:
    """The p-value of "they are the same device", and the entry that differs by the most standard errors."""
    own, errors, p_values = runs[0].measured, [runs[0].errors, *(run.errors.behind(ports) for run in runs[1:])], []
    if not free.phases and have_drifted(runs):
        target, of_phases = turned_by_drift(runs, target)
        free = Freedom(True, free.loss)
        p_values.append(of_phases)
    yardstick = Yardstick(*errors)
    p_values += yardstick.p_values(scores_at_best_ports(own, target, free, yardstick))
    if not free.loss and any(one.slope.is_uneven for one in errors):
        p_values.append(_p_value_of_power(own.X, target.X, errors))
    entries = {
        "matrix": (own.X - target.X, np.sqrt(sum(one.slope.stderr**2 for one in errors))),
        "displacement": (own.d - target.d, np.sqrt(np.diagonal(yardstick.shift_covariance))),
    }
    channels, after = [run.channel for run in runs if run.channel is not None], ports.after
    if with_noise and len(channels) == len(runs):
        variance = channels[0].Y_stderr ** 2 + sum(after**2 @ c.Y_stderr**2 @ after.T**2 for c in channels[1:])
        entries["noise"] = own.Y - target.Y, np.sqrt(variance)
        p_values.append(yardstick.noise_p_value(*entries["noise"]))
    part, (difference, stderr) = max(entries.items(), key=lambda item: np.abs(item[1][0] / item[1][1]).max())
    index = np.unravel_index(np.argmax(np.abs(difference / stderr)), difference.shape)
    largest = {
        "part": part,
        "index": [int(k) for k in index],
        "quadratures": [quadrature_name(int(k), own.modes) for k in index],
        "difference": float(difference[index]),
        "stderr": float(stderr[index]),
    }
    return min(1.0, len(p_values) * float(min(p_values))), largest


def _p_value_of_power(X: Array, target: Array, errors: list[Errors]) -> float:
    """Drift leaves the power through each port far better known than the matrix is on average."""

    def by_port(products: Array) -> Array:
        return np.concatenate([per_mode(products.sum(axis=axis)) for axis in (-2, -1)], axis=-1)

    variance = sum(one.variance(lambda moves, own=one.slope.X: by_port(2 * own * moves.X)) for one in errors)  # type: ignore[misc]
    score = np.max(np.abs(by_port(X**2 - target**2)) / np.sqrt(variance))
    return min(1.0, 2 * len(X) * float(scipy.special.stdtr(sum(one.slope.known_dof for one in errors), -score)))


def scores_at_best_ports(device: Channel, target: Channel, free: Freedom, yardstick: Yardstick) -> Array:
    """The whitened difference from a nearly aligned target, less what its `free` ports can take up."""
    aligned = target.behind(weighted_ports(device, target, free, yardstick))
    return yardstick.whiten(device.X - aligned.X, device.d - aligned.d)
