"""Time and memory of whole dry runs, as ratios to baselines timed in the same run of this script.

Every measurement has a process of its own. Imports happen before the clock starts, on both sides of a ratio.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from common import random_device, show, show_machine

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.estimation.analysis import Claim, analyse
from sf_gaussian_tomo.estimation.blocks import Response
from sf_gaussian_tomo.estimation.records import block_of_records

SHOT_LOOP_SHOTS = 300


def dry_run(folder: Path, modes: int, shots: int, protocol: str) -> Callable[[], object]:
    device = tomo.example("four_mode.xbb") if modes == 4 else random_device(modes, 2, 0)
    # At 216 modes, the default 1e4 photons would leave the certificate vacuous.
    options = {"shots": shots, "protocol": protocol, "seed": 0, "max_photons": 1e6 if modes > 64 else 1e4}
    tomo.sf.Program(1)

    def work() -> None:
        if tomo.run(device, out=folder / "run", **options).certificate is None:
            raise SystemExit("the run gave no certificate, so it did not do all of the work")

    return work


def numpy_floor(folder: Path, modes: int, shots: int) -> Callable[[], object]:
    """Draw, colour, accumulate and save, in pieces of the same size as the product's."""
    rng, width = np.random.default_rng(0), 2 * modes
    factor, rows = rng.normal(size=(width, width)), 2**20 // width

    def work() -> None:
        total, scatter = np.zeros(width), np.zeros((width, width))
        for start in range(0, shots, rows):
            samples = rng.standard_normal((min(rows, shots - start), width)) @ factor
            total += samples.sum(axis=0)
            scatter += samples.T @ samples
            np.save(folder / f"{start}.npy", samples)

    return work


def shot_loop(folder: Path) -> Callable[[], object]:
    sf = tomo.sf
    device, program = sf.load(str(tomo.example("four_mode.xbb"))), sf.Program(4)
    with program.context as q:
        for mode in q:
            sf.ops.Coherent(50.0) | mode
        for command in device.circuit:
            command.op | tuple(q[register.ind] for register in command.reg)
        for mode in q:
            sf.ops.MeasureHeterodyne() | mode
    return lambda: [sf.Engine("gaussian").run(program) for _ in range(SHOT_LOOP_SHOTS)]


def analysis(folder: Path, modes: int) -> Callable[[], object]:
    rng, S, p = np.random.default_rng(0), random_device(modes, 2, 0)["S"], 2 * modes
    probes = 1e4 * rng.normal(size=(40 * p, p))
    outcomes = (probes + rng.normal(size=probes.shape)) @ S.T + rng.normal(size=probes.shape)
    block = block_of_records(lambda: [(probes, outcomes)], Response.heterodyne(modes))
    return lambda: analyse([block], Claim())


def measure(case: Callable[..., object], *arguments: object, repeats: int = 2) -> tuple[float, float]:
    """The least seconds and the most megabytes over some fresh processes."""
    command = [sys.executable, __file__, case.__name__, json.dumps(arguments)]
    seconds, megabytes = zip(*(json.loads(subprocess.check_output(command)) for _ in range(repeats)), strict=True)
    return min(seconds), max(megabytes)


def main() -> None:
    show_machine()
    loop = measure(shot_loop)[0] * 1e6 / SHOT_LOOP_SHOTS
    small, large = measure(dry_run, 4, 10**6, "auto"), measure(dry_run, 4, 10**7, "auto")
    measured = f"{loop / small[0]:.0f}x ({small[0]:.2f} s, {loop:.0f} s)"
    show(
        f"4 modes, 1e6 shots, against SF's loop scaled from {SHOT_LOOP_SHOTS}",
        measured,
        ">= 1000x",
        loop >= 1000 * small[0],
    )
    measured = f"{large[0] / small[0]:.1f}x, {small[1]:.0f} to {large[1]:.0f} MB"
    show(
        "ten times the shots, 4 modes",
        measured,
        "<= 11x, same MB",
        large[0] <= 11 * small[0] and large[1] <= 1.1 * small[1],
    )
    seconds = {}
    for modes, ratio, memory in ((64, 3, 1000), (216, 5, 2000)):
        floor, (seconds[modes], megabytes) = (
            measure(numpy_floor, modes, 10**6)[0],
            measure(dry_run, modes, 10**6, "coherent"),
        )
        measured = f"{seconds[modes] / floor:.2f}x ({seconds[modes]:.1f} s), {megabytes:.0f} MB"
        met = seconds[modes] <= ratio * floor and megabytes < memory
        show(f"{modes} modes, 1e6 coherent shots, against bare NumPy", measured, f"<= {ratio}x, {memory} MB", met)
    entangled = measure(dry_run, 64, 10**6, "entangled")[0] / seconds[64]
    show("64 modes, entangled against coherent", f"{entangled:.2f}x", "<= 4x", entangled <= 4)
    sizes = (64, 128, 256)
    times = [measure(analysis, modes)[0] for modes in sizes]
    exponent = np.log2(times[-1] / times[-2])
    measured = f"m^{exponent:.2f} ({', '.join(f'{t:.2f}' for t in times)} s)"
    show(f"analysis of the sums at {sizes} modes, last doubling", measured, "<= m^3", exponent <= 3.1)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        with tempfile.TemporaryDirectory() as scratch:
            timed = globals()[sys.argv[1]](Path(scratch), *json.loads(sys.argv[2]))
            began = time.perf_counter()
            timed()
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
            print(json.dumps([time.perf_counter() - began, peak]))
