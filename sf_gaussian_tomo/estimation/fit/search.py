"""What the search for a bench's flaws has found so far."""

from functools import cached_property
from typing import Literal

from ..data.gain_errors import GainErrors
from ..data.jobs import Jobs
from ..findings import Check
from .covariance import estimates_of
from .linear import LinearFit
from .slope import Intercept, Slope
from .solver import Fit, Term
from .weights import Weights

FreeSide = Literal["source", "detector"] | None


class Search:
    """Each flaw examines it in turn. It may put its term into `fit`, or correct the `jobs`, and reports a check.

    Attributes:
        is_passive: Whether the device is known not to squeeze.
        free: The side of the bench whose phases are new in every job.
        checks: By name, as last reported.
        notes: By the flaw that made them.
        removed: The checks of flaws that were taken out, and so cannot be seen again.
        carried: Terms without unknowns, which every fit starts with.
        starts_over: Set by a flaw whose term changes what the flaws before it would find.
    """

    def __init__(self, jobs: Jobs, gain_errors: GainErrors, *, is_passive: bool = False, free: FreeSide = None) -> None:
        self.jobs, self.gain_errors, self.is_passive, self.free = jobs, gain_errors, is_passive, free
        self.checks: dict[str, Check] = {}
        self.removed: dict[str, Check] = {}
        self.notes: dict[str, str] = {}
        self.carried: tuple[Term, ...] = ()
        self.starts_over = True
        self._estimated: tuple[Fit, tuple[Slope, Intercept]] | None = None

    @cached_property
    def linear(self) -> LinearFit:
        return LinearFit(self.jobs, self.gain_errors)

    @cached_property
    def steady(self) -> Fit:
        """The fit of all jobs at their full weight, with no drift."""
        X, d = self.linear.slope.X, self.linear.intercept.d
        return Fit.of(Weights.of(self.linear, X), self.carried, {"X": X, "d": d}).solved()

    @cached_property
    def fit(self) -> Fit:
        """The fit with all that has been found."""
        return self.steady

    @property
    def slope(self) -> Slope:
        """X as it now stands, with its errors."""
        return self.estimates[0] if self.fit.terms else self.linear.slope

    @property
    def estimates(self) -> tuple[Slope, Intercept]:
        """Those of a fit with terms. They are kept, since drawing their errors is slow."""
        if self._estimated is None or self._estimated[0] is not self.fit:
            self._estimated = self.fit, estimates_of(self.fit, self.gain_errors, self.linear.intercept.offsets)
        return self._estimated[1]

    def report(self, checks: list[Check]) -> None:
        self.checks |= {check.name: check for check in checks}

    def start_over(self, steady: Fit, *checks: Check) -> None:
        """With a further term that holds for the whole run, and any `checks` that could not be made again beside it."""
        self.removed |= {check.name: check for check in checks}
        self.steady = self.fit = steady
        self.checks, self.starts_over = {}, True

    def remove(self, check: Check, jobs: Jobs, *terms: Term) -> None:
        """Starts over with `jobs` that no longer have the flaw of this `check`, or with `terms` to carry for it."""
        self.carried += terms
        self.notes.clear()
        for name in ("linear", "steady", "fit"):
            vars(self).pop(name, None)
        self.jobs, self.removed[check.name] = jobs, check
        self.checks, self.starts_over = {}, True
