"""The parts of a large-sample certificate, against plain simulation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sf_gaussian_tomo.estimation.data.doubts import AFTER, BEFORE, Doubts
from sf_gaussian_tomo.estimation.fit.squares import Squares


@given(st.integers(1, 3), st.integers(0, 1000))
def test_the_closed_forms_of_doubts_sum_their_moves(modes, seed):
    rng = np.random.default_rng(seed)
    X, unplaced = rng.normal(size=(2, 2 * modes, 2 * modes))
    sizes, d = rng.normal(size=(4, modes, 2 * modes)).view(complex), rng.normal(size=2 * modes)
    doubts = Doubts.of(BEFORE, *sizes[:2]) + Doubts.of(AFTER, *sizes[2:]) + Doubts(unplaced=unplaced)
    each = np.eye(len(doubts))
    assert np.allclose(doubts.variance_of(X), np.sum(doubts.moves(each, X) ** 2, axis=0))
    shifts = doubts.matrices(each, modes)[AFTER] @ d
    assert np.allclose(doubts.covariance_of(d, X), shifts.T @ shifts)


def test_a_doubt_of_a_phase_turns_the_light():
    (move,) = Doubts.of(AFTER, np.array([0.1j])).moves(np.ones((1, 1)), np.eye(2))
    assert np.allclose(move, [[0, -0.1], [0.1, 0]])


@pytest.mark.parametrize("variances", [[1], [1] * 36, [10] + [1] * 30])
@pytest.mark.parametrize("known_dof", [10, 1e9])
def test_a_bound_from_draws_is_passed_as_rarely_as_it_says(variances, known_dof):
    rng = np.random.default_rng(0)
    squares = rng.chisquare(1, (20_000, len(variances))) @ variances
    seen = squares * known_dof / rng.chisquare(known_dof, len(squares))
    fits = [Squares.of(rng.choice(squares, 400), known_dof) for _ in range(30)]
    assert 0.004 < np.mean([np.mean(seen > fit.bound(0.01)) for fit in fits]) < 0.014
    assert fits[0].p_value(fits[0].bound(0.01)) == pytest.approx(0.01, rel=0.06)
