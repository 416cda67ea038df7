"""The short summary of a run: what the device is, how sure that is, and what to do next."""

import re
from collections.abc import Iterable, Iterator

from ..backends.kinds import stored_kind
from ..errors import call
from ..estimation.estimate.references import REFERENCE_CAVEAT
from ..grammar import counted
from ..storage.result import StoredResult
from .assumption_text import untestable
from .check_text import checks_line, findings
from .chip_text import printed_unitary
from .device_figures import main_figures
from .layout import VERBOSE, Line, Rank, as_shown, as_text, fitted, left_out_text
from .link_text import alignment_text
from .summary import bench_figures, figures_without_device, in_full, shown_notes
from .verdict import describes_a_device, short_verdict, unconditional_bound

# Notes on how the run went about it, or on what another line says. Any other note is taken for a warning.
_ROUTINE_NOTES = (
    "auto chose",
    "The last stage has no squeezed probes",
    "The second stage turned",
    "The true error is taken",
    "This is a simulation",
    "Not checked, for want of shots",
    "No certificate, since the data failed",
    "The detectors are unlocked",
    "The source's phase is new",
    REFERENCE_CAVEAT,
)
_STEP_NOTES = ("Stopped", "The budget is used up", "No certificate", "No unitary estimate")
# A stopped run's note may offer several commands. Each gets a line, so that one can show where all do not fit.
_BEFORE_A_COMMAND = re.compile(r"(?<=\.) (?=To certify it|If you know it)")
_OF_A_FILE = re.compile(r"(?P<file>\S+\.\w+): (?P<remark>.*)", re.DOTALL)


def summarise(result: StoredResult, *, verbose: bool) -> str:
    text = as_shown(in_full(result)) if verbose else as_text(brief(result))
    unitary = printed_unitary(result)
    return text if unitary is None else f"{text}\n\n{unitary.as_text()}"


def brief(result: StoredResult) -> list[Line]:
    notes = [note for note in shown_notes(result) if not note.startswith(_ROUTINE_NOTES)]
    if result.run["bypassed"]:
        notes = [note for note in notes if not note.startswith("No certificate")]
    steps = list(_steps(result, [note for note in notes if note.startswith(_STEP_NOTES)])) or _usual_step(result)
    warnings = [*_bench_suspicions(result), *_merged(note for note in notes if not note.startswith(_STEP_NOTES))]
    lines = [
        *(Line(Rank.HEADLINE, text) for text in short_verdict(result)),
        *(Line(Rank.FIGURE, text, label) for label, text in _figures(result)),
        *_grounds(result),
        *(Line(Rank.WARNING, f"Note: {text}") for text in warnings),
        *steps,
    ]

    def closing(left_out: list[Line]) -> Line:
        has_step = any(step not in left_out for step in steps)
        return _closing(result, "More" if has_step else "Next", left_out)

    return fitted(lines, closing)


def _figures(result: StoredResult) -> list[tuple[str, str]]:
    if result.has_failed("signal"):
        return []
    if result.run["bypassed"]:
        return bench_figures(result)
    if result.is_link_only or result.has_failed("units"):
        return figures_without_device(result)
    if not result.is_steady:
        return []
    rows = main_figures(result)
    if result.link is not None and (removed := alignment_text(result.link)):
        rows.append(("Alignment", removed))
    return rows


def _grounds(result: StoredResult) -> Iterator[Line]:
    kind, shots = stored_kind(result.run["backend"]), counted(result.shots, "shot")
    if kind.is_simulation:
        yield Line(Rank.HEADLINE, f"{shots}, simulated: no hardware was measured", "Data")
    else:
        yield Line(Rank.DETAIL, f"{shots}, {kind.origin}", "Data")
    yield Line(Rank.CHECKS, checks_line(result), "Checks")
    if not describes_a_device(result):
        return
    if assumptions := untestable(result.assumptions):
        yield Line(Rank.HEADLINE, assumptions, "Not testable")
    if bound := unconditional_bound(result):
        yield Line(Rank.DETAIL, f"the bound is {bound} if the device is only taken to be Gaussian", "Any channel")


def _bench_suspicions(result: StoredResult) -> list[str]:
    """The verdict says what these checks found, but not that the bench could be the cause."""
    if stored_kind(result.run["backend"]).is_simulation:
        return []
    return [check.message for check in findings(result) if check.name in ("passive", "excess_noise")]


def _merged(notes: Iterable[str]) -> list[str]:
    """What is said of several files is said once."""
    files_by_remark: dict[str, list[str]] = {}
    for note in notes:
        if of_a_file := _OF_A_FILE.fullmatch(note):
            files_by_remark.setdefault(of_a_file["remark"], []).append(of_a_file["file"])
        else:
            files_by_remark.setdefault(note, [])
    return [f"{', '.join(files)}: {remark}" if files else remark for remark, files in files_by_remark.items()]


def _steps(result: StoredResult, notes: list[str]) -> Iterator[Line]:
    for check in findings(result):
        if check.name == "memory" and result.is_link_only:
            yield Line(Rank.ADVICE, "Next: For a certificate, equalise the records or send the probes more slowly.")
        # The verdict on wrong units has its advice in it.
        elif check.spoils_data and check.name != "units":
            yield Line(Rank.STEP, f"Cause: {check.message.removesuffix(check.advice).rstrip()}")
            if check.advice:
                yield Line(Rank.STEP, f"Next: {check.advice}")
    for note in notes:
        reason, *commands = _BEFORE_A_COMMAND.split(note)
        rank = Rank.ADVICE if note.startswith("No certificate") else Rank.STEP
        # Commands follow only where the model was refuted, which the verdict says.
        yield from (Line(rank, f"Next: {text}") for text in commands or [reason])
    if not describes_a_device(result):
        return
    task = result.task
    if not notes and not result.accuracy_shown and task.max_shots and not task.assumed.obstacles(result.checks):
        yield Line(Rank.STEP, "Next: Resume the run with a larger `max_shots=`.")
    is_uncertified_chip = result.best_certificate is None and result.looks_passive and result.is_lossy
    if is_uncertified_chip and task.model != "passive" and task.epsilon is None:
        advice = "Next: If you know it to be linear optics with loss, `model='passive'` needs fewer shots."
        yield Line(Rank.ADVICE, advice)


def _usual_step(result: StoredResult) -> list[Line]:
    if result.run["bypassed"] and result.unfit_as_reference is None:
        return [Line(Rank.ADVICE, "Next: Put the device back, and give this run as `reference=`.")]
    if describes_a_device(result):
        return [Line(Rank.DETAIL, "Next: Test it against its design or an earlier run with `compare()`.")]
    return []


def _closing(result: StoredResult, opening: str, left_out: list[Line]) -> Line:
    rest = left_out_text(left_out)
    if result.failed_checks and any(line.rank is Rank.CHECKS for line in left_out):
        rest = f"{counted(len(result.failed_checks), 'failed check')} and {rest}"
    if result.folder is not None:
        line = Line(Rank.HEADLINE, f"{opening}: See {call('report', result.folder)} or {VERBOSE} for {rest}.")
        if line.height == 1:
            return line
    return Line(Rank.HEADLINE, f"{opening}: See `report()` or {VERBOSE} for {rest}.")
