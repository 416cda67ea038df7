"""Assumptions in one line."""

from collections.abc import Iterable

from ..estimation.estimate.assumptions import Assumption

# For those whose name does not say what is assumed.
_IN_WORDS = {
    "profile_efficiencies": "a correct profile",
    "independent_detectors": "independent detector noise",
    "steady_oscillators": "oscillator power as in the vacuum record",
    "squeezed_sources": "squeezers as declared",
    "port_phases": "port phases are conventions",
    "followed_phase": "only the bench turned the phase",
    "reference_placement": "the reference's loss and phases lie after the device",
    "reference_crosstalk": "no new crosstalk since the reference",
}


def untestable(assumptions: Iterable[Assumption]) -> str:
    """Those of which the data can say nothing."""
    names = [item.name for item in assumptions if item.excluded is None]
    return "; ".join(_IN_WORDS.get(name, name.replace("_", " ")) for name in names)


def assumed(assumptions: Iterable[Assumption]) -> str:
    """Each by name, with the size of violation that the data rule out."""
    return "; ".join(item.name.replace("_", " ") + _ruled_out(item) for item in assumptions)


def _ruled_out(item: Assumption) -> str:
    if item.excluded is None:
        return ""
    return f" ({'no shot beyond' if item.name == 'gaussian_noise' else 'to within'} {item.excluded:.2g} {item.unit})"
