"""`set`: from a target to the drives of a fitted chip, or to the settings of a design."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..atomic import as_json, require_apart, write_output
from ..devices.loading import Device, is_run, load_device, name_of, with_matrices_read
from ..errors import InputError
from ..gaussian.symplectic import bogoliubov
from ..progress import progress
from ..storage.config import FilePath
from ..storage.stored_files import plain
from ..threads import one_blas_thread
from .chip import FittedChip
from .chip_file import load_chip
from .drives import USUAL_TURNS, require_positive
from .floor_plan import Design, FloorPlan, is_design, load_floor_plan
from .judging import heater_names
from .model import TURN, Parameters
from .solving import Solution, Solver

# A heater is driven at most this share of its measured range beyond that range.
_REACH = 0.1
_POOR_FIDELITY = 0.99
# A 1 - F that ends the search for a better start.
_ENOUGH_FOR_CHIP, _ENOUGH_FOR_DESIGN = 1e-3, 1e-10
_MOST_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class MeshSetting:
    """How to make a mesh a target. It prints as its summary.

    The mesh is then diag(exp(i `output_phases`)) target diag(exp(i `input_phases`)), apart from its ports' losses.

    Attributes:
        drives: One for each heater. For a design they are its gates' arguments, in radians.
        fidelity: The forecast of F, up to port phases and losses.
        fidelity_stderr: Its standard error.
        input_phases, output_phases: In radians. They are those of the chip's `matrix`, which holds the phases of the
            real ports only if quadrature runs gave them.
        total_heat: The sum of the heats, in periods. None for a design.
        blackbird: For a design, its program with these settings.
        notes: What limits the fidelity, and what it does not speak of.
    """

    drives: Array
    fidelity: float
    fidelity_stderr: float
    input_phases: Array
    output_phases: Array
    total_heat: float | None
    blackbird: str | None
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Returns the attributes as plain values."""
        return plain(self)

    def summary(self) -> str:
        """Returns the forecast, the drives and the port phases, as a few lines of text."""
        error = f"{1 - self.fidelity:.2g}" + (f" +- {self.fidelity_stderr:.1g}" if self.fidelity_stderr else "")
        drives = " ".join(f"{drive:.6g}" for drive in self.drives[:_MOST_SHOWN])
        if len(self.drives) > _MOST_SHOWN:
            drives += f" ... ({len(self.drives)} in all; `out=` writes them)"
        if self.total_heat is None:
            rows = {"settings in radians": drives}
        else:
            rows = {"drives": drives, "total heat": f"{self.total_heat:.4g} periods"}
        for side, phases in (("input", self.input_phases), ("output", self.output_phases)):
            rows[f"{side} phases"] = " ".join(f"{phase:z.3f}" for phase in phases)
        first = f"Expect a fidelity of {self.fidelity:.6f} (1 - F = {error}), up to port phases and losses."
        return "\n".join([first, *(f"  {label:<21}{text}" for label, text in rows.items()), *self.notes])

    def __repr__(self) -> str:
        return self.summary()


def set(
    chip: FittedChip | Design,
    target: Device,
    *,
    max_drive: float | None = None,
    max_heat: float | None = None,
    matrix: str | None = None,
    out: FilePath | None = None,
) -> MeshSetting:
    """Find the drives that make a fitted chip a target, or the settings that make a design one.

    Args:
        chip: A fitted chip or its file; or a design: a program, "clements:N" or "reck:N".
        target: A passive device in any form: a matrix, a program or a run.
        max_drive: The limit on each drive. By default that of 1.25 turns, or the largest that was read if lower.
        max_heat: The limit on the sum of the heats, in periods. If the first setting passes it, a cooler one
            that acts alike is looked for.
        matrix: What a table or array given as `target` holds, where its form does not say: "U", "S", "X" or "pairs".
        out: A .csv or .json file for a chip's drives, or a .xbb file for a design's program.

    Returns:
        The drives, the fidelity to expect, and the port phases that remain.

    Raises:
        InputError: If the fit cannot be trusted, the target is not passive or has another size, or `max_heat` is
            too low.
    """
    fitted = None if not isinstance(chip, FittedChip) and is_design(chip) else load_chip(chip)  # type: ignore[arg-type]
    if out is not None:
        _require_destination(Path(out), fitted is None)
        require_apart(Path(out), chip, target)
    with one_blas_thread(), progress("setting", "steps") as bar:
        if fitted is not None:
            wanted = _transfer_matrix(target, matrix, fitted.floor_plan.modes)
            setting = set_chip(fitted, wanted, max_drive, max_heat, bar.update)
        elif max_drive is not None or max_heat is not None:
            raise InputError("A design has no drives to limit. Give a fitted chip, or no `max_drive=` and `max_heat=`.")
        else:
            plan = load_floor_plan(chip)  # type: ignore[arg-type]
            setting = _set_design(plan, _transfer_matrix(target, matrix, plan.modes), bar.update)
    if out is not None:
        write_output(Path(out), _text_of(setting, Path(out).suffix.lower()))
    return setting


def set_chip(
    chip: FittedChip,
    target: Array,
    max_drive: float | None = None,
    max_heat: float | None = None,
    tick: Callable[[], object] = lambda: None,
) -> MeshSetting:
    chip.require_trusted()
    limit = chip.drive.limit(max_drive)
    if max_drive is None:
        limit = min(limit, float(chip.drive.drives(chip.heat_range.max())))
    lowest, highest = _heat_limits(chip, limit)
    counts, knows_ports = np.outer(*chip.ports_read), chip.port_phase_error is not None
    solver = Solver(chip.floor_plan, chip.parameters, lowest, highest, counts, knows_ports, _ENOUGH_FOR_CHIP, tick)
    solution, notes = solver.solve(target), chip.port_notes
    if max_heat is not None and solution.heats.sum() > require_positive("max_heat", max_heat):
        solution = solver.cooled(solution, target, max_heat)
        if solution.heats.sum() > max_heat:
            raise InputError(
                f"The coolest setting found for this target takes a total heat of {solution.heats.sum():.4g} periods, "
                "more than `max_heat=` allows."
            )
        if knows_ports:
            notes.append("To stay within `max_heat=`, no heat is spent on undoing the ports' phases.")

    total = float(solution.heats.sum())
    if total > (1 + _REACH) * chip.most_heat:
        notes.append(
            f"No reading had more than {chip.most_heat:.3g} periods of heat in all, so this may be too hopeful."
        )
    if not knows_ports:
        notes.append("Powers do not show the phases of the chip's own ports, which add to these.")
    if solution.infidelity > 1 - _POOR_FIDELITY:
        is_short = ~_is_off(chip) & (solver.turns < 1)
        notes.insert(0, _shortfall(chip.dead_heaters, np.flatnonzero(is_short).tolist()))
    drives = np.minimum(chip.drive.drives(solution.heats), limit)
    fidelity = (1 - solution.infidelity) * (1 - chip.verdict.infidelity)
    stderr = _stderr(chip, solution.infidelity, solver.gradients(solution, target))
    return MeshSetting(drives, fidelity, stderr, *_port_phases(solution), total, None, tuple(notes))


def _heat_limits(chip: FittedChip, max_drive: float) -> tuple[Array, Array]:
    (least, most), ceiling = chip.heat_range, chip.drive.heats(max_drive)
    reach = _REACH * (most - least)
    lowest, highest = np.clip(least - reach, 0, ceiling), np.minimum(most + reach, ceiling)
    return lowest, np.where(_is_off(chip), lowest, highest)


def _is_off(chip: FittedChip) -> Array:
    return np.isin(np.arange(len(chip.is_seen)), chip.dead_heaters) | ~chip.is_seen


def _stderr(chip: FittedChip, own: float, gradients: dict[str, Array]) -> float:
    """The model's error is known roughly, differs from target to target, and adds to or cancels the setting's `own`.

    That last part is small unless heaters are at their limits, since `own` is least at the phases that were chosen,
    and most of the model's error is one of phases.
    """
    plan, model, doubt = chip.floor_plan, chip.verdict.infidelity, chip.verdict.doubt
    if doubt is None or not doubt.infidelity:
        scatter, shared = 0.5, 4 * own * model / (plan.modes - 1) ** 2
    else:
        changes = doubt.couplers @ gradients["couplers"] + np.tensordot(doubt.arms, gradients["arms"])
        scatter, shared = doubt.scatter, np.mean(changes**2) * model / doubt.infidelity
        # An error e of one phase costs a 1 - F of about e^2 / modes.
        shared += np.mean(gradients["offsets"] ** 2) * model * plan.modes
    return float(np.sqrt(chip.verdict.infidelity_stderr**2 + (scatter * model) ** 2 + shared))


def _set_design(plan: FloorPlan, target: Array, tick: Callable[[], object]) -> MeshSetting:
    lowest, counts = np.zeros(len(plan.heaters)), np.ones((plan.modes, plan.modes), bool)
    solver = Solver(
        plan, Parameters.nominal(plan), lowest, lowest + USUAL_TURNS, counts, True, _ENOUGH_FOR_DESIGN, tick
    )
    solution = solver.solve(target)
    phases = TURN * solution.heats % TURN
    notes = (_shortfall((), []),) if solution.infidelity > 1 - _POOR_FIDELITY else ()
    program = plan.program(phases).to_blackbird()
    return MeshSetting(phases, 1 - solution.infidelity, 0.0, *_port_phases(solution), None, program, notes)


def _port_phases(solution: Solution) -> tuple[Array, Array]:
    outputs, inputs = np.split(np.exp(1j * solution.ports.angles), 2)
    return np.angle(inputs / inputs[0]), np.angle(outputs * inputs[0])


def _shortfall(dead: Sequence[int], short: Sequence[int]) -> str:
    causes = [f"Dead: {heater_names(dead)}."] if dead else []
    if short:
        causes.append(f"Within `max_drive=` and the drives that were read, {heater_names(short)} cannot make a turn.")
    return " ".join(
        ["No setting was found that comes close to this target.", *(causes or ["The design may not reach it."])]
    )


def _transfer_matrix(target: Device, matrix: str | None, modes: int) -> Array:
    source = _with_matrices_read(target, matrix, modes)
    channel = load_device(source, modes)
    U, V = bogoliubov(channel.X)
    # A run's estimate has noise in it.
    slack = 10 if is_run(source) else 1
    if np.linalg.norm(V) > 0.01 * slack * np.linalg.norm(U) or np.abs(channel.d).max() > 0.1 * slack:
        raise InputError(f"{name_of(source)} squeezes or displaces, which no mesh can. Give a passive target.")
    if not np.abs(U).max() > 1e-9:
        raise InputError(f"{name_of(source)} passes no light. Give a unitary as the target.")
    return U * np.sqrt(modes) / np.linalg.norm(U)


def _with_matrices_read(target: Device, matrix: str | None, modes: int) -> Device:
    """The mesh's size settles whether a real table, such as a permutation, is a transfer matrix."""
    try:
        return with_matrices_read(target, matrix)
    except InputError:
        with suppress(InputError):
            if matrix is None and (source := with_matrices_read(target, "U")).channel.modes == modes:
                return source
        raise


def _require_destination(out: Path, is_program: bool) -> None:
    if out.suffix.lower() not in ((".xbb", ".json") if is_program else (".csv", ".json")):
        what = "A design's settings go to a .xbb" if is_program else "A chip's drives go to a .csv"
        raise InputError(f"{what} or .json file, unlike {out}. Change `out=`.")


def _text_of(setting: MeshSetting, suffix: str) -> str:
    if suffix == ".csv":
        names = ",".join(f"h{heater}" for heater in range(len(setting.drives)))
        return f"{names}\n{','.join(map(repr, setting.drives.tolist()))}\n"
    return as_json(setting.to_dict()) + "\n" if suffix == ".json" else str(setting.blackbird)
