"""What `fit` makes of late, filtered and turning records, and what its search costs.

The bench is the tests' own, which shares no code with the product.
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from unittest import mock

import numpy as np
from common import show, show_machine, workers

import sf_gaussian_tomo as tomo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from link_bench import Link

LATE = {"delay": 37, "frequency_offset": 0.013}
TIMED = {"plain": {}, "late and turning": LATE | {"phase_walk": 0.003}, "with memory": LATE | {"skew": 0.9}}
WITHOUT_MEMORY = [{}, {"photons": 0.25}, {"photons": 1e4}, {"oversampling": 4}, LATE | {"modulation": "16qam"}]


def late_run(seed: int) -> tuple[float, float, bool]:
    result = tomo.fit(*Link(**LATE).records(200_000, seed))
    noise = result.lab.added_noise[0] / result.lab.added_noise_stderr[0]
    return result.lab.transmission[0] - 0.2, noise, result.channel_certificate is not None and result.link.delay == 37


def has_memory(seed: int) -> bool:
    return bool(tomo.fit(*Link(**WITHOUT_MEMORY[seed % len(WITHOUT_MEMORY)]).records(20_000, seed)).link.memory)


def seconds(folder: Path) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        tomo.fit(folder / "sent.npy", folder / "received.npy")
        times.append(time.perf_counter() - start)
    return min(times)


def show_cost(name: str, rows: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for flaws in ({}, TIMED[name]):
            for label, table in zip(("sent", "received"), Link(**flaws).records(rows, 0), strict=True):
                np.save(folder / f"{label}.npy", table)
            if not flaws:
                with mock.patch("sf_gaussian_tomo.workflow.stored_records.align", lambda records: None):
                    without = seconds(folder)
        ratio = seconds(folder) / without
        tracemalloc.start()
        tomo.fit(folder / "sent.npy", folder / "received.npy")
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    show(f"{rows:.0e} rows, {name}: time over no search", f"{ratio:.2f} times, {peak:.0f} MB", "<= 3", ratio <= 3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="of the late link; ten times as many test false alarms")
    parser.add_argument("--rows", type=float, nargs="*", default=[2e5, 4e6])
    options = parser.parse_args()
    show_machine()
    for rows in options.rows:
        for name in TIMED:
            show_cost(name, int(rows))
    if options.runs:
        with workers() as pool:
            errors, noises, certified = zip(*pool.map(late_run, range(options.runs)), strict=True)
            alarms = list(pool.map(has_memory, range(10 * options.runs), chunksize=20))
        rms, worst = np.sqrt(np.mean(np.square(errors))), np.abs(errors).max()
        show("late link: error of the transmission", f"rms {rms:.4f}, worst {worst:.4f}", "0.003", rms <= 0.003)
        show("    added noise / stderr", f"mean {np.mean(noises):.2f}, spread {np.std(noises):.2f}")
        show("    right delay, and certified", f"{sum(certified)} of {len(certified)}")
        show("false alarms of memory", f"{sum(alarms)} of {len(alarms)}", "< 1%", np.mean(alarms) < 0.01)
