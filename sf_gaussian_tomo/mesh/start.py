"""Finds every heater's offset with no guess of any.

Each heater multiplies the light by w exp(i phase) + v, where |w| + |v| < 1 stands for a phase that is not yet known:
what is missing from 1 is lost from the coherence between the waveguides. The powers are then linear in each w, and a
descent from w near 0 seldom sticks. A heater that ends with its weight on v is dead.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Array
from .floor_plan import FloorPlan
from .model import TURN, Parameters, phasors
from .readings import Readings

_BATCH = 192
_RATE, _STILL_RATE, _SLOPE_RATE = 0.1, 0.03, 0.003
_STEPS_PER_MODE = 20


class Coherences:
    """Each reading's coherence matrix in every column, held as its real part plus its imaginary part."""

    def __init__(self, plan: FloorPlan, angles: Array, heater_factors: Array, lit: Array) -> None:
        self._plan, self._rotations = plan, plan.rotations(angles).astype(np.float32)
        self._modes = modes = np.arange(plan.modes)
        self._factors = np.repeat(phasors(plan.fixed_phases.astype(np.float32))[:, :, None], lit.shape[1], axis=2)
        self._factors[*plan.heaters.T] *= heater_factors
        state = np.zeros((len(lit), plan.modes, plan.modes, lit.shape[1]), np.float32)
        state[:, modes, modes] = lit[:, None] == modes[:, None]
        self._steps = []
        for factors, rotation in zip(self._factors[:-1], self._rotations, strict=False):
            products = factors[:, None] * factors.conj()
            products[modes, modes] = 1
            real, imaginary, mirrored = products.real.copy(), products.imag.copy(), _mirrored(state)
            self._steps.append((state, mirrored, real, imaginary))
            state = _rotated(rotation, real * state + imaginary * mirrored)
        self.powers = state[:, modes, modes].swapaxes(0, 1)

    def gradient(self, pull: Array) -> Array:
        """That of sum(`pull` powers), by the real and the imaginary part of each heater's factor at each setting."""
        modes, back = self._modes, np.zeros_like(self._steps[0][0])
        back[:, modes, modes] = pull.swapaxes(0, 1)
        by_factor, by_product = np.zeros_like(self._factors), np.empty(back.shape[1:], np.complex64)
        for index, (state, mirrored, real, imaginary) in reversed(list(enumerate(self._steps))):
            back = _rotated(self._rotations[index].T, back)
            by_product.real, by_product.imag = (np.einsum("k...,k...->...", back, part) for part in (state, mirrored))
            by_product[modes, modes] = 0
            by_factor[index] = ((by_product + by_product.conj().swapaxes(0, 1)) * self._factors[index]).sum(axis=1)
            back = real * back - imaginary * _mirrored(back)
        heaters = tuple(self._plan.heaters.T)
        return by_factor[heaters] * np.exp(-1j * self._plan.fixed_phases[heaters])[:, None]


def _mirrored(state: Array) -> Array:
    return np.ascontiguousarray(state.swapaxes(1, 2))


def _rotated(rotation: Array, state: Array) -> Array:
    return rotation @ (rotation @ state.reshape(*state.shape[:2], -1)).reshape(state.shape)


def steps_of(plan: FloorPlan, attempt: int) -> int:
    return int(_STEPS_PER_MODE * max(plan.modes, 6) * 2**attempt)


def first_guess(
    plan: FloorPlan, readings: Readings, known: Parameters, attempt: int, tick: Callable[[], object]
) -> Parameters:
    """`known` with new offsets, slopes and ports, from Adam's descent on a few readings at a time."""
    count, steps, rng = len(plan.heaters), steps_of(plan, attempt), np.random.default_rng(attempt)
    blurred = Coherences(plan, known.couplers, np.zeros((count, 1)), np.arange(plan.modes)[:, None]).powers[:, :, 0]
    outputs, inputs = port_scales(readings, known.dark, blurred[:, readings.lit])
    passed = outputs[:, None, None] * inputs[readings.lit]
    powers = np.nan_to_num((readings.powers - known.dark[:, None, None]) / passed).clip(-1, 2)
    weights = readings.is_read / (blurred[:, readings.lit] + 0.3 / plan.modes)
    middle = readings.heats.mean(axis=1, keepdims=True)
    swings = (known.phases(readings.heats) - known.phases(middle))[:count]
    is_varied = np.ptp(readings.heats, axis=1) > 0

    # Zero is a saddle for the heaters between the cells.
    moving, still = 0.05 * phasors(rng.uniform(0, TURN, count)), np.zeros(count, complex)
    stretch, common = np.zeros(count), np.zeros(1)
    descents = [
        _Adam(moving, _RATE),
        _Adam(still, _STILL_RATE),
        _Adam(stretch, _SLOPE_RATE),
        _Adam(common, _SLOPE_RATE),
    ]
    for step, blocks in zip(range(steps), _batches(readings, rng), strict=False):
        turning = phasors(((1 + common + stretch)[:, None] * swings[:, blocks]).astype(np.float32))
        light = Coherences(plan, known.couplers, moving[:, None] * turning + still[:, None], readings.lit[:, blocks])
        by_factor = light.gradient(weights[..., blocks] * (light.powers - powers[..., blocks]))
        by_moving = by_factor * turning.conj()
        by_stretch = np.sum((by_moving * moving.conj()[:, None]).imag * swings[:, blocks], axis=1)
        gradients = by_moving.sum(axis=1), by_factor.sum(axis=1), by_stretch, by_stretch.sum(keepdims=True)
        for descent, gradient in zip(descents, gradients, strict=True):
            descent.step(gradient, min(1.0, 4 * (1 - step / steps)))
        # Back to |w| + |v| <= 1 by the shortest way.
        excess = np.maximum(np.abs(moving) + np.abs(still) - 1, 0) / 2
        for part in (moving, still):
            part *= np.maximum(1 - excess / (np.abs(part) + 1e-12), 0) / np.maximum(np.abs(part) - excess, 1)
        tick()

    is_dead = (np.abs(still) > np.abs(moving)) & (plan.port_share < 1) & is_varied
    response = known.response.copy()
    response[np.diag_indices(count)] *= (1 + common + stretch) * ~is_dead
    guess = replace(known, response=response, inputs=np.log(inputs) / 2, outputs=np.log(outputs) / 2)
    offsets = guess.offsets - guess.phases(middle)[:, 0]
    offsets[:count] += np.angle(np.where(is_dead, still, moving + still * ~is_varied))
    return replace(guess, offsets=offsets)


def port_scales(readings: Readings, dark: Array, predicted: Array) -> tuple[Array, Array]:
    """The factors on the outputs and on the inputs that give each port's powers the measured sum, by Sinkhorn."""
    measured, expected = readings.by_port(readings.powers - dark[:, None, None]).clip(0), readings.by_port(predicted)
    inputs, tiny = np.ones(len(measured)), 1e-9 * measured.mean()
    for _ in range(200):
        outputs = (measured.sum(axis=1) + tiny) / (expected @ inputs + tiny)
        inputs = (measured.sum(axis=0) + tiny) / (outputs @ expected + tiny)
    return outputs, inputs


def _batches(readings: Readings, rng: np.random.Generator) -> Iterator[Array]:
    length, blocks = readings.lit.shape
    while True:
        yield from np.array_split(rng.permutation(blocks), max(1, blocks * length // _BATCH))


class _Adam:
    """Moves `values` in place, each by about `rate` at most."""

    def __init__(self, values: Array, rate: float) -> None:
        self._values, self._rate, self._steps = values, rate, 0
        self._mean, self._square = np.zeros_like(values), np.zeros(values.shape)

    def step(self, gradient: Array, share: float) -> None:
        self._steps += 1
        self._mean += 0.2 * (gradient - self._mean)
        self._square += max(0.05, 1 / self._steps) * (np.abs(gradient) ** 2 - self._square)
        # The floor keeps rounding errors from moving what the readings do not show.
        self._values -= share * self._rate * self._mean / (np.sqrt(self._square) + 1e-5)
