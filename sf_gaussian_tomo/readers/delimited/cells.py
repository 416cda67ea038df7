"""Lines into cells, and cells into numbers."""

import csv
import re
from dataclasses import dataclass
from typing import NamedTuple

from sf_gaussian_tomo.readers.table import Kind

WHITESPACE = " "

_UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_REAL = re.compile(rf"[-+]?{_UNSIGNED}")
_COMPLEX = re.compile(rf"(?:([-+]?{_UNSIGNED}) *(?=[-+]))?([-+]?) *(-?{_UNSIGNED}) ?[*⋅]?(?:im|[ijIJⅈ])")
_SPELLINGS = {
    ".": str.maketrans({"−": "-", "D": "e", "d": "e"}),
    ",": str.maketrans({"−": "-", "D": "e", "d": "e", ",": ".", ".": ","}),
}
_SPREADSHEET_ERROR = r"#(?:N/A|NV|DIV/0!|VALUE!|WERT!|NUM!|ZAHL!|REF!|NAME\?|NULL!)"
_MISSING = re.compile(
    rf"\(?[-+]?(?:nan|inf)(?:[-+(].*)?|[-+]?(?:infinity|∞)|n/?a|<na>|null|none|missing|{_SPREADSHEET_ERROR}|#{{3,}}"
    r"|err(?:or)?|ovld|overload|overflow|overrange|\?+|\*+",
    re.IGNORECASE,
)
_TIMESTAMP = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?(?!\d)|\d\d?([-/.])(?:\d\d?|[A-Za-z]{3})\2\d{2}|\d\d?:\d\d")
_STARTS_AS_NUMBER = re.compile(r"[<>~('=\"$€]*[-+−–]* ?[.,]?\d")
_COMMENT = re.compile(rf"\s*(?!{_SPREADSHEET_ERROR}|#{{3,}}[,;\t] *[-+.\d])(?:\"?[#%]|//)")
_TRAILING_COMMENT = re.compile(rf"(?<=[\d.)])\s+(?!{_SPREADSHEET_ERROR}|###)#.*")
_LONE_NUMBER = re.compile(r"([-+]?[\d.]{1,40}(?:,\d{1,40}(?=[eE;\t]))?(?:[eE][-+]?\d{1,4})?) *[,;\t][,;\t ]*")


class Line(NamedTuple):
    number: int
    text: str


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def starts_as_number(text: str) -> bool:
    return bool(_STARTS_AS_NUMBER.match(text))


def lone_time(text: str) -> float | None:
    """The first cell of a line, if it is a number and only empty cells follow it."""
    found = _LONE_NUMBER.fullmatch(text.replace('"', "").lstrip(" ").rstrip("\r\n"))
    return float(number) if found and _REAL.fullmatch(number := found[1].replace(",", ".")) else None


@dataclass(frozen=True)
class Dialect:
    """How a file writes its cells. Those at the positions `ignored` read as empty."""

    delimiter: str
    decimal: str
    ignored: frozenset[int] = frozenset()

    def split(self, text: str) -> list[str]:
        """The cells of a line, without quotes, padding, a trailing comment or trailing empty cells."""
        if "#" in text:
            text = _TRAILING_COMMENT.sub("", text)
        if '"' in text:
            cells = self._split_quoted(text)
        else:
            cells = text.split(None if self.delimiter == WHITESPACE else self.delimiter)
        cells = ["" if place in self.ignored else cell.strip() for place, cell in enumerate(cells)]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def _split_quoted(self, text: str) -> list[str]:
        if self.delimiter == WHITESPACE:
            text = " ".join(text.split())
        try:
            return next(csv.reader([text.rstrip()], delimiter=self.delimiter, skipinitialspace=True, strict=True))
        except csv.Error:  # The stray quote stays in its cell, which is then no number.
            return text.split(self.delimiter)

    def number(self, cell: str) -> float | complex | None:
        """The value of a cell. Unlike `float`, this takes no "nan", "1_000" or digits of other scripts."""
        if self.decimal == "." and _REAL.fullmatch(cell):
            return float(cell)
        cell = cell.translate(_SPELLINGS[self.decimal]).replace("*^", "e")
        if _REAL.fullmatch(cell):
            return float(cell)
        if cell.startswith("(") and cell.endswith(")"):
            cell = cell[1:-1].strip()
        if parts := _COMPLEX.fullmatch(cell):
            return complex(float(parts[1] or 0), -float(parts[3]) if parts[2] == "-" else float(parts[3]))
        return None

    def kind(self, cell: str) -> Kind:
        """What a cell is meant to be. A damaged or missing number is REAL, so that it is refused and not skipped."""
        if not cell:
            return Kind.EMPTY
        if (value := self.number(cell)) is not None:
            return Kind.COMPLEX if isinstance(value, complex) else Kind.REAL
        if _TIMESTAMP.match(cell):
            return Kind.TIMESTAMP
        if is_missing(cell) or (starts_as_number(cell) and not re.search(r"[^\W\d_]{3}", cell)):
            return Kind.REAL
        return Kind.TEXT
