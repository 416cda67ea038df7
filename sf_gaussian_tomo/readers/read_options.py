"""All that a user can say about a sample file."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers.grids.pulse_shape import load_pulse_shape
from sf_gaussian_tomo.readers.options import MAX_SAMPLES_PER_SHOT, TableOptions


@dataclass(frozen=True)
class ReadOptions(TableOptions):
    """Settles what a sample file leaves open. Whatever is None is found from the file.

    Attributes:
        columns: The columns to use, by name or by position counted from 0, in the order wanted.
        ordering: "xxpp" or "xpxp", for real heterodyne columns whose names do not decide.
        delimiter: One character, "tab" or "space".
        decimal: The decimal mark, "." or ",".
        encoding: The name of a Python codec, such as "cp1251".
        dataset: The array, variable or group to read in a file that holds several.
        skip_rows: The number of lines at the top of a text file that are not data.
        samples_per_shot: The number of consecutive rows that a raw trace has for each pulse. They are reduced to one
            shot, by their mean unless `pulse_shape` is given.
        pulse_shape: The pulse's height at each of those rows, in any unit: numbers, or a file with one column of
            them. A shot is then the peak height of the best fit of that shape. A file is read at once and its
            numbers are kept, so a run does not need it again.

    Raises:
        InputError: If a value is not one of those above, or the pulse shape cannot be read.
    """

    samples_per_shot: int | None = None
    pulse_shape: Sequence[float] | str | Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        samples = self.samples_per_shot
        if self.pulse_shape is not None:
            shape = load_pulse_shape(self.pulse_shape, samples)
            object.__setattr__(self, "pulse_shape", shape)
            samples = len(shape)
        if samples is not None:
            if not (
                isinstance(samples, Real) and 1 <= float(samples) <= MAX_SAMPLES_PER_SHOT and samples == int(samples)
            ):
                raise InputError(
                    f"`samples_per_shot=` must be a whole number from 1 to {MAX_SAMPLES_PER_SHOT:,}, not {samples!r}"
                )
            object.__setattr__(self, "samples_per_shot", int(samples))
