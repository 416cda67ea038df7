"""Ordinary flaws of a bench that runs in time, met through a driver. The fit has no model of most of them."""

import json
import re

import numpy as np
import pytest
import timed_runs as timed
from timed_bench import TimedBench

import sf_gaussian_tomo as tomo

pytestmark = pytest.mark.slow


def passive_run(flaws, seed=0, modes=3, **options):
    return timed.timed_run(timed.chip(np.random.default_rng([1, seed]), modes), flaws, seed, model="passive", **options)


def finding(result, name):
    return next(check for check in result.failed_checks if check.name == name)


@pytest.mark.parametrize("name", timed.FLAWS)
def test_a_flaw_is_found_and_sized_and_the_device_is_certified(name):
    flaws, check, size = timed.FLAWS[name]
    result, truth = passive_run(flaws)
    found = finding(result, check)
    assert found.handled and result.is_steady and not timed.is_blamed(result)
    assert size is None or found.size.estimate == pytest.approx(size, abs=4 * found.size.stderr + 0.03 * size)
    assert result.best_certificate.basis == "large-sample" and timed.used_share(result, truth) < 1
    for figure, scores in timed.scores([(result, truth)]).items():
        assert np.abs(scores).max() < 4.5, figure


def test_random_combinations_of_flaws_leave_honest_error_bars_in_every_entry():
    runs = [passive_run(timed.random_flaws(np.random.default_rng(seed)), seed) for seed in range(40)]
    for figure, scores in timed.scores(runs).items():
        # The rms of 40 scores is itself uncertain by 0.11.
        assert 0.7 < timed.spread(scores) < 1.3 and timed.spread(scores, axis=0).max() < 1.6, figure
    assert sum(timed.used_share(*run) > 1 for run in runs) <= 4
    assert not any(timed.is_blamed(result) for result, _ in runs)


@pytest.mark.parametrize("name", timed.ONE_SIDED_FLAWS)
def test_phases_that_scatter_do_not_widen_the_error_bars_of_gains(name):
    runs = [passive_run(timed.ONE_SIDED_FLAWS[name], seed) for seed in range(16)]
    for figure, scores in timed.scores(runs).items():
        assert 0.7 < timed.spread(scores) < 1.3 and np.abs(scores).max() < 4.5, figure


def test_phases_that_scatter_do_not_hide_a_modulators_compression():
    runs = [passive_run({"job_jitter": 0.02, "sine_drive": 0.1}, seed) for seed in range(8)]
    assert timed.spread(timed.scores(runs)["transmission"]) < 1.4


def test_a_compression_just_too_slight_for_its_check_gets_a_note():
    results = [passive_run({"sine_drive": 0.07}, seed)[0] for seed in range(8)]
    unseen = [result for result in results if not result.has_failed("nonlinearity")]
    # Chance alone gives one run in 200 the note.
    assert sum("may compress" in result.summary() for result in unseen) >= 2
    assert "may compress" not in passive_run({})[0].summary()


@pytest.mark.parametrize("name", timed.SLOW_SHOT_FLAWS)
def test_a_steady_change_within_each_job_is_no_transient(name):
    runs = [passive_run(timed.SLOW_SHOT_FLAWS[name], seed) for seed in range(3)]
    assert all(not run[0].has_failed("settling") and timed.used_share(*run) < 1 for run in runs)
    assert all(np.abs(scores).max() < 4.5 for scores in timed.scores(runs).values())


def test_a_transient_is_still_found_beside_a_droop():
    result, truth = passive_run({"ac_coupling": 8.0, "dark_pauses": True, "settling": 3e-6})
    assert finding(result, "settling").handled and finding(result, "droop").handled
    assert result.shots > 0.9 * 100_000 and timed.used_share(result, truth) < 1


def test_a_transient_that_fills_most_of_a_job_is_refused_as_one():
    result, _ = passive_run({"settling": 5e-4})
    assert finding(result, "settling").spoils_data and not finding(result, "settling").follows


@pytest.mark.parametrize("pause", [0.0, 0.2])
def test_a_ramp_is_followed_whether_time_passes_in_the_shots_or_between_the_jobs(pause):
    result, truth = passive_run({"frequency_offset": 0.02, "shot_rate": 1e4, "overhead": pause})
    assert result.best_certificate.epsilon < 0.002 and timed.used_share(result, truth) < 1
    turn = float(re.search(r"turned by up to (\S+) rad", finding(result, "drift").message)[1])
    assert turn == pytest.approx(2 * np.pi * 0.02 * (10 + 49 * pause), rel=0.05)


def test_a_drift_of_the_oscillators_power_is_given_in_percent():
    result, _ = passive_run({"oscillator_drift": timed.ONE_PERCENT_A_RUN})
    assert float(re.search(r"drifted by (\S+)", finding(result, "drift").message)[1]) == pytest.approx(1, abs=0.12)


def test_the_size_of_an_oscillators_jitter_has_an_honest_error():
    flaws, options = {"oscillator_jitter": 0.01}, {"profile": timed.ONE_HOMODYNE}
    runs = [timed.timed_run(timed.cavity_squeezer(), flaws, seed, **options) for seed in range(12)]
    sizes = [finding(result, "jitter").size for result, _ in runs]
    assert 0.5 < timed.spread([(size.estimate - 10) / size.stderr for size in sizes]) < 1.7


def test_a_ramp_of_power_that_is_too_faint_to_fit_counts_as_error():
    runs = [passive_run({"job_jitter": 0.01, "coupling_drift": 0.005}, seed) for seed in range(16)]
    # It biases the first input by about two standard errors of the shots.
    assert timed.spread(timed.scores(runs)["transmission"], axis=0).max() < 2


@pytest.mark.parametrize(
    "device, flaws, options",
    [
        (timed.two_mode_squeezer(), {"pink_phase": 0.02}, {"shots": 20_000}),
        (timed.cavity_squeezer(), {"oscillator_jitter": 0.01}, {"profile": timed.ONE_HOMODYNE}),
    ],
)
def test_phase_noise_times_a_bright_probe_is_not_the_squeezers_noise(device, flaws, options):
    result, truth = timed.timed_run(device, flaws, 0, **options)
    assert result.lab.output_squeezing_db[0] < -3 and result.lab.output_squeezing_db_stderr[0] < 1
    assert np.abs(timed.scores([(result, truth)])["squeezing"]).max() < 3
    assert finding(result, "jitter").handled and not result.adds_noise


def test_no_probe_is_sent_twice_and_every_stage_has_dark_jobs(tmp_path):
    tomo.run(tomo.example("lossy_chip.xbb"), epsilon=0.01, model="passive", seed=1, out=tmp_path / "run")
    for stage in "12":
        programs = [path.read_text() for path in sorted((tmp_path / "run/programs").glob(f"stage{stage}_*"))]
        probes = [tuple(line for line in text.splitlines() if line.startswith("Coherent")) for text in programs]
        lit = [probe for probe in probes if probe]
        assert len(probes) > len(lit) == len(set(lit)) >= 18


def test_a_flawless_bench_keeps_its_proof():
    certificate = passive_run({})[0].best_certificate
    assert certificate.basis == "proof"
    # A loss of 1% moves a coherent state of one photon by 0.005 sqrt(T), and no input much further.
    assert 0.003 < certificate.per_percent < 0.02


def test_declared_settling_is_taken_and_not_used():
    result, truth = passive_run({"settling": 1e-6}, profile={"jobs": {"settle_shots": 15}})
    assert result.shots == 100_000 and result.best_certificate.basis == "proof" and timed.used_share(result, truth) < 1
    with pytest.raises(tomo.InputError, match="settle_shots"):
        passive_run({}, shots=2000, profile={"jobs": {"settle_shots": 100}})


def test_a_digitiser_that_is_coarser_than_the_noise_is_refused():
    result, _ = passive_run({"bits": 6})
    assert finding(result, "digitiser").spoils_data and result.best_certificate is None


def test_a_drifting_chip_is_certified_and_compared():
    result, truth = passive_run({"phase_walk": 0.01}, modes=6, epsilon=0.02, max_shots=1e6)
    assert result.accuracy_shown and timed.used_share(result, truth) < 1 and "large-sample" in result.summary()
    target = {"X": truth.X, "Y": truth.Y, "d": truth.d}
    assert tomo.compare(result, target, model="passive", tolerance=0.05).within_tolerance
    assert not tomo.compare(result, {"U": 0.7 * np.eye(6)}, model="passive", tolerance=0.05).within_tolerance


def test_further_looks_add_jobs_where_shots_would_not_help():
    result, truth = passive_run({"phase_walk": 0.01}, modes=2, epsilon=0.003)
    assert result.accuracy_shown and timed.used_share(result, truth) < 1


def test_a_floor_from_drift_is_named_after_the_pilot():
    result, _ = passive_run({"phase_walk": 0.01}, epsilon=2e-4)
    assert result.shots < 1000 and not result.accuracy_shown
    assert any("drift sets a floor" in note and "time between jobs" in note for note in result.notes)


@pytest.mark.parametrize("side", ["source", "detector"])
def test_free_phases_are_certified_up_to_those_phases(side):
    device = tomo.example("lossy_chip.xbb")
    result = tomo.run(device, epsilon=0.005, profile={side: {"phase": "free"}}, model="passive", seed=1)
    assert result.accuracy_shown and "up to the free phases" in result.summary(verbose=True)
    assert tomo.compare(result, device, model="passive").lower_bound <= result.best_certificate.epsilon


def test_a_declared_ramp_is_simulated_and_followed():
    profile = {"stability": {"phase_ramp": 1.3e-3}, "jobs": {"overhead_seconds": 30.0}}
    result = tomo.run(tomo.example("lossy_chip.xbb"), shots=50_000, profile=profile, model="passive", seed=1)
    assert np.ptp(result.drift.output_phases, axis=0).max() > 1
    assert result.true_error["matrix"] < 4 * result.slope.stderr.max() and result.best_certificate.epsilon < 0.002


def test_the_headline_says_what_one_run_cannot_show():
    result, _ = passive_run({"leakage_db": -25}, shots=20_000)
    headline, *lines = result.summary(verbose=True).splitlines()
    assert "include the bench" in headline and f"{result.best_certificate.per_percent:.2g}" in headline
    assert "no stray light" in next(line for line in lines if "Not testable" in line)
    tested = [assumption.excluded is not None for assumption in result.assumptions]
    assert tested == sorted(tested)


def test_the_headline_says_what_refuted_the_model():
    result, _ = timed.timed_run(timed.two_mode_squeezer(), {}, 0, shots=20_000, model="passive")
    assert (
        "MODEL REFUTED: it is not linear optics with loss, since it squeezes"
        in result.summary(verbose=True).splitlines()[0]
    )


@pytest.mark.parametrize("name", timed.HIDDEN_FLAWS)
def test_a_reference_leaves_honest_error_bars_whichever_side_a_flaw_is_on(name):
    result, truth = passive_run(timed.HIDDEN_FLAWS[name], referenced=True)
    assert not timed.is_blamed(result) and timed.used_share(result, truth) < 1
    for figure, scores in timed.scores([(result, truth)]).items():
        assert np.abs(scores).max() < 4, figure


def test_receivers_without_crosstalk_put_the_leakage_before_the_device():
    options = {"referenced": True, "profile": {"detector": {"crosstalk": "none"}}}
    runs = [passive_run({"leakage_db": -25}, seed, **options) for seed in range(4)]
    assert all(run[0].best_certificate.epsilon < 0.003 and timed.used_share(*run) < 1 for run in runs)
    assert 0.7 < timed.spread(timed.scores(runs)["X"]) < 1.3


@pytest.mark.parametrize(
    "name, figure", [("1% of each phase on its neighbours", "transmission"), ("1 Hz AC coupling", "d")]
)
def test_a_flaw_that_hardly_moves_a_figure_does_not_widen_its_error_bar(name, figure):
    runs = [passive_run(timed.FLAWS[name][0], seed) for seed in range(20)]
    # The rms of 60 scores is itself uncertain by 0.09.
    assert 0.7 < timed.spread(timed.scores(runs)[figure]) < 1.3


def test_exact_modulators_put_the_imbalance_after_the_device():
    flaws = {"dry_run": {"gain_imbalance": 0.04}}
    reference, errors = tomo.reference_run(2, shots=50_000, profile=flaws, seed=1), []
    for source in ({}, {"modulators": "exact"}):
        options = {"profile": flaws | {"source": source}, "reference": reference, "seed": 2}
        result = tomo.run({"U": [[0, 0.8], [0.8j, 0]]}, shots=20_000, **options)
        errors.append(result.slope.stderr.max())
        assert result.true_error["matrix"] < 1e-3
    assert errors[0] > 0.01 > 1e-3 > errors[1]


def test_a_reference_ages(tmp_path):
    X, Y, d = timed.chip(np.random.default_rng(0))
    walk, bypassed = {"stability": {"power_walk": 5e-4}}, TimedBench(np.eye(6), 0 * Y, d)
    tomo.reference_run(3, shots=50_000, backend=bypassed, out=tmp_path / "reference")
    # An hour of that walk is 3% rms.
    dimmer = 0.97**0.5 * X, np.eye(6) - 0.97 * X @ X.T, d
    options = {"reference": tmp_path / "reference", "model": "passive", "shots": 20_000}
    fresh, aged = (timed.timed_run(dimmer, {}, 0, profile=walk, reference_age=age, **options)[0] for age in (0, 3600))
    assert timed.used_share(fresh, tomo.Channel(X, Y, d)) > 3 > 1 > timed.used_share(aged, tomo.Channel(X, Y, d))

    stored = json.loads((path := tmp_path / "reference/result.json").read_text())
    stored["run"]["created"] = "2020-01-01T00:00:00+00:00"
    path.write_text(json.dumps(stored))
    assert any("nothing was counted" in note for note in timed.timed_run(dimmer, {}, 0, **options)[0].notes)
    assert timed.timed_run(dimmer, {}, 0, profile=walk, **options)[0].best_certificate is None


@pytest.mark.parametrize(
    "flaws", [{"oscillator_jitter": 0.01}, {"oscillator_jitter": 0.035}, {"intensity_noise": 0.01, "shot_jitter": 0.01}]
)
def test_one_homodyne_turns_to_a_squeezers_axes(flaws):
    options = {"profile": timed.ONE_HOMODYNE, "shots": 200_000, "protocol": "auto"}
    result, truth = timed.timed_run(timed.cavity_squeezer(angle=0.7), flaws, 0, **options)
    lab, jitter = result.lab, flaws.get("oscillator_jitter", 0)
    pure = np.linalg.eigvalsh(truth.X @ truth.X.T + truth.Y)
    seen = 10 * np.log10(pure + (1 - np.exp(-2 * jitter**2)) / 2 * (pure[::-1] - pure))
    assert len(result.traces.times) <= 30 and lab.output_squeezing_db_stderr[0] < 0.04
    assert np.all(np.abs(lab.output_squeezing_db - seen) < 3 * lab.output_squeezing_db_stderr)
    assert lab.efficiency == pytest.approx(0.84, abs=3 * lab.efficiency_stderr) and lab.efficiency_stderr < 0.005
    # Noise of the probe's own phase or power is none of the squeezed light's.
    assert (lab.phase_noise or 0) == pytest.approx(jitter, rel=0.03)
    assert result.is_steady and not result.adds_noise and timed.used_share(result, truth) < 1
    labels = [line.split()[0] for line in result.summary(verbose=True).splitlines()[2:]]
    assert labels[:3] == ["Squeezing", "Antisqueezing", "Efficiency"] and "Transmission" not in labels


def test_a_squeezer_that_does_add_noise_is_said_to():
    X, Y, d = timed.cavity_squeezer()
    result, _ = timed.timed_run((X, Y + 0.05 * np.eye(2), d), {}, 0, profile=timed.ONE_HOMODYNE)
    assert result.adds_noise and result.lab.added_noise[0] == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("flaws", [{"shifter_sag": 0.03}, {"phase_ripple": 0.01}, {"offset_walk": 0.04}])
def test_flaws_that_look_like_squeezing_or_light_are_not_blamed_on_the_device(flaws):
    runs = [passive_run(flaws, seed) for seed in range(2)]
    assert all(timed.used_share(*run) < 1 and not timed.is_blamed(run[0]) for run in runs)
    assert all(np.abs(scores).max() < 4.5 for scores in timed.scores(runs).values())


def test_a_loss_at_one_port_is_seen_although_phases_drift():
    X, Y, d = timed.chip(np.random.default_rng(0))
    dimmer = X * np.tile([0.99, 1, 1], 2)
    devices = (X, Y, d), (X, Y, d), (dimmer, np.eye(6) - dimmer @ dimmer.T, d)
    runs = [timed.timed_run(one, {"job_jitter": 0.01}, seed, model="passive")[0] for seed, one in enumerate(devices)]
    assert [tomo.compare(run, runs[0], ignore_phases=True).significant for run in runs[1:]] == [False, True]


def test_phases_that_moved_during_a_reference_are_in_doubt_afterwards(tmp_path):
    device = timed.chip(np.random.default_rng(0))
    bypassed = TimedBench(np.eye(6), np.zeros((6, 6)), np.zeros(6), phase_walk=0.005)
    reference = tomo.reference_run(3, shots=50_000, backend=bypassed, out=tmp_path)
    result, truth = timed.timed_run(device, {}, 0, reference=reference, model="passive")
    assert "Drift" in reference.summary(verbose=True) and timed.used_share(result, truth) < 1
    assert np.abs(timed.scores([(result, truth)])["X"]).max() < 4


def test_a_slight_drift_of_one_coupling_on_a_quiet_bench_is_allowed_for():
    result, truth = passive_run({"coupling_drift": 0.0051, "bits": 12, "full_scale": 204.8}, seed=27)
    assert result.best_certificate.basis == "large-sample"
    assert np.abs(timed.scores([(result, truth)])["transmission"]).max() < 3
