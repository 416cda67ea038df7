"""A chip with stated flaws, to try a plan or a script on before the lab."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..gaussian.symplectic import DB_PER_NEPER
from .chip import HeatedChip
from .drives import Drive
from .floor_plan import Design, load_floor_plan
from .model import Light, Parameters

_COUPLERS, _SLOPES, _CROSSTALK, _CURVATURE = 0.02, 0.05, 0.04, 0.008
_ARM_LOSS_DB, _PORT_LOSS_DB, _JITTER, _NOISE, _WANDER, _DARK = 0.1, 3.0, 1e-3, 0.005, 0.01, 1e-3
FLAWS = (
    f"any offsets, slopes {_SLOPES:.0%} and couplers {1e3 * _COUPLERS:g} mrad off, crosstalk of up to "
    f"{_CROSSTALK:.0%}, curvature of up to {_CURVATURE:.1%}, loss of up to {_ARM_LOSS_DB:g} dB in an arm and "
    f"{_PORT_LOSS_DB:g} dB at a port, {1e3 * _JITTER:g} mrad of jitter, a laser that wanders by {_WANDER:.0%}, and "
    f"meters with {_NOISE:.1%} noise and a dark level of {_DARK:.1%}"
)
_READINGS_AT_ONCE = 2000


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedChip(HeatedChip):
    """Called with the drives and an input, it returns the powers at all outputs, as `measure` asks.

    Attributes:
        floor_plan: Its design, laid out in columns.
        drive: The `kind` of its drives, and their `period`.
        parameters: Its true parameters.
        rng: The source of its noise.
    """

    rng: np.random.Generator

    def __call__(self, drives: ArrayLike, port: int) -> Array:
        return self._read(self._phases(drives), np.array([port]))[0]

    def powers(self, drives: Array, inputs: Array) -> Array:
        """Returns a row of powers for each row of `drives`, with that row's entry of `inputs` lit."""
        pieces = np.array_split(np.arange(len(inputs)), -(-len(inputs) // _READINGS_AT_ONCE))
        phases = self.parameters.phases(self.drive.heats(drives).T)
        return np.vstack([self._read(phases[:, rows], inputs[rows]) for rows in pieces])

    def _read(self, phases: Array, inputs: Array) -> Array:
        normal = self.rng.normal
        fields = Light(self.floor_plan, self.parameters, normal(phases, _JITTER), inputs[None]).fields[:, 0].T
        light = np.abs(fields) ** 2 * normal(1, _WANDER, (len(fields), 1))
        return light * normal(1, _NOISE, light.shape) + normal(self.parameters.dark, _DARK / 10, light.shape)

    def __repr__(self) -> str:
        return f"A simulated chip of {self.floor_plan.modes} modes, with {FLAWS}."


def simulate(design: Design, *, period: float, drive: str = "power", seed: int | None = None) -> SimulatedChip:
    """Make the chip of a dry run. It prints as the list of its flaws.

    Args:
        design: A program of MZgates, BSgates and Rgates, or "clements:N" or "reck:N".
        period: The drive that takes a typical heater from rest through 2 pi.
        drive: What the drives are: "power", "current" or "voltage".
        seed: The same one gives the same chip, also in `plan`.

    Returns:
        The chip, whose `matrix` is the truth to hold a fit against.
    """
    plan, rng = load_floor_plan(design), generator(seed, 1)
    nominal, modes, per_db = Parameters.nominal(plan), plan.modes, -1 / DB_PER_NEPER
    distances = np.linalg.norm(plan.spots[:, None] - plan.heaters, axis=2)
    crosstalk = _CROSSTALK * np.exp(1 - distances) * rng.uniform(0.5, 1, distances.shape)
    flawed = replace(
        nominal,
        offsets=nominal.response @ rng.uniform(-np.pi, np.pi, len(plan.heaters)),
        response=np.where(nominal.response, rng.normal(1, _SLOPES, distances.shape), crosstalk),
        curvatures=rng.uniform(0, _CURVATURE, len(plan.heaters)),
        couplers=plan.angles + rng.normal(0, _COUPLERS, len(plan.angles)),
        arms=per_db * rng.uniform(0, _ARM_LOSS_DB, nominal.arms.shape),
        inputs=per_db * rng.uniform(0, _PORT_LOSS_DB, modes),
        outputs=per_db * rng.uniform(0, _PORT_LOSS_DB, modes),
        dark=np.full(modes, _DARK),
        port_phases=rng.uniform(-np.pi, np.pi, 2 * modes),
    )
    return SimulatedChip(plan, Drive(drive, period), flawed, rng)


def generator(seed: int | None, stream: int) -> np.random.Generator:
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise InputError(f"`seed=` must be a whole number from 0 up, not {seed!r}.")
    return np.random.default_rng(None if seed is None else [seed, stream])
