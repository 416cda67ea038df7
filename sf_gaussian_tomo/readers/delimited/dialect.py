"""Finding the delimiter and the decimal mark, or saying that the file does not settle them."""

import re

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers.delimited.cells import WHITESPACE, Dialect, Line, is_comment, starts_as_number
from sf_gaussian_tomo.readers.options import Layout, TableOptions
from sf_gaussian_tomo.readers.table import shorten

# In order of preference where several fit equally well.
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_VOTING_LINES = 40
_VOTING_CHARACTERS = 20_000

_NUMBER_DEBRIS = re.compile(r"[-+−\d.,;|eEijIm*()\s\"]+")
_TWO_INTEGERS = re.compile(r"[-+−]?\d+,\d+(?:[eE][-+]?\d+)?")
_ONLY_A_FRACTION = re.compile(r"-0,|.*,0\d|.*[eE]")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def detect_dialect(label: str, head: list[Line], layout: Layout, options: TableOptions) -> Dialect:
    lines = [line for line in head if line.text.strip() and not is_comment(line.text)]
    delimiters = [options.delimiter_character] if options.delimiter_character else _DELIMITERS
    candidates = [Dialect(mark, decimal) for mark in delimiters for decimal in options.decimal or ".,"]
    votes = dict.fromkeys(candidates, 0)
    for line in _voters(lines):
        debris = {dialect: _debris(dialect, line.text) for dialect in candidates}
        least = min((amount for amount in debris.values() if amount is not None), default=-1)
        for dialect in candidates:
            votes[dialect] += debris[dialect] == least
    best = max(candidates, key=votes.__getitem__)
    numeric = list(filter(_starts_as_data, lines))
    rows = [line.text.strip() for line in numeric[-200:]]
    undecided = options.delimiter is None and options.decimal is None
    if undecided and 2 * sum(bool(_TWO_INTEGERS.fullmatch(row)) for row in rows) > len(rows):
        best = _one_column_or_two(label, lines, numeric, layout)
    if best.decimal == "," and options.decimal is None:
        _refuse_thousands(label, best, numeric)
    return best


def _starts_as_data(line: Line) -> bool:
    return starts_as_number(line.text.lstrip(" \t,;|"))


def _voters(lines: list[Line]) -> list[Line]:
    """The last rows of data in the head. A name such as "spare 1" has no vote, or it would break a tie for spaces."""
    later = lines[len(lines) // 2 :]
    rows = list(filter(_starts_as_data, lines)) if any(map(_starts_as_data, later)) else later
    longest = max((len(line.text) for line in rows), default=1)
    return rows[-min(max(_VOTING_CHARACTERS // longest, 3), _VOTING_LINES) :]


def _debris(dialect: Dialect, text: str) -> int | None:
    """How many digits the dialect strands in cells like "5;2". None if it finds no number at all."""
    cells = dialect.split(text)
    others = [cell for cell in cells if dialect.number(cell) is None]
    if len(others) == len(cells):
        return None
    return sum(len(re.findall(r"\d", cell)) for cell in others if _NUMBER_DEBRIS.fullmatch(cell))


def _one_column_or_two(label: str, lines: list[Line], numeric: list[Line], layout: Layout) -> Dialect:
    """Settle whether "1,5" is one and a half, or one and five."""
    one, two = Dialect("\t", ","), Dialect(",", ".")
    rows = [line for line in numeric if _TWO_INTEGERS.fullmatch(line.text.strip())]
    if any(_ONLY_A_FRACTION.match(line.text.strip()) for line in rows):
        return one
    if any(re.fullmatch(r"-?\d+,-\d+", line.text.strip()) for line in numeric):
        return two
    above = [line.text for line in lines if line.number < rows[0].number]
    if above and re.fullmatch(r"\S+( ?[(\[].*)?", above[-1].strip()):
        return two if "," in above[-1] else one
    if layout.detector == "heterodyne" or layout.modes == 2:
        return two
    raise InputError(
        f"{label}, line {rows[0].number}: {shorten(rows[0].text)} may be one number or two; "
        "pass `decimal=','` for one or `delimiter=','` for two"
    )


def _refuse_thousands(label: str, dialect: Dialect, lines: list[Line]) -> None:
    first = None
    for line in lines:
        for cell in dialect.split(line.text):
            if _MAYBE_THOUSANDS.fullmatch(cell):
                first = first or (line.number, cell)
            elif "," in cell and dialect.number(cell) is not None:
                return
    if first:
        raise InputError(
            f"{label}, line {first[0]}: the comma in {first[1]!r} may mark decimals or thousands; "
            "pass `decimal=','` if it marks decimals, or save the file without thousands separators"
        )
