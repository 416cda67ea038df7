"""Whole runs against `sf-tomo serve`, with real processes on loopback."""

import json
import os
import subprocess
import sys

import pytest
from hardware.lab_fixtures import STEPS, TOKEN, FaultProxy, LabServer, serving, wait_until
from support import cli, device, saved

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.protocols.table import PROTOCOLS

TRUTH = device(2)
COMMAND = [sys.executable, "-m", "sf_gaussian_tomo"]


class ServeCommand(LabServer):
    def command(self):
        path = saved(self.folder / "device.npz", TRUTH)
        return [*COMMAND, "serve", path, "--port", str(self.port), "--state", self.state, "--profile", "chip"]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with ServeCommand(tmp_path_factory.mktemp("lab")) as lab:
        yield lab


@pytest.fixture(autouse=True)
def token(monkeypatch):
    monkeypatch.setenv("SF_TOMO_TOKEN", TOKEN)


def arguments(url, folder, protocol="coherent"):
    return ["run", "--backend", "remote", "--url", url, "--shots", "4000", "--protocol", protocol, "--out", folder]


def assert_learned(folder):
    """The server draws unseeded samples, so only an error of six standard errors counts."""
    result = tomo.load_result(folder)
    assert result.shots == 4000
    assert (abs(result.slope.X - TRUTH["S"]) / result.slope.stderr).max() < 6
    assert (abs(result.intercept.d - TRUTH["r"]) / result.intercept.stderr).max() < 6
    assert not any(TOKEN.encode() in path.read_bytes() for path in folder.rglob("*") if path.is_file())


def tickets(folder):
    events = [json.loads(line) for line in (folder / "journal.jsonl").read_text().splitlines()]
    return [event["ticket"] for event in events if event.get("ticket")]


def jobs_on(server):
    return len(server.request("GET", "/jobs", params={"size": 1000}).json()["data"])


@pytest.mark.parametrize("protocol", list(PROTOCOLS)[1:])
def test_the_server_admits_every_protocol_at_its_published_limits(protocol, server, tmp_path):
    outcome = cli(*arguments(server.url, tmp_path, protocol), "--max-photons", 1e9)
    assert outcome.status == 0 and "its limits are used" in outcome.err
    assert_learned(tmp_path)


def test_passing_faults_at_every_step_run_no_job_twice(server, tmp_path):
    before = jobs_on(server)
    with serving(FaultProxy(server.url)) as proxy:
        for step in STEPS:
            proxy.inject(step, (503, {}), "reset")
        assert cli(*arguments(proxy.url, tmp_path)).status == 0
        assert not any(proxy.faults.values())
    assert jobs_on(server) - before == len(tickets(tmp_path)) == len(list((tmp_path / "samples").iterdir()))
    assert_learned(tmp_path)


def test_a_failed_job_is_submitted_again_by_resume(server, tmp_path):
    with serving(FaultProxy(server.url)) as proxy:
        proxy.inject("poll", None, None, (200, {"status": "failed", "meta": {"error": "the laser tripped"}}))
        outcome = cli(*arguments(proxy.url, tmp_path))
    assert outcome.status == 3 and "resume" in outcome.err
    assert cli("resume", tmp_path, "--url", server.url).status == 0
    assert len(tickets(tmp_path)) == len(list((tmp_path / "samples").iterdir())) + 1
    assert_learned(tmp_path)


@pytest.mark.parametrize("step", ["submit", "result"])
@pytest.mark.slow
def test_killing_client_and_server_mid_job_repeats_no_job(step, server, tmp_path):
    before = jobs_on(server)
    with serving(FaultProxy(server.url)) as proxy:
        proxy.inject(step, None, None, "hang")
        with subprocess.Popen(
            [*COMMAND, *arguments(proxy.url, tmp_path)], env=os.environ, stderr=subprocess.DEVNULL
        ) as client:
            wait_until(lambda: not proxy.faults[step])
            wait_until(lambda: server.request("GET", "/jobs").json()["data"][0]["status"] == "complete")
            client.kill()
    server.kill()
    server.start()
    assert cli("resume", tmp_path, "--url", server.url).status == 0
    assert jobs_on(server) - before == len(list((tmp_path / "samples").iterdir()))
    assert_learned(tmp_path)


def test_a_wrong_token_or_size_is_refused_before_any_job(server, tmp_path, monkeypatch):
    assert "has 2 modes" in cli(*arguments(server.url, tmp_path / "r"), "--modes", 3).err
    monkeypatch.setenv("SF_TOMO_TOKEN", "another-secret-value")
    outcome = cli(*arguments(server.url, tmp_path / "r"))
    assert outcome.status == 2 and "another-secret-value" not in outcome.err and not (tmp_path / "r").exists()


def test_resume_stores_no_url_that_holds_a_secret(server, tmp_path):
    assert cli(*arguments(server.url, tmp_path)).status == 0
    outcome = cli("resume", tmp_path, "--url", server.url.replace("//", f"//lab:{TOKEN}@"))
    assert outcome.status == 2 and TOKEN not in outcome.err
    assert_learned(tmp_path)


def test_check_driver_fails_while_the_device_is_in_the_path(server):
    outcome = cli("check-driver", "--backend", "remote", "--url", server.url, "--json")
    assert outcome.status == 1 and not all(finding["passed"] for finding in outcome.json["findings"])
