"""The paper's query counts and distance bound, corrected as docs/methods.md lists. Its units have hbar = 1."""

import math
from dataclasses import dataclass

from ..estimation.regions.tails import gaussian_tail
from ..gaussian.symplectic import DB_PER_NEPER
from .table import protocol_of
from .task import Task


@dataclass(frozen=True)
class PaperCount:
    symplectic: float
    displacement: float

    @property
    def total(self) -> float:
        return self.symplectic + self.displacement


def output_photons(modes: int, z: float, nbar: float) -> float:
    """The most photons that a symplectic map of norm z makes of nbar: it amplifies the vacuum's energy too."""
    return z * z * (nbar + modes / 2) - modes / 2


def paper_distance_bound(S_error: float, r_error: float, modes: int, z: float, nbar: float) -> float:
    """The paper's lemma, for |S~ - S| = S_error and |r~ - r| = r_error in hbar = 2 units."""
    symplectic = 6 * math.sqrt(18 * modes * (nbar + 1) * z * S_error)
    return symplectic + math.sqrt(output_photons(modes, z, nbar) + 1) * r_error


def paper_count(task: Task, z: float) -> PaperCount:
    """The queries that the paper's theorem asks for; vacuum+tmsv unless the task names another of its protocols."""
    assert task.epsilon is not None
    m, source, delta = task.modes, task.profile.source, task.delta
    first, second = protocol_of(task).queries_by_the_paper()
    S_error = task.epsilon**2 / (2592 * m * z * (task.nbar + 1))
    r_error = task.epsilon / (2 * math.sqrt(2 * (output_photons(m, z, task.nbar) + 1)))

    # The theorem's condition is eta^2 <= the photon limit.
    signal = min(source.max_photons, source.max_photons_per_mode or math.inf) * S_error**2
    if first == "vacuum":
        each = 324 * m * z**6 * _chi(2 * m, delta / (4 * m)) ** 2 / signal
        symplectic = (2 * m + 1) * math.ceil(each)
    else:
        each = 81 * z**6 * _chi(8 * m, delta / 2) ** 2 / (2 * signal)
        symplectic = 4 * m * math.ceil(each)

    # The sources and the device's input must hold the probe after its pre-compensation, which has norm z.
    mismatch = 2 * z * S_error
    stretch = math.exp(min(source.max_squeezing_db, 300.0) / DB_PER_NEPER) / z
    variance = (2 * source.max_photons / m + 1) * 2 / (z * z + z**-2)
    if second == "tmsv":
        nu = max(1.0, min((stretch + 1 / stretch) ** 2 / 4 if stretch > 1 else 1.0, (variance + 1) / 2, 1 / mismatch))
        noise = (1 + nu * mismatch + 1.5 * (nu * mismatch) ** 2) / nu
        return PaperCount(symplectic, math.ceil(noise * _chi(2 * m, delta / 2) ** 2 / r_error**2))
    z_in = max(1.0, min(stretch**2, variance, 1 / mismatch))
    noise = 2 * ((1 + mismatch) ** 2 / z_in + z_in * mismatch**2)
    return PaperCount(symplectic, 2 * math.ceil(noise * _chi(2 * m, delta / 4) ** 2 / r_error**2))


def _chi(dimension: int, failure: float) -> float:
    return math.sqrt(dimension) + gaussian_tail(failure)
