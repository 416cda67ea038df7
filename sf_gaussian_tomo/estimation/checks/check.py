"""A check's verdict, and what each check tells the user."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

# Nine checks at this level reject about 0.45% of good runs, or fewer.
THRESHOLD = 5e-4
# `Size.upper` is a one-sided bound at 95%.
SIGMAS = 1.645

# Failing one of these says what the device is, and nothing against the data.
FINDINGS = ("loss", "excess_noise", "passive")

_PASSED = {
    "passive": "The device acts as linear optics with loss.",
    "loss": "No loss or gain is seen: X is symplectic within its errors.",
    "excess_noise": "The noise is no more than X and the bench account for.",
    "units": "The noise is not below what the stated units and bench allow.",
    "nonlinearity": "Dim and bright probes see the same device.",
    "drift": "Early and late shots see the same device.",
    "outliers": "The residuals look Gaussian, with no outliers.",
    "independence": "Successive shots look independent.",
    "memory": "Each outcome answers one probe, and no earlier or later one.",
    "signal": "The outcomes depend on the probes.",
    "imbalance": "The two arms of each receiver agree in gain and are at right angles.",
}
_ADVICE = {
    "passive": "So it is not linear optics with loss alone, and is fitted as any Gaussian channel.",
    "loss": "If some is the bench's, state it in the `profile=`, or measure it with a `reference=` run or with "
    "both `vacuum=` and `dark=` records.",
    "excess_noise": "If it is the bench's noise, declare it in a `profile=` or with `dark=`, and check the units.",
    "units": "This is probably a units mistake: declare the units with `units='alpha'`, `hbar=` or `vacuum=`. "
    "Otherwise the profile overstates the bench's noise.",
    "nonlinearity": "It cannot be extrapolated away. A detector may clip: lower `max_photons=` and run again.",
    "drift": "That is too much to allow for. If a job went wrong, measure it again. If phases wander, declare "
    "stability.phase_walk in the `profile=`, and if they are not locked at all, source.phase or detector.phase.",
    "outliers": "Look at the raw records for glitches, clipping or lost lock, and measure those jobs again.",
    "independence": "The error bars assume independent shots: sample more slowly than the detector's bandwidth.",
    "memory": "That is not one use of a Gaussian channel, so it has a gain and a frequency response, and no "
    "certificate. For one, equalise the records or send the probes more slowly.",
    "signal": "Check that the laser is on, that the light reaches the detectors, and that these are the right files.",
    "imbalance": "Measure the receivers with a `reference=` run.",
}
# Each of these faults can set off the checks that come after it.
_CAUSES = ("signal", "memory", "nonlinearity", "units", "outliers", "drift", "independence")
CHECK_NAMES = tuple(name for name in _PASSED if name not in ("passive", "imbalance", "memory", "signal"))


@dataclass(frozen=True)
class Size:
    """How large a flaw is.

    Attributes:
        estimate: The size seen.
        upper: The largest that the data allow.
        unit: What the two measure.
    """

    estimate: float
    upper: float
    unit: str


@dataclass(frozen=True)
class Check:
    """One test of the data.

    Attributes:
        name: What it looks for, such as "loss" or "drift".
        passed: False if `p_value` is below 0.0005.
        p_value: The chance of data at least this far off, if nothing is amiss.
        message: What it saw, and what to do.
        size: How large the flaw is, where that is measured.
        handled: The flaw is there, but was removed or put into the error bars.
        follows: It probably failed only because of the fault that another check names.
    """

    name: str
    passed: bool
    p_value: float
    message: str
    size: Size | None = None
    handled: bool = False
    follows: bool = False

    @property
    def spoils_data(self) -> bool:
        """Whether it failed in a way that makes the estimates and their error bars untrustworthy."""
        return not (self.passed or self.handled or self.name in FINDINGS)


def figure_text(value: float) -> str:
    """Two digits, with no exponent for a large figure."""
    return f"{value:.2g}" if abs(value) < 99 else f"{value:,.0f}"


def verdict(name: str, findings: Sequence[tuple[float, str]]) -> list[Check]:
    """One check from several tests (p-value, what it saw), by Bonferroni; no check if no test could be made."""
    if not findings:
        return []
    smallest, seen = min(findings, key=lambda finding: finding[0])
    p_value = min(1.0, float(smallest) * len(findings))
    passed = p_value >= THRESHOLD
    return [Check(name, passed, p_value, _PASSED[name] if passed else f"{seen} {_ADVICE[name]}")]


def with_one_cause(checks: Sequence[Check], known: Sequence[Check] = ()) -> tuple[Check, ...]:
    """If the data are spoiled, only the likeliest cause keeps its advice. A fault that is `known` is that cause."""
    spoiling = sorted(
        (c for c in checks if c.spoils_data), key=lambda c: (c.name != "signal", c not in known, _CAUSES.index(c.name))
    )
    if not spoiling:
        return tuple(checks)
    follows = f"This probably follows from what the {spoiling[0].name} check found."
    return tuple(
        check
        if check.passed or check is spoiling[0] or check in known
        else replace(
            check, message=f"{check.message.removesuffix(_ADVICE[check.name]).rstrip()} {follows}", follows=True
        )
        for check in checks
    )
