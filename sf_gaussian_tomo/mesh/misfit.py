"""How far predicted light is from the readings, in units of a noise that is learned from the residuals."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from ..arrays import Array
from .model import Parameters, phasors
from .readings import Readings

# A residual beyond this many standard deviations is a glitch or a saturated meter, and loses its weight.
_GLITCH = 4.0
# Single precision leaves this much error in an amplitude, so exact readings count as no better.
_ROUNDING = 1e-5
# A variance that fell too far would turn good readings into glitches, and never rise again.
_FASTEST_FALL, _PASSES = 10.0, 8


class Pull(NamedTuple):
    """Half the sum of squares, with its gradients by the fields and by the dark levels."""

    cost: float
    fields: Array
    dark: Array


class Misfit(Protocol):
    """`log_variance` is the mean logarithm of the variance of the residuals that it was made with."""

    log_variance: float

    def at(self, fields: Array, dark: Array) -> Pull: ...

    def of_noise(self, fields: Array, rng: np.random.Generator) -> Pull:
        """The same for readings that are these `fields` with noise. Its gradient's variance is the information."""
        ...


@dataclass(frozen=True)
class Noise:
    """A power P behind ports that pass T has the variance floor + amplitude T P + relative P^2.

    Attributes:
        amplitude: The part that acts as an error of the light's amplitude, as all errors of the model do.
        amplitude_stderr: How well the residuals tell it from the others.
        wander: The rms change of the laser's power from one reading to the next.
    """

    floor: float
    amplitude: float
    relative: float
    amplitude_stderr: float = 0.0
    wander: float = 0.1


class PowerMisfit:
    """The laser's power in each reading is fitted on the spot. The weights are those of the chip it is made with."""

    def __init__(self, readings: Readings, chip: Parameters, fields: Array, *, drops_glitches: bool = True) -> None:
        self._powers, is_read = np.nan_to_num(readings.powers).astype(np.float32), readings.is_read
        predicted = np.abs(fields).astype(float) ** 2
        self._passed = np.exp(2 * (chip.outputs[:, None, None] + chip.inputs[readings.lit]))
        terms = np.stack([np.ones(predicted.shape), self._passed * predicted, predicted**2])
        least = _ROUNDING**2 * (terms[1] + 1e-3 * terms[1].mean())
        measured = self._powers - chip.dark[:, None, None]
        variance = np.full(predicted.shape, np.mean((measured - predicted)[is_read] ** 2)) + least
        self.noise, self._weights = Noise(0.0, 0.0, 0.0), is_read / variance
        for _ in range(_PASSES):
            gains, information = self._gains(measured, predicted)
            # Fitting the gain takes up part of each residual.
            squares = (measured - gains * predicted) ** 2 / (1 - self._weights * predicted**2 / information + 1e-9)
            sizes, stderr = _variance_parts(terms[:, is_read], squares[is_read], variance[is_read])
            wander = np.sqrt(np.mean(((gains - 1) ** 2 + 1 / information)[is_read.any(axis=0)]))
            self.noise = Noise(sizes[0], sizes[1], sizes[2], stderr[1], max(float(wander), 1e-3))
            # Where no light is predicted, an error of the amplitude still gives its square.
            own = np.tensordot(sizes, terms, 1) + (sizes[1] * self._passed) ** 2 + least
            variance = np.maximum(own, variance / _FASTEST_FALL)
            widened = np.maximum(variance, squares**2 / variance / _GLITCH**4) if drops_glitches else variance
            self._weights = is_read / widened
        self._weights, self._spread = self._weights.astype(np.float32), np.sqrt(variance).astype(np.float32)
        self.predicted = gains * predicted + chip.dark[:, None, None]
        self.log_variance = float(np.mean(np.log(variance[is_read])))

    def at(self, fields: Array, dark: Array) -> Pull:
        return self._against(self._powers - dark.astype(np.float32)[:, None, None], fields)

    def of_noise(self, fields: Array, rng: np.random.Generator) -> Pull:
        laser = 1 + self.noise.wander * rng.standard_normal(fields.shape[1:], np.float32)
        noise = self._spread * rng.standard_normal(fields.shape, np.float32)
        return self._against(laser * np.abs(fields) ** 2 + noise, fields)

    def _gains(self, measured: Array, predicted: Array) -> tuple[Array, Array]:
        weighted, hold = self._weights * predicted, self.noise.wander**-2
        information = np.sum(weighted * predicted, axis=0) + hold
        return (np.sum(weighted * measured, axis=0) + hold) / information, information

    def _against(self, measured: Array, fields: Array) -> Pull:
        predicted = fields.real**2 + fields.imag**2
        gains, _ = self._gains(measured, predicted)
        residuals = gains * predicted - measured
        weighted = self._weights * residuals
        cost = np.sum(weighted * residuals, dtype=float) + np.sum((gains - 1) ** 2, dtype=float) / self.noise.wander**2
        return Pull(float(cost) / 2, 2 * gains * weighted * fields, weighted.sum(axis=1))


def _variance_parts(terms: Array, squares: Array, variance: Array) -> tuple[list[float], list[float]]:
    """The sizes of the `terms` that add up to the mean of `squares`, and their errors, given a rough `variance`."""
    scaled = terms / variance
    norms = np.linalg.norm(scaled, axis=1) + 1e-300
    scaled /= norms[:, None]
    sizes = scipy.optimize.nnls(scaled.T, np.minimum(squares / variance, _GLITCH**2))[0]
    stderr = np.sqrt(2 * np.diagonal(np.linalg.inv(scaled @ scaled.T + 1e-9 * np.eye(len(terms)))))
    return (sizes / norms).tolist(), (stderr / norms).tolist()


class FieldMisfit:
    """For quadrature runs. Each has its own gain and common phase, and unless `is_locked` its own port phases."""

    def __init__(self, readings: Readings, chip: Parameters, fields: Array, *, is_locked: bool = False) -> None:
        assert readings.fields is not None
        self._measured, self._is_locked, self._weights = readings.fields, is_locked, np.ones(fields.shape[-1])
        squares = np.mean(np.abs(self._fitted(self._measured, fields) * fields - self._measured) ** 2, axis=(0, 1)) / 2
        self.variance = float(np.median(squares)) + _ROUNDING**2 * float(np.mean(np.abs(fields) ** 2))
        self._weights = 1 / np.maximum(self.variance, squares / _GLITCH)
        self.log_variance = float(np.log(self.variance))

    def at(self, fields: Array, dark: Array) -> Pull:
        return self._against(self._measured, fields)

    def of_noise(self, fields: Array, rng: np.random.Generator) -> Pull:
        noise = np.sqrt(self.variance) * (rng.standard_normal((*fields.shape, 2)) @ [1, 1j])
        return self._against(fields + noise, fields)

    def _fitted(self, measured: Array, fields: Array) -> Array:
        products = measured * fields.conj()
        turns = 1.0 if self._is_locked else aligning_turns(products)
        return turns * np.sum(products * np.conj(turns), axis=(0, 1)) / np.sum(np.abs(fields) ** 2, axis=(0, 1))

    def _against(self, measured: Array, fields: Array) -> Pull:
        factors = self._fitted(measured, fields)
        residuals = factors * fields - measured
        cost = np.sum(self._weights * np.abs(residuals) ** 2) / 2
        return Pull(float(cost), self._weights * residuals * factors.conj(), np.zeros((len(fields), fields.shape[-1])))


def aligning_turns(products: Array) -> Array:
    """For each run, the phase of a row times that of a column that comes closest to the phases of `products`."""
    rows, _, columns = np.linalg.svd(np.moveaxis(products, -1, 0))
    turns = phasors(np.angle(rows[:, :, 0].T)[:, None] + np.angle(columns[:, 0].T))
    for _ in range(4):
        turns = _better_turns(products, turns)
    return turns


def _better_turns(products: Array, turns: Array) -> Array:
    """One Newton step for all runs at once."""
    left, modes = np.moveaxis(products * np.conj(turns), -1, 0), len(products)
    curvature, diagonal = np.zeros((len(left), 2 * modes, 2 * modes)), np.arange(2 * modes)
    curvature[:, :modes, modes:] = np.abs(left)
    curvature += curvature.swapaxes(1, 2)
    curvature[:, diagonal, diagonal] = curvature.sum(axis=2) * (1 + 1e-6) + 1e-30
    torques = np.hstack([left.imag.sum(axis=2), left.imag.sum(axis=1)])
    steps = np.linalg.solve(curvature, torques[:, :, None])[:, :, 0].T
    return turns * phasors(steps[:modes, None] + steps[modes:])
