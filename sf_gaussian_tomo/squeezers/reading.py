"""Takes each file through the readers once, and keeps only sums whose size does not grow with it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..backends.collection.intake import in_units_of
from ..errors import InputError
from ..homodyne import spectrum
from ..homodyne.spectrum import Band
from ..homodyne.sums import ByAngle, Groups, InTime
from ..readers import Layout, ReadOptions, SampleFile, open_samples

LEAST_SAMPLES = 1000
TABLE_COLUMNS = ("pump", "squeezing_db", "antisqueezing_db")
_MOST_TABLE_ROWS, _LARGEST_DB = 200, 60
_FIRST_SAMPLES = 20_000


@dataclass
class Digitiser:
    """What the raw samples show of the instrument: its `step`, if any, and how many lie at the ends of its range.

    Unlike `steps_of`, it keeps a step that is small beside the whole trace, since a seed's fringe can dwarf the noise.
    """

    step: float = 0.0
    spread: float = 0.0
    rows: int = 0
    ends: dict[int, tuple[float, int]] = field(default_factory=lambda: dict.fromkeys((-1, 1), (-np.inf, 0)))

    def add(self, samples: Array) -> None:
        if not self.rows:
            first = samples[:_FIRST_SAMPLES]
            codes = np.unique(first)
            # Rounding gives a constant a small standard deviation.
            self.spread = float(first.std()) if len(codes) > 1 else 0.0
            self.step = float(np.median(np.diff(codes))) if 1 < len(codes) < len(first) / 10 else 0.0
        self.rows += len(samples)
        for side, end in ((-1, samples.min()), (1, samples.max())):
            furthest, count = self.ends[side]
            if side * end >= furthest:
                earlier = count if side * end == furthest else 0
                self.ends[side] = side * end, earlier + int(np.count_nonzero(samples == end))

    @property
    def at_ends(self) -> int:
        return int(sum(count for _, count in self.ends.values()))


@dataclass(frozen=True, eq=False)
class Record:
    """`groups` are in time order, unless `angles` gives the known phase of each and `smear` its variance.

    `spectra` has a row for each stretch of `spectrum_rows` rows, and `orientations` its mean of exp(2 i phase).
    """

    name: str
    groups: Groups
    spectra: Array
    spectrum_rows: int
    digitiser: Digitiser
    units: Sequence[tuple[float, str] | None] | None
    notes: list[str]
    angles: Array | None = None
    smear: Array | None = None
    orientations: Array | None = None


def shown_name(path: Path) -> str:
    return "".join(letter if letter.isprintable() and letter != "`" else "?" for letter in path.name)


def read_record(
    path: Path,
    options: ReadOptions,
    band: Band | None,
    standard: Record | None = None,
    phases: "PhaseFile | None" = None,
) -> Record:
    """The numbers are brought into the unit of the `standard`."""
    file, name, digitiser = open_samples(path, Layout("homodyne", 1), options), shown_name(path), Digitiser()
    spectra, orientations = spectrum.spectra(), spectrum.orientations()
    wanted = {} if standard is None else {"source": standard.name, "units": standard.units}
    factor, notes = in_units_of(wanted, {"source": name, "units": file.units})

    def watched() -> Iterator[Array]:
        chunks = (chunk if factor == 1 else factor * chunk for chunk in file.chunks())
        for chunk in chunks if phases is None else phases.beside(chunks, name):
            digitiser.add(chunk[:, 0])
            spectra.add(chunk[:, 0])
            if phases is not None:
                orientations.add(chunk[:, 1])
            yield chunk

    sums: InTime | ByAngle | None = None
    count = 0
    for chunk in watched() if band is None else band.filtered(watched()):
        if len(chunk):
            sums = sums or (InTime if phases is None else ByAngle)(float(chunk[:, 0].mean()))
            sums.add(*chunk.T)
            count += len(chunk)
    if sums is None or count < LEAST_SAMPLES:
        within = "" if band is None else f" independent samples in the band, from {digitiser.rows:,}"
        raise InputError(
            f"{path} has {count:,}{within} samples, and at least {LEAST_SAMPLES:,} are needed. Record for longer"
            + (", or give an analyser's levels as `table=`." if band is None else ", or widen `band=`.")
        )
    rest = spectra.rows(), spectra.length, digitiser, file.units, [*file.notes, *notes]
    if isinstance(sums, InTime):
        return Record(name, sums.groups(), *rest)
    groups, angles, smear = sums.groups()
    return Record(name, groups, *rest, angles, smear, orientations.rows() / orientations.length)


class PhaseFile:
    """A file of the oscillator's phases: in radians, unless its header says degrees."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        options = replace(options, samples_per_shot=None, pulse_shape=None)
        self._file, self.name = open_samples(path, Layout("homodyne", 1, measured=False), options), shown_name(path)
        self._factor = np.pi / 180 if any(word in self._file.first_heading.casefold() for word in ("deg", "°")) else 1.0

    def one_each(self, traces: int) -> Array | None:
        """The phases, if the file has one for each trace and not for each sample."""
        values = _first_rows(self._file, traces + 1)
        return self._factor * values[:, 0] if len(values) == traces else None

    def beside(self, chunks: Iterable[Array], name: str) -> Iterator[Array]:
        """The samples, with their phases as a second column."""
        own, waiting, rows = self._file.chunks(), np.empty((0, 1)), 0
        advice = "It needs a row for each sample of the trace, or one for each trace."
        for chunk in chunks:
            while len(waiting) < len(chunk):
                if (more := next(own, None)) is None:
                    raise InputError(f"{self.name} has {rows + len(waiting):,} phases, fewer than {name}. {advice}")
                waiting = np.concatenate([waiting, self._factor * more])
            yield np.hstack([chunk, waiting[: len(chunk)]])
            waiting, rows = waiting[len(chunk) :], rows + len(chunk)
        if len(waiting) or next(own, None) is not None:
            raise InputError(f"{self.name} has more phases than the {rows:,} samples of {name}. {advice}")


def read_table(path: Path, options: ReadOptions, *, has_names: bool = True) -> tuple[Array, Array, list[str]]:
    """The pump powers, a row of both levels in dB for each, and the readers' notes."""
    options = replace(options, columns=options.columns or (TABLE_COLUMNS if has_names else None))
    try:
        file = open_samples(path, Layout("homodyne", 3, measured=False), options)
    except InputError as error:
        hint = f". A table needs the columns {', '.join(TABLE_COLUMNS)}." if "column" in str(error) else ""
        raise InputError(f"{error}{hint}") from None
    rows = _first_rows(file, _MOST_TABLE_ROWS + 1)
    if len(rows) > _MOST_TABLE_ROWS:
        raise InputError(f"{path} has more than {_MOST_TABLE_ROWS} rows. A table has one for each pump power.")
    pumps, levels = rows[:, 0], rows[:, 1:]
    if "dbm" in file.first_heading.casefold():
        raise InputError(f"{path} has the pump in dBm. Give it in a linear unit, such as mW.")
    if (pumps < 0).any():
        raise InputError(f"{path} has a negative pump power. Give it in a linear unit, such as mW.")
    if np.abs(levels).max() > _LARGEST_DB or levels[:, 1].max() <= 0:
        raise InputError(f"{path} does not hold dB above the shot noise. Subtract the shot-noise level from each.")
    if np.sum(levels[:, 1] - levels[:, 0]) < 0:
        raise InputError(f"{path} has more squeezed noise than antisqueezed. Swap the two columns.")
    if (levels[:, 0] >= 0).all():
        raise InputError(f"{path} has no level below the shot noise. Squeezing is negative: write 6 dB of it as -6.")
    return pumps, levels, [f"{shown_name(path)}: {note}" for note in file.notes]


def _first_rows(file: SampleFile, most: int) -> Array:
    rows = np.empty((0, file.width))
    for chunk in file.chunks():
        if len(rows := np.concatenate([rows, chunk[:most]])) >= most:
            break
    return rows
