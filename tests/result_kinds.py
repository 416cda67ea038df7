"""One result of each kind that a summary has to tell, by name. Each takes a folder that it may use."""

import numpy as np
import timed_runs as timed
from link_bench import Link
from support import device, lossy, records
from timed_bench import TimedBench

import sf_gaussian_tomo as tomo


def chip(modes):
    return dict(zip("XYd", timed.chip(np.random.default_rng(0), modes), strict=True))


def dry(source, **options):
    return lambda folder: tomo.run(source, seed=1, out=folder, **options)


def on_bench(source, flaws, **options):
    return lambda _: timed.timed_run(source, flaws, 0, **{"shots": 20_000} | options)[0]


def fitted(bench, scale=1, **options):
    def fit(_):
        sent, received = bench.records(10_000, 0)
        return tomo.fit(sent, scale * received, **options)

    return fit


def reference(X, **flaws):
    bench = TimedBench(X, np.eye(len(X)) - X @ X.T, np.zeros(len(X)), **flaws)
    return lambda folder: tomo.reference_run(len(X) // 2, shots=20_000, backend=bench, seed=0, out=folder)


def referenced(folder):
    bypassed = reference(0.9 * np.eye(6))(folder)
    return on_bench(CHIP, {"phase_walk": 0.01}, model="unitary", reference=bypassed, reference_age=3600)(None)


def glitching(_):
    probes, outcomes = records(device(), 4000, np.random.default_rng(0))
    outcomes[::200] += 30
    return tomo.fit(probes, outcomes)


CHIP = tuple(chip(3).values())
DEAD_PORT = {"U": np.array([[0.6, 0.6, 0], [0.6, -0.6, 0], [0, 0, 0]])}
KINDS = {
    "certified unitary": dry(device(), shots=5000),
    "lossless mesh": dry(tomo.example("mesh_design.xbb"), shots=5000),
    "measured chip": dry(chip(6), shots=1000),
    "passive chip": dry(chip(6), shots=20_000, model="passive"),
    "8 modes": dry(chip(8), shots=5000, model="passive"),
    "18 modes": dry(chip(18), shots=2000),
    "dead port": dry(DEAD_PORT, shots=5000),
    "noisy squeezers": dry(lossy(device(), 0.5, 0.3), shots=5000, model="channel"),
    "cavity": dry(tomo.example("cavity_squeezer.xbb"), shots=20_000, profile=timed.ONE_HOMODYNE),
    "few shots": dry(device(), shots=30),
    "stopped": dry(chip(3), epsilon=0.1),
    "stopped on a bench": lambda _: timed.timed_run(CHIP, {}, 0, epsilon=0.1)[0],
    "over budget": dry(device(), epsilon=0.001, max_shots=3000),
    "floor": lambda _: timed.timed_run(CHIP, {"phase_walk": 0.01}, 0, epsilon=2e-4, model="passive")[0],
    "free phases": dry(chip(3), shots=5000, model="passive", profile={"detector": {"phase": "free"}}),
    "no signal": dry({"U": np.zeros((2, 2))}, shots=2000),
    "refuted": on_bench(timed.two_mode_squeezer(), {}, model="passive"),
    "ten flaws": on_bench(CHIP, timed.TEN_MILD, model="passive", shots=50_000),
    "coarse digitiser": on_bench(CHIP, {"bits": 6}, model="passive"),
    "reference": reference(0.9 * np.eye(4), phase_walk=0.005),
    "unfit reference": reference(CHIP[0]),
    "referenced": referenced,
    "outliers": glitching,
    "link": fitted(Link(photons=100, phase_walk=0.002)),
    "link with memory": fitted(Link(photons=100, skew=0.9)),
    "arbitrary units": fitted(Link(photons=1e5, compression=0.3), units="arbitrary"),
    "wrong units": fitted(Link(photons=100), scale=0.01),
}
