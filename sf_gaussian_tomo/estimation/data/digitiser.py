"""A digitiser's step, which shows as a lattice in the samples and adds step^2 / 12 to their variance."""

import numpy as np

from ...gaussian.symplectic import Array
from ..findings import Check, Question, Size, figure_text

SHOTS_FOR_STEPS = 512
_DIGITISER = Question(
    "digitiser",
    "The samples are finely resolved.",
    "The noise is too narrow for that to average out. Narrow the digitiser's range, and send less light.",
)
# In standard deviations of the samples. A finer step adds under 0.02% to the variance. With a coarser one, step^2 / 12
# is wrong by more than 0.5% of it.
_FINEST, _COARSEST = 0.05, 1.55
_LEAST_SHOTS, _OFF_LATTICE = 16, 0.05


def steps_of(shots: Array) -> Array:
    """The step of each column of some shots of one setting; zero where none matters."""
    steps = np.zeros(shots.shape[1])
    if len(shots) < _LEAST_SHOTS:
        return steps
    gaps = np.diff(np.sort(shots, axis=0), axis=0)
    for column in np.flatnonzero(np.mean(gaps == 0, axis=0) > 0.2):
        if len(levels := gaps[gaps[:, column] > 0, column]):
            multiples = levels / levels.min()
            if np.abs(multiples - multiples.round()).max() < _OFF_LATTICE * multiples.max():
                steps[column] = levels.sum() / multiples.round().sum()
    return steps * (steps > _FINEST * shots.std(axis=0))


def digitiser_checks(steps: Array, spreads: Array) -> list[Check]:
    """Of columns with these `steps`, whose samples have these standard deviations."""
    if not steps.any():
        return []
    size = Size.of(steps.max(), 0.0, "vacuum standard deviations")
    seen = f"The samples come in steps of up to {figure_text(size.estimate)} vacuum standard deviations."
    remedy = f"The variance of {steps.max() ** 2 / 12:.2g} that this adds was counted as the detectors' noise."
    return _DIGITISER.check([(0.0, seen)], size, remedy if np.all(steps <= _COARSEST * spreads) else None)
