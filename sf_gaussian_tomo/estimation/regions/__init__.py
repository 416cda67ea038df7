"""Confidence regions, and the distances that they certify. docs/proofs.md has the proofs."""

from .channel_fit import channel_centre, fit_channel_region
from .channel_region import ChannelRegion
from .interval import distance_interval
from .passive_region import PassiveRegion, fit_passive_region, passive_centre
from .region import Certified, Region
from .tails import NoRegion, TooFewShots
from .unitary_region import UnitaryRegion, confidence_region

__all__ = [
    "Certified",
    "ChannelRegion",
    "NoRegion",
    "PassiveRegion",
    "Region",
    "TooFewShots",
    "UnitaryRegion",
    "channel_centre",
    "confidence_region",
    "distance_interval",
    "fit_channel_region",
    "fit_passive_region",
    "passive_centre",
]
