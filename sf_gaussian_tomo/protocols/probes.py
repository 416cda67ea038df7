"""Coherent probe patterns."""

import math

import numpy as np

from ..bench.profile import Profile
from ..bench.settings import Arrangement
from ..gaussian.symplectic import Array, random_unitary

# Keeps a state that is rebuilt from a program's gates inside the limits despite rounding.
HEADROOM = 1 - 1e-9
_PROBES_PER_MODE_UNLOCKED = 8


def coherent_arrangements(modes: int, profile: Profile, *, evenly: bool = False) -> list[Arrangement]:
    """The read-outs with which this bench sees every output quadrature of a coherent probe.

    With one homodyne a mode, `evenly` adds patterns so that every pair of quadratures is measured side by side.
    """
    if profile.detector.kind != "homodyne":
        return [Arrangement(modes, "heterodyne")]
    if profile.has_modes(2 * modes):
        return [Arrangement(modes, "bell")]
    return homodyne_arrangements(modes, evenly=evenly)


def homodyne_arrangements(modes: int, *, evenly: bool) -> list[Arrangement]:
    """One homodyne a mode. The mixed patterns put x beside p for every pair of modes, which Y needs."""
    patterns = [np.full(modes, angle) for angle in (0, np.pi / 2, np.pi / 4)]
    mixed = [(np.arange(modes) >> bit & 1) * np.pi / 2 for bit in range((modes - 1).bit_length())]
    patterns += mixed + [np.pi / 2 - angles for angles in mixed] * evenly
    return [Arrangement(modes, "homodyne", angles=angles) for angles in patterns]


def photon_room(arrangement: Arrangement, profile: Profile) -> tuple[float, float]:
    """The photons, in all and in one mode, that the limits leave beside the arrangement's squeezed light."""
    source, squeezed = profile.source, signal_photons(arrangement)
    per_mode = (source.max_photons_per_mode or math.inf) - squeezed.max()
    return (source.max_photons - squeezed.sum()) * HEADROOM, per_mode * HEADROOM


def probe_means(arrangement: Arrangement, profile: Profile) -> Array:
    """The brightest probes that fit, a row each."""
    m, (total, per_mode) = arrangement.modes, photon_room(arrangement, profile)
    lit = profile.lit_modes(m)
    if profile.free_side == "detector":
        patterns = [_random_pattern(m, lit)]
    elif lit == 1 < m:
        patterns = [np.vstack([np.eye(m), 1j * np.eye(m), np.zeros(m)])]
    else:
        patterns = [_simplex(len(group)) @ np.eye(m)[group] for group in _lit_groups(m, profile)]
    alpha = np.vstack(patterns)
    powers = np.abs(alpha) ** 2
    # Every probe that has light has the same power, which the search for a nonlinearity relies on.
    sums = np.maximum(powers.sum(axis=1, keepdims=True), 1e-100)
    alpha = alpha * np.sqrt(min(total, per_mode / (powers / sums).max()) / sums)
    return 2 * np.hstack([alpha.real, alpha.imag])


def turned_afresh(probes: Array, arrangement: Arrangement, profile: Profile, rng: np.random.Generator) -> Array:
    """The same pattern behind a random interferometer, so that it is as informative and no probe repeats.

    That also varies each input's share of the power, which shows a modulator's own nonlinearity. Where the limits
    forbid it, only the phases are new.
    """
    m = arrangement.modes
    alpha = probes[:, :m] + 1j * probes[:, m:]
    mixed = alpha * np.exp(2j * np.pi * rng.uniform(size=m))
    if profile.free_side != "detector":
        trial = np.zeros(alpha.shape, dtype=complex)
        for group in _lit_groups(m, profile):
            trial[:, group] = alpha[:, group] @ random_unitary(len(group), rng)
        mixed = trial if np.abs(trial).max() ** 2 / 4 <= photon_room(arrangement, profile)[1] else mixed
    return np.hstack([mixed.real, mixed.imag])


def _lit_groups(modes: int, profile: Profile) -> list[Array]:
    return np.array_split(range(modes), math.ceil(modes / profile.lit_modes(modes)))


def _simplex(modes: int) -> Array:
    """The 2m + 1 corners of a simplex, turned so that every corner spreads its light evenly over the modes."""
    return np.exp(2j * np.pi * np.outer(np.arange(2 * modes + 1), np.arange(1, modes + 1)) / (2 * modes + 1))


def _random_pattern(modes: int, lit: int) -> Array:
    """Probes whose outputs' moduli determine a transfer matrix. Equal moduli at the inputs would not."""
    rng, count = np.random.default_rng(modes), _PROBES_PER_MODE_UNLOCKED * modes * math.ceil(modes / lit)
    moduli = rng.permuted(np.tile(np.pad(np.linspace(1, 0.3, lit), (0, modes - lit)), (count, 1)), axis=1)
    return moduli * np.exp(2j * np.pi * rng.uniform(size=moduli.shape))


def signal_photons(arrangement: Arrangement) -> Array:
    """The mean photons in each of the device's modes before any displacement or loss."""
    if arrangement.source is None:
        return np.zeros(arrangement.modes)
    variances = np.sum(arrangement.source**2, axis=1).reshape(2, -1)[:, : arrangement.modes]
    return (variances.sum(axis=0) - 2) / 4
