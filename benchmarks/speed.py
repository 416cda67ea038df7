"""Time and memory of whole dry runs, as ratios to baselines timed in the same run of this script.

Every measurement has a process of its own. Imports happen before the clock starts, on both sides of a ratio.
"""

import compileall
import json
import math
import resource
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from common import random_device, show, show_machine

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.estimation.analysing import analyse
from sf_gaussian_tomo.estimation.certifying import Claim
from sf_gaussian_tomo.estimation.data.records import jobs_of_records
from sf_gaussian_tomo.estimation.data.response import Response
from sf_gaussian_tomo.estimation.estimate.models import PASSIVE
from sf_gaussian_tomo.gaussian.symplectic import random_unitary

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from flawed_jobs import Flaws, flawed_jobs, uneven_chip, walk

SHOT_LOOP_SHOTS, ROUNDS, DRY_RUN_MEGABYTES = 300, 5, 1000
DRIFTING = {"stability": {"phase_walk": 1e-3}, "jobs": {"shot_rate": 1e6, "overhead_seconds": 0.5}}


def dry_run(
    folder: Path, modes: int, shots: int, protocol: str, model: str = "unitary", profile: dict | str = "ideal"
) -> Callable[[], object]:
    device = tomo.example("four_mode.xbb") if modes == 4 else random_device(modes, 2, 0)
    if model == "passive":
        device = {"U": np.sqrt(0.3) * random_unitary(modes, np.random.default_rng(0))}
    options = {"shots": shots, "protocol": protocol, "seed": 0, "model": model, "profile": profile}
    # On 216 modes, a unitary certificate from these shots needs more than the default 1e4 photons.
    options["max_photons"] = 1e6 if modes > 64 and model == "unitary" else 1e4
    # The package imports its parts, and SciPy's, on first use.
    tomo.run({"U": [[0.0, 1.0], [1.0, 0.0]]}, out=folder / "first", **options | {"shots": 10_000})

    def work() -> None:
        if tomo.run(device, out=folder / "run", **options).certificate_under(model) is None:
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
    jobs = jobs_of_records(lambda: [(probes, outcomes)], Response.heterodyne(modes))
    return lambda: analyse(jobs, Claim())


def flawed_analysis(folder: Path, modes: int, flaw: str) -> Callable[[], object]:
    """From the sums of 1e6 shots to the certificate."""
    rng, free = np.random.default_rng(modes), "detector" if flaw == "unlocked" else None
    flaws = Flaws(declared={"detector": {"phase": "free"}}) if free else Flaws(phases=walk(1e-3))
    jobs, _ = flawed_jobs(uneven_chip(modes, rng), flaws, rng, probes=1)

    def work() -> None:
        found = analyse(jobs, Claim(), model=PASSIVE, free=free)
        if found.channel_certificate is None or not found.is_refitted:
            raise SystemExit("the flaw was not fitted and certified, so not all of the work was done")

    return work


def measure(case: Callable[..., object], *arguments: object, repeats: int = 2) -> tuple[float, float]:
    """The least seconds and the most megabytes over some fresh processes."""
    command = [sys.executable, __file__, case.__name__, json.dumps(arguments)]
    seconds, megabytes = zip(*(json.loads(subprocess.check_output(command)) for _ in range(repeats)), strict=True)
    return min(seconds), max(megabytes)


def small_runs() -> None:
    loop = measure(shot_loop)[0] * 1e6 / SHOT_LOOP_SHOTS
    small, large = measure(dry_run, 4, 10**6, "auto"), measure(dry_run, 4, 10**7, "auto")
    measured = f"{loop / small[0]:.0f}x ({small[0]:.2f} s, {loop:.0f} s)"
    show(
        f"4 modes, 1e6 shots, against SF's loop scaled from {SHOT_LOOP_SHOTS}",
        measured,
        ">= 1000x",
        loop >= 1000 * small[0],
    )
    larger = measure(dry_run, 4, 10**8, "auto", repeats=1)
    measured = f"{larger[0] / large[0]:.1f}x, {large[1]:.0f} to {larger[1]:.0f} MB"
    met = larger[0] <= 11 * large[0] and larger[1] <= 1.1 * large[1]
    show("ten times the shots, from 1e7, 4 modes", measured, "<= 11x, same MB", met)
    few, many = (
        measure(dry_run, 4, 100 * jobs, "coherent", "unitary", {"jobs": {"max_shots": 100}}, repeats=1)[0]
        for jobs in (1000, 10_000)
    )
    show("ten times the jobs, from 1,000, 4 modes", f"{many / few:.1f}x", "<= 11x", many <= 11 * few)


def against_floor(modes: int, cases: dict[str, tuple], most_megabytes: float = math.inf) -> None:
    """Each case is its target, its function and that one's further arguments.

    A shared machine changes its speed by a third within minutes, so each ratio is the median of several rounds.
    """
    rounds = []
    for _ in range(ROUNDS):
        floor = measure(numpy_floor, modes, 10**6, repeats=1)[0]
        timed = [measure(case, modes, *arguments, repeats=1) for _, case, *arguments in cases.values()]
        rounds.append([(seconds / floor, seconds, megabytes) for seconds, megabytes in timed])
    for (name, (target, *_)), (ratios, seconds, megabytes) in zip(
        cases.items(), np.transpose(rounds, (1, 2, 0)), strict=True
    ):
        ratio, spread = np.median(ratios), f"{ratios.min():.2f} to {ratios.max():.2f}"
        measured = f"{ratio:.2f}x ({spread}; {np.median(seconds):.1f} s), {megabytes.max():.0f} MB"
        is_met = ratio <= target and megabytes.max() < most_megabytes
        limits = f"<= {target}x" + (f", {most_megabytes} MB" if most_megabytes < math.inf else "")
        show(f"{modes} modes, {name}, against bare NumPy", measured, limits, is_met)


def large_runs() -> None:
    unitary, passive = ((1.4, dry_run, 10**6, "coherent", model) for model in ("unitary", "passive"))
    against_floor(64, {"a unitary dry run": unitary}, DRY_RUN_MEGABYTES)
    against_floor(216, {"a unitary dry run": unitary, "a passive dry run": passive}, DRY_RUN_MEGABYTES)


def flawed_runs() -> None:
    against_floor(128, {"a drifting dry run": (3, dry_run, 10**6, "coherent", "passive", DRIFTING)})
    analyses = {
        "analysis under drift": (0.5, flawed_analysis, "drift"),
        "analysis, unlocked": (1, flawed_analysis, "unlocked"),
    }
    against_floor(216, analyses)


def scaling() -> None:
    coherent, entangled = (
        measure(dry_run, 64, 10**6, protocol, repeats=1)[0] for protocol in ("coherent", "entangled")
    )
    show("64 modes, entangled against coherent", f"{entangled / coherent:.2f}x", "<= 4x", entangled <= 4 * coherent)
    times = [measure(analysis, modes, repeats=1)[0] for modes in (128, 256)]
    exponent = np.log2(times[1] / times[0])
    show(
        "analysis of the sums, from 128 to 256 modes", f"m^{exponent:.2f} ({times[1]:.1f} s)", "<= m^3", exponent <= 3.1
    )


def start_up() -> None:
    """Whole processes, with the package compiled as an installed one is."""
    compileall.compile_dir(Path(tomo.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as scratch:
        tomo.run(design := tomo.example("four_mode.xbb"), shots=10**5, seed=0, out=Path(scratch, "run"))
        commands = (
            ["-c", "import numpy, scipy.linalg, scipy.special"],
            ["-m", tomo.__name__, "compare", f"{scratch}/run", str(design)],
        )
        runs = [partial(subprocess.check_output, [sys.executable, *command]) for command in commands]
        floor, whole = np.min([[timeit.timeit(run, number=1) for run in runs] for _ in range(9)], axis=0)
    measured = f"{whole / floor:.2f}x ({whole:.2f} s)"
    show("compare as a process, against importing NumPy and SciPy", measured, "<= 1.5x", whole <= 1.5 * floor)


PARTS = {part.__name__: part for part in (small_runs, large_runs, flawed_runs, scaling, start_up)}

if __name__ == "__main__":
    if set(sys.argv[1:]) <= set(PARTS):
        show_machine()
        for name in sys.argv[1:] or PARTS:
            PARTS[name]()
    else:
        with tempfile.TemporaryDirectory() as scratch:
            timed = globals()[sys.argv[1]](Path(scratch), *json.loads(sys.argv[2]))
            began = time.perf_counter()
            timed()
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
            print(json.dumps([time.perf_counter() - began, peak]))
