"""Runs the commands and the Python of the server in docs/drivers.md in order, on a free loopback port."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from hardware.lab_fixtures import LabServer, expose_drivers, job
from support import cli

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.backends.remote import RemoteBackend

ROOT = Path(__file__).parents[2]
SECTION = (ROOT / "docs" / "drivers.md").read_text().split("\n## Serve a bench\n")[1]
BLOCKS = re.findall(r"^```(\w*)\n(.*?)^```", SECTION, re.MULTILINE | re.DOTALL)
PORT = "8400"


class Served(LabServer):
    def __init__(self, folder, line):
        super().__init__(folder)
        self.token, self.words = os.environ["SF_TOMO_TOKEN"], shlex.split(line.removesuffix("&").replace(PORT, "0"))

    def command(self):
        return [sys.executable, "-m", "sf_gaussian_tomo", *self.words[1:]]


@pytest.mark.skipif(os.name != "posix", reason="the page is written for a POSIX shell")
@pytest.mark.slow
def test_the_page_s_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SF_TOMO_TOKEN", "")
    # The reader's own driver and profile. This driver opens no instrument.
    expose_drivers(tmp_path / "site", {"my-bench": "hardware.lamp_driver:Lamp"})
    for folder in (tmp_path / "site", ROOT / "tests"):
        monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    Path("bench.toml").write_text((ROOT / "hardware_profiles" / "telecom.toml").read_text())
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    servers, namespace = [], {}
    with ExitStack() as stack:
        for language, code in BLOCKS:
            assert language in ("console", "py")
            if language == "py":
                exec(code.replace(PORT, str(servers[0].port)), namespace)
                continue
            for line in code.splitlines():
                if line.startswith("pip "):
                    assert re.fullmatch(r'pip install "\.\[(\w+)\]"', line)[1] in extras
                elif line.startswith("sf-tomo serve "):
                    folder = tmp_path / f"server{len(servers)}"
                    servers.append(stack.enter_context(Served(folder, f"{line.rstrip(' &')} --state {folder}")))
                elif line.startswith("sf-tomo "):
                    outcome = cli(*shlex.split(line.replace(PORT, str(servers[0].port)))[1:])
                    assert outcome.status == 0, outcome.err
                else:
                    script = f'{line}\nprintf %s "$SF_TOMO_TOKEN"'
                    monkeypatch.setenv("SF_TOMO_TOKEN", subprocess.check_output(["sh", "-ec", script], text=True))
        bench = RemoteBackend(servers[1].url, servers[1].token)
        assert bench.describe().device_modes == 4 and bench.collect(bench.submit(job()), job()).shape == (5, 2)

    # The page's device by hand. The server's noise is unseeded, so only six standard errors count.
    splitter = np.array([[np.cos(0.6), -np.exp(-0.4j) * np.sin(0.6)], [np.exp(0.4j) * np.sin(0.6), np.cos(0.6)]])
    S = np.block([[splitter.real, -splitter.imag], [splitter.imag, splitter.real]]) * np.exp([-0.3, 0, 0.3, 0])
    result = tomo.load_result("runs/remote")
    assert (abs(result.slope.X - S) / result.slope.stderr).max() < 6
    alpha = 2 * np.exp(-0.3) * splitter[:, 0] * np.exp([0, 0.5j])
    np.testing.assert_allclose(namespace["samples"].mean(axis=0), alpha, atol=6 * np.sqrt(1.1 / 100_000))
