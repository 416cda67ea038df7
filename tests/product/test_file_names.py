"""A file name need not be UTF-8."""

import json
import logging
import os
import shutil

import numpy as np
import pytest
from support import cli, device, records

import sf_gaussian_tomo as tomo

ODD = os.fsdecode(b"gr\xf6\xdfe")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The test runner's workers cannot pass on a log that holds such a name.
    monkeypatch.setattr(logging.Logger, "handle", lambda logger, record: record.getMessage())


def succeeds(*arguments):
    outcome = cli(*arguments)
    assert outcome.status == 0, outcome.err
    return outcome


def test_every_verb_takes_such_names():
    design = shutil.copy(tomo.example("mesh_design.xbb"), f"{ODD}.xbb")
    with open(f"{ODD}.toml", "w") as file:
        file.write("[source]\nmax_squeezing_db = 0\n")
    shown = succeeds("run", design, "--profile", f"{ODD}.toml", "--shots", 3000, "--seed", 0, "--out", ODD, "--json")
    assert shown.json["run"]["device_name"] == design == tomo.load_result(ODD).run["device_name"]
    succeeds("resume", ODD)
    succeeds("compare", ODD, design, "--json")
    succeeds("calibrate", ODD, "--target", design, "--out", f"new-{design}", "--json")
    succeeds("plan", "--modes", 2, "--z", 1, "--epsilon", 0.3, "--profile", f"{ODD}.toml", "--json")
    succeeds("report", ODD, "--target", design)


@pytest.mark.parametrize("suffix", ["csv", "npy"])
def test_fit_takes_them_and_resumes(suffix):
    rng = np.random.default_rng(0)
    tables = dict(zip(("inputs", "outputs"), records(device(1), 500, rng), strict=True))
    options = []
    for name, table in (tables | {"vacuum": np.sqrt(2) * rng.normal(size=(500, 2))}).items():
        (np.save if suffix == "npy" else np.savetxt)(f"{ODD}{name}.{suffix}", table)
        options += [f"--{name}", f"{ODD}{name}.{suffix}"]
    assert succeeds("fit", *options, "--out", "r", "--json").json == succeeds("resume", "r", "--json").json


def test_a_folder_that_holds_such_a_name_from_an_earlier_release_resumes():
    tomo.run(device(1), shots=500, seed=0, out="r")
    with open("r/run.json") as file:
        config = json.load(file)
    with open("r/run.json", "w") as file:
        json.dump(config | {"device_name": f"{ODD}.npz"}, file)
    assert tomo.resume("r").run["device_name"] == f"{ODD}.npz"
