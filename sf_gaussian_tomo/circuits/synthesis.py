"""A circuit of ordinary gates that acts as a given channel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from ..gaussian.channel import Channel
from ..gaussian.symplectic import Array, bloch_messiah, bogoliubov, omega, quadrature_indices, symplectic_defect
from .circuit import Circuit, Op
from .mesh import beam_splitter_mesh

_ROUNDING = 1e-12


def circuit_of_channel(channel: Channel) -> Circuit:
    """Meshes, squeezers and displacements. A channel that is not unitary gets 2m more modes, which start in vacuum."""
    m = channel.modes
    S = channel.X if channel.is_unitary() else _dilation(channel)
    modes = list(range(len(S) // 2))
    after, r, before = bloch_messiah(S)
    alpha = (channel.d[:m] + 1j * channel.d[m:]) / 2
    ops = [
        *beam_splitter_mesh(before, modes),
        *(Op("Sgate", (amount, 0.0), (mode,)) for mode, amount in enumerate(r.tolist()) if amount),
        *beam_splitter_mesh(after, modes),
        *(
            Op("Dgate", (float(abs(value)), float(np.angle(value))), (mode,))
            for mode, value in enumerate(alpha)
            if value
        ),
    ]
    return Circuit(len(modes), tuple(ops), "estimate")


def smallest_circuit(channel: Channel) -> Circuit:
    """As `circuit_of_channel`, except that linear optics with loss is two meshes around the loss, on its own modes."""
    U = bogoliubov(channel.X)[0]
    pairs = zip(channel.parts, Channel.passive(U).parts, strict=True)
    if not all(np.allclose(own, passive, rtol=0, atol=_ROUNDING) for own, passive in pairs):
        return circuit_of_channel(channel)
    modes, (after, amplitudes, before) = range(channel.modes), np.linalg.svd(U)
    shares = enumerate((amplitudes**2).tolist())
    losses = [Op("LossChannel", (share,), (mode,)) for mode, share in shares if share < 1 - _ROUNDING]
    if not losses:
        return Circuit(len(modes), tuple(beam_splitter_mesh(U, modes)), "estimate")
    return Circuit(
        len(modes), (*beam_splitter_mesh(before, modes), *losses, *beam_splitter_mesh(after, modes)), "estimate"
    )


def on_modes(circuit: Circuit, modes: Sequence[int]) -> list[Op]:
    """Its operations, with mode k moved to `modes[k]`."""
    return [replace(op, modes=tuple(modes[k] for k in op.modes)) for op in circuit.ops]


def _dilation(channel: Channel) -> Array:
    """A symplectic matrix on 3m modes whose first m outputs are the channel's when the other inputs are vacuum."""
    m = channel.modes
    # Y + i (Omega - X Omega X^T) = F F^dagger gives the coupling B to the environment: B B^T = Y, and
    # B Omega B^T makes up what X Omega X^T lacks.
    values, vectors = np.linalg.eigh(channel.Y - 1j * symplectic_defect(channel.X))
    F = vectors * np.sqrt(np.maximum(values, 0))
    outputs = np.zeros((2 * m, 6 * m))
    outputs[:, quadrature_indices(range(m), 3 * m)] = channel.X
    outputs[:, quadrature_indices(range(m, 3 * m), 3 * m)] = np.hstack([F.real, -F.imag])

    # The environment's outputs are any symplectic basis of what commutes with those.
    form = omega(3 * m)
    rest = scipy.linalg.null_space(outputs @ form).T
    values, vectors = np.linalg.eigh(1j * rest @ form @ rest.T)
    pairs = (vectors[:, 2 * m :] * np.sqrt(2 / values[2 * m :])).T
    return np.vstack([outputs[:m], pairs.imag @ rest, outputs[m:], pairs.real @ rest])
