"""Reads many statements as one, where they differ only in their numbers.

The lines of a mesh, the turns of a loop and the calls of a defined gate are the rows of a batch. Its statement is
parsed once, with a `Column` for each number that differs between the rows. A batch only saves time: if anything in it
is wrong or out of the ordinary, it is given up, and reading its rows singly finds the same operations or the fault.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import TypeVar

import numpy as np

from ..gaussian.symplectic import Array
from .arithmetic import literals
from .circuit import Op
from .script import GAP, NotTogether, Script

_Row = TypeVar("_Row")
# Fewer statements than this are quicker to read singly.
FEW = 8
_MOST_ROWS = 4096
_MOST_CHARACTERS = 2**20
_PARTS = 16
_BETWEEN = "\0"
# A real number that is a token of its own. It starts with a plain digit, which is much the quickest to search for.
_NUMBER = re.compile(r"([0-9](?<![\w.].)[0-9]*+(?:\.[0-9]*+)?+(?:[eE][-+]?[0-9]++)?+)(?![\w.])")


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
    joined = _BETWEEN.join(texts)
    if GAP in joined or joined.count(_BETWEEN) >= len(texts):
        raise NotTogether
    for places, form, by_gap in _forms(joined):
        script.rows = len(places)
        if len(places) == 1:
            yield places, texts[places[0]]
            continue
        script.numbers = [literals(tokens) for tokens in by_gap][::-1]
        yield places, form
        if script.numbers:
            raise NotTogether


def _forms(joined: str) -> Iterator[tuple[list[int], str, Iterator[list[str]]]]:
    """The places of each group of statements, their text with gaps, and the numbers in each gap."""
    pieces = _NUMBER.split(joined)
    numbers, forms = pieces[1::2], GAP.join(pieces[::2]).split(_BETWEEN)
    firsts = [0, *accumulate([form.count(GAP) for form in forms])]
    groups = defaultdict(list)
    for place, form in enumerate(forms):
        groups[form].append(place)
    for form, places in groups.items():
        starts = [firsts[place] for place in places]
        yield places, form, ([numbers[start + gap] for start in starts] for gap in range(form.count(GAP)))
