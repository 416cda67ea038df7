"""A fitted chip as one JSON file."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..atomic import as_json, require_folder, write_output
from ..circuits.circuit import Circuit
from ..circuits.validation import checked_op
from ..errors import InputError
from ..readers.text import open_binary
from ..storage.config import FilePath
from ..storage.stored_files import FORMAT_VERSION, naming_damage, plain, read_versioned_json, restored
from .chip import FittedChip
from .floor_plan import load_floor_plan
from .model import Parameters

logger = logging.getLogger(__name__)
_KIND = "mesh chip"


@dataclass(frozen=True)
class _Design:
    """A design as plain gates. Blackbird would give an idle last mode an Rgate, so a heater."""

    name: str
    modes: int
    gates: list[tuple[str, list[float], list[int]]]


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
    head = {"kind": _KIND, "format_version": FORMAT_VERSION}
    head |= {"holdout_amplitude_fidelity": chip.holdout_amplitude_fidelity}
    values = head | plain(_Design(design.name, design.modes, gates)) | plain(chip, exclude={"floor_plan"})
    write_output(path, as_json(values) + "\n")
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
        values = read_versioned_json(path)
        design = restored(_Design, values)
        ops = tuple(checked_op(name, args, {}, modes, str(path)) for name, args, modes in design.gates)
        plan = load_floor_plan(Circuit(design.modes, ops, design.name))
        fitted = restored(FittedChip, values | {"floor_plan": plan})
        if not _fits_its_design(fitted):
            raise ValueError("its arrays do not fit its design")
        return fitted


def _fits_its_design(chip: FittedChip) -> bool:
    plan, nominal = chip.floor_plan, Parameters.nominal(chip.floor_plan)
    pairs = [
        *zip(chip.parameters.parts, nominal.parts, strict=True),
        (chip.heat_range, np.zeros((2, len(plan.heaters)))),
        (chip.is_seen, np.zeros(len(plan.heaters), bool)),
        (chip.ports_read, np.zeros((2, plan.modes), bool)),
    ]
    if (doubt := chip.verdict.doubt) is not None:
        pairs += [
            (doubt.couplers, np.array([nominal.couplers for _ in doubt.arms])),
            (doubt.arms, np.array([nominal.arms for _ in doubt.couplers])),
        ]
    return all(found.shape == wanted.shape and found.dtype == wanted.dtype for found, wanted in pairs)


def _holds_a_chip(path: Path) -> bool:
    with open_binary(path) as file:
        return f'"{_KIND}"'.encode() in file.read(2**26).replace(b"\0", b"")


def _is_trusted(path: Path) -> bool:
    try:
        return load_chip(path).is_trusted
    except InputError:
        return False
