import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from sf_gaussian_tomo.estimation import Moments
from sf_gaussian_tomo.estimation.data.gain_errors import GainErrors
from sf_gaussian_tomo.estimation.estimate.constraints import symplectic_stderr
from sf_gaussian_tomo.estimation.estimate.errors import Errors
from sf_gaussian_tomo.estimation.fit.slope import Intercept, Noise, Slope
from sf_gaussian_tomo.estimation.fit.unitary import fit_symplectic
from sf_gaussian_tomo.gaussian import symplectic as sp
from sf_gaussian_tomo.gaussian.channel import least_noise, make_physical, physicality_margin

seeds = st.integers(0, 2**32)
squeezings = st.lists(
    st.sampled_from([0.0, 1e-15, 1e-9, 0.3, 0.3 + 1e-9, 1.5]) | st.floats(0, 2), min_size=1, max_size=5
)


@given(squeezings, seeds, st.booleans())
def test_bloch_messiah_rebuilds_degenerate_and_partly_squeezed_matrices(r, seed, diagonal):
    rng, m = np.random.default_rng(seed), len(r)
    outer, inner = (np.diag(np.exp(6j * rng.random(m))) if diagonal else sp.random_unitary(m, rng) for _ in range(2))
    S = sp.from_transfer_matrix(outer) @ sp.squeezers(np.array(r)) @ sp.from_transfer_matrix(inner)
    after, found, before = sp.bloch_messiah(S)
    assert np.allclose(
        sp.from_transfer_matrix(after) @ sp.squeezers(found) @ sp.from_transfer_matrix(before), S, atol=1e-11, rtol=0
    )
    assert np.allclose(found, sorted(r, reverse=True), atol=1e-11)
    for unitary in (after, before):
        assert np.allclose(unitary @ unitary.conj().T, np.eye(m), atol=1e-11)


@given(st.integers(1, 5), seeds)
def test_regularising_gives_a_nearby_symplectic_matrix(modes, seed):
    rng = np.random.default_rng(seed)
    S, error = sp.random_symplectic(modes, 3, rng), 1e-3 * rng.normal(size=(2 * modes, 2 * modes))
    rounded = sp.regularise(S + error)
    assert np.allclose(rounded @ sp.omega(modes) @ rounded.T, sp.omega(modes))
    assert np.allclose(sp.inverse(rounded) @ rounded, np.eye(2 * modes))
    assert np.linalg.norm(rounded - S, 2) <= 9 * 3**2 * np.linalg.norm(error, 2)


def test_a_phase_conjugator_cannot_be_regularised():
    with pytest.raises(np.linalg.LinAlgError):
        sp.regularise(sp.momentum_flip(2))


@given(st.integers(2, 40), st.integers(1, 39), seeds)
def test_moments_merge_to_those_of_the_whole(rows, cut, seed):
    samples, cut = 1e6 + np.random.default_rng(seed).normal(size=(rows, 3)), min(cut, rows - 1)
    merged = Moments.of(samples[:cut]) + Moments.of(samples[cut:])
    assert merged.count == rows
    assert np.allclose(merged.mean, samples.mean(axis=0), rtol=1e-13)
    assert np.allclose(merged.scatter / (rows - 1), np.cov(samples.T), atol=1e-7)


@given(st.integers(1, 4), seeds)
def test_any_noise_is_made_physical_and_physical_noise_is_kept(modes, seed):
    X, Y = np.random.default_rng(seed).normal(size=(2, 2 * modes, 2 * modes))
    assert physicality_margin(X, make_physical(X, Y + Y.T)) > -1e-10
    allowed = least_noise(X) + Y @ Y.T + 1e-6 * np.eye(2 * modes)
    assert np.array_equal(make_physical(X, allowed), allowed)


@given(st.integers(1, 3), seeds)
def test_weighted_fit_and_its_errors_agree_with_dense_least_squares(modes, seed):
    rng, p = np.random.default_rng(seed), 2 * modes
    truth = sp.random_symplectic(modes, 3, rng)
    rows, gram = (a @ a.T + np.eye(p) for a in rng.normal(size=(2, p, p)))
    slope = Slope(truth + 1e-3 * rng.normal(size=(p, p)), Noise(rows, 1e9), 1e6 * gram, GainErrors())
    S = fit_symplectic(slope)
    units = [np.outer(np.eye(p)[i], np.eye(p)[j]) for i, j in zip(*np.triu_indices(p), strict=True)]
    jacobian = np.array([(S @ sp.omega(modes) @ (unit + unit.T)).ravel() for unit in units]).T
    weight = np.kron(np.linalg.inv(rows), 1e6 * gram)
    covariance = np.linalg.inv(jacobian.T @ weight @ jacobian)
    assert np.abs(covariance @ jacobian.T @ weight @ (slope.X - S).ravel()).max() < 1e-8
    stderr = symplectic_stderr(S, Errors(slope, Intercept(np.zeros(p), slope.rows, np.zeros((p, p)), GainErrors())))
    assert np.allclose(stderr.ravel() ** 2, np.diag(jacobian @ covariance @ jacobian.T), rtol=1e-4, atol=0)


@given(seeds)
def test_gain_errors_agree_with_their_dense_matrices(seed):
    rng = np.random.default_rng(seed)
    errors, X = GainErrors(np.array([0, 2, 2, 1]), rng.normal(size=(4, 2, 2))), rng.normal(size=(6, 6))
    dense, left, right = [errors.matrix(xi, 3) for xi in np.eye(4)], X @ X.T, scipy.linalg.hilbert(6)
    assert np.allclose(errors.variance_of(X), sum((D @ X) ** 2 for D in dense))
    assert np.allclose(errors.covariance_of(X[0]), sum(np.outer(D @ X[0], D @ X[0]) for D in dense))
    assert np.allclose(errors.gram(left, right), [[np.trace(A.T @ left @ B @ right) for B in dense] for A in dense])
