"""An analyser's table, the files that labs bring, bad options, and what is saved."""

import errno
import json
import os
import re

import numpy as np
import pandas as pd
import pytest
from squeezer_bench import Bench, pumped
from support import cli

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo import progress

PUMPS = np.array([10, 30, 60, 90, 120, 150])
HEADER = "pump,squeezing_db,antisqueezing_db\n"


def table(benches, frequency=0.0):
    levels = np.array([bench.true_db(frequency) for bench in benches])
    levels += 0.05 * np.random.default_rng(0).normal(size=levels.shape)
    return pd.DataFrame({"antisqueezing_db": levels[:, 1], "pump (mW)": PUMPS, "squeezing_db": levels[:, 0]})


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A scope's exports: the trace in mV beside its phase in degrees, and the other records in V."""
    folder, bench = tmp_path_factory.mktemp("scope"), Bench()
    volts, phases = bench.trace(30_000, 0)
    columns = {"Time (s)": 1e-8 * np.arange(len(volts)), "CH1 (mV)": 1e3 * volts, "LO (deg)": np.degrees(phases)}
    pd.DataFrame(columns).round(9).to_csv(folder / "trace.csv", sep=";", decimal=",", index=False)
    for name, record in bench.records(30_000, 0).items():
        pd.DataFrame({"CH1 (V)": record.round(9)}).to_csv(folder / f"{name}.csv", index=False)
    return folder


def arguments(files):
    return [files / "trace.csv", "--vacuum", files / "vacuum.csv", "--dark", files / "dark.csv", "--columns", "CH1"]


@pytest.mark.parametrize("frequency", [0.0, 0.3])
def test_a_table_gives_the_threshold_also_off_resonance(frequency):
    result = tomo.squeezer(table=table([Bench(r=pumped(pump, 200), linewidth=1) for pump in PUMPS], frequency))
    for name, truth, largest in (("threshold", 200, 8), ("efficiency", 0.84, 0.01), ("phase_noise", 0.035, 0.004)):
        stderr = getattr(result, f"{name}_stderr")
        assert abs(getattr(result, name) - truth) < 3 * stderr and stderr < largest
    assert ("sideband at 0.3" in result.summary()) == bool(frequency)


def test_a_single_pass_has_no_threshold():
    result = tomo.squeezer(table=table([Bench(r=0.16 * pump**0.5) for pump in PUMPS]))
    assert result.threshold is None and abs(result.efficiency - 0.84) < 3 * result.efficiency_stderr


def test_one_row_has_only_a_range_and_nonsense_has_nothing():
    result = tomo.squeezer(table=[[70, *Bench().true_db()]])
    assert result.efficiency is result.threshold is None and 0.8 < result.efficiency_range[0] < 0.84
    result = tomo.squeezer(table=[[10, -3, 4], [20, -1, 12], [30, -5, 6]])
    assert not result.reliable and result.efficiency_range is result.threshold is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "10,3,4\n20,4,6\n", "Squeezing is negative"),
        (HEADER + "10,-83,-76\n20,-84,-74\n", "Subtract the shot-noise level"),
        (HEADER + "10,4,-3\n20,6,1\n", "Swap the two columns"),
        (HEADER + "-10,-3,4\n20,-4,6\n", "negative pump"),
        (HEADER.replace("pump", "pump (dBm)") + "10,-3,4\n20,-4,6\n", "in dBm"),
        ("power,low,high\n10,-3,4\n20,-4,6\n", "needs the columns pump, squeezing_db"),
        (HEADER + "10,-3,4\n" * 201, "more than 200 rows"),
    ],
)
def test_a_bad_table_is_refused(text, message, tmp_path):
    (tmp_path / "table.csv").write_text(text)
    outcome = cli("squeezer", "--table", tmp_path / "table.csv")
    assert outcome.status == 2 and message in outcome.err


def test_a_scope_export_gives_what_its_numbers_give(files):
    bench = Bench()
    (volts, phases), records = bench.trace(30_000, 0), bench.records(30_000, 0)
    for flags, known in (([], None), (["--phases", files / "trace.csv", "--phases-columns", "LO"], phases)):
        outcome, expected = (
            cli("squeezer", *arguments(files), *flags, "--json"),
            tomo.squeezer(volts, phases=known, **records),
        )
        assert outcome.status == 0 and outcome.json["threshold"] is None
        for name in ("squeezing_db", "antisqueezing_db_stderr", "efficiency"):
            assert outcome.json[name] == pytest.approx(getattr(expected, name), rel=1e-3)


def test_reading_and_following_a_scan_show_progress_unless_quiet(files, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SILENT_SECONDS", 0)
    outcome = cli("squeezer", *arguments(files), "--json")
    assert "reading 'trace.csv': 30000 rows" in outcome.err and outcome.json["reliable"]
    assert re.search(r"following the scan: [1-9]\d* steps", outcome.err)
    assert cli("squeezer", *arguments(files), "--quiet").err == ""
    tomo.squeezer(Bench().trace(30_000, 0)[0], vacuum=Bench().vacuum(30_000, 0))
    assert capsys.readouterr().err == ""


def test_calibrated_traces_need_no_vacuum_and_pulses_are_reduced():
    bench = Bench(volts=0.5**0.5, electronic=0)
    pulses = np.repeat(bench.trace(30_000, 0)[0], 3)
    result = tomo.squeezer(pulses, hbar=1, reading=tomo.ReadOptions(samples_per_shot=3))
    assert abs(result.squeezing_db[0] - bench.true_db()[0]) < 3.5 * result.squeezing_db_stderr[0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--band 1e6:2e6", "needs --sample-rate"),
        ("--band 1e6:9e7 --sample-rate 1e8", "half the sample rate"),
        ("--band 1e6:1.001e6 --sample-rate 1e8", "at least 20000 Hz wide"),
        ("--band 1e6:2e6 --sample-rate 1e8", "widen --band"),
        ("--band 1MHz", "such as 2e6:8e6"),
        ("--sample-rate nan", "positive number"),
        ("--pump 1,2", "2 power(s) for 1 trace(s)"),
        ("--pump -1", "linear unit"),
        ("--table vacuum.csv", "cannot be used with traces"),
        ("--vacuum dark.csv --dark vacuum.csv", "not swapped"),
        ("--phases short.csv", "has 3 phases, fewer than trace.csv"),
        ("--out trace.csv", "is a file"),
    ],
)
def test_bad_options_name_their_fix(files, flags, message, monkeypatch):
    monkeypatch.chdir(files)
    (files / "short.csv").write_text("0.1\n0.2\n0.3\n")
    outcome = cli("squeezer", *arguments(files), *flags.split())
    assert outcome.status == 2 and message in outcome.err


@pytest.mark.parametrize("level", [0.013, 0.1, 0.3])
def test_a_record_of_one_value_is_named(level):
    angles, dead, vacuum = [0, 0.5, 1, 1.5], np.full(5000, level), Bench().vacuum(5000, 0)
    held = [Bench(scan="locked", start=angle).trace(5000, seed)[0] for seed, angle in enumerate(angles)]
    for traces, phases in (([dead], None), ([dead, *held[1:]], angles)):
        with pytest.raises(tomo.InputError, match=r"trace0\.npy holds one value throughout"):
            tomo.squeezer(traces, phases=phases, vacuum=vacuum)
    notes = tomo.squeezer(held, phases=angles, vacuum=vacuum, dark=dead).notes
    assert any("no electronic noise could be taken out" in note for note in notes)


def test_a_trace_needs_a_vacuum_and_a_flag_exits_with_1(files):
    assert "Give --vacuum" in cli("squeezer", files / "vacuum.csv").err
    outcome = cli("squeezer", files / "vacuum.csv", "--vacuum", files / "trace.csv", "--columns", "CH1", "--json")
    assert outcome.status == 1 and not outcome.json["reliable"] and "vacuum check failed" in outcome.err


@pytest.mark.slow
def test_the_folder_has_the_report_and_each_figure_with_its_data(tmp_path):
    benches, out = [Bench(r=pumped(pump, 200)) for pump in (30, 90)], tmp_path / "out"
    paths = [tmp_path / "low.npy", tmp_path / "$x^{&amp;'.npy"]
    for path, bench in zip(paths, benches, strict=True):
        np.save(path, bench.trace(50_000, 0)[0])
    result = tomo.squeezer(paths, pump=[30, 90], out=out, **Bench().records(50_000, 0))
    assert json.loads((out / "result.json").read_text()) == result.to_dict()
    assert list(result.to_frame().squeezing_db) == result.squeezing_db and repr(result) == result.summary()
    page = (out / "report.html").read_text()
    assert page.count("<img") == 4 and "&amp;amp;" in page and str(tmp_path) not in page
    for name in ("noise", "ellipse", "pump", "spectrum"):
        assert (out / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert "<text" in (out / "figures" / f"{name}.svg").read_text()
    noise, ellipse, pump = (pd.read_csv(out / "figures" / f"{name}.csv") for name in ("noise", "ellipse", "pump"))
    levels = [result.squeezing_db[1], result.antisqueezing_db[1]]
    assert np.allclose([noise.fit_db.min(), noise.fit_db.max()], levels, atol=1e-3)
    assert np.allclose(20 * np.log10([ellipse.p.max(), ellipse.x.max()]), levels, atol=1e-3)
    assert np.allclose(pump.squeezing_db.dropna(), result.squeezing_db)
    points = noise.dropna()
    misfit = (points.noise_db - np.interp(points.phase, noise.fit_phase, noise.fit_db)) / points.noise_db_stderr
    assert 0.7 < misfit.std() < 1.3

    one_row = tomo.squeezer(table=[[70, -6, 11]], out=out)
    assert sorted(path.stem for path in (out / "figures").iterdir()) == ["ellipse"] * 3
    with pytest.raises(tomo.InputError, match="two or more pump powers"):
        one_row.figure("pump")


@pytest.mark.parametrize(
    ("code", "kind", "advice"),
    [(errno.ENOSPC, tomo.BackendError, "Free some space"), (errno.EROFS, tomo.InputError, "Choose another folder")],
)
def test_a_full_disk_is_not_the_users_mistake(code, kind, advice, tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(kind, match=advice):
        tomo.squeezer(table=[[70, -6, 11]], out=tmp_path)


def test_another_result_is_never_replaced(tmp_path):
    (tmp_path / "result.json").write_text('{"modes": 2}')
    with pytest.raises(tomo.InputError, match="not a squeezer's"):
        tomo.squeezer(table=[[70, -6, 11]], out=tmp_path)
    assert (tmp_path / "result.json").read_text() == '{"modes": 2}'
