"""A check's verdict, and the questions that checks ask."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..thresholds import THRESHOLD, UPPER_SCORE

# A p-value, and a sentence on what was seen.
Finding = tuple[float, str]

# Failing one of these says what the device is, and nothing against the data.
OF_THE_DEVICE = ("loss", "excess_noise", "passive")
# The checks that every run with enough shots gets.
CHECK_NAMES = ("loss", "excess_noise", "units", "nonlinearity", "drift", "outliers", "independence")
# Each of these faults can set off the checks that come after it, and any others.
_CAUSES = ("memory", "nonlinearity", "units", "outliers", "drift", "independence")


@dataclass(frozen=True)
class Size:
    """How large a flaw is.

    Attributes:
        estimate: The size seen.
        upper: The largest that the data allow.
        unit: What the two measure.
        stderr: The standard error of the estimate. By default it follows from `upper`.
    """

    estimate: float
    upper: float
    unit: str
    stderr: float = -1.0

    def __post_init__(self) -> None:
        if self.stderr < 0:
            object.__setattr__(self, "stderr", (self.upper - abs(self.estimate)) / UPPER_SCORE)

    @classmethod
    def of(cls, estimate: float, stderr: float, unit: str) -> "Size":
        """The size of a figure with this standard error, whatever its sign."""
        return cls(abs(float(estimate)), abs(float(estimate)) + UPPER_SCORE * float(stderr), unit, float(stderr))

    def __str__(self) -> str:
        unit = {"%": "%", "correlation": ""}.get(self.unit, f" {self.unit}")
        return f"{figure_text(self.estimate)} +- {figure_text(float(f'{self.stderr:.1g}'))}{unit}"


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
        advice: The end of `message`, which says what to do.
    """

    name: str
    passed: bool
    p_value: float
    message: str
    size: Size | None = None
    handled: bool = False
    follows: bool = False
    advice: str = field(default="", repr=False)

    @property
    def spoils_data(self) -> bool:
        """Whether it failed in a way that makes the estimates and their error bars untrustworthy."""
        return not (self.passed or self.handled or self.name in OF_THE_DEVICE)

    @property
    def is_fault(self) -> bool:
        """Whether it spoils the data by something gone wrong. Memory rules out a channel, but is how a link is."""
        return self.spoils_data and self.name != "memory"


@dataclass(frozen=True)
class Question:
    """What a check says if nothing is `amiss`, and its `advice` otherwise."""

    name: str
    nothing_amiss: str
    advice: str

    def check(self, findings: Sequence[Finding], size: Size | None = None, remedy: str | None = None) -> list[Check]:
        """One check from several tests, by Bonferroni; none if there are none. A `remedy` says how it was handled."""
        if not findings:
            return []
        smallest, seen = min(findings, key=lambda finding: finding[0])
        p_value = min(1.0, float(smallest) * len(findings))
        if p_value >= THRESHOLD:
            return [Check(self.name, True, p_value, self.nothing_amiss, size)]
        if remedy is not None:
            return [Check(self.name, False, p_value, f"{seen} {remedy}", size, handled=True)]
        return [Check(self.name, False, p_value, f"{seen} {self.advice}", size, advice=self.advice)]


def is_seen(findings: Sequence[Finding]) -> bool:
    """Whether a check of these findings fails."""
    return any(p_value * len(findings) < THRESHOLD for p_value, _ in findings)


def size_from(statistic: float, dof: float, lever: float, unit: str) -> Size:
    """The size s of a flaw that adds `lever` s^2 to a chi-squared of `dof` degrees of freedom."""
    excess, lever = max(statistic - dof, 0.0), max(lever, 1e-100)
    largest = excess + 2 * UPPER_SCORE**2 + UPPER_SCORE * math.sqrt(4 * UPPER_SCORE**2 + 4 * excess + 2 * dof)
    return Size(math.sqrt(excess / lever), math.sqrt(largest / lever), unit)


def figure_text(value: float) -> str:
    """Two digits, with no exponent for a large figure."""
    return f"{value:.2g}" if abs(value) < 99 else f"{value:,.0f}"


def with_one_cause(checks: Sequence[Check], known: Sequence[Check] = ()) -> tuple[Check, ...]:
    """If the data are spoiled, only the likeliest cause keeps its advice. A fault that is `known` is that cause."""

    def rank(check: Check) -> tuple[bool, bool, int]:
        return check.name != "signal", check not in known, (*_CAUSES, check.name).index(check.name)

    cause = min((check for check in checks if check.spoils_data), key=rank, default=None)
    if cause is None:
        return tuple(checks)
    follows = f"This probably follows from what the {cause.name} check found."
    return tuple(
        check
        if check.passed or check is cause or check in known
        else replace(
            check, message=f"{check.message.removesuffix(check.advice).rstrip()} {follows}", follows=True, advice=""
        )
        for check in checks
    )
