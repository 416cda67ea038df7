"""A heated chip between a laser and power meters, simulated without any of the package's code.

Heat spreads over a floor plan and shifts both arms of every cell. Four of its flaws are in no fit: the heat on the
arms that have no heater, light that leaks between neighbouring waveguides, jitter of the drives, and meters that
compress.
"""

import csv
from dataclasses import dataclass

import numpy as np


def clements(modes):
    return [("MZgate", (top, top + 1)) for layer in range(modes) for top in range(layer % 2, modes - 1, 2)]


def reck(modes):
    return [("MZgate", (top, top + 1)) for last in range(modes - 1) for top in range(last, -1, -1)]


@dataclass(frozen=True)
class Flaws:
    """Each is an rms, except `crosstalk` and `resistance`, which are the largest."""

    offsets: float = np.inf
    couplers: float = 0.02
    slopes: float = 0.05
    crosstalk: float = 0.04
    resistance: float = 0.008
    arm_loss_db: float = 0.02
    port_loss_db: float = 1.0
    bare_arms: float = 0.3
    leak: float = 3e-4
    jitter: float = 5e-4
    noise: float = 0.005
    floor: float = 1e-4
    dark: float = 1e-3
    wander: float = 0.01
    compression: float = 0.003


FLAWLESS = Flaws(*[0.0] * 15)


class LabChip:
    """`gates` are ("MZgate", modes), ("Rgate", modes) or ("BSgate", modes, theta, phi)."""

    def __init__(self, gates, seed=0, flaws=None, period=20.0, drive="power", dead=()):
        self.gates, self.flaws, self.period, self.drive = gates, flaws or Flaws(), period, drive
        self.modes = 1 + max(max(gate[1]) for gate in gates)
        self.rng = rng = np.random.default_rng([77, seed])
        flaws, self.parts, places, reached = self.flaws, [], [], np.zeros(self.modes)
        for name, modes, *angles in gates:
            x = reached[list(modes)].max()
            if name == "MZgate":
                inner = len(places)
                places += [(x + 1, modes[0]), (x, modes[0])]
                for heater in (inner + 1, inner):
                    self.parts += [("heater", heater, modes), ("coupler", (np.pi / 4, np.pi / 2), modes)]
            elif name == "Rgate":
                self.parts.append(("heater", len(places), modes))
                places.append((x, modes[0]))
            else:
                self.parts.append(("coupler", angles, modes))
            reached[list(modes)] = x + {"MZgate": 2, "Rgate": 0.5, "BSgate": 0.5}[name]
        self.heaters = count = len(places)
        couplers = sum(part[0] == "coupler" for part in self.parts)
        self.offsets = rng.uniform(-np.pi, np.pi, count) if flaws.offsets > 9 else rng.normal(0, flaws.offsets, count)
        self.slopes = 1 + rng.normal(0, flaws.slopes, count)
        self.alive = ~np.isin(np.arange(count), dead)
        self.resistance = flaws.resistance * rng.uniform(0.5, 1, count)
        self.coupler_errors = rng.normal(0, flaws.couplers, couplers)
        self.arms = 10 ** (-np.abs(rng.normal(2.5, 1, (couplers, 2))) * flaws.arm_loss_db / 20)
        self.leaks = flaws.leak * rng.normal(size=couplers)
        self.inputs, self.outputs = (
            10 ** (-np.abs(rng.normal(2, 1, self.modes)) * flaws.port_loss_db / 20)
            * np.exp(2j * np.pi * rng.random(self.modes) * (flaws.port_loss_db > 0))
            for _ in range(2)
        )
        self.dark = flaws.dark * rng.uniform(0.5, 1.5, self.modes)
        spots = np.array(places) * [1.0, 0.6]
        self.crosstalk = self._spread(spots, spots)
        self.to_bare_arms = flaws.bare_arms * self._spread(spots + [0, 0.6], spots)
        np.fill_diagonal(self.crosstalk, 0)

    def _spread(self, to, source):
        distance = np.linalg.norm(to[:, None] - source, axis=2)
        return self.flaws.crosstalk * np.exp(1 - np.maximum(distance, 1)) * self.rng.uniform(0.5, 1, distance.shape)

    def matrix(self, drives, jitter=0.0):
        """The transfer matrix at a row of drives, or one for each row of a table."""
        heat = (np.atleast_2d(drives) / self.period) ** (1 if self.drive == "power" else 2) * self.alive
        heat = heat * (1 + (-1 if self.drive == "voltage" else 1) * self.resistance * heat / 1.25)
        phases = self.offsets + 2 * np.pi * (heat * self.slopes + heat @ self.crosstalk.T) + jitter
        bare = 2 * np.pi * heat @ self.to_bare_arms.T
        U, coupler = np.tile(np.diag(self.inputs), (len(heat), 1, 1)), 0
        for kind, which, modes in self.parts:
            if kind == "heater":
                for mode, phase in zip(modes, (phases, bare), strict=False):
                    U[:, mode] *= np.exp(1j * phase[:, which, None])
                continue
            self._mix(U, modes, which[0] + self.coupler_errors[coupler], which[1])
            U[:, list(modes)] *= self.arms[coupler][:, None]
            if max(modes) + 1 < self.modes:
                self._mix(U, (max(modes), max(modes) + 1), self.leaks[coupler], np.pi / 2)
            coupler += 1
        U = self.outputs[:, None] * U
        return U if np.ndim(drives) == 2 else U[0]

    @staticmethod
    def _mix(U, modes, theta, phi):
        a, b = U[:, modes[0]].copy(), U[:, modes[1]].copy()
        U[:, modes[0]] = np.cos(theta) * a - np.exp(-1j * phi) * np.sin(theta) * b
        U[:, modes[1]] = np.exp(1j * phi) * np.sin(theta) * a + np.cos(theta) * b

    def powers(self, drives, inputs):
        """What the meters show for each row of drives, with 1 mW on that row's input."""
        flaws, normal = self.flaws, self.rng.normal
        pieces = []
        for first in range(0, len(inputs), 500):
            some, lit = drives[first : first + 500], inputs[first : first + 500]
            U = self.matrix(some, normal(0, flaws.jitter, some.shape))
            pieces.append(np.abs(U[np.arange(len(lit)), :, lit]) ** 2 * normal(1, flaws.wander, (len(lit), 1)))
        light = np.concatenate(pieces)
        shown = light * (1 - flaws.compression * light) * normal(1, flaws.noise, light.shape)
        return shown + normal(self.dark, flaws.floor, light.shape)

    def __call__(self, drives, port):
        return self.powers(np.array([drives]), [port])[0]

    def random_drives(self, count, turns=1.25):
        heats = self.rng.uniform(0, turns, (count, self.heaters))
        return self.period * (heats if self.drive == "power" else np.sqrt(heats))

    def readings(self, count):
        """Inputs, drives and powers, with each input lit in turn at each setting."""
        drives = np.repeat(self.random_drives(count // self.modes), self.modes, axis=0)
        inputs = np.arange(len(drives)) % self.modes
        return inputs, drives, self.powers(drives, inputs)

    def fill(self, path):
        """Takes the readings of a planned table."""
        planned = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1 + self.heaters))
        inputs, drives = planned[:, 0].astype(int), planned[:, 1:]
        return write_table(path, inputs, drives, self.powers(drives, inputs))

    def write_design(self, path):
        lines = [
            f"{name}({', '.join(map(str, angles or [0.0] * len(modes)))}) | {list(modes)}"
            for name, modes, *angles in self.gates
        ]
        path.write_text("\n".join(["name design", "version 1.0", *lines, ""]))
        return path


def write_table(path, inputs, drives, powers, unit=""):
    names = [f"h{k}" for k in range(drives.shape[1])] + [f"p{k}{unit}" for k in range(powers.shape[1])]
    with open(path, "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["input", *names])
        for port, row in zip(inputs, np.hstack([drives, powers]).tolist(), strict=True):
            writer.writerow([port, *("" if value != value else f"{value:.7g}" for value in row)])
    return path


def infidelity(U, V, losses=True):
    """1 - F between U and V behind the best phase, and unless told otherwise the best loss, at each port."""
    inputs = np.linalg.svd(U * V.conj())[2][0]
    inputs = np.exp(1j * np.angle(inputs))
    keep = (lambda gains: gains) if losses else (lambda gains: np.exp(1j * np.angle(gains)))
    for _ in range(300):
        outputs = keep((U * V.conj()) @ inputs.conj() / (np.abs(V) ** 2 @ np.abs(inputs) ** 2))
        inputs = keep(outputs.conj() @ (U * V.conj()) / (np.abs(outputs) ** 2 @ np.abs(V) ** 2))
    W = np.outer(outputs, inputs) * V
    return 1 - abs(np.vdot(U, W)) ** 2 / (np.vdot(U, U) * np.vdot(W, W)).real


def fresh_infidelity(truth, fitted, count=20):
    """The median 1 - F of a fitted chip, up to port phases alone, at drives that it has not seen."""
    drives = truth.random_drives(count)
    return np.median(
        [infidelity(U, fitted.matrix(row), False) for U, row in zip(truth.matrix(drives), drives, strict=True)]
    )


def engine_matrix(program):
    """The transfer matrix of an `sf.Program`, from Strawberry Fields' own engine and one coherent probe at a time."""
    from sf_gaussian_tomo import sf

    modes, columns = program.num_subsystems, []
    for port in range(modes):
        probe = sf.Program(modes)
        with probe.context as q:
            sf.ops.Coherent(1.0) | q[port]
            for command in program.circuit:
                command.op | tuple(q[register.ind] for register in command.reg)
        means = sf.Engine("gaussian").run(probe).state.means()
        columns.append((means[:modes] + 1j * means[modes:]) / 2)
    return np.transpose(columns)
