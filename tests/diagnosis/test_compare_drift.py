"""A run gives the device at the run's mean phases, so a drifting bench turns the ports of a faultless device."""

import numpy as np
import pytest
from scipy.stats import unitary_group

import sf_gaussian_tomo as tomo

U = 0.8 * unitary_group.rvs(4, random_state=0)
DRIFTING = {"stability": {"phase_walk": 5e-3}, "jobs": {"shot_rate": 1e6, "overhead_seconds": 0.5}}
GATES = {"model": "passive", "tolerance": 0.015, "min_fidelity": 0.9999}


def measured(seed, profile=DRIFTING):
    return tomo.run({"U": U}, shots=100_000, profile=profile, model="passive", seed=seed)


@pytest.fixture(scope="module")
def run():
    return measured(0)


@pytest.mark.parametrize("is_design", [True, False])
def test_a_faultless_device_is_not_blamed_for_the_drift(run, is_design):
    comparison = tomo.compare(run, {"U": U} if is_design else measured(1), **GATES)
    assert comparison.fidelity < 0.9999 - 5 * comparison.fidelity_stderr
    assert (comparison.verdict, comparison.tolerance_verdict, comparison.fidelity_verdict) == ("not shown",) * 3
    assert comparison.lower_bound == 0 and "no more than the phases drifted" in comparison.summary()


def test_no_distance_is_claimed_from_drift_without_a_tolerance_either(run):
    assert tomo.compare(run, {"U": U}, model="passive").lower_bound == 0


@pytest.mark.parametrize(
    "fault",
    [np.diag([1, 1, 1, 0.85]), np.diag([1, 1, 1, np.exp(0.8j)]), np.eye(4)[[1, 0, 2, 3]]],
    ids=["loss", "a phase beyond the drift", "swapped outputs"],
)
def test_a_real_fault_is_still_out_of_tolerance(run, fault):
    comparison = tomo.compare(run, {"U": fault @ U}, **GATES)
    assert comparison.tolerance_verdict == comparison.fidelity_verdict == "out of tolerance"
    assert not any("drifted" in note for note in comparison.notes)


def test_each_verdict_is_reconsidered_alone(run):
    comparison = tomo.compare(run, {"U": 0.85 * U}, **GATES)
    assert comparison.verdict == comparison.tolerance_verdict == "out of tolerance"
    assert comparison.fidelity_verdict == "not shown"


def test_on_a_steady_bench_the_same_phases_are_the_devices():
    turned = np.exp(1j * np.array([[0.03], [-0.03], [0.03], [-0.03]])) * U
    comparison = tomo.compare(measured(0, "ideal"), {"U": turned}, **GATES)
    assert comparison.tolerance_verdict == comparison.fidelity_verdict == "out of tolerance"
