"""Fits of chips that are simulated apart from the model. Tolerances are about three times the usual errors."""

import json

import numpy as np
import pytest
from mesh.lab_chip import Flaws, LabChip, clements, fresh_infidelity, infidelity, reck, write_table
from scipy.stats import unitary_group
from support import cli

import sf_gaussian_tomo as tomo

SPELLED_OUT = [
    gate
    for _, (a, b) in clements(3)
    for gate in [("Rgate", (a,)), ("BSgate", (a, b), np.pi / 4, 0.0), ("Rgate", (b,)), ("BSgate", (b, a), 0.7, 0.3)]
]


def fitted(truth, folder, readings, period=None, **options):
    design, table = truth.write_design(folder / "design.xbb"), write_table(folder / "table.csv", *readings)
    return tomo.mesh.fit(design, table, period=period or truth.period, drive=truth.drive, **options)


def test_each_parameter_is_found(tmp_path):
    truth = LabChip(clements(5), flaws=Flaws(bare_arms=0, arm_loss_db=0, resistance=0.03))
    values = fitted(truth, tmp_path, truth.readings(1000)).to_dict()
    found = {name: np.array(value, float) for name, value in values.items() if name != "notes"}
    is_seen, inner = ~np.isin(np.arange(20), [1, 3]), np.arange(20) % 2 == 0
    assert np.array_equal(np.isfinite(found["slope"]), is_seen) and np.isfinite(found["offset"][inner]).all()
    assert np.nanmax(np.abs(np.angle(np.exp(1j * (found["offset"] - truth.offsets))))) < 0.02
    assert np.abs(found["slope"] - truth.slopes)[is_seen].max() < 0.01
    assert np.abs(found["curvature"] - truth.slopes * truth.resistance / 1.25)[is_seen].max() < 0.003
    assert np.abs(found["crosstalk"] - truth.crosstalk)[inner].max() < 0.002
    assert np.abs(found["crosstalk"] - truth.crosstalk)[is_seen].max() < 0.015
    assert np.abs(found["splitting"] - np.sin(np.pi / 4 + truth.coupler_errors) ** 2).max() < 0.004
    assert np.abs(found["dark"] - truth.dark).max() < 1e-4
    for side, gains in (("input", truth.inputs), ("output", truth.outputs)):
        assert np.abs(found[f"{side}_loss_db"] - 20 * np.log10(np.abs(gains).max() / np.abs(gains))).max() < 0.05


@pytest.mark.parametrize(
    ("gates", "drive", "period"), [(reck(4), "current", 22), (clements(4), "voltage", 18), (SPELLED_OUT, "power", 25)]
)
def test_any_design_and_drive_with_a_rough_period(gates, drive, period, tmp_path):
    truth = LabChip(gates, drive=drive)
    chip = fitted(truth, tmp_path, truth.readings(300), period)
    assert chip.is_trusted and not chip.dead_heaters and fresh_infidelity(truth, chip, 5) < 2e-5
    target = unitary_group.rvs(truth.modes, random_state=0)
    setting = tomo.mesh.set(chip, target)
    assert infidelity(truth.matrix(setting.drives), target) == pytest.approx(1 - setting.fidelity, rel=0.2, abs=2e-5)


def test_missing_saturated_and_false_readings_in_any_order_and_dead_heaters(tmp_path):
    truth, rng = LabChip(clements(5), dead=(6, 9)), np.random.default_rng(0)
    inputs, drives, powers = truth.readings(700)
    powers, chance = np.minimum(powers, np.quantile(powers, 0.95)), rng.random(powers.shape)
    powers = np.select([chance < 0.04, chance < 0.045, chance < 0.05], [np.nan, 9.9e37, powers / 3], powers)
    rows = rng.permutation(700)[:650]
    chip = fitted(truth, tmp_path, (inputs[rows], drives[rows], powers[rows]))
    assert chip.is_trusted and chip.dead_heaters == (6, 9) and fresh_infidelity(truth, chip, 5) < 4e-5
    assert all(words in chip.summary() for words in ("h6, h9", "powers are missing", "saturated"))


def test_the_error_bar_allows_for_uneven_loss_that_passes_for_an_uneven_coupler(tmp_path):
    truth = LabChip(clements(3), seed=54, flaws=Flaws(bare_arms=0, arm_loss_db=0.1))
    chip = fitted(truth, tmp_path, truth.readings(180))
    assert 1e-4 < fresh_infidelity(truth, chip, 5) < chip.verdict.infidelity + 3 * chip.verdict.infidelity_stderr


def test_it_says_what_the_readings_cannot_tell(tmp_path):
    truth = LabChip(clements(4))
    drives, inputs = truth.random_drives(450), np.arange(450) % 3
    drives[:, 4] = 7
    powers = truth.powers(drives, inputs)
    powers[:, 2] = truth.rng.normal(1e-3, 1e-4, 450)
    chip = fitted(truth, tmp_path, (inputs, drives, powers))
    for words in ("No light reached output 2", "no readings of input 3", "drive of h4 never", "nothing of h1, h3,"):
        assert words in chip.summary()
    assert chip.is_trusted and not chip.dead_heaters and chip.to_dict()["input_loss_db"][3] is None
    setting = tomo.mesh.set(chip, truth.matrix(drives[0]) / np.abs(np.outer(truth.outputs, truth.inputs)))
    assert setting.drives[4] == pytest.approx(7) and "no readings of input 3" in setting.summary()


def test_a_fit_that_stuck_exits_1_replaces_no_good_chip_and_sets_nothing(tmp_path):
    truth, chip = LabChip(clements(3)), tmp_path / "chip.json"
    inputs, drives, powers = truth.readings(150)
    fit = ["mesh", "fit", "clements:3", tmp_path / "t.csv", "--period", 20, "--json", "--out"]
    write_table(tmp_path / "t.csv", inputs, drives, powers)
    good = cli(*fit, chip)
    assert good.status == 0 and good.json["holdout_amplitude_fidelity"] > 0.9999
    before = chip.read_bytes()
    write_table(tmp_path / "t.csv", inputs, drives[:, ::-1], powers)
    stuck = cli(*fit, chip)
    assert stuck.status == 1 and stuck.json["holdout_amplitude_fidelity"] < 0.99 and not stuck.json["trusted"]
    assert chip.read_bytes() == before and "left as it was" in stuck.err
    values = json.loads(before)
    values["verdict"]["objection"] = stuck.json["objection"]
    chip.write_text(json.dumps(values))
    with pytest.raises(tomo.InputError, match="cannot be trusted"):
        tomo.mesh.set(chip, np.eye(3) + 0j)


@pytest.mark.slow
@pytest.mark.parametrize("modes", [2, 3])
def test_heaters_that_were_never_connected_give_no_trusted_chip(modes, tmp_path):
    truth = LabChip(clements(modes), dead=range(6))
    assert not fitted(truth, tmp_path, truth.readings(120)).is_trusted


def test_an_update_needs_a_tenth_of_the_readings_in_any_unit(stored, truth, tmp_path):
    truth.offsets += truth.rng.normal(0, 0.3, truth.heaters)
    assert fresh_infidelity(truth, tomo.mesh.load_chip(stored), 5) > 0.05
    inputs, drives, powers = truth.readings(50)
    table = write_table(tmp_path / "t.csv", inputs, drives, 1e-3 * powers)
    assert cli("mesh", "fit", "clements:5", table, "--update", stored, "--out", tmp_path / "new").status == 0
    assert fresh_infidelity(truth, tomo.mesh.load_chip(tmp_path / "new"), 5) < 5e-5
    for design, options, message in (("reck:5", {}, "another design"), ("clements:5", {"period": 9}, "period of 20")):
        with pytest.raises(tomo.InputError, match=message):
            tomo.mesh.fit(design, table, update=stored, **options)


def test_a_stored_chip_opens_whole_and_damage_is_named(stored, tmp_path):
    chip = tomo.mesh.fit("clements:5", stored.with_name("table.csv"), period=20)
    assert tomo.mesh.load_chip(stored).to_dict() == chip.to_dict() and chip.to_frame().shape == (20, 4)
    text = stored.read_text()
    for damaged, message in (
        (text[:-300], "is damaged"),
        (text.replace('"offsets":[', '"offsets":[0.0,'), "do not fit its design"),
        (text.replace('"couplers":[[', '"couplers":[],"other":[['), "do not fit its design"),
        (text.replace('"format_version":1', '"format_version":2'), "Upgrade"),
        ("{}", "not a fitted chip"),
    ):
        (tmp_path / "chip.json").write_text(damaged)
        with pytest.raises(tomo.InputError, match=message):
            tomo.mesh.load_chip(tmp_path / "chip.json")
    with pytest.raises(tomo.InputError, match="exists and is not a fitted chip"):
        tomo.mesh.fit("clements:5", stored.with_name("table.csv"), period=20, out=stored.with_name("table.csv"))


@pytest.mark.slow
def test_one_wayward_heater_among_many_is_named_although_the_fidelity_is_high(tmp_path):
    truth = LabChip(clements(6))
    inputs, drives, _ = truth.readings(540)
    real = drives.copy()
    real[:, 14] += np.repeat(truth.rng.normal(0, 0.8, 90), 6)
    chip = fitted(truth, tmp_path, (inputs, drives, truth.powers(real, inputs)))
    assert chip.holdout_amplitude_fidelity > 0.99 and "h14 is erratic" in chip.summary()
    assert 0.5 < fresh_infidelity(truth, chip) / chip.verdict.infidelity < 2


@pytest.mark.slow
def test_sweeps_of_one_heater_at_a_time_are_not_taken_for_knowledge(tmp_path):
    truth = LabChip(clements(5))
    drives = np.repeat(np.vstack([drive * np.eye(20) for drive in np.linspace(3, 25, 6)]), 5, axis=0)
    inputs = np.arange(len(drives)) % 5
    chip = fitted(truth, tmp_path, (inputs, drives, truth.powers(drives, inputs)))
    assert chip.holdout_amplitude_fidelity > 0.999 and fresh_infidelity(truth, chip) > 0.01
    assert not chip.is_trusted and "leave too much open" in chip.summary()


def output_turns(chip, drives, period=20, step=1e-3):
    """For each heater, the turns of each output's phase in a period, less the turns that all outputs share."""
    changes = [chip.matrix(drives + move) - chip.matrix(drives - move) for move in step * np.eye(len(drives))]
    phases = np.diagonal(changes @ np.linalg.inv(chip.matrix(drives)), axis1=1, axis2=2).imag
    return (phases - phases.mean(axis=1, keepdims=True)) * period / (4 * np.pi * step)


@pytest.mark.slow
@pytest.mark.parametrize("is_locked", [True, False])
def test_quadrature_runs_give_the_chip_and_its_port_phases_if_those_hold(is_locked, tmp_path):
    truth = LabChip([*clements(3), *(("Rgate", (mode,)) for mode in range(3))])
    lines = ["run," + ",".join(f"h{heater}" for heater in range(9))]
    for number, drives in enumerate(truth.random_drives(30)):
        turns = np.exp(1j * truth.rng.uniform(0, 7, (3, 1)) * (not is_locked))
        tomo.run(
            {"U": turns * truth.matrix(drives)}, shots=8000, model="passive", seed=number, out=tmp_path / f"r{number}"
        )
        lines.append(",".join([f"r{number}", *map(str, drives)]))
    (tmp_path / "runs.csv").write_text("\n".join(lines))
    chip = tomo.mesh.fit(truth.write_design(tmp_path / "d.xbb"), tmp_path / "runs.csv", period=20)
    assert chip.is_trusted and fresh_infidelity(truth, chip) < 5e-5
    assert (chip.port_phase_error is not None) == is_locked
    if is_locked:
        # Heater 5's slope trades exactly with its crosstalk. The runs determine only how it turns the light.
        assert np.delete(np.abs(chip.slopes - truth.slopes), 5).max() < 0.03
        for drives in 1 + 0.9 * truth.random_drives(10):
            assert np.abs(output_turns(chip, drives) - output_turns(truth, drives))[5:].max() < 0.003
        target = unitary_group.rvs(3, random_state=0)
        setting = tomo.mesh.set(chip, target)
        left = truth.matrix(setting.drives) * target.conj()
        assert np.abs(np.angle(left / left[0, 0])).max() < 0.1
        assert np.abs(setting.input_phases).max() < 0.01 and np.ptp(setting.output_phases) < 0.01


@pytest.mark.slow
def test_twelve_modes_meet_their_targets(tmp_path):
    truth = LabChip(clements(12), seed=100)
    chip = fitted(truth, tmp_path, truth.readings(4800))
    assert chip.is_trusted and fresh_infidelity(truth, chip) < 2e-4
    for target in unitary_group.rvs(12, 3, random_state=0):
        setting = tomo.mesh.set(chip, target)
        error = infidelity(truth.matrix(setting.drives), target)
        assert error < 5e-4 and 0.5 < error / (1 - setting.fidelity) < 2


@pytest.mark.parametrize("move", [0.0, 0.1])
@pytest.mark.slow
def test_offsets_that_move_during_the_readings_are_named_and_counted(move, tmp_path):
    truth = LabChip(clements(4))
    start, ramp, parts = truth.offsets.copy(), move * np.random.default_rng(0).normal(size=truth.heaters), []
    for share in np.linspace(0, 1, 100):
        truth.offsets = start + share * ramp
        parts.append(truth.readings(4))
    chip = fitted(truth, tmp_path, map(np.concatenate, zip(*parts, strict=True)))
    assert any("offsets moved" in note for note in chip.notes) == bool(move)
    if move:
        assert 1 / 3 < chip.verdict.infidelity / fresh_infidelity(truth, chip, 20) < 3
