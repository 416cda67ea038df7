"""Tests X Omega X^T against Omega (no loss) and against a multiple of it (uniform loss)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...arrays import quick_product
from ...gaussian.symplectic import Array, omega, times_omega
from ...thresholds import CLEAR_SCORE, THRESHOLD
from ..findings import Check, Question, Size
from ..fit.slope import Slope
from ..fit.squares import Squares

_LOSS = Question(
    "loss",
    "No loss or gain is seen: X is symplectic within its errors.",
    "If some is the bench's, state it in the `profile=`, or measure it with a `reference=` run or with both `vacuum=` "
    "and `dark=` records.",
)

# Measured on lossless chips of 64 and 128 modes, where it is 1.0 and 1.45.
_BIAS_PER_SQUARE = 1.5


@dataclass(frozen=True)
class LossTest:
    """`transmission` is the best single figure for all modes; `uniform` says whether one figure is enough."""

    check: Check
    transmission: float
    transmission_stderr: float
    uniform: bool


def _describe(transmission: float, stderr: float) -> str:
    if abs(transmission) < CLEAR_SCORE * stderr:
        return "The outcomes hardly depend on the probes: too little light arrives."
    if transmission < 0:
        return (
            f"The mean transmission is {transmission:.2%}. It is negative when the sign of p is flipped or x and p "
            "are swapped: check the wiring and the column order first."
        )
    change = "amplifies" if transmission > 1 else "loses"
    return f"The device {change} light, with a mean transmission of {transmission:.2%}."


def _bias_of_weights(slope: Slope) -> float:
    """The weights come from the estimate, and favour the directions in which it came out too small.

    That lowers the transmission by about the mean square of X's error, which counts with many modes.
    """
    size = len(slope.X)
    return float(_BIAS_PER_SQUARE * np.trace(slope.rows.covariance) * np.trace(slope.inverse_gram) / size)


def measure_loss(slope: Slope) -> LossTest:
    m = len(slope.X) // 2
    rotated = times_omega(slope.X)
    form = rotated @ slope.X.T
    mean_transmission = np.trace(form[:m, m:]) / m

    # In this basis the errors of the antisymmetric `form` are independent, with variances l_a + l_b.
    values, basis = scipy.linalg.eigh(rotated @ np.linalg.solve(slope.gram, rotated.T), slope.rows.covariance)
    upper = np.triu_indices(2 * m, 1)
    spread = np.sqrt(np.maximum(np.add.outer(values, values)[upper], 1e-100))

    # A bench's gain error rescales the form's entry for one mode.
    errors = slope.gain_errors
    gain_variance = np.bincount(errors.modes, np.trace(errors.matrices, axis1=1, axis2=2) ** 2, minlength=m)
    nuisance = np.zeros((np.count_nonzero(gain_variance), len(spread)))
    for row, k in zip(nuisance, np.flatnonzero(gain_variance), strict=True):
        pair = np.outer(basis[k], basis[k + m])
        row[:] = mean_transmission * np.sqrt(gain_variance[k]) * (pair - pair.T)[upper] / spread
    if errors.common:
        nuisance = np.vstack([nuisance, 2 * errors.common * (basis.T @ form @ basis)[upper] / spread])
    nuisance_gram = np.eye(len(nuisance)) + nuisance @ nuisance.T

    def inner(a: Array, b: Array) -> Array:
        shared = np.linalg.solve(nuisance_gram, nuisance @ b.T).T
        return np.sum(a * b, axis=-1) - np.sum(a @ nuisance.T * shared, axis=-1)

    def whitened(in_basis: Array) -> Array:
        return in_basis[..., upper[0], upper[1]] / spread

    direction = whitened(times_omega(basis.T) @ basis)
    precision = float(inner(direction, direction))

    def statistics(defect: Array) -> tuple[Array, Array, Array]:
        """Of the whole defect, of its uniform part and of the rest."""
        whole, uniform = inner(defect, defect), inner(defect, direction) ** 2 / precision
        return whole, uniform, whole - uniform

    defect = whitened(basis.T @ (form - omega(m)) @ basis)
    excess, stderr = float(inner(defect, direction)) / precision, precision**-0.5
    if slope.is_uneven:
        moved = quick_product(basis.T, times_omega(slope.draws), slope.X.T @ basis)
        spreads = [
            Squares.of(drawn, slope.known_dof) for drawn in statistics(whitened(moved - np.swapaxes(moved, 1, 2)))
        ]
        p_values = [one.p_value(float(seen)) for one, seen in zip(spreads, statistics(defect), strict=True)]
        stderr *= spreads[1].mean ** 0.5
    else:
        dofs = len(spread), 1, max(len(spread) - 1, 1)
        widening = 1 + (_bias_of_weights(slope) / stderr) ** 2
        seen_values = np.array(statistics(defect)) / [1, widening, 1]
        p_values = [slope.rows.p_value(float(seen), dof) for seen, dof in zip(seen_values, dofs, strict=True)]
        stderr *= widening**0.5
    findings = [(p_value, _describe(float(mean_transmission), stderr)) for p_value in p_values[:2]]
    uniform = m == 1 or p_values[2] >= THRESHOLD
    lost = 100 * abs(float(mean_transmission) - 1)
    check = _LOSS.check(findings, Size.of(lost, 100 * stderr, "%"))[0]
    return LossTest(check, 1 + excess, stderr, uniform)
