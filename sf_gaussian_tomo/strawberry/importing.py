"""Strawberry Fields, with its global hbar pinned while we use it."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

sf: Any = importlib.import_module("strawberryfields")

_LOCK = threading.RLock()


@contextmanager
def standard_hbar() -> Iterator[object]:
    """Hold `sf.hbar` at 2, and give the value that it had. The lock also guards the global program context."""
    with _LOCK:
        previous, sf.hbar = sf.hbar, 2
        try:
            yield previous
        finally:
            sf.hbar = previous
