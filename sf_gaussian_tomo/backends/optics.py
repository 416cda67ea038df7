"""A probe program on a simulated bench, as the steps that its light goes through."""

from dataclasses import dataclass

import numpy as np

from ..bench.profile import PerPort, at_ports
from ..circuits.circuit import Op
from ..gaussian.channel import Channel
from ..gaussian.symplectic import Array

CACHED_CIRCUITS = 16


@dataclass(frozen=True, eq=False)
class Optics:
    """The sources' state without its displacements, and then the channels on all modes, in order.

    The device acts on the modes `ports`.
    """

    mean: Array
    covariance: Array
    before: Channel
    device: Channel
    after: tuple[Channel, ...]
    ports: tuple[int, ...]
    detectors: tuple[Op, ...]

    @property
    def is_complex(self) -> bool:
        return any(op.name == "MeasureHeterodyne" for op in self.detectors)

    def detection(self, electronic_noise: PerPort, imbalance: Array | complex = 0) -> tuple[Array, Array]:
        """The map from quadratures to real outcomes, and the covariance that the detectors add to those.

        A receiver with an `imbalance` e reads alpha + e conj(alpha): each arm has a gain and an angle of its own.
        """
        modes = len(self.mean) // 2
        electronic, skew = at_ports(electronic_noise, modes), np.resize(imbalance, modes)
        arms = []
        for op in self.detectors:
            mode = op.modes[0]
            if op.name == "MeasureHeterodyne":
                arms += [(mode, axis, 0.5, 1 + 2 * electronic[mode]) for axis in (1, 1j)]
            else:
                arms.append((mode, np.exp(1j * op.args[0]), 1.0, electronic[mode]))
                if self.is_complex:
                    arms.append((mode, 1, 0.0, 0.0))
        where, axes, scales, noise = map(np.array, zip(*arms, strict=True))
        axes = scales * (axes + skew[where] * axes.conj())
        rows = np.zeros((len(arms), 2 * modes))
        rows[range(len(arms)), where], rows[range(len(arms)), where + modes] = axes.real, axes.imag
        # The vacuum that a heterodyne receiver mixes in reaches its two arms with opposite signs.
        overlap = rows @ rows.T * np.equal.outer(where, where) * ~np.eye(len(arms), dtype=bool)
        return rows, np.diag(noise * np.abs(axes) ** 2) - overlap
