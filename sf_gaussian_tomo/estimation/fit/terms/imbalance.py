"""A receiver whose two arms differ reads alpha + e conj(alpha), which has the form of weak squeezing."""

from dataclasses import dataclass, replace

import numpy as np

from ....gaussian.symplectic import Array, conjugated, from_mode_blocks, per_mode, times_omega, turned
from ....thresholds import THRESHOLD, UPPER_SCORE
from ...data.jobs import Jobs, Scatter
from ...data.response import Response
from ...findings import Question, Size
from ..passive import ActivePart
from ..search import Search
from ..solver import Fit, Term
from ..steps import Change, Unknowns

IMBALANCE = Question(
    "imbalance",
    "The two arms of each receiver agree in gain and are at right angles.",
    "Measure the receivers with a `reference=` run.",
)
# 20% in gain, or 11 degrees. More than this is not taken for a receiver's fault.
_LARGEST_IMBALANCE = 0.1


@dataclass(frozen=True, eq=False)
class Imbalance(Term):
    """Under free phases it turns against the light, so it is fitted. With locked ones it is read off X."""

    e: Array
    is_fitted: bool = True

    def undone(self, values: Array) -> Array:
        if not self.e.any():
            return values
        return (values - turned(conjugated(values), self.e)) / np.tile(1 - np.abs(self.e) ** 2, 2)

    def unknowns(self, fit: Fit) -> Unknowns | None:
        if not self.is_fitted:
            return None
        mirrored, scale = conjugated(fit.signal), (_information(fit) + 100) ** -0.5
        along = np.stack([mirrored, times_omega(mirrored)])
        return Unknowns(
            lambda step: Change(means=turned(mirrored, scale * (step[0] + 1j * step[1]))),
            lambda pulls: scale * per_mode(np.einsum("ajq,jq->aq", along, pulls.means)),
            lambda step: Imbalance(self.e + scale * (step[0] + 1j * step[1])),
        )

    def uses(self, fit: Fit, left: Array) -> Array:
        return 2 * len(self.e) * self.is_fitted * fit.brightness / max(fit.brightness.sum(), 1e-300)


def examine(search: Search) -> None:
    if IMBALANCE.name in search.removed:
        return
    fit, explains = search.fit, True
    if (term := fit.term(Imbalance)) is not None:
        gain = fit.changed(Imbalance(0 * term.e, is_fitted=False)).solved(steps=3, roughly=True).misfit - fit.misfit
        e, stderr = term.e, np.sqrt(fit.level * fit.inflation / np.maximum(_information(fit), 1e-100))
        p_value = fit.weights.p_value(gain / fit.level / (1 + fit.scatters), 2 * len(e))
    else:
        active = ActivePart(search.slope)
        e, stderr, p_value = active.e, active.e_stderr, active.p_value_of_e
        explains = active.p_value_of_rest >= THRESHOLD
    # A receiver that gets no light shows nothing.
    measured = stderr <= max(_LARGEST_IMBALANCE / 10, stderr.min())
    e, stderr, is_seen = e * measured, stderr * measured, p_value < THRESHOLD
    if is_seen and not (explains and np.abs(e).max() <= _LARGEST_IMBALANCE):
        # Squeezing of another form is for the test of passivity to report.
        return
    worst = int(np.argmax(np.abs(e)))
    seen = (
        f"the two arms of receiver {worst} differ by {200 * e[worst].real:.2g}% in gain and "
        f"{np.degrees(2 * e[worst].imag):.2g} degrees in angle"
    )
    if not (search.is_passive or term):
        if is_seen:
            search.notes[IMBALANCE.name] = (
                f"All the squeezing that is seen has the form of unbalanced receivers, as if {seen}. If the device "
                "does not squeeze, say so with `model='passive'`. A reference run measures them too."
            )
        return
    size = Size(200 * float(np.abs(e).max()), 200 * float(np.max(np.abs(e) + UPPER_SCORE * stderr)), "%")
    remedy = "The device is taken to be passive, so each receiver's imbalance was removed."
    search.report(checks := IMBALANCE.check([(p_value, f"The receivers are unbalanced: {seen}.")], size, remedy))
    if is_seen and term:
        # The fit has dealt with the means, so only the noise is left to read through these receivers.
        search.jobs = _with_receivers(search.jobs, e)
    elif is_seen:
        search.remove(checks[0], _with_receivers(search.jobs, e))


def _information(fit: Fit) -> Array:
    return per_mode(np.sum(fit.signal * fit.weights.weigh(fit.signal), axis=0))


def _with_receivers(jobs: Jobs, e: Array) -> Jobs:
    """The jobs, with the imbalance as a known part of their read-outs."""
    parts = [
        from_mode_blocks(np.array([[part.real, part.imag], [part.imag, -part.real]]).transpose(2, 0, 1))
        for part in (e.real + 0j, 1j * e.imag)
    ]
    return replace(jobs, responses=tuple(_unbalanced(r, jobs.scatter_within(rows), parts) for r, rows in jobs.parts))


def _unbalanced(response: Response, scatter: Scatter, parts: list[Array]) -> Response:
    """A wrong gain may act on all the noise or only on the light, and a wrong angle leaves the vacuum as it is.
    So the noise says how much of each part it has, from none to all."""
    H, vacuum = response.H @ (np.eye(len(parts[0])) + parts[0] + parts[1]), response.vacuum_noise
    floor = vacuum - H @ H.T
    if scatter.dof >= 2:
        moves = [response.H @ part @ np.linalg.pinv(response.H) for part in parts]
        both = moves[0] + moves[1]
        patterns = [move @ vacuum + vacuum @ move.T for move in moves] + [both @ vacuum @ both.T]
        flat = np.array([pattern.ravel() for pattern in patterns])
        shares = flat @ (scatter.sums / scatter.dof - vacuum).ravel() / np.maximum(np.sum(flat**2, axis=1), 1e-100)
        floor = floor + np.tensordot(np.clip(shares, -1, 1), patterns, 1)
    return replace(response, H=H, floor=floor)
