"""Reads an estimate, and adds each model's confidence region and certificate, or the reason for none."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar, cast

import numpy as np

from ..gaussian.channel import Channel
from ..gaussian.distance import unitary_loss_bound, upper_bound
from ..gaussian.passive_bound import passive_bound
from ..gaussian.symplectic import bogoliubov
from .data.gain_errors import GainErrors
from .data.jobs import Jobs
from .estimate.analysis import Analysis, Basis, Certificate, ChannelCertificate, Regions
from .estimate.large_sample import LargeSample
from .estimate.models import CHANNEL, MODELS, PASSIVE, UNITARY, Model
from .regions import NoRegion, Region, TooFewShots, confidence_region, fit_channel_region, fit_passive_region

# Any two devices are within 1 of each other, so a bound near it says nothing.
LARGEST_EPSILON = 0.9
# Up to this size regions are cheap, so all are kept for `compare`, also those that certify nothing.
_MODES_WITH_EVERY_REGION = 32
_Kind = TypeVar("_Kind", bound=Region)


@dataclass(frozen=True)
class Claim:
    """What to certify. A run that looks at its data more than once spends only `share` of delta on this look."""

    delta: float = 0.05
    nbar: float = 1.0
    share: float = 1.0
    # Whether the shots so far sized a later look, which no proof allows.
    is_adaptive: bool = False


def generator_for(jobs: Jobs) -> np.random.Generator:
    """For simulated draws that differ from run to run, yet repeat when the same samples are read again.

    The seed comes from the residuals, which are independent of the estimate's error, cut to six digits so that the
    order of a sum cannot change it.
    """
    variances = np.concatenate([block.regression.scatter.diagonal()[:8] for block in jobs.blocks])
    digits = " ".join(f"{value:.5e}" for value in variances)
    return np.random.default_rng(list(hashlib.sha256(digits.encode()).digest()))


def certify(analysis: Analysis, jobs: Jobs, claim: Claim | None, model: Model) -> Analysis:
    """The analysis with every certificate that its checks allow. No estimate changes."""
    if spoiled := [check.name for check in CHANNEL.obstacles(analysis.checks) if not check.follows]:
        return analysis.noting(f"No certificate, since the data failed these checks: {', '.join(spoiled)}.")
    if claim is None:
        return analysis
    is_small = analysis.modes <= _MODES_WITH_EVERY_REGION
    with_channel = analysis.channel is not None and (is_small or model is CHANNEL or _may_say_something(analysis))
    certifier = _Certifier(analysis, jobs, claim, analysis.held(model), with_channel=with_channel)
    unitary = passive = general = certificate = None
    # Removing an imbalance assumed that the device does not squeeze, which only a passive certificate may.
    is_rebalanced = any(check.name == "imbalance" and check.handled for check in analysis.checks)
    assumes_passive = is_rebalanced or analysis.free_phases
    if analysis.unitary is not None and not assumes_passive and not UNITARY.obstacles(analysis.checks):
        unitary = certifier.region(UNITARY, partial(confidence_region, analysis.unitary.S, analysis.unitary.r))
    if unitary is not None and (found := certifier.certificate(unitary)):
        radii = unitary.matrix_radius, unitary.displacement_radius
        certificate = Certificate(
            found.epsilon, claim.delta, claim.nbar, *radii, found.terms, found.basis, found.per_percent
        )
    if certifier.model is PASSIVE and analysis.channel is not None:
        passive = certifier.region(PASSIVE, partial(fit_passive_region, bogoliubov(analysis.channel.X)[0]))
    elif is_small and analysis.looks_passive:
        passive = certifier.region(PASSIVE, partial(fit_passive_region, None))
    if analysis.free_phases:
        certifier.say(CHANNEL, "No certificate: with free phases, only a passive device can be certified.")
    elif is_rebalanced:
        certifier.say(CHANNEL, "No certificate as a channel, since the receivers' imbalance was removed.")
    elif with_channel:
        general = certifier.region(CHANNEL, fit_channel_region)
    else:
        certifier.say(
            CHANNEL, "No certificate as a channel: the added noise is not known well enough. Take more shots."
        )

    of_channel = certifier.certificate(general)
    if certifier.model is PASSIVE:
        unconditional, of_channel = of_channel, certifier.certificate(passive)
        if passive and general and unconditional and of_channel:
            bound = unconditional.epsilon + upper_bound(general.estimate, passive.estimate, claim.nbar)
            of_channel = replace(of_channel, unconditional=bound if bound <= LARGEST_EPSILON else None)
    regions = Regions(unitary, passive, general)
    return replace(analysis, regions=regions, certificate=certificate, channel_certificate=of_channel).noting(
        *certifier.notes
    )


class _Certifier:
    """Only a step under the `model` that the run rests on says in `notes` why it gave nothing."""

    def __init__(self, analysis: Analysis, jobs: Jobs, claim: Claim, model: Model, *, with_channel: bool) -> None:
        self._errors, self._jobs, self._claim, self.model = analysis.slope.gain_errors, jobs, claim, model
        self.notes: list[str] = []
        self._scatters = analysis.errors.scatters
        self._large_sample = LargeSample(analysis, with_channel=with_channel) if analysis.is_beyond_proof else None
        is_flawed = analysis.is_beyond_proof or any(check.handled for check in analysis.checks)
        is_flawed = is_flawed or claim.is_adaptive or any(response.jitters for response in jobs.responses)
        self._basis: Basis = "large-sample" if is_flawed else "proof"

    def say(self, model: Model, note: str) -> None:
        if model is self.model:
            self.notes.append(note)

    def region(
        self, model: Model, build: Callable[[Jobs, GainErrors, float, np.random.Generator, GainErrors], _Kind]
    ) -> _Kind | None:
        errors, delta = self._errors, self._claim.delta * self._claim.share
        try:
            if self._large_sample is not None:
                return cast(_Kind, self._large_sample.region(model, delta))
            return build(self._jobs, errors.of_outputs(), delta, generator_for(self._jobs), errors.of_inputs())
        except (NoRegion, np.linalg.LinAlgError) as reason:
            too_few = " there are too few shots:" if isinstance(reason, TooFewShots) else ""
            self.say(model, f"No certificate, since{too_few} {reason}.")
            return None

    def certificate(self, region: Region | None) -> ChannelCertificate | None:
        if region is None:
            return None
        claim, certified, model = self._claim, region.certified(self._claim.nbar), MODELS[region.model]
        if certified.epsilon <= LARGEST_EPSILON:
            unconditional = certified.epsilon if model is CHANNEL else None
            figures = certified.epsilon, claim.delta, claim.nbar, model.name, certified.terms, unconditional
            return ChannelCertificate(*figures, self._basis, _per_percent(region.estimate, model, claim.nbar))
        more = "shots" if model is CHANNEL else "shots or brighter probes"
        if self._scatters:
            more += ", on a steadier bench or in shorter stretches"
        if len(self._errors):
            more += ", and calibrate the bench better"
        self.say(model, f"No certificate: the bound is above {LARGEST_EPSILON}, which says nothing. Take more {more}.")
        return None


def _per_percent(device: Channel, model: Model, nbar: float) -> float:
    """A bound on the distance to the device behind a loss of 1%, at its inputs or at its outputs."""
    X, Y, kept, identity = device.X, device.Y, 0.99, np.eye(len(device.X))
    if model is UNITARY:
        return unitary_loss_bound(X, device.d, 1 - kept, nbar)
    if model is PASSIVE:
        # Only its singular values matter, and real matrices are quicker.
        U = np.diag(np.linalg.svd(bogoliubov(X)[0], compute_uv=False))
        return passive_bound(U, math.sqrt(kept) * U, nbar)
    before = Channel(math.sqrt(kept) * X, Y + (1 - kept) * X @ X.T, device.d)
    after = Channel(before.X, kept * Y + (1 - kept) * identity, math.sqrt(kept) * device.d)
    # The bound is slow on many modes, and there the two sides hardly differ.
    sides = [after] if device.modes > _MODES_WITH_EVERY_REGION else [before, after]
    return max(upper_bound(device, other, nbar) for other in sides)


def _may_say_something(analysis: Analysis) -> bool:
    """False where the error of Q alone puts the channel bound far above 1. This only saves time."""
    assert analysis.channel is not None
    X, Y, rows = analysis.channel.X, analysis.channel.Y, analysis.slope.rows.covariance
    error = len(X) / math.sqrt(analysis.shots)
    # An input loss of 0.2 would use up the whole bound.
    direct = error * np.linalg.norm(np.linalg.solve(Y + 0.2 * X @ X.T + 1e-9 * np.eye(len(X)), rows)) / 8
    return bool(min(direct, error * np.linalg.norm(rows) / 2) < 1)
