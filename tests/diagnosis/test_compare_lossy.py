"""`compare` under a model, behind unknown ports, and its fidelities."""

import numpy as np
import pytest
from support import cli, device, lossy, saved

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.devices.loading import load_device
from sf_gaussian_tomo.gaussian.distance import upper_bound
from sf_gaussian_tomo.gaussian.lower_bound import lower_bound
from sf_gaussian_tomo.gaussian.symplectic import random_unitary

RNG = np.random.default_rng(0)
DESIGN = random_unitary(3, RNG)
LOSSES, TURNS = np.sqrt(RNG.uniform(0.5, 0.8, (2, 3))), np.exp(1j * RNG.uniform(-3, 3, (2, 3)))
CHIP = np.outer(*LOSSES) * DESIGN


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return tomo.run({"U": CHIP}, shots=1e5, seed=0, out=tmp_path_factory.mktemp("run"))


@pytest.mark.parametrize(
    ("model", "scale", "tolerance", "verdict"),
    [
        ("channel", 1, 0.2, "within tolerance"),
        ("channel", 1, 0.02, "too few shots"),
        ("channel", 0.6, 0.1, "out of tolerance"),
        ("passive", 1, 0.002, "within tolerance"),
        ("passive", 0.98, 0.005, "out of tolerance"),
        ("passive", 0.98, 0.0145, "not shown"),
        ("unitary", 1, 0.5, "not shown"),
    ],
)
def test_verdicts_rest_on_two_bounds_that_hold(model, scale, tolerance, verdict, run, tmp_path):
    target = {"U": scale * CHIP}
    options = ["--model", model, "--tolerance", tolerance, "--json"]
    outcome = cli("compare", run.folder, saved(tmp_path / "t.npz", target), *options)
    values, pair = outcome.json, (load_device({"U": CHIP}), load_device(target))
    assert values["verdict"] == verdict and outcome.status == (verdict != "within tolerance")
    assert values["lower_bound"] <= upper_bound(*pair) and (values["upper_bound"] or 1) >= lower_bound(*pair)
    assert {item["name"] for item in values["assumptions"]} >= {"steadiness", "linearity", "profile_efficiencies"}


def test_the_shots_it_asks_for_under_a_model_are_enough():
    truth, options = {"U": np.array([[0.6]])}, {"tolerance": 0.05, "model": "channel"}
    needed = tomo.compare(tomo.run(truth, shots=2000, model="channel", seed=0), truth, **options).shots_needed
    assert (
        2000 < needed < 3e5
        and tomo.compare(tomo.run(truth, shots=needed, model="channel", seed=1), truth, **options).within_tolerance
    )


def test_a_tiny_loss_behind_a_squeezer_is_a_large_distance():
    S = np.diag(np.exp([-3.45, 3.45]))
    run = tomo.run({"S": S}, shots=2e4, max_photons=1e7, seed=0)
    comparison = tomo.compare(run, lossy({"S": S, "r": np.zeros(2)}, 0.9992), tolerance=0.1)
    assert comparison.measure == "diamond" and comparison.upper_bound > 0.4 and not comparison.within_tolerance


@pytest.mark.parametrize(("phases", "loss"), [(True, False), (False, True), (True, True)])
def test_ports_that_explain_a_difference_are_named_and_can_be_ignored(phases, loss, tmp_path):
    chip = np.outer(*(LOSSES**loss * TURNS**phases)) * DESIGN
    tomo.run({"U": chip}, shots=5e4, seed=1, protocol="coherent", out=tmp_path / "r")
    arguments = "compare", tmp_path / "r", saved(tmp_path / "t.npz", {"U": DESIGN}), "--tolerance", 0.2
    plain, flags = cli(*arguments), ["--ignore-phases"] * phases + ["--ignore-loss"] * loss
    assert plain.status == 1 and [f for f in ("--ignore-phases", "--ignore-loss") if f in plain.out] == flags
    for model in ([], ["--model", "passive"]):
        freed = cli(*arguments, *flags, *model, "--json")
        assert freed.status == 0 and not freed.json["significant"] and freed.json["lower_bound"] == 0
        assert freed.json["fidelity"] == pytest.approx(1, abs=4 * freed.json["fidelity_stderr"])


def test_ignoring_loss_hides_neither_another_chip_nor_gain(run):
    options = {"tolerance": 0.03, "ignore_loss": True, "ignore_phases": True}
    assert tomo.compare(run, {"U": np.eye(3)}, model="passive", **options).verdict == "out of tolerance"
    amplifier = tomo.run({"X": 1.3 * np.eye(2)}, shots=2e4, seed=0)
    assert tomo.compare(amplifier, {"U": np.eye(1)}, **options).verdict == "out of tolerance"


@pytest.mark.parametrize(("angle", "free"), [(0, True), (0.1, False)])
def test_fidelities_are_unbiased_with_honest_errors(angle, free):
    mixing = np.eye(3)
    mixing[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    fourier = np.fft.fft(np.eye(3)) / np.sqrt(3)
    chip, target = 0.7 * mixing @ (fourier if not angle else np.eye(3)), fourier if not angle else np.eye(3)
    runs = tomo.repeat({"U": chip}, 30, shots=300, max_photons=30, protocol="coherent")
    found = [tomo.compare(run, {"U": target}, ignore_phases=free) for run in runs]
    errors = np.array([(c.fidelity - ((1 + 2 * np.cos(angle)) / 3) ** 2) / c.fidelity_stderr for c in found])
    # Without the correction the mean would be about -2.5.
    assert abs(errors.mean()) < 0.6 and errors.std() == pytest.approx(1, abs=0.4)
    assert np.mean([c.amplitude_fidelity for c in found]) == pytest.approx((1 + 2 * np.cos(angle)) / 3, abs=3e-4)


def test_a_squeezer_has_no_fidelity():
    assert tomo.compare(tomo.run(device(1), shots=500, seed=0), device(1)).fidelity is None
