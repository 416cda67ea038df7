"""Passive meshes of neighbouring beam splitters or Mach-Zehnder interferometers.

Strawberry Fields' triangular mesh gives the wrong unitary, and its others multiply full matrices for every gate.
"""

import cmath
import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..gaussian.symplectic import Array
from .circuit import Op
from .gates import beam_splitter, mach_zehnder

_NEGLIGIBLE = 1e-15


def beam_splitter_mesh(U: Array, modes: Sequence[int]) -> list[Op]:
    """Phases, then a triangle of beam splitters, that act on `modes` as the unitary U."""
    remaining = np.array(U, dtype=complex)
    splitters = []
    for column in range(len(U) - 1):
        for row in range(len(U) - 1, column, -1):
            upper, lower = complex(remaining[row - 1, column]), complex(remaining[row, column])
            if abs(lower) > _NEGLIGIBLE:
                theta, phi = _splitting_into(upper, lower)
                remaining[row - 1 : row + 1] = beam_splitter(-theta, phi) @ remaining[row - 1 : row + 1]
                splitters.append(Op("BSgate", (theta, phi), (modes[row - 1], modes[row])))
    return _phase_shifters(zip(modes, np.diagonal(remaining), strict=True)) + splitters[::-1]


def splitters_on(U: Array, pairs: Sequence[tuple[int, ...]]) -> list[Op] | None:
    """Beam splitters on these pairs of modes, in this order, and phases among them, that act as the unitary U.

    Each diagonal of a corner of U is nulled by a chain of splitters from the start or from the end, as Clements does.
    That serves rectangles and triangles either way up. None if the pairs have no such chains.
    """
    return _nulling(U, pairs, list(range(len(U)))) or _nulling(U, pairs, list(range(len(U)))[::-1])


def _nulling(U: Array, pairs: Sequence[tuple[int, ...]], order: list[int]) -> list[Op] | None:
    remaining, left = np.array(U, dtype=complex), dict(enumerate(pairs))
    early: dict[int, Op] = {}
    late: dict[int, Op] = {}
    for length in range(1, len(U)):
        rows, columns = order[-length:], order[:length]
        if chain := _chain(left, [(order[k], order[k + 1]) for k in reversed(range(length))]):
            for place, row, column in zip(chain, rows[::-1], columns[::-1], strict=True):
                modes = list(left.pop(place))
                first, second = remaining[row, modes].conj()
                kept = (second.conjugate(), -first.conjugate()) if modes[0] == column else (first, second)
                theta, phi = _splitting_into(*kept)
                remaining[:, modes] = remaining[:, modes] @ beam_splitter(theta, phi)
                early[place] = Op("BSgate", (-theta, phi), tuple(modes))
        elif chain := _chain(dict(reversed(left.items())), [(order[k - 1], order[k]) for k in range(-length, 0)]):
            for place, row, column in zip(chain, rows, columns, strict=True):
                modes = list(left.pop(place))
                first, second = remaining[modes, column]
                kept = (second.conjugate(), -first.conjugate()) if modes[0] == row else (first, second)
                theta, phi = _splitting_into(*kept)
                remaining[modes] = beam_splitter(-theta, phi) @ remaining[modes]
                late[place] = Op("BSgate", (theta, phi), tuple(modes))
        else:
            return None
    early |= {place: Op("BSgate", (0.0, 0.0), pair) for place, pair in left.items()}
    # The phases that are left stand on each mode before its first late splitter.
    ops, phases = [], dict(enumerate(np.diagonal(remaining)))
    for place, pair in enumerate(pairs):
        if place in late:
            ops += _phase_shifters([(mode, phases.pop(mode)) for mode in pair if mode in phases])
        ops.append(late.get(place) or early[place])
    return ops + _phase_shifters(phases.items())


def _chain(pairs: dict[int, tuple[int, ...]], wanted: list[tuple[int, int]]) -> list[int] | None:
    """The keys of `pairs` that light can meet, before any other, on the `wanted` modes in turn."""
    chain: list[int] = []
    for modes in wanted:
        met = next((place for place, pair in pairs.items() if place not in chain and set(pair) & set(modes)), None)
        if met is None or set(pairs[met]) != set(modes):
            return None
        chain.append(met)
    return chain


def _splitting_into(upper: complex, lower: complex) -> tuple[float, float]:
    """The arguments of the beam splitter that sends its first input into these two amplitudes, up to a factor."""
    return math.atan2(abs(lower), abs(upper)), cmath.phase(lower) - cmath.phase(upper)


def as_mach_zehnders(ops: Iterable[Op]) -> list[Op]:
    """The same unitary as these Rgates and BSgates, from MZgates followed by one phase per mode."""
    owed: dict[int, complex] = {}
    result = []
    for op in ops:
        if op.name == "Rgate":
            owed[op.modes[0]] = owed.get(op.modes[0], 1) * cmath.exp(1j * op.args[0])
            continue
        wanted = beam_splitter(*op.args) * [owed.get(mode, 1) for mode in op.modes]
        inner = 2 * math.atan2(abs(wanted[0, 0]), abs(wanted[0, 1]))
        outer = cmath.phase(wanted[0, 0] * wanted[0, 1].conjugate() - wanted[1, 0] * wanted[1, 1].conjugate())
        owed.update(zip(op.modes, (wanted * mach_zehnder(inner, outer).conj()).sum(axis=1), strict=True))
        result.append(Op("MZgate", (inner, outer), op.modes))
    return result + _phase_shifters(sorted(owed.items()))


def _phase_shifters(factors: Iterable[tuple[int, complex]]) -> list[Op]:
    angles = ((mode, cmath.phase(factor)) for mode, factor in factors)
    return [Op("Rgate", (angle,), (mode,)) for mode, angle in angles if abs(angle) > _NEGLIGIBLE]
