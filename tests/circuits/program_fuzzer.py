"""Feeds damaged and oversized programs to both readers, in a process whose memory and time are capped (Linux).

PYTHONPATH=. python tests/circuits/program_fuzzer.py [CASES] [SEED] [--slow]
"""

import random
import re
import resource
import signal
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from sf_gaussian_tomo.circuits.blackbird_reader import read_blackbird
from sf_gaussian_tomo.circuits.xir_reader import read_xir
from sf_gaussian_tomo.errors import InputError

MEMORY_BYTES = 256 * 2**20
CPU_SECONDS_A_CASE = 30

VALID = {
    read_blackbird: """name chip
version 1.0
target lab (shots=10, a="b")
int n = 2
complex z = exp(1j*pi/4)
complex array U[2, 2] =
    0.6, -0.8
    0.8*z, 0.6*z
float array S =
    2, 0
    0, 0.5
for int k in 0:n
    BSgate(-k/3, phi=2**-k) | [k, k+1]  # a comment
    for float t in [0.1, S[3]]
        LossChannel(t) | (k)
Interferometer(U, mesh="triangular") | 0, 1
PassiveChannel(U*U/2) | [1, 0]
GaussianTransform(S) | n
BSgate(0.5, -1.5e-07) | [0, 1]
MeasureX | 0
""",
    read_xir: """use xstd;
options: _name_: chip; end;
constants: a: -pi/2; U: [[0, 1j], [1j, 0]]; p: [1, 2]; end;
gate Rgate(t)[0];
obs N[w]: 1, X[w]; end;
gate F(t)[u, v]: BSgate(t*a, p[1]) | [u, v]; inv Sgate(r: sqrt(t)) | [v]; end;
gate G: inv F(0.5) | [0..2]; MZgate(1, 2) | [1, 0]; end;  // a comment
inv G | [2, 1];
Interferometer(U) | [0, 1];
GaussianTransform([[2, 0], [0, 0.5]]) | [1];
""",
}
PIECES = [
    *'()[]{}|,.:;=+-*/^#"\n\t \r\0\x0c\u2028é²٣jπ_',
    *["**", "..", "//", "[]", "()", "0", "-1", "1j", "1e308", "1e-320", "9" * 30, "9" * 307, "9" * 5000, "2**1000"],
    *["nan", "True", "None", '"a"', "U", "S", "p", "q0", "log(", "for ", "int ", "array ", "str ", "end;", "ctrl "],
]

_HEAD = "name a\nversion 1.0\n"
_ARRAY = _HEAD + "float array A =\n" + "".join(",".join("01"[i == j] for j in range(256)) + "\n" for i in range(256))
_DOUBLING = "".join(f"gate G{k + 1}[a]: G{k} | [a]; G{k} | [a]; end;" for k in range(19))
_MILLION = 10**6

# Each makes a reader and a text that it must refuse with the word "limit".
OVERSIZED = {
    "a far wire": lambda: (read_xir, "gate G:\n Rgate(0.1) | [20000000];\nend;\nG | [0];"),
    "trailing spaces": lambda: (read_xir, "gate G" + " " * _MILLION + ": Rgate(1) | [9999]; end;"),
    "a long range": lambda: (read_xir, "Rgate(1) | [0..99999999999];"),
    "many ranges": lambda: (read_xir, "Rgate(1) | [" + "0..1000," * 50_000 + "0];"),
    "doubling gates": lambda: (read_xir, "gate G0[a]: Rgate(1) | [a]; end;" + _DOUBLING + "G19 | [0];"),
    "repeated rows": lambda: (read_xir, f"constants: r: [{'1,' * 9000}1]; A: [{'r,' * 9000}r]; end;"),
    "semicolons": lambda: (read_xir, "ab;" * 5 * _MILLION),
    "bytes": lambda: (read_xir, " " * 17 * _MILLION),
    "lines": lambda: (read_blackbird, "ab\n" * 5 * _MILLION),
    "gates": lambda: (read_blackbird, "Rgate(1) | 0\n" * 200_001),
    "one long sum": lambda: (read_blackbird, "Rgate(" + "12+" * 5 * _MILLION + "1) | 0"),
    "quotes": lambda: (read_blackbird, "Rgate(" + '"1",' * 4 * _MILLION + "1) | 0"),
    "brackets": lambda: (read_blackbird, "Rgate(" + "sin([" * 10_000),
    "a long loop": lambda: (read_blackbird, f"for int k in 0:{'9' * 99}\n int n = 1"),
    "nested loops": lambda: (read_blackbird, "for int j in 0:999\n for int k in 0:999\n  Rgate(1) | 0"),
    "array arithmetic": lambda: (read_blackbird, _ARRAY + "".join(f"complex B{k} = A\n" for k in range(9999))),
}
# These stay within every limit that can be seen at a glance, and so run until the steps are spent.
SLOW = {
    "a reused matrix": lambda: (read_blackbird, _ARRAY + f"Interferometer(A) | {list(range(256))}\n" * 9999),
    "small matrices": lambda: (read_blackbird, "for int k in 0:99999\n GaussianTransform([[2,0],[0,.5000001]]) | 0"),
    "sums in a loop": lambda: (read_blackbird, "for int k in 0:99999\n Rgate(" + "sin(1)+" * 99 + "1) | 0"),
    "spaces in a loop": lambda: (read_blackbird, "for int k in 0:99999\n Rgate(" + " " * 9000 + "1) | 0"),
    "blank lines in a loop": lambda: (read_blackbird, "for int k in 0:99999\n Rgate(1) | 0" + "\n" * 9999),
    "long constants": lambda: (
        read_xir,
        "constants:" + "".join(f"a{k}:[{'.5,' * 999}];" for k in range(5000)) + "end;",
    ),
    "wide definitions": lambda: (read_xir, "".join(f"gate G{k}[0..1000]: end;" for k in range(200_000))),
    "many gates": lambda: (read_xir, "BSgate(0.1, 0.2) | [0, 1];\n" * 500_000),
}


def damaged(text, rng):
    words = re.findall(r"\w+|\s+|.", text)
    for _ in range(rng.choice([1, 1, 2, 4])):
        start, other = rng.randrange(len(words) + 1), rng.randrange(len(words) + 1)
        new = rng.choice([[], [rng.choice(PIECES)], words[other : other + rng.choice([1, 1, 9])]])
        words[start : start + rng.choice([0, 1, 1, 3])] = new * rng.choice([1, 1, 1, 30])
    return "".join(words)


def refusal(read, text):
    """The message of a refusal, or None for a sound circuit. Anything else ends the process."""
    signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS_A_CASE)
    try:
        circuit = read(text, "text")
        assert all(np.isfinite(value).all() for op in circuit.ops for value in op.args)
    except InputError as error:
        assert str(error).startswith("text") and len(str(error)) < 600, str(error)[:999]
        return str(error)
    except BaseException:
        print(repr(text[:2000]))
        raise
    return None


def main(cases=1000, seed=0, slow=False):
    warnings.simplefilter("error")
    cap = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + MEMORY_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    assert not any(refusal(read, text) for read, text in VALID.items())
    for name, make in (OVERSIZED | SLOW if slow else OVERSIZED).items():
        start = time.process_time()
        message = refusal(*make())
        assert message and "limit" in message, (name, message)
        print(f"{name}: refused in {time.process_time() - start:.2f} s")
    rng = random.Random(seed)
    accepted = sum(not refusal(read, damaged(text, rng)) for _ in range(cases) for read, text in VALID.items())
    print(f"{accepted} of {2 * cases} damaged programs were read, and the others refused")


if __name__ == "__main__":
    main(*(int(word) for word in sys.argv[1:] if word != "--slow"), slow="--slow" in sys.argv)
