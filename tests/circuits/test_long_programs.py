"""A long program is skimmed for its limits first, which must change neither what is read nor what is refused."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sf_gaussian_tomo.backends.interface import BenchSetup
from sf_gaussian_tomo.bench.profile import load_profile
from sf_gaussian_tomo.circuits import blackbird_reader, script
from sf_gaussian_tomo.circuits.blackbird_reader import read_blackbird
from sf_gaussian_tomo.circuits.gain import exceeds_gain
from sf_gaussian_tomo.circuits.gates import LOSSLESS_PASSIVE, compose
from sf_gaussian_tomo.circuits.xir_reader import read_xir
from sf_gaussian_tomo.devices.loading import load_device
from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.server.admission import admit
from sf_gaussian_tomo.server.offer import Offer

GATES = ["Rgate({}) | [0]", "BSgate({}, 0.3) | [0, 1]", "Sgate({}/9) | [0]", "S2gate({}/9) | [1, 2]"]
GATES += ["LossChannel(cos({})**2) | [0]", "CXgate({}/9) | [0, 2]", "Pgate({}/9) | [1]", "Dgate({}) | [1]"]
gates = st.builds(str.format, st.sampled_from(GATES), st.sampled_from(["0.5", "-0.5", "k", "t"]))


def loop(values, body):
    return [f"for int k in {values}", *(f" {line}" for lines in body for line in lines)]


statements = st.recursive(
    (gates | st.sampled_from(["float t = sin(t + k)", "Rgate(1) | k"])).map(lambda line: [line]),
    lambda inner: st.builds(
        loop, st.sampled_from(["0:4", "0:k", "[2, 1, 2]"]), st.lists(inner, min_size=1, max_size=3)
    ),
    max_leaves=6,
)
blackbird = st.lists(statements, min_size=1, max_size=4).map(
    lambda parts: "\n".join(["int k = 3", "float t = 0.2", "Rgate(0) | 3", *sum(parts, [])])
)
DEFINITIONS = "constants: k: 3; t: 0.2; end; gate F(t)[0..3]: {}; end; gate G(k)[0..3]: {}; end;"
calls = st.builds(str.format, st.sampled_from(["F({}) | [0..3]", "inv F({}) | [2, 1, 0]"]), st.sampled_from("1kt"))
xir = st.builds(
    (DEFINITIONS + "G(1) | [0..3]; G(2) | [0..3]; {};").format,
    *(
        st.lists(kind, min_size=1, max_size=4).map("; ".join)
        for kind in (gates.filter(lambda gate: "Loss" not in gate), calls, gates | calls)
    ),
)


def plain(ops):
    return [(op.name, op.args, op.modes) for op in ops]


@settings(max_examples=150)
@given(st.tuples(st.just(read_blackbird), blackbird) | st.tuples(st.just(read_xir), xir))
def test_shortcuts_read_what_the_long_way_reads(program):
    (read, text), previews = program, []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blackbird_reader, "_FEW_TURNS", 99)
        patch.setattr(script, "_STEPS_BEFORE_SKIMMING", 10**9)
        expected = read(text, "text")
        patch.setattr(blackbird_reader, "_FEW_TURNS", 2)
        patch.setattr(script, "_STEPS_BEFORE_SKIMMING", 0)
        assert plain(read(text, "text", preview=previews.append).ops) == plain(expected.ops)
    gain = np.linalg.norm(compose(expected.ops, expected.modes).X, 2)
    assert not exceeds_gain(expected.ops, expected.modes, max(gain, 1))
    assert gain < 1.02 or exceeds_gain(expected.ops, expected.modes, gain / 1.01)
    for skimmed in previews:
        active = [[op for op in each.ops if op.name not in LOSSLESS_PASSIVE] for each in (skimmed, expected)]
        assert plain(active[0]) == plain(active[1])
        assert not exceeds_gain(skimmed.ops, skimmed.modes, max(gain, 1), skimmed=True)


@pytest.fixture
def evaluated(monkeypatch):
    """The gates whose arguments were evaluated, which is what takes the time."""
    seen, checked_op = [], script.checked_op
    monkeypatch.setattr(script, "checked_op", lambda *arguments: seen.append(1) or checked_op(*arguments))
    monkeypatch.setattr(script, "_STEPS_BEFORE_SKIMMING", 20_000)
    return seen


LOOP = "for int k in 0:199990\n "
DOUBLING = "".join(f"gate G{k + 1}(t)[a]: G{k}(t/2) | [a]; G{k}(t+1) | [a]; end;" for k in range(17))
MESH = "".join(f"BSgate({k / 7e4:.9f}, 0.5) | [0, 1]\n" for k in range(40_000))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.xbb", LOOP + "BSgate(k/9, 0.2) | [0, 255]\nSgate(9) | 0", "60 dB"),
        ("a.xbb", LOOP + "Sgate(0.001) | 0", "60 dB"),
        ("a.xbb", MESH + "Sgate(4) | 0\nSgate(4) | 0", "60 dB"),
        ("a.xbb", MESH + "Rgate(1) | 256", "limit is 256"),
        ("a.xbb", LOOP + "Sgate(0" + "*sin(k)" * 9 + ") | 0", "limit of 5,000,000"),
        ("a.xir", f"gate G0(t)[a]: Rgate(t) | [a]; end; {DOUBLING} G17(1) | [0]; Sgate(9) | [0];", "60 dB"),
    ],
    ids=range(6),
)
def test_a_device_past_a_limit_is_refused_before_its_bulk_is_evaluated(tmp_path, evaluated, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        load_device(tmp_path / name)
    assert len(evaluated) < 11_000


@pytest.mark.parametrize(
    ("shots", "end", "message"),
    [(10**9, "", "shots"), (1, "Dgate(1e9) | 0", "photons"), (1, "Sgate(9) | 2", "dB"), (1, "Rgate(1) | 99", "modes")],
)
def test_and_so_is_a_job(evaluated, shots, end, message):
    with pytest.raises(InputError, match=f"{message}.*limit"):
        admit(f"target lab (shots={shots})\n{MESH}{end}\nMeasureHD | 0", Offer.of(BenchSetup(2, load_profile("ideal"))))
    assert len(evaluated) < 11_000


def test_squeezers_that_undo_each_other_are_within_the_limit(tmp_path):
    (tmp_path / "a.xbb").write_text("Sgate(7) | 0\nfor int k in 0:2000\n Rgate(k*pi/1999000/2) | 0\nSgate(7) | 0")
    assert np.linalg.norm(load_device(tmp_path / "a.xbb").X, 2) == pytest.approx(1, abs=1e-3)
