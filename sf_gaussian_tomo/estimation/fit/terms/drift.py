"""Finds drift in the job means, tracks as much of it as pays, and lets the rest lower the jobs' weights."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from ....gaussian.symplectic import Array
from ....thresholds import CLEAR_SCORE, UPPER_SCORE
from ...findings import Finding, Question, Size, figure_text, is_seen, size_from
from ..search import Search
from ..solver import Fit
from .clock import better_clock, on_clock
from .paths import Paths, Scattering

DRIFT = Question(
    "drift",
    "Early and late shots see the same device.",
    "That is too much to allow for. If a job went wrong, measure it again. If phases wander, declare "
    "stability.phase_walk in the `profile=`, and if they are not locked at all, source.phase or detector.phase.",
)
# A slow drift that is too small to raise the scatter still shows along a path with this many knots.
_TEST_KNOTS = 4
# Tracking may use up this share of what the device's own coefficients leave of the data.
_TRACKED_SHARE = 0.3
_MANY_KNOTS, _MOST_KNOTS, _MOST_BASIS_NUMBERS, _PLOTTED_TIMES = 60, 160, 4_000_000, 200
# Beyond this relative scatter the first-order error bars fail, and it is rather a job that went wrong than drift.
_LARGEST_SCATTER, _LARGEST_JOB_ERROR = 0.12, 0.3
# A pilot that fits this many times worse than the other jobs was taken on a bench that has since moved.
_APART = 3.0
_CLOCK_STEPS = 2
# A turn of the phases over the whole run is named from so many radians on.
_NOTED_TURN = 0.3


@dataclass(frozen=True, eq=False)
class DriftTrack:
    """How the bench moved about its mean during a run. Only the sum of an input's and an output's phase can be
    measured, so a drift that all ports share is split between the two sides.

    Attributes:
        times: Places in the run, counted in shots.
        input_phases: In radians, with a row for each time and a column for each input.
        output_phases: The same for the outputs.
        power: The relative change of the probes' power at each time.
    """

    times: Array
    input_phases: Array
    output_phases: Array
    power: Array


def examine(search: Search) -> None:
    findings, size = _test(search.steady, search.free)
    remedy = None
    if is_seen(findings):
        fit = _timed(search.steady.changed(Scattering()), search.free)
        if _pilot_stands_apart(fit):
            fit = _timed(search.steady.where(fit.jobs.role != "pilot").solved().changed(Scattering()), search.free)
        search.fit = fit
        tracked = (
            f"Tracking leaves {figure_text(1e3 * fit.movement)} mrad, which" if fit.term(Paths) else "That scatter"
        )
        if _is_handled(fit):
            remedy = f"{_ramps(fit)}{tracked} is in the error bars."
            remedy += " The estimate is the device at the run's mean phases and power."
            remedy += " The pilot was left out of those, as it saw others." if len(fit.jobs) < len(search.jobs) else ""
            remedy += " On this bench, a device that squeezes would look the same." if search.free else ""
    search.report(DRIFT.check(findings, size, remedy))


def _ramps(fit: Fit) -> str:
    """Sentences on what moved steadily."""
    if (paths := fit.term(Paths)) is None:
        return ""
    (outputs, inputs), power, text = np.split(paths.rates(fit.jobs)[:-1], 2), paths.power_ramp(fit), ""
    if (turn := np.abs(np.add.outer(outputs, inputs)).max()) > _NOTED_TURN:
        text += f"From the first job to the last, phases turned by up to {turn:.3g} rad. "
    if power.estimate > CLEAR_SCORE * power.stderr:
        text += f"The probes' power, or the oscillators', drifted by {power}. "
    return text


def track_of(fit: Fit, free: str | None) -> DriftTrack | None:
    """The paths for a plot. Where tracking does not pay, they are still drawn, from a few knots."""
    if fit.term(Scattering) is None:
        return None
    (times, first), m = np.unique(fit.jobs.times, return_index=True), fit.jobs.modes
    if fit.term(Paths) is None:
        fit = _with_knots(fit, max(2, min(_TEST_KNOTS, len(times))), free).solved(steps=2, roughly=True)
    every, paths = math.ceil(len(times) / _PLOTTED_TIMES), fit.term(Paths)
    assert paths is not None
    path = paths.path[first[::every]]
    # A phase that all ports of one side share is lost in the other side's free ones.
    inputs, outputs = (
        phases - phases.mean(axis=1, keepdims=True) if free == other else phases
        for phases, other in ((path[:, m:-1], "detector"), (path[:, :m], "source"))
    )
    return DriftTrack(times[::every], inputs, outputs, np.expm1(2 * path[:, -1]))


def _test(steady: Fit, free: str | None) -> tuple[list[Finding], Size]:
    """Of the scatter and of a slow path. The size is the rms movement of the outputs."""
    weights = steady.weights
    lever = 1e-6 * float(steady.brightness @ (steady.dofs / weights.widths))
    size = size_from(steady.misfit, steady.dof, lever, "mrad")
    if steady.dof < 1:
        return [], size
    # Each job is one draw of the scatter, however well it is measured.
    of_jobs = size.estimate / math.sqrt(2 * max(steady.dof / weights.widths.max(), 1))
    size = replace(size, upper=size.upper + UPPER_SCORE * of_jobs, stderr=math.hypot(size.stderr, of_jobs))
    p_values = [weights.p_value(steady.misfit, steady.dof)]
    seen = f"From job to job, the outputs moved by {size} (rms) against what was sent."
    slow = Paths.for_fit(steady, min(_TEST_KNOTS, len(np.unique(steady.jobs.times))), free)
    if 0 < slow.size < steady.dof / 2:
        # Stopping early only understates the gain, so the test stays valid.
        gain = steady.changed(slow).linear_gain(gradients=2)
        size = replace(
            size, estimate=min(max(size.estimate, size_from(gain, slow.size, lever, "mrad").estimate), size.upper)
        )
        p_values.append(weights.p_value(gain, slow.size))
        if gain - slow.size > 0.2 * (steady.misfit - steady.dof):
            seen = f"The ports' phases or the power drifted, and moved the outputs by {size} (rms)."
    return [(p_value, seen) for p_value in p_values], size


def _pilot_stands_apart(fit: Fit) -> bool:
    """Hours may pass after a pilot. It is then left out, if the rest holds most of the shots."""
    jobs, pilot = fit.jobs, fit.jobs.role == "pilot"
    if not jobs.shots / 2 < jobs.fresh.shots < jobs.shots or not jobs.fresh.determines_the_device:
        return False
    own, rest = (fit.misfits[rows].sum() / max(fit.dofs[rows].sum(), 1.0) for rows in (pilot, ~pilot))
    return bool(own > _APART * rest) or not _is_handled(fit)


def _with_knots(fit: Fit, knots: int, free: str | None) -> Fit:
    return fit.changed(Paths.for_fit(fit, knots, free))


def _timed(steady: Fit, free: str | None) -> Fit:
    """The tracked fit, on the clock that suits it best."""
    fit = _tracked(steady, free)
    if not _is_handled(fit) and not steady.jobs.share_in_shots and steady.jobs.are_distinct:
        fit = other if _is_handled(other := _tracked(on_clock(steady, 1.0), free)) else fit
    for _ in range(_CLOCK_STEPS):
        if (share := better_clock(fit)) is None:
            break
        fit = min(fit, _tracked(on_clock(steady, share), free), key=lambda one: one.movement)
    return fit


def _tracked(steady: Fit, free: str | None) -> Fit:
    """The fit whose number of knots promises the smallest error of X."""
    if steady.movement > _LARGEST_SCATTER and _most_knots(steady, free) >= 2:
        ramps = (_followed_outwards(steady, free, start) for start in (0.5, 0.25, 0.75))
        steady = next((fit for fit in ramps if fit.movement < steady.movement / 4), steady)
    steady = _reweighted(steady, free, roughly=True)
    start, knots = steady, _most_knots(steady, free)
    if knots < 2:
        return _reweighted(steady, free)
    # Phases that wander far are followed from coarse to fine, or the fit could stop a whole turn away.
    for coarse in (3, 6, 12, 24):
        if coarse < knots and start.movement > _LARGEST_SCATTER:
            start = _with_knots(start, coarse, free).solved(roughly=True)
    return _reweighted(min(_best_knots(start, knots, free), steady, key=_promise), free)


def _best_knots(start: Fit, most: int, free: str | None) -> Fit:
    """Fewer knots are tried while that pays. Many take longest to fit, and are tried only if fewer did not pay."""
    counts = [most]
    while counts[-1] > 2:
        counts.append((counts[-1] + 2) // 3 if counts[-1] > 4 else counts[-1] - 1)
    spared = counts.pop(0) if most > _MANY_KNOTS else None
    best = first = _with_knots(start, counts[0], free).solved(roughly=True)
    for knots in counts[1:]:
        fit = _with_knots(best, knots, free).solved(roughly=True)
        if _promise(fit) > _promise(best):
            break
        best = fit
    if spared and best is first:
        return min(_with_knots(best, spared, free).solved(roughly=True), best, key=_promise)
    return best


def _followed_outwards(steady: Fit, free: str | None, start: float) -> Fit:
    """Phases that ramp through whole turns average X away. The jobs near `start` still show it, and their rates."""
    jobs = steady.jobs
    distance = np.abs(jobs.progress - start)
    fit, reach = steady, 0.75 * (2 * jobs.modes + 2) * len(jobs.parts) / len(jobs)
    while True:
        near = fit.changed(weights=replace(fit.weights, shares=np.where(distance <= reach, 1, 1e-9)))
        fit = _with_knots(near if fit.term(Paths) else near.solved(roughly=True), 2, free).solved(roughly=True)
        if reach >= distance.max():
            return fit
        reach *= 1.5


def _is_handled(fit: Fit) -> bool:
    """Whether the error bars can be trusted to cover what is left."""
    weights, shots = fit.weights, fit.jobs.roots**2
    beyond_noise = fit.misfits / weights.shares - 5 * weights.widths - 20
    gross = np.any(beyond_noise > _LARGEST_JOB_ERROR**2 * np.sum(fit.brightness / weights.shares) / shots.sum() * shots)
    return not gross and fit.movement < _LARGEST_SCATTER and fit.dof >= max(8, weights.widths.max())


def _promise(fit: Fit) -> float:
    return fit.misfit / fit.dof * fit.inflation


def _most_knots(steady: Fit, free: str | None) -> int:
    jobs, per_knot, seen = steady.jobs, Paths.for_fit(steady, 2, free).size, steady.brightness
    if not per_knot or steady.dof < 1:
        return 0
    informative = (seen @ steady.dofs) ** 2 / np.sum(seen**2 * steady.dofs)
    most = min(_MOST_KNOTS, _MOST_BASIS_NUMBERS // len(jobs), len(np.unique(jobs.times)))
    if jobs.alike_sweeps:
        # A drift within such a sweep cannot be told from the device.
        most = min(most, 1 + jobs.alike_sweeps // 2 if jobs.alike_sweeps >= 4 else 1)
    return min(most, 1 + int(_TRACKED_SHARE * informative / per_knot))


def _reweighted(fit: Fit, free: str | None, *, roughly: bool = False) -> Fit:
    """What is not tracked moves a job in proportion to its signal, so a bright job counts as fewer shots."""
    lit, old = fit.jobs.lit, fit.weights.shares
    misfits, brightness = fit.misfits / old, fit.brightness / old
    brightness = (brightness + 1e-6 * brightness.max()) * lit
    candidates = np.geomspace(1e-3, 1e18, 2000) / max(brightness.max(), 1e-100)
    position = bisect_left(candidates, -fit.dofs @ lit, key=lambda v: -(misfits / (1 + v * brightness)) @ lit)
    shares = 1 / (1 + candidates[min(position, len(candidates) - 1)] * brightness)
    # Once d rests on the jobs without light, what they scatter by is a drift of the detectors' offsets.
    if not roughly and misfits @ ~lit > 1.5 * (fit.dofs @ ~lit) > 0:
        shares[~lit] = (fit.dofs @ ~lit) / (misfits @ ~lit)
    fit = fit.changed(weights=replace(fit.weights, shares=shares))
    paths = fit.term(Paths)
    return (fit if paths is None else _with_knots(fit, len(paths.values), free)).solved(roughly=roughly)
