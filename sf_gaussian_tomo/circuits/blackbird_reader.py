"""Reads Blackbird as data. The Blackbird library is slow, has no limits, opens files and gets arithmetic wrong."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from .arithmetic import Value, matrix, numeric, whole
from .circuit import Circuit, Preview
from .expressions import Expressions
from .script import MAX_NESTING, MAX_OPERATIONS, MAX_PROGRAM_BYTES, MAX_STEPS, Script, Unreadable, too_many_operations
from .validation import TIME_DOMAIN, circuit_of, signature

__all__ = ["MAX_PROGRAM_BYTES", "read_blackbird"]

_TYPES = ("int", "float", "complex", "bool", "str")
# Nearly every line of a probe has this form, which is read in a third of the time without tokens.
_NUMBER, _MODE = r"(-?\d{1,20}\.\d{1,30}(?:e-\d\d)?)", r"(\d{1,4})"
_PROBE_GATE = re.compile(rf"(\w+)\({_NUMBER}(?:, {_NUMBER})?\) \| (?:{_MODE}|\[{_MODE}, {_MODE}\])", re.ASCII)
_HEADER = re.compile(r"(name|version|target|type)(?:\s+|$)")
# Strawberry Fields writes the numbers that its compilers compute between quotes.
_QUOTED_NUMBER = re.compile(r'"(-?(?:[0-9]|pi)[^"{|]*)"')
_MOST_ARGUMENTS = 4
_STEPS_TO_DECLARE = 5
_CODE = re.compile(r'(?:[^"#]|"[^"]*"|")*+')
_STRING = re.compile(r'"[^"]*"')
_DECLARATION = re.compile(rf"(?<!for )(?<![^\W\d])(?:{'|'.join(_TYPES)})\s")
_FEW_TURNS = 8
_NO_ROW = re.compile(r"[|=]|^\s*(?:for|include)\b")


def read_blackbird(text: str, source: str, *, max_steps: int = MAX_STEPS, preview: Preview | None = None) -> Circuit:
    """The circuit in a Blackbird script.

    Args:
        text: the script. `Xgate` and `Zgate` in it are read at hbar = 2.
        source: its name in messages.
        max_steps: the most tokens to read and array entries to compute, with loops written out.
        preview: checks the caller's own limits early.

    Returns:
        Its operations with loops unrolled, its name, and the shots in its target line.

    Raises:
        InputError: naming the line, if the script is malformed, is past a limit, or holds what we do not read.
    """
    script = Script(text, source, "BSgate(0.7, 0.2) | [0, 1]", max_steps)
    reader = _Reader(script)

    def circuit() -> Circuit:
        return circuit_of(script.ops, source, reader.name, reader.shots)

    with script.reading():
        reader.prepare()
        script.expand(reader.read, lambda: preview and preview(circuit()))
    return circuit()


class _Reader:
    """Lines are counted from 0 here, and a block is a range of them."""

    def __init__(self, script: Script) -> None:
        self.name = "program"
        self.shots: int | None = None
        self._script = script
        self._names: dict[str, Value] = {}
        self._expressions = Expressions(script, self._names)

    def prepare(self) -> None:
        """Drop the comments, and apply the limits that the text alone can pass."""
        lines = self._script.lines
        for index, line in enumerate(lines):
            code = _CODE.match(line) if '"' in line and "#" in line else None
            lines[index] = (code[0] if code else line.partition("#")[0]).rstrip()
        if sum("|" in line for line in lines) > MAX_OPERATIONS:
            raise too_many_operations("the program goes")
        self._script.foresee_tokens(enumerate(lines, 1))

    def read(self) -> None:
        self._names.clear()
        self._block(0, len(self._script.lines), ())

    def _assign(self, kind: str, name: str, value: Value) -> None:
        self._names[name] = self._typed(kind, name, value)
        self._script.forget()

    def _visit(self, index: int) -> str:
        line = self._script.lines[index]
        self._script.visit(index + 1, line)
        return line

    def _block(self, index: int, end: int, loops: tuple[int, ...]) -> None:
        """Run a block inside `loops`, which holds the turns of each."""
        script = self._script
        while index < end:
            line = self._visit(index).lstrip()
            index += 1
            call, _, modes = line.partition("|")
            alike = call.partition("(")[0], modes
            if not line or script.recall(line, alike):
                continue
            mark = script.mark()
            if gate := _PROBE_GATE.fullmatch(line):
                name, *words = gate.groups()
                args, wires = [float(word) for word in words[:2] if word], [int(word) for word in words[2:] if word]
                script.add(script.checked(name, args, {}, wires))
                script.remember(mark, line, alike)
                continue
            if not script.ops and (header := _HEADER.match(line)):
                self._header(header[1], line[header.end() :])
                continue
            script.start(_QUOTED_NUMBER.sub(r"(\1)", line, _MOST_ARGUMENTS) if '"' in line and "|" in line else line)
            if script.token == "include":
                raise Unreadable("`include` is not allowed, since programs may not read files. Paste the gates in.")
            only_gates = True
            while script.token:
                if script.accept("for"):
                    index, only_gates = self._loop(index, end, loops), False
                elif script.token in _TYPES:
                    index, only_gates = self._declaration(index, end), False
                else:
                    self._gate()
            if only_gates:
                script.remember(mark, line, alike)

    def _header(self, keyword: str, rest: str) -> None:
        script = self._script
        if keyword == "name":
            self.name = re.sub(r"\W", "_", rest[:200], flags=re.ASCII) or self.name
        elif "|" in _STRING.sub("", rest):
            raise script.syntax_error("Put each gate on a line of its own.")
        elif keyword == "type" and rest[:3].lower() == "tdm":
            raise Unreadable(TIME_DOMAIN)
        elif keyword == "target":
            # No option that is text has any effect.
            script.start("".join(_STRING.sub(lambda text: text[0].replace("{", "("), rest).partition("(")[1:]))
            shots = self._expressions.arguments("=")[1].get("shots")
            script.expect("")
            self.shots = self.shots if shots is None else whole(shots, "shots in the target line")

    def _gate(self) -> None:
        script = self._script
        if script.following not in ("(", "|"):
            raise script.syntax_error()
        name = script.name()
        signature(name, script.where)
        args, kwargs = self._expressions.arguments("=")
        script.expect("|")
        modes = [whole(mode, "a mode") for mode in self._expressions.values()]
        script.add(script.checked(name, args, kwargs, modes))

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
                    script.start(row)
                    rows.append(self._expressions.values())
                    script.expect("")
            script.line = line
            value = matrix(rows)
        if shape is not None:
            declared = [whole(size, "the size of an array") for size in shape[:3]]
            if not isinstance(value, np.ndarray) or list(value.shape) != declared:
                raise Unreadable(f"{name[:40]} does not have the rows and columns that it declares. Count them.")
        self._assign(kind, name, value)
        return index

    def _typed(self, kind: str, name: str, value: Value) -> Value:
        """`value` as a variable of the type `kind` holds it. No part of it is ever dropped."""
        what = f"the {kind} {name[:40]}"
        if kind in ("bool", "str"):
            if type(value).__name__ != kind:
                raise Unreadable(f"{what} is given a value of another type. Declare numbers as int, float or complex.")
            return value
        number = numeric(value)
        self._script.spend(_STEPS_TO_DECLARE + getattr(number, "size", 0))
        if kind == "complex":
            return number + 0j
        if isinstance(number, complex | np.ndarray) and np.any(number.imag):
            raise Unreadable(f"{what} has an imaginary part. Declare it as complex.")
        if kind == "float":
            return number.real * 1.0
        if isinstance(number, np.ndarray):
            return np.reshape([float(whole(entry, what)) for entry in number.ravel().tolist()], number.shape)
        return whole(number, what)

    def _loop(self, start: int, end: int, loops: tuple[int, ...]) -> int:
        """Run the loop whose body begins at `start`. Returns the index of the statement after it."""
        script, line = self._script, self._script.line
        if script.token not in _TYPES or len(loops) >= MAX_NESTING:
            raise script.syntax_error(f"A loop is written as in `for int k in 0:4`, and nests {MAX_NESTING} deep.")
        kind, name = script.take(), script.name()
        script.expect("in")
        values = self._loop_values()
        stop, statements = self._body(start, end)
        script.line, turns = line, len(values[: MAX_OPERATIONS + 1])
        if math.prod(loops) * turns * statements > MAX_OPERATIONS:
            raise too_many_operations("the loops expand")
        outer = {name: self._names[name]} if name in self._names else {}

        def turn(value: Value) -> None:
            script.line = line
            self._assign(kind, name, value)
            self._block(start, stop, (*loops, turns))

        self._run_turns(turn, values, name, script.lines[start:stop])
        self._names.pop(name, None)
        self._names.update(outer)
        script.forget()
        return stop

    def _run_turns(self, turn: Callable[[Value], None], values: Sequence[Value], name: str, body: list[str]) -> None:
        """Run a loop over the variable `name`. Where its turns are alike, the first shows what the others hold."""
        script, line = self._script, self._script.line
        if len(values) > _FEW_TURNS:
            mark = script.mark()
            turn(values[0])
            first, values, script.line = script.since(mark), values[1:], line
            declares = any(map(_DECLARATION.search, body))
            ranges = [text for text in body if re.search(r"\bfor\b", text)]
            if not (ranges and (declares or _mention(ranges, name))):
                script.foresee(first.steps * len(values))
                is_same = isinstance(values, range) and not _mention(body, name)
                if not declares and (is_same or (first.is_passive and script.will_skim(first.steps * len(values)))):
                    script.repeat(first, len(values) - 1, stand_in=not is_same)
                    values = values[-1:]
        for value in values:
            turn(value)

    def _loop_values(self) -> Sequence[Value]:
        script, bounds = self._script, self._expressions.values()
        if len(bounds) > 1 or script.token != ":":
            script.expect("")
            return bounds
        bounds = bounds.copy()
        while len(bounds) < 3 and script.accept(":"):
            bounds.append(self._expressions.value())
        script.expect("")
        numbers = [whole(bound, "each part of a range") for bound in bounds]
        if len(numbers) < 2 or numbers[2:] == [0]:
            raise script.syntax_error("A range is start:stop or start:stop:step, with a step other than 0.")
        return range(*numbers)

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


def _mention(lines: list[str], name: str) -> bool:
    return any(re.search(rf"(?<![^\W\d]){name}\b", line) for line in lines)


def _indent(line: str) -> int:
    margin = line[: len(line) - len(line.lstrip())]
    return len(margin) + 3 * margin.count("\t")
