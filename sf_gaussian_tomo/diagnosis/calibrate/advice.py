"""Says why no correction can be trusted, and what to try."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...gaussian.ports import Freedom
from ...gaussian.symplectic import Array
from ..compare.port_freedom import in_words
from .correction import Correction, error_of, harms
from .gate_fit import LARGEST_OFFSET, GateFit, cautious_fit, fit_gates
from .gate_model import GateModel
from .gate_residuals import GateResiduals

# Port phases mimic smaller offsets than this on the wrong branch only by a rare coincidence.
_SUSPECT_OFFSET = 0.2
# An approximate correction must remove this share of the error, and leave so little that its forecast still holds.
_LEAST_GAIN, _LARGEST_REMAINDER = 0.1, 0.1
_ANY_PORTS = Freedom(phases=True, loss=True)


def objection_to_fit(fit: GateFit, approximate: bool) -> str | None:
    """Why the fit is no evidence of offsets, or None if it is."""
    quality = f"(p = {fit.p_value:.2g}, rms residual {fit.misfit:.3g} standard errors)"
    if not fit.matches and not approximate:
        return f"NO SETTING of the design's parameters was found that explains the data {quality}."
    if not fit.is_near:
        return (
            f"NO SETTING near the design's was found that explains the data. The best fit {quality} moves an angle "
            f"by {fit.largest_offset:.2f} rad. Past {LARGEST_OFFSET:.2f} rad, other offsets give the same matrix and "
            "call for another correction."
        )
    if _largest_angle(fit.model) > 4 * np.pi and _fits_as_degrees(fit):
        return "NO CORRECTION is safe: it is a coincidence that the design's angles fit as radians."
    return None


def objection_to_correction(fit: GateFit, correction: Correction) -> str | None:
    """Why the data do not show that the correction helps, or None if they do."""
    forecast = correction.forecast
    if correction.may_harm:
        return (
            "NO CORRECTION is safe: other offsets fit as well, and under them it would make the device worse. "
            "Free port phases hide the sign of a splitter that is nearly shut, so calibrate with the splitters set "
            "well away from their bar and cross states."
        )
    suspect = fit.largest_offset > _SUSPECT_OFFSET and not fit.model.free.phases
    if suspect:
        freer = _refitted(fit, replace(fit.model.free, phases=True))
        simpler = np.linalg.norm(freer.offsets) < np.linalg.norm(fit.offsets) and freer.misfit < 2 * fit.misfit
        if simpler and harms(freer, correction.change):
            return (
                "NO CORRECTION is safe: phases at the ports explain the data with smaller offsets, and it would "
                "then make the device worse."
            )
    if not fit.matches and forecast.after > min((1 - _LEAST_GAIN) * forecast.before, _LARGEST_REMAINDER):
        return (
            f"NO CORRECTION is worth making: the best would take the {forecast.measure} from {forecast.before:.2g} "
            f"only to {forecast.after:.2g}. The rest is beyond the reach of the design's settings."
        )
    return None


def remedies(fit: GateFit, approximate: bool) -> Iterator[str]:
    """What to try after a refusal."""
    model, missing = fit.model, _missing_freedom(fit)
    if missing:
        causes, options = in_words(missing)
        yield f"Most of the difference is explained by {causes} at the inputs and outputs. Add {options}."
    elif not fit.is_near:
        yield (
            "If a setting really is that far off, move it by hand, measure again, and give the program that was on "
            "the device as `applied=`."
        )
    if not fit.matches and not missing:
        lossless = fit.residuals.run.is_lossy and not (model.is_loss.any() or model.free.loss)
        lacking = "LossChannel gates" if lossless else "a gate, a loss or noise"
        rough = "" if approximate else ", or take the best that its settings can do with `approximate=True`"
        yield f"The design may lack {lacking}. Add what is missing and calibrate again{rough}."


def degrees_hint(fit: GateFit) -> Iterator[str]:
    """A note if the design's angles are too large for radians, or fit far better as degrees."""
    largest, confirmed = _largest_angle(fit.model), _fits_as_degrees(fit)
    if confirmed or largest > 4 * np.pi:
        evidence = ", and read as degrees they fit the run far better" if confirmed else ""
        yield (
            f"The design's angles look like degrees: the largest is {largest:g}{evidence}. Gates take radians, so "
            "multiply each by pi / 180."
        )


def _largest_angle(model: GateModel) -> float:
    return float(np.abs(model.nominal[model.is_angle]).max(initial=0.0))


def _fits_as_degrees(fit: GateFit) -> bool:
    model = GateModel(fit.model.design)
    if _largest_angle(model) <= 2 * np.pi:
        return False
    as_radians, as_degrees = (
        error_of(fit.model, fit.residuals.measured, model.channel(values))
        for values in (model.nominal, np.where(model.is_angle, np.radians(model.nominal), model.nominal))
    )
    return as_degrees < as_radians / 10


def _refitted(fit: GateFit, free: Freedom) -> GateFit:
    residuals = GateResiduals(GateModel(fit.model.design, free), fit.residuals.run, fit.residuals.tick)
    freer = fit_gates(residuals, [fit.origin])
    return cautious_fit(freer) if any(fit.residuals.lacking) and not freer.matches else freer


def _missing_freedom(fit: GateFit) -> Freedom:
    """What the ports would need, beyond the fit's own freedom, to explain most of the difference."""
    free, count = fit.model.free, len(fit.model.slots)
    if free == _ANY_PORTS:
        return Freedom()
    freest = _refitted(fit, _ANY_PORTS)
    if not (freest.is_near and (freest.matches or freest.misfit < fit.misfit / 2 or not fit.is_near)):
        return Freedom()
    phases, amplitudes = np.split(freest.values[count:], 2)

    def misfit(phases: Array, amplitudes: Array) -> float:
        return float(np.linalg.norm(freest.residuals.at(np.concatenate([freest.values[:count], phases, amplitudes]))))

    loss = not free.loss and misfit(phases, np.ones(len(phases))) > 1.5 * misfit(phases, amplitudes)
    if free.phases or not loss:
        return Freedom(
            phases=not free.phases and misfit(0 * phases, amplitudes) > 1.5 * misfit(phases, amplitudes), loss=loss
        )
    lossy = _refitted(fit, Freedom(loss=True))
    return Freedom(phases=not lossy.is_near or lossy.misfit > 1.5 * freest.misfit, loss=True)
