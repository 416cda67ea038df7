"""The test chip and the model against Strawberry Fields, and the model's derivatives against differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh.lab_chip import FLAWLESS, LabChip, clements, engine_matrix, infidelity, reck
from scipy.stats import unitary_group

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.circuits.circuit import Circuit, Op
from sf_gaussian_tomo.circuits.gates import compose
from sf_gaussian_tomo.circuits.mesh import splitters_on
from sf_gaussian_tomo.gaussian.symplectic import bogoliubov
from sf_gaussian_tomo.mesh.cooling import cooler_phases
from sf_gaussian_tomo.mesh.floor_plan import FloorPlan
from sf_gaussian_tomo.mesh.misfit import FieldMisfit, PowerMisfit
from sf_gaussian_tomo.mesh.model import Light, Parameters
from sf_gaussian_tomo.mesh.objective import Objective
from sf_gaussian_tomo.mesh.readings import Readings
from sf_gaussian_tomo.mesh.start import Coherences

MIXED = [("Rgate", (2,)), ("MZgate", (2, 0)), ("BSgate", (1, 2), 0.6, 0.4), ("Rgate", (1,)), ("MZgate", (0, 1))]
PAIRS = st.permutations(range(4)).map(lambda modes: tuple(modes[:2]))
ANGLES = st.floats(-3, 3)
GATES = st.one_of(
    st.builds(Op, st.sampled_from(["MZgate", "BSgate"]), st.tuples(ANGLES, ANGLES), PAIRS),
    st.builds(Op, st.just("Rgate"), st.tuples(ANGLES), st.tuples(st.integers(0, 3))),
)
PLANS = st.lists(GATES, max_size=8).map(lambda ops: FloorPlan(Circuit(4, (*ops, Op("MZgate", (1.0, 2.0), (0, 1))))))


def matrix_of(ops, modes):
    return bogoliubov(compose(ops, modes).X)[0]


def fields_of(plan, phases):
    return Light(plan, Parameters.nominal(plan), np.pad(phases, (0, len(plan.spots) - len(phases)))[:, None]).fields


def test_the_flawless_test_chip_is_strawberry_fields_gates_with_the_heaters_in_program_order():
    chip, program = LabChip(MIXED, flaws=FLAWLESS), tomo.sf.Program(3)
    drives = chip.random_drives(1)[0]
    phases = iter(2 * np.pi * drives / chip.period)
    with program.context as q:
        for name, modes, *angles in MIXED:
            getattr(tomo.sf.ops, name)(*(angles or [next(phases) for _ in modes])) | tuple(q[mode] for mode in modes)
    assert np.abs(chip.matrix(drives) - engine_matrix(program)).max() < 1e-12


def test_a_chips_program_acts_as_its_matrix(tmp_path):
    chip = tomo.mesh.simulate(LabChip(MIXED).write_design(tmp_path / "d.xbb"), period=3, drive="current", seed=0)
    drives = np.linspace(-3, 3, 6)
    assert np.abs(chip.matrix(drives) - engine_matrix(chip.to_program(drives))).max() < 1e-12
    with pytest.raises(tomo.InputError, match="Give 6 drives"):
        chip.matrix(drives[1:])


@given(PLANS)
def test_any_design_in_columns_is_the_product_of_its_gates(plan):
    phases = np.random.default_rng(0).uniform(-3, 3, len(plan.heaters))
    assert np.abs(fields_of(plan, phases)[:, :, 0] - matrix_of(plan.program(phases).ops, 4)).max() < 1e-12


@given(PLANS)
def test_trades_only_turn_the_ports(plan):
    rng, (trades, turns) = np.random.default_rng(0), plan.trades
    phases, amounts = rng.uniform(-3, 3, len(trades)), rng.uniform(-3, 3, trades.shape[1])
    turned = np.outer(*np.split(np.exp(1j * turns @ amounts), 2))[:, :, None] * fields_of(plan, phases)
    assert np.abs(fields_of(plan, phases + trades @ amounts) - turned).max() < 1e-12


@given(PLANS)
def test_the_derivatives_by_the_phases_agree_with_differences(plan):
    phases = np.random.default_rng(0).uniform(-3, 3, len(plan.spots))
    differences = [fields_of(plan, phases + s) - fields_of(plan, phases - s) for s in 1e-6 * np.eye(len(phases))]
    derivatives = Light(plan, Parameters.nominal(plan), phases[:, None]).by_phases()
    assert np.abs(derivatives - np.array(differences)[..., 0] / 2e-6).max() < 1e-8


@pytest.mark.parametrize("shape", [clements, reck])
def test_cooler_phases_act_alike(shape):
    gates = [("Rgate", (1,)), *shape(4)[:3], ("Rgate", (2,)), *shape(4)[3:], ("MZgate", (3, 0)), ("Rgate", (0,))]
    plan = FloorPlan(Circuit(4, tuple(Op(name, (0.0,) * len(modes), modes) for name, modes in gates)))
    rng = np.random.default_rng(0)
    phases = rng.uniform(0, 2 * np.pi, len(plan.heaters))
    cooler = cooler_phases(plan, phases, 0 * phases, lambda _, wanted: wanted % (2 * np.pi), rng) % (2 * np.pi)
    chip = LabChip(gates, flaws=FLAWLESS, period=2 * np.pi)
    assert cooler.sum() < 0.7 * phases.sum() and infidelity(chip.matrix(cooler), chip.matrix(phases), False) < 1e-12


@given(st.integers(2, 7), st.sampled_from([clements, reck]), st.booleans(), st.booleans(), st.booleans())
def test_rectangles_and_triangles_decompose_any_way_up(modes, shape, backwards, upside_down, permutes):
    pairs = [tuple(modes - 1 - mode if upside_down else mode for mode in gate[1]) for gate in shape(modes)]
    pairs, rng = pairs[::-1] if backwards else pairs, np.random.default_rng(modes)
    U = rng.permutation(np.eye(modes)) if permutes else unitary_group.rvs(modes, random_state=rng)
    ops = splitters_on(U, pairs)
    assert [op.modes for op in ops if op.name == "BSgate"] == pairs
    assert np.abs(matrix_of(ops, modes) - U).max() < 1e-12
    assert splitters_on(U, pairs[1:]) is None


@pytest.mark.parametrize("kind", ["powers", "locked", "unlocked"])
def test_the_gradient_by_each_kind_of_parameter_agrees_with_differences(kind):
    simulated, rng = tomo.mesh.simulate("clements:3", period=1, seed=0), np.random.default_rng(0)
    plan, true, heats = simulated.floor_plan, simulated.parameters, rng.uniform(0, 1.25, (6, 20))
    fields = Light(plan, true, true.phases(heats)).fields
    readings = Readings(heats, np.repeat(np.arange(3)[:, None], 20, axis=1), np.abs(fields) ** 2, np.arange(20), fields)
    objective, chip = Objective(plan, readings), true.holding(rng.normal(true.vector, 0.005))
    made = readings, chip, objective.light(chip).fields
    misfit = PowerMisfit(*made) if kind == "powers" else FieldMisfit(*made, is_locked=kind == "locked")
    gradient = objective.at(chip, misfit)[1]
    for places in chip.holding(np.arange(len(gradient))).parts:
        move = np.where(np.isin(np.arange(len(gradient)), places), 1e-4 * np.sign(gradient), 0)
        up, down = (objective.at(objective.moved(chip, sign * move), misfit)[0] for sign in (1, -1))
        assert (up - down) / 2 == pytest.approx(gradient @ move, rel=0.02, abs=2e-3)


def test_an_uncertain_phase_gives_the_mean_of_the_powers_and_its_gradient():
    plan, rng = (
        FloorPlan(Circuit(3, tuple(Op(g[0], g[2:] or (0.0,) * len(g[1]), g[1]) for g in MIXED))),
        np.random.default_rng(0),
    )
    phases, lit = rng.uniform(-3, 3, 6), np.arange(3)[:, None]
    factors = (np.exp(1j * phases) * [1, 1, 1, 0.4, 1, 1])[:, None]
    either = [np.abs(fields_of(plan, phases + np.pi * flip * (np.arange(6) == 3))) ** 2 for flip in (0, 1)]
    light = Coherences(plan, plan.angles, factors, lit)
    assert np.abs(light.powers - 0.7 * either[0] - 0.3 * either[1]).max() < 1e-6
    pull, move = rng.normal(size=(3, 3, 1)), 1e-2 * (rng.normal(size=(6, 1, 2)) @ [1, 1j])
    up, down = (np.sum(pull * Coherences(plan, plan.angles, factors + s * move, lit).powers) for s in (1, -1))
    assert (up - down) / 2 == pytest.approx(np.vdot(light.gradient(pull), move).real, rel=0.01)
