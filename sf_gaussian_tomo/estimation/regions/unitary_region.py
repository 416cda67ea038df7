"""The confidence region of a unitary device. docs/proofs.md derives every step, under the same names."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import scipy.special

from ...gaussian.channel import Channel
from ...gaussian.distance import distance_from_errors
from ...gaussian.lower_bound import Slack
from ...gaussian.symplectic import Array, inverse, matrix_power, spectral_norm
from ...gaussian.unitary_bound import GeneratorSize, generator_bound, rate_and_pairs
from ..data.gain_errors import GainErrors
from ..data.jobs import Jobs
from ..fit.linear import pool_intercepts, pool_slopes
from ..fit.slope import Intercept, Slope
from ..fit.unitary import Tangent
from .region import Certified, Region, added, fresh_blocks, residual_noises, shared_out
from .tails import (
    TooFewShots,
    batch_sizes,
    draw_count,
    least_dof,
    length_bound,
    noise_inflation,
    norm_quantile,
    upper_quantile,
)

# How delta is shared among the events that the region rests on.
_NOISE_SHARE, _CRUDE_SHARE, _DISPLACEMENT_SHARE = 0.06, 0.02, 0.5
_NORM_SHARE, _RATE_SHARE, _PAIRS_SHARE = 0.1, 0.28, 0.04
_CRUDE_EVENTS = 6


@dataclass(frozen=True, eq=False)
class UnitaryRegion(Region):
    """Unitaries (S', r') near the estimate (S, r), with W = S^-1 S' = exp(Omega K).

    Attributes:
        S: the estimate's symplectic matrix.
        r: its displacement, in quadrature units.
        matrix_radius: a bound on |W - I|.
        displacement_radius: a bound on |S^-1 (r' - r)|.
        rate_radius: a bound on |A| + |B|, for the passive part A and the active part B of K; or None.
        pairs_radius: a bound on the Frobenius norm of B; or None.
        sources: the typical size of K from the shots and from the bench's gains, which only splits `terms`.
    """

    model: ClassVar[str] = "unitary"
    S: Array
    r: Array
    matrix_radius: float
    displacement_radius: float
    rate_radius: float | None = None
    pairs_radius: float | None = None
    sources: dict[str, float] = field(default_factory=lambda: {"matrix": 1.0})

    @property
    def estimate(self) -> Channel:
        return Channel.unitary(self.S, self.r)

    @property
    def slack(self) -> Slack:
        z, radius = spectral_norm(self.S), self.matrix_radius
        return Slack(z * radius, z * z * radius * (2 + radius), z * self.displacement_radius)

    @property
    def size(self) -> GeneratorSize:
        """Bounds on the unitary that leads from the estimate to any device in the region."""
        rate, pairs = (math.inf if radius is None else radius for radius in (self.rate_radius, self.pairs_radius))
        norm = min(rate, -math.log1p(-self.matrix_radius) if self.matrix_radius < 1 else math.inf)
        pairs = min(pairs, math.sqrt(len(self.S) / 2) * norm)
        return GeneratorSize(norm, min(rate, 2 * norm), pairs, self.displacement_radius)

    def certified(self, nbar: float) -> Certified:
        size, modes = self.size, len(self.S) // 2
        whole, matrix = (
            min(
                generator_bound(GeneratorSize(size.norm, size.rate, size.pairs, shift), nbar),
                distance_from_errors(self.matrix_radius, shift, modes, nbar),
            )
            for shift in (size.shift, 0.0)
        )
        return Certified.of(added(shared_out(matrix, self.sources), {"displacement": whole - matrix}))


@dataclass(frozen=True)
class _Leak:
    """Bounds on |S~^-1 D S~| and, as `entrance`, on |D'|. `plain` always holds. `sharp` is computed at S~ but holds
    for the true S, so each S~ that stands in for S costs it a factor 1 + d."""

    plain: float
    sharp: float
    entrance: float

    def of_output(self, radius: float) -> float:
        return min(self.plain, (1 + radius) ** 4 * self.sharp)

    def with_entrance(self, output: float) -> float:
        return output + self.entrance * (1 + output)


def confidence_region(
    S: Array,
    r: Array,
    jobs: Jobs,
    gain_errors: GainErrors,
    delta: float,
    rng: np.random.Generator,
    input_errors: GainErrors | None = None,
) -> UnitaryRegion:
    """A region around any estimate that holds a unitary device with probability at least 1 - delta.

    Args:
        S: the estimate's symplectic matrix.
        r: its displacement, in quadrature units.
        jobs: the run's shots. Pilot shots are left out.
        gain_errors: the uncertainty of the bench's gains after the device.
        delta: the probability with which the region may miss.
        rng: the source of the simulated errors.
        input_errors: the uncertainty of the gains before the device; by default none.

    Returns:
        The region.

    Raises:
        TooFewShots: if the residuals cannot bound the noise, or the bench's gains are known too roughly.
        LinAlgError: if the fresh shots do not determine S.
    """
    input_errors, main = input_errors or GainErrors(), fresh_blocks(jobs)
    # The displacement stage is built from the main stage's data, so the two cannot be pooled as independent.
    displacement = jobs.of_role("displacement").blocks or main
    used = {id(block): block for block in main + displacement}
    inflation = {key: noise_inflation(block.residuals, _NOISE_SHARE * delta / len(used)) for key, block in used.items()}
    slope = pool_slopes(main, residual_noises(main), gain_errors)
    intercept = pool_intercepts(displacement, residual_noises(displacement), gain_errors)
    undo, crude = inverse(S), _CRUDE_SHARE * delta / _CRUDE_EVENTS
    leak = _Leak(
        spectral_norm(S) ** 2 * gain_errors.norm_bound(crude),
        length_bound(gain_errors.gram(undo.T @ undo, S @ S.T), crude)[0],
        input_errors.norm_bound(crude),
    )
    if leak.with_entrance(leak.plain) >= 1:
        raise TooFewShots("the bench's gains are too uncertain")
    errors = _MatrixErrors(S, slope, input_errors, max(inflation[id(b)] for b in main), leak, delta, rng)
    radius = errors.matrix_radius()
    spread = max(inflation[id(block)] for block in displacement)
    shift = _displacement_radius(S, r, intercept, spread, leak.of_output(radius), radius, delta, rng)
    return UnitaryRegion(S, r, radius, shift, *errors.generator_radii(radius), errors.sources)


def least_residuals(width: int, delta: float, blocks: int = 1) -> int:
    """The degrees of freedom that each of so many blocks, of `width` columns, needs for a region."""
    return least_dof(width, _NOISE_SHARE * delta / blocks)


class _MatrixErrors:
    """Simulated first-order errors of K, and the bounds on what first order leaves out."""

    def __init__(
        self,
        S: Array,
        slope: Slope,
        input_errors: GainErrors,
        inflation: float,
        leak: _Leak,
        delta: float,
        rng: np.random.Generator,
    ) -> None:
        p, undo = len(S), inverse(S)
        root, whiten = matrix_power(slope.rows.covariance, 0.5), matrix_power(slope.rows.covariance, -0.5)
        gram_low, gram_high = np.sqrt(np.linalg.eigvalsh(slope.gram)[[0, -1]])
        reach = spectral_norm(whiten @ S) * gram_high
        self._p, self._leak, self._delta = p, leak, delta

        # Crude bounds on the whitened size of the error, from the shots and from the bench.
        crude = _CRUDE_SHARE * delta / _CRUDE_EVENTS
        grams = (
            slope.gain_errors.gram(whiten @ whiten, S @ S.T) * gram_high**2,
            input_errors.gram(np.eye(p), np.eye(p)) * reach**2,
        )
        bench_sizes, bench_spreads = zip(*(length_bound(gram, crude) for gram in grams), strict=True)
        self._shot_size, self._bench_size = math.sqrt(inflation * scipy.special.chdtri(p * p, crude)), sum(bench_sizes)
        self._shot_spread, self._bench_spread = math.sqrt(inflation), math.hypot(*bench_spreads)
        self._crude = spectral_norm(undo @ (slope.X - S)) + spectral_norm(undo @ root) * self._shot_size / gram_low

        tangent = Tangent(S, slope)
        self._gain = tangent.gain()
        self._condition = self._gain * reach
        self._offsets = _three_norms(tangent.solve(slope.X - S))

        left, right = self._shot_spread * tangent.left @ root, matrix_power(slope.gram, -0.5) @ tangent.right
        self.sources = dict.fromkeys(("matrix", "output_gains", "input_gains"), 0.0)
        norms, shots, bench = [], [], []
        for count in batch_sizes(draw_count(_RATE_SHARE * delta, 2 * p**3), p * p):
            normals, sizes = rng.standard_normal((count, p, p)), np.zeros(count)
            parts = {"matrix": tangent.from_projection(left @ normals @ right)}
            for name, errors, gram in (
                ("output_gains", slope.gain_errors, grams[0]),
                ("input_gains", input_errors, grams[1]),
            ):
                if len(errors):
                    xi = rng.standard_normal((count, len(errors)))
                    D = np.array([errors.matrix(draw, p // 2) for draw in xi])
                    parts[name] = tangent.solve(D @ S if name == "output_gains" else S @ D)
                    sizes += np.sqrt(np.abs(np.sum(xi @ gram * xi, axis=1)))
            for name, part in parts.items():
                self.sources[name] += float(np.sum(part**2))
            norms.append(_three_norms(np.sum(list(parts.values()), axis=0)))
            shots.append(self._shot_spread * np.linalg.norm(normals, axis=(1, 2)))
            bench.append(sizes)
        self._norms, self._shot_sizes, self._bench_sizes = np.hstack(norms), np.hstack(shots), np.hstack(bench)
        # A loss of gain is no symplectic error, so it shows only beyond first order.
        for name, size in zip(("output_gains", "input_gains"), bench_sizes, strict=True):
            self.sources[name] += len(self._shot_sizes) * (self._gain * size) ** 4

    def matrix_radius(self) -> float:
        leak = self._leak
        plain = leak.with_entrance(leak.plain)
        radius = (self._crude + plain) / (1 - plain)
        # Any valid radius bounds the terms beyond first order, which gives a smaller valid radius.
        for _ in range(30):
            sharp = self._crude + (1 + radius) * leak.with_entrance((1 + radius) ** 2 * leak.sharp)
            smaller = min(sharp, self._bound(0, _NORM_SHARE, radius) + radius**2 * (1 + radius) / 2)
            if not smaller < (1 - 1e-6) * radius:
                break
            radius = smaller
        return float(radius)

    def generator_radii(self, radius: float) -> tuple[float | None, float | None]:
        if not max(1, self._condition) * radius < 1:
            return None, None
        norm = -math.log1p(-radius)
        cubic = norm**3 * math.cosh(norm) / 6
        rate, pairs = self._bound(1, _RATE_SHARE, radius), self._bound(2, _PAIRS_SHARE, radius)
        return rate + 2 * cubic, pairs + math.sqrt(self._p / 2) * cubic

    def _bound(self, which: int, share: float, radius: float) -> float:
        """A bound on one of the three norms of K', given a valid `radius`. None of them exceeds |K'|_F."""
        gain, condition = self._gain, self._condition
        if condition * radius >= 1:
            return math.inf
        wedin = math.sqrt(2) * gain * condition * radius / (1 - condition * radius)
        draws = (
            self._norms[which] + wedin * self._shot_sizes + (wedin * (1 + radius) + gain * radius) * self._bench_sizes
        )
        lipschitz = (gain + wedin) * math.hypot(self._shot_spread, (1 + radius) * self._bench_spread)
        moved = wedin * (self._shot_size + (1 + radius) * self._bench_size)
        second_order = (1 + radius) * (radius**2 / 2 + self._leak.of_output(radius) * self._leak.entrance)
        quantile = upper_quantile(draws, share * self._delta, lipschitz)
        return float(self._offsets[which] + quantile + moved + condition * math.sqrt(self._p) * second_order)


def _three_norms(K: Array) -> Array:
    return np.array([np.abs(np.linalg.eigvalsh(K)).max(axis=-1), *rate_and_pairs(K)])


def _displacement_radius(
    S: Array,
    r: Array,
    intercept: Intercept,
    inflation: float,
    leak: float,
    matrix_radius: float,
    delta: float,
    rng: np.random.Generator,
) -> float:
    undo = inverse(S)
    variances = np.linalg.eigvalsh(undo @ (inflation * intercept.shots.covariance + intercept.offsets) @ undo.T)
    noise = (1 + matrix_radius) ** 2 * norm_quantile(variances, _DISPLACEMENT_SHARE * delta, rng)
    error = (noise + leak * np.linalg.norm(undo @ intercept.d)) / (1 - leak)
    return float(np.linalg.norm(undo @ (intercept.d - r)) + error)
