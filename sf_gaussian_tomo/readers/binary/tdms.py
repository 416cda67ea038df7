"""National Instruments TDMS files: the channels of one group are the columns."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers.arrays import reporting_damage
from sf_gaussian_tomo.readers.binary.datasets import Container, Dataset
from sf_gaussian_tomo.readers.table import missing_library
from sf_gaussian_tomo.readers.text import open_binary

_FORMAT = "a TDMS file"
# npTDMS loads a whole segment for every read, so reads are made few.
_BLOCKS_PER_READ = 16


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise missing_library(path, "npTDMS") from None
    # Given a path, npTDMS would trust a .tdms_index beside it, which may be stale.
    with open_binary(path) as file, TdmsFile.open(file) as tdms:
        yield tdms


def open_tdms(path: Path) -> Container:
    size = path.stat().st_size
    datasets = []
    with reporting_damage(path, _FORMAT), _opened(path) as tdms:
        if tdms.file_status.incomplete_final_segment or not _segments_fill_file(path, size):
            raise InputError(f"{path} is cut off: its last segment is incomplete")
        for group in tdms.groups():
            for channel in group.channels():
                problem = f"claims {len(channel):,} values, more than the file holds" if len(channel) > size else None
                blocks = partial(_blocks, group.name, channel.name)
                name = f"{group.name}/{channel.name.replace('/', '_')}"
                datasets.append(Dataset(name, (len(channel),), channel.dtype, blocks, problem=problem))
    return Container(path, _FORMAT, datasets, partial(_opened, path), groups_are_tables=True)


def _segments_fill_file(path: Path, size: int) -> bool:
    """npTDMS passes over a last segment that is cut within its lead-in or its metadata."""
    end = 0
    with open_binary(path) as file:
        while end < size:
            file.seek(end)
            lead_in = file.read(28)
            big_endian = len(lead_in) == 28 and lead_in[4] & 0x40
            end += 28 + int.from_bytes(lead_in[12:20], "big" if big_endian else "little")
    return end == size


def _blocks(group: str, name: str, tdms: Any, step: int) -> Iterator[np.ndarray]:
    channel = tdms[group][name]
    for offset in range(0, len(channel), step * _BLOCKS_PER_READ):
        values = channel.read_data(offset, step * _BLOCKS_PER_READ)
        for start in range(0, len(values), step):
            yield values[start : start + step]
