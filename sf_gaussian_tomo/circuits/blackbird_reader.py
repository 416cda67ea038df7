"""Reads Blackbird as data: no includes, no symbols, and limits on size, nesting and loops."""

import re
import threading
import warnings
from typing import Any

import numpy as np

from ..errors import InputError
from .circuit import Circuit, Op
from .validation import checked_op, circuit_of

MAX_PROGRAM_BYTES = 16 * 2**20
MAX_GRAMMAR_BYTES = 3 * 2**20
MAX_OPERATIONS = 200_000
MAX_NESTING = 20
MAX_OPERATORS = 200

_NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|[nN]a[nN]|[iI]nf)"
_PLAIN_OP = re.compile(
    rf"(\w+)(?:\(({_NUMBER}(?:,{_NUMBER})*)?\))?\|(?:(\d{{1,9}})|\[(\d{{1,9}}(?:,\d{{1,9}})*)\])", re.ASCII
)
_PLAIN_HEADER = re.compile(r"name (\w+)|version [\d.]+|target \w+(?: ?\(shots=(\d{1,18})\))?", re.ASCII)
# The library keeps its variables in module globals.
_LIBRARY_LOCK = threading.Lock()


def read_blackbird(text: str, source: str, *, max_grammar_bytes: int = MAX_GRAMMAR_BYTES) -> Circuit:
    """The circuit in a Blackbird script; `source` names it in messages.

    Scripts of plain numbers are read line by line. Variables, expressions and loops need the Blackbird library's
    grammar, which is slow, so they have the lower limit `max_grammar_bytes`.
    """
    if len(text) > MAX_PROGRAM_BYTES:
        raise InputError(f"{source} is larger than the limit of {MAX_PROGRAM_BYTES >> 20} MB for a program.")
    lines = [line.partition("#")[0].rstrip() for line in text.removeprefix("\ufeff").splitlines()]
    if sum("|" in line for line in lines) > MAX_OPERATIONS:
        raise InputError(f"{source} holds more than the limit of {MAX_OPERATIONS:,} operations.")
    parsed = _read_plain(lines, source)
    if parsed is None:
        if len(text) > max_grammar_bytes:
            raise InputError(
                f"{source}: a program that is not all plain numbers is limited to "
                f"{max_grammar_bytes >> 10} kB. Write its arguments as numbers, one gate a line."
            )
        parsed = _read_with_library(_tidied(lines, source), source)
    name, shots, ops = parsed
    return circuit_of(ops, source, name, shots)


def _read_plain(lines: list[str], source: str) -> tuple[str, int | None, list[Op]] | None:
    name, shots, found = "program", None, []
    for number, line in enumerate(lines, 1):
        if match := _PLAIN_OP.fullmatch("".join(part.strip() for part in re.split(r"([(),|\[\]])", line))):
            found.append((number, match))
        elif not found and (header := _PLAIN_HEADER.fullmatch(line.strip())):
            name, shots = header[1] or name, int(header[2]) if header[2] else shots
        elif line:
            return None
    ops = []
    for number, match in found:
        args = [float(value) for value in match[2].split(",")] if match[2] else []
        modes = [int(mode) for mode in (match[3] or match[4]).split(",")]
        ops.append(checked_op(match[1], args, {}, modes, f"{source}, line {number}"))
    return name, shots, ops


def _tidied(lines: list[str], source: str) -> str:
    """The script in the form that the library's grammar accepts, line numbers unchanged."""
    tidy = []
    for number, line in enumerate(lines, 1):
        _refuse_unsafe(line, f"{source}, line {number}")
        if re.match(r"\s*name\s+\S", line):
            line = "name p_" + re.sub(r"\W", "_", line.split(maxsplit=1)[1], flags=re.ASCII)
        tidy.append(re.sub(r",\s*", ", ", re.sub(r"(?<=\S)[ \t]+", " ", line)))
    if not any(line.startswith("name ") for line in tidy):
        raise InputError(f"{source}, line 1: syntax error. Blackbird starts with `name something` and `version 1.0`.")
    return "\n".join(tidy) + "\n"


def _refuse_unsafe(line: str, where: str) -> None:
    if re.match(r"\s*name\s", line):
        return
    if re.search(r"\binclude", line):
        raise InputError(f"{where}: `include` is not allowed, since programs may not read files. Paste the gates in.")
    if "{" in line or re.search(r"\bq\d+\b", line):
        raise InputError(f"{where}: free parameters and measured values are not supported. Give numbers.")
    if re.match(r"\s*type\s+tdm", line):
        raise InputError(f"{where}: time-domain programs are not supported. Unroll the program into spatial modes.")
    if re.search(r"(?<![\d.])\d{16,}(?![\d.eEj])", line):
        raise InputError(f"{where}: a whole number is too large. The limit is 15 digits.")
    depth = np.cumsum([1 if bracket in "([" else -1 for bracket in re.findall(r"[()\[\]]", line)])
    operators = max(len(re.findall(r"[-+*/]", term)) for term in line.split(","))
    if depth.max(initial=0) > MAX_NESTING or operators > MAX_OPERATORS:
        raise InputError(
            f"{where}: the expression is past the limit of {MAX_NESTING} nested brackets or "
            f"{MAX_OPERATORS} operators. Write its value instead."
        )


def _read_with_library(text: str, source: str) -> tuple[str, int | None, list[Op]]:
    import antlr4
    from blackbird.blackbirdLexer import blackbirdLexer
    from blackbird.blackbirdParser import blackbirdParser

    from .blackbird_listeners import BoundedListener, LineErrors

    lexer = blackbirdLexer(antlr4.InputStream(text))
    parser = blackbirdParser(antlr4.CommonTokenStream(lexer))
    for recogniser in (lexer, parser):
        recogniser.removeErrorListeners()
        recogniser.addErrorListener(LineErrors(source, text))
    listener: Any = BoundedListener(source, MAX_OPERATIONS)
    try:
        with _LIBRARY_LOCK, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            antlr4.ParseTreeWalker().walk(listener, parser.start())
    except InputError:
        raise
    except Exception as error:  # The library raises whatever its arithmetic raises.
        raise InputError(
            f"{source}, line {listener.line}: cannot be read ({str(error)[:200]}). Write "
            "modes as plain numbers, as in `Sgate(0.3) | 0`, and declare variables first."
        ) from None
    shots = listener.program.target["options"].get("shots")
    if shots is not None and (not isinstance(shots, int | np.integer) or isinstance(shots, bool)):
        raise InputError(f"{source}: shots in the target line must be a whole number.")
    return listener.program.name.removeprefix("p_"), None if shots is None else int(shots), listener.ops
