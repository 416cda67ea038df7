"""Reading a text file: a bounded line at a time at its head, and then in blocks."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO, TextIOWrapper
from itertools import count
from pathlib import Path
from typing import BinaryIO, cast

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.limits import CHUNK_NUMBERS
from sf_gaussian_tomo.readers.delimited.body import BodyParser
from sf_gaussian_tomo.readers.delimited.cells import Dialect, Line, is_comment, lone_time, starts_as_number
from sf_gaussian_tomo.readers.delimited.ending import check_last_number
from sf_gaussian_tomo.readers.delimited.header import MAX_PREAMBLE_LINES, Header
from sf_gaussian_tomo.readers.delimited.plain import Plain
from sf_gaussian_tomo.readers.options import TableOptions
from sf_gaussian_tomo.readers.table import PREVIEW_ROWS, Column, Rows
from sf_gaussian_tomo.readers.text import open_text
from sf_gaussian_tomo.threads import in_order

MAX_LINE_CHARACTERS = 1 << 19
# A sequence of an oscilloscope has a comment for each of up to 65,535 segments.
MAX_HEAD_COMMENTS = 100_000
MAX_LEAD_IN_ROWS = 1_000_000
HEAD_CHARACTERS = 1 << 20
# A number and its delimiter take at least two characters.
BLOCK_CHARACTERS = 2 * CHUNK_NUMBERS
_SHORT_COMMENT = 200
_TIME_AND_SAMPLE = re.compile(r"[ \"]*[-+]?[\d.][^;\t]*?[,;\t].*\d")


@contextmanager
def _opened(path: Path, options: TableOptions) -> Iterator[TextIOWrapper]:
    with open_text(path, options.encoding) as stream:
        try:
            yield stream
        except UnicodeError as error:
            raise InputError(
                f"{path} is cut off or is not {stream.encoding} text ({error}); check `encoding=`"
            ) from None
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error}") from error


def _too_long(path: Path, number: int) -> InputError:
    return InputError(
        f"{path}, line {number} is longer than the limit of {MAX_LINE_CHARACTERS:,} characters; a line is one shot"
    )


def _read_line(path: Path, stream: TextIOWrapper, number: int) -> str:
    text = stream.readline(MAX_LINE_CHARACTERS + 1)
    if len(text.removesuffix("\n")) > MAX_LINE_CHARACTERS:
        raise _too_long(path, number)
    return text


def read_head(path: Path, options: TableOptions, without: range = range(0)) -> list[Line]:
    """The lines that are examined for structure, after the last few of those that `skip_rows=` skips."""
    skip = options.skip_rows or 0
    head: list[Line] = []
    lines = comments = characters = 0
    with _opened(path, options) as stream:
        for number in count(1):
            is_full = lines >= MAX_PREAMBLE_LINES + PREVIEW_ROWS or characters > HEAD_CHARACTERS
            if is_full or not (text := _read_line(path, stream, number)):
                break
            if number in without or number <= skip - 5:
                continue
            head.append(Line(number, text.lstrip("\ufeff").rstrip("\n\x1a")))
            if is_comment(text) and len(text) < _SHORT_COMMENT and comments < MAX_HEAD_COMMENTS:
                comments += 1
            elif number > skip:
                lines, characters = lines + 1, characters + len(text)
    return head


def find_lead_in(path: Path, options: TableOptions, head: list[Line]) -> range:
    """The lines above the first samples that hold only a rising time, as before an oscilloscope's record starts."""
    kept = [line for line in head if line.number > (options.skip_rows or 0)]
    start = next((line.number for line in kept if lone_time(line.text) is not None), None)
    if start is None or any(line.number == start - 1 and starts_as_number(line.text) for line in kept):
        return range(0)
    with _opened(path, options) as stream:
        for number in range(1, start):
            _read_line(path, stream, number)
        latest = -math.inf
        for number in range(start, start + MAX_LEAD_IN_ROWS):
            text = _read_line(path, stream, number)
            if (time := lone_time(text)) is None:
                return range(start, number) if _TIME_AND_SAMPLE.match(text) else range(0)
            if time <= latest:
                break
            latest = time
    return range(0)


def _blocks_as_utf8(stream: TextIOWrapper) -> Iterator[bytes]:
    """The rest of a stream in blocks of whole lines. Decoding is slow, so UTF-8 is passed on as it is."""
    size = os.fstat(stream.fileno()).st_size
    # A position beyond the size is no offset in bytes, but also holds the state of the decoder.
    start = stream.tell()
    stream.readline(MAX_LINE_CHARACTERS)  # This shows which line endings the file has.
    if stream.encoding not in ("utf-8", "utf-8-sig") or stream.newlines not in ("\n", "\r\n") or start > size:
        stream.seek(start)
        while text := stream.read(BLOCK_CHARACTERS):
            yield (text + stream.readline(MAX_LINE_CHARACTERS + 1)).encode(errors="replace")
        return
    file = cast(BinaryIO, stream.buffer)
    while start < size:
        length = file.seek(start + BLOCK_CHARACTERS) + len(file.readline(MAX_LINE_CHARACTERS + 2)) - start
        file.seek(start)
        if data := file.read(length):
            yield data
        start += length


def _parsed_ahead(stream: TextIOWrapper, parser: BodyParser) -> Iterator[tuple[bytes, bool, Plain | None]]:
    """Each block of lines, whether the file ended its last line, and the fast path's result, in file order."""
    blocks = (data.removesuffix(b"\x1a") for data in _blocks_as_utf8(stream))
    lines = ((data, True) if data.endswith((b"\n", b"\r")) else (data + b"\n", False) for data in blocks)
    return ((*block, plain) for block, plain in in_order(lambda block: parser.try_plain(block[0]), lines))


def _decoded(data: bytes, errors: str | None) -> str:
    return TextIOWrapper(BytesIO(data), "utf-8", errors).read()


def read_blocks(
    path: Path,
    options: TableOptions,
    dialect: Dialect,
    header: Header,
    columns: list[Column],
    notes: list[str],
    chosen: list[Column],
) -> Iterator[Rows]:
    parser = BodyParser(str(path), dialect, columns, chosen, header)
    new_notes = []
    with _opened(path, options) as stream:
        for number in range(1, header.data_start):
            _read_line(path, stream, number)
        number, previous = header.data_start, b""
        for data, ended, plain in _parsed_ahead(stream, parser):
            text = partial(_decoded, data, stream.errors)
            if len(data) - data.rfind(b"\n", 0, -1) - 2 > MAX_LINE_CHARACTERS:
                raise _too_long(path, number + data.count(b"\n") - 1)
            block, lines = parser.parse(text, plain, number)
            number += lines
            if not ended:
                before, _, last = _decoded(previous + data[:-1], stream.errors).rpartition("\n")
                used = [column.position for column in chosen]
                new_notes.append(check_last_number(str(path), dialect, used, before, Line(number - 1, last)))
            previous = data
            yield block
    parser.refuse_unexplained()
    for what, skipped in parser.skipped.items():
        new_notes.append(f"skipped {skipped:,} {what} line(s), the first at line {parser.first_skipped[what]}")
    notes.extend(note for note in new_notes if note and note not in notes)
