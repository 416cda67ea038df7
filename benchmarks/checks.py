"""How often the checks reject good simulated runs, and how often they catch small faults."""

import argparse
import logging
import tempfile
from collections import Counter
from functools import partial

import numpy as np
from common import random_device, show, show_machine, workers

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.backends.gaussian import GaussianBackend
from sf_gaussian_tomo.gaussian.channel import Channel
from sf_gaussian_tomo.gaussian.symplectic import Array, from_transfer_matrix

# The faults are deliberate, so the warnings about them are noise.
logging.getLogger("sf_gaussian_tomo").setLevel(logging.ERROR)

SHOTS = 50_000
MODES = 4
FAULTS = {
    "2% loss": "loss",
    "2% loss on one mode": "loss",
    "0.1 units of noise": "excess_noise",
    "0.1 units of noise on one mode": "excess_noise",
    "20 mrad of drift": "drift",
    "clipping at 90%": "digitiser",
}


class FaultyBench:
    """A dry run with one fault. Drift is linear in time and advances from job to job."""

    def __init__(self, device: dict[str, Array], fault: str, ceiling: float = np.inf) -> None:
        self._fault, self._ceiling, self._shots, self.largest = fault, ceiling, 0, 0.0
        affected = np.tile(np.arange(MODES) == 0, 2) if "one mode" in fault else np.ones(2 * MODES)
        lost, noise = 0.02 * affected * ("loss" in fault), 0.1 * affected * ("noise" in fault)
        self._channel = Channel(np.sqrt(1 - lost)[:, None] * device["S"], np.diag(lost + noise), device["r"])
        self._steady = GaussianBackend(self._channel, tomo.load_profile())

    def run(self, job: tomo.Job) -> Array:
        backend = self._steady
        if "drift" in self._fault:
            turn = from_transfer_matrix(np.exp(0.02j * (self._shots + job.shots / 2) / SHOTS) * np.eye(MODES))
            backend = GaussianBackend(
                Channel.unitary(turn @ self._channel.X, turn @ self._channel.d), tomo.load_profile()
            )
        self._shots += job.shots
        samples = backend.run(job)
        parts = samples.view(float)
        self.largest = max(self.largest, float(np.abs(parts).max()))
        np.clip(parts, -self._ceiling, self._ceiling, out=parts)
        return samples


def failed_checks(fault: str, protocol: str, seed: int) -> list[str]:
    device = random_device(MODES, 2, seed)
    options = {"shots": SHOTS, "protocol": protocol, "seed": seed}
    if not fault:
        return [check.name for check in tomo.run(device, **options).failed_checks]
    with tempfile.TemporaryDirectory() as folder:
        bench = FaultyBench(device, fault)
        result = tomo.run(backend=bench, modes=MODES, out=f"{folder}/first", **options)
        if "clipping" in fault:
            clipped = FaultyBench(device, fault, 0.9 * bench.largest)
            result = tomo.run(backend=clipped, modes=MODES, out=f"{folder}/clipped", **options)
    return [check.name for check in result.failed_checks]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="share of the full number of runs")
    scale = parser.parse_args().scale
    show_machine()
    with workers() as pool:
        for protocol in ("coherent", "auto"):
            runs = list(pool.map(partial(failed_checks, "", protocol), range(int(1500 * scale)), chunksize=10))
            rejected, names = sum(map(bool, runs)), dict(Counter(name for run in runs for name in run))
            show(f"{protocol}: good runs rejected", f"{rejected} of {len(runs)}", "<= 1%", rejected <= 0.01 * len(runs))
            print(f"    by check: {names}")
            for fault, expected in FAULTS.items():
                runs = list(pool.map(partial(failed_checks, fault, protocol), range(max(2, int(60 * scale)))))
                caught, named = sum(map(bool, runs)), sum(expected in run for run in runs)
                measured = f"{caught} of {len(runs)}, {named} as {expected}"
                show(f"{protocol}: {fault} caught", measured, ">= 95%", caught >= 0.95 * len(runs))
