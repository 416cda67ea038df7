"""A device that is kept as a matrix: which kind it is, and the exact matrix that its rounded digits stand for."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..gaussian.projection import onto_lossless, onto_passive, onto_symplectic, rounding_explains
from ..gaussian.rounding import rounded_defect, rounding_errors
from ..gaussian.symplectic import Array, from_transfer_matrix, inverse, symplectic_defect
from ..limits import MAX_MODES
from ..readers import SUPPORTED_EXTENSIONS
from ..readers.grids.files import in_double_precision
from ..readers.grids.matrices import Matrices, matrix_of_frame, read_matrices

KINDS = ("U", "S", "X")
PAIRS = "pairs"
LEAST_DIGITS = 3
MAX_ENTRY = 1e9

_BESIDE = {"U": (), "S": ("r",), "X": ("Y", "d")}
_COMPANIONS = ("r", "Y", "d")
_LEAST_MOVE_NOTED = 1e-12
_CHOICES = (
    "Give `matrix='U'` if it is a transfer matrix of amplitudes, `matrix='S'` if it is a symplectic matrix, "
    "or `matrix='X'` if it acts on quadratures with loss or gain."
)


def holds_matrices(source: object) -> bool:
    """Whether this is an array, a data frame, a mapping of arrays, or the name of a table or array file."""
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in SUPPORTED_EXTENSIONS
    pandas = sys.modules.get("pandas")
    return isinstance(source, np.ndarray | list | Mapping) or bool(pandas and isinstance(source, pandas.DataFrame))


def device_arrays(source: object, matrix: str | None, label: str) -> tuple[dict[str, Array], list[str]]:
    """The arrays of a device under the names U, S, r, X, Y and d, with U square and rounding undone.

    Args:
        source: Anything for which `holds_matrices` is true.
        matrix: "U", "S" or "X": what a table holds, where its form does not say. "pairs" is U with its real and
            imaginary parts in turn.
        label: What messages call the source.

    Returns:
        The arrays, and notes on what was assumed or changed.

    Raises:
        InputError: If the source cannot be read, or could be more than one kind of matrix.
    """
    found = _read(source, label)
    arrays = {key: _numbers(value, f"{label}: {key or 'it'}") for key, value in found.arrays.items()}
    notes = list(found.notes)
    if matrix == PAIRS:
        key = "U" if "U" in arrays else next(iter(arrays))
        arrays, matrix = {"U": _from_pairs(arrays[key], found.transposed, label)}, "U"
    if matrix and len(arrays) == 1 and matrix not in arrays:
        arrays = {"": next(iter(arrays.values()))}
    elif matrix in arrays:
        arrays = {key: value for key, value in arrays.items() if key in (matrix, *_BESIDE[matrix])}
    elif matrix:
        raise InputError(f"{label} holds {', '.join(arrays)}, and no {matrix}. Leave `matrix=` out.")
    for key in {"", *KINDS}.intersection(arrays):
        shape = arrays[key].shape
        if len(shape) != 2 or not all(shape):
            raise InputError(f"{label}: {key or 'it'} must be a matrix, and has the shape {shape}.")
        if max(shape) > 2 * MAX_MODES:
            raise InputError(f"{label} is {shape[0]} by {shape[1]}, and the limit is {MAX_MODES} modes.")
    if "" in arrays:
        arrays = {matrix or _kind(arrays[""], found.of_quadratures, label, notes): arrays[""]}
    if "U" in arrays:
        arrays["U"] = _padded(_unrounded_transfer(arrays["U"].astype(complex), label, notes), notes)
    if "S" in arrays and (exact := _unrounded_symplectic(arrays["S"])) is not None:
        _note_move(arrays["S"], exact, "symplectic matrix", notes)
        arrays["S"] = exact
    if "X" in arrays and "" in found.arrays:
        notes.append("X was given alone, so the device is taken to add the least noise that X allows")
    return arrays, notes


def _read(source: object, label: str) -> Matrices:
    if isinstance(source, str | os.PathLike):
        return read_matrices(Path(source), KINDS, _COMPANIONS)
    if isinstance(source, Mapping):
        spelled = {key.lower(): key for key in (*KINDS, *_COMPANIONS)}
        known = {spelled[str(key).lower()]: value for key, value in source.items() if str(key).lower() in spelled}
        if not known:
            held = ", ".join(map(str, list(source)[:8])) or "nothing"
            raise InputError(f"{label} holds {held}. Give one of: S (and r); U; or X, Y and d.")
        return Matrices(known)
    if isinstance(source, np.ndarray | list):
        return Matrices({"": _numbers(source, label)})
    return matrix_of_frame(source, label)


def _numbers(value: object, what: str) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array("")
    if array.dtype.kind not in "iufc":
        raise InputError(f"{what} must be an array of numbers.")
    if not np.isfinite(array).all() or np.abs(array).max(initial=0) > MAX_ENTRY:
        raise InputError(f"{what} holds NaN, infinity or a value above {MAX_ENTRY:g}. Give finite numbers.")
    return in_double_precision(array)


def _from_pairs(table: Array, transposed: bool, label: str) -> Array:
    if np.iscomplexobj(table):
        return table
    stored = table.T if transposed else table
    if stored.ndim != 2 or stored.shape[1] % 2:
        raise InputError(
            f"{label} has the shape {stored.shape}, and pairs of real and imaginary parts need an even number of "
            "columns. If it is a real transfer matrix, give `matrix='U'`."
        )
    joined = stored[:, 0::2] + 1j * stored[:, 1::2]
    return joined.T if transposed else joined


def _kind(table: Array, of_quadratures: bool, label: str, notes: list[str]) -> str:
    """U or S, where the table can be only one of them."""
    rows, columns = table.shape
    if np.iscomplexobj(table):
        return "U"
    if 2 * min(rows, columns) == max(rows, columns):
        raise InputError(
            f"{label} is real and {rows} by {columns}, so it could hold real and imaginary parts without their "
            "names. Give `matrix='pairs'` if its columns are those parts in turn, or `matrix='U'` for a real transfer "
            "matrix. For another order, name the columns re0, re1, im0, im1."
        )
    if (rows != columns or rows % 2) and not of_quadratures:
        notes.append("it is real, and is read as a transfer matrix of amplitudes, not of powers")
        return "U"
    is_passive = not of_quadratures and _unrounded_passive(table) is not None
    is_symplectic = _unrounded_symplectic(table) is not None
    if is_symplectic and not is_passive:
        return "S"
    if not is_symplectic:
        refuse_other_ordering(table, label, _CHOICES)
        if is_passive and _unrounded_lossless(table) is not None:
            notes.append("it is real and unitary but not symplectic, so it is read as a transfer matrix")
            return "U"
    if is_passive:
        raise InputError(
            f"{label} is real, so it could be the transfer matrix of {rows} modes or act on the quadratures of "
            f"{rows // 2}. {_CHOICES}"
        )
    raise InputError(
        f"{label} is neither a passive transfer matrix nor symplectic, within the digits shown. {_CHOICES}"
    )


def refuse_other_ordering(S: Array, label: str, otherwise: str = "") -> None:
    """Raise an InputError if a matrix that is not symplectic would be so in xpxp order."""
    order = np.arange(len(S) - len(S) % 2).reshape(-1, 2).T.ravel()
    if S.shape == (len(order),) * 2 and _unrounded_symplectic(S[np.ix_(order, order)]) is not None:
        raise InputError(
            f"{label} is not symplectic in xxpp order, but it is in xpxp. Reorder it to (x1..xm, p1..pm), or name "
            f"the columns of its table x0, p0, x1, p1 and so on. {otherwise}".rstrip()
        )


def _defect_is_rounding(X: Array) -> bool:
    return bool(np.all(np.abs(symplectic_defect(X)) <= rounded_defect(X, LEAST_DIGITS)))


def _unrounded_symplectic(S: Array) -> Array | None:
    if len(S) != S.shape[1] or len(S) % 2 or S.imag.any() or not _defect_is_rounding(S.real):
        return None
    try:
        exact = onto_symplectic(S.real)
    except np.linalg.LinAlgError:
        return None
    return exact if rounding_explains(S.real, exact, rounding_errors(S.real, LEAST_DIGITS), inverse(exact).T) else None


def _unrounded_lossless(U: Array) -> Array | None:
    # A loss at one input is spread thin over the outputs, so both sides are tried where they should be orthonormal.
    if not all(_defect_is_rounding(from_transfer_matrix(side)) for side in (U, U.T) if len(side) <= side.shape[1]):
        return None
    exact = onto_lossless(U)
    shown, moved = _parts(U), _parts(exact)
    return exact if rounding_explains(shown, moved, _amplitude_errors(shown), moved) else None


def _unrounded_passive(U: Array) -> Array | None:
    """A chip that loses nothing on some path can seem to amplify once it is rounded."""
    if np.linalg.norm(U, 2) <= 1 + _LEAST_MOVE_NOTED:
        return U
    exact, shown = onto_passive(U), _parts(U)
    return exact if rounding_explains(shown, _parts(exact), _amplitude_errors(shown)) else None


def _amplitude_errors(parts: Array) -> Array:
    """No amplitude is above 1, so a 1 stands for 1.000 and not for 1.00."""
    return np.minimum(rounding_errors(parts, LEAST_DIGITS), 10.0**-LEAST_DIGITS / 2)


def _parts(U: Array) -> Array:
    return np.stack([U.real, U.imag])


def _unrounded_transfer(U: Array, label: str, notes: list[str]) -> Array:
    """The lossless matrix that the digits could stand for, or else the chip as measured."""
    if max(U.shape) > MAX_MODES:
        raise InputError(f"{label} has {max(U.shape)} modes, and the limit is {MAX_MODES}.")
    if (exact := _unrounded_lossless(U)) is not None:
        _note_move(U, exact, "unitary" if len(U) == U.shape[1] else "lossless matrix", notes)
    elif (exact := _unrounded_passive(U)) is not None:
        _note_move(U, exact, "matrix that amplifies nothing", notes)
    return U if exact is None else exact


def _note_move(shown: Array, exact: Array, what: str, notes: list[str]) -> None:
    if (move := np.abs(exact - shown).max()) > _LEAST_MOVE_NOTED * np.abs(shown).max():
        notes.append(
            f"it was moved to the nearest {what}, by at most {move:.2g} in any entry, which its rounding explains; "
            "results speak of the moved matrix"
        )


def _padded(U: Array, notes: list[str]) -> Array:
    outputs, inputs = U.shape
    if outputs != inputs:
        side = "input" if inputs < outputs else "output"
        notes.append(
            f"it has {outputs} output(s) and {inputs} input(s), so {abs(outputs - inputs)} dead {side} port(s) were "
            "added at the end"
        )
    return np.pad(U, ((0, max(U.shape) - outputs), (0, max(U.shape) - inputs)))
