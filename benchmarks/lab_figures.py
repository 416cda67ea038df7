"""Whether the errors of a chip's figures, a squeezer's and a prediction's are honest, and what they cost."""

import time
from collections import defaultdict
from functools import partial

import numpy as np
from common import show, show_machine, workers

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.estimation.estimate.lab.terms import lab_terms
from sf_gaussian_tomo.gaussian.channel import Channel
from sf_gaussian_tomo.gaussian.symplectic import from_transfer_matrix, random_unitary, squeezers

RUNS = 200
RNG = np.random.default_rng(0)
V, MIXER = random_unitary(6, RNG), from_transfer_matrix(random_unitary(2, RNG))
INPUTS, OUTPUTS = np.array([0.8, 0.5, 0.3, 0.6, 0.7, 0.4]), np.array([0.2, 0.8, 0.6, 0.5, 0.35, 0.7])
U = np.sqrt(np.outer(OUTPUTS, INPUTS)) * V


def chip_scores(seed: int) -> dict[str, np.ndarray]:
    run = tomo.run(Channel.passive(U), shots=400_000, protocol="coherent", model="passive", seed=seed)
    truth = {"unitary": V, "input_transmission": INPUTS, "output_transmission": OUTPUTS, "path_loss_db": 0.0}
    scores = _scores(run.lab.chip, truth)
    scores["unitary"] /= np.sqrt(2)
    (pair,) = tomo.predict(run, tomo.example("input_two_photons.xbb"), (1, 1, 0, 0, 0, 0)).patterns
    scores["two-photon probability"] = (
        pair.probability - abs(U[0, 0] * U[1, 1] + U[0, 1] * U[1, 0]) ** 2
    ) / pair.stderr
    return scores | {"1 - F": 1 - abs(np.trace(V.conj().T @ run.lab.chip.unitary) / 6) ** 2}


def squeezer_scores(r: tuple[float, float], transmission: float, seed: int) -> dict[str, np.ndarray]:
    X = np.sqrt(transmission) * MIXER @ squeezers(np.array(r))
    device = Channel(X, (1 - transmission) * np.eye(4), np.zeros(4))
    run = tomo.run(device, shots=50_000, protocol="coherent", seed=seed)
    variances = np.linalg.eigvalsh(X @ X.T + device.Y)
    truth = {"squeezing_db": 20 / np.log(10) * np.array(r), "output_squeezing_db": 10 * np.log10(variances)}
    truth |= dict.fromkeys(("output_transmission", "transmission_spectrum"), transmission)
    return _scores(run.lab, truth | {"transmission_spread_db": 0.0})


def _scores(figures: object, truth: dict) -> dict[str, np.ndarray]:
    return {
        name: (getattr(figures, name) - value) / getattr(figures, f"{name}_stderr") for name, value in truth.items()
    }


def report(title: str, runs) -> None:
    found = defaultdict(list)
    for scores in runs:
        for name, values in scores.items():
            found[name].append(values)
    if infidelities := found.pop("1 - F", None):
        show(f"{title}: largest 1 - F", f"{max(infidelities):.2g}", "below 1e-6", max(infidelities) < 1e-6)
    for name, values in found.items():
        spread = np.sqrt(np.mean(np.abs(values) ** 2))
        show(f"{title}: rms error / stderr of {name}", f"{spread:.2f}", "0.9 to 1.1", 0.9 <= spread <= 1.1)


def cost(modes: int) -> None:
    start = time.process_time()
    run = tomo.run(Channel.passive(0.7 * random_unitary(modes, RNG)), shots=100_000, protocol="coherent", seed=0)
    middle = time.process_time()
    lab_terms(run)
    share = (time.process_time() - middle) / (middle - start)
    show(f"{modes} modes: the lab's figures, as a share of the run", f"{share:.0%} of {middle - start:.1f} s")


if __name__ == "__main__":
    show_machine()
    with workers() as pool:
        report("6-mode chip", pool.map(chip_scores, range(RUNS), chunksize=20))
        for r, transmission in (((0.9, 0.4), 1.0), ((0.9, 0.4), 0.7), ((0.6, 0.6), 0.7)):
            runs = pool.map(partial(squeezer_scores, r, transmission), range(RUNS), chunksize=20)
            report(f"r = {r}, T = {transmission}", runs)
    for modes in (6, 64, 256):
        cost(modes)
