from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_matches, cli, device, failed, lossy, misses, saved, scores

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.backends.gaussian import GaussianBackend
from sf_gaussian_tomo.bench.profile import profile_from_dict
from sf_gaussian_tomo.gaussian.channel import Channel, physicality_margin
from sf_gaussian_tomo.gaussian.symplectic import from_transfer_matrix, random_unitary
from sf_gaussian_tomo.protocols import stages as protocols
from sf_gaussian_tomo.protocols.table import PROTOCOLS
from sf_gaussian_tomo.storage.folder import RunFolder

REFERENCE = device(4, 2)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_protocol_takes_exactly_its_shots_and_is_right(protocol, tmp_path):
    result = tomo.run(REFERENCE, shots=20_003, protocol=protocol, seed=2, out=tmp_path)
    assert result.shots == 20_003 == sum(len(np.load(path)) for path in (tmp_path / "samples").iterdir())
    assert result.protocol == protocol.replace("auto", "entangled")
    assert_matches(result, REFERENCE)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["entangled", "vacuum+tmsv", "symmetric+squeezed"])
def test_error_bars_and_regions_over_repeated_runs(protocol):
    truth = device(2, 3)
    runs = [run for run in tomo.repeat(truth, 40, shots=3000, protocol=protocol) if run.certificate]
    assert len(runs) >= 38 and sum(misses(run, truth) for run in runs) <= 4
    for name in "Sr":
        errors = [
            scores(getattr(run.unitary, name), truth[name], getattr(run.unitary, f"{name}_stderr")) for run in runs
        ]
        assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("decibels", "protocol", "target"), [(0, "coherent", 2e4), (15, "entangled", 2e3)])
def test_the_reference_task_is_affordable_and_as_planned(decibels, protocol, target):
    result = tomo.run(REFERENCE, epsilon=0.1, max_squeezing_db=decibels, seed=2)
    assert result.protocol == protocol and any(f"auto chose {protocol}" in note for note in result.notes)
    assert result.certificate.epsilon <= 0.1 and result.shots <= target
    assert_matches(result, REFERENCE)
    assert 0.6 < result.shots / tomo.plan(4, 2, 0.1, max_squeezing_db=decibels).shots < 1.2


@pytest.mark.parametrize("protocol", ["coherent", "entangled", "symmetric+tmsv"])
def test_a_look_that_falls_short_is_followed_by_others_that_share_delta(protocol, monkeypatch, tmp_path):
    honest = protocols.shots_for_accuracy
    monkeypatch.setattr(protocols, "shots_for_accuracy", lambda *arguments: honest(*arguments) / 3)
    result = tomo.run(device(2), epsilon=0.07, protocol=protocol, seed=0, out=tmp_path)
    looks = [stage for stage in RunFolder(tmp_path).stages() if stage.role == "main"]
    assert len(looks) >= 2 and sum(map(protocols.delta_share, looks)) < 1
    assert result.certificate.epsilon <= 0.07
    assert_matches(result, device(2))


def test_a_budget_stops_the_run_with_status_1_and_the_best_certificate(tmp_path):
    outcome = cli(
        "run",
        saved(tmp_path / "d.npz", REFERENCE),
        "--epsilon",
        0.01,
        "--max-shots",
        5000,
        "--out",
        tmp_path / "r",
        "--json",
        "--seed",
        0,
    )
    assert outcome.status == 1 and outcome.json["shots"] == 5000
    assert 0.01 < outcome.json["certificate"]["epsilon"] < 0.12
    assert cli("resume", tmp_path / "r").status == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--epsilon", 0.1, "--bounds", "paper"], "5.0e+16"),
        (["--epsilon", 1e-4], "--max-shots"),
        (["--shots", "5e16"], "--shots must be"),
        (["--shots", 3], "at least 9"),
        (["--shots", 1000, "--protocol", "vacuum+tmsv", "--max-squeezing-db", 0], "squeezing limit"),
        (["--shots", 1000, "--protocol", "entangeld"], "Did you mean entangled"),
        (["--shots", 1000, "--delta", "nan"], "--delta"),
        (["--shots", 1000, "--max-photons", -1], "max_photons"),
        (["--shots", 1000, "--seed", -1], "--seed"),
        (["--shots", 1000, "--modes", 2], "has 4 modes"),
        (["--shots", 1000, "--url", "http://127.0.0.1:1"], "--backend remote"),
        (["--shots", 1000, "--profile", "idael"], "Did you mean ideal"),
    ],
)
def test_runs_that_cannot_work_are_refused_before_anything_is_written(options, message, tmp_path):
    outcome = cli("run", tomo.example("four_mode.xbb"), *options, "--out", tmp_path / "run")
    assert outcome.status == 2 and message in outcome.err and not outcome.out
    assert not (tmp_path / "run").exists()


def test_the_papers_own_count_runs_when_probes_are_bright_enough(tmp_path):
    options = ["--epsilon", 0.5, "--bounds", "paper", "--max-photons", 1e16, "--seed", 0, "--json"]
    outcome = cli("run", saved(tmp_path / "d.npz", device(1)), *options, "--out", tmp_path / "r")
    assert outcome.status == 0 and outcome.json["protocol"] == "vacuum+tmsv"
    assert outcome.json["true_error"]["distance_bound"] < 0.5
    assert cli("run", saved(tmp_path / "l.npz", lossy(device(1), 0.5)), *options, "--out", tmp_path / "l").status == 1


def test_a_large_lossy_mesh_is_learned_as_a_channel_without_squeezed_stages(tmp_path):
    rng = np.random.default_rng(0)
    transmission = rng.uniform(0.15, 0.45, 16)
    U = random_unitary(16, rng) * np.sqrt(transmission)
    path = saved(tmp_path / "d.npz", {"U": U})
    outcome = cli("run", path, "--shots", 50_000, "--seed", 0, "--out", tmp_path / "r", "--verbose")
    result = tomo.load_result(tmp_path / "r")
    assert outcome.status == 0 and "Finding (loss)" in outcome.out and "transmits 15" in outcome.out
    assert failed(result) == {"loss"} and result.unitary is result.certificate is result.lossless_part is None
    assert not any("Squeezed" in path.read_text() for path in (tmp_path / "r" / "programs").iterdir())
    lab = result.lab
    assert np.abs(scores(lab.transmission, transmission, lab.transmission_stderr)).max() < 4
    assert np.abs(scores(lab.transfer_matrix, U, lab.transfer_matrix_stderr)).max() < 4.5
    assert np.abs(lab.added_noise / lab.added_noise_stderr).max() < 4
    assert lab.transmission_spread_db == pytest.approx(10 * np.log10(transmission.max() / transmission.min()), abs=0.03)
    assert physicality_margin(result.channel.X, result.channel.Y) > -1e-9


@pytest.mark.parametrize("truth", [lossy(REFERENCE, 0.98), lossy(REFERENCE, 1.0, 0.3)], ids=["loss", "noise"])
def test_aiming_at_an_accuracy_ends_early_on_a_device_that_is_not_unitary(truth):
    result = tomo.run(truth, epsilon=0.03, protocol="coherent", max_shots=1e7, seed=0)
    assert not result.accuracy_shown and result.failed_checks and result.channel is not None
    assert result.shots < 1e5


def test_squeezing_is_reported_in_decibels():
    result = tomo.run(tomo.example("two_mode_squeezer.xir"), shots=5000, seed=0)
    assert result.lab.transfer_matrix is None
    assert result.lab.squeezing_db == pytest.approx([10 * np.log10(np.exp(1.0))] * 2, abs=0.01)


def test_steady_drift_is_seen_and_the_estimate_is_at_the_mean_phase(tmp_path):
    truth, shots = device(2), 20_000

    class Drifting:
        taken = 0

        def run(self, job):
            turn = from_transfer_matrix(np.exp(0.02j * ((self.taken + job.shots / 2) / shots - 0.5)) * np.eye(2))
            self.taken += job.shots
            return GaussianBackend(Channel.unitary(turn @ truth["S"], truth["r"]), tomo.load_profile()).run(job)

    result = tomo.run(backend=Drifting(), modes=2, shots=shots, protocol="coherent", out=tmp_path)
    assert "drift" in failed(result) and "loss" not in failed(result) and result.certificate.basis == "large-sample"
    assert np.abs(scores(result.unitary.S, truth["S"], result.unitary.S_stderr)).max() < 4 and not misses(result, truth)


@pytest.mark.parametrize("protocol", ["coherent", "entangled", "vacuum+tmsv"])
def test_a_nonlinear_phase_is_seen_although_all_bright_probes_share_it(protocol, tmp_path):
    class Kerr:
        def run(self, job):
            photons = sum(op.args[0] ** 2 for op in job.circuit.ops if op.name in ("Coherent", "Dgate"))
            turn = from_transfer_matrix(np.exp(2e-6j * photons) * np.eye(1))
            return GaussianBackend(Channel.unitary(turn), tomo.load_profile()).run(job)

    assert "nonlinearity" in failed(tomo.run(backend=Kerr(), modes=1, shots=20_000, protocol=protocol, out=tmp_path))


SINGLE_HOMODYNE = {"modes": 3, "detector": {"kind": "homodyne", "efficiency": 0.8, "electronic_noise": 0.1}}


@pytest.mark.parametrize("profile", ["free-space", "telecom", "chip", SINGLE_HOMODYNE], ids=str)
def test_a_profiles_loss_and_noise_are_removed_and_its_hardware_respected(profile, tmp_path):
    profile = tomo.load_profile(profile) if isinstance(profile, str) else profile_from_dict(profile, "test")
    profile = profile.model_copy(update={"jobs": profile.jobs.model_copy(update={"max_shots": 1000})})
    result = tomo.run(device(3), shots=30_000, profile=profile, seed=0, out=tmp_path)
    assert_matches(result, device(3))
    assert np.abs(result.channel.Y_measured / result.channel.Y_stderr).max() < 4
    text = "".join(path.read_text() for path in (tmp_path / "programs").iterdir())
    assert ("MeasureHeterodyne" if profile.detector.kind == "homodyne" else "MeasureHomodyne") not in text
    assert ("BSgate" if profile.mesh.gates == "mach-zehnder" else "MZgate") not in text
    shapes = np.array([np.load(path).shape for path in (tmp_path / "samples").iterdir()])
    assert shapes[:, 0].max() <= 1000 and shapes[:, 1].max() <= profile.modes


def test_single_homodynes_measure_all_of_the_added_noise():
    spread = np.random.default_rng(0).normal(size=(6, 6))
    truth = {"X": device(3)["S"], "Y": 0.3 * spread @ spread.T}
    profile = profile_from_dict(SINGLE_HOMODYNE, "test")
    channel = tomo.run(truth, shots=100_000, profile=profile, model="channel", seed=0).channel
    assert np.abs(scores(channel.Y, truth["Y"], channel.Y_stderr)).max() < 4 and channel.Y_stderr.max() < 0.1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[source]\nmax_photon = 5", "Did you mean source.max_photons"),
        ("[detector]\nefficiency = 90", "detector.efficiency = 90 is not possible"),
        ("[source]\nefficiency = 0,9", "line 2"),
        ("[source]\nmax_photons = nan", "finite"),
        ("modes = 1", "only 1"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
)
def test_bad_profiles_are_explained(text, message, tmp_path):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(tomo.InputError, match=message):
        tomo.run(device(2), shots=100, profile=tmp_path / "p.toml")


def test_profiles_as_people_save_them_and_as_the_verb_shows_them(tmp_path):
    (tmp_path / "p.toml").write_bytes("[Source]\r\nMax_Photons = 50\r\n".encode("utf-16"))
    assert tomo.load_profile(tmp_path / "p.toml").source == tomo.load_profile().with_limits(max_photons=50).source
    (tmp_path / "copy.toml").write_text(cli("profiles", "chip").out)
    assert tomo.load_profile(tmp_path / "copy.toml") == tomo.load_profile("chip")
    assert [profile["name"] for profile in cli("profiles", "--json").json["profiles"]] == [
        "chip",
        "fibre-chip",
        "free-space",
        "ideal",
        "telecom",
    ]
    plan = tomo.plan(4, 2, 0.1, profile="chip")
    assert plan.lab_seconds == pytest.approx(plan.shots / 1e5 + 0.1 * plan.jobs)


def test_repeated_runs_do_not_depend_on_the_workers():
    alone = tomo.repeat(device(1), 4, shots=1000, seed=7)
    with ThreadPoolExecutor(3) as pool:
        together = tomo.repeat(device(1), 4, shots=1000, seed=7, executor=pool)
    assert [run.unitary.S.tolist() for run in alone] == [run.unitary.S.tolist() for run in together]
    assert len({run.unitary.S[0, 0] for run in alone}) == 4


def test_a_mistyped_flag_is_named():
    outcome = cli("run", "device.xbb", "--shot5", "1e3", "--out", "never")
    assert outcome.status == 2 and "no option --shot5" in outcome.err
