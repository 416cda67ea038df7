"""A device over many runs, and how that reads."""

import csv
import io
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any

from ...errors import printable
from ...grammar import counted
from ...storage.stored_files import plain
from ...thresholds import SIGNIFICANCE
from ..compare.comparison import with_error

if TYPE_CHECKING:
    import pandas as pd

_LISTED_CHANGES = 3


@dataclass(frozen=True)
class TrendRun:
    """One run of a trend.

    Attributes:
        folder: Where it is stored, or None.
        time: When it was started, in ISO 8601.
        transmission: The mean of its `lab.transmission` over the inputs.
        transmission_stderr: Its standard error.
        fidelity: As in `compare`; None for a device that squeezes or has one mode, and for a run with a `problem`.
        fidelity_stderr: Its standard error.
        changed: Whether this is the first run to show a change.
        change: What changed: "port phases", "transmission", "port phases and transmission", or else "matrix", "added
            noise" or "displacement".
        p_value: The chance of so large a difference from the earlier runs, had nothing changed.
        problem: Why the run cannot be trusted, or None. Such a run is neither judged nor held against others.
    """

    folder: str | None
    time: str
    transmission: float
    transmission_stderr: float
    fidelity: float | None
    fidelity_stderr: float | None
    changed: bool
    change: str | None
    p_value: float | None
    problem: str | None


@dataclass(frozen=True, eq=False, repr=False)
class Trend:
    """A device over many runs. It prints as its summary.

    Attributes:
        runs: In the order in which they were started.
        target: What the fidelities are against.
        notes: What was left out, and what else to know.
    """

    runs: tuple[TrendRun, ...]
    target: str
    notes: tuple[str, ...]

    @property
    def changed(self) -> bool:
        """Whether any run showed a change."""
        return any(run.changed for run in self.runs)

    def to_dict(self) -> dict[str, Any]:
        """Returns the fields as JSON values."""
        return {**plain(self), "changed": self.changed}

    def to_frame(self) -> "pd.DataFrame":
        """Returns a row for each run."""
        import pandas as pd

        frame = pd.DataFrame(map(asdict, self.runs))
        return frame.assign(time=pd.to_datetime(frame["time"], utc=True))

    def summary(self) -> str:
        """Returns the verdict and the table of runs, as text."""
        rows = table(self)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return printable("\n".join([*claims(self), *lines, *(f"Note: {note}" for note in self.notes)]))

    __repr__ = summary

    def _repr_html_(self) -> str:
        from ...reporting.page import notebook_view

        return notebook_view(*claims(self), table=table(self), notes=self.notes)


def claims(trend: Trend) -> list[str]:
    """The verdict first."""
    numbered = list(enumerate(trend.runs, 1))
    changes = [f"{_named(number, run)}: {run.change}" for number, run in numbered if run.changed]
    judged = sum(run.problem is None for run in trend.runs)
    if changes:
        opening = "CHANGED" if len(changes) == 1 else f"CHANGED {len(changes)} TIMES,"
        latest = " most recently" if len(changes) > _LISTED_CHANGES else ""
        lines = [f"{opening}{latest} at {'; at '.join(changes[-_LISTED_CHANGES:])}."]
    elif judged > 1:
        lines = [f"NO CHANGE is seen over {judged} runs."]
        number, last_run = numbered[-1]
        if last_run.p_value is not None and last_run.p_value < SIGNIFICANCE:
            lines[0] += f" But {_named(number, last_run)} is suspect (p = {last_run.p_value:.1g}): take another run."
    else:
        lines = ["NOTHING TO COMPARE: a change takes two runs that can be trusted."]
    if judged < len(trend.runs):
        last = ", the latest among them" if trend.runs[-1].problem else ""
        lines[0] += f" {counted(len(trend.runs) - judged, 'run')} could not be judged{last}."
    if any(run.fidelity is not None for run in trend.runs):
        lines.append(f"Fidelities are against {trend.target}.")
    return lines


def table(trend: Trend) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [("run", "folder", "time (UTC)", "transmission", "fidelity", "change")]
    for number, run in enumerate(trend.runs, 1):
        figures = (run.transmission, run.transmission_stderr), (run.fidelity, run.fidelity_stderr)
        change = f"not judged: {run.problem}" if run.problem else run.change or ""
        folder = printable(run.folder or "")
        rows.append((str(number), folder, _minute(run), *(_figure(*figure) for figure in figures), change))
    return rows


def as_csv(trend: Trend) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, [field.name for field in fields(TrendRun)], lineterminator="\n")
    writer.writeheader()
    for run in trend.runs:
        folder = printable(run.folder or "")
        # A spreadsheet would take such a name for a formula, and the path stays the same.
        is_formula = folder.lstrip().startswith(("=", "+", "-", "@"))
        writer.writerow(asdict(run) | {"folder": f"./{folder}" if is_formula else folder})
    return text.getvalue()


def _named(number: int, run: TrendRun) -> str:
    return f"run {number} ({', '.join(filter(None, [run.folder, _minute(run)]))})"


def _minute(run: TrendRun) -> str:
    return run.time[:16].replace("T", " ")


def _figure(value: float | None, stderr: float | None) -> str:
    if value is None:
        return ""
    return with_error(value, stderr) if stderr else f"{value:g}"
