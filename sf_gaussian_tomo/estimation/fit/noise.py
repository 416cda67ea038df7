"""Estimates Y, the noise that the device adds, from what the residuals hold beyond the noise that X explains."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import quick_product
from ...gaussian.symplectic import Array, from_mode_blocks, matrix_power, mode_blocks
from ..data.response import Residuals
from .linear import steadied_noise
from .slope import Slope


@dataclass(frozen=True, eq=False)
class NoiseErrors:
    """How the estimate of Y errs. Every outcome looks at one output mode, so each pair of modes is a least-squares
    problem in four unknowns.

    Read-out b adds a Wishart matrix of `dofs[b]` degrees of freedom and covariance `spreads[b]` to the right side, and
    weighs each mode by the 2 by 2 matrix in `weights[b]`. An error E of X then adds -(E `lever` + its transpose).
    `overfit` is the relative doubt in the correction for the error of X, which matters for a few very dim shots.
    """

    dofs: Array
    weights: Array
    spreads: Array
    lever: Array
    overfit: float = 0.0

    @cached_property
    def _inverse_normal(self) -> Array:
        m = self.weights.shape[1]
        normal = np.einsum("n,niac,njbd->ijabcd", self.dofs, self.weights, self.weights).reshape(m, m, 4, 4)
        values, vectors = np.linalg.eigh(normal)
        seen = values > 1e-9 * values[..., -1:]
        if np.any(seen.sum(axis=-1) < 4 - np.eye(m)):
            raise np.linalg.LinAlgError("the shots do not determine Y")
        return (vectors * (seen / np.where(seen, values, 1))[..., None, :]) @ np.swapaxes(vectors, -1, -2)

    def solve(self, right: Array) -> Array:
        """Y for a right side, or for a stack of them."""
        m = right.shape[-1] // 2
        pairs = np.einsum("naibj->nijab", right.reshape(-1, 2, m, 2, m)).reshape(-1, m, m, 4, 1)
        return np.einsum("nijab->naibj", (self._inverse_normal @ pairs).reshape(-1, m, m, 2, 2)).reshape(right.shape)

    @cached_property
    def pair_covariances(self) -> Array:
        """From the residuals alone: [i, j] is the covariance of the four entries between modes i and j."""
        m = self.weights.shape[1]
        right = np.zeros((m, m, 2, 2, 2, 2))
        for dof, spread in zip(self.dofs, self.spreads, strict=True):
            pairs = mode_blocks(spread)
            own = pairs[range(m), range(m)]
            right += dof * (np.einsum("iac,jbd->ijabcd", own, own) + np.einsum("ijad,ijcb->ijabcd", pairs, pairs))
        return self._inverse_normal @ right.reshape(m, m, 4, 4) @ self._inverse_normal

    @cached_property
    def metric(self) -> Array:
        """The shape of the errors from the residuals: the noise of one shot, as if it had been the device's own."""
        undo = from_mode_blocks(np.linalg.inv(np.tensordot(self.dofs, self.weights, 1)))
        return undo @ np.tensordot(self.dofs, self.spreads, 1) @ undo * self.dofs.sum()

    def stderr(self, Y: Array, slope: Slope) -> Array:
        m, rows = len(Y) // 2, slope.rows.covariance
        variance = np.zeros(Y.shape)
        mode_blocks(variance)[:] = np.diagonal(self.pair_covariances, axis1=-2, axis2=-1).reshape(m, m, 2, 2)
        columns = self.lever.T @ slope.inverse_gram @ self.lever
        from_slope = np.outer(np.diagonal(rows), np.diagonal(columns))
        variance += from_slope + from_slope.T + 2 * rows * columns
        variance += self.overfit**2 * np.outer(np.diagonal(rows), np.diagonal(rows))
        for xi in np.eye(len(slope.gain_errors)):
            variance += slope.gain_errors.noise_change(xi, Y) ** 2
        return np.sqrt(variance)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Errors from the residuals alone."""
        right = np.zeros((count, *self.lever.shape))
        for dof, spread in zip(self.dofs, self.spreads, strict=True):
            root = matrix_power(spread, 0.5)
            half = quick_product(root, rng.standard_normal(right.shape), root)
            right += np.sqrt(dof / 2) * (half + np.swapaxes(half, 1, 2))
        return self.solve(right)

    @classmethod
    def like_heterodyne(cls, Y_stderr: Array, slope: Slope) -> "NoiseErrors":
        """A stand-in of the same typical size, for a stored result that lacks the details."""
        rows, m = slope.rows.covariance, len(slope.X) // 2
        dof = np.median((np.outer(np.diagonal(rows), np.diagonal(rows)) + rows**2) / Y_stderr**2)
        return cls(np.array([dof]), np.tile(np.eye(2), (1, m, 1, 1)), rows[None], slope.X.T)


def estimate_added_noise(residuals: list[Residuals], slope: Slope) -> tuple[Array, NoiseErrors] | None:
    """Y before it is made physical, and its errors; None if the shots do not determine it."""
    X, m = slope.X, len(slope.X) // 2
    right, terms, overfits = np.zeros(X.shape), [], []
    for fit in residuals:
        response = fit.response
        if not fit.spans or fit.dof < len(response.H):
            continue
        noise = steadied_noise(fit.scatter, fit.dof, response.noise(X, slope.least_noise))
        # The error of the estimated X would otherwise count as noise that it explains.
        overfits.append(float(np.sum(response.V * slope.inverse_gram)))
        expected = response.noise(X, -overfits[-1] * slope.rows.covariance)
        weighted = response.H / np.diagonal(noise.covariance)[:, None]
        right += weighted.T @ (fit.scatter - fit.dof * expected) @ weighted
        weights = mode_blocks(weighted.T @ response.H)[range(m), range(m)]
        lever = response.V @ X.T + response.cross @ weighted @ from_mode_blocks(np.linalg.pinv(weights))
        terms.append((fit.dof, weights, weighted.T @ noise.covariance @ weighted, lever))
    if not terms:
        return None
    dofs, weights, spreads, levers = map(np.array, zip(*terms, strict=True))
    lever = np.average(levers, axis=0, weights=dofs * np.sum(weights**2, axis=(1, 2, 3)))
    errors = NoiseErrors(dofs, weights, spreads, lever, max(overfits))
    try:
        Y = errors.solve(right)
    except np.linalg.LinAlgError:
        return None
    return (Y + Y.T) / 2, errors
