"""One mode's noise against the oscillator's phase: from sums over a trace to efficiency and phase noise. No I/O."""

from .ellipse import efficiency
from .phase_noise import PhaseVariance

__all__ = ["PhaseVariance", "efficiency"]
