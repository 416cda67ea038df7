"""The form that a small table is brought into, whatever its format."""

import re
from dataclasses import dataclass, field

import numpy as np

from sf_gaussian_tomo.errors import InputError

MAX_CELLS = 300_000


@dataclass(frozen=True)
class Grid:
    """Numbers with an empty name for each row or column that has none, and notes on what was left out.

    `corner` is the name above the names of the rows.
    """

    label: str
    values: np.ndarray
    row_names: list[str] = field(default_factory=list)
    column_names: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    corner: str = ""


def check_cells(label: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{label} has more than the limit of {MAX_CELLS:,} entries; check that it is the right file")


def without_options(error: InputError, advice: str) -> InputError:
    """The options that settle a sample file cannot be given for this one."""
    return InputError(re.sub(r"; [^;`]*`.*", f"; {advice}", str(error)))
