"""One object for each kind of backend. To add a kind, subclass `BackendKind` in a new file and list it in `KINDS`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...storage.stored_files import naming_damage, restored
from ..interface import Backend, QueuedBackend
from .driver import Driver, InProcess
from .files import Files, FromRecords
from .kind import BackendKind
from .optqc import OptQC
from .remote import Remote
from .simulator import Simulator

KINDS: dict[str, type[BackendKind]] = {
    kind.kind: kind
    for kind in (
        Simulator,
        Files,
        Remote,
        Driver,
        OptQC,
        InProcess,
        FromRecords,
    )
}
BackendChoice = str | BackendKind | Backend | QueuedBackend


def named_kind(name: str, settings: Mapping[str, Any]) -> BackendKind:
    """The built-in backend of this name, or else the installed driver, with some of its `settings`."""
    kind = KINDS[name] if name in KINDS and KINDS[name].is_named else Driver
    return kind.named(name, applicable(kind, settings))


def applicable(kind: type[BackendKind], settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """Settings of another kind would be ignored, so they are refused."""
    for name in settings:
        if not kind.takes_jobs:
            raise InputError(f"`{name}=` cannot be changed once records are fitted. Fit the records again with it.")
        if name not in kind.settings:
            owner = next(other for other in KINDS.values() if name in other.settings)
            option = "keep_samples=False" if name == "keep_samples" else f"{name}="
            needs = f"`backend={owner.kind!r}`" if owner.is_named else "a driver"
            raise InputError(f"`{option}` applies only to a run with {needs}. Use that, or leave it out.")
    return settings


def kind_of(backend: BackendChoice) -> BackendKind:
    if isinstance(backend, Driver):
        return named_kind(backend.name, {"options": backend.options} if backend.options else {})
    if isinstance(backend, BackendKind):
        return backend
    if isinstance(backend, str):
        return named_kind(backend, {})
    if isinstance(backend, Backend | QueuedBackend):
        return InProcess(type(backend).__name__)
    raise InputError(
        f"An object of type {type(backend).__name__} is not a backend. Give a name, or one with a `run(job)` method."
    )


def stored_kind(values: Mapping[str, Any]) -> BackendKind:
    """From the `backend` of run.json."""
    with naming_damage(Path("run.json")):
        return restored(KINDS[values["kind"]], values)
