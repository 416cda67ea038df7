"""Which programs may reach the hardware."""

import math

import numpy as np
import pytest
from hardware.lab_fixtures import HETERODYNE, program

from sf_gaussian_tomo.backends.interface import BenchSetup
from sf_gaussian_tomo.bench.profile import profile_from_dict
from sf_gaussian_tomo.circuits.circuit import Circuit, Op
from sf_gaussian_tomo.circuits.gates import compose
from sf_gaussian_tomo.circuits.mesh import beam_splitter_mesh
from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.gaussian.symplectic import random_unitary
from sf_gaussian_tomo.server.admission import admit
from sf_gaussian_tomo.server.offer import MAX_RESULT_BYTES, Offer

LIMITS = {"max_photons": 100.0, "max_photons_per_mode": 64.0, "max_squeezing_db": 10.0}
DUT = "DUT() | [0, 1]"


def bench(device_modes=2, **profile):
    return Offer.of(BenchSetup(device_modes, profile_from_dict({"source": LIMITS} | profile, "test")))


def probe(*lines):
    return program("\n".join([*lines, HETERODYNE]))


REFUSALS = {
    "total photons": (probe("Coherent(8) | 0", "Coherent(6.001) | 1"), "into the device, and the limit is 100"),
    "photons per mode": (probe("Dgate(8.001) | 1"), "on mode 1, and the limit is 64 per mode"),
    "displacements add": (probe("Dgate(5) | 0", "Dgate(5) | 0"), "64 per mode"),
    "a mesh gathers light": (probe("Coherent(6) | 0", "Coherent(6) | 1", "BSgate(0.785, 0) | [0, 1]"), "per mode"),
    "light from another mode": (probe("Coherent(9) | 3", "BSgate(1.5708, 0) | [0, 3]"), "into the device on mode 0"),
    "squeezed photons count": (probe("Sgate(1) | 0", "Dgate(8) | 0"), "64 per mode"),
    "light on other modes": (probe("Coherent(8) | 2", "Coherent(8) | 3"), "past the device"),
    "light after the device": (probe(DUT, "Dgate(8) | 0", "Dgate(8) | 1"), "past the device"),
    "gathered after the device": (probe("Dgate(6) | 2", "Dgate(6) | 3", DUT, "BSgate() | [2, 3]"), "past the device"),
    "light that is cancelled": (probe("Dgate(1000) | 0", "Dgate(-1000) | 0"), "Dgate puts 1000000 photons"),
    "light that is blocked": (probe(*[f"Dgate(9) | {k}" for k in range(3)], "Vacuum() | 2"), "makes 243 photons"),
    "gathered, then spread": (
        probe("Dgate(6) | 2", "Dgate(6) | 3", DUT, "BSgate() | [2, 3]", "Dgate(0) | 4", "BSgate() | [2, 3]"),
        "past the device on mode 3",
    ),
    "light that adds up and is cancelled": (probe(*["Dgate(0.1) | 0"] * 101, "Dgate(-10) | 0"), "puts 102.01 photons"),
    "squeezing": (probe("Squeezed(1.152) | 0"), "limit is 10 dB"),
    "negative squeezing on another mode": (probe("Sgate(-1.152) | 5"), "limit is 10 dB"),
    "two squeezers": (probe("Sgate(1) | 0", "Sgate(1) | 0"), "not first on mode 0"),
    "a squeezer that amplifies": (probe(DUT, "Sgate(1) | 1"), "not first on mode 1"),
    "another gate": (probe("S2gate(0.1) | [0, 1]"), "cannot apply S2gate"),
    "photon counting": (program("MeasureFock() | 0"), "not of quadratures"),
    "post-selection": (program("MeasureHomodyne(0, select=1) | 0"), "cannot post-select"),
    "two devices": (probe(DUT, DUT), "Keep one"),
    "the device elsewhere": (probe("DUT() | [1, 2]"), "modes 0 to 1"),
    "the device reversed": (probe("DUT() | [1, 0]"), "in order"),
    "a gate after a measurement": (program(f"{HETERODYNE}\nRgate(1) | 1"), "after the measurement of mode 1"),
    "the device after a measurement": (program(f"{HETERODYNE}\n{DUT}"), "after the measurement of mode 0"),
    "no measurement": (program("Rgate(1) | 0"), "measures nothing"),
    "modes": (probe("Rgate(1) | 16"), "17 modes, and the limit is 16"),
    "no shots": (f"name a\nversion 1.0\n{HETERODYNE}", "no shots"),
    "zero shots": (program(shots=0), "no shots"),
    "shots past memory": (program(shots=10**12), "limit is 1,048,576"),
    "include": (probe('include "other.xbb"'), "`include` is not allowed"),
    "a long loop": (probe("for int i in 0:1000000000", "    Rgate(1) | 0"), "loops expand"),
    "a short loop of much work": (probe("for int i in 0:9999", f"    Rgate({' ' * 9999}1) | 0"), "written out in full"),
    "many lines": (probe("\n" * 200_000), "150,000 lines"),
    "one endless line": (probe("Rgate(" + "1," * 2_000_000 + "1) | 0"), "150,000 lines"),
    "infinity": (probe("Dgate(1e999) | 0"), "finite"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_refusals_name_their_cause(case):
    text, cause = REFUSALS[case]
    with pytest.raises(InputError, match=cause):
        admit(text, bench())


@pytest.mark.parametrize(
    ("profile", "text", "cause"),
    [
        ({"detector": {"kind": "homodyne"}}, probe(), "only homodyne"),
        ({"detector": {"kind": "heterodyne"}}, program("MeasureX | 0"), "only heterodyne"),
        ({"mesh": {"gates": "mach-zehnder"}}, probe("BSgate(1, 0) | [0, 1]"), "Replace BSgate with MZgate"),
        ({"jobs": {"max_shots": 4}}, probe(), "limit is 4 a job"),
        ({"modes": 3}, probe("Rgate(1) | 3"), "limit is 3"),
        ({"source": {"max_squeezing_db": 0.0}}, probe("Sgate(0.001) | 0"), "limit is 0 dB"),
        ({"source": LIMITS | {"efficiency": 0.1}}, probe("Dgate(9) | 0"), "per mode"),
    ],
)
def test_the_profile_is_enforced(profile, text, cause):
    with pytest.raises(InputError, match=cause):
        admit(text, bench(**profile))


def test_arithmetic_is_admitted_in_a_long_program():
    circuit = admit(probe(*["Rgate(pi/2) | 0"] * 2000), bench())
    assert [op.args for op in circuit.ops if op.name == "Rgate"] == [(math.pi / 2,)] * 2000


def test_probes_exactly_at_the_limits_are_admitted():
    at_limit = 10 * math.log(10) / 20
    admit(probe("Coherent(8, 0.3) | 0", "Coherent(6, 2.1) | 1", f"Vacuum() | 2\nSgate({at_limit!r}) | 2"), bench())


@pytest.mark.parametrize("seed", range(5))
def test_the_photon_count_is_that_of_the_full_state(seed):
    rng = np.random.default_rng(seed)
    ops = [Op("Vacuum", (), (0,))]
    ops += [Op("Squeezed", (rng.uniform(0.8, 1.1), rng.uniform(0, 6)), (mode,)) for mode in range(4)]
    ops += [Op("Dgate", (0.3, rng.uniform(0, 6)), (mode,)) for mode in range(4)]
    ops += [*beam_splitter_mesh(random_unitary(4, rng), range(4)), Op("Coherent", (0.2, 1.0), (1,))]
    ops += [Op("MZgate", (1.0, 2.0), (1, 2))]
    for _ in range(3 * seed):
        ops += beam_splitter_mesh(random_unitary(4, rng), range(4))
    state, device = compose(ops, 4), [0, 1, 4, 5]
    photons = float((np.diag(state.X @ state.X.T + state.Y) + state.d**2 - 1)[device].sum() / 4)
    text = probe(*(op.text for op in ops))
    admit(text, bench(source={"max_photons": photons}))
    with pytest.raises(InputError, match="into the device"):
        admit(text, bench(source={"max_photons": photons * (1 - 1e-8)}))


def test_the_device_goes_before_the_measurements_which_come_last_and_ascending():
    circuit = admit(program("MeasureP | 1\nDgate(1) | 0\nMeasureX | 0"), bench(3))
    expected = [("Dgate", (0,)), ("DUT", (0, 1, 2)), ("MeasureHomodyne", (0,)), ("MeasureHomodyne", (1,))]
    assert [(op.name, op.modes) for op in circuit.ops] == expected
    assert circuit.modes == 3


def test_a_beam_splitter_bench_gets_mach_zehnders_as_beam_splitters():
    gate = Op("MZgate", (0.4, 1.3), (1, 0))
    gates = admit(probe(gate.text), bench()).ops[:-3]
    assert {op.name for op in gates} == {"Rgate", "BSgate"}
    np.testing.assert_allclose(compose(gates, 2).X, compose([gate], 2).X, atol=1e-14)


def test_a_probe_of_128_modes_is_admitted_with_the_published_shots():
    large, modes = bench(128, source={}), range(128)
    shots = large.specification()["profile"]["jobs"]["max_shots"]
    ops = [Op("Squeezed", (1.0, 0.0), (mode,)) for mode in modes]
    ops += beam_splitter_mesh(random_unitary(128, np.random.default_rng(0)), modes)
    ops += [Op("MeasureHeterodyne", (), (mode,)) for mode in modes]
    assert len(admit(Circuit(128, tuple(ops), shots=shots).to_blackbird(), large).ops) == len(ops) + 1 > 8000
    assert shots * large.max_modes * 16 <= MAX_RESULT_BYTES


def test_a_device_wider_than_the_bench_is_refused():
    with pytest.raises(InputError, match="Raise `modes`"):
        bench(4, modes=3)
