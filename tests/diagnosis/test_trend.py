"""A device over many nights."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import cli, device, lossy, saved

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.gaussian.symplectic import random_unitary

CHIP = random_unitary(3, np.random.default_rng(0)) * [0.9, 0.8, 0.7]
MIXED = CHIP @ [[np.cos(0.05), -np.sin(0.05), 0], [np.sin(0.05), np.cos(0.05), 0], [0, 0, 1]]
NIGHTS = [CHIP, CHIP, 0 * CHIP, CHIP, 0.98 * CHIP, 0.98 * CHIP, 0.98 * MIXED, 0.98 * MIXED]


def turned(U, seed):
    after, before = np.exp(2j * np.pi * np.random.default_rng(seed).random((2, len(U))))
    return {"U": after[:, None] * U * before}


def night(truth, seed, **options):
    return tomo.run(truth, shots=2000, seed=seed, protocol="coherent", **options)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Each night has new port phases. The laser is off on the third."""
    root = tmp_path_factory.mktemp("nights")
    for k, U in enumerate(NIGHTS):
        values = night(turned(U, k), k, out=root / f"n{k}").to_dict()
        values["run"]["created"] = f"2026-03-{k + 1:02}T02:00:00+00:00"
        (root / f"n{k}" / "result.json").write_text(json.dumps(values))
    return sorted(root.iterdir())


def test_figures_are_true_and_the_right_nights_are_marked_in_any_order(folders, tmp_path):
    outcome = cli(
        "trend", *folders[::-1], "--target", saved(tmp_path / "d.npz", {"U": CHIP}), "--ignore-phases", "--json"
    )
    runs = outcome.json["runs"]
    assert outcome.status == 0 and [run["folder"] for run in runs] == list(map(str, folders))
    assert [run["change"] for run in runs] == [None] * 4 + ["transmission", None, "matrix", None]
    assert [k for k, run in enumerate(runs) if run["changed"]] == [4, 6]
    assert runs[2]["problem"] == "no signal" and runs[2]["fidelity"] is None
    for run, U in zip(runs, NIGHTS, strict=True):
        assert abs(run["transmission"] - np.sum(np.abs(U) ** 2) / 3) < 4 * run["transmission_stderr"] < 2e-3
    assert all(abs(runs[k]["fidelity"] - 1) < 4 * runs[k]["fidelity_stderr"] < 1e-5 for k in (0, 1, 3, 4, 5))
    compared = tomo.compare(folders[7], {"U": CHIP}, ignore_phases=True)
    assert runs[7]["fidelity"] == pytest.approx(compared.fidelity, abs=1e-8) and compared.fidelity < 0.999


def test_flags_decide_what_counts_as_a_change(folders):
    plain = cli("trend", *folders[:2]).out
    assert plain.startswith("CHANGED at run 2") and "port phases" in plain and "add --ignore-phases" in plain
    assert not tomo.trend(folders[:6], ignore_phases=True, ignore_loss=True).changed
    assert "the latest among them" in tomo.trend(folders[:3], ignore_phases=True).summary()
    assert tomo.trend(folders[0]).summary().startswith("NOTHING TO COMPARE")


def test_noise_a_displacement_and_a_slow_creep_are_found():
    truth = device(1)
    nights = [lossy(truth, 0.8), lossy(truth, 0.8, 1.5), lossy(truth | {"r": truth["r"] + 1}, 0.8, 1.5)]
    found = tomo.trend([night(one, seed, model="channel") for seed, one in enumerate(nights)])
    assert [run.change for run in found.runs] == [None, "added noise", "displacement"]
    assert found.runs[1].fidelity is None and found.runs[0].transmission == pytest.approx(0.8, abs=2e-3)
    # A night's step is about one standard error of the difference.
    creep = [night({"U": [[0.8 + 2.5e-4 * k]]}, k) for k in range(12)]
    assert tomo.trend(creep).changed
    assert not any(tomo.trend(creep[k : k + 2]).changed for k in range(11))


def test_phases_that_the_bench_does_not_hold_are_no_change():
    runs = [night(turned(CHIP, k), k, profile={"stability": {"phase_walk": 1e-3}}) for k in range(2)]
    found = tomo.trend(runs)
    assert not found.changed and found.runs[1].fidelity > 0.9999 and "did not hold" in found.summary()


def test_the_page_and_the_table_keep_names_as_text(folders, tmp_path, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    monkeypatch.chdir(tmp_path)
    shutil.copytree(folders[4], "=1+<b>")
    for name in ("new/t.html", "t.csv"):
        found = tomo.trend([*folders[:2], "=1+<b>"], ignore_phases=True, out=name)
    page = (tmp_path / "new" / "t.html").read_text()
    assert "CHANGED at run 3 (=1+&lt;b&gt;" in page and page.count("<img") == 2 and str(folders[0].parent) not in page
    assert "<b>" not in page + found._repr_html_() and "=1+&lt;b&gt;" in found._repr_html_()
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert rows[2]["folder"] == "./=1+<b>" and [row["changed"] for row in rows] == ["False", "False", "True"]
    assert [float(row["transmission"]) for row in rows] == list(found.to_frame().transmission)


def test_what_else_a_pattern_catches_is_left_out_and_mistakes_are_refused(folders, tmp_path):
    unfinished = shutil.copytree(folders[1], tmp_path / "unfinished")
    (unfinished / "result.json").unlink()
    (tmp_path / "trend.html").touch()
    other = tomo.load_result(folders[1])
    reference = replace(other, run=other.run | {"bypassed": True})
    found = tomo.trend([folders[0], unfinished, tmp_path / "trend.html", folders[0], reference])
    assert len(found.runs) == 1 and len(found.notes) == 3
    for runs, options, message in (
        ([unfinished], {}, "no run to follow"),
        ([tmp_path / "absent"], {}, "not a run folder"),
        ([folders[0], night(device(1), 0)], {}, "has 1 modes"),
        (folders[:2], {"out": folders[0] / "result.json"}, "ends in .html or .csv"),
        (folders[:2], {"target": folders[2]}, "no signal"),
    ):
        with pytest.raises(tomo.InputError, match=message):
            tomo.trend(runs, **options)


@pytest.mark.slow
def test_an_unchanged_device_is_not_marked_and_its_error_bars_are_true():
    runs = tomo.trend([night(turned(CHIP, k), k) for k in range(120)], ignore_phases=True).to_frame()
    assert not runs.changed.any() and np.mean(runs.p_value < 0.05) < 0.1
    scores = (runs.transmission - np.sum(np.abs(CHIP) ** 2) / 3) / runs.transmission_stderr
    assert 0.8 < np.sqrt(np.mean(scores**2)) < 1.25


def test_a_latest_run_that_nearly_counts_as_changed_is_called_suspect():
    found = tomo.trend(tomo.repeat({"U": [[0.8]]}, 2, shots=2000, seed=1))
    for p_value, is_suspect in ((0.002, True), (0.2, False)):
        runs = found.runs[0], replace(found.runs[1], p_value=p_value)
        assert ("is suspect" in replace(found, runs=runs).summary()) == is_suspect
