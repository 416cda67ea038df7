import json
import re

import numpy as np
import pytest
from scope_bench import ScopeBench, save, save_like_a_scope
from support import assert_matches, cli, device, failed, scores

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.protocols.table import PROTOCOLS

TRUTH = device(2)
NAMES = ["x0", "p0", "x1", "p1"]
VOLTS = {"gains": np.array([0.011, 0.013, 0.009, 0.02]), "offsets": np.array([0.1, -0.2, 0.0, 0.05]), "electronic": 0.5}


def start(folder, *options, shots=3000):
    size = [] if "--epsilon" in options else ["--shots", shots]
    outcome = cli("run", "--backend", "files", "--modes", 2, *size, *options, "--out", folder)
    assert outcome.status == 4, outcome.err


def finish(folder, bench, *options, **habits):
    for _ in range(6):
        bench.work(folder, **habits)
        outcome = cli("resume", folder, *options)
        if outcome.status != 4:
            assert outcome.status == 0, outcome.err
            assert not (folder / "pending.json").exists()
            return tomo.load_result(folder)
    raise AssertionError("the run never ended")


def pending(folder):
    return [job["samples"] for job in json.loads((folder / "pending.json").read_text())["jobs"]]


@pytest.mark.parametrize("protocol", list(PROTOCOLS)[1:])
def test_every_protocol_works_from_the_plain_table(protocol, tmp_path):
    start(tmp_path, "--protocol", protocol)
    result = finish(tmp_path, ScopeBench(**TRUTH))
    assert result.protocol == protocol and result.shots == 3000
    assert_matches(result, TRUTH)


def test_an_accuracy_is_reached_on_a_mach_zehnder_bench_that_saves_npy(tmp_path):
    (tmp_path / "p.toml").write_text('[mesh]\ngates = "mach-zehnder"\n')

    def write(path, names, rows):
        np.save(path.with_suffix(".npy"), as_sf(names, rows))

    def as_sf(names, rows):
        return (rows[:, ::2] + 1j * rows[:, 1::2]) / 2 if names == NAMES else rows

    start(tmp_path / "r", "--epsilon", 0.1, "--profile", tmp_path / "p.toml")
    result = finish(tmp_path / "r", ScopeBench(**TRUTH), write=write)
    assert result.protocol == "entangled" and result.certificate.epsilon <= 0.1
    assert_matches(result, TRUTH)


def test_an_oscilloscope_in_volts(tmp_path):
    bench = ScopeBench(**TRUTH, **VOLTS)
    vacuum, dark = (
        bench.record(tmp_path / "v.csv", NAMES, 2, 50_000),
        bench.record(tmp_path / "d.csv", NAMES, 0, 20_000),
    )
    start(tmp_path / "r", "--vacuum", vacuum, "--dark", dark, shots=20_000)
    result = finish(tmp_path / "r", bench, write=save_like_a_scope)
    assert_matches(result, TRUTH)
    # The records, not the 20,000 shots, limit the accuracy.
    assert result.unitary.S_stderr.max() > 1e-3
    vacuum.unlink()
    assert np.array_equal(tomo.resume(tmp_path / "r").unitary.S, result.unitary.S)


def test_volts_from_one_homodyne_per_mode_with_records_given_late(tmp_path):
    (tmp_path / "p.toml").write_text('modes = 2\n[detector]\nkind = "homodyne"\nelectronic_noise = 0.25\n')
    bench = ScopeBench(**TRUTH, gains=np.array([0.01, 0.03]), offsets=0.2, electronic=0.5)
    start(tmp_path / "r", "--profile", tmp_path / "p.toml", shots=8000)
    assert_matches(
        finish(tmp_path / "r", bench, "--vacuum", bench.record(tmp_path / "v.csv", ["q0", "q1"], 1, 50_000)), TRUTH
    )


def test_a_units_mistake_is_named_and_mended_by_an_option(tmp_path):
    start(tmp_path, "--protocol", "coherent")
    result = finish(tmp_path, ScopeBench(**TRUTH), write=lambda path, names, rows: save(path, names, rows / np.sqrt(2)))
    assert "units" in failed(result) and result.unitary is result.certificate is result.lossless_part is None
    assert cli("resume", tmp_path, "--hbar", 1).status == 0
    assert_matches(tomo.resume(tmp_path), TRUTH)


def test_no_stage_is_planned_on_impossible_units_and_refused_records_are_forgotten(tmp_path):
    start(tmp_path / "r")
    bench = ScopeBench(**TRUTH)
    bench.work(tmp_path / "r", write=lambda path, names, rows: save(path, names, rows / 2))
    outcome = cli("resume", tmp_path / "r")
    assert outcome.status == 2 and "units mistake" in outcome.err
    quiet, loud = (bench.record(tmp_path / f"{variance}.csv", NAMES, variance, 1000) for variance in (1, 2))
    assert "swapped" in cli("resume", tmp_path / "r", "--vacuum", quiet, "--dark", loud).err
    (tmp_path / "r" / "samples" / "job1.csv").touch()
    outcome = cli("resume", tmp_path / "r", "--units", "alpha")
    assert outcome.status == 4 and "entangled" in outcome.err and "such as job1.csv" in outcome.err


def test_other_shot_counts_are_used_with_a_note(tmp_path):
    start(tmp_path, "--protocol", "coherent")
    rng = np.random.default_rng(0)
    result = finish(tmp_path, ScopeBench(**TRUTH), shots=lambda asked: int(asked * rng.uniform(0.5, 2)))
    assert (
        result.shots == sum(len(path.read_text().splitlines()) - 1 for path in (tmp_path / "samples").iterdir()) != 3000
    )
    assert any("more or fewer shots" in note for note in result.notes)
    assert_matches(result, TRUTH)


def change_line(path, number, change):
    lines = path.read_text().splitlines()
    lines[number - 1] = change(lines[number - 1])
    path.write_text("\n".join(lines) + "\n")


DAMAGE = {
    "nan": (
        lambda paths: change_line(paths[1], 7, lambda line: "nan" + line[line.index(",") :]),
        "line 7, column 0 ('x0'): 'nan'",
    ),
    "text": (
        lambda paths: change_line(paths[1], 9, lambda line: "overload" + line[line.index(",") :]),
        "line 9, column 0 ('x0'): 'overload'",
    ),
    "cut off": (lambda paths: paths[1].write_text(paths[1].read_text()[:-25]), "csv, line 37: "),
    "columns": (lambda paths: np.savetxt(paths[1], np.ones((5, 3))), "has 3 real data column(s)"),
    "twice": (lambda paths: paths[1].write_bytes(paths[0].read_bytes()), "stage1_job0001.csv hold the same samples"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_bad_file_is_named_and_the_rest_is_kept(kind, tmp_path):
    start(tmp_path, "--protocol", "coherent")
    bench = ScopeBench(**TRUTH)
    paths = bench.work(tmp_path)
    damage, detail = DAMAGE[kind]
    damage(paths)
    before = [path.read_bytes() for path in paths]
    outcome = cli("resume", tmp_path)
    assert outcome.status == 2 and "stage1_job0002.csv" in outcome.err and detail in outcome.err
    assert [path.read_bytes() for path in paths] == before
    assert len(pending(tmp_path)) == (2 if kind == "twice" else 1)
    for path in paths[2:]:
        path.unlink()
    assert finish(tmp_path, bench).shots == 3000


def test_resume_says_what_is_missing_and_takes_a_replaced_file(tmp_path):
    start(tmp_path, "--protocol", "coherent")
    bench = ScopeBench(**TRUTH)
    paths = bench.work(tmp_path)
    whole = paths[0].read_text()
    paths[0].write_text("\n".join(whole.splitlines()[:50]) + "\n")
    paths[3].unlink()
    outcome = cli("resume", tmp_path)
    assert (
        outcome.status == 4 and "stage1_job0004" in outcome.err and pending(tmp_path) == ["samples/stage1_job0004.csv"]
    )
    paths[0].write_text(whole)
    result = finish(tmp_path, bench)
    assert result.shots == 3000 and any("changed after" in note for note in result.notes)


def test_a_reference_run_removes_an_unknown_benchs_gain_phase_and_noise(tmp_path):
    gain = np.array([0.8 * np.exp(0.3j), 0.6 * np.exp(-1j)])
    G = np.block([[np.diag(gain.real), -np.diag(gain.imag)], [np.diag(gain.imag), np.diag(gain.real)]])
    noise = np.sqrt(np.repeat(1 - np.abs(gain) ** 2, 2) + 0.2)

    def bench(S, r, seed):
        return ScopeBench(G @ S, G @ r + 0.3, seed, gains=1.0, electronic=noise)

    assert (
        cli("reference", "--backend", "files", "--modes", 2, "--shots", 20_000, "--out", tmp_path / "ref").status == 4
    )
    summary = finish(tmp_path / "ref", bench(np.eye(4), np.zeros(4), 1)).summary(verbose=True)
    power, phase, excess = ([float(v) for v in re.findall(r"-?\d+\.\d+", line)] for line in summary.splitlines()[2:5])
    assert power == pytest.approx([0.64, 0.36], abs=1e-3) and phase == pytest.approx([300, -1000], abs=1)
    assert excess == pytest.approx(noise[::2] ** 2 + np.abs(gain) ** 2 - 1, abs=0.05)
    (tmp_path / "exact.toml").write_text('source.modulators = "exact"')
    start(tmp_path / "r", "--reference", tmp_path / "ref", "--profile", tmp_path / "exact.toml", shots=20_000)
    result = finish(tmp_path / "r", bench(TRUTH["S"], TRUTH["r"], 2))
    assert_matches(result, TRUTH)
    assert "lie after it" in result.summary(verbose=True) and any("before the device" in note for note in result.notes)
    assert np.abs(scores(result.channel.Y_measured, 0, result.channel.Y_stderr)).max() < 4


@pytest.mark.slow
def test_a_references_uncertainty_reaches_error_bars_and_certificate():
    references = [
        reference
        for reference in tomo.repeat({"S": np.eye(4)}, 30, shots=1000, protocol="coherent")
        if reference.is_steady
    ]
    runs = [tomo.run(TRUTH, shots=20_000, seed=seed, reference=reference) for seed, reference in enumerate(references)]
    assert sum(run.certificate is not None for run in runs) >= 28
    for name in "Sr":
        errors = [
            scores(getattr(r.unitary, name), TRUTH[name], getattr(r.unitary, f"{name}_stderr"))
            for r in runs
            if r.unitary
        ]
        assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=0.2)
    assert (
        runs[0].certificate.epsilon > 2 * tomo.run(TRUTH, shots=20_000, protocol="coherent", seed=0).certificate.epsilon
    )


def test_a_run_through_the_device_is_no_reference(tmp_path):
    cli("reference", "--backend", "files", "--modes", 2, "--shots", 1000, "--out", tmp_path)
    ScopeBench(**TRUTH).work(tmp_path)
    outcome = cli("resume", tmp_path)
    assert outcome.status == 1 and "light crosses" in outcome.err
    with pytest.raises(tomo.InputError, match="light crosses"):
        tomo.run(TRUTH, shots=1000, reference=tmp_path)


def test_an_accuracy_below_the_references_floor_is_not_chased():
    reference = tomo.reference_run(2, shots=20_000, seed=0)
    assert tomo.run(TRUTH, epsilon=0.2, reference=reference, seed=1).accuracy_shown
    with pytest.raises(tomo.InputError, match="No number of shots"):
        tomo.run(TRUTH, epsilon=0.03, reference=reference)
