"""The estimate: what one fit gives, with its findings and its errors. Arrays are xxpp with hbar = 2."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

from ...gaussian.channel import Channel
from ...gaussian.symplectic import Array
from ..checks.passivity import DEPARTURES, Evidence
from ..findings import Check
from ..fit.noise import NoiseErrors
from ..fit.search import FreeSide
from ..fit.slope import Intercept, Slope
from ..fit.terms.drift import DriftTrack
from ..regions import ChannelRegion, PassiveRegion, UnitaryRegion
from .errors import Errors
from .models import CHANNEL, PASSIVE, UNITARY, Model

Basis = Literal["proof", "large-sample"]


@dataclass(frozen=True, eq=False)
class UnitaryEstimate:
    """The device as R -> S R + r.

    Attributes:
        S: The symplectic matrix, 2m by 2m.
        r: The displacement, in units of the vacuum's standard deviation.
        S_stderr: The standard error of each entry of S.
        r_stderr: The same for r.
    """

    S: Array
    r: Array
    S_stderr: Array
    r_stderr: Array


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    """The device as mean -> X mean + d and V -> X V X^T + Y.

    Attributes:
        X: The ratio of output to input amplitudes, 2m by 2m.
        Y: The added noise in shot-noise units, made physical.
        d: The displacement, in units of the vacuum's standard deviation.
        X_stderr, d_stderr, Y_stderr: The standard error of each entry.
        Y_measured: The unbiased estimate of Y, which noise can leave unphysical.
    """

    X: Array
    Y: Array
    d: Array
    X_stderr: Array
    d_stderr: Array
    Y_stderr: Array
    Y_measured: Array


@dataclass(frozen=True, eq=False)
class LosslessPart:
    """For uniform loss or gain, X = sqrt(transmission) S.

    Attributes:
        S: The symplectic part. It is not the device, and is not certified.
        transmission: The ratio of output to input power.
        S_stderr, transmission_stderr: Their standard errors.
    """

    S: Array
    S_stderr: Array
    transmission: float
    transmission_stderr: float


@dataclass(frozen=True)
class Certificate:
    """How far a unitary device can be from the estimate (S~, r~).

    Attributes:
        epsilon: A bound on the diamond distance (half the norm), from 0 to 1.
        delta: The probability that it is wrong.
        nbar: The mean photon number of the inputs that it speaks of.
        matrix_radius: The bound on |S~^-1 S - I| behind it.
        displacement_radius: The bound on |S~^-1 (r - r~)|, in units of the vacuum's standard deviation.
        terms: The parts of `epsilon` by their source, which show what limits it.
        basis: "proof", or "large-sample" where it rests on a fit with flaws.
        per_percent: What each 1% of undeclared error in the bench's power or efficiency could add to `epsilon`.
    """

    epsilon: float
    delta: float
    nbar: float
    matrix_radius: float
    displacement_radius: float
    terms: dict[str, float] = field(default_factory=dict)
    basis: Basis = "proof"
    per_percent: float | None = None


@dataclass(frozen=True)
class ChannelCertificate:
    """How far the device can be from the estimate `channel`.

    Attributes:
        epsilon: A bound on the diamond distance (half the norm), from 0 to 1.
        delta: The probability that it is wrong.
        nbar: The mean photon number of the inputs that it speaks of.
        model: What it assumes: "channel" is any Gaussian device, and "passive" is linear optics with loss.
        terms: The parts of `epsilon` by their source, which show what limits it.
        unconditional: The bound for any Gaussian device, if that says anything. Under "channel" it is `epsilon`.
        basis: "proof", or "large-sample" where it rests on a fit with flaws.
        per_percent: What each 1% of undeclared error in the bench's power or efficiency could add to `epsilon`.
    """

    epsilon: float
    delta: float
    nbar: float
    model: str
    terms: dict[str, float]
    unconditional: float | None = None
    basis: Basis = "proof"
    per_percent: float | None = None


@dataclass(frozen=True, eq=False)
class Regions:
    """The confidence region under each model, where the data give one."""

    unitary: UnitaryRegion | None = None
    passive: PassiveRegion | None = None
    channel: ChannelRegion | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """What some shots show. Estimates are None where the data do not support them. It prints as a short summary.

    Attributes:
        modes: The device's number of modes, m.
        shots: The uses of the device, over all stages.
        unitary: The device as S and r, or None if it is not lossless.
        channel: The device as X, Y and d, or None with too few shots.
        lossless_part: For uniform loss or gain, what is left once that is divided out.
        certificate: The certified distance of `unitary` from the device.
        checks: The tests of the data.
        notes: What was chosen, skipped or withheld, and why.
        slope: The unconstrained fit of X, with its covariance.
        intercept: The same for d.
        noise_errors: How the errors of Y are correlated.
        channel_certificate: The certified distance of `channel` from the device.
        regions: The confidence regions behind the certificates, which `compare` uses.
        passive_evidence: What the data say of each way in which the device could fail to be passive.
        not_passive: The ways in which it does fail: "active" for squeezing, "gain", "noise" and "displacement".
            None if that was not tested.
        drift: How the ports' phases and the power moved, if they were seen to.
        free_phases: "source" or "detector" if that side's phases were new in every job. The phases of the inputs,
            or of the outputs, are then conventions.
        is_refitted: Whether drift, a nonlinearity or free phases were fitted together with the device. The error
            bars allow for that, and any certificate is a large-sample one.
        oscillator_variance: For one mode that squeezes, the fast phase noise after it in square radians, and its error.
    """

    modes: int
    shots: int
    unitary: UnitaryEstimate | None
    channel: ChannelEstimate | None
    lossless_part: LosslessPart | None
    certificate: Certificate | None
    checks: tuple[Check, ...]
    notes: tuple[str, ...]
    slope: Slope
    intercept: Intercept
    noise_errors: NoiseErrors | None = field(default=None, kw_only=True)
    channel_certificate: ChannelCertificate | None = field(default=None, kw_only=True)
    regions: Regions = field(default_factory=Regions, kw_only=True)
    passive_evidence: dict[str, Evidence] = field(default_factory=dict, kw_only=True)
    not_passive: tuple[str, ...] | None = field(default=None, kw_only=True)
    drift: DriftTrack | None = field(default=None, kw_only=True)
    free_phases: FreeSide = field(default=None, kw_only=True)
    is_refitted: bool = field(default=False, kw_only=True)
    oscillator_variance: tuple[float, float] | None = field(default=None, kw_only=True)

    @cached_property
    def errors(self) -> Errors:
        """All the errors of X, Y and d, which `slope`, `intercept` and `noise_errors` hold between them."""
        if self.channel is None:
            return Errors(self.slope, self.intercept)
        noise = self.noise_errors or NoiseErrors.like_heterodyne(self.channel.Y_stderr, self.slope)
        return Errors(self.slope, self.intercept, noise, self.channel.Y_measured)

    @property
    def measured(self) -> Channel:
        """The unconstrained estimates, which `errors` speak of. Y is zero if it was not measured."""
        return Channel(
            self.slope.X, 0 * self.slope.X if self.channel is None else self.channel.Y_measured, self.intercept.d
        )

    @property
    def failed_checks(self) -> list[Check]:
        """The checks that did not pass."""
        return [check for check in self.checks if not check.passed]

    def has_failed(self, name: str) -> bool:
        """Returns whether the check called `name` was made and failed."""
        return any(check.name == name for check in self.failed_checks)

    @property
    def is_steady(self) -> bool:
        """Whether one Gaussian channel explains the shots, lossy and noisy or not, so that error bars hold."""
        return not any(check.spoils_data for check in self.checks)

    @property
    def is_beyond_proof(self) -> bool:
        """Whether its errors are of a kind that the proved confidence regions do not cover."""
        return self.is_refitted or not self.slope.gain_errors.doubts.are_none

    @property
    def is_lossy(self) -> bool:
        """Whether the device was seen to lose or gain light."""
        return self.has_failed("loss")

    @property
    def adds_noise(self) -> bool:
        """Whether it was seen to add more noise than its loss or gain must."""
        return self.has_failed("excess_noise")

    @property
    def squeezes(self) -> bool:
        """Whether it was seen to."""
        return "active" in (self.not_passive or ())

    @property
    def looks_passive(self) -> bool:
        """Whether the data were tested against linear optics with loss, and agree with it."""
        return self.not_passive == ()

    @property
    def phase_doubt(self) -> float:
        """How far, in radians at the outputs, the run's mean phases may lie from those at any one moment."""
        found = [check.size for check in self.failed_checks if check.name == "drift" and check.size]
        sizes = [size.estimate for size in found if size.unit == "mrad"]
        # A random walk's end lies root 2 times its rms from its mean.
        return 2**0.5 * 1e-3 * sum(sizes)

    def why_not(self, model: Model) -> str | None:
        """Returns, as a clause, why the device cannot be taken to be of this `model`; None if it can."""
        if model is PASSIVE:
            return " and ".join(DEPARTURES[name][0] for name in self.not_passive or ()) or None
        if model is CHANNEL:
            return "the run has too few shots to measure the noise that it adds" if self.channel is None else None
        if self.adds_noise:
            return "it adds noise"
        return "it loses or gains light, or the run has too few shots" if self.unitary is None else None

    def held(self, model: Model) -> Model:
        """Returns the `model` if the checks allow it, and otherwise that of any channel."""
        return CHANNEL if model.obstacles(self.checks) else model

    def describes_a_unitary(self, model: Model = UNITARY) -> bool:
        """Returns whether `unitary` is the estimate to use under this `model`, and not `channel`."""
        return self.unitary is not None and (self.channel is None or (model is UNITARY and not self.adds_noise))

    def best(self, model: Model = UNITARY) -> Channel | None:
        """Returns the estimate that a certificate under this `model` speaks of, if there is one."""
        if self.unitary is not None and self.describes_a_unitary(model):
            return Channel.unitary(self.unitary.S, self.unitary.r)
        return None if self.channel is None else Channel(self.channel.X, self.channel.Y, self.channel.d)

    def certificate_under(self, model: str) -> Certificate | ChannelCertificate | None:
        """Returns the certificate that assumes `model`: "unitary", "passive" or "channel"."""
        general = self.channel_certificate
        return self.certificate if model == "unitary" else general if general and general.model == model else None

    def noting(self, *notes: str) -> Self:
        """Returns a copy with further `notes`."""
        return replace(self, notes=(*self.notes, *notes))

    def __repr__(self) -> str:
        best = self.certificate or self.channel_certificate
        claim = "no certificate" if best is None else f"certified to {best.epsilon:.3g}"
        first = f"{self.modes} mode(s), {self.shots:,} shots, X known to {self.slope.stderr.max():.2g}, {claim}."
        return "\n".join([first, *(check.message for check in self.failed_checks), *self.notes])
