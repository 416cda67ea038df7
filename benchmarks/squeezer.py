"""How well `squeezer` measures a scanned trace, whether its errors hold under a lab's flaws, and what it costs.

The bench is the tests' own, which shares no code with the product. A spread is the rms of the errors over the stated
ones, so a bias counts in it.
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from common import show, show_machine

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.readers import Layout, open_samples

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from squeezer_bench import Bench, pumped

SHOTS = 200_000
SWEPT = {"sweeps": 4, "span": 2.6 * np.pi}
TRIANGLE = SWEPT | {"scan": "triangle", "hysteresis": 0.04}
FLAWS = {
    "triangle with hysteresis": TRIANGLE,
    "sawtooth with flyback": SWEPT | {"scan": "sawtooth"},
    "sine drive": SWEPT | {"scan": "sine"},
    "200 fringes": TRIANGLE | {"sweeps": 20, "span": 10.3 * np.pi},
    "phase wanders by 50 mrad": {"wobble": 0.05},
    "filtered, slow phase noise": {"memory": 3, "jitter_memory": 60},
    "8 bits, and hum": {"step": 0.15, "full_scale": 19, "hum": 0.5},
    "seed of amplitude 8": TRIANGLE | {"seed_amplitude": 8, "seed_angle": np.pi / 2},
    "seed of amplitude 30, off the axes": {"seed_amplitude": 30, "seed_angle": 0.5},
    "no phase noise": {"jitter": 0},
    "3 dB": TRIANGLE | {"r": 0.45},
    "known phases, at random": {"scan": "random"},
    "known phases, in steps": {"scan": "steps", "seed_amplitude": 8, "seed_angle": 1},
}
FIGURES = {"squeezing_db": 0.1, "antisqueezing_db": None, "efficiency": 0.007, "phase_noise": 0.005}


def errors_of(bench: Bench, seeds: range) -> tuple[dict[str, np.ndarray], int]:
    """For each figure the rows of error and stated error, where it is given; and the number of traces flagged."""
    truth = dict(zip(FIGURES, (*bench.true_db(), bench.efficiency, bench.jitter), strict=True))
    rows, flagged = {name: [] for name in FIGURES}, 0
    for seed in seeds:
        volts, phases = bench.trace(SHOTS, seed)
        known = phases if bench.scan in ("random", "steps") else None
        result = tomo.squeezer(volts, phases=known, **bench.records(SHOTS, seed))
        flagged += not result.reliable
        for name in FIGURES:
            value, stderr = (np.ravel(getattr(result, key))[0] for key in (name, f"{name}_stderr"))
            if value is not None and result.reliable:
                rows[name].append((value - truth[name], stderr))
    return {name: np.reshape(values, (-1, 2)) for name, values in rows.items()}, flagged


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan


def show_targets(traces: int) -> None:
    errors, flagged = errors_of(Bench(), range(traces))
    for name, target in FIGURES.items():
        error, spread = rms(errors[name][:, 0]), rms(errors[name][:, 0] / errors[name][:, 1])
        met = 0.8 <= spread <= 1.2 and error <= (target or np.inf)
        what = f"uneven ramp, {len(errors[name])} of {traces} traces: {name}"
        show(what, f"rms {error:.2g}, spread {spread:.2f}", f"{target or ''} 0.8-1.2".strip(), met)
    show("    flagged", f"{flagged} of {traces}")


def show_flaw(name: str, traces: int) -> None:
    errors, flagged = errors_of(Bench(**FLAWS[name]), range(1000, 1000 + traces))
    sizes = " ".join(f"{rms(rows[:, 0]):.2g}" for rows in errors.values())
    spreads = " ".join(f"{rms(rows[:, 0] / rows[:, 1]):.1f}" for rows in errors.values())
    show(f"{name} ({flagged} of {traces} flagged)", f"rms {sizes}; spread {spreads}")


def show_tables(tables: int) -> None:
    pumps, scores = np.array([10, 30, 60, 90, 120, 150]), []
    levels = np.array([Bench(r=pumped(pump, 200)).true_db() for pump in pumps])
    for seed in range(tables):
        noisy = levels + 0.15 * np.random.default_rng(seed).normal(size=levels.shape)
        result = tomo.squeezer(table=np.column_stack([pumps, noisy]))
        truths = {"efficiency": 0.84, "phase_noise": 0.035, "threshold": 200}
        scores.append([(getattr(result, k) - truth) / getattr(result, f"{k}_stderr") for k, truth in truths.items()])
    spreads = " ".join(f"{rms(column):.2f}" for column in np.transpose(scores))
    show(f"{tables} tables: efficiency, phase noise, threshold", f"spread {spreads}")


def show_cost(samples: int) -> None:
    bench = Bench(**TRIANGLE)
    with tempfile.TemporaryDirectory() as scratch:
        path, records = Path(scratch, "trace.csv"), bench.records(SHOTS, 0)
        pd.DataFrame({"CH1 (V)": bench.trace(samples, 0)[0].round(6)}).to_csv(path, index=False)
        tasks = {
            "reading": lambda: sum(map(len, open_samples(path, Layout("homodyne", 1)).chunks())),
            "all frequencies": lambda: tomo.squeezer(path, **records),
            "a band": lambda: tomo.squeezer(path, sample_rate=1, band=(0.05, 0.15), **records),
        }
        seconds = dict.fromkeys(tasks, np.inf)
        for name, task in [*tasks.items()] * 3:
            start = time.process_time()
            task()
            seconds[name] = min(seconds[name], time.process_time() - start)
        for name in list(tasks)[1:]:
            tracemalloc.start()
            tasks[name]()
            peak, ratio = tracemalloc.get_traced_memory()[1] / 1e6, seconds[name] / seconds["reading"]
            tracemalloc.stop()
            what = f"{samples:.0e} samples, {name}: CPU time over reading's {seconds['reading']:.2f} s"
            show(what, f"{ratio:.2f} times, {peak:.0f} MB", "< 2", ratio < 2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traces", type=int, default=200, help="of the uneven ramp, and as many tables")
    parser.add_argument("--flawed", type=int, default=40, help="traces with each flaw")
    parser.add_argument("--samples", type=float, nargs="*", default=[1e7, 3e7])
    options = parser.parse_args()
    show_machine()
    for samples in options.samples:
        show_cost(int(samples))
    if options.traces:
        show_targets(options.traces)
        show_tables(options.traces)
    if options.flawed:
        print(f"Each flaw, in the order {', '.join(FIGURES)}:")
        for name in FLAWS:
            show_flaw(name, options.flawed)
