import itertools

import numpy as np
import pytest
from support import cli, device, lossy

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo import sf

ops = sf.ops


def program(path, body):
    path.write_text(f"name p\nversion 1.0\n{body}\n")
    return path


def built(*steps):
    built = sf.Program(2)
    with built.context as q:
        for operation, modes in steps:
            operation | tuple(q[mode] for mode in modes)
    return built


@pytest.fixture(scope="module")
def splitter(tmp_path_factory):
    """A beam splitter of 40% reflectivity, with 80% transmission in all."""
    folder, c, s = tmp_path_factory.mktemp("splitter"), 0.6**0.5, 0.4**0.5
    tomo.run({"U": 0.8**0.5 * np.array([[c, -s], [s, c]])}, shots=20_000, seed=0, out=folder)
    return folder


def test_the_two_photon_dip(splitter, tmp_path):
    expected = {"1,1": 0.64 * 0.2**2, "2,0": 0.64 * 2 * 0.24, "1,0": 0.16, "0,0": 0.04, "2,1": 0.0}
    flags = [word for pattern in expected for word in ("--pattern", pattern)]
    outcome = cli("predict", splitter, program(tmp_path / "i.xbb", "Fock(1) | 0\nFock(1) | 1"), *flags, "--json")
    assert outcome.status == 0 and outcome.json["patterns"][0]["pattern"] == [1, 1]
    for row, probability in zip(outcome.json["patterns"], expected.values(), strict=True):
        assert abs(row["probability"] - probability) <= 4 * row["stderr"] < 2e-3


MIXER = (ops.BSgate(0.7, 0.4), (0, 1))
LOSS = (ops.LossChannel(0.6), (0,)), (ops.LossChannel(0.9), (1,))
LIGHT = (ops.Squeezed(0.2, 0.5), (0,)), (ops.Coherent(0.3, 1.0), (1,))
CASES = {
    "fock": ([(ops.Fock(2), (0,)), (ops.Fock(1), (1,)), (ops.Rgate(0.3), (0,)), MIXER], [*LOSS, MIXER], "passive"),
    "passive": (LIGHT, [MIXER, *LOSS], "passive"),
    "unitary": (LIGHT, [MIXER, (ops.Sgate(0.15, 1.0), (1,)), (ops.Dgate(0.2, 2.0), (0,))], "unitary"),
    "channel": (LIGHT, [(ops.Sgate(0.15, 1.0), (1,)), MIXER, *LOSS], "channel"),
}


@pytest.mark.parametrize(("light", "gates", "model"), CASES.values(), ids=CASES)
def test_probabilities_agree_with_the_fock_backend(light, gates, model):
    state = sf.Engine("fock", backend_options={"cutoff_dim": 9}).run(built(*light, *gates)).state
    patterns = [(0, 0), (1, 0), (0, 1), (1, 1), (0, 2)]
    prediction = tomo.predict(tomo.run(built(*gates), shots=100_000, seed=0), built(*light), patterns)
    assert prediction.model == model
    for row in prediction.patterns:
        assert abs(row.probability - state.fock_prob(row.pattern)) < 4 * row.stderr + 1e-6 and row.stderr < 0.01
    photons = [state.mean_photon(mode)[0] for mode in range(2)]
    assert np.all(np.abs(prediction.mean_photons - photons) < 4 * prediction.mean_photons_stderr + 1e-5)


def test_lost_photons_are_all_accounted_for(splitter, tmp_path):
    patterns = [counts for counts in itertools.product(range(3), repeat=2) if sum(counts) <= 2]
    frame = tomo.predict(splitter, program(tmp_path / "i.xbb", "Fock(2) | 1"), patterns).to_frame()
    assert frame["probability"].sum() == pytest.approx(1)


def test_the_moments_are_thewalrus_s(splitter, tmp_path):
    import thewalrus.quantum

    prediction = tomo.predict(splitter, program(tmp_path / "i.xbb", "Coherent(0.5, 0.3) | 0\nThermal(0.2) | 1"))
    photons = thewalrus.quantum.photon_number_mean_vector(prediction.mean, prediction.covariance)
    assert photons == pytest.approx(0.8 * np.array([0.6 * 0.25 + 0.4 * 0.2, 0.4 * 0.25 + 0.6 * 0.2]), abs=1e-3)
    assert thewalrus.quantum.is_valid_cov(prediction.covariance) and "Mean photons" in repr(prediction)


@pytest.mark.parametrize(
    ("body", "pattern", "message"),
    [
        ("Fock(1) | 0", "6,5", "the limit is 10"),
        ("Fock(1000000000) | 0", "1,0", "the limit is 10"),
        ("Fock(1) | 0", "1,0,0", "must be 2 whole numbers"),
        ("Fock(1) | 0", "1," + "9" * 30, "must be 2 whole numbers"),
        ("Fock(1) | 0", "one", "with commas between"),
        ("Fock(1) | 2", "1,0", "the device only 2"),
        ("Fock(1) | 0\nSqueezed(0.3) | 1", "1,0", "both Fock states and Squeezed"),
        ("Rgate(1) | 0\nFock(1) | 0", "1,0", "first operation"),
        ("Coherent(1) | 0\nMeasureX | 0", "1,0", "only prepares"),
    ],
)
def test_bad_input_is_named(body, pattern, message, splitter, tmp_path):
    outcome = cli("predict", splitter, program(tmp_path / "i.xbb", body), "--pattern", pattern)
    assert outcome.status == 2 and message in outcome.err


@pytest.mark.parametrize(
    ("truth", "reason"),
    [(device(2), "squeezes"), (device(2, 1), "light of its own"), (lossy(device(2, 1), 0.5, 0.5), "adds noise")],
)
def test_fock_inputs_need_a_passive_device(truth, reason):
    with pytest.raises(tomo.InputError, match=reason):
        tomo.predict(tomo.run(truth, shots=5000, seed=0), tomo.example("input_two_photons.xbb"), (1, 1))
