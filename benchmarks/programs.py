"""Time the program readers on one mesh, with and without arithmetic, as ratios within one run, and their refusals.

python benchmarks/programs.py [--modes 64]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import blackbird
import numpy as np
import xir
from common import show, show_machine

from sf_gaussian_tomo.backends.interface import BenchSetup
from sf_gaussian_tomo.bench.profile import load_profile
from sf_gaussian_tomo.circuits.blackbird_reader import read_blackbird
from sf_gaussian_tomo.circuits.circuit import Circuit, Op
from sf_gaussian_tomo.circuits.mesh import beam_splitter_mesh
from sf_gaussian_tomo.circuits.xir_reader import read_xir
from sf_gaussian_tomo.devices.loading import load_device
from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.gaussian.symplectic import random_unitary
from sf_gaussian_tomo.server.admission import admit
from sf_gaussian_tomo.server.offer import Offer

MOST_SECONDS = 2.0


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def mesh(gates: int, end: str = "", pairs: int = 15) -> str:
    return "".join(f"BSgate({k / 7e5:.9f}, 0.5) | [{k % pairs}, {k % pairs + 1}]{end}\n" for k in range(gates))


def past_a_limit() -> dict[str, str]:
    """Programs by their file names, which are as long as the other limits allow. A .job goes to a server."""
    loop, job = "for int k in 0:199998\n ", "name a\nversion 1.0\ntarget lab (shots=10)\n"
    doubling = "gate G0(t)[a]: Rgate(t) | [a]; end;"
    doubling += "".join(f"gate G{k + 1}(t)[a]: G{k}(t/2) | [a]; G{k}(t+1) | [a]; end;" for k in range(17))
    nest = "".join(f"{' ' * depth}for int k{depth} in 0:2\n" for depth in range(16)) + " " * 16
    unitary = Op("Interferometer", (random_unitary(256, np.random.default_rng(0)),), tuple(range(256)))
    displacements = "".join(f"Dgate(0.00672, {k / 1e7}) | 0\n" for k in range(149_000))
    small = "".join(f"PassiveChannel([[{k / 1e5}]]) | 0\n" for k in range(60_000))
    return {
        "squeezer after a loop.xbb": loop + "BSgate(k/9, 0.2) | [0, 255]\nSgate(9) | 0",
        "squeezers in a loop.xbb": loop + "Sgate(0.001) | 0",
        "squeezers around a loop.xbb": "Sgate(4) | 0\n" + loop + "BSgate(0, 0.2) | [0, 255]\nSgate(4) | 0",
        "squeezer after a mesh.xbb": mesh(199_999) + "Sgate(9) | 0",
        "squeezer after a mesh.xir": mesh(199_999, ";") + "Sgate(9) | [0];",
        "squeezer after definitions.xir": f"{doubling} G17(1) | [0]; Sgate(9) | [0];",
        "mode after a mesh.xbb": mesh(199_999) + "Rgate(1) | 256",
        "sums in a loop.xbb": loop + "Sgate(0" + "*sin(k)" * 99 + ") | 0",
        "sums in a file.xbb": "".join(f"Rgate({'1+' * 20}{k}{'+1' * 20}) | 0\n" for k in range(100_000)),
        "squeezers that all differ.xbb": loop + "Sgate(k/1e7) | 0",
        "squeezers around a mesh.xbb": "Sgate(6) | 0\n" + mesh(199_998) + "Sgate(6) | 0",
        "light after a mesh.job": job + mesh(149_000) + "Dgate(1e9) | 0\nMeasureHD | 0",
        "light in all, before a mesh.job": job + "Dgate(800) | 0\nDgate(800) | 1\n" + mesh(149_000) + "MeasureHD | 0",
        "sums in a file.job": job + "".join(f"Dgate({k}{'*1' * 400_000}) | 0\n" for k in range(10)),
        "sums in a loop.job": job + loop + "Rgate(sin(k)) | 0",
        "last turn of a loop.xbb": loop + "Sgate(k/19999) | 0",
        "squeezers in 16 loops.xbb": nest + "Sgate((k0 + k15)/1e3) | 0",
        "squeezers in definitions.xir": doubling.replace("Rgate(t)", "Sgate(t/1e4)") + "G17(1) | [0];",
        "squeezers around a mesh.xir": "Sgate(6) | [0];" + mesh(199_998, ";") + "Sgate(6) | [0];",
        "light that adds up.job": f"{job}DUT() | {list(range(16))}\n{displacements}MeasureHD | 0",
        "squeezers around 256 modes.xbb": "Sgate(6.9) | 0\n" + mesh(199_998, pairs=255) + "Sgate(6.9) | 0",
        "large matrices.xbb": Circuit(256, (unitary,) * 5).to_blackbird() + "Sgate(7) | 0",
        "small matrices.xbb": "Sgate(9) | 1\n" + small,
        "a running sum.xbb": "float t = 0\nfor int k in 0:99999\n float t = t + 1e-8\n Sgate(t) | 0",
        "sums in a few lines.xbb": f"Rgate(1{'+1' * 480_000}) | 0\n" * 5 + "Sgate(9) | 0",
    }


def show_refusals() -> None:
    offer = Offer.of(BenchSetup(16, load_profile("ideal").with_limits(max_photons=1e6)))

    def refuse(path: Path) -> None:
        try:
            admit(path.read_text(), offer) if path.suffix == ".job" else load_device(path)
        except InputError as error:
            if "limit" in str(error):
                return
            raise
        raise AssertionError(f"{path.name} was read")

    with tempfile.TemporaryDirectory() as folder:
        for name, text in past_a_limit().items():
            (path := Path(folder, name)).write_text(text)
            taken = seconds(partial(refuse, path))
            show(f"refusing {name}", f"{taken:.2f} s", f"under {MOST_SECONDS:g} s", taken < MOST_SECONDS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--modes", type=int, default=64)
    modes = parser.parse_args().modes
    ops = tuple(beam_splitter_mesh(random_unitary(modes, np.random.default_rng(0)), range(modes)))
    plain = Circuit(modes, ops).to_blackbird()
    plain_xir = "".join(f"{op.name}({', '.join(repr(float(v)) for v in op.args)}) | {list(op.modes)};\n" for op in ops)
    readings = [
        partial(read_blackbird, plain, "plain"),
        partial(read_blackbird, plain + "Rgate(pi) | 0\n", "one pi"),
        partial(read_blackbird, plain.replace("(", "(pi/4 + "), "pi everywhere"),
        partial(read_xir, plain_xir, "XIR"),
    ]
    # Alternating keeps a busy machine from favouring anyone.
    base, one, every, ours_xir = np.min([[seconds(work) for work in readings] for _ in range(7)], axis=0)
    show_machine()
    show(f"Blackbird, {len(ops):,} gates of plain numbers", f"{1e6 * base / len(ops):.0f} us a gate")
    show("with one pi, over plain", f"{one / base:.2f}", "at most 1.2", one / base <= 1.2)
    show("with pi/4 in every gate, over plain", f"{every / base:.2f}")
    show("the Blackbird library, over our reader", f"{seconds(partial(blackbird.loads, plain)) / base:.1f}")
    show("the XIR library, over our reader", f"{seconds(partial(xir.parse_script, plain_xir)) / ours_xir:.1f}")
    show_refusals()


if __name__ == "__main__":
    main()
