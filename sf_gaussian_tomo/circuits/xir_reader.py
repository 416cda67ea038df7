"""Reads a device from XIR. Strawberry Fields' own conversion drops `inv` and `ctrl` without a word."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import InputError
from .blackbird_reader import MAX_GRAMMAR_BYTES, MAX_NESTING, MAX_OPERATIONS
from .circuit import Circuit, Op
from .validation import MAX_PROGRAM_MODES, checked_op, circuit_of, inverted


def read_xir(text: str, source: str) -> Circuit:
    import lark
    import xir

    if len(text) > MAX_GRAMMAR_BYTES:
        raise InputError(f"{source} is larger than the limit of {MAX_GRAMMAR_BYTES >> 20} MB for XIR.")
    code = re.sub(r"//[^\n]*", "", text)
    depth = 0
    for bracket in re.findall(r"[()\[\]]", code):
        depth += 1 if bracket in "([" else -1
        if depth > MAX_NESTING:
            raise InputError(f"{source}: brackets are nested past the limit of {MAX_NESTING}. Write plain numbers.")
    if any(len(end) > 9 or int(end) > MAX_PROGRAM_MODES for end in re.findall(r"\.\.\s*(\d+)", code)):
        raise InputError(f"{source}: a range of wires goes past the limit of {MAX_PROGRAM_MODES} modes.")
    try:
        program = xir.parse_script(code, eval_pi=True, use_floats=True)
    except lark.exceptions.UnexpectedInput as error:
        raise InputError(
            f"{source}, line {error.line}: syntax error. A gate is written as in `BSgate(0.7, 0.2) | [0, 1];`."
        ) from None
    except Exception as error:  # The library raises whatever its arithmetic raises.
        raise InputError(f"{source} cannot be read as XIR ({str(error)[:200]}). Correct it.") from None
    expander = _Expander(program)
    ops: list[Op] = []
    for number, statement in enumerate(program.statements, 1):
        ops += expander.expand(statement, program.constants, {}, f"{source}, statement {number}", 0)
    return circuit_of(ops, source, str(program.options.get("_name_", "program")))


class _Expander:
    """Inlines the gates that a script defines, within the limits on nesting and size."""

    def __init__(self, program: Any) -> None:
        self._program, self._gates, self._steps = program, program.gates, 0

    def expand(
        self, statement: Any, values: Mapping[str, Any], wires: Mapping[Any, Any], where: str, depth: int
    ) -> Iterator[Op]:
        self._steps += 1
        if depth > MAX_NESTING or self._steps > MAX_OPERATIONS:
            raise InputError(
                f"{where}: gate definitions expand past the limit of {MAX_NESTING} levels or "
                f"{MAX_OPERATIONS:,} operations. Write the gates out."
            )
        if statement.ctrl_wires:
            raise InputError(f"{where}: `ctrl` makes a gate non-Gaussian. Remove it.")

        def value(parameter: Any) -> Any:
            return values.get(parameter, parameter) if isinstance(parameter, str) else parameter

        named = isinstance(statement.params, dict)
        args = [] if named else [value(parameter) for parameter in statement.params]
        kwargs = {key: value(parameter) for key, parameter in statement.params.items()} if named else {}
        modes = [wires.get(wire, wire) for wire in statement.wires]
        if statement.name in self._gates:
            names, labels = (self._program.search("gate", part, statement.name) for part in ("params", "wires"))
            if len(labels) != len(modes) or len(names) != len(args) + len(kwargs):
                raise InputError(f"{where}: {statement.name} takes {len(names)} argument(s) and {len(labels)} wire(s).")
            inner_values = {**self._program.constants, **dict(zip(names, args, strict=False)), **kwargs}
            inner_wires = dict(zip(labels, modes, strict=True))
            body = self._gates[statement.name]
            ops = [op for inner in body for op in self.expand(inner, inner_values, inner_wires, where, depth + 1)]
        else:
            ops = [checked_op(statement.name, args, kwargs, modes, where)]
        yield from [inverted(op, where) for op in reversed(ops)] if statement.is_inverse else ops
