"""Reads Blackbird as data. The Blackbird library is slow, has no limits, opens files and gets arithmetic wrong."""

import math
import re
from bisect import bisect_left
from collections import ChainMap
from collections.abc import MutableMapping, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .arithmetic import REAL, Value, matrix, numeric, plain_row, whole, wholes
from .batches import FEW, Found, alike, read_rows
from .circuit import Circuit, Column, Op, each_row
from .expressions import Expressions
from .script import MAX_NESTING, MAX_OPERATIONS, MAX_STEPS, STRING, NotTogether, Script, Unreadable, too_many_operations
from .validation import TIME_DOMAIN, circuit_of, signature

_TYPES = ("int", "float", "complex", "bool", "str")
# Nearly every line of a probe has this form. It needs no tokens, so they do not count as steps.
_NUMBER, _MODE = r"(-?\d{1,20}\.\d{1,30}(?:e-\d\d)?)", r"(\d{1,4})"
_PROBE_GATE = re.compile(rf"(\w+)\({_NUMBER}(?:, {_NUMBER})?\) \| (?:{_MODE}|\[{_MODE}, {_MODE}\])", re.ASCII)
_HEADER = re.compile(r"(name|version|target|type)(?:\s+|$)")
# Strawberry Fields writes the numbers that its compilers compute between quotes.
_QUOTED_NUMBER = re.compile(r'"(-?(?:[0-9]|pi)[^"{|]*)"')
_MOST_ARGUMENTS = 4
_STEPS_TO_DECLARE = 5
_CODE = re.compile(r'(?:[^"#]|"[^"]*"|")*+')
_DECLARATION = re.compile(rf"(?<![^\W\d])(?:{'|'.join(_TYPES)})\s+(?:array\s+)?(\w+)")
_OPENS_BLOCK = re.compile(r"(?:for|array)\b")
# A loop of fewer turns than this, or of few turns and more lines, is quicker to read turn by turn.
_FEW_TURNS = 8
# A loop inside a batch copies each of these for each of its own turns.
_MOST_BATCH_VARIABLES = 2 * MAX_NESTING
# What a variable holds in a batch until it is declared, so that no turn can use the value of the turn before.
_UNSET: Any = object()
_NO_ROW = re.compile(r"[|=]|^\s*(?:for|include)\b")


def read_blackbird(text: str, source: str, *, max_steps: int = MAX_STEPS) -> Circuit:
    """The circuit in a Blackbird script.

    Args:
        text: the script. `Xgate` and `Zgate` in it are read at hbar = 2.
        source: its name in messages.
        max_steps: the most tokens to read and array entries to compute, with loops written out.

    Returns:
        Its operations with loops unrolled, its name, and the shots in its target line.

    Raises:
        InputError: naming the line, if the script is malformed, is past a limit, or holds what we do not read.
    """
    script = Script(text, source, "BSgate(0.7, 0.2) | [0, 1]", max_steps)
    with script.reading():
        lines = script.lines = [_code(line).rstrip() if "#" in line else line.rstrip() for line in script.lines]
        if sum(["|" in line for line in lines]) > MAX_OPERATIONS:
            raise too_many_operations("the program goes")
        script.foresee(lines, range(1, len(lines) + 1), _is_paid)
        reader = _Reader(script, {})
        reader.block(0, len(lines), ())
    return circuit_of(script.ops, source, reader.name, reader.shots)


def _code(line: str) -> str:
    """The line without its comment."""
    code = _CODE.match(line) if '"' in line else None
    return code[0] if code else line.partition("#")[0]


def _holds_gates(line: str) -> bool:
    """Whether a line looks like gates, and can be read without the lines after it."""
    return "|" in line and not (("for" in line or "array" in line) and _OPENS_BLOCK.search(line))


def _is_paid(line: str) -> bool:
    """Whether all the tokens of a line count as steps."""
    return not (_PROBE_GATE.fullmatch(line.lstrip()) or _HEADER.match(line.lstrip()))


def _unquoted(line: str) -> str:
    return _QUOTED_NUMBER.sub(r"(\1)", line, _MOST_ARGUMENTS) if '"' in line and "|" in line else line


class _Loop(NamedTuple):
    """The body of a loop is the lines from `start` up to `stop`. `nest` has its turns, after those of outer loops."""

    kind: str
    variable: str
    start: int
    stop: int
    nest: tuple[int, ...]


class _Reader:
    """Reads statements one by one, and hands long runs of gates and of turns to a `_BatchReader`.

    Lines are counted from 0 here, and a block is a range of them.
    """

    def __init__(self, script: Script, names: MutableMapping[str, Value]) -> None:
        self.name = "program"
        self.shots: int | None = None
        self._script, self._names = script, names
        self._expressions = Expressions(script, names)

    def block(self, index: int, end: int, nest: tuple[int, ...]) -> None:
        """Run a block inside loops that have the numbers of turns in `nest`."""
        while index < end:
            stop = min(self._breaks[bisect_left(self._breaks, index)], end)
            if stop - index < FEW:
                index = self._line(index, end, nest)
                continue
            read_rows(self._script, range(index, stop), self._gates_together, lambda row: self._line(row, end, nest))
            index = stop

    @cached_property
    def _breaks(self) -> list[int]:
        """The lines that end a run of gates, and the end of the script."""
        lines = self._script.lines
        return [*(index for index, line in enumerate(lines) if line and not _holds_gates(line)), len(lines)]

    def _gates_together(self, indices: Sequence[int]) -> list[Op]:
        # A batch may be given up inside brackets, so it must not share their count.
        script, found, expressions = self._script, Found(), Expressions(self._script, self._names)
        lines = script.lines[indices[0] : indices[-1] + 1]
        script.spend_on(lines)
        for places, text in alike(script, list(map(_unquoted, lines))):
            script.line = indices[places[0]] + 1
            script.start(text, is_paid=all(_is_paid(lines[place]) for place in places))
            while script.token:
                found.add(places, self._gate(expressions))
        return found.in_order()[1]

    def _keep(self, ops: list[Op]) -> None:
        self._script.ops += ops

    def _visit(self, index: int) -> str:
        line = self._script.lines[index]
        self._script.visit(index + 1, line)
        return line

    def _line(self, index: int, end: int, nest: tuple[int, ...]) -> int:
        """Run the statements that start on one line. Returns the index of the line after them."""
        script, line = self._script, self._visit(index).lstrip()
        index += 1
        if gate := _PROBE_GATE.fullmatch(line):
            name, *words = gate.groups()
            args, modes = [float(word) for word in words[:2] if word], [int(word) for word in words[2:] if word]
            self._keep(script.checked(name, args, {}, modes))
        elif not script.ops and (header := _HEADER.match(line)):
            self._header(header[1], line[header.end() :])
        else:
            script.start(_unquoted(line))
            if script.token == "include":
                raise Unreadable("`include` is not allowed, since programs may not read files. Paste the gates in.")
            while script.token:
                if script.accept("for"):
                    index = self._loop(index, end, nest)
                elif script.token in _TYPES:
                    index = self._declaration(index, end)
                else:
                    self._keep(self._gate(self._expressions))
        return index

    def _header(self, keyword: str, rest: str) -> None:
        script = self._script
        if keyword == "name":
            self.name = re.sub(r"\W", "_", rest[:200], flags=re.ASCII) or self.name
        elif "|" in STRING.sub("", rest):
            raise script.syntax_error("Put each gate on a line of its own.")
        elif keyword == "type" and rest[:3].lower() == "tdm":
            raise Unreadable(TIME_DOMAIN)
        elif keyword == "target":
            # No option that is text has any effect.
            script.start("".join(STRING.sub(lambda text: text[0].replace("{", "("), rest).partition("(")[1:]))
            shots = self._expressions.arguments("=")[1].get("shots")
            script.expect("")
            self.shots = self.shots if shots is None else whole(shots, "shots in the target line")

    def _gate(self, expressions: Expressions) -> list[Op]:
        script = self._script
        if script.following not in ("(", "|"):
            raise script.syntax_error()
        name = script.name()
        signature(name, script.where)
        args, kwargs = expressions.arguments("=")
        script.expect("|")
        modes = [wholes(mode, "a mode") for mode in expressions.values()]
        return script.checked(name, args, kwargs, modes)

    def _declaration(self, index: int, end: int) -> int:
        """Read `float x = 1`, or an array whose rows start at `index`. Returns the index of the next statement."""
        script, line = self._script, self._script.line
        kind, is_array, name = script.take(), script.accept("array"), script.name()
        shape = self._expressions.values() if is_array and script.token == "[" else None
        script.expect("=")
        if script.token or not is_array:
            value = self._expressions.value()
        else:
            rows: list[Value] = []
            while index < end and not _NO_ROW.search(row := self._visit(index)):
                index += 1
                if row:
                    rows.append(self._row(row))
            script.line = line
            value = matrix(rows)
        if shape is not None:
            declared = [whole(size, "the size of an array") for size in shape[:3]]
            if not isinstance(value, np.ndarray) or list(value.shape) != declared:
                raise Unreadable(f"{name[:40]} does not have the rows and columns that it declares. Count them.")
        self._names[name] = self._typed(kind, name, value)
        return index

    def _row(self, text: str) -> list[Value]:
        if plain := plain_row(text):
            entries, tokens = plain
            self._script.spend(tokens)
            return entries
        self._script.start(text)
        entries = self._expressions.values()
        self._script.expect("")
        return entries

    def _typed(self, kind: str, name: str, value: Value) -> Value:
        """`value` as a variable of the type `kind` holds it. No part of it is ever dropped."""
        what = f"the {kind} {name[:40]}"
        if kind in ("bool", "str"):
            if type(value).__name__ != kind:
                raise Unreadable(f"{what} is given a value of another type. Declare numbers as int, float or complex.")
            return value
        number = numeric(value)
        self._script.spend(_STEPS_TO_DECLARE + getattr(number, "size", 0))
        if isinstance(number, Column):
            if kind == "complex":
                raise NotTogether
            return Column(map(float, number)) if kind == "float" else wholes(number, what)
        if kind == "complex":
            return number + 0j
        if isinstance(number, complex | np.ndarray) and np.any(number.imag):
            raise Unreadable(f"{what} has an imaginary part. Declare it as complex.")
        if kind == "float":
            return number.real * 1.0
        if isinstance(number, np.ndarray):
            return np.reshape([float(whole(entry, what)) for entry in number.ravel().tolist()], number.shape)
        return whole(number, what)

    def _loop(self, start: int, end: int, nest: tuple[int, ...]) -> int:
        """Run the loop whose body begins at `start`. Returns the index of the statement after it."""
        script = self._script
        if script.token not in _TYPES or len(nest) >= MAX_NESTING:
            raise script.syntax_error(f"A loop is written as in `for int k in 0:4`, and nests {MAX_NESTING} deep.")
        line, kind, variable = script.line, script.take(), script.name()
        script.expect("in")
        values = self._loop_values()
        stop, statements = self._body(start, end)
        script.line, turns = line, max([len(own[: MAX_OPERATIONS + 1]) for own in values])
        if math.prod(nest) * turns * statements > MAX_OPERATIONS:
            raise too_many_operations("the loops expand")
        self._run(_Loop(kind, variable, start, stop, (*nest, turns)), values)
        return stop

    def _loop_values(self) -> Sequence[Sequence[Value]]:
        """What the variable of a loop runs through, in each row of a batch."""
        script, bounds = self._script, self._expressions.values()
        if len(bounds) > 1 or script.token != ":":
            script.expect("")
            return list(zip(*[each_row(value, script.rows) for value in bounds], strict=True)) or [()]
        bounds = bounds.copy()
        while len(bounds) < 3 and script.accept(":"):
            bounds.append(self._expressions.value())
        script.expect("")
        parts = [each_row(wholes(bound, "each part of a range"), script.rows) for bound in bounds]
        if len(parts) < 2 or (len(parts) == 3 and 0 in parts[2]):
            raise script.syntax_error("A range is start:stop or start:stop:step, with a step other than 0.")
        return list(map(range, *parts))

    def _run(self, loop: _Loop, values: Sequence[Sequence[Value]]) -> None:
        script, names, line = self._script, self._names, self._script.line
        outer = {loop.variable: names[loop.variable]} if loop.variable in names else {}

        def turn(value: Value) -> None:
            script.line = line
            names[loop.variable] = self._typed(loop.kind, loop.variable, value)
            self.block(loop.start, loop.stop, loop.nest)

        read_rows(script, values[0], partial(self._turns_together, loop), turn)
        names.pop(loop.variable, None)
        names.update(outer)

    def _turns_together(self, loop: _Loop, values: Sequence[Value]) -> list[Op]:
        body = "\n".join(self._script.lines[loop.start : loop.stop])
        if len(values) < min(max(loop.stop - loop.start, _FEW_TURNS), FEW) and not _OPENS_BLOCK.search(body):
            raise NotTogether
        own = dict.fromkeys(_DECLARATION.findall(body), _UNSET)
        batch = _BatchReader(self._script, own, self._names, is_nested=False)
        batch.run_turns(loop, values)
        # Variables outlast the loop, with the values of its last turn.
        self._names.update({name: each_row(value, 1)[-1] for name, value in own.items() if value is not _UNSET})
        return batch.found.in_order()[1]

    def _body(self, start: int, end: int) -> tuple[int, int]:
        """Where the lines that are indented under the one before `start` end, and how many are not blank."""
        outer, inner, stop, statements = _indent(self._visit(start - 1)), 0, start, 0
        while stop < end and (not (line := self._visit(stop)) or _indent(line) > outer):
            if line and _indent(line) < (inner := inner or _indent(line)):
                raise self._script.syntax_error("Indent this line as far as the loop's first, or as far as its `for`.")
            stop, statements = stop + 1, statements + bool(line)
        if not statements:
            self._visit(start - 1)
            raise self._script.syntax_error("Indent the lines that the loop repeats.")
        return stop, statements


class _BatchReader(_Reader):
    """Reads the turns of a loop as one. Only the variables in `own` may differ between the turns."""

    def __init__(
        self, script: Script, own: dict[str, Value], outer: MutableMapping[str, Value], *, is_nested: bool
    ) -> None:
        super().__init__(script, ChainMap(own, outer))
        self.found = Found()
        self._own, self._outer, self._is_nested = own, outer, is_nested

    def run_turns(self, loop: _Loop, values: Sequence[Any]) -> None:
        if len(values) < 2 or not set(map(type, values)) <= REAL:
            raise NotTogether
        self._script.rows = len(values)
        self._own[loop.variable] = self._typed(loop.kind, loop.variable, Column(values))
        index = loop.start
        while index < loop.stop:
            index = self._line(index, loop.stop, loop.nest)

    def _keep(self, ops: list[Op]) -> None:
        self.found.add(range(len(ops)), ops)

    def _header(self, keyword: str, rest: str) -> None:
        raise NotTogether

    def _declaration(self, index: int, end: int) -> int:
        # Its value would have to outlast the inner loop.
        if self._is_nested:
            raise NotTogether
        return super()._declaration(index, end)

    def _run(self, loop: _Loop, values: Sequence[Sequence[Value]]) -> None:
        """An inner loop is a larger batch, with a row for each of its turns in each of our rows."""
        if len(self._own) > _MOST_BATCH_VARIABLES:
            raise NotTogether
        rows, parents = self._script.rows, [row for row, own in enumerate(values) for _ in own]
        if not parents:
            return
        own = {name: _spread(value, parents) for name, value in self._own.items()}
        inner = _BatchReader(self._script, own, self._outer, is_nested=True)
        inner.run_turns(loop, list(chain.from_iterable(values)))
        inner_rows, ops = inner.found.in_order()
        self.found.add(np.take(parents, inner_rows).tolist(), ops)
        self._script.rows = rows


def _spread(value: Value, rows: list[int]) -> Value:
    return Column([value[row] for row in rows]) if isinstance(value, Column) else value


def _indent(line: str) -> int:
    margin = line[: len(line) - len(line.lstrip())]
    return len(margin) + 3 * margin.count("\t")
