"""Squeezed probes that are matched to a lossy, noisy or amplifying device.

The detectors measure L R of the sources' quadratures R, plus noise that no source can touch. The pure state that makes
those quietest is the ground state of the energy |L R|^2. A share of |R|^2 in that energy keeps it within the limits.
"""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from ..bench.model import BenchModel
from ..bench.settings import Arrangement
from ..gaussian.channel import Channel, least_noise
from ..gaussian.symplectic import Array, from_mode_blocks, matrix_power, omega, quadrature_indices
from .probes import homodyne_arrangements, signal_photons
from .squeezed_probes import jitter_limit, largest_stretch
from .task import Task

_PENALTIES = np.geomspace(1e-7, 1e5, 600)
_MOST_EVEN_MODES, _MOST_MEASURED_DB = 8, 15.0


def even_homodynes(modes: int) -> list[Arrangement]:
    """Patterns of angles that see every entry of the noise equally well. Many modes get fewer, and rougher ones."""
    if modes > _MOST_EVEN_MODES:
        return homodyne_arrangements(modes, evenly=True)
    steps = np.outer(np.arange(2 * modes + 1), np.arange(1, modes + 1)) % (2 * modes + 1)
    return [Arrangement(modes, "homodyne", angles=np.pi * row / (2 * modes + 1)) for row in steps]


def matched_arrangement(plain: Arrangement, device: Channel, mismatch: float, bench: BenchModel) -> Arrangement:
    """The read-out of `plain` with the best source for a device that is known to within `mismatch` (relative)."""
    seen, source, m = _measured(plain, device.X, bench), bench.profile.source, plain.modes
    H = bench.response(plain).H
    stretch = min(largest_stretch(bench.profile), jitter_limit(bench), max(1.0, max(mismatch, 1e-12) ** -0.5))
    # The channel bound divides by Y, so that is what the noise is held against.
    rest = H @ device.Y @ H.T + np.eye(len(H)) / stretch**2
    energy = seen.T @ np.linalg.solve(rest, seen)
    energy /= np.trace(energy) / len(energy)

    def candidate(penalty: float) -> Arrangement:
        return replace(plain, source=matrix_power(_ground_state(energy + penalty * np.eye(len(energy))), 0.5))

    def fits(penalty: float) -> bool:
        arrangement = candidate(penalty)
        assert arrangement.source is not None
        # Half of the light is left for the displacement.
        photons = 2 * signal_photons(arrangement)
        is_dim = photons.sum() <= source.max_photons and photons.max() <= (source.max_photons_per_mode or math.inf)
        return bool(is_dim and np.linalg.eigvalsh(arrangement.source)[-1] <= stretch)

    first = bisect_left(_PENALTIES, True, key=fits)
    return (
        candidate(_PENALTIES[first]) if first < len(_PENALTIES) else Arrangement(m, plain.readout, angles=plain.angles)
    )


def source_arrangements(task: Task, X: Array) -> list[Arrangement]:
    """For a reference through the bare bench X: two strengths of squeezing, which tell its loss from its jitter."""
    plain = Arrangement(task.modes, "bell") if task.protocol == "entangled" else even_homodynes(task.modes)[0]
    bypass, most = Channel(X, least_noise(X), 0 * X[0]), min(task.profile.source.max_squeezing_db, _MOST_MEASURED_DB)
    benches = (BenchModel(task.profile.with_limits(max_squeezing_db=decibels)) for decibels in (most, most / 2))
    return [matched_arrangement(plain, bypass, 0.0, bench) for bench in benches]


def _measured(plain: Arrangement, X: Array, bench: BenchModel) -> Array:
    """L, up to the detectors' efficiency."""
    n = plain.total_modes
    signal, passed = quadrature_indices(range(plain.modes), n), np.eye(2 * n)
    passed[np.ix_(signal, signal)] = X if bench.reference is None else from_mode_blocks(bench.reference.gain) @ X
    return plain.postprocessing() @ plain.detection() @ passed * bench.input_gains(n)


def _ground_state(energy: Array) -> Array:
    """The covariance of the pure state with the least mean of R^T `energy` R."""
    root, undo = matrix_power(energy, 0.5), matrix_power(energy, -0.5)
    values, vectors = np.linalg.eigh(1j * root @ omega(len(energy) // 2) @ root)
    return undo @ ((vectors * np.abs(values)) @ vectors.conj().T).real @ undo
