"""`Squeezer`, with every way to look at it."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..storage.config import FilePath
from ..storage.stored_files import plain
from . import saving, text
from .measurement import Measurement

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Squeezer(Measurement):
    """What `squeezer` measured. A figure is None where the data do not hold it.

    Attributes:
        traces: The name of each trace, or of each row of a table.
        kinds: How each was read: "scanned", "known phases", "locked", "vacuum" or "table".
        pump: The pump power of each, if given.
        squeezing_db, antisqueezing_db: For each, the least and the greatest noise against the shot noise, as seen,
            with electronic noise taken out. Squeezing is negative. Traces that show one state together, such as a
            locked pair, all have its two levels.
        squeezing_db_stderr, antisqueezing_db_stderr: Their standard errors, with that of the vacuum record.
        checks: The tests of the data. If one fails, the figures of the source are None.
        notes: What was skipped, assumed or taken out.
        efficiency, efficiency_stderr: The share of the source's light that is detected, escape included.
        phase_noise, phase_noise_stderr: In radians rms. It is None if only an upper limit is known.
        efficiency_range, phase_noise_range: What the data allow at two standard errors, also where they cannot tell
            loss from phase noise.
        threshold, threshold_stderr: Of the cavity, in the unit of the pump.
        band: The sideband frequencies that were kept, in Hz.
        inputs: The names of the other files that were read.
        shown: The index of the most squeezed trace, which the plots show.
        curves: For each figure that can be drawn, the columns of numbers in it.
    """

    def to_dict(self) -> dict[str, Any]:
        """Returns the attributes as JSON values, without the curves."""
        return plain(self, exclude={"curves"}) | {"reliable": self.reliable}

    def to_frame(self) -> "pd.DataFrame":
        """Returns a row for each trace, with its pump power and its levels."""
        import pandas as pd

        names = ("pump", "squeezing_db", "squeezing_db_stderr", "antisqueezing_db", "antisqueezing_db_stderr")
        return pd.DataFrame({name: getattr(self, name) for name in names}, index=self.traces, dtype=float)

    def summary(self) -> str:
        """Returns the verdict, the figures and the notes, as text."""
        return text.summarise(self)

    def figure(self, name: str) -> "Figure":
        """Returns the Matplotlib figure of this `name`: "noise", "ellipse", "pump" or "spectrum"."""
        from .plots import draw

        return draw(self, name).figure

    def save(self, out: FilePath) -> None:
        """Writes result.json, report.html, and each figure as PDF, SVG and CSV, into the folder `out`."""
        saving.save(self, self.to_dict(), Path(out))

    def __repr__(self) -> str:
        return self.summary()
