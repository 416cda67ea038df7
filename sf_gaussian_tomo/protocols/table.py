"""Every protocol by name. To add one, subclass `Protocol` in a new file and list it here."""

import difflib

from ..errors import InputError
from .entangled import ENTANGLED, SQUEEZED, Auto
from .paper import Paper
from .protocol import COHERENT, Protocol
from .task import Task

PROTOCOLS: dict[str, Protocol] = {
    protocol.name: protocol
    for protocol in (
        Auto(),
        COHERENT,
        ENTANGLED,
        SQUEEZED,
        *(Paper(first, second) for first in ("vacuum", "symmetric") for second in ("tmsv", "squeezed")),
    )
}


def protocol_of(task: Task) -> Protocol:
    """The protocol that the task names, if its bench can run it."""
    if task.protocol not in PROTOCOLS:
        close = difflib.get_close_matches(str(task.protocol), list(PROTOCOLS), n=1)
        hint = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(PROTOCOLS)}."
        raise InputError(f"Unknown protocol {task.protocol}. {hint}")
    if obstacle := PROTOCOLS[task.protocol].obstacle(task):
        raise InputError(f"The protocol {task.protocol} cannot run: {obstacle}.")
    return PROTOCOLS[task.protocol]
