"""The statements of both languages, against the libraries where those are right."""

import re
from pathlib import Path

import numpy as np
import pytest
import xir
from circuits.plain_engine import gates_of

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo import sf
from sf_gaussian_tomo.circuits.blackbird_reader import read_blackbird
from sf_gaussian_tomo.circuits.xir_reader import read_xir

HEAD = "name d\nversion 1.0\n"


def assert_same(circuit, expected):
    assert [(op.name, op.modes) for op in circuit.ops] == [(name, tuple(modes)) for name, _, modes in expected]
    for op, (_, args, _) in zip(circuit.ops, expected, strict=True):
        assert np.allclose(op.args[: len(args)], args, atol=1e-14)


@pytest.mark.parametrize(
    "body",
    [
        'target gaussian (shots=10, cutoff_dim=5, a="b", c=[1, 2], d=False)\n\nRgate(1) | 0',
        'int n = 6/2\nfloat t = arctan(0.5)*n\ncomplex z = 0.5\nbool b = True\nstr s = "a"\nSgate(t/9, z) | n - 1',
        "float lambda = 0.5\nfloat PI = 3\nfloat lambda = lambda*PI\nRgate(lambda) | 01",
        "float array A[2, 2] =\n    0.6, -0.8\n    0.8, 0.6\n\nInterferometer(A) | 1, 0\nRgate(A[2] - A[-1]) | (1)",
        "complex array A =\n\t0.1+0.2j, 0\n\t-0.3j, 1e-1\ncomplex B = A*A - A\nPassiveChannel(-B) | [0, 1]",
        "int array M =\n    2, 0\nfor int i in 0:2\n    Rgate(i) | M[i]\n    BSgate(i/4, 1) | [i, i+1]\nRgate(3) | 0",
        "for int i in 1:8:3\n    Rgate(i**2) | i\nfor float t in [0.1, pi/3]\n    Rgate(t) | 0",
        "for int i in 2, 0\n    Rgate(1) | i\n\n    Rgate(2) | i",
        "Rgate(1) | 0 Rgate(2) | 1 # two on a line",
    ],
)
def test_blackbird_reads_as_in_its_library(body):
    assert_same(read_blackbird(HEAD + body, "text"), gates_of(HEAD + body + "\n"))


@pytest.mark.parametrize(
    "text",
    [
        "use xstd;\ngate Rgate(p)[0];\nout MeasureHomodyne(phi)[0];\nfunc f(a);\nRgate(\n1 // one; or two\n) | [2];",
        "options:\n _name_: a;\n cutoff_dim: 5;\nend;\nconstants:\n label: b;\nend;\nBSgate(0.1, 2/3) | [1..3];",
        "obs N[a]:\n 1.5, X[a] @ P[a];\nend;\nInterferometer([[0, 1j], [-1j, 0]]) | [3, 0];",
        "G(0.1, 0.2) | [4, 2];\ngate G(s, t):\n BSgate(t, s) | [1, 0];\n Rgate(s) | [1];\nend;",
    ],
)
def test_xir_reads_as_in_strawberry_fields(text):
    commands = sf.io.to_program(xir.parse_script(text)).circuit
    assert_same(read_xir(text, "text"), [(type(c.op).__name__, c.op.p, [q.ind for q in c.reg]) for c in commands])


@pytest.mark.parametrize("indent", ["", " ", "  ", "\t", " " * 8])
def test_the_rows_of_an_array_have_any_indent(indent):
    text = f"{HEAD}float array U =\n{indent}0.6, 0.8\n{indent}-0.8, 0.6\nInterferometer(U) | [0, 1]"
    assert_same(read_blackbird(text, "text"), [("Interferometer", [[[0.6, 0.8], [-0.8, 0.6]]], (0, 1))])


def test_loops_nest():
    text = HEAD + "int n = 3\nfor int i in 0:n\n  for int j in i+1:n\n    BSgate(i, j) | [i, j]\n  Rgate(i) | 0"
    pair, turn = lambda *modes: ("BSgate", modes, modes), lambda angle: ("Rgate", [angle], [0])
    assert_same(read_blackbird(text, "text"), [pair(0, 1), pair(0, 2), turn(0), pair(1, 2), turn(1), turn(2)])


def test_xir_definitions_nest_compute_and_invert():
    text = """constants: a: 0.25; b: 2*a; end;
        gate F(t)[w]: Rgate(-t/2) | [w]; inv Sgate(r: t+a) | [w]; end;
        gate G(s, t)[u, v]: inv F(s*t) | [v]; BSgate(b, s) | [u, v]; end;
        inv G(t: 3, s: 2) | [5, 1];"""
    assert_same(read_xir(text, "x"), [("BSgate", [-0.5, 2], (5, 1)), ("Rgate", [-3], [1]), ("Sgate", [-6.25], [1])])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("int n = 2.7", "line 3: .*2.7 is no integer"),
        ("int array N =\n    1, 2.5", "line 3: .*2.5 is no integer"),
        ("for int k in [0.5]\n    Rgate(k) | 0", "line 3: .*0.5 is no integer"),
        ("Rgate(1) | 1/2", "a mode must be a whole number"),
        ("target lab (shots=2.5)", "shots in the target line must be a whole number"),
        ("float x = 1 + 2*1j", "imaginary part"),
        ("float array A =\n    1, 0, 0\n    1", "rows of the same length"),
        ("float array A[3, 3] =\n    1, 0\n    0, 1", "rows and columns that it declares"),
        ("float array A =\n    1, 0\nRgate(A[2]) | 0", "line 5: A has 2 entries"),
        ("for int k in 0:2\nRgate(k) | 0", "line 3: .*Indent"),
        ("for int k in 0:2\n    Rgate(k) | 0\n  Rgate(1) | 0", "line 5: .*Indent"),
        ("for int k in 0:2:0\n    Rgate(k) | 0", "step other than 0"),
        ("for int k in 0:2\n    Rgate(k) | 0\nRgate(k) | 0", "line 5: k has no value"),
        ("BSgate(theta=1, theta=2) | [0, 1]", "each argument once"),
        ("Fouriergate(0.3) | 0", "wrong arguments"),
        ("MeasureX(0.3) | 0", "wrong arguments"),
        ("Rgate(1) | [0", "syntax error"),
        ("DUT() | []", "modes must be"),
    ],
)
def test_blackbird_drops_nothing_silently(body, message):
    with pytest.raises(tomo.InputError, match=message):
        read_blackbird(HEAD + body + "\n", "text")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("options:\n N: [2];\n _type_: tdm;\nend;\nRgate(0.4) | [1];", "line 3: time-domain"),
        ("Rgate(1) | [0];\nRgate(1) | [0]", "line 2: .*semicolon"),
        ("gate Rgate(p)[0]\nRgate(1) | [0];\nRgate(1) | [0];", "line 1: syntax error"),
        ("options: a: 1;\nRgate(1) | [0];", "line 2: .*Close the options block"),
        ("Rgate(1) | [0];\ngate G[a]: Rgate(1) | [a];", "line 2: .*Close the block"),
        ("gate G[a]: Rgate(1) | [3]; end; G | [0];", "wire 3 is unknown"),
        ("gate G(t)[a]: Rgate(t) | [a]; end; G(s: 1) | [0];", r"G takes 1 argument\(s\) \(t\)"),
        ("gate G[a]: G | [a]; end; G | [0];", "uses itself"),
        ("gate G: Rgate(1) | [0]; end; gate G: Rgate(2) | [0]; end;", "defined twice"),
        ("constants: a: 1; a: 2; end;", "defined twice"),
        ("BSgate(1) | [2..0];", "must be the larger"),
    ],
)
def test_xir_drops_nothing_silently(text, message):
    with pytest.raises(tomo.InputError, match=message):
        read_xir(text, "text")


def test_the_two_files_in_the_manual_are_the_same_device():
    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text()
    first, second = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    assert_same(read_xir(second, "xir"), [(op.name, op.args, op.modes) for op in read_blackbird(first, "xbb").ops])


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (read_blackbird, 'target gaussian (shots=10, note="wafer #7 | {a}")  # "a remark\nRgate(0.5) | 0  # "b"'),
        (read_blackbird, 'str note = "# 7"\nRgate(0.5) | 0'),
        (read_xir, "use lib//gates; use <https://example.org/x>; // use it;\nRgate(0.5) | [0]; // a remark"),
        (read_xir, "func f(x); constants: a: f(2); b: [[1, 2], [3]]; c: 2*a; t: 0.5; end; Rgate(t) | [0];"),
    ],
)
def test_what_has_no_effect_is_passed_over(read, text):
    assert [op.text for op in read(text, "text").ops] == ["Rgate(0.5) | 0"]


def test_a_constant_without_a_value_is_refused_where_it_is_used():
    with pytest.raises(tomo.InputError, match="line 3: in the constant a of line 1, f is not a function"):
        read_xir("constants: a: f(2);\n c: 2*a; end;\nRgate(c) | [0];", "text")


@pytest.mark.parametrize(
    ("short", "defaults", "other"),
    [
        ("GaussianTransform([[2, 0], [0, 0.5]]", ", vacuum=False, tol=1e-10", ", vacuum=True"),
        ("GaussianTransform([[2, 0], [0, 0.5]]", ", False", ", True"),
        ("Interferometer([[1j]]", ', "rectangular", True, 1e-6', ", vacuum=False"),
        ("MeasureHomodyne(0.5", ", select=None", ", select=0.1"),
    ],
)
def test_a_default_may_be_written_out(short, defaults, other):
    def read(rest):
        return read_blackbird(f"{short}{rest}) | 0", "text").to_blackbird()

    assert read(defaults) == read("")
    with pytest.raises(tomo.InputError, match="only a part|wrong arguments|post-select"):
        read(other)
