"""Sums each job's samples as they pass, into the table of jobs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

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

_CLOUD_SHOTS_PER_JOB, _MOST_SINGLE_POOLS = 100, 300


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

    def add(self, name: str, stage: int, role: Role, setting: Setting, chunks: Iterable[Array]) -> None:
        """`chunks` are the job's real detector columns: quadratures, or raw readings if the bench has a scale."""
        arrangement, key, unused = setting.arrangement, setting.arrangement.key, self._unused
        probe = self._bench.arriving(setting.probe)
        if key not in self._readouts:
            self._readouts[key] = _Readout.of(arrangement)
        readout = self._readouts[key]
        moments: Moments | None = None
        early, early_count = np.zeros(arrangement.width), 0
        for chunk in self._settled(chunks):
            piece, shape = summarise(chunk)
            moments = piece if moments is None else moments + piece
            readout.add(chunk, shape, is_lit=bool(probe.any()))
            first_half = chunk[: (setting.shots - self._unused + unused) // 2 - early_count]
            early, early_count = early + np.ones(len(first_half)) @ first_half, early_count + len(first_half)
            if key == next(iter(self._readouts)) and len(self._cloud) < CLOUD_SHOTS:
                self._cloud += [(probe, row, piece.mean) for row in chunk[:_CLOUD_SHOTS_PER_JOB].copy()]
        assert moments is not None
        tags = setting.dim, role, float(f"{setting.probe @ setting.probe:.6g}")
        # On one mode each job keeps its own noise, which tells phase noise from intensity noise.
        period = name if arrangement.modes == 1 and len(self._pools) < _MOST_SINGLE_POOLS else setting.period
        pool = self._pools.setdefault((key, stage, period, *tags), _Pool(arrangement, *tags))
        pool.scatter += moments.scatter
        trend = _trend(moments, early, early_count)
        pool.jobs.append((moments.count, probe, moments.mean, self.shots + moments.count / 2, trend))
        self.names.append(name)
        self.shots += moments.count
        self._built = None

    def _settled(self, chunks: Iterable[Array]) -> Iterator[Array]:
        """In quadratures, and without the shots that the profile sets aside or that a transient spoils."""
        scale, skipped, is_first = self._bench.scale, self._bench.profile.jobs.settle_shots, True
        for whole in chunks:
            chunk, skipped = whole[skipped:], max(skipped - len(whole), 0)
            chunk = chunk[self._transients.to_drop(chunk) :] if is_first and len(chunk) else chunk
            self._unused += len(whole) - len(chunk)
            if len(chunk):
                is_first = False
                yield chunk if scale is None else scale.to_quadratures(chunk)

    def jobs(self) -> Jobs:
        """Built once for the jobs so far, since the analysis and the plots both need it."""
        if self._built is None:
            responses, tables = {key: self._response(one) for key, one in self._readouts.items()}, []
            for pool in self._pools.values():
                counts, probes, means, times, trends = map(np.array, zip(*pool.jobs, strict=True))
                post, response = pool.arrangement.postprocessing(), responses[pool.arrangement.key]
                sums = counts, probes, means @ post.T, post @ pool.scatter @ post.T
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
        post = next(iter(self._pools.values())).arrangement.postprocessing()
        return probes, outcomes @ post.T, means @ post.T


def _trend(job: Moments, early: Array, early_count: int) -> float:
    """By what share the mean of a job's later shots exceeds that of the `early_count` first, whose sum is `early`."""
    if not 0 < early_count < job.count or not job.mean.any():
        return 0.0
    step = (job.mean - early / early_count) * job.count / (job.count - early_count)
    return float(step @ job.mean / (job.mean @ job.mean))
