"""From a table of jobs to one fit, from that to the estimate, and from that to its certificates."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..gaussian.symplectic import Array
from ..link.alignment import align
from ..link.records import Records
from ..threads import side_by_side
from .certifying import Claim, certify
from .checks.loss import measure_loss
from .checks.noise import for_any_axes, noise_checks, unplaced_noise
from .checks.passivity import departures, passive_check, passive_evidence
from .checks.signal import no_signal, shows_signal
from .checks.sources import with_sources_checked, without_squeezed_noise
from .checks.wiring import wiring_findings
from .data.gain_errors import GainErrors
from .data.jobs import Jobs
from .data.records import jobs_of_records, missing_directions
from .data.response import Response
from .estimate.analysis import Analysis, UnitaryEstimate
from .estimate.constraints import channel_estimate, lossless_part, passive_estimate, unitary_estimate
from .estimate.errors import Errors
from .estimate.links import memory_checks
from .estimate.models import PASSIVE, UNITARY, Model
from .findings import CHECK_NAMES, Check, with_one_cause
from .fit.linear import LinearFit
from .fit.noise import estimate_added_noise
from .fit.oscillator import oscillator_variance
from .fit.outcome import Fitted, fit_jobs
from .fit.search import FreeSide

# Gives S, r and their standard errors, in place of the efficient estimator.
Estimator = Callable[[LinearFit], tuple[Array, Array, Array, Array]]


def analyse(
    jobs: Jobs,
    claim: Claim | None,
    *,
    gain_errors: GainErrors | None = None,
    estimator: Estimator | None = None,
    faults: Sequence[Check] = (),
    model: Model = UNITARY,
    free: FreeSide = None,
    measures_sources: bool = False,
) -> Analysis:
    """Everything that the jobs show. No `claim` skips the certificate, and changes nothing else.

    `faults` are checks that were made outside the jobs, such as on a vacuum record. `free` is the side of the bench
    whose phases are new in every job. A run that `measures_sources` learns nothing of its device from their noise.
    Raises `LinAlgError` if the probes do not span the phase space.
    """
    fitted = fit_jobs(jobs, gain_errors or GainErrors(), is_passive=model is PASSIVE, free=free)
    if measures_sources:
        fitted = without_squeezed_noise(fitted)
    elif not all(block.response.is_coherent for block in fitted.residuals):
        lossy = not measure_loss(fitted.slope).check.passed
        fitted = with_sources_checked(fitted, lossy=lossy, as_channel=model is not UNITARY or lossy)
    is_dark = free != fitted.free or not (free or _is_scrambled(fitted) or shows_signal(fitted.slope))
    faults = [*faults, *(no_signal() if is_dark else [])]
    estimate = _estimate(fitted, jobs.shots + jobs.unused, model, (claim or Claim()).delta, estimator, faults)
    return certify(estimate, fitted.jobs, claim, model)


def _is_scrambled(fitted: Fitted) -> bool:
    """Phases that jump undeclared also average X away, and are then the cause to name."""
    return any(check.name == "drift" and check.spoils_data for check in fitted.checks)


def _estimate(
    fitted: Fitted, shots: int, model: Model, delta: float, estimator: Estimator | None, faults: list[Check]
) -> Analysis:
    slope, notes = fitted.slope, list(fitted.notes)
    Y, noise_errors = estimate_added_noise(fitted.residuals, slope) or (None, None)
    errors = Errors(slope, fitted.intercept, noise_errors, Y)
    loss, evidence = side_by_side(partial(measure_loss, slope), partial(passive_evidence, fitted, delta), slope.X.size)
    miswired, of_wiring = wiring_findings(slope, evidence.get("noise"))
    faults, notes = [*faults, *miswired], [*notes, *of_wiring]
    squeezes = "active" in departures(evidence, adds_noise=False)
    oscillator = oscillator_variance(fitted.jobs, slope.X) if squeezes else None
    of_noise = noise_checks(fitted.residuals, slope, lossy=not loss.check.passed)
    if Y is not None and len(Y) == 2 and not loss.check.passed:
        of_noise = [for_any_axes(check, slope.X, Y, *errors.draws[:2], oscillator) for check in of_noise]
    found = [loss.check, *of_noise, *fitted.checks]
    checks = {check.name: check for check in (*found, *(passive_check(evidence) if model is PASSIVE else ()), *faults)}
    failed = {name for name, check in checks.items() if not check.passed}
    # The noise of a lossy squeezer has no one shape to be held against.
    seems_quiet = fitted.linear is not None and (not failed or (failed == {"loss"} and not squeezes))
    if seems_quiet and fitted.jobs.has_dark and all(block.response.is_coherent for block in fitted.residuals):
        notes += unplaced_noise(fitted.jobs, slope, lossy=bool(failed))
    if unchecked := [name for name in CHECK_NAMES if name not in checks]:
        notes.append(f"Not checked, for want of shots or of varied probes: {', '.join(unchecked)}.")
    if any(residuals.dof < len(residuals.scatter) for residuals in fitted.residuals):
        notes.append(
            "A stage has too few shots to measure its noise, so error bars assume quantum-limited noise there."
        )

    def unitary_if_any() -> UnitaryEstimate | None:
        if failed & {"loss", "units", "signal"}:
            return None
        try:
            # Other estimators read the job means, which only the fit with terms can correct.
            if estimator is None or fitted.linear is None:
                return unitary_estimate(errors)
            return UnitaryEstimate(*estimator(fitted.linear))
        except np.linalg.LinAlgError as error:
            notes.append(f"No unitary estimate and no certificate: {error}. Take more shots or brighter probes.")
            return None

    is_held_passive = model is PASSIVE and not PASSIVE.obstacles(checks.values())
    as_channel = partial(passive_estimate if is_held_passive else channel_estimate, fitted, errors)
    unitary, channel = side_by_side(unitary_if_any, as_channel, slope.X.size)
    if Y is None:
        notes.append("No channel estimate: too few shots to measure the added noise Y.")
    return Analysis(
        modes=len(slope.X) // 2,
        shots=shots,
        unitary=unitary,
        channel=channel,
        lossless_part=None if "units" in failed else lossless_part(errors, loss),
        certificate=None,
        checks=with_one_cause(list(checks.values()), faults),
        notes=tuple(notes),
        slope=slope,
        intercept=fitted.intercept,
        noise_errors=noise_errors,
        passive_evidence=evidence,
        not_passive=departures(evidence, adds_noise="excess_noise" in failed),
        drift=fitted.track,
        free_phases=fitted.free,
        is_refitted=fitted.linear is None,
        oscillator_variance=oscillator,
    )


def analyse_records(probes: Array, outcomes: Array, *, delta: float = 0.05, nbar: float = 1.0) -> Analysis:
    """Learn a device from coherent probe means and heterodyne quadratures, with no bench and no folder.

    Row n must answer row n. `fit` also finds a delay and a frequency offset.

    Args:
        probes: A row per shot: the 2m means sent, xxpp with hbar = 2.
        outcomes: The 2m quadratures received, of vacuum variance 2.
        delta: The probability that the certificate is wrong.
        nbar: The mean photon number of the inputs that it speaks of.

    Returns:
        The estimates, checks and certificate.

    Raises:
        ValueError: If the arrays differ in shape or are not finite, or the probes do not span phase space.

    >>> rng = np.random.default_rng(0)
    >>> probes = 100 * rng.normal(size=(5000, 2))
    >>> outcomes = probes @ np.diag([0.5, 2.0]) + rng.normal(size=(5000, 2)) * np.sqrt([1.25, 5.0])
    >>> np.diagonal(analyse_records(probes, outcomes).unitary.S).round(2).tolist()
    [0.5, 2.0]
    """
    probes, outcomes = np.asarray(probes, dtype=float), np.asarray(outcomes, dtype=float)
    if probes.ndim != 2 or probes.shape != outcomes.shape or probes.shape[1] % 2 or not probes.size:
        raise ValueError(f"probes {probes.shape} and outcomes {outcomes.shape} must both have the shape (shots, 2m).")
    if not (np.isfinite(probes).all() and np.isfinite(outcomes).all()):
        raise ValueError("probes and outcomes must hold no NaN or infinity.")
    if not (0 < delta < 1 and nbar > 0):
        raise ValueError("delta must lie between 0 and 1, and nbar must be positive.")
    jobs = jobs_of_records(lambda: [(probes, outcomes)], Response.heterodyne(probes.shape[1] // 2))
    if len(unprobed := jobs.blocks[0].regression.unprobed):
        raise ValueError(missing_directions(unprobed))
    memory = memory_checks(align(Records.of(probes, outcomes), search=False))
    return analyse(jobs, Claim(delta, nbar), faults=[check for check in memory if not check.passed])
