"""What a fit shows of a change in each port's gain, or its phase, from job to job."""

from functools import cached_property

import numpy as np
import scipy.special

from ....arrays import Array, quick_product
from ....gaussian.symplectic import amplitudes_of, times_omega
from ...data.doubts import BEFORE
from ..solver import Fit
from ..steps import Pulls
from .port_causes import HARMONICS, SHIFTERS, Cause


class PortView:
    """For the causes of one `side` and `kind`. Tables have a row for each job and a column for each port."""

    def __init__(self, fit: Fit, side: int, kind: complex) -> None:
        self._fit, self._side, self._kind = fit, side, kind
        self._light = fit.probes if side == BEFORE else fit.light

    def figure(self, cause: Cause) -> Array:
        return cause.figure(*self._relative_light, 2 * self._fit.jobs.progress[:, None] - 1)

    def along(self, pulls: Pulls) -> Array:
        on_ports = pulls.before if self._side == BEFORE else pulls.after
        return on_ports.real if self._kind == 1 else on_ports.imag

    @cached_property
    def double_turn(self) -> Array:
        return np.exp(2j * np.angle(amplitudes_of(self._light)))

    def mean(self, figures: Array) -> Array:
        return np.sum(self._information * figures, axis=-2) / self._information.sum(axis=0)

    def scale(self, figure: Array) -> Array:
        return (np.sum(self._information * figure**2, axis=0) + 1) ** -0.5

    def covariance(self, figures: Array) -> Array:
        """For each port, that of the unknowns of these figures."""
        centred = figures - self.mean(figures)[:, None]
        # A port that gets no light shows nothing, and its unknown is taken to be below 1.
        inverse = np.linalg.inv(_gram(centred, self._information) + np.eye(len(figures)))
        if not self._fit.scatters:
            return inverse
        return inverse @ _gram(centred, self.along(self._fit.pulls) ** 2) @ inverse

    def scores(
        self, cause: Cause, figure: Array, others: Array, fitted: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Each port's unknown beside those of `others`, its standard error, and their ratio as a normal score.

        Without the `fitted` values, the unknowns are those of one step from zero.
        """
        fit, weights, own = self._fit, self._information, figure - self.mean(figure)
        if len(others):
            basis = others - self.mean(others)[:, None]
            taken = np.linalg.pinv(_gram(basis, weights)) @ np.einsum("ajm,jm->ma", basis, weights * own)[..., None]
            own = own - np.einsum("ajm,ma->jm", basis, taken[..., 0])
        # A test must be as sharp as the error bars of gains, which it protects. The true pulls have lost part of a
        # flaw that follows the programmed phase.
        true_pulls = None if cause.question is SHIFTERS or fit.refit is None else fit.refit.true_pulls
        parts, pulls = weights * own**2, own * self.along(true_pulls or fit.pulls)
        information = parts.sum(axis=0) + 1
        # Only the true pulls can move an unknown that has been fitted.
        step = pulls.sum(axis=0) / information * (fitted is None or true_pulls is not None)
        values = step if fitted is None else fitted + step
        stderr, dof = information**-0.5, np.full(len(values), fit.weights.noise_dof)
        # X takes up none of a figure that only sets one sweep against another, so its pulls keep all their noise.
        if fit.scatters:
            squares = (pulls - step * parts) ** 2
            if fitted is None and cause.is_drift:
                squares = squares / self._left
            stderr = np.sqrt(squares.sum(axis=0) + 1e-100) / information
            dof = np.maximum(parts.sum(axis=0) ** 2 / (np.sum(parts**2, axis=0) + 1e-300), 2)
        elif fitted is None:
            stderr = np.sqrt(np.sum(parts / self._left, axis=0) + 1) / information
        if cause in HARMONICS:
            # X or d takes up half of it. The other half is as much phase as gain, and so feels the scatter of both.
            # One step from zero finds only half the value.
            stderr = np.maximum(stderr, np.sqrt(2 / information) / (2 if fitted is None else 1))
        tails = np.maximum(scipy.special.stdtr(dof, -np.abs(values) / stderr), 1e-300)
        return values, stderr, -np.sign(values) * scipy.special.ndtri(tails)

    @cached_property
    def _relative_light(self) -> tuple[Array, Array]:
        jobs = self._fit.jobs
        alpha = amplitudes_of((jobs.probes if self._side == BEFORE else self._light) / jobs.roots[:, None])
        power = alpha.real**2 + alpha.imag**2
        return power / max(power.max(), 1e-300), np.angle(alpha)

    @cached_property
    def _left(self) -> Array:
        """The share of each job that the fit's other unknowns leave, on average over all figures."""
        return np.maximum(self._fit.dofs / self._fit.weights.widths, 0.02)[:, None]

    @cached_property
    def _information(self) -> Array:
        fit, moves, parts = self._fit, self._light if self._kind == 1 else times_omega(self._light), []
        path = fit.X if self._side == BEFORE else np.eye(len(fit.X))
        for precision, rows in fit.weights.by_readout(moves):
            (x, p), (of_x, of_p) = np.hsplit(rows, 2), np.hsplit(path, 2)
            pulled_x, pulled_p = np.hsplit(quick_product(precision, path), 2)
            xx, xp, pp = (np.sum(a * b, axis=0) for a, b in ((of_x, pulled_x), (of_x, pulled_p), (of_p, pulled_p)))
            parts.append(x * (xx * x + 2 * xp * p) + pp * p**2)
        return np.vstack(parts) * self._left + 1e-100


def _gram(figures: Array, weights: Array) -> Array:
    return np.einsum("ajm,bjm->mab", figures * weights, figures)
