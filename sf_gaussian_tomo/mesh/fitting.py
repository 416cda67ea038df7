"""`fit`: from a design and a table of readings to a stored chip."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..storage.config import FilePath
from ..threads import one_blas_thread
from .chip import FittedChip
from .chip_file import load_chip, require_chip_destination, save_chip
from .drives import Drive
from .floor_plan import Design, FloorPlan, load_floor_plan
from .intake import readings_of
from .learning import learn
from .table import parse_table, read_table

if TYPE_CHECKING:
    from pandas import DataFrame


def fit(
    design: Design,
    table: "FilePath | DataFrame",
    *,
    period: float | None = None,
    drive: str | None = None,
    update: FilePath | FittedChip | None = None,
    out: FilePath | None = None,
) -> FittedChip:
    """Learn a chip's heaters, crosstalk, couplers and losses from its readings, with no guess of any offset.

    Args:
        design: A program of MZgates, BSgates and Rgates, or "clements:N" or "reck:N".
        table: A text file or a data frame with the columns input, h0, h1, ... and p0, p1, ... For quadrature runs,
            the column run names each run's folder in place of the input and the powers.
        period: About the drive that takes a heater from rest through 2 pi.
        drive: What the drives are: "power" (the default), "current" or "voltage".
        update: An earlier fit of this chip, which gives `period` and `drive`. Only its offsets and its ports are
            fitted again, for which a tenth of the readings will do.
        out: The file that receives the chip. A fit that cannot be trusted does not replace one that can.

    Returns:
        The chip. Look at `is_trusted`: a fit that stuck is returned too.

    Raises:
        InputError: If a file cannot be read or written, or the table does not belong to the design.
    """
    plan, earlier = load_floor_plan(design), None if update is None else load_chip(update)
    law = _drive(plan, period, drive, earlier)
    if out is not None:
        require_chip_destination(Path(out))
    if isinstance(table, str | os.PathLike):
        rows, folder = read_table(Path(table)), Path(table).parent
    elif hasattr(table, "to_csv"):
        rows, folder = parse_table(table.to_csv(index=False, lineterminator="\n"), "The table"), Path()
    else:
        raise InputError(f"The table must be a file or a pandas DataFrame, not {type(table).__name__}.")
    readings, notes = readings_of(rows, folder, plan, law)
    unit = float(np.nanmean(readings.powers)) * plan.modes
    with one_blas_thread():
        learned = learn(plan, readings.in_units_of(unit), None if earlier is None else earlier.parameters)
    chip = FittedChip(
        floor_plan=plan,
        drive=law,
        parameters=learned.chip,
        verdict=learned.verdict,
        readings=readings.count,
        power_unit=unit,
        heat_range=np.array([readings.heats.min(axis=1), readings.heats.max(axis=1)]),
        most_heat=float(readings.heats.sum(axis=0).max()),
        is_seen=learned.is_seen[: len(plan.heaters)],
        ports_read=np.array(readings.ports_read),
        port_phase_error=learned.port_phase_error,
        table_notes=tuple(notes),
    )
    if earlier is not None:
        chip = _with_knowledge_of(earlier, chip)
    return chip if out is None else save_chip(chip, Path(out))


def _drive(plan: FloorPlan, period: float | None, kind: str | None, earlier: FittedChip | None) -> Drive:
    if earlier is None:
        if period is None:
            raise InputError("Give `period=`: about the drive that takes a heater from rest through 2 pi.")
        return Drive("power" if kind is None else kind, period)
    earlier.require_trusted()
    if not plan.is_like(earlier.floor_plan):
        raise InputError("The chip given as `update=` has another design. Give its own, or fit afresh.")
    if period not in (None, earlier.drive.period) or kind not in (None, earlier.drive.kind):
        raise InputError(
            f"The chip given as `update=` is driven by {earlier.drive.kind} with a period of {earlier.drive.period:g}. "
            "Leave out `period=` and `drive=`."
        )
    return earlier.drive


def _with_knowledge_of(earlier: FittedChip, chip: FittedChip) -> FittedChip:
    """An update keeps the slopes, so it vouches for no drive and no port that the earlier readings did not cover."""
    is_seen = earlier.is_seen if chip.port_phase_error is None else chip.is_seen
    ports_read = earlier.ports_read & chip.ports_read
    return replace(
        chip,
        # The couplers and the arms were held, so they are as uncertain as they were.
        verdict=replace(chip.verdict, doubt=earlier.verdict.doubt),
        heat_range=earlier.heat_range,
        most_heat=earlier.most_heat,
        is_seen=is_seen,
        ports_read=ports_read,
    )
