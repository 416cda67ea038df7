"""The distance between Gaussian unitaries, from the generator of their difference (proof in docs/proofs.md)."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from .symplectic import Array, bogoliubov, inverse, spectral_norm, times_omega

# Past this |W - I| the logarithm's series is slow, and the bound says next to nothing.
_LARGEST_DEVIATION = 0.9
_LARGEST_GENERATOR = 1.25


@dataclass(frozen=True)
class GeneratorSize:
    """Upper bounds on a unitary R -> exp(Omega K) R + u, where K has the passive part A and the active part B.

    Attributes:
        norm: on |K|, in radians.
        rate: on |A| + |B|, in radians a photon.
        pairs: on the Frobenius norm of B.
        shift: on |u|, in quadrature units.
    """

    norm: float
    rate: float
    pairs: float
    shift: float

    @classmethod
    def between(cls, S1: Array, r1: Array, S2: Array, r2: Array) -> "GeneratorSize":
        """The size of the first unitary's inverse times the second; infinite if they are far apart."""
        undo = inverse(S1)
        deviation, shift = undo @ (S2 - S1), float(np.linalg.norm(undo @ (r2 - r1)))
        if not spectral_norm(deviation) < _LARGEST_DEVIATION:
            return cls(math.inf, math.inf, math.inf, shift)
        K = times_omega(_log_near_identity(deviation).T).T
        rate, pairs = rate_and_pairs((K + K.T) / 2)
        # Zero for symplectic matrices. Dropping it would make a lossy matrix look perfect.
        skew = (K - K.T) / 2
        return cls(spectral_norm(K), float(rate) + 2 * spectral_norm(skew), float(pairs + np.linalg.norm(skew)), shift)

    def inverted(self) -> "GeneratorSize":
        """The size of the inverse unitary."""
        return GeneratorSize(self.norm, self.rate, self.pairs, math.exp(min(self.norm, 700)) * self.shift)

    def times(self, other: "GeneratorSize", modes: int) -> "GeneratorSize":
        """The size of the product in which `other` acts first, on this many modes."""
        total = self.norm + other.norm
        if not total < math.log(2):
            return GeneratorSize(math.inf, math.inf, math.inf, math.inf)
        whole, first, second = (-math.log1p(-math.expm1(norm)) for norm in (total, self.norm, other.norm))
        commutators = max(0.0, whole - first - second)
        return GeneratorSize(
            total + commutators,
            self.rate + other.rate + 2 * commutators,
            self.pairs + other.pairs + math.sqrt(modes) * commutators,
            self.shift + math.exp(self.norm) * other.shift,
        )


def rate_and_pairs(K: Array) -> tuple[Array, Array]:
    """|A| + |B| and |B|_F for a symmetric K, or for each of a stack."""
    A, B = (np.moveaxis(part, (0, 1), (-2, -1)) for part in bogoliubov(np.moveaxis(K, (-2, -1), (0, 1))))
    squares = np.abs(np.linalg.eigvalsh(B @ B.conj()))
    return np.abs(np.linalg.eigvalsh(A)).max(axis=-1) + np.sqrt(squares.max(axis=-1)), np.sqrt(squares.sum(axis=-1))


def generator_bound(size: GeneratorSize, nbar: float) -> float:
    """An upper bound on the distance between the identity and any Gaussian unitary of this size.

    Args:
        size: bounds on the unitary's generator.
        nbar: the most photons that an input holds on average.

    Returns:
        A bound on half the energy-constrained diamond norm, at most 1.
    """
    if not (size.norm < _LARGEST_GENERATOR and math.isfinite(size.rate + size.pairs + size.shift)):
        return 1.0
    drive = size.shift / (2 - (math.expm1(size.norm) / size.norm if size.norm else 1.0))
    knees, constants = _cosine_constants()
    odds = np.exp(np.linspace(-16, 16, 161))[:, None]

    def cost(n: float) -> Array:
        linear = (size.pairs + drive) * (size.pairs * (n + 1) + drive * (n + 0.5))
        square = (size.rate * (n + 1)) ** 2 * (1 + odds) + linear * (1 + 1 / odds)
        return constants * square / (np.sqrt(square + knees**2) + knees)

    if not size.rate + size.pairs + drive:
        return 0.0
    asymptote = cost(0) + nbar * constants * size.rate * np.sqrt(1 + odds)
    deficit = min(1.0, float(np.maximum(cost(nbar), asymptote).min()))
    return math.sqrt(deficit * (2 - deficit))


@cache
def _cosine_constants() -> tuple[Array, Array]:
    """Values s, and for each a c with 1 - cos h <= c (sqrt(h^2 + s^2) - s) for all h."""
    knees, h = np.geomspace(1e-9, 2.0, 100), np.linspace(0, np.pi, 2001)[:, None]
    # One factor falls and the other rises, so each is taken at its own worst end of every cell.
    falling, rising = np.sinc(h[:-1] / (2 * np.pi)) ** 2 / 2, np.hypot(h[1:], knees) + knees
    return knees, (falling * rising).max(axis=0)


def _log_near_identity(deviation: Array) -> Array:
    """log(I + deviation) as 2 artanh of the Cayley transform, which keeps a tiny deviation's digits."""
    power = np.linalg.solve(2 * np.eye(len(deviation)) + deviation, deviation)
    square, total, order = power @ power, power, 1
    while np.abs(power).max() > 1e-17 * np.abs(total).max():
        power, order = power @ square, order + 2
        total = total + power / order
    return 2 * total
