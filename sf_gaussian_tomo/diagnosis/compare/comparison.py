"""How far a device is from its target, and how that reads."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...estimation.estimate.assumptions import Assumption
from ...estimation.fit.slope import Slope
from ...gaussian.channel import Channel
from ...gaussian.ports import Ports
from ...gaussian.symplectic import Array
from ...reporting.assumption_text import assumed, untestable
from ...reporting.device_figures import listed
from ...reporting.layout import VERBOSE, Line, Rank, as_shown, as_text, fitted, left_out_text
from ...reporting.verdict import rounded_down, rounded_up
from ...storage.stored_files import plain
from .judgement import NOT_SHOWN, OUT, TOO_FEW, WITHIN

if TYPE_CHECKING:
    from pandas import DataFrame

_MEASURES = {"diamond": "diamond distance", "channel": "largest channel error"}
_MAIN_ROWS = ("Fidelity", "Of amplitudes", "Largest", "Transmission", "Phases ignored", "Loss ignored")
_PARTS = {
    "relative_matrix": "S, relative",
    "relative_displacement": "r, at the input",
    "matrix": "X, in amplitude",
    "noise_photons": "Y, in photons",
    "displacement_amplitude": "d, as alpha",
}


@dataclass(frozen=True, eq=False)
class Phases:
    """A phase shift on each mode, before and after a device.

    Attributes:
        inputs: The shifts before the device, in radians.
        outputs: The shifts after it.
    """

    inputs: Array
    outputs: Array

    @property
    def _ports(self) -> Ports:
        return Ports(np.concatenate([self.outputs, self.inputs]), np.ones(2 * len(self.inputs)))

    @property
    def before(self) -> Array:
        return self._ports.before

    @property
    def after(self) -> Array:
        return self._ports.after

    def of_channel(self, channel: Channel) -> Channel:
        """The `channel` between these phase shifts."""
        return channel.behind(self._ports)

    def of_slope(self, slope: Slope) -> Slope:
        """The estimate `slope` between these phase shifts, with its errors."""
        return slope.behind(self._ports)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How far a measured device is from a target. It prints as its summary.

    Attributes:
        measure: What `upper_bound` and `tolerance` speak of: "diamond" for the diamond distance, from 0 to 1, or
            "channel" for the largest error of X, Y and d.
        upper_bound: The most that the measure can be, statistical error included; None if the data give no bound.
        confidence: The probability with which the bounds hold.
        parts: The `difference` and its statistical `radius`, for each part of the device.
        significant: Whether the two differ by more than chance (`p_value` below 0.01).
        p_value: The chance of so large a difference between equal devices.
        largest: The entry that differs by the most standard errors.
        transmission_change_db: Each input's transmission against the target's, in dB.
        phases: With `ignore_phases`, the phases that the target was given, in radians.
        tolerance: As given.
        verdict: On `tolerance` and `min_fidelity` together, if either was given: "within tolerance", "out of
            tolerance", "too few shots" or "not shown".
        shots_needed: With too few shots, about how many a run would need.
        notes: What else to know.
        lower_bound: The least that the diamond distance can be, whatever the `measure`.
        assumptions: What the bounds take for granted, with the violation that the data rule out.
        fidelity: For passive devices, |tr(U^+ V)|^2 / (|U|^2 |V|^2) in the Frobenius norm, corrected for the bias of
            noise. It can therefore come out just above 1.
        amplitude_fidelity: The root of the same for the moduli of the entries, as chip makers quote it.
        fidelity_stderr, amplitude_fidelity_stderr: Their standard errors.
        port_transmissions: With `ignore_loss`, the share of power that the target's `inputs` and `outputs` were given.
        model: The model that was asked for, or None.
        min_fidelity: As given.
        tolerance_verdict, fidelity_verdict: The verdict on each of the two alone.
        passes_under: With too few shots for the tolerance, a run's own model if they are enough under that.
    """

    measure: str
    upper_bound: float | None
    confidence: float
    parts: dict[str, dict[str, float]]
    significant: bool
    p_value: float
    largest: dict[str, Any]
    transmission_change_db: Array | None
    phases: Phases | None
    tolerance: float | None = None
    verdict: str | None = None
    shots_needed: int | None = None
    notes: tuple[str, ...] = ()
    lower_bound: float = 0.0
    assumptions: tuple[Assumption, ...] = ()
    fidelity: float | None = None
    fidelity_stderr: float | None = None
    amplitude_fidelity: float | None = None
    amplitude_fidelity_stderr: float | None = None
    port_transmissions: dict[str, Array] | None = None
    model: str | None = None
    min_fidelity: float | None = None
    tolerance_verdict: str | None = None
    fidelity_verdict: str | None = None
    passes_under: str | None = None

    @property
    def within_tolerance(self) -> bool:
        """Whether that was shown."""
        return self.verdict == WITHIN

    def to_dict(self) -> dict[str, Any]:
        """Returns the fields as JSON values."""
        return {**plain(self), "within_tolerance": None if self.verdict is None else self.within_tolerance}

    def to_frame(self) -> "DataFrame":
        """Returns `parts` with a row for each part."""
        import pandas

        return pandas.DataFrame(self.parts).T.rename_axis("part")

    def summary(self, *, verbose: bool = False) -> str:
        """Returns the verdict and its grounds, in at most 12 lines of 100 columns.

        Args:
            verbose: Give every figure and note, at any length.
        """
        if not verbose:
            return as_text(_brief(self))
        rows = [f"  {label:<16} {text}" for label, text in _rows(self)]
        return as_shown("\n".join([*_claims(self), *rows, *(f"Note: {note}" for note in self.notes)]))

    __repr__ = summary

    def _repr_html_(self) -> str:
        from ...reporting.page import notebook_view

        return notebook_view(*_claims(self), figures=_rows(self), notes=self.notes)


def with_error(fidelity: float, stderr: float) -> str:
    """To the digits that are known.

    >>> with_error(0.99971234, 2.1e-5)
    '0.999712 +- 2.1e-05'
    """
    digits = int(np.clip(1 - np.floor(np.log10(stderr + 1e-300)), 2, 14))
    return f"{fidelity:.{digits}f} +- {stderr:.2g}"


def _brief(comparison: Comparison) -> list[Line]:
    lines = [Line(Rank.HEADLINE, claim) for claim in _claims(comparison)]
    lines += [Line(Rank.FIGURE, text, label) for label, text in _rows(comparison) if label in _MAIN_ROWS]
    if comparison.upper_bound is not None and (assumptions := untestable(comparison.assumptions)):
        lines.append(Line(Rank.HEADLINE, assumptions, "Not testable"))
    lines += [Line(Rank.WARNING, f"Note: {note}") for note in comparison.notes]
    return fitted(lines, lambda left_out: Line(Rank.HEADLINE, f"More: See {VERBOSE} for {left_out_text(left_out)}."))


def _claims(comparison: Comparison) -> list[str]:
    measure, lines = _MEASURES[comparison.measure], []
    if comparison.tolerance_verdict is not None:
        lines.append(_tolerance_verdict(comparison))
    if comparison.fidelity_verdict is not None:
        # The first line is the verdict on both.
        position = 0 if comparison.fidelity_verdict == comparison.verdict else 1
        lines.insert(position, _fidelity_verdict(comparison))
    if comparison.upper_bound is None:
        lines.append(f"No bound on the {measure} can be given from these data.")
    elif comparison.measure == "diamond" and comparison.upper_bound >= 1:
        lines.append("The devices are too far apart for a bound on the diamond distance below the trivial 1.")
    else:
        lines.append(
            f"The {measure} is at most {rounded_up(comparison.upper_bound)} with probability "
            f"{comparison.confidence:.10g}, statistical error included."
        )
    if comparison.upper_bound is not None and comparison.measure == "channel":
        widest = max(comparison.parts, key=lambda name: sum(comparison.parts[name].values()))
        lines[-1] += f" The error of {_PARTS[widest]}, sets that."
    if comparison.lower_bound > 0:
        lines.append(f"The diamond distance is at least {rounded_down(comparison.lower_bound)}.")
    lines.append(
        f"The difference is {'' if comparison.significant else 'not '}significant (p = {comparison.p_value:.2g})."
    )
    return lines


def _rows(comparison: Comparison) -> list[tuple[str, str]]:
    rows, largest = [], comparison.largest
    for label, value, stderr in (
        ("Fidelity", comparison.fidelity, comparison.fidelity_stderr),
        ("Of amplitudes", comparison.amplitude_fidelity, comparison.amplitude_fidelity_stderr),
    ):
        # One mode has no entries to get wrong against each other.
        if value is not None and stderr is not None and stderr > 1e-15:
            above = " (above 1 by chance: the bias of noise is taken out)" if value > 1 else ""
            rows.append((label, with_error(value, stderr) + above))
    for name, part in comparison.parts.items():
        rows.append((_PARTS[name], f"differs by {part['difference']:.3g} (+-{part['radius']:.2g})"))
    joiner = " from input " if largest["part"] == "matrix" else " with "
    entry = f"{largest['part']} entry at output {joiner.join(largest['quadratures'])}"
    score = abs(largest["difference"]) / largest["stderr"]
    rows.append(("Largest", f"{entry}: {largest['difference']:+.3g}, or {score:.1f} standard errors"))
    if "matrix" in comparison.parts and comparison.transmission_change_db is not None:
        rows.append(("Transmission", f"{listed(comparison.transmission_change_db, '+.3f')} dB against the target"))
    if (phases := comparison.phases) is not None:
        inputs, outputs = listed(phases.inputs, ".3f"), listed(phases.outputs, ".3f")
        rows.append(("Phases ignored", f"inputs {inputs}; outputs {outputs} rad"))
    if (ports := comparison.port_transmissions) is not None:
        inputs, outputs = (listed(ports[side], ".4f") for side in ("inputs", "outputs"))
        rows.append(("Loss ignored", f"transmission of inputs {inputs}; of outputs {outputs}"))
    if comparison.upper_bound is not None:
        rows.append(("Assumed", assumed(comparison.assumptions)))
    return rows


def _fidelity_verdict(comparison: Comparison) -> str:
    least = f"{comparison.min_fidelity:.12g}"
    return {
        WITHIN: f"FIDELITY AT LEAST {least}, statistical error included.",
        OUT: f"FIDELITY BELOW {least}, by more than the statistical error.",
        NOT_SHOWN: f"FIDELITY {least} NOT SHOWN.",
        TOO_FEW: f"TOO FEW SHOTS TO TELL whether the fidelity is at least {least}. {_remedy(comparison)}".strip(),
    }[str(comparison.fidelity_verdict)]


def _tolerance_verdict(comparison: Comparison) -> str:
    tolerance = f"{comparison.tolerance:g}"
    if comparison.tolerance_verdict == WITHIN:
        return f"WITHIN TOLERANCE {tolerance}."
    if comparison.tolerance_verdict == OUT and comparison.lower_bound > (comparison.tolerance or 0):
        return f"OUT OF TOLERANCE {tolerance}: the device really is further than that from the target."
    if comparison.tolerance_verdict == OUT:
        return (
            f"OUT OF TOLERANCE {tolerance}: even the smallest difference that the data allow puts the bound above "
            "it, so more shots will not help."
        )
    if comparison.tolerance_verdict == NOT_SHOWN:
        if comparison.model is None or comparison.upper_bound is None:
            return f"TOLERANCE {tolerance} NOT SHOWN."
        return f"TOLERANCE {tolerance} NOT SHOWN. It lies between the two bounds, and more shots would not close them."
    line = f"TOO FEW SHOTS TO TELL whether the device is within {tolerance}. {_remedy(comparison)}".strip()
    return line if comparison.passes_under is None else f"{line} It passes with `model={comparison.passes_under!r}`."


def _remedy(comparison: Comparison) -> str:
    if comparison.verdict != TOO_FEW:
        return ""
    needed = comparison.shots_needed
    return "Take many more." if needed is None else f"About {needed:.2g} shots a run would do."
