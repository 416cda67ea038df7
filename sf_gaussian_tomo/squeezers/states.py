"""From records to the states that they show, in units of the shot noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..homodyne.baseline import fringe, needed_spacing, without_baseline
from ..homodyne.ellipse import spans_ellipse
from ..homodyne.levels import Levels, levels_at, levels_in_time, steady_levels
from ..homodyne.scatter import Redundancy, redundancy_of
from ..homodyne.sums import Groups
from ..progress import progress
from ..thresholds import CLEAR_SCORE
from .reading import Record

Kind = Literal["scanned", "known phases", "locked", "vacuum", "table"]
# Noise that is narrower than this share of a digitiser's step no longer gains step^2 / 12 from it.
NARROW_NOISE = 0.55
_GROUPS_PER_HELD_TRACE = 64
# A third of the largest swing of the variance that can go unseen, in standard errors of the mean variance.
_MISSED_IN_SCAN, _MISSED_AT_KNOWN_PHASES = 5.0, 2.0


@dataclass(frozen=True, eq=False)
class Scale:
    """The variances of the vacuum and of the electronics, with their errors, in the records' units."""

    vacuum: float
    vacuum_stderr: float = 0.0
    dark: float = 0.0
    dark_stderr: float = 0.0
    redundancy: Redundancy = Redundancy()
    idle: tuple[tuple[Record, Levels], ...] = ()
    dark_is_inferred: bool = False

    @property
    def shot_noise(self) -> float:
        return self.vacuum - self.dark

    def applied(self, variances: Array) -> Array:
        return (variances - self.dark) / self.shot_noise

    def covariance(self, variances: Array) -> Array:
        """What the scale's own errors add to these `variances`, which are in units of the shot noise."""
        changes = np.array([variances * self.vacuum_stderr, (variances - 1) * self.dark_stderr]) / self.shot_noise
        return changes.T @ changes


@dataclass(frozen=True, eq=False)
class State:
    """What the squeezer sent during some `traces`, which count from 0.

    `variances` are the least and the greatest, or NaN for an axis that no trace was locked on, and `covariance` their
    errors without the scale's. `parts` are the records and the fits that they come from.
    """

    kind: Kind
    traces: tuple[int, ...]
    variances: Array
    covariance: Array
    parts: tuple[tuple[Record, Levels], ...]

    @property
    def is_whole(self) -> bool:
        return bool(np.isfinite(self.variances).all())


def centred(records: list[Record]) -> list[Record]:
    """The records about their means. All are filtered alike, so that the scale holds for the traces."""
    is_timed = all(record.angles is None for record in records)
    spacing = min(needed_spacing(record.groups) for record in records) if is_timed else np.inf
    if np.isfinite(spacing):
        spacing = max(spacing, 4 * max(record.groups.counts[0] for record in records))
    return [replace(record, groups=_about_mean(record, spacing)) for record in records]


def _about_mean(record: Record, spacing: float) -> Groups:
    if record.angles is None:
        return without_baseline(record.groups, spacing)
    offset, seed, _ = fringe(record.groups, record.angles, np.ones(len(record.groups)))
    return record.groups.about(offset + seed.real)


def measured_scale(vacuum: Record, dark: Record | None) -> Scale:
    redundancy = redundancy_of(vacuum.groups)
    levels = steady_levels(vacuum.groups, redundancy)
    scale = Scale(levels.variances[0], levels.stderr[0], redundancy=redundancy, idle=((vacuum, levels),))
    if dark is not None:
        step, spread = vacuum.digitiser.step, dark.digitiser.spread
        if spread < NARROW_NOISE * step:
            # The dark record shows only that its noise is less than this. The rounding of wider noise is known.
            most = min(spread**2 + 0.04 * step**2, 0.22 * step**2)
            scale = replace(scale, dark=step**2 / 12 + most / 2, dark_stderr=most / 12**0.5, dark_is_inferred=True)
        elif spread:
            levels = steady_levels(dark.groups, redundancy_of(dark.groups))
            scale = replace(scale, dark=levels.variances[0], dark_stderr=levels.stderr[0])
    if not vacuum.digitiser.spread or scale.shot_noise <= 5 * np.hypot(scale.vacuum_stderr, scale.dark_stderr):
        raise InputError(
            f"{vacuum.name} shows no shot noise above the dark noise. Check that `vacuum=` and `dark=` are not "
            "swapped, that the local oscillator was on, and that the noise is steady."
        )
    return scale


def find_states(traces: list[Record], scale: Scale, pumps: Array | None, held_at: Array | None) -> list[State]:
    """`held_at` is the phase of each trace, if it has only one. Such traces of one pump power show one state."""
    if dead := next((trace for trace in traces if not trace.digitiser.spread), None):
        raise InputError(f"{dead.name} holds one value throughout. Check `columns=`, and that the detector was on.")
    powers = np.zeros(len(traces)) if pumps is None else pumps
    states = []
    with progress("following the scan", "steps") as bar:
        for power in dict.fromkeys(powers):
            own = np.flatnonzero(powers == power).tolist()
            if held_at is not None and spans_ellipse(held_at[own]):
                states.append(_stepped([traces[index] for index in own], own, held_at[own], scale))
            else:
                states += _paired([_of_trace(traces[index], index, scale, bar.update) for index in own])
    return sorted(states, key=lambda state: state.traces)


def _of_trace(trace: Record, index: int, scale: Scale, on_step: Callable[[], object]) -> State:
    if trace.angles is None or trace.smear is None:
        levels = levels_in_time(trace.groups, scale.redundancy, scale.vacuum, trace.name, on_step)
        return _state("scanned", [index], trace, levels, scale)
    if not spans_ellipse(trace.angles):
        raise InputError(
            f"The phases of {trace.name} take fewer than three values, up to half turns. If it is locked on the axes, "
            "give a trace for each, and leave out `phases=`."
        )
    levels = levels_at(trace.groups, trace.angles, trace.smear, scale.redundancy)
    return _state("known phases", [index], trace, levels, scale)


def _stepped(traces: list[Record], indices: list[int], phases: Array, scale: Scale) -> State:
    parts = [trace.groups.joined(max(len(trace.groups) // _GROUPS_PER_HELD_TRACE, 1)) for trace in traces]
    groups = Groups(np.hstack([part.sums for part in parts]), np.concatenate([part.centres for part in parts]))
    angles = np.repeat(phases, [len(part) for part in parts])
    together = replace(
        traces[0],
        name=f"{traces[0].name} to {traces[-1].name}",
        groups=groups,
        angles=angles,
        spectra=np.vstack([trace.spectra for trace in traces]),
        orientations=np.repeat(np.exp(2j * phases), [len(trace.spectra) for trace in traces]),
    )
    return _state("known phases", indices, together, levels_at(groups, angles, 0 * angles, scale.redundancy), scale)


def _state(kind: Kind, indices: list[int], record: Record, levels: Levels, scale: Scale) -> State:
    variances, covariance = scale.applied(levels.variances), levels.covariance / scale.shot_noise**2
    if levels.ellipse is None:
        stderr = np.sqrt(covariance[0, 0] + scale.covariance(variances)[0, 0])
        if abs(variances[0] - 1) < CLEAR_SCORE * stderr:
            # Both levels may lie to either side of the mean, by as much as a search for fringes would miss.
            missed = (_MISSED_IN_SCAN if kind == "scanned" else _MISSED_AT_KNOWN_PHASES) ** 2 * covariance[0, 0]
            kind, covariance = "vacuum", covariance + missed * np.array([[1, -1], [-1, 1]])
        elif kind == "scanned":
            is_squeezed = variances[0] < 1
            kind, variances = "locked", np.where([is_squeezed, not is_squeezed], variances, np.nan)
    return State(kind, tuple(indices), variances, covariance, ((record, levels),))


def _paired(states: list[State]) -> list[State]:
    """Joins the first trace that is locked below the shot noise with the first above it, and so on."""
    below, above = ([state for state in states if np.isnan(state.variances[1 - axis])] for axis in (0, 1))
    pairs = [
        State(
            "locked",
            low.traces + high.traces,
            np.array([low.variances[0], high.variances[1]]),
            np.diag([low.covariance[0, 0], high.covariance[1, 1]]),
            low.parts + high.parts,
        )
        for low, high in zip(below, above, strict=False)
    ]
    return [*(state for state in states if state.is_whole), *pairs, *below[len(pairs) :], *above[len(pairs) :]]
