"""A result in a few lines of text."""

import numpy as np

from ..backends.kinds import stored_kind
from ..bench.profile import at_ports
from ..errors import call
from ..estimation.findings import OF_THE_DEVICE
from ..gaussian.symplectic import Array, bogoliubov, mode_blocks
from ..protocols.other_models import THIS_RUN
from ..storage.result import StoredResult
from .assumption_text import assumed
from .device_figures import device_figures, listed
from .link_text import alignment_text, link_rows
from .verdict import flaw_figures, limiting_terms, rounded_up, unconditional_line, verdict

_PRINTED_MATRIX_MODES = 4


def shown_notes(result: StoredResult) -> list[str]:
    """The notes, with the run's folder in the commands that they suggest."""
    stored, shown = (call("resume", path)[:-2] for path in (THIS_RUN, result.folder or THIS_RUN))
    return [note.replace(stored, shown) for note in result.notes]


def headline(result: StoredResult) -> str:
    source = stored_kind(result.run["backend"]).origin
    profile = result.run["task"]["profile"]["name"]
    modes = f"{result.modes} mode{'s' * (result.modes > 1)}"
    return f"{modes}, {result.shots:,} shots, protocol {result.protocol}, profile {profile}, {source}"


def key_figures(result: StoredResult) -> list[tuple[str, str]]:
    """Labelled lines in the lab's terms."""
    if result.run["bypassed"]:
        return _bench_figures(result) + flaw_figures(result)
    link = result.link
    if result.has_failed("signal"):
        return []
    if result.is_link_only or result.has_failed("units"):
        return _figures_without_device(result)
    rows = list(device_figures(result))
    if link is not None and (removed := alignment_text(link)):
        rows.append(("Alignment", removed))
    if result.unitary is not None:
        rows.append(
            (
                "Standard error",
                f"at most {result.unitary.S_stderr.max():.2g} in S and {result.unitary.r_stderr.max():.2g} in r",
            )
        )
    else:
        rows.append(
            (
                "Standard error",
                f"at most {result.slope.stderr.max():.2g} in X and {result.intercept.stderr.max():.2g} in d",
            )
        )
    if (error := result.true_error) is not None:
        matrix, shift = ("X", "d") if result.unitary is None else ("S", "r")
        distance = f"; distance at most {rounded_up(error['distance_bound'])}" if "distance_bound" in error else ""
        rows.append(
            (
                "True error",
                f"against the known device, at most {error['matrix']:.2g} in {matrix} and "
                f"{error['displacement']:.2g} in {shift}{distance}",
            )
        )
    return rows + flaw_figures(result) + _trust_figures(result)


def _figures_without_device(result: StoredResult) -> list[tuple[str, str]]:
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
    if (certificate := result.best_certificate) is not None and certificate.terms:
        rows.append(("Bound's terms", limiting_terms(certificate)))
    if (beside := unconditional_line(result)) is not None:
        rows.append(("As any channel", beside))
    if untested := [a for a in result.assumptions if a.excluded is None]:
        rows.insert(0, ("Not testable", assumed(untested)))
    limits = [a for a in result.assumptions if a.excluded is not None]
    if limits and certificate is not None:
        rows.append(("Assumed", assumed(limits)))
    tests = [check for check in result.checks if check.name not in OF_THE_DEVICE]
    found = ", ".join(check.name for check in tests if not check.passed and not check.spoils_data)
    passed = f"{sum(check.passed for check in tests)} of {len(tests)} passed"
    passed += f"; found and allowed for: {found}" * bool(found)
    of_device = ", ".join(check.name for check in result.failed_checks if check.name in OF_THE_DEVICE)
    return [
        *rows,
        ("Data checks", passed + f". Of those on the device itself, these triggered: {of_device}" * bool(of_device)),
    ]


def mode_table(result: StoredResult) -> dict[str, Array]:
    """Every figure that has one value for each mode."""
    m, d, stderr = result.modes, result.intercept.d, result.intercept.stderr
    figures = {name: value for name, value in vars(result.lab).items() if np.shape(value) == (m,)}
    return figures | {"x": d[:m], "x_stderr": stderr[:m], "p": d[m:], "p_stderr": stderr[m:]}


def summarise(result: StoredResult) -> str:
    lines = [verdict(result), headline(result), *(f"  {label:<15} {text}" for label, text in key_figures(result))]
    U = result.lab.transfer_matrix
    is_shown = not (result.run["bypassed"] or result.has_failed("signal") or result.has_failed("units"))
    if U is not None and result.modes <= _PRINTED_MATRIX_MODES and is_shown:
        lines.append("  Transfer matrix (output by input)")
        lines += ["    " + "  ".join(f"{entry:15.4f}" for entry in row) for row in U]
    return "\n".join(lines + [f"Note: {note}" for note in shown_notes(result)])


def _bench_figures(result: StoredResult) -> list[tuple[str, str]]:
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
