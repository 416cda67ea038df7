"""Vacuum records as receivers really give them: with spurs, in another array, or in another unit."""

import h5py
import numpy as np
import pytest
from link_bench import Link, vacuum_record
from scope_bench import ScopeBench
from support import assert_matches, cli, device, saved

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.estimation.data.idle_records import summarise_idle_record

FLAWS = {"spur_share": 0.03, "wander": 0.1}
SENT, RECEIVED = Link(photons=100, transmission=0.5).records(4000, 0)
VACUUM = vacuum_record(20_000, 1)


def assert_transmits_half(result):
    assert abs(result.lab.transmission[0] - 0.5) < 3.5 * result.lab.transmission_stderr[0] < 0.02


@pytest.mark.parametrize("in_samples", [FLAWS, {}], ids=["in the samples too", "only in the vacuum"])
def test_spurs_and_a_wandering_offset_are_no_shot_noise(in_samples):
    sent, received = Link(delay=37, frequency_offset=0.013, **in_samples).records(200_000, 0)
    result = tomo.fit(sent, 0.01 * received, files=tomo.Files(vacuum_record(400_000, 1, volts=0.01, **FLAWS)))
    lab = result.lab
    assert result.is_steady and not result.has_failed("excess_noise") and any("Spurs" in note for note in result.notes)
    assert abs(lab.transmission[0] - 0.2) < 3 * lab.transmission_stderr[0] < 0.004
    assert abs(lab.added_noise[0]) < 3 * lab.added_noise_stderr[0] < 0.025


@pytest.mark.parametrize("rows", [30_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_such_a_record_counts_for_the_rows_that_its_variance_deserves(rows):
    found = [summarise_idle_record(lambda seed=seed: [vacuum_record(rows, seed, **FLAWS)], "it") for seed in range(12)]
    errors, stderr = np.array([[one.variance - one.lines - 2, one.variance_stderr] for one in found]).transpose(1, 0, 2)
    assert not [one.faults for one in found if one.faults] and stderr.max() < 1.5 * 2 * np.sqrt(2 / rows)
    assert np.sqrt(np.mean((errors / stderr) ** 2)) < 1.5


@pytest.mark.parametrize("form", ["complex arrays", "tables", "columns"])
def test_the_vacuum_may_be_in_the_same_file(form, tmp_path):
    arrays = {"tx": SENT, "rx": 3 * RECEIVED, "idle": 3 * VACUUM[:4000]}
    path, names = tmp_path / "all.npz", list(arrays)
    if form == "columns":
        path, names = tmp_path / "all.csv", ["0,1", "2,3", "4,5"]
        np.savetxt(path, np.hstack(list(arrays.values())), delimiter=",")
    else:
        saved(
            path, {name: table @ [0.5, 0.5j] if form == "complex arrays" else table for name, table in arrays.items()}
        )
    options = [
        "--inputs",
        path,
        "--outputs",
        path,
        "--vacuum",
        path,
        "--input-columns",
        names[0],
        "--columns",
        names[1],
    ]
    refused = cli("fit", *options, "--out", tmp_path / "r")
    assert refused.status == 2 and "--vacuum-columns" in refused.err
    assert cli("fit", *options, "--vacuum-columns", names[2], "--out", tmp_path / "r").status == 0
    assert abs(tomo.resume(tmp_path / "r").lab.transmission[0] - 0.5) < 0.03


@pytest.mark.parametrize(
    ("header", "size"),
    [("A,B\n({0}),({0})", 1e-3), ("x [{0}],p [{0}]", 1e-6), ("CH1_{0},CH2_{0}", 1e-3), ("I / {0},Q / {0}", 1e3)],
)
def test_stated_prefixes_are_converted(header, size, tmp_path):
    prefix = {1e-3: "m", 1e-6: "µ", 1e3: "k"}[size]
    for name, table, unit in (("out", RECEIVED / size, f"{prefix}V"), ("vacuum", VACUUM, "V")):
        np.savetxt(
            tmp_path / f"{name}.csv", table, delimiter=",", header=header.format(unit), comments="", encoding="utf-8"
        )
    result = tomo.fit(SENT, tmp_path / "out.csv", files=tomo.Files(tmp_path / "vacuum.csv"))
    assert_transmits_half(result)
    assert any("so it was converted" in note for note in result.notes)
    assert any(
        "only one of the two" in note
        for note in tomo.fit(SENT, RECEIVED, files=tomo.Files(tmp_path / "vacuum.csv")).notes
    )


def test_units_of_hdf5_arrays_and_of_the_dark_record_count_too(tmp_path):
    rng = np.random.default_rng(0)
    with h5py.File(tmp_path / "all.h5", "w") as file:
        for name, table, size, unit in (
            ("rx", RECEIVED, 1e3, "mV"),
            ("idle", VACUUM, 1, "V"),
            ("off", 0 * VACUUM, 1e6, "uV"),
        ):
            file[name] = size * (table + 0.5 * rng.normal(size=table.shape))
            file[name].attrs["units"] = unit
    path = tmp_path / "all.h5"
    files = tomo.Files(path, path, reading=tomo.ReadOptions(dataset="rx"))
    result = tomo.fit(SENT, path, files=files, vacuum_columns=["idle"], dark_columns=["off"])
    assert_transmits_half(result)


def test_a_runs_files_are_converted_to_the_units_of_its_vacuum_record(tmp_path):
    def in_millivolts(path, names, table):
        np.savetxt(path, 1e3 * table, delimiter=",", header=",".join(f"{name} (mV)" for name in names), comments="")

    np.savetxt(tmp_path / "vacuum.csv", vacuum_record(100_000, 0), delimiter=",", header="x0 (V),p0 (V)", comments="")
    with pytest.raises(tomo.WaitingForSamples):
        tomo.run(modes=1, shots=3000, backend=tomo.Files(tmp_path / "vacuum.csv"), out=tmp_path / "r")
    ScopeBench(**device(1)).work(tmp_path / "r", write=in_millivolts)
    assert_matches(tomo.resume(tmp_path / "r"), device(1))
