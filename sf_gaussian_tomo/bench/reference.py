"""What a reference run measured, and what it cannot place before the device or after it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from ..estimation.data.doubts import AFTER, BEFORE, Doubts
from ..gaussian.symplectic import Array, bogoliubov, from_mode_blocks, mode_blocks, per_mode
from ..thresholds import THRESHOLD
from .profile import Profile, Stability

# On more modes than this, only the paths of crosstalk that stand out by so many standard errors are kept.
_MODES_WITH_ALL_PATHS, _KEPT_SCORE = 16, 3.0
# The rms of a phase that is not known at all.
_LOST_PHASE = np.pi / 3**0.5


@dataclass(frozen=True, eq=False)
class Reference:
    """The bench with the device bypassed, beyond the efficiencies and noise of the `profile` it was measured with.

    `gain` and `noise` hold a 2 by 2 block per mode, `crosstalk` is the rest of the matrix, and `offset` is xxpp.
    `sources` holds the fields of `MeasuredSources`, if the squeezers were measured. `phase_doubt` is how far its phases
    moved while it was taken, and `age` is in seconds.
    Runs of earlier releases stored neither that nor the crosstalk.
    """

    profile: Profile
    gain: Array
    gain_stderr: Array
    noise: Array
    noise_stderr: Array
    offset: Array
    offset_stderr: Array
    crosstalk: Array | None = None
    crosstalk_stderr: Array | None = None
    age: Array | None = None
    sources: Array | None = None
    phase_doubt: Array | None = None

    @cached_property
    def leakage(self) -> Array | None:
        """N, if any is seen, in the bench's matrix `gain` (I + N). It is taken out before the device."""
        if self.crosstalk is None or self.crosstalk_stderr is None:
            return None
        m, scores = len(self.gain), self.crosstalk / self.crosstalk_stderr
        if not _is_seen(mode_blocks(scores)[~np.eye(m, dtype=bool)]):
            return None
        is_kept = (np.abs(mode_blocks(scores)).max(axis=(2, 3)) > _KEPT_SCORE) | (m <= _MODES_WITH_ALL_PATHS)
        return self._undo @ (self.crosstalk * np.tile(is_kept, (2, 2)))

    def source_stderr(self, pure: Array) -> float:
        """The error of the least variance of the squeezers that make this state; 0 if they were not measured."""
        if self.sources is None:
            return 0.0
        return float(np.hypot(self.sources[2], self.sources[3] * np.linalg.eigvalsh(pure)[-1]))

    def stability(self, profile: Profile) -> Stability:
        """What a run with this profile declares, or else the reference's own."""
        return (profile if profile.drifts else self.profile).stability

    def doubts_modulators(self, profile: Profile) -> bool:
        return profile.source.modulators != "exact" and bool(self._imbalance.any() or self._stray.any())

    def doubts_receivers(self, profile: Profile) -> bool:
        return profile.detector.crosstalk != "none" and self.leakage is not None

    def doubts(self, profile: Profile) -> Doubts:
        """Whatever is taken out on one side of the device could have been on the other, so it counts on both."""
        m, found = len(self.gain), Doubts()
        direct, conjugate = np.zeros((2, m, m), dtype=complex)
        if self.leakage is not None and self.crosstalk_stderr is not None:
            variance = per_mode(per_mode(self._undo**2 @ self.crosstalk_stderr**2).T).T / 8
            measured = np.sqrt(variance) * (bogoliubov(self.leakage)[0] != 0) * (1 + 1j)
            found += Doubts.of(BEFORE, measured, measured)
            if self.doubts_receivers(profile):
                # Half the variance is for all paths lying on one side, and half for each lying on a side of its own.
                found += Doubts(unplaced=self.leakage / 2**0.5)
                direct, conjugate = (np.abs(part) * (1 + 1j) / 2 for part in bogoliubov(self.leakage))
        if self.doubts_modulators(profile):
            conjugate = conjugate + np.diag(self._imbalance * (1 + 1j) / 2**0.5)
            found += Doubts(stray=self._stray)
        wandered = self.stability(profile).phase_variance(float(self.age or 0)) + float(self.phase_doubt or 0) ** 2
        moved = min(wandered**0.5, _LOST_PHASE)
        direct = direct + 1j * moved * np.eye(m) * (profile.free_side is None)
        return found + Doubts.of(BEFORE, direct, conjugate) + Doubts.of(AFTER, direct, conjugate)

    @cached_property
    def _undo(self) -> Array:
        return from_mode_blocks(np.linalg.inv(self.gain))

    @cached_property
    def _stray(self) -> Array:
        """The length of each channel's offset, if any is seen."""
        return np.sqrt(per_mode((self._undo @ self.offset) ** 2)) * _is_seen(self.offset / self.offset_stderr)

    @cached_property
    def _imbalance(self) -> Array:
        """|e| of each channel, if any is seen."""
        direct, conjugate = (np.diagonal(part) for part in bogoliubov(from_mode_blocks(self.gain)))
        stderr = np.sqrt(np.sum(self.gain_stderr**2, axis=(1, 2)) / 8)
        return np.abs(conjugate / direct) * _is_seen(np.array([conjugate.real, conjugate.imag]) / stderr)


def _is_seen(scores: Array) -> bool:
    """Whether some figures differ from zero, all together or in the largest."""
    if not scores.size:
        return False
    largest = 2 * scores.size * scipy.special.ndtr(-np.abs(scores).max())
    return bool(2 * min(largest, scipy.special.chdtrc(scores.size, np.sum(scores**2))) < THRESHOLD)
