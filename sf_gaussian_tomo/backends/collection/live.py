"""Collects a stage from a backend that runs jobs. Samples are on disk before they are summed."""

import logging
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...atomic import remove
from ...bench.settings import Stage
from ...errors import BackendError, InputError, TomoError
from ...gaussian.symplectic import Array
from ...storage.folder import RunFolder, job_name
from ...storage.sample_files import read_samples, read_unnoted_samples, write_samples
from ...threads import in_order
from ..interface import MAX_READING, Backend, Job, JobLost, QueuedBackend, checked_samples
from .jobs import LEAST_NUMBERS_FOR_DUPLICATE, give_up_job, job_key, prepare_job

logger = logging.getLogger(__name__)


class LiveCollection:
    """The backend is opened only when a job needs it, so analysing a finished run again touches no hardware.

    A job queued by an earlier process that turns out to be lost is run again at once, unless jobs are `paid` for.
    """

    def __init__(
        self,
        folder: RunFolder,
        backend: Backend | QueuedBackend | None,
        connect: Callable[[], Backend | QueuedBackend],
        *,
        keep: bool = True,
        paid: bool = False,
    ) -> None:
        self._folder, self._backend, self._owned = folder, backend, backend is None
        self._connect, self._keep, self._paid = connect, keep, paid
        self._digests: dict[str, str] = {}
        self.notes: list[str] = []

    def collect(self, index: int, stage: Stage) -> Generator[Iterable[Array], None, None]:
        numbers = stage.numbers_per_job if getattr(self._backend, "is_reentrant", False) else 0
        with closing(in_order(self._taken, self._jobs(index, stage), numbers)) as results:
            for job, taken in results:
                if isinstance(job, str) or taken is None:
                    yield self.stored(str(job)) or ()
                else:
                    self._note(job.circuit.name, taken[1])
                    yield [taken[0]]

    def _jobs(self, index: int, stage: Stage) -> Iterator[Job | str]:
        """Each job, or only its name if its samples are in the folder."""
        profile = self._folder.config.task.profile
        earlier = self._folder.stages()[:index] if index else []
        clock = float(sum(profile.job_seconds(setting.shots) for before in earlier for setting in before.settings))
        for position, setting in enumerate(stage.settings):
            if self.stored(name := job_name(index, position)) is not None:
                yield name
            else:
                yield replace(prepare_job(self._folder, index, stage, position), start_seconds=clock)
            clock += profile.job_seconds(setting.shots)

    def stored(self, name: str) -> Iterable[Array] | None:
        """A job's real columns, if its samples are in the folder."""
        entry, path = self._folder.journal.entry(name), self._path(name)
        if "sha256" not in entry or not path.exists():
            return None
        self._digests[entry["sha256"]] = name
        return (
            _in_range(chunk, path) for chunk in read_samples(path, entry, "delete it to get this job's samples again")
        )

    def close(self) -> None:
        if self._owned:
            close_quietly(self._backend)

    def _path(self, name: str) -> Path:
        return self._folder.path / "samples" / f"{name}.npy"

    def _taken(self, job: Job | str) -> tuple[Array, dict[str, Any] | None] | None:
        """Runs a job and writes its samples. Returns their real columns, and the entry for the journal."""
        if isinstance(job, str):
            return None
        name, journal = job.circuit.name, self._folder.journal
        path = self._path(name)
        samples = None
        if path.exists():
            # The run was cut off between writing the samples and noting them.
            with suppress(JobLost):
                samples = checked_samples(read_unnoted_samples(path), job)
        elif "sha256" in journal.entry(name):
            logger.warning("%s is missing, so that job's samples are fetched or measured again.", path)
        samples = self._run(job) if samples is None else samples
        return real_columns(samples), write_samples(path, [samples], durable=journal.durable) if self._keep else None

    def _note(self, name: str, entry: dict[str, Any] | None) -> None:
        if entry is None:
            return
        twin = self._digests.setdefault(entry["sha256"], name)
        if twin != name and entry["rows"] * entry["columns"] >= LEAST_NUMBERS_FOR_DUPLICATE:
            remove(self._path(name))
            give_up_job(self._folder, name)
            raise BackendError(
                f"The backend returned the same samples for {name} as for {twin}. It may be "
                "reading a stale buffer: mend that, then resume."
            )
        self._folder.journal.record(name, **entry)

    def _run(self, job: Job) -> Array:
        backend = self._backend = self._connect() if self._backend is None else self._backend
        name, journal = job.circuit.name, self._folder.journal
        earlier = journal.entry(name).get("ticket")
        if earlier is None and isinstance(backend, QueuedBackend):
            with _as_backend_failure(name):
                ticket = backend.submit(job)
            journal.record(name, ticket=ticket)
        try:
            with _as_backend_failure(name):
                if isinstance(backend, QueuedBackend):
                    return checked_samples(backend.collect(journal.entry(name)["ticket"], job), job)
                return checked_samples(backend.run(job), job)
        except JobLost:
            give_up_job(self._folder, name)
            if earlier is None or self._paid:
                raise
        return self._run(replace(job, key=job_key(self._folder, name)))


@contextmanager
def _as_backend_failure(name: str) -> Iterator[None]:
    try:
        yield
    except TomoError:
        raise
    except Exception as error:  # A lab's driver may raise anything.
        raise BackendError(f"The backend failed on {name}: {type(error).__name__}: {error}") from error


def real_columns(samples: Array) -> Array:
    """Samples as Strawberry Fields returns them, as quadratures: complex alpha becomes every x, then every p."""
    if not np.iscomplexobj(samples):
        return samples
    columns = np.empty((len(samples), 2, samples.shape[1]))
    np.multiply(samples.real, 2, out=columns[:, 0])
    np.multiply(samples.imag, 2, out=columns[:, 1])
    return columns.reshape(len(samples), -1)


def close_quietly(backend: object) -> None:
    try:
        getattr(backend, "close", lambda: None)()
    except Exception as error:  # The samples are safe, so a driver's untidy end must not hide the result.
        logger.warning("The backend failed to close: %s", error)


def _in_range(stored: Array, path: Path) -> Array:
    """Format 1 could store an instrument's overload code as a sample."""
    if np.abs(stored.view(float)).max() > MAX_READING:
        raise InputError(f"{path} holds an overload code. Delete it to get this job's samples again.")
    return real_columns(stored)
