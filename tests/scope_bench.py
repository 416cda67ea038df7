"""A lab bench played from the plain settings table. It shares no code with the product.

It draws Wigner samples of each mode's amplitude and pushes them through the optics one element at a time.
"""

import csv
import json
from collections import defaultdict

import numpy as np


class ScopeBench:
    def __init__(self, S, r, seed=0, gains=None, offsets=0.0, electronic=0.0, noise=None):
        self.S, self.r, self.rng = S, r, np.random.default_rng(seed)
        self.gains, self.offsets, self.electronic, self.noise = gains, offsets, electronic, noise

    def vacuum(self, *shape):
        return (self.rng.normal(size=shape) + 1j * self.rng.normal(size=shape)) / 2

    def measure(self, steps, shots):
        """Column names and a row per shot."""
        a = self.vacuum(1 + max(int(mode) for step in steps for mode in step["modes"].split()), shots)
        columns = {}
        for step in steps:
            modes, gate = [int(mode) for mode in step["modes"].split()], step["gate"]
            value = {
                key: float(text)
                for key, text in step.items()
                if text and key not in ("job", "gate", "modes", "columns")
            }
            k = modes[0]
            if gate == "Squeezed":
                r = value["squeezing_r"]
                a[k] = a[k] * np.cosh(r) - np.exp(1j * value["phase"]) * a[k].conj() * np.sinh(r)
            elif gate in ("Coherent", "Dgate"):
                a[k] += value["amplitude"] * np.exp(1j * value["phase"])
            elif gate == "Rgate":
                a[k] *= np.exp(1j * value["phase"])
            elif gate == "BSgate":
                c, s = np.cos(value["theta"]), np.sin(value["theta"]) * np.exp(1j * value["phi"])
                a[modes] = np.array([[c, -np.conj(s)], [s, c]]) @ a[modes]
            elif gate == "MZgate":
                B = np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
                inner, outer = (np.diag([np.exp(1j * value[key]), 1]) for key in ("phi_in", "phi_ex"))
                a[modes] = B @ inner @ B @ outer @ a[modes]
            elif gate == "DUT":
                out = self.S @ (2 * np.vstack([a[modes].real, a[modes].imag])) + self.r[:, None]
                if self.noise is not None:
                    out += self.rng.multivariate_normal(0 * self.r, self.noise, shots).T
                a[modes] = (out[: len(modes)] + 1j * out[len(modes) :]) / 2
            elif gate == "MeasureHeterodyne":
                alpha = a[k] + self.vacuum(shots)
                columns.update(zip(step["columns"].split(), (2 * alpha.real, 2 * alpha.imag), strict=True))
            else:
                assert gate == "MeasureHomodyne"
                columns[step["columns"]] = 2 * (a[k] * np.exp(-1j * value["detector_angle"])).real
        return list(columns), self.digitise(np.array(list(columns.values())).T)

    def digitise(self, quadratures):
        if self.gains is None:
            return quadratures
        return self.gains * (quadratures + self.electronic * self.rng.normal(size=quadratures.shape)) + self.offsets

    def record(self, path, names, variance, shots):
        """A vacuum record, or with a variance of zero a dark one."""
        save(path, names, self.digitise(np.sqrt(variance) * self.rng.normal(size=(shots, len(names)))))
        return path

    def work(self, folder, write=None, shots=lambda asked: asked):
        """Runs every pending job and returns the files it saved."""
        steps = defaultdict(list)
        for table in folder.glob("settings-stage*.csv"):
            with table.open() as file:
                for row in csv.DictReader(file):
                    steps[row["job"]].append(row)
        paths = []
        for job in json.loads((folder / "pending.json").read_text())["jobs"]:
            paths.append(folder / job["samples"])
            (write or save)(paths[-1], *self.measure(steps[paths[-1].stem], shots(job["shots"])))
        return paths


def save(path, names, rows):
    np.savetxt(path, rows, delimiter=",", header=",".join(names), comments="", fmt="%.10e")


def save_like_a_scope(path, names, rows):
    """A preamble, a units row, a time column, semicolons, decimal commas and CRLF."""
    lines = [
        "Model;Scope 1",
        "",
        ";".join(["Time", *(name.upper() for name in names)]),
        ";".join(["s"] + ["V"] * len(names)),
    ]
    lines += [";".join(f"{v:.9e}".replace(".", ",") for v in (k * 1e-6, *row)) for k, row in enumerate(rows)]
    path.write_bytes("\r\n".join([*lines, ""]).encode("utf-8-sig"))
