"""The fidelities that chip makers quote, corrected for the bias of noise, and whether one reaches a minimum."""

import math
from typing import NamedTuple

import numpy as np
import scipy.special

from ...estimation.estimate.errors import Errors
from ...gaussian.channel import Channel
from ...gaussian.fidelity import infidelities
from ...gaussian.ports import Freedom, PortFit, Ports, best_ports
from ...gaussian.symplectic import bogoliubov, stacked_bogoliubov
from ...results import Result
from .judgement import OUT, TOO_FEW, WITHIN, Judgement, shots_until


class Fidelity(NamedTuple):
    """Its variance is larger for a worse device, by `growth` for each unit of 1 - F."""

    value: float
    stderr: float
    growth: float

    def judge(self, least: float, runs: list[Result]) -> Judgement:
        """A one-sided test each way, at the runs' confidence and in the large-sample limit."""
        failure, dof = min(run.task.delta for run in runs), min(run.slope.rows.dof for run in runs)
        score, margin = max(1.0, -scipy.special.stdtrit(dof, failure)), self.value - least
        # To pass, the estimate must be unlikely for a device at the minimum, whose error bar is wider than this one's.
        doubt = score * math.sqrt(self.stderr**2 + self.growth * max(0.0, min(self.value, 1.0) - least))
        if abs(margin) >= doubt:
            return Judgement(WITHIN if margin > 0 else OUT)
        # A new run's own noise takes up as much again.
        gap, shots = abs(min(self.value, 1.0) - least), max(run.shots for run in runs)
        return Judgement(TOO_FEW, shots_until(lambda shrink: 2 * shrink * doubt <= gap, shots))


def has_fidelity(runs: list[Result], design: Channel | None) -> bool:
    """Only devices that do not squeeze have one."""
    return not any(run.squeezes for run in runs) and (design is None or np.abs(bogoliubov(design.X)[1]).max() < 1e-9)


def is_trusted(run: Result) -> bool:
    """Whether it saw light, and its error bars hold."""
    return run.is_steady and not run.has_failed("signal")


def fidelities(runs: list[Result], target: Channel, ports: Ports, free: Freedom) -> list[Fidelity]:
    """The plain one and that of amplitudes, of the first run against a `target` behind `ports`, fitted so `free`ly."""
    return _corrected([runs[0].errors, *(run.errors.behind(ports) for run in runs[1:])], target.behind(ports), free)


def chip_fidelity(runs: list[Result], target: Channel, ports: Ports, free: Freedom) -> Fidelity:
    """With the `ports` taken off the device and not put on the target, so that a dim one counts in full."""
    undo = Ports(-ports.angles, 1 / ports.amplitudes)
    rest = best_ports(runs[0].measured.behind(undo).parts, target.parts, free, 0.0)
    errors = [runs[0].errors.behind(undo), *(run.errors.behind(rest) for run in runs[1:])]
    return _corrected(errors, target.behind(rest), free)[0]


def _corrected(accounts: list[Errors], target: Channel, free: Freedom) -> list[Fidelity]:
    """Noise alone lowers a fidelity. Adding simulated errors once more, with the ports fitted again, shows how far."""
    U, V, m = bogoliubov(accounts[0].slope.X)[0], bogoliubov(target.X)[0], target.modes
    count, rng = int(np.clip(4e6 / m**3, 8, 400)), np.random.default_rng(0)
    errors, *of_target = (stacked_bogoliubov(account.draw(count, rng).X)[0] for account in accounts)
    others = sum(of_target, 0 * errors)
    turns, changes = PortFit(target.parts).step(Ports.clear(m), [errors - others, 0 * V, np.zeros(m)], free)
    steps = changes + 1j * turns
    others = others + V * (steps[:, :m, None] + steps[:, None, m:])
    figures = []
    for figure in (lambda a, b: 1 - infidelities(a, b), lambda a, b: np.sqrt(1 - infidelities(np.abs(a), np.abs(b)))):
        plain = float(figure(U, V))
        up, down = (figure(U + sign * errors, V + sign * others) - plain for sign in (1, -1))
        linear, quadratic, bias = np.mean((up - down) ** 2) / 4, np.var((up + down) / 2), float(np.mean(up + down)) / 2
        # The estimate's own noise is in the measured difference too, and has inflated the linear part.
        stderr = float(np.sqrt(max(linear - quadratic, quadratic)))
        # n errors of variance v give the bias n v and the variance 2 n v^2 + 4 v (1 - F).
        figures.append(Fidelity(plain - bias, stderr, float(2 * quadratic / max(abs(bias), 1e-300))))
    return figures
