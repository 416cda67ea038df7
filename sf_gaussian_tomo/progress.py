"""Shows on standard error that long work is going on: after a moment, and only if the package logs at level INFO."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

logger = logging.getLogger(__name__)
_SILENT_SECONDS = 2


def progress(label: str, unit: str, total: int | None = None) -> tqdm:
    """A bar, or without a `total` a count."""
    return _bar(label, total=total, unit=f" {unit}", mininterval=1)


@contextmanager
def working(label: str) -> Iterator[None]:
    """For work that has no steps to count: the time that it has taken so far, which is wiped when it ends."""
    if not logger.isEnabledFor(logging.INFO):
        yield
        return
    is_done = threading.Event()
    with _bar(label, bar_format="{desc}: {elapsed}", miniters=0, leave=False) as bar:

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


def _bar(label: str, **options: Any) -> tqdm:
    """All share one line, since moving between lines would put control codes into a log."""
    return tqdm(desc=label, delay=_SILENT_SECONDS, position=0, disable=not logger.isEnabledFor(logging.INFO), **options)
