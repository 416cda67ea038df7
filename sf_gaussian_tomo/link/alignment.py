"""The order in which a link's delay, phase and taps are found."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..gaussian.symplectic import Array, turned
from ..thresholds import THRESHOLD
from .lagged import filtered
from .phase import STILL, PhasePath, follow_phase
from .records import Records, amplitudes, phasors
from .search import Lock, echo_in, find_lock, first_signal
from .taps import Arrivals, TapFit, reach_for

# Where no signal was found, memory would be a signal too, and needs stronger evidence.
_FALSE_MEMORY_IN_THE_DARK = 1e-9
# Rough taps, and whatever is judged from residuals, come from this many rows of one mode.
_TRIAL_ROWS = 2**15
_SHORTEST_BLOCK, _MOST_BLOCKS = 16, 2**17
_MOST_ECHOES = 2
# An echo below both these shares of the power moves no figure.
_ECHO_IN_NOISE, _ECHO_IN_SIGNAL = 0.02, 1e-3
_COLOUR_LAGS = 16
_END_ROWS, _SLIP_SCORE = 256, 6.0


@dataclass(frozen=True, eq=False)
class Alignment:
    """How the outcomes of some records follow from their probes.

    Attributes:
        is_locked: Whether a signal was found at all. If not, row n is taken to answer row n.
        delay: Output row n + delay answers probe row n.
        fit: The taps, for the records `delayed` by that.
        reach: How far from the main tap the signal is spread, or None if it has no memory.
        memory_p_value: Of "there is only the main tap"; None if the records cannot tell.
        colour: How many times the noise in its loudest band can exceed its mean.
        trial: The inputs, the fitted signal and the residuals of the first rows.
        skipped: The rows at the start that have no probes. All the rest speaks of the records after them.
    """

    is_locked: bool
    delay: int
    fit: TapFit
    reach: int | None
    memory_p_value: float | None
    colour: float
    trial: tuple[Array, Array, Array]
    skipped: int

    @property
    def phase(self) -> PhasePath:
        return self.fit.paths.phase

    @property
    def overlap(self) -> float:
        """How many rows count as one in the gain, since signal and noise both resemble their neighbours."""
        signal, noise = (_autocorrelation(table - table.mean(axis=0)) for table in self.trial[1:])
        return max(1.0, 1 + 2 * float(signal @ noise))

    @property
    def records(self) -> Records:
        """Row by row, as a link without delay and with a steady phase would have given them."""
        records = self.fit.paths.records
        if not self.phase.moves:
            return records
        return records.turned_back(self.phase.between, self.fit.detector_offset(self.reach))

    @property
    def slips(self) -> bool:
        """Whether the taps miss much of the signal at either end. Lost rows spoil all that lies on one side."""
        fit, noise = self.fit, np.trace(self.fit.noise(self.reach))
        rows = min(_END_ROWS, fit.count)
        for first in (0, fit.count - rows):
            _, signal, left = fit.residuals(self.reach, rows, first)
            # A signal that is not there stays in the residuals, with its sign turned.
            missed, power = -np.vdot(signal - signal.mean(axis=0), left), np.var(signal, axis=0).sum() * rows
            if missed > max(power / 2, _SLIP_SCORE * np.sqrt(power * noise / left.shape[1] * self.overlap)):
                return True
        return False

    def detector_noise(self) -> Iterator[Array]:
        """The residuals of all rows as the detectors saw them, in pieces."""
        for first, last in self.fit.paths.records.first(self.fit.count).stretches():
            start = self.fit.paths.span[0] + self.fit.reach + first
            turns = phasors(self.phase.between(start, start + last - first))
            yield turned(self.fit.residuals(self.reach, last - first, first)[2], turns[:, None])


def align(records: Records, *, search: bool = True) -> Alignment | None:
    """None if the records are too short. Without the `search` for a delay and a phase, only the taps are fitted."""
    skipped = records.idle_start()
    records = records.after(skipped)
    if not reach_for(records):
        return None
    lock = find_lock(records) if search else None
    paths = Arrivals(records) if lock is None else _paths(records, lock)
    delay = 0 if lock is None else lock.delay
    guess = _main_tap(paths)
    fit = TapFit(paths, reach_for(paths.records), guess)
    if lock is not None and (lag := fit.main_lag()):
        paths = _delayed_further(paths, records, delay, lag)
        delay, fit = delay + lag, TapFit(paths, reach_for(paths.records), _main_tap(paths))
    rows = _trial_rows(records)
    colour = _colour(fit.residuals(fit.best_reach(1.0), rows)[2])
    p_value = fit.memory_p_value(colour)
    if search and lock is None and p_value is not None and p_value > _FALSE_MEMORY_IN_THE_DARK:
        p_value = None
    reach = fit.best_reach(colour) if p_value is not None and p_value < THRESHOLD else None
    return Alignment(lock is not None, delay, fit, reach, p_value, colour, fit.residuals(reach, rows), skipped)


def _trial_rows(records: Records) -> int:
    return max(_TRIAL_ROWS // records.modes, 200 * records.modes)


def _paths(whole: Records, lock: Lock) -> Arrivals:
    """The phase is followed twice: roughly in the rows that showed the signal, then with its taps in all of them."""
    records = whole.delayed(lock.delay)
    window = records.first(max(min(lock.rows, int(300 * lock.rows / lock.evidence)), _trial_rows(records)))
    output, signal = first_signal(window, lock)
    length = _block_length(records, signal)
    overlaps, powers = (_block_sums(terms, length) for terms in (output * signal.conj(), np.abs(signal) ** 2))
    rough = Arrivals(window, follow_phase(overlaps, powers, length, lock.frequency))
    if _are_held(window.probes(0, window.rows)):
        # A path could then mimic the device. The fit of drift knows what that costs, so only whole turns come off here.
        frequency = rough.phase.frequency
        turning = PhasePath(np.array([0, records.rows - 1]), np.zeros(2), frequency, rough.phase.frequency_stderr)
        return Arrivals(records, turning if abs(frequency) * window.rows > 1 else STILL)
    fit = TapFit(rough, reach_for(window), _main_tap(rough))
    taps = fit.taps(fit.best_reach(2.0))
    frequency = rough.phase.frequency
    paths = Arrivals(records, follow_phase(*_overlaps(records, taps, frequency, length), length, frequency))
    return _with_further_paths(paths, window.rows, fit)


def _are_held(probes: Array) -> bool:
    """Whether they change little within a block of rows."""
    steps = (np.mean((probes[lag:] - probes[:-lag]) ** 2) for lag in (_SHORTEST_BLOCK - 1, _SHORTEST_BLOCK))
    return bool(max(steps) <= probes.var(axis=0).mean())


def _block_length(records: Records, signal: Array) -> int:
    """Oversampled rows resemble their neighbours, and so does their noise."""
    alike = abs(np.vdot(signal[1:], signal[:-1])) / max(float(np.vdot(signal, signal).real), 1e-300)
    return max(_SHORTEST_BLOCK * (1 if alike < 0.5 else 4), -(-records.rows // _MOST_BLOCKS))


def _block_sums(terms: Array, length: int) -> Array:
    return terms[: len(terms) // length * length].reshape(-1, length).sum(axis=1)


def _overlaps(records: Records, taps: Array, frequency: float, length: int) -> tuple[Array, Array]:
    """For each block of rows, outcome times conjugate signal with `frequency` taken off, and the signal's power."""
    reach, overlaps, powers = len(taps) // 2, [], []
    first = next(records.chunks())
    mean_probe, offset = (table.mean(axis=0) for table in first)
    turning = phasors(-2 * np.pi * frequency * np.arange(next(records.stretches(length))[1]))
    for start, stop in records.stretches(length):
        probes = records.probes(max(start - reach, 0), min(stop + reach, records.rows)) - mean_probe
        probes = np.pad(probes, ((max(reach - start, 0), max(stop + reach - records.rows, 0)), (0, 0)))
        signal = filtered(probes, taps[::-1])
        products = np.einsum("ij,ij->i", amplitudes(records.outcomes(start, stop) - offset), amplitudes(signal).conj())
        turned = _block_sums(products * turning[: stop - start], length)
        overlaps.append(turned * np.exp(-2j * np.pi * frequency * start))
        powers.append(_block_sums(np.einsum("ij,ij->i", signal, signal), length))
    return np.concatenate(overlaps), np.concatenate(powers)


def _with_further_paths(paths: Arrivals, rows: int, fit: TapFit) -> Arrivals:
    """With the receiver's image and any far echoes that the first rows show."""
    trial, guess = replace(paths, records=paths.records.first(rows)), fit.taps(None)[0]
    if paths.phase.moves:
        reach = min(fit.best_reach(2.0) + 2, fit.reach)
        fit, imaged = (TapFit(replace(trial, has_image=image), reach, guess) for image in (False, True))
        if imaged.improves_on(fit):
            trial, fit = imaged.paths, imaged
    for _ in range(_MOST_ECHOES):
        inputs, signal, residuals = fit.residuals(fit.reach, rows)
        least = min(_ECHO_IN_NOISE, _ECHO_IN_SIGNAL * np.var(signal) / max(np.var(residuals), 1e-300))
        echo = echo_in(inputs[fit.reach : len(inputs) - fit.reach, : len(guess)], residuals, least)
        if echo is None or min(abs(echo - other) for other in (0, *trial.echoes)) <= reach_for(paths.records):
            break
        trial = replace(trial, echoes=(*trial.echoes, echo))
        fit = TapFit(trial, fit.reach, guess)
    return replace(trial, records=paths.records)


def _delayed_further(paths: Arrivals, whole: Records, delay: int, lag: int) -> Arrivals:
    """The phase belongs to the outcomes' rows, which now start elsewhere."""
    phase = paths.phase.shifted(max(delay, 0) - max(delay + lag, 0)) if paths.phase.moves else STILL
    return Arrivals(whole.delayed(delay + lag), phase, tuple(echo - lag for echo in paths.echoes), paths.has_image)


def _main_tap(paths: Arrivals) -> Array:
    """Roughly, from the first rows."""
    rows = min(paths.records.rows, _trial_rows(paths.records) // 8)
    probes, outcomes = paths.records.probes(0, rows), paths.outcomes(0, rows)[0]
    probes = probes - probes.mean(axis=0)
    return np.linalg.lstsq(probes.T @ probes, probes.T @ outcomes, rcond=1e-6)[0].T


def _colour(residuals: Array) -> float:
    """A bound on the peak of the residuals' spectrum over its mean, from the correlations that stand out."""
    return 1 + 2 * float(np.abs(_autocorrelation(residuals)).sum())


def _autocorrelation(series: Array) -> Array:
    """At the first lags, and zero where chance explains it."""
    power = max(float(np.vdot(series, series)), 1e-300)
    alike = np.array([np.vdot(series[lag:], series[:-lag]) / power for lag in range(1, _COLOUR_LAGS + 1)])
    return alike * (np.abs(alike) > 4 / np.sqrt(series.size))
