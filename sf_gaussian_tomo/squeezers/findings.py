"""The checks of a squeezer's records, and what a reader of its figures should know."""

from collections.abc import Iterator

import numpy as np
import scipy.special

from ..arrays import Array
from ..estimation.findings import Check, Finding, Question, figure_text, with_one_cause
from ..homodyne.source import ASSUMED_ERROR_DB, Source
from ..readers.table import listing
from ..thresholds import THRESHOLD
from .reading import Record
from .states import NARROW_NOISE, Scale, State

_CLIPPING = Question("clipping", "The samples stay within the digitiser's range.", "Record with a wider range.")
_RESOLVED = Question(
    "resolution",
    "The squeezed noise is above that of the electronics, and its dip is resolved.",
    "The squeezing is not measured.",
)
_VACUUM = Question(
    "vacuum",
    "The vacuum record is steady and Gaussian.",
    "Check that the signal was blocked and that the files are not swapped, or select a quiet `band=`.",
)
_GAUSSIAN = Question(
    "gaussian",
    "The noise is Gaussian at every phase, apart from what phase noise explains.",
    "The state is not Gaussian, or the record has spikes, tones or a noisy pump, or its phase was not followed. The "
    "levels are only its variances.",
)
_STEADY = Question(
    "steadiness",
    "The noise follows the fit throughout.",
    "The phase or the pump moves too much for these levels to hold. Steady them, or scan faster.",
)
_PHYSICAL = Question(
    "uncertainty",
    "The two levels obey the uncertainty principle.",
    "No state does that. Check that the vacuum was recorded with the same oscillator power, gain and filters, and "
    "that each sweep covers more than half a turn.",
)
_ONE_SOURCE = Question(
    "one_source",
    "One efficiency and one phase noise explain all levels.",
    "The source has noise of its own, or the loss or the pump is not as assumed.",
)
# A smaller share of clipped samples moves no level by 0.01 dB.
_LEAST_CLIPPED, _HARMLESS_CLIPPING = 20, 2e-4
# Beyond these, widening the errors is no remedy: a relative scatter of the variance, and dB rms about the fit.
_LARGEST_WANDER = {"vacuum": 0.05, "known phases": 0.05, "scanned": 0.15, "locked": 0.25}
_LARGEST_MISFIT_DB = 0.5
_NARROW_SWEEP = 1.3 * np.pi
_WIDENED = "The errors were widened for that."


def record_checks(records: list[Record], states: list[State], scale: Scale, *, is_filtered: bool) -> list[Check]:
    wander, is_slight = [], True
    for state in states:
        for record, levels in state.parts:
            size, p_value = levels.wander
            is_large = size > _LARGEST_WANDER[state.kind] and p_value < THRESHOLD**2
            seen = f"The noise of {record.name} strays from the fit by {size:.1%} (rms)."
            wander.append((p_value, seen + (_phase_hint(state) if is_large else "")))
            is_slight = is_slight and not is_large
    checks = [
        *_CLIPPING.check([_clipping(record) for record in records]),
        *_VACUUM.check(list(_of_vacuum(scale))),
        *_RESOLVED.check([_resolution(state, scale, is_filtered=is_filtered) for state in states]),
        *_GAUSSIAN.check([finding for state in states for finding in _shape(state)]),
        *_STEADY.check(wander, remedy=_WIDENED if is_slight else None),
    ]
    return list(with_one_cause(checks))


def _clipping(record: Record) -> Finding:
    digitiser = record.digitiser
    share = digitiser.at_ends / digitiser.rows
    # Noise that covers only a few steps has many samples on the outermost without any clipping.
    is_clipped = (
        digitiser.at_ends >= _LEAST_CLIPPED and share > _HARMLESS_CLIPPING and digitiser.spread > 2 * digitiser.step
    )
    return float(not is_clipped), f"{100 * share:.2g}% of the samples of {record.name} are at the ends of its range."


def _of_vacuum(scale: Scale) -> Iterator[Finding]:
    for record, levels in scale.idle:
        wander, kurtosis = levels.wander, levels.kurtosis
        p_value = wander.p_value if wander.size > _LARGEST_WANDER["vacuum"] else 1.0
        yield p_value, f"The noise of {record.name} changes by {wander.size:.0%} (rms)."
        yield kurtosis.p_value, f"{record.name} has an excess kurtosis of {kurtosis.size:.2g}."


def _resolution(state: State, scale: Scale, *, is_filtered: bool) -> Finding:
    record, levels = state.parts[0]
    least = scale.applied(levels.variances[:1])
    if least[0] < 3 * np.sqrt(state.covariance[0, 0] + scale.covariance(least)[0, 0]):
        beside = "the seed's: dim the seed" if levels.seed else "the electronics': check `dark=`"
        return 0.0, f"The least noise of {record.name} cannot be told from {beside}."
    if not is_filtered and levels.variances[0] < (NARROW_NOISE * record.digitiser.step) ** 2:
        return 0.0, f"The least noise of {record.name} is within a step of the digitiser: record with a finer range."
    if levels.ellipse is not None and np.median(levels.ellipse.smear) * levels.variances[1] > levels.variances[0] / 2:
        return 0.0, f"The scan of {record.name} crosses the squeezed dip too quickly: scan more slowly."
    return 1.0, ""


def _shape(state: State) -> Iterator[Finding]:
    for record, levels in state.parts:
        skew, kurtosis = levels.skew, levels.kurtosis
        yield skew.p_value, f"{record.name} has a skewness of {skew.size:.2g}."
        # On the squeezed axis, a lock's own jitter gives heavy tails.
        is_locked_low = state.kind == "locked" and state.variances[0] < 1 and levels is state.parts[0][1]
        if kurtosis.size < 0 or not is_locked_low:
            hint = _phase_hint(state) if kurtosis.size > 0 else ""
            yield kurtosis.p_value, f"{record.name} has an excess kurtosis of {kurtosis.size:.2g}.{hint}"


def _phase_hint(state: State) -> str:
    return {
        "known phases": " Check that `phases=` is right and in radians, or leave it out to have a scan fitted.",
        "locked": " If its phase is random or scanned very fast, give `phases=`.",
    }.get(state.kind, "")


def physical_check(levels_db: Array, errors: Array) -> list[Check]:
    """Of each row's product of variances. `errors` is the covariance of the entries."""
    findings = []
    for row, (low, high) in enumerate(levels_db):
        both = slice(2 * row, 2 * row + 2)
        p_value = float(scipy.special.ndtr((low + high) / np.sqrt(errors[both, both].sum())))
        findings.append((p_value, f"Levels of {low:.2f} dB and {high:+.2f} dB have a product below the vacuum's."))
    return _PHYSICAL.check(findings)


def source_check(source: Source, *, errors_known: bool) -> list[Check]:
    fit = source.fit
    size = float(np.sqrt(np.mean(fit.residuals_db**2)))
    p_value = float(scipy.special.chdtrc(max(fit.dof, 1), fit.misfit))
    # One state has nothing to average over: if it misfits, it is noisier than any lossy squeezed vacuum.
    is_slight = size < _LARGEST_MISFIT_DB and len(fit.residuals_db) > 2
    findings = [
        (1.0 if is_slight and not errors_known else p_value, f"The levels miss the fit by {size:.2g} dB (rms).")
    ]
    return _ONE_SOURCE.check(findings, remedy=_WIDENED if is_slight else None)


def reading_notes(records: list[Record]) -> list[str]:
    """Files from one instrument get the same remarks, so each is said once."""
    names: dict[str, list[str]] = {}
    for record in records:
        for note in record.notes:
            names.setdefault(note, []).append(record.name)
    return [f"{listing(list(dict.fromkeys(files)), 4)}: {note}" for note, files in names.items()]


def record_notes(states: list[State], scale: Scale, *, has_dark: bool, is_filtered: bool) -> Iterator[str]:
    if scale.idle and not has_dark:
        yield "There is no `dark=` record, so electronic noise is still in the levels, and counts as loss."
    if has_dark and not scale.dark:
        yield "The `dark=` record holds one value throughout, so no electronic noise could be taken out."
    if scale.dark_is_inferred:
        yield "The dark noise is within a step of the digitiser, so it was inferred from the step, with a wider error."
    if scale.redundancy.variance > 1.5:
        yield f"Neighbouring samples are correlated: {scale.redundancy.variance:.1f} of them count as one."
    if (is_filtered or scale.redundancy.variance > 1.5) and any(state.parts[0][1].phase_noise for state in states):
        yield "A trace cannot show phase noise that is faster than its filter. Any such noise counts as loss."
    for state in states:
        record, levels = state.parts[0]
        if levels.seed:
            yield (
                f"{record.name} has a seed's fringe of amplitude {figure_text(levels.seed / scale.shot_noise**0.5)} "
                f"shot-noise units. It was taken off, with the {levels.seed_noise / scale.shot_noise:z.2g} that its "
                "phase noise adds to the least variance."
            )
        if levels.stretches is not None and (used := levels.groups.counts.sum() / record.groups.counts.sum()) < 0.6:
            yield f"Only {used:.0%} of {record.name} is in sweeps that could be followed. Wider sweeps waste less."
        if levels.sweeps is not None and len(levels.sweeps) > 1 and levels.sweeps.max() < _NARROW_SWEEP:
            yield (
                f"The sweeps of {record.name} are narrow. If they turn just short of an axis, that looks like passing "
                "it, and the level is understated. Sweep by a whole turn or more."
            )
        if not state.is_whole and (swing := record.groups.centres.std()) > 3 * levels.variances[0] ** 0.5:
            yield (
                f"The mean of {record.name} swings by {figure_text(swing / scale.shot_noise**0.5)} shot-noise units "
                "(rms). If that is a scanned seed, its noise hides the state's: dim it."
            )
        if not state.is_whole:
            yield (
                f"The noise of {record.name} follows no scan, so it is taken as locked on one axis. An efficiency "
                "needs a second trace, locked on the other, and one of the two below the shot noise. A change of the "
                "oscillator's power since the vacuum record moves such a level too."
            )


def source_notes(source: Source, *, errors_known: bool) -> Iterator[str]:
    fit = source.fit
    if not errors_known:
        yield (
            f"The table has no errors, so they come from its scatter about the fit and an assumed "
            f"{ASSUMED_ERROR_DB} dB. Electronic noise that is still in it counts as loss."
        )
    if source.hidden_noise:
        yield "The levels show more phase noise than the shape of the samples does, so only the levels were used."
    if fit.law == "single pass":
        yield "The gain follows the pump as in a single pass, and not as in a cavity, so there is no threshold."
    if fit.law == "sideband":
        yield f"The fit puts the sideband at {fit.terms[3] ** 0.5:.2f} of the cavity's half width."
    if fit.law == "cavity":
        yield "The threshold is in the unit of the pump, for a cavity that is seen well within its linewidth."
