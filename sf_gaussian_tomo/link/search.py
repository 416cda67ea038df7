"""Finds the delay and the frequency offset at which the outcomes answer the probes."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..gaussian.symplectic import Array
from .records import Records, amplitudes, phasors

# The search reads this many rows of one mode, and fewer of more. Delays reach half as far.
_WINDOWS = (2**13, 2**18)
_LEAST_WINDOW = 2**11
# Light too dim to give away its delay first is sought at every frequency, but only within this many rows.
_DIM_DELAYS, _DIM_WINDOW = 128, 2**14
# A phase that wanders stays coherent only over short segments.
_SEGMENTS = (2**7, 2**10, 2**13, 2**18)
_FALSE_LOCKS = 1e-4
# A repeated pattern answers equally well at several delays. The shortest that is nearly the best is taken.
_NEARLY_BEST = 0.6
# Noise reaches this many times its mean in no bin of a spectrum. Weak tones do no harm, and a pattern is all tones.
_TONE_HEIGHT, _LEAST_BESIDE_TONES, _MOST_BESIDE_TONES = 30, 0.002, 0.8


@dataclass(frozen=True)
class Lock:
    """Where the signal was found.

    Attributes:
        delay: Output row n + delay answers probe row n, to within a filter's length.
        frequency: The offset in cycles a row, roughly.
        segment: The phase holds for about this many rows.
        evidence: Minus the logarithm of the chance that noise gives such a line.
        rows: How many rows it took to find it.
        output: The mode in which it was seen. Others may have delays of their own.
    """

    delay: int
    frequency: float
    segment: int
    evidence: float
    rows: int
    output: int


def largest_delay(records: Records) -> int:
    """The longest delay that is looked for, either way."""
    return _window_sizes(records)[-1] // 2


def find_lock(records: Records) -> Lock | None:
    """None if the outcomes answer the probes at no delay and no frequency."""
    for rows in _window_sizes(records):
        sent, received = _window(records, rows)
        locks = (_best_lock(*pair, _likely_delays(*pair), _SEGMENTS) for pair in _versions(sent, received))
        lock = next(filter(None, locks), None)
        # A short window cannot rule out a stronger answer beyond its reach, so it must explain much of what it holds.
        if lock is not None and (rows == _window_sizes(records)[-1] or lock.evidence > rows / 20):
            return lock
    sent, received = _window(records, max(_DIM_WINDOW // records.modes, _LEAST_WINDOW))
    reach = min(_DIM_DELAYS // records.modes, len(sent) // 4)
    return _best_lock(sent, received, range(-reach, reach + 1), _SEGMENTS[-1:])


def first_signal(records: Records, lock: Lock) -> tuple[Array, Array]:
    """For records that are `delayed` by the lock: its output without the frequency offset, and the
    combination of probes that it answers. They differ by a factor, whose phase may wander."""
    sent, received = _window(records, records.rows)
    output = received[:, lock.output] * phasors(-2 * np.pi * lock.frequency * np.arange(len(sent)))
    inputs = np.hstack([sent, sent.conj()])
    sums = np.add.reduceat(output[:, None] * inputs.conj(), np.arange(0, len(sent), lock.segment))
    return output, inputs @ np.linalg.svd(sums, full_matrices=False)[2][0]


def echo_in(probes: Array, residuals: Array, least: float) -> int | None:
    """The delay at which the residuals still answer the probes, with at least this share of their power."""
    sent, left = (amplitudes(table - table.mean(axis=0)).astype(np.complex64) for table in (probes, residuals))
    delays, power = _correlation(left[:, _brightest(left)], np.hstack([sent, sent.conj()]))
    lock = _best_lock(sent, left, [int(delays[np.argmax(power)])], _SEGMENTS[-1:])
    is_echo = lock is not None and abs(lock.frequency) * len(sent) <= 1 and lock.evidence > least * len(sent)
    return lock.delay if lock is not None and is_echo else None


def _window_sizes(records: Records) -> list[int]:
    return sorted({min(records.rows, max(rows // records.modes, _LEAST_WINDOW)) for rows in _WINDOWS})


def _window(records: Records, rows: int) -> tuple[Array, Array]:
    """Centred, and scaled so that single precision holds any units."""
    tables = []
    for read in (records.probes, records.outcomes):
        table = read(0, min(rows, records.rows))
        table = table - table.mean(axis=0)
        tables.append(amplitudes(table / max(np.abs(table).max(), 1e-300)).astype(np.complex64))
    return tables[0], tables[1]


def _versions(sent: Array, received: Array) -> Iterator[tuple[Array, Array]]:
    """A pilot tone answers itself at every delay, so what is sent beside one is tried first."""
    rest = _without_tones(sent)
    if _LEAST_BESIDE_TONES < float(np.var(rest)) / (float(np.var(sent)) + 1e-30) < _MOST_BESIDE_TONES:
        yield rest, _without_tones(received)
    yield sent, received


def _without_tones(series: Array) -> Array:
    spectrum = scipy.fft.fft(series, axis=0)
    power = spectrum.real**2 + spectrum.imag**2
    # The second pass takes the skirts, which stand out only once the tone has gone.
    for _ in range(2):
        power *= power < _TONE_HEIGHT * power.mean(axis=0)
    return scipy.fft.ifft(spectrum * (power > 0), axis=0)


def _brightest(received: Array) -> int:
    return int(np.argmax(np.sum(np.abs(received) ** 2, axis=0)))


def _likely_delays(sent: Array, received: Array) -> set[int]:
    """From the plain correlation, and from that of each row's step from the last, which no offset changes."""
    sent_steps, received_steps = (np.sum(side[1:] * side[:-1].conj(), axis=1) for side in (sent, received))
    sent_steps = sent_steps - sent_steps.mean()
    found = {0}
    for output, inputs in (
        (received[:, _brightest(received)], np.hstack([sent, sent.conj()])),
        (received_steps - received_steps.mean(), np.column_stack([sent_steps, sent_steps.conj()])),
    ):
        delays, power = _correlation(output, inputs)
        strong = delays[power >= _NEARLY_BEST * power.max()]
        found |= {int(delays[np.argmax(power)]), int(strong[np.argmin(np.abs(strong))])}
    return found


def _correlation(output: Array, inputs: Array) -> tuple[Array, Array]:
    """Each delay up to half the rows, and the power of the correlation there, summed over the inputs."""
    reach = len(output) // 2
    size = scipy.fft.next_fast_len(len(output) + reach)
    spectra = scipy.fft.fft(output, size) * scipy.fft.fft(inputs.T, size).conj()
    delays = np.arange(-reach, reach + 1)
    return delays, np.sum(np.abs(scipy.fft.ifft(spectra)[:, delays]) ** 2, axis=0)


def _best_lock(sent: Array, received: Array, delays: Iterable[int], segments: Iterable[int]) -> Lock | None:
    brightest, rows, locks = _brightest(received), len(sent), []
    output = received[:, brightest]
    for delay in delays:
        probes, outcomes = sent[max(-delay, 0) : rows - max(delay, 0)], output[max(delay, 0) : rows + min(delay, 0)]
        for products in (outcomes * probes.T.conj(), outcomes * probes.T):
            lines = (_line(products, length) for length in {min(length, len(outcomes)) for length in segments})
            evidence, frequency, length = max(lines)
            locks.append(Lock(delay, frequency, length, evidence, rows, brightest))
    best = max(lock.evidence for lock in locks)
    if best < math.log(8 * rows**2 / _FALSE_LOCKS):
        return None
    rivals = [lock for lock in locks if lock.evidence >= _NEARLY_BEST * best]
    return min(rivals, key=lambda lock: (abs(lock.delay), round(abs(lock.frequency) * _SEGMENTS[0]), -lock.evidence))


def _line(products: Array, length: int) -> tuple[float, float, int]:
    """The evidence for the highest line in the spectrum of the products, its frequency, and the segments' `length`."""
    segments = products[:, : products.shape[1] // length * length].reshape(-1, length)
    size = 16 * scipy.fft.next_fast_len(-(-length // 8))
    spectra = scipy.fft.fft(segments, size)
    power = np.sum(spectra.real**2 + spectra.imag**2, axis=0)
    # Probes that are not white raise the floor in some bands, so the line is held against the highest.
    bands = power.reshape(16 if length >= _LEAST_WINDOW else 4, -1)
    count = len(segments)
    floor = np.median(bands[:, :: max(1, size // 2**13)], axis=1).max() * count / (count - 0.31)
    peak = int(np.argmax(power))
    height = max(float(power[peak] / max(floor, 1e-6 * power.mean(), 1e-30)), 1.0)
    # Chernoff's bound on the tail of a sum of `count` exponential terms.
    return count * (height - 1 - math.log(height)), (peak / size + 0.5) % 1 - 0.5, length
