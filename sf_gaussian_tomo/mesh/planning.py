"""`plan`: the readings to take, at random drives within the chip's limits."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..atomic import write_output
from ..errors import InputError
from ..storage.config import FilePath
from .drives import Drive, require_positive
from .floor_plan import Design, load_floor_plan
from .intake import LEAST_SETTINGS
from .measuring import journal_of
from .simulation import FLAWS, generator, simulate
from .table import MAX_READINGS, read_table, table_text

# Crosstalk is local, so past a size the settings need not grow with the heaters.
_SETTINGS_PER_HEATER, _USUAL_SETTINGS = 3, (60, 800)
# With less heat than this for each heater, the phases vary too little for the fit to find its start.
_LEAST_MEAN_HEAT, _FULL_SHARE = 0.25, 0.05
_DIGITS = 5


@dataclass(frozen=True, eq=False, repr=False)
class MeshPlan:
    """The readings that a table asks for. It prints as its summary.

    Attributes:
        table: The file.
        inputs: The lit input of each reading.
        drives: A row for each reading and a column for each heater.
        settings: How many different rows of drives there are.
        max_drive: The largest drive.
        max_heat: The largest sum of the heats, in periods.
        is_dry_run: Whether a simulated chip has filled in the powers.
        notes: What the fit may then lack.
    """

    table: Path
    inputs: Array
    drives: Array
    settings: int
    max_drive: float
    max_heat: float
    is_dry_run: bool
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Returns the figures, without the rows that the table holds."""
        sizes = {"readings": len(self.inputs), "settings": self.settings, "heaters": self.drives.shape[1]}
        limits = {"max_drive": self.max_drive, "max_heat": self.max_heat}
        return {"table": str(self.table), **sizes, **limits, "dry_run": self.is_dry_run, "notes": list(self.notes)}

    def summary(self) -> str:
        """Returns what was written and what to do next, as a few lines of text."""
        first = (
            f"Wrote {len(self.inputs):,} readings at {self.settings:,} settings of {self.drives.shape[1]} heaters to "
            f"{self.table}. Drives reach {self.max_drive:.4g}, and the total heat {self.max_heat:.4g} periods."
        )
        step = "For each row, set the drives, light the input, and write each output's power under p0, p1, ..."
        dry = f"Dry run: no hardware was measured. The powers are those of a simulated chip, with {FLAWS}."
        return "\n".join([first, dry if self.is_dry_run else step, *self.notes])

    def __repr__(self) -> str:
        return self.summary()


def plan(
    design: Design,
    *,
    period: float,
    out: FilePath,
    drive: str = "power",
    max_drive: float | None = None,
    max_heat: float | None = None,
    readings: float | None = None,
    dry_run: bool = False,
    seed: int | None = None,
) -> MeshPlan:
    """Write the table of readings to take: random drives, with each input lit in turn.

    Args:
        design: A program of MZgates, BSgates and Rgates, or "clements:N" or "reck:N".
        period: About the drive that takes a heater from rest through 2 pi.
        out: The CSV file. One that holds readings is never replaced.
        drive: What the drives are: "power", "current" or "voltage".
        max_drive: The limit on each drive; by default that of 1.25 turns.
        max_heat: The limit on the sum over the heaters of drive / period, squared for a current or a voltage.
        readings: How many; by default enough for a first fit.
        dry_run: Fill in the powers from `simulate`'s chip.
        seed: For the drives, and for that chip.

    Returns:
        What was written.

    Raises:
        InputError: If the design or a limit cannot be used, or `out` cannot be written.
    """
    floor_plan, law, out = load_floor_plan(design), Drive(drive, period), Path(out)
    modes, heaters, limit = floor_plan.modes, len(floor_plan.heaters), law.limit(max_drive)
    count, turns = _count(readings, modes, heaters), float(law.heats(limit))
    if not 0.1 < turns <= 10:
        raise InputError(f"`max_drive=` would turn a heater {turns:.2g} times. Give it in the unit of `period=`.")
    _require_replaceable(out)
    heats = turns * generator(seed, 0).random((-(-count // modes), heaters))
    if max_heat is not None and heats.sum(axis=1).max() > require_positive("max_heat", max_heat):
        heats = _within(heats, max_heat, generator(seed, 2))
    # Rounding down keeps within both limits.
    digits = _DIGITS - 1 - int(np.floor(np.log10(limit)))
    settings = np.round(np.floor(law.drives(heats) * 10.0**digits) / 10.0**digits, digits)
    inputs, drives = np.arange(count) % modes, np.repeat(settings, modes, axis=0)[:count]
    powers = simulate(design, period=period, drive=drive, seed=seed).powers(drives, inputs) if dry_run else None
    write_output(out, table_text(inputs, drives, modes, powers))
    notes = [f"`max_drive=` gives {turns:.2g} turns, so the chip will not reach every target."] if turns < 1 else []
    hottest = float(law.heats(settings).sum(axis=1).max())
    return MeshPlan(out, inputs, drives, len(settings), float(settings.max()), hottest, bool(dry_run), tuple(notes))


def _count(readings: float | None, modes: int, heaters: int) -> int:
    if readings is None:
        return modes * int(np.clip(_SETTINGS_PER_HEATER * heaters, *_USUAL_SETTINGS))
    least = LEAST_SETTINGS * modes
    if not least <= require_positive("readings", readings) <= MAX_READINGS or readings != int(readings):
        raise InputError(f"`readings=` must be a whole number from {least} to {MAX_READINGS:,} on {modes} modes.")
    return int(readings)


def _within(heats: Array, total: float, rng: np.random.Generator) -> Array:
    """Most heats of a setting shrink alike. A few stay, so that each heater still covers its whole range."""
    if total < (least := _LEAST_MEAN_HEAT * heats.shape[1]):
        raise InputError(f"`max_heat=` is in periods, and {heats.shape[1]} heaters need at least {least:.3g} in all.")
    # Were the total always at its limit, the fit could not tell the offsets from heat that reaches the whole chip.
    totals = np.minimum(heats.sum(axis=1, keepdims=True), total * rng.uniform(0.7, 1, (len(heats), 1)))
    kept = heats * (rng.random(heats.shape) < _FULL_SHARE)
    kept *= kept.sum(axis=1, keepdims=True) < totals
    rest = heats - kept
    return kept + rest * (totals - kept.sum(axis=1, keepdims=True)) / (rest.sum(axis=1, keepdims=True) + 1e-12)


def _require_replaceable(out: Path) -> None:
    if out.suffix.lower() not in (".csv", ".txt"):
        raise InputError(f"The table is text, so `out=` must end in .csv, unlike {out}.")
    if _holds_data(out) or journal_of(out).exists():
        raise InputError(f"{out} holds readings or other data, which a plan would wipe out. Choose another `out=`.")


def _holds_data(path: Path) -> bool:
    if not path.is_file() or not path.stat().st_size:
        return False
    try:
        table = read_table(path)
    except InputError:
        return True
    return bool(table.runs) or not table.is_blank.all()
