"""Opens the backend that a run's configuration names."""

import logging
import os
from typing import Any

from ..backends.gaussian import GaussianBackend
from ..backends.interface import BenchSetup
from ..errors import InputError
from ..planning.profile import Profile, profile_from_dict
from ..storage.config import Driver, Remote, Simulator
from ..storage.folder import RunFolder

TOKEN_VARIABLE = "SF_TOMO_TOKEN"


def open_backend(folder: RunFolder) -> Any:
    spec, task = folder.config.backend, folder.config.task
    if isinstance(spec, Simulator):
        return GaussianBackend(folder.simulated_device(), task.profile)
    if isinstance(spec, Remote | Driver):
        return open_bench(spec, task.modes, task.profile)
    raise InputError(f"{folder.path} was run with a backend object. Resume it in Python: resume(folder, backend=...).")


def open_bench(spec: Remote | Driver, modes: int, profile: Profile) -> Any:
    if isinstance(spec, Remote):
        return _remote(spec)
    from ..backends.plugins import load_driver

    return load_driver(spec.name, BenchSetup(modes, profile, spec.options))


def close_quietly(backend: Any) -> None:
    try:
        getattr(backend, "close", lambda: None)()
    except Exception as error:  # The samples are safe, so a driver's untidy end must not hide the result.
        logging.getLogger(__name__).warning("The backend failed to close: %s", error)


def agree_with_server(spec: Remote, modes: int | None) -> tuple[int | None, Profile | None, int | None]:
    """Reads the specification: the device's modes, the profile that it publishes, and the modes of its bench."""
    device = _remote(spec).describe()
    if modes is not None and device.device_modes not in (None, modes):
        raise InputError(f"The server's device has {device.device_modes} modes, not {modes}. Leave out --modes.")
    return modes or device.device_modes, device.profile, device.max_modes


def within_server_limits(profile: Profile, published: Profile) -> Profile:
    """The profile with every limit that the server publishes applied, so that no job is refused."""
    values, theirs = profile.model_dump(), published.model_dump()
    limits = [(values, theirs, "modes"), (values["jobs"], theirs["jobs"], "max_shots")]
    limits += [(values["source"], theirs["source"], key) for key in theirs["source"] if key.startswith("max_")]
    for ours, server, key in limits:
        ours[key] = min((limit for limit in (ours[key], server[key]) if limit is not None), default=None)
    values["mesh"] = theirs["mesh"]
    if published.detector.kind != "both":
        values["detector"]["kind"] = published.detector.kind
    return profile_from_dict(values, "the server's profile")


def _remote(spec: Remote) -> Any:
    from ..backends.remote import RemoteBackend

    return RemoteBackend(spec.url, os.environ.get(TOKEN_VARIABLE), target=spec.target, deadline=spec.deadline)
