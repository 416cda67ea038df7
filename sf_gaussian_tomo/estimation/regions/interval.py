"""Bounds from both sides on the distance between a measured device and a target (docs/proofs.md)."""

from ...gaussian.channel import Channel
from ...gaussian.distance import nearby_passive, nearby_unitary, upper_bound
from ...gaussian.lower_bound import Slack, homodyne_bound, lower_bound
from ...gaussian.unitary_bound import GeneratorSize, generator_bound
from .passive_region import PassiveRegion
from .region import Region
from .unitary_region import UnitaryRegion


def distance_interval(
    region: Region, target: Channel, nbar: float, target_region: Region | None = None
) -> tuple[float, float]:
    """The least and the most that the distance between a measured device and a target can be.

    Args:
        region: the measured device's confidence region.
        target: a physical channel. If the target was measured too, this is `target_region.estimate`, to which any
            phases may have been added at its inputs and outputs.
        nbar: the most photons that an input holds on average.
        target_region: the target's own confidence region, if it was measured.

    Returns:
        A lower and an upper bound on half the energy-constrained diamond norm. Both hold whenever the regions do.
    """
    estimate, own = region.estimate, region.certified(nbar).epsilon
    other = target_region.certified(nbar).epsilon if target_region else 0.0
    upper = [1.0, own + upper_bound(estimate, target, nbar) + other]
    # Where the distance grows as a square root, adding the errors first beats adding their distances.
    if isinstance(region, UnitaryRegion) and (unitary := nearby_unitary(target, nbar)):
        size = GeneratorSize.between(unitary[0].X, unitary[0].d, region.S, region.r).times(region.size, target.modes)
        upper.append(generator_bound(size, nbar) + unitary[1] + other)
        if isinstance(target_region, UnitaryRegion) and not unitary[1]:
            upper.append(generator_bound(target_region.size.inverted().times(size, target.modes), nbar))
    if isinstance(region, PassiveRegion) and (passive := nearby_passive(target, nbar)):
        upper.append(region.distance_to(passive[0], nbar).epsilon + passive[1] + other)

    slacks = region.slack, target_region.slack if target_region else Slack()
    lower = lower_bound(estimate, target, nbar) - own - other
    return max(lower, homodyne_bound(estimate, target, nbar, slacks)), min(upper)
