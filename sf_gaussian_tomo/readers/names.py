"""What column names and units say about a column."""

import re
import unicodedata
from dataclasses import dataclass

# Each pair is (first quadrature, second quadrature): q is the first beside p, and the second beside i.
ROLE_PAIRS = (("x", "p"), ("q", "p"), ("i", "q"), ("re", "im"), ("x", "y"))
_ROLES = {role: role for pair in ROLE_PAIRS for role in pair} | {"real": "re", "imag": "im", "imaginary": "im"}
_MODE_WORDS = {"mode", "m", "alpha", "α", "a"}

INPUT_WORDS = frozenset({"in", "inp", "input", "inputs", "inport", "from"})
OUTPUT_WORDS = frozenset({"out", "output", "outputs", "outport", "to"})

_LONGEST_NAME = 500
_TIME_UNIT = r"[mµμunp]?s|[mµμunp]?secs?|(?:milli|micro|nano)?seconds?|sequence"
_UNIT = re.compile(
    rf"{_TIME_UNIT}|[kmµμunp]?(?:v|a|w|volts?|amps?|amperes?|watts?)(?:pp|rms)?|[kmg]?hz|dbm?|rad|deg|°c?|k|%|#|[-=_]+"
    r"|a\.? ?u\.?|arb\.?(?: ?u(?:nits?)?\.?)?|units?|snu|shot[- ]noise(?: units?)?|sqrt\(\w+\)|counts?|lsb|adc|index"
)
_PREFIXES = {"k": 1e3, "": 1.0, "m": 1e-3, "milli": 1e-3, "μ": 1e-6, "u": 1e-6, "micro": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIXED = re.compile(rf"({'|'.join(_PREFIXES)}) ?(?:(v)(?:olts?)?|(a)(?:mps?|mperes?)?)")
_BRACKETED = re.compile(r"\s*[(\[{]([^()\[\]{}]*(?:\([^()]*\))?)[)\]}]")
_CLOCK = re.compile(
    r"(?:(?:elapsed|relative|rel|absolute|abs|unix) ?)?(?:time|zeit|temps|tiempo|tempo)(?: ?stamps?)?(?: [mµμunp]?s)?"
    rf"|t (?:{_TIME_UNIT})|date(?: ?time)?|seconds?|x (?:value|axis)|index|idx|id|sequence|seq|#|unnamed 0"
    r"|(?:shot|sample|row|point|pulse|record|event) ?(?:index|idx|id|number|num|no|nr|#)|row"
)
_COUNTER_WORDS = {"t", "n", "k", "no", "nr", "shot", "sample", "point", "pulse", "event", "count"}
_COMMENT_WORDS = {"comment", "comments", "note", "notes", "remark", "remarks"}


@dataclass(frozen=True)
class Meaning:
    """`CH2_I (V)` has the role `i`, the numbers `(2,)` and the other words `("ch",)`."""

    role: str | None
    numbers: tuple[int, ...]
    words: tuple[str, ...]

    @property
    def names_a_mode(self) -> bool:
        return bool(self.numbers) and (self.role is not None or bool(_MODE_WORDS.intersection(self.words)))


def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name[:_LONGEST_NAME]).casefold().split())


def without_unit(name: str) -> str:
    """Drop a bracketed unit, but keep the brackets' content in x[0], Re(a0) and a0 (re)."""
    name = fold(name)
    if re.match(r"(?:re|im|real|imag) ?[(\[{]", name):
        return name

    def kept(found: re.Match[str]) -> str:
        return found[0] if (found[1].isdigit() and found.start() < 2) or _ROLES.get(found[1]) in ("re", "im") else ""

    return _BRACKETED.sub(kept, name).strip()


def meaning(name: str) -> Meaning:
    bare = without_unit(name)
    if not re.search(r"\d", bare) and re.search(r"[(\[](?:mode ?)?\d+[)\]]", fold(name)):
        bare = fold(name)
    tokens = re.findall(r"\d{1,9}|[^\W\d_]+", bare)
    roles = [_ROLES[token] for token in tokens if token in _ROLES]
    if len(roles) == 2 and {"re", "im"}.intersection(roles):  # q0_re
        roles = [role for role in roles if role in ("re", "im")]
    return Meaning(
        role=roles[0] if len(roles) == 1 and bare != "x_value" else None,
        numbers=tuple(int(token) for token in tokens if token.isdecimal()),
        words=tuple(token for token in tokens if not token.isdecimal() and token not in _ROLES),
    )


def _plain(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+|#", without_unit(name)))


def is_clock(name: str, unit: str = "") -> bool:
    """Whether the name or the unit leaves no doubt that this is a time or an index."""
    units = [fold(unit).strip("()[] "), *_BRACKETED.findall(fold(name))]
    timed = any(re.fullmatch(_TIME_UNIT, each) for each in units) and not meaning(name).numbers
    return timed or bool(_CLOCK.fullmatch(_plain(name)))


def may_be_counter(name: str) -> bool:
    return _plain(name) in _COUNTER_WORDS


def is_remarks(name: str) -> bool:
    return _plain(name) in _COMMENT_WORDS


def stated_unit(name: str, unit: str = "") -> tuple[float, str] | None:
    """The size of a column's unit in "V" or "A", if its unit or its name gives one.

    >>> stated_unit("CH1 (mV)"), stated_unit("x0_uA"), stated_unit("Channel A", "(V)"), stated_unit("Channel A")
    ((0.001, 'V'), (1e-06, 'A'), (1.0, 'V'), None)
    """
    # Without brackets or a word that announces it, a last A is the name of a channel.
    last = re.search(r"(?:[ _]in[ _]|/ ?)(\w+)$|[ _](?!a$)([^\W_]+)$", fold(name))
    for text in (fold(unit).strip("()[] "), *_BRACKETED.findall(fold(name)), (last[1] or last[2]) if last else ""):
        if found := _PREFIXED.fullmatch(text):
            return _PREFIXES[found[1]], "V" if found[2] else "A"
    return None


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(fold(cell)) or _BRACKETED.fullmatch(fold(cell)))


def are_quadrature_names(names: list[str]) -> bool:
    """Whether these are names such as x0, p0 rather than the words of a title."""
    meanings = [meaning(name) for name in names if name and not is_clock(name) and not is_remarks(name)]
    telling = [each for each in meanings if len(each.words) <= 2 and (each.role or each.names_a_mode)]
    return 2 * len(telling) > len(meanings)
