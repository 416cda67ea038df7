"""The steps of a fit: a start, rounds that refine the chip and learn the noise and the prior, and the verdict."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..progress import progress
from .descent import Posterior, descend
from .doubt import doubt_of
from .floor_plan import FloorPlan
from .judging import Verdict, judge
from .misfit import FieldMisfit, Misfit, PowerMisfit, aligning_turns
from .model import Parameters
from .objective import Objective
from .prior import Prior
from .readings import Readings
from .start import first_guess, port_scales, steps_of

_STARTS, _MOST_ROUNDS, _ROUND_STEPS = 3, 12, 20
# Rounds end once two of them have lowered the residuals' variance by less than this share.
_SETTLED = 0.15
# Port phases that differ between runs by more than this, in radians, are not the chip's.
_LOOSEST_PORTS = 0.3
_DRIFTING = ("offsets", "inputs", "outputs", "dark")

Weigh = Callable[[Parameters, Array], Misfit]


@dataclass(frozen=True, eq=False)
class Learned:
    """`is_seen` says of each spot whether its phase shows in the readings."""

    chip: Parameters
    verdict: Verdict
    is_seen: Array
    port_phase_error: float | None = None


def learn(plan: FloorPlan, readings: Readings, earlier: Parameters | None) -> Learned:
    """The first fit that passes, or else the best. Of an `earlier` chip, only what drifts is fitted again."""
    used, held = readings.split()
    objective, tried = Objective(plan, used), []
    for attempt in range(_STARTS):
        needs_start = earlier is None or attempt > 0
        total = (steps_of(plan, attempt) if needs_start else 0) + _MOST_ROUNDS * _ROUND_STEPS
        with progress("fitting again" if attempt else "fitting", "steps", total) as bar:
            chip = _with_ports_of(objective, earlier or Parameters.nominal(plan))
            if needs_start:
                found = first_guess(plan, used, chip, attempt, bar.update)
                chip = found if earlier is None else _with_offsets_of(found, chip, used)
            prior = Prior.of_design(plan, chip) if earlier is None else Prior.holding(chip, _DRIFTING)
            tried.append(_refined(objective, held, chip, prior, lambda: bar.update(min(1, bar.total - bar.n))))
            bar.update(total - bar.n)
        if tried[-1].verdict.objection is None:
            return tried[-1] if readings.fields is None else _with_port_phases(objective, held, tried[-1])
    return max(tried, key=lambda learned: learned.verdict.holdout_amplitude_fidelity)


def _with_ports_of(objective: Objective, chip: Parameters) -> Parameters:
    """The laser and the meters may be others than when `chip` was fitted."""
    readings = objective.readings
    dark = np.full(len(chip.dark), np.quantile(readings.powers[readings.is_read], 0.01))
    outputs, inputs = port_scales(readings, dark, np.abs(objective.light(chip).fields) ** 2)
    return replace(chip, dark=dark, inputs=chip.inputs + np.log(inputs) / 2, outputs=chip.outputs + np.log(outputs) / 2)


def _with_offsets_of(found: Parameters, chip: Parameters, readings: Readings) -> Parameters:
    middle = readings.heats.mean(axis=1, keepdims=True)
    offsets = chip.offsets + (found.phases(middle) - chip.phases(middle))[:, 0]
    return replace(chip, offsets=offsets, inputs=found.inputs, outputs=found.outputs)


def _refined(
    objective: Objective, held: Readings, chip: Parameters, prior: Prior, tick: Callable[[], object]
) -> Learned:
    used = objective.readings
    chip, prior, posterior = _rounds(objective, partial(PowerMisfit, used), chip, prior, tick)
    if used.fields is not None:
        chip, prior, posterior = _rounds(objective, partial(FieldMisfit, used), chip, prior, tick)
    verdict = judge(objective.plan, chip, used, held, doubt_of(objective, chip, posterior))
    return Learned(chip, verdict, posterior.is_seen)


def _rounds(
    objective: Objective, weigh: Weigh, chip: Parameters, prior: Prior, tick: Callable[[], object]
) -> tuple[Parameters, Prior, Posterior]:
    levels: list[float] = []
    for _ in range(_MOST_ROUNDS):
        light = objective.light(chip)
        misfit = weigh(chip, light.fields)
        posterior = Posterior(chip, prior, objective.information(chip, light, misfit))
        del light
        chip, prior = descend(objective, misfit, chip, prior, posterior, _ROUND_STEPS, tick)
        levels.append(misfit.log_variance)
        if len(levels) > 3 and levels[-3] - levels[-1] < _SETTLED:
            break
        prior = prior.learned(chip.vector, posterior.variances)
    return chip, prior, posterior


def _with_port_phases(objective: Objective, held: Readings, learned: Learned) -> Learned:
    """Fits the ports' phases and all that acts only on them, if they were the same in all the runs."""
    used, chip = objective.readings, learned.chip
    assert used.fields is not None and held.fields is not None
    products = used.fields * objective.light(chip).fields.conj()
    common = np.linalg.svd(products.reshape(-1, products.shape[-1]), full_matrices=False)[0][:, 0]
    turns = np.angle(aligning_turns(common.reshape(*products.shape[:2], 1))[:, :, 0])
    chip = replace(chip, port_phases=chip.port_phases + np.concatenate([turns[:, 0], turns[0] - turns[0, 0]]))
    prior = Prior.holding(chip, ("port_phases",))
    broad = chip.holding(Prior.of_design(objective.plan, chip).widths)
    chip.holding(prior.widths).response[~learned.is_seen] = broad.response[~learned.is_seen]
    chip, _, posterior = _rounds(objective, partial(FieldMisfit, used, is_locked=True), chip, prior, lambda: None)
    fields = Objective(objective.plan, held).light(chip).fields
    locked, free = (FieldMisfit(held, chip, fields, is_locked=choice).variance for choice in (True, False))
    # A phase error on the input and one on the output each add their square to an entry's relative error.
    error = float(np.sqrt(max(locked - free, 0.0) / np.mean(np.abs(fields) ** 2)))
    return Learned(chip, learned.verdict, posterior.is_seen, error) if error < _LOOSEST_PORTS else learned
