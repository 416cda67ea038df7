"""Fits a design's parameters to a run, and finds the combinations of them that the data cannot see."""

from dataclasses import dataclass

import numpy as np
import scipy

from ...estimation.estimate.lab.spectra import rms
from ...gaussian.channel import Channel
from ...gaussian.symplectic import Array
from ...least_squares import Jacobian
from ...thresholds import THRESHOLD
from .gate_model import GateModel
from .gate_residuals import GateResiduals

# A combination known no better than this (in radians, mostly) is past the reach of linear error bars. The fit holds
# such combinations near their nominal values with a pull of this width.
UNCONSTRAINED = 0.25
_PORT_WIDTH = 10.0
# A parameter that such combinations blur by more than this is not determined.
_BLURRED = 0.1
# The same matrix comes from other values, in which some angle differs by pi. Offsets are believed only while they are
# much the smaller ones.
LARGEST_OFFSET = np.pi / 4
_RESTARTS, _RESTART_PARAMETERS = 6, 40
# Combinations with this share of the strongest effect show the offsets, and not what the design lacks.
_WELL_KNOWN = 0.2
_UNSEEN_FLAWS, _MOST_ROUNDS = 2.0, 8


@dataclass(frozen=True, eq=False)
class GateFit:
    """The values that bring a design closest to a run.

    Attributes:
        residuals: The design and the run.
        values: The fitted values.
        origin: The values that the offsets are counted from.
        misfit: The rms residual of X and d, in standard errors.
        p_value: The chance of residuals as large, if the design were complete.
        width: How far from `origin` the knobs were expected to lie.
    """

    residuals: GateResiduals
    values: Array
    origin: Array
    misfit: float
    p_value: float
    width: float

    @property
    def model(self) -> GateModel:
        return self.residuals.model

    @property
    def matches(self) -> bool:
        return self.p_value >= THRESHOLD

    @property
    def offsets(self) -> Array:
        return self.model.offsets(self.values, self.origin)

    @property
    def largest_offset(self) -> float:
        """The largest offset of an angle, in radians."""
        return float(np.abs(self.offsets[self.model.is_angle]).max(initial=0.0))

    @property
    def is_near(self) -> bool:
        return self.largest_offset <= LARGEST_OFFSET


def pull_widths(model: GateModel, knobs: float = UNCONSTRAINED) -> Array:
    """How far from its origin each parameter is expected to lie."""
    return np.select([model.is_knob, model.is_port], [knobs, _PORT_WIDTH], UNCONSTRAINED)


def fit_gates(
    residuals: GateResiduals, origins: list[Array], start: Array | None = None, width: float = UNCONSTRAINED
) -> GateFit:
    """The fit from `start`, or else from the first of `origins`, with offsets counted from the nearest of them."""
    model, run = residuals.model, residuals.run
    start = model.with_best_ports(origins[0] if start is None else start, residuals.measured)
    values, _ = residuals.least(start, start, pull_widths(model, width))
    whole = [np.concatenate([origin[: len(model.slots)], values[model.is_port]]) for origin in origins]
    origin = min(whole, key=lambda origin: float(np.linalg.norm(model.offsets(values, origin))))
    values = np.where(model.is_angle, origin + model.offsets(values, origin), values)

    size = run.slope.X.size + len(run.intercept.d)
    jacobian = residuals.jacobian(values)
    if len(jacobian.matrix) > size:
        # Y has a test of its own.
        jacobian = Jacobian(jacobian.matrix[:size])
    seen = _is_seen(jacobian.spectrum[0])
    scores, dof = residuals.exact.at(values)[:size], max(1, size - int(seen.sum()))
    misfit = float(scores @ scores)
    p_values = [run.slope.rows.p_value(misfit, dof)]
    if run.channel is not None:
        unexplained = model.channel(values).Y - run.channel.Y_measured
        p_values.append(residuals.yardstick.noise_p_value(unexplained, run.channel.Y_stderr))
    return GateFit(residuals, values, origin, (misfit / dof) ** 0.5, min(1.0, len(p_values) * min(p_values)), width)


def best_fit(residuals: GateResiduals, origins: list[Array]) -> GateFit:
    """A fit near one of `origins` that matches the run, if there is one. Small designs are also tried from afar."""
    model, rng = residuals.model, np.random.default_rng(0)
    count = len(model.slots)
    restarts = _RESTARTS if count <= _RESTART_PARAMETERS else 0
    far = [origins[0][:count] + rng.normal(0, 0.5, count) * model.is_knob[:count] for _ in range(restarts)]
    fits = []
    for start in [*origins, *far]:
        fits.append(fit_gates(residuals, origins, start))
        if fits[-1].matches and fits[-1].is_near:
            return fits[-1]
        if len(fits) == len(origins) and any(map(_is_nearly_right, fits)):
            break
    if matching := [fit for fit in fits if fit.matches]:
        return min(matching, key=lambda fit: fit.largest_offset)
    return min(fits[: len(origins)], key=lambda fit: fit.misfit)


def cautious_fit(fit: GateFit) -> GateFit:
    """The fit for a design that is known to be incomplete.

    Loosely known combinations would chase what the design lacks, with moves too large for their effect to be
    foreseen. So they are held to the size of the offsets that the well-known combinations show.
    """
    model, run, tick, measured = fit.model, fit.residuals.run, fit.residuals.tick, fit.residuals.measured
    start = model.with_best_ports(fit.origin, measured)
    # With so much lacking, every entry counts alike.
    even = GateResiduals(model, run, tick, _left_over(model.channel(start), measured))
    knobs = unabsorbed(even.jacobian(start), model)
    strengths, directions = knobs.spectrum
    strong = strengths > _WELL_KNOWN * strengths.max(initial=0.0)
    pulls = directions[strong] @ (even.at(start) @ knobs.matrix)
    offsets = pulls / strengths[strong] / np.maximum(strengths[strong], 1.0)
    width = float(np.clip(np.sqrt(np.mean(offsets**2)), 1e-6, UNCONSTRAINED)) if strong.any() else UNCONSTRAINED
    # Each fit shows better what is lacking. The first may have spent the bench's calibration errors on it.
    for rounds in range(_MOST_ROUNDS):
        lacking = _left_over(model.channel(fit.values), measured)
        if rounds > 1 and lacking[0] > 0.8 * fit.residuals.lacking[0]:
            break
        fit = fit_gates(GateResiduals(model, run, tick, lacking), [fit.origin], width=width)
    return fit


def _left_over(fitted: Channel, measured: Channel) -> tuple[float, float]:
    """The settings mimic part of what is lacking, so the residuals show less than all of it."""
    X, d = (_UNSEEN_FLAWS * float(rms(np.ravel(part))) for part in (fitted.X - measured.X, fitted.d - measured.d))
    return X, d


def without(columns: Array, vectors: Array) -> Array:
    """What is left of `vectors` once all that `columns` can mimic is taken out."""
    return vectors - columns @ np.linalg.lstsq(columns, vectors, rcond=1e-9)[0] if columns.size else vectors


def unabsorbed(jacobian: Jacobian, model: GateModel) -> Jacobian:
    """The knobs' columns, less all that the losses and the ports can mimic."""
    if model.is_knob.all():
        return jacobian
    return Jacobian(without(jacobian.matrix[:, ~model.is_knob], jacobian.matrix[:, model.is_knob]))


def _is_nearly_right(fit: GateFit) -> bool:
    """Whether what is left is too small to be the mark of a search that got stuck."""
    X = fit.residuals.measured.X
    return fit.is_near and bool(np.linalg.norm(fit.model.channel(fit.values).X - X) < 0.05 * np.linalg.norm(X))


def uncertainties(fit: GateFit) -> tuple[Array, list[list[int]]]:
    """The standard errors of the design's parameters, and the groups of them that can trade off against each other
    or against the ports. A parameter in a group has a standard error of NaN."""
    residuals, values, count = fit.residuals, fit.values, len(fit.model.slots)
    jacobian = residuals.jacobian(values)
    strengths, directions = jacobian.spectrum
    seen = _is_seen(strengths)
    # The fit's weights need not be exact: each simulated error of the run is passed through the fit itself.
    pulls = residuals.scores(*residuals.errors) @ jacobian.matrix @ directions[seen].T
    variance = np.mean((pulls / strengths[seen] ** 2 @ directions[seen]) ** 2, axis=0)
    if any(residuals.lacking):
        variance = np.maximum(variance, strengths[seen] ** -2.0 @ directions[seen] ** 2)
    variance += _curvature_variance(residuals, values, jacobian)

    # A poorly seen combination may be off by up to a radian or so, and one that is not seen at all by any amount.
    spreads = directions[~seen] / np.maximum(strengths[~seen, None], 1.0)
    unseen, blind = spreads.T @ spreads, np.sum(directions[strengths < max(1e-3, 1e-8 * strengths.max())] ** 2, axis=0)
    hidden = (np.diagonal(unseen) > _BLURRED**2) | (blind > np.maximum(variance, 1e-14))
    stderr = np.where(hidden, np.nan, np.sqrt(variance + np.diagonal(unseen)))
    members = np.flatnonzero(hidden[:count])
    reach = np.sqrt(np.diagonal(unseen)[members])
    linked = np.abs(unseen[np.ix_(members, members)]) > 0.02 * np.outer(reach, reach)
    groups, labels = scipy.sparse.csgraph.connected_components(linked, directed=False)
    return stderr[:count], [members[labels == label].tolist() for label in range(groups)]


def _is_seen(strengths: Array) -> Array:
    return strengths > max(1 / UNCONSTRAINED, 1e-8 * strengths.max())


def _curvature_variance(residuals: GateResiduals, values: Array, jacobian: Jacobian) -> Array:
    """How far the parameters move at second order when the loosely known combinations move by their errors."""
    rng, damping, shifts = np.random.default_rng(0), UNCONSTRAINED**-2, []
    here, (strengths, directions) = residuals.at(values), jacobian.spectrum
    for _ in range(8):
        step = directions.T @ (rng.normal(size=len(values)) / np.sqrt(strengths**2 + damping)) / 10
        # A tenth of the step, scaled back up, isolates the second order.
        bend = 50 * (residuals.at(values + step) + residuals.at(values - step) - 2 * here)
        shifts.append(directions.T @ (directions @ (jacobian.matrix.T @ bend) / (strengths**2 + damping)))
    return np.mean(np.square(shifts), axis=0)
