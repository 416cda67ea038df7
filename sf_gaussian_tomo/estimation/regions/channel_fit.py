"""From shots to a physical channel and the confidence region around it (docs/proofs.md)."""

import math

import numpy as np
import scipy.special

from ...gaussian.channel import Channel
from ...gaussian.symplectic import Array, matrix_power, spectral_norm, symplectic_defect, times_omega
from ..data.gain_errors import GainErrors
from ..data.jobs import Jobs
from ..data.response import Residuals
from ..fit.linear import pool_intercepts, pool_slopes
from .channel_region import ChannelRegion
from .output_noise import OutputNoise, blocks_for_noise, floor_error, output_centre, output_noise
from .region import fresh_blocks, gain_bounds, residual_noises
from .tails import NoRegion, gaussian_tail, noise_inflation, require_dof

# How delta is shared among the events that the region rests on.
_BALL_SHARE, _PLANES_SHARE = 0.6, 0.22
_NOISE_SHARE, _MATRIX_SHARE, _DISPLACEMENT_SHARE, _GAINS_SHARE, _FLOOR_SHARE = 0.03, 0.02, 0.07, 0.03, 0.03
# Data that fit no physical channel well must not earn a small region by it.
_LEAST_RADIUS = 0.9


def channel_centre(jobs: Jobs, gain_errors: GainErrors) -> Channel:
    """The physical channel that the region lies around. It raises what `fit_channel_region` does."""
    main, dark = fresh_blocks(jobs), jobs.of_role("main").residuals
    for block in dark:
        # Fewer than any region needs, and enough to invert the noise.
        require_dof(block, 3 * len(block.response.H) // 2 + 12)
    noises = residual_noises(main)
    X, d = pool_slopes(main, noises, gain_errors).X, pool_intercepts(main, noises, gain_errors).d
    Q, metric = output_centre(blocks_for_noise(dark, coherent_only=len(gain_errors) > 0), X)
    return Channel(X, physical_noise(X, Q, metric), d)


def physical_noise(X: Array, Q: Array, metric: Array) -> Array:
    """The physical Y that comes nearest to giving Q, for errors of the shape `metric`."""
    return _nearest_physical(X, Q, matrix_power(metric, 0.5), matrix_power(metric, -0.5))[0]


def fit_channel_region(
    jobs: Jobs,
    gain_errors: GainErrors,
    delta: float,
    rng: np.random.Generator,
    input_errors: GainErrors | None = None,
) -> ChannelRegion:
    """A physical estimate, and a region around it that holds any Gaussian channel with probability 1 - delta or more.

    Args:
        jobs: the run's shots. Only those of the main stage count, for the estimate as well.
        gain_errors: the uncertainty of the bench's gains after the device.
        delta: the probability with which the region may miss.
        rng: the source of the simulated errors.
        input_errors: the uncertainty of the gains before the device; by default none.

    Returns:
        The region, whose `estimate` is the channel to report.

    Raises:
        NoRegion: if the shots are too few, do not show all of the noise, or fit no physical channel.
        LinAlgError: if the fresh shots do not determine X.
    """
    main, dark = fresh_blocks(jobs), jobs.of_role("main").residuals
    inflation, of_dark = (
        max(noise_inflation(block, _NOISE_SHARE * delta / 2 / len(blocks)) for block in blocks)
        for blocks in ([block.residuals for block in main], dark)
    )
    noises = residual_noises(main)
    slope, intercept = pool_slopes(main, noises, gain_errors), pool_intercepts(main, noises, gain_errors)
    X, p = slope.X, len(slope.X)
    gains = gain_bounds(gain_errors, input_errors or GainErrors(), _GAINS_SHARE * delta)
    if (leak := sum(gains.values())) >= 1:
        raise NoRegion("the bench's gains are too uncertain")
    undone = gains["output_gains"] / (1 - gains["output_gains"])

    largest = 2 * math.sqrt(p) + gaussian_tail(_MATRIX_SHARE * delta / 2)
    X_spread = largest * matrix_power(inflation * slope.rows.covariance / np.linalg.eigvalsh(slope.gram)[0], 0.5)
    X_frobenius = math.sqrt(scipy.special.chdtri(p * p, _MATRIX_SHARE * delta / 2)) / largest
    X_bench = {k: v * (spectral_norm(X) + spectral_norm(X_spread)) / (1 - leak) for k, v in gains.items()}
    d_spread = math.sqrt(scipy.special.chdtri(p, _DISPLACEMENT_SHARE * delta)) * matrix_power(
        inflation * intercept.shots.covariance + intercept.offsets, 0.5
    )
    d_bench = undone * float(np.linalg.norm(intercept.d) + spectral_norm(d_spread))

    # An uncertain efficiency also acts on the idlers of entangled probes, which no gain error describes.
    chosen = blocks_for_noise(dark, coherent_only=leak > 0)
    blurs = [_slope_in_noise(block, X, X_spread, X_frobenius, X_bench["input_gains"]) for block in chosen]
    noise = output_noise(chosen, X, of_dark, (_BALL_SHARE * delta, _PLANES_SHARE * delta), rng, math.hypot(*blurs))
    root, whiten = matrix_power(noise.metric, 0.5), matrix_power(noise.metric, -0.5)
    floor, magnify = floor_error([block.response for block in chosen], _FLOOR_SHARE * delta), spectral_norm(whiten) ** 2
    excess = np.linalg.norm(noise.Q - np.eye(p)) + spectral_norm(noise.metric) + floor
    beyond_shots = {
        "noise_floor": magnify * floor,
        "output_gains": float(magnify * undone * (2 + undone) * excess),
    }
    slope_error = spectral_norm(whiten @ X_spread) + math.sqrt(magnify) * sum(X_bench.values())
    Y, radius, normal, trace = made_physical(X, noise, root, whiten, sum(beyond_shots.values()), slope_error)
    return ChannelRegion(
        X,
        Y,
        intercept.d,
        X_spread,
        X_frobenius,
        X_bench,
        d_spread,
        d_bench,
        math.sqrt(radius) * root,
        normal,
        trace / radius,
        {"noise": 1 - noise.from_slope, "matrix": noise.from_slope} | beyond_shots,
    )


def _slope_in_noise(block: Residuals, X: Array, spread: Array, frobenius: float, of_power: float) -> float:
    """What the slope's error can add to a block's whitened noise through squeezed or noisy probes, times root dof.

    An error of the probes' power moves the slope by `of_power`, and leaves their noise as it is.
    """
    response, whiten = block.response, matrix_power(block.scatter / block.dof, -0.5)
    error, excess = spectral_norm(whiten @ response.H @ spread), response.V - np.eye(len(X))
    lever = (excess @ X.T @ response.H.T + response.cross) @ whiten
    first, second = (min(float(np.linalg.norm(part)), frobenius * spectral_norm(part)) for part in (lever, excess))
    further = of_power * spectral_norm(whiten @ response.H)
    further *= 2 * np.linalg.norm(lever) + (2 * error + further) * np.linalg.norm(excess)
    return math.sqrt(block.dof) * float(2 * error * first + error**2 * second + further)


def _nearest_physical(X: Array, Q: Array, root: Array, whiten: Array) -> tuple[Array, Array, Array, float]:
    """The nearest physical Y; the whitened margin of the measured one, the dual Z, and what had to be added to that."""
    Y = Q - X @ X.T
    margin = whiten @ (Y - 1j * symplectic_defect(X)) @ whiten
    # Projected gradient ascent on the dual of the projection. Any positive Z gives valid radii.
    Z = np.zeros(Y.shape, dtype=complex)
    for _ in range(20 if len(X) <= 128 else 6):
        values, vectors = np.linalg.eigh(Z - 1.3 * (margin + Z.real))
        Z = (vectors * np.maximum(values, 0)) @ vectors.conj().T
        if values[-1] <= 0:
            break
    rest = max(0.0, -float(np.linalg.eigvalsh(margin + Z.real)[0]))
    Y = Y + root @ (Z.real + rest * np.eye(len(X))) @ root
    return (Y + Y.T) / 2, margin, Z, rest


def made_physical(
    X: Array, noise: OutputNoise, root: Array, whiten: Array, beyond_shots: float, slope_error: float
) -> tuple[Array, float, Array, float]:
    """The nearest physical Y; then the ball's radius about it, the planes' unit normal and their distance from it."""
    Y, margin, Z, rest = _nearest_physical(X, noise.Q, root, whiten)
    step, radius = Z.real + rest * np.eye(len(X)), 1 + beyond_shots

    # The device is physical, so the step leads towards it.
    length = float(np.linalg.norm(Z.real))
    lever = Z @ whiten @ (X + 1j * times_omega(X))
    room = np.vdot(Z, margin).real + 2 * slope_error * np.linalg.norm(lever, "nuc")
    if room < -radius * length:
        raise NoRegion("the outputs are quieter than any physical channel with this response allows")
    square = min(radius**2 + length**2 + 2 * room, (radius + length) ** 2)
    radius = math.sqrt(max(square, (_LEAST_RADIUS * radius) ** 2)) + rest * math.sqrt(len(X))

    normal = root @ noise.normal @ root
    size, moved = float(np.linalg.norm(normal)), float(np.sum(normal * step))
    trace = max(abs(noise.low - moved), abs(noise.high - moved)) / size + beyond_shots
    return Y, radius, normal / size, trace
