"""Judges a fitted chip on the settings that the fit did not use, and by what the readings leave open."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..gaussian.fidelity import infidelity
from ..readers.table import listing
from .doubt import Doubt
from .drift import drift_infidelity
from .floor_plan import FloorPlan
from .misfit import PowerMisfit
from .model import TURN, Parameters
from .objective import Objective
from .prior import DEAD_SLOPE
from .readings import Readings

# Published fits of real chips reach an amplitude fidelity of 0.9977, which is a 1 - F of about 0.01.
_LEAST_FIDELITY, _MOST_ERROR = 0.98, 0.03
# A heater is erratic if the residuals pull on it this many times as hard as noise would, and for this many radians.
# With the second figure, the fit is taken to have stuck on it.
_ERRATIC_RATIO, _ERRATIC_PHASES = 2.5, (0.01, 0.15)
# Heaters must be this spread out over their phases, as a share of what uniform drives would give.
_LEAST_SPREAD = 0.4
_MOST_POINTS = 3000


@dataclass(frozen=True, eq=False)
class Verdict:
    """How well a fitted chip predicts.

    Attributes:
        holdout_amplitude_fidelity: The median over the settings that the fit did not use.
        holdout_settings: How many those are.
        infidelity: The 1 - F to expect between the fitted and the true chip at random drives, up to port phases.
        infidelity_stderr: Its standard error.
        erratic: The heaters whose phases do not follow the fit.
        objection: Why the fit cannot be trusted, or None if it can.
        measured, predicted: Some of the held-out powers, over the mean power of a reading.
        doubt: The fit's own uncertainty. None in a file that does not hold it.
        drift: What offsets that moved during the readings add to `infidelity` by their end.
    """

    holdout_amplitude_fidelity: float
    holdout_settings: int
    infidelity: float
    infidelity_stderr: float
    erratic: tuple[int, ...]
    objection: str | None
    measured: Array
    predicted: Array
    doubt: Doubt | None = None
    drift: float = 0.0


def judge(plan: FloorPlan, chip: Parameters, used: Readings, held: Readings, doubt: Doubt) -> Verdict:
    fields = Objective(plan, held).light(chip).fields
    misfit = PowerMisfit(held, chip, fields)
    fidelity, noise = _amplitude_fidelity(held, chip, fields), misfit.noise
    # An error e of each amplitude gives a power P the variance 2 |e|^2 P. The runs' own errors are not the chip's.
    own = held.field_variance / np.mean(np.exp(2 * np.add.outer(chip.outputs, chip.inputs)))
    seen_error, stderr = plan.modes * (noise.amplitude / 2 - own), plan.modes * noise.amplitude_stderr / 2
    if held.fields is None:
        # In the cells at a mesh's corners, powers can take uneven loss for an uneven coupler, which has another phase.
        unevenness = np.sum(np.diff(chip.arms[plan.closes_cell]) ** 2) / max(1, plan.closes_cell.sum())
        stderr = float(np.hypot(stderr, 4 * unevenness / plan.modes))
    (erratic, phase), objection = _erratic(plan, chip, used), None
    if not fidelity >= _LEAST_FIDELITY or seen_error > _MOST_ERROR:
        objection = "It does not predict the readings that it did not use."
        if erratic:
            objection += f" The residuals point at {heater_names(erratic)}."
    elif np.mean(np.abs(np.diagonal(chip.response))[plan.port_share < 1] < DEAD_SLOPE) > 0.5:
        objection = "Most heaters do not respond to their drives."
    elif erratic and phase > _ERRATIC_PHASES[1]:
        objection = f"The phase of {heater_names(erratic)} does not follow its drive."
    elif doubt.infidelity > _MOST_ERROR or _spread(used.heats) < _LEAST_SPREAD:
        objection = "The readings leave too much open: they do not tell what the chip does at other drives."
    shown = np.random.default_rng(0).permutation(held.is_read.sum())[:_MOST_POINTS]
    measured, predicted = (powers[held.is_read][shown].round(6) for powers in (held.powers, misfit.predicted))
    drift = 0.0 if objection else drift_infidelity(Objective(plan, used), chip, misfit)
    error = float(min(max(seen_error, doubt.infidelity) + drift, 1.0))
    settings = len(set(held.settings))
    return Verdict(fidelity, settings, error, stderr, erratic, objection, measured, predicted, doubt, drift)


def heater_names(heaters: Sequence[int] | Array) -> str:
    return listing([f"h{heater}" for heater in heaters], 12)


def _amplitude_fidelity(held: Readings, chip: Parameters, fields: Array) -> float:
    """With the ports' losses divided out, and each reading at its own total if it has more than one power."""
    passed = np.exp(chip.outputs[:, None, None] + chip.inputs[held.lit])
    measured = np.sqrt(np.nan_to_num(held.powers - chip.dark[:, None, None]).clip(0)) / passed
    predicted = np.abs(fields) * held.is_read / passed
    totals = np.linalg.norm(predicted, axis=0) / (np.linalg.norm(measured, axis=0) + 1e-300)
    measured *= np.where(held.is_read.sum(axis=0) > 1, totals, 1)
    blocks = [held.settings == setting for setting in np.unique(held.settings)]
    return float(np.median([np.sqrt(1 - infidelity(predicted[..., own], measured[..., own])) for own in blocks]))


def _erratic(plan: FloorPlan, chip: Parameters, readings: Readings) -> tuple[tuple[int, ...], float]:
    """The heaters that the residuals pull on hardest, and for how many radians. Quantiles ignore glitches."""
    light, count = Objective(plan, readings).light(chip), len(plan.heaters)
    misfit = PowerMisfit(readings, chip, light.fields, drops_glitches=False)
    pulls = misfit.at(light.fields, chip.dark), misfit.of_noise(light.fields, np.random.default_rng(0))
    seen, chance = (np.quantile(np.abs(light.gradients(p.fields)["offsets"][:count]), 0.68, axis=1) for p in pulls)
    chance = np.maximum(chance, 1e-3 * chance.max())
    ratios = seen / chance
    is_erratic = (ratios > _ERRATIC_RATIO) & (ratios / chance > _ERRATIC_PHASES[0]) & (ratios > 0.8 * ratios.max())
    return tuple(np.flatnonzero(is_erratic).tolist()), float(np.max(is_erratic * ratios / chance))


def _spread(heats: Array) -> float:
    """Sweeps of one heater at a time all lie near one setting. Wrong chips fit them, held out or not."""
    spans = np.ptp(heats, axis=1)
    variances = 1 - np.abs(np.mean(np.exp(1j * TURN * heats[spans > 0]), axis=1)) ** 2
    return float(np.median(variances / (1 - np.sinc(spans[spans > 0]) ** 2 + 1e-12)))
