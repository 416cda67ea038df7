"""Turns command-line options into a backend's description, refusing those that do not apply to it."""

from argparse import Namespace
from dataclasses import fields, replace
from typing import Any

from ..errors import InputError
from ..readers import ReadOptions
from ..storage.config import BackendSpec, Driver, Files, Remote, Simulator

_READING = tuple(item.name for item in fields(ReadOptions))
_OPTIONS: dict[type, tuple[str, tuple[str, ...]]] = {
    Files: ("--backend files", ("vacuum", "dark", "units", "hbar", *_READING)),
    Remote: ("--backend remote", ("url", "target", "deadline")),
    Driver: ("a driver", ("option",)),
    Simulator: ("--backend gaussian", ("no_samples",)),
}


def files_from(options: Namespace) -> Files:
    reading = ReadOptions(**{name: getattr(options, name) for name in _READING})
    return Files(options.vacuum, options.dark, options.units, options.hbar, reading)


def backend_from(options: Namespace) -> Simulator | Files | Remote | Driver:
    kind = {"gaussian": Simulator, "files": Files, "remote": Remote}.get(options.backend, Driver)
    given = _given(options, kind)
    if kind is Remote and "url" not in given:
        raise InputError("The remote backend has no default host. Give --url.")
    if kind is Files:
        return files_from(options) if given else Files()
    if kind is Driver:
        return Driver(options.backend, dict(options.option))
    return Remote(**given) if kind is Remote else Simulator(keep_samples=not given)


def changed_backend(options: Namespace, stored: BackendSpec) -> Files | Remote | Driver | None:
    """What `resume` was given that differs from the stored run, or None."""
    given = _given(options, type(stored))
    if not given:
        return None
    if isinstance(stored, Driver):
        return replace(stored, options={**stored.options, **dict(options.option)})
    return replace(stored, **given) if isinstance(stored, Remote) else files_from(options)


def _given(options: Namespace, kind: type) -> dict[str, Any]:
    """The options given for this kind of backend. Any for another kind would be ignored, so they are refused."""
    given = {}
    for owner, (needs, names) in _OPTIONS.items():
        for name in names:
            value = getattr(options, name, None)
            if value is None or value is False or value == []:
                continue
            if owner is not kind:
                raise InputError(
                    f"--{name.replace('_', '-')} applies only to a run with {needs}. Use that, or leave it out."
                )
            given[name] = value
    return given
