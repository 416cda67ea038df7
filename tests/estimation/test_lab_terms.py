from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from support import device, lossy

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.estimation.estimate.lab.chip import chip_of
from sf_gaussian_tomo.estimation.estimate.lab.terms import lab_terms
from sf_gaussian_tomo.gaussian.symplectic import random_unitary, squeezers, two_mode_squeezers

SIGMA = 1e-5


def haar(modes, seed=0):
    return random_unitary(modes, np.random.default_rng(seed))


def between_ports(V, dead_inputs=(), dead_outputs=()):
    inputs, outputs = np.random.default_rng(1).uniform(0.2, 0.8, (2, len(V)))
    inputs[list(dead_inputs)], outputs[list(dead_outputs)] = 0, 0
    return np.sqrt(np.outer(outputs, inputs)) * V, np.outer(outputs, inputs)


def noisy_chip(U, seed=0, draws=200):
    noise = SIGMA * np.random.default_rng(seed).normal(size=(draws + 1, *U.shape, 2)) @ [1, 1j]
    return chip_of(U + noise[0], noise[1:], np.full(U.shape, 2 * SIGMA**2))


def rms(scores):
    return np.sqrt(np.mean(np.abs(scores) ** 2))


def test_a_chip_behind_coupling_loss_is_learned_and_stored(tmp_path):
    V = haar(6)
    U, products = between_ports(V)
    result = tomo.run({"U": U}, shots=400_000, seed=0, out=tmp_path)
    chip = tomo.load_result(tmp_path).lab.chip
    assert 1 - abs(np.trace(V.conj().T @ chip.unitary) / 6) ** 2 < 1e-6
    assert np.outer(chip.output_transmission, chip.input_transmission) == pytest.approx(products, rel=2e-3)
    assert chip.input_transmission.max() == pytest.approx(chip.output_transmission.max())
    assert chip.path_loss_db < 2 * chip.path_loss_db_stderr < 0.02
    assert set(result.to_dict()["lab"]["chip"]["unitary"]) == {"real", "imag"} and "Path loss" in result.summary(
        verbose=True
    )


BLOCKS = scipy.linalg.block_diag(haar(4), haar(2), 1j)
SHAPES = {
    "full": (haar(5), (), (), 1),
    "permutation": (np.eye(4)[[2, 0, 3, 1]] * np.exp(1j * np.arange(4)), (), (), 4),
    "blocks": (BLOCKS[[3, 5, 0, 6, 1, 2, 4]], (), (), 3),
    "weak links": (scipy.linalg.expm(0.003j * (haar(4) + haar(4).conj().T)), (), (), 1),
    "dead output": (haar(5), (), (2,), 1),
    "dead input": (haar(5), (0,), (), 1),
    "dead input and output": (haar(6), (1,), (4,), 1),
    "dead path": (BLOCKS, (6,), (), 2),
    "dead ports in two blocks": (scipy.linalg.block_diag(haar(4), haar(4, 1)), (0,), (7,), 2),
}


@pytest.mark.parametrize(("V", "dead_inputs", "dead_outputs", "blocks"), SHAPES.values(), ids=SHAPES)
def test_every_shape_of_chip_is_split_with_honest_errors(V, dead_inputs, dead_outputs, blocks):
    U, products = between_ports(V, dead_inputs, dead_outputs)
    chips, passing = [noisy_chip(U, seed, draws=100) for seed in range(8)], np.abs(U) > 0
    chip = chips[0]
    live = np.outer(chip.output_blocks >= 0, chip.input_blocks >= 0)
    assert np.array_equal(live, np.outer(passing.any(axis=1), passing.any(axis=0)))
    assert chip.input_blocks.max() + 1 == blocks and np.allclose(chip.unitary @ chip.unitary.conj().T, np.eye(len(V)))
    assert np.outer(chip.output_transmission, chip.input_transmission)[passing] == pytest.approx(
        products[passing], 0.03
    )
    assert rms([((c.unitary - V) / c.unitary_stderr)[live] for c in chips]) / np.sqrt(2) == pytest.approx(1, abs=0.2)
    assert (
        np.all(chip.unitary_stderr[~live] == 1)
        and rms([c.path_loss_db - 2 * c.path_loss_db_stderr > 1e-4 for c in chips]) < 0.5
    )


def test_loss_inside_the_chip_is_path_loss():
    splitter = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    chip = noisy_chip(between_ports(splitter @ np.diag([1j, 10 ** (-1.5 / 20)]) @ splitter)[0])
    assert abs(chip.path_loss_db - 1.5) < 4 * chip.path_loss_db_stderr < 0.01


def test_what_a_dead_port_hides_is_not_claimed():
    chip = noisy_chip(between_ports(haar(2), dead_outputs=[1])[0])
    assert np.all(chip.unitary_stderr == 1) and np.all(chip.input_transmission_stderr == 1)
    assert np.all(noisy_chip(between_ports(haar(4), [0], [1])[0]).unitary_stderr == 1)
    assert noisy_chip(np.zeros((3, 3))) is None
    assert tomo.run({"X": 2 * np.eye(4)}, shots=2000, seed=0).lab.chip is None


def test_a_cavity_squeezer_is_told_by_what_leaves_it():
    escape, pump = 0.7, 0.5
    signs = np.array([1, -1])
    gains, variances = 2 * escape / (1 + signs * pump) - 1, 1 - signs * 4 * escape * pump / (1 + signs * pump) ** 2
    result = tomo.run({"X": np.diag(gains), "Y": np.diag(variances - gains**2)}, shots=100_000, seed=0)
    lab = result.lab
    assert np.all(np.abs(lab.output_squeezing_db - 10 * np.log10(variances)) < 4 * lab.output_squeezing_db_stderr)
    assert lab.transmission_kind == "power" and lab.transmission[0] == pytest.approx(np.mean(gains**2), rel=1e-3)
    assert "Transmission" not in result.summary(verbose=True) and "Antisqueezing   +8." in result.summary(verbose=True)
    assert {"output_squeezing", "transmission"} <= set(result.figure_names())
    assert "Power gain" in result.figure("transmission").axes[0].get_ylabel()


def test_uneven_loss_on_entangled_modes_is_no_transmission_of_the_inputs():
    result = tomo.run(lossy({"S": two_mode_squeezers(1, 1.0), "r": np.zeros(4)}, [0.9, 0.3] * 2), shots=20_000, seed=0)
    assert (result.lab.transmission_kind, result.lab.output_transmission_kind) == ("mixed", "net")
    assert result.lab.output_transmission == pytest.approx([0.9, 0.3], abs=0.01) and "by input" not in result.summary(
        verbose=True
    )


@pytest.mark.parametrize("r", [[0.9, 0.4], [0.6, 0.6], [0.6, 0.0]], ids=["distinct", "equal", "one idle"])
def test_errors_of_sorted_figures_hold_where_values_coincide(r):
    """One run's simulated errors, put on the truth, stand for many runs."""
    truth = lossy({"S": device(2, 1.0)["S"] @ squeezers(np.array(r)), "r": np.zeros(4)}, 0.7)
    run = tomo.run(truth, shots=50_000, seed=0, protocol="coherent")
    expected = {
        "output_squeezing_db": np.sort(10 * np.log10(0.7 * np.exp(2 * np.outer([-1, 1], r)) + 0.3).ravel()),
        "squeezing_db": 20 / np.log(10) * np.array(r),
        "transmission_spectrum": 0.7,
        "transmission_spread_db": 0.0,
    }
    labs = [
        lab_terms(
            replace(
                run, slope=replace(run.slope, X=truth["X"] + X), channel=replace(run.channel, Y_measured=truth["Y"] + Y)
            )
        )
        for X, Y, _ in zip(*run.errors.draw(30, np.random.default_rng(1)), strict=True)
    ]
    for name, value in expected.items():
        scores = [(getattr(lab, name) - value) / getattr(lab, f"{name}_stderr") for lab in labs]
        assert rms(scores) == pytest.approx(1, abs=0.3), name


@pytest.mark.filterwarnings("error")
def test_phase_noise_that_cannot_be_placed_before_or_after_a_conjugator_is_bounded_by_the_sum():
    conjugator = tomo.Channel(np.diag([1.0, -1.0]), 2 * np.eye(2), np.zeros(2))
    for seed in range(8):
        result = tomo.run(conjugator, shots=6000, protocol="coherent", seed=seed)
        assert result.oscillator_variance is None or max(result.oscillator_variance) < 1e-3
        assert abs(result.lab.added_noise[0]) < 3.5 * result.lab.added_noise_stderr[0]
