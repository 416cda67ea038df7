"""Squeezed probes on devices that lose light, and with sources that are not perfect."""

import numpy as np
import pytest
from source_bench import SourceBench
from source_runs import DECLARED, FLAWS, device, source_run
from support import failed
from timed_runs import spread, used_share

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.bench.model import BenchModel
from sf_gaussian_tomo.bench.settings import Arrangement, Setting
from sf_gaussian_tomo.circuits.compiler import compile_setting
from sf_gaussian_tomo.protocols.matched import matched_arrangement
from sf_gaussian_tomo.protocols.probes import signal_photons

SQUEEZER = np.diag([10 ** (-3 / 20), 10 ** (3 / 20)])


def noise_scores(runs):
    return np.array([(result.channel.Y_measured - truth.Y) / result.channel.Y_stderr for result, truth in runs])


@pytest.mark.parametrize("gain", [0.5, 0.8, 1.5])
def test_matched_pairs_leave_twice_the_devices_own_noise(gain):
    line = tomo.Channel(gain**0.5 * np.eye(2), abs(1 - gain) * np.eye(2), np.zeros(2))
    bench = BenchModel(tomo.load_profile())
    arrangement = matched_arrangement(Arrangement(1, "bell"), line, 0.0, bench)
    assert np.allclose(bench.response(arrangement).noise(line.X, line.Y), 2 * line.Y, atol=1e-4)


@pytest.mark.parametrize("limits", [{"max_squeezing_db": 4.0}, {"max_photons": 3.0}, {"max_photons_per_mode": 1.0}])
def test_matched_sources_keep_the_limits(limits):
    profile, chip = tomo.load_profile({"source": limits}), tomo.Channel.passive(0.99 * np.eye(2))
    arrangement, source = matched_arrangement(Arrangement(2, "bell"), chip, 0.0, BenchModel(profile)), profile.source
    ops = compile_setting(Setting(arrangement, np.zeros(4), 1), "probe").ops
    assert 0 < 8.686 * max(op.args[0] for op in ops if op.name == "Squeezed") <= source.max_squeezing_db
    photons = signal_photons(arrangement)
    assert photons.sum() <= source.max_photons / 2 and photons.max() <= (source.max_photons_per_mode or np.inf) / 2


@pytest.mark.parametrize("protocol", ["entangled", "squeezed"])
def test_the_programs_give_the_expected_noise_on_strawberry_fields_own_engine(protocol):
    plan = tomo.plan(1, epsilon=0.3, model="channel", transmission=0.8, protocol=protocol)
    for program in plan.programs({"U": [[0.8**0.5]]})[-3:]:
        measured = [command for command in program.circuit if "Measure" in type(command.op).__name__]
        program.circuit = [command for command in program.circuit if command not in measured]
        state = tomo.sf.Engine("gaussian").run(program).state
        variances = [state.quad_expectation(command.reg[0].ind, command.op.p[0])[1] for command in measured]
        # Each arm of the pair has the device's Y. Alone, 15 dB of squeezing leave 0.8 / 31.6 beside it.
        assert variances == pytest.approx([0.2] * 2 if protocol == "entangled" else [0.2253], rel=0.01)


@pytest.mark.parametrize(("protocol", "transmission", "most"), [("entangled", 0.7, 6e4), ("squeezed", 0.9, 3e5)])
def test_matched_probes_save_shots_as_planned(protocol, transmission, most):
    U, options = (
        transmission**0.5 * np.fft.fft(np.eye(4)) / 2,
        {"epsilon": 0.1, "model": "channel", "protocol": protocol},
    )
    result = tomo.run({"U": U}, seed=1, **options)
    assert result.accuracy_shown and result.protocol == protocol and result.best_certificate.basis == "proof"
    assert result.shots <= most and used_share(result, tomo.Channel.passive(U)) < 1
    assert result.shots == pytest.approx(tomo.plan(4, transmission=transmission, **options).shots, rel=0.3)


def test_auto_stays_coherent_on_a_lossy_device_and_says_what_would_save_shots(tmp_path):
    bench = SourceBench(0.9 * np.eye(2), 0.19 * np.eye(2))
    result = tomo.run(backend=bench, modes=1, epsilon=0.2, model="channel", out=tmp_path)
    assert result.accuracy_shown and bench.gates == {"Coherent", "DUT", "MeasureHeterodyne"}
    assert any("`protocol='entangled'` would take about" in note for note in result.notes)


@pytest.mark.parametrize("size", [{"shots": 100_000}, {"epsilon": 0.1}])
def test_unknown_flaws_of_the_sources_are_named_and_not_blamed_on_the_device(size):
    result, truth = source_run(SQUEEZER, 0 * SQUEEZER, 0, None, protocol="auto", model=None, **size)
    assert result.protocol == "entangled" and failed(result) == {"sources"} and used_share(result, truth) < 1
    assert np.abs((result.lab.output_squeezing_db - [-3, 3]) / result.lab.output_squeezing_db_stderr).max() < 3


def test_a_run_goes_on_with_coherent_probes_once_the_sources_are_in_doubt():
    result, truth = source_run(*device("lossy", 1, np.random.default_rng(0)), 0, None, epsilon=0.15)
    assert result.accuracy_shown and result.protocol == "coherent" and used_share(result, truth) < 1


def test_unknown_sources_on_a_noisy_device_widen_the_error_bars():
    runs = [source_run(*device("noisy", 1, np.random.default_rng(k)), k, None, shots=10_000) for k in range(6)]
    assert any(not result.has_failed("sources") for result, _ in runs) and np.abs(noise_scores(runs)).max() < 3.5


@pytest.mark.parametrize("protocol", ["entangled", "squeezed"])
@pytest.mark.parametrize("known", ["declared", "referenced"])
def test_known_flaws_of_the_sources_are_allowed_for(known, protocol):
    kinds, rng = ("lossy", "noisy", "amplifying"), np.random.default_rng(0)
    runs = [
        source_run(*device(kind, 1, rng), k, known, shots=30_000, protocol=protocol) for k, kind in enumerate(kinds)
    ]
    assert np.abs(noise_scores(runs)).max() < 3.5 and spread(noise_scores(runs)) > 0.4
    assert all(result.protocol == protocol and not result.has_failed("sources") for result, _ in runs)
    assert all(used_share(*run) < 1 for run in runs)


def test_a_reference_measures_the_sources_only_if_asked(tmp_path):
    plain, asked = (SourceBench(np.eye(2), np.zeros((2, 2)), **FLAWS) for _ in range(2))
    assert tomo.reference_run(1, shots=2000, backend=plain, out=tmp_path / "plain").sources is None
    assert "Squeezed" not in plain.gates
    tomo.reference_run(1, shots=200_000, backend=asked, protocol="entangled", out=tmp_path / "asked")
    found = tomo.load_result(tmp_path / "asked").sources
    assert found.efficiency == pytest.approx(0.9, abs=0.02) and found.jitter == pytest.approx(0.03, abs=0.01)
    with pytest.raises(tomo.InputError, match="take the reference with the same"):
        tomo.run({"U": [[0.9]]}, shots=2000, protocol="entangled", reference=tmp_path / "plain")


def test_a_dry_run_simulates_the_declared_sources():
    found = tomo.reference_run(2, shots=400_000, profile=DECLARED, seed=1).sources
    assert found.efficiency == pytest.approx(0.9, abs=0.015) and found.jitter == pytest.approx(0.03, abs=0.008)


def test_squeezers_that_jitter_have_no_proof():
    options = {"shots": 20_000, "model": "channel", "protocol": "entangled", "seed": 1}
    lossy = {"source": {"squeezing_efficiency": 0.9}}
    bases = [tomo.run({"U": [[0.9]]}, profile=one, **options).best_certificate.basis for one in (lossy, DECLARED)]
    assert bases == ["proof", "large-sample"]


@pytest.mark.parametrize("error", [-0.01, 0.01])
def test_the_region_holds_where_a_noisy_source_has_a_wrong_power(error):
    profile = {"source": {"excess_noise": 5.0, "power_uncertainty": 0.01}, "dry_run": {"power_error": error}}
    region = tomo.run({"U": [[0.5**0.5]]}, shots=1e6, model="channel", profile=profile, seed=1).regions.channel
    assert np.linalg.norm(region.X @ region.X.T + region.Y - np.eye(2), 2) <= region.slack.Q
