"""The confidence region of any Gaussian channel, and the distance that it certifies (docs/proofs.md)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.linalg

from ...gaussian.channel import Channel
from ...gaussian.channel_bound import largest_excess, vacuum_output
from ...gaussian.lossy_line import (
    ROUNDING,
    best_input_loss,
    full_stretch,
    input_loss_cost,
    root_stretch,
    search_steps,
)
from ...gaussian.lower_bound import Slack
from ...gaussian.symplectic import Array, spectral_norm, times_omega
from .region import Certified, Region, added, shared_out


@dataclass(frozen=True, eq=False)
class ChannelRegion(Region):
    """Physical channels (X', Y', d') near the estimate (X, Y, d). Below, Q = X X^T + Y.

    Attributes:
        X: the estimate's matrix.
        Y: its added noise, which is physical with X.
        d: its displacement.
        X_spread: X' - X = X_spread Z + B, with |Z| <= 1.
        X_frobenius: a bound on |Z|_F.
        X_bench: the parts of a bound on |B|, by source.
        d_spread: d' - d = d_spread z + b, with |z| <= 1.
        d_bench: a bound on |b|.
        Q_spread: Q' - Q = Q_spread e Q_spread, with |e|_F <= 1.
        Q_normal: a matrix N of Frobenius norm 1.
        Q_trace: a bound on |tr(N e)|.
        Q_sources: the shares of Q's error by source, which only split `terms`.
    """

    model: ClassVar[str] = "channel"
    X: Array
    Y: Array
    d: Array
    X_spread: Array
    X_frobenius: float
    X_bench: dict[str, float]
    d_spread: Array
    d_bench: float
    Q_spread: Array
    Q_normal: Array
    Q_trace: float
    Q_sources: dict[str, float]

    @property
    def estimate(self) -> Channel:
        return Channel(self.X, self.Y, self.d)

    @property
    def slack(self) -> Slack:
        return Slack(
            spectral_norm(self.X_spread) + sum(self.X_bench.values()),
            spectral_norm(self.Q_spread) ** 2,
            spectral_norm(self.d_spread) + self.d_bench,
        )

    def certified(self, nbar: float) -> Certified:
        Q = vacuum_output(self.estimate)
        # In this basis the noise is diagonal behind every input loss.
        noise, basis = scipy.linalg.eigh(self.Y - ROUNDING * np.abs(Q).max() * np.eye(len(Q)), Q)
        levelling = shared_out(self._levelling_cost(Q, nbar), self.Q_sources)
        # Y is at most Q behind any loss, so a hopeless region shows without the search, which is slow on many modes.
        scaled = basis.T @ self.Q_spread
        if min(sum(levelling.values()), float(np.linalg.norm(scaled @ scaled.T)) / 8) >= 1:
            return Certified.of(levelling)

        def terms(loss: float, levelled: bool) -> dict[str, float]:
            diagonal = noise + loss * (1 - noise)
            if diagonal.min() <= 0:
                return {"noise": math.inf}
            line = self._along_line(basis.T / np.sqrt(diagonal)[:, None], loss, nbar, levelled)
            return added(line, levelling if levelled else {}, {"near_lossless": 2 * input_loss_cost(loss, nbar)})

        def best(levelled: bool) -> dict[str, float]:
            loss = best_input_loss(lambda loss: sum(terms(loss, levelled).values()), search_steps(len(Q)))
            return terms(loss, levelled)

        routes = [best(False)]
        if sum(levelling.values()) < sum(routes[0].values()):
            routes.append(best(True))
        return Certified.of(min(routes, key=lambda route: sum(route.values())))

    def _along_line(self, T: Array, loss: float, nbar: float, levelled: bool) -> dict[str, float]:
        """The line's integral, given the estimate's Y^(-1/2) behind the loss. If `levelled`, the two Q agree."""
        p, kept, reach = len(T), math.sqrt(1 - loss), spectral_norm(T)
        shots, bench = kept * T @ self.X_spread, kept * sum(self.X_bench.values())
        largest = spectral_norm(shots)
        M = largest + reach * bench
        M_frobenius = min(largest * self.X_frobenius, np.linalg.norm(shots)) + np.linalg.norm(T) * bench
        shrink = M * (2 * kept * spectral_norm(T @ self.X) + M)
        shift = (spectral_norm(T @ self.d_spread) + reach * self.d_bench) / 2

        populations = coherence = 0.0
        if not levelled:
            G = self.Q_spread @ T.T @ T @ self.Q_spread
            E_frobenius, E_trace_norm = spectral_norm(G), float(np.linalg.norm(G))
            shrink += E_frobenius
            # tr(G e) is largest on the rim where the plane cuts the ball, or at G's own direction if that is inside.
            along = min(abs(float(np.sum(G * self.Q_normal))), E_trace_norm)
            height = min(self.Q_trace, along / E_trace_norm)
            E_trace = along * height + math.sqrt((E_trace_norm**2 - along**2) * (1 - height**2))
            # Y changes unevenly along the line, which can add to the trace whatever that is at the start.
            uneven = E_frobenius + M_frobenius * (2 * kept * spectral_norm(T @ self.X) + M)
            E_trace += E_frobenius * uneven * (full_stretch(shrink) - 1) / shrink
            populations = (full_stretch(shrink) * E_trace_norm + min(E_trace, full_stretch(shrink) * E_trace_norm)) / 8
            coherence = full_stretch(shrink) * math.sqrt(E_frobenius**2 - E_trace_norm**2 / (2 * p)) / 4
        # The displacement's integrand grows more slowly than the noise's, so the noise's stretch covers both.
        shift *= root_stretch(shrink) if levelled else full_stretch(shrink)
        if math.isinf(shift + populations):
            return {"noise": math.inf}
        matrix = math.sqrt(nbar) * root_stretch(shrink) * (M + M_frobenius / math.sqrt(2))
        return added(
            shared_out(matrix, {"matrix": largest} | {k: kept * reach * v for k, v in self.X_bench.items()}),
            shared_out(populations + coherence, self.Q_sources),
            {"displacement": math.hypot(coherence, shift) - coherence},
        )

    def _levelling_cost(self, Q: Array, nbar: float) -> float:
        """The cost of giving the estimate and the device each the noise that the other has in excess."""
        turned = times_omega(self.Q_spread)
        reach = spectral_norm(turned @ self.X) + spectral_norm(turned @ self.X_spread)
        reach += spectral_norm(turned) * sum(self.X_bench.values())
        from_vacuum = np.linalg.norm(turned @ Q @ turned.T) + spectral_norm(turned @ self.Q_spread) ** 2
        return 2**-0.25 * math.sqrt(from_vacuum + largest_excess(reach**2, reach**2, nbar))
