"""Tests X Omega X^T against Omega (no loss) and against a multiple of it (uniform loss)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...gaussian.symplectic import Array, omega, times_omega
from ...thresholds import CLEAR_SCORE, THRESHOLD, UPPER_SCORE
from ..findings import Check, Question, Size
from ..fit.slope import Slope

_LOSS = Question(
    "loss",
    "No loss or gain is seen: X is symplectic within its errors.",
    "If some is the bench's, state it in the `profile=`, or measure it with a `reference=` run or with both `vacuum=` "
    "and `dark=` records.",
)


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

    def inner(a: Array, b: Array) -> float:
        return float(a @ b - (nuisance @ a) @ np.linalg.solve(nuisance_gram, nuisance @ b))

    defect, direction = ((basis.T @ matrix @ basis)[upper] / spread for matrix in (form - omega(m), omega(m)))
    precision = inner(direction, direction)
    excess = inner(direction, defect) / precision
    rest = defect - excess * direction
    seen = _describe(float(mean_transmission), precision**-0.5)
    findings = [
        (slope.rows.p_value(inner(defect, defect), len(spread)), seen),
        (slope.rows.p_value(excess**2 * precision, 1), seen),
    ]
    uniform = m == 1 or slope.rows.p_value(inner(rest, rest), len(spread) - 1) >= THRESHOLD
    lost = 100 * abs(float(mean_transmission) - 1)
    check = _LOSS.check(findings, Size(lost, lost + 100 * UPPER_SCORE * precision**-0.5, "%"))[0]
    return LossTest(check, 1 + excess, precision**-0.5, uniform)
