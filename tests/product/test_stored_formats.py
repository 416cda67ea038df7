"""What earlier releases stored must open whole. Never regenerate these archives: add one for each release."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scope_bench import ScopeBench
from support import cli, device

import sf_gaussian_tomo as tomo


def holds(new, old):
    """Whether every stored value is still there."""
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items())
    return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old


@pytest.fixture(params=sorted(Path(__file__).with_name("stored").glob("*.zip")), ids=lambda path: path.stem)
def stored(request, tmp_path):
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_every_finished_run_loads_serves_and_is_analysed_again(stored):
    paths = sorted(stored.glob("*/result.json"))
    assert {"dry", "files", "fit"} <= {path.parent.name for path in paths}
    for path in paths:
        loaded = tomo.load_result(path.parent)
        written = json.loads(path.read_text())
        # Earlier releases lost X X^T here, and what drift added to the amplitude's error. Loading restores them.
        errors = written["linear_fit"]["gain_errors"]
        assert errors.pop("passed_vacuum", None) is None
        if loaded.is_refitted:
            assert loaded.slope.gain_errors.common >= errors.pop("common")
            assert loaded.task.model == "passive" or loaded.slope.stderr == pytest.approx(loaded.channel.X_stderr)
        assert holds(loaded.to_dict(), written) and loaded.traces is not None
        assert not tomo.compare(loaded, loaded).significant and loaded.summary() and loaded.figure_names()
        again = tomo.resume(path.parent)
        assert again.shots == loaded.shots
        assert np.abs((again.channel.X - loaded.channel.X) / loaded.channel.X_stderr).max() < 0.5, path


def test_a_waiting_run_can_be_finished_and_a_profile_loads(stored):
    bench = ScopeBench(**device(1))
    for status in (4, 0):
        bench.work(stored / "waiting")
        assert cli("resume", stored / "waiting").status == status
    assert tomo.load_profile(stored / "profile.toml").source.max_photons_per_mode == 500


def test_a_newer_format_is_refused_with_advice(stored):
    path = stored / "dry" / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    with pytest.raises(tomo.InputError, match="Upgrade"):
        tomo.load_result(path)
