"""How a run was set up, as stored in run.json."""

import datetime
import os
import platform
import uuid
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from .._version import __version__
from ..protocols.task import Task
from .stored_files import FORMAT_VERSION, plain

FilePath = str | os.PathLike[str]


@cache
def _versions() -> dict[str, str]:
    import importlib.metadata

    libraries = {name: importlib.metadata.version(name) for name in ("strawberryfields", "thewalrus", "numpy", "scipy")}
    return {"sf-gaussian-tomo": __version__, "python": platform.python_version(), **libraries}


@dataclass(frozen=True)
class RunConfig:
    """`backend` is a stored `BackendKind`. `bypassed` marks a reference run, which measures the bench alone.

    `draws_quickly` is as in `GaussianBackend`. Runs stored without it must draw their samples again as they did.
    """

    task: Task
    backend: dict[str, Any]
    seed: int
    device_name: str | None = None
    bypassed: bool = False
    uses_reference: bool = False
    run_id: str = field(default_factory=lambda: uuid.uuid4().hex)
    created: str = field(default_factory=lambda: datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"))
    versions: dict[str, str] = field(default_factory=lambda: dict(_versions()))
    device_notes: tuple[str, ...] = ()
    draws_quickly: bool = False

    def to_dict(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **plain(self)}
