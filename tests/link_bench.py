"""Records of a one-mode coherent optical link, simulated in time and sharing no code with the fit.

Units have hbar = 2: n photons give <x^2 + p^2> = 4n, and heterodyne vacuum has variance 2 in each quadrature.
"""

from collections import namedtuple
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

LEVELS = {"qpsk": [-1, 1], "16qam": [-3, -1, 1, 3]}
# Cycles a row and relative amplitude: mains with two harmonics, then two clocks.
SPURS = ((0.00113, 1.0), (0.00339, 0.6), (0.00565, 0.4), (0.125, 0.8), (0.3871, 0.7))

Truth = namedtuple("Truth", "gain snr_db noise total_noise phase clean")


def columns(field):
    return np.column_stack([field.real, field.imag])


def delayed(field, rows):
    """Band-limited, circular delay by any number of rows."""
    return fft.ifft(fft.fft(field) * np.exp(-2j * np.pi * fft.fftfreq(len(field)) * rows))


def interference(rows, rng, spur_share, wander, spurs=SPURS, wander_rows=5000):
    """What a receiver's electronics add to the vacuum: narrow spurs and a wandering mean."""
    time = np.arange(rows)[:, None]
    tones = sum(size * np.cos(2 * np.pi * (frequency * time + rng.random(2))) for frequency, size in spurs)
    tone_power = 2 * (1 + wander**2) * spur_share / (1 - spur_share)
    # Periods of wander_rows and longer, with no line that stands out.
    drift = np.zeros((rows, 2))
    for frequency in rng.random((32, 2)) / wander_rows:
        drift += np.cos(2 * np.pi * (frequency * time + rng.random(2)))
    return tones * np.sqrt(tone_power / np.mean(tones**2)) + drift * wander * np.sqrt(2 / np.mean(drift**2))


def vacuum_record(rows, seed, spur_share=0, wander=0, volts=1, spurs=SPURS, wander_rows=5000):
    """A receiver's record with no light in. `volts` scales all of it; the spurs' share counts the wander too."""
    rng = np.random.default_rng(seed)
    white = rng.normal(0, np.sqrt(2), (rows, 2))
    return volts * (white + interference(rows, rng, spur_share, wander, spurs, wander_rows))


@dataclass
class Link:
    """A transmitter, a fibre and a heterodyne receiver. The defaults are flawless."""

    photons: float = 2
    transmission: float = 0.2
    excess_noise: float = 0  # variance added to each quadrature
    modulation: str = "gaussian"  # or "qpsk", "16qam"
    oversampling: int = 1  # rows a symbol, root-raised-cosine shaped
    roll_off: float = 0.25
    repeat_every: int = 0  # rows in the looped pattern
    delay: float = 0  # received row n + delay answers sent row n
    frequency_offset: float = 0  # cycles a row, at the first received row
    chirp: float = 0  # cycles a row gained over the record
    phase_walk: float = 0  # radians per root row
    phase: float = 0  # radians, at the first received row
    bandwidth: float = 0  # 3 dB point of a two-pole Butterworth, which adds about 0.225 / bandwidth rows of delay
    echo: tuple = (0, 0)  # rows later, relative amplitude (may be complex)
    skew: float = 0  # rows by which p lags x
    skew_in_transmitter: bool = False
    gain_imbalance_db: float = 0  # x over p at the receiver, on the signal alone: each arm is in its own shot noise
    compression: float = 0  # the probes' rms amplitude over the modulator's saturation amplitude
    am_to_pm: float = 0  # radians in deep saturation, half of it at the saturation amplitude; needs compression
    offset: tuple = (0, 0)  # detector DC in x and p
    spur_share: float = 0  # as in vacuum_record: of the power with no light in
    wander: float = 0

    def records(self, rows, seed):
        """The sent and received quadratures, each of shape (rows, 2)."""
        sent, clean, white, electronic, _ = self._simulate(rows, seed)
        return sent, clean + white + electronic + self.offset

    def truth(self, rows, seed):
        """The figures of records(rows, seed), measured on its separate parts.

        `clean` is the noiseless received record without the offset. `noise` and `snr_db` count white noise alone;
        `total_noise` adds spurs and wander. `phase` is the carrier's, unwrapped, against the received row.
        """
        sent, clean, white, electronic, phase = self._simulate(rows, seed)
        power, noise = np.mean(clean**2), np.mean(white**2)
        snr_db = 10 * np.log10(power / noise) if power else -np.inf
        return Truth(power / np.mean(sent**2), snr_db, noise, np.mean((white + electronic) ** 2), phase, clean)

    def _simulate(self, rows, seed):
        # Separate streams, so that switching a flaw on leaves the other draws as they were.
        probe_rng, laser_rng, noise_rng = np.random.default_rng(seed).spawn(3)
        # Unrecorded rows follow the record and, as the filters are circular, also precede it.
        length = fft.next_fast_len(rows + 2 * int(abs(self.delay) + abs(self.echo[0])) + 4096)
        # Whole periods leave no seam in a looped pattern.
        period = self.repeat_every or self.oversampling
        length += -length % period
        probes = np.resize(self._probes(self.repeat_every or length, probe_rng), length)
        field = self._channel(self._modulator(probes))

        time = np.arange(rows)
        walk = np.concatenate([[0], np.cumsum(laser_rng.normal(0, self.phase_walk, rows - 1))])

        def carrier(at):
            cycles = self.frequency_offset * at + self.chirp * at**2 / (2 * rows)
            return self.phase + 2 * np.pi * cycles + np.interp(at, time, walk)

        # A receiver's late arm sees both the field and the beat note as they were earlier.
        lag = 0 if self.skew_in_transmitter else self.skew
        x = (field[:rows] * np.exp(1j * carrier(time))).real
        p = (delayed(field, lag)[:rows] * np.exp(1j * carrier(time - lag))).imag
        imbalance = 10 ** (self.gain_imbalance_db / 40)
        clean = np.column_stack([x * imbalance, p / imbalance])
        white = noise_rng.normal(0, np.sqrt(2 + self.excess_noise), (rows, 2))
        electronic = interference(rows, noise_rng, self.spur_share, self.wander)
        return columns(probes[:rows]), clean, white, electronic, carrier(time)

    def _probes(self, length, rng):
        if length % self.oversampling:
            raise ValueError("repeat_every must be a whole number of symbols")
        shape = (length // self.oversampling, 2)
        if self.modulation == "gaussian":
            symbols = rng.normal(size=shape)
        else:
            levels = LEVELS[self.modulation]
            symbols = rng.choice(levels, shape) / np.std(levels)
        pulses = np.zeros(length, complex)
        pulses[:: self.oversampling] = np.sqrt(2 * self.photons) * (symbols[:, 0] + 1j * symbols[:, 1])
        if self.oversampling == 1:
            return pulses
        cycles_a_symbol = np.abs(fft.fftfreq(length)) * self.oversampling
        edge = np.clip((cycles_a_symbol - 0.5) / self.roll_off + 0.5, 0, 1)
        return fft.ifft(fft.fft(pulses) * np.cos(np.pi / 2 * edge)) * self.oversampling

    def _modulator(self, field):
        if self.skew_in_transmitter:
            field = field.real + 1j * delayed(field.imag, self.skew).real
        # Rapp's model with smoothness 2; drive is the power over the saturation power.
        drive = self.compression**2 * np.abs(field) ** 2 / (4 * self.photons)
        field = field / (1 + drive**2) ** 0.25 * np.exp(1j * self.am_to_pm * drive / (1 + drive))
        if self.bandwidth:
            low_pass = signal.butter(2, self.bandwidth, analog=True)
            _, response = signal.freqs(*low_pass, worN=fft.fftfreq(len(field)))
            field = fft.ifft(fft.fft(field) * response)
        return field

    def _channel(self, field):
        later, amplitude = self.echo
        field = field + amplitude * delayed(field, later)
        return np.sqrt(self.transmission) * delayed(field, self.delay)
