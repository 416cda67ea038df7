"""A passive device as a chip: a unitary between lossy inputs and lossy outputs."""

from dataclasses import dataclass

import numpy as np

from ....gaussian.symplectic import Array
from .port_scaling import ScaledBlock, scaled_blocks
from .spectra import matrix_spectrum, rms

# A port is dead if its amplitude is less than ten times its noise.
_LIVE_POWER = 100
# The chance that noise alone links any input to an output.
_FALSE_LINKS = 1e-4
_ENOUGH_DRAWS = 100
# Where ports may pair up unseen, a block that is less even than this may be a part of a larger one.
_PLAUSIBLE_UNEVENNESS = 0.05
# No entry of a unitary and no transmission can be off by more.
_UNKNOWN = 1.0


@dataclass(frozen=True, eq=False)
class Chip:
    """The transfer matrix as diag(sqrt(output_transmission)) unitary diag(sqrt(input_transmission)).

    Two things are conventions, because no measurement from outside can settle them. The ports' phases are part of
    `unitary`. And loss that all the paths of a block share is split so that its best input and its best output have
    the same transmission: only the product of an input's and an output's transmission is measured.

    A standard error of 1 marks a figure that the run does not determine, such as the entries of a dead port, which
    merely complete the unitary.

    Attributes:
        unitary: The lossless part, output by input.
        unitary_stderr: The standard error of each entry's real part and of its imaginary part, as their rms.
        input_transmission: The share of the power that passes each input.
        input_transmission_stderr: Its standard error.
        output_transmission: The share of the power that passes each output.
        output_transmission_stderr: Its standard error.
        path_loss_db: The loss that the ports cannot explain: how much more the worst superposition of inputs loses
            than the best, in dB, once the ports' losses are taken out. At zero the formula above is exact.
        path_loss_db_stderr: Its rms error. Noise alone gives a `path_loss_db` of about this size.
        input_blocks: For each input, the number of the block that it belongs to, or -1 if it is dead. Blocks are the
            parts of the chip that exchange no light; in a permutation, each path is one.
        output_blocks: The same for each output.
    """

    unitary: Array
    unitary_stderr: Array
    input_transmission: Array
    input_transmission_stderr: Array
    output_transmission: Array
    output_transmission_stderr: Array
    path_loss_db: float
    path_loss_db_stderr: float
    input_blocks: Array
    output_blocks: Array


def chip_of(U: Array, errors: Array, noise: Array) -> Chip | None:
    """The chip with the transfer matrix U.

    Args:
        U: The measured transfer matrix, output by input.
        errors: A stack of simulated errors of U.
        noise: The mean squared error of each entry of U from the shots alone, which hides a faint entry.

    Returns:
        None if no light was seen to pass.
    """
    m, powers = len(U), np.abs(U) ** 2
    bright = [powers.sum(axis=axis) > _LIVE_POWER * noise.sum(axis=axis) for axis in (1, 0)]
    links = (powers > np.log(m**2 / _FALSE_LINKS) * noise) & np.outer(*bright)
    rows, columns = np.flatnonzero(links.any(axis=1)), np.flatnonzero(links.any(axis=0))
    if not len(rows):
        return None
    blocks = list(scaled_blocks(U, links, m - max(len(rows), len(columns))))
    # In a small block, a dead input and a dead output cannot be told from a large loss on some path.
    stray_pairs = m - max(len(rows), len(columns)) > sum(min(block.matrix.shape) - block.rank for block in blocks)
    unknown = [b for b in blocks if not b.is_determined or (stray_pairs and b.unevenness > _PLAUSIBLE_UNEVENNESS)]
    outputs, inputs = _port_figures(U, errors, blocks)

    live = np.ix_(rows, columns)
    scale = np.outer(outputs.amplitudes[rows], inputs.amplitudes[columns])
    scaled, shifts = U[live] / scale, outputs.shifts[:, rows, None] + inputs.shifts[:, None, columns]
    rank = max(sum(block.rank for block in blocks), len(rows) + len(columns) - m)
    polar = _Polar(scaled, rank)
    moves, stretches = polar.errors(errors[:, rows[:, None], columns] / scale - shifts * scaled)
    path_loss = matrix_spectrum(np.diag(polar.values**2), stretches).spread_db()

    stderr = np.full((m, m), _UNKNOWN)
    stderr[live] = np.minimum(entry_stderr(moves, polar.rounded, noise[live] / scale**2), _UNKNOWN)
    for block in unknown:
        stderr[np.ix_(block.rows, block.columns)] = _UNKNOWN
        outputs.extra_stderr[block.rows] = inputs.extra_stderr[block.columns] = _UNKNOWN
    return Chip(
        polar.completed(rows, columns, m),
        stderr,
        *inputs.transmissions(),
        *outputs.transmissions(),
        *path_loss,
        inputs.blocks,
        outputs.blocks,
    )


class _Side:
    """The inputs or the outputs: their amplitudes, and a stack of relative errors of those."""

    def __init__(self, modes: int, draws: int) -> None:
        self.amplitudes, self.shifts = np.zeros(modes), np.zeros((draws, modes))
        self.blocks, self.extra_stderr = np.full(modes, -1), np.zeros(modes)

    def transmissions(self) -> tuple[Array, Array]:
        power = self.amplitudes**2
        return power, np.minimum(np.hypot(2 * power * rms(self.shifts), self.extra_stderr), np.maximum(power, _UNKNOWN))


def _port_figures(U: Array, errors: Array, blocks: list[ScaledBlock]) -> tuple[_Side, _Side]:
    outputs, inputs = _Side(len(U), len(errors)), _Side(len(U), len(errors))
    for number, block in enumerate(blocks):
        own = errors[:, block.rows[:, None], block.columns] / np.outer(block.outputs, block.inputs)
        after, before = block.amplitude_errors(own)
        shared = ((np.log(block.inputs) + before).max(axis=1) - (np.log(block.outputs) + after).max(axis=1)) / 2
        for side, ports, amplitudes, shifts in (
            (outputs, block.rows, block.outputs, after + shared[:, None]),
            (inputs, block.columns, block.inputs, before - shared[:, None]),
        ):
            side.amplitudes[ports], side.shifts[:, ports], side.blocks[ports] = amplitudes, shifts, number
    for side, other, axis in ((outputs, inputs, 1), (inputs, outputs, 0)):
        # What little is seen at a dead port bounds its transmission.
        seen = np.sum(np.abs(U) ** 2, axis=axis) / np.mean(other.amplitudes[other.blocks >= 0] ** 2)
        side.extra_stderr[side.blocks < 0] = seen[side.blocks < 0]
    return outputs, inputs


class _Polar:
    """A matrix with its `rank` largest singular values rounded to 1."""

    def __init__(self, matrix: Array, rank: int) -> None:
        left, values, right = np.linalg.svd(matrix)
        self._left, self.values, self._right = left[:, :rank], values[:rank], right[:rank]
        kept = np.concatenate([np.ones(rank), np.minimum(values[rank:], 1)])
        self.rounded = (left[:, : len(kept)] * kept) @ right[: len(kept)]
        self._missing = (left * np.sqrt(1 - np.pad(kept, (0, len(left) - len(kept))) ** 2))[:, rank:]

    def errors(self, changes: Array) -> tuple[Array, Array]:
        """For a stack of changes of the matrix, those of `rounded` and of the matrix with eigenvalues `values`^2."""
        inner = self._left.conj().T @ changes @ self._right.conj().T
        adjoint = np.swapaxes(inner, 1, 2).conj()
        turn = (inner - adjoint) / np.maximum(np.add.outer(self.values, self.values), 1e-12)
        stretches = inner * self.values + self.values[:, None] * adjoint
        return changes + self._left @ (turn - inner) @ self._right, stretches

    def completed(self, rows: Array, columns: Array, modes: int) -> Array:
        """A unitary that holds `rounded` at these rows and columns."""
        unitary, every = np.zeros((modes, modes), dtype=complex), np.arange(modes)
        unitary[np.ix_(rows, columns)] = self.rounded
        unitary[np.ix_(rows, np.setdiff1d(every, columns)[: self._missing.shape[1]])] = self._missing
        if len(rows) < modes:
            unitary[np.setdiff1d(every, rows)] = np.linalg.svd(unitary[rows])[2][len(rows) :]
        return unitary


def entry_stderr(moves: Array, unitary: Array, noise: Array) -> Array:
    """Few draws give only each row's level, and the pattern within it is that of independent errors."""
    variance = rms(moves) ** 2 / 2
    if len(moves) >= _ENOUGH_DRAWS:
        return np.sqrt(variance)
    pattern = noise + np.abs(unitary) ** 2 @ noise.T @ np.abs(unitary) ** 2
    return np.sqrt(pattern * np.mean(variance / pattern, axis=1, keepdims=True))
