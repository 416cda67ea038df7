"""How the outcomes of one read-out depend on the device: outcome = H (X probe + d) + offset + noise."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...gaussian.symplectic import Array


@dataclass(frozen=True, eq=False)
class Response:
    """Everything that is known about the bench is folded in.

    `V` is the covariance of the light entering the device. `floor` is the covariance of all that reaches the
    outcomes by other paths (idlers, vacuum, electronics), and `cross` is its covariance with that light.
    `floor_stderr` and `offset_errors` (a column per independent error) say how well the bench was measured.
    `sources` says on what ground the squeezers are taken to be as `V` has them, and `source_stderr` is the error of
    their least variance if a reference measured it. With `jitters`, the noise is not quite Gaussian.
    """

    H: Array
    V: Array
    cross: Array
    floor: Array
    offset: Array
    floor_stderr: Array
    offset_errors: Array
    sources: Literal["assumed", "declared", "known"] = "assumed"
    source_stderr: float = 0.0
    jitters: bool = False

    @classmethod
    def known(cls, H: Array, V: Array, cross: Array, floor: Array) -> "Response":
        k = len(H)
        return cls(H, V, cross, floor, np.zeros(k), np.zeros(k), np.zeros((k, 0)))

    @classmethod
    def heterodyne(cls, modes: int) -> "Response":
        """Coherent probes and perfect heterodyne detection."""
        identity = np.eye(2 * modes)
        return cls.known(identity, identity, 0 * identity, identity)

    @property
    def is_coherent(self) -> bool:
        """Whether the probes are coherent states, perhaps with a source's excess noise at each port."""
        squeezing = self.V - np.diag(np.maximum(np.diagonal(self.V), 1))
        return bool(np.abs(squeezing).max() < 1e-14 and np.abs(self.cross).max() < 1e-14)

    @property
    def vacuum_noise(self) -> Array:
        """With coherent probes, the covariance of one shot's outcomes when vacuum leaves the device."""
        return self.H @ self.H.T + self.floor

    def noise(self, X: Array, Y: Array | None = None) -> Array:
        """The covariance of one shot's outcomes for the channel (X, Y)."""
        path = self.H @ X
        mixed = path @ self.cross
        noise = path @ self.V @ path.T + mixed + mixed.T + self.floor
        return noise if Y is None else noise + self.H @ Y @ self.H.T


@dataclass(frozen=True, eq=False)
class Residuals:
    """The noise of one read-out: a Wishart `scatter` of `dof` degrees of freedom.

    `spans` says whether its probes span phase space, which those of a displacement stage do not.
    """

    response: Response
    scatter: Array
    dof: int
    spans: bool
