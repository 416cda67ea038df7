"""Sums each job's samples as they pass, into the table of jobs."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..bench.model import BenchModel
from ..bench.settings import Arrangement, Setting
from ..estimation.data.digitiser import SHOTS_FOR_STEPS, digitiser_checks, steps_of
from ..estimation.data.jobs import Jobs, Role
from ..estimation.data.moments import Moments, Shape, summarise
from ..estimation.data.response import Response
from ..estimation.data.settling import Transients
from ..estimation.estimate.traces import CLOUD_SHOTS
from ..estimation.findings import Check
from ..gaussian.symplectic import Array
from ..threads import in_order

_CLOUD_SHOTS_PER_JOB, _MOST_SINGLE_POOLS = 100, 300


@dataclass(frozen=True, eq=False)
class TakenJob:
    """`chunks` are its real detector columns: quadratures, or raw readings if the bench has a scale."""

    name: str
    stage: int
    role: Role
    setting: Setting
    chunks: Iterable[Array]


class _Piece(NamedTuple):
    """Some settled `shots` of a `job`, of which the first so many are `early`: in the job's first half."""

    job: TakenJob
    shots: Array
    early: int


@dataclass
class _Pool:
    """Jobs that share one scatter. Each has its shots, its probe, its mean, its place in the run and its trend."""

    arrangement: Arrangement
    dim: bool
    role: Role
    power: float
    scatter: Array | float = 0.0
    jobs: list[tuple[int, Array, Array, float, float]] = field(default_factory=list)


@dataclass
class _Readout:
    """What one arrangement's single shots show: the shapes of their noise with light and without, and a few shots."""

    arrangement: Arrangement
    lit: Shape
    dark: Shape
    dark_shots: Array

    @classmethod
    def of(cls, arrangement: Arrangement) -> "_Readout":
        width = arrangement.width
        return cls(arrangement, Shape.empty(width), Shape.empty(width), np.zeros((0, width)))

    def add(self, shots: Array, shape: Shape, *, is_lit: bool) -> None:
        if is_lit:
            self.lit += shape
            return
        self.dark += shape
        self.dark_shots = np.vstack([self.dark_shots, shots[: SHOTS_FOR_STEPS - len(self.dark_shots)]])


class Tally:
    """Memory grows with the number of jobs by one mean each, and not with the number of shots.

    Attributes:
        names: Of the jobs, in the order in which they were run.
        alike_sweeps: As in `Jobs`.
    """

    def __init__(self, bench: BenchModel, *, finds_steps: bool = True) -> None:
        """Calibration records already hold a digitiser's noise, and a reference run must keep it."""
        self._bench, self._finds_steps = bench, finds_steps and bench.scale is None and bench.reference is None
        self._pools: dict[tuple[object, ...], _Pool] = {}
        self._readouts: dict[str, _Readout] = {}
        self._cloud: list[tuple[Array, Array, Array]] = []
        self._transients = Transients()
        self._built: Jobs | None = None
        self.names: list[str] = []
        self.shots = self.alike_sweeps = self._unused = 0

    def add(self, jobs: Iterable[TakenJob], numbers: float = 0) -> None:
        """Jobs that each hold many `numbers` are read ahead, and summed in several threads."""
        pieces = (piece for job in jobs for piece in self._settled(job))
        with closing(in_order(lambda piece: summarise(piece.shots), pieces, numbers)) as summed:
            for job, own in groupby(summed, key=lambda pair: pair[0].job):
                self._add_job(job, own)

    def _add_job(self, job: TakenJob, summed: Iterable[tuple[_Piece, tuple[Moments, Shape]]]) -> None:
        setting, arrangement = job.setting, job.setting.arrangement
        key, probe = arrangement.key, self._bench.arriving(setting.probe)
        if key not in self._readouts:
            self._readouts[key] = _Readout.of(arrangement)
        moments: Moments | None = None
        early, early_count = np.zeros(arrangement.width), 0
        for piece, (own, shape) in summed:
            moments = own if moments is None else moments + own
            self._readouts[key].add(piece.shots, shape, is_lit=bool(probe.any()))
            early, early_count = (
                early + np.dot(np.ones(piece.early), piece.shots[: piece.early]),
                early_count + piece.early,
            )
            if key == next(iter(self._readouts)) and len(self._cloud) < CLOUD_SHOTS:
                self._cloud += [(probe, row, own.mean) for row in piece.shots[:_CLOUD_SHOTS_PER_JOB].copy()]
        assert moments is not None
        tags = setting.dim, job.role, float(f"{setting.probe @ setting.probe:.6g}")
        # On one mode each job keeps its own noise, which tells phase noise from intensity noise.
        period = job.name if arrangement.modes == 1 and len(self._pools) < _MOST_SINGLE_POOLS else setting.period
        pool = self._pools.setdefault((key, job.stage, period, *tags), _Pool(arrangement, *tags))
        pool.scatter += moments.scatter
        trend = _trend(moments, early, early_count)
        pool.jobs.append((moments.count, probe, moments.mean, self.shots + moments.count / 2, trend))
        self.names.append(job.name)
        self.shots += moments.count
        self._built = None

    def _settled(self, job: TakenJob) -> Iterator[_Piece]:
        """In quadratures, and without the shots that the profile sets aside or that a transient spoils."""
        scale, skipped, unused, used = self._bench.scale, self._bench.profile.jobs.settle_shots, 0, 0
        for whole in job.chunks:
            chunk, skipped = whole[skipped:], max(skipped - len(whole), 0)
            chunk = chunk[self._transients.to_drop(chunk) :] if len(chunk) and not used else chunk
            unused += len(whole) - len(chunk)
            if len(chunk):
                early = min(max((job.setting.shots - unused) // 2 - used, 0), len(chunk))
                yield _Piece(job, chunk if scale is None else scale.to_quadratures(chunk), early)
                used += len(chunk)
        assert used
        self._unused += unused

    def jobs(self) -> Jobs:
        """Built once for the jobs so far, since the analysis and the plots both need it."""
        if self._built is None:
            responses, tables = {key: self._response(one) for key, one in self._readouts.items()}, []
            for pool in self._pools.values():
                counts, probes, means, times, trends = map(np.array, zip(*pool.jobs, strict=True))
                process, response = pool.arrangement.postprocessed, responses[pool.arrangement.key]
                sums = counts, probes, process(means), process(process(np.asarray(pool.scatter)).T)
                tags: dict[str, Any] = {
                    "times": times,
                    "power": pool.power,
                    "dim": pool.dim,
                    "role": pool.role,
                    "trends": trends,
                }
                tables.append(Jobs.of(response, *sums, **tags))
            self._built = Jobs.joined(
                tables,
                shapes=tuple(one.lit + one.dark for one in self._readouts.values()),
                dark_shapes=tuple(one.dark for one in self._readouts.values()),
                unused=self._unused,
                alike_sweeps=self.alike_sweeps,
            )
        return self._built

    def findings(self) -> list[Check]:
        """The flaws that only single shots show."""
        seen = [one for one in self._readouts.values() if one.dark.count]
        steps = np.concatenate([[], *map(self._steps, seen)])
        spreads = np.concatenate([[], *(np.sqrt(one.dark.sums[0] / one.dark.count) for one in seen)])
        return self._transients.checks() + digitiser_checks(steps, spreads)

    def _steps(self, readout: _Readout) -> Array:
        return steps_of(readout.dark_shots[: SHOTS_FOR_STEPS * self._finds_steps])

    def _response(self, readout: _Readout) -> Response:
        response, post = self._bench.response(readout.arrangement), readout.arrangement.postprocessing()
        return replace(response, floor=response.floor + (post * self._steps(readout) ** 2 / 12) @ post.T)

    def single_shots(self) -> tuple[Array, Array, Array]:
        """Probes and outcomes of some shots of the first read-out, and the means of their jobs."""
        probes, outcomes, means = map(np.array, zip(*self._cloud, strict=True))
        process = next(iter(self._pools.values())).arrangement.postprocessed
        return probes, process(outcomes), process(means)


def _trend(job: Moments, early: Array, early_count: int) -> float:
    """By what share the mean of a job's later shots exceeds that of the `early_count` first, whose sum is `early`."""
    if not 0 < early_count < job.count or not job.mean.any():
        return 0.0
    step = (job.mean - early / early_count) * job.count / (job.count - early_count)
    return float(step @ job.mean / (job.mean @ job.mean))
