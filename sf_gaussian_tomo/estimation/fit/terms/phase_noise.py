"""Phase noise within a job, which shows as noise that grows with the probes' power."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.special

from ....gaussian.channel import least_noise
from ....thresholds import LEAST_RESIDUALS, THRESHOLD
from ...data.jobs import Jobs, Scatter
from ...findings import Size, figure_text
from ..search import Search
from ..solver import Fit, Term
from .drift import DRIFT

# Beyond this share of the noise, its direction matters to the error bars: it lies across each job's own signal.
_FELT_SHARE = 0.1
# Phases that move between jobs may move this many times as much within one. For 1/f noise the two are about equal.
_FAST_PER_SLOW = 3.0
# Well below the score at which the device is said to add noise.
_SUSPECT_SCORE = 2.5
_SUSPECTED = (
    "The bright jobs are slightly noisy, as phases that also move within a job would make them. So the device's noise "
    "was taken from the dimmest probes, and is known less well."
)


@dataclass(frozen=True, eq=False)
class PhaseNoise(Term):
    """`variance` is that of the phase, in square radians, which would explain the growth."""

    variance: float
    scatters: bool = False

    def amplitude_doubt(self, fit: Fit) -> float:
        """It shortens every mean by half its variance."""
        return self.variance / 2

    def cleaned(self, fit: Fit, jobs: Jobs, rows: slice, scatters: dict[int, Scatter]) -> dict[int, Scatter]:
        """The scatter at zero power: from jobs without light, or along a line through all powers."""
        pools = [pool for pool, scatter in scatters.items() if scatter.dof]
        if not pools:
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


def examine(search: Search) -> None:
    p_value, term = find_growth(search)
    if term is None:
        if _may_be_the_drift(search):
            search.fit = search.fit.changed(PhaseNoise(0.0))
            search.notes["phase_noise"] = _SUSPECTED
        return
    search.fit = search.fit.changed(term)
    if is_distortion(search.fit):
        return
    fast, drift = 1e3 * math.sqrt(term.variance), search.checks.get(DRIFT.name)
    slow = drift.size if drift and drift.size else Size(0.0, 0.0, "mrad")
    size = Size(math.hypot(slow.estimate, fast), math.hypot(slow.upper, 1.2 * fast), "mrad")
    if drift is not None and not drift.passed:
        search.report([replace(drift, size=size)])
    else:
        seen = f"The noise grows with the probes' power, as from {figure_text(fast)} mrad of phase noise within a job."
        search.report(DRIFT.check([(p_value, seen)], size, "The device's noise was taken from the dimmest probes."))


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


def find_growth(search: Search) -> tuple[float, PhaseNoise | None]:
    """The p-value of "the noise is the same at every power", and the term if it is not."""
    jobs, score, information, light, felt = search.jobs, 0.0, 0.0, 0.0, 0.0
    for (response, rows), noise in zip(jobs.parts, search.steady.weights.noises, strict=True):
        pools = {pool: row for pool, row in jobs.pools(rows).items() if jobs.scatters[pool].dof}
        dofs, powers = np.array([jobs.scatters[pool].dof for pool in pools]), jobs.power[list(pools.values())]
        if dofs.sum() < LEAST_RESIDUALS or np.ptp(powers) < 0.1 * powers.max() or not powers.any():
            continue
        # The squared signal of one shot over its noise, as the power that was asked for would give it.
        path, precision, probes = response.H @ search.fit.X, np.linalg.inv(noise.covariance), jobs.probes[rows]
        signal = (
            powers
            * np.sum((path.T @ precision @ path) * (probes.T @ probes))
            / (jobs.power[rows] @ jobs.roots[rows] ** 2)
        )
        felt = max(felt, float(signal.max()) / len(precision))
        signal = signal - dofs @ signal / dofs.sum()
        score += float(signal @ [np.sum(precision * jobs.scatters[pool].sums) for pool in pools])
        light += float(dofs @ signal**2)
        # With few shots, the noise that whitens them has the wrong shape, which widens the spread.
        whitened = precision @ jobs.scatter_within(rows).sums / dofs.sum()
        information += 2 * float(np.sum(whitened * whitened.T)) * float(dofs @ signal**2)
    # It reports under the drift's name, whose check has two tests of its own.
    p_value = min(1.0, 3 * float(scipy.special.ndtr(-score / math.sqrt(information)))) if information > 0 else 1.0
    return p_value, PhaseNoise(score / light, score / light * felt > _FELT_SHARE) if p_value < THRESHOLD else None
