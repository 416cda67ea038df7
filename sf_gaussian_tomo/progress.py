"""Shows on standard error that long work is going on."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

logger = logging.getLogger(__name__)
_SILENT_SECONDS = 2


def progress(label: str, unit: str, total: int | None = None) -> tqdm:
    """A bar, or without a `total` a count. It appears after a moment, and only if the package logs at level INFO."""
    is_shown = logger.isEnabledFor(logging.INFO)
    return tqdm(total=total, desc=label, unit=f" {unit}", delay=_SILENT_SECONDS, mininterval=1, disable=not is_shown)


@contextmanager
def working(label: str) -> Iterator[None]:
    """For work that has no steps to count: the time that it has taken so far, which is wiped when it ends."""
    if not logger.isEnabledFor(logging.INFO):
        yield
        return
    is_done = threading.Event()
    with tqdm(desc=label, bar_format="{desc}: {elapsed}", delay=_SILENT_SECONDS, miniters=0, leave=False) as bar:

        def tick() -> None:
            while not is_done.wait(1):
                bar.update(0)

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield
        finally:
            is_done.set()
            clock.join()
