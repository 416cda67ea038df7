"""Pauses, pilot tones, lost rows and outputs with delays of their own. All have a transmission of one half."""

import numpy as np
import pytest
from support import cli, failed

import sf_gaussian_tomo as tomo

ROWS = np.arange(60_000)


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def received(sent, rng, delay=0, offset=0.0):
    turning = np.exp(2j * np.pi * offset * ROWS) if offset else 1
    return 0.5**0.5 * np.roll(sent, delay, axis=0) * turning + noise(rng, *sent.shape)


@pytest.mark.parametrize(
    "shaped",
    [
        lambda sent: sent * (ROWS > 40_000),
        lambda sent: sent * (ROWS < 20_000),
        lambda sent: sent * (ROWS % 5000 < 1000),
        lambda sent: sent + 8 * 1j**ROWS,
        lambda sent: sent + 3 * np.exp(0.775j * ROWS),
    ],
    ids=["idle start", "idle end", "bursts", "pilot on a bin", "pilot between bins"],
)
def test_the_delay_and_the_offset_are_still_found(shaped):
    rng = np.random.default_rng(0)
    sent = shaped(2**0.5 * noise(rng, len(ROWS)))
    result = tomo.fit(sent, received(sent, rng, 501, 0.01), model="channel")
    assert result.link.delay == 501 and result.link.frequency_offset == pytest.approx(0.01, abs=2e-6)
    assert failed(result) == {"loss"} and result.channel_certificate and result.link.wander == 0
    assert abs(result.lab.transmission[0] - 0.5) < 4 * result.lab.transmission_stderr[0] < 0.03
    assert result.figure("frequency_response").axes


@pytest.mark.parametrize("seed", range(6))
def test_outputs_with_different_delays_are_memory(seed):
    rng = np.random.default_rng(seed)
    sent = 2**0.5 * noise(rng, len(ROWS), 2)
    light = received(sent @ np.array([[0.8, 0.6j], [0.6j, 0.8]]) if seed % 2 else sent, rng)
    result = tomo.fit(sent, np.column_stack([light[:, 0], np.roll(light[:, 1], 33 + 20 * seed)]), model="channel")
    assert result.channel_certificate is None and result.link.gain == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("row", [600, 58_500, 59_600])
def test_a_row_lost_near_either_end_spoils_the_data(row):
    rng = np.random.default_rng(0)
    sent = 2**0.5 * noise(rng, len(ROWS))
    result = tomo.fit(sent, np.append(np.delete(received(sent, rng), row), 1), model="channel")
    assert not result.is_steady and any("rows are lost" in check.message for check in result.failed_checks)


def test_a_vacuum_that_is_one_of_three_held_probes_is_kept():
    rng, sent = np.random.default_rng(0), np.repeat([0, 3, 3j], 20_000)
    result = tomo.fit(sent, received(sent, rng), model="channel")
    assert result.shots == len(ROWS) and abs(result.lab.transmission[0] - 0.5) < 0.01


def test_swapped_arms_are_named():
    rng = np.random.default_rng(0)
    sent = noise(rng, len(ROWS))
    for outcomes, is_named in ((received(sent, rng), False), (received(sent, rng).conj(), True)):
        assert ("mirror image" in tomo.fit(sent, outcomes, units="arbitrary").summary(verbose=True)) == is_named


def test_options_of_a_fit_cannot_be_changed_by_resuming(tmp_path):
    rng = np.random.default_rng(0)
    sent = noise(rng, 2000)
    tomo.fit(sent, received(sent, rng), out=tmp_path / "r")
    assert "Fit the records again" in cli("resume", tmp_path / "r", "--units", "arbitrary").err
