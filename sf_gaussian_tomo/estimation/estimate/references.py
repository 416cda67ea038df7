"""What makes a run fit to serve as the reference of others, and what must then be said of them."""

import numpy as np

from ...gaussian.symplectic import mode_blocks
from .analysis import Analysis

# A bench is expected to differ from its profile in what these checks test; that is what a reference measures.
MEASURED_BY_REFERENCE = ("loss", "excess_noise", "units")
# In amplitude. More than this is rather a device that was not bypassed.
_MOST_CROSSTALK = 0.2
REFERENCE_CAVEAT = (
    "A reference cannot tell what lies before the device from what lies after it. Its phases, and its loss beyond the "
    "profile's source.efficiency, were all taken to lie after the device; if they do not, the estimate is wrong by "
    "more than its error bars. Its crosstalk, imbalance and offsets are in the error bars, wherever they lie."
)


def reference_flaw(run: Analysis) -> str | None:
    """The flaw and its remedy, or None."""
    if faults := [check.name for check in run.checks if check.spoils_data and check.name not in MEASURED_BY_REFERENCE]:
        return f"it failed these checks: {', '.join(faults)}. Take it again."
    if run.channel is None:
        return "it has too few shots. Take it again."
    gains, stderr, own = mode_blocks(run.channel.X), mode_blocks(run.channel.X_stderr), np.eye(run.modes, dtype=bool)
    if (crosstalk := np.abs(gains[~own]).max(initial=0)) > _MOST_CROSSTALK * np.abs(
        gains[own]
    ).max() + 5 * stderr.max():
        return (
            f"light crosses between its channels (amplitude up to {crosstalk:.2g}). Bypass the device, and remove "
            "the crosstalk."
        )
    dark = np.linalg.svd(gains[own], compute_uv=False)[:, 1] < 10 * stderr[own].max(axis=(1, 2))
    return f"too little light came through channel {np.argmax(dark)}." if dark.any() else None
