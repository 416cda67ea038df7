"""Reading in batches and multiplying in lanes must change neither what is read nor what is refused."""

import gc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sf_gaussian_tomo.backends.interface import BenchSetup
from sf_gaussian_tomo.bench.profile import load_profile
from sf_gaussian_tomo.circuits import batches, blackbird_reader, script, xir_reader
from sf_gaussian_tomo.circuits.arithmetic import plain_row
from sf_gaussian_tomo.circuits.blackbird_reader import read_blackbird
from sf_gaussian_tomo.circuits.circuit import Op
from sf_gaussian_tomo.circuits.expressions import Expressions
from sf_gaussian_tomo.circuits.gain import exceeds_gain
from sf_gaussian_tomo.circuits.gates import DEVICE_GATES, MATRIX_GATES, compose
from sf_gaussian_tomo.circuits.product import amplitude_product, quadrature_product
from sf_gaussian_tomo.circuits.xir_reader import read_xir
from sf_gaussian_tomo.devices.loading import load_device
from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.gaussian.symplectic import from_transfer_matrix, random_unitary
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


def outcome(read, text, *, in_batches):
    """The operations, to the last bit, or else the refusal."""
    with pytest.MonkeyPatch.context() as patch:
        for module in (blackbird_reader, xir_reader):
            patch.setattr(module, "FEW", 2)
        patch.setattr(batches, "_PARTS", 2)
        patch.setattr(batches, "_ROWS_FOR_PATTERN", 4)
        if not in_batches:
            patch.setattr(script.Script, "attempt", lambda *_: False)
        try:
            return repr([(op.name, op.args, op.modes) for op in read(text, "text").ops])
        except InputError as error:
            return str(error)


@settings(max_examples=150)
@given(st.tuples(st.just(read_blackbird), blackbird) | st.tuples(st.just(read_xir), xir))
def test_shortcuts_read_what_the_long_way_reads(program):
    read, text = program
    assert outcome(read, text, in_batches=True) == outcome(read, text, in_batches=False)
    circuit = read(text, "text")
    gain = np.linalg.norm(compose(circuit.ops, circuit.modes).X, 2)
    assert not exceeds_gain(circuit.ops, circuit.modes, max(gain, 1))
    assert gain < 1.02 or exceeds_gain(circuit.ops, circuit.modes, gain / 1.01)


ARGUMENTS = [
    "k",
    "-k",
    "k*0.1e-3",
    "k.5e-1",
    ".5e-k",
    "k/(k-5)",
    "2**k/99",
    "(k-3)**0.5",
    "k**-1",
    "sqrt(6-k)",
    "1e30k",
]
ARGUMENTS += ["tanh(k)+exp(-k)", "(2**60+k)-2**60", "k*0j", "k*1j", "0*k j", "A[k]", "A[k-4]/9", "[k, k]", "k#", '"k"']
STATEMENTS = ["Sgate({}*2) | [0]", "LossChannel({}) | [1]", "Fock({}) | [0]", "Rgate(1) | [{}]", "MeasureX({}) | [0]"]
STATEMENTS += ["BSgate({}) | [k, 6]", "MZgate(1+0j, {}) | [0, 1]", "Interferometer({}) | [0, 1]", "Rgate({}) | [102k]"]


@pytest.mark.parametrize("statement", STATEMENTS)
def test_awkward_rows_are_read_or_refused_as_they_are_singly(statement):
    for argument in ARGUMENTS:
        gate = statement.format(argument)
        for stop in (2, 8):
            lines = [gate.replace("Fock", "F").replace("k", str(k)).replace("F", "Fock") for k in range(stop)]
            array, constants = "float array A = [[0, 1, 2, 3]]\n", "constants: A: [0, 1, 2, 3]; end;"
            calls = "".join(f"G({k}) | [0..7];" for k in range(stop))
            for read, text in [
                (read_blackbird, array + "\n".join(lines)),
                (read_blackbird, f"{array}for int k in 0:{stop}\n {gate}"),
                (read_xir, constants + ";\n".join(lines) + ";"),
                (read_xir, f"{constants} gate G(k)[0..7]: {gate}; end; {calls}"),
            ]:
                assert outcome(read, text, in_batches=True) == outcome(read, text, in_batches=False), text


@pytest.mark.parametrize("row", ["0, -12,3.25, -1.5e-07", "1.5-2.25e-05j, -0.5+1j, 7, -2.5e-01-3.5j"])
def test_a_plain_row_has_the_numbers_and_the_cost_of_its_tokens(row):
    tokens = script.Script(row, "text", "")
    tokens.start(row)
    assert plain_row(row) == (Expressions(tokens, {}).values(), len(script._TOKEN.findall(row)))


def test_batches_that_are_given_up_leave_nothing_behind():
    text = "".join(f"PassiveChannel([[{k / 1000}]]) | 0\n" for k in range(500))
    assert [op.args[0].item() for op in read_blackbird(text, "text").ops] == [k / 1000 for k in range(500)]


def random_op(name, modes, rng):
    gate = DEVICE_GATES[name]
    wires = tuple(rng.choice(modes, gate.width or rng.integers(1, 3), replace=False).tolist())
    if name not in MATRIX_GATES:
        low, high = (0.98, 1) if "Loss" in name else (-3, 3) if gate.transfer else (-0.1, 0.1)
        return Op(name, tuple(rng.uniform(low, high, len(gate.parameters)).tolist()), wires)
    U = random_unitary(len(wires), rng)
    return Op(name, ({"Interferometer": U, "PassiveChannel": 0.99 * U}.get(name, from_transfer_matrix(U)),), wires)


@pytest.mark.parametrize(("seed", "count"), [(0, 1), (1, 9), (2, 300), (3, 700)])
def test_lanes_multiply_to_the_gate_by_gate_product(seed, count):
    rng, names = np.random.default_rng(seed), list(DEVICE_GATES)
    ops = [random_op(str(name), [0, 2, 3, 5], rng) for name in rng.choice(names, count)]
    ops.insert(count // 3, Op("Interferometer", (random_unitary(3, rng),), (5, 0, 4)))
    np.testing.assert_allclose(quadrature_product(ops, 7), compose(ops, 7).X, atol=1e-12)
    passive = [op for op in ops if DEVICE_GATES[op.name].transfer] + [Op("Vacuum", (), (2,))]
    np.testing.assert_allclose(from_transfer_matrix(amplitude_product(passive, 7)), compose(passive, 7).X, atol=1e-12)


def test_a_refusal_leaves_the_garbage_collector_on():
    with pytest.raises(InputError):
        read_blackbird("Sgate(11) | 0", "text")
    assert gc.isenabled()


@pytest.fixture
def evaluated(monkeypatch):
    """The gates that were evaluated singly, which is what takes the time."""
    seen, checked_op = [], script.checked_op
    monkeypatch.setattr(script, "checked_op", lambda *arguments: seen.append(1) or checked_op(*arguments))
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
        ("a.xbb", "for int k in 0:30000\n Sgate(k/2999) | 0", "line 2: Sgate has r = 10.0003"),
        ("a.xbb", "Sgate(6) | 0\nSgate(6) | 1\n" + MESH + "Sgate(6) | 0", "60 dB"),
        ("a.xir", f"gate G0(t)[a]: Rgate(t) | [a]; end; {DOUBLING} G17(1) | [0]; Sgate(9) | [0];", "60 dB"),
    ],
    ids=range(8),
)
def test_a_device_past_a_limit_is_refused_without_reading_its_bulk_singly(tmp_path, evaluated, name, text, message):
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
