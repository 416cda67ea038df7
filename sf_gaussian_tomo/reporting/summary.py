"""Every figure and note of a result, for the verbose summary and the report."""

import numpy as np

from ..backends.kinds import stored_kind
from ..bench.profile import at_ports
from ..errors import call
from ..gaussian.symplectic import Array, bogoliubov, mode_blocks
from ..grammar import counted
from ..protocols.other_models import THIS_RUN
from ..storage.result import StoredResult
from .assumption_text import assumed, untestable
from .check_text import check_name, checks_line, finding_text, findings
from .device_figures import device_figures, listed
from .link_text import alignment_text, link_rows
from .verdict import limiting_terms, rounded_up, unconditional_line, unfit_reference, verdict

_PRINTED_MATRIX_MODES = 4
_FLAW_LABELS = {"independence": "Correlation", "imbalance": "Receivers"}


def shown_notes(result: StoredResult) -> list[str]:
    """The notes, with the run's folder in the commands that they suggest."""
    stored, shown = (call("resume", path)[:-2] for path in (THIS_RUN, result.folder or THIS_RUN))
    return [note.replace(stored, shown) for note in result.notes]


def headline(result: StoredResult) -> str:
    source = stored_kind(result.run["backend"]).origin
    profile = result.run["task"]["profile"]["name"]
    modes = counted(result.modes, "mode")
    return f"{modes}, {result.shots:,} shots, protocol {result.protocol}, profile {profile}, {source}"


def key_figures(result: StoredResult) -> list[tuple[str, str]]:
    """Labelled lines in the lab's terms."""
    checks = ("Checks", checks_line(result))
    if result.run["bypassed"]:
        return [*bench_figures(result), *_flaw_figures(result), checks]
    if result.has_failed("signal"):
        return [checks]
    if result.is_link_only or result.has_failed("units"):
        return [*figures_without_device(result), checks]
    rows = list(device_figures(result))
    if result.link is not None and (removed := alignment_text(result.link)):
        rows.append(("Alignment", removed))
    return [*rows, *_error_figures(result), *_flaw_figures(result), *_trust_figures(result), checks]


def _error_figures(result: StoredResult) -> list[tuple[str, str]]:
    if result.unitary is None:
        matrix, shift, stderrs = "X", "d", (result.slope.stderr, result.intercept.stderr)
    else:
        matrix, shift, stderrs = "S", "r", (result.unitary.S_stderr, result.unitary.r_stderr)

    def at_most(of_matrix: float, of_shift: float) -> str:
        return f"at most {of_matrix:.2g} in {matrix} and {of_shift:.2g} in {shift}"

    rows = [("Standard error", at_most(stderrs[0].max(), stderrs[1].max()))]
    if (error := result.true_error) is not None:
        text = f"against the known device, {at_most(error['matrix'], error['displacement'])}"
        if "distance_bound" in error:
            text += f"; distance at most {rounded_up(error['distance_bound'])}"
        rows.append(("True error", text))
    return rows


def _flaw_figures(result: StoredResult) -> list[tuple[str, str]]:
    """Each flaw of the bench that was measured and allowed for."""
    handled = [check for check in result.checks if check.handled and not check.follows]
    return [(_FLAW_LABELS.get(check.name, check_name(check).capitalize()), check.message) for check in handled]


def figures_without_device(result: StoredResult) -> list[tuple[str, str]]:
    rows = [] if result.link is None else list(link_rows(result.link))
    noise, stderr = result.lab.added_noise, result.lab.added_noise_stderr
    if noise is not None and stderr is not None and not result.has_failed("units"):
        rows.append(
            (
                "Noise",
                f"{listed(noise, '+.3f')} shot-noise units (+-{stderr.max():.1g}) above the quantum limit, "
                "any distortion included",
            )
        )
    return rows


def _trust_figures(result: StoredResult) -> list[tuple[str, str]]:
    rows = []
    if untested := untestable(result.assumptions):
        rows.append(("Not testable", untested))
    if (certificate := result.best_certificate) is not None and certificate.terms:
        rows.append(("Bound's terms", limiting_terms(certificate)))
    if (beside := unconditional_line(result)) is not None:
        rows.append(("As any channel", beside))
    limits = [a for a in result.assumptions if a.excluded is not None]
    if limits and certificate is not None:
        rows.append(("Assumed", assumed(limits)))
    return rows


def mode_table(result: StoredResult) -> dict[str, Array]:
    """Every figure that has one value for each mode."""
    m, d, stderr = result.modes, result.intercept.d, result.intercept.stderr
    figures = {name: value for name, value in vars(result.lab).items() if np.shape(value) == (m,)}
    return figures | {"x": d[:m], "x_stderr": stderr[:m], "p": d[m:], "p_stderr": stderr[m:]}


def in_full(result: StoredResult) -> str:
    lines = [verdict(result), headline(result), *(f"  {label:<15} {text}" for label, text in key_figures(result))]
    U = result.lab.transfer_matrix
    is_meaningless = result.run["bypassed"] or result.has_failed("signal") or result.has_failed("units")
    if U is not None and result.modes <= _PRINTED_MATRIX_MODES and not is_meaningless:
        lines.append("  Transfer matrix (output by input)")
        lines += ["    " + "  ".join(f"{entry:15.4f}" for entry in row) for row in U]
    lines += [finding_text(check) for check in findings(result) if not check.handled]
    if flaw := unfit_reference(result):
        lines.append(flaw)
    return "\n".join(lines + [f"Note: {note}" for note in shown_notes(result)])


def bench_figures(result: StoredResult) -> list[tuple[str, str]]:
    profile, m = result.task.profile, result.modes
    declared = at_ports(profile.source.efficiency, m) * at_ports(profile.detector.efficiency, m)
    gain = np.diagonal(bogoliubov(result.slope.X)[0])
    rows = [
        ("Power gain", f"{listed(declared * np.abs(gain) ** 2, '.4f')} from source to detector"),
        ("Phase", f"{listed(1e3 * np.angle(gain), '.1f')} mrad"),
    ]
    if result.channel is not None:
        # Light that is only lost leaves vacuum, so the rest of the output variance is the bench's own.
        output = mode_blocks(result.channel.X @ result.channel.X.T + result.channel.Y_measured)[range(m), range(m)]
        excess = np.trace(output, axis1=1, axis2=2) / 2 - 1
        rows.append(("Noise", f"{listed(excess, '.3f')} shot-noise units at the output, beyond the profile's"))
    if (found := result.sources) is not None:
        passed = f"{found.efficiency:.3f} (+-{found.efficiency_stderr:.1g})"
        rows.append(("Squeezers", f"transmit {passed}, and jitter by {1e3 * found.jitter:.0f} mrad"))
    return rows
