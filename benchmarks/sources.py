"""What squeezed probes save on a lossy device, and whether certificates hold with sources that are not perfect."""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np
from common import show, show_machine

import sf_gaussian_tomo as tomo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from source_runs import device, source_run
from timed_runs import spread, used_share

logging.getLogger("sf_gaussian_tomo").setLevel(logging.ERROR)
BENCHES = {
    "15 dB": {},
    "10 dB, detectors of 0.95": {"source": {"max_squeezing_db": 10}, "detector": {"efficiency": 0.95}},
}
TARGETS = {("entangled", 0.7): 6e4, ("entangled", 0.9): 1e5, ("entangled", 0.98): 5e5, ("squeezed", 0.9): 3e5}


def shots(count: int) -> None:
    for name, profile in BENCHES.items():
        for protocol in ("entangled", "squeezed"):
            for transmission in (0.7, 0.9, 0.98):
                options = {"epsilon": 0.1, "model": "channel", "protocol": protocol, "profile": profile}
                U = transmission**0.5 * np.fft.fft(np.eye(4)) / 2
                runs = [tomo.run({"U": U}, seed=seed, **options) for seed in range(count)]
                taken = [run.shots if run.accuracy_shown else np.inf for run in runs]
                planned = tomo.plan(4, transmission=transmission, **options).shots
                most = np.inf if profile else TARGETS.get((protocol, transmission), np.inf)
                measured = f"median {np.median(taken):,.0f}, most {max(taken):,.0f}, planned {planned:,}"
                is_met = np.median(taken) <= most and abs(planned / np.median(taken) - 1) <= 0.3
                show(f"{name}, {protocol}, transmission {transmission}", measured, f"<= {most:g}", is_met)


def coverage(count: int) -> None:
    for known in ("declared", "referenced", None):
        shares, scores = [], []
        for seed in range(count if known else count // 3):
            X, Y = device(("lossy", "noisy", "amplifying")[seed % 3], 1 + seed % 2, np.random.default_rng(seed))
            protocol = "squeezed" if seed % 5 == 0 else "entangled"
            result, truth = source_run(X, Y, seed, known, shots=20_000, protocol=protocol)
            shares += [used_share(result, truth)] if result.best_certificate else []
            scores += list(((result.channel.Y_measured - Y) / result.channel.Y_stderr).ravel())
        missed = sum(share > 1 for share in shares)
        measured = f"{missed} of {len(shares)} certified may be false; spread of Y {spread(scores):.2f}"
        show(f"sources {known or 'unknown'}, {seed + 1} runs", measured, "<= 5%", missed <= 0.05 * len(shares))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5, help="for each count of shots")
    parser.add_argument("--covered", type=int, default=510, help="runs for each coverage")
    options = parser.parse_args()
    show_machine()
    if options.runs:
        shots(options.runs)
    if options.covered:
        coverage(options.covered)
