"""Traces from a bench with flaws that the fit does not model. Figures must lie within 3.5 of their stated errors."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from squeezer_bench import Bench, pumped

import sf_gaussian_tomo as tomo

SHOTS = 200_000
SWEPT = {"sweeps": 4, "span": 2.6 * np.pi}
FLAWS = {
    "uneven ramp": {},
    "triangle": SWEPT | {"scan": "triangle", "hysteresis": 0.04},
    "sawtooth": SWEPT | {"scan": "sawtooth"},
    "sine": SWEPT | {"scan": "sine"},
    "digitiser and hum": {"step": 0.15, "full_scale": 19, "hum": 0.5},
    "filter": {"memory": 2, "jitter_memory": 40},
    "seed": SWEPT | {"scan": "triangle", "seed_amplitude": 8, "seed_angle": np.pi / 2},
    "random known phases": {"scan": "random"},
    "stepped known phases and a seed": {"scan": "steps", "seed_amplitude": 8, "seed_angle": 1.0},
}


def measured(bench, seed=0, shots=SHOTS, **options):
    volts, phases = bench.trace(shots, seed)
    known = {"phases": phases} if bench.scan in ("random", "steps") else {}
    return tomo.squeezer(volts, **bench.records(shots, seed) | known | options)


def scores(result, bench, frequency=0.0):
    truths = dict(zip(("squeezing_db", "antisqueezing_db"), bench.true_db(frequency), strict=True))
    truths |= {"efficiency": bench.efficiency, "phase_noise": bench.jitter}
    values = result.to_dict()
    return np.array(
        [(np.ravel(values[k])[0] - truth) / np.ravel(values[f"{k}_stderr"])[0] for k, truth in truths.items()]
    )


def failed(result):
    return [check.name for check in result.checks if check.spoils_data and not check.follows]


def locked(angle, seed, shots=50_000, **flaws):
    return Bench(scan="locked", start=angle, **flaws).trace(shots, seed)[0]


@pytest.mark.parametrize("flaw", FLAWS)
def test_all_four_figures_survive(flaw):
    bench = Bench(**FLAWS[flaw])
    result = measured(bench)
    assert result.reliable and np.abs(scores(result, bench)).max() < 3.5
    assert result.squeezing_db_stderr[0] < 0.2 and result.efficiency_stderr < 0.015
    assert result.threshold is None and ("seed" in flaw) == ("seed's fringe" in result.summary())


@pytest.mark.slow
@pytest.mark.parametrize("flaw", ["uneven ramp", "triangle"])
def test_the_errors_are_small_and_honest(flaw):
    bench = Bench(**FLAWS[flaw])
    results = [measured(bench, seed) for seed in range(50)]
    found = np.array([scores(result, bench) for result in results if result.phase_noise])
    assert len(found) >= 45 and np.abs(found.mean(axis=0)).max() < 0.5
    # Fifty traces know a spread to 10%.
    assert np.all((found.std(axis=0) > 0.7) & (found.std(axis=0) < 1.3))
    assert np.std([result.squeezing_db[0] for result in results]) < 0.1
    assert np.std([result.efficiency for result in results]) < 0.007


@pytest.mark.parametrize("flaws", [{}, {"scan": "random"}, {"seed_amplitude": 10, "jitter": 0}, {"memory": 3}])
def test_vacuum_reads_as_vacuum(flaws):
    result = measured(Bench(r=0, **flaws), shots=50_000)
    assert result.kinds == ["vacuum"] and result.summary().startswith("VACUUM") and result.reliable
    assert abs(result.squeezing_db[0]) < 3.5 * result.squeezing_db_stderr[0]
    assert result.efficiency is result.efficiency_range is result.phase_noise is None


def test_a_scan_that_is_too_weak_to_be_seen_is_within_the_errors_of_vacuum():
    bench = Bench(r=0.025, scan="triangle", **SWEPT)
    result = measured(bench, shots=40_000)
    assert result.kinds == ["vacuum"]
    assert abs(result.squeezing_db[0] - bench.true_db()[0]) < 3 * result.squeezing_db_stderr[0] < 0.6


def test_taking_off_hum_carries_no_antisqueezed_noise_into_a_deep_dip():
    bench = Bench(r=2.2, efficiency=1, jitter=0, electronic=0, hum=0.3, span=12 * np.pi)
    result = measured(bench, shots=40_000)
    assert abs(result.squeezing_db[0] - bench.true_db()[0]) < 3.5 * result.squeezing_db_stderr[0] < 2


def test_weak_squeezing_has_levels_and_no_efficiency():
    bench = Bench(r=0.04)
    result = measured(bench)
    assert np.allclose([*result.squeezing_db, *result.antisqueezing_db], bench.true_db(), atol=0.1)
    assert result.efficiency is None and "too weak" in result.summary()


def test_phase_noise_that_is_not_seen_is_a_limit():
    result = measured(Bench(jitter=0.005))
    assert result.phase_noise is None and 0.005 < result.phase_noise_range[1] < 0.03
    assert abs(result.efficiency - 0.84) < 0.015 and "cannot tell loss from phase noise" in result.summary()


@pytest.mark.parametrize(
    ("flaws", "check"),
    [
        ({"r": 0, "photon_share": 1}, "gaussian"),
        ({"r": 0.5, "photon_share": 0.5}, "gaussian"),
        ({"full_scale": 9}, "clipping"),
        ({"step": 1.5}, "resolution"),
        ({"seed_amplitude": 300, "seed_angle": np.pi / 2, "jitter": 0.003}, "resolution"),
    ],
)
def test_a_record_that_cannot_be_trusted_is_flagged_and_has_no_efficiency(flaws, check):
    result = measured(Bench(**flaws), shots=60_000)
    assert failed(result) == [check] and result.summary().startswith("NOT RELIABLE")
    assert result.efficiency is result.efficiency_range is result.phase_noise is None


def test_wrong_records_and_wrong_phases_are_flagged():
    bench = Bench()
    (volts, phases), records = bench.trace(60_000, 0), bench.records(60_000, 0)
    assert failed(tomo.squeezer(records["vacuum"], vacuum=volts)) == ["vacuum"]
    assert failed(tomo.squeezer(volts, vacuum=2 * records["vacuum"])) == ["uncertainty"]
    for wrong in (np.degrees(phases), 1.05 * phases):
        result = tomo.squeezer(volts, phases=wrong, **records)
        assert not result.reliable and "`phases=` is right and in radians" in result.summary()


@pytest.mark.parametrize(("span", "message"), [(0.3, "no smooth sweep"), (1500, "Scan more slowly")])
def test_a_scan_that_cannot_be_followed_is_refused(span, message):
    with pytest.raises(tomo.InputError, match=message):
        measured(Bench(span=span * np.pi, start=-0.4, bend=0))


def test_without_a_dark_record_electronic_noise_counts_as_loss():
    result = measured(Bench(electronic=0.25), dark=None)
    assert (
        abs(result.efficiency - 0.84 / 1.25) < 3.5 * result.efficiency_stderr and "counts as loss" in result.summary()
    )


def test_a_locked_pair_gives_the_range_from_no_phase_noise_to_no_loss():
    result = tomo.squeezer([locked(np.pi / 2, 1), locked(0, 2)], **Bench().records(SHOTS, 0))
    low, high = 10 ** (Bench().true_db() / 10)
    assert np.allclose([result.squeezing_db, result.antisqueezing_db], Bench().true_db()[:, None], atol=0.11)
    assert result.efficiency is result.phase_noise is None and "cannot tell loss" in result.summary()
    assert result.efficiency_range == pytest.approx(((1 - low) * (high - 1) / (low + high - 2), 1), abs=0.008)
    lossless = Bench(efficiency=1, r=np.arccosh((low + high) / 2) / 2, jitter=result.phase_noise_range[1])
    assert np.allclose(lossless.true_db(), Bench().true_db(), atol=0.2)


def test_one_locked_trace_has_one_level_even_if_the_lock_wanders():
    result = tomo.squeezer(locked(0, 0, jitter=0.06, jitter_memory=1000), **Bench().records(50_000, 0))
    assert result.kinds == ["locked"] and result.antisqueezing_db == [None] and result.efficiency_range is None
    assert abs(result.squeezing_db[0] - Bench(jitter=0.06).true_db()[0]) < 3.5 * result.squeezing_db_stderr[0]


def test_a_phase_for_each_trace_makes_one_state():
    angles = 0.15 * np.array([-1, 0, 1, 5, 10])
    traces = [locked(angle, seed) for seed, angle in enumerate(angles)]
    result = tomo.squeezer(traces, phases=angles + 2, **Bench().records(SHOTS, 0))
    assert np.abs(scores(result, Bench())).max() < 3.5 and len(set(result.squeezing_db)) == 1


def test_a_band_selects_a_cavity_sideband_from_under_a_tone():
    bench, shots = Bench(linewidth=0.2, memory=0.5, jitter_memory=100), 1_000_000
    volts, phases = bench.trace(shots, 0)
    volts, records = volts + np.sin(0.1 * np.arange(shots)), bench.records(shots, 0)
    for known in (None, phases):
        result = tomo.squeezer(volts, phases=known, sample_rate=1e8, band=(29e6, 31e6), **records)
        assert np.allclose([*result.squeezing_db, *result.antisqueezing_db], bench.true_db(0.3), atol=0.25)
        spectrum = result.curves["spectrum"]
        for frequency in (0.1, 0.25, 0.45):
            near = abs(spectrum["frequency_hz"] / 1e8 - frequency) < 0.012
            seen = [spectrum[name][near].mean() for name in ("squeezing_db", "antisqueezing_db")]
            assert np.allclose(seen, bench.true_db(frequency), atol=0.5)


def test_a_trace_that_is_wider_than_the_cavity_has_only_a_lower_limit_of_efficiency():
    result = measured(Bench(linewidth=0.2, jitter=0))
    assert result.efficiency is None and result.efficiency_range[0] < 0.84 < result.efficiency_range[1]
    assert "Select a narrow `band=`" in result.summary()


@pytest.mark.parametrize("is_locked", [False, True])
def test_several_pump_powers_give_the_threshold(is_locked):
    benches = [Bench(r=pumped(pump, 200)) for pump in (0, 30, 90, 150)]
    if is_locked:
        benches = [replace(bench, scan="locked", start=angle) for bench in benches for angle in (0, np.pi / 2)]
    traces = [bench.trace(60_000, seed)[0] for seed, bench in enumerate(benches)]
    result = tomo.squeezer(traces, pump=np.repeat([0, 30, 90, 150], 1 + is_locked), **Bench().records(SHOTS, 0))
    for name, truth, largest in (("threshold", 200, 6), ("efficiency", 0.84, 0.006), ("phase_noise", 0.035, 0.002)):
        stderr = getattr(result, f"{name}_stderr")
        assert abs(getattr(result, name) - truth) < 3.5 * stderr and stderr < largest
    errors = np.array(result.squeezing_db) - [bench.true_db()[0] for bench in benches]
    assert np.all(np.abs(errors) < 3.5 * np.array(result.squeezing_db_stderr))


def test_phase_noise_that_a_filter_averages_is_found_from_the_pump():
    benches = [Bench(r=pumped(pump, 200), jitter=0.05, memory=2) for pump in (30, 90, 150)]
    traces = [bench.trace(SHOTS, seed)[0] for seed, bench in enumerate(benches)]
    result = tomo.squeezer(traces, pump=[30, 90, 150], **benches[0].records(SHOTS, 0))
    assert abs(result.phase_noise - 0.05) < 3.5 * result.phase_noise_stderr and "only the levels" in result.summary()
    assert abs(result.efficiency - 0.84) < 3.5 * result.efficiency_stderr


@pytest.mark.slow
def test_memory_is_flat(tmp_path):
    bench, peaks = Bench(), []
    records = bench.records(SHOTS, 0)
    for shots in (3_000_000, 9_000_000):
        np.save(tmp_path / "trace.npy", bench.trace(shots, 0)[0])
        tracemalloc.start()
        result = tomo.squeezer(tmp_path / "trace.npy", **records)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert np.abs(scores(result, bench)).max() < 3.5
    assert peaks[1] < 1.2 * peaks[0]
