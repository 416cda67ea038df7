"""How well a 6-mode chip is learned on benches with a lab's flaws, through files, and what looking for flaws costs.

The bench is the tests' own, which shares no code with the product's simulator.
"""

import argparse
import logging
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
from common import show, show_machine

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.estimation.analysing import analyse
from sf_gaussian_tomo.estimation.certifying import Claim
from sf_gaussian_tomo.estimation.fit.search import Search
from sf_gaussian_tomo.estimation.fit.terms import table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from flawed_bench import FlawedBench
from flawed_jobs import Flaws, aligned, flawed_jobs, infidelity, profile_with, uneven_chip

logging.getLogger("sf_gaussian_tomo").setLevel(logging.ERROR)

MODES, SHOTS = 6, 1_000_000
WALKS = {"phase_walk": 0.01, "power_walk": 0.001}
# The bench's flaws, what the profile declares of them, the model, and the largest 1 - F.
BENCHES = {
    "none": ({}, {}, None, 1e-6),
    "10 mrad and 0.1% per root second": (WALKS, {"stability": WALKS}, None, 1e-5),
    "1 mrad per root second, undeclared": ({"phase_walk": 0.001}, {}, None, 1e-5),
    "10% compression": ({"compression": 0.1}, {}, None, 1e-5),
    "free detector phases": ({"free_outputs": True}, {"detector": {"phase": "free"}}, "passive", 1e-6),
    "one switched laser": ({"free_inputs": True}, {"source": {"phase": "free", "max_lit_modes": 1}}, "passive", 1e-6),
    "3% and 3 degrees of imbalance": ({"imbalance": 0.015 + 0.026j}, {}, "passive", 1e-6),
    "correlation of 0.5": ({"correlation": 0.5}, {}, None, 1e-6),
}


def one_run(name: str, seed: int) -> tuple[float, np.ndarray, np.ndarray]:
    """1 - F, and the errors over their standard errors of the transmissions and of the matrix."""
    flaws, declared, model, _ = BENCHES[name]
    U = uneven_chip(MODES, np.random.default_rng([1, seed]))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "run"
        with suppress(tomo.WaitingForSamples):
            tomo.run(
                backend="files", modes=MODES, shots=SHOTS, profile=profile_with(**declared), model=model, out=folder
            )
        FlawedBench(U, seed, **flaws).work(folder)
        lab = tomo.resume(folder).lab
    errors = (lab.transfer_matrix - aligned(lab.transfer_matrix, U)) / lab.transfer_matrix_stderr
    of_transmissions = (lab.transmission - np.sum(np.abs(U) ** 2, axis=0)) / lab.transmission_stderr
    return infidelity(lab.transfer_matrix, U), of_transmissions, errors.view(float)


def time_ratio(modes: int, repeats: int) -> float:
    """The time of a flawless run's analysis, over that of the same analysis without the search for flaws."""
    rng = np.random.default_rng(modes)
    jobs, _ = flawed_jobs(uneven_chip(modes, rng), Flaws(), rng)

    def seconds() -> float:
        start = time.process_time()
        for _ in range(repeats):
            analyse(jobs, Claim())
        return time.process_time() - start

    analyse(jobs, Claim())
    with mock.patch.object(table, "FLAWS", ()), mock.patch.object(Search, "fit", mock.Mock(terms=())):
        without = seconds()
    return seconds() / without


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20, help="chips for each bench")
    parser.add_argument("--timed-modes", type=int, nargs="*", default=[6, 64, 216])
    options = parser.parse_args()
    show_machine()
    for name, (*_, target) in BENCHES.items() if options.runs else ():
        losses, transmissions, entries = zip(*(one_run(name, seed) for seed in range(options.runs)), strict=True)
        show(
            f"{name}: 1 - F",
            f"mean {np.mean(losses):.1e}, worst {max(losses):.1e}",
            f"<= {target:g}",
            max(losses) <= target,
        )
        spreads = [float(np.sqrt(np.mean(np.square(scores)))) for scores in (transmissions, entries)]
        measured = f"transmissions {spreads[0]:.2f}, matrix {spreads[1]:.2f}"
        show("    error / stderr", measured, "0.7 to 1.3", 0.7 <= min(spreads) <= max(spreads) <= 1.3)
    for modes in options.timed_modes:
        ratio = time_ratio(modes, max(1, 100 // modes))
        show(f"{modes} modes: analysis time with the search for flaws", f"{ratio:.2f} times", "<= 2", ratio <= 2)
