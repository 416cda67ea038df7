"""The noise that finite squeezing leaves in the machine, in shot-noise units."""

import math
from dataclasses import dataclass

import numpy as np

from ...gaussian.channel import Channel
from ...gaussian.symplectic import quadrature_indices
from .lattice import Placement


@dataclass(frozen=True)
class Resource:
    """The machine's cluster state, made of pure states that are squeezed by `squeezing_db`."""

    squeezing_db: float

    @property
    def macronode_noise(self) -> float:
        """What a teleportation adds to each quadrature, after its gate."""
        return 2 * 10 ** (-self.squeezing_db / 10)

    @property
    def source_variances(self) -> tuple[float, float]:
        """Of x and p in the only state that the machine prepares: half of an entangled pair, after feed-forward."""
        return self.macronode_noise, math.cosh(self.squeezing_db * math.log(10) / 10)

    @property
    def rounding_stretch(self) -> float:
        """The gain in x that makes the two variances equal."""
        x, p = self.source_variances
        return (p / x) ** 0.25

    @property
    def excess_noise(self) -> float:
        """A probe's variance beyond the vacuum's, once a macronode has made it round."""
        return math.sqrt(math.prod(self.source_variances)) + self.macronode_noise - 1


def predicted_channel(layout: Placement, resource: Resource) -> Channel:
    """What the device's macronodes should do, without the probes' and the detectors'."""
    modes = len(layout.routes)
    X, Y, d = np.eye(2 * modes), np.zeros((2 * modes, 2 * modes)), np.zeros(2 * modes)
    visits = [(visit, mode) for mode, route in enumerate(layout.routes) for visit in route]
    # Of two modes that meet, the later does the gate, when both have been displaced.
    for visit, mode in sorted(visits, key=lambda item: item[0].tick):
        d[[mode, mode + modes]] += visit.shift.real, visit.shift.imag
        if visit.gate is not None and mode == max(visit.gate.modes):
            S, index = visit.gate.matrix(), quadrature_indices(visit.gate.modes, modes)
            X[index], d[index], Y[index] = S @ X[index], S @ d[index], S @ Y[index]
            Y[:, index] = Y[:, index] @ S.T
            Y[index, index] += resource.macronode_noise
    return Channel(X, Y, d)
