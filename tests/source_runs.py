"""Runs with imperfect squeezers that are declared, referenced or unknown."""

import tempfile

import numpy as np
from source_bench import SourceBench
from timed_runs import chip

import sf_gaussian_tomo as tomo

FLAWS = {"efficiency": 0.9, "jitter": 0.03}
DECLARED = {"source": {"squeezing_efficiency": 0.9, "squeezing_jitter": 0.03}}


def device(kind, modes, rng):
    """X and Y of a device that is "lossy", "noisy" or "amplifying"."""
    U, identity = chip(rng, modes, lossy=False)[0], np.eye(2 * modes)
    X = U * np.tile(np.sqrt(rng.uniform(*((1.1, 1.4) if kind == "amplifying" else (0.7, 0.9)), modes)), 2)
    return X, (X @ X.T - identity) * (1 if kind == "amplifying" else -1) + 0.3 * identity * (kind == "noisy")


def source_run(X, Y, seed, known, **options):
    """The result and the truth. The flaws are `known` as "declared", "referenced" or None."""
    modes, options = len(X) // 2, {"protocol": "entangled", "model": "channel"} | options
    with tempfile.TemporaryDirectory() as scratch:
        if known == "declared":
            options["profile"] = DECLARED
        if known == "referenced":
            bypassed = SourceBench(np.eye(2 * modes), 0 * Y, seed + 10**6, **FLAWS)
            arguments = {"protocol": options["protocol"], "seed": seed, "out": f"{scratch}/reference"}
            options["reference"] = tomo.reference_run(modes, shots=4 * options["shots"], backend=bypassed, **arguments)
        result = tomo.run(
            backend=SourceBench(X, Y, seed, **FLAWS), modes=modes, seed=seed, out=f"{scratch}/run", **options
        )
    return result, tomo.Channel(X, Y, np.zeros(2 * modes))
