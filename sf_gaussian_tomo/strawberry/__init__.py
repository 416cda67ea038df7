"""The only importer of Strawberry Fields, and the home of its workarounds."""

from typing import Any

__all__ = ["sf"]


def __getattr__(name: str) -> Any:
    """`sf` is imported on first use, so that `import_hook` costs nothing."""
    if name != "sf":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .importing import sf

    return sf
