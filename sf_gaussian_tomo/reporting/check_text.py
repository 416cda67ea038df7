"""What the checks found, in a line and in full."""

from ..estimation.estimate.references import MEASURED_BY_REFERENCE
from ..estimation.findings import CHECK_NAMES, Check, Size, figure_text
from ..storage.result import StoredResult

# These checks are named after what they hope to find.
_AS_FOUND = {"passive": "not passive", "signal": "no signal"}


def check_name(check: Check) -> str:
    return check.name.replace("_", " ")


def checks_not_made(result: StoredResult) -> list[str]:
    made = {check.name for check in result.checks}
    return [] if result.is_link_only else [name for name in CHECK_NAMES if name not in made]


def checks_line(result: StoredResult) -> str:
    """Counts all the checks that result.json holds, and names each one that did not pass."""
    groups: dict[str, list[str]] = {}
    for check in sorted(result.failed_checks, key=lambda check: (check.follows, not check.is_fault)):
        groups.setdefault(_meaning(result, check), []).append(_AS_FOUND.get(check.name, check_name(check)))
    if not_made := checks_not_made(result):
        groups["too few shots or probes for"] = [name.replace("_", " ") for name in not_made]
    passed = f"{len(result.checks) - len(result.failed_checks)} of {len(result.checks)} passed"
    return "; ".join([passed, *(f"{meaning}: {', '.join(names)}" for meaning, names in groups.items())])


def findings(result: StoredResult) -> list[Check]:
    """The failed checks that have something of their own to say."""
    return [check for check in result.failed_checks if not (check.follows or _is_measured_on_purpose(result, check))]


def finding_text(check: Check) -> str:
    if check.is_fault:
        return f"Warning: the {check.name} check failed (p = {check.p_value:.2g}). {check.message}"
    return f"Finding ({check.name}): {check.message}"


def size_text(size: Size | None) -> str:
    if size is None:
        return ""
    unit = {"%": "%", "correlation": ""}.get(size.unit, f" {size.unit}")
    estimate, upper = f"{figure_text(size.estimate)}{unit}", f"{figure_text(size.upper)}{unit}"
    return estimate if estimate == upper else f"{estimate}, at most {upper}"


def _is_measured_on_purpose(result: StoredResult, check: Check) -> bool:
    return result.run["bypassed"] and check.name in MEASURED_BY_REFERENCE


def _meaning(result: StoredResult, check: Check) -> str:
    if check.follows:
        return "probably as a result"
    if check.handled:
        return "found and allowed for"
    if check.is_fault and not _is_measured_on_purpose(result, check):
        return "FAILED"
    return "found in the bench" if result.run["bypassed"] else "found"
