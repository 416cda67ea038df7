"""Large dry runs draw, sum and analyse their jobs in several threads."""

import math

import numpy as np
import pytest
from support import device

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.workflow.tally import Tally

TRUTH, OPTIONS = device(1), {"shots": 4e5, "protocol": "coherent", "seed": 3}
DRIFTING = {"stability": {"phase_walk": 1e-3}, "jobs": {"shot_rate": 1e6, "overhead_seconds": 0.5}}


def numbers(result):
    return {key: value for key, value in result.to_dict().items() if key != "run"}


def test_a_seeded_run_is_the_same_on_any_number_of_threads_and_resumes_to_itself(tmp_path, monkeypatch):
    results = []
    for cores in (1, 4):
        monkeypatch.setattr("os.cpu_count", lambda cores=cores: cores)
        backend = tomo.Simulator(keep_samples=cores == 1)
        results += [
            tomo.run(TRUTH, out=tmp_path / str(cores), backend=backend, **OPTIONS),
            tomo.resume(tmp_path / str(cores)),
        ]
    assert all(numbers(result) == numbers(results[0]) for result in results)

    add = Tally.add

    def until_the_fifth(jobs):
        for job in jobs:
            if job.name.endswith("5"):
                raise KeyboardInterrupt
            yield job

    def interrupted(tally, jobs, numbers):
        add(tally, until_the_fifth(jobs), numbers)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Tally, "add", interrupted)
        tomo.run(TRUTH, out=tmp_path / "cut", **OPTIONS)
    # Threads had run ahead of the journal.
    assert len(list((tmp_path / "cut" / "samples").iterdir())) > 5
    assert np.array_equal(tomo.resume(tmp_path / "cut").channel.X, results[0].channel.X)


@pytest.mark.parametrize("options", [{}, {"model": "passive", "profile": DRIFTING}])
def test_the_parts_of_an_analysis_give_the_same_side_by_side_as_in_turn(options, monkeypatch):
    truth = {"U": [[0.48, 0.64], [-0.64, 0.48]]} if options else device(2)
    results = []
    for least in (0, math.inf):
        monkeypatch.setattr("sf_gaussian_tomo.threads._LEAST_NUMBERS", least)
        results.append(tomo.run(truth, shots=50_000, protocol="coherent", seed=1, **options))
    assert (results[0].certificate or results[0].channel_certificate) and numbers(results[0]) == numbers(results[1])
