"""Symplectic algebra. Every array is ordered (x1..xm, p1..pm), with hbar = 2 and vacuum covariance I."""

from typing import Any

import numpy as np
import scipy.linalg

from ..arrays import Array as Array

DB_PER_NEPER = 20 / np.log(10)
# The same for the logarithm of a power or a variance.
DB_PER_LOG = DB_PER_NEPER / 2


def omega(modes: int) -> Array:
    """The symplectic form [[0, I], [-I, 0]]."""
    return np.kron([[0.0, 1.0], [-1.0, 0.0]], np.eye(modes))


def times_omega(matrix: Array) -> Array:
    """`matrix @ omega`, without the multiplication."""
    m = matrix.shape[-1] // 2
    return np.concatenate([-matrix[..., m:], matrix[..., :m]], axis=-1)


def momentum_flip(modes: int) -> Array:
    """Z = diag(I, -I)."""
    return np.diag(np.repeat([1.0, -1.0], modes))


def quadrature_indices(modes: Any, total: int) -> Array:
    """Where the x and p of the given modes stand in a vector of `total` modes."""
    chosen = np.asarray(modes, dtype=int)
    return np.concatenate([chosen, chosen + total])


def quadrature_name(index: int, modes: int) -> str:
    return f"{'xp'[index // modes]}{index % modes}"


def direct_sum(first: Array, second: Array) -> Array:
    """The matrix acting as `first` on the leading modes and as `second` on the rest."""
    a, b = len(first) // 2, len(second) // 2
    result = np.zeros((2 * (a + b), 2 * (a + b)))
    for block, modes in ((first, range(a)), (second, range(a, a + b))):
        index = quadrature_indices(modes, a + b)
        result[np.ix_(index, index)] = block
    return result


def inverse(S: Array) -> Array:
    """The inverse of a symplectic matrix, -Omega S^T Omega."""
    return times_omega(times_omega(S).T)


def spectral_norm(matrix: Array) -> float:
    """The largest singular value of a real or complex matrix."""
    return float(spectral_norms(matrix))


def spectral_norms(stack: Array) -> Array:
    """That of each matrix in a stack, in half the time of NumPy's `norm`."""
    squares = np.swapaxes(stack, -1, -2).conj() @ stack
    return np.sqrt(np.maximum(np.linalg.eigvalsh(squares)[..., -1], 0.0))


def symplectic_defect(X: Array) -> Array:
    """X Omega X^T - Omega, which vanishes exactly for a symplectic X."""
    return times_omega(X) @ X.T - omega(len(X) // 2)


def from_transfer_matrix(U: Array) -> Array:
    """The action on quadratures of a -> U a."""
    return np.concatenate([np.concatenate([U.real, -U.imag], axis=1), np.concatenate([U.imag, U.real], axis=1)])


def stacked_from_transfer_matrix(stack: Array) -> Array:
    """That of each matrix in a stack."""
    return np.ascontiguousarray(np.moveaxis(from_transfer_matrix(np.moveaxis(stack, 0, -1)), -1, 0))


def bogoliubov(X: Array) -> tuple[Array, Array]:
    """The complex U and V with which X acts as a -> U a + V a*."""
    m = len(X) // 2
    xx, xp, px, pp = X[:m, :m], X[:m, m:], X[m:, :m], X[m:, m:]
    return (xx + pp + 1j * (px - xp)) / 2, (xx - pp + 1j * (px + xp)) / 2


def stacked_bogoliubov(stack: Array) -> tuple[Array, Array]:
    """`bogoliubov` of each matrix in a stack."""
    U, V = (np.ascontiguousarray(np.moveaxis(part, -1, 0)) for part in bogoliubov(np.moveaxis(stack, 0, -1)))
    return U, V


def per_mode(values: Array) -> Array:
    """The sum over each mode's two quadratures, along the last axis."""
    return values.reshape(*values.shape[:-1], 2, -1).sum(axis=-2)


def conjugated(table: Array) -> Array:
    """Rows of quadratures, with each mode's amplitude conjugated."""
    return table * np.repeat([1, -1], table.shape[1] // 2)


def amplitudes_of(vectors: Array) -> Array:
    """x + ip of each mode, from quadratures that are xxpp along the last axis."""
    m = vectors.shape[-1] // 2
    amplitudes = np.empty((*vectors.shape[:-1], m), dtype=complex)
    amplitudes.real, amplitudes.imag = vectors[..., :m], vectors[..., m:]
    return amplitudes


def quadratures_of(amplitudes: Array) -> Array:
    """The inverse of that."""
    return np.concatenate([amplitudes.real, amplitudes.imag], axis=-1)


def turned(vectors: Array, factors: Array | complex) -> Array:
    """Quadratures, xxpp along the last axis, after each mode's amplitude is multiplied by its complex factor."""
    return quadratures_of(amplitudes_of(vectors) * factors)


def squeezers(r: Array) -> Array:
    """One squeezer per mode; positive r narrows x, as Sgate(r) does."""
    return np.diag(np.exp(np.concatenate([-r, r])))


def two_mode_squeezers(modes: int, s: float) -> Array:
    """S2gate(s) between each signal mode k and its idler k + modes. The paper's nu is cosh(s)^2."""
    swap = np.kron([[0.0, 1.0], [1.0, 0.0]], np.eye(modes))
    return np.cosh(s) * np.eye(4 * modes) + np.sinh(s) * np.kron(np.diag([1.0, -1.0]), swap)


def pure_state_recipe(covariance: Array) -> tuple[Array, Array]:
    """Squeezing r (descending) and a unitary U such that Sgate(r), then U, makes this pure state from vacuum.

    This is a Takagi factorisation of <a a>, through a real symmetric eigenproblem. The versions in Strawberry
    Fields and thewalrus fail on degenerate and partly squeezed input.
    """
    m = len(covariance) // 2
    M = -bogoliubov(covariance)[1]
    values, vectors = np.linalg.eigh(np.block([[M.real, M.imag], [M.imag, -M.real]]))
    values, vectors = values[::-1][:m], vectors[:, ::-1][:, :m]
    squeezed = values > 1e-14 * max(1.0, values[0])
    U, triangle = np.linalg.qr((vectors[:m] + 1j * vectors[m:])[:, squeezed], mode="complete")
    U[:, : squeezed.sum()] *= np.exp(1j * np.angle(np.diagonal(triangle)))
    return np.where(squeezed, np.arcsinh(values) / 2, 0.0), U


def bloch_messiah(S: Array) -> tuple[Array, Array, Array]:
    """Unitaries `after` and `before` and squeezing r, with S = after . Sgate(r) . before."""
    r, after = pure_state_recipe(S @ S.T)
    before = bogoliubov(squeezers(-r) @ from_transfer_matrix(after).T @ S)[0]
    return after, r, before


def regularise(X: Array) -> Array:
    """The paper's rounding X (-Omega X^T Omega X)^(-1/2) onto the symplectic group.

    It ignores scale, so a lossy X comes back looking perfect: test for loss first.
    Raises `LinAlgError` when X is too far from the group for the root to exist.
    """
    gram = inverse(X) @ X
    eigenvalues = np.linalg.eigvals(gram)
    if np.min(np.abs(eigenvalues)) < 1e-12 or np.max(np.abs(np.angle(eigenvalues))) > np.pi - 1e-3:
        raise np.linalg.LinAlgError("the matrix is too far from any symplectic matrix to be rounded to one")
    return np.linalg.solve(np.real(scipy.linalg.sqrtm(gram)).T, X.T).T


def random_symplectic(modes: int, z: float, rng: np.random.Generator) -> Array:
    """A random symplectic matrix of norm z: Haar interferometers around squeezers of up to log z."""
    r = np.log(z) * np.concatenate([[1.0], rng.uniform(size=modes - 1)])
    first, second = (from_transfer_matrix(random_unitary(modes, rng)) for _ in range(2))
    return first @ squeezers(r) @ second


def random_unitary(modes: int, rng: np.random.Generator) -> Array:
    """A Haar-random unitary. SciPy has it in `stats`, which takes longer to import than a small run takes."""
    q, triangle = np.linalg.qr(rng.normal(size=(modes, modes)) + 1j * rng.normal(size=(modes, modes)))
    return q * np.exp(1j * np.angle(np.diagonal(triangle)))


def matrix_power(matrix: Array, exponent: float) -> Array:
    """A real power of a symmetric positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    floor = 0.0 if exponent > 0 else 1e-15 * values[-1]
    return (vectors * np.maximum(values, floor) ** exponent) @ vectors.T


def mode_blocks(matrix: Array) -> Array:
    """A view in which [i, j] is the 2 by 2 block between the quadratures of modes i and j."""
    m = len(matrix) // 2
    return matrix.reshape(2, m, 2, m).transpose(1, 3, 0, 2)


def from_mode_blocks(blocks: Array) -> Array:
    """The block-diagonal matrix with one 2 by 2 block per mode."""
    m = len(blocks)
    matrix = np.zeros((2 * m, 2 * m))
    mode_blocks(matrix)[range(m), range(m)] = blocks
    return matrix
