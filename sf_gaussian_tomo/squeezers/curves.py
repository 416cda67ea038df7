"""The numbers behind each figure, as columns. They are what is drawn, and what is saved beside the drawing."""

import numpy as np

from ..arrays import Array
from ..gaussian.symplectic import DB_PER_LOG
from ..homodyne.ellipse import antisqueezed_share
from ..homodyne.levels import Levels
from ..homodyne.source import Source
from ..homodyne.spectrum import FREQUENCIES, Band, axis_spectra, mean_spectrum
from .reading import Record
from .states import Scale, State

Columns = dict[str, Array]
_PHASE_BINS = 91


def in_decibels(variances: Array) -> Array:
    return DB_PER_LOG * np.log(np.where(variances > 0, variances, np.nan))


def noise_curve(state: State, scale: Scale) -> Columns | None:
    """All fringes folded onto one. A seed's noise is still in both the points and the fit."""
    levels = state.parts[0][1]
    if (ellipse := levels.ellipse) is None:
        return None
    phases, counts = (ellipse.angles + np.pi / 2) % np.pi - np.pi / 2, levels.groups.counts
    bins = np.unique(((phases / np.pi + 0.5) * _PHASE_BINS).astype(int), return_inverse=True)[1]
    totals = np.bincount(bins, counts)
    phase, seen = (np.bincount(bins, counts * values) / totals for values in (phases, levels.groups.moment(2)))
    stderr = seen * np.sqrt(2 * scale.redundancy.variance / totals) / scale.shot_noise
    grid, (low, high) = np.linspace(-np.pi / 2, np.pi / 2, 361), ellipse.levels
    return {
        "phase": phase,
        "noise_db": in_decibels(scale.applied(seen)),
        "noise_db_stderr": DB_PER_LOG * stderr / np.abs(scale.applied(seen)),
        "fit_phase": grid,
        "fit_db": in_decibels(scale.applied(low + (high - low) * antisqueezed_share(grid, 0.0))),
    }


def ellipse_curve(levels_db: Array) -> Columns:
    turn = np.linspace(0, 2 * np.pi, 181)
    (across, along), circle = 10 ** (levels_db / 20), {"vacuum_x": np.cos(turn), "vacuum_p": np.sin(turn)}
    return {"x": along * np.cos(turn), "p": across * np.sin(turn), **circle}


def pump_curve(pumps: Array, levels_db: Array, stderr_db: Array, source: Source | None) -> Columns:
    columns = {"pump": pumps}
    for axis, name in enumerate(("squeezing_db", "antisqueezing_db")):
        columns |= {name: levels_db[:, axis], f"{name}_stderr": stderr_db[:, axis]}
    if source is not None and source.fit.law != "free":
        highest = min(1.08 * pumps.max(), (pumps.max() + source.threshold[0]) / 2 if source.threshold else np.inf)
        grid = highest * np.linspace(0, 1, 200) ** 2
        low, high = source.fit.levels_db(grid).T
        columns |= {"fit_pump": grid, "fit_squeezing_db": low, "fit_antisqueezing_db": high}
    return columns


def spectrum_curve(
    state: State, vacuum: Record | None, dark: Record | None, band: Band | None, rate: float | None
) -> Columns | None:
    if vacuum is None:
        return None
    record, levels = state.parts[0]
    if levels.ellipse is not None:
        both = axis_spectra(record.spectra, _shares(record, levels, band), levels.ellipse.levels)
        if both is None:
            return None
        spectra = dict(zip(("squeezing_db", "antisqueezing_db"), both, strict=True))
    else:
        names = ("squeezing_db", "antisqueezing_db") if len(state.parts) == 2 else ("noise_db",)
        spectra = {name: mean_spectrum(part.spectra) for name, (part, _) in zip(names, state.parts, strict=True)}
    electronic = 0 * FREQUENCIES if dark is None else mean_spectrum(dark.spectra)
    shot_noise = mean_spectrum(vacuum.spectra) - electronic
    # Where the detector no longer sees the shot noise, the ratios mean nothing.
    shot_noise = np.where(shot_noise > 0.25 * electronic, shot_noise, np.nan)
    columns = {"frequency_hz": rate * FREQUENCIES} if rate else {"cycles_a_sample": FREQUENCIES}
    columns |= {name: in_decibels((power - electronic) / shot_noise) for name, power in spectra.items()}
    columns["shot_noise_density"] = shot_noise / mean_spectrum(vacuum.spectra).mean()
    return columns if dark is None else columns | {"electronic_db": in_decibels(electronic / shot_noise)}


def _shares(record: Record, levels: Levels, band: Band | None) -> Array:
    """How much of the antisqueezed axis each of the record's spectra holds."""
    assert levels.ellipse is not None
    if record.angles is not None and record.orientations is not None:
        axis = record.angles[0] - levels.ellipse.angles[0]
        return (1 - (record.orientations * np.exp(-2j * axis)).real) / 2
    assert levels.stretches is not None
    first, stride = (0, 1.0) if band is None else (band.first_row, band.rows_per_sample)
    starts, stops = first + stride * record.groups.counts[0] * levels.stretches
    rows = record.spectrum_rows * (np.arange(len(record.spectra))[:, None] + (np.arange(8) + 0.5) / 8)
    found = np.maximum(np.searchsorted(starts, rows) - 1, 0)
    return np.where((starts[found] <= rows) & (rows <= stops[found]), levels.ellipse.shares[found], np.nan).mean(axis=1)
