"""The phase of a scanned trace, as a polynomial in time on each of its smooth pieces, fitted with both levels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array, true_runs
from .ellipse import Ellipse, antisqueezed_share
from .sums import Groups
from .tracking import STEPS_PER_FRINGE, Sweep, rough_levels, track

_HIGHEST_DEGREE = 7
# In fringes. A piece that is shorter could be bent to fit any levels.
_LONGEST_PIECE, _SHORTEST_PIECE = 6.0, 0.6
# In units of chi-squared. A cut is chosen among many places, so it must gain more than its parameters.
_COST_OF_TERM, _COST_OF_CUT = 3.0, 4.0
# Against the usual rate of the phase.
_FLYBACK_RATE, _DWELL_RATE = 2.5, 0.5
_WELL_BEYOND = 0.15


class Scan(NamedTuple):
    """`groups` are those that were used. Each is `size` stretches long, at one of `places`, in one of `pieces`."""

    groups: Groups
    ellipse: Ellipse
    size: int
    places: Array
    pieces: Array


@dataclass(frozen=True, eq=False)
class _Piece:
    start: int
    stop: int
    terms: Array
    misfit: float = np.inf

    @classmethod
    def through(cls, start: int, angles: Array, degree: int) -> "_Piece":
        basis = _basis(len(angles))[0][:, : degree + 1]
        return cls(start, start + len(angles), np.linalg.solve(basis.T @ basis, basis.T @ angles))

    @property
    def rows(self) -> slice:
        return slice(self.start, self.stop)

    @cached_property
    def basis(self) -> Array:
        return _basis(self.stop - self.start)[0][:, : len(self.terms)]

    @cached_property
    def angles(self) -> Array:
        return self.basis @ self.terms

    @cached_property
    def smear(self) -> Array:
        return (_basis(self.stop - self.start)[1][:, : len(self.terms)] @ self.terms) ** 2 / 12

    @property
    def fringes(self) -> float:
        return float(np.ptp(self.angles) / np.pi)

    def part(self, start: int, stop: int, degree: int) -> "_Piece":
        return self.through(start, self.angles[start - self.start : stop - self.start], degree)


@lru_cache(maxsize=32)
def _basis(length: int) -> tuple[Array, Array]:
    """Legendre's polynomials over `length` groups, and their change from one group to the next."""
    edges = legendre.legvander(np.linspace(-1, 1, length + 1), _HIGHEST_DEGREE)
    return legendre.legvander((2 * np.arange(length) + 1) / length - 1, _HIGHEST_DEGREE), np.diff(edges, axis=0)


def fit_scan(record: Groups, length: float, redundancy: float, on_step: Callable[[], object]) -> Scan | None:
    """`length` is about the stretches in a fringe. The result is None if no piece passes through both axes."""
    levels = rough_levels(record, length, redundancy)
    # Several groups must fit into the squeezed dip.
    size = max(int(length / max(64, 5 * np.pi * np.sqrt(levels[1] / levels[0]))), 1)
    groups = record.joined(size)
    fit = _Fit(groups.moment(2), groups.counts[0] / redundancy / 2, levels, length / size, on_step)
    pieces = [piece for sweep in track(record, length, levels, redundancy) for piece in fit.first_pieces(sweep, size)]
    pieces = [fit.polished(piece) for piece in fit.usable(pieces)]
    if not pieces:
        return None
    for _ in range(2):
        pieces = fit.together(pieces)[0]
        dispersion = fit.dispersion(pieces)
        divided = fit.usable([part for piece in pieces for part in fit.divided(piece, dispersion)])
        # Turns are rare, so cuts that take most of the dips with them are something else.
        if divided and 2 * _passages(divided, 0.0) >= _passages(pieces, 0.0):
            pieces = divided
    pieces = fit.usable(fit.without_dwells(pieces))
    if not (_passages(pieces, 0.0) and _passages(pieces, np.pi / 2)):
        return None
    pieces, ellipse = fit.together(pieces)
    places = np.concatenate([np.arange(piece.start, piece.stop) for piece in pieces])
    labels = np.repeat(np.arange(len(pieces)), [piece.stop - piece.start for piece in pieces])
    return Scan(groups[places], ellipse, size, places, labels)


def _passages(pieces: list[_Piece], axis: float) -> int:
    """How often the phase goes through an axis and well beyond it."""
    ends = [(piece.angles.min() + _WELL_BEYOND - axis, piece.angles.max() - _WELL_BEYOND - axis) for piece in pieces]
    return sum(max(int(last // np.pi - first // np.pi), 0) for first, last in ends)


class _Fit:
    """Maximum likelihood for groups of these `variances`, whose relative errors have a variance of 1 / `weight`."""

    def __init__(
        self, variances: Array, weight: float, levels: Array, per_fringe: float, on_step: Callable[[], object]
    ) -> None:
        self.variances, self.weight, self.levels, self.per_fringe = variances, weight, levels, per_fringe
        self._on_step = on_step
        self.step = max(round(per_fringe / STEPS_PER_FRINGE), 1)
        self.least = max(3 * self.step, _HIGHEST_DEGREE + 3)

    def first_pieces(self, sweep: Sweep, size: int) -> list[_Piece]:
        """A sweep without its ends, where the piezo turns. A long one is cut where the variance is greatest."""
        start, stop = -(-sweep.start // size), (sweep.start + len(sweep.angles)) // size
        if start > 0:
            start += self.step
        if stop < len(self.variances) - self.step:
            stop -= self.step
        if stop - start < self.least:
            return []
        angles = sweep.angles[np.arange(start, stop) * size + size // 2 - sweep.start]
        count = int(np.ptp(angles) / np.pi // _LONGEST_PIECE) + 1
        peaks = np.pi * (np.floor(np.linspace(angles[0], angles[-1], count + 1)[1:-1] / np.pi) + 0.5)
        cuts = [0, *np.searchsorted(angles, peaks), len(angles)]
        parts = [(first, last) for first, last in pairwise(cuts) if last - first >= self.least]
        return [
            _Piece.through(start + first, angles[first:last], self._top_degree(last - first)) for first, last in parts
        ]

    def usable(self, pieces: list[_Piece]) -> list[_Piece]:
        pieces = [piece for piece in pieces if piece.fringes >= _SHORTEST_PIECE]
        if not pieces:
            return []
        lengths = np.array([piece.stop - piece.start for piece in pieces])
        rates = np.array([piece.fringes for piece in pieces]) / lengths
        usual = np.median(np.repeat(rates, lengths))
        return [piece for piece, rate in zip(pieces, rates, strict=True) if rate < _FLYBACK_RATE * usual]

    def without_dwells(self, pieces: list[_Piece]) -> list[_Piece]:
        """Where the phase slows down it may be turning just short of an axis, which looks like passing through."""
        slowest = _DWELL_RATE**2 * np.quantile(np.concatenate([piece.smear for piece in pieces]), 0.75)
        parts = []
        for piece in pieces:
            for start, stop in piece.start + true_runs(piece.smear > slowest):
                if stop - start >= self.least:
                    degree = min(len(piece.terms) - 1, self._top_degree(stop - start))
                    parts.append(self.polished(piece.part(start, stop, degree)))
        return parts

    def polished(self, piece: _Piece) -> _Piece:
        """The best terms near the piece's own, at the present levels."""
        self._on_step()
        piece = self._scored(piece)
        for _ in range(12):
            residuals, slopes, _ = self._linearised(piece)
            gradient = slopes.T @ residuals
            step = _inverse(slopes.T @ slopes) @ gradient
            if self.weight * gradient @ step < 0.05:
                break
            trials = (self._scored(replace(piece, terms=piece.terms + share * step)) for share in (1, 0.3, 0.05))
            if (better := next((trial for trial in trials if trial.misfit < piece.misfit), None)) is None:
                break
            piece = better
        return piece

    def divided(self, piece: _Piece, dispersion: float) -> list[_Piece]:
        """The piece at its best degree or, if a jump in it fits better, its parts without the jump's surroundings."""

        def cost(*parts: _Piece) -> float:
            return sum(part.misfit / dispersion + _COST_OF_TERM * len(part.terms) for part in parts)

        def best_degree(start: int, stop: int) -> _Piece:
            top = self._top_degree(stop - start)
            tried = [self.polished(piece.part(start, stop, top))]
            for degree in range(top - 1, 0, -1):
                tried.append(self.polished(tried[-1].part(start, stop, degree)))
                if cost(tried[-1]) > min(map(cost, tried)) + _COST_OF_TERM * degree:
                    break
            best = min(tried, key=cost)
            # The term that was just too small to be seen would otherwise be a bias.
            return tried[max(tried.index(best) - 1, 0)]

        whole = best_degree(piece.start, piece.stop)
        if piece.stop - piece.start < 2 * self.least:
            return [whole]
        # A high degree bends around a jump, and so hides where it is.
        stiff = self.polished(whole.part(piece.start, piece.stop, min(3, len(whole.terms) - 1)))
        cut, gain = self._likeliest_cut(stiff)
        if gain < (_COST_OF_CUT + _COST_OF_TERM * len(stiff.terms)) * dispersion:
            return [whole]
        halves, parts = (best_degree(piece.start, cut), best_degree(cut, piece.stop)), []
        if cost(*halves) + _COST_OF_CUT > cost(whole):
            return [whole]
        for half, (start, stop) in zip(
            halves, ((piece.start, cut - self.step), (cut + self.step, piece.stop)), strict=True
        ):
            if stop - start >= self.least:
                parts += self.divided(half.part(start, stop, len(half.terms) - 1), dispersion)
        return parts

    def dispersion(self, pieces: list[_Piece]) -> float:
        """How much more than by chance the phase misfits in a typical fringe. If it shakes everywhere, no cut helps."""
        parts = [self._linearised(piece) for piece in pieces]
        residuals, slopes = np.concatenate([p[0] for p in parts]), np.concatenate([p[1][:, 0] for p in parts])
        steps = np.arange(0, len(slopes), self.step)
        scores, information = np.add.reduceat(slopes * residuals, steps), np.add.reduceat(slopes**2, steps)
        fringes = np.arange(0, max(len(steps) - STEPS_PER_FRINGE // 2, 1), STEPS_PER_FRINGE)
        ratios = self.weight * np.add.reduceat(scores**2, fringes) / np.add.reduceat(information + 1e-30, fringes)
        return max(float(np.median(ratios)), 1.0)

    def together(self, pieces: list[_Piece]) -> tuple[list[_Piece], Ellipse]:
        """Fits the levels, with each piece's phase following them."""
        for _ in range(30):
            parts = [self._linearised(piece) for piece in pieces]
            inverses = [_inverse(slopes.T @ slopes) for _, slopes, _ in parts]
            # What a change of the levels does that no change of the phase can undo.
            own = np.vstack(
                [by - s @ (inverse @ (s.T @ by)) for (_, s, by), inverse in zip(parts, inverses, strict=True)]
            )
            residuals, information = np.concatenate([part[0] for part in parts]), own.T @ own
            gains = _inverse(information) @ own.T
            step = gains @ residuals
            if self.weight * step @ information @ step < 1e-3:
                break
            self.levels = np.sort(self.levels * (1 + np.clip(step, -0.5, 1.0)))
            pieces = [self.polished(piece) for piece in pieces]

        angles, smear = np.concatenate([p.angles for p in pieces]), np.concatenate([p.smear for p in pieces])
        doubt = np.concatenate(
            [np.sum(p.basis @ inverse * p.basis, axis=1) for p, inverse in zip(pieces, inverses, strict=True)]
        )
        of_phase = np.concatenate(
            [np.sum(s @ inverse * s, axis=1) for (_, s, _), inverse in zip(parts, inverses, strict=True)]
        )
        swing = self.levels[1] - self.levels[0]
        influences = self.levels[:, None] * gains / (self.levels[0] + swing * antisqueezed_share(angles, smear))
        # A phase that follows the noise deepens the fringes. This is Cox and Snell's correction for that.
        levels = self.levels + influences @ (swing * np.cos(2 * angles) * np.minimum(doubt / self.weight, 0.1))
        return pieces, Ellipse(levels, angles, smear, influences, of_phase + np.sum(own * gains.T, axis=1))

    def _top_degree(self, length: int) -> int:
        return int(min(2 + 2 * length / self.per_fringe, _HIGHEST_DEGREE))

    def _scored(self, piece: _Piece) -> _Piece:
        low, high = self.levels
        fitted = low + (high - low) * antisqueezed_share(piece.angles, piece.smear)
        ratios = np.maximum(self.variances[piece.rows] / fitted, 1e-12)
        return replace(piece, misfit=2 * self.weight * float(np.sum(ratios - np.log(ratios) - 1)))

    def _linearised(self, piece: _Piece) -> tuple[Array, Array, Array]:
        """The relative residuals, and their slopes by the piece's terms and by the logarithms of the levels."""
        (low, high), angles = self.levels, piece.angles
        shares = antisqueezed_share(angles, piece.smear)
        fitted = low + (high - low) * shares
        by_phase = (high - low) * np.sin(2 * angles) / fitted
        by_high = high * shares / fitted
        residuals = self.variances[piece.rows] / fitted - 1
        return residuals, by_phase[:, None] * piece.basis, np.column_stack([1 - by_high, by_high])

    def _likeliest_cut(self, piece: _Piece) -> tuple[int, float]:
        """Where two polynomials in place of one would gain the most chi-squared, to first order, and how much."""
        residuals, slopes, _ = self._linearised(piece)
        places = np.arange(self.least, len(residuals) - self.least + 1, max(self.step // 4, 1))
        scores = np.cumsum(slopes * residuals[:, None], axis=0)
        information = np.cumsum(slopes[:, :, None] * slopes[:, None], axis=0)
        ridge, gains = (1e-10 * np.trace(information[-1]) + 1e-30) * np.eye(len(piece.terms)), np.zeros(len(places))
        before = scores[places - 1], information[places - 1]
        for score, matrix in (before, (scores[-1] - before[0], information[-1] - before[1])):
            gains += self.weight * np.sum(score * np.linalg.solve(matrix + ridge, score[..., None])[..., 0], axis=1)
        return piece.start + int(places[gains.argmax()]), float(gains.max())


def _inverse(information: Array) -> Array:
    return np.linalg.inv(information + (1e-10 * np.trace(information) + 1e-30) * np.eye(len(information)))
