"""The distance between any two Gaussian channels (proof in docs/proofs.md)."""

import math

import numpy as np

from .channel import Channel
from .lossy_line import ROUNDING, Line, best_input_loss, input_loss_cost, search_steps
from .symplectic import Array, times_omega


def vacuum_output(channel: Channel) -> Array:
    """Q = X X^T + Y, the covariance that leaves the channel when vacuum enters."""
    return channel.X @ channel.X.T + channel.Y


def channel_bound(first: Channel, second: Channel, nbar: float) -> float:
    """An upper bound on the distance between two Gaussian channels: lossy, noisy, amplifying or lossless.

    Args:
        first: a physical channel.
        second: another, on as many modes.
        nbar: the most photons that an input holds on average.

    Returns:
        A bound on half the energy-constrained diamond norm, at most 1.
    """
    if all(np.array_equal(getattr(first, part), getattr(second, part)) for part in "XYd"):
        return 0.0
    step = second.X - first.X
    change = step @ first.X.T + second.X @ step.T + (second.Y - first.Y)
    change = (change + change.T) / 2
    best = min(1.0, _along_line(first, second, change, nbar))

    # Near a lossless device it is cheaper to give each channel the noise that the other has in excess.
    raised = _positive_part(change)
    additions = raised, raised - change
    cost = sum(added_noise_cost(c, P, nbar) for c, P in zip((first, second), additions, strict=True))
    if cost < best:
        noisier = [Channel(c.X, c.Y + P, c.d) for c, P in zip((first, second), additions, strict=True)]
        best = min(best, cost + _along_line(noisier[0], noisier[1], None, nbar))
    return best


def added_noise_cost(channel: Channel, noise: Array, nbar: float) -> float:
    """The most that random displacements of covariance `noise`, after the channel, move it at `nbar` photons."""
    turned = times_omega(times_omega(noise).T)
    values = np.abs(np.linalg.eigvalsh(channel.X.T @ turned @ channel.X))
    from_input = largest_excess(float(values.max()), float(np.linalg.norm(values)), nbar)
    return math.sqrt(abs(float(np.sum(turned * vacuum_output(channel)))) + from_input) / 2


def largest_excess(norm: float, frobenius: float, nbar: float) -> float:
    """The most that <R^T C R> exceeds its vacuum value at `nbar` photons, for C >= 0 with these two norms."""
    return 2 * nbar * norm + 2 * math.sqrt(nbar * (frobenius**2 + nbar * norm**2))


def _positive_part(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def _along_line(first: Channel, second: Channel, change: Array | None, nbar: float) -> float:
    """The integral along the straight line, behind the best input loss. `change` is Q2 - Q1, or None for zero."""
    lights = [c.X @ c.X.T for c in (first, second)]
    rounding = ROUNDING * max(np.abs(vacuum_output(c)).max() for c in (first, second)) * np.eye(len(first.X))
    noises = [c.Y - rounding for c in (first, second)]

    def bound(loss: float, rough: bool = False) -> float:
        try:
            line = Line(*(Y + loss * light for Y, light in zip(noises, lights, strict=True)), rough=rough)
        except np.linalg.LinAlgError:
            return math.inf
        T, weights = line.whiten, line.weights
        M = math.sqrt(nbar * (1 - loss)) * T @ (second.X - first.X)
        speed = line.norms(M) + np.sqrt(weights @ np.sum(M**2, axis=1) / 2)
        coherence = weights @ (T @ (second.d - first.d)) ** 2 / 4
        if change is not None:
            E = T @ change @ T.T
            # One split of E for the whole line keeps the integrand convex.
            gained = np.diagonal(_positive_part(E))
            speed += np.maximum(weights @ gained, weights @ (gained - np.diagonal(E))) / 4
            coherence += np.sum(weights @ E**2 * weights, axis=1) / 16
        return 2 * input_loss_cost(loss, nbar) + line.integral(speed + np.sqrt(coherence))

    return bound(best_input_loss(lambda loss: bound(loss, rough=True), search_steps(len(first.X))))
