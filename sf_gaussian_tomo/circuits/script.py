"""What the Blackbird and XIR readers share: the limits on a script, its tokens, and the operations found so far."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError, users_text
from .circuit import Op, collector_paused
from .validation import checked_op, checked_ops

MAX_PROGRAM_BYTES = 16 * 2**20
MAX_LINES = 1_000_000
MAX_OPERATIONS = 200_000
MAX_NESTING = 20
MAX_STATEMENT_TOKENS = 1_000_000
# A step is a token read or an array entry computed. Loops, definitions and reused arrays pay each time.
MAX_STEPS = 5_000_000
_CHARACTERS_PER_STEP = 32
# If every statement is shorter than this, counting their tokens ahead takes longer than it can save.
_SHORT_STATEMENT = 50
_STATEMENTS_AT_ONCE = 100
# Checking a matrix, however small, takes about as long as reading this many tokens.
_STEPS_TO_CHECK = {"Interferometer": 50, "PassiveChannel": 50, "GaussianTransform": 500}
# A call to NumPy takes about as long as reading this many tokens.
STEPS_IN_NUMPY = 5
FUNCTION_NAMES: tuple[str, ...] = ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
FUNCTION_NAMES += ("arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh")
# Stands in the text of a batch where each row has a number of its own.
GAP = "#"
_Rows = TypeVar("_Rows")

_TOKEN = re.compile(
    r"\s*((?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?: ?[jJ]\b)?|\w+|\*\*|\.\.|\"[^\"]*\"|\S)"
)
STRING = re.compile(r'"[^"\n]*"')
_AFTER_FUNCTION = "|".join(rf"(?<=\W{name}\()" for name in FUNCTION_NAMES)
_CALL = re.compile(rf"\((?:{_AFTER_FUNCTION})")
_SIGNS = b"+-*/()[],|=:\n"
# For bytes.translate: "s" for a sign, and "w" for what may be part of a word or a number.
_KINDS = bytes(ord("s" if byte in _SIGNS else "w") for byte in range(256))


class Unreadable(Exception):
    """A fault in a script, to which `Script.reading` adds the place."""


class TooMuchWork(Unreadable):
    """The script is past the limit on steps."""


class NotTogether(Unreadable):
    """The rows of a batch must be read singly."""


def _least_steps(statements: Sequence[str]) -> int:
    """A lower bound on the steps of reading these once, found many times faster than their tokens are."""
    text = STRING.sub("", "\n".join(statements))
    kinds = text.encode(errors="replace").translate(_KINDS, delete=b" \t")
    exponents = sum(map(text.count, ("e-", "e+", "E-", "E+")))
    tokens = kinds.count(b"s") + kinds.count(b"ws") - 2 * exponents
    powers = text.count("**")
    # The two signs of a power are one token.
    return tokens - powers + STEPS_IN_NUMPY * (powers + len(_CALL.findall(text)))


def too_many_operations(cause: str) -> Unreadable:
    """The error for a script of more than `MAX_OPERATIONS`, in a sentence that starts with `cause`."""
    return Unreadable(f"{cause} past the limit of {MAX_OPERATIONS:,} operations. Give the device as one matrix.")


class Script:
    """The state of reading one script, a statement at a time.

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
        rows: how many statements are being read as one: see batches.py.
        numbers: what stands in each `GAP` that is still to come, last first.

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
        self.rows = 1
        self.numbers: list[Any] = []
        self._max_steps, self._operations = max_steps, 0
        self._source, self._example, self._steps, self._statement = source, example, 0, ""
        self._tokens: Iterator[str] = iter(())

    @property
    def where(self) -> str:
        """The source and line, for a message."""
        return f"{self._source}, line {self.line}"

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn `Unreadable` into an InputError that names the line."""
        try:
            # Every result is checked for being finite, so NumPy need not warn.
            with np.errstate(all="ignore"), collector_paused():
                yield
        except Unreadable as error:
            raise InputError(f"{self.where}: {error}") from None

    def attempt(self, read: Callable[[_Rows], list[Op]], batch: _Rows) -> bool:
        """Add the operations that `read` finds in a batch. If it finds a fault, change nothing and return False."""
        before = self._steps, self._operations
        try:
            self.ops += read(batch)
        except TooMuchWork:
            raise
        except (Unreadable, InputError):
            self._steps, self._operations = before
            return False
        finally:
            self.rows, self.numbers = 1, []
        return True

    def spend(self, steps: int) -> None:
        """Count `steps` of work that is about to be done for each row, and raise `Unreadable` past the limit."""
        self._steps += steps * self.rows
        if self._steps > self._max_steps:
            raise self._too_much_work()

    def spend_on(self, statements: Sequence[str]) -> None:
        """Pay what visiting each of these costs."""
        self.spend(len(statements) + sum([len(text) // _CHARACTERS_PER_STEP for text in statements]))

    def foresee(self, statements: Sequence[str], lines: Sequence[int], is_paid: Callable[[str], bool]) -> None:
        """Raise `Unreadable` now if the tokens of those statements that are paid for would pass the limit."""
        if max(map(len, statements), default=0) < _SHORT_STATEMENT or _least_steps(statements) < self._max_steps:
            return
        steps = 0
        for start in range(0, len(statements), _STATEMENTS_AT_ONCE):
            part = statements[start : start + _STATEMENTS_AT_ONCE]
            steps += _least_steps(list(filter(is_paid, part)))
            if steps > self._max_steps:
                self.line = lines[start + part.index(max(part, key=len))]
                raise self._too_much_work()

    def _too_much_work(self) -> TooMuchWork:
        return TooMuchWork(
            f"written out in full, the program is past the limit of {self._max_steps:,} numbers, names and "
            "signs. Shorten it, or give the device as one matrix."
        )

    def visit(self, line: int, statement: str) -> None:
        """Make `statement`, which starts on `line`, the one that messages speak of, and pay for its length."""
        self.line, self._statement = line, statement
        self.spend(1 + len(statement) // _CHARACTERS_PER_STEP)

    def start(self, text: str, *, is_paid: bool = True) -> None:
        """Begin to read the tokens of `text`, which is the visited statement or a part of it."""
        tokens = self._split(text)
        if is_paid:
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

    def take_numbers(self) -> Any:
        """Move past a `GAP`, and return what the rows have there."""
        if not self.numbers:
            raise self.syntax_error()
        self.take()
        return self.numbers.pop()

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

    def checked(
        self, name: str, args: Sequence[object], kwargs: Mapping[str, object], modes: Sequence[object]
    ) -> list[Op]:
        """Each row's operation, once the limits have room for it."""
        self._operations += self.rows
        if self._operations > MAX_OPERATIONS:
            raise too_many_operations("the program goes")
        if name in _STEPS_TO_CHECK:
            self.spend(_STEPS_TO_CHECK[name] + sum(getattr(value, "size", 0) for value in (*args, *kwargs.values())))
        if self.rows == 1:
            return [checked_op(name, args, kwargs, modes, self.where)]
        return checked_ops(name, args, kwargs, modes, self.where, self.rows)
