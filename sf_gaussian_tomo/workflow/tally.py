"""Sums each job's samples as they pass, into the table of jobs."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..bench.model import BenchModel
from ..bench.settings import Arrangement, Setting
from ..estimation.data.jobs import Jobs, Role
from ..estimation.data.moments import Moments, Shape, summarise
from ..estimation.estimate.traces import CLOUD_SHOTS
from ..gaussian.symplectic import Array

_CLOUD_SHOTS_PER_JOB = 100


@dataclass
class _Pool:
    """Jobs that share one scatter. Each has its shots, its probe, its mean and its place in the run."""

    arrangement: Arrangement
    dim: bool
    role: Role
    power: float
    scatter: Array | float = 0.0
    jobs: list[tuple[int, Array, Array, float]] = field(default_factory=list)


class Tally:
    """Memory grows with the number of jobs by one mean each, and not with the number of shots.

    Attributes:
        names: Of the jobs, in the order in which they were run.
        alike_sweeps: As in `Jobs`.
    """

    def __init__(self, bench: BenchModel) -> None:
        self._bench = bench
        self._pools: dict[tuple[object, ...], _Pool] = {}
        self._shapes: dict[str, Shape] = {}
        self._cloud: list[tuple[Array, Array, Array]] = []
        self._built: Jobs | None = None
        self.names: list[str] = []
        self.shots = self.alike_sweeps = 0

    def add(self, name: str, stage: int, role: Role, setting: Setting, chunks: Iterable[Array]) -> None:
        """`chunks` are the job's real detector columns: quadratures, or raw readings if the bench has a scale."""
        arrangement, key, scale = setting.arrangement, setting.arrangement.key, self._bench.scale
        probe = setting.probe * self._bench.input_gains(arrangement.modes)
        self._shapes.setdefault(key, Shape.empty(arrangement.width))
        moments: Moments | None = None
        for chunk in chunks:
            chunk = chunk if scale is None else scale.to_quadratures(chunk)
            piece, shape = summarise(chunk)
            moments, self._shapes[key] = piece if moments is None else moments + piece, self._shapes[key] + shape
            if key == next(iter(self._shapes)) and len(self._cloud) < CLOUD_SHOTS:
                self._cloud += [(probe, row, piece.mean) for row in chunk[:_CLOUD_SHOTS_PER_JOB].copy()]
        assert moments is not None
        tags = setting.dim, role, float(f"{setting.probe @ setting.probe:.6g}")
        pool = self._pools.setdefault((key, stage, setting.period, *tags), _Pool(arrangement, *tags))
        pool.scatter += moments.scatter
        pool.jobs.append((moments.count, probe, moments.mean, self.shots + moments.count / 2))
        self.names.append(name)
        self.shots += moments.count
        self._built = None

    def jobs(self) -> Jobs:
        """Built once for the jobs so far, since the analysis and the plots both need it."""
        if self._built is None:
            arrangements = {pool.arrangement.key: pool.arrangement for pool in self._pools.values()}
            responses, tables = {key: self._bench.response(one) for key, one in arrangements.items()}, []
            for pool in self._pools.values():
                counts, probes, means, times = map(np.array, zip(*pool.jobs, strict=True))
                post, response = pool.arrangement.postprocessing(), responses[pool.arrangement.key]
                sums = counts, probes, means @ post.T, post @ pool.scatter @ post.T
                tables.append(Jobs.of(response, *sums, times=times, power=pool.power, dim=pool.dim, role=pool.role))
            self._built = Jobs.joined(tables, shapes=tuple(self._shapes.values()), alike_sweeps=self.alike_sweeps)
        return self._built

    def single_shots(self) -> tuple[Array, Array, Array]:
        """Probes and outcomes of some shots of the first read-out, and the means of their jobs."""
        probes, outcomes, means = map(np.array, zip(*self._cloud, strict=True))
        post = next(iter(self._pools.values())).arrangement.postprocessing()
        return probes, outcomes @ post.T, means @ post.T
