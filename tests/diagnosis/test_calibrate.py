import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from meshes import Mesh
from support import cli

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.circuits.circuit import Circuit, Op
from sf_gaussian_tomo.circuits.gates import GATES, beam_splitter, compose
from sf_gaussian_tomo.devices.loading import load_circuit
from sf_gaussian_tomo.diagnosis.calibrate.gate_model import GateModel
from sf_gaussian_tomo.diagnosis.calibrate.gate_residuals import GateResiduals
from sf_gaussian_tomo.gaussian.ports import Freedom, Ports
from sf_gaussian_tomo.least_squares import Jacobian

MIXED = """Sgate(0.4, 0.3) | 0
BSgate(0.7, 0.2) | [0, 1]
ThermalLossChannel(0.8, 1.5) | 0
LossChannel(0.6) | 1
Dgate(0.5, 1.0) | 1"""


def program(folder, name, body):
    (folder / name).write_text(f"name p\nversion 1.0\n{body}\n")
    return folder / name


def test_the_json_names_what_is_off_and_the_output_undoes_it(tmp_path):
    tomo.run(tomo.example("mesh_as_built.xbb"), shots=20_000, seed=0, out=tmp_path / "r")
    outcome = cli(
        "calibrate", tmp_path / "r", "--target", tomo.example("mesh_design.xbb"), "--out", tmp_path / "c.xbb", "--json"
    )
    parameters = outcome.json["parameters"]
    assert outcome.status == 0 and len(parameters) == 9
    assert {key: parameters[2][key] for key in ("gate", "modes", "index", "nominal")} == {
        "gate": "BSgate",
        "modes": [1, 2],
        "index": 0,
        "nominal": 0.9,
    }
    offsets = np.array([0, 0, 0.03, 0, 0, 0, 0, 0, -0.02])
    assert (
        max(
            abs(p["estimate"] - p["nominal"] - offset) / p["stderr"]
            for p, offset in zip(parameters, offsets, strict=True)
        )
        < 4
    )
    corrected = GateModel(load_circuit(tmp_path / "c.xbb")).nominal
    assert corrected + offsets == pytest.approx([p["nominal"] for p in parameters], abs=2e-4)


def test_derivatives_agree_with_differences(tmp_path):
    model = GateModel(load_circuit(program(tmp_path, "d.xbb", MIXED + "\nS2gate(0.2, 0.5) | [1, 0]")))
    derivatives = model.derivatives(model.nominal)
    for row, step in enumerate(1e-6 * np.eye(len(model.slots))):
        up, down = model.channel(model.nominal + step), model.channel(model.nominal - step)
        for stack, name in zip(derivatives, "XYd", strict=True):
            assert np.allclose(stack[row], (getattr(up, name) - getattr(down, name)) / 2e-6, atol=1e-7)


def test_every_passive_gate_in_columns_acts_as_it_does_alone_and_has_its_derivatives():
    rng, ops = np.random.default_rng(0), []
    for name in rng.permutation([name for name, gate in GATES.items() if gate.transfer] * 4).tolist():
        count, width = len(GATES[name].parameters), GATES[name].width
        args = tuple(rng.uniform(0.5, 0.9, count).tolist()) if width else (beam_splitter(*rng.normal(size=2)),)
        ops.append(Op(name, args, tuple(rng.permutation(4)[: width or 2].tolist())))
    model = GateModel(Circuit(4, tuple(ops)), Freedom(phases=True, loss=True))

    def gate_by_gate(values):
        ports = Ports(*(np.roll(part, 4) for part in np.split(values[model.is_port], 2)))
        return compose(model.circuit(values).ops, 4).behind(ports).X

    values = model.nominal + rng.uniform(-0.1, 0, len(model.nominal))
    assert np.abs(model.channel(values).X - gate_by_gate(values)).max() < 1e-12
    derivatives = {}
    for places, left, right in model.passive_derivatives(values, 3):
        derivatives |= zip(places, left @ right, strict=True)
    for row, step in enumerate(1e-6 * np.eye(len(values))):
        assert (
            np.abs(derivatives[row] - (gate_by_gate(values + step) - gate_by_gate(values - step)) / 2e-6).max() < 1e-8
        )


def test_a_passive_designs_jacobian_is_the_slope_of_its_residuals_on_a_bench_of_unsure_gains():
    design = Circuit(3, (Op("MZgate", (1.1, 0.4), (0, 1)), Op("BSgate", (0.6, 0.2), (1, 2)), Op("Rgate", (0.3,), (2,))))
    model, unsure = GateModel(design, Freedom(loss=True)), {"detector": {"efficiency_uncertainty": 0.01}}
    run = tomo.run({"X": model.channel(model.nominal).X}, shots=20_000, profile=unsure, protocol="coherent", seed=0)
    residuals, values = GateResiduals(model, run, lambda: None), model.nominal - 0.05
    slopes = [(residuals.at(values + step) - residuals.at(values - step)) / 2e-6 for step in 1e-6 * np.eye(len(values))]
    assert np.abs(residuals.jacobian(values).matrix.T - slopes).max() < 1e-7 * np.abs(slopes).max()


def test_a_jacobians_weakest_combinations_survive_rounding():
    rng, strengths = np.random.default_rng(0), np.geomspace(1e-4, 1e6, 21)
    left, right = (np.linalg.qr(rng.normal(size=(rows, 21)))[0] for rows in (50, 21))
    found, directions = Jacobian(left * strengths @ right.T).spectrum
    assert found == pytest.approx(strengths, rel=1e-3) and np.abs(directions @ right) == pytest.approx(
        np.eye(21), abs=1e-3
    )


def test_long_work_shows_progress_unless_told_to_be_quiet(tmp_path, monkeypatch):
    monkeypatch.setattr("sf_gaussian_tomo.progress._SILENT_SECONDS", 0)
    design = program(tmp_path, "d.xbb", "BSgate(0.7, 0.2) | [0, 1]")
    tomo.run(design, shots=2000, seed=0, out=tmp_path / "r")
    calibrate, setting = ("calibrate", tmp_path / "r", "--target", design), ("mesh", "set", "clements:2", design)
    for command, label in ((calibrate, "calibrating"), (setting, "setting")):
        assert re.search(rf"{label}: [1-9]\d* steps", cli(*command).err) and not cli(*command, "--quiet").err


@pytest.mark.slow
def test_losses_noise_and_squeezing_are_fitted_with_honest_errors(tmp_path):
    design = program(tmp_path, "d.xbb", MIXED)
    model = GateModel(load_circuit(design))
    actual = model.nominal + np.linspace(-0.04, 0.04, len(model.slots))
    fits = [tomo.calibrate(run, design) for run in tomo.repeat(model.channel(actual), 25, shots=5000)]
    assert all(fit.explained for fit in fits)
    errors = [
        [(p.estimate - value) / p.stderr for p, value in zip(fit.parameters, actual, strict=True)] for fit in fits
    ]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=0.15)
    assert "LossChannel(0.6)" in fits[0].corrected_blackbird


def test_parameters_that_cannot_be_told_apart_get_no_error_bar(tmp_path):
    body = "Rgate({}) | 0\nRgate(0.2) | 0\nBSgate({}, 0.3) | [0, 1]\nSgate(0.0, 0.5) | 1"
    run = tomo.run(program(tmp_path, "a.xbb", body.format(0.14, 0.72)), shots=5000, seed=0)
    fit = tomo.calibrate(run, program(tmp_path, "d.xbb", body.format(0.1, 0.7)))
    assert fit.explained and fit.ambiguous == ((0, 1), (5,))
    assert [p.stderr is None for p in fit.parameters] == [True, True, False, False, False, True]
    assert fit.parameters[0].estimate + fit.parameters[1].estimate == pytest.approx(0.34, abs=1e-3)
    assert "cannot tell these apart" in fit.summary()


@pytest.mark.parametrize("extra", ["LossChannel(0.9) | 0", "Sgate(0.05) | 1", "ThermalLossChannel(0.99999, 2e4) | 0"])
def test_a_design_that_cannot_explain_the_data_writes_nothing(extra, tmp_path):
    design = program(tmp_path, "d.xbb", "BSgate(0.7, 0.2) | [0, 1]")
    tomo.run(
        program(tmp_path, "a.xbb", "BSgate(0.7, 0.2) | [0, 1]\n" + extra), shots=20_000, seed=0, out=tmp_path / "r"
    )
    outcome = cli("calibrate", tmp_path / "r", "--target", design, "--out", tmp_path / "c.xbb")
    assert outcome.status == 1 and "NO SETTING" in outcome.out and not (tmp_path / "c.xbb").exists()
    assert ("--ignore-loss" if extra.startswith("Loss") else "--approximate") in outcome.out
    assert f"would overwrite {design}" in cli("calibrate", tmp_path / "r", "--target", design, "--out", design).err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("angles", "determined"), [((0.6, 0.95), 200), ((0.1, 1.4), 50)], ids=["balanced", "ill-conditioned"]
)
def test_a_16_mode_mesh(angles, determined, tmp_path):
    rng = np.random.default_rng(0)
    ops = [
        Op("BSgate", (rng.uniform(*angles), rng.uniform(-3, 3)), (k, k + 1))
        for layer in range(16)
        for k in range(layer % 2, 15, 2)
    ]
    model = GateModel(Circuit(16, (*ops, *(Op("Rgate", (0.1 * k,), (k,)) for k in range(16)))))
    (tmp_path / "d.xbb").write_text(model.design.to_blackbird())
    actual = model.nominal + rng.uniform(-0.05, 0.05, 256)
    fit = tomo.calibrate(tomo.run(compose(model.circuit(actual).ops, 16), shots=50_000, seed=0), tmp_path / "d.xbb")
    errors = [(p.estimate - value) / p.stderr for p, value in zip(fit.parameters, actual, strict=True) if p.stderr]
    assert fit.explained and len(errors) > determined and np.abs(errors).max() < 4.5


def test_the_example_closes_the_loop_in_three_rounds(tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "close_the_loop.py"))
    first, *_, last = example["close_the_loop"](tmp_path)
    assert first.parts["relative_matrix"]["difference"] > 0.05
    assert not last.significant and last.parts["relative_matrix"]["difference"] < 2e-3


def measured(mesh, shots=20_000):
    return tomo.run({"U": mesh.matrix()}, shots=shots, seed=0)


@pytest.mark.parametrize("shifters", [True, False])
@pytest.mark.parametrize("sides", [("inputs",), ("outputs",), ("inputs", "outputs")], ids="+".join)
def test_port_phases_are_not_taken_for_offsets(sides, shifters, tmp_path):
    mesh = Mesh.random(0, 3, shifters=shifters).behind(0, sides=sides)
    tomo.run({"U": mesh.matrix()}, shots=20_000, seed=0, out=tmp_path / "r")
    outcome = cli("calibrate", tmp_path / "r", "--target", mesh.write(tmp_path / "d.xbb"), "--out", tmp_path / "c.xbb")
    assert outcome.status == 1 and "NO SETTING" in outcome.out and not (tmp_path / "c.xbb").exists()
    assert "Add --ignore-phases." in outcome.out


def test_a_near_fit_on_the_wrong_branch_is_refused(tmp_path):
    """Port phases near pi make an inner phase of 0.15 look like -0.15, with the other phases up to 0.4 rad off."""
    body = "Rgate({}) | 0\nMZgate({}, 0) | [0, 1]\nRgate({}) | 1"
    run = tomo.run(program(tmp_path, "a.xbb", body.format(3.5, 0.15, 3.0)), shots=20_000, seed=0)
    design = program(tmp_path, "d.xbb", "MZgate(0.12, 0) | [0, 1]\nRgate(0) | 0\nRgate(0) | 1")
    fit = tomo.calibrate(run, design)
    assert fit.parameters[0].estimate == pytest.approx(-0.15, abs=1e-3) and fit.p_value > 1e-3
    assert not fit.explained and fit.corrected_blackbird is None and "make the device worse" in fit.refusal


@pytest.mark.parametrize(("actual", "applied"), [(1.0, None), (2.23, 2.2)])
def test_a_large_offset_or_a_setting_moved_by_hand_is_corrected(actual, applied, tmp_path):
    body = "BSgate(0.7, {}) | [0, 1]"
    run = tomo.run(program(tmp_path, "a.xbb", body.format(actual)), shots=20_000, seed=0)
    settings = applied and program(tmp_path, "s.xbb", body.format(applied))
    fit = tomo.calibrate(run, program(tmp_path, "d.xbb", body.format(0.4)), applied=settings, out=tmp_path / "c.xbb")
    assert fit.explained
    assert load_circuit(tmp_path / "c.xbb").ops[0].args[1] + actual - (applied or 0.4) == pytest.approx(0.4, abs=1e-3)


def test_a_device_on_target_keeps_its_settings():
    design = tomo.example("mesh_design.xbb")
    fit = tomo.calibrate(tomo.run(design, shots=5000, seed=0), design)
    assert fit.explained and "left as they were" in repr(fit)
    assert fit.corrected_blackbird.endswith("".join(f"{op.text}\n" for op in load_circuit(design).ops))
    frame = fit.to_frame()
    assert len(frame) == 9 and (frame["offset"].abs() < 4 * frame["stderr"]).all()


def test_the_thermal_photon_number_behind_a_squeezer_has_an_honest_error(tmp_path):
    design = program(tmp_path, "d.xbb", "ThermalLossChannel(0.7, 0.2) | 0\nSgate(1.2, 0.8) | 0\nBSgate() | [0, 1]")
    runs = tomo.repeat(design, 20, shots=3000, protocol="coherent")
    fits = [tomo.calibrate(run, design).parameters[1] for run in runs]
    assert np.sqrt(np.mean([((p.estimate - 0.2) / p.stderr) ** 2 for p in fits])) == pytest.approx(1, abs=0.35)


def test_the_reference_caveat_is_carried(tmp_path):
    design = tomo.example("mesh_design.xbb")
    tomo.reference_run(modes=3, shots=20_000, seed=1, out=tmp_path / "ref")
    run = tomo.run(design, shots=5000, seed=0, reference=tmp_path / "ref")
    assert run.caveats and set(run.caveats) <= set(tomo.calibrate(run, design).notes)
