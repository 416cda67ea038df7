"""Hooks into the Blackbird library that keep line numbers and bound the work a script can ask for."""

from typing import Any

import numpy as np
from antlr4.error.ErrorListener import ErrorListener
from blackbird.auxiliary import _VAR, _expression
from blackbird.error import BlackbirdSyntaxError
from blackbird.listener import BlackbirdListener

from ..errors import InputError
from .circuit import Op
from .validation import checked_op

# Characters of script that all loops together may expand to.
MAX_LOOP_EXPANSION = 500_000


class LineErrors(ErrorListener):
    """Names the line of a syntax error; the library's own listener can crash while describing one."""

    def __init__(self, source: str, text: str) -> None:
        self._source, self._lines = source, text.split("\n")

    def syntaxError(self, recogniser: Any, symbol: Any, line: int, column: int, message: str, error: Any) -> None:
        shown = self._lines[line - 1].strip()[:80] or "the end of the file"
        raise InputError(
            f"{self._source}, line {line}: syntax error in `{shown}`. "
            "A gate is written as in `BSgate(0.7, 0.2) | [0, 1]`, after the name and version lines."
        )


class BoundedListener(BlackbirdListener):
    """Collects checked operations, and refuses loops and integers that would take unbounded time."""

    def __init__(self, source: str, max_operations: int) -> None:
        super().__init__()
        self.ops: list[Op] = []
        self.line = 1
        self._source, self._max_operations, self._expansion = source, max_operations, 0

    @property
    def _where(self) -> str:
        return f"{self._source}, line {self.line}"

    def enterEveryRule(self, ctx: Any) -> None:
        self.line = ctx.start.line

    def exitInclude(self, ctx: Any) -> None:
        raise InputError(f"{self._where}: `include` is not allowed. Paste the gates in.")

    def exitExpressionvar(self, ctx: Any) -> None:
        super().exitExpressionvar(ctx)
        value = _VAR[ctx.name().getText()]
        if isinstance(value, int) and abs(value) >= 10**15:
            raise InputError(f"{self._where}: a whole number is too large. The limit is 15 digits.")

    def exitPowerLabel(self, ctx: Any) -> None:
        """The library reads -2**2 as 4, and computes whole powers in 64 bits, where 2**64 silently becomes 0."""
        if ctx.getText().startswith("-"):
            raise InputError(f"{self._where}: a minus sign before a power is ambiguous. Write -(a**b) or (-a)**b.")
        try:
            base, exponent = (_expression(operand) for operand in ctx.expression())
        except BlackbirdSyntaxError:
            return  # A loop variable has no value yet.
        if np.any(np.abs(np.asarray(base, dtype=complex) ** exponent) >= 1e15):
            raise InputError(f"{self._where}: a power is too large. The limit is 1e15.")

    def exitForloop(self, ctx: Any) -> None:
        self.line = ctx.start.line
        if ctx.rangeval():
            turns = len(range(*map(int, ctx.rangeval().getText().split(":"))))
        else:
            turns = ctx.vallist().getChildCount()
        self._expansion += turns * sum(len(statement.getText()) for statement in ctx.statement_list)
        if self._expansion > MAX_LOOP_EXPANSION:
            raise InputError(
                f"{self._where}: the loops expand past the limit of {MAX_LOOP_EXPANSION:,} characters. "
                "Shorten them, or write the gates out."
            )
        super().exitForloop(ctx)

    def exitStatement(self, ctx: Any) -> None:
        self.line = ctx.start.line
        super().exitStatement(ctx)
        for op in self.program.operations[len(self.ops) :]:
            self.ops.append(checked_op(op["op"], op.get("args", ()), op.get("kwargs", {}), op["modes"], self._where))
        if len(self.ops) > self._max_operations:
            raise InputError(f"{self._where}: more than the limit of {self._max_operations:,} operations.")
