"""Submits jobs to a server that speaks Strawberry Fields' job protocol, through the Xanadu cloud client."""

import hashlib
import io
import re
import time
import uuid
from dataclasses import replace
from typing import Any

from ..errors import BackendError, InputError
from ..gaussian.symplectic import Array
from ..limits import BYTES_PER_SAMPLE
from ..readers.arrays import load_npz
from .interface import Job, JobLost, checked_samples
from .remote_client import JobClient, NotFound, UnusableAnswer, json_object
from .remote_device import RemoteDevice, read_specification

__all__ = ["RemoteBackend", "RemoteDevice"]

_SHORTEST_POLL_SECONDS, _LONGEST_POLL_SECONDS = 0.002, 2.0
# Room for the archive's headers and for the metadata that other servers add.
_RESULT_OVERHEAD_BYTES = 2**20


class RemoteBackend:
    """The device `target` at `url`.

    `deadline` is the seconds allowed for queueing a job, and again for collecting it. `patience` is how long a
    server may fail to answer. Making one sends nothing.
    """

    def __init__(
        self, url: str, token: str | None, *, target: str = "lab", deadline: float = 3600.0, patience: float = 20.0
    ) -> None:
        if not re.fullmatch(r"\w{1,100}", target, re.ASCII):
            raise InputError("`target=` must be a device's name of letters, digits and underscores, such as lab.")
        if not deadline > 0:
            raise InputError(f"`deadline=` is {deadline:g}. Give the seconds that one job may take, above 0.")
        self._client, self._target, self._seconds = JobClient(url, token, patience), target, deadline

    def describe(self) -> RemoteDevice:
        """What the server publishes. Raises InputError for a device that cannot run the probes."""
        name = f"The device {self._target} at {self._client.url}"
        try:
            specification = self._client.ask(f"/devices/{self._target}/specifications", _specification, self._due())
        except NotFound:
            raise InputError(f"{name} does not exist. Check `url=` and `target=`.") from None
        return read_specification(specification, name, self._client.presentable)

    def submit(self, job: Job) -> str:
        text = replace(job.circuit, shots=job.shots).to_blackbird()
        body = {
            "name": job.circuit.name[:200],
            "target": self._target,
            "circuit": text.replace("\ntarget lab ", f"\ntarget {self._target} ", 1),
            "language": "blackbird:1.0",
        }
        try:
            return self._client.ask(
                "/jobs", self._ticket, self._due(), body=body, headers={"Idempotency-Key": _header_key(job.key)}
            )
        except NotFound:
            raise InputError(
                f"{self._client.url} takes no jobs for {self._target}. Check `url=` and `target=`."
            ) from None

    def collect(self, ticket: str, job: Job) -> Array:
        due, name = self._due(), self._client.presentable(f"Job {ticket} ({job.circuit.name}) at {self._client.url}")
        if not _is_ticket(ticket):
            raise JobLost(f"{name} has a damaged id. It has to be submitted again.")
        max_bytes = job.shots * len(job.measured_modes) * BYTES_PER_SAMPLE + _RESULT_OVERHEAD_BYTES

        def unpack(content: bytes) -> Array:
            return load_npz(io.BytesIO(content), max_bytes=max_bytes)["arr_0"]

        try:
            self._wait(ticket, name, due)
            try:
                samples = self._client.ask(f"/jobs/{ticket}/result", unpack, due, max_bytes=max_bytes)
            except UnusableAnswer as error:
                raise JobLost(f"{name} has a result that cannot be used. {error}") from None
        except NotFound as error:
            raise JobLost(f"{name} is unknown to the server ({error}). It has to be submitted again.") from None
        if samples.dtype.kind not in "iufc":
            # Checked here because the names in a structured type are the server's text.
            raise JobLost(f"{name} returned something other than numbers. Check the server.")
        return checked_samples(samples, job)

    def close(self) -> None:
        self._client.close()

    def _wait(self, ticket: str, name: str, due: float) -> None:
        started = time.monotonic()
        while True:
            details = self._client.ask(f"/jobs/{ticket}", _details, due)
            status, meta, now = details["status"], details.get("meta"), time.monotonic()
            if status == "complete":
                return
            if status == "failed":
                cause = meta.get("error", meta) if isinstance(meta, dict) else meta
                raise JobLost(f"{name} failed: {self._client.presentable(cause or 'the server gave no reason.')}")
            if status in ("cancelled", "cancel_pending"):
                raise JobLost(f"{name} was cancelled on the server. It has to be submitted again.")
            if now >= due:
                raise BackendError(
                    f"{name} did not finish within the deadline of {self._seconds:g} s. It stays on the server: "
                    "resume to collect it, or raise `deadline=`."
                )
            # Waiting a fifth of the time so far adds at most that much to any job, short or long.
            time.sleep(min(max((now - started) / 5, _SHORTEST_POLL_SECONDS), _LONGEST_POLL_SECONDS, due - now))

    def _due(self) -> float:
        return time.monotonic() + self._seconds

    def _ticket(self, content: bytes) -> str:
        ticket = json_object(content).get("id")
        # A ticket goes into URLs and into the run folder.
        if not isinstance(ticket, str) or not _is_ticket(ticket) or self._client.presentable(ticket) != ticket:
            raise ValueError("no usable job id")
        return ticket


def _is_ticket(text: str) -> bool:
    return re.fullmatch(r"[\w-]{1,200}", text, re.ASCII) is not None


def _header_key(key: str) -> str:
    """Even a job without a key needs one, or repeating a request whose answer was lost would run it twice."""
    if not key:
        return uuid.uuid4().hex
    return key if re.fullmatch(r"[!-~]{1,200}", key) else hashlib.sha256(key.encode()).hexdigest()


def _specification(content: bytes) -> dict[str, Any]:
    specification = json_object(content)
    if "compiler" not in specification:
        raise ValueError("not a specification")
    return specification


def _details(content: bytes) -> dict[str, Any]:
    details = json_object(content)
    if not isinstance(details.get("status"), str):
        raise ValueError("no status")
    return details
