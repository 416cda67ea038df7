"""Reads XIR as data. The XIR library leaves arithmetic as text, and Strawberry Fields drops `inv` and `ctrl`."""

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from .arithmetic import Value, literal, whole
from .circuit import Circuit, Preview
from .expressions import Expressions
from .script import MAX_NESTING, MAX_OPERATIONS, Script, TooMuchWork, Unreadable, too_many_operations
from .validation import MAX_PROGRAM_MODES, TIME_DOMAIN, circuit_of, inverted, signature

# A block's first statement shares its semicolon with the block's heading.
_HEADING = re.compile(r"(?:(options|constants)\s*|(gate|obs)\s([^:|]*)):")
_WITHOUT_EFFECT = re.compile(r"(?:use|gate|obs|out|func)\b[^|]*")
_OPTION = re.compile(r"(\w+)\s*:([^|]*)")
# The path after `use` may hold two slashes.
_COMMENT = re.compile(r"(\buse\s{1,80}+<?[-.:\w][-.:\w/]*+|\buse\s{1,80}+<[-.:\w/]*+)|//.*")
_GATE_NAME = re.compile(r"(?:inv\s+)*+(\w*)")
_WIRE_LIMIT = f"wires go past the limit of {MAX_PROGRAM_MODES} modes. Number them from 0."

Wire = int | str


@dataclass(frozen=True, slots=True)
class _Statement:
    line: int
    text: str


@dataclass
class _Definition:
    parameters: list[str]
    wires: list[Wire]
    body: list[_Statement] = field(default_factory=list)


class _Constants(dict[str, Value]):
    """A script may hold constants for other tools, so one that we cannot evaluate is refused only where it is used."""

    def __init__(self) -> None:
        super().__init__()
        self.faults: dict[str, str] = {}

    def __getitem__(self, name: str) -> Value:
        if name in self.faults:
            raise Unreadable(self.faults[name])
        return super().__getitem__(name)


def read_xir(text: str, source: str, *, preview: Preview | None = None) -> Circuit:
    """The circuit in an XIR script.

    Args:
        text: the script. `Xgate` and `Zgate` in it are read at hbar = 2.
        source: its name in messages.
        preview: checks the caller's own limits early.

    Returns:
        Its operations, with the gates that it defines written out and every `inv` resolved.

    Raises:
        InputError: naming the line, if the script is malformed, is past a limit, or holds what we do not read.
    """
    script = Script(text, source, "BSgate(0.7, 0.2) | [0, 1];")
    reader = _Reader(script)
    with script.reading():
        reader.collect()
        script.expand(reader.read, lambda: preview and preview(circuit_of(script.ops, source, reader.name)))
    return circuit_of(script.ops, source, reader.name)


class _Reader:
    def __init__(self, script: Script) -> None:
        self.name = "program"
        self._script = script
        self._applied: list[_Statement] = []
        self._formulas: dict[str, _Statement] = {}
        self._constants = _Constants()
        self._gates: dict[str, _Definition] = {}
        self._sizes: dict[tuple[str, int], int] = {}

    def collect(self) -> None:
        """Definitions and constants hold for the whole script, so they are collected first."""
        applied, statements = self._applied, self._statements()
        for statement in statements:
            if heading := _HEADING.match(statement.text):
                self._block(heading, self._body(statement, heading.end(), statements))
            elif not _WITHOUT_EFFECT.fullmatch(statement.text):
                applied.append(statement)
                if len(applied) > MAX_OPERATIONS:
                    raise too_many_operations("the program goes")
        self._script.foresee_tokens((each.line, each.text) for each in (*self._formulas.values(), *applied))
        if self._gates:
            self._size(applied, 0)
        for name, formula in self._formulas.items():
            self._evaluate(name, formula)

    def read(self) -> None:
        for statement in self._applied:
            self._apply(statement, self._constants, None, False)

    def _statements(self) -> Iterator[_Statement]:
        script, line = self._script, 1
        *pieces, rest = _without_comments("\n".join(script.lines)).split(";")
        for piece in pieces:
            yield self._located(line, piece)
            line += piece.count("\n")
        if self._located(line, rest).text:
            raise script.syntax_error("End each statement with a semicolon.")

    def _located(self, line: int, piece: str) -> _Statement:
        """The statement in a `piece` of text that starts on `line`."""
        text = piece.lstrip()
        statement = _Statement(line + piece.count("\n", 0, len(piece) - len(text)), text.rstrip())
        self._script.visit(statement.line, statement.text)
        return statement

    def _body(self, opening: _Statement, start: int, rest: Iterator[_Statement]) -> Iterator[_Statement]:
        statement: _Statement | None
        statement = self._located(opening.line + opening.text.count("\n", 0, start), opening.text[start:])
        while statement is not None and statement.text != "end":
            yield statement
            statement = next(rest, None)
        if statement is None:
            self._script.visit(opening.line, opening.text)
            raise self._script.syntax_error("Close the block with `end;`.")

    def _block(self, heading: re.Match[str], body: Iterator[_Statement]) -> None:
        kind = heading[1] or heading[2]
        if kind == "gate":
            self._define(heading[3], body)
            return
        for statement in body:
            option = _OPTION.fullmatch(statement.text)
            if "|" in statement.text or (kind != "obs" and option is None):
                raise self._script.syntax_error(f"Close the {kind} block with `end;`.")
            if kind == "options" and re.search(r"_type_\s*:\s*tdm", statement.text, re.IGNORECASE):
                raise Unreadable(TIME_DOMAIN)
            if option and kind == "options" and option[1] == "_name_":
                self.name = option[2].strip()[:200]
            elif option and kind == "constants":
                self._constant(option[1], option[2].strip())

    def _constant(self, name: str, text: str) -> None:
        script = self._script
        if name in self._formulas:
            raise Unreadable(f"the constant {name[:40]} is defined twice. Keep one.")
        self._formulas[name] = _Statement(script.line, text)

    def _evaluate(self, name: str, formula: _Statement) -> None:
        script, constants = self._script, self._constants
        script.visit(formula.line, formula.text)
        script.start(formula.text)
        try:
            constants[name] = Expressions(script, constants).word_or_value()
            script.expect("")
        except TooMuchWork:
            raise
        except Unreadable as error:
            place = (
                ""
                if str(error).startswith("in the constant ")
                else f"in the constant {name[:40]} of line {formula.line}, "
            )
            constants[name], constants.faults[name] = None, f"{place}{error}"

    def _define(self, heading: str, body: Iterator[_Statement]) -> None:
        script = self._script
        script.start(heading)
        name, parameters = script.name(), []
        if script.accept("("):
            parameters = [script.name()]
            while script.accept(","):
                parameters.append(script.name())
            script.expect(")")
        wires = self._wires() if script.token else []
        if name in self._gates or len(set(parameters)) < len(parameters) or len(set(wires)) < len(wires):
            raise Unreadable(f"the gate {name[:40]}, or one of its parameters or wires, is defined twice. Keep one.")
        gate = self._gates[name] = _Definition(parameters, wires)
        highest = 0
        for statement in body:
            gate.body.append(statement)
            if len(gate.body) > MAX_OPERATIONS:
                raise too_many_operations("the gate definition goes")
            if not wires:
                script.start(statement.text.rpartition("|")[2])
                highest = max([highest, *(wire for wire in self._wires() if isinstance(wire, int))])
        # With no list of its own, a gate has every wire up to the highest that it names.
        script.spend(highest)
        gate.wires = wires or list(range(highest + 1))

    def _wires(self) -> list[Wire]:
        """The list that ends a statement or a heading. The range `a..b` stops before b."""
        script = self._script
        wires: list[Wire] = []
        script.expect("[")
        while not wires or script.accept(","):
            if script.token.isidentifier():
                wires.append(script.take())
                continue
            first = self._wire_number()
            last = self._wire_number() if script.accept("..") else first + 1
            if last <= first:
                raise script.syntax_error("The range a..b stops before b, so b must be the larger.")
            if last > MAX_PROGRAM_MODES or len(wires) + last - first > MAX_PROGRAM_MODES:
                raise Unreadable(_WIRE_LIMIT)
            script.spend(last - first - 1)
            wires += range(first, last)
        script.expect("]")
        script.expect("")
        return wires

    def _wire_number(self) -> int:
        if not (self._script.token.isascii() and self._script.token.isdigit()):
            raise self._script.syntax_error()
        return whole(literal(self._script.take()), "a wire")

    def _open(self, statement: _Statement) -> tuple[str, bool]:
        """Read the visited `statement` up to its arguments: the gate's name, and whether it is inverted."""
        script, inverse = self._script, False
        script.start(statement.text)
        while script.accept("inv"):
            inverse = not inverse
        if script.token == "ctrl":
            raise Unreadable("`ctrl` makes a gate non-Gaussian. Remove it.")
        if script.following not in ("(", "|"):
            raise script.syntax_error()
        return script.name(), inverse

    def _size(self, statements: list[_Statement], depth: int) -> int:
        """How many statements these expand to, found without expanding them."""
        total = 0
        for statement in statements:
            self._script.visit(statement.line, statement.text)
            name = _gate_name(statement)
            if name in self._gates and (name, depth) not in self._sizes:
                if depth >= MAX_NESTING:
                    raise Unreadable(f"gate definitions nest past the limit of {MAX_NESTING}, or one uses itself.")
                self._sizes[name, depth] = self._size(self._gates[name].body, depth + 1)
                self._script.line = statement.line
            total += self._sizes.get((name, depth), 1)
            if total > MAX_OPERATIONS:
                raise too_many_operations("the gate definitions expand")
        return total

    def _apply(
        self, statement: _Statement, names: Mapping[str, Value], wiring: Mapping[Wire, int] | None, undo: bool
    ) -> None:
        """Add the operations of `statement`, or with `undo` their inverse. `wiring` is None outside a definition."""
        script = self._script
        script.visit(statement.line, statement.text)
        if wiring is not None:
            self._call(statement, names, wiring, undo)
            return
        call, _, wires = statement.text.partition("|")
        alike = call.partition("(")[0], wires
        if not script.recall(statement.text, alike):
            mark = script.mark()
            self._call(statement, names, None, undo)
            script.remember(mark, statement.text, alike)

    def _call(
        self, statement: _Statement, names: Mapping[str, Value], wiring: Mapping[Wire, int] | None, undo: bool
    ) -> None:
        script = self._script
        name, inverse = self._open(statement)
        inverse, gate = inverse != undo, self._gates.get(name)
        if gate is None:
            signature(name, script.where)
        args, kwargs = Expressions(script, names).arguments(":")
        script.expect("|")
        modes = [_mode(wire, wiring) for wire in self._wires()]
        if gate is None:
            op = script.checked(name, args, kwargs, modes)
            script.add(inverted(op, script.where) if inverse else op)
            return
        count = len(gate.parameters)
        if len(modes) != len(gate.wires) or len(args) > count or set(kwargs) != set(gate.parameters[len(args) :]):
            listed = ", ".join(gate.parameters)[:80]
            raise Unreadable(f"{name[:40]} takes {count} argument(s) ({listed}) and {len(gate.wires)} wire(s).")
        given = dict(zip(gate.parameters, args, strict=False)) | kwargs
        alike = name, inverse, tuple(modes)
        are_numbers = all(isinstance(value, int | float | complex) for value in given.values())
        same = (alike, repr(given)) if are_numbers else object()
        if not script.recall(same, alike):
            mark, inner_wiring = script.mark(), dict(zip(gate.wires, modes, strict=True))
            for step in reversed(gate.body) if inverse else gate.body:
                self._apply(step, ChainMap(given, self._constants), inner_wiring, inverse)
            script.remember(mark, same, alike, costs_alike=are_numbers)


def _without_comments(text: str) -> str:
    return _COMMENT.sub(lambda found: found[1] or "", text) if "//" in text else text


def _gate_name(statement: _Statement) -> str:
    found = _GATE_NAME.match(statement.text)
    return found[1] if found else ""


def _mode(wire: Wire, wiring: Mapping[Wire, int] | None) -> int:
    mode = wire if wiring is None else wiring.get(wire)
    if not isinstance(mode, int):
        raise Unreadable(f"the wire {str(wire)[:40]} is unknown. Use numbers, or in a gate definition its own wires.")
    return mode
