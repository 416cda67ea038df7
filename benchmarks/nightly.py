"""How often `trend` marks an unchanged device, whether it finds the night of a change, and how often the gate on the
fidelity errs at its threshold: `python benchmarks/nightly.py [NIGHTS]`."""

import sys

import numpy as np
from common import show

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.gaussian.symplectic import from_transfer_matrix, random_symplectic, random_unitary

MODES, SHOTS = 4, 5000
NIGHTS = int(sys.argv[1]) if len(sys.argv) > 1 else 300
rng = np.random.default_rng(0)
DESIGN = random_unitary(MODES, rng)
CHIP = np.linspace(0.6, 0.9, MODES)[:, None] * DESIGN * np.linspace(0.9, 0.7, MODES)
SQUEEZER = random_symplectic(MODES, 2.0, rng)


def ports(loss=0.0):
    return np.exp(2j * np.pi * rng.random(MODES)) * (1 - loss * rng.random(MODES))


def turned(U, loss=0.0):
    return {"U": ports(loss)[:, None] * U * ports(loss)}


def turned_squeezer():
    after, before = (from_transfer_matrix(np.diag(ports())) for _ in range(2))
    return {"S": after @ SQUEEZER @ before, "r": after @ np.ones(2 * MODES)}


def night(device, **options):
    return tomo.run(device, shots=SHOTS, seed=int(rng.integers(2**31)), protocol="coherent", **options)


def mixed(angle):
    """The chip, with two of its inputs mixed."""
    mixer = np.eye(MODES)
    mixer[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return CHIP @ mixer


def false_alarms():
    phases, unlocked = {"ignore_phases": True}, {"source": {"phase": "free"}}
    for label, nights, make, flags in (
        ("steady chip", NIGHTS, lambda: night({"U": CHIP}), {}),
        ("new port phases", NIGHTS, lambda: night(turned(CHIP)), phases),
        ("new port phases and loss", NIGHTS, lambda: night(turned(CHIP, 0.5)), phases | {"ignore_loss": True}),
        ("squeezer, new port phases", NIGHTS // 2, lambda: night(turned_squeezer()), phases),
        ("unlocked source", NIGHTS // 3, lambda: night(turned(CHIP), profile=unlocked, model="passive"), phases),
        ("drifting bench", NIGHTS // 3, lambda: night(turned(CHIP), profile="fibre-chip"), {}),
    ):
        runs = tomo.trend([make() for _ in range(nights)], **flags).runs
        p_values = np.array([run.p_value for run in runs if run.p_value is not None])
        marked, small = sum(run.changed for run in runs), np.mean(p_values < 0.01)
        show(f"nights marked: {label}", f"{marked} of {len(p_values)}; p < 0.01 in {small:.1%}", "none", not marked)


def detection():
    before = [night(turned(CHIP)) for _ in range(NIGHTS // 15 * 4)]
    for angle in (0.003, 0.005):
        right = 0
        for start in range(0, len(before), 4):
            runs = [*before[start : start + 4], *(night(turned(mixed(angle))) for _ in range(2))]
            right += [run.changed for run in tomo.trend(runs, ignore_phases=True).runs] == [0, 0, 0, 0, 1, 0]
        show(f"the right night alone: two inputs mixed by {angle} rad", f"{right} of {len(before) // 4}")


def gate():
    for angle in (0.001, 0.05):
        U = mixed(angle)
        true = abs(np.vdot(U, CHIP)) ** 2 / (np.vdot(U, U) * np.vdot(CHIP, CHIP)).real
        verdicts = [tomo.compare(night({"U": U}), {"U": CHIP}, min_fidelity=true).verdict for _ in range(NIGHTS // 2)]
        shares = (verdicts.count(verdict) / len(verdicts) for verdict in ("within tolerance", "out of tolerance"))
        show(
            f"gate set at the true 1 - F = {1 - true:.1e}", "{:.1%} pass, {:.1%} fail".format(*shares), "about 5% each"
        )


if __name__ == "__main__":
    false_alarms()
    detection()
    gate()
