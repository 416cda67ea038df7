"""Error bars, findings and certificates on a bench that runs shot by shot in time, and shares no code with ours."""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np
from common import show, show_machine

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import timed_runs as timed

logging.getLogger("sf_gaussian_tomo").setLevel(logging.ERROR)
MODELS = ("passive", "channel", "unitary")


def show_runs(label: str, runs: list, *, least: float = 0.7) -> None:
    spreads = {name: timed.spread(values) for name, values in timed.scores(runs).items()}
    measured = ", ".join(f"{name} {value:.2f}" for name, value in spreads.items())
    show(label, measured, f"{least} to 1.3", all(least <= value <= 1.3 for value in spreads.values()))
    shares = [timed.used_share(*run) for run in runs if run[0].best_certificate]
    epsilons = [run[0].best_certificate.epsilon for run in runs if run[0].best_certificate]
    blamed = sum(timed.is_blamed(result) for result, _ in runs if result.modes == 3)
    measured = (
        f"{len(shares)} of {len(runs)}, to {np.median(epsilons or [1]):.2g}; {sum(s > 1 for s in shares)} may be false"
    )
    show("    certified", f"{measured}; {blamed} blamed", "all", len(shares) == len(runs))


def table(count: int) -> None:
    rows = {name: row[0] for name, row in timed.FLAWS.items()} | timed.ONE_SIDED_FLAWS | timed.SLOW_SHOT_FLAWS
    for name, flaws in rows.items():
        chips = (timed.chip(np.random.default_rng([1, seed])) for seed in range(count))
        show_runs(name, [timed.timed_run(chip, flaws, seed, model="passive") for seed, chip in enumerate(chips)])
    squeezers = {
        "a 2-mode squeezer under 1/f noise": (timed.two_mode_squeezer(), {"pink_phase": 0.02}, 20_000, None),
        "one homodyne on a cavity": (timed.cavity_squeezer(), {"oscillator_jitter": 0.01}, 100_000, timed.ONE_HOMODYNE),
    }
    for name, (device, flaws, shots, profile) in squeezers.items():
        for model in (None, "channel"):
            options = {"shots": shots, "profile": profile, "model": model}
            show_runs(f"{name}, model {model}", [timed.timed_run(device, flaws, k, **options) for k in range(count)])


def references(count: int) -> None:
    cases = [(name, flaws, None) for name, flaws in timed.HIDDEN_FLAWS.items()]
    cases.append(("leakage, with no crosstalk declared", {"leakage_db": -25}, {"detector": {"crosstalk": "none"}}))
    for name, flaws, profile in cases:
        options = {"referenced": True, "model": "passive", "profile": profile}
        chips = (timed.chip(np.random.default_rng([2, seed])) for seed in range(count))
        runs = [timed.timed_run(chip, flaws, k, **options) for k, chip in enumerate(chips)]
        show_runs(f"with a reference, {name}", runs, least=0.0)


def coverage(count: int) -> None:
    outcomes: dict[str, list] = {model: [] for model in MODELS}
    passive = []
    for seed in range(count):
        rng, model = np.random.default_rng([3, seed]), MODELS[seed % 3]
        chip = timed.chip(rng, int(rng.integers(2, 5)), lossy=model != "unitary")
        result, truth = timed.timed_run(chip, timed.random_flaws(rng), seed, model=model, shots=50_000)
        if model == "passive" and result.is_steady:
            passive.append((result, truth))
        share = timed.used_share(result, truth) if result.certificate_under(model) else None
        outcomes[model].append((share, timed.is_blamed(result, lossy=model != "unitary"), not result.is_steady))
    for model, found in outcomes.items():
        shares = [share for share, *_ in found if share is not None]
        missed, (blamed, refused) = sum(share > 1 for share in shares), np.sum([row[1:] for row in found], axis=0)
        measured = f"{missed} of {len(shares)} may be false; of {len(found)} runs, {blamed} blamed, {refused} refused"
        show(f"random flaws, {model}", measured, "<= 5%", missed <= 0.05 * len(shares))
    by_run = [timed.scores([run]) for run in passive]
    for name in by_run[0]:
        scores = np.concatenate([own[name].ravel() for own in by_run])
        measured = f"{timed.spread(scores):.2f}; {np.sum(np.abs(scores) > 4)} of {len(scores):,} beyond 4"
        show(f"    passive: spread of {name}", measured, "0.7 to 1.3", 0.7 <= timed.spread(scores) <= 1.3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40, help="for each flaw")
    parser.add_argument("--mixed", type=int, default=1050, help="runs with random combinations of flaws")
    options = parser.parse_args()
    show_machine()
    if options.runs:
        table(options.runs)
        references(options.runs // 4)
    if options.mixed:
        coverage(options.mixed)
