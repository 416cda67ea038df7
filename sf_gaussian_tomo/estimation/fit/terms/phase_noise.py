"""Phase or intensity noise within a job, which shows as noise that grows with the probes' power."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.special

from ....gaussian.channel import least_noise
from ....gaussian.symplectic import Array, times_omega
from ....thresholds import LEAST_RESIDUALS, THRESHOLD, UPPER_SCORE
from ...data.jobs import Jobs, Scatter
from ...findings import Check, Question, Size
from ..linear import steadied_noise
from ..search import Search
from ..solver import Fit, Term, own_offset
from .drift import DRIFT

JITTER = Question("jitter", "The noise is the same with light and without.", "")
# Beyond this share of the noise, its direction matters to the error bars: it lies across each job's own signal.
_FELT_SHARE = 0.1
# Phases that move between jobs may move this many times as much within one. For 1/f noise the two are about equal.
_FAST_PER_SLOW = 3.0
# Well below the score at which the device is said to add noise.
_SUSPECT_SCORE = 2.5
# Stands in for the variance of a column that is constant.
_DEAD_DETECTOR = 1e-12
_SUSPECTED = (
    "The bright jobs are slightly noisy, as phases that also move within a job would make them. So the device's noise "
    "was taken from the dimmest probes, and is known less well."
)


@dataclass(frozen=True, eq=False)
class PhaseNoise(Term):
    """`variance` is that of the phase, in square radians, which would explain the growth."""

    variance: float
    scatters: bool = False

    def columns(self, jobs: Jobs) -> tuple[dict[str, Array], dict[str, Array]]:
        return own_offset(jobs)

    def amplitude_doubt(self, fit: Fit) -> float:
        """It shortens every mean by half its variance."""
        return self.variance / 2

    def cleaned(self, fit: Fit, jobs: Jobs, rows: slice, scatters: dict[int, Scatter]) -> dict[int, Scatter]:
        """The scatter at zero power: from jobs without light, or along a line through all powers."""
        pools = [pool for pool, scatter in scatters.items() if scatter.dof]
        if not pools or not jobs.lit.any():
            return scatters
        dofs, powers = np.array([scatters[k].dof for k in pools]), jobs.power[[jobs.pools(rows)[k] for k in pools]]
        dimmest = {
            pool: scatters[pool] for pool, power in zip(pools, powers, strict=True) if power <= 1.1 * powers.min()
        }
        if is_distortion(fit) or powers.min() == 0 or len(dimmest) == len(pools):
            return dimmest
        levels = np.array([np.trace(scatters[pool].sums) for pool in pools]) / dofs
        root, line = np.sqrt(dofs) / levels, np.column_stack([np.ones(len(pools)), powers / powers.max()])
        shares = np.linalg.pinv(root[:, None] * line)[0] * root
        noise = np.tensordot(shares / dofs, [scatters[pool].sums for pool in pools], 1)
        dof = int(np.trace(noise) ** 2 / np.sum((shares * levels) ** 2 / dofs))
        is_usable = dof > len(noise) and np.linalg.eigvalsh(noise)[0] > 0
        return {pools[0]: Scatter(noise * dof, dof)} if is_usable else dimmest


def is_distortion(fit: Fit) -> bool:
    """Where the probe changes with every shot, a strong nonlinearity is also noise that grows with power."""
    return len(fit.design.factors) > 1 and not fit.jobs.holds_probes


def examine_against_dark(search: Search) -> None:
    """The device's noise is from the dark jobs in any case. What is left to do is to weigh the others less."""
    if not search.jobs.has_dark or JITTER.name in search.removed:
        return
    growth = Growth(search)
    checks = growth.checks("The device's noise is from the jobs without light.")
    if growth.term is None:
        search.report(checks)
    else:
        search.remove(checks[0], search.jobs.with_dark_apart(), growth.term)


def examine(search: Search) -> None:
    """For records, and for runs that were planned without dark jobs."""
    if search.jobs.has_dark:
        return
    growth = Growth(search)
    if growth.term is not None:
        search.fit = search.fit.changed(growth.term)
    elif _may_be_the_drift(search):
        search.fit = search.fit.changed(PhaseNoise(0.0))
        search.notes["phase_noise"] = _SUSPECTED
    if not is_distortion(search.fit):
        search.report(growth.checks("The device's noise was taken from the dimmest probes."))


def _may_be_the_drift(search: Search) -> bool:
    """Whether bright jobs have more noise than the device must add, by no more than a drift that was seen may bring.

    The dim jobs are too few to show so slight a growth, and the device would be blamed.
    """
    drift, jobs, X = search.checks.get(DRIFT.name), search.jobs, search.fit.X
    if drift is None or not drift.handled or drift.size is None:
        return False
    excess, count = 0.0, 0
    for response, rows in jobs.parts:
        scatter = jobs.scatter_within(rows)
        count += scatter.dof * len(response.H)
        excess += np.trace(np.linalg.solve(response.noise(X, least_noise(X)), scatter.sums))
    excess -= count
    plausible = (_FAST_PER_SLOW * 1e-3 * drift.size.estimate) ** 2 * search.steady.brightness.sum()
    return bool(_SUSPECT_SCORE * math.sqrt(2 * count) < excess < plausible)


class Growth:
    """The test of "the noise is the same at every power". `term` is None if it passes, or cannot be made."""

    def __init__(self, search: Search) -> None:
        jobs, score, information, light, felt, seen_variance = search.jobs, 0.0, 0.0, 0.0, 0.0, 0.0
        for response, rows in jobs.parts:
            pools = {pool: row for pool, row in jobs.pools(rows).items() if jobs.scatters[pool].dof}
            dofs, powers = np.array([jobs.scatters[pool].dof for pool in pools]), jobs.power[list(pools.values())]
            if dofs.sum() < LEAST_RESIDUALS or np.ptp(powers) < 0.1 * powers.max() or not powers.any():
                continue
            within, roots, means = jobs.scatter_within(rows), jobs.roots[rows], jobs.means[rows, : len(response.H)]
            apart = np.diag(np.diagonal(within.sums) / within.dof + _DEAD_DETECTOR)
            precision = np.linalg.inv(steadied_noise(*within, apart).covariance)
            # What a turn of the outputs does to one shot, squared and over its noise, at the power that was asked for.
            if len(response.H) < 2 * jobs.modes:
                moved = times_omega(jobs.probes[rows] @ search.linear.slope.X.T) @ response.H.T
            else:
                moved = times_omega(means - np.outer(roots, roots @ means) / (roots @ roots))
            by_row = np.sum(moved @ precision * moved, axis=1)
            signal = powers * by_row.sum() / (jobs.power[rows] @ roots**2)
            felt = max(felt, float(signal.max()) / len(precision))
            signal = signal - dofs @ signal / dofs.sum()
            score += float(signal @ [np.sum(precision * jobs.scatters[pool].sums) for pool in pools])
            # The probes of one power differ in how much of a turn they show. With no light that is only noise.
            shown, shots = (np.bincount(jobs.pool[rows], values)[list(pools)] for values in (by_row, roots**2))
            light += max(float(dofs @ (signal * shown / shots)), float(dofs @ signal**2) / 2)
            noises = [precision @ jobs.scatters[pool].sums for pool in pools]
            seen_variance += 2 * float(signal**2 / dofs @ [np.sum(noise * noise.T) for noise in noises])
            # With few shots, the noise that whitens them has the wrong shape, which widens the spread.
            whitened = precision @ within.sums / dofs.sum()
            information += 2 * float(np.sum(whitened * whitened.T)) * float(dofs @ signal**2)
        self.p_value = float(scipy.special.ndtr(-score / math.sqrt(information))) if information > 0 else None
        is_seen = self.p_value is not None and self.p_value < THRESHOLD
        # Noise that grows is also measured less well than the test takes it to be.
        error = math.sqrt(max(information, seen_variance * is_seen))
        self._variance, self._stderr = (value / max(light, 1e-300) for value in (max(score, 0), error))
        self.term = PhaseNoise(self._variance, self._variance * felt > _FELT_SHARE) if is_seen else None

    def checks(self, remedy: str) -> list[Check]:
        if self.p_value is None:
            return []
        rms, upper = (1e3 * math.sqrt(self._variance + score * self._stderr) for score in (0, UPPER_SCORE))
        size = Size(rms, upper, "mrad")
        seen = (
            f"The noise grows with the probes' power, as from {size} of phase noise within a job, or "
            f"{rms / 5:.2g}% of intensity noise."
        )
        return JITTER.check([(self.p_value, seen)], size, remedy)
