"""The light that a prediction sends into the device, read from a program that prepares it."""

from dataclasses import dataclass

import numpy as np

from ...circuits.circuit import DEVICE_MARKER, MEASUREMENTS, Circuit, Program
from ...circuits.gates import DEVICE_GATES, compose
from ...devices.loading import name_of, read_program
from ...errors import InputError
from ...gaussian.symplectic import Array, bogoliubov
from ...storage.config import FilePath

# The cost of a hafnian or a permanent doubles, or quadruples, with each photon.
MAX_PHOTONS = 10
_MAX_MEAN_PHOTONS = 1e12


@dataclass(frozen=True, eq=False)
class InputState:
    """The mean and covariance of the input. A Fock input also has its `photons`, and the transfer matrix of the
    `optics` that they pass before the device."""

    mean: Array
    covariance: Array
    photons: tuple[int, ...] | None = None
    optics: Array | None = None

    @property
    def interferes(self) -> bool:
        """Whether photon counts behind a passive device can depend on the phases between its inputs."""
        if self.optics is not None and self.photons is not None:
            return bool((np.count_nonzero(self.optics[:, np.array(self.photons) > 0].round(12), axis=0) > 1).any())
        shared, squeezed = bogoliubov(self.covariance)
        coherences = np.abs(shared - np.diag(np.diagonal(shared))) + np.abs(squeezed)
        return bool(np.sum(coherences.sum(axis=0) + np.abs(self.mean).reshape(2, -1).sum(axis=0) > 1e-12) > 1)


def input_state(program: FilePath | Program, modes: int) -> InputState:
    """What `program` makes from the vacuum on `modes` modes.

    Raises:
        InputError: If it is too wide, measures, or holds Fock states that are past the limit or beside other light.
    """
    circuit, source = _read(program), name_of(program)
    if circuit.modes > modes:
        raise InputError(f"{source} has {circuit.modes} modes, and the device only {modes}. Modes count from 0.")
    for op in circuit.ops:
        if op.name in (*MEASUREMENTS, DEVICE_MARKER):
            raise InputError(f"{source} holds {op.name}. Remove it: an input program only prepares the light.")
    photons = _fock_photons(circuit, modes, source)
    ops = [op for op in circuit.ops if photons is None or op.name in DEVICE_GATES]
    with np.errstate(all="ignore"):
        channel = compose(ops, modes)
        variances = 1 + 2 * np.tile(photons or np.zeros(modes), 2)
        covariance = (channel.X * variances) @ channel.X.T + channel.Y
        if not np.trace(covariance) + channel.d @ channel.d < 4 * _MAX_MEAN_PHOTONS:
            raise InputError(f"{source} prepares more than {_MAX_MEAN_PHOTONS:g} photons. Check its arguments.")
    return InputState(channel.d, covariance, photons, None if photons is None else bogoliubov(channel.X)[0])


def _read(program: FilePath | Program) -> Circuit:
    if (circuit := read_program(program)) is None:
        raise InputError(f"{program} is not a program file. Give a .xbb or .xir file that prepares the input.")
    return circuit


def _fock_photons(circuit: Circuit, modes: int, source: str) -> tuple[int, ...] | None:
    if not any(op.name == "Fock" for op in circuit.ops):
        return None
    photons, used = [0] * modes, set[int]()
    for op in circuit.ops:
        if op.name in ("Fock", "Vacuum"):
            if op.modes[0] in used:
                raise InputError(f"{source}: {op.name} must be the first operation on mode {op.modes[0]}. Move it up.")
            photons[op.modes[0]] = int(op.args[0]) if op.args else 0
        elif op.name not in DEVICE_GATES or DEVICE_GATES[op.name].transfer is None:
            raise InputError(
                f"{source} holds both Fock states and {op.name}. Fock states may only pass through passive gates and "
                "loss; remove one or the other."
            )
        used.update(op.modes)
    if sum(photons) > MAX_PHOTONS:
        raise InputError(f"{source} prepares {sum(photons)} photons, and the limit is {MAX_PHOTONS}. Prepare fewer.")
    return tuple(photons)
