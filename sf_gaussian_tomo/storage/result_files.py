"""result.json, which stands alone, and traces.npz, which only plots need."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..atomic import write_json
from ..errors import InputError, call
from ..estimation.checks.passivity import departures, mean_evidence
from ..estimation.checks.signal import no_signal, shows_signal
from ..estimation.estimate.traces import Traces
from .config import FilePath
from .result import StoredResult
from .stored_files import naming_damage, read_arrays, read_versioned_json, restored, write_arrays

RESULT_FILE = "result.json"
_TRACES_FILE = "traces.npz"
_Kind = TypeVar("_Kind", bound=StoredResult)


def save_result(folder: Path, result: StoredResult) -> None:
    if result.traces is not None:
        write_arrays(
            folder / _TRACES_FILE, {key: value for key, value in vars(result.traces).items() if value is not None}
        )
    write_json(folder / RESULT_FILE, result.to_dict())


def read_result(path: FilePath | StoredResult, kind: type[_Kind]) -> _Kind:
    if isinstance(path, kind):
        return path
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"An object of type {type(path).__name__} is not a run. Give a run folder or a Result.")
    file = Path(path) / RESULT_FILE if Path(path).is_dir() else Path(path)
    if not file.is_file() or file.suffix.lower() != ".json":
        raise InputError(
            f"{path} holds no result yet. Finish the run with {call('resume', path)}."
            if (Path(path) / "run.json").exists()
            else f"{path} is not a run folder. Give the folder that `out=` named."
        )
    values, plots = read_versioned_json(file), file.with_name(_TRACES_FILE)
    with naming_damage(plots):
        traces = Traces(**read_arrays(plots)) if plots.exists() else None
    with naming_damage(file):
        fit = values["linear_fit"]
        parts = {"slope": fit, "intercept": fit, "noise_errors": fit.get("noise_errors")}
        result = restored(kind, values | parts | {"traces": traces, "folder": file.parent})
        if not result.slope.X.shape == result.slope.gram.shape == (2 * result.modes,) * 2:
            raise ValueError("its matrices do not have the size of its modes")
        return result if "not_passive" in values else _completed(result)


def _completed(result: _Kind) -> _Kind:
    """A result of an earlier release, with what that did not store."""
    slope, doubt = result.slope, 0.0
    if result.is_refitted and result.channel is not None and slope.X.any():
        # What drift did to the probes' amplitude survives only in the printed error bars.
        doubt = math.sqrt(max(np.sum(result.channel.X_stderr**2 - slope.stderr**2), 0.0) / np.sum(slope.X**2))
    result = replace(result, slope=replace(slope, gain_errors=slope.gain_errors.at(slope.X, doubt)))
    if result.is_steady and not (result.free_phases or shows_signal(result.slope)):
        # They certified and passed runs that saw no light.
        result = replace(result, checks=(*result.checks, *no_signal()), certificate=None, channel_certificate=None)
    return replace(result, not_passive=_stored_departures(result))


def _stored_departures(result: StoredResult) -> tuple[str, ...]:
    """Earlier releases did not store the decision. Their summaries went by whether there was a transfer matrix."""
    evidence = result.passive_evidence | mean_evidence(result.slope, result.intercept, result.task.delta)
    found = departures({name: one for name, one in evidence.items() if name != "active"}, adds_noise=result.adds_noise)
    return found if result.lab.transfer_matrix is not None else ("active", *found)
