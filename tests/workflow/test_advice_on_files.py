"""Advice on a file names an option that the verb has and that reaches the file."""

import json
import re

import numpy as np
import pytest
from support import cli

import sf_gaussian_tomo as tomo

NOISE = np.random.default_rng(0).normal(size=(600, 514))


def saved(path, values, header=""):
    np.savetxt(path, values, "%.3f", ",", header=header, comments="")
    return path


def test_too_many_columns_are_blamed_on_the_file():
    with pytest.raises(tomo.InputError, match="^inputs.npy has columns for 257 modes, and the limit is 256[^`]*$"):
        tomo.fit(NOISE, -NOISE)


@pytest.mark.parametrize(
    ("odd", "given", "advice"),
    [
        ("inputs", [], "choose with --input-columns"),
        ("outputs", [], "choose with --columns"),
        ("inputs", ["--input-columns", "0"], "change the columns that --input-columns names"),
        ("vacuum", ["--vacuum-columns", "0"], "change the columns that --vacuum-columns names"),
        ("vacuum", ["--columns", "x0,p0"], "give --vacuum-columns"),
    ],
)
def test_fit_names_the_option_for_the_file_at_fault(tmp_path, odd, given, advice):
    for k, name in enumerate(("inputs", "outputs", "vacuum")):
        table = (NOISE[:, :3], "a,b,c") if name == odd else (NOISE[:, k : k + 2], "x0,p0")
        given = [*given, f"--{name}", saved(tmp_path / f"{name}.csv", *table)]
    done = cli("fit", *given, "--out", tmp_path / "run")
    assert done.status == 2 and f"{odd}.csv" in done.err and done.err.rstrip().endswith(advice)


@pytest.mark.parametrize("profile", ["ideal", "free-space"])
def test_one_column_is_told_how_to_declare_a_single_detector(tmp_path, profile):
    def start(out, profile, *more):
        options = ("--backend", "files", "--modes", 1, "--shots", 6000, "--protocol", "coherent")
        return cli("run", *options, "--profile", profile, "--out", tmp_path / out, *more)

    vacuum = ("--vacuum", saved(tmp_path / "vacuum.csv", NOISE[:, 0]))
    refusal = start("a", profile, *vacuum).err
    start("b", profile)
    job = json.loads((tmp_path / "b/pending.json").read_text())["jobs"][0]
    saved(tmp_path / "b" / job["samples"], NOISE[:, 1])
    for message in (refusal, cli("resume", tmp_path / "b").err):
        lines = re.search(r"a single homodyne detector.*--profile.* '(.*)' and '(.*)'", message).groups()
    (tmp_path / "bench.toml").write_text("\n".join(lines))
    assert start("c", tmp_path / "bench.toml", *vacuum).status == 4


def test_fit_is_not_told_of_a_detector_that_it_cannot_use():
    with pytest.raises(tomo.InputError, match="1 real data column") as refusal:
        tomo.fit(NOISE[:, :2], NOISE[:, 2:4], files=tomo.Files(vacuum=NOISE[:, 4]))
    assert "profile" not in str(refusal.value)


def test_a_checks_advice_names_only_options_that_are_still_open():
    rng = np.random.default_rng(0)
    probes = 30 * rng.normal(size=(3000, 2))
    outcomes, vacuum = 0.8 * probes + 2**0.5 * rng.normal(size=probes.shape), 2**0.5 * rng.normal(size=(20_000, 2))

    def advice(result, name):
        return next(check.message for check in result.failed_checks if check.name == name)

    assert "`vacuum=` and `dark=` records" in advice(tomo.fit(probes, outcomes), "loss")
    with_vacuum = advice(tomo.fit(probes, outcomes, files=tomo.Files(vacuum=vacuum)), "loss")
    assert "`dark=`" in with_vacuum and "`vacuum=`" not in with_vacuum
    assert "`vacuum=`" not in advice(tomo.run({"U": [[0.8]]}, shots=1000, seed=0), "loss")
    assert "`hbar=`" in tomo.fit(probes, outcomes / 2).summary(verbose=True)
    assert "`hbar=`" not in tomo.fit(probes, outcomes / 2, files=tomo.Files(hbar=2)).summary(verbose=True)
