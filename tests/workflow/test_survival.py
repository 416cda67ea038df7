"""Runs that are killed, interrupted, starved of disk or damaged."""

import errno
import itertools
import json
import os
import signal

import filelock
import numpy as np
import pytest
from support import cli, device, saved

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.backends.gaussian import GaussianBackend
from sf_gaussian_tomo.gaussian.channel import Channel
from sf_gaussian_tomo.storage.journal import Journal

TRUTH, OPTIONS = device(1), {"shots": 400, "protocol": "entangled", "seed": 5}


def numbers(result):
    return {key: value for key, value in result.to_dict().items() if key != "run"}


@pytest.fixture(scope="module")
def uninterrupted():
    return numbers(tomo.run(TRUTH, **OPTIONS))


def fail_at_write(patch, number, fail):
    """Calls `fail` in place of the given rename or journal entry; the journal is left with half a line."""
    writes, replace, append = itertools.count(), os.replace, Journal._append

    def replacing(*paths):
        return fail() if next(writes) == number else replace(*paths)

    def appending(journal, event):
        if next(writes) == number:
            with journal._path.open("ab") as file:
                file.write(json.dumps(event).encode()[:20])
            fail()
        append(journal, event)

    patch.setattr(os, "replace", replacing)
    patch.setattr(Journal, "_append", appending)


def carry_on(folder):
    return tomo.resume(folder) if (folder / "run.json").exists() else tomo.run(TRUTH, out=folder, **OPTIONS)


@pytest.mark.filterwarnings("ignore:.*fork.*")
@pytest.mark.slow
def test_a_kill_at_every_write_loses_nothing(uninterrupted, tmp_path):
    for number in itertools.count():
        folder = tmp_path / str(number)
        if not (child := os.fork()):
            try:
                fail_at_write(pytest.MonkeyPatch(), number, lambda: os.kill(os.getpid(), signal.SIGKILL))
                tomo.run(TRUTH, out=folder, **OPTIONS)
            finally:
                os._exit(0)
        if not os.WIFSIGNALED(os.waitpid(child, 0)[1]):
            break
        assert numbers(carry_on(folder)) == uninterrupted, number
    assert number > 45


@pytest.mark.parametrize("number", [0, 1, 2, 4, 5, 20, 49, 51])
@pytest.mark.parametrize(
    ("error", "status"), [(OSError(errno.ENOSPC, "No space left on device"), 3), (KeyboardInterrupt(), 130)]
)
def test_a_full_disk_or_ctrl_c(number, error, status, uninterrupted, tmp_path, monkeypatch):
    def fail():
        raise error

    path = saved(tmp_path / "d.npz", TRUTH)
    with monkeypatch.context() as patch:
        fail_at_write(patch, number, fail)
        outcome = cli("run", path, "--shots", 400, "--protocol", "entangled", "--seed", 5, "--out", tmp_path / "r")
    assert outcome.status == status and ("resume" in outcome.err or "again" in outcome.err)
    assert numbers(carry_on(tmp_path / "r")) == uninterrupted


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b[:-3] + bytes([b[-3] ^ 1]) + b[-2:],
        lambda b: b[:-16],
        lambda b: b"",
        lambda b: b[:20] + b"(" + b[21:],
    ],
)
def test_a_damaged_sample_file_is_named_and_can_be_taken_again(damage, uninterrupted, tmp_path):
    tomo.run(TRUTH, out=tmp_path, **OPTIONS)
    path = tmp_path / "samples" / "stage2_job0003.npy"
    path.write_bytes(damage(path.read_bytes()))
    outcome = cli("resume", tmp_path)
    assert outcome.status == 2 and "stage2_job0003.npy is damaged" in outcome.err
    path.unlink()
    assert numbers(tomo.resume(tmp_path)) == uninterrupted


@pytest.mark.parametrize("name", ["run.json", "journal.jsonl", "stages/stage2.npz", "simulated-device.npz"])
@pytest.mark.parametrize("content", [b"[]\n", b"\x00\xff junk\n"])
def test_any_damaged_file_is_named(name, content, tmp_path):
    tomo.run(TRUTH, out=tmp_path, **OPTIONS)
    (tmp_path / name).write_bytes(content)
    outcome = cli("resume", tmp_path)
    assert outcome.status == 2 and name in outcome.err


def test_a_run_without_samples_resumes_from_its_seed(uninterrupted, tmp_path):
    tomo.run(TRUTH, out=tmp_path, backend=tomo.Simulator(keep_samples=False), **OPTIONS)
    assert not list((tmp_path / "samples").iterdir())
    assert numbers(tomo.resume(tmp_path)) == uninterrupted


def test_a_run_is_never_overwritten_nor_written_by_two(tmp_path):
    tomo.run(TRUTH, out=tmp_path / "r", **OPTIONS)
    before = (tmp_path / "r" / "result.json").read_bytes()
    for folder, message in ((tmp_path / "r", "never overwritten"), (tmp_path, "not empty")):
        with pytest.raises(tomo.InputError, match=message):
            tomo.run(TRUTH, shots=500, out=folder)
    with filelock.FileLock(tmp_path / "r" / ".lock"), pytest.raises(tomo.InputError, match="Another process"):
        tomo.resume(tmp_path / "r")
    assert (tmp_path / "r" / "result.json").read_bytes() == before


class Flaky:
    def __init__(self, fault):
        self.fault, self.names = fault, []
        self.backend = GaussianBackend(Channel.unitary(TRUTH["S"], TRUTH["r"]), tomo.load_profile())

    def run(self, job):
        self.names.append(job.circuit.name)
        previous, self.last = getattr(self, "last", None), self.backend.run(job)
        return self.fault(self.last, previous) if len(self.names) == 3 else self.last


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda samples, _: 1 / 0, "ZeroDivisionError"),
        (lambda samples, _: samples[1:], "shape"),
        (lambda samples, _: samples * np.nan, "NaN"),
        (lambda samples, _: samples.real, "complex alpha"),
        (lambda _, previous: previous, "stale buffer"),
    ],
)
def test_a_failed_job_is_the_only_one_that_runs_again(fault, message, uninterrupted, tmp_path):
    bench = Flaky(fault)
    with pytest.raises(tomo.BackendError, match=message):
        tomo.run(backend=bench, modes=1, out=tmp_path, **OPTIONS)
    assert numbers(tomo.resume(tmp_path, backend=bench))["unitary"] == uninterrupted["unitary"]
    assert len(bench.names) == len(set(bench.names)) + 1
    # A finished run is analysed again without its bench.
    assert numbers(tomo.resume(tmp_path))["unitary"] == uninterrupted["unitary"]


def test_a_failed_fit_keeps_and_names_the_data(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("no fit")

    with monkeypatch.context() as patch:
        patch.setattr("sf_gaussian_tomo.workflow.conclusion.analyse", fail)
        with pytest.raises(tomo.InputError, match="all kept"):
            tomo.run(TRUTH, shots=400, protocol="coherent", out=tmp_path)
    assert sum(len(np.load(path)) for path in (tmp_path / "samples").iterdir()) == 400
