"""What the scatter of shots within jobs shows: their noise, its correlation in time, and its growth with power."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.special

from ...gaussian.channel import least_noise
from ...gaussian.symplectic import Array
from ..blocks import Block
from ..checks.check import SIGMAS, Check, Size, figure_text
from ..moments import STRETCH, Shape
from ..pooling import Noise, steadied_noise
from ..regression import Cell
from .findings import Finding, flaw_check, is_seen

_LEAST_RESIDUALS = 200
_LARGEST_CORRELATION, _SLIGHT_CORRELATION = 0.98, 0.1


def pooled_scatter(block: Block) -> tuple[Array, int]:
    """The scatter of shots about their own job's mean, and its degrees of freedom."""
    return np.sum([cell.scatter for cell in block.cells], axis=0), sum(cell.dof for cell in block.cells)


def shot_noises(blocks: list[Block], noises: list[Noise], X: Array) -> list[Noise]:
    """Each block's noise without what moves between jobs. `noises` include that, and serve where jobs are too short."""
    found = []
    for block, noise in zip(blocks, noises, strict=True):
        (scatter, dof), expected = pooled_scatter(block), noise.covariance
        if dof >= 2 and np.trace(expected) > 1.5 * np.trace(scatter) / dof:
            expected = block.response.noise(X, least_noise(X) if block.regression.rank else None)
        found.append(steadied_noise(scatter, dof, expected) if dof >= len(scatter) else noise)
    return found


def discount_correlation(blocks: list[Block]) -> tuple[list[Block], list[Check]]:
    """The blocks with correlated shots counted as fewer, and the `independence` check."""
    shapes = [block.shape for block in blocks if block.shape.count >= _LEAST_RESIDUALS]
    if not shapes:
        return blocks, []
    series = [_Series([s for s in shapes if len(s.peak) == width]) for width in {len(s.peak) for s in shapes}]
    findings = [finding for one in series for finding in one.findings()]
    worst = max(series, key=lambda one: one.correlation)
    size = Size(worst.correlation, min(1.0, abs(worst.correlation) + SIGMAS * worst.stderr), "correlation")
    if not is_seen(findings):
        return blocks, flaw_check("independence", findings, size, None)
    factor = worst.factor
    remedy = f"Every {factor:.3g} shots were counted as one. To get more from a shot, sample more slowly."
    # Spurs correlate shots slightly, either way. Beyond that, rows whose probes all differ may be copies of each other.
    most = _LARGEST_CORRELATION if all(block.holds_probes for block in blocks) else _SLIGHT_CORRELATION
    is_handled = -_SLIGHT_CORRELATION < worst.correlation < most
    discounted = [replace(b, cells=tuple(_discounted(c, factor, b.holds_probes) for c in b.cells)) for b in blocks]
    return discounted, flaw_check("independence", findings, size, remedy if is_handled else None)


class _Series:
    """`correlation` is between neighbouring shots: the mean over the columns, or the largest if they differ."""

    def __init__(self, shapes: list[Shape]) -> None:
        n, self._stretch_dof = sum(shape.count for shape in shapes), sum(shape.stretch_dof for shape in shapes)
        variances = [np.maximum(shape.sums[0] / shape.count, 1e-100) for shape in shapes]
        raw, self._stretches = np.sum(
            [(s.sums[3] / v, s.stretch_squares / v) for s, v in zip(shapes, variances, strict=True)], axis=0
        )
        # Each job's mean has taken away one variance of a mean, which grows with the correlation.
        centrings = sum(shape.centrings for shape in shapes)
        self._scores = (raw + centrings) / math.sqrt(n)
        self._columns = (raw + centrings * (1 + 3 * np.maximum(raw / n, 0))) / n
        mean, worst = float(self._columns.mean()), int(np.argmax(np.abs(self._columns)))
        self._alike = bool(abs(self._columns[worst] - mean) < 4.5 / math.sqrt(n))
        self._used = slice(None) if self._alike else slice(worst, worst + 1)
        self.correlation = float(self._columns[self._used].mean())
        # Squeezing ties columns together, so no more than two count as independent.
        self.stderr = 1 / math.sqrt(n * min(2, len(self._columns[self._used])))

    def findings(self) -> list[Finding]:
        worst = int(np.argmax(np.abs(self._columns)))
        p_value = 2 * len(self._columns) * scipy.special.ndtr(-np.abs(self._scores).max())
        which = "" if self._alike else f" of outcome {worst}"
        return [(float(p_value), f"Successive shots{which} have a correlation of {self.correlation:.3g}.")]

    @property
    def factor(self) -> float:
        """How many shots are worth one, erring high. The decay is taken as exponential unless stretches deny it."""
        rho = min(max(self.correlation + 2 * self.stderr, 0.0), _LARGEST_CORRELATION)
        factor = (1 + rho) / (1 - rho)
        if self._stretch_dof < 30:
            return factor
        measured = float(np.mean(self._stretches[self._used])) / self._stretch_dof
        expected, error = _factor_for(factor, STRETCH), math.sqrt(2 / self._stretch_dof)
        return (
            factor
            if abs(measured / expected - 1) < 3 * error
            else max(1.0, factor * measured / expected * (1 + 2 * error))
        )


def _factor_for(factor: float, shots: float) -> float:
    """The factor for the mean of only so many shots, if the correlation decays exponentially."""
    rho = (factor - 1) / (factor + 1)
    return float(factor - 2 * rho * (1 - rho**shots) / (shots * (1 - rho) ** 2))


def _discounted(cell: Cell, factor: float, are_jobs: bool) -> Cell:
    shots = max(cell.count / len(cell.design), 1)
    of_means = _factor_for(factor, shots) if are_jobs else factor
    # Squares are correlated by rho^2, so they lose fewer shots than means do.
    dof = math.ceil(cell.dof / ((factor + 1 / factor) / 2))
    expected = max(cell.count - len(cell.design) * of_means, cell.dof / factor, 1e-9)
    return replace(
        cell,
        design=cell.design / math.sqrt(of_means),
        response=cell.response / math.sqrt(of_means),
        scatter=cell.scatter * dof / expected,
        count=dof + len(cell.design),
    )


@dataclass(frozen=True, eq=False)
class NoiseGrowth:
    """Noise that grows with the probes' power, as phase noise within a job makes it.

    Attributes:
        findings: Empty if the probes have only one power.
        variance: Of the phase, in square radians, that would explain the growth.
    """

    findings: list[Finding]
    variance: float

    @property
    def is_seen(self) -> bool:
        return bool(self.findings) and is_seen(3 * self.findings)


def find_noise_growth(blocks: list[Block], noises: list[Noise], X: Array) -> NoiseGrowth:
    score = information = light = 0.0
    for block, noise in zip(blocks, noises, strict=True):
        cells, precision = [cell for cell in block.cells if cell.dof], np.linalg.inv(noise.covariance)
        dofs, powers = np.array([cell.dof for cell in cells]), np.array([cell.power for cell in cells])
        if dofs.sum() < _LEAST_RESIDUALS or np.ptp(powers) < 0.1 * powers.max() or not powers.any():
            continue
        # The squared signal of one shot over its noise, as the power that was asked for would give it.
        design, path = np.vstack([cell.design for cell in cells]), block.response.H @ X
        asked = sum(cell.power * np.sum(cell.design[:, 0] ** 2) for cell in cells)
        signal = powers * np.sum((path.T @ precision @ path) * (design[:, 1:].T @ design[:, 1:])) / asked
        signal = signal - dofs @ signal / dofs.sum()
        levels = np.array([np.sum(precision * cell.scatter) for cell in cells])
        score, light = score + float(signal @ levels), light + float(dofs @ signal**2)
        # With few shots, the noise that whitens them has the wrong shape, which widens the spread.
        whitened = precision @ np.sum([cell.scatter for cell in cells], axis=0) / dofs.sum()
        information += 2 * float(np.sum(whitened * whitened.T)) * float(dofs @ signal**2)
    if information <= 0:
        return NoiseGrowth([], 0.0)
    variance = max(score / light, 0.0)
    jitter = figure_text(1e3 * math.sqrt(variance))
    seen = f"The noise grows with the probes' power, as from {jitter} mrad of phase noise within a job."
    return NoiseGrowth([(float(scipy.special.ndtr(-score / math.sqrt(information))), seen)], variance)


def scatter_without_light(cells: list[Cell], *, extrapolate: bool) -> tuple[Array, int]:
    """Scatter and degrees of freedom at zero power: from jobs without light, or along a line through all powers."""
    cells = [cell for cell in cells if cell.dof]
    dofs, powers = np.array([cell.dof for cell in cells]), np.array([cell.power for cell in cells])
    dimmest = [cell for cell in cells if cell.power <= 1.1 * powers.min()]
    found = np.sum([cell.scatter for cell in dimmest], axis=0), sum(cell.dof for cell in dimmest)
    if not extrapolate or powers.min() == 0 or len(dimmest) == len(cells):
        return found
    levels = np.array([np.trace(cell.scatter) for cell in cells]) / dofs
    root, line = np.sqrt(dofs) / levels, np.column_stack([np.ones(len(cells)), powers / powers.max()])
    shares = np.linalg.pinv(root[:, None] * line)[0] * root
    noise = np.sum([share * cell.scatter / cell.dof for share, cell in zip(shares, cells, strict=True)], axis=0)
    dof = int(np.trace(noise) ** 2 / np.sum((shares * levels) ** 2 / dofs))
    return (noise * dof, dof) if dof > len(noise) and np.linalg.eigvalsh(noise)[0] > 0 else found
