"""A fitted chip, with every way to look at it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..circuits.circuit import Circuit, Op, Program
from ..errors import InputError
from ..gaussian.symplectic import DB_PER_NEPER
from ..readers.table import listing
from .drives import Drive
from .floor_plan import FloorPlan
from .judging import Verdict, heater_names
from .model import Light, Parameters, steady_logs
from .prior import DEAD_SLOPE

if TYPE_CHECKING:
    from pandas import DataFrame

_ADVICE = "Check the design, the order of the columns, `period=` and `drive=`; or take more readings at random drives."


@dataclass(frozen=True, eq=False, repr=False)
class HeatedChip:
    """A chip's model.

    Attributes:
        floor_plan: Its design, laid out in columns.
        drive: The `kind` of its drives, and their `period`.
        parameters: The model's own parameters.
    """

    floor_plan: FloorPlan
    drive: Drive
    parameters: Parameters

    def matrix(self, drives: ArrayLike) -> Array:
        """Returns the transfer matrix at these `drives`, one for each heater. Loss common to all paths is left out."""
        fields = Light(self.floor_plan, self.parameters, self._phases(drives)).fields[:, :, 0]
        return fields * np.exp(-steady_logs(self.floor_plan, self.parameters).real.max(axis=1).sum())

    def to_program(self, drives: ArrayLike) -> Program:
        """Returns the chip at these `drives` as an `sf.Program` of Rgates, BSgates and LossChannels."""
        from ..strawberry.programs import to_program

        plan, ops = self.floor_plan, []
        logs = steady_logs(plan, self.parameters) + 1j * plan.fixed_phases
        logs[*plan.spots.T] += 1j * self._phases(drives)[:, 0]
        for column, row in enumerate(logs - logs.real.max(axis=1, keepdims=True)):
            ops += [Op("Rgate", (log.imag,), (mode,)) for mode, log in enumerate(row) if log.imag]
            ops += [Op("LossChannel", (np.exp(2 * log.real),), (mode,)) for mode, log in enumerate(row) if log.real]
            couplers = zip(plan.couplers.tolist(), self.parameters.couplers, strict=True)
            ops += [Op("BSgate", (angle, 0.0), tuple(modes)) for (at, *modes), angle in couplers if at == column]
        return to_program(Circuit(plan.modes, tuple(ops), plan.design.name))

    def _phases(self, drives: ArrayLike) -> Array:
        count = len(self.floor_plan.heaters)
        try:
            values = np.asarray(drives, float)
        except (TypeError, ValueError):
            values = np.zeros(0)
        if values.shape != (count,) or not np.isfinite(values).all() or self.drive.heats(values).min() < 0:
            raise InputError(f"Give {count} drives, one for each heater: finite numbers, and no negative power.")
        return self.parameters.phases(self.drive.heats(values)[:, None])


@dataclass(frozen=True, eq=False, repr=False)
class FittedChip(HeatedChip):
    """What `fit` learned. It prints as its summary.

    Attributes:
        floor_plan: Its design, laid out in columns.
        drive: The `kind` of its drives, and their `period`.
        parameters: The model's own parameters. `to_frame` and `to_dict` give them as a lab would.
        verdict: How well it predicts.
        readings: How many it rests on, the held-out ones included.
        power_unit: The mean power of a reading, over all outputs.
        heat_range: The least and the most heat that each heater was read at, in periods.
        most_heat: The largest sum of the heats that was read.
        is_seen: Whether each heater shows in the readings.
        ports_read: Whether each output was read, and whether each input was lit.
        port_phase_error: How well quadrature runs gave the ports' phases, in radians. None if they are unknown.
        table_notes: What was left out of the table.
    """

    verdict: Verdict
    readings: int
    power_unit: float
    heat_range: Array
    most_heat: float
    is_seen: Array
    ports_read: Array
    port_phase_error: float | None
    table_notes: tuple[str, ...]

    # The floor plan is stored as its design, apart from the rest.
    __pydantic_config__ = {"arbitrary_types_allowed": True}

    @property
    def is_trusted(self) -> bool:
        """Whether the fit passed its own tests."""
        return self.verdict.objection is None

    @property
    def holdout_amplitude_fidelity(self) -> float:
        """The median over the settings that the fit did not use."""
        return self.verdict.holdout_amplitude_fidelity

    @property
    def is_measured(self) -> Array:
        """Whether the readings tell each heater's slope: it shows in them, and its drive was varied."""
        return self.is_seen & (np.ptp(self.heat_range, axis=0) > 0)

    @property
    def slopes(self) -> Array:
        """The turns that each heater makes for a heat of one period, from rest. NaN where that is not measured."""
        return np.where(self.is_measured, np.diagonal(self.parameters.response), np.nan)

    @property
    def dead_heaters(self) -> tuple[int, ...]:
        """Those that do not respond to their drives."""
        return tuple(np.flatnonzero(np.abs(self.slopes) < DEAD_SLOPE).tolist())

    @property
    def crosstalk(self) -> Array:
        """At [h, k], the turns of heater h for a heat of one period on heater k. NaN where h does not show."""
        count = len(self.is_seen)
        return np.where(self.is_seen[:, None], self.parameters.response[:count] * (1 - np.eye(count)), np.nan)

    @property
    def splitting(self) -> Array:
        """The share of the power that each coupler sends across, in program order. An MZgate has two."""
        return np.sin(self.parameters.couplers) ** 2

    @property
    def port_loss_db(self) -> tuple[Array, Array]:
        """That of each input and of each output, beyond the best one's. NaN for a port that was not used."""
        logs = np.where(self.ports_read, [self.parameters.outputs, self.parameters.inputs], np.nan)
        outputs, inputs = DB_PER_NEPER * (np.nanmax(logs, axis=1, keepdims=True) - logs)
        return inputs, outputs

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out of the table, and what the readings cannot tell."""
        notes = [*self.table_notes, *self.port_notes]
        if self.dead_heaters:
            notes.append("Of a cell with a dead heater, the readings tell what it does, but not its single couplers.")
        if drift := self.verdict.drift:
            notes.append(
                f"The offsets moved during the readings, and by their end had cost a 1 - F of roughly {drift:.1g}, "
                "which the forecasts count. This is the chip at their middle. Let it settle, then `update=` it."
            )
        if self.verdict.erratic:
            notes.append(f"The phase of {heater_names(self.verdict.erratic)} is erratic. Check its driver and wires.")
        if len(idle := np.flatnonzero(self.is_seen & ~self.is_measured)):
            notes.append(f"The drive of {heater_names(idle)} never changed, so `set` leaves it as it was.")
        if len(unseen := np.flatnonzero(~self.is_seen)):
            notes.append(f"Powers show nothing of {heater_names(unseen)}, not even whether they work.")
        if self.port_phase_error is not None:
            return (*notes, f"The runs gave the ports' phases to {self.port_phase_error:.2g} rad.")
        phases = "The readings do not show the ports' phases, nor offsets and crosstalk that act like them."
        return (*notes, f"{phases} Heat is taken to raise a phase.")

    @property
    def port_notes(self) -> list[str]:
        """The ports of which nothing is known."""
        unused = (np.flatnonzero(~is_read).tolist() for is_read in self.ports_read)
        return [
            f"There are no readings of {side} {listing(ports)}, so no figure speaks of that light."
            for side, ports in zip(("output", "input"), unused, strict=True)
            if ports
        ]

    def require_trusted(self) -> None:
        """Raises `InputError` if the fit stuck."""
        if not self.is_trusted:
            raise InputError(f"This chip's fit cannot be trusted. {self.verdict.objection} Fit it again first.")

    def to_frame(self) -> "DataFrame":
        """Returns a row for each heater, as in `to_dict`."""
        import pandas

        return pandas.DataFrame(self._heaters()).rename_axis("heater")

    def to_dict(self) -> dict[str, Any]:
        """Returns the verdict and the figures. What the readings cannot tell is None."""
        inputs, outputs = self.port_loss_db
        dark = np.where(self.ports_read[0], self.parameters.dark * self.power_unit, np.nan)
        lists = self._heaters() | {"splitting": self.splitting, "crosstalk": self.crosstalk}
        lists |= {"input_loss_db": inputs, "output_loss_db": outputs, "dark": dark}
        return {
            "modes": self.floor_plan.modes,
            "readings": self.readings,
            "trusted": self.is_trusted,
            "objection": self.verdict.objection,
            "holdout_amplitude_fidelity": self.holdout_amplitude_fidelity,
            "infidelity": self.verdict.infidelity,
            "dead_heaters": list(self.dead_heaters),
            "erratic_heaters": list(self.verdict.erratic),
            "port_phase_error": self.port_phase_error,
            "notes": list(self.notes),
            **{name: np.where(np.isnan(values), np.array(None), values).tolist() for name, values in lists.items()},
        }

    def _heaters(self) -> dict[str, Array]:
        plan, own = self.floor_plan, self.parameters
        offsets = np.angle(np.exp(1j * (plan.without_bare_arms @ own.offsets)))
        return {
            "gate": plan.gate_of_heater,
            "offset": np.where(self.is_seen & (plan.port_share == 0), offsets, np.nan),
            "slope": self.slopes,
            "curvature": np.where(self.is_measured, own.curvatures, np.nan),
        }

    @property
    def headline(self) -> str:
        """The verdict in a sentence."""
        verdict, plan = self.verdict, self.floor_plan
        score = f"{verdict.holdout_amplitude_fidelity:.6f} on {verdict.holdout_settings} held-out settings"
        if not self.is_trusted:
            return f"NOT TO BE TRUSTED. {verdict.objection} Its amplitude fidelity is {score}. {_ADVICE}"
        return (
            f"Fitted {plan.modes} modes and {len(plan.heaters)} heaters to {self.readings:,} readings, with an "
            f"amplitude fidelity of {score}."
        )

    @property
    def key_figures(self) -> list[tuple[str, str]]:
        """Labelled figures, for a fit that can be trusted."""
        if not self.is_trusted:
            return []
        slopes = self.slopes[np.abs(self.slopes) >= DEAD_SLOPE]
        periods = self.drive.drives(1 / np.abs(slopes)) if len(slopes) else np.array([np.nan])
        errors, (inputs, outputs) = self.parameters.couplers - self.floor_plan.angles, self.port_loss_db
        crosstalk = np.nan_to_num(self.crosstalk[self.floor_plan.port_share == 0])
        return [
            ("1 - F of the model", f"about {self.verdict.infidelity:.1g} at random drives, up to port phases"),
            ("dead heaters", heater_names(self.dead_heaters) or "none seen"),
            ("periods", f"{periods.min():.4g} to {periods.max():.4g}, in the drives' unit of {self.drive.kind}"),
            ("crosstalk", f"up to {np.abs(crosstalk).max(initial=0):.1%}"),
            ("couplers", f"{1e3 * np.sqrt(np.mean(errors**2)):.0f} mrad rms from the design"),
            ("port loss", f"inputs differ by up to {np.nanmax(inputs):.1f} dB, outputs by {np.nanmax(outputs):.1f} dB"),
        ]

    def summary(self) -> str:
        """Returns the verdict, the key figures and the notes, as a few lines of text."""
        figures = [f"  {label:<20}{text}" for label, text in self.key_figures]
        return "\n".join([self.headline, *figures, *(self.notes if self.is_trusted else self.table_notes)])

    def __repr__(self) -> str:
        return self.summary()
