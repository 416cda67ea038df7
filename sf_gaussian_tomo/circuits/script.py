"""What the Blackbird and XIR readers share: the limits on a script, its tokens, and the operations found so far."""

import math
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..errors import InputError, users_text
from .circuit import Op
from .gates import LOSSLESS_PASSIVE
from .validation import checked_op

MAX_PROGRAM_BYTES = 16 * 2**20
MAX_LINES = 1_000_000
MAX_OPERATIONS = 200_000
MAX_NESTING = 20
MAX_STATEMENT_TOKENS = 1_000_000
# A step is a token read or an array entry computed. Loops, definitions and reused arrays pay each time.
MAX_STEPS = 5_000_000
_CHARACTERS_PER_STEP = 32
# Checking a matrix, however small, takes about as long as reading this many tokens.
_STEPS_TO_CHECK = {"Interferometer": 50, "PassiveChannel": 50, "GaussianTransform": 500}
# A probe of 256 modes is within this, and so is read only once.
_STEPS_BEFORE_SKIMMING = 80_000
_MOST_REMEMBERED = 10_000
_SHORT_STATEMENT = 80
# A call to NumPy takes about as long as reading this many tokens.
STEPS_IN_NUMPY = 5
FUNCTION_NAMES: tuple[str, ...] = ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
FUNCTION_NAMES += ("arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh")
_CALLS_NUMPY = frozenset([*FUNCTION_NAMES, "**"])

_TOKEN = re.compile(
    r"\s*((?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?: ?[jJ]\b)?|\w+|\*\*|\.\.|\"[^\"]*\"|\S)"
)


class Unreadable(Exception):
    """A fault in a script, to which `Script.reading` adds the place."""


class TooMuchWork(Unreadable):
    """The script is past the limit on steps."""


class Stretch(NamedTuple):
    """The operations from `first` to `stop` in `Script.ops`, and the steps that they took to read."""

    first: int
    stop: int
    steps: int
    is_passive: bool


def too_many_operations(cause: str) -> Unreadable:
    """The error for a script of more than `MAX_OPERATIONS`, in a sentence that starts with `cause`."""
    return Unreadable(f"{cause} past the limit of {MAX_OPERATIONS:,} operations. Give the device as one matrix.")


class Script:
    """The state of reading one script, a statement at a time.

    A long script is first skimmed, so that one past a limit is refused before the bulk of it is evaluated. That bulk
    is lossless passive gates, whose angles no limit depends on, so in a skim earlier ones stand in for them.

    Args:
        text: the whole script.
        source: its name in messages.
        example: a gate in its language, to show after a syntax error.
        max_steps: the limit on work.

    Attributes:
        lines: the script's lines.
        line: the number, from 1, of the line that messages name.
        token: the next token of the statement, or "" at its end.
        following: the token after that.
        ops: the operations found so far.

    Raises:
        InputError: if the text is past the limit on size or on lines.
    """

    def __init__(self, text: str, source: str, example: str, max_steps: int = MAX_STEPS) -> None:
        if len(text) > MAX_PROGRAM_BYTES:
            raise InputError(f"{source} is larger than the limit of {MAX_PROGRAM_BYTES >> 20} MB for a program.")
        text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        if max(text.count("\n"), text.count(";")) > MAX_LINES:
            raise InputError(f"{source} has more than the limit of {MAX_LINES:,} lines or statements. Shorten it.")
        self.lines, self.line, self.token, self.following = text.split("\n"), 1, "", ""
        self.ops: list[Op] = []
        self._max_steps, self._characters = max_steps, len(text)
        self._source, self._example, self._steps, self._statement = source, example, 0, ""
        self._tokens: Iterator[str] = iter(())
        self._skim_from, self._has_stand_ins, self._last_active = math.inf, False, -1
        self._same: dict[Hashable, Stretch] = {}
        self._alike: dict[Hashable, Stretch] = {}

    @property
    def where(self) -> str:
        """The source and line, for a message."""
        return f"{self._source}, line {self.line}"

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn `Unreadable` into an InputError that names the line."""
        try:
            # Every result is checked for being finite, so NumPy need not warn.
            with np.errstate(all="ignore"):
                yield
        except Unreadable as error:
            raise InputError(f"{self.where}: {error}") from None

    def expand(self, read: Callable[[], None], preview: Callable[[], object]) -> None:
        """Have `read` add the operations. If it only skimmed them, call `preview` and then have it read them all."""
        steps, self._skim_from = self._steps, self._steps + _STEPS_BEFORE_SKIMMING
        read()
        if self._has_stand_ins:
            preview()
            self.ops, self._steps, self._skim_from, self._last_active = [], steps, math.inf, -1
            self.forget()
            read()

    def will_skim(self, steps: int = 0) -> bool:
        """Whether stand-ins will do, once `steps` more are spent."""
        return self._steps + steps > self._skim_from

    def mark(self) -> tuple[int, int]:
        """The present state, for `since`."""
        return len(self.ops), self._steps

    def since(self, mark: tuple[int, int]) -> Stretch:
        return Stretch(mark[0], len(self.ops), self._steps - mark[1], self._last_active < mark[0])

    def repeat(self, stretch: Stretch, times: int = 1, *, stand_in: bool = False) -> None:
        """Add and pay for a stretch again, in place of reading the same, or with `stand_in` the like."""
        self._make_room(times * (stretch.stop - stretch.first))
        self.spend(times * stretch.steps)
        self.ops += self.ops[stretch.first : stretch.stop] * times
        self._has_stand_ins |= stand_in
        if not stretch.is_passive:
            self._last_active = len(self.ops) - 1

    def remember(self, mark: tuple[int, int], same: Hashable, alike: Hashable, *, costs_alike: bool = False) -> None:
        """Keep what was read since `mark`, under a key for the very same and one that leaves out the arguments."""
        if self._steps < _STEPS_BEFORE_SKIMMING:
            return
        if len(self._same) < _MOST_REMEMBERED:
            self._same[same] = self.since(mark)
        if self.will_skim() and len(self._alike) < _MOST_REMEMBERED and (stretch := self.since(mark)).is_passive:
            self._alike[alike] = stretch if costs_alike else stretch._replace(steps=0)

    def recall(self, same: Hashable, alike: Hashable) -> bool:
        """Repeat what was remembered under either key, if that will do for the visited statement."""
        if stretch := self._same.get(same):
            self.repeat(stretch)
        elif self.will_skim() and (stretch := self._alike.get(alike)):
            self.repeat(stretch, stand_in=True)
        return stretch is not None

    def forget(self) -> None:
        """After a variable has changed, the same text may mean something else."""
        self._same.clear()

    def spend(self, steps: int) -> None:
        """Count `steps` of work that is about to be done, and raise `Unreadable` past the limit."""
        self._steps += steps
        if self._steps > self._max_steps:
            self.foresee(0)

    def foresee(self, steps: int) -> None:
        """Raise `Unreadable` now if `steps` more, which are sure to come, would pass the limit."""
        if self._steps + steps > self._max_steps:
            raise TooMuchWork(
                f"written out in full, the program is past the limit of {self._max_steps:,} numbers, names and "
                "signs. Shorten it, or give the device as one matrix."
            )

    def visit(self, line: int, statement: str) -> None:
        """Make `statement`, which starts on `line`, the one that messages speak of, and pay for its length."""
        self.line, self._statement = line, statement
        self.spend(1 + len(statement) // _CHARACTERS_PER_STEP)

    def foresee_tokens(self, statements: Iterable[tuple[int, str]]) -> None:
        """Raise `Unreadable` now if these texts, each on its line, would pass the limit even if read only once."""
        # A character costs at most this, in a chain of powers.
        if 3 * self._characters < self._max_steps:
            return
        steps = 0
        for line, text in statements:
            # Counting those that are short and plain would take longer than it can save.
            if len(text) > _SHORT_STATEMENT or "+" in text or "*" in text or "/" in text:
                self.line = line
                tokens = self._split(text)
                steps += len(tokens) + STEPS_IN_NUMPY * sum(map(_CALLS_NUMPY.__contains__, tokens))
                self.foresee(steps)

    def start(self, text: str) -> None:
        """Begin to read the tokens of `text`, which is the visited statement or a part of it."""
        tokens = self._split(text)
        self.spend(len(tokens))
        self._tokens = iter(tokens)
        self.token, self.following = next(self._tokens, ""), next(self._tokens, "")

    @staticmethod
    def _split(text: str) -> list[str]:
        # Spaces with no token after them would be scanned again from each of them.
        text = text.rstrip()
        if len(text) <= MAX_STATEMENT_TOKENS:
            tokens = _TOKEN.findall(text)
        else:
            tokens = [match[1] for match in islice(_TOKEN.finditer(text), MAX_STATEMENT_TOKENS + 1)]
        if len(tokens) > MAX_STATEMENT_TOKENS:
            raise Unreadable(
                f"the statement is past the limit of {MAX_STATEMENT_TOKENS:,} numbers, names and signs. Shorten it."
            )
        return tokens

    def take(self) -> str:
        """Move past the next token, and return it."""
        taken, self.token, self.following = self.token, self.following, next(self._tokens, "")
        return taken

    def accept(self, token: str) -> bool:
        """Move past the next token if it is `token`, and say whether it was."""
        if self.token != token:
            return False
        self.token, self.following = self.following, next(self._tokens, "")
        return True

    def expect(self, token: str) -> None:
        """Move past `token`, where "" is the end of the statement, or raise `Unreadable`."""
        if not self.accept(token):
            raise self.syntax_error()

    def name(self) -> str:
        """Move past a name and return it, or raise `Unreadable`."""
        if not self.token.isidentifier():
            raise self.syntax_error()
        return self.take()

    def syntax_error(self, advice: str = "") -> Unreadable:
        """The error to raise for the visited statement, with `advice` or else the example of a gate."""
        shown = " ".join(self._statement[:200].split())[:80]
        usual = "Write ** for a power." if self.token == "^" else f"A gate is written as in `{self._example}`."
        users_text(f"`{shown}`")
        return Unreadable(f"syntax error in `{shown}`. {advice or usual}")

    def checked(self, name: str, args: Sequence[object], kwargs: Mapping[str, object], modes: Sequence[int]) -> Op:
        """What `checked_op` makes of these, once the limits have room for it."""
        self._make_room(1)
        if name in _STEPS_TO_CHECK:
            self.spend(_STEPS_TO_CHECK[name] + sum(getattr(value, "size", 0) for value in (*args, *kwargs.values())))
        return checked_op(name, args, kwargs, modes, self.where)

    def add(self, op: Op) -> None:
        if op.name not in LOSSLESS_PASSIVE:
            self._last_active = len(self.ops)
        self.ops.append(op)

    def _make_room(self, operations: int) -> None:
        if len(self.ops) + operations > MAX_OPERATIONS:
            raise too_many_operations("the program goes")
