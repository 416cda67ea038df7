"""The values in a script and their arithmetic: exact on whole numbers, always finite, and never silently complex.

Every function raises `Unreadable` where there is no such value.
"""

import math
import operator
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..gaussian.symplectic import Array
from .circuit import Column, each_row
from .script import FUNCTION_NAMES, NotTogether, Unreadable

Numeric: TypeAlias = int | float | complex | Array | Column
Value: TypeAlias = Numeric | str | None | list["Value"]

FUNCTIONS: dict[str, np.ufunc] = {name: getattr(np, name) for name in FUNCTION_NAMES}
REAL = frozenset([int, float])
_NUMERIC = (float, int, complex, np.ndarray, Column)
_LARGEST = sys.float_info.max / 2
_DIGITS_OF_LARGEST = 308
_PLAIN = r"[0-9]{1,15}+(?:\.[0-9]{1,30}+(?:e-[0-9]{2})?+)?+"
_PLAIN_ENTRY = rf" *+-?+{_PLAIN}(?:[-+]{_PLAIN}j)?+"
_PLAIN_ROW = re.compile(rf"{_PLAIN_ENTRY}(?:,{_PLAIN_ENTRY}){{0,9999}}+")


def literal(token: str) -> int | float | complex:
    """The number that `token` spells."""
    if token.isdigit() and len(token) < _DIGITS_OF_LARGEST:
        return int(token)
    value = complex(0, float(token[:-1])) if token[-1] in "jJ" else float(token)
    if not abs(value) < _LARGEST:
        raise Unreadable(f"{token[:40]} is NaN, infinite or too large. Give a finite number.")
    return value


def literals(tokens: Sequence[str]) -> Numeric:
    """The real numbers that `tokens` spell, as one number if they are all the same."""
    if tokens.count(tokens[0]) == len(tokens):
        return literal(tokens[0])
    joined = "".join(tokens)
    if joined.count(".") == len(tokens):
        return _finite_column(map(float, tokens))
    if joined.isdigit() and max(map(len, tokens)) < _DIGITS_OF_LARGEST:
        return Column(map(int, tokens))
    return Column([literal(token).real for token in tokens])


def plain_row(text: str) -> tuple[list[Value], int] | None:
    """The entries of an array's row and how many tokens they are, if it has only numbers as Python writes them."""
    if not _PLAIN_ROW.fullmatch(text):
        return None
    entries: list[Value] = [complex(word) if "j" in word else float(word) for word in text.split(",")]
    signs = text.count("+") + text.count("-") - text.count("e-")
    return entries, len(entries) + text.count("j") + text.count(",") + signs


def real_rows(value: Value, rows: int) -> tuple[float, ...]:
    """`each_row` of a value that must be a real number."""
    if type(value) not in (Column, int, float):
        raise NotTogether
    return each_row(value, rows)


def numeric(value: Value) -> Numeric:
    """`value`, if it is a number or an array."""
    if isinstance(value, bool) or not isinstance(value, _NUMERIC):
        raise Unreadable(f"a number is needed where {_described(value)} stands.")
    return value


def whole(value: Value, what: str) -> int:
    """`value` as an int, if it is one up to rounding. `what` names it in the message."""
    if type(value) is int:
        return value
    if isinstance(value, float | complex) and not value.imag:
        nearest = round(value.real)
        if math.isclose(value.real, nearest, rel_tol=1e-14):
            return nearest
    raise Unreadable(f"{what} must be a whole number, and {_described(value)} is no integer.")


def wholes(value: Value, what: str) -> int | Column:
    """Like `whole`, also for each row of a column."""
    if not isinstance(value, Column):
        return whole(value, what)
    return value if set(map(type, value)) == {int} else Column([whole(number, what) for number in value])


def matrix(rows: list[Value]) -> Array:
    """The array with these `rows`, which are lists of numbers."""
    lists = [row for row in rows if isinstance(row, list)]
    if not lists or len(lists) < len(rows) or len({len(row) for row in lists}) > 1:
        raise Unreadable("an array needs rows of the same length, with commas between their numbers.")
    kinds = {type(entry) for row in lists for entry in row}
    if not kinds <= {int, float, complex}:
        raise Unreadable("the entries of an array must be single numbers.")
    return np.array(lists, dtype=complex if complex in kinds else float)


def combined(left: Numeric, sign: str, right: Numeric) -> Numeric:
    """`left sign right` for one of + - * / **. Arrays combine entry by entry, with each other or with a number."""
    if type(left) is Column or type(right) is Column:
        return _combined_rows(left, sign, right)
    if type(left) is np.ndarray and type(right) is np.ndarray and left.shape != right.shape:
        raise Unreadable(f"arrays of the shapes {left.shape} and {right.shape} cannot be combined entry by entry.")
    try:
        result = _finite(_OPERATORS[sign](left, right))
    except ZeroDivisionError:
        raise Unreadable(f"{_described(left)} is divided by zero.") from None
    except OverflowError:
        result = None
    if result is None:
        raise _no_value(f"({_described(left)}) {sign} ({_described(right)})")
    return result


def applied(function: str, argument: Numeric) -> Numeric:
    """One of `FUNCTIONS` at `argument`, in radians where that is an angle."""
    if isinstance(argument, Column):
        return _finite_column(FUNCTIONS[function](np.array(argument, dtype=float) + 0.0).tolist())
    result = _finite(_plain(FUNCTIONS[function](_inexact(argument))))
    if result is None:
        raise _no_value(f"{function}({_described(argument)})")
    return result


def _combined_rows(left: Any, sign: str, right: Any) -> Column:
    """Python's own arithmetic, since NumPy's is not exact on whole numbers."""
    rows = len(left if isinstance(left, Column) else right)
    try:
        return _finite_column(map(_OPERATORS[sign], real_rows(left, rows), real_rows(right, rows)))
    except ArithmeticError:
        raise NotTogether from None


def _finite_column(numbers: Iterable[float]) -> Column:
    column = Column(numbers)
    if not math.hypot(*column) < _LARGEST:
        raise NotTogether
    return column


def _power(base: Any, exponent: Any) -> Numeric:
    if isinstance(base, int) and isinstance(exponent, int) and 0 <= exponent <= 2048 / max(1, base.bit_length()):
        return base**exponent
    return _plain(np.power(_inexact(base), _inexact(exponent)))


_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": _power,
}


def _plain(value: Array | np.number) -> complex | Array:
    return value.item() if isinstance(value, np.number) else value


def _inexact(value: complex | Array) -> complex | Array:
    # Adding zero also turns -0j into +0j, which would otherwise choose the other side of a branch cut.
    is_complex = value.dtype.kind == "c" if isinstance(value, np.ndarray) else isinstance(value, complex)
    return value + (0j if is_complex else 0.0)


def _finite(value: complex | Array) -> Numeric | None:
    if isinstance(value, np.ndarray):
        return value if (np.abs(value) < _LARGEST).all() else None
    return value if abs(value.real) < _LARGEST and abs(value.imag) < _LARGEST else None


def _no_value(expression: str) -> Unreadable:
    return Unreadable(f"{expression} is too large, infinite or not real. For a complex root, write as in sqrt(-1+0j).")


def _described(value: Value) -> str:
    if isinstance(value, list | np.ndarray):
        return "a list" if isinstance(value, list) else "an array"
    return f"{value:.15g}" if type(value) in (int, float, complex) else repr(value)[:40]
