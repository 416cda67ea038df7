"""What a cell of a small table is: an entry, a label, or neither. One that is neither is refused, never left out."""

import re
import unicodedata

from sf_gaussian_tomo.readers.delimited.cells import Dialect, is_missing
from sf_gaussian_tomo.readers.table import Kind

ELLIPSES = ("...", "…", "⋮", "⋱", "⋯")

_BARE_UNIT = re.compile(r"(?:^|(?<=[-+−]))(?= ?(?:im|[ijI])\)?$)")
_DECIMAL = {mark: re.compile(rf"\d[.{mark}]\d|(?<![\w.])\.\d") for mark in ".,"}
_FUNCTION = re.compile(r"(?<![a-z])(?:sqrt|√|(?:exp|cosh?|sinh?|tanh?|complex) ?[(\[{])")
_CONSTANTS = {"i", "j", "im", "e", "pi", "π"}
# As in R's [1,] and [,1], a ket, or a size such as 3x3.
_NUMBERING = re.compile(r"\[(?:\d+,?|,\d+)\]|\|[\d,]+[>⟩]|[<⟨][\d,]+\||\(\d+\)|#\d+|\d+:|\d+ ?[x×] ?\d+")


def entry(cell: str, dialect: Dialect) -> float | complex | None:
    """The value of a cell. In a matrix, unlike among samples, i alone is a number."""
    value = dialect.number(cell)
    return dialect.number(_BARE_UNIT.sub("1", cell, 1)) if value is None else value


def is_label(cell: str, dialect: Dialect) -> bool:
    """Whether a cell can name something. One with a decimal number, arithmetic or a mark for no value cannot.

    >>> [is_label(cell, Dialect(",", ".")) for cell in ("out1", "Im(2)", "{{0.5", "1/Sqrt[2]", "[1", "nan")]
    [True, True, False, False, False, False]
    """
    if dialect.number(cell) is not None or is_missing(cell) or cell in ("-", "–", "—", *ELLIPSES):
        return False
    if dialect.kind(cell) is Kind.TIMESTAMP or _NUMBERING.fullmatch(cell):
        return True
    text = unicodedata.normalize("NFKC", cell).casefold()
    if _DECIMAL[dialect.decimal].search(text) or _FUNCTION.search(text):
        return False
    # A bracket that is left open belongs to the matrix or to a formula.
    if sum(map(text.count, "([{")) != sum(map(text.count, ")]}")):
        return False
    words = re.findall(r"[^\W\d]+", text)
    if not _CONSTANTS.issuperset(words):
        return True
    if text[:1].isalpha():
        return not (re.search(r"[-+*/^]", text) and re.search(r"\d|pi|π", text))
    return not words and not re.search(r"\d", text)


def is_prose(cell: str) -> bool:
    """Whether a cell holds a word, and not only numbers, functions and symbols of one letter."""
    words = re.findall(r"[^\W\d_]{2,}", _FUNCTION.sub(" ", cell.casefold()))
    return not is_missing(cell) and not _CONSTANTS.issuperset(words)
