"""Finds which of a design's settings are off, and writes the program that corrects them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...atomic import require_apart, write_output
from ...circuits.circuit import Circuit, Program
from ...devices.loading import load_circuit, name_of
from ...errors import InputError
from ...gaussian.ports import Freedom
from ...gaussian.symplectic import Array
from ...progress import progress
from ...results import Result, load_result
from ...storage.config import FilePath
from ...storage.result import UNMEASURED_PHASES
from .advice import degrees_hint, objection_to_correction, objection_to_fit, remedies
from .calibration import Calibration, Parameter
from .correction import Correction, propose
from .gate_fit import GateFit, best_fit, cautious_fit, uncertainties
from .gate_model import GateModel
from .gate_residuals import GateResiduals

# Parameters times entries of X: enough for a full mesh on 40 modes.
MAX_FIT_SIZE = 12_000_000
MAX_PARAMETERS = 2000


def calibrate(
    run: FilePath | Result,
    target: FilePath | Program,
    *,
    applied: FilePath | Program | None = None,
    out: FilePath | None = None,
    ignore_phases: bool = False,
    ignore_loss: bool = False,
    approximate: bool = False,
) -> Calibration:
    """Fit the gate parameters of a design to a run, taking each gate to act at its setting plus an unknown offset.

    Args:
        run: A run folder, a result.json or a `Result`.
        target: The design, as a Blackbird or XIR file or an `sf.Program`.
        applied: The program whose settings were on the device during the run, if that was not the design itself.
        out: The .xbb file that receives the corrected program. Nothing is written if the correction is refused.
        ignore_phases: Allow any phase at each input and output, and leave those phases uncorrected.
        ignore_loss: Allow any loss at each input and output.
        approximate: Give the best correction although the design does not explain all the data.

    Returns:
        The fitted parameters, and either the corrected program or the reason why there is none.

    Raises:
        InputError: If a file cannot be read or written, or the design is too large or does not belong to the run.
    """
    result = load_result(run)
    result.require_device()
    model = _model_of(
        target, result.modes, Freedom(bool(ignore_phases or result.has_unmeasured_phases), bool(ignore_loss))
    )
    nominal = model.values_in(model.design)
    settings = nominal if applied is None else _applied_settings(model, applied)
    if out is not None:
        _require_output(Path(out), target)
    # After an earlier correction the gates act near the design; after a change by hand, near their settings.
    origins = [nominal] if np.array_equal(settings, nominal) else [nominal, settings]
    with progress("calibrating", "steps") as bar:
        fit = best_fit(GateResiduals(model, result, bar.update), origins)
        if approximate and not fit.matches:
            fit = cautious_fit(fit)
        stderr, ambiguous = uncertainties(fit)
        refusal, correction = _unsteadiness(result) or objection_to_fit(fit, approximate), None
        if refusal is None:
            correction = propose(fit, is_approximate=approximate)
            refusal = objection_to_correction(fit, correction)
        notes = list(_notes(fit, result, correction, refused=refusal is not None, approximate=approximate))

    corrected = None
    if correction is not None and refusal is None:
        # Losses are fitted but are no knobs, so they stay as designed.
        values = np.where(model.is_loss[: len(nominal)], nominal, settings + correction.change)
        corrected = model.circuit(values).to_blackbird()
        if out is not None:
            write_output(Path(out), corrected)

    if not fit.matches and not approximate:
        # A model that misses the data is wrong by more than the shots' noise.
        stderr *= max(1.0, fit.misfit)
    if result.has_unmeasured_phases and not ignore_phases:
        notes.append(UNMEASURED_PHASES)
    return Calibration(
        parameters=tuple(_parameters(fit, stderr)),
        explained=fit.matches and refusal is None,
        p_value=fit.p_value,
        misfit=fit.misfit,
        ambiguous=tuple(map(tuple, ambiguous)),
        notes=tuple(notes),
        corrected_blackbird=corrected,
        refusal=refusal,
        forecast=None if correction is None else correction.forecast,
    )


def _model_of(target: FilePath | Program, modes: int, free: Freedom) -> GateModel:
    design = load_circuit(target)
    if design.modes > modes:
        raise InputError(
            f"{name_of(target)} has {design.modes} modes, and the run only {modes}. Give the run's design."
        )
    model = GateModel(Circuit(modes, design.ops, f"{design.name}_corrected"), free)
    if not model.slots:
        raise InputError(f"{name_of(target)} has no numeric gate parameter to fit. Write the design out as gates.")
    limit = min(MAX_PARAMETERS, MAX_FIT_SIZE // (2 * modes) ** 2)
    if len(model.nominal) > limit:
        counted = "parameters with its ports" if free else "parameters"
        raise InputError(
            f"{name_of(target)} has {len(model.nominal)} {counted}, and the limit on {modes} modes is {limit}. "
            "Give fixed parts as an Interferometer."
        )
    return model


def _applied_settings(model: GateModel, applied: FilePath | Program) -> Array:
    circuit, gates = load_circuit(applied), [(op.name, op.modes) for op in model.design.ops]
    if [(op.name, op.modes) for op in circuit.ops[: len(gates)]] != gates:
        raise InputError(
            f"{name_of(applied)} does not have the design's gates in the design's order. Give `applied=` "
            "a program that an earlier calibration wrote to `out=`."
        )
    return model.values_in(circuit)


def _require_output(out: Path, target: FilePath | Program) -> None:
    if out.suffix.lower() != ".xbb":
        raise InputError(f"The corrected program is Blackbird, so `out=` must end in .xbb, unlike {out}.")
    require_apart(out, target)


def _unsteadiness(result: Result) -> str | None:
    if result.is_steady:
        return None
    if result.has_failed("signal"):
        return "NO CORRECTION can rest on this run: it saw no signal. Check the laser and the detectors."
    failed = ", ".join(check.name for check in result.failed_checks)
    return f"NO CORRECTION can rest on this run. It failed these checks, so its error bars cannot be trusted: {failed}."


def _parameters(fit: GateFit, stderr: Array) -> Iterator[Parameter]:
    model = fit.model
    for row, (position, index) in enumerate(model.slots):
        op, error = model.design.ops[position], None if np.isnan(stderr[row]) else float(stderr[row])
        nominal, estimate = float(model.nominal[row]), float(fit.values[row])
        yield Parameter(op.name, op.modes, index, model.names[row], position, nominal, estimate, error)


def _notes(
    fit: GateFit, result: Result, correction: Correction | None, *, refused: bool, approximate: bool
) -> Iterator[str]:
    model = fit.model
    yield from degrees_hint(fit)
    if refused and result.is_steady:
        yield from remedies(fit, approximate)
    if not refused and correction is not None and not correction.change.any():
        yield "Taken together the offsets are within the run's noise, so the settings are left as they were."
    if model.free:
        yield "A parameter whose effect the ignored ports can mimic is not determined, and needs no correction."
    if any(op.args and isinstance(op.args[0], np.ndarray) for op in model.design.ops):
        yield "Gates given as matrices were held fixed."
    yield from result.caveats
