"""The distance bound against the distance itself, computed in truncated Fock space."""

from functools import reduce

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

from sf_gaussian_tomo.estimation import distance_bound
from sf_gaussian_tomo.gaussian.channel import Channel
from sf_gaussian_tomo.gaussian.distance import unitary_loss_bound
from sf_gaussian_tomo.gaussian.lower_bound import lower_bound
from sf_gaussian_tomo.gaussian.symplectic import omega, random_symplectic
from sf_gaussian_tomo.gaussian.unitary_bound import GeneratorSize
from sf_gaussian_tomo.protocols.paper_counts import paper_distance_bound


def fock_distance(K, u, nbar, cutoff):
    """sqrt(1 - F^2), F being the least |tr(rho V)| over states of at most nbar photons, found through its dual."""
    modes, levels = len(K) // 2, cutoff + 7
    lower = np.diag(np.sqrt(np.arange(1, levels)), 1)
    a = [reduce(np.kron, [lower if j == k else np.eye(levels) for j in range(modes)]) for k in range(modes)]
    R = [b + b.T for b in a] + [-1j * (b - b.T) for b in a]
    H = sum(R[i] @ sum(K[i, j] * R[j] for j in range(2 * modes)) for i in range(2 * modes)) / 4
    shift = sum(weight * quadrature for weight, quadrature in zip(omega(modes) @ u, R, strict=True)) / 2
    V = scipy.linalg.expm(1j * shift) @ scipy.linalg.expm(-1j * H)
    vacuum = V[:, 0]
    assert np.allclose([(vacuum.conj() @ q @ vacuum).real for q in R], u, atol=1e-6)
    photons = np.rint(np.diag(sum(b.T @ b for b in a)))
    kept = photons <= cutoff
    V, N = V[np.ix_(kept, kept)], np.diag(photons[kept] - nbar)

    def dual(point):
        turned = np.exp(-1j * point[0]) * V
        return -np.linalg.eigvalsh((turned + turned.conj().T) / 2 + point[1] ** 2 * N)[0]

    best = scipy.optimize.minimize(dual, [np.angle(V[0, 0]), 0.1], method="Nelder-Mead", options={"fatol": 1e-8})
    return np.sqrt(1 - best.fun**2)


@pytest.mark.parametrize(
    ("modes", "size", "shift", "nbar"),
    [(1, 0.05, 0, 1), (1, 0.03, 0.05, 1), (1, 0, 0.1, 2), (1, 0.04, 0, 0.3), (2, 0.1, 0, 1), (2, 0.08, 0.1, 0.5)],
)
def test_bound_holds_and_is_far_sharper_than_the_papers(modes, size, shift, nbar):
    rng = np.random.default_rng(modes)
    K, u = rng.normal(size=(2 * modes, 2 * modes)), rng.normal(size=2 * modes)
    K, u = size * (K + K.T) / np.linalg.norm(K + K.T, 2), shift * u / np.linalg.norm(u)
    W, identity = scipy.linalg.expm(omega(modes) @ K), np.eye(2 * modes)
    actual, bound = fock_distance(K, u, nbar, 110 if modes == 1 else 13), distance_bound(identity, 0 * u, W, u, nbar)
    # On two modes the cutoff keeps out the brightest, most telling states.
    assert actual <= bound <= (1.4 if modes == 1 else 2.5) * actual
    if modes == 1:
        assert 0.6 * actual < lower_bound(Channel.unitary(identity), Channel.unitary(W, u), nbar) <= actual
    assert paper_distance_bound(np.linalg.norm(W - identity, 2), shift, modes, 1, nbar) > bound


def test_a_phase_shift_is_as_visible_as_the_square_root_says():
    turn = 0.03 * np.eye(2)
    actual = fock_distance(turn, np.zeros(2), 1, 110)
    assert actual == pytest.approx(np.sqrt(1.449 * 0.03), rel=0.04)
    assert actual <= distance_bound(np.eye(2), np.zeros(2), scipy.linalg.expm(omega(1) @ turn), np.zeros(2))


def test_distant_devices_get_the_trivial_bound():
    assert distance_bound(np.eye(2), np.zeros(2), -np.eye(2), np.zeros(2)) == 1


def test_the_bound_does_not_pay_for_idle_modes():
    bounds = []
    for modes in (1, 30):
        K = np.zeros((2 * modes, 2 * modes))
        K[0, 0], zero = 1e-3, np.zeros(2 * modes)
        bounds.append(distance_bound(np.eye(2 * modes), zero, scipy.linalg.expm(omega(modes) @ K), zero))
    assert bounds[1] == pytest.approx(bounds[0]) and bounds[0] < 0.045


def test_a_lossy_matrix_does_not_look_perfect():
    assert distance_bound(np.eye(2), np.zeros(2), 0.99 * np.eye(2), np.zeros(2)) > 0.1


@pytest.mark.parametrize("seed", range(10))
def test_sizes_of_products_and_inverses_hold(seed):
    rng, identity, zero = np.random.default_rng(seed), np.eye(4), np.zeros(4)
    (W1, u1), (W2, u2) = (
        (scipy.linalg.expm(omega(2) @ (K + K.T)), rng.normal(size=4)) for K in 0.02 * rng.normal(size=(2, 4, 4))
    )
    first, second = GeneratorSize.between(identity, zero, W1, u1), GeneratorSize.between(identity, zero, W2, u2)
    bound, actual = first.inverted().times(second, 2), GeneratorSize.between(W1, u1, W2, u2)
    assert all(getattr(actual, name) <= getattr(bound, name) < 10 for name in ("norm", "rate", "pairs", "shift"))


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_for_a_loss_at_a_unitarys_ports_lies_above_what_states_show(seed):
    rng, loss = np.random.default_rng(seed), 0.01
    modes, z, nbar = 1 + seed % 3, rng.uniform(1, 4), rng.choice([0.1, 1.0, 5.0])
    S, r = random_symplectic(modes, z, rng), rng.normal(size=2 * modes) * [0, 1, 0, 20][seed % 4]
    bound, kept, identity = unitary_loss_bound(S, r, loss, nbar), np.sqrt(1 - loss), np.eye(2 * modes)
    lossy = Channel(kept * S, loss * S @ S.T, r), Channel(kept * S, loss * identity, kept * r)
    assert max(lower_bound(Channel.unitary(S, r), other, nbar) for other in lossy) <= bound <= 1


@pytest.mark.parametrize("z", [1.0, 1.5, 4.0])
def test_that_bound_counts_the_photons_of_a_squeezed_input_behind_a_squeezer(z):
    # A squeezed vacuum of one photon along the device's own axis leaves it with the most.
    photons = np.sinh(np.log(z) + np.arcsinh(1.0)) ** 2
    assert unitary_loss_bound(np.diag([z, 1 / z]), np.zeros(2), 0.01, 1.0) == pytest.approx(np.sqrt(1 - 0.99**photons))


def test_that_bound_pays_for_a_bright_displacement_only_as_far_as_it_shrinks():
    shrinking = 10 * (1 - np.sqrt(0.99))
    bound = unitary_loss_bound(np.eye(2), np.array([20.0, 0.0]), 0.01, 1.0)
    assert bound == pytest.approx(0.1 + (1 + np.sqrt(2)) * shrinking)
