"""The fast path. pandas pads, drops and reinterprets cells, so it only gets text with nothing to guess."""

import io
from typing import NamedTuple

import numpy as np

from sf_gaussian_tomo.readers.delimited.cells import WHITESPACE, Dialect


class Plain(NamedTuple):
    values: np.ndarray
    lines: int


def parse_plain(data: bytes, dialect: Dialect, numeric: list[int]) -> Plain | None:
    """Parse whole lines, or give None unless the `numeric` columns, and only they, are full of numbers."""
    if dialect.delimiter == dialect.decimal or (counts := _count_separators(data, dialect)) is None:
        return None
    lines, delimiters = counts
    import pandas as pd

    spaced = dialect.delimiter == WHITESPACE
    has_gaps = not spaced and delimiters != lines * (len(numeric) - 1)
    try:
        values = pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if spaced else dialect.delimiter,
            decimal=dialect.decimal,
            header=None,
            dtype=np.dtype(np.float64),
            engine="c",
            low_memory=False,
            na_filter=has_gaps,
        ).to_numpy()
    except ValueError:
        return None
    rows, width = values.shape
    if width <= numeric[-1] or not (spaced or delimiters == rows * (width - 1)):
        return None
    if has_gaps or width > len(numeric):
        expected_empty = ~np.isin(np.arange(width), numeric)
        if (np.isnan(values) != expected_empty).any():
            return None
    return Plain(values, lines)


def _count_separators(data: bytes, dialect: Dialect) -> tuple[int, int] | None:
    """Count lines and delimiters, or give None if any character is foreign to numbers."""
    codes = np.frombuffer(data, np.uint8)
    counts = {
        character: int(np.count_nonzero(codes == ord(character))) if ord(character) in data else 0
        for character in {"\n", dialect.delimiter, " ", "\t", "e", "E"}
    }
    # The characters from + to 9 are the signs, both decimal marks, the slash and the digits.
    outside = np.count_nonzero(codes < ord("+")) + np.count_nonzero(codes > ord("9"))
    if outside != sum(count for character, count in counts.items() if not "+" <= character <= "9"):
        return None
    if any(ord(mark) in data for mark in ",./" if mark not in (dialect.decimal, dialect.delimiter)):
        return None
    return counts["\n"], counts[dialect.delimiter]
