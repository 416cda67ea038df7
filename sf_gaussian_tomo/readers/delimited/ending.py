"""A file that stops without a newline may have stopped in the middle of its last number."""

import re
from collections.abc import Container
from statistics import median

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers.delimited.cells import Dialect, Line, is_comment
from sf_gaussian_tomo.readers.table import shorten

# Formats that drop trailing zeros lose this many digits only once in a thousand numbers.
_EVIDENT_SHORTFALL = 3
_ROWS_TO_TRUST_FIXED_WIDTH = 30


def check_last_number(label: str, dialect: Dialect, used: Container[int], before: str, last: Line) -> str | None:
    """Refuse a last number that is evidently shorter than those in the text `before`. Return a note if in doubt."""
    cells = dialect.split(last.text)
    place = len(cells) - 1
    if is_comment(last.text) or place not in used:
        return None
    if not last.text.endswith(cells[place]) or cells[place][-1] in ")ijIJm":
        return None
    rows = [dialect.split(line) for line in before.rsplit("\n", 200)[-200:] if not is_comment(line)]
    earlier = [row[place] for row in rows if len(row) > place and dialect.number(row[place]) is not None]
    if not earlier:
        return None
    lengths = {_length_after_integer(cell) for cell in earlier}
    shortfall = min(lengths) - _length_after_integer(cells[place])
    fixed = len(lengths) == 1 and (len(earlier) >= _ROWS_TO_TRUST_FIXED_WIDTH or "e" in earlier[0].lower())
    if shortfall >= (1 if fixed else _EVIDENT_SHORTFALL):
        raise InputError(
            f"{label}, line {last.number}: the file ends in {shorten(cells[place])}, which looks cut off beside "
            f"{shorten(earlier[-1])} above it; copy the file again, or end the line if the number is complete"
        )
    if len(cells[place].lstrip("+-")) < median(len(cell.lstrip("+-")) for cell in earlier):
        return f"line {last.number} has no line ending; check that its last number, {cells[place]}, is complete"
    return None


def _length_after_integer(cell: str) -> int:
    return len(re.sub(r"^[-+−]?\d*", "", cell))
