"""Squeezed probes, compensated for the device as far as it is known and as strong as the limits allow."""

import math
from bisect import bisect_left

import numpy as np

from ..bench.model import BenchModel
from ..bench.profile import Profile
from ..bench.settings import Arrangement
from ..gaussian.symplectic import (
    DB_PER_NEPER,
    Array,
    bloch_messiah,
    direct_sum,
    from_transfer_matrix,
    inverse,
    momentum_flip,
    spectral_norm,
    squeezers,
    two_mode_squeezers,
)
from .probes import HEADROOM, probe_means, signal_photons

# Beyond this, double precision cannot hold a state's squeezed and anti-squeezed variances together.
MAX_USABLE_DB = 60.0
# Jitter makes the noise heavy-tailed, so the antisqueezing that it mixes in is kept to this share of the rest.
_JITTER_SHARE = 0.1
_COMPENSATIONS = (1.0, 0.75, 0.5, 0.25, 0.0)


def entangled_arrangement(S: Array, mismatch: float, bench: BenchModel) -> Arrangement:
    """Two-mode squeezing with the compensation on the idler, for a device within `mismatch` (relative) of S."""
    m, source = len(S) // 2, bench.profile.source
    flip = momentum_flip(m)
    # Half of the light on squeezing and half on the displacement is the best split.
    photons = min(source.max_photons / m, source.max_photons_per_mode or math.inf) / 2
    candidates = []
    for _, partial, z in _partial_compensations(S):
        s = min(_pair_squeezing(z, bench.profile), math.asinh(math.sqrt(photons)), _useful_squeezing(mismatch / 2))
        s = min(s, math.log(jitter_limit(bench)))
        if s >= 0:
            idler = direct_sum(np.eye(2 * m), flip @ partial @ flip)
            candidates.append(Arrangement(m, "bell", idler @ two_mode_squeezers(m, s)))
    return min(candidates, key=lambda candidate: relative_noise(S, [candidate], bench))


def jitter_limit(bench: BenchModel) -> float:
    """The most that a source should stretch a quadrature, given its jitter."""
    source = bench.source
    if not source.squeezing_jitter:
        return math.inf
    lost, leak = (
        1 - source.squeezing_efficiency * bench.profile.mean_efficiency,
        source.squeezing_jitter**2 / _JITTER_SHARE,
    )
    return max(1.0, math.sqrt((lost + math.sqrt(lost**2 + 4 * leak)) / (2 * leak)))


def relative_noise(S: Array, arrangements: list[Arrangement], bench: BenchModel) -> float:
    """Proportional to the shots that these arrangements need for a given relative error of S."""
    precision = np.zeros(S.shape)
    for arrangement in arrangements:
        response, power = (
            bench.response(arrangement),
            np.sum(probe_means(arrangement, bench.profile)[0] ** 2),
        )
        path = response.H @ S
        precision += power * path.T @ np.linalg.solve(response.noise(S), path) / len(arrangements)
    return float(np.trace(np.linalg.inv(precision)))


def displacement_arrangements(
    kind: str, S: Array, mismatch: float, profile: Profile
) -> tuple[list[Arrangement], float]:
    """The paper's `tmsv` or `squeezed` stage, and the share of S's squeezing that the limits let it pre-compensate."""
    for share, partial, z in _partial_compensations(S):
        undo = inverse(partial)
        if kind == "tmsv":
            arrangements = _tmsv_stage(undo, z, mismatch, profile)
        else:
            arrangements = _single_mode_stage(undo, mismatch, profile)
        if arrangements:
            return arrangements, share
    raise AssertionError("an uncompensated probe of no squeezing is vacuum, which always fits")


def _partial_compensations(S: Array) -> list[tuple[float, Array, float]]:
    """S with shares of its squeezing, strongest first, each with its norm."""
    after, r, before = bloch_messiah(S)
    outer, inner = from_transfer_matrix(after), from_transfer_matrix(before)
    return [(share, outer @ squeezers(share * r) @ inner, math.exp(share * r[0])) for share in _COMPENSATIONS]


def largest_stretch(profile: Profile) -> float:
    return math.exp(min(profile.source.max_squeezing_db * (1 - 1e-6), MAX_USABLE_DB) / DB_PER_NEPER)


def _pair_squeezing(z: float, profile: Profile) -> float:
    """The largest two-mode squeezing whose sources keep the limit once one arm is squeezed by z; negative if none."""
    limit = largest_stretch(profile)
    return math.acosh(max(1.0, (limit**2 + (z / limit) ** 2) / (1 + z * z))) / 2 if z <= limit else -1.0


def _useful_squeezing(mismatch: float) -> float:
    """Past this, the anti-squeezed quadrature leaks in through the mismatch faster than the noise falls."""
    return max(0.0, -math.log(max(mismatch, 1e-300)) / 2)


def _tmsv_stage(undo: Array, z: float, mismatch: float, profile: Profile) -> list[Arrangement]:
    m, source = len(undo) // 2, profile.source
    # Each input mode holds (cosh(2s) variance - 2) / 4 photons.
    variances = np.sum(undo**2, axis=1).reshape(2, m).sum(axis=0)
    room = min(
        (4 * source.max_photons * HEADROOM + 2 * m) / variances.sum(),
        (4 * (source.max_photons_per_mode or math.inf) * HEADROOM + 2) / variances.max(),
    )
    s = min(_pair_squeezing(z, profile), _useful_squeezing(mismatch / 2), math.acosh(room) / 2 if room >= 1 else -1.0)
    if s < 0:
        return []
    return [Arrangement(m, "tmsv", direct_sum(undo, np.eye(2 * m)) @ two_mode_squeezers(m, s), squeezing=s)]


def _single_mode_stage(undo: Array, mismatch: float, profile: Profile) -> list[Arrangement]:
    m, source = len(undo) // 2, profile.source

    def stage(s: float) -> list[Arrangement]:
        return [
            Arrangement(m, "homodyne", undo @ squeezers(np.full(m, sign * s)), np.full(m, angle))
            for sign, angle in ((1, 0.0), (-1, np.pi / 2))
        ]

    def fits(arrangement: Arrangement) -> bool:
        assert arrangement.source is not None
        photons = signal_photons(arrangement) / HEADROOM
        return bool(
            spectral_norm(arrangement.source) <= largest_stretch(profile)
            and photons.sum() <= source.max_photons
            and photons.max() <= (source.max_photons_per_mode or math.inf)
        )

    if not all(map(fits, stage(0.0))):
        return []
    levels = np.linspace(0, min(_useful_squeezing(mismatch), MAX_USABLE_DB / DB_PER_NEPER), 2**14)
    return stage(levels[bisect_left(levels, True, key=lambda level: not all(map(fits, stage(level)))) - 1])
