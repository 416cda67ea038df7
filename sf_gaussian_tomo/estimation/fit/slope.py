"""The unconstrained estimates of X and d, each with the parts of its error."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.special

from ...arrays import Array, quick_product
from ...gaussian.channel import least_noise
from ...gaussian.ports import Ports
from ...gaussian.symplectic import matrix_power, mode_blocks, per_mode
from ..data.gain_errors import GainErrors

# A signal is seen if darkness would give as much less often than this.
BY_CHANCE = 1e-5
_DRAWN_NUMBERS, _FEWEST_DRAWS, _MOST_DRAWS = 400_000, 24, 400
# Doubts are followed one by one up to this many.
MOST_LISTED_DOUBTS = 600


@dataclass(frozen=True, eq=False)
class Noise:
    """A block's noise covariance, and the degrees of freedom that it is as good as."""

    covariance: Array
    dof: float

    @property
    def margin(self) -> float:
        """How much larger than this a test should allow the variance to be."""
        return 1 + (len(self.covariance) + 1) / self.dof

    def p_value(self, statistic: float, dof: int) -> float:
        """The tail of a statistic that would be chi-squared if this covariance were exact."""
        return float(scipy.special.fdtrc(dof, min(self.dof, 1e9), max(statistic, 0.0) / dof / self.margin))


@dataclass(frozen=True, eq=False)
class JobErrors:
    """An error of X as the sum over jobs of xi `outputs`[j] `inputs`[j]^T, for independent standard normal xi.

    Attributes:
        dof: The degrees of freedom with which the residuals give the error of one figure.
        from_shots: The share of the variance that longer jobs would lower. The rest falls only with more jobs.
    """

    outputs: Array
    inputs: Array
    dof: float = 10.0
    from_shots: float = 0.0


@dataclass(frozen=True, eq=False)
class Slope:
    """X with the error `rows.covariance`^(1/2) Z `gram`^(-1/2) + D X, for standard normal Z and D of `gain_errors`.

    Under drift the first term holds only on average, and `job_errors` takes its place in error bars.
    """

    X: Array
    rows: Noise
    gram: Array
    gain_errors: GainErrors
    job_errors: JobErrors | None = None

    @cached_property
    def inverse_gram(self) -> Array:
        return np.linalg.inv(self.gram)

    @cached_property
    def least_noise(self) -> Array:
        """The least Y that a device with this X can have."""
        return least_noise(self.X)

    @cached_property
    def shot_variances(self) -> Array:
        """Of each entry of X, without the bench's calibration."""
        if self.job_errors is not None:
            return (self.job_errors.outputs**2).T @ self.job_errors.inputs**2
        return np.outer(np.diagonal(self.rows.covariance), np.diagonal(self.inverse_gram))

    @property
    def stderr(self) -> Array:
        return np.sqrt(self.shot_variances + self.gain_errors.variance_of(self.X))

    @property
    def is_uneven(self) -> bool:
        """Whether its errors favour some directions in a way that only `draws` show."""
        return self.job_errors is not None or bool(len(self.gain_errors.doubts))

    @property
    def known_dof(self) -> float:
        """The degrees of freedom with which the size of its errors is known."""
        return self.rows.dof if self.job_errors is None else self.job_errors.dof

    @property
    def draw_count(self) -> int:
        """Enough to tell the distribution of a norm."""
        return int(np.clip(_DRAWN_NUMBERS // self.X.size, _FEWEST_DRAWS, _MOST_DRAWS))

    @cached_property
    def draws(self) -> Array:
        """A fixed stack of errors of X from all sources."""
        errors, count, rng = self.gain_errors, self.draw_count, np.random.default_rng(1)
        drawn = self.draw_shot_errors(count, rng)
        if len(errors):
            drawn += [errors.matrix(xi, len(self.X) // 2) @ self.X for xi in rng.standard_normal((count, len(errors)))]
        if len(errors.doubts):
            drawn += errors.doubts.moves(rng.standard_normal((count, len(errors.doubts))), self.X)
        return drawn

    def between(self, after: Array, before: Array) -> "Slope":
        """The estimate of `after` X `before`, with the errors from the shots; the bench's are left as they are."""
        jobs, undo = self.job_errors, np.linalg.inv(before)
        return replace(
            self,
            X=after @ self.X @ before,
            rows=replace(self.rows, covariance=after @ self.rows.covariance @ after.T),
            gram=undo @ self.gram @ undo.T,
            job_errors=jobs and replace(jobs, outputs=jobs.outputs @ after.T, inputs=jobs.inputs @ before),
        )

    def behind(self, ports: Ports) -> "Slope":
        """The estimate behind `ports`, with all its errors."""
        errors = self.gain_errors
        turns = mode_blocks(ports.after)[errors.modes, errors.modes]
        turned = replace(errors, matrices=turns @ errors.matrices @ np.linalg.inv(turns))
        return replace(self.between(ports.after, ports.before), gain_errors=turned)

    def draw_shot_errors(self, count: int, rng: np.random.Generator) -> Array:
        """A stack of errors of X, without those of the bench's calibration."""
        if (jobs := self.job_errors) is not None:
            normals = rng.standard_normal((count, len(jobs.inputs)))
            return np.array([quick_product(jobs.outputs.T * xi, jobs.inputs) for xi in normals])
        normals = rng.standard_normal((count, *self.X.shape))
        return quick_product(matrix_power(self.rows.covariance, 0.5), normals, matrix_power(self.gram, -0.5))

    def bench_moves(self) -> Iterator[Array]:
        """What each of the bench's independent errors does to X, at one standard deviation."""
        for xi in np.eye(len(self.gain_errors)):
            yield self.gain_errors.matrix(xi, len(self.X) // 2) @ self.X
        if len(doubts := self.gain_errors.doubts) <= MOST_LISTED_DOUBTS:
            yield from (doubts.moves(xi[None], self.X)[0] for xi in np.eye(len(doubts)))

    def shot_variance(self, gradient: Array, *, by_input: bool) -> Array:
        """The variance from the shots of one figure a mode, each depending only on that mode's columns (or rows)."""
        m = len(self.X) // 2
        if (jobs := self.job_errors) is not None:
            terms = jobs.outputs @ gradient * jobs.inputs if by_input else jobs.inputs @ gradient.T * jobs.outputs
            return np.sum(per_mode(terms) ** 2, axis=0)
        own, other = self.rows.covariance, self.inverse_gram
        if by_input:
            own, other, gradient = other, own, gradient.T
        return np.sum(mode_blocks(own * (gradient @ other @ gradient.T))[range(m), range(m)], axis=(1, 2))


@dataclass(frozen=True, eq=False)
class Intercept:
    """d, with the covariance from the shots and the one from the bench's measured offsets."""

    d: Array
    shots: Noise
    offsets: Array
    gain_errors: GainErrors

    @property
    def covariance(self) -> Array:
        return self.shots.covariance + self.offsets + self.gain_errors.covariance_of(self.d)

    @property
    def stderr(self) -> Array:
        return np.sqrt(np.diagonal(self.covariance))
