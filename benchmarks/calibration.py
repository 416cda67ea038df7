"""Whether `calibrate`'s error bars are honest, whether its corrections do what it says, and how quick it is.

It takes some minutes. `python benchmarks/calibration.py speed` gives the last alone, which needs the git history.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from common import show, show_machine, workers

import sf_gaussian_tomo as tomo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from meshes import Mesh

RUNS, MESHES, SHOTS = 400, 12, 400_000
DESIGNS = {
    "warm squeezer": "ThermalLossChannel(0.7, 0.2) | 0\nSgate(1.2, 0.8) | 0\nBSgate(0.7, 0.3) | [0, 1]",
    "lossy squeezer": "LossChannel(0.8) | 0\nSgate(0.9, 0.4) | 0\nLossChannel(0.7) | 0\nDgate(0.5, 1.0) | 0",
    "mesh": "MZgate(1.1, 0.4) | [0, 1]\nsMZgate(0.3, 1.6) | [1, 2]\nLossChannel(0.6) | 2\nRgate(0.5) | 0",
    "shears": "S2gate(0.5, 0.2) | [0, 1]\nPgate(0.4) | 0\nCXgate(0.3) | [0, 1]\nCZgate(0.6) | [0, 1]\n"
    "Xgate(0.7) | 0\nZgate(-0.4) | 1",
}
BOTH = {"ignore_phases": True, "ignore_loss": True}
ROOT, EARLIER_COMMIT, LARGE_MODES = Path(__file__).parents[1], "12ecbf7", 40
RUN = f"""
import numpy as np
from sf_gaussian_tomo import run
run({{"U": np.load("chip.npy")}}, shots={SHOTS}, seed=0, out="run")
"""
CALIBRATE = """
import json, resource, time
from sf_gaussian_tomo import calibrate
start = time.process_time()
program = calibrate("run", "design.xbb").corrected_blackbird
print(json.dumps([time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, program]))
"""


def scores(design: Path, protocol: str, seed: int) -> list[tuple[str, float]]:
    fit = tomo.calibrate(tomo.run(design, shots=20_000, protocol=protocol, seed=seed), design)
    return [(f"{p.gate} {p.name}", (p.estimate - p.nominal) / p.stderr) for p in fit.parameters if p.stderr]


def spreads(folder: Path, pool) -> None:
    for name, body in DESIGNS.items():
        design = folder / "design.xbb"
        design.write_text(f"name design\nversion 1.0\n{body}\n")
        found = defaultdict(list)
        for run in pool.map(partial(scores, design, "coherent"), range(RUNS), chunksize=20):
            for kind, score in run:
                found[kind].append(score)
        for kind, values in found.items():
            spread = np.sqrt(np.mean(np.square(values)))
            show(f"{name}: rms error / stderr of {kind}", f"{spread:.2f}", "0.9 to 1.1", 0.9 <= spread <= 1.1)


def close_loop(options: dict[str, bool], mesh: Mesh, seed: int) -> tuple[float, float, float]:
    """The true 1 - F before and after, and the forecast of the second; NaN if the correction is refused."""
    with tempfile.TemporaryDirectory() as folder:
        run = tomo.run({"U": mesh.matrix()}, shots=SHOTS, seed=seed)
        fit = tomo.calibrate(run, mesh.write(Path(folder) / "design.xbb"), **options)
    if fit.corrected_blackbird is None:
        return mesh.infidelity(), np.nan, np.nan
    return mesh.infidelity(), mesh.infidelity(fit.corrected_blackbird), fit.forecast.after


def loops(pool, meshes: list[Mesh], **options: bool) -> np.ndarray:
    return np.array(list(pool.map(partial(close_loop, options), meshes, range(len(meshes))))).T


def undeclared_phases(pool) -> None:
    meshes = [
        Mesh.random(seed, modes, shifters=shifters).behind(seed, phase, sides=sides)
        for seed, (modes, phase) in enumerate([(m, p) for m in (2, 3, 6) for p in (0.1, 0.4, 1.0, np.pi)])
        for shifters in (True, False)
        for sides in (("inputs",), ("outputs",), ("inputs", "outputs"))
    ]
    before, after, _ = loops(pool, meshes)
    harmed, written = int(np.sum(after > before)), int(np.sum(np.isfinite(after)))
    show(
        f"undeclared port phases, {len(meshes)} meshes",
        f"{written} corrected, {harmed} made worse",
        "0 worse",
        not harmed,
    )


def declared_ports(pool) -> None:
    for name, inner in (("balanced", (0.6, 2.5)), ("any", (0, np.pi))):
        meshes = [Mesh.random(seed, inner=inner).behind(seed, loss_db=6) for seed in range(MESHES)]
        before, after, forecast = loops(pool, meshes, **BOTH)
        gains = before / after
        measured = f"least {gains.min():.3g}, median {np.median(gains):.3g}"
        show(f"6 modes, {name} splitters, behind ports: 1 - F falls by", measured, "100", gains.min() >= 100)
        show("  true remainder / forecast", _range(after / forecast))
        before, after, forecast = loops(
            pool, [mesh.flawed(k) for k, mesh in enumerate(meshes)], approximate=True, **BOTH
        )
        show("  with 1% couplers and lossy cells: 1 - F falls by", _range(before / after), "1", np.all(before > after))
        show("  true remainder / forecast", _range(after / forecast))


def _range(values: np.ndarray) -> str:
    return f"{values.min():.3g} to {values.max():.3g}, median {np.median(values):.3g}"


def speed(folder: Path) -> None:
    """Both versions calibrate one stored run of a full mesh, each in a process of its own with one thread."""
    mesh, earlier = Mesh.random(0, LARGE_MODES), folder / "earlier"
    mesh.write(folder / "design.xbb")
    np.save(folder / "chip.npy", mesh.matrix())
    earlier.mkdir()
    archive = subprocess.check_output(["git", "archive", EARLIER_COMMIT], cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=earlier, check=True)

    def python(checkout: Path, code: str) -> bytes:
        environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "OPENBLAS_NUM_THREADS": "1"}
        return subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=environment)

    python(earlier, RUN)
    seconds, peaks, programs = zip(*(json.loads(python(own, CALIBRATE)) for own in (ROOT, earlier)), strict=True)
    megabytes = np.divide(peaks, 2**20 if sys.platform == "darwin" else 2**10)
    label = f"a full mesh of {LARGE_MODES} modes, against {EARLIER_COMMIT}: CPU time"
    for what, (now, then), unit, target in ((label, seconds, "s", 0.25), ("  peak memory", megabytes, "MB", 0.5)):
        show(what, f"{now / then:.2f} ({now:.0f} and {then:.0f} {unit})", f"{target}", now <= target * then)
    show("  true 1 - F after each one's correction", " and ".join(f"{mesh.infidelity(own):.2g}" for own in programs))


if __name__ == "__main__":
    show_machine()
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[1:] != ["speed"]:
            with workers() as processes:
                undeclared_phases(processes)
                declared_ports(processes)
                spreads(Path(scratch), processes)
        speed(Path(scratch))
