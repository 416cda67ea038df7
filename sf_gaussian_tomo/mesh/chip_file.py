"""A fitted chip as one JSON file."""

import logging
import os
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..atomic import as_json, write_output
from ..circuits.circuit import Circuit
from ..circuits.validation import checked_op
from ..errors import InputError
from ..readers.text import open_binary
from ..storage.config import FilePath
from ..storage.stored_files import FORMAT_VERSION, naming_damage, plain, read_versioned_json, restored
from .chip import FittedChip
from .drives import Drive
from .floor_plan import load_floor_plan
from .judging import Verdict
from .model import Parameters
from .writing import require_folder

logger = logging.getLogger(__name__)
_KIND = "mesh chip"


@dataclass(frozen=True)
class _Stored:
    """A `FittedChip` with its design as plain gates. Blackbird would give an idle last mode an Rgate, so a heater."""

    name: str
    modes: int
    gates: list[tuple[str, list[float], list[int]]]
    drive: Drive
    parameters: Parameters
    verdict: Verdict
    readings: int
    power_unit: float
    heat_range: Array
    most_heat: float
    is_seen: Array
    ports_read: Array
    port_phase_error: float | None
    table_notes: tuple[str, ...]


_SHARED = [field.name for field in fields(FittedChip) if field.name != "floor_plan"]


def require_chip_destination(path: Path) -> None:
    require_folder(path)
    if path.exists() and not _holds_a_chip(path):
        raise InputError(f"{path} exists and is not a fitted chip. Give `out=` another name.")


def save_chip(chip: FittedChip, path: Path) -> FittedChip:
    if not chip.is_trusted and path.exists() and _is_trusted(path):
        logger.warning("%s holds a fit that can be trusted, so it is left as it was.", path)
        return chip
    design = chip.floor_plan.design
    gates = [(op.name, list(op.args), list(op.modes)) for op in design.ops]
    stored = _Stored(design.name, design.modes, gates, **{name: getattr(chip, name) for name in _SHARED})
    head = {"kind": _KIND, "format_version": FORMAT_VERSION}
    write_output(
        path, as_json(head | {"holdout_amplitude_fidelity": chip.holdout_amplitude_fidelity} | plain(stored)) + "\n"
    )
    return chip


def load_chip(chip: FilePath | FittedChip) -> FittedChip:
    """Open a chip that `fit` stored.

    Args:
        chip: Its file. A `FittedChip` is returned as it is.

    Returns:
        The chip.

    Raises:
        InputError: If the file holds no chip, or is damaged or from a later release.
    """
    if isinstance(chip, FittedChip):
        return chip
    if not isinstance(chip, str | os.PathLike) or not _holds_a_chip(path := Path(chip)):
        raise InputError(f"{chip} is not a fitted chip. Give the file that the mesh's fit wrote to `out=`.")
    with naming_damage(path):
        stored = restored(_Stored, read_versioned_json(path))
        ops = tuple(checked_op(name, args, {}, modes, str(path)) for name, args, modes in stored.gates)
        plan = load_floor_plan(Circuit(stored.modes, ops, stored.name))
        arrays = [*stored.parameters.parts, stored.heat_range, stored.is_seen, stored.ports_read]
        count = len(plan.heaters)
        expected = [*Parameters.nominal(plan).parts, np.zeros((2, count)), np.zeros(count, bool)]
        expected.append(np.zeros((2, plan.modes), bool))
        if [(part.shape, part.dtype) for part in arrays] != [(part.shape, part.dtype) for part in expected]:
            raise ValueError("its arrays do not fit its design")
        return FittedChip(plan, **{name: getattr(stored, name) for name in _SHARED})


def _holds_a_chip(path: Path) -> bool:
    with open_binary(path) as file:
        return f'"{_KIND}"'.encode() in file.read(2**26).replace(b"\0", b"")


def _is_trusted(path: Path) -> bool:
    try:
        return load_chip(path).is_trusted
    except InputError:
        return False
