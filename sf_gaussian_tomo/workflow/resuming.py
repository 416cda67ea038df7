"""Continues a run, or analyses a finished one again."""

from dataclasses import replace

from ..backends.interface import Backend, QueuedBackend
from ..backends.kinds import BackendKind, kind_of, stored_kind
from ..errors import InputError
from ..interrupts import safe_stops
from ..limits import MAX_SHOTS
from ..protocols.task import model_named, whole_number
from ..results import Result
from ..storage.config import FilePath
from ..storage.folder import RunFolder
from .runner import advance
from .stored_records import analyse_stored_records


@safe_stops()
def resume(
    path: FilePath,
    *,
    backend: BackendKind | Backend | QueuedBackend | None = None,
    model: str | None = None,
    max_shots: float | None = None,
) -> Result:
    """Continue a run; on a finished run, analyse the stored samples again.

    Args:
        path: The run's folder.
        backend: Changes how the bench is reached from now on: a `Files` with units, records or reading options to
            add, a `Remote` or `Driver` in place of the stored one, or the object that the run was started with.
        model: What to assume from now on: "unitary", "passive" or "channel". A run that aims at an epsilon goes on
            until that is certified under the new model.
        max_shots: A new budget of shots for such a run, those taken so far included.

    Returns:
        The result, which is also stored in the folder.

    Raises:
        InputError: If the folder is no run, is in use or is damaged, or a sample file cannot be read.
        BackendError: If the bench or the disk fails. The run can be resumed again.
        WaitingForSamples: If the files backend still lacks samples.
    """
    folder = RunFolder.existing(path)
    with folder.locked():
        config, kind = folder.config, stored_kind(folder.config.backend)
        if isinstance(backend, BackendKind):
            given, backend = kind_of(backend), None
            if given.kind != kind.kind:
                raise InputError(
                    f"{folder.path} uses the backend `{kind.kind}`, to which these options do not apply. "
                    "Leave them out, or start a new run with them."
                )
            kind, task = given.adopt(folder, config.task, kind)
            folder.save_config(replace(config, task=task, backend=kind.stored()))
        _change_task(folder, model, max_shots)
        return advance(folder, backend) if kind.takes_jobs else analyse_stored_records(folder)


def _change_task(folder: RunFolder, model: str | None, max_shots: float | None) -> None:
    task = before = folder.config.task
    stages = folder.stages()
    if max_shots is not None:
        if task.epsilon and any(stage.role == "main" and stage.is_last_look for stage in stages):
            raise InputError("This run has planned its last look, which spends all of `delta=`. Start a new run.")
        task = replace(task, max_shots=whole_number(max_shots, "`max_shots=`", 1, MAX_SHOTS))
    if model is not None and model_named(model) is not task.assumed:
        task = replace(task, model=model, bounds="tight")
    if task != before and task.epsilon is not None:
        # The change was made in the light of the shots so far, so they cannot be certified together with later ones.
        task = replace(task, replanned_at=len(stages), fresh_from=task.first_fresh_stage(len(stages)))
    if task != before:
        # The run is opened again first, or a crash in between would leave it closed under the new task.
        folder.journal.record("options")
        folder.save_config(replace(folder.config, task=task))
