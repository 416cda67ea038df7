"""Finds the runs on which a device changed."""

from typing import NamedTuple

from ...gaussian.ports import Freedom
from ...results import Result
from ..compare.difference import significance_of
from ..compare.port_freedom import fitted_ports, freedom_between

# The chance of marking a run of an unchanged device: once in 27 years of nights. It does not depend on the number of
# runs, so a night's mark stays as further ones are added.
FALSE_ALARM = 1e-4
PHASES, LOSS, PHASES_AND_LOSS = "port phases", "transmission", "port phases and transmission"
_OF_PORTS = {PHASES: Freedom(phases=True), LOSS: Freedom(loss=True), PHASES_AND_LOSS: Freedom(True, True)}
_PARTS = {"matrix": "matrix", "noise": "added noise", "displacement": "displacement"}


class Step(NamedTuple):
    """`change` names what changed, if anything did."""

    p_value: float | None = None
    change: str | None = None


def steps_of(runs: list[Result], given: Freedom) -> list[Step]:
    """Holds each run against the one before, and against the first since the last change, which shows a creep too."""
    steps, start = [Step()], 0
    for index, run in enumerate(runs[1:], 1):
        tests = [(_difference(run, runs[other], given)[0], other) for other in sorted({start, index - 1})]
        least, other = min(tests)
        p_value = min(1.0, len(tests) * least)
        if p_value < FALSE_ALARM:
            steps.append(Step(p_value, _what_changed(run, runs[other], given)))
            start = index
        else:
            steps.append(Step(p_value))
    return steps[: len(runs)]


def _difference(run: Result, earlier: Result, given: Freedom) -> tuple[float, str]:
    """The p-value of "nothing changed", and the part that differs most."""
    free = freedom_between([run, earlier], given)
    ports = fitted_ports(run, earlier, free)
    p_value, largest = significance_of([run, earlier], earlier.measured.behind(ports), ports, free, with_noise=True)
    return p_value, largest["part"]


def _what_changed(run: Result, earlier: Result, given: Freedom) -> str:
    """The least that explains the difference."""
    left = {
        name: _difference(run, earlier, Freedom(given.phases or more.phases, given.loss or more.loss))
        for name, more in _OF_PORTS.items()
    }
    return next((name for name, (p_value, _) in left.items() if p_value >= FALSE_ALARM), _PARTS[left[PHASES][1]])
