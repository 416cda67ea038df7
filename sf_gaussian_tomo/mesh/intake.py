"""From a table to readings that a fit can use, with a note on all that was left out."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, call
from ..gaussian.symplectic import bogoliubov
from ..readers.table import listing
from ..results import load_result
from .drives import Drive
from .floor_plan import FloorPlan
from .readings import Readings
from .table import Table

LEAST_SETTINGS = 10
# A heater that goes round more often than this, or none that goes this far, means a period in another unit.
_MOST_TURNS, _LEAST_TURNS = 10.0, 0.1
# So many readings at a meter's very largest value do not come by chance.
_PILE = 3


def readings_of(table: Table, folder: Path, plan: FloorPlan, drive: Drive) -> tuple[Readings, list[str]]:
    """Runs that the table names are looked for from `folder`."""
    heats = _heats(table, plan, drive)
    readings, notes = _of_runs(table, folder, plan, heats) if table.runs else _of_powers(table, plan, heats)
    if (count := len(set(readings.settings))) < LEAST_SETTINGS:
        raise InputError(f"{table.label} has readings at {count} settings, and a fit needs {LEAST_SETTINGS} or more.")
    _require_apart(table.label, readings.heats)
    return readings, notes


def _heats(table: Table, plan: FloorPlan, drive: Drive) -> Array:
    if table.drives.shape[1] != len(plan.heaters):
        raise InputError(
            f"{table.label} has {table.drives.shape[1]} drives, and the design {len(plan.heaters)} heaters: two for "
            "each MZgate and one for each Rgate. Give the design that the table was taken on."
        )
    if drive.kind == "power" and (table.drive_unit or table.drives.min() < -1e-3 * drive.period):
        kind = "voltage" if table.drive_unit == "V" else "current"
        raise InputError(f"The drives in {table.label} are no powers, by their unit or sign. Give `drive={kind!r}`.")
    heats = drive.heats(table.drives).clip(0)
    if not _LEAST_TURNS <= heats.max() <= _MOST_TURNS:
        raise InputError(
            f"The largest drive in {table.label}, {np.abs(table.drives).max():g}, would turn a heater "
            f"{heats.max():.2g} times. Give `period=` in the unit of the table."
        )
    return heats


def _of_powers(table: Table, plan: FloorPlan, heats: Array) -> tuple[Readings, list[str]]:
    powers, notes = table.powers.copy(), []
    if powers.shape[1] != plan.modes:
        raise InputError(
            f"{table.label} has {powers.shape[1]} powers, and the design {plan.modes} outputs. Give the design that "
            "the table was taken on, and an empty column to a meter that was not read."
        )
    if not np.isfinite(powers).any():
        raise InputError(f"{table.label} holds no powers. Take the readings, or try a table planned with `dry_run=`.")
    if np.nanmean(powers) <= 0 or np.nanmean(powers < 0) > 0.6:
        raise InputError(
            f"Most powers in {table.label} are not positive. If they are in dBm, write p0 (dBm) and so on."
        )
    if blank := int(table.is_blank.sum()):
        notes.append(f"{blank:,} of the {len(powers):,} readings have not been taken.")
    if missing := int(np.isnan(powers[~table.is_blank]).sum()):
        notes.append(f"{missing:,} powers are missing.")
    if unlit := _without_light([powers[table.inputs == port] for port in range(plan.modes)]):
        notes.append(f"No light came from input {listing(unlit)}. Check its fibre.")
        powers[np.isin(table.inputs, unlit)] = np.nan
    if unlit := _without_light(list(powers.T)):
        notes.append(f"No light reached output {listing(unlit)}. Check its fibre and its meter.")
        powers[:, unlit] = np.nan
    is_highest = powers == np.nan_to_num(powers, nan=-np.inf).max(axis=0)
    if (is_saturated := is_highest & (is_highest.sum(axis=0) >= _PILE)).any():
        notes.append(f"{is_saturated.sum():,} powers at the top of a meter's range were left out as saturated.")
        powers[is_saturated] = np.nan
    taken = np.isfinite(powers).any(axis=1)
    if not taken.any():
        raise InputError(f"The powers in {table.label} never change. Check the laser, the meters and their ranges.")
    return Readings.of_rows(heats[taken], table.inputs[taken], powers[taken]), notes


def _without_light(ports: list[Array]) -> list[int]:
    """Those whose powers are far lower and far steadier than the others'."""
    read = {port: values[np.isfinite(values)] for port, values in enumerate(ports) if np.isfinite(values).any()}
    sizes = np.array([(values.mean(), values.std()) for values in read.values()])
    return np.array(list(read))[np.all(sizes <= [0.2, 0.01] * np.quantile(sizes, 0.75, axis=0), axis=1)].tolist()


def _of_runs(table: Table, folder: Path, plan: FloorPlan, heats: Array) -> tuple[Readings, list[str]]:
    matrices, variances = [], []
    caveats: list[str] = []
    for name, line in zip(table.runs, table.line_numbers, strict=True):
        where = f"{table.label}, line {line}"
        if not name:
            raise InputError(f"{where} names no run. Give its folder, from where the table is.")
        run = load_result(folder / name)
        run.require_device()
        if run.modes != plan.modes:
            raise InputError(f"{where}: the run has {run.modes} modes, and the design {plan.modes}.")
        if not run.is_steady:
            raise InputError(f"{where}: the run failed a check; see {call('report', folder / name)}. Remove the line.")
        matrices.append(bogoliubov(run.slope.X)[0])
        variances.append(run.slope.shot_variances.mean())
        caveats += run.caveats
    fields, settings = np.stack(matrices, axis=-1), np.unique(heats, axis=0, return_inverse=True)[1].ravel()
    lit = np.repeat(np.arange(plan.modes)[:, None], len(heats), axis=1)
    readings = Readings(heats.T, lit, np.abs(fields) ** 2, settings)
    return replace(readings, fields=fields, field_variance=float(np.median(variances))), list(dict.fromkeys(caveats))


def _require_apart(label: str, heats: Array) -> None:
    varied = np.flatnonzero(np.ptp(heats, axis=1) > 0)
    correlations = np.triu(np.abs(np.atleast_2d(np.corrcoef(heats[varied]))), 1)
    if correlations.max() > 0.999:
        first, second = varied[np.argwhere(correlations > 0.999)[0]]
        raise InputError(
            f"In {label}, h{first} and h{second} always move together, so no fit can tell them apart. Take readings "
            "at random drives."
        )
