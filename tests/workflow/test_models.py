"""Certificates under each model, through whole runs."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
from support import cli, device, failed, lossy, records, saved

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.devices.loading import load_device
from sf_gaussian_tomo.gaussian.channel import Channel
from sf_gaussian_tomo.gaussian.distance import upper_bound
from sf_gaussian_tomo.gaussian.symplectic import bogoliubov, random_unitary, symplectic_defect
from sf_gaussian_tomo.storage.folder import RunFolder

CHIP = {"U": np.sqrt([0.3, 0.5])[:, None] * random_unitary(2, np.random.default_rng(0))}
AMPLIFIER = {"X": 1.5 * np.eye(2), "Y": 1.5 * np.eye(2), "d": np.array([1.0, 0])}


def true_bound(result, truth):
    estimate = result.channel
    return upper_bound(Channel(estimate.X, estimate.Y, estimate.d), load_device(truth))


@pytest.mark.parametrize(
    ("truth", "model"),
    [(CHIP, "channel"), (CHIP, "passive"), (AMPLIFIER, "channel"), (lossy(device(1), 0.5, 0.3), "channel")],
)
def test_epsilon_is_certified_under_the_model(truth, model):
    result = tomo.run(truth, epsilon=0.15, model=model, seed=1)
    certificate, estimate = result.channel_certificate, result.channel
    assert result.accuracy_shown and certificate.model == model and result.certificate is None
    assert true_bound(result, truth) <= certificate.epsilon <= 0.15
    assert sum(certificate.terms.values()) == pytest.approx(certificate.epsilon)
    assert np.linalg.eigvalsh(estimate.Y - 1j * symplectic_defect(estimate.X))[0] > -1e-12
    assert result.summary().startswith("CERTIFIED")


def test_a_lossless_device_is_certified_as_a_channel_too():
    result = tomo.run(device(1, 1), epsilon=0.6, model="channel", protocol="coherent", seed=0)
    assert result.accuracy_shown and "near_lossless" in result.channel_certificate.terms


def test_without_the_flag_a_lossy_chip_is_a_finding_with_a_channel_certificate(tmp_path):
    outcome = cli("run", saved(tmp_path / "c.npz", CHIP), "--shots", 2e4, "--seed", 0, "--out", tmp_path / "r")
    result = tomo.load_result(tmp_path / "r")
    assert outcome.status == 0 and result.certificate is None and result.channel_certificate.model == "channel"
    assert "transmits" in outcome.out.splitlines()[0] and "NOT CERT" not in outcome.out and "Warning" not in outcome.err
    assert {item.name for item in result.assumptions} >= {"steadiness", "linearity", "profile_efficiencies"}


def test_the_passive_fit_has_the_passive_form_and_the_channel_certificate_stands_beside_it():
    result = tomo.run(CHIP, shots=240_000, model="passive", seed=2)
    X, certificate = result.channel.X, result.channel_certificate
    assert not bogoliubov(X)[1].any() and not result.channel.d.any()
    assert np.allclose(result.channel.Y, np.eye(4) - X @ X.T)
    assert certificate.epsilon < 0.002 and 0.05 < certificate.unconditional < 0.5
    assert re.search(r"As any channel .* is 0\.\d+", result.summary(verbose=True))
    assert "with `model='channel'`" in tomo.run(CHIP, shots=150, model="passive", seed=2).summary(verbose=True)


@pytest.mark.parametrize("flaw", ["squeezing", "noise", "displacement"])
def test_a_device_that_is_not_passive_gets_no_passive_certificate(flaw):
    chip = load_device(CHIP)
    X = chip.X @ np.diag([0.99, 1, 1 / 0.99, 1]) if flaw == "squeezing" else chip.X
    truth = Channel(X, chip.Y + 0.3 * np.eye(4) * (flaw == "noise"), chip.d + 0.2 * (flaw == "displacement"))
    result = tomo.run(truth, shots=20_000, model="passive", seed=0)
    assert "passive" in failed(result) and result.is_steady and result.channel_certificate.model == "channel"
    assert true_bound(result, truth) <= result.channel_certificate.epsilon


def test_noise_that_hides_behind_a_squeezer_is_inside_what_the_assumptions_admit():
    truth = {"X": np.diag([10**-0.5, 10**0.5]), "Y": 0.03 * np.eye(2)}
    hidden = [r for r in tomo.repeat(truth, 8, epsilon=0.1, protocol="coherent") if r.certificate]
    assert hidden and all({a.name: a.excluded for a in r.assumptions}["no_added_noise"] > 0.03 for r in hidden)
    assert "As any channel" in hidden[0].summary(verbose=True)


@pytest.mark.parametrize("model", ["channel", "passive"])
def test_a_refuted_pilot_names_the_command_that_goes_on_and_its_shots(model, tmp_path):
    path = saved(tmp_path / "c.npz", CHIP)
    stopped = cli("run", path, "--epsilon", 0.15, "--seed", 0, "--out", tmp_path / "my run", "--verbose")
    command, shots = re.search(rf"`sf-tomo ([^`]*--model {model})`: that takes about ([\d,]+)", stopped.out).groups()
    pilot = tomo.load_result(tmp_path / "my run").shots
    assert stopped.status == 1 and cli(*shlex.split(command)).status == cli("resume", tmp_path / "my run").status == 0
    assert tomo.load_result(tmp_path / "my run").shots - pilot == pytest.approx(int(shots.replace(",", "")), rel=0.1)


def test_shots_that_chose_a_new_model_are_not_certified_with_it(tmp_path):
    first = tomo.run(CHIP, epsilon=0.002, model="passive", seed=0, out=tmp_path)
    folder = RunFolder(tmp_path)
    folder.save_config(replace(folder.config, task=replace(folder.config.task, epsilon=0.2)))
    result = tomo.resume(tmp_path, model="channel")
    fresh = result.shots - first.shots
    assert result.accuracy_shown and [stage.look for stage in folder.stages() if stage.role == "main"][-1] > 0
    assert result.channel.d_stderr == pytest.approx(np.sqrt(2 / fresh) * np.ones(4), rel=0.03)
    assert tomo.resume(tmp_path).to_dict() == result.to_dict()


@pytest.mark.parametrize("model", ["channel", "passive"])
def test_plan_predicts_a_run_and_fit_takes_the_model(model):
    epsilon, truth = 0.2 if model == "channel" else 0.003, {"U": np.sqrt(0.4) * np.eye(2)}
    planned = tomo.plan(2, epsilon=epsilon, model=model, transmission=0.4)
    assert tomo.run(truth, epsilon=epsilon, model=model, seed=0).shots == pytest.approx(planned.shots, rel=0.1)
    chip = load_device(truth)
    fitted = tomo.fit(*records({"X": chip.X, "Y": chip.Y, "d": chip.d}, 5000, np.random.default_rng(0)), model=model)
    assert fitted.channel_certificate.model == model


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--z 1 --transmission 0.5", "choose a --model"),
        ("--z 2 --model passive", "does not squeeze"),
        ("--model passive --transmission 1.5", "--transmission must be"),
        ("--model channel --bounds paper", "unitary devices only"),
    ],
)
def test_plan_refuses_what_contradicts_the_model(arguments, message):
    outcome = cli("plan", "--modes", 2, "--epsilon", 0.1, *arguments.split())
    assert outcome.status == 2 and message in outcome.err


def test_a_run_under_the_passive_model_is_no_reference():
    bypass = tomo.run({"U": np.eye(1)}, shots=2000, model="passive", seed=0)
    with pytest.raises(tomo.InputError, match="passive model hides"):
        tomo.run(device(1), shots=500, reference=bypass)


def test_a_larger_budget_lets_a_stopped_run_go_on(tmp_path, monkeypatch):
    monkeypatch.setattr("sf_gaussian_tomo.protocols.task.DEFAULT_SHOT_LIMIT", 3000)
    stopped = tomo.run(CHIP, epsilon=0.2, seed=0, out=tmp_path)
    budget = int(re.search(r"model='channel', max_shots=(\d+)", stopped.summary())[1])
    assert not tomo.resume(tmp_path, model="channel").accuracy_shown
    assert tomo.resume(tmp_path, max_shots=budget).accuracy_shown
