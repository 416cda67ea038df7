"""What a script gates on: the fidelity, and the hint that a run's own model would pass."""

import numpy as np
import pytest
from support import cli, device, saved

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.gaussian.symplectic import random_unitary

DESIGN = random_unitary(3, np.random.default_rng(1))
BUILT = 0.8 * DESIGN @ [[np.cos(0.03), -np.sin(0.03), 0], [np.sin(0.03), np.cos(0.03), 0], [0, 0, 1]]
TRUE = ((2 * np.cos(0.03) + 1) / 3) ** 2


def run_of(U, seed=0, **options):
    return tomo.run({"U": U}, shots=4000, seed=seed, protocol="coherent", **options)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_of(BUILT, model="passive", out=tmp_path_factory.mktemp("gates") / "run")


def test_the_exit_status_follows_the_fidelity_with_its_error(run, tmp_path):
    design, seen = saved(tmp_path / "d.npz", {"U": DESIGN}), tomo.compare(run, {"U": DESIGN})
    for least, status, verdict, text in (
        (TRUE - 6 * seen.fidelity_stderr, 0, "within tolerance", "FIDELITY AT LEAST"),
        (TRUE + 6 * seen.fidelity_stderr, 1, "out of tolerance", "FIDELITY BELOW"),
        (seen.fidelity - seen.fidelity_stderr, 1, "too few shots", "TOO FEW SHOTS"),
    ):
        outcome = cli("compare", run.folder, design, "--min-fidelity", least, "--json")
        assert (outcome.status, outcome.json["verdict"]) == (status, verdict)
        assert cli("compare", run.folder, design, "--min-fidelity", least).out.startswith(text)
    assert outcome.json["shots_needed"] > 10 * run.shots
    both = tomo.compare(run, {"U": DESIGN}, min_fidelity=0.99, tolerance=0.01)
    assert both.fidelity_verdict == "within tolerance" and both.summary().startswith("OUT OF TOLERANCE")
    assert not both.within_tolerance


def test_a_dim_or_dead_port_hides_nothing():
    wrong = DESIGN * np.exp(0.5j * np.outer([0, 0, 1], [1, 0, -1]))
    options = {"ignore_phases": True, "ignore_loss": True, "min_fidelity": 0.999}
    for U, amplitude, verdict in (
        (DESIGN, 0.1, "within tolerance"),
        (wrong, 0.1, "out of tolerance"),
        (DESIGN, 0, "not shown"),
    ):
        found = tomo.compare(run_of(np.diag([0.9, 0.9, amplitude]) @ U), {"U": DESIGN}, **options)
        assert found.fidelity > 0.999 and found.verdict == verdict
    assert tomo.compare(run_of(0 * DESIGN), {"U": DESIGN}, min_fidelity=0.01).verdict == "not shown"


def test_a_gate_that_could_not_fail_or_pass_is_refused(run):
    for own, target, least, message in (
        (run, {"U": DESIGN}, 99.9, "from 0 to 1"),
        (run, {"U": DESIGN}, 1, "No data can decide"),
        (run, device(3), 0.9, "target squeezes"),
        (run_of([[0.5]]), {"U": [[1]]}, 0.9, "one mode"),
    ):
        with pytest.raises(tomo.InputError, match=message):
            tomo.compare(own, target, min_fidelity=least)
    assert tomo.compare(tomo.run(device(3), shots=2000, seed=0), {"U": DESIGN}, min_fidelity=0.1).verdict == "not shown"


def test_too_few_shots_names_the_runs_own_model_only_if_that_passes(run):
    for target in ({"U": BUILT}, run_of(BUILT, 1, model="passive")):
        found = tomo.compare(run, target, tolerance=0.02)
        assert found.verdict == "too few shots" and "`model='passive'`" in found.summary(verbose=True).splitlines()[0]
        assert tomo.compare(run, target, tolerance=0.02, model=found.passes_under).within_tolerance
    strict = tomo.compare(run, {"U": BUILT}, tolerance=1e-4)
    assert strict.verdict == "too few shots" and strict.passes_under is None
