"""The flaws that every run is searched for, in order. A later one sees the fit that the earlier ones leave."""

from collections.abc import Callable

from ..search import Search
from . import correlation, drift, droop, faint, free_phases, imbalance, nonlinearity, outliers, phase_noise, ports

FLAWS: list[Callable[[Search], None]] = [
    correlation.examine,
    phase_noise.examine_against_dark,
    droop.examine,
    free_phases.examine,
    drift.examine,
    ports.examine,
    faint.examine,
    nonlinearity.examine,
    ports.report,
    phase_noise.examine,
    outliers.examine,
    imbalance.examine,
]


def finished(search: Search) -> Search:
    """Goes through the table until no flaw asks to start over."""
    while search.starts_over:
        search.starts_over = False
        for examine in FLAWS:
            examine(search)
            if search.starts_over:
                break
    return search
