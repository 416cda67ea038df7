"""`fit` on records that are late, filtered and turning, from a bench that shares no code with it."""

import numpy as np
import pytest
import scipy.signal
from link_bench import Link
from support import assert_matches, cli, device, failed, lossy, records, saved

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.estimation import analyse_records
from sf_gaussian_tomo.gaussian.symplectic import turned

LATE = {"delay": 37, "frequency_offset": 0.013}
MISNOMERS = ("squeez", "glitch", "adds noise", "Added noise", "more slowly than")


def fitted(link, rows=100_000, seed=0, **options):
    return tomo.fit(*link.records(rows, seed), **options)


def spread(scores):
    return float(np.sqrt(np.mean(np.square(scores))))


@pytest.mark.parametrize(
    "flaws",
    [
        LATE,
        LATE | {"phase_walk": 0.01},
        LATE | {"chirp": 2e-4, "offset": (0.3, -0.2)},
        LATE | {"modulation": "qpsk", "repeat_every": 1024},
        LATE | {"oversampling": 4},
        {"delay": -60_000, "frequency_offset": -0.41},
    ],
    ids=lambda flaws: "+".join(list(flaws)[2:]) or str(flaws["delay"]),
)
def test_delay_offset_and_wander_are_removed_and_the_device_is_certified(flaws):
    result = fitted(Link(**flaws), 200_000)
    link, lab = result.link, result.lab
    assert (link.delay, link.memory) == (flaws["delay"], 0) and failed(result) == {"loss"}
    assert link.frequency_offset == pytest.approx(flaws["frequency_offset"] + flaws.get("chirp", 0) / 2, abs=2e-5)
    assert abs(lab.transmission[0] - 0.2) < 0.003 and link.gain == pytest.approx(lab.transmission[0], abs=2e-4)
    assert abs(lab.added_noise[0]) < 3 * lab.added_noise_stderr[0] and lab.transfer_matrix is not None
    assert result.channel_certificate.epsilon < 0.1 and "followed_phase" in {a.name for a in result.assumptions}


def test_the_followed_phase_is_the_true_one_through_many_turns():
    bench = Link(photons=200, phase_walk=0.004, chirp=1e-4, **LATE)
    link, true = fitted(bench).link, bench.truth(100_000, 0).phase[:]
    found = 2 * np.pi * link.frequency_offset * link.phase_rows + link.phase
    assert np.ptp(link.phase) > 2 * np.pi and np.std(found - true[link.phase_rows.astype(int)]) < 0.02


def test_a_turning_record_of_several_modes_gives_the_squeezer_up_to_one_phase():
    truth = device(3)
    probes, outcomes = records(truth, 40_000, np.random.default_rng(0), 10)
    result = tomo.fit(probes[500:], turned(outcomes[:-500], np.exp(0.4j * np.arange(39_500))[:, None]) + 2.0)
    assert result.link.delay == 500 and result.link.frequency_offset == pytest.approx(0.4 / (2 * np.pi), abs=1e-6)
    assert not result.failed_checks and result.certificate
    assert np.allclose(*(np.linalg.svd(S, compute_uv=False) for S in (result.unitary.S, truth["S"])), atol=0.005)
    assert tomo.compare(result, result.as_channel()).phases is not None


def test_plain_records_are_left_as_they_are():
    probes, outcomes = records(device(2), 20_000, np.random.default_rng(1))
    result = tomo.fit(probes, outcomes)
    assert (result.link.delay, result.link.frequency_offset, result.link.wander, result.link.memory) == (0, 0, 0, 0)
    assert np.allclose(result.unitary.S, analyse_records(probes, outcomes).unitary.S, atol=1e-10)


@pytest.mark.parametrize("hold", [1, 30, 400, 2000, 8000])
def test_a_cycle_of_probes_is_no_delay_and_no_offset(hold):
    truth, rng = device(1), np.random.default_rng(2)
    angles = 2 * np.pi / 3 * (np.arange(24_000) // hold)
    probes = 70 * np.column_stack([np.cos(angles), np.sin(angles)])
    result = tomo.fit(probes, probes @ truth["S"].T + records(truth, 24_000, rng, 0)[1])
    assert (result.link.delay, result.link.frequency_offset, result.link.memory) == (0, 0, 0)
    assert_matches(result, truth)


@pytest.mark.parametrize(
    "flaws",
    [
        {"delay": 3.4},
        {"skew": 0.9, "gain_imbalance_db": 2.1, "photons": 0.5, "transmission": 0.1, "modulation": "16qam"},
        LATE | {"skew": 0.9, "skew_in_transmitter": True, "phase_walk": 0.002},
        LATE | {"skew": 0.5, "photons": 50},
        LATE | {"echo": (700, 0.1), "photons": 1000},
        {"oversampling": 4, "bandwidth": 0.1, "photons": 1000, "excess_noise": 0.5},
    ],
    ids=["fractional", "dim skew", "sender's skew", "receiver's skew", "far echo", "oversampled"],
)
def test_a_link_with_memory_gets_its_gain_and_noise_and_no_certificate(flaws):
    bench = Link(**flaws)
    result, truth = fitted(bench), bench.truth(100_000, 0)
    link, lab, text = result.link, result.lab, result.summary(verbose=True)
    assert abs(link.gain - truth.gain) < 3.5 * link.gain_stderr + 0.005 * truth.gain
    assert abs(lab.added_noise[0] - bench.excess_noise) < 3.5 * lab.added_noise_stderr[0]
    assert link.snr_db == pytest.approx(truth.snr_db, abs=0.3) and lab.transmission[0] == pytest.approx(link.gain)
    assert failed(result) == {"memory"} and "has memory" in text.splitlines()[0]
    assert result.best_certificate is result.channel is result.unitary is None
    assert not [word for word in MISNOMERS if word in text + result.failed_checks[0].message]
    with pytest.raises(tomo.InputError, match="has memory"):
        tomo.compare(result, {"U": [[0.45]]}, tolerance=1)


@pytest.mark.slow
def test_the_size_of_a_weak_memory_has_an_honest_error():
    sizes = [fitted(Link(photons=20, echo=(1, 0.1)), 10_000, seed).failed_checks for seed in range(16)]
    sizes = [next(check.size for check in checks if check.name == "memory") for checks in sizes]
    assert 0.6 < spread([(size.estimate - 100 * 0.01 / 1.01) / size.stderr for size in sizes]) < 1.5


def test_memory_skew_and_taps_against_their_closed_forms():
    link = fitted(Link(photons=1000, echo=(2, 0.5))).link
    middle = len(link.taps) // 2
    assert link.memory == pytest.approx(0.25 / 1.25, abs=0.002)
    assert np.allclose(link.taps[middle + 2], 0.5 * link.taps[middle], atol=1e-3)
    for in_sender, phase in ((False, 0.0), (True, 0.8)):
        assert fitted(Link(photons=1000, skew=-0.6, skew_in_transmitter=in_sender, phase=phase)).link.skew == (
            pytest.approx(-0.6, abs=0.03)
        )
    assert fitted(Link(photons=1000, skew=0.3, gain_imbalance_db=2)).link.imbalance_db == pytest.approx(-2, abs=0.05)


def test_the_plain_analysis_of_records_does_not_certify_memory_either():
    result = analyse_records(*Link(skew=0.9).records(30_000, 0))
    assert result.channel_certificate is None and [c.name for c in result.failed_checks if not c.follows] == ["memory"]


@pytest.mark.parametrize("flaw", ["slip", "fast phase"])
def test_what_cannot_be_followed_is_said_to_be_untrustworthy(flaw):
    sent, received = Link(photons=1, phase_walk=0.14 * (flaw == "fast phase")).records(100_000, 0)
    if flaw == "slip":
        received[50_000:] = np.roll(received[50_000:], 3, axis=0)
    result = tomo.fit(sent, received)
    assert "drift" in failed(result) and "cannot be trusted" in result.summary(verbose=True).splitlines()[0]


def test_arbitrary_units_give_no_figure_that_needs_the_vacuum(tmp_path):
    bench = Link(photons=1e5, transmission=0.5, compression=0.3, oversampling=4, bandwidth=0.3)
    sent, received = bench.records(30_000, 0)
    path = saved(tmp_path / "both.npz", {"tx": 1e-6 * sent @ [1, 1j], "rx": 1e-5 * received})
    files = ["--inputs", path, "--outputs", path, "--input-columns", "tx", "--columns", "rx"]
    outcome = cli("fit", *files, "--units", "arbitrary", "--out", tmp_path / "r")
    result = tomo.load_result(tmp_path / "r")
    assert outcome.status == 0 and all(word in outcome.out for word in ("Gain", "signal to noise", "small signals"))
    assert result.link.gain == pytest.approx(100 * bench.truth(30_000, 0).gain, rel=0.005)
    assert result.link.small_signal_gain == pytest.approx(50, rel=0.02) and result.link.compression_db > 0.5
    assert result.lab.added_noise is result.lab.output_squeezing_db is result.channel is None
    assert result.figure_names() == ["impulse_response", "frequency_response", "link_phase"]
    assert "Impulse" not in outcome.err and "The link" in tomo.report(result).read_text()
    assert cli("resume", tmp_path / "r", "--json").json == result.to_dict()
    assert (
        cli(
            "run", "--backend", "files", "--modes", 1, "--shots", 99, "--units", "arbitrary", "--out", tmp_path / "f"
        ).status
        == 2
    )
    assert "one or the other" in cli("fit", *files, "--units", "arbitrary", "--hbar", 1, "--out", tmp_path / "g").err


@pytest.mark.parametrize("skew", [0, 0.9])
def test_wrong_units_are_said_first_and_hide_what_needs_the_vacuum(skew):
    sent, received = Link(skew=skew, photons=100).records(20_000, 0)
    result = tomo.fit(sent, received / 100)
    first, *rest = result.summary(verbose=True).splitlines()
    assert "units check failed" in first and "arbitrary" in first and any("Gain" in line for line in rest)
    assert not [line for line in rest if line.split()[0] in ("Transmission", "Added", "Noise", "Output", "Squeezing")]
    assert "added_noise" not in result.figure_names()


@pytest.mark.slow
@pytest.mark.parametrize(
    "flaws", [LATE, LATE | {"phase_walk": 0.02}, {"skew": 0.9, "photons": 0.5}], ids=["late", "wander", "memory"]
)
def test_the_errors_of_gain_and_noise_hold(flaws):
    bench, scores = Link(**flaws), []
    for seed in range(60):
        result = fitted(bench, 50_000, seed)
        link, lab = result.link, result.lab
        scores.append([(link.gain - 0.2) / link.gain_stderr, lab.added_noise[0] / lab.added_noise_stderr[0]])
    # 60 runs measure a spread to 0.09 and a mean to 0.13.
    assert all(0.7 < spread(column) < 1.3 and abs(np.mean(column)) < 0.5 for column in np.transpose(scores))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dim", "bright squeezer", "coloured noise"])
def test_records_without_memory_rarely_show_any(kind):
    rng, alarms = np.random.default_rng(3), 0
    for seed in range(300):
        if kind == "bright squeezer":
            sent, received = records(lossy(device(2), 0.7), 4000, rng)
        else:
            sent, received = Link(photons=1, oversampling=4 if kind == "coloured noise" else 1).records(8000, seed)
        if kind == "coloured noise":
            received = received + scipy.signal.lfilter([1], [1, -0.8], rng.normal(size=received.shape), axis=0)
        link = tomo.fit(sent, received).link
        alarms += bool(link.memory or link.delay or link.frequency_offset or link.wander)
    assert alarms < 3
