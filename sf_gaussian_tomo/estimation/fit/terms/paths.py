"""The term that tracks drift: each port's phase, and the power, as piecewise linear paths of mean zero."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....arrays import Array, quick_product
from ....gaussian.symplectic import times_omega, turned
from ...data.doubts import AFTER, BEFORE, Doubts
from ...data.jobs import Jobs, Scatter
from ...findings import Size
from ..solver import Fit, Term, own_offset
from ..steps import Change, Pulls, Unknowns

# An uneven step between knots costs as much as this share of a job's misfit, which only settles what no job shows.
_STIFFNESS = 0.02
# Ports whose effects are this alike, as the two ends of a straight waveguide, are tracked together.
_LEAST_DIFFERENCE = 0.01
# A port is tracked only if the whole run measures its phase to 30 mrad.
_LEAST_INFORMATION = 1000.0


@dataclass(frozen=True, eq=False)
class Scattering(Term):
    """Drift of which nothing is tracked."""

    scatters, follows_drift = True, True

    def columns(self, jobs: Jobs) -> tuple[dict[str, Array], dict[str, Array]]:
        return own_offset(jobs)

    def amplitude_doubt(self, fit: Fit) -> float:
        """Scatter shortens the mean by half its variance."""
        return fit.movement**2 / 2


@dataclass(frozen=True, eq=False)
class Paths(Term):
    """A row of `values` for each knot: the outputs' phases, the inputs' phases, and the log of the probes' amplitude.

    Attributes:
        basis: What each knot contributes to each job.
        information: Of one row of values, if it held for the whole run.
        by_port: A root of the inverse of that, with a column for each combination that is tracked.
        bending: The penalty on the steps between knots.
        by_knot: A root of the inverse of the knots' own information.
    """

    values: Array
    basis: Array
    information: Array
    by_port: Array
    bending: Array
    by_knot: Array
    follows_drift = True

    @classmethod
    def for_fit(cls, fit: Fit, knots: int, free: str | None) -> "Paths":
        """As close as so many knots come to any paths that the fit has."""
        m, basis, information, old = fit.jobs.modes, _basis(fit.jobs, knots), _information(fit), fit.term(cls)
        tracked = np.diagonal(information) > _LEAST_INFORMATION
        tracked[:m] &= free != "detector"
        tracked[m:-1] &= free != "source"
        scale = tracked / np.sqrt(np.maximum(np.diagonal(information), 1.0))
        by_port = scale[:, None] * _inverse_root(information * np.outer(scale, scale), _LEAST_DIFFERENCE)
        light = np.sum(fit.light * fit.weights.weigh(fit.light), axis=1)
        light, steps = light / max(light.sum(), 1e-300), np.diff(np.eye(knots), axis=0)
        # A steady ramp costs nothing, or one of whole turns would be held back.
        steps = steps - steps.sum(axis=0) / max(knots - 1, 1)
        bending = _STIFFNESS * (light @ light) * steps.T @ steps
        in_time = basis.T @ (light[:, None] * basis) + bending
        values = np.zeros((knots, 2 * m + 1)) if old is None else np.linalg.lstsq(basis, old.path, rcond=1e-10)[0]
        return cls(values, basis, information, by_port, bending, _inverse_root(in_time, 1e-10 * np.abs(in_time).max()))

    @property
    def size(self) -> int:
        """How many numbers are fitted."""
        return self.by_port.shape[1] * (len(self.values) - 1)

    @cached_property
    def path(self) -> Array:
        """The values at each job."""
        return self.basis @ self.values

    @cached_property
    def output_factors(self) -> Array | None:  # type: ignore[override]
        return np.exp(1j * self.path[:, : self.path.shape[1] // 2]) if self.values.any() else None

    @cached_property
    def input_factors(self) -> Array | None:  # type: ignore[override]
        return (
            np.exp(1j * self.path[:, self.path.shape[1] // 2 : -1] + self.path[:, -1:]) if self.values.any() else None
        )

    @cached_property
    def penalty(self) -> float:  # type: ignore[override]
        return float(np.vdot(self.values, self.bending @ self.values @ self.information))

    def unknowns(self, fit: Fit) -> Unknowns:
        m = fit.jobs.modes

        def change(step: Array) -> Array:
            return self.by_knot @ step @ self.by_port.T

        def effect(step: Array) -> Change:
            path = quick_product(self.basis, change(step))
            return Change(before=1j * path[:, m:-1] + path[:, -1:], after=1j * path[:, :m])

        def bent(values: Array) -> Array:
            return self.by_knot.T @ self.bending @ values @ self.information @ self.by_port

        return Unknowns(
            effect,
            lambda pulls: self.by_knot.T @ quick_product(self.basis.T, path_scores(pulls)) @ self.by_port,
            lambda step: replace(self, values=self.values + change(step)),
            lambda step: bent(change(step)),
            bent(self.values),
        )

    def uses(self, fit: Fit, left: Array) -> Array:
        seen = fit.brightness * left
        return np.minimum(self.size * seen / max(seen.sum(), 1e-300), 0.9 * left)

    def rates(self, jobs: Jobs) -> Array:
        """By how much each value would change over the run, if it went in a straight line."""
        return np.polyfit(jobs.progress, self.path, 1)[0]

    def doubts(self, fit: Fit) -> Doubts:
        """A port whose phase turns within a job has its mean shortened, by a 24th of that turn squared."""
        jobs, m = fit.jobs, fit.jobs.modes
        durations = jobs.share_in_shots * jobs.roots**2 / np.sum(jobs.roots**2)
        shortened = self.rates(jobs) ** 2 * np.average(durations**2, weights=fit.brightness + 1e-300) / 24
        return Doubts.of(AFTER, shortened[:m]) + Doubts.of(BEFORE, shortened[m:-1])

    def power_ramp(self, fit: Fit) -> Size:
        """The change of the power that all ports share, from the first job to the last."""
        return Size.of(200 * self.rates(fit.jobs)[-1], 200 * math.sqrt(12 * self._power_variance(fit)), "%")

    def _power_variance(self, fit: Fit) -> float:
        """Of the log of the amplitude, as the whole run measures it."""
        pulls = path_scores(fit.pulls) @ (self.by_port @ self.by_port[-1])
        return float(pulls @ pulls * fit.weights.widths.sum() / fit.dof)

    def amplitude_doubt(self, fit: Fit) -> float:
        """The power was calibrated at one moment, at the run's start or end. A random walk's end lies root 2 times its
        rms from its mean, so that figure is averaged with those of the two ends."""
        knots, times = min(len(self.values), 6), fit.jobs.times
        basis = _basis(fit.jobs, knots)
        slow = basis @ np.linalg.lstsq(basis, self.path[:, -1], rcond=1e-10)[0]
        noise = (knots - 1) * self._power_variance(fit)
        variance, ends = float(np.mean(slow**2)), float(np.mean(slow[[times.argmin(), times.argmax()]] ** 2))
        return math.sqrt(variance - noise + max(ends / 2 - noise, 0)) if variance > 3 * noise else 0.0

    def floor_doubt(self, fit: Fit) -> float:
        """The power that moved may have been the oscillators', which scales the noise with the signal."""
        return 2 * self.amplitude_doubt(fit)

    def cleaned(self, fit: Fit, jobs: Jobs, rows: slice, scatters: dict[int, Scatter]) -> dict[int, Scatter]:
        """A squeezer's noise turns with its output's phase. That can be undone where x and p are measured together."""
        response, m, found = jobs.responses[jobs.readout[rows.start]], jobs.modes, dict(scatters)
        if fit.design.is_passive or len(response.H) < 2 * m or response.cross.any():
            return scatters
        undo = np.linalg.inv(response.H)
        for pool in set(scatters) & set(fit.jobs.pool.tolist()):
            back = turned(response.H, np.exp(1j * self.path[fit.jobs.pool == pool, :m].mean(axis=0))) @ undo
            sums, dof = scatters[pool]
            found[pool] = Scatter(back @ (sums - dof * response.floor) @ back.T + dof * response.floor, dof)
        return found


def path_scores(pulls: Pulls) -> Array:
    """The gradient with respect to each row's own phases and amplitude."""
    return np.column_stack([pulls.after.imag, pulls.before.imag, pulls.before.real.sum(axis=1)])


def _information(fit: Fit) -> Array:
    m, paths = fit.jobs.modes, np.hstack([np.eye(len(fit.X)), fit.X])
    information = np.zeros((2 * m + 1, 2 * m + 1))
    for precision, moves in fit.weights.by_readout(np.hstack([times_omega(fit.light), times_omega(fit.probes)])):
        products = quick_product(paths.T, precision, paths) * quick_product(moves.T, moves)
        information[:-1, :-1] += products.reshape(2, 2, m, 2, 2, m).sum(axis=(1, 4)).reshape(2 * m, 2 * m)
    of_power = fit.pulls_of(fit.weights.weigh(quick_product(fit.probes, fit.X.T)))
    information[-1] = information[:, -1] = path_scores(of_power).sum(axis=0)
    return information


def _inverse_root(matrix: Array, least: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, values > least] / np.sqrt(values[values > least])


def _basis(jobs: Jobs, knots: int) -> Array:
    tents = np.maximum(1 - np.abs(np.subtract.outer(jobs.progress * (knots - 1), np.arange(knots))), 0)
    return tents - np.average(tents, axis=0, weights=jobs.roots**2)
