"""Follows a device over many runs."""

import os
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ...atomic import write_output
from ...devices.loading import Device, is_run, load_device, name_of, notes_on, with_matrices_read
from ...errors import InputError
from ...gaussian.channel import Channel
from ...gaussian.ports import Freedom
from ...gaussian.symplectic import inverse
from ...progress import working
from ...reporting.deviation import has_loose_phases
from ...results import Result, load_result
from ...storage.config import FilePath
from ...storage.result_files import RESULT_FILE
from ...storage.stored_files import naming_damage
from ..compare.fidelity import fidelities, has_fidelity, is_trusted
from ..compare.port_freedom import fitted_ports, freedom_between, in_words, port_hint
from .changes import PHASES, PHASES_AND_LOSS, Step, steps_of
from .trend import Trend, TrendRun, as_csv

_OUTPUTS = (".html", ".htm", ".csv")


@working("following the runs")
def trend(
    runs: Iterable[FilePath | Result] | FilePath | Result,
    *,
    target: Device | None = None,
    ignore_phases: bool = False,
    ignore_loss: bool = False,
    matrix: str | None = None,
    out: FilePath | None = None,
) -> Trend:
    """Follow a device's transmission and fidelity over many runs, and find those on which it changed.

    Args:
        runs: Runs of one device, or their folders. Unfinished and reference runs are left out, with a note.
        target: What the fidelity is against, as in `compare`; by default the first run. Changes do not depend on it.
        ignore_phases: The phases of the ports count neither as a change nor against the fidelity.
        ignore_loss: The same for the loss at each port.
        matrix: What a table or array given as `target` holds, where its form does not say: "U", "S", "X" or "pairs".
        out: A file to write: a page if it ends in .html, or the table if in .csv.

    Returns:
        A row for each run, in the order in which they were started.

    Raises:
        InputError: If a run or the target cannot be read, their sizes differ, or no run is finished.
    """
    if out is not None and Path(out).suffix.lower() not in _OUTPUTS:
        raise InputError(f"Cannot write the trend to {out}. Give `out=` a file name that ends in .html or .csv.")
    target, given = with_matrices_read(target, matrix), Freedom(ignore_phases, ignore_loss)
    results, notes = _finished(runs if isinstance(runs, Iterable) and not isinstance(runs, str) else [runs])
    trusted = [result for result in results if is_trusted(result)]
    aim, name = _aim(target, (trusted or results)[0])
    steps = dict(zip(trusted, steps_of(trusted, given), strict=True))
    rows = tuple(_row(result, aim, given, steps.get(result, Step())) for result in results)

    if not given.phases and any(map(has_loose_phases, trusted)):
        notes.append("Where the bench did not hold the ports' phases, they count neither as a change nor as an error.")
    if any(row.change in (PHASES, PHASES_AND_LOSS) for row in rows):
        notes.append("If the ports' phases belong to the bench and not to the device, add `ignore_phases=True`.")
    elif isinstance(aim, Channel) and trusted and any(row.fidelity is not None for row in rows):
        hint = port_hint(trusted[-1].measured, aim, freedom_between(trusted[-1:], given))
        if hint:
            notes.append(f"Against the target: {hint}")
    if given.loss:
        notes.append("A change of the ports' loss is not marked. It shows in the transmission.")
    notes += [*(caveat for result in results for caveat in result.caveats), *notes_on(target)]
    freed = f", at the best {in_words(given)[0]} of the ports" if given else ""
    found = Trend(rows, name + freed, tuple(dict.fromkeys(notes)))
    if out is not None:
        _write(Path(out), found, results)
    return found


def _finished(runs: Iterable[FilePath | Result]) -> tuple[list[Result], list[str]]:
    """Oldest first, with notes on whatever else a pattern such as runs/* has caught."""
    results: dict[str, Result] = {}
    notes = []
    for run in runs:
        if isinstance(run, str | os.PathLike):
            if Path(run).is_file() and Path(run).suffix.lower() in _OUTPUTS:
                continue
            if (Path(run) / "run.json").exists() and not (Path(run) / RESULT_FILE).exists():
                notes.append(f"{name_of(run)} is left out: it is unfinished.")
                continue
        result = load_result(run)
        result.require_device()
        with naming_damage(Path(result.folder or "") / RESULT_FILE):
            identity, is_reference = result.run["run_id"], result.run["bypassed"]
            _started(result)  # A damaged date shows here, where its file can be named.
        if is_reference or identity in results:
            reason = "it is a reference run" if is_reference else "it is the same run as another"
            notes.append(f"{name_of(result.folder) if result.folder else 'A run'} is left out: {reason}.")
        else:
            results[identity] = result
    if not results:
        raise InputError(" ".join(["There is no run to follow. Give finished runs of one device.", *notes[:3]]))
    ordered = sorted(results.values(), key=_started)
    first = ordered[0]
    if odd := next((result for result in ordered if result.modes != first.modes), None):
        raise InputError(
            f"{odd.folder or 'A run'} has {odd.modes} modes, and {first.folder or 'the first'} has {first.modes}. "
            "Give runs of one device."
        )
    return ordered, notes


def _started(result: Result) -> datetime:
    return datetime.fromisoformat(result.run["created"]).astimezone(UTC)


def _aim(target: Device | None, first: Result) -> tuple[Result | Channel, str]:
    """What the fidelities are against, and its name."""
    if target is None:
        return first, "the first run"
    design = load_device(target, first.modes)
    if not is_run(target):
        return design, name_of(target)
    run = load_result(target)  # type: ignore[arg-type]
    if not is_trusted(run):
        raise InputError(f"{run.folder or 'The target'} cannot serve as `target=`: {_problem(run)}. Choose another.")
    return run, "another run" if run.folder is None else f"the run {name_of(run.folder)}"


def _row(result: Result, aim: Result | Channel, given: Freedom, step: Step) -> TrendRun:
    X = result.slope.X
    gradient = (X if result.lab.transmission_kind == "power" else inverse(X).T) / result.modes
    variance = result.errors.variance(lambda moves: np.sum(gradient * moves.X, axis=(1, 2)))
    return TrendRun(
        None if result.folder is None else str(result.folder),
        _started(result).isoformat(),
        float(np.mean(result.lab.transmission)),
        float(np.sqrt(variance)),
        *_fidelity(result, aim, given),
        step.change is not None,
        step.change,
        step.p_value,
        _problem(result),
    )


def _fidelity(result: Result, aim: Result | Channel, given: Freedom) -> tuple[float | None, float | None]:
    runs, target = ([result], aim) if isinstance(aim, Channel) else ([result, aim], aim.measured)
    if result.modes == 1 or not is_trusted(result) or not has_fidelity(runs, target if len(runs) == 1 else None):
        return None, None
    if isinstance(aim, Result) and aim.run["run_id"] == result.run["run_id"]:
        return 1.0, 0.0
    free = freedom_between(runs, given)
    fidelity = fidelities(runs, target, fitted_ports(result, aim, free), free)[0]
    return fidelity.value, fidelity.stderr


def _problem(result: Result) -> str | None:
    if result.has_failed("signal"):
        return "no signal"
    spoiled = [check.name for check in result.checks if check.spoils_data]
    return f"failed checks ({', '.join(spoiled)})" if spoiled else None


def _write(path: Path, found: Trend, results: list[Result]) -> None:
    if path.suffix.lower() == ".csv":
        write_output(path, as_csv(found))
        return
    # Only the page pays for Matplotlib.
    from .page import trend_page

    write_output(path, trend_page(found, results))
