"""The words at the top of the page, and its table of checks."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..estimation.findings import Check
from ..storage.result import StoredResult
from .check_text import size_text
from .summary import key_figures
from .verdict import describes_a_device, device_verdict, unfit_reference, verdict

_SMALLEST_P_VALUE = 1e-12


@dataclass(frozen=True)
class Banner:
    """`tone` is good, bad, caution or neutral. It only repeats what `text` says."""

    tone: str
    text: str
    advice: tuple[str, ...] = ()


def finished_banner(result: StoredResult) -> Banner:
    if result.run["bypassed"]:
        scope = "The plots show the bench with the profile's efficiencies and noise taken out."
        if (flaw := unfit_reference(result)) is None:
            return Banner("neutral", verdict(result), (scope,))
        return Banner("bad", verdict(result), (flaw, scope))
    if result.is_link_only and {check.name for check in result.failed_checks} <= {"memory"}:
        return Banner("neutral", verdict(result), tuple(check.message for check in result.failed_checks))
    if not describes_a_device(result):
        return Banner(
            "bad", verdict(result), tuple(c.message for c in result.checks if c.spoils_data and not c.follows)
        )
    claim, *advice = device_verdict(result)
    # The verdict has the loss, and this check's figure for it could be taken for a squeezer's efficiency.
    advice += [check.message for check in result.failed_checks if not check.handled and check.name != "loss"]
    advice += [note for note in result.notes if note.startswith(("No certificate", "Stopped"))]
    if not result.accuracy_shown:
        return Banner("caution", claim, tuple(advice))
    return Banner("good" if result.best_certificate else "neutral", claim, tuple(advice))


def unfinished_banner(how_to_finish: str, done: int, planned: int, *, has_estimate: bool) -> Banner:
    progress = f"{done:,} of the {planned:,} jobs planned so far have samples" if planned else "no result is stored"
    shown = (
        "All that follows is provisional, from the samples so far."
        if has_estimate
        else "There are not yet enough samples for an estimate."
    )
    return Banner("caution", f"UNFINISHED: {progress}. Nothing is certified.", (how_to_finish, shown))


def damaged_banner(how_to_finish: str, damage: str) -> Banner:
    text = "UNFINISHED, and a file of the run cannot be used. Nothing is certified."
    return Banner("bad", text, (damage, how_to_finish))


def figure_rows(result: StoredResult) -> list[tuple[str, str]]:
    return [(label, text.replace("+-", "±")) for label, text in key_figures(result)]


def check_rows(checks: Iterable[Check], not_made: Iterable[str] = ()) -> list[tuple[str, str, str, str, str]]:
    """Name, outcome, p-value, size and message of every check, the failed ones first."""
    rows = [
        (check.name, _outcome(check), p_value_text(check.p_value), size_text(check.size), check.message)
        for check in sorted(checks, key=lambda check: (check.passed, not check.spoils_data))
    ]
    reason = "There are too few shots or varied probes for this check."
    return rows + [(name, "not made", "none", "", reason) for name in not_made]


def _outcome(check: Check) -> str:
    if check.passed:
        return "passed"
    return "FAILED" if check.is_fault else "found"


def p_value_text(value: float) -> str:
    return f"< {_SMALLEST_P_VALUE:g}" if value < _SMALLEST_P_VALUE else f"{value:.2g}"
