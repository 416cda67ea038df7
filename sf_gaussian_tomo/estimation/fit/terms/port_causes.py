"""What a port's gain or phase may depend on: its power, the programmed phases, or time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ....gaussian.symplectic import Array
from ...data.doubts import AFTER, BEFORE
from ...findings import Question
from .drift import DRIFT
from .nonlinearity import NONLINEARITY

SHIFTERS = Question("phase_shifters", "The inputs answer alike at every phase.", "Calibrate the phase shifters.")


@dataclass(frozen=True, eq=False)
class Cause:
    """The logarithm of a port's complex gain changes by `kind` times a `figure` of each job and port.

    Attributes:
        figure: From the ports' powers, scaled to at most 1, their phases, and the jobs' times, from -1 to 1.
        question: The check that reports it.
        seen: The sentence, for a port and a size.
        percent: The size, in percent, of an unknown of 1.
        after: A cause that must be in the fit before this one is tried.
        hides_conjugate: Whether a like flaw of the other kind would look the same, and put the opposite into X.
    """

    side: int
    kind: complex
    figure: Callable[[Array, Array, Array], Array]
    question: Question
    seen: str
    percent: float = 100.0
    after: "Cause | None" = None
    hides_conjugate: bool = False

    @property
    def is_drift(self) -> bool:
        """Whether the figure is one of time. The port was then calibrated at one of its ends."""
        return self.question is DRIFT


def _causes(side: int, port: str) -> list[Cause]:
    at_most = f"At its most power, {port} {{}} is off by {{}}"
    gain = Cause(side, 1, lambda power, *_: power, NONLINEARITY, f"{at_most} in gain, as from compression.")
    kerr = replace(gain, kind=1j, seen=f"{at_most} of a radian in phase, as from a Kerr effect.")
    bends = [replace(one, figure=lambda power, *_: power**2, after=one) for one in (gain, kerr)]
    ramp = Cause(side, 1, lambda power, _, t: t + 0 * power, DRIFT, f"The power at {port} {{}} drifted by {{}}.", 400)
    bow = replace(ramp, figure=lambda power, _, t: 1.5 * t**2 - 0.5 + 0 * power, percent=300)
    return [gain, kerr, *bends, ramp, bow]


def _harmonic(kind: complex, order: int, wave: np.ufunc) -> Cause:
    """The first two show any smooth dependence on the programmed phase, and no higher one can reach X."""
    seen = "The light of input {} depends on its programmed phase, by {}."
    return Cause(BEFORE, kind, lambda _, phase, t: wave(order * phase), SHIFTERS, seen, hides_conjugate=order == 2)


def _beside(phases: Array) -> Array:
    padded = np.pad(phases, ((0, 0), (1, 1)))
    return padded[:, :-2] + padded[:, 2:]


_CROSSTALK = "Of its neighbours' programmed phases, input {} gets {}."
_SHIFTER = "The phase shifter of input {} has a gain that is off by {}."
HARMONICS = [_harmonic(kind, order, wave) for kind, order in ((1, 1), (1j, 1), (1, 2)) for wave in (np.cos, np.sin)]
CROSSTALKS = [
    Cause(BEFORE, 1j, lambda _, phase, t: _beside(phase), SHIFTERS, _CROSSTALK),
    Cause(BEFORE, 1j, lambda _, phase, t: _beside(phase % (2 * np.pi)), SHIFTERS, _CROSSTALK),
]
CAUSES = [
    *_causes(BEFORE, "input"),
    *_causes(AFTER, "output"),
    # A driver may count its phases from -pi or from 0.
    Cause(BEFORE, 1j, lambda _, phase, t: phase, SHIFTERS, _SHIFTER),
    Cause(BEFORE, 1j, lambda _, phase, t: phase % (2 * np.pi), SHIFTERS, _SHIFTER),
    *CROSSTALKS,
    *HARMONICS,
]
RAMPS = [next(cause for cause in CAUSES if cause.is_drift and cause.side == side) for side in (BEFORE, AFTER)]
COMPRESSIONS = [cause for cause in CAUSES if cause.question is NONLINEARITY and cause.kind == 1 and not cause.after]
