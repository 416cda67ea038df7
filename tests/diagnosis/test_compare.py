from dataclasses import replace

import numpy as np
import pytest
from support import cli, device, lossy, saved

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.estimation import distance_bound
from sf_gaussian_tomo.gaussian.symplectic import from_transfer_matrix, random_unitary

TRUTH = device(2)


def phases(*angles):
    return from_transfer_matrix(np.diag(np.exp(1j * np.array(angles))))


def turned(truth, after, before=None):
    S = phases(*after) @ truth["S"]
    return {"S": S if before is None else S @ phases(*before), "r": phases(*after) @ truth["r"]}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return tomo.run(TRUTH, shots=10_000, seed=0, out=tmp_path_factory.mktemp("run"))


@pytest.mark.parametrize(
    ("angle", "tolerance", "status", "words"),
    [
        (0, 0.2, 0, "WITHIN"),
        (0, 0.02, 1, "TOO FEW SHOTS"),
        (0.05, 0.1, 1, "OUT OF TOLERANCE"),
        (0.002, 0.3, 0, "is significant"),
    ],
)
def test_verdicts_and_statuses(angle, tolerance, status, words, run, tmp_path):
    target = turned(TRUTH, (angle, 0))
    outcome = cli("compare", run.folder, saved(tmp_path / "t.npz", target), "--tolerance", tolerance)
    assert outcome.status == status and words in outcome.out
    values = cli("compare", run.folder, tmp_path / "t.npz", "--json").json
    assert values["significant"] == (angle > 0)
    assert values["upper_bound"] >= distance_bound(target["S"], target["r"], TRUTH["S"], TRUTH["r"])
    assert angle == 0 or values["largest"]["quadratures"][0] in ("x0", "p0")


def test_the_shots_it_asks_for_are_enough(run):
    needed = tomo.compare(run, TRUTH, tolerance=0.03).shots_needed
    assert 10_000 < needed < 500_000
    assert tomo.compare(tomo.run(TRUTH, shots=needed, seed=2), TRUTH, tolerance=0.03).within_tolerance


@pytest.mark.slow
def test_two_runs_of_one_device_differ_as_chance_allows(run):
    others = tomo.repeat(TRUTH, 40, shots=2000, protocol="coherent")
    p_values = [tomo.compare(a, b).p_value for a, b in zip(others[::2], others[1::2], strict=True)]
    assert min(p_values) > 1e-3 and 0.25 < np.mean(p_values) < 0.85
    changed = tomo.compare(run, tomo.run(turned(TRUTH, (0.005, 0)), shots=2000, protocol="coherent", seed=9))
    assert changed.significant and changed.confidence == pytest.approx(0.9)


@pytest.mark.parametrize(
    "truth", [device(4), device(3, 1), {"S": np.diag([0.5, 0.8, 2, 1.25]), "r": np.array([1.0, 0, 0, 2])}]
)
def test_unlocked_phases_can_be_ignored(truth):
    after, before = np.random.default_rng(0).uniform(-3, 3, (2, len(truth["r"]) // 2))
    run = tomo.run(turned(truth, after, before), shots=20_000, seed=0)
    assert tomo.compare(run, truth, tolerance=0.15).verdict == "out of tolerance"
    for target in (truth, tomo.run(truth, shots=20_000, seed=2)):
        comparison = tomo.compare(run, target, tolerance=0.15, ignore_phases=True)
        assert comparison.within_tolerance and comparison.p_value > 1e-3
    assert tomo.compare(run, device(len(after), seed=5), ignore_phases=True).significant


def test_lossy_devices_are_compared_as_channels():
    U = random_unitary(3, np.random.default_rng(0)) * np.sqrt([0.2, 0.3, 0.4])
    run = tomo.run({"U": U}, shots=50_000, seed=0)
    same, dimmer = (tomo.compare(run, {"U": U * [1, scale, 1]}, tolerance=0.1) for scale in (1, 0.7))
    assert same.measure == "channel" and same.within_tolerance and not same.significant
    assert dimmer.verdict == "out of tolerance"
    assert "of Y, in photons, sets that" in " ".join(same.summary().split())
    assert "of X, in amplitude, sets that" in " ".join(dimmer.summary().split())
    assert dimmer.transmission_change_db == pytest.approx([0, -20 * np.log10(0.7), 0], abs=0.01)


def test_a_slightly_lossy_or_unsteady_device_is_never_within_tolerance_of_a_unitary(run):
    comparison = tomo.compare(tomo.run(lossy(TRUTH, 0.98), shots=50_000, seed=0), TRUTH, tolerance=0.5)
    assert comparison.verdict == "not shown" and "lossless" in comparison.summary()
    drifted = replace(run, certificate=None, checks=tuple(replace(c, passed=c.name != "drift") for c in run.checks))
    comparison = tomo.compare(drifted, TRUTH, tolerance=0.9)
    assert comparison.verdict == "not shown" and comparison.upper_bound is None


def test_the_channel_bound_holds_when_one_noisy_mode_reaches_every_output():
    F = from_transfer_matrix(np.fft.fft(np.eye(8)) / np.sqrt(8))
    truth = {"X": F, "Y": 20 * F[:, ::8] @ F[:, ::8].T}
    comparisons = [tomo.compare(run, truth) for run in tomo.repeat(truth, 15, shots=5000)]
    assert all(part["difference"] <= part["radius"] for c in comparisons for part in c.parts.values())
    assert sum(c.significant for c in comparisons) <= 1


def test_a_run_without_a_certificate_bounds_nothing():
    comparison = tomo.compare(tomo.run(TRUTH, shots=20, seed=0), TRUTH, tolerance=0.5)
    assert comparison.upper_bound is None and comparison.verdict == "too few shots" and comparison.shots_needed >= 1000


def test_sizes_must_match_and_the_run_comes_first(run):
    assert "is not a run folder" in cli("compare", tomo.example("four_mode.xbb"), run.folder).err
    with pytest.raises(tomo.InputError, match="3 modes, not 2"):
        tomo.compare(run, device(3))


def test_a_drifting_run_can_be_shown_to_match_its_design():
    design = tomo.example("lossy_chip.xbb")
    drifting = tomo.run(design, shots=600_000, profile="fibre-chip", model="passive", seed=2)
    assert "found and allowed for: drift" in drifting.summary()
    comparison = tomo.compare(drifting, design, ignore_phases=True, tolerance=0.3)
    assert comparison.within_tolerance
    assert all(part["difference"] < part["radius"] for part in comparison.parts.values())
