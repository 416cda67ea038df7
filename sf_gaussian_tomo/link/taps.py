"""Least squares of the outcomes on earlier and later probes: a filter whose taps are real matrices."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.linalg
import scipy.special

from ..gaussian.symplectic import Array, conjugated, turned
from .lagged import correlations, filtered, lagged_gram
from .phase import STILL, PhasePath
from .records import Records, amplitudes, phasors

# The taps reach this many rows either way on one mode, and fewer on more.
LONGEST_REACH = 64
_ROWS_PER_UNKNOWN = 20
# Keeps the normal equations solvable where the probes leave a band of frequencies empty.
_RIDGE = 1e-10
_PARTS = 8
# A band in which the probes have less than this share of their mean power says nothing of the taps.
EMPTY_BAND = 1e-3


def least_rows(modes: int) -> int:
    """The fewest rows with which `reach_for` allows a tap on either side."""
    return 3 * _ROWS_PER_UNKNOWN * 2 * modes


def reach_for(records: Records) -> int:
    affordable = (records.rows // (_ROWS_PER_UNKNOWN * 2 * records.modes) - 1) // 2
    return max(0, min(affordable, max(LONGEST_REACH // records.modes, 1)))


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The ways by which probes reach the outcomes of `records`, which are `delayed` but not yet turned back.

    Attributes:
        phase: What turns the light.
        echoes: The further delays of paths that lie beyond the taps' reach.
        has_image: Whether the receiver's arms differ. Its image of the signal then turns the other way.
    """

    records: Records
    phase: PhasePath = STILL
    echoes: tuple[int, ...] = ()
    has_image: bool = False

    @property
    def span(self) -> tuple[int, int]:
        """The rows at which every path has its probe."""
        return max([0, *self.echoes]), self.records.rows + min([0, *self.echoes])

    def inputs(self, start: int, stop: int) -> Array:
        """What each path carries, side by side. The direct one is first."""
        tables = [self.records.probes(start - echo, stop - echo) for echo in (0, *self.echoes)]
        if self.has_image:
            # The image's mean is part of the direct path.
            turning = (
                phasors(-2 * self.phase.between(start, stop)) - phasors(-2 * self.phase.at(self.phase.rows)).mean()
            )
            tables.append(turned(conjugated(tables[0]), turning[:, None]))
        return np.hstack(tables)

    def outcomes(self, start: int, stop: int) -> tuple[Array, Array]:
        """The outcomes turned back, and what multiplies the offsets: the light's own, then the detector's."""
        outcomes, ones = self.records.outcomes(start, stop), np.ones((stop - start, 1))
        if not self.phase.moves:
            return outcomes, ones
        back = phasors(-self.phase.between(start, stop))
        return turned(outcomes, back[:, None]), np.column_stack([ones, back.real, back.imag])


class TapFit:
    """The fits of every reach up to `reach`, from one pass over the records.

    Unknowns are ordered by their distance from the main tap, after the offsets, so one Cholesky factor holds them all.
    `guess` is a rough main tap. Taking it off first keeps bright probes from cancelling the noise away.

    Attributes:
        count: The rows that were used.
        level: The probes' sum of squares.
        lags: Each unknown's lag: it multiplies the probe so many rows earlier.
        columns: Each unknown's column in `Arrivals.inputs`.
    """

    def __init__(self, paths: Arrivals, reach: int, guess: Array) -> None:
        self.paths, self.reach, self._guess, p = paths, reach, guess, len(guess)
        start, stop = paths.span[0] + reach, paths.span[1] - reach
        self.count = stop - start
        plain, parts = self._sums(start, stop)
        sums, known = parts.sum(axis=0), len(plain)
        self._offsets, width = known - p, sums.shape[2]
        lags, columns = np.repeat(reach - np.arange(2 * reach + 1), width), np.tile(np.arange(width), 2 * reach + 1)
        order = np.lexsort((columns, lags, np.abs(lags)))
        self.lags, self.columns = lags[order], columns[order]

        ends = paths.inputs(start - reach, start + reach), paths.inputs(stop - reach, stop + reach)
        gram = lagged_gram(sums[:, known:], *ends).reshape(len(order), -1)[np.ix_(order, order)]
        by_part = parts[:, :, :known].transpose(0, 1, 3, 2).reshape(len(parts), -1, known)[:, order]
        cross = by_part.sum(axis=0)
        # The offsets are fitted first, and taken out of everything else.
        undo = np.linalg.pinv(plain[p:, p:], rcond=1e-13, hermitian=True)
        self._outcome_offsets, self._input_offsets = undo @ plain[p:, :p], undo @ cross[:, p:].T
        self.gram = gram - cross[:, p:] @ self._input_offsets
        self._cross = cross[:, :p] - cross[:, p:] @ self._outcome_offsets
        self._squares = plain[:p, :p] - plain[:p, p:] @ self._outcome_offsets
        self._cross_by_part = by_part[:, :, :p] - by_part[:, :, p:] @ self._outcome_offsets
        powers = np.trace(parts[:, 0, known : known + p], axis1=1, axis2=2)
        self.level = float(powers.sum())
        self._shares = powers / max(powers.sum(), 1e-300)

        ridge = _RIDGE * np.diagonal(gram) + 1e-20 * np.diagonal(gram).max() + 1e-300
        self._factor = np.linalg.cholesky(self.gram + np.diag(ridge))
        self._scores = scipy.linalg.solve_triangular(self._factor, self._cross, lower=True)
        self._is_free = np.diagonal(self._factor) ** 2 > 1e3 * ridge

    def _sums(self, start: int, stop: int) -> tuple[Array, Array]:
        """Products of outcomes and offsets with each other; and, by part of the record, with the lagged inputs."""
        reach, plain, parts = self.reach, np.zeros(()), []
        for begin, end in pairwise(np.linspace(start, stop, _PARTS + 1).astype(int).tolist()):
            part = np.zeros(())
            for first, last in self.paths.records.first(end - begin).stretches():
                inputs = self.paths.inputs(begin + first - reach, begin + last + reach)
                outcomes, offsets = self.paths.outcomes(begin + first, begin + last)
                direct = inputs[reach : len(inputs) - reach, : len(self._guess)]
                known = np.hstack([outcomes - direct @ self._guess.T, offsets])
                plain = plain + known.T @ known
                part = part + correlations(np.hstack([known, inputs[: last - first]]), inputs)
            parts.append(part)
        return plain, np.array(parts)

    def unknowns(self, reach: int | None) -> int:
        """How many each outcome has within this reach. None is the main tap of the direct path alone."""
        return len(self._guess) if reach is None else int(np.sum(np.abs(self.lags) <= reach))

    def used(self, reach: int | None) -> int:
        """How many of those the probes tell apart."""
        return int(self._is_free[: self.unknowns(reach)].sum())

    def dof(self, reach: int | None) -> int:
        return max(self.count - self._offsets - self.used(reach), 1)

    def noise(self, reach: int | None) -> Array:
        """The covariance of what is left of one row."""
        scores = self._scores[: self.unknowns(reach)]
        return (self._squares - scores.T @ scores) / self.dof(reach)

    def coefficients(self, reach: int | None, ridge: float = 0.0) -> Array:
        """A row for each unknown. A `ridge` holds the taps at zero in bands that have less than this share of power."""
        size = self.unknowns(reach)
        gram = self.gram[:size, :size]
        factor = np.linalg.cholesky(gram + np.diag(ridge * np.diagonal(gram) + 1e-300)) if ridge else self._factor
        found = scipy.linalg.cho_solve((factor[:size, :size], True), self._cross[:size])
        found[: len(self._guess)] += self._guess.T
        return found

    def taps(self, reach: int | None, ridge: float = 0.0) -> Array:
        """Output by input, from the earliest response to the latest."""
        size, middle = self.unknowns(reach), reach or 0
        taps = np.zeros((2 * middle + 1, len(self._guess), self.columns.max() + 1))
        taps[self.lags[:size] + middle, :, self.columns[:size]] = self.coefficients(reach, ridge)
        return taps

    def signal(self, reach: int | None, chosen: Array | None = None) -> Array:
        """The covariance of the fitted signal, less what noise adds; from all unknowns, or only the `chosen` ones."""
        size = self.unknowns(reach)
        chosen = np.ones(size, dtype=bool) if chosen is None else chosen[:size]
        found = self.coefficients(reach) * chosen[:, None]
        from_noise = self.noise(reach) * np.sum(self._is_free[:size] & chosen)
        return (found.T @ self.gram[:size, :size] @ found - from_noise) / self.count

    def offsets(self, reach: int | None) -> Array:
        """A row for each offset of `Arrivals.outcomes`."""
        found = self.coefficients(reach)
        found[: len(self._guess)] -= self._guess.T
        return self._outcome_offsets - self._input_offsets[:, : len(found)] @ found

    def detector_offset(self, reach: int | None) -> Array:
        """The part of the mean outcome that does not turn with the light."""
        if not self.paths.phase.moves:
            return np.zeros(len(self._guess))
        across = amplitudes(self.offsets(reach))[2]
        return np.concatenate([across.imag, -across.real])

    def residuals(self, reach: int | None, rows: int, first: int = 0) -> tuple[Array, Array, Array]:
        """The inputs, with the taps' margins, the fitted signal and the residuals of some of the rows used."""
        start, margin = self.paths.span[0] + self.reach + first, reach or 0
        stop = start + min(rows, self.count - first)
        inputs, (outcomes, offsets) = self.paths.inputs(start - margin, stop + margin), self.paths.outcomes(start, stop)
        signal = filtered(inputs, self.taps(reach)[::-1])
        return inputs, signal, outcomes - signal - offsets @ self.offsets(reach)

    @cached_property
    def _whiten(self) -> Array:
        values, vectors = np.linalg.eigh(self.noise(self.reach))
        # Below this the sums are rounding, as behind a dead or noiseless detector.
        least = 1e-12 * np.trace(self._squares + 1e-12 * self.signal(None) * self.count) / self.count + 1e-300
        return vectors / np.sqrt(np.maximum(values, least))

    @cached_property
    def _gains(self) -> Array:
        """The chi-squared that the first so many unknowns explain."""
        return np.concatenate([[0], np.cumsum(np.sum((self._scores @ self._whiten) ** 2, axis=1))])

    def excess(self, reach: int) -> tuple[float, int]:
        """The chi-squared that this reach explains beyond the main tap, and its degrees of freedom."""
        gain = self._gains[self.unknowns(reach)] - self._gains[self.unknowns(None)]
        return float(gain), len(self._guess) * (self.used(reach) - self.used(None))

    def memory_p_value(self, colour: float) -> float | None:
        """Of "there is only the main tap", if no band has more than `colour` times the mean noise."""
        reaches = {0, self.reach, *(3**power for power in range(4) if 3**power < self.reach)}
        tests = [test for test in map(self.excess, reaches) if test[1]]
        margin = colour * (1 + len(self._guess) / self.dof(self.reach))
        chances = [scipy.special.fdtrc(dof, self.dof(self.reach), gain / dof / margin) for gain, dof in tests]
        return min(1.0, len(chances) * float(min(chances))) if chances else None

    def improves_on(self, other: "TapFit") -> bool:
        """Whether its further paths explain clearly more than chance would."""
        left = np.trace(self._whiten.T @ other.noise(other.reach) @ self._whiten) / len(self._guess)
        further = len(self._guess) * (self.used(self.reach) - other.used(other.reach))
        return bool((left - 1) * len(self._guess) * self.count > 10 * np.sqrt(2 * further) + further)

    def best_reach(self, colour: float) -> int:
        """By Akaike's criterion."""
        excesses = np.array([self.excess(reach) for reach in range(self.reach + 1)])
        return int(np.argmax(excesses[:, 0] - 2 * colour * excesses[:, 1]))

    def main_lag(self) -> int:
        """The lag whose tap alone explains the most, if it is clearly better than the present one."""
        p, explained = len(self._guess), {}
        cross = self._cross + self.gram[:, :p] @ self._guess.T
        for lag in range(-self.reach, self.reach + 1):
            own = (self.lags == lag) & (self.columns < p)
            explained[lag] = np.sum(
                cross[own] * np.linalg.lstsq(self.gram[np.ix_(own, own)], cross[own], rcond=1e-10)[0]
            )
        best = max(explained, key=lambda lag: explained[lag])
        # Lags that the probes cannot tell apart differ by chance, and by rounding.
        doubt = (25 + 2 * p * p) * np.trace(self.noise(None)) / p + 1e-8 * explained[best]
        return best if explained[best] - explained[0] > doubt else 0

    def change(self) -> float:
        """The share of the signal's power by which the direct path clearly differs between parts of the record."""
        direct = self.columns < len(self._guess)
        gram, shares = self.gram[np.ix_(direct, direct)], np.maximum(self._shares, 1e-12)
        factor = np.linalg.cholesky(gram + np.diag(EMPTY_BAND * np.diagonal(gram) + 1e-300))
        departures = self._cross_by_part - np.multiply.outer(shares, self._cross)
        pulls = departures[:, direct] / np.sqrt(shares)[:, None, None]
        scatter = np.sum(scipy.linalg.solve_triangular(factor, np.hstack(list(pulls)), lower=True) ** 2)
        by_chance = 2 * np.trace(self._squares) / self.count * len(gram) * _PARTS
        return max(0.0, float(scatter - by_chance)) / max(self.count * np.trace(self.signal(self.reach)), 1e-300)
