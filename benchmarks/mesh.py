"""How well `mesh fit` learns chips that are simulated apart from it, and how well `mesh set` then sets them.

`python benchmarks/mesh.py` takes 20 chips of 12 modes, in some minutes. With `24 1` it takes one of 24.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import show, show_machine
from scipy.stats import unitary_group

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.mesh.misfit import PowerMisfit
from sf_gaussian_tomo.mesh.objective import Objective
from sf_gaussian_tomo.mesh.readings import Readings
from sf_gaussian_tomo.threads import one_blas_thread

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "mesh"))
from lab_chip import LabChip, clements, fresh_infidelity, infidelity, write_table

TARGETS, DRIFT = 9, 0.3


def evaluation_seconds(chip, inputs, drives, powers) -> float:
    """One evaluation of the model and its gradient on all readings."""
    readings = Readings.of_rows(chip.drive.heats(drives), inputs, powers).in_units_of(chip.power_unit)
    objective = Objective(chip.floor_plan, readings)
    misfit, times = PowerMisfit(readings, chip.parameters, objective.light(chip.parameters).fields), []
    for _ in range(15):
        start = time.process_time()
        objective.at(chip.parameters, misfit)
        times.append(time.process_time() - start)
    return float(np.median(times))


def one_chip(modes: int, seed: int, folder: Path) -> dict:
    design, truth = f"clements:{modes}", LabChip(clements(modes), seed)
    plan = tomo.mesh.plan(design, period=truth.period, seed=seed, out=folder / f"plan{seed}.csv")
    rows = plan.inputs, plan.drives, truth.powers(plan.drives, plan.inputs)
    table, start = write_table(folder / "table.csv", *rows), time.process_time()
    chip = tomo.mesh.fit(design, table, period=truth.period)
    seconds = time.process_time() - start
    found = {"readings": chip.readings, "seconds": seconds, "ratio": seconds / evaluation_seconds(chip, *rows)}
    found |= {"fresh": fresh_infidelity(truth, chip), "said": chip.verdict.infidelity, "trusted": chip.is_trusted}
    if not chip.is_trusted:
        return found | dict.fromkeys(("set", "forecast", "score", "set seconds", "updated"), np.inf)

    targets, start = unitary_group.rvs(modes, TARGETS, random_state=seed), time.process_time()
    settings = [tomo.mesh.set(chip, target) for target in targets]
    found["set seconds"] = (time.process_time() - start) / TARGETS
    true = np.array([infidelity(truth.matrix(s.drives), target) for s, target in zip(settings, targets, strict=True)])
    forecast, stderr = np.array([(1 - setting.fidelity, setting.fidelity_stderr) for setting in settings]).T
    found |= {"set": np.median(true), "forecast": true / forecast, "score": (true - forecast) / stderr}

    truth.offsets += truth.rng.normal(0, DRIFT, truth.heaters)
    updated = tomo.mesh.fit(design, write_table(table, *truth.readings(chip.readings // 10)), update=chip)
    return found | {"updated": fresh_infidelity(truth, updated)}


def spread(values, style: str = ".2g") -> str:
    return f"{np.median(values):{style}} ({np.min(values):{style}} to {np.max(values):{style}})"


def main(modes: int = 12, count: int = 20) -> None:
    show_machine()
    with tempfile.TemporaryDirectory() as folder, one_blas_thread():
        chips = [one_chip(modes, seed, Path(folder)) for seed in range(count)]
    found = {name: np.hstack([chip[name] for chip in chips]) for name in chips[0]}
    fresh, set_to, ratios = found["fresh"], found["set"], found["forecast"]
    print(f"{count} chip(s) of {modes} modes, {chips[0]['readings']:,} readings each: the median, and the range")
    show("fits that passed their own tests", f"{found['trusted'].sum()} of {count}")
    show("median 1 - F on fresh settings", spread(fresh), "2e-4 in 19 of 20", np.mean(fresh <= 2e-4) >= 0.95)
    show("  over the fit's own estimate", spread(fresh / found["said"]))
    show(f"median 1 - F of the true chip at {TARGETS} random unitaries", spread(set_to), "5e-4", set_to.max() <= 5e-4)
    show("  each over its forecast", spread(ratios), "0.5 to 2", np.abs(np.log2(ratios)).max() <= 1)
    score = np.sqrt(np.mean(found["score"] ** 2))
    show("  rms of their difference, in standard errors", f"{score:.2f}", "0.7 to 1.3", 0.7 <= score <= 1.3)
    show(f"median 1 - F after a drift of {DRIFT} rad, from a tenth as many", spread(found["updated"]))
    show(
        "fit, over one evaluation with its gradient", spread(found["ratio"], ".0f"), "1000", found["ratio"].max() <= 1e3
    )
    show("fit, in CPU seconds", spread(found["seconds"], ".0f"))
    show("set, in CPU seconds", spread(found["set seconds"]))
    show("peak memory", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
