"""Evaluates the expressions of Blackbird and XIR as it reads them, with the precedence of written mathematics."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..gaussian.symplectic import Array
from .arithmetic import FUNCTIONS, REAL, Numeric, Value, applied, combined, literal, matrix, numeric, wholes
from .circuit import Column
from .script import GAP, MAX_NESTING, STEPS_IN_NUMPY, NotTogether, Script, Unreadable

_CONSTANTS: dict[str, Value] = {"pi": math.pi, "PI": math.pi, "π": math.pi, "None": None}
_CONSTANTS |= {"True": True, "true": True, "False": False, "false": False}
_CLOSING = {"(": ")", "[": "]"}
_ENDS = frozenset([",", ")", "]", ""])
_DIGITS = frozenset("0123456789")
_FREE = "free parameters and measured values are not supported. Give numbers."


class Expressions:
    """Reads values from the tokens of `script`, where variables have the values in `names`.

    Every method moves past what it reads, and raises `Unreadable` for a fault in it.
    """

    def __init__(self, script: Script, names: Mapping[str, Value]) -> None:
        self._script, self._names, self._depth = script, names, 0

    def value(self) -> Value:
        """The value of one expression."""
        script = self._script
        # Nearly every value is a bare number, which need not pass down through the operators.
        if script.following in _ENDS and script.token[:1] in _DIGITS:
            return literal(script.take())
        result = self._product()
        while script.token in ("+", "-"):
            result = self._combined(result, script.take(), self._product())
        return result

    def word_or_value(self) -> Value:
        """Like `value`, but a lone name that has no value is text, for which XIR has no quotes."""
        token, alone = self._script.token, self._script.following in _ENDS
        if alone and token.isidentifier() and token not in self._names and token not in _CONSTANTS:
            return self._script.take()
        return self.value()

    def values(self) -> list[Value]:
        """The values of expressions with commas between them. Brackets around them all change nothing."""
        found = [self.value()]
        while self._script.accept(",") and self._script.token:
            found.append(self.value())
        return found[0] if len(found) == 1 and isinstance(found[0], list) else found

    def arguments(self, assignment: str) -> tuple[list[Value], dict[str, Value]]:
        """A gate's positional and named arguments, if it has any. `assignment` is the sign that follows a name."""
        script = self._script
        args: list[Value] = []
        kwargs: dict[str, Value] = {}
        if script.accept("("):
            for _ in self._items(")"):
                if script.following == assignment and script.token not in kwargs:
                    key = script.name()
                    script.take()
                    kwargs[key] = self.word_or_value() if key == "mesh" else self.value()
                elif kwargs:
                    raise script.syntax_error("Name each argument once, and put named arguments last.")
                else:
                    args.append(self.value())
        return args, kwargs

    def _items(self, closing: str) -> Iterator[None]:
        """Stops at each item that the caller must read, up to the `closing` bracket."""
        script = self._script
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise Unreadable(f"brackets are nested past the limit of {MAX_NESTING}. Write the value instead.")
        while not script.accept(closing):
            yield
            if not script.accept(",") and script.token != closing:
                raise self._unexpected()
        self._depth -= 1

    def _product(self) -> Value:
        script = self._script
        result = self._factor()
        while script.token in ("*", "/"):
            result = self._combined(result, script.take(), self._factor())
        return result

    def _factor(self) -> Value:
        """Powers group from the right and bind tighter than a sign: -2**-3**2 is -(2**(-(3**2)))."""
        if self._script.token[:1] in _DIGITS and self._script.following != "**":
            return literal(self._script.take())
        sign, result = self._sign(), self._atom()
        waiting = []
        while self._script.accept("**"):
            waiting.append((sign, result))
            sign, result = self._sign(), self._atom()
        while True:
            if sign:
                result = self._counted(result) if sign > 0 else -self._counted(result)
            if not waiting:
                return result
            sign, base = waiting.pop()
            self._script.spend(STEPS_IN_NUMPY)
            result = self._combined(base, "**", result)

    def _sign(self) -> int:
        """The product of the signs that come next, or 0 if none does."""
        sign = 0
        while self._script.token in ("+", "-"):
            sign = (sign or 1) * (1 if self._script.take() == "+" else -1)
        return sign

    def _atom(self) -> Value:
        script = self._script
        token = script.token
        if token[:1] in _DIGITS or (token[:1] == "." and token[1:2] in _DIGITS):
            return literal(script.take())
        if token == GAP:
            return script.take_numbers()
        if token in _CLOSING:
            items = [self.value() for _ in self._items(_CLOSING[script.take()])]
            if token == "(" and len(items) == 1:
                return items[0]
            if items and isinstance(items[0], list):
                script.spend(len(items) * len(items[0]))
                return matrix(items)
            return items
        if token[:1] in ('"', "{") and "{" in token:
            raise Unreadable(_FREE)
        if len(token) > 1 and token[0] == '"':
            return script.take()[1:-1]
        name = script.name()
        if script.token == "(" and name not in self._names:
            if name not in FUNCTIONS:
                raise Unreadable(f"{name[:40]} is not a function. Use * to multiply, or one of {', '.join(FUNCTIONS)}.")
            script.spend(STEPS_IN_NUMPY)
            return applied(name, self._counted(self._atom()))
        return self._entry(name) if script.token == "[" else self._variable(name)

    def _variable(self, name: str) -> Value:
        if name in self._names:
            return self._names[name]
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if name.lower() in ("nan", "inf", "nanj", "infj"):
            raise Unreadable(f"{name} is NaN, infinite or too large. Give a finite number.")
        if re.fullmatch(r"q\d+", name):
            raise Unreadable(_FREE)
        if name in ("np", "numpy", "math"):
            raise Unreadable(f"`{name}.` is Python. Leave it out, as in sqrt(2) and pi.")
        raise Unreadable(f"{name[:40]} has no value, and free parameters are not supported. Define it first.")

    def _entry(self, name: str) -> Value:
        array, indices = self._variable(name), self._atom()
        if not isinstance(array, list | np.ndarray) or not isinstance(indices, list) or len(indices) != 1:
            raise Unreadable(f"{name[:40]}[...] needs an array and one index, which counts from 0, row after row.")
        index = wholes(indices[0], "an index")
        if not isinstance(index, Column):
            return _entry_at(array, index, name)
        entries: list[Any] = [_entry_at(array, int(place), name) for place in index]
        if not set(map(type, entries)) <= REAL:
            raise NotTogether
        return Column(entries)

    def _counted(self, value: Value) -> Numeric:
        if isinstance(value, np.ndarray):
            self._script.spend(STEPS_IN_NUMPY + value.size)
        return numeric(value)

    def _combined(self, left: Any, sign: str, right: Any) -> Numeric:
        if type(left) in REAL and type(right) in REAL:
            return combined(left, sign, right)
        return combined(self._counted(left), sign, self._counted(right))

    def _unexpected(self) -> Unreadable:
        token = self._script.token
        if token == "(" or token[:1].isalnum():
            return self._script.syntax_error("Write * between factors, commas between values, and 1j for i.")
        return self._script.syntax_error()


def _entry_at(array: list[Value] | Array, index: int, name: str) -> Value:
    size = len(array) if isinstance(array, list) else array.size
    if not -size <= index < size:
        raise Unreadable(f"{name[:40]} has {size} entries, counted from 0, and none at {index:.15g}.")
    return array[index] if isinstance(array, list) else array.item(index)
