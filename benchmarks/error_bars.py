"""False alarms of every check, and the spread of error / stderr of every printed figure, on many kinds of device
under every detector layout."""

import argparse
import logging
import tempfile
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from common import random_device, show, show_machine, workers

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.circuits.circuit import Op
from sf_gaussian_tomo.circuits.gates import compose
from sf_gaussian_tomo.estimation.estimate.lab.transmission import transmissions
from sf_gaussian_tomo.gaussian.channel import Channel, least_noise
from sf_gaussian_tomo.gaussian.symplectic import Array, bogoliubov, regularise

logging.getLogger("sf_gaussian_tomo").setLevel(logging.ERROR)


def gates(modes: int, *steps: tuple) -> Channel:
    return compose([Op(name, args, wires) for name, args, wires in steps], modes)


def amplifier(gain: float, noise: float) -> Channel:
    S = random_device(2, 1.5, 1)["S"]
    return Channel(np.sqrt(gain) * S, (gain - 1 + noise) * np.eye(4), np.array([1.0, 0, -2, 0]))


MIX = ("BSgate", (0.7, 0.3), (0, 1))
DEVICES = {
    "unitary": Channel.unitary(*random_device(2, 2, 0).values()),
    "lossy chip": gates(2, MIX, ("LossChannel", (0.5,), (0,)), ("LossChannel", (0.2,), (1,))),
    "lossy squeezer": gates(
        1, ("LossChannel", (0.8,), (0,)), ("Sgate", (1.15, 0), (0,)), ("LossChannel", (0.7,), (0,))
    ),
    "loss, then a turned squeezer": gates(1, ("LossChannel", (0.5,), (0,)), ("Sgate", (1.5, 1.4), (0,))),
    "warm squeezer": gates(2, ("ThermalLossChannel", (0.7, 0.2), (0,)), ("Sgate", (1.2, 0.8), (0,)), MIX),
    "hot mode": gates(2, ("ThermalLossChannel", (0.5, 20.0), (0,)), MIX),
    "amplifier": amplifier(3.0, 0.0),
    "noisy amplifier": amplifier(1.5, 2.0),
    "phase conjugator": Channel(np.diag([1.0, -1.0]), 2 * np.eye(2), np.zeros(2)),
}
LAYOUTS = ("heterodyne", "two homodynes", "one homodyne", "auto", "few dim shots", "reference", "vacuum and dark")


def measured(device: Channel, layout: str, seed: int) -> tomo.Result:
    m = device.modes
    if layout == "vacuum and dark":
        return from_volts(device, np.random.default_rng(seed))
    profile: dict = {"source": {"efficiency": 0.9}, "detector": {"efficiency": 0.8, "electronic_noise": 0.05}}
    options = {"shots": 6000, "protocol": "coherent", "seed": seed, "profile": profile}
    if "homodyne" in layout:
        profile["detector"]["kind"], profile["modes"] = "homodyne", m * (1 + ("two" in layout))
    elif layout == "auto":
        options |= {"protocol": "auto", "profile": "ideal"}
    elif layout == "few dim shots":
        options |= {"shots": 600, "max_photons": 10}
    elif layout == "reference":
        options["reference"] = tomo.reference_run(m, shots=6000, profile=profile, seed=seed + 10**6)
    return tomo.run(device, **options)


def from_volts(device: Channel, rng: np.random.Generator) -> tomo.Result:
    p = len(device.X)
    probes = 50 * rng.normal(size=(6000, p))
    noise = rng.multivariate_normal(device.d, device.X @ device.X.T + device.Y + np.eye(p), 6000)
    light = {"outputs": probes @ device.X.T + noise, "vacuum": np.sqrt(2) * rng.normal(size=probes.shape), "dark": 0}
    with tempfile.TemporaryDirectory() as scratch:
        path = {name: Path(scratch, f"{name}.npy") for name in ("inputs", *light)}
        np.save(path["inputs"], probes)
        for name, values in light.items():
            np.save(path[name], 0.01 * (values + 0.5 * rng.normal(size=probes.shape)) + 0.2)
        return tomo.fit(path["inputs"], path["outputs"], files=tomo.Files(path["vacuum"], path["dark"]))


def scores(run: tomo.Result, device: Channel) -> dict[str, Array]:
    """Error over standard error of every figure that has one."""
    lab, channel, m = run.lab, run.channel, device.modes
    crossed = np.kron([[0, 1], [1, 0]], np.eye(m)) > 0
    noise = (channel.Y_measured - device.Y) / channel.Y_stderr
    powers = np.sum(device.X**2, axis=0).reshape(2, m).mean(axis=0)
    transmitted = powers if lab.transmission_kind == "power" else transmissions(device.X)
    found = {
        "X": (channel.X - device.X) / channel.X_stderr,
        "d": (channel.d - device.d) / channel.d_stderr,
        "Y, x with p": noise[crossed],
        "Y, other entries": noise[~crossed],
        "transmission": (lab.transmission - transmitted) / lab.transmission_stderr,
    }
    if run.has_failed("loss") != device.is_unitary():
        added = np.diagonal(device.Y - least_noise(device.X)).reshape(2, m).mean(axis=0)
        if m == 1 and run.squeezes:
            # One mode's least noise may have any shape whose determinant is (1 - det X)^2.
            low, high = np.linalg.eigvalsh(device.Y)
            added = (high + low) / 2 - np.hypot((high - low) / 2, 1 - np.linalg.det(device.X))
        found["added noise"] = (lab.added_noise - added) / lab.added_noise_stderr
    if lab.transfer_matrix is not None:
        found["transfer matrix"] = np.abs(lab.transfer_matrix - bogoliubov(device.X)[0]) / lab.transfer_matrix_stderr
        found["transfer matrix"] /= np.sqrt(2)
    if run.unitary is not None and device.is_unitary():
        found["S"] = (run.unitary.S - device.X) / run.unitary.S_stderr
    if (part := run.lossless_part) is not None and np.ptp(transmissions(device.X)) < 1e-9:
        found["uniform transmission"] = (
            np.array(part.transmission - transmissions(device.X)[0]) / part.transmission_stderr
        )
        found["lossless part"] = (part.S - regularise(device.X)) / part.S_stderr
    return found


def one_run(name: str, layout: str, seed: int) -> tuple[list[str], dict[str, float]]:
    try:
        run = measured(DEVICES[name], layout, seed)
    except tomo.InputError:
        return ["the reference was refused"], {}
    alarms = [check.name for check in run.failed_checks if check.name not in ("loss", "excess_noise")]
    # Records that seem to have memory get no channel.
    found = {} if run.channel is None else scores(run, DEVICES[name])
    return alarms, {figure: float(np.mean(values**2)) for figure, values in found.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="for each device and layout")
    parser.add_argument("--layouts", nargs="+", default=LAYOUTS, choices=LAYOUTS)
    options = parser.parse_args()
    show_machine()
    with workers() as pool:
        for layout in options.layouts:
            alarms, squares = [], defaultdict(lambda: defaultdict(list))
            for index, name in enumerate(DEVICES):
                seeds = range(index * options.runs, (index + 1) * options.runs)
                for failed, figures in pool.map(partial(one_run, name, layout), seeds, chunksize=10):
                    alarms.append(failed and f"{name}: {', '.join(failed)}")
                    for figure, square in figures.items():
                        squares[figure][name].append(square)
            raised = Counter(filter(None, alarms))
            met = raised.total() <= 0.01 * len(alarms)
            show(f"{layout}: false alarms", f"{raised.total()} of {len(alarms)}", "<= 1%", met)
            print(f"    {dict(raised)}")
            for figure, by_device in squares.items():
                spread = np.sqrt(np.mean(np.concatenate(list(by_device.values()))))
                each = {name: np.sqrt(np.mean(v)) for name, v in by_device.items() if len(v) > options.runs / 2}
                text = f"{spread:.2f}" + (f" ({min(each.values()):.2f} to {max(each.values()):.2f})" if each else "")
                show(f"{layout}: spread of {figure} (range over devices)", text, "0.9 to 1.1", 0.9 <= spread <= 1.1)
