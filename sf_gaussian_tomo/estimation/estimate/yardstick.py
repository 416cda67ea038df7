"""Measures a difference from one estimate, or between two, in their errors."""

import numpy as np
import scipy.linalg
import scipy.special

from ...gaussian.symplectic import Array, matrix_power
from ..fit.slope import MOST_LISTED_DOUBTS, Slope
from .errors import Errors

# The standard errors of Y are approximate, so they are widened by this before a difference is called real.
_NOISE_MARGIN = 1.15


class Yardstick:
    """Maps differences of X and d to vectors that are standard normal if they are only the errors.

    A design that is known to be incomplete is `lacking` so much in every entry of X and of d, as further errors.
    """

    def __init__(self, *errors: Errors, lacking: tuple[float, float] = (0.0, 0.0)) -> None:
        self._errors, first, identity = errors, errors[0].slope, np.eye(len(errors[0].slope.X))
        rows, columns = identity, lacking[0] ** 2 * identity
        if len(errors) > 1:
            rows, columns = _rows(errors[1].slope), errors[1].slope.inverse_gram
        # Two covariances of the form rows (x) columns are diagonal in the same bases.
        row_ratios, self._rows = scipy.linalg.eigh(rows, _rows(first))
        column_ratios, self._columns = scipy.linalg.eigh(columns, first.inverse_gram)
        self._spread = np.sqrt(1 + np.outer(row_ratios, column_ratios))
        moves = [self._of_shots(move) for one in errors for move in one.slope.bench_moves()]
        _, lengths, self._directions = np.linalg.svd(np.reshape(moves, (len(moves), first.X.size)), full_matrices=False)
        self._shrink = 1 - 1 / np.sqrt(1 + lengths**2)
        self.shift_covariance = sum(one.intercept.covariance for one in errors) + lacking[1] ** 2 * identity
        self._shift = matrix_power(self.shift_covariance, -0.5)

    def whiten(self, X: Array, d: Array) -> Array:
        """The scores of X and then those of d. Stacks give a row each."""
        return np.concatenate([self._beyond_bench(self._of_shots(X)), d @ self._shift], axis=-1)

    def whiten_products(self, left: Array, right: Array) -> Array:
        """The scores of X = `left` `right`, which for thin factors take far less time this way."""
        return self._beyond_bench(self._scaled((self._rows.T @ left) @ (right @ self._columns)))

    def p_values(self, scores: Array, fitted: int = 0) -> list[float]:
        """For X and for d, the chance of such `scores` once so many parameters were `fitted` to X."""
        p = len(self._shift)
        of_X = min((one.slope.rows for one in self._errors), key=lambda noise: noise.dof)
        of_d = min((one.intercept.shots for one in self._errors), key=lambda noise: noise.dof)
        matrix, shift = scores[:-p], scores[-p:]
        return [of_X.p_value(float(matrix @ matrix), max(1, p * p - fitted)), of_d.p_value(float(shift @ shift), p)]

    def noise_p_value(self, difference: Array, stderr: Array) -> float:
        """Tests a difference of Y by its largest entry and by its trace, in which correlated outputs add up."""
        covariance = self._errors[0].slope.rows.covariance
        scores = np.abs(difference / stderr)[np.triu_indices(len(difference))] / _NOISE_MARGIN
        scaled = np.diagonal(stderr) / np.diagonal(covariance)
        trace_score = abs(np.trace(difference)) / np.sqrt(scaled @ covariance**2 @ scaled) / _NOISE_MARGIN**2
        tails = scores.size * scipy.special.ndtr(-scores.max()), scipy.special.ndtr(-trace_score)
        return min(1.0, 4 * float(min(tails)))

    def _of_shots(self, differences: Array) -> Array:
        return self._scaled(self._rows.T @ differences @ self._columns)

    def _scaled(self, in_bases: Array) -> Array:
        return (in_bases / self._spread).reshape(*in_bases.shape[:-2], -1)

    def _beyond_bench(self, flat: Array) -> Array:
        if not len(self._directions):
            return flat
        return flat - (flat @ self._directions.T * self._shrink) @ self._directions


def _rows(slope: Slope) -> Array:
    """The rows' covariance. Doubts that are too many to list are spread evenly over it, at twice their variance."""
    if len(doubts := slope.gain_errors.doubts) <= MOST_LISTED_DOUBTS:
        return slope.rows.covariance
    return slope.rows.covariance + np.diag(
        2 * np.sum(doubts.variance_of(slope.X), axis=1) / np.trace(slope.inverse_gram)
    )
