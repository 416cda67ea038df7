"""The efficient estimator: weighted least squares on the symplectic group, at O(m^3) a step."""

import numpy as np
import scipy.linalg

from ...gaussian.symplectic import Array, regularise, spectral_norm, times_omega
from .slope import Slope

_MOST_TURNS = 60


class Tangent:
    """Weighted least squares for the symmetric K in S exp(Omega K), linearised at S.

    The normal equation G K gram + gram K G = ... is diagonal in a basis of generalised eigenvectors of G and gram.
    """

    def __init__(self, S: Array, slope: Slope) -> None:
        self.J = times_omega(S)
        weighted = np.linalg.solve(slope.rows.covariance, self.J)
        self.eigenvalues, self.basis = scipy.linalg.eigh(self.J.T @ weighted, slope.gram)
        self.left, self.right = (weighted @ self.basis).T, slope.gram @ self.basis
        self._variances = 1 / np.add.outer(self.eigenvalues, self.eigenvalues)

    def solve(self, residual: Array) -> Array:
        """The K for which S Omega K is closest to `residual`; a stack of residuals gives a stack of K."""
        return self.from_projection(self.left @ residual @ self.right)

    def moved(self, changes: Array) -> Array:
        """What a stack of changes of the slope does to the fitted S."""
        return self.J @ self.solve(changes)

    def from_projection(self, projected: Array) -> Array:
        return self.basis @ ((projected + np.swapaxes(projected, -1, -2)) * self._variances) @ self.basis.T

    def gain(self) -> float:
        """A bound on the Frobenius norm of K for a residual of whitened Frobenius norm 1."""
        return spectral_norm(self.basis) ** 2 / float(np.sqrt(self.eigenvalues[0]))

    def entry_variances(self) -> Array:
        """The variance of each entry of S Omega K, without an m^2 by m^2 matrix."""
        outer = self.J @ self.basis
        variance = outer**2 @ self._variances @ (self.basis**2).T
        # The term that pairs K_ab with K_ba is O(m^4), but 1 / (l_a + l_b) has low numerical rank.
        values, vectors = np.linalg.eigh(self._variances)
        for value, vector in zip(values[::-1], vectors.T[::-1], strict=True):
            if value < 1e-6 * self._variances.min():
                break
            variance += value * ((outer * vector) @ self.basis.T) ** 2
        return variance


def fit_symplectic(slope: Slope) -> Array:
    """The symplectic matrix that best explains the slope. Raises `LinAlgError` if none is near."""
    S = regularise(slope.X)
    for _ in range(_MOST_TURNS):
        tangent = Tangent(S, slope)
        K = tangent.solve(slope.X - S)
        size = spectral_norm(K)
        S = S @ scipy.linalg.expm(-times_omega(K).T * min(1.0, 0.5 / max(size, 1e-300)))
        if size < max(1e-5 * tangent.gain(), 1e-14):
            return S
    raise np.linalg.LinAlgError("the fit on the symplectic group did not settle")
