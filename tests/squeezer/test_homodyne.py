"""The mathematics, against closed forms and plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from squeezer_bench import Bench

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.homodyne import efficiency
from sf_gaussian_tomo.homodyne.ellipse import largest_phase_variance
from sf_gaussian_tomo.homodyne.levels import levels_at
from sf_gaussian_tomo.homodyne.scatter import Redundancy
from sf_gaussian_tomo.homodyne.spectrum import Band
from sf_gaussian_tomo.homodyne.sums import Groups, InTime, Stretches


@given(st.floats(0.05, 1), st.floats(0.1, 2), st.floats(0, 0.2))
def test_efficiency_undoes_loss_and_phase_noise(share, r, jitter):
    variances = 10 ** (Bench(efficiency=share, r=r, jitter=jitter).true_db() / 10)
    assert efficiency(*variances, jitter) == pytest.approx(share, abs=1e-5)
    assert efficiency(*variances) <= share + 1e-9
    assert efficiency(*variances, largest_phase_variance(*variances) ** 0.5) == pytest.approx(1, abs=1e-6)


def test_a_state_with_no_photons_has_no_efficiency():
    assert np.isnan(efficiency(np.array([1.0, 0.9]), np.array([1.0, 1.05]))).all()


@pytest.mark.parametrize("jitter", [0.0, 0.035, 0.1])
def test_fast_phase_noise_is_unbiased_and_its_error_holds(jitter):
    angles, scores = 0.7 + np.array([-0.13, 0, 0.13, np.pi / 2]), []
    for seed in range(60):
        benches = [Bench(scan="locked", start=angle - 0.7, jitter=jitter, offset=0) for angle in angles]
        volts = np.array([bench.trace(5000, 4 * seed + index)[0] for index, bench in enumerate(benches)])
        groups = Groups(np.vander(volts.ravel(), 5, increasing=True).T.reshape(5, 4, -1).sum(axis=2), np.zeros(4))
        noise = levels_at(groups, angles, np.zeros(4), Redundancy()).phase_noise
        scores.append((noise.variance - jitter**2) / noise.variance_stderr)
    assert abs(np.mean(scores)) < 0.5 and 0.7 < np.std(scores) < 1.3


def test_two_angles_hold_no_phase_noise():
    bench, phases = Bench(scan="locked"), np.repeat([0, np.pi / 2, np.pi], 1000)
    with pytest.raises(tomo.InputError, match="fewer than three values"):
        tomo.squeezer(bench.trace(3000, 0)[0], vacuum=bench.vacuum(3000, 0), phases=phases)


@given(st.lists(st.integers(0, 300), min_size=1, max_size=8))
def test_stretches_do_not_depend_on_how_the_stream_is_cut(sizes):
    values, stretches = np.arange(sum(sizes) + 2.0) ** 2, Stretches(lambda rows: rows.sum(axis=1), 2, 8)
    for chunk in np.split(values, np.cumsum(sizes)):
        stretches.add(chunk)
    whole = len(values) // stretches.length
    assert whole < 8
    assert np.array_equal(stretches.rows(), values[: whole * stretches.length].reshape(whole, -1).sum(axis=1))


@given(st.floats(-5, 5))
def test_sums_move_to_another_centre(centre):
    values, sums = np.random.default_rng(0).normal(size=40), InTime(0.3)
    sums.add(values)
    moved = sums.groups().about(np.full(10, centre)).joined(10)
    assert np.allclose([moved.moment(k)[0] for k in range(5)], [np.mean((values - centre) ** k) for k in range(5)])


@pytest.mark.parametrize(("low", "high"), [(0.1, 0.15), (0.0, 0.5), (0.2, 0.5)])
def test_a_band_keeps_white_noise_and_the_time_of_each_sample(low, high):
    rows, band = np.arange(300_001.0), Band(low, high)
    table = np.column_stack([np.random.default_rng(0).normal(size=len(rows)) * (rows > 150_000), rows])
    samples, times = np.vstack(list(band.filtered(np.array_split(table, 7)))).T
    assert np.allclose(times, band.first_row + band.rows_per_sample * np.arange(len(times)), atol=1e-3 * len(rows))
    assert samples[times > 151_000].var() == pytest.approx(1, abs=0.04) and samples[times < 149_000].var() < 1e-6


def test_a_band_shuts_out_an_offset_and_a_strong_tone_beside_it():
    tone = 100 + 1000 * np.sin(2 * np.pi * 0.09 * np.arange(100_000))
    assert np.vstack(list(Band(0.1, 0.15).filtered([tone[:, None]]))).var() < 1e-3
