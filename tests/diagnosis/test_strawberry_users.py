"""What a user of Strawberry Fields does with the plugin, checked on its own engines."""

import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest
from support import device, lossy

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo import sf
from sf_gaussian_tomo.gaussian.symplectic import from_transfer_matrix, random_unitary

U = np.diag([0.9, 0.6]) @ random_unitary(2, np.random.default_rng(0))
PASSIVE = {"X": (X := from_transfer_matrix(U)), "Y": np.eye(4) - X @ X.T, "d": np.zeros(4)}


@pytest.mark.slow
def test_a_plain_import_works_after_ours_even_if_it_had_failed():
    code = """
import sys
sys.modules["pkg_resources"] = None
try:
    import strawberryfields
except ImportError:
    del sys.modules["pkg_resources"]
assert "strawberryfields" not in sys.modules
import sf_gaussian_tomo as tomo
from strawberryfields.ops import Dgate
import strawberryfields as sf
assert sf is tomo.sf and sf.ops.Dgate is Dgate and issubclass(tomo.DUT, sf.ops.Operation)
assert "pkg_resources" not in sys.modules and type(sf.__loader__).__name__ == "SourceFileLoader"
program = sf.Program(1)
with program.context as q:
    Dgate(0.5) | q[0]
assert abs(sf.Engine("gaussian").run(program).state.means()[0] - 1) < 1e-12
"""
    light = "import sys, sf_gaussian_tomo; assert not {'numpy', 'scipy', 'strawberryfields'} & set(sys.modules)"
    for script in (code, light):
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("truth", "extra"), [(PASSIVE, 0), (lossy(device(2), 1.0), 0), (lossy(device(2), 0.7, 0.5), 4)]
)
def test_the_learned_device_goes_onto_any_modes(truth, extra):
    result, states = tomo.run(truth, shots=20_000, seed=0, model="channel" if extra else None), []
    for applies in (False, True):
        program = sf.Program(4)
        with program.context as q:
            sf.ops.S2gate(0.4) | (q[0], q[3])
            sf.ops.Dgate(0.5, 1.0) | q[1]
            sf.ops.BSgate() | (q[0], q[2])
            sf.ops.BSgate() | (q[1], q[2])
            if applies:
                result.to_operation() | (q[3], q[1])
        states.append(sf.Engine("gaussian").run(program, modes=[0, 1, 2, 3]).state)
    assert program.num_subsystems == 4 + extra
    X, Y, d, at = np.eye(8), np.zeros((8, 8)), np.zeros(8), [3, 1, 7, 5]
    X[np.ix_(at, at)], Y[np.ix_(at, at)], d[at] = truth["X"], truth["Y"], truth["d"]
    assert np.allclose(states[1].means(), X @ states[0].means() + d, atol=0.06)
    assert np.allclose(states[1].cov(), X @ states[0].cov() @ X.T + Y, atol=0.2 if extra else 0.005)


def test_a_passive_device_runs_on_the_fock_engine_and_mistakes_leave_the_program_alone():
    operation, program = tomo.run({"U": U}, shots=5000, seed=0).to_operation(), sf.Program(2)
    with program.context as q:
        with pytest.raises(tomo.InputError, match="has 2 mode"):
            operation | q[0]
        with pytest.raises(sf.program_utils.RegRefError):
            operation | (q[0], q[0])
        assert not program.circuit
        sf.ops.Fock(1) | q[0]
        operation | q
    state = sf.Engine("fock", backend_options={"cutoff_dim": 2}).run(program).state
    assert [state.fock_prob(n) for n in ([1, 0], [0, 1])] == pytest.approx(np.abs(U[:, 0]) ** 2, abs=2e-3)
    with pytest.raises(tomo.InputError, match="only inside"):
        operation | (0, 1)


def gates(program):
    return [(type(c.op).__name__, [float(p) for p in c.op.p], [r.ind for r in c.reg]) for c in program.circuit]


@pytest.mark.parametrize(
    "options", [{}, {"protocol": "coherent"}, {"protocol": "vacuum+tmsv"}, {"bounds": "paper"}, {"profile": "telecom"}]
)
def test_a_plans_programs_hold_its_shots(options):
    plan = tomo.plan(2, 1.5, 0.3, **options)
    programs = plan.programs()
    assert sum(program.run_options["shots"] for program in programs) == plan.shots
    assert all([name for name, *_ in gates(program)].count("DUT") == 1 for program in programs)
    assert json.dumps(dataclasses.asdict(plan)) == json.dumps(plan.to_dict())


@pytest.mark.parametrize("truth", [PASSIVE, lossy(device(2), 0.7, 0.5)])
def test_a_device_takes_the_place_of_the_marker(truth):
    plan = tomo.plan(2, 1, 0.3, protocol="coherent")
    for marked, whole in list(zip(plan.programs(), plan.programs(truth), strict=True))[:4]:
        alpha = np.zeros(2, complex)
        for name, arguments, modes in gates(marked):
            if name == "Coherent":
                alpha[modes] = arguments[0] * np.exp(1j * arguments[1])
        state = sf.Engine("gaussian").run(whole, shots=None, modes=[0, 1]).state
        assert np.allclose(state.means(), truth["X"] @ np.r_[2 * alpha.real, 2 * alpha.imag] + truth["d"])
        assert np.allclose(state.cov(), truth["X"] @ truth["X"].T + truth["Y"])
    assert sf.Engine("gaussian").run(whole, shots=1).samples.shape == (1, 2)
    with pytest.raises(tomo.InputError, match="has 3 modes"):
        plan.programs(device(3))


def test_outcomes_show_in_a_notebook_with_their_figures_and_notes_as_text():
    design = tomo.example("mesh_design.xbb")
    run = tomo.run(tomo.example("mesh_as_built.xbb"), shots=2000, seed=0)
    comparison, calibration = tomo.compare(run, design, min_fidelity=0.5), tomo.calibrate(run, design)
    prediction = tomo.predict(run, tomo.example("input_two_photons.xbb"), [[1, 1] + [0] * (run.modes - 2)])
    for outcome, shown in (
        (comparison, "<strong>FIDELITY AT LEAST 0.5"),
        (calibration, f"<td>{calibration.parameters[0].estimate:.5f}</td>"),
        (prediction, f"<td>{prediction.patterns[0].probability:.6g}</td>"),
    ):
        html = dataclasses.replace(outcome, notes=("<script>",))._repr_html_()
        assert shown in html and "&lt;script&gt;" in html and "<script>" not in html
