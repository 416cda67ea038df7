"""How much light a device passes, and whether that deserves to be called a transmission."""

from typing import Literal, NamedTuple

import numpy as np

from ....arrays import quick_product
from ....gaussian.symplectic import Array, bogoliubov, inverse, per_mode, stacked_bogoliubov, times_omega
from ....thresholds import CLEAR_SCORE
from ..errors import Errors, Moves
from .spectra import Spectrum, matrix_spectrum, sorted_spectrum

Kind = Literal["power", "net", "mixed"]


class PortTransmissions(NamedTuple):
    """A figure for each input, or for each output, with a stack of its simulated errors."""

    values: Array
    stderr: Array
    errors: Array
    kind: Kind

    def spread_db(self) -> tuple[float | None, float | None]:
        """The ratio of the largest to the smallest in dB and its rms error, if both are transmissions above zero."""
        if self.values.min() <= 0 or self.kind == "mixed":
            return None, None
        return sorted_spectrum(self.values, self.errors).spread_db()


def transmissions(X: Array) -> Array:
    """The share of the light entering each mode that comes out anywhere; squeezing alone leaves it at 1."""
    m = len(X) // 2
    return np.sum(X[:m, :m] * X[m:, m:] - X[m:, :m] * X[:m, m:], axis=0)


def port_transmissions(account: Errors, passive: bool) -> tuple[PortTransmissions, PortTransmissions, Spectrum]:
    """The transmissions by input, by output and by principal mode."""
    X, m, errors = account.slope.X, len(account.slope.X) // 2, account.draws.X
    if passive:
        spectrum, by_power = _power_spectrum(bogoliubov(X)[:1], stacked_bogoliubov(errors)[:1]), False
    else:
        moved = 1j * quick_product(times_omega(errors), X.T)
        both_signs = matrix_spectrum(1j * (times_omega(X) @ X.T), moved + np.swapaxes(moved, 1, 2).conj())
        spectrum = Spectrum(*(values[..., m:] for values in both_signs))
        # X conjugates the phase of some mode, as a cavity squeezer with a poor escape does. No loss can do that.
        by_power = np.linalg.eigvals(inverse(X) @ X).real.min() < -CLEAR_SCORE * spectrum.stderr.min()
    if by_power:
        (U, V), (U_errors, V_errors) = bogoliubov(X), stacked_bogoliubov(errors)
        spectrum = _power_spectrum((U, V.conj()), (U_errors, V_errors.conj()))

    gradient, sides = X if by_power else inverse(X).T, []
    for axis in (-2, -1):

        def by_port(moves: Moves, axis: int = axis) -> Array:
            return per_mode(np.sum(gradient * moves.X, axis))

        values = per_mode(np.sum(gradient * X, axis)) / 2
        stderr = np.sqrt(account.variance(by_port, account.slope.shot_variance(gradient, by_input=axis == -2)))
        ceiling = max(1.0, spectrum.values[-1] + CLEAR_SCORE * spectrum.stderr[-1])
        # Uneven loss between entangled modes leaves figures that no mode of the device has.
        stray = np.any(np.abs(values - ceiling / 2) > ceiling / 2 + CLEAR_SCORE * stderr)
        kind: Kind = "power" if passive or by_power else "mixed" if stray else "net"
        sides.append(PortTransmissions(values, stderr, by_port(account.draws), kind))
    return sides[0], sides[1], spectrum


def _power_spectrum(parts: tuple[Array, ...], errors: tuple[Array, ...]) -> Spectrum:
    moved = np.sum([part.conj().T @ error for part, error in zip(parts, errors, strict=True)], axis=0)
    power = np.sum([part.conj().T @ part for part in parts], axis=0)
    return matrix_spectrum(power, moved + np.swapaxes(moved, 1, 2).conj())
