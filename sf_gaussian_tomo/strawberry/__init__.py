"""The only importer of Strawberry Fields, and the home of its workarounds."""

from .importing import sf

__all__ = ["sf"]
