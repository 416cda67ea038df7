"""A matrix that depends on the probes' power: compression, saturation or a Kerr phase."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from ....gaussian.symplectic import Array, times_omega
from ....thresholds import SIGNIFICANCE
from ...data.jobs import Jobs
from ...findings import Finding, Question, Size, figure_text, is_seen, size_from
from ..search import Search
from ..solver import Fit, Term
from .phase_noise import Growth, is_distortion

NONLINEARITY = Question(
    "nonlinearity",
    "Dim and bright probes see the same device.",
    "It cannot be extrapolated away. A detector may clip: send less light and measure again.",
)
_REMEDY = "The estimate is extrapolated to low power, which widens its error bars. Less light may give smaller ones."
# A run sends three powers, which determine no more.
_HIGHEST_DEGREE = 2
# A smooth compression bends far less than this share of what it slopes, in chi-squared. Clipping bends more.
_LARGEST_CURVATURE = 0.01
# A response that changes by more is too far from linear for two terms of its series.
_LARGEST_PERCENT = 40
# Scatter is a nonlinearity's if a matrix for each power leaves it this likely, and the bend explains this share of it.
_CLEARLY_STEADY, _SHARE_OF_A_BEND = 0.02, 0.7
# That is not worth asking of a bend that leaves more than this share of the movement.
_SHARE_TO_LOOK = 0.9
_LOST_MOVEMENT = 0.5


@dataclass(frozen=True)
class Bend:
    """What one more power of the power explains.

    Attributes:
        findings: Of the whole matrix, of its overall gain and of its overall phase.
        size: The relative rms change of the matrix from no power to full power.
        gain: The chi-squared that is explained, beyond chance.
        is_determined: Whether the dim probes are varied enough to extrapolate from.
        movement: That of the fit with the bend.
    """

    findings: list[Finding]
    size: Size
    gain: float
    is_determined: bool
    movement: float


@dataclass(frozen=True, eq=False)
class Nonlinearity(Term):
    """The matrix is a polynomial of this `degree` in the power. `bends` are what called for each degree."""

    degree: int
    bends: tuple[Bend, ...] = ()

    def columns(self, jobs: Jobs) -> tuple[dict[str, Array], dict[str, Array]]:
        """The constants take the share of an odd distortion that no matrix can. Dim probes are reversed."""
        power, orders = _relative_power(jobs), range(1, self.degree + 1)
        amplitude = np.where(jobs.dim, -1, 1) * np.sqrt(power)
        return {f"d{k}": amplitude * power**k for k in orders}, {f"X{k}": power**k for k in orders}


def examine(search: Search) -> None:
    term = search.fit.term(Nonlinearity) or Nonlinearity(0)
    bend = _next_bend(search, term.degree) if term.degree < _HIGHEST_DEGREE else None
    if bend is not None and is_seen(bend.findings) and bend.is_determined:
        search.start_over(search.steady.changed(Nonlinearity(term.degree + 1, (*term.bends, bend))).solved())
        return
    if not term.degree:
        search.report([] if bend is None else NONLINEARITY.check(bend.findings, bend.size))
        return
    first, *curves = term.bends
    is_straightened = (
        first.size.estimate < _LARGEST_PERCENT
        and not (bend is not None and is_seen(bend.findings))
        and all(curve.gain < _LARGEST_CURVATURE * first.gain for curve in curves)
        and not (is_distortion(search.fit) and Growth(search).term)
    )
    search.report(NONLINEARITY.check(first.findings, first.size, _REMEDY if is_straightened else None))


def _next_bend(search: Search, degree: int) -> Bend | None:
    """Drift and a bend can each pass for the other. Scatter that a matrix for each power explains is no drift."""
    steady, most = search.steady, min(_dim_powers(search.jobs), _HIGHEST_DEGREE)
    if degree >= most:
        return None
    found = _find_bend(search.fit, degree + 1)
    # Any further unknowns take up some of a scatter as large as the signal.
    if found is not None and found.movement > _LOST_MOVEMENT:
        return None
    if search.fit.scatters and (found is None or found.movement <= _SHARE_TO_LOOK * search.fit.movement):
        by_power = steady.changed(Nonlinearity(most)).solved(steps=4, roughly=True)
        is_steady = steady.weights.p_value(by_power.misfit, by_power.dof) > _CLEARLY_STEADY
        if by_power.dof >= 4 * steady.weights.widths.max() and is_steady:
            bend = _find_bend(steady, degree + 1)
            if bend is not None and is_seen(bend.findings) and bend.gain > steady.excess * _SHARE_OF_A_BEND:
                return bend
    return found


def _relative_power(jobs: Jobs) -> Array:
    return jobs.power / max(jobs.power.max(), 1e-300)


def _dim_powers(jobs: Jobs) -> int:
    """How many clearly different powers there are below the full one."""
    powers = np.unique(_relative_power(jobs)[jobs.dim & jobs.lit])
    return 0 if jobs.dim.all() or not len(powers) else 1 + int(np.sum(np.diff(powers) > 0.1))


def _find_bend(fit: Fit, degree: int) -> Bend | None:
    """Compares a fit with one of the next `degree`; None if too little is left to test that by."""
    weights, power, scatters = fit.weights, _relative_power(fit.jobs), fit.scatters
    finer = fit.changed(Nonlinearity(degree))
    if fit.terms:
        finer = finer.solved(steps=4, roughly=True)
        gain = max(fit.misfit - finer.misfit, 0.0)
        unweighted = float(np.sum((fit.misfits - finer.misfits) / weights.shares))
    else:
        gain = unweighted = finer.linear_gain()
    dof = round(fit.dof - finer.dof)
    if dof < 1 or (scatters and finer.dof < 4):
        return None
    # The part of power^degree that the lower degrees cannot imitate.
    lower, root = power[:, None] ** np.arange(degree), np.sqrt(fit.brightness)
    shape = power**degree - lower @ np.linalg.lstsq(root[:, None] * lower, root * power**degree, rcond=None)[0]
    least, width = float(weights.shares[fit.jobs.dim].mean()), float(weights.widths.mean())
    level = max(least, finer.misfit / finer.dof) if scatters else 1.0

    def p_value(statistic: float, count: float) -> float:
        if not scatters:
            return weights.p_value(statistic, count)
        # Drift moves a job along few directions, so a job is counted as one number.
        return float(scipy.special.fdtrc(max(count / width, 1), max(finer.dof / width, 1), statistic / count))

    size = size_from(gain / level, dof, 1e-4 * float(fit.brightness @ shape**2) / level / fit.inflation, "%")
    overall = []
    for change, direction in (("gain", fit.signal), ("phase", times_omega(fit.signal))):
        pull, information = _along(fit, direction)
        if information @ shape**2 <= 1e-6 * fit.brightness @ shape**2:
            continue
        spread = max(least, _level_along(finer, direction)) if scatters else 1.0
        amount = float(pull @ shape / (information @ shape**2))
        overall.append((p_value(amount * float(pull @ shape) / spread, 1), change, amount * fit.inflation))
    leading = max(overall, key=lambda finding: abs(finding[2]), default=(1.0, "", 0.0))
    estimate = max(size.estimate, 100 * abs(leading[2]) if leading[0] < SIGNIFICANCE else 0.0)
    seen = _describe(estimate, *leading[1:])
    return Bend(
        [(p_value(gain / level, dof), seen), *((finding[0], seen) for finding in overall)],
        Size(estimate, max(size.upper, estimate), "%"),
        unweighted - dof,
        finer.design.rank - fit.design.rank >= 2 * fit.jobs.modes,
        finer.movement,
    )


def _along(fit: Fit, direction: Array) -> tuple[Array, Array]:
    """Each row's score for a change along its row of `direction`, and its information."""
    return np.sum(fit.weighted * direction, axis=1), np.sum(fit.weigh(direction) * direction, axis=1)


def _level_along(fit: Fit, direction: Array) -> float:
    """Unlocked detectors leave only the half of each row that lies along the signal."""
    pull, information = _along(fit, direction)
    share = 2 if any(term.needs_passive and term.costs_precision for term in fit.terms) else 1
    return float(pull @ pull / max(information @ (fit.dofs / fit.weights.widths), 1e-100)) / share


def _describe(percent: float, change: str, amount: float) -> str:
    if 100 * abs(amount) < 0.6 * percent:
        return f"Dim and bright probes see matrices that differ by {figure_text(percent)}% (rms)."
    if change == "phase":
        return f"Full power turns the outputs by {figure_text(1e3 * amount)} mrad, as a Kerr effect does."
    if amount > 0:
        return f"Full power raises the outputs' amplitude by {100 * amount:.2g}%."
    return f"Full power lowers the outputs' amplitude by {-100 * amount:.2g}%, as compression does."
