"""Shows on standard error that long work is going on: after a moment, and only if the package logs at level INFO."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tqdm import tqdm

logger = logging.getLogger(__name__)
_SILENT_SECONDS = 2


def progress(label: str, unit: str, total: int | None = None) -> "tqdm":
    """A bar, or without a `total` a count."""
    return _bar(label, total=total, unit=f" {unit}", mininterval=1, delay=_SILENT_SECONDS)


@contextmanager
def working(label: str) -> Iterator[None]:
    """For work that has no steps to count: the time that it has taken so far, which is wiped when it ends."""
    if not logger.isEnabledFor(logging.INFO):
        yield
        return
    is_done = threading.Event()

    def tick() -> None:
        # Quick work should not wait for tqdm to be imported.
        if is_done.wait(_SILENT_SECONDS):
            return
        with _bar(label, bar_format="{desc}: {elapsed}", leave=False) as bar:
            while not is_done.wait(1):
                bar.refresh()

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield
    finally:
        is_done.set()
        clock.join()


def _bar(label: str, **options: Any) -> "tqdm":
    """All share one line, since moving between lines would put control codes into a log."""
    from tqdm import tqdm

    return tqdm(desc=label, position=0, disable=not logger.isEnabledFor(logging.INFO), **options)
