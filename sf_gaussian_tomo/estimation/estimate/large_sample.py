"""Confidence regions from an estimate's errors, for a fit with flaws. They hold for many jobs, and are not proved.

Each radius is a quantile of simulated errors, with Student's allowance for the few jobs that give their size.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...gaussian.passive_bound import nearest_contraction
from ...gaussian.symplectic import Array, bogoliubov, inverse, matrix_power, stacked_bogoliubov
from ...gaussian.unitary_bound import rate_and_pairs
from ..fit.passive import PassiveFit
from ..fit.squares import Squares
from ..fit.unitary import Tangent
from ..regions import ChannelRegion, NoRegion, PassiveRegion, Region, TooFewShots, UnitaryRegion
from ..regions.channel_fit import made_physical
from ..regions.output_noise import OutputNoise
from ..regions.region import shared_out
from .analysis import Analysis
from .errors import Moves
from .models import PASSIVE, UNITARY, Model

# Past this relative error, the measured noise cannot stand in for the true one.
_ROUGHEST_NOISE = 0.5


@dataclass(frozen=True)
class Growth:
    """How many times as many `lit` shots, `dark` shots and lit `jobs` a longer run would have."""

    lit: float = 1.0
    dark: float = 1.0
    jobs: float = 1.0


class LargeSample:
    """The regions of an analysis, or those that it would have after some growth."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._sources = analysis.errors.draw_by_source(analysis.slope.draw_count, np.random.default_rng(2))

    def region(self, model: Model, delta: float, growth: Growth = Growth()) -> Region:
        """Raises `NoRegion` or `LinAlgError` if the analysis supports none."""
        slope = self._analysis.slope
        from_shots = 1.0 if slope.job_errors is None else slope.job_errors.from_shots
        factors = math.sqrt(from_shots / growth.lit + (1 - from_shots) / growth.jobs), growth.dark**-0.5, 1.0
        parts = [
            [factor * part for part in moves] for factor, moves in zip(factors, self._sources.values(), strict=True)
        ]
        shots, bench = float(np.sum(parts[0][0] ** 2)), float(np.sum(parts[2][0] ** 2))
        common = min(bench, len(parts[2][0]) * slope.gain_errors.common**2 * float(np.sum(slope.X**2)))
        sources = {"matrix": shots, "output_gains": bench - common, "input_gains": common}
        # What the bench leaves is taken as known, so only the shots' share of the variance is unsure.
        dof = slope.known_dof * growth.jobs * ((shots + bench) / shots) ** 2
        radii = _Radii(self._analysis, Moves(*map(sum, zip(*parts, strict=True))), delta, dof, growth.dark, sources)  # type: ignore[arg-type]
        if model is UNITARY:
            return radii.unitary()
        return (
            radii.passive()
            if model is PASSIVE
            else radii.channel(np.sum(parts[2][1] ** 2) / max(np.sum(parts[1][1] ** 2), 1e-300))
        )


@dataclass(frozen=True)
class _Radii:
    analysis: Analysis
    errors: Moves
    delta: float
    dof: float
    dark_growth: float
    sources: dict[str, float]

    def unitary(self) -> UnitaryRegion:
        estimate = self.analysis.unitary
        if estimate is None:
            raise NoRegion("there is no unitary estimate")
        K = Tangent(estimate.S, self.analysis.slope).solve(self.errors.X)
        sizes = np.abs(np.linalg.eigvalsh(K)).max(axis=-1), *rate_and_pairs(K)
        norm, rate, pairs = (self._of_matrix(size, share) for size, share in zip(sizes, (0.1, 0.3, 0.1), strict=True))
        shift = self._of_offset(self.errors.d @ inverse(estimate.S).T, 0.5)
        return UnitaryRegion(estimate.S, estimate.r, math.expm1(min(norm, 9)), shift, rate, pairs, self.sources)

    def passive(self) -> PassiveRegion:
        centre = bogoliubov(PassiveFit(self.analysis.slope).X)[0]
        radius = self._of_matrix(np.linalg.norm(stacked_bogoliubov(self.errors.X)[0], 2, axis=(1, 2)), 1.0)
        parts = shared_out(radius, self.sources)
        return PassiveRegion(nearest_contraction(centre), centre, parts.pop("matrix") * np.eye(len(centre)), parts)

    def channel(self, from_bench: float) -> ChannelRegion:
        """`from_bench` is the variance that the bench adds to Y, over that of the shots."""
        analysis, errors = self.analysis, self.errors
        if analysis.channel is None or analysis.noise_errors is None:
            raise TooFewShots("the added noise was not measured")
        X, p, metric = analysis.slope.X, 2 * analysis.modes, analysis.noise_errors.metric
        radius = self._of_matrix(np.linalg.norm(errors.X, 2, axis=(1, 2)), 0.1)
        frobenius = self._of_matrix(np.linalg.norm(errors.X, axis=(1, 2)), 0.1)
        parts = shared_out(radius, self.sources)
        spread = parts.pop("matrix")
        shift = self._of_offset(errors.d, 0.1)

        moved, whiten = errors.X @ X.T, matrix_power(metric, -0.5)
        whitened = whiten @ (errors.Y + moved + np.swapaxes(moved, 1, 2)) @ whiten
        rough = float(np.linalg.norm(whitened, 2, axis=(1, 2)).mean())
        if rough > _ROUGHEST_NOISE:
            raise TooFewShots("the added noise is known too roughly")
        # The errors were drawn at the measured noise, and the true one may be larger by as much as they are.
        ball, plane = (
            math.sqrt(Squares.of(size**2, math.inf).bound(share * self.delta)) / (1 - rough)
            for size, share in (
                (np.linalg.norm(whitened, axis=(1, 2)), 0.5),
                (np.trace(whitened, axis1=1, axis2=2), 0.2),
            )
        )
        noise = OutputNoise(X @ X.T + analysis.channel.Y_measured, ball * metric, whiten @ whiten, -plane, plane)
        root, whiten = matrix_power(noise.metric, 0.5), whiten / math.sqrt(ball)
        Y, length, normal, trace = made_physical(X, noise, root, whiten, 0.0, np.linalg.norm(whiten, 2) * radius)
        identity, sources = np.eye(p), {"noise": 1.0, "noise_floor": float(from_bench)}
        of_X, of_Q = (spread * identity, frobenius / spread, parts), (math.sqrt(length) * root, normal, trace / length)
        return ChannelRegion(X, Y, analysis.intercept.d, *of_X, shift * identity, 0.0, *of_Q, sources)

    def _of_matrix(self, sizes: Array, share: float) -> float:
        """The errors are of first order, and the last factor allows for the second."""
        radius = math.sqrt(Squares.of(sizes**2, self.dof).bound(share * self.delta))
        return radius * (1 + radius)

    def _of_offset(self, errors: Array, share: float) -> float:
        dof = self.analysis.intercept.shots.dof * self.dark_growth
        return math.sqrt(Squares.of(np.sum(errors**2, axis=1), dof).bound(share * self.delta))
