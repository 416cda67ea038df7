"""Fits a design's parameters to a run, and finds the combinations of them that the data cannot see."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse.csgraph

from ..estimation.estimates import Analysis
from ..estimation.symplectic import Array, matrix_power
from .gate_model import GateModel
from .significance import Whitener, measured_channel, noise_p_value

# A combination known no better than this (in radians, mostly) is past the reach of linear error bars.
_UNCONSTRAINED = 0.25
_MAX_STEPS = 150


@dataclass(frozen=True, eq=False)
class GateFit:
    """`stderr` is NaN for the parameters in `ambiguous`, which lists those that can trade off against each other."""

    values: Array
    stderr: Array
    ambiguous: list[list[int]]
    misfit: float
    p_value: float


class _Residuals:
    """The design minus the run in standard errors. Y counts only where a parameter shows nowhere else."""

    def __init__(self, model: GateModel, run: Analysis) -> None:
        self._model, self._measured = model, measured_channel(run)
        self._whiten, self._whiten_shift = Whitener([run.slope]), matrix_power(run.intercept.covariance, -0.5)
        thermal = run.channel is not None and any(op.name == "ThermalLossChannel" for op in model.design.ops)
        self._entries = np.triu_indices(2 * run.modes if thermal else 0)
        self._noise_stderr = np.ones(0) if run.channel is None else run.channel.Y_stderr[self._entries]

    def at(self, values: Array) -> Array:
        channel, measured = self._model.channel(values), self._measured
        return self._stacked(channel.X - measured.X, channel.Y - measured.Y, channel.d - measured.d)

    def jacobian(self, values: Array) -> Array:
        return self._stacked(*self._model.derivatives(values)).T

    def _stacked(self, X: Array, Y: Array, d: Array) -> Array:
        noise = Y[..., self._entries[0], self._entries[1]] / self._noise_stderr
        return np.concatenate([self._whiten(X), d @ self._whiten_shift, noise], axis=-1)


def fit_gates(model: GateModel, run: Analysis, start: Array) -> GateFit:
    residuals = _Residuals(model, run)
    values = _descend(residuals, np.maximum(start, model.lowest), model.lowest)
    jacobian = residuals.jacobian(values)
    _, strengths, directions = np.linalg.svd(np.linalg.qr(jacobian, mode="r"))
    strengths = np.pad(strengths, (0, len(values) - len(strengths)))
    seen = strengths > max(1 / _UNCONSTRAINED, 1e-8 * strengths[0])
    variance = np.sum((directions[seen] / strengths[seen, None]) ** 2, axis=0)

    # An unseen combination may be off by a radian or so; it matters to a parameter if that outweighs its error bar.
    unseen = directions[~seen].T @ directions[~seen]
    hidden = np.diagonal(unseen) > np.maximum(variance, 1e-14)
    stderr = np.where(hidden, np.nan, np.sqrt(variance + np.diagonal(unseen)))
    members = np.flatnonzero(hidden)
    reach = np.sqrt(np.diagonal(unseen)[members])
    linked = np.abs(unseen[np.ix_(members, members)]) > 0.02 * np.outer(reach, reach)
    count, labels = scipy.sparse.csgraph.connected_components(linked, directed=False)

    size = run.slope.X.size + len(run.intercept.d)
    misfit, dof = float(np.sum(residuals.at(values)[:size] ** 2)), max(1, size - int(seen.sum()))
    p_values = [run.slope.rows.p_value(misfit, dof)]
    if run.channel is not None:
        p_values.append(noise_p_value(model.channel(values).Y - run.channel.Y_measured, run.channel.Y_stderr))
    groups = [members[labels == label].tolist() for label in range(count)]
    return GateFit(values, stderr, groups, (misfit / dof) ** 0.5, min(1.0, len(p_values) * min(p_values)))


def _descend(residuals: _Residuals, values: Array, lowest: Array) -> Array:
    """Levenberg-Marquardt with one damping for all parameters, so that unseen combinations stay at their start.

    SciPy's solvers rescale each parameter or step to a trust region's edge, and so wander along those combinations.
    """
    error, damping = residuals.at(values), None
    for _ in range(_MAX_STEPS):
        jacobian = residuals.jacobian(values)
        curvatures, basis = np.linalg.eigh(jacobian.T @ jacobian)
        pull, least_damping = basis.T @ (jacobian.T @ error), max(_UNCONSTRAINED**-2, 1e-13 * curvatures[-1])
        if np.sum(pull**2 / (curvatures + least_damping)) < 1e-3:
            break
        damping = max(least_damping, 1e-2 * curvatures[-1] if damping is None else damping / 5)
        for _ in range(30):
            trial = np.maximum(values - basis @ (pull / (curvatures + damping)), lowest)
            with np.errstate(all="ignore"):
                trial_error = residuals.at(trial)
                if trial_error @ trial_error < error @ error:
                    break
            damping *= 4
        else:
            break
        values, error = trial, trial_error
    return values
