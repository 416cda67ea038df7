"""A squeezer as labs measure it: homodyne traces with only vacuum going in, or a table of an analyser's levels."""

from .measuring import squeezer
from .result import Squeezer

__all__ = ["Squeezer", "squeezer"]
