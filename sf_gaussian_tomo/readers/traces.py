"""Raw traces, in which an oscilloscope took many samples of each pulse."""

from collections.abc import Iterator

import numpy as np

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers.options import Layout
from sf_gaussian_tomo.readers.read_options import ReadOptions
from sf_gaussian_tomo.readers.table import Rows, Table

STRONG_CORRELATION = 0.3
_ROWS_TO_CORRELATE = 20_000
# A scope's record may run this share of its length beyond the last pulse.
_SPARE_SHARE = 0.02
_SUGGESTION = "if it is a raw trace, pass"


def reduce_to_shots(
    blocks: Iterator[Rows], table: Table, layout: Layout, options: ReadOptions, notes: list[str]
) -> Iterator[Rows]:
    """Turn each `samples_per_shot` rows into one: the peak height of the pulse shape that fits them best."""
    size = options.samples_per_shot or 1
    shape = np.ones(size) if options.pulse_shape is None else np.array(options.pulse_shape)
    shape /= np.abs(shape).max()
    weights = shape / (shape @ shape)
    rest, rest_starts, shots = None, list[int](), 0
    for block in blocks:
        carried = 0 if rest is None else len(rest)
        values = block.values if rest is None else np.concatenate([rest, block.values])
        starts = [*rest_starts, *block.row_numbers[-carried % size :: size]]
        whole = len(values) // size
        rest, rest_starts = values[whole * size :], starts[whole:]
        if whole:
            pulses = values[: whole * size].reshape(whole, size, -1)
            # A level held through a shot is that shot's setting, or a cell that was never written.
            held = (pulses == pulses[:, :1]).all(axis=1) & (not layout.measured or pulses[:, 0] == table.fill)
            yield Rows(np.where(held, pulses[:, 0], weights @ pulses), starts[:whole])
            shots += whole
    left = 0 if rest is None else len(rest)
    if not shots:
        raise InputError(f"{table.label} has {left:,} rows, fewer than one shot of `samples_per_shot={size}`")
    method = "their mean" if options.pulse_shape is None else "the pulse shape"
    notes.append(f"each {size} rows were reduced to one shot by {method}")
    if left:
        notes.append(
            f"left out the last {left} row(s), which are less than a shot; check `samples_per_shot=`, and that the "
            "first row starts a pulse"
        )


def watch_for_trace(blocks: Iterator[Rows], shots: int, options: ReadOptions, notes: list[str]) -> Iterator[Rows]:
    """Pass rows on. If they are a multiple of `shots` and resemble their neighbours, suggest `samples_per_shot`."""
    rows, first = 0, np.empty((0, 0))
    for block in blocks:
        if len(first) < min(len(block.values), _ROWS_TO_CORRELATE):
            first = block.values[:_ROWS_TO_CORRELATE].copy()
        rows += len(block.values)
        yield block
    factor, spare = divmod(rows, shots)
    if factor < 2 or spare >= max(factor, _SPARE_SHARE * rows) or options.samples_per_shot == 1:
        return
    if (correlation := _neighbour_correlation(first)) > max(STRONG_CORRELATION, 4 / np.sqrt(len(first))):
        notes.append(
            f"has {factor} rows for each shot, and neighbouring rows are strongly correlated ({correlation:.1f}); "
            f"{_SUGGESTION} `samples_per_shot={factor * (options.samples_per_shot or 1)}`"
        )


def suggests_trace(note: str) -> bool:
    return _SUGGESTION in note


def _neighbour_correlation(values: np.ndarray) -> float:
    """The largest correlation, in any column, between a row and the next."""
    centred = values - values.mean(axis=0)
    centred /= np.abs(centred).max(axis=0).clip(min=1e-300)
    return float(((centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0).clip(min=1)).max())
