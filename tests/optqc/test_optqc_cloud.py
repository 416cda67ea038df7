"""Claveles's real client against a mock of OptQC's cloud on loopback."""

import numpy as np
import pytest
from optqc_cloud import KEY, SIGNATURE, MockCloud
from support import cli, saved, scores

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.backends.optqc import cloud as client

JOBS, FIRST = 21, "stage1_job0001"
# Ends a run at its next submission, where the rest would show nothing new.
STOP = 401


@pytest.fixture
def cloud(monkeypatch):
    server = MockCloud()
    monkeypatch.setenv("OPTQC_CLIENT_URL", server.url)
    monkeypatch.setenv("OPTQC_CLIENT_API_KEY", KEY)
    monkeypatch.delenv("OPTQC_CLIENT_TARGET", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(client, "PATIENCE_SECONDS", 0.0)
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def command(tmp_path):
    """Starts the run or, if it exists, resumes it. No secret may show in what it prints or stores."""
    folder, device = tmp_path / "run", saved(tmp_path / "device.npz", {"U": [[1j]]})

    def go(*options):
        start = ["run", device, "--backend", "optqc", "--option", "mode=cloud", "--shots", 140, "--out", folder]
        outcome = cli(*(["resume", folder] if folder.exists() else start), *options)
        stored = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
        for secret in (KEY, SIGNATURE):
            assert secret not in outcome.out + outcome.err and secret.encode() not in stored
        return outcome

    return go


def with_status(status):
    return lambda answer: {"status": status}


def test_a_run_outlasts_passing_faults_shows_progress_and_pays_once_a_job(cloud, command, tmp_path, monkeypatch):
    monkeypatch.setattr(client, "_PROGRESS_SECONDS", 0.0)
    cloud.faults["create"] += [503, None, None, lambda answer: "<html>"]
    cloud.faults["upload"] += [500]
    cloud.faults["register"] += [None, None, None, 429]
    cloud.faults["status"] += [with_status("QUEUED"), 502, with_status("RUNNING"), 429]
    cloud.faults["download"] += [500, lambda result: result | {"shots": [{"values": [KEY] * 4}]}]
    outcome = command()
    assert outcome.status == 0 and f"{FIRST} (job id1) is queued" in outcome.err
    assert "simulat" not in outcome.out and "is assumed" in outcome.out
    assert len(cloud.paid) == JOBS and sum(job["n_shots"] for job in cloud.settings.values()) == 140
    assert cloud.programs[cloud.paid[0]]["n_local_macronodes"] == 129
    found = tomo.load_result(tmp_path / "run").channel
    assert np.abs(scores(found.X, [[0, -1], [1, 0]], found.X_stderr)).max() < 4 and found.X_stderr.max() < 0.02
    cloud.requests.clear()
    monkeypatch.delenv("OPTQC_CLIENT_URL")
    assert command().status == 0 and not cloud.requests


def test_a_job_that_outlasts_the_deadline_or_the_server_is_collected_later(cloud, command):
    cloud.faults["status"] += [with_status("QUEUED")] * 2
    assert "stays with OptQC" in command("--deadline", 0.001).err
    for faults in ([500] * 3, [404]):
        cloud.faults["status"].clear()
        cloud.faults["status"] += faults
        outcome = command()
        assert outcome.status == 3 and f"error {faults[0]}" in outcome.err
    cloud.faults["create"] += [STOP]
    assert "did not accept the key" in command().err
    assert cloud.paid == ["id0"] and "download" in cloud.requests


@pytest.mark.parametrize("fault", ["late", "lost", 504, 408])
def test_a_submission_that_may_have_arrived_is_never_repeated_unasked(fault, cloud, command, monkeypatch):
    cloud.faults["register"] += [fault]
    with monkeypatch.context() as patch:
        patch.setattr(client, "REQUEST_SECONDS", 0.5)
        outcome = command()
    assert outcome.status == 3 and f"not known whether {FIRST} reached OptQC, as job id0" in outcome.err
    if fault == "late":
        cloud.faults["create"] += [STOP]
        assert "did reach OptQC" in command().err
        assert cloud.paid == ["id0"] and "download" in cloud.requests
        return
    assert f"resubmit={FIRST}" in command().err and cloud.requests.count("create") == 1
    assert "No job named" in command("--option", "resubmit=stage1_job0002").err
    # The permission holds for one submission.
    cloud.faults["register"] += [504]
    assert "as job id1" in command("--option", f"resubmit={FIRST}").err
    assert "still not known" in command().err and cloud.requests.count("create") == 2


def test_a_408_for_a_job_that_did_arrive_does_not_pay_twice(cloud, command):
    cloud.faults["create"] += [408, None, STOP]
    cloud.faults["register"] += [408]
    assert "as job id0" in command().err
    cloud.paid.append("id0")
    cloud.settings["id0"] = {"n_shots": 8}
    assert "did reach OptQC" in command().err
    assert cloud.paid == ["id0"] and cloud.requests.count("register") == 1


def test_a_crash_while_registering_does_not_pay_twice(cloud, command, monkeypatch):
    def crash(self, program):
        submit(self, program)
        raise MemoryError

    submit = client._Client.submit_job
    with monkeypatch.context() as patch:
        patch.setattr(client._Client, "submit_job", crash)
        assert command().status == 3
    cloud.faults["create"] += [STOP]
    command()
    assert cloud.paid == ["id0"] and "download" in cloud.requests


@pytest.mark.parametrize(
    ("route", "fault", "message"),
    [
        ("status", with_status("FAILED"), "status FAILURE"),
        ("status", with_status("TIMEOUT"), "job_seconds"),
        ("download", lambda result: result | {"shots": result["shots"][1:]}, "returned 5 shots"),
        ("download", lambda result: result | {"readout_macronode_indices": [0]}, "lacks the readings"),
        ("download", lambda result: result | {"shots": [{"values": [np.nan] * 4}] * 6}, "NaN"),
    ],
)
def test_a_failed_job_stops_the_run_and_only_a_resume_repeats_it(route, fault, message, cloud, command):
    # The failure is first seen by a resumed run, which must not take that as leave to pay again.
    cloud.faults["status"] += [STOP]
    command()
    cloud.faults[route] += [fault]
    outcome = command()
    assert outcome.status == 3 and message in outcome.err and cloud.paid == ["id0"]
    cloud.faults["create"] += [None, STOP]
    command()
    assert cloud.paid == ["id0", "id1"]


def test_a_download_that_keeps_failing_keeps_its_job(cloud, command):
    cloud.faults["download"] += [403] * 3
    assert "did not deliver" in command().err
    cloud.faults["create"] += [STOP]
    command()
    assert cloud.paid == ["id0"] and cloud.requests.count("download") == 4


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("URL", "", "no default address"),
        ("API_KEY", "", "OPTQC_CLIENT_API_KEY is not set"),
        ("API_KEY", f"{KEY}\nmore", "one word"),
        ("URL", f"http://me:{KEY}@{{mock}}", "no user name"),
        ("URL", "{mock}", "must have the form"),
        ("TARGET", "direct", "Unset it"),
    ],
)
def test_a_missing_or_unsafe_account_sends_nothing(variable, value, message, cloud, command, tmp_path, monkeypatch):
    monkeypatch.setenv(f"OPTQC_CLIENT_{variable}", value.format(mock=cloud.url.removeprefix("http://")))
    outcome = command()
    assert outcome.status == 2 and message in outcome.err
    assert not cloud.requests and not (tmp_path / "run").exists()


def test_a_reference_run_shows_a_machine_that_is_less_squeezed_than_assumed(cloud, tmp_path):
    cloud.squeezing_db = 5.0
    found = tomo.reference_run(1, backend=tomo.OptQC("cloud"), shots=700, out=tmp_path / "run").channel
    # The manual's formula for the level.
    level = -10 * np.log10(0.1 + np.linalg.eigvalsh(found.Y_measured)[-1] / 12.05)
    assert abs(level - 5) < 1
