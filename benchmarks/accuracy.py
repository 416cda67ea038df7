"""Shots, efficiency, error bars and coverage of simulated runs, and the plot of error against shots."""

import argparse
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import numpy as np
from common import random_device, show, show_machine, workers
from matplotlib.figure import Figure

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.gaussian.symplectic import Array, omega, random_unitary, squeezers
from sf_gaussian_tomo.protocols.table import PROTOCOLS

MEASURED_PROTOCOLS = list(PROTOCOLS)[1:]
PHOTONS = 1e4


def reference_task(pool: Executor, scale: float) -> None:
    devices = {
        "random devices": [random_device(4, 2, seed) for seed in range(5)],
        "z = 2 on every mode": [{"S": squeezers(np.full(4, np.log(2)))}] * 5,
    }
    for label, limit, target in (("coherent only", 0, 2e4), ("sources up to 15 dB", 15, 2e3)):
        for kind, group in devices.items():
            options = {"epsilon": 0.1, "max_squeezing_db": limit, "executor": pool}
            runs = [
                run
                for k, device in enumerate(group)
                for run in tomo.repeat(device, max(2, int(20 * scale)), seed=k, **options)
            ]
            shots = [run.shots for run in runs if run.accuracy_shown]
            measured = f"median {np.median(shots):.0f}, max {max(shots)}; {len(shots)}/{len(runs)} certified"
            show(f"shots, {label}, {kind}", measured, f"<= {target:.0e}", max(shots) <= target)
    show("shots by the paper's theorem", f"{tomo.plan(4, 2, 0.1, bounds='paper').shots:.2e}")


def other_tasks(pool: Executor, scale: float) -> None:
    def chip(modes: int, transmission: float) -> dict[str, Array]:
        return {"U": np.sqrt(transmission) * random_unitary(modes, np.random.default_rng(modes))}

    tasks = [
        ("64 passive modes as a unitary, coherent", chip(64, 1), "unitary", 0.1, 1.5e6, 2),
        ("lossy_chip.xbb as a channel", tomo.example("lossy_chip.xbb"), "channel", 0.1, 1.12e5, 40),
        ("4 modes of transmission 0.7 as a channel", chip(4, 0.7), "channel", 0.1, 5e5, 20),
        ("64 modes of transmission 0.3 as passive", chip(64, 0.3), "passive", 0.01, 1e5, 4),
        ("216 modes of transmission 0.3 as passive", chip(216, 0.3), "passive", 0.03, 1.5e5, 2),
    ]
    for label, device, model, epsilon, target, count in tasks:
        options = {"epsilon": epsilon, "model": model, "max_squeezing_db": 0, "executor": pool}
        runs = tomo.repeat(device, max(2, int(count * scale)), **options)
        shots = [run.shots for run in runs if run.accuracy_shown]
        measured = f"median {np.median(shots):.0f}, max {max(shots)}; {len(shots)}/{len(runs)} certified"
        show(f"shots, {label}, epsilon {epsilon}", measured, f"<= {target:.1e}", max(shots) <= target)


def cramer_rao(S: Array, shots: int) -> float:
    """The least mean |S^-1 S~ - I|_F^2 for full-power coherent probes, from the dense Fisher matrix."""
    p = len(S)
    whitened = np.linalg.solve(np.linalg.cholesky(S @ S.T + np.eye(p)), S @ omega(p // 2))
    directions = []
    for i, j in zip(*np.triu_indices(p), strict=True):
        K = np.zeros((p, p))
        K[i, j] = K[j, i] = 1
        directions.append((whitened @ K).ravel() / np.linalg.norm(K))
    jacobian = np.array(directions)
    return float(np.trace(np.linalg.inv(4 * shots * PHOTONS / p * jacobian @ jacobian.T)))


def efficiency(pool: Executor, scale: float) -> None:
    for modes, z, count in ((1, 4, 2000), (2, 2, 800), (4, 2, 400), (4, 4, 400), (8, 4, 120), (16, 2, 60), (16, 4, 60)):
        device = random_device(modes, z, 0)
        runs = tomo.repeat(device, max(4, int(count * scale)), shots=20_000, protocol="coherent", executor=pool)
        errors = [
            np.sum((np.linalg.solve(device["S"], r.unitary.S) - np.eye(2 * modes)) ** 2) for r in runs if r.unitary
        ]
        ratios = np.array(errors) / cramer_rao(device["S"], 20_000)
        measured = f"{ratios.mean():.3f} +- {ratios.std() / len(ratios) ** 0.5:.3f} ({len(ratios)} runs)"
        show(f"squared error over Cramer-Rao bound, m = {modes}, z = {z}", measured, "<= 1.2", ratios.mean() <= 1.2)


def coverage(pool: Executor, scale: float) -> None:
    """Each protocol on two few-shot tasks, a task of fixed size and a task that sizes itself."""
    few = {"max_photons": 1e6, "nbar": 0.01}
    tasks = [
        (1, 2, {"shots": 480, **few}),
        (2, 3, {"shots": 900, **few}),
        (4, 2, {"shots": 20_000}),
        (2, 2, {"epsilon": 0.2}),
    ]
    for protocol in MEASURED_PROTOCOLS:
        total, misses, scores = 0, [], {"S": [], "r": []}
        for seed, (modes, z, size) in enumerate(tasks):
            device = random_device(modes, z, seed)
            size = {**size, "shots": 120} if seed == 0 and protocol == "coherent" else size
            for run in tomo.repeat(
                device, max(4, int(300 * scale)), protocol=protocol, seed=seed, executor=pool, **size
            ):
                total += 1
                if run.unitary is not None:
                    scores["S"].append(np.mean(((run.unitary.S - device["S"]) / run.unitary.S_stderr) ** 2))
                    scores["r"].append(np.mean(((run.unitary.r - device["r"]) / run.unitary.r_stderr) ** 2))
                if (region := run.certificate) is not None:
                    misses.append(
                        run.true_error["relative_matrix"] > region.matrix_radius
                        or run.true_error["relative_displacement"] > region.displacement_radius
                    )
        measured = f"{sum(misses)} of {len(misses)} certified, of {total} runs"
        show(f"region misses the device, {protocol}", measured, "<= 5%", np.mean(misses) <= 0.05)
        spreads = [np.sqrt(np.mean(values)) for values in scores.values()]
        met = all(0.9 <= spread <= 1.1 for spread in spreads)
        show(f"spread of error / stderr, {protocol}", "S {:.3f}, r {:.3f}".format(*spreads), "0.9 to 1.1", met)


def plot(pool: Executor, scale: float, path: Path) -> None:
    device, sizes = random_device(4, 2, 0), [1_000, 3_000, 10_000, 30_000, 100_000, 300_000]
    figure = Figure(figsize=(11, 4), layout="constrained")
    error_axes, certificate_axes = figure.subplots(1, 2)
    colours = ["#0072B2", "#D55E00", "#000000", "#999999", "#009E73", "#CC79A7", "#E69F00"]
    for protocol, colour, marker in zip(MEASURED_PROTOCOLS, colours, "osD^v<>", strict=True):
        groups = [
            tomo.repeat(device, max(3, int(20 * scale)), shots=n, protocol=protocol, seed=n, executor=pool)
            for n in sizes
        ]
        errors = [np.median([r.true_error["relative_matrix"] for r in runs if r.unitary]) for runs in groups]
        bounds = [np.median([r.certificate.epsilon if r.certificate else 1.0 for r in runs]) for runs in groups]
        style = {"color": colour, "marker": marker, "linestyle": "--" if "+" in protocol else "-", "label": protocol}
        error_axes.loglog(sizes, errors, **style)
        certificate_axes.loglog(sizes, [bound if bound < 1 else np.nan for bound in bounds], **style)
    error_axes.set(xlabel="shots", ylabel=r"median $\|\tilde S^{-1} S - I\|$", title="True error of S")
    certificate_axes.set(xlabel="shots", ylabel="median certified distance", title="Certificate")
    certificate_axes.axhline(0.1, color="grey", linewidth=0.6)
    figure.legend(
        handles=error_axes.lines,
        loc="outside right center",
        title="dashed: the paper's protocols",
        fontsize=8,
        title_fontsize=8,
    )
    figure.savefig(path, dpi=100)
    print(f"wrote {path}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="share of the full number of runs")
    parser.add_argument("--plot", type=Path, default=Path(__file__).parents[1] / "docs" / "error-against-shots.png")
    parts = {part.__name__: part for part in (reference_task, other_tasks, efficiency, coverage)}
    parser.add_argument("--only", nargs="+", choices=[*parts, "plot"], default=[*parts, "plot"])
    options = parser.parse_args()
    show_machine()
    with workers() as executor:
        parts["plot"] = partial(plot, path=options.plot)
        for name in options.only:
            parts[name](executor, options.scale)
