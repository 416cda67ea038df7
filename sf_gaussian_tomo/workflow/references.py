"""Turns a reference run into what the estimator knows of the bench."""

import datetime
import math
from dataclasses import astuple, replace

import numpy as np

from ..backends.kinds import stored_kind
from ..bench.model import BenchModel
from ..bench.reference import Reference
from ..bench.settings import Stage
from ..errors import InputError
from ..estimation.checks.sources import MeasuredSources
from ..estimation.data.jobs import Jobs
from ..estimation.estimate.analysis import Analysis
from ..gaussian.symplectic import Array, matrix_power, mode_blocks
from ..protocols.task import number_between
from ..storage.config import FilePath
from ..storage.result import StoredResult
from ..storage.result_files import read_result

_OLDEST_SECONDS = 1e10
# The noise is linear in the loss and nearly so in the jitter's variance, so any small step gives the derivatives.
_STEP = 1e-4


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
        phase_doubt=np.array(result.phase_doubt),
        sources=None if result.sources is None else np.array(astuple(result.sources)),
    )


def measured_sources(bench: BenchModel, stage: Stage, jobs: Jobs, bypass: Analysis) -> MeasuredSources | None:
    """The loss and jitter that explain the noise of a reference's squeezed `stage`; None if it has too few shots."""
    blocks, device = jobs.of_role("displacement").residuals, bypass.measured
    if bypass.channel is None or any(block.dof < 2 * len(block.scatter) for block in blocks):
        return None

    def noises(loss: float, variance: float) -> list[Array]:
        flaws = {"squeezing_efficiency": 1 - loss, "squeezing_jitter": variance**0.5}
        profile = bench.profile.model_copy(update={"source": bench.profile.source.model_copy(update=flaws)})
        return [replace(bench, profile=profile).response(one).noise(device.X, device.Y) for one in stage.arrangements]

    rows = []
    for block, perfect, *moved in zip(blocks, noises(0, 0), noises(_STEP, 0), noises(0, _STEP), strict=True):
        seen = block.scatter / block.dof
        whiten = matrix_power(seen, -0.5) * (block.dof / 2) ** 0.25
        parts = [(one - perfect) / _STEP for one in moved] + [seen - perfect]
        rows.append(np.column_stack([(whiten @ part @ whiten).ravel() for part in parts]))
    slopes, seen = np.split(np.vstack(rows), [2], axis=1)
    loss, leak = np.linalg.lstsq(slopes, seen[:, 0], rcond=None)[0]
    # Sources that differ from each other leave a misfit, and it widens the errors.
    entries = sum(len(block.scatter) * (len(block.scatter) + 1) // 2 for block in blocks)
    level = max(1.0, float(np.sum((seen[:, 0] - slopes @ [loss, leak]) ** 2)) / max(entries - 2, 1))
    errors = np.sqrt(level * np.diagonal(np.linalg.pinv(slopes.T @ slopes)))
    # Noise can take either figure past what is possible, and what is cut off then counts as error.
    efficiency, variance = float(np.clip(1 - loss, 0.01, 1)), max(float(leak), 0.0)
    of_loss, of_variance = math.hypot(errors[0], 1 - loss - efficiency), math.hypot(errors[1], leak - variance)
    return MeasuredSources(efficiency, math.sqrt(variance / efficiency), of_loss, of_variance)
