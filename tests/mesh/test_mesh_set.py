import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mesh.lab_chip import LabChip, clements, engine_matrix, infidelity
from scipy.stats import unitary_group
from support import cli

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.circuits.circuit import Circuit

HAAR = unitary_group.rvs(5, random_state=1)
TARGETS = {"haar": HAAR, "identity": np.eye(5), "reversal": np.eye(5)[::-1], "fourier": np.fft.fft(np.eye(5)) / 5**0.5}


def behind_ports(setting, target):
    return np.exp(1j * setting.output_phases)[:, None] * target * np.exp(1j * setting.input_phases)


@pytest.mark.parametrize("name", TARGETS)
def test_the_true_chip_does_as_forecast(name, stored, truth):
    target, chip = TARGETS[name], tomo.mesh.load_chip(stored)
    setting = tomo.mesh.set(chip, target)
    error = infidelity(truth.matrix(setting.drives), target)
    # No setting undoes the leaks of cells that must all be crossed.
    assert error < (5e-3 if name == "reversal" else 2e-4)
    assert abs(error - (1 - setting.fidelity)) < 3 * setting.fidelity_stderr < 0.1 * error + 1e-4
    assert setting.drives.min() >= 0 and setting.drives.max() <= 25
    turns = np.angle(chip.matrix(setting.drives) * behind_ports(setting, target).conj())
    assert np.abs(turns[np.abs(target) > 0.2]).max() < 0.05


def test_limits_hold_and_the_forecast_owns_up_to_them(stored, truth):
    setting = tomo.mesh.set(stored, HAAR, max_drive=10)
    assert setting.drives.max() <= 10 and "cannot make a turn" in setting.summary()
    assert infidelity(truth.matrix(setting.drives), HAAR) == pytest.approx(1 - setting.fidelity, rel=0.05)
    with pytest.raises(tomo.InputError, match="total heat"):
        tomo.mesh.set(stored, HAAR, max_heat=2)
    cooler = tomo.mesh.load_chip(stored)
    cooler = replace(cooler, heat_range=0.88 * cooler.heat_range, most_heat=3.0)
    setting = tomo.mesh.set(cooler, HAAR)
    assert setting.drives.max() <= 22 and "too hopeful" in setting.summary()


def test_the_error_bar_is_as_wide_as_the_scatter_between_targets(stored, truth):
    """With the error of the model's figure set aside, since all targets share that."""
    chip, targets = tomo.mesh.load_chip(stored), unitary_group.rvs(5, 12, random_state=2)
    chip = replace(chip, verdict=replace(chip.verdict, infidelity_stderr=0.0))
    settings = [tomo.mesh.set(chip, target) for target in targets]
    misses = [infidelity(truth.matrix(s.drives), U) - 1 + s.fidelity for s, U in zip(settings, targets, strict=True)]
    assert 0.5 < np.std(misses, ddof=1) / np.mean([setting.fidelity_stderr for setting in settings]) < 1.5


def test_a_setting_that_is_too_hot_gives_way_to_a_cooler_one(stored, truth):
    limit = 0.8 * tomo.mesh.set(stored, HAAR).total_heat
    setting = tomo.mesh.set(stored, HAAR, max_heat=limit)
    assert setting.drives.sum() / truth.period <= limit and infidelity(truth.matrix(setting.drives), HAAR) < 2e-4


def test_a_chip_stored_in_format_1_still_makes_its_target():
    setting = tomo.mesh.set(
        Path(__file__).with_name("chip_format_1.json"), target := unitary_group.rvs(3, random_state=0)
    )
    assert infidelity(LabChip(clements(3)).matrix(setting.drives), target) < 1e-4


def test_the_command_takes_a_program_and_writes_the_drives(stored, truth, tmp_path):
    (tmp_path / "t.xbb").write_text("name t\nversion 1.0\nBSgate(0.6, 0.3) | [0, 2]\n")
    outcome = cli("mesh", "set", stored, tmp_path / "t.xbb", "--out", tmp_path / "d.csv", "--json")
    drives, target = np.loadtxt(tmp_path / "d.csv", delimiter=",", skiprows=1), np.eye(5, dtype=complex)
    target[np.ix_([0, 2], [0, 2])] = [
        [np.cos(0.6), -np.sin(0.6) / np.exp(0.3j)],
        [np.sin(0.6) * np.exp(0.3j), np.cos(0.6)],
    ]
    assert drives.tolist() == outcome.json["drives"] and outcome.json["fidelity_stderr"] > 0
    assert infidelity(truth.matrix(drives), target) < min(1e-3, 2 * (1 - outcome.json["fidelity"]))


@pytest.mark.parametrize("design", ["clements:5", "reck:5", "with shifters"])
def test_a_designs_program_is_the_target_on_strawberry_fields_engine(design, tmp_path):
    from sf_gaussian_tomo.devices.loading import load_circuit
    from sf_gaussian_tomo.strawberry.programs import to_program

    shifted = LabChip([*clements(5), *(("Rgate", (mode,)) for mode in range(5))]).write_design(tmp_path / "d.xbb")
    setting = tomo.mesh.set(design if ":" in design else shifted, HAAR, out=tmp_path / "s.xbb")
    U = engine_matrix(to_program(load_circuit(tmp_path / "s.xbb")))
    assert np.abs(U - (behind_ports(setting, HAAR) if ":" in design else HAAR)).max() < 1e-8
    assert np.abs(setting.input_phases).max() < 1e-8 and setting.fidelity == pytest.approx(1)


@pytest.mark.slow
def test_a_design_that_cannot_reach_the_target_says_so(tmp_path):
    setting = tomo.mesh.set(LabChip(clements(5)[:4]).write_design(tmp_path / "d.xbb"), HAAR)
    assert setting.fidelity < 0.9 and "No setting was found" in setting.summary()


@pytest.mark.parametrize(
    ("chip", "target", "options", "message"),
    [
        ("clements:2", tomo.example("two_mode_squeezer.xir"), {}, "squeezes or displaces"),
        ("clements:4", HAAR, {}, "has 5 modes, not 4"),
        ("clements:25", HAAR, {}, "limit for a mesh is 24"),
        ("reck:five", HAAR, {}, "reck:N"),
        (tomo.example("two_mode_squeezer.xir"), HAAR, {}, "MZgate, BSgate and Rgate alone"),
        (Circuit(2, (tomo.Op("BSgate", (1.0, 0.0), (0, 1)),)), HAAR, {}, "needs a heater"),
        ("clements:5", HAAR, {"max_drive": 3}, "no drives to limit"),
        ("clements:5", HAAR, {"out": "drives.csv"}, ".xbb"),
        ("absent.json", HAAR, {}, "no such file"),
    ],
)
def test_bad_input_is_named(chip, target, options, message):
    with pytest.raises(tomo.InputError, match=message):
        tomo.mesh.set(chip, target, **options)


@pytest.mark.slow
def test_the_report_has_its_figures_and_keeps_a_name_as_text(stored, tmp_path):
    values = json.loads(stored.read_text()) | {"name": "<script>x</script>"}
    for objection, figures in ((None, "powers fidelities couplers crosstalk slopes"), ("It stuck.", "powers")):
        values["verdict"]["objection"] = objection
        (tmp_path / "chip.json").write_text(json.dumps(values))
        assert cli("mesh", "report", tmp_path / "chip.json").status == 0
        page = (tmp_path / "chip.html").read_text()
        assert re.findall(r'<figure id="(\w+)"', page) == figures.split() and "<script>" not in page
        assert ("NOT TO BE TRUSTED" in page) == bool(objection)
