"""Makes a message fit for a terminal: our options as the command line takes them, and users' text as mere text."""

import ast
import logging
import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import PurePath

from ..errors import known_users_text, printable, respelling, users_text

_NAMES = "run", "resume", "fit", "plan", "compare", "trend", "calibrate", "predict", "report", "squeezer"
_VERBS = {name: name for name in _NAMES} | {"reference_run": "reference"}
_IRREGULAR = {
    "device=": "DEVICE",
    "options=": "--option",
    "keep_samples=False": "--no-samples",
    "summary(verbose=True)": "--verbose",
}
_STRING = r"""(?:'(?:[^'\\\n]|\\.){0,2000}+'|"(?:[^"\\\n]|\\.){0,2000}+")"""
# Messages quote with `repr` what they found in a file.
_QUOTED = rf"(?<![^\s(\[]){_STRING}(?!\w)"
_CODE = rf"`(?P<code>\w+[=(](?:{_STRING}|[^`\n]){{0,2000}}+)`"


@contextmanager
def command_line_spelling(arguments: Iterable[str]) -> Iterator[None]:
    """Inside the block, pages spell options as flags too, and `as_typed` knows what is the user's text."""
    spelling, known = respelling.set(as_typed), known_users_text.set(set())
    for argument in arguments:
        for value in (argument, argument.partition("=")[2]):
            # Messages also name a file without its folder or its suffix.
            users_text(value, PurePath(value).parts, PurePath(value).stem)
    try:
        yield
    finally:
        respelling.reset(spelling)
        known_users_text.reset(known)


def as_typed(text: str) -> str:
    """
    >>> as_typed("Raise `max_shots=`, give `units='alpha'`, or run `resume('my run', ignore_loss=True)`.")
    "Raise --max-shots, give --units alpha, or run `sf-tomo resume 'my run' --ignore-loss`."
    """
    text = printable(text)
    theirs = sorted((known for known in known_users_text.get() or () if known in text), key=len, reverse=True)
    return re.sub("|".join([*map(re.escape, theirs), _QUOTED, _CODE]), _shown, text)


class FlagFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return as_typed(super().format(record))


def _shown(match: re.Match[str]) -> str:
    if match["code"] is None:
        return match[0].replace("\n", r"\n")
    return _rewritten(match["code"]) or match[0]


def _rewritten(code: str) -> str | None:
    if code in _IRREGULAR:
        return _IRREGULAR[code]
    if re.fullmatch(r"\w+=", code):
        return _flag(code[:-1], True)
    is_option = re.match(r"\w+=", code)
    try:
        call = ast.parse(f"run({code})" if is_option else code, mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and call.func.id in _VERBS):
            return None
        words = [_word(ast.literal_eval(argument)) for argument in call.args]
        words += [_flag(str(keyword.arg), ast.literal_eval(keyword.value)) for keyword in call.keywords]
    except (SyntaxError, ValueError, TypeError, RecursionError):
        return None
    return " ".join(words) if is_option else f"`{' '.join(['sf-tomo', _VERBS[call.func.id], *words])}`"


def _flag(name: str, value: object) -> str:
    flag = "--" + name.replace("_", "-")
    return flag if value is True else f"{flag} {_word(value)}"


def _word(value: object) -> str:
    """Quoted for a shell, in a form that can be pasted even if it holds control characters."""
    text = str(value)
    if printable(text) == text and "\n" not in text:
        return shlex.quote(text)
    return "$'" + printable(re.sub(r"[\\']", r"\\\g<0>", text)).replace("\n", r"\n") + "'"
