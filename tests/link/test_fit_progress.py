import re

import numpy as np
from support import cli

from sf_gaussian_tomo import progress


def test_a_fit_shows_progress_unless_quiet(tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_SILENT_SECONDS", 0)
    probes, noise = np.random.default_rng(0).normal(size=(2, 2000, 2))
    np.save(tmp_path / "in.npy", 5 * probes)
    np.save(tmp_path / "out.npy", 5 * probes + 2**0.5 * noise)
    command = ["fit", "--inputs", tmp_path / "in.npy", "--outputs", tmp_path / "out.npy", "--out"]
    shown = cli(*command, tmp_path / "a").err
    assert "reading 'out.npy': 100%" in shown and re.search(r"fitting: [1-9]\d* steps", shown)
    assert cli(*command, tmp_path / "b", "--quiet").err == ""
