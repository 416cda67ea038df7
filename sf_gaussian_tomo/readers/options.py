"""What the caller knows about a sample file."""

from dataclasses import dataclass

from sf_gaussian_tomo.errors import InputError

MAX_SAMPLES_PER_SHOT = 100_000

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class TableOptions:
    """The part of `ReadOptions` that finds a table in a file."""

    columns: tuple[str, ...] | None = None
    ordering: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    dataset: str | None = None
    skip_rows: int | None = None

    def __post_init__(self) -> None:
        if self.columns is not None and (isinstance(self.columns, str) or not self.columns):
            raise InputError("`columns=` needs a list of column names or positions")
        if self.ordering not in (None, "xxpp", "xpxp"):
            raise InputError(f"`ordering=` must be xxpp or xpxp, not {self.ordering!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"`decimal=` must be . or , and not {self.decimal!r}")
        if self.skip_rows is not None and self.skip_rows < 0:
            raise InputError(f"`skip_rows=` cannot be negative, and is {self.skip_rows}")
        mark = self.delimiter_character
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '+-."#\r\n'):
            raise InputError(f"`delimiter=` must be tab, space or a character such as ; and not {self.delimiter!r}")

    @property
    def delimiter_character(self) -> str | None:
        return None if self.delimiter is None else _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)


@dataclass(frozen=True)
class Layout:
    """What a file is expected to hold.

    Attributes:
        detector: "heterodyne" or "homodyne".
        modes: The number of measured modes, or None to take it from the file.
        shots: The number of shots that were asked for, if that is known. It serves only to recognise a raw trace.
        measured: False for numbers that were set, such as probe means: those may be exactly zero, or repeat.
    """

    detector: str
    modes: int | None
    shots: int | None = None
    measured: bool = True

    def __post_init__(self) -> None:
        if self.detector not in ("heterodyne", "homodyne"):
            raise InputError(f"the detector must be heterodyne or homodyne, not {self.detector!r}")
        if self.modes is not None and self.modes < 1:
            raise InputError(f"at least one mode must be measured, not {self.modes}")
