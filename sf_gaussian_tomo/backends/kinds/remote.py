"""The `remote` kind: a lab's server."""

import logging
import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Self
from urllib.parse import urlsplit

from ...bench.profile import Profile, profile_from_dict
from ...errors import InputError
from ...gaussian.channel import Channel
from ...protocols.task import Task
from ...storage.folder import RunFolder
from ..interface import BenchSetup
from ..remote import RemoteBackend
from .kind import BackendKind, Request

TOKEN_VARIABLE = "SF_TOMO_TOKEN"


@dataclass(frozen=True)
class Remote(BackendKind):
    """The `remote` backend. The token comes from the environment variable SF_TOMO_TOKEN, and is never stored.

    Attributes:
        url: The server, as https://HOST:PORT.
        target: The device's name on the server.
        deadline: Seconds to get a job queued, and again to get its samples.
    """

    url: str
    target: str = "lab"
    deadline: float = 3600.0
    kind, settings, can_be_checked = "remote", ("url", "target", "deadline"), True

    @classmethod
    def named(cls, name: str, settings: Mapping[str, Any]) -> Self:
        if "url" not in settings:
            raise InputError("The remote backend has no default host. Give `url=`, which in Python goes to Remote().")
        return cls(**settings)

    def describe(self) -> str:
        # A user name, path or query may hold a secret.
        return f"remote, target {self.target} on {urlsplit(self.url).netloc.rpartition('@')[2]}"

    def survey(self, request: Request) -> tuple[BenchSetup, Channel | None]:
        chosen = super().survey(replace(request, modes=1))[0].profile
        with closing(self.connect()) as server:
            published = server.describe()
        if request.modes is not None and published.device_modes not in (None, request.modes):
            raise InputError(
                f"The server's device has {published.device_modes} modes, not {request.modes}. Leave out `modes=`."
            )
        if published.profile is not None:
            chosen = _within_server_limits(request.limited(published.profile), published.profile)
        chosen = chosen.model_copy(update={"modes": _tighter(chosen.modes, published.max_modes)})
        return super().survey(Request(None, request.modes or published.device_modes, chosen))

    def adopt(self, folder: RunFolder, task: Task, earlier: BackendKind | None = None) -> tuple[BackendKind, Task]:
        # Opening sends nothing, and refuses a URL that holds a secret before it is stored.
        self.connect().close()
        return self, task

    def connect(self, setup: BenchSetup | None = None, truth: Channel | None = None) -> RemoteBackend:
        return RemoteBackend(self.url, os.environ.get(TOKEN_VARIABLE), target=self.target, deadline=self.deadline)


def _within_server_limits(profile: Profile, published: Profile) -> Profile:
    """The profile with every limit that the server publishes applied, so that no job is refused."""
    values, theirs = profile.model_dump(), published.model_dump()
    for section in ("source", "jobs"):
        limits = {key: limit for key, limit in theirs[section].items() if key.startswith("max_")}
        values[section] |= {key: _tighter(values[section][key], limit) for key, limit in limits.items()}
    if values["source"] != profile.source.model_dump():
        logging.getLogger(__name__).warning(
            "The server allows less light or squeezing than was asked for, so its limits are used."
        )
    values |= {"mesh": theirs["mesh"], "modes": _tighter(profile.modes, published.modes)}
    if published.detector.kind != "both":
        values["detector"]["kind"] = published.detector.kind
    for side in ("source", "detector"):
        if theirs[side]["phase"] == "free":
            values[side]["phase"] = "free"
    return profile_from_dict(values, "The server's profile")


def _tighter(*limits: float | None) -> float | None:
    return min((limit for limit in limits if limit is not None), default=None)
