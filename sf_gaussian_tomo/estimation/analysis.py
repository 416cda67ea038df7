"""From blocks to estimates, checks and certificate."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..gaussian.channel import make_physical
from ..gaussian.symplectic import Array, bogoliubov
from .added_noise import NoiseErrors, estimate_added_noise
from .blocks import Block, GainErrors
from .certificates.passive_assumption import Evidence, passive_evidence
from .certifying import Claim, certify
from .checks import CHECK_NAMES, Check, LossTest, measure_loss, noise_checks, with_one_cause
from .checks.check import verdict
from .checks.signal import means_differ, no_signal, shows_signal
from .estimates import Analysis, ChannelEstimate, LosslessPart, UnitaryEstimate
from .flaws import Corrected, FreeSide, correct
from .models import PASSIVE, UNITARY, Model
from .pooling import Intercept, Noise, Slope
from .weighted_fit import fit_symplectic, symplectic_stderr

_NOT_PASSIVE = {
    "active": "The device squeezes or mixes in the conjugate, with an amplitude of {:.2g}.",
    "noise": "Vacuum leaves the device with {:.2g} photons of noise.",
    "displacement": "The device adds coherent light of amplitude {:.2g}.",
}
Estimator = Callable[[list[Block], list[Noise], Slope, Intercept], UnitaryEstimate]


def efficient_unitary(blocks: list[Block], noises: list[Noise], slope: Slope, intercept: Intercept) -> UnitaryEstimate:
    S = fit_symplectic(slope)
    return UnitaryEstimate(S, intercept.d, symplectic_stderr(S, slope), intercept.stderr)


def analyse(
    blocks: list[Block],
    claim: Claim | None,
    *,
    gain_errors: GainErrors | None = None,
    estimator: Estimator = efficient_unitary,
    faults: Sequence[Check] = (),
    model: Model = UNITARY,
    free: FreeSide = None,
) -> Analysis:
    """Everything that the blocks show. No `claim` skips the certificate.

    `faults` are checks that failed outside the blocks, such as on a vacuum record. `free` is the side of the bench
    whose phases are new in every job.
    Raises `LinAlgError` if the probes do not span the phase space.
    """
    shots = sum(block.regression.count for block in blocks)
    is_dark = bool(free) and not means_differ(blocks)
    free = None if is_dark else free
    corrected = correct(blocks, gain_errors or GainErrors(), passive=model is PASSIVE, free=free)
    blocks, noises, slope, intercept = corrected.blocks, corrected.noises, corrected.slope, corrected.intercept
    loss = measure_loss(slope)
    checks = [loss.check, *noise_checks(blocks, slope, lossy=not loss.check.passed), *corrected.checks]
    # Phases that jump undeclared also average X away, and are then the cause to name.
    is_scrambled = any(check.name == "drift" and check.spoils_data for check in checks)
    if is_dark or not (free or is_scrambled or shows_signal(slope)):
        checks += no_signal()
    evidence = _passive_evidence(corrected, claim, model, free)
    if model is PASSIVE:
        checks += verdict(
            "passive", [(found.p_value, _NOT_PASSIVE[kind].format(found.estimate)) for kind, found in evidence.items()]
        )
    checks = list({check.name: check for check in (*checks, *faults)}.values())
    failed = [check.name for check in checks if not check.passed]
    notes = list(corrected.notes)
    if unchecked := [name for name in CHECK_NAMES if name not in {check.name for check in checks}]:
        notes.append(f"Not checked, for want of shots or of varied probes: {', '.join(unchecked)}.")
    if any(block.regression.dof < len(block.response.H) for block in blocks):
        notes.append(
            "A stage has too few shots to measure its noise, so error bars assume quantum-limited noise there."
        )

    unitary = None
    if loss.check.passed and not {"units", "signal"} & set(failed):
        try:
            # Other estimators read the job means, which only the fit with flaws can correct.
            unitary = (efficient_unitary if corrected.is_refitted else estimator)(blocks, noises, slope, intercept)
        except np.linalg.LinAlgError as error:
            notes.append(f"No unitary estimate and no certificate: {error}. Take more shots or brighter probes.")
    if (added := estimate_added_noise(blocks, noises, slope)) is None:
        notes.append("No channel estimate: too few shots to measure the added noise Y.")
    analysis = Analysis(
        modes=len(slope.X) // 2,
        shots=shots,
        unitary=unitary,
        channel=None if added is None else _channel(*added, slope, intercept),
        noise_errors=None if added is None else added[1],
        lossless_part=None if "units" in failed else _lossless_part(slope, loss),
        certificate=None,
        passive_evidence=evidence,
        checks=with_one_cause(checks, faults),
        notes=tuple(notes),
        slope=slope,
        intercept=intercept,
        drift=corrected.track,
        free_phases=free,
        is_refitted=corrected.is_refitted,
    )
    return certify(analysis, blocks, claim, model, refit=estimator is efficient_unitary)


def _passive_evidence(data: Corrected, claim: Claim | None, model: Model, free: FreeSide) -> dict[str, Evidence]:
    """Other models want it only for a device that may be passive."""
    slope, errors = data.slope, data.slope.gain_errors
    if model is not PASSIVE and np.abs(bogoliubov(slope.X)[1]).max() > 8 * slope.stderr.max():
        return {}
    evidence = passive_evidence(data.blocks, errors.of_outputs(), (claim or Claim()).delta, errors.of_inputs())
    for check in data.checks:
        if check.name == "imbalance" and check.handled and check.size and (active := evidence["active"]).excluded:
            # Squeezing of the receivers' form would have been removed with their imbalance.
            evidence["active"] = replace(active, excluded=active.excluded + check.size.upper / 200)
    # With free phases the fit has no part that could squeeze, so the means say nothing of one.
    return {kind: found for kind, found in evidence.items() if not (free and kind == "active")}


def _channel(Y: Array, errors: NoiseErrors, slope: Slope, intercept: Intercept) -> ChannelEstimate:
    physical, Y_stderr = make_physical(slope.X, Y), errors.stderr(Y, slope)
    return ChannelEstimate(slope.X, physical, intercept.d, slope.stderr, intercept.stderr, Y_stderr, Y)


def _lossless_part(slope: Slope, loss: LossTest) -> LosslessPart | None:
    if loss.check.passed or not loss.uniform or loss.transmission < 5 * loss.transmission_stderr:
        return None
    scaled = replace(
        slope, X=slope.X / np.sqrt(loss.transmission), gram=slope.gram * loss.transmission, job_errors=None
    )
    try:
        S = fit_symplectic(scaled)
    except np.linalg.LinAlgError:
        return None
    stderr = symplectic_stderr(S, scaled, loss.transmission_stderr / loss.transmission / 2)
    return LosslessPart(S, stderr, loss.transmission, loss.transmission_stderr)
