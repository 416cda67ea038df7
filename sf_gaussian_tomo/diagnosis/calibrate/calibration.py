"""A design's fitted parameters and their correction, and how that reads."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from ...errors import printable
from ...storage.stored_files import plain
from ...thresholds import CLEAR_SCORE
from .correction import Forecast

if TYPE_CHECKING:
    import pandas as pd

_MEASURES = {"infidelity": "1 - F", "squared error": "the relative squared error"}


@dataclass(frozen=True)
class Parameter:
    """One numeric argument of one gate, in the gate's own unit: radians for an angle.

    Attributes:
        gate: The gate's name, such as "BSgate".
        modes: The modes that it acts on.
        index: Which of its arguments this is, from 0.
        name: The argument's name, such as "theta".
        position: Which gate of the program it is, from 0.
        nominal: The value in the design.
        estimate: The value at which the gate acted during the run.
        stderr: The standard error of `estimate`. None if the data do not determine it; `estimate` is then just one
            value that fits, chosen near the nominal one.
    """

    gate: str
    modes: tuple[int, ...]
    index: int
    name: str
    position: int
    nominal: float
    estimate: float
    stderr: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """A design's parameters as a run shows them, and the settings that correct them.

    Attributes:
        parameters: Every numeric argument of the design, in program order.
        explained: Whether small offsets explain the data and leave no doubt about the correction.
        p_value: The chance of residuals as large, if the design were complete.
        misfit: The rms residual, in standard errors.
        ambiguous: Groups of parameters, by position in `parameters`, that the data cannot tell apart.
        notes: Assumptions and advice.
        corrected_blackbird: The program to load next, or None if the data do not show that any correction helps.
            If no offset is significant, it holds the run's settings unchanged.
        refusal: Why there is no corrected program; None if there is one.
        forecast: The device's error now and after the correction; None if the fit itself was refused.
    """

    parameters: tuple[Parameter, ...]
    explained: bool
    p_value: float
    misfit: float
    ambiguous: tuple[tuple[int, ...], ...]
    notes: tuple[str, ...]
    corrected_blackbird: str | None
    refusal: str | None = None
    forecast: Forecast | None = None

    def to_dict(self) -> dict[str, Any]:
        """The attributes as JSON values."""
        return plain(self)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each parameter, with its attributes and its `offset`. A `stderr` of None becomes NaN."""
        import pandas as pd

        frame = pd.DataFrame(map(asdict, self.parameters)).astype({"stderr": float})
        return frame.assign(offset=frame["estimate"] - frame["nominal"])

    def summary(self) -> str:
        """The verdict and the table of parameters, as text."""
        # The table can be long, and after a refusal the advice matters more.
        lines = [*_claims(self), *(f"Note: {note}" for note in self.notes)]
        for label, nominal, estimate, stderr, offset, mark in _table(self):
            figures = f"{estimate:>10} {stderr:>8} {offset:>10} {mark}" if stderr else f"  {estimate}"
            lines.append(f"  {label:<36} {nominal:>10} {figures}".rstrip())
        return printable("\n".join(lines + _ambiguities(self)))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from ...reporting.page import notebook_view

        return notebook_view(*_claims(self), table=_table(self), notes=[*self.notes, *_ambiguities(self)])


def _claims(calibration: Calibration) -> list[str]:
    if calibration.forecast is None or calibration.refusal is not None:
        return [_verdict(calibration)]
    return [_verdict(calibration), *_forecast_lines(calibration.forecast, calibration.explained)]


def _table(calibration: Calibration) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [("parameter", "nominal", "estimate", "stderr", "offset", "")]
    for one in calibration.parameters:
        figures = ("not determined", "", "")
        if one.stderr is not None:
            figures = f"{one.estimate:.5f}", f"{one.stderr:.1e}", f"{one.estimate - one.nominal:+.5f}"
        rows.append((_label(one), f"{one.nominal:.5f}", *figures, "*" if _is_off(one) else ""))
    return rows


def _ambiguities(calibration: Calibration) -> list[str]:
    lines = []
    for group in calibration.ambiguous:
        names = "; ".join(_label(calibration.parameters[row]) for row in group)
        lines.append(
            f"The data cannot tell these apart: {names}." if len(group) > 1 else f"The data say nothing of {names}."
        )
    return lines


def _verdict(calibration: Calibration) -> str:
    if calibration.refusal is not None:
        return f"{calibration.refusal} Do not act on the values below; no corrected program is written."
    fit = f"(p = {calibration.p_value:.2g}, rms residual {calibration.misfit:.3g} standard errors)"
    off = f"{sum(map(_is_off, calibration.parameters))} of {len(calibration.parameters)} parameters are clearly off"
    if calibration.explained:
        return f"The design explains the data {fit}. {off}, marked *."
    return (
        f"APPROXIMATE: the design does not explain all the data {fit}, so the values below also make up for what it "
        f"lacks. {off}, marked *."
    )


def _forecast_lines(forecast: Forecast, explained: bool) -> list[str]:
    if not forecast.after < forecast.before:
        return []
    lines = [
        f"The correction should take {_MEASURES[forecast.measure]} from {forecast.before:.2g} to about "
        f"{forecast.after:.2g}, removing {min(99.99, 100 * (1 - forecast.after / forecast.before)):.4g}% of it."
    ]
    if not explained:
        lines.append(
            f"Of what will remain, {forecast.from_noise:.1g} is this run's noise, and the rest is beyond the reach "
            "of the design's settings."
        )
    if forecast.from_couplers > forecast.from_noise:
        counted = "The forecast includes" if forecast.after >= forecast.from_couplers else "That would add"
        lines.append(
            f"Couplers that are 1% off their splitting ratio look like offsets, and no one run can rule them out. "
            f"{counted} about {forecast.from_couplers:.1g}, which a second round removes."
        )
    return lines


def _label(parameter: Parameter) -> str:
    return f"#{parameter.position} {parameter.gate} {list(parameter.modes)} {parameter.name}"


def _is_off(parameter: Parameter) -> bool:
    stderr = parameter.stderr
    return stderr is not None and abs(parameter.estimate - parameter.nominal) > CLEAR_SCORE * stderr
