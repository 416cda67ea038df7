"""How the command fails, as a script and a terminal see it."""

import errno
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from support import cli, device, saved

import sf_gaussian_tomo as tomo

PLAN = ("plan", "--modes", 1, "--z", 1, "--epsilon", 0.3)
CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]")
NAME = "a\x1b[2J\x9b\u202e `shots=5`\nb"
SHOWN = r"a\u001b[2J\u009b\u202e `shots=5`\nb"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("compare", "a", "b"), 2, "Give the folder that --out named."),
        (("compare", "a"), 2, "arguments are required"),
        ((*PLAN, "--nosuch"), 2, "unrecognized arguments"),
        (("report", "a"), 2, "not a run folder"),
        (("run", "--backend", "files", "--modes", 1, "--shots", 100, "--out", "r"), 4, "sf-tomo resume r"),
    ],
)
def test_with_json_a_failure_is_json(arguments, status, message):
    outcome = cli(*arguments, "--json")
    assert outcome.status == outcome.json["error"]["status"] == status
    assert message in outcome.json["error"]["message"] and outcome.json["error"]["message"] in outcome.err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (MemoryError("Unable to allocate 8 GiB"), 3, "out of memory (Unable to allocate 8 GiB)"),
        (OSError(errno.ENOMEM, "Cannot allocate memory"), 3, "out of memory"),
        (ImportError("x.so: failed to map segment from shared object"), 3, "out of memory"),
        (OSError(errno.EDQUOT, "Disk quota exceeded", "f"), 3, "no room on the disk for f (Disk quota exceeded)"),
        (OSError(errno.EACCES, "Permission denied", "f"), 2, "Check the path"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_a_shortage_exits_3_with_its_cause(error, status, message, monkeypatch):
    monkeypatch.setattr(tomo, "plan", raising(error))
    outcome = cli(*PLAN, "--json")
    assert outcome.status == outcome.json["error"]["status"] == status and message in outcome.err


def test_a_full_disk_is_never_blamed_on_the_path(monkeypatch):
    design = tomo.example("mesh_design.xbb")
    tomo.run(design, shots=2000, seed=0, out="r")
    monkeypatch.setattr(Path, "mkdir", raising(OSError(errno.ENOSPC, "No space left on device")))
    for arguments in (
        ("run", design, "--shots", 2000, "--out", "new"),
        ("calibrate", "r", "--target", design, "--out", "new.xbb"),
        ("trend", "r", "--out", "new.csv"),
        ("examples", "new"),
    ):
        outcome = cli(*arguments)
        assert outcome.status == 3 and "No space left" in outcome.err and "Free some space" in outcome.err


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_output_to_a_full_disk_exits_3():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "sf_gaussian_tomo", "examples", "--json"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 3 and "No space left" in done.stderr and "Exception" not in done.stderr


def test_names_on_the_command_line_stay_text():
    truth = saved(f"{NAME}.npz", device(1))
    for arguments in (
        ("run", truth, "--shots", 500, "--seed", 0, "--out", NAME),
        ("run", f"no/{NAME}.xbb", "--shots", 500, "--out", "r"),
        ("run", truth, "--modes", 2, "--shots", 500, "--out", "r"),
        ("trend", NAME),
        ("examples", f"{NAME}/examples"),
        (*PLAN, f"--profile={NAME}"),
        (*PLAN, NAME),
    ):
        outcome = cli(*arguments)
        assert SHOWN in outcome.out + outcome.err and not CONTROLS.search(outcome.out + outcome.err), arguments
    again = cli("run", truth, "--shots", 500, "--out", NAME).err
    assert f"`sf-tomo resume $'{SHOWN}'`, or choose another --out." in again


def test_names_that_a_run_has_stored_stay_text():
    tomo.run(device(1), shots=500, seed=0, profile={"name": NAME}, out="r")
    assert f"profile {SHOWN}," in cli("resume", "r", "--verbose").out


def test_control_characters_in_files_are_escaped():
    Path("p.toml").write_text(r'name = "a\u001b[2J\u009b"')
    Path("key.toml").write_text(r'"a\u001b[2J" = 1')
    Path("d.xbb").write_text("name d\nversion 1.0\nRgate(1) \x1b[2J | 0\n")
    shown = cli("profiles", "p.toml").out
    assert tomllib.loads(shown)["name"] == "a\x1b[2J\x9b"
    texts = [shown, cli("profiles", "key.toml").err, cli("run", "d.xbb", "--shots", 500, "--out", "r").err]
    texts.append(tomo.run(device(1), shots=500, seed=0, profile="p.toml").summary(verbose=True))
    assert all(r"\u001b[2j" in text.lower() and not CONTROLS.search(text) for text in texts), texts


def test_backticks_and_line_breaks_in_files_stay_text():
    Path("key.toml").write_text(r'"a `shots=5`\nb" = 1')
    Path("p.toml").write_text('name = "my `shots=5` bench"\nmodes = 1')
    Path("d.xbb").write_text("name d\nversion 1.0\nshots=5\n")
    assert r"Unknown key a `shots=5`\nb." in cli("profiles", "key.toml").err
    assert "my `shots=5` bench" in cli("plan", "--modes", 2, "--z", 1, "--epsilon", 0.3, "--profile", "p.toml").err
    assert "syntax error in `shots=5`." in cli("run", "d.xbb", "--shots", 500, "--out", "r").err
