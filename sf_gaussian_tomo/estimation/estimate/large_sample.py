"""Confidence regions from an estimate's errors, for a fit with flaws. They hold for many jobs, and are not proved.

Each radius is a quantile of simulated errors, with Student's allowance for the few jobs that give their size.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...gaussian.passive_bound import nearest_contraction
from ...gaussian.symplectic import Array, bogoliubov, inverse, matrix_power, spectral_norms, stacked_bogoliubov
from ...gaussian.unitary_bound import rate_and_pairs
from ..fit.oscillator import blur
from ..fit.passive import PassiveFit
from ..fit.squares import Squares
from ..fit.unitary import Tangent
from ..regions import ChannelRegion, NoRegion, PassiveRegion, Region, TooFewShots, UnitaryRegion
from ..regions.channel_fit import made_physical
from ..regions.output_noise import OutputNoise
from ..regions.region import shared_out
from .analysis import Analysis
from .errors import Moves
from .models import CHANNEL, PASSIVE, UNITARY, Model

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

    def __init__(self, analysis: Analysis, *, with_channel: bool = True) -> None:
        """The errors of Y take longest to draw, and only the channel's region needs them."""
        self._analysis = analysis
        errors = analysis.errors if with_channel else replace(analysis.errors, noise=None, Y=None)
        self._sources = errors.draw_by_source(analysis.slope.draw_count, np.random.default_rng(2))
        # Fast phase noise also blurs a squeezer's own noise, if it lies after the device.
        jitter = sum((1e-3 * c.size.estimate) ** 2 for c in analysis.failed_checks if c.name == "jitter" and c.size)
        if jitter and with_channel:
            own, bench = analysis.measured, self._sources["bench"]
            xi = np.random.default_rng(3).standard_normal((len(bench.Y), 1, 1))
            self._sources["bench"] = bench._replace(Y=bench.Y + xi * blur(own.X @ own.X.T + own.Y, jitter))

    def region(self, model: Model, delta: float, growth: Growth = Growth()) -> Region:
        """Raises `NoRegion` or `LinAlgError` if the analysis supports none."""
        slope, (lit, dark, bench) = self._analysis.slope, self._sources.values()
        if growth != Growth():
            from_shots = 1.0 if slope.job_errors is None else slope.job_errors.from_shots
            of_lit, of_dark = math.sqrt(from_shots / growth.lit + (1 - from_shots) / growth.jobs), growth.dark**-0.5
            lit, dark = Moves(*(of_lit * part for part in lit)), Moves(*(of_dark * part for part in dark))
        radii = _Radii(self._analysis, lit, dark, bench, delta, growth)
        return {UNITARY: radii.unitary, PASSIVE: radii.passive, CHANNEL: radii.channel}[model]()


@dataclass(frozen=True)
class _Radii:
    analysis: Analysis
    lit: Moves
    dark: Moves
    bench: Moves
    delta: float
    growth: Growth

    @cached_property
    def errors(self) -> Moves:
        return Moves(*(a + b + c for a, b, c in zip(self.lit, self.dark, self.bench, strict=True)))

    def unitary(self) -> UnitaryRegion:
        estimate = self.analysis.unitary
        if estimate is None:
            raise NoRegion("there is no unitary estimate")
        tangent = Tangent(estimate.S, self.analysis.slope)
        K, sources = tangent.solve(self.errors.X), self._sources(tangent.solve)
        sizes = np.abs(np.linalg.eigvalsh(K)).max(axis=-1), *rate_and_pairs(K)
        norm, rate, pairs = (
            self._of_matrix(size, sources, share) for size, share in zip(sizes, (0.1, 0.3, 0.1), strict=True)
        )
        shift = self._of_offset(self.errors.d @ inverse(estimate.S).T, 0.5)
        return UnitaryRegion(estimate.S, estimate.r, math.expm1(min(norm, 9)), shift, rate, pairs, sources)

    def passive(self) -> PassiveRegion:
        centre = bogoliubov(PassiveFit(self.analysis.slope).X)[0]
        sources = self._sources(lambda errors: stacked_bogoliubov(errors)[0])
        sizes = spectral_norms(stacked_bogoliubov(self.errors.X)[0])
        parts = shared_out(self._of_matrix(sizes, sources, 0.5), sources)
        return PassiveRegion(nearest_contraction(centre), centre, parts.pop("matrix") * np.eye(len(centre)), parts)

    def channel(self) -> ChannelRegion:
        analysis, errors = self.analysis, self.errors
        if analysis.channel is None or analysis.noise_errors is None:
            raise TooFewShots("the added noise was not measured")
        X, p, metric = analysis.slope.X, 2 * analysis.modes, analysis.noise_errors.metric
        sources = self._sources(lambda errors: errors)
        radius, frobenius = (
            self._of_matrix(np.linalg.norm(errors.X, kind, (1, 2)), sources, 0.1) for kind in (2, "fro")
        )
        parts = shared_out(radius, sources)
        spread = parts.pop("matrix")
        shift = self._of_offset(errors.d, 0.1)

        moved, whiten = errors.X @ X.T, matrix_power(metric, -0.5)
        whitened = whiten @ (errors.Y + moved + np.swapaxes(moved, 1, 2)) @ whiten
        rough = float(spectral_norms(whitened).mean())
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
        # A longer run would not keep what noise has made unphysical in this one.
        Y = analysis.channel.Y_measured if self.growth.dark == 1 else analysis.channel.Y
        noise = OutputNoise(X @ X.T + Y, ball * metric, whiten @ whiten, -plane, plane)
        root, whiten = matrix_power(noise.metric, 0.5), whiten / math.sqrt(ball)
        Y, length, normal, trace = made_physical(X, noise, root, whiten, 0.0, np.linalg.norm(whiten, 2) * radius)
        identity, sources = np.eye(p), {"noise": 1.0, "noise_floor": _size(self.bench.Y) / _size(self.dark.Y)}
        of_X, of_Q = (spread * identity, frobenius / spread, parts), (math.sqrt(length) * root, normal, trace / length)
        return ChannelRegion(X, Y, analysis.intercept.d, *of_X, shift * identity, 0.0, *of_Q, sources)

    def _sources(self, felt: Callable[[Array], Array]) -> dict[str, float]:
        """The variances of what a model has `felt` of the errors of X."""
        slope, bench = self.analysis.slope, _size(felt(self.bench.X))
        common = min(bench, _size(felt(slope.gain_errors.common * slope.X[None])))
        return {"matrix": _size(felt(self.lit.X)), "output_gains": bench - common, "input_gains": common}

    def _of_matrix(self, sizes: Array, sources: dict[str, float], share: float) -> float:
        """The errors are of first order, and the last factor allows for the second."""
        # What the bench leaves is taken as known, so only the jobs' share of the variance is unsure.
        dof = self.analysis.slope.known_dof * self.growth.jobs * (sum(sources.values()) / sources["matrix"]) ** 2
        radius = math.sqrt(Squares.of(sizes**2, dof).bound(share * self.delta))
        return radius * (1 + radius)

    def _of_offset(self, errors: Array, share: float) -> float:
        dof = self.analysis.intercept.shots.dof * self.growth.dark
        return math.sqrt(Squares.of(np.sum(errors**2, axis=1), dof).bound(share * self.delta))


def _size(errors: Array) -> float:
    """The mean square over a stack."""
    return float(np.sum(np.abs(errors) ** 2)) / len(errors)
