"""Seeded runs whose numbers are pinned: `python tests/product/pins.py > tests/product/stored/pins.json`.

Write the file anew only for a change that is meant to move them, and say in its commit how far they moved.
"""

import json

import numpy as np

import sf_gaussian_tomo as tomo

CHIP = {"U": np.array([[0.6, 0.5j], [0.4j, 0.55]])}
SQUEEZER = {"S": np.array([[0.5, 0.1], [0.0, 2.0]]), "r": np.array([1.0, -0.5])}
NOISY = {"X": 0.8 * SQUEEZER["S"], "Y": 0.7 * np.eye(2), "d": SQUEEZER["r"]}
COHERENT = {"protocol": "coherent", "shots": 40_000}
RUNS = {
    "unitary": (SQUEEZER, COHERENT),
    "entangled": (SQUEEZER, {"epsilon": 0.1}),
    "paper": (SQUEEZER, {"protocol": "symmetric+squeezed", "shots": 5000}),
    "channel": (NOISY, COHERENT | {"model": "channel"}),
    "channel sized": (CHIP, {"epsilon": 0.2, "model": "channel"}),
    "one homodyne": (NOISY, COHERENT | {"profile": {"modes": 1, "detector": {"kind": "homodyne"}}}),
    "passive sized": (CHIP, {"epsilon": 0.002, "model": "passive"}),
    "uncertain": (CHIP, COHERENT | {"profile": {"detector": {"efficiency": 0.8, "efficiency_uncertainty": 0.01}}}),
    "drift": (CHIP, COHERENT | {"profile": "fibre-chip"}),
    "compression": (CHIP, COHERENT | {"profile": {"dry_run": {"compression": 0.02}}}),
    "unlocked": (CHIP, COHERENT | {"model": "passive", "profile": {"detector": {"phase": "free"}}}),
    "switched": (CHIP, COHERENT | {"model": "passive", "profile": {"source": {"phase": "free"}}}),
    "imbalance": (CHIP, COHERENT | {"model": "passive", "profile": {"dry_run": {"gain_imbalance": 0.03}}}),
    "correlated": (SQUEEZER, COHERENT | {"profile": {"dry_run": {"correlation": 0.5}}}),
    "jitter": (CHIP, COHERENT | {"profile": {"dry_run": {"phase_jitter": 0.007}}}),
}


def numbers(name):
    """Each estimate beside its standard error, the certificate, the shots and the checks that triggered."""
    device, options = RUNS[name]
    result = tomo.run(device, seed=1, **options)
    channel, lab, certificate = result.channel, result.lab, result.best_certificate
    pairs = {
        "X": (channel.X, channel.X_stderr),
        "Y": (channel.Y_measured, channel.Y_stderr),
        "d": (channel.d, channel.d_stderr),
        "transmission": (lab.transmission, lab.transmission_stderr),
        "added_noise": (lab.added_noise, lab.added_noise_stderr),
    }
    if result.unitary is not None:
        pairs["S"] = result.unitary.S, result.unitary.S_stderr
    return {
        "shots": result.shots,
        "epsilon": certificate and certificate.epsilon,
        "found": sorted(check.name for check in result.failed_checks),
        "estimates": {key: [np.ravel(part).tolist() for part in pair] for key, pair in pairs.items()},
    }


if __name__ == "__main__":
    print(json.dumps({name: numbers(name) for name in RUNS}))
