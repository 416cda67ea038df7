"""OptQC's cloud as a queue. Its jobs cost money, and it cannot tell a repeated submission from a new one."""

import logging
import math
import re
import time
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from typing import Any, TypeVar

import requests
from claveles.client import OptQCClient
from claveles.client.exceptions import ClavelesClientError, ClientAuthError, ClientRequestError
from claveles.client.optqc_common import JobStatus, OptQCSubmissionContext

from ...errors import BackendError
from ...gaussian.symplectic import Array
from ...storage.journal import Journal
from ..interface import Job, JobLost
from .account import KEY_VARIABLE, URL_VARIABLE, Account
from .machine import Machine

# How long the server may fail before the run stops.
PATIENCE_SECONDS = 20.0
# How long the server may take over one answer.
REQUEST_SECONDS = 30.0
_SHORTEST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.02, 5.0
_LEAST_TRIES = 3
_PROGRESS_SECONDS = 10.0
# The client lets the last four through when an answer is not the JSON that it expects.
_FAULTS = (ClavelesClientError, ValueError, KeyError, TypeError, AttributeError)
_Answer = TypeVar("_Answer")

logger = logging.getLogger(__name__)


class _Client(OptQCClient):
    """A submission gets an id, uploads the program, and then registers the job. Only that last request can cost.

    The client hides these steps, so this one calls `before_registering` with the id.
    """

    def __init__(self, account: Account, job_seconds: float) -> None:
        super().__init__(account.url, account.key, "cloud", timeout_msec=math.ceil(1000 * job_seconds))
        self._account = account
        self.before_registering: Callable[[str], None] = lambda job_id: None

    def _request(self, method: str, path: str, **options: Any) -> requests.Response:
        if registering := re.fullmatch(r"api/user/v1/jobs/(.*)/submit", path, re.DOTALL):
            self.before_registering(registering[1])
        # Any `auth` keeps requests from replacing the key with an entry of ~/.netrc.
        options |= {"auth": lambda request: request, "proxies": self._account.proxies, "timeout": REQUEST_SECONDS}
        return super()._request(method, path, **options)


class CloudMachine:
    """Notes each job's id in the `journal` before it is registered, so that not even a crash can pay for it twice.

    `deadline` is the seconds to wait for one job, and `job_seconds` those for which the machine may work on it.
    """

    def __init__(
        self, machine: Machine, account: Account, journal: Journal, *, deadline: float, job_seconds: float
    ) -> None:
        self._machine, self._account, self._journal, self._deadline = machine, account, journal, deadline
        self._client = _Client(account, job_seconds)

    def submit(self, job: Job) -> str:
        name, program = job.circuit.name, self._machine.program(job)
        if (job_id := self._unconfirmed(name)) is not None:
            return self._confirmed(job_id, name)

        def note(job_id: str) -> None:
            if not re.fullmatch(r"[\w.:-]{1,200}", job_id, re.ASCII) or self._account.presentable(job_id) != job_id:
                raise ValueError("no usable job id")
            self._journal.record(name, unconfirmed=job_id)

        def send() -> str:
            try:
                return str(self._client.submit_job(program).job_id)
            except _FAULTS as error:
                if _is_refusal(error):
                    self._journal.record(name, unconfirmed=None)
                if (job_id := self._unconfirmed(name)) is None:
                    raise
                raise BackendError(
                    f"It is not known whether {name} reached OptQC, as job {job_id}: its submission timed out or was "
                    f"not confirmed ({self._shown(error)}). It was not sent again, since it could be paid for twice. "
                    "Resuming asks the server about it."
                ) from None

        self._client.n_shots, self._client.before_registering = job.shots, note
        return self._patiently(send, f"take {name}")

    def collect(self, ticket: str, job: Job) -> Array:
        name, started = job.circuit.name, time.monotonic()
        label, told = f"{name} (job {ticket})", started
        while not (status := self._status(ticket, f"report on {label}", _how_to_resubmit(name))).is_terminal:
            now = time.monotonic()
            if now - started >= self._deadline:
                raise BackendError(
                    f"{label} is still {status.value.lower()} after the deadline of {self._deadline:g} s. It stays "
                    "with OptQC: resume to collect it, or raise `deadline=`."
                )
            if now - told >= max(_PROGRESS_SECONDS, (now - started) / 3):
                logger.info("%s is %s, after %.0f s.", label, status.value.lower(), now - started)
                told = now
            time.sleep(min(_pause(now - started), started + self._deadline - now))
        try:
            if not status.is_success:
                limit = " Raise the option job_seconds." if status is JobStatus.TIMEOUT else ""
                raise JobLost(f"OptQC ended {label} with the status {status.value}.{limit}")
            download = partial(self._client.get_job_machinery_result, ticket)
            result = self._patiently(download, f"deliver {label}", _how_to_resubmit(name))
            return self._machine.samples(result, job)
        except JobLost as error:
            raise JobLost(f"{error} It was not repeated. Resuming submits it as a new job.") from None

    def _unconfirmed(self, name: str) -> str | None:
        return self._journal.entry(name).get("unconfirmed")

    def _confirmed(self, job_id: str, name: str) -> str:
        """Any status shows that the job arrived. The lack of one does not show that it did not."""
        doubt = f" It is still not known whether that job arrived.{_how_to_resubmit(name)}"
        self._status(job_id, f"report on {name} (job {job_id})", doubt)
        logger.info("%s did reach OptQC, as job %s.", name, job_id)
        return job_id

    def _status(self, job_id: str, action: str, advice: str) -> JobStatus:
        return self._patiently(lambda: self._client.get_job_status(OptQCSubmissionContext(job_id)), action, advice)

    def _patiently(self, request: Callable[[], _Answer], action: str, advice: str = "") -> _Answer:
        """Repeats a `request` that is safe to repeat, while its faults may pass."""
        started, tries = time.monotonic(), 0
        while True:
            try:
                return request()
            except ClientAuthError as error:
                raise BackendError(
                    f"OptQC did not accept the key ({self._shown(error)}). Check {KEY_VARIABLE}."
                ) from None
            except _FAULTS as error:
                waited, tries = time.monotonic() - started, tries + 1
                is_final = _is_refusal(error) and not _has_status(error, HTTPStatus.TOO_MANY_REQUESTS)
                if is_final or (waited >= PATIENCE_SECONDS and tries >= _LEAST_TRIES):
                    raise BackendError(
                        f"OptQC did not {action} ({self._shown(error)}). Check {URL_VARIABLE} and your account.{advice}"
                    ) from None
            time.sleep(_pause(5 * waited))

    def _shown(self, error: Exception) -> str:
        cause = error if isinstance(error, ClavelesClientError) else f"unusable answer: {error}"
        return self._account.presentable(cause)


def _is_refusal(error: Exception) -> bool:
    """Whether the server said that it did nothing. A 408 can come from a proxy that had passed the request on."""
    return isinstance(error, ClientRequestError) and not _has_status(error, HTTPStatus.REQUEST_TIMEOUT)


def _has_status(error: Exception, status: HTTPStatus) -> bool:
    """The client keeps the status only in its message."""
    return str(error).startswith(f"Client error {status.value}")


def _pause(seconds_so_far: float) -> float:
    """Waiting a fifth of the time so far adds at most that much to any job, short or long."""
    return min(max(seconds_so_far / 5, _SHORTEST_PAUSE_SECONDS), _LONGEST_PAUSE_SECONDS)


def _how_to_resubmit(name: str) -> str:
    return f" If OptQC will never deliver it, resume with the option resubmit={name} to send it as a new job."
