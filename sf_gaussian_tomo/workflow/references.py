"""Turns a reference run into what the estimator knows of the bench."""

import datetime

import numpy as np

from ..backends.kinds import stored_kind
from ..bench.reference import Reference
from ..errors import InputError
from ..gaussian.symplectic import mode_blocks
from ..protocols.task import number_between
from ..storage.config import FilePath
from ..storage.result import StoredResult
from ..storage.result_files import read_result

_OLDEST_SECONDS = 1e10


def reference_from(source: FilePath | StoredResult | None, modes: int, age: float | None = None) -> Reference | None:
    """The bench as a run with the device bypassed measured it `age` seconds ago, by default as the clocks say."""
    if source is None:
        if age is not None:
            raise InputError("`reference_age=` is that of a `reference=` run. Give one, or leave it out.")
        return None
    result = read_result(source, StoredResult)
    name, m, channel = result.folder or "The reference run", result.modes, result.channel
    if modes != m:
        raise InputError(
            f"{name} measured {m} channels, and this run has {modes} modes. Take a reference of that size."
        )
    if (flaw := result.unfit_as_reference) is not None:
        raise InputError(f"{name} cannot serve as a reference: {flaw}")
    assert channel is not None
    if age is None:
        since = datetime.datetime.now(datetime.UTC) - datetime.datetime.fromisoformat(result.run["created"])
        # A dry run has no clock, and must repeat.
        age = 0 if stored_kind(result.run["backend"]).is_simulation else abs(round(since.total_seconds()))
    own = range(m), range(m)
    gain = mode_blocks(channel.X)[own]
    crosstalk = channel.X.copy()
    mode_blocks(crosstalk)[own] = 0
    return Reference(
        profile=result.task.profile,
        gain=gain,
        gain_stderr=mode_blocks(channel.X_stderr)[own],
        # What vacuum leaves is the same, whichever input it came from.
        noise=mode_blocks(channel.Y_measured + crosstalk @ crosstalk.T)[own],
        noise_stderr=mode_blocks(channel.Y_stderr)[own],
        offset=channel.d,
        offset_stderr=channel.d_stderr,
        crosstalk=crosstalk,
        crosstalk_stderr=channel.X_stderr,
        age=np.array(number_between(age, "`reference_age=`", 0, _OLDEST_SECONDS)),
    )
