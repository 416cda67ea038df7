"""Devices for dry runs and targets: programs, arrays and earlier runs."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..circuits.blackbird_reader import read_blackbird
from ..circuits.circuit import Circuit, Program, collector_paused
from ..circuits.gain import exceeds_gain
from ..circuits.gates import compose, local_channel
from ..circuits.script import MAX_PROGRAM_BYTES
from ..circuits.validation import require_device
from ..circuits.xir_reader import read_xir
from ..errors import InputError
from ..gaussian.channel import Channel
from ..gaussian.symplectic import spectral_norm
from ..limits import MAX_MODES
from ..readers import SUPPORTED_EXTENSIONS
from ..readers.text import read_text
from ..storage.config import FilePath
from ..storage.result import StoredResult
from ..storage.result_files import read_result
from .from_arrays import channel_of_arrays
from .matrix_tables import KINDS, PAIRS, device_arrays, holds_matrices

MAX_GAIN = 1e3
logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class MatrixDevice:
    """A device that was read from matrices, with notes on what that assumed or changed."""

    name: str
    channel: Channel
    notes: tuple[str, ...]


Device = FilePath | StoredResult | Program | Channel | MatrixDevice | Mapping[str, ArrayLike] | ArrayLike


def with_matrices_read(source: Any, matrix: str | None) -> Any:
    """A `MatrixDevice` in place of a table, an array or a mapping of arrays, and any other source as it is.

    `matrix` is "U", "S", "X" or "pairs", for a table whose form does not say what it holds. Notes are logged.
    """
    if matrix not in (None, *KINDS, PAIRS):
        raise InputError(f"`matrix=` must be U, S or X, or else pairs, not {matrix!r}.")
    if is_run(source) or not holds_matrices(source):
        if matrix is not None:
            raise InputError("`matrix=` applies only to a device that is given as a table or an array. Leave it out.")
        return source
    is_file = isinstance(source, str | os.PathLike)
    label, name = (str(source), name_of(source)) if is_file else ("The device", "the given arrays")
    arrays, notes = device_arrays(source, matrix, label)
    device = MatrixDevice(name, channel_of_arrays(arrays, label), tuple(f"{name}: {note}." for note in notes))
    for note in device.notes:
        logger.warning("Note: %s", note)
    return device


def notes_on(source: object) -> tuple[str, ...]:
    """What reading a device assumed or changed, given what `with_matrices_read` returned."""
    return source.notes if isinstance(source, MatrixDevice) else ()


def is_run(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).is_dir() or Path(source).suffix.lower() == ".json"
    return isinstance(source, StoredResult)


def name_of(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return Path(source).resolve().name
    return str(getattr(source, "name", None) or type(source).__name__)


def load_device(source: Any, modes: int | None = None, *, on_engine: bool = False) -> Channel:
    """The channel of a device in any accepted form. A program is padded with idle modes up to `modes`.

    With `on_engine`, a program's channel comes from Strawberry Fields' engine and not from our own algebra.
    """
    is_program, source = False, with_matrices_read(source, None)
    if isinstance(source, Channel):
        channel = source
    elif is_run(source):
        channel = read_result(source, StoredResult).as_channel()
    elif isinstance(source, MatrixDevice):
        channel = source.channel
    else:
        with collector_paused():
            circuit = load_circuit(source)
            if exceeds_gain(circuit.ops, circuit.modes, MAX_GAIN):
                raise _too_much_gain(source)
        is_program, channel = True, _from_circuit(circuit, on_engine)
    if not np.abs(channel.X).max() <= MAX_GAIN or spectral_norm(channel.X) > MAX_GAIN:
        raise _too_much_gain(source)
    if modes is None or modes == channel.modes:
        return channel
    if is_program and channel.modes < modes <= MAX_MODES:
        return channel.padded(modes)
    raise InputError(f"{name_of(source)} has {channel.modes} modes, not {modes}. Give a device of the same size.")


def _too_much_gain(source: Any) -> InputError:
    return InputError(f"{name_of(source)} squeezes or amplifies by more than the limit of 60 dB. r is dB / 8.686.")


def read_program(source: Any) -> Circuit | None:
    """Any program, from an `sf.Program` or a file. None if the file is missing, or is neither Blackbird nor XIR."""
    if not isinstance(source, str | os.PathLike):
        from ..strawberry.programs import from_program

        return from_program(source)
    path = Path(source)
    reader = {".xbb": read_blackbird, ".xir": read_xir}.get(path.suffix.lower())
    if reader is None or not path.exists():
        return None
    return reader(read_text(path, max_bytes=MAX_PROGRAM_BYTES), str(path))


def load_circuit(source: Any) -> Circuit:
    """A device program from a Blackbird or XIR file, or from an `sf.Program`."""
    label = str(Path(source)) if isinstance(source, str | os.PathLike) else "The program"
    if (circuit := read_program(source)) is not None:
        return require_device(circuit, label)
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the name; `sf-tomo examples DIR` writes example devices.")
    raise InputError(
        f"{path} is not a device program. Give a .xbb or .xir file; dry runs and `compare` also take "
        f"a run folder, or a matrix saved as one of {' '.join(SUPPORTED_EXTENSIONS)}."
    )


def _from_circuit(circuit: Circuit, on_engine: bool) -> Channel:
    with np.errstate(all="ignore"):
        if on_engine:
            from ..strawberry.engine import channel_of

            channel = channel_of(circuit.ops, circuit.modes)
        else:
            channel = compose(circuit.ops, circuit.modes)
    # The gates say whether the device is lossless. Its matrices cannot: squeezers blow their rounding up.
    lossless = all(local_channel(op).is_unitary() for op in circuit.ops if op.name.endswith("Channel"))
    return Channel.unitary(channel.X, channel.d) if lossless else channel
