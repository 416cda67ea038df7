import numpy as np
import pytest
from meshes import Mesh
from support import cli, device

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.diagnosis.compare.difference import scores_at_best_ports
from sf_gaussian_tomo.estimation.estimate.yardstick import Yardstick
from sf_gaussian_tomo.gaussian.channel import Channel
from sf_gaussian_tomo.gaussian.ports import Freedom, Ports, best_ports

BOTH = {"ignore_phases": True, "ignore_loss": True}


def program(path, body):
    path.write_text(f"name p\nversion 1.0\n{body}\n")
    return path


def random_ports(modes, seed, free):
    rng = np.random.default_rng(seed)
    return Ports(rng.uniform(-3, 3, 2 * modes) * free.phases, rng.uniform(0.3, 1, 2 * modes))


@pytest.mark.parametrize("free", [Freedom(True, True), Freedom(False, True)], ids=["both", "loss"])
@pytest.mark.parametrize(
    "target",
    [
        Channel.passive(Mesh.random(0).matrix()),
        Channel.passive(Mesh.random(0, inner=(3.0, 3.1)).matrix()),
        Channel.passive(np.eye(4)[[2, 0, 3, 1]] + 0j),
        Channel.unitary(device(3)["S"]),
        Channel.unitary(device(3)["S"], device(3)["r"]),
    ],
    ids=["mesh", "nearly diagonal", "permutation", "squeezer", "displaced"],
)
def test_ports_are_found_again(target, free):
    actual = target.behind(random_ports(target.modes, 1, free))
    found = target.behind(best_ports(actual.parts, target.parts, free))
    assert all(np.allclose(getattr(found, part), getattr(actual, part), atol=1e-6) for part in "XYd")


def test_only_noise_is_left_at_the_best_ports():
    mesh, free = Mesh.random(0), Freedom(True, True)
    run, target = (
        tomo.run({"U": mesh.behind(0, loss_db=9).matrix()}, shots=20_000, seed=0),
        Channel.passive(mesh.matrix()),
    )
    aim = target.behind(best_ports(run.measured.parts, target.parts, free))
    matrix = np.sum(scores_at_best_ports(run.measured, aim, free, Yardstick(run.errors))[:144] ** 2)
    assert matrix == pytest.approx(144 - 22, abs=3 * np.sqrt(2 * 122))


def test_one_correction_trims_a_mesh_behind_any_ports(tmp_path):
    mesh = Mesh.random(1).behind(1, loss_db=6)
    tomo.run({"U": mesh.matrix()}, shots=100_000, seed=0, out=tmp_path / "r")
    arguments = "calibrate", tmp_path / "r", "--target", mesh.write(tmp_path / "d.xbb"), "--out", tmp_path / "c.xbb"
    outcome = cli(*arguments, "--ignore-phases", "--ignore-loss", "--json")
    after, forecast = mesh.infidelity((tmp_path / "c.xbb").read_text()), outcome.json["forecast"]
    assert outcome.status == 0 and after < mesh.infidelity() / 100
    assert forecast["before"] == pytest.approx(mesh.infidelity(), rel=0.02) and 1 / 3 < forecast["after"] / after < 3


def test_an_approximate_correction_does_what_it_forecasts(tmp_path):
    """Some of this mesh's cells are nearly shut, where large moves of other phases can mimic a coupler's error."""
    mesh = Mesh.random(0, inner=(0, np.pi)).behind(0, loss_db=6).flawed(0)
    run, design = tomo.run({"U": mesh.matrix()}, shots=100_000, seed=0), mesh.write(tmp_path / "d.xbb")
    fit = tomo.calibrate(run, design, approximate=True, out=tmp_path / "c.xbb", **BOTH)
    after = mesh.infidelity(fit.corrected_blackbird)
    assert not fit.explained and fit.summary().startswith("APPROXIMATE") and after < mesh.infidelity() / 3
    assert fit.forecast.after == pytest.approx(after, rel=0.4)


def test_approximate_does_not_excuse_undeclared_ports(tmp_path):
    mesh = Mesh.random(2, 3, shifters=False).behind(2, loss_db=3)
    run, design = tomo.run({"U": mesh.matrix()}, shots=20_000, seed=0), mesh.write(tmp_path / "d.xbb")
    fit = tomo.calibrate(run, design, approximate=True)
    assert fit.corrected_blackbird is None and "Add `ignore_phases=True` and `ignore_loss=True`." in fit.summary()


def test_loss_alone_is_named_alone_and_a_dead_port_is_no_obstacle(tmp_path):
    mesh = Mesh.random(3, 3).behind(3, phase=0, loss_db=3)
    mesh.outputs[1] = 0
    run, design = tomo.run({"U": mesh.matrix()}, shots=50_000, seed=0), mesh.write(tmp_path / "d.xbb")
    assert "Add `ignore_loss=True`." in tomo.calibrate(run, design).summary()
    assert mesh.infidelity(tomo.calibrate(run, design, ignore_loss=True).corrected_blackbird) < mesh.infidelity() / 100


def test_a_sign_that_port_phases_hide_is_not_guessed(tmp_path):
    run = tomo.run(program(tmp_path / "a.xbb", "MZgate(0.04, 0.3) | [0, 1]"), shots=20_000, seed=0)
    design = program(tmp_path / "d.xbb", "MZgate(0.0, 0.3) | [0, 1]")
    assert tomo.calibrate(run, design).explained
    assert "other offsets fit as well" in tomo.calibrate(run, design, ignore_phases=True).refusal


def test_a_squeezer_behind_lossy_ports(tmp_path):
    body = "Rgate(2.0) | 0\nLossChannel(0.5) | 0\nSgate(0.84, 0.3) | 0\nLossChannel(0.9) | 0\nRgate(-1.0) | 0"
    run = tomo.run(program(tmp_path / "a.xbb", body), shots=50_000, seed=0)
    fit = tomo.calibrate(run, program(tmp_path / "d.xbb", "Sgate(0.8, 0.3) | 0"), **BOTH)
    squeezing, angle = fit.parameters
    assert fit.explained and abs(squeezing.estimate - 0.84) < 4 * squeezing.stderr and angle.stderr is None


@pytest.mark.parametrize(("degrees", "hinted"), [((45.0, 90.0), True), ((8.0, 10.0), True), ((0.7, 0.2), False)])
def test_degrees_are_recognised(degrees, hinted, tmp_path):
    body = "BSgate({}, {}) | [0, 1]"
    run = tomo.run(program(tmp_path / "a.xbb", body.format(*np.radians(degrees))), shots=5000, seed=0)
    fit = tomo.calibrate(run, program(tmp_path / "d.xbb", body.format(*degrees)))
    assert ("look like degrees" in fit.summary()) == hinted
    assert not hinted or fit.corrected_blackbird is None
