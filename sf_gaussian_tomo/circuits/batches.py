"""Reads many statements as one, where they differ only in their numbers.

The lines of a mesh, the turns of a loop and the calls of a defined gate are the rows of a batch. Its statement is
parsed once, with a `Column` for each number that differs between the rows. A batch only saves time: if anything in it
is wrong or out of the ordinary, it is given up, and reading its rows singly finds the same operations or the fault.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import TypeVar

import numpy as np

from ..gaussian.symplectic import Array
from .arithmetic import literals
from .circuit import Op
from .script import GAP, NotTogether, Script

_Row = TypeVar("_Row")
# The places of statements, their text with gaps, and the numbers in each gap.
_Group = tuple[list[int], str, Sequence[Sequence[str]]]
# Fewer statements than this are quicker to read singly.
FEW = 64
_MOST_ROWS = 4096
_MOST_CHARACTERS = 2**20
_PARTS = 16
# A pattern takes long to compile, and longer for each gap.
_ROWS_FOR_PATTERN = 500
_MOST_PATTERN_GAPS = 20
_COMMON_SHARE = 0.1
_BETWEEN = "\0"
_AFTER_DIGIT = r"[0-9]*+(?:\.[0-9]*+)?+(?:[eE][-+]?[0-9]++)?+"
# A real number that is a token of its own. To look behind only after its first digit makes the search much quicker.
_NUMBER = re.compile(rf"([0-9](?<![\w.].){_AFTER_DIGIT})(?![\w.])")
# The same, where the text around it is known.
_KNOWN_NUMBER = f"([0-9]{_AFTER_DIGIT})"


class Found:
    """The operations of a batch, which are found statement by statement but act row by row."""

    def __init__(self) -> None:
        self._rows: list[int] = []
        self._ops: list[Op] = []

    def add(self, rows: Sequence[int], ops: list[Op]) -> None:
        self._rows += rows
        self._ops += ops

    def in_order(self) -> tuple[Array, list[Op]]:
        """The row of each operation, and the operations."""
        rows = np.array(self._rows, dtype=int)
        order = np.argsort(rows, kind="stable")
        return rows[order], [self._ops[place] for place in order.tolist()]


def read_rows(
    script: Script,
    rows: Sequence[_Row],
    together: Callable[[Sequence[_Row]], list[Op]],
    singly: Callable[[_Row], object],
    size: int = _MOST_ROWS,
) -> None:
    """Add the operations of `rows` to the script. A batch that is given up is tried again in smaller parts."""
    for start in range(0, len(rows), size):
        batch = rows[start : start + size]
        if script.attempt(together, batch):
            continue
        if len(batch) > _PARTS:
            read_rows(script, batch, together, singly, max(len(batch) // _PARTS, _PARTS))
        else:
            for row in batch:
                singly(row)


def alike(script: Script, texts: Sequence[str]) -> Iterator[tuple[list[int], str]]:
    """Group statements that differ only in their numbers. Yields the places of each group, and its one text.

    That text has a `GAP` for each number. Until the next group, the script is set to read it for all of those places.
    """
    if sum(map(len, texts)) > _MOST_CHARACTERS:
        raise NotTogether
    joined = "".join(texts)
    if GAP in joined or _BETWEEN in joined:
        raise NotTogether
    for places, form, by_gap in _groups(texts):
        script.rows = len(places)
        if len(places) == 1:
            yield places, texts[places[0]]
            continue
        script.numbers = [literals(tokens) for tokens in by_gap][::-1]
        yield places, form
        if script.numbers:
            raise NotTogether


def _groups(texts: Sequence[str]) -> Iterator[_Group]:
    """While one form is common, a pattern made for it finds its numbers several times faster than a search."""
    left = list(range(len(texts)))
    while len(left) >= _ROWS_FOR_PATTERN:
        pieces = _NUMBER.split(texts[left[len(left) // 2]])[::2]
        if len(pieces) > _MOST_PATTERN_GAPS:
            break
        # The last two groups say whether a statement has the form or not.
        pattern = _KNOWN_NUMBER.join(map(re.escape, pieces)) + f"({_BETWEEN})|[^{_BETWEEN}]*+({_BETWEEN})"
        joined = _BETWEEN.join([texts[place] for place in left]) + _BETWEEN
        *by_gap, has_form, has_another = zip(*re.findall(pattern, joined), strict=True)
        places = list(compress(left, has_form))
        if len(places) < _COMMON_SHARE * len(left):
            break
        yield places, GAP.join(pieces), [list(compress(tokens, has_form)) for tokens in by_gap]
        left = list(compress(left, has_another))
    if left:
        yield from _searched(texts, left)


def _searched(texts: Sequence[str], places: list[int]) -> Iterator[_Group]:
    pieces = _NUMBER.split(_BETWEEN.join([texts[place] for place in places]))
    numbers, forms = pieces[1::2], GAP.join(pieces[::2]).split(_BETWEEN)
    groups, start = defaultdict(list), 0
    for place, form in zip(places, forms, strict=True):
        stop = start + form.count(GAP)
        groups[form].append((place, *numbers[start:stop]))
        start = stop
    for form, rows in groups.items():
        own_places, *by_gap = zip(*rows, strict=True)
        yield list(own_places), form, by_gap
