"""Reads XIR as data. The XIR library leaves arithmetic as text, and Strawberry Fields drops `inv` and `ctrl`."""

import re
from collections import ChainMap, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, chain
from typing import Any, NamedTuple

import numpy as np

from ..gaussian.symplectic import Array
from .arithmetic import Value, literal, real_rows, whole
from .batches import FEW, Found, alike, read_rows
from .circuit import Circuit, Column, Op, each_row
from .expressions import Expressions
from .script import GAP, MAX_NESTING, MAX_OPERATIONS, NotTogether, Script, TooMuchWork, Unreadable, too_many_operations
from .validation import MAX_PROGRAM_MODES, TIME_DOMAIN, circuit_of, inverted, signature

# A block's first statement shares its semicolon with the block's heading.
_HEADING = re.compile(r"(?:(options|constants)\s*|(gate|obs)\s([^:|]*)):")
_WITHOUT_EFFECT = re.compile(r"(?:use|gate|obs|out|func)\b[^|]*")
_KEYWORDS = ("options", "constants", "gate", "obs", "use", "out", "func")
_OPTION = re.compile(r"(\w+)\s*:([^|]*)")
# The path after `use` may hold two slashes.
_COMMENT = re.compile(r"(\buse\s{1,80}+<?[-.:\w][-.:\w/]*+|\buse\s{1,80}+<[-.:\w/]*+)|//.*")
_GATE_NAME = re.compile(r"(?:inv\s+)*+(\w*)")
_WIRE_LIMIT = f"wires go past the limit of {MAX_PROGRAM_MODES} modes. Number them from 0."

Wire = int | str
# The line on which it starts, and its text.
_Statement = tuple[int, str]


@dataclass
class _Definition:
    parameters: list[str]
    wires: list[Wire]
    body: list[_Statement] = field(default_factory=list)


class _Scope(NamedTuple):
    """What statements are read with. `wiring` is None outside a definition, and `undo` asks for their inverse."""

    names: Mapping[str, Value]
    wiring: Mapping[Wire, int | Column] | None = None
    undo: bool = False


class _Call(NamedTuple):
    """A use of a gate that the script defines."""

    name: str
    is_inverse: bool
    arguments: dict[str, Value]
    modes: list[int | Column]


class _Constants(dict[str, Value]):
    """A script may hold constants for other tools, so one that we cannot evaluate is refused only where it is used."""

    def __init__(self) -> None:
        super().__init__()
        self.faults: dict[str, str] = {}

    def __getitem__(self, name: str) -> Value:
        if name in self.faults:
            raise Unreadable(self.faults[name])
        return super().__getitem__(name)


def read_xir(text: str, source: str) -> Circuit:
    """The circuit in an XIR script.

    Args:
        text: the script. `Xgate` and `Zgate` in it are read at hbar = 2.
        source: its name in messages.

    Returns:
        Its operations, with the gates that it defines written out and every `inv` resolved.

    Raises:
        InputError: naming the line, if the script is malformed, is past a limit, or holds what we do not read.
    """
    script = Script(text, source, "BSgate(0.7, 0.2) | [0, 1];")
    reader = _Reader(script)
    with script.reading():
        reader.read()
    return circuit_of(script.ops, source, reader.name)


class _Reader:
    def __init__(self, script: Script) -> None:
        self.name = "program"
        self._script = script
        self._formulas: dict[str, _Statement] = {}
        self._constants = _Constants()
        self._gates: dict[str, _Definition] = {}
        self._sizes: dict[tuple[str, int], int] = {}

    def read(self) -> None:
        """Definitions and constants hold for the whole script, so they are collected first."""
        script, applied = self._script, self._collect()
        evaluated = [*self._formulas.values(), *applied]
        script.foresee([text for _, text in evaluated], [line for line, _ in evaluated], is_paid=lambda _: True)
        if self._gates:
            self._size(applied, 0)
        for name, formula in self._formulas.items():
            self._evaluate(name, formula)
        self._apply(applied, _Scope(self._constants))

    def _collect(self) -> list[_Statement]:
        """Take in the blocks, and return the statements that apply a gate."""
        script, applied = self._script, []
        *ended, rest = _located(1, _without_comments("\n".join(script.lines)).split(";"))
        statements = iter(ended)
        for statement in statements:
            if statement[1].startswith(_KEYWORDS) and self._declares(statement, statements):
                continue
            applied.append(statement)
            if len(applied) > MAX_OPERATIONS:
                script.visit(*statement)
                raise too_many_operations("the program goes")
        script.spend_on([text for _, text in applied])
        script.visit(*rest)
        if rest[1]:
            raise script.syntax_error("End each statement with a semicolon.")
        return applied

    def _declares(self, statement: _Statement, rest: Iterator[_Statement]) -> bool:
        """Whether `statement` is a declaration or opens a block, which is then taken from `rest`."""
        heading = _HEADING.match(statement[1])
        if not heading and not _WITHOUT_EFFECT.fullmatch(statement[1]):
            return False
        self._script.visit(*statement)
        if heading:
            self._block(heading, self._body(statement, heading.end(), rest))
        return True

    def _body(self, opening: _Statement, start: int, rest: Iterator[_Statement]) -> Iterator[_Statement]:
        line, text = opening
        for statement in chain(_located(line + text.count("\n", 0, start), [text[start:]]), rest):
            self._script.visit(*statement)
            if statement[1] == "end":
                return
            yield statement
        self._script.visit(*opening)
        raise self._script.syntax_error("Close the block with `end;`.")

    def _block(self, heading: re.Match[str], body: Iterator[_Statement]) -> None:
        kind = heading[1] or heading[2]
        if kind == "gate":
            self._define(heading[3], body)
            return
        for _, text in body:
            option = _OPTION.fullmatch(text)
            if "|" in text or (kind != "obs" and option is None):
                raise self._script.syntax_error(f"Close the {kind} block with `end;`.")
            if kind == "options" and re.search(r"_type_\s*:\s*tdm", text, re.IGNORECASE):
                raise Unreadable(TIME_DOMAIN)
            if option and kind == "options" and option[1] == "_name_":
                self.name = option[2].strip()[:200]
            elif option and kind == "constants":
                self._constant(option[1], option[2].strip())

    def _constant(self, name: str, text: str) -> None:
        if name in self._formulas:
            raise Unreadable(f"the constant {name[:40]} is defined twice. Keep one.")
        self._formulas[name] = self._script.line, text

    def _evaluate(self, name: str, formula: _Statement) -> None:
        script, constants = self._script, self._constants
        line, text = formula
        script.visit(line, text)
        script.start(text)
        try:
            constants[name] = Expressions(script, constants).word_or_value()
            script.expect("")
        except TooMuchWork:
            raise
        except Unreadable as error:
            fault = str(error)
            if not fault.startswith("in the constant "):
                fault = f"in the constant {name[:40]} of line {line}, {fault}"
            constants[name], constants.faults[name] = None, fault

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
        for line, text in body:
            gate.body.append((line, text))
            if len(gate.body) > MAX_OPERATIONS:
                raise too_many_operations("the gate definition goes")
            if not wires:
                script.start(text.rpartition("|")[2])
                highest = max([highest, *(wire for wire in self._wires() if isinstance(wire, int))])
        # With no list of its own, a gate has every wire up to the highest that it names.
        script.spend(highest)
        gate.wires = wires or list(range(highest + 1))

    def _wires(self) -> list[Any]:
        """The list that ends a statement or a heading. The range `a..b` stops before b."""
        script = self._script
        wires: list[Wire | Column] = []
        script.expect("[")
        while not wires or script.accept(","):
            if script.token.isidentifier():
                wires.append(script.take())
                continue
            if script.token == GAP:
                wires.append(self._wire_numbers())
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

    def _wire_numbers(self) -> int | Column:
        numbers = self._script.take_numbers()
        each = each_row(numbers, 1)
        if set(map(type, each)) != {int} or max(each) >= MAX_PROGRAM_MODES:
            raise NotTogether
        return numbers

    def _size(self, statements: list[_Statement], depth: int) -> int:
        """How many statements these expand to, found without expanding them."""
        total = 0
        for line, text in statements:
            self._script.visit(line, text)
            name = _gate_name(text)
            if name in self._gates and (name, depth) not in self._sizes:
                if depth >= MAX_NESTING:
                    raise Unreadable(f"gate definitions nest past the limit of {MAX_NESTING}, or one uses itself.")
                self._sizes[name, depth] = self._size(self._gates[name].body, depth + 1)
                self._script.line = line
            total += self._sizes.get((name, depth), 1)
            if total > MAX_OPERATIONS:
                raise too_many_operations("the gate definitions expand")
        return total

    def _apply(self, statements: list[_Statement], scope: _Scope) -> None:
        """Add the operations of `statements`, which are in the order in which they act."""
        script = self._script

        def together(batch: Sequence[_Statement]) -> list[Op]:
            if len(batch) < FEW and not any(self._is_long(_gate_name(text)) for _, text in batch):
                raise NotTogether
            return self._expand(batch, scope)[1]

        def singly(statement: _Statement) -> None:
            script.visit(*statement)
            found = self._statement(statement[1], scope)
            if isinstance(found, _Call):
                self._apply(*self._inside(found))
            else:
                script.ops += found

        read_rows(script, statements, together, singly)

    def _is_long(self, name: str) -> bool:
        return name in self._gates and any(self._sizes.get((name, depth), 0) >= FEW for depth in range(MAX_NESTING))

    def _expand(self, statements: Sequence[_Statement], scope: _Scope) -> tuple[Array, list[Op]]:
        """The operations of `statements` in each row of a batch, in order, after the row of each.

        All the calls of one gate are the rows of one further batch.
        """
        found, calls = Found(), defaultdict(list)
        for places, text in self._grouped(statements):
            result = self._statement(text, scope)
            if isinstance(result, _Call):
                calls[result.name, result.is_inverse].append((places, result))
            else:
                found.add(places, result)
        for uses in calls.values():
            callers, call = _merged(uses)
            self._script.rows = len(callers)
            rows, ops = self._expand(*self._inside(call))
            found.add(callers[rows].tolist(), ops)
        order, ops = found.in_order()
        return order // max(len(statements), 1), ops

    def _grouped(self, statements: Sequence[_Statement]) -> Iterator[tuple[Sequence[int], str]]:
        """Each text to read, after the places that it has among the statements of all rows."""
        script, rows, texts = self._script, self._script.rows, [text for _, text in statements]
        script.spend_on(texts)
        groups: Iterator[tuple[Sequence[int], str]]
        if rows == 1 and len(texts) >= FEW:
            groups = alike(script, texts)
        else:
            groups = ((range(first, rows * len(texts), len(texts)), text) for first, text in enumerate(texts))
        for places, text in groups:
            script.line = statements[places[0]][0]
            yield places, text

    def _statement(self, text: str, scope: _Scope) -> list[Op] | _Call:
        """The operation in each row, or else the call of a defined gate."""
        script, is_inverse = self._script, scope.undo
        script.start(text)
        while script.accept("inv"):
            is_inverse = not is_inverse
        if script.token == "ctrl":
            raise Unreadable("`ctrl` makes a gate non-Gaussian. Remove it.")
        if script.following not in ("(", "|"):
            raise script.syntax_error()
        name = script.name()
        gate = self._gates.get(name)
        if gate is None:
            signature(name, script.where)
        args, kwargs = Expressions(script, scope.names).arguments(":")
        script.expect("|")
        modes = [_mode(wire, scope.wiring) for wire in self._wires()]
        if gate is None:
            ops, where = script.checked(name, args, kwargs, modes), script.where
            return [inverted(op, where) for op in ops] if is_inverse else ops
        count = len(gate.parameters)
        if len(modes) != len(gate.wires) or len(args) > count or set(kwargs) != set(gate.parameters[len(args) :]):
            listed = ", ".join(gate.parameters)[:80]
            raise Unreadable(f"{name[:40]} takes {count} argument(s) ({listed}) and {len(gate.wires)} wire(s).")
        return _Call(name, is_inverse, dict(zip(gate.parameters, args, strict=False)) | kwargs, modes)

    def _inside(self, call: _Call) -> tuple[list[_Statement], _Scope]:
        """The statements that a call runs, in order, and what they are read with."""
        gate = self._gates[call.name]
        names, wiring = ChainMap(call.arguments, self._constants), dict(zip(gate.wires, call.modes, strict=True))
        return gate.body[::-1] if call.is_inverse else gate.body, _Scope(names, wiring, call.is_inverse)


def _merged(uses: list[tuple[Sequence[int], _Call]]) -> tuple[Array, _Call]:
    """One call with the rows of all these, in the order of their places. Each call comes after its rows' places."""
    places, counts = np.fromiter(chain.from_iterable(own for own, _ in uses), int), [len(own) for own, _ in uses]
    first, order = uses[0][1], np.argsort(places).tolist()

    def joined(values: list[Any]) -> Any:
        if len(values) == 1 or all(value is values[0] and not isinstance(value, Column | list) for value in values):
            return values[0]
        numbers = list(chain.from_iterable(map(real_rows, values, counts)))
        return Column([numbers[row] for row in order])

    arguments = {name: joined([call.arguments[name] for _, call in uses]) for name in first.arguments}
    modes = [joined([call.modes[wire] for _, call in uses]) for wire in range(len(first.modes))]
    return places[order], first._replace(arguments=arguments, modes=modes)


def _located(line: int, pieces: list[str]) -> list[_Statement]:
    """The statements in consecutive `pieces` of a text that starts on `line`."""
    texts = [piece.lstrip() for piece in pieces]
    breaks = accumulate([piece.count("\n") for piece in pieces])
    return [(line + so_far - text.count("\n"), text.rstrip()) for so_far, text in zip(breaks, texts, strict=True)]


def _without_comments(text: str) -> str:
    return _COMMENT.sub(lambda found: found[1] or "", text) if "//" in text else text


def _gate_name(statement: str) -> str:
    found = _GATE_NAME.match(statement)
    return found[1] if found else ""


def _mode(wire: Any, wiring: Mapping[Wire, int | Column] | None) -> int | Column:
    if wiring is not None and isinstance(wire, Column):
        return Column([number for own in wire for number in each_row(_mode(own, wiring), 1)])
    mode = wire if wiring is None else wiring.get(wire)
    if not isinstance(mode, int | Column):
        raise Unreadable(f"the wire {str(wire)[:40]} is unknown. Use numbers, or in a gate definition its own wires.")
    return mode
