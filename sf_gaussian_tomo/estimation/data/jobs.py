"""The one table that every fit reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ...gaussian.symplectic import Array
from .moments import Shape
from .regression import Regression, regress
from .response import Residuals, Response

Role = Literal["pilot", "main", "displacement"]
_COLUMNS = ("roots", "probes", "means", "times", "power", "dim", "role", "readout", "pool", "trends")
# Fewer dark shots than this share are an accident of the probes, and the noise is then taken from all shots.
_LEAST_DARK_SHARE = 1 / 32


class Scatter(NamedTuple):
    """The sum of outer products of shots about their own job's mean, and its degrees of freedom."""

    sums: Array
    dof: int


@dataclass(frozen=True, eq=False)
class Block:
    """The jobs of one read-out: outcome = H (X probe + d) + offset + noise, with one noise covariance."""

    response: Response
    regression: Regression

    @property
    def residuals(self) -> Residuals:
        return Residuals(self.response, self.regression.scatter, self.regression.dof, self.regression.spans)


@dataclass(frozen=True, eq=False)
class Jobs:
    """A row for each job, in the order of their read-outs. A stretch of records becomes a few rows with the same fit.

    Attributes:
        roots: The root of the job's shots, or of the independent shots that they are worth.
        probes: The probe that reaches the device, times that root.
        means: The mean outcome, times that root. A read-out of fewer than 2m numbers is padded with zeros.
        times: The job's place in the run, counted in shots.
        power: The probe's squared length as it was asked for.
        dim: Whether it is one of the dim probes, which test for a nonlinearity.
        role: That of its stage.
        readout: Its place in `responses`, and in `shapes`, which describe the residuals of single shots.
        pool: Its place in `scatters`. Jobs of one read-out and power, close in time, share one, to keep memory small.
        trends: By what share the signal of the job's second half exceeds that of its first.
        dark_shapes: As `shapes`, of the jobs without light alone.
        unused: Shots that were taken and left out.
        holds_probes: False for records in which the probe changes from shot to shot.
        alike_sweeps: The number of sweeps, if all go through the probes in one order or its reverse; otherwise 0.
        share_in_shots: Of the run's time, the share that grows with a job's shots. The rest is alike for every job.
    """

    roots: Array
    probes: Array
    means: Array
    times: Array
    power: Array
    dim: Array
    role: Array
    readout: Array
    pool: Array
    trends: Array
    responses: tuple[Response, ...]
    shapes: tuple[Shape, ...]
    scatters: tuple[Scatter, ...]
    dark_shapes: tuple[Shape, ...] = ()
    unused: int = 0
    holds_probes: bool = True
    alike_sweeps: int = 0
    share_in_shots: float = 0.0

    @classmethod
    def of(cls, response: Response, counts: Array, probes: Array, means: Array, scatter: Array, **tags: Any) -> "Jobs":
        """Jobs of so many shots that share one `scatter`. The `tags` are as for `of_rows`."""
        rows = np.sqrt(counts)[:, None] * np.column_stack([np.ones(len(counts)), probes, means])
        return cls.of_rows(response, rows, Scatter(scatter, int(np.sum(counts)) - len(counts)), **tags)

    @classmethod
    def of_rows(
        cls,
        response: Response,
        rows: Array,
        scatter: Scatter,
        times: Array | float = 0.0,
        power: float = 0.0,
        dim: bool = False,
        role: Role = "main",
        trends: Array | float = 0.0,
    ) -> "Jobs":
        """Each of the `rows` holds a root, a probe and a mean, side by side."""
        (width, p), count = response.H.shape, len(rows)
        means = np.pad(rows[:, p + 1 :], ((0, 0), (0, p - width)))
        tags = {"times": times, "power": power, "dim": dim, "role": role, "readout": 0, "pool": 0, "trends": trends}
        columns: dict[str, Any] = {name: np.full(count, tag) for name, tag in tags.items()}
        columns |= {"roots": rows[:, 0], "probes": rows[:, 1 : p + 1], "means": means}
        return cls(**columns, responses=(response,), shapes=(Shape.empty(width),), scatters=(scatter,))

    @classmethod
    def joined(cls, pools: Sequence["Jobs"], **others: Any) -> "Jobs":
        """One table of several that `of` or `of_rows` made. Those with the same response object share a read-out."""
        responses = list({id(pool.responses[0]): pool.responses[0] for pool in pools}.values())
        pools, sizes = list(pools), [len(pool) for pool in pools]
        columns: dict[str, Any] = {name: np.concatenate([getattr(pool, name) for pool in pools]) for name in _COLUMNS}
        columns["readout"] = np.repeat([responses.index(pool.responses[0]) for pool in pools], sizes)
        columns["pool"] = np.repeat(np.arange(len(pools)), sizes)
        shapes = tuple(Shape.empty(len(response.H)) for response in responses)
        whole = cls(**columns, responses=tuple(responses), shapes=shapes, scatters=tuple(p.scatters[0] for p in pools))
        return replace(whole.where(np.argsort(whole.readout, kind="stable")), **others)

    def where(self, chosen: Array) -> "Jobs":
        """The `chosen` rows, which must be whole pools."""
        if chosen.dtype == bool and chosen.all():
            return self
        return replace(self, **{name: getattr(self, name)[chosen] for name in _COLUMNS})

    def __len__(self) -> int:
        return len(self.roots)

    @property
    def modes(self) -> int:
        return self.probes.shape[1] // 2

    @property
    def shots(self) -> int:
        return len(self) + sum(self.scatters[pool].dof for pool in np.unique(self.pool))

    @cached_property
    def progress(self) -> Array:
        """The time of each row, from 0 to 1."""
        ranks, shots = np.unique(self.times, return_inverse=True)[1], self.times - self.times.min()
        by_jobs, by_shots = ranks / max(ranks.max(), 1), shots / max(shots.max(), 1e-300)
        return by_jobs + self.share_in_shots * (by_shots - by_jobs)

    @cached_property
    def lit(self) -> Array:
        return np.asarray(self.probes.any(axis=1))

    @cached_property
    def dark(self) -> Array:
        """The rows of the pools that have no light at all."""
        return ~np.isin(self.pool, self.pool[self.lit])

    @cached_property
    def has_dark(self) -> bool:
        """Whether there are enough shots without light to take the noise from. Records and early runs have none."""
        dark = self.where(self.dark & (self.role != "displacement"))
        dofs = [(dark.scatter_within(rows).dof, len(response.H)) for response, rows in dark.parts]
        return sum(dof for dof, width in dofs if dof >= width) > _LEAST_DARK_SHARE * self.shots

    @property
    def are_distinct(self) -> bool:
        """Whether each row is a job of its own time, and nearly all that have light have a probe of their own."""
        if len(np.unique(self.times)) < len(self):
            return False
        sent = (self.probes / self.roots[:, None])[self.lit]
        distinct = len(np.unique((sent @ np.cos(np.arange(sent.shape[1]))).astype(np.float32)))
        return distinct > 0.9 * len(sent)

    @cached_property
    def for_noise(self) -> "Jobs":
        """The jobs from which the device's noise is taken."""
        return self.where(self.dark) if self.has_dark else self

    @cached_property
    def residuals(self) -> list[Residuals]:
        """The noise of each read-out of `for_noise`. An offset that moves between dark jobs is no part of it."""
        if not self.has_dark:
            return [block.residuals for block in self.blocks]
        dark = self.for_noise
        return [
            Residuals(response, *dark.scatter_within(rows), bool(np.any(dark.role[rows] != "displacement")))
            for response, rows in dark.parts
        ]

    def with_dark_apart(self) -> "Jobs":
        """With a read-out of their own for the dark jobs, so that they need not share the others' noise."""
        readout = self.readout + len(self.responses) * self.dark
        used, readout = np.unique(readout, return_inverse=True)
        responses = tuple(self.responses[k % len(self.responses)] for k in used)
        return replace(self, readout=readout, responses=responses).where(np.argsort(readout, kind="stable"))

    @cached_property
    def parts(self) -> list[tuple[Response, slice]]:
        """Each read-out that is used, with its rows."""
        used, starts = np.unique(self.readout, return_index=True)
        edges = [*starts.tolist(), len(self)]
        return [(self.responses[readout], slice(*edges[k : k + 2])) for k, readout in enumerate(used)]

    def pools(self, rows: slice) -> dict[int, int]:
        """The pools of these rows, each with its first row."""
        found, firsts = np.unique(self.pool[rows], return_index=True)
        return dict(zip(found.tolist(), (firsts + (rows.start or 0)).tolist(), strict=True))

    def scatter_within(self, rows: slice) -> Scatter:
        """That of all the pools of one read-out's rows."""
        scatters = [self.scatters[pool] for pool in self.pools(rows)]
        return Scatter(np.sum([one.sums for one in scatters], axis=0), sum(one.dof for one in scatters))

    @cached_property
    def blocks(self) -> list[Block]:
        """The plain least squares of each read-out."""
        blocks = []
        for response, rows in self.parts:
            means, scatter = self.means[rows, : len(response.H)], self.scatter_within(rows)
            blocks.append(Block(response, regress(self.roots[rows], self.probes[rows], means, *scatter)))
        return blocks

    @property
    def determines_the_device(self) -> bool:
        """Whether the read-outs whose probes span phase space see every quadrature, and the others have no light."""
        fits = [(block.response.H, block.regression) for block in self.blocks]
        seen = [H.T @ H for H, fit in fits if fit.spans]
        if not seen or any(fit.rank and not fit.spans for _, fit in fits):
            return False
        return any(len(H) == 2 * self.modes for H, fit in fits if fit.spans) or np.linalg.cond(sum(seen)) < 1e12

    @cached_property
    def fresh(self) -> "Jobs":
        """Without the pilots. They chose the later settings and sizes, so their shots cannot be certified."""
        return self.where(self.role != "pilot")

    def of_role(self, role: Role) -> "Jobs":
        return self.fresh.where(self.fresh.role == role)
