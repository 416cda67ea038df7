"""Puts the levels of all states together, and decides which figures of the source the data hold."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ..arrays import Array
from ..gaussian.symplectic import DB_PER_LOG
from ..homodyne import PhaseVariance, efficiency
from ..homodyne.source import ASSUMED_ERROR_DB, Source, fit_source
from ..thresholds import CLEAR_SCORE
from . import curves, findings
from .result import Squeezer
from .states import Scale, State

# A figure with a larger error is given only as a range.
_LARGEST_EFFICIENCY_ERROR, _LARGEST_THRESHOLD_ERROR = 0.1, 0.5
_HARMLESS_MIXING, _SPECTRUM_PARTS = 0.01, 8


def state_levels(states: list[State], scale: Scale) -> tuple[Array, Array]:
    """A row of both levels in dB for each state, and the covariance of its entries."""
    variances = np.concatenate([state.variances for state in states])
    covariance = scipy.linalg.block_diag(*(state.covariance for state in states)) + scale.covariance(variances)
    # A variance that is lost in its error is shown at the size of that error. A check says so.
    variances = np.maximum(variances, np.sqrt(np.diag(covariance)))
    return DB_PER_LOG * np.log(variances).reshape(-1, 2), DB_PER_LOG**2 * covariance / np.outer(variances, variances)


def from_states(result: Squeezer, states: list[State], scale: Scale) -> Squeezer:
    """`result` with the figures of the source, from those states that have two different levels."""
    chosen = [state for state in states if len(state.parts) == 2 or state.parts[0][1].ellipse is not None]
    if not chosen:
        return result
    shapes = [noise for state in chosen if (noise := state.parts[0][1].phase_noise) is not None]
    shape = None
    if shapes:
        weights = np.array([noise.variance_stderr**-2 for noise in shapes])
        shape = PhaseVariance(
            float(np.average([noise.variance for noise in shapes], weights=weights)), weights.sum() ** -0.5
        )
    pumps = None if result.pump is None else np.array([result.pump[state.traces[0]] for state in chosen])
    result = _with_source(result, *state_levels(chosen, scale), pumps, shape)[0]
    if result.efficiency_range is None or _mixing(result) < max(_HARMLESS_MIXING, result.efficiency_stderr or 0.03):
        return result
    least = result.efficiency_range[0]
    note = (
        "The squeezing changes across the frequencies of the trace, and their average reads as loss. So the efficiency "
        "has only a lower limit. Select a narrow `band=`, with `sample_rate=`."
    )
    result = replace(result, efficiency=None, efficiency_stderr=None, threshold=None, threshold_stderr=None)
    return replace(result, efficiency_range=(least, 1.0), notes=[*result.notes, note])


def _mixing(result: Squeezer) -> float:
    """The loss that a lossless source with this spectrum would seem to have, averaged over its frequencies."""
    spectrum = result.curves.get("spectrum", {})
    if "antisqueezing_db" not in spectrum:
        return 0.0
    gains, weights = 10 ** (spectrum["antisqueezing_db"] / 10), spectrum["shot_noise_density"]
    used = np.isfinite(gains)
    if result.band is not None:
        used &= (result.band[0] <= spectrum["frequency_hz"]) & (spectrum["frequency_hz"] <= result.band[1])
    if used.sum() < 2:
        return 0.0
    # Noise in the spectrum would read as mixing too, so it is taken in a few wide parts.
    parts = np.array_split(np.flatnonzero(used), min(used.sum(), _SPECTRUM_PARTS))
    shares = np.array([weights[part].sum() for part in parts]) / weights[used].sum()
    gains = np.maximum([np.average(gains[part], weights=weights[part]) for part in parts], 1.0)
    return float(np.nan_to_num(1 - efficiency(shares @ (1 / gains), shares @ gains)))


def from_table(name: str, pumps: Array, levels_db: Array, notes: list[str]) -> Squeezer:
    rows, (low, high) = len(pumps), levels_db.T.tolist()
    names, assumed = [f"row {row + 1}" for row in range(rows)], [ASSUMED_ERROR_DB] * rows
    result = Squeezer(
        names, ["table"] * rows, pumps.tolist(), low, [*assumed], high, [*assumed], [], notes,
        inputs={"Table": name}, shown=int(levels_db[:, 0].argmin()),
    )  # fmt: skip
    result, source = _with_source(result, levels_db, None, pumps, None)
    if source is not None:
        errors = [source.scatter * ASSUMED_ERROR_DB] * rows
        stderr = {f"{level}_db_stderr": np.array(errors) for level in ("squeezing", "antisqueezing")}
        drawn = {name: columns | stderr if name == "pump" else columns for name, columns in result.curves.items()}
        result = replace(result, squeezing_db_stderr=[*errors], antisqueezing_db_stderr=[*errors], curves=drawn)
    return replace(result, curves={"ellipse": curves.ellipse_curve(levels_db[result.shown]), **result.curves})


def _with_source(
    result: Squeezer, levels_db: Array, covariance: Array | None, pumps: Array | None, shape: PhaseVariance | None
) -> tuple[Squeezer, Source | None]:
    errors_known = covariance is not None
    errors = ASSUMED_ERROR_DB**2 * np.eye(levels_db.size) if covariance is None else covariance
    result, source = replace(result, checks=[*result.checks, *findings.physical_check(levels_db, errors)]), None
    if result.reliable and not _has_photons(levels_db, errors):
        note = "The squeezing is too weak to give an efficiency, which rests on the difference between the two levels."
        result = replace(result, notes=[*result.notes, note])
    elif result.reliable:
        source = fit_source(levels_db, covariance, pumps, shape)
        result = replace(result, checks=[*result.checks, *findings.source_check(source, errors_known=errors_known)])
    if pumps is not None and len(np.unique(pumps)) > 1:
        stderr = np.sqrt(np.diag(errors)).reshape(-1, 2)
        result = replace(result, curves=result.curves | {"pump": curves.pump_curve(pumps, levels_db, stderr, source)})
    if source is None or not result.reliable:
        return result, source

    notes = [*result.notes, *findings.source_notes(source, errors_known=errors_known)]
    result = replace(
        result, notes=notes, efficiency_range=source.efficiency_range, phase_noise_range=source.phase_noise_range
    )
    if source.fit.stderr(0) < _LARGEST_EFFICIENCY_ERROR:
        result = replace(result, efficiency=float(source.fit.terms[0]), efficiency_stderr=source.fit.stderr(0))
    if source.phase_noise.is_seen:
        result = replace(result, phase_noise=source.phase_noise.rms, phase_noise_stderr=source.phase_noise.stderr)
    if source.threshold is not None and source.threshold[1] < _LARGEST_THRESHOLD_ERROR * source.threshold[0]:
        result = replace(result, threshold=source.threshold[0], threshold_stderr=source.threshold[1])
    return result, source


def _has_photons(levels_db: Array, covariance: Array) -> bool:
    """Whether the mean of the two variances, by which an efficiency is divided, is clearly above the vacuum's."""
    variances = 10 ** (levels_db / 10)
    slopes = scipy.linalg.block_diag(*variances) / DB_PER_LOG
    return bool(np.any(variances.sum(axis=1) - 2 > CLEAR_SCORE * np.sqrt(np.diag(slopes @ covariance @ slopes.T))))
