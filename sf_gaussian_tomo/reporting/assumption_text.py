"""Assumptions in one line."""

from collections.abc import Iterable

from ..estimation.estimate.assumptions import Assumption


def assumed(assumptions: Iterable[Assumption]) -> str:
    """Each by name, with the size of violation that the data rule out."""
    return "; ".join(
        item.name.replace("_", " ") + ("" if item.excluded is None else f" (to within {item.excluded:.2g} {item.unit})")
        for item in assumptions
    )
