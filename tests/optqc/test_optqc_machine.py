"""The layout on OptQC's lattice, and runs on its simulator. Claveles comes with the extra `dev`: nothing is skipped."""

import shutil
import subprocess
import sys
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cli, device, lossy, scores

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.backends.optqc.bench import machine_circuit
from sf_gaussian_tomo.backends.optqc.lattice import lay_out
from sf_gaussian_tomo.backends.optqc.theory import Resource, predicted_channel
from sf_gaussian_tomo.circuits.gates import DEVICE_GATES, compose
from sf_gaussian_tomo.devices.loading import load_device
from sf_gaussian_tomo.gaussian.symplectic import random_unitary

LOCAL = tomo.OptQC("local")
GATES = [name for name, gate in DEVICE_GATES.items() if gate.width and not name.endswith("Channel")]


def program(folder, *lines):
    path = folder / "device.xbb"
    path.write_text("\n".join(["name device", "version 1.0", "", *lines, ""]))
    return path


@st.composite
def operations(draw):
    name = draw(st.sampled_from(GATES))
    values = st.floats(-1, 1) if name.startswith("S") else st.floats(-4, 4) | st.sampled_from([np.pi / 2, np.pi])
    args = tuple(draw(values) for _ in DEVICE_GATES[name].parameters)
    return tomo.Op(name, args, tuple(draw(st.permutations(range(5)))[: DEVICE_GATES[name].width]))


@given(st.lists(operations(), min_size=4, max_size=14))
def test_a_layout_does_its_circuit_and_modes_meet_only_at_their_gates(ops):
    layout, wanted = lay_out(tomo.Circuit(5, tuple(ops))), compose(ops, 5)
    done = predicted_channel(layout, Resource(10))
    assert np.allclose(done.X, wanted.X, atol=1e-8) and np.allclose(done.d, wanted.d, atol=1e-8)
    visitors = defaultdict(list)
    for mode, route in enumerate(layout.routes):
        places = np.array([layout.place(visit) for visit in route])
        assert {tuple(move) for move in np.diff(places, axis=0)} <= {(0, 1), (1, 0)}
        assert places.min() >= 0 and (places < layout.shape).all()
        for visit in route:
            visitors[layout.place(visit)].append((mode, visit.gate))
    for group in visitors.values():
        assert all(sorted(gate.modes if gate else [mode]) == [k for k, _ in group] for mode, gate in group)


@pytest.mark.parametrize(
    ("line", "depths"),
    [("Dgate(1, 0) | 1", [0, 0]), ("Rgate(0) | 0", [1]), ("Sgate(0.3) | 0", [2]), ("BSgate() | [0, 1]", [3, 3])],
)
def test_gates_take_the_macronodes_that_the_manual_says(line, depths, tmp_path):
    assert lay_out(machine_circuit(program(tmp_path, line), None)).depths == depths


@pytest.mark.parametrize(
    "arrays", [device(3), {"U": random_unitary(3, np.random.default_rng(0))}, {"S": np.eye(4), "r": np.arange(4)}]
)
def test_matrices_become_gates(arrays):
    done, wanted = predicted_channel(lay_out(machine_circuit(arrays, None)), Resource(10)), load_device(arrays)
    assert np.allclose(done.X, wanted.X) and np.allclose(done.d, wanted.d)
    assert done.Y.any() != np.allclose(wanted.X, np.eye(len(wanted.X)))


def test_the_largest_interferometer_is_the_manuals():
    rng = np.random.default_rng(0)
    assert lay_out(machine_circuit({"U": random_unitary(33, rng)}, None)).shape[0] == 129
    with pytest.raises(tomo.InputError, match="does not fit"):
        machine_circuit({"U": random_unitary(34, rng)}, None)


def test_the_simulator_does_every_gate_as_strawberry_fields_does(tmp_path):
    """Probes so bright that a few shots fix X to 1e-5."""
    path = program(
        tmp_path,
        *("Xgate(300) | 0", "Sgate(0.3, 0.7) | 1", "BSgate(0.6, 0.3) | [2, 0]", "S2gate(0.2, -1.1) | [0, 1]"),
        *("Pgate(0.4) | 2", "Dgate(200, 2) | 1", "CXgate(0.5) | [1, 2]", "Rgate(2.5) | 0", "Zgate(-400) | 2"),
    )
    result = tomo.run(path, backend=LOCAL, shots=70, max_photons=1e14, seed=1)
    wanted = load_device(path, on_engine=True)
    assert np.abs(result.channel.X - wanted.X).max() < 1e-5
    assert np.abs(result.channel.d - wanted.d).max() < 3


@pytest.mark.parametrize("squeezing_db", [10, 4])
def test_noise_is_that_of_the_devices_macronodes_alone(squeezing_db, tmp_path):
    backend = tomo.Driver("optqc", {"mode": "local", "squeezing_db": str(squeezing_db)})
    result = tomo.run(
        program(tmp_path, "Sgate(0.4) | 0", "Xgate(2) | 0"), backend=backend, shots=2000, model="channel", seed=1
    )
    found, X = result.channel, np.diag(np.exp([-0.4, 0.4]))
    # A squeezer is two teleportations, of which the second only rotates. Each adds 2 e^(-2r).
    Y = 2 * 2 * 10 ** (-squeezing_db / 10) * np.eye(2)
    assert np.abs(scores(found.X, X, found.X_stderr)).max() < 3.5
    assert np.abs(scores(found.d, [2, 0], found.d_stderr)).max() < 3.5
    assert np.abs(scores(found.Y_measured, Y, found.Y_stderr)).max() < 3.5
    assert any(f"of {Y[0, 0]:.3g} shot-noise units" in note for note in result.notes)
    if squeezing_db == 4:
        undeclared = found.Y_measured + result.run["task"]["profile"]["source"]["excess_noise"] * X @ X.T
        assert scores(undeclared, Y, found.Y_stderr).max() > 4


def test_a_run_repeats_resumes_from_its_folder_alone_and_says_that_it_is_simulated(tmp_path):
    path, folder = program(tmp_path, "Rgate(0.7) | 0"), tmp_path / "run"
    arguments = ["--backend", "optqc", "--option", "mode=local", "--shots", 140, "--seed", 5, "--out", folder]
    summary = " ".join(cli("run", path, *arguments).out.split())
    assert "simulated: no hardware was measured" in summary and "no certificate that assumes a unitary" in summary
    first = tomo.load_result(folder).channel.X
    assert not np.array_equal(tomo.run(path, backend=LOCAL, shots=140, seed=6).channel.X, first)
    assert cli("compare", folder, path).status == 0
    path.unlink()
    shutil.rmtree(folder / "samples")
    (folder / "samples").mkdir()
    assert np.array_equal(tomo.resume(folder).channel.X, first)
    assert "started with mode=local" in cli("resume", folder, "--option", "mode=cloud").err


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["LossChannel(0.9) | 0"], {}, "cannot do LossChannel on mode 0"),
        (["Sgate(8) | 0", "Sgate(-8) | 0"], {}, "60 dB"),
        (["Rgate(1) | 129"], {}, "does not fit"),
        (["BSgate() | [0, 1]"] * 65, {}, "does not fit"),
        ([], {"device": lossy(device(1), 0.5)}, "no gate that loses light"),
        ([], {"device": None, "modes": 1}, "needs `device=`"),
        ([], {"max_squeezing_db": 3}, "coherent light only"),
        ([], {"protocol": "entangled"}, "cannot run"),
        ([], {"backend": "optqc"}, "mode=local"),
        ([], {"backend": tomo.Driver("optqc", {"mode": "local", "api_key": "x"})}, "no option api_key"),
        ([], {"backend": tomo.Driver("optqc", {"mode": "local", "squeezing_db": "ten"})}, "must be a number"),
    ],
)
def test_what_the_machine_cannot_do_is_refused_before_a_run_is_made(lines, options, message, tmp_path):
    options = {"device": program(tmp_path, "Rgate(1) | 0", *lines), "backend": LOCAL} | options
    with pytest.raises(tomo.InputError, match=message):
        tomo.run(**options, shots=1000, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_without_the_sdk_the_error_gives_the_install_command():
    code = """
import sys
sys.modules["claveles"] = None
import sf_gaussian_tomo as tomo
tomo.run({"U": [[1j]]}, backend=tomo.OptQC("local"), shots=100)
"""
    last_line = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr.splitlines()[-1]
    assert "InputError" in last_line and 'pip install ".[optqc]"' in last_line
