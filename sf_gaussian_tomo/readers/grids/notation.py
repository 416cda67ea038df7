"""A matrix as programming languages write it, turned into plain lines of cells."""

import re

from sf_gaussian_tomo.readers.delimited.cells import Line

_TALL_BRACKETS = str.maketrans(dict.fromkeys("⎡⎢⎣⎤⎥⎦⎛⎜⎝⎞⎟⎠┌│└┐┘\ufeff", " "))
_NUMBER = r"[-+]?[\d.]{1,40}(?:[eEdD][-+]?\d{1,4})?"
_PAIR = re.compile(rf"(?<!\w)\( {{0,20}}({_NUMBER}) {{0,20}}, {{0,20}}({_NUMBER}) {{0,20}}\)")
_IMAGINARY = r"[\d.,]{1,40}(?:[eE][-+]?\d{1,4})? {0,20}?[*⋅]?[ijIⅈ]"
# "0.5 - 0.5i" and "0.5 +0.5j" are one entry, also between columns that only spaces divide.
_SPACED_SIGN = re.compile(rf"(?<=[\d.]) {{1,20}}(?:(\+) ?|([-−]) )(?={_IMAGINARY})")
# Only NumPy, which gives every entry both parts and pads them, means one entry by "0.5 -0.5j".
_PADDED_PART = re.compile(r"(?<=[\d.]) {1,20}(?=-[\d.e+-]{1,40}j)")

# Any assignment, and any function or type, before the first bracket of numbers: "U = np.array(".
_OPENING = re.compile(
    r"^[ \t]{0,80}(?:[\w.\[\]]{1,80} {0,9}(?::?=|<-) {0,9})?(?:[A-Za-z][\w.]{0,80}\(?)?"
    r"(?=(?:[\[{]\s{0,80}){1,2}[-+−.\d(ijI])",
    re.MULTILINE,
)
_GROUP = re.compile(r"[\[{]([^\[\]{}]*)[\]}]")
# What is left of a matrix without its spaces, once each innermost pair of brackets is a tab.
_SKELETON = re.compile(r"(?:(?P<nested>[\[{](?:\t[,;]?)++[\]}])|(?:\t[,;]?)++)(?:,dtype=[\w.]+)?\)?;?")


def plain_lines(text: str) -> list[Line]:
    """The lines that are not blank. Where brackets enclose rows, each of those is a line.

    Brackets that enclose no whole matrix stay in their cells, which are then no numbers.
    """
    text = _SPACED_SIGN.sub(lambda found: found[1] or found[2], text.translate(_TALL_BRACKETS))
    above, rows = text, None
    if opening := _OPENING.search(text):
        rows = _bracketed_rows(text[opening.end() :], text.count("\n", 0, opening.end()) + 1)
        above = text[: opening.start()] if rows else text
    lines = [Line(number, line) for number, line in enumerate(above.split("\n"), 1)] + (rows or [])
    lines = [Line(number, line.rstrip(" ;")) for number, line in lines if line.strip()]
    # One pair to a line could as well be a row of two real entries.
    if all(_PAIR.fullmatch(line.strip(" ,\t")) for _, line in lines[-2:]) and len(lines) > 1:
        return lines
    return [Line(number, _PAIR.sub(_as_complex, line) if "(" in line else line) for number, line in lines]


def _as_complex(pair: re.Match[str]) -> str:
    return f"{pair[1]}{'' if pair[2][0] in '+-' else '+'}{pair[2]}j"


def _bracketed_rows(text: str, line: int) -> list[Line] | None:
    """The rows of a text that starts on `line`, or None unless it is one matrix in brackets."""
    text = re.sub(r"[#%].*", "", text)
    skeleton = _SKELETON.fullmatch(_GROUP.sub("\t", "".join(text.split())))
    if skeleton is None:
        return None
    groups, rows, done = list(_GROUP.finditer(text)), [], 0
    if len(groups) == 1 and not skeleton["nested"]:
        # MATLAB and Julia end a row with a semicolon, or with a line that does not end in three dots.
        pieces = list(re.compile(r"(?:\.\.\. *\n|[^;\n])++").finditer(text, *groups[0].span(1)))
        cells = [re.sub(r"\.\.\. *\n", " ", piece[0]) for piece in pieces]
    elif skeleton["nested"] or not any("\n" in group[0] for group in groups):
        pieces = groups
        cells = [_PADDED_PART.sub("", group[1]).replace("\n", " ") for group in groups]
    else:
        return None
    for piece, row in zip(pieces, cells, strict=True):
        line, done = line + text.count("\n", done, piece.start()), piece.start()
        rows.append(Line(line, row))
    return rows
