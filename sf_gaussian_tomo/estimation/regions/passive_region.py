"""The confidence region of a passive device with loss, from its response to bright probes (docs/proofs.md)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.special

from ...gaussian.channel import Channel
from ...gaussian.lossy_line import ROUNDING, best_input_loss, input_loss_cost, root_stretch, search_steps
from ...gaussian.lower_bound import Slack
from ...gaussian.passive_bound import nearest_contraction
from ...gaussian.symplectic import Array, bogoliubov, matrix_power, spectral_norm
from ..data.gain_errors import GainErrors
from ..data.jobs import Block, Jobs
from ..fit.linear import pool_slopes
from ..fit.passive import PassiveFit
from ..fit.slope import Noise
from .region import Certified, Region, fresh_blocks, gain_bounds, shared_out
from .tails import NoRegion, batch_sizes, draw_count, require_dof, upper_quantile

_NOISE_SHARE, _MATRIX_SHARE, _BENCH_SHARE = 0.1, 0.6, 0.3
_LEAST_DOF = 8


@dataclass(frozen=True, eq=False)
class PassiveRegion(Region):
    """Contractions centre + spread Z + B, with |Z| <= 1 and |B| at most the sum of `bench`.

    Attributes:
        U: the estimate, a contraction.
        centre: the fit of the fresh shots.
        spread: the shots' error, by output mode.
        bench: the parts of the bench's error, by source.
    """

    model: ClassVar[str] = "passive"
    U: Array
    centre: Array
    spread: Array
    bench: dict[str, float]

    @property
    def estimate(self) -> Channel:
        return Channel.passive(self.U)

    @property
    def slack(self) -> Slack:
        return Slack(X=spectral_norm(self.U - self.centre) + spectral_norm(self.spread) + sum(self.bench.values()))

    def certified(self, nbar: float) -> Certified:
        return self.distance_to(self.U, nbar)

    def distance_to(self, U: Array, nbar: float) -> Certified:
        """The distance from the contraction U to every device in the region, at `nbar` photons."""
        basis, amplitudes, _ = np.linalg.svd(U)
        offset, spread = basis.conj().T @ (self.centre - U), basis.conj().T @ self.spread

        def terms(loss: float) -> dict[str, float]:
            noise = 1 - ROUNDING - (1 - loss) * amplitudes**2
            if noise.min() <= 0:
                return {"matrix": math.inf}
            T = np.sqrt((1 - loss) / noise)[:, None]
            sizes = {"matrix": spectral_norm(T * offset) + spectral_norm(T * spread)} | {
                k: T.max() * v for k, v in self.bench.items()
            }
            M = sum(sizes.values())
            shrink = min(M * (2 * T.max() * amplitudes[0] + M), 1 - loss / noise.max())
            moved = math.sqrt(nbar) * M * root_stretch(shrink)
            return shared_out(moved, sizes) | {"near_lossless": 2 * input_loss_cost(loss, nbar)}

        return Certified.of(terms(best_input_loss(lambda loss: sum(terms(loss).values()), search_steps(len(U)))))


def passive_centre(jobs: Jobs) -> tuple[PassiveFit, list[Block]]:
    """The fit of the fresh shots of coherent probes, weighed as vacuum would be, and their blocks."""
    used = [block for block in fresh_blocks(jobs) if block.response.is_coherent]
    if not used:
        raise NoRegion("a passive device is certified from coherent probes, and the main stage has none")
    return PassiveFit(
        pool_slopes(used, [Noise(block.response.vacuum_noise, 1.0) for block in used], GainErrors())
    ), used


def fit_passive_region(
    U: Array | None,
    jobs: Jobs,
    gain_errors: GainErrors,
    delta: float,
    rng: np.random.Generator,
    input_errors: GainErrors | None = None,
) -> PassiveRegion:
    """A region that holds a passive device with probability at least 1 - delta.

    Args:
        U: the estimate to certify, a contraction; None for the fit of the fresh shots, which certifies best.
        jobs: the run's shots. Only fresh shots of coherent probes count.
        gain_errors: the uncertainty of the bench's gains after the device.
        delta: the probability with which the region may miss.
        rng: the source of the simulated errors.
        input_errors: the uncertainty of the gains before the device; by default none.

    Returns:
        The region.

    Raises:
        NoRegion: if the shots are too few or not coherent, or show gain.
        LinAlgError: if the fresh shots do not determine U.
    """
    fit, used = passive_centre(jobs)
    scale = max(_noise_scale(block, _NOISE_SHARE * delta / len(used)) for block in used)
    centre = bogoliubov(fit.X)[0]
    radius = _norm_quantile(len(centre), _MATRIX_SHARE * delta, rng)
    spread = radius * math.sqrt(scale / np.linalg.eigvalsh(fit.gram)[0]) * bogoliubov(matrix_power(fit.rows, 0.5))[0]

    gains = gain_bounds(gain_errors, input_errors or GainErrors(), _BENCH_SHARE * delta)
    leak = fit.gain * sum(gains.values())
    if spectral_norm(centre) - spectral_norm(spread) > 1 + leak:
        raise NoRegion("the device amplifies, which no passive device does")
    largest = min(1.0, (spectral_norm(centre) + spectral_norm(spread)) / (1 - leak)) if leak < 1 else 1.0
    bench = {name: fit.gain * largest * size for name, size in gains.items()}
    return PassiveRegion(nearest_contraction(centre if U is None else U), centre, spread, bench)


def _noise_scale(block: Block, failure: float) -> float:
    """A factor s with Sigma <= s times the vacuum's noise, for detectors with independent noises of any sizes."""
    require_dof(block.residuals, _LEAST_DOF)
    whiten, fit = matrix_power(block.response.vacuum_noise, -0.5), block.regression
    # Only the truly noisiest detector has to be bounded, so there is no union over them.
    noisiest = np.sum(whiten @ fit.scatter * whiten, axis=1).max() / (
        2 * scipy.special.gammaincinv(fit.dof / 2, failure)
    )
    # A source's excess noise passes through the device, and so correlates the detectors.
    excess = max(0.0, np.diagonal(block.response.V).max() - 1)
    return float(noisiest + excess * spectral_norm(whiten @ block.response.H) ** 2)


def _norm_quantile(modes: int, level: float, rng: np.random.Generator) -> float:
    """What the operator norm of a square matrix of standard complex normals exceeds with probability <= `level`."""
    norms = []
    for count in batch_sizes(draw_count(level, 4 * modes**3), 2 * modes**2):
        Z = rng.standard_normal((count, modes, 2 * modes)).view(complex)
        norms.append(np.sqrt(np.linalg.eigvalsh(Z @ Z.conj().transpose(0, 2, 1))[:, -1] / 2))
    return upper_quantile(np.concatenate(norms), level, math.sqrt(0.5))
