"""The fidelities that chip makers quote, corrected for the bias of noise."""

from typing import NamedTuple

import numpy as np

from ...estimation.estimate.analysis import Analysis
from ...gaussian.channel import Channel
from ...gaussian.ports import Freedom, PortFit, Ports
from ...gaussian.symplectic import Array, bogoliubov, stacked_bogoliubov


class Fidelities(NamedTuple):
    fidelity: float
    fidelity_stderr: float
    amplitude_fidelity: float
    amplitude_fidelity_stderr: float


def overlap(U: Array, V: Array) -> Array:
    """|tr(U^+ V)| / (|U|_F |V|_F), for matrices or stacks of them."""
    inner, first, second = (np.sum(a.conj() * b, axis=(-2, -1)) for a, b in ((U, V), (U, U), (V, V)))
    return np.abs(inner) / np.sqrt(np.abs(first * second) + 1e-300)


def fidelities(runs: list[Analysis], target: Channel, ports: Ports, free: Freedom) -> Fidelities:
    """Of the first run against a target that is already behind `ports`, which were fitted with this freedom.

    Noise alone lowers a fidelity. Adding simulated errors once more, with the ports fitted again, shows by how much.
    """
    U, V, m = bogoliubov(runs[0].slope.X)[0], bogoliubov(target.X)[0], runs[0].modes
    count, rng = int(np.clip(4e6 / m**3, 8, 400)), np.random.default_rng(0)
    errors = stacked_bogoliubov(runs[0].errors.draw(count, rng).X)[0]
    others = sum((stacked_bogoliubov(run.errors.behind(ports).draw(count, rng).X)[0] for run in runs[1:]), 0 * errors)
    turns, changes = PortFit(target.parts).step(Ports.clear(m), [errors - others, 0 * V, np.zeros(m)], free)
    steps = changes + 1j * turns
    others = others + V * (steps[:, :m, None] + steps[:, None, m:])
    figures = []
    for figure in (lambda a, b: overlap(a, b) ** 2, lambda a, b: overlap(np.abs(a), np.abs(b))):
        plain = float(figure(U, V))
        up, down = (figure(U + sign * errors, V + sign * others) - plain for sign in (1, -1))
        linear, quadratic = np.mean((up - down) ** 2) / 4, np.var((up + down) / 2)
        # The estimate's own noise is in the measured difference too, and has inflated the linear part.
        figures += [plain - float(np.mean(up + down)) / 2, float(np.sqrt(max(linear - quadratic, quadratic)))]
    return Fidelities(*figures)
