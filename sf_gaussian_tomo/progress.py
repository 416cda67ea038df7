"""Shows on standard error that long work is going on."""

import logging

from tqdm import tqdm

logger = logging.getLogger(__name__)
_SILENT_SECONDS = 2


def progress(label: str, unit: str, total: int | None = None) -> tqdm:
    """A bar, or without a `total` a count. It appears after a moment, and only if the package logs at level INFO."""
    is_shown = logger.isEnabledFor(logging.INFO)
    return tqdm(total=total, desc=label, unit=f" {unit}", delay=_SILENT_SECONDS, mininterval=1, disable=not is_shown)
