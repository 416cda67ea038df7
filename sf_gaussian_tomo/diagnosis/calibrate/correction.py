"""Turns a fit into a change of settings, and asks of every explanation of the data whether that change would help."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...circuits.circuit import Circuit, Op
from ...circuits.gates import beam_splitter
from ...gaussian.channel import Channel
from ...gaussian.fidelity import infidelity
from ...gaussian.ports import best_ports
from ...gaussian.symplectic import Array, bogoliubov
from ...least_squares import Jacobian
from ...thresholds import SIGNIFICANCE
from .gate_fit import UNCONSTRAINED, GateFit, pull_widths, unabsorbed, without
from .gate_model import GateModel

# An explanation stays in the running unless the data make it a hundred times less likely than the best.
_RIVAL_COST = 2 * np.log(100)
_SHUFFLED_STARTS, _SHUFFLED_PARAMETERS = 4, 300
_NOISE_DRAWS = 8
# The angle by which a coupler errs if it splits 1% off 50:50.
_COUPLER_ERROR = 0.01


@dataclass(frozen=True)
class Forecast:
    """How far the device is from its design, and how far it should be once corrected. Ignored ports do not count.

    Attributes:
        measure: "infidelity" (1 - F) for a passive design. For any other it is "squared error":
            (|X - X'|^2 + |d - d'|^2) / |X|^2, summed over the entries.
        before: The figure during the run, less what the run's noise adds to it.
        after: The figure with the corrected settings, under the least favourable explanation of the data.
        from_noise: The part of `after` that the run's noise leaves in the correction. More shots reduce it.
        from_couplers: What couplers that are 1% off would leave. Offsets mimic them at one setting and not at the next,
            so no run shows them. It is part of `after` for an `approximate` correction.
    """

    measure: str
    before: float
    after: float
    from_noise: float
    from_couplers: float = 0.0


@dataclass(frozen=True, eq=False)
class Correction:
    """A change of settings, and what the data say of it.

    Attributes:
        change: What to add to each of the design's settings. It is zero if no offset is significant.
        forecast: What it should achieve.
        may_harm: Whether it makes the device worse under some explanation that fits as well as the best.
    """

    change: Array
    forecast: Forecast
    may_harm: bool


def propose(fit: GateFit, *, is_approximate: bool = False) -> Correction:
    """The change that moves each knob against its offset. Combinations that the run knows poorly move less."""
    model, residuals, count = fit.model, fit.residuals, len(fit.model.slots)
    offsets, variances = _seen_offsets(fit)
    widths = pull_widths(model, _typical_offset(offsets, variances) if fit.matches else fit.width)
    values, cost = residuals.least(fit.values, fit.origin, widths)
    change = -model.offsets(values, model.nominal)

    # Found again, since holding it through the descent would take a quarter more memory.
    exact, jacobian = residuals.exact, residuals.jacobian(fit.values)
    others = exact.jacobian(fit.values).matrix[:, ~model.is_knob]
    moved = without(others, exact.at(values + change) - exact.at(values))
    if residuals.run.slope.rows.p_value(float(moved @ moved), max(1, len(offsets))) >= SIGNIFICANCE:
        change = 0 * change

    fitted, corrected = model.channel(values), model.channel(values + change)
    noise = _noise_error(model, fitted, residuals.errors.X, residuals.errors.d)
    in_fit = _noise_in_knobs(fit, values + change, jacobian, widths) if change.any() else 0.0
    couplers = _left_by_couplers(fit, values, change, jacobian, widths) if change.any() else 0.0
    design = model.channel(model.nominal)
    before = max(0.0, error_of(model, residuals.measured, design) - noise)
    rivals = [outcome(model, rival, change) for rival in _rivals(fit, values, widths, cost)]
    after = max([error_of(model, corrected, design), *(after for _, after in rivals)])
    if not fit.matches:
        # What the design cannot explain is taken to stay as it is.
        X, d = (getattr(residuals.measured, k) - getattr(fitted, k) + getattr(corrected, k) for k in "Xd")
        after += max(0.0, error_of(model, Channel(X, corrected.Y, d), design) - noise + in_fit)
        after -= error_of(model, corrected, design)
    if is_approximate:
        after += couplers
    measure = "infidelity" if model.is_passive else "squared error"
    forecast = Forecast(measure, before, max(after, 0.0) + in_fit if change.any() else before, in_fit, couplers)
    return Correction(change[:count], forecast, any(after > before + noise for before, after in rivals))


def harms(fit: GateFit, change: Array) -> bool:
    """Whether the change of settings makes the device worse by more than the run's noise, if `fit` is the truth."""
    model, errors = fit.model, fit.residuals.errors
    before, after = outcome(model, fit.values, change)
    return after > before + _noise_error(model, model.channel(fit.values), errors.X, errors.d)


def outcome(model: GateModel, values: Array, change: Array) -> tuple[float, float]:
    """The error of a device with these values, before and after the change of settings."""
    moved, design = values + np.pad(change, (0, len(values) - len(change))), model.channel(model.nominal)
    return error_of(model, model.channel(values), design), error_of(model, model.channel(moved), design)


def error_of(model: GateModel, device: Channel, target: Channel) -> float:
    """`Forecast`'s measure between two channels, with the best of the model's ports on the target."""
    if model.free:
        target = target.behind(best_ports(device.parts, target.parts, model.free))
    if not model.is_passive:
        return float((np.sum((device.X - target.X) ** 2) + np.sum((device.d - target.d) ** 2)) / np.sum(device.X**2))
    return infidelity(bogoliubov(device.X)[0], bogoliubov(target.X)[0])


def _seen_offsets(fit: GateFit) -> tuple[Array, Array]:
    """The fitted offsets of the combinations of knobs that the run constrains, and their variances."""
    jacobian = fit.residuals.jacobian(fit.values)
    strengths, directions = unabsorbed(jacobian, fit.model).spectrum
    seen = strengths**2 > max(UNCONSTRAINED**-2, 1e-13 * np.trace(jacobian.curvature))
    return (directions @ fit.offsets[fit.model.is_knob])[seen], strengths[seen] ** -2.0


def _typical_offset(offsets: Array, variances: Array) -> float:
    """The likeliest spread of the true offsets, from fitted ones."""
    spreads = np.geomspace(UNCONSTRAINED, 1e-7, 100)
    totals = spreads[:, None] ** 2 + variances
    return float(spreads[np.argmin(np.sum(offsets**2 / totals + np.log(totals), axis=1))])


def _noise_error(model: GateModel, channel: Channel, X_errors: Array, d_errors: Array) -> float:
    """The error that the run's noise alone would show."""
    noisy = zip(X_errors[:_NOISE_DRAWS], d_errors, strict=False)
    errors = [error_of(model, Channel(channel.X + X, channel.Y, channel.d + d), channel) for X, d in noisy]
    return float(np.mean(errors))


def _noise_in_knobs(fit: GateFit, corrected: Array, jacobian: Jacobian, widths: Array) -> float:
    """The error that the run's noise leaves in a correction, with that of the offsets it is too weak to show."""
    model, residuals = fit.model, fit.residuals
    pulls = residuals.scores(*(stack[:_NOISE_DRAWS] for stack in residuals.errors)) @ jacobian.matrix
    if not any(residuals.lacking):
        pulls += np.random.default_rng(0).normal(size=pulls.shape) / widths * model.is_knob
    shifts = _absorbed(pulls, jacobian, widths) * model.is_knob
    aim = model.channel(corrected)
    return float(np.mean([error_of(model, model.channel(corrected + shift), aim) for shift in shifts]))


def _absorbed(pulls: Array, jacobian: Jacobian, widths: Array) -> Array:
    """How far each row of `pulls` moves the fitted values."""
    return jacobian.solver(widths**-2.0)(pulls.T).T


def _left_by_couplers(fit: GateFit, values: Array, change: Array, jacobian: Jacobian, widths: Array) -> float:
    """Closes the loop on chips whose couplers are off, and whose offsets make them look like the fitted one."""
    model, rng = fit.model, np.random.default_rng(0)
    fitted, corrected, errors = model.channel(values), model.channel(values + change), []
    chips = [GateModel(_with_coupler_errors(model.design, rng), model.free) for _ in range(_NOISE_DRAWS)]
    differences = [np.stack(parts) for parts in zip(*(chip.channel(values).parts for chip in chips), strict=True)]
    pulls = fit.residuals.scores(*map(np.subtract, differences, fitted.parts)) @ jacobian.matrix
    for chip, shift in zip(chips, _absorbed(pulls, jacobian, widths), strict=True):
        # What the offsets cannot mimic would be in the residuals, which are counted already.
        now, then = chip.channel(values - shift), chip.channel(values - shift + change)
        errors.append(
            error_of(model, Channel(then.X - now.X + fitted.X, corrected.Y, then.d - now.d + fitted.d), corrected)
        )
    return float(np.mean(errors))


def _with_coupler_errors(design: Circuit, rng: np.random.Generator) -> Circuit:
    """A Mach-Zehnder cell has a coupler at each end. Gates given as matrices add no parameter."""

    def error(op: Op) -> Op:
        mixing = beam_splitter(rng.normal(0, _COUPLER_ERROR), rng.uniform(0, 2 * np.pi))
        return Op("PassiveChannel", (mixing,), op.modes)

    cells = [[error(op), op, error(op)] if op.name in ("MZgate", "sMZgate") else [op] for op in design.ops]
    return replace(design, ops=tuple(op for cell in cells for op in cell))


def _rivals(fit: GateFit, values: Array, widths: Array, cost: float) -> Iterator[Array]:
    """Other small offsets that fit as well. Free port phases can hide the sign of a splitter that is nearly shut."""
    model, rng = fit.model, np.random.default_rng(0)
    if not model.free.phases:
        return
    shuffles = _SHUFFLED_STARTS if len(values) <= _SHUFFLED_PARAMETERS else 0
    shuffled = rng.choice([-1, 1], (shuffles, len(values)))
    offsets = model.offsets(values, fit.origin)
    for attempt, signs in enumerate([-1, *shuffled]):
        start = np.where(model.is_knob, fit.origin + signs * offsets, values)
        start = model.with_best_ports(start, fit.residuals.measured)
        rival, rival_cost = fit.residuals.least(start, np.where(model.is_port, start, fit.origin), widths)
        # The first start flips every sign. If even that leads back to the fit, no sign is in doubt.
        if attempt == 0 and np.linalg.norm(model.offsets(rival, values)) < 0.1 * np.linalg.norm(offsets):
            return
        if rival_cost < cost + _RIVAL_COST:
            yield rival
