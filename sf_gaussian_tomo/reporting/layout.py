"""Fits what an outcome has to say into a few lines of a terminal, the most important first."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto

from ..errors import printable, respelling
from ..grammar import counted

WIDTH, MOST_LINES = 100, 12
VERBOSE = "`summary(verbose=True)`"
_LABEL_WIDTH = 14
# Commands stay whole to be pasted, verdicts to be searched for, and figures keep their errors.
_WORD = re.compile(r"(?:`[^`\n]*`|(?:ACCURACY \S+ )?NOT SHOWN|\d \+- |\S)+")


class Rank(IntEnum):
    """The order in which lines are given room. A step mends a run that failed, and advice betters one that did not."""

    HEADLINE = auto()
    STEP = auto()
    CHECKS = auto()
    WARNING = auto()
    ADVICE = auto()
    FIGURE = auto()
    DETAIL = auto()


@dataclass(frozen=True, eq=False)
class Line:
    """A row of the table if it has a `label`, and otherwise prose. It is wrapped over as many rows as it needs."""

    rank: Rank
    text: str
    label: str = ""

    @property
    def rows(self) -> list[str]:
        return wrapped(self.text, f"  {self.label:<{_LABEL_WIDTH}} " if self.label else "")

    @property
    def height(self) -> int:
        return sum(math.ceil(_columns(row) / WIDTH) for row in self.rows)


def fitted(lines: Sequence[Line], closing: Callable[[list[Line]], Line]) -> list[Line]:
    """The lines that have room, in their order, and a `closing` line of one row on those that have none."""
    room, kept = MOST_LINES - 1, set()
    for line in sorted(lines, key=lambda line: line.rank):
        if line.height <= room or line.rank is Rank.HEADLINE:
            kept.add(line)
            room -= line.height
    return [*(line for line in lines if line in kept), closing([line for line in lines if line not in kept])]


def left_out_text(lines: Iterable[Line]) -> str:
    """Ends the sentence that says where to look for these lines."""
    warnings = sum(line.rank in (Rank.STEP, Rank.WARNING) for line in lines)
    return counted(warnings, "more warning") if warnings else "the rest"


def as_text(lines: Iterable[Line]) -> str:
    return "\n".join(row for line in lines for row in line.rows)


def as_shown(text: str) -> str:
    """With options spelled as this user gives them, and nothing that a terminal would act on."""
    return printable(respelling.get()(text))


def wrapped(text: str, lead: str = "") -> list[str]:
    """Rows with a hanging indent. `textwrap` would break commands, and count a wide character as one column."""
    rows: list[str] = []
    for word in _WORD.findall(as_shown(text)):
        if rows and _columns(f"{rows[-1]} {word}") <= WIDTH:
            rows[-1] += f" {word}"
        else:
            rows.append((" " * len(lead) if rows else lead) + word)
    return rows


def _columns(text: str) -> int:
    return len(text) + sum(unicodedata.east_asian_width(character) in "WF" for character in text)
