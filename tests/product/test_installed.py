import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import sf_gaussian_tomo as tomo

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]


def test_the_wheel_runs_its_main_job_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT],
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    code = """
import pathlib, sf_gaussian_tomo.cli as cli
assert pathlib.Path(cli.__file__).is_relative_to(pathlib.Path("site").resolve())
for line in ("examples p", "run p/four_mode.xbb --epsilon 0.2 --profile free-space --seed 0 --out r", "report r"):
    assert cli.main(line.split()) == 0
"""
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "\nCERTIFIED" in done.stdout, done.stderr


def test_the_dask_example_gives_what_one_process_gives():
    done = subprocess.run([sys.executable, ROOT / "examples" / "budget_on_dask.py"], capture_output=True, text=True)
    runs = tomo.repeat(tomo.example("four_mode.xbb"), 10, shots=2000, seed=1)
    assert f"median epsilon {np.median([run.certificate.epsilon for run in runs]):.4f}" in done.stdout, done.stderr
