"""Whole runs through files, on a bench that shares no code with the simulator. benchmarks/flaws.py takes more shots."""

import numpy as np
import pytest
from flawed_bench import FlawedBench
from flawed_jobs import aligned, infidelity, profile_with, uneven_chip
from support import failed

import sf_gaussian_tomo as tomo

U = uneven_chip(3, np.random.default_rng(0))
SWITCHED = {"source": {"phase": "free", "max_lit_modes": 1}}


def learned(folder, flaws, declared=None, model=None):
    with pytest.raises(tomo.WaitingForSamples):
        tomo.run(
            backend="files", modes=3, shots=60_000, profile=profile_with(**declared or {}), model=model, out=folder
        )
    FlawedBench(U, **flaws).work(folder)
    return tomo.resume(folder)


@pytest.mark.parametrize(
    ("flaws", "declared", "model", "found", "size"),
    [
        ({"phase_walk": 0.003, "power_walk": 0.001}, {}, "passive", "drift", (3, 20)),
        # 10% at the whole power, of which some probe gives one input more than 0.8.
        ({"compression": 0.1}, {}, "passive", "nonlinearity", (8, 10)),
        ({"imbalance": 0.015 + 0.026j}, {}, "passive", "imbalance", (5.9, 6.1)),
        ({"correlation": 0.5}, {}, "passive", "independence", (0.49, 0.51)),
        ({"free_outputs": True}, {"detector": {"phase": "free"}}, "passive", None, None),
        ({"free_inputs": True, "imbalance": 0.015}, SWITCHED, "passive", "imbalance", (2.9, 3.1)),
    ],
)
def test_a_flaw_is_named_once_and_the_chip_is_learned(flaws, declared, model, found, size, tmp_path):
    result = learned(tmp_path, flaws, declared, model)
    assert failed(result) == {"loss", found} - {None} and result.is_steady
    assert all(size[0] < check.size.estimate < size[1] for check in result.checks if check.name == found)
    assert result.channel_certificate.basis == "large-sample"
    lab = result.lab
    assert infidelity(lab.transfer_matrix, U) < 2e-5
    assert np.abs((lab.transfer_matrix - aligned(lab.transfer_matrix, U)) / lab.transfer_matrix_stderr).max() < 4.5
    assert np.abs((lab.transmission - np.sum(np.abs(U) ** 2, axis=0)) / lab.transmission_stderr).max() < 4
    assert ("port_phases" in {assumption.name for assumption in result.assumptions}) == bool(declared)
    assert tomo.load_result(tmp_path).to_dict() == result.to_dict()


def test_without_a_model_the_form_of_an_imbalance_is_pointed_out(tmp_path):
    result = learned(tmp_path, {"imbalance": 0.015})
    assert result.lab.transfer_matrix is None
    assert any("form of unbalanced receivers" in note and "3% in gain" in note for note in result.notes)


def test_swapped_files_are_still_named_on_a_drifting_bench(tmp_path):
    learned(tmp_path, {"phase_walk": 0.01})
    first, second = (tmp_path / "samples" / f"stage1_job000{k}.npy" for k in (2, 3))
    contents = first.read_bytes(), second.read_bytes()
    second.write_bytes(contents[0]), first.write_bytes(contents[1])
    result = tomo.resume(tmp_path)
    (cause,) = (check for check in result.failed_checks if not check.follows)
    assert not result.is_steady and "stage1_job0002 holds what stage1_job0003 should" in cause.message


@pytest.mark.slow
def test_a_bend_too_slight_to_be_seen_does_not_bias_the_transmissions(tmp_path):
    scores = []
    for seed in range(8):
        chip, folder = uneven_chip(6, np.random.default_rng([1, seed])), tmp_path / str(seed)
        with pytest.raises(tomo.WaitingForSamples):
            tomo.run(backend="files", modes=6, shots=10**6, profile=profile_with(), seed=seed, out=folder)
        FlawedBench(chip, seed, compression=0.1).work(folder)
        lab = tomo.resume(folder).lab
        scores.append((lab.transmission - np.sum(np.abs(chip) ** 2, axis=0)) / lab.transmission_stderr)
    # Over six ports, a run's mean score has a spread of 0.4. Without the bend it is about 2.
    assert np.abs(np.mean(scores, axis=1)).max() < 1.4 and np.abs(scores).max() < 3.5


def test_squeezing_that_was_taken_for_an_imbalance_leaves_no_unitary_certificate():
    result = tomo.run({"S": np.diag(np.exp([-0.005, 0.005]))}, model="passive", shots=100_000, seed=1)
    assert [check.name for check in result.failed_checks] == ["imbalance"]
    assert result.certificate is None and result.channel_certificate.model == "passive"
