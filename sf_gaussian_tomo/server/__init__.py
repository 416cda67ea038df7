"""A lab's own end of Strawberry Fields' job protocol: one backend behind a token, a queue and the profile's limits."""

from .serving import ServerOptions, serve

__all__ = ["ServerOptions", "serve"]
