"""The phase and the loss at each input and output that bring one device closest to another."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from .symplectic import Array, bogoliubov, from_transfer_matrix

# An amplitude of exactly zero could not be undone.
_FAINTEST = 1e-6
_STARTS, _MOST_PORT_STEPS = 10, 50


class Device(NamedTuple):
    """A channel's parts. A Y of zero stands for one that was not measured."""

    X: Array
    Y: Array
    d: Array


@dataclass(frozen=True)
class Freedom:
    """What may take any value at each input and output."""

    phases: bool = False
    loss: bool = False

    def __bool__(self) -> bool:
        return self.phases or self.loss


@dataclass(frozen=True, eq=False)
class Ports:
    """The `angles` of phase shifts and the roots of transmissions, `amplitudes`: of the outputs, then of the inputs."""

    angles: Array
    amplitudes: Array

    @classmethod
    def clear(cls, modes: int) -> "Ports":
        """Ports that change nothing."""
        return cls(np.zeros(2 * modes), np.ones(2 * modes))

    @property
    def gains(self) -> tuple[Array, Array]:
        """The complex factors at the outputs and at the inputs."""
        outputs, inputs = np.split(self.amplitudes * np.exp(1j * self.angles), 2)
        return outputs, inputs

    @property
    def after(self) -> Array:
        """The outputs' action on the quadratures."""
        return from_transfer_matrix(np.diag(self.gains[0]))

    @property
    def before(self) -> Array:
        """The inputs' action on the quadratures."""
        return from_transfer_matrix(np.diag(self.gains[1]))

    def around(self, device: Device) -> Device:
        """The device behind these ports, with vacuum entering wherever they lose light."""
        after, (lost_after, lost_before) = self.after, np.tile(np.split(1 - self.amplitudes**2, 2), 2)
        Y = after @ (device.Y + (device.X * lost_before) @ device.X.T) @ after.T + np.diag(lost_after)
        return Device(after @ device.X @ self.before, Y, after @ device.d)

    def moved(self, turns: Array | float, changes: Array | float) -> "Ports":
        """With `turns` added to the angles and `changes` to the amplitudes."""
        return Ports(np.angle(np.exp(1j * (self.angles + turns))), np.maximum(self.amplitudes + changes, _FAINTEST))


def best_ports(device: Device, target: Device, free: Freedom, displacement_weight: float = 1.0) -> Ports:
    """The ports on `target` that minimise |X - X'|^2 + displacement_weight |d - d'|^2, as far as `free` allows.

    X cannot tell loss common to the inputs from loss common to the outputs. Where the target adds light, the
    device's Y decides; otherwise the best input and the best output get the same transmission.
    """
    fit, ports = PortFit(target, displacement_weight), Ports.clear(len(device.X) // 2)
    wanted = fit.parts(device.X, device.d)
    if free.phases:
        tried = [fit.refined(start, wanted, Freedom(phases=True)) for start in fit.phase_starts(wanted)]
        ports = min(tried, key=lambda ports: fit.cost(ports, wanted))
    if free.loss:
        ports = _with_loss_shared(fit.refined(fit.with_matching_moduli(ports, wanted), wanted, free), device, target)
    return ports


class PortFit:
    """Least squares for the ports of `target`, on the parts U and V of a -> U a + V a* and on the displacement."""

    def __init__(self, target: Device, displacement_weight: float = 0.0) -> None:
        self._scale = np.sqrt(displacement_weight / 2)
        self._target = self.parts(target.X, target.d)

    def parts(self, X: Array, d: Array) -> list[Array]:
        return [*bogoliubov(X), self._scale * (d[: len(d) // 2] + 1j * d[len(d) // 2 :])]

    def cost(self, ports: Ports, wanted: list[Array]) -> float:
        return float(sum(np.sum(np.abs(part) ** 2) for part in self._residuals(ports, wanted)))

    def phase_starts(self, wanted: list[Array]) -> list[Ports]:
        """Each tree of strong entries can trade input against output phase, which only V and d pin down."""
        direct, conjugate, shifts = (part.conj() * own for part, own in zip(wanted, self._target, strict=True))
        (angles, trees), m, rng = _aligned_along_strongest_entries(direct), len(direct), np.random.default_rng(0)
        count = _STARTS if max(np.abs(conjugate).max(), np.abs(shifts).max()) > 1e-12 else 1
        trades = [np.repeat([1.0, -1.0], m) * rng.uniform(-np.pi, np.pi, 2 * m)[trees] for _ in range(count - 1)]
        return [Ports(angles + trade, np.ones(2 * m)) for trade in [0.0, *trades]]

    def with_matching_moduli(self, ports: Ports, wanted: list[Array]) -> Ports:
        """A start that does not depend on the phases."""
        (U, V, _), (U_target, V_target, _), inputs = wanted, self._target, np.ones(len(wanted[0]))
        overlaps, powers = np.abs(U * U_target) + np.abs(V * V_target), np.abs(U_target) ** 2 + np.abs(V_target) ** 2
        for _ in range(5):
            outputs = _ratio(overlaps @ inputs, powers @ inputs**2)
            inputs = _ratio(outputs @ overlaps, outputs**2 @ powers)
        return Ports(ports.angles, np.concatenate([outputs, inputs]))

    def refined(self, ports: Ports, wanted: list[Array], free: Freedom) -> Ports:
        """Gauss-Newton steps, each halved until it gains."""
        cost = self.cost(ports, wanted)
        for _ in range(_MOST_PORT_STEPS):
            turns, changes = self.step(ports, self._residuals(ports, wanted), free, wanted)
            trials = (ports.moved(share * turns, share * changes) for share in 0.5 ** np.arange(8))
            better = next((trial for trial in trials if self.cost(trial, wanted) < (1 - 1e-12) * cost), None)
            if better is None:
                break
            ports, cost = better, self.cost(better, wanted)
        return ports

    def step(
        self, ports: Ports, residuals: list[Array], free: Freedom, wanted: list[Array] | None = None
    ) -> tuple[Array, Array]:
        """The turns and the changes of amplitude that best take up `residuals`, or each of a stack of them.

        The two move each entry at right angles, so their normal equations separate. With the loss fixed, the
        curvature in the phases goes by the moduli that are `wanted` as well as by the target's.
        """
        (a, b), turned = np.split(ports.amplitudes, 2), self._behind(Ports(ports.angles, np.ones(len(ports.angles))))
        u, v, s = (part.conj() * residual for part, residual in zip(turned, residuals, strict=True))
        others = turned if wanted is None or free.loss else wanted
        (P, Q, D), both = (np.abs(part * other) for part, other in zip(turned, others, strict=True)), np.outer(a, b)
        rows, columns, pulls = (P + Q) @ b**2 + D, a**2 @ (P + Q), (u + v) @ b + s
        torques = np.concatenate([a * pulls, b * (a @ (u - v))], axis=-1).imag
        forces = np.concatenate([pulls, a @ (u + v)], axis=-1).real
        turns = _solved(a**2 * rows, (P - Q) * both**2, b**2 * columns, torques) if free.phases else 0 * torques
        return turns, _solved(rows, (P + Q) * both, columns, forces) if free.loss else 0 * forces

    def _behind(self, ports: Ports) -> list[Array]:
        (U, V, d), (after, before) = self._target, ports.gains
        return [U * np.outer(after, before), V * np.outer(after, before.conj()), d * after]

    def _residuals(self, ports: Ports, wanted: list[Array]) -> list[Array]:
        return [part - own for part, own in zip(wanted, self._behind(ports), strict=True)]


def _ratio(top: Array, bottom: Array) -> Array:
    return np.maximum(np.divide(top, bottom, out=np.ones(len(top)), where=bottom > 0), _FAINTEST)


def _solved(rows: Array, mixed: Array, columns: Array, pull: Array) -> Array:
    """A little damping holds still what the data leave free."""
    diagonal = np.concatenate([rows, columns])
    normal = np.block([[np.diag(rows), mixed], [mixed.T, np.diag(columns)]])
    return np.linalg.solve(normal + np.diag(1e-10 * diagonal + 1e-100), pull.T).T


def _aligned_along_strongest_entries(products: Array) -> tuple[Array, Array]:
    """Output and input angles that make `products` real on a maximum spanning forest, and each angle's tree."""
    m = len(products)
    strengths = np.where(np.abs(products) > 1e-6 * np.abs(products).max(), -np.abs(products), 0.0)
    forest = scipy.sparse.csgraph.minimum_spanning_tree(
        np.block([[np.zeros((m, m)), strengths], [np.zeros((m, 2 * m))]])
    )
    groups = scipy.sparse.csgraph.connected_components(forest, directed=False)[1]
    angles = np.zeros(2 * m)
    for root in np.unique(groups, return_index=True)[1]:
        order, parents = scipy.sparse.csgraph.breadth_first_order(forest, root, directed=False)
        for node in order[1:]:
            row, column = sorted((node, parents[node]))
            angles[node] = -np.angle(products[row, column - m]) - angles[parents[node]]
    return angles, groups


def _with_loss_shared(ports: Ports, device: Device, target: Device) -> Ports:
    """Fixes the factor that the inputs and outputs of each connected block can trade."""
    m, after = len(target.X) // 2, ports.after
    links = np.abs(target.X).reshape(2, m, 2, m).max(axis=(0, 2)) > 1e-9
    count, blocks = scipy.sparse.csgraph.connected_components(
        np.block([[np.zeros((m, m)), links], [np.zeros((m, 2 * m))]]), directed=False
    )
    # What leaves for vacuum input, beyond the vacuum, is dimmed by the outputs' loss alone.
    seen, own = (c.X @ c.X.T + c.Y - np.eye(2 * m) for c in (device, target))
    expected = after @ own @ after.T
    inputs, outputs = ports.amplitudes[m:].copy(), ports.amplitudes[:m].copy()
    for block in range(count):
        rows, columns = blocks[:m] == block, blocks[m:] == block
        part = np.ix_(np.tile(rows, 2), np.tile(rows, 2))
        if not (rows.any() and columns.any()) or target.d[np.tile(rows, 2)].any():
            continue
        factor = inputs[columns].max() / outputs[rows].max()
        if device.Y.any() and np.abs(own[part]).max() > 1e-6:
            # A faint glow fixes the factor poorly, so it is kept to where no port amplifies.
            limits = sorted((inputs[columns].max() ** 2, outputs[rows].max() ** -2))
            factor = np.clip(np.sum(seen[part] * expected[part]) / np.sum(expected[part] ** 2), *limits)
        outputs[rows] *= np.sqrt(factor)
        inputs[columns] /= np.sqrt(factor)
    return Ports(ports.angles, np.concatenate([outputs, inputs]))
