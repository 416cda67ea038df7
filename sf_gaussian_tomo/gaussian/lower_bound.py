"""Lower bounds on the distance between Gaussian devices, each from one explicit experiment (see docs/proofs.md)."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special

from .channel import Channel
from .channel_bound import vacuum_output
from .distance import nearby_unitary
from .lossy_line import ROUNDING
from .symplectic import Array, bogoliubov, inverse, matrix_power, times_omega


@dataclass(frozen=True)
class Slack:
    """How far a device may lie from a given channel.

    Attributes:
        X: a bound on the operator norm of the difference in X.
        Q: the same for Q = X X^T + Y, in shot-noise units.
        d: a bound on the length of the difference in d, in quadrature units.
    """

    X: float = 0.0
    Q: float = 0.0
    d: float = 0.0


def lower_bound(first: Channel, second: Channel, nbar: float = 1.0) -> float:
    """A distance that some experiment with at most `nbar` photons shows between two channels.

    Args:
        first: a physical channel.
        second: another, on as many modes.
        nbar: the most photons that an input holds on average.

    Returns:
        A lower bound on half the energy-constrained diamond norm.

    >>> round(lower_bound(Channel.passive(np.array([[0.6]])), Channel.passive(np.array([[0.61]]))), 4)
    0.0086
    """
    bounds = [homodyne_bound(first, second, nbar), _fidelity_bound(first, second, nbar)]
    if (a := nearby_unitary(first, nbar)) and (b := nearby_unitary(second, nbar)):
        bounds.append(_bright_part_bound(a[0], b[0], nbar) - a[1] - b[1])
    return float(min(1.0, max(bounds)))


def homodyne_bound(first: Channel, second: Channel, nbar: float, slacks: tuple[Slack, Slack] | None = None) -> float:
    """The best of some experiments that send one displaced squeezed mode and measure one output quadrature.

    Args:
        first: a channel.
        second: another, on as many modes.
        nbar: the most photons that an input holds on average.
        slacks: how far the two devices may lie from these channels; by default not at all.

    Returns:
        A lower bound on the distance between any two devices within the slacks.
    """
    channels, slacks = (first, second), slacks or (Slack(), Slack())
    outputs = [vacuum_output(channel) for channel in channels]
    whiten, step, shift = matrix_power(outputs[0] + outputs[1], -0.5), second.X - first.X, second.d - first.d
    directions = [np.linalg.svd(whiten @ step)[0][:, 0], whiten @ shift]
    for change in (outputs[1] - outputs[0], second.Y - first.Y):
        directions += list(np.linalg.eigh(whiten @ change @ whiten)[1].T[[0, -1]])
    # Each probe spends a share of its photons on squeezing what the detector sees, and the rest on its mean.
    photons = nbar * np.linspace(0, 1, 21) ** 2
    amplitude, squeezed = 2 * np.sqrt(nbar - photons), (np.sqrt(photons + 1) + np.sqrt(photons)) ** -2 - 1
    best = 0.0
    for direction in filter(np.any, directions):
        w = _unit(whiten @ direction)
        gap = amplitude * (np.linalg.norm(step.T @ w) - slacks[0].X - slacks[1].X) + abs(w @ shift)
        gap -= slacks[0].d + slacks[1].d
        seen = _unit((first.X + second.X).T @ w)
        low, high = [], []
        for channel, Q, slack in zip(channels, outputs, slacks, strict=True):
            reach, across = abs(w @ channel.X @ seen), abs(w @ channel.X @ times_omega(seen))
            doubt = slack.Q + ROUNDING * len(Q) * np.abs(Q).max()
            antisqueezed = (1 / (1 + squeezed) - 1) * (across + slack.X) ** 2
            low.append(w @ Q @ w - doubt + squeezed * (reach + slack.X) ** 2)
            high.append(w @ Q @ w + doubt + squeezed * max(reach - slack.X, 0) ** 2 + antisqueezed)
        high = [np.maximum(variance, 1e-300) for variance in high]
        by_mean = scipy.special.erf(gap / (np.sqrt(2 * high[0]) + np.sqrt(2 * high[1])))
        best = max(best, float(by_mean.max()), _width_bound(float(np.max([low[0] / high[1], low[1] / high[0]]))))
    return best


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) or 1.0)


def _width_bound(ratio: float) -> float:
    """The least total variation between two normal distributions whose variances have at least this ratio."""
    if ratio <= 1 + 1e-14:
        return 0.0
    crossing = math.sqrt(math.log(ratio) / (ratio - 1) / 2)
    return math.erf(crossing * math.sqrt(ratio)) - math.erf(crossing)


def _fidelity_bound(first: Channel, second: Channel, nbar: float) -> float:
    """Send a coherent state, and ask whether the output is a given pure Gaussian state."""
    step, shift = second.X - first.X, second.d - first.d
    outputs = [vacuum_output(first), vacuum_output(second)]
    probe = 2 * math.sqrt(nbar) * np.linalg.svd(step)[2][0]
    gap = max(shift + step @ probe, shift - step @ probe, key=lambda vector: float(vector @ vector))
    best = 0.0
    for own, other in (outputs, outputs[::-1]):
        # Rounding grows with the squeezing, and has taken over long before this.
        if (condition := max(np.linalg.cond(own), np.linalg.cond(other))) > 1e12:
            continue
        # The geometric mean of Q and Omega Q^-1 Omega^T is the pure state of Q's own shape.
        root = matrix_power(own, 0.5)
        form = times_omega(root) @ root
        pure = root @ matrix_power(form @ form.T, -0.5) @ root
        logs = [-np.linalg.slogdet((Q + pure) / 2)[1] / 2 for Q in (own, other)]
        length = math.sqrt(gap @ np.linalg.solve(other + pure, gap))
        own_length = math.sqrt(gap @ np.linalg.solve(own + pure, gap))
        # The state is centred behind the own output, at several distances, since a click rate is steepest off centre.
        behind = np.linspace(0, 1.5, 31) / (own_length or 1.0)
        rates = np.exp(logs[0] - (behind * own_length) ** 2 / 2), np.exp(logs[1] - ((1 + behind) * length) ** 2 / 2)
        best = max(best, float(np.abs(rates[0] - rates[1]).max()) - 5 * ROUNDING * len(own) * condition)
    return best


def _bright_part_bound(first: Channel, second: Channel, nbar: float) -> float:
    """For unitaries: superpositions of vacuum and one coherent state, whose overlaps have a closed form."""
    undo = inverse(first.X)
    deviation, shift, m = undo @ (second.X - first.X), undo @ (second.d - first.d), first.modes
    (extra, V), gamma = bogoliubov(deviation), (shift[:m] + 1j * shift[m:]) / 2
    inverse_adjoint = np.linalg.inv((np.eye(m) + extra).conj().T)
    made, taken = V @ inverse_adjoint.T, -V.conj().T @ inverse_adjoint
    # With unnormalised coherent states, <a|G|b> = <0|G|0> exp(out(a) + into(b) + a^+ inverse_adjoint b).
    out_linear, into_linear = gamma - made @ gamma.conj(), -gamma.conj() @ inverse_adjoint
    log_vacuum = -np.sum(np.log1p(np.linalg.svd(V, compute_uv=False) ** 2)) / 4
    log_vacuum += (gamma.conj() @ made @ gamma.conj() - gamma.conj() @ gamma).real / 2

    K = times_omega(deviation.T).T
    values, vectors = np.linalg.eigh(K + K.T)
    amplitudes = np.sqrt(nbar * np.geomspace(1, 2 + 20 / (nbar * max(np.abs(values).max(), 1e-12)), 400))
    amplitudes = np.concatenate([amplitudes, -amplitudes])
    # The state is |0> + c |b>, with the c >= 0 that gives it nbar photons, written with its norm's two weights.
    photons = amplitudes**2
    overlap, room = np.exp(-photons / 2), photons / nbar - 1
    vacuum_weight = np.sqrt(overlap**2 + np.maximum(room, 0)) - overlap
    norms = vacuum_weight**2 + 2 * vacuum_weight * overlap + 1
    best = 0.0
    for vector in (vectors[:, 0], vectors[:, -1], times_omega(shift)):
        b = _unit(vector[:m] + 1j * vector[m:])
        out = photons * (b.conj() @ made @ b.conj()) / 2 + amplitudes * (b.conj() @ out_linear)
        into = photons * (b @ taken @ b) / 2 + amplitudes * (into_linear @ b)
        across = -photons * (b.conj() @ inverse_adjoint @ extra.conj().T @ b)
        sides = np.exp(log_vacuum + out - photons / 2) + np.exp(log_vacuum + into - photons / 2)
        bright = np.exp(log_vacuum + out + into + across)
        fidelity = np.abs(vacuum_weight**2 * math.exp(log_vacuum) + vacuum_weight * sides + bright) / norms
        best = max(best, 1 - float(fidelity.min()) ** 2 - 1e-14)
    return math.sqrt(best)
