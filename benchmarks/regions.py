"""How often each model's confidence region misses the device, and the shots that its certificate takes.

    python benchmarks/regions.py [SCALE]

Runs are sums drawn from their exact distribution, so their cost does not grow with the shots. SCALE multiplies the
number of runs.
"""

import math
import sys
from pathlib import Path

import numpy as np
from common import show, show_machine

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import synthetic

from sf_gaussian_tomo.estimation.regions import NoRegion
from sf_gaussian_tomo.gaussian.channel import Channel
from sf_gaussian_tomo.gaussian.symplectic import random_symplectic, squeezers

DELTA = 0.05
FIRST_LOOK, SAFETY = 0.8, 1.08
CHIP = synthetic.lossy_mesh(4, [0.45, 0.38, 0.3, 0.22])


def squeezer(modes: int) -> Channel:
    rng = np.random.default_rng(modes)
    return Channel.unitary(random_symplectic(modes, 2.0, rng), rng.normal(size=2 * modes))


def coverage(runs: int) -> None:
    """A run that gives no region counts as a miss, since these all have shots enough for one."""
    two, mesh = squeezer(2), synthetic.lossy_mesh(2, [0.3, 0.9])
    noisy, amplifier = Channel(0.8 * two.X, 0.6 * np.eye(4), two.d), Channel(1.5 * two.X, 1.25 * np.eye(4), two.d)
    # The device, the layout, the shots and the bench's standard error.
    cases = {
        "unitary": [
            ("1 mode", squeezer(1), "heterodyne", 60, 0),
            ("2 modes", two, "heterodyne", 20_000, 0),
            ("2 modes", two, "homodyne", 2000, 0),
            ("2 modes", two, "entangled", 1000, 0),
            ("2 modes", two, "heterodyne", 10**7, 1e-3),
        ],
        "passive": [
            ("1 mode", synthetic.lossy_mesh(1, 0.5), "heterodyne", 12, 0),
            ("4 modes", CHIP, "heterodyne", 10_000, 0),
            ("4 modes", CHIP, "homodyne", 90, 0),
            ("lossless", synthetic.lossy_mesh(2, 1.0), "heterodyne", 1000, 0),
            ("2 modes", mesh, "heterodyne", 10**6, 1e-3),
        ],
        "channel": [
            ("pure loss", synthetic.lossy_mesh(1, 0.5), "heterodyne", 60, 0),
            ("pure loss", CHIP, "heterodyne", 90_000, 0),
            ("pure loss", mesh, "homodyne", 10_000, 0),
            ("noisy", noisy, "heterodyne", 10**6, 0),
            ("amplifier", amplifier, "heterodyne", 1000, 0),
            ("lossless", two, "entangled", 10**5, 0),
            ("noisy", noisy, "heterodyne", 10**7, 1e-3),
        ],
    }
    rng = np.random.default_rng(0)
    for model, rows in cases.items():
        for name, device, layout, shots, stderr in rows:
            seen_by, misses = synthetic.responses(layout, device), []
            errors = synthetic.port_errors(device.modes, stderr) if stderr else None
            for _ in range(runs):
                jobs = synthetic.draw_uncertain_jobs(device, seen_by, shots, rng, stderr)
                try:
                    region = synthetic.fitted_region(model, jobs, DELTA, rng, errors)
                except NoRegion:
                    misses.append(True)
                else:
                    misses.append(synthetic.region_misses(region, device))
            label = f"misses, {model}, {name}, {layout}, {shots:.0e} shots{', uncertain bench' * bool(stderr)}"
            show(label, f"{sum(misses)} of {len(misses)}", f"<= {DELTA}", np.mean(misses) <= DELTA)


def shots() -> None:
    """The shots at which the median first look certifies, times the planner's safety factor, plus the pilot."""
    stretched = Channel.unitary(squeezers(np.full(4, np.log(2))))
    tasks = [
        ("reference task, coherent", "unitary", squeezer(4), "heterodyne", 0.1, 2e4),
        ("reference task, coherent, z = 2 on every mode", "unitary", stretched, "heterodyne", 0.1, 2e4),
        ("reference task, 15 dB", "unitary", stretched, "entangled", 0.1, 2e3),
        ("64 passive modes as a unitary", "unitary", synthetic.lossy_mesh(64, 1.0), "heterodyne", 0.1, 1.5e6),
        ("the lossy chip's losses, as a channel", "channel", CHIP, "heterodyne", 0.1, 1e5),
        ("4 modes of transmission 0.7 as a channel", "channel", synthetic.lossy_mesh(4, 0.7), "heterodyne", 0.1, 5e5),
        ("64 modes of 0.3 as passive", "passive", synthetic.lossy_mesh(64, 0.3), "heterodyne", 0.01, 1e5),
        ("216 modes of 0.3 as passive", "passive", synthetic.lossy_mesh(216, 0.3), "heterodyne", 0.03, 1.5e5),
    ]
    rng = np.random.default_rng(0)
    for name, model, device, layout, epsilon, target in tasks:
        seen_by, count, m = synthetic.responses(layout, device), target / 2, device.modes
        for repeats in (1, 1, 1, 15) if m <= 4 else (1, 1, 1):
            runs = (synthetic.draw_jobs(device, seen_by, int(count), rng) for _ in range(repeats))
            regions = (synthetic.fitted_region(model, jobs, FIRST_LOOK * DELTA, rng) for jobs in runs)
            count *= (np.median([region.certified(1.0).epsilon for region in regions]) / epsilon) ** 2.1
        total = math.ceil(SAFETY * count + max(270, 12 * (2 * m + 1), 0.32 * m**2))
        show(f"shots, {name}, epsilon {epsilon}", f"{total:,}", f"<= {target:.2g}", total <= target)


if __name__ == "__main__":
    show_machine()
    shots()
    coverage(round(1000 * float(sys.argv[1] if len(sys.argv) > 1 else 1)))
