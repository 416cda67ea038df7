"""Planning a table, filling it in, and reading it in the forms that labs save."""

import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh.lab_chip import LabChip, clements, fresh_infidelity, infidelity
from support import cli

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.mesh.table import parse_table, read_table

TEXT = "input,h0,h1,p0,p1\n0,1.5,2.25,0.1,\n1,3.5,0.0,0.01,1.0\n"


@pytest.fixture
def table(tmp_path):
    return tomo.mesh.plan("clements:2", period=20, readings=30, seed=0, out=tmp_path / "t.csv").table


@pytest.mark.parametrize(("drive", "exponent"), [("power", 1), ("current", 2)])
def test_a_plan_keeps_its_limits_and_is_enough_for_a_fit(drive, exponent, tmp_path):
    truth, path = LabChip(clements(4), drive=drive), tmp_path / "t.csv"
    flags = ["--period", 20, "--drive", drive, "--max-drive", 21, "--max-heat", 5, "--seed", 0, "--out", path]
    assert cli("mesh", "plan", "clements:4", *flags, "--readings", 250, "--json").json["readings"] == 250
    frame = pd.read_csv(path)
    drives = frame.filter(regex="^h").to_numpy()
    assert list(frame) == ["input", *(f"h{k}" for k in range(12)), "p0", "p1", "p2", "p3"]
    assert frame.filter(regex="^p").isna().all(axis=None) and list(frame.input[:5]) == [0, 1, 2, 3, 0]
    assert 20 < drives.max() <= 21 and drives.min() >= 0 and 4.5 < ((drives / 20) ** exponent).sum(axis=1).max() <= 5
    chip = tomo.mesh.fit("clements:4", pd.read_csv(truth.fill(path)), period=20, drive=drive)
    assert fresh_infidelity(truth, chip, 5) < 1e-4
    assert "would wipe out" in cli("mesh", "plan", "clements:4", *flags).err


def test_a_dry_run_says_so_and_is_of_the_chip_that_simulate_gives(tmp_path):
    plan = tomo.mesh.plan("reck:3", period=2, dry_run=True, seed=4, out=tmp_path / "t.csv")
    assert "no hardware was measured" in plan.summary() and "couplers 20 mrad off" in plan.summary()
    chip, drives = tomo.mesh.fit("reck:3", plan.table, period=2), np.linspace(0, 2, 6)
    assert infidelity(chip.matrix(drives), tomo.mesh.simulate("reck:3", period=2, seed=4).matrix(drives), False) < 2e-5


@pytest.mark.parametrize(
    "options",
    [{"period": -1}, {"drive": "heat"}, {"max_drive": 2e4}, {"max_heat": 0.1}, {"readings": 1e9}, {"seed": -1}],
)
def test_a_bad_option_is_named(options, tmp_path):
    with pytest.raises(tomo.InputError, match=f"`{next(iter(options))}=`"):
        tomo.mesh.plan("clements:3", **{"period": 20, "out": tmp_path / "t.csv"} | options)


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace(",", ";").replace(".", ","),
        TEXT.replace(",", "\t").replace("0.1\t", "0.1\tOVLD"),
        "Chip 7, 3 March\n\n# input h0 h1 p0 (mW) p1 (uW)\n0 1.5 2.25 0.1 nan\n1 3.5 0 0.01 1e3",
        'time,P1_dBm,p0 [dBm],H1,h0,Input,note\n10:00,,-10,2.25,1.5,0.0,a\n,,,,,,\n10:01,0,-20,0,3.5,1,"b, c"\n',
        "input,h0,h1,p0,p1\n,mW,mW,dBm,dBm\n0,1.5,2.25,-10\n# paused\n1,3.5,0,-20,0\n",
        "# powers in dBm\ninput,h0,h1,p0,p1\n0,1.5,2.25,-10,9.9e37\n1,3.5,0,-20,0\n",
        'input,h0,h1,p0,p1\n0,"1,5","2,25","0,1",\n1,"3,5",0,"0,01",1\n',
    ],
)
def test_forms_of_one_table(text):
    table = parse_table(text, "t")
    assert table.inputs.tolist() == [0, 1] and table.drives.tolist() == [[1.5, 2.25], [3.5, 0]]
    assert np.allclose(table.powers, [[0.1, np.nan], [0.01, 1]], equal_nan=True)


@given(st.integers(0, len(TEXT)), st.integers(0, 3), st.text(',;"\t #\n.-e019hpj()', max_size=4))
def test_a_damaged_table_is_read_or_refused(place, lost, junk):
    try:
        table = parse_table(TEXT[:place] + junk + TEXT[place + lost :], "t")
    except tomo.InputError as error:
        assert str(error).startswith("t")
    else:
        assert np.isfinite(table.drives).all() and len(table.drives) == len(table.inputs) == len(table.powers)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(input=f.input + 1), "line 3, column 'input': '2' is no input from 0 to 1"),
        (lambda f: f.assign(h1=f.h1.mask(f.index == 4)), "line 6, column 'h1'"),
        (lambda f: f.rename(columns={"h0": "h2"}), "has h2 but no h0"),
        (lambda f: f.drop(columns="h1"), "1 drives, and the design 2 heaters"),
        (lambda f: f.drop(columns="input"), "no column input"),
        (lambda f: f.assign(p2=1.0), "3 powers, and the design 2"),
        (lambda f: f.assign(p0=np.nan, p1=np.nan), "holds no powers"),
        (lambda f: f.assign(p0=-3 - f.p0, p1=-3 - f.p1), "dBm"),
        (lambda f: f.assign(p0=1.0, p1=1.0), "never change"),
        (lambda f: f.rename(columns={"h0": "h0 (mA)"}), "drive='current'"),
        (lambda f: f.assign(h0=1e3 * f.h0), "in the unit of the table"),
        (lambda f: f.assign(h1=f.h0), "h0 and h1 always move together"),
        (lambda f: f[:8], "at 4 settings"),
    ],
)
def test_a_table_that_cannot_be_fitted_is_refused(change, message, table):
    frame = pd.read_csv(LabChip(clements(2)).fill(table))
    with pytest.raises(tomo.InputError, match=message):
        tomo.mesh.fit("clements:2", change(frame), period=20)


class Bench:
    """Its powers are its drives, so that a reading in the wrong row shows."""

    def __init__(self, fails_at=None, failure=None):
        self.calls, self.fails_at, self.failure = [], fails_at, failure

    def __call__(self, drives, port):
        self.calls.append(drives.tolist())
        return self.failure() if len(self.calls) == self.fails_at else drives + port


def assert_complete(path):
    table = read_table(path)
    assert np.array_equal(table.powers, table.drives + table.inputs[:, None])
    assert not list(path.parent.glob("*.readings"))


@pytest.mark.parametrize(
    ("failure", "error"),
    [
        (lambda: 1 / 0, tomo.BackendError),
        (lambda: [1.0], tomo.BackendError),
        (lambda: signal.raise_signal(signal.SIGTERM), KeyboardInterrupt),
    ],
)
def test_any_stop_leaves_the_heaters_off_and_the_readings_kept(failure, error, table):
    first, second = Bench(8, failure), Bench()
    with pytest.raises(error):
        tomo.mesh.measure(table, first)
    assert first.calls[-1] == [0, 0] and read_table(table).is_blank.tolist() == [False] * 7 + [True] * 23
    tomo.mesh.measure(table, second)
    assert len(second.calls) == 24 and second.calls[0] == first.calls[7] and second.calls[-1] == [0, 0]
    assert_complete(table)


def test_heaters_that_stay_on_are_reported_and_a_labs_own_form_is_kept(table):
    frame = pd.read_csv(table).assign(note="a; b")
    frame.to_csv(table, sep=";", decimal=",", index=False)
    with pytest.raises(tomo.BackendError, match="MAY STILL BE ON"):
        tomo.mesh.measure(table, Bench(), off=lambda: 1 / 0)
    assert_complete(table)
    assert pd.read_csv(table, sep=";", decimal=",").note.equals(frame.note)


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGKILL")
def test_a_kill_loses_no_reading(table):
    code = """
import itertools, signal, sys, sf_gaussian_tomo as tomo
calls = itertools.count()
tomo.mesh.measure(sys.argv[1], lambda h, port: h + port if next(calls) < 12 else signal.raise_signal(signal.SIGKILL))
"""
    assert subprocess.run([sys.executable, "-c", code, table]).returncode == -signal.SIGKILL
    with pytest.raises(tomo.InputError, match="would wipe out"):
        tomo.mesh.plan("clements:2", period=20, out=table)
    tomo.mesh.measure(table, bench := Bench())
    assert len(bench.calls) == 30 - 12 + 1
    assert_complete(table)
