"""National Instruments TDMS files: the channels of one group are the columns."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers.arrays import reporting_damage
from sf_gaussian_tomo.readers.binary.datasets import Container, Dataset, unapplied_scale
from sf_gaussian_tomo.readers.table import missing_library
from sf_gaussian_tomo.readers.text import open_binary

MAX_SCALES = 100

_FORMAT = "a TDMS file"
_SCALES = "NI_Number_Of_Scales"
_NO_LENGTH = b"\xff" * 8
# npTDMS loads a whole segment for every read, so reads are made few.
_BLOCKS_PER_READ = 16


@contextmanager
def _library_warnings() -> Iterator[list[str]]:
    """Collect what npTDMS would print: it only logs a scale that it cannot apply, or data that it had to guess at."""
    from nptdms.log import log_manager

    messages: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            messages.append(record.getMessage()[:200])
        return False

    for logger in log_manager.loggers.values():
        logger.addFilter(collect)
    try:
        yield messages
    finally:
        for logger in log_manager.loggers.values():
            logger.removeFilter(collect)


@contextmanager
def _opened(path: Path, warnings: list[str] | None = None) -> Iterator[Any]:
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise missing_library(path, "npTDMS") from None
    # Given a path, npTDMS would trust a .tdms_index beside it, which may be stale.
    with open_binary(path) as file:
        with _library_warnings() as logged:
            tdms = TdmsFile.open(file)
        if warnings is not None:
            warnings += dict.fromkeys(logged)
        with tdms:
            yield tdms


def open_tdms(path: Path) -> Container:
    size = path.stat().st_size
    datasets = []
    warnings: list[str] = []
    with reporting_damage(path, _FORMAT), _opened(path, warnings) as tdms:
        notes = [f"npTDMS reports: {warning}" for warning in warnings[:3]]
        unclosed = _was_never_closed(path, size)
        if unclosed:
            notes = ["was never closed by its writer; its complete rows are read, and more may have been meant"]
        interrupted = tdms.file_status.channel_statuses if unclosed else None
        for group in tdms.groups():
            # The writer may have stopped between one channel's values and the next one's.
            partial_rows = {each.path: len(each) for each in group.channels() if each.path in (interrupted or ())}
            for channel in group.channels():
                rows = min(partial_rows.values()) if channel.path in partial_rows else len(channel)
                name = f"{group.name}/{channel.name.replace('/', '_')}"
                if any(int(each.properties.get(_SCALES, 0)) > MAX_SCALES for each in (channel, group, tdms)):
                    raise InputError(f"{path}, {name!r} claims more than the limit of {MAX_SCALES} scales")
                with _library_warnings() as logged:
                    dtype = channel.dtype
                note = unapplied_scale(logged[0]) if logged else None
                problem = f"claims {rows:,} values, more than the file holds" if rows > size else None
                unit = "" if logged else str(channel.properties.get("unit_string", ""))
                blocks = partial(_blocks, group.name, channel.name, rows)
                datasets.append(Dataset(name, (rows,), dtype, blocks, problem=problem, note=note, unit=unit))
    return Container(path, _FORMAT, datasets, partial(_opened, path), groups_are_tables=True, notes=notes)


def _was_never_closed(path: Path, size: int) -> bool:
    """Whether the last segment has no length yet. A file shorter than its segments say is refused.

    npTDMS does not tell the two apart, and passes over a last segment that is cut within its lead-in or metadata.
    """
    end = 0
    with open_binary(path) as file:
        while end < size:
            file.seek(end)
            lead_in = file.read(28)
            if lead_in[12:20] == _NO_LENGTH:
                return True
            big_endian = len(lead_in) == 28 and lead_in[4] & 0x40
            end += 28 + int.from_bytes(lead_in[12:20], "big" if big_endian else "little")
    if end != size:
        raise InputError(f"{path} is cut off: its last segment is incomplete; copy the file again")
    return False


def _blocks(group: str, name: str, rows: int, tdms: Any, step: int) -> Iterator[np.ndarray]:
    channel = tdms[group][name]
    for offset in range(0, rows, step * _BLOCKS_PER_READ):
        with _library_warnings():
            values = channel.read_data(offset, min(step * _BLOCKS_PER_READ, rows - offset))
        for start in range(0, len(values), step):
            yield values[start : start + step]
