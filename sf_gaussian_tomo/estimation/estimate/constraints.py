"""The estimate under each model: unitary, passive, or any physical channel."""

from contextlib import suppress

import numpy as np

from ...gaussian.channel import Channel
from ...gaussian.passive_bound import nearest_contraction
from ...gaussian.symplectic import Array, bogoliubov, inverse
from ...thresholds import CLEAR_SCORE
from ..checks.loss import LossTest
from ..fit.linear import LinearFit
from ..fit.outcome import Fitted
from ..fit.passive import fit_passive
from ..fit.unitary import Tangent, fit_symplectic
from ..regions import NoRegion, channel_centre, passive_centre
from ..regions.channel_fit import physical_noise
from .analysis import ChannelEstimate, LosslessPart, UnitaryEstimate
from .errors import Errors, Moves


def unitary_estimate(errors: Errors) -> UnitaryEstimate:
    """Raises `LinAlgError` if no symplectic matrix is near."""
    S = fit_symplectic(errors.slope)
    return UnitaryEstimate(S, errors.intercept.d, symplectic_stderr(S, errors), errors.intercept.stderr)


def symplectic_stderr(S: Array, errors: Errors, scale_stderr: float = 0.0) -> Array:
    """`scale_stderr` is the relative error of a common factor that was fitted too, and divided out of the slope."""
    tangent, gradient = Tangent(S, errors.slope), inverse(S).T / len(S) * bool(scale_stderr)

    def common(moves: Moves) -> Array:
        return np.sum(gradient * moves.X, axis=(1, 2), keepdims=True)

    def entries(moves: Moves) -> Array:
        return tangent.moved(moves.X - common(moves) * S)

    if errors.scatters:
        return np.sqrt(errors.variance(entries))
    from_shots = tangent.entry_variances()
    if scale_stderr:
        from_shots += np.maximum(scale_stderr**2 - errors.variance(common, np.zeros(1)), 0) * tangent.moved(S) ** 2
    return np.sqrt(errors.variance(entries, from_shots))


def lossless_part(errors: Errors, loss: LossTest) -> LosslessPart | None:
    if loss.check.passed or not loss.uniform or loss.transmission < CLEAR_SCORE * loss.transmission_stderr:
        return None
    identity = np.eye(len(errors.slope.X))
    scaled = Errors(errors.slope.between(identity / np.sqrt(loss.transmission), identity), errors.intercept)
    try:
        S = fit_symplectic(scaled.slope)
    except np.linalg.LinAlgError:
        return None
    stderr = symplectic_stderr(S, scaled, loss.transmission_stderr / loss.transmission / 2)
    return LosslessPart(S, stderr, loss.transmission, loss.transmission_stderr)


def channel_estimate(fitted: Fitted, errors: Errors) -> ChannelEstimate | None:
    """Where a confidence region can be built, this is its centre."""
    slope, intercept, Y = errors.slope, errors.intercept, errors.Y
    if Y is None or errors.noise is None:
        return None
    best = None
    if fitted.is_provable:
        with suppress(NoRegion, np.linalg.LinAlgError):
            best = channel_centre(fitted.jobs, slope.gain_errors)
            if "displacement" in fitted.jobs.role:
                # The centre leaves that stage out.
                intercept = LinearFit(fitted.jobs.of_role("main"), slope.gain_errors).intercept
    best = best or Channel(slope.X, physical_noise(slope.X, slope.X @ slope.X.T + Y, errors.noise.metric), intercept.d)
    return ChannelEstimate(best.X, best.Y, best.d, slope.stderr, intercept.stderr, errors.Y_stderr, Y)


def passive_estimate(fitted: Fitted, errors: Errors) -> ChannelEstimate:
    """Y and d follow from the model. Their standard errors say how well the data confirm them."""
    U, constrained = fit_passive(errors.slope)
    if fitted.is_provable:
        with suppress(NoRegion, np.linalg.LinAlgError):
            U = nearest_contraction(bogoliubov(passive_centre(fitted.jobs)[0].X)[0])
    best, spread = Channel.passive(U), np.diagonal(errors.slope.rows.covariance)
    Y, Y_stderr = best.Y, np.sqrt(np.outer(spread, spread))
    if errors.Y is not None and errors.noise is not None:
        Y, Y_stderr = errors.Y, errors.Y_stderr
    return ChannelEstimate(best.X, best.Y, best.d, constrained.stderr, errors.intercept.stderr, Y_stderr, Y)
