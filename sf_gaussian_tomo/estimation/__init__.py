"""The estimation core: NumPy and SciPy over mergeable moments, with no Strawberry Fields and no I/O."""

from ..gaussian.distance import distance_bound
from .analysing import analyse_records
from .data.moments import Moments

__all__ = ["Moments", "analyse_records", "distance_bound"]
