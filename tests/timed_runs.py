"""Runs through a driver on the bench that keeps time, and their errors against the truth."""

import tempfile
from collections import defaultdict

import numpy as np
import scipy.stats
from timed_bench import TimedBench

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.gaussian.distance import upper_bound

# A run of 1e5 shots on 3 modes takes 50 jobs: 25 s, or an hour at 72 s a job.
ONE_PERCENT_A_RUN = 0.01 * 60 / 25
# Each flaw, the check that should find it, and the size that this should report.
FLAWS = {
    "20 mrad of 1/f phase noise": ({"pink_phase": 0.02}, "jitter", None),
    "1% intensity noise": ({"intensity_noise": 0.01}, "jitter", 5.0),
    "10 mrad at 50 Hz": ({"hum": 0.01}, "drift", None),
    "an 8-bit digitiser": ({"bits": 8, "full_scale": 204.8}, "digitiser", 1.6),
    "1 Hz AC coupling": ({"ac_coupling": 1.0, "dark_pauses": True}, "droop", 1.9),
    "phase shifters 0.2% off": ({"shifter_gain": 0.002}, "phase_shifters", 0.2),
    "phase shifters 2% off": ({"shifter_gain": 0.02}, "phase_shifters", 2.0),
    "1% of each phase on its neighbours": ({"phase_crosstalk": 0.01}, "phase_shifters", 1.0),
    "a sine response, driven to 0.1 rad": ({"sine_drive": 0.1}, "nonlinearity", 0.15),
    "one coupling drifts by 1%": ({"coupling_drift": ONE_PERCENT_A_RUN}, "drift", 1.0),
    "the oscillator's power drifts by 1%": ({"oscillator_drift": ONE_PERCENT_A_RUN}, "drift", None),
    "1 microsecond of settling": ({"settling": 1e-6}, "settling", None),
    "a 0.02 Hz offset": ({"frequency_offset": 0.02}, "drift", None),
    "1.3 mrad a second for an hour": ({"phase_ramp": 1.3e-3, "overhead": 72.0}, "drift", None),
    "10 mrad per root second": ({"phase_walk": 0.01}, "drift", None),
}
TEN_MILD = {
    "pink_phase": 0.003,
    "intensity_noise": 0.003,
    "hum": 0.003,
    "bits": 10,
    "shifter_gain": 0.002,
    "phase_crosstalk": 0.002,
    "sine_drive": 0.05,
    "coupling_drift": 0.005,
    "settling": 3e-7,
    "phase_walk": 0.002,
}
FLAWS["ten together"] = TEN_MILD, "drift", None
# These change a job from its first shot to its last.
SLOW_SHOT_FLAWS = {
    "1 Hz AC coupling, at 1.2e5 shots a second": {"ac_coupling": 1.0, "dark_pauses": True, "shot_rate": 1.2e5},
    "1.3 mrad a second for an hour without pauses": {"phase_ramp": 1.3e-3, "shot_rate": 28.0, "overhead": 0.0},
}
# These move no gain on their own side of the device.
ONE_SIDED_FLAWS = {
    "20 mrad of 1/f noise on the oscillators alone": {"pink_phase": np.array([[0], [0.02]])},
    "10 mrad at the inputs, new in every job": {"job_jitter": 0.01},
}
HIDDEN_FLAWS = {
    "leakage of -25 dB": {"leakage_db": -25},
    "a carrier of -40 dB": {"carrier_db": -40},
    "crosstalk of -40 dB between receivers": {"receiver_crosstalk_db": -40},
    "a modulator's imbalance of 2%": {"modulator_imbalance": 0.02},
    "one detector 5% low": {"detector_gain": [0.95**0.5, 1, 1]},
}
ONE_HOMODYNE = {"modes": 1, "detector": {"kind": "homodyne"}}


def chip(rng, modes=3, *, lossy=True):
    """X, Y and d."""
    U = scipy.stats.unitary_group.rvs(modes, random_state=rng)
    if lossy:
        U = np.sqrt(rng.uniform(0.5, 0.9, (modes, 1))) * U * np.sqrt(rng.uniform(0.5, 0.9, modes))
    X = np.block([[U.real, -U.imag], [U.imag, U.real]])
    return X, np.eye(2 * modes) - X @ X.T, np.zeros(2 * modes)


def two_mode_squeezer(r=0.46):
    """Of 4 dB, without loss."""
    c, s = np.cosh(r), np.sinh(r)
    S = np.array([[c, s, 0, 0], [s, c, 0, 0], [0, 0, c, -s], [0, 0, -s, c]])
    return S, np.zeros((4, 4)), np.zeros(4)


def cavity_squeezer(pump=0.6, escape=0.84, angle=0.0):
    """Below threshold, with the amplitude `pump`. Its squeezed axis lies at `angle`."""
    damping, c, s = np.array([1 + pump, 1 - pump]), np.cos(angle), np.sin(angle)
    turn = np.array([[c, -s], [s, c]])
    X, Y = np.diag(2 * escape / damping - 1), np.diag(4 * escape * (1 - escape) / damping**2)
    return turn @ X @ turn.T, turn @ Y @ turn.T, np.zeros(2)


def random_flaws(rng):
    """Two to five of the table's, each at 0.1 to 1 times its size."""
    flaws = {}
    for name in rng.choice(list(FLAWS)[:-1], rng.integers(2, 6), replace=False):
        (key, size), *others = FLAWS[name][0].items()
        flaws |= {key: int(rng.integers(9, 13)) if key == "bits" else size * 10 ** rng.uniform(-1, 0), **dict(others)}
    # The drifts of power are a minute, and are meant for the whole run.
    slower = 0.5 / flaws.get("overhead", 0.5)
    for key in {"coupling_drift", "oscillator_drift", "frequency_offset"} & set(flaws):
        flaws[key] *= slower
    return flaws | ({"phase_walk": flaws["phase_walk"] * slower**0.5} if "phase_walk" in flaws else {})


def timed_run(device, flaws, seed, *, referenced=False, **options):
    """The result, and the device at the run's mean phases."""
    modes, bench = len(device[0]) // 2, TimedBench(*device, seed, **flaws)
    options = {"protocol": "coherent", **({} if "epsilon" in options else {"shots": 100_000}), **options}
    with tempfile.TemporaryDirectory() as scratch:
        if referenced:
            # The same seed draws the same leakage.
            bypassed = TimedBench(np.eye(2 * modes), 0 * device[1], 0 * device[2], seed, **flaws)
            arguments = {"profile": options.get("profile"), "seed": seed + 1, "out": f"{scratch}/reference"}
            options["reference"] = tomo.reference_run(modes, shots=200_000, backend=bypassed, **arguments)
        result = tomo.run(backend=bench, modes=modes, seed=seed, out=f"{scratch}/run", **options)
    return result, tomo.Channel(*bench.mean_device())


def scores(runs):
    """Each figure's errors over their standard errors, with a row for each of the (result, truth) pairs."""
    found = defaultdict(list)
    for result, truth in runs:
        lab, channel, m = result.lab, result.channel, result.modes
        found["X"].append(((result.slope.X - truth.X) / result.slope.stderr).ravel())
        found["d"].append((result.intercept.d - truth.d) / result.intercept.stderr)
        found["Y"].append(((channel.Y_measured - truth.Y) / channel.Y_stderr)[np.triu_indices(2 * m)])
        leaving = 10 * np.log10(np.linalg.eigvalsh(truth.X @ truth.X.T + truth.Y))
        if np.abs(leaving).max() > 1e-6:
            found["squeezing"].append((lab.output_squeezing_db - leaving) / lab.output_squeezing_db_stderr)
        else:
            power = np.sum(truth.X[:, :m] ** 2, axis=0)
            found["transmission"].append((lab.transmission - power) / lab.transmission_stderr)
            power = np.sum(truth.X[:m] ** 2, axis=1)
            found["output transmission"].append((lab.output_transmission - power) / lab.output_transmission_stderr)
            found["added noise"].append(lab.added_noise / lab.added_noise_stderr)
    return {name: np.array(rows) for name, rows in found.items()}


def spread(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def used_share(result, truth):
    """An upper bound on the true distance, over the certified one. A certificate can be false only above 1."""
    certificate = result.best_certificate
    estimate = result.best(result.held(result.task.assumed))
    return upper_bound(estimate, truth, certificate.nbar) / certificate.epsilon


def is_blamed(result, *, lossy=True):
    """Whether a passive device was said to be anything else."""
    return bool(result.not_passive) or result.is_lossy != lossy
