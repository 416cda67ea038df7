"""What is known of the bench, from a profile and from calibration records, as the estimator needs it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..estimation.data.gain_errors import GainErrors
from ..estimation.data.response import Response
from ..estimation.findings import Check
from ..gaussian.symplectic import Array, from_mode_blocks, quadrature_indices
from .profile import PerPort, Profile, Source, at_ports
from .reference import Reference
from .settings import Arrangement


@dataclass(frozen=True, eq=False)
class ShotNoiseScale:
    """Per detector column, from vacuum and dark records: quadrature = (reading - offset) / scale.

    The other fields are in quadrature units. The two records' errors are independent, and `dark_share` is the part
    of the vacuum's variance that is taken to be electronic for want of a dark record. `lines` is the variance of
    spurs and of a wandering offset in the samples: until it is measured there, from none to all of the vacuum record's.
    """

    offset: Array
    scale: Array
    electronic_variance: Array
    offset_stderr: Array
    vacuum_stderr: Array
    dark_stderr: Array
    dark_share: Array | float = 0.0
    faults: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()
    lines: Array | float = 0.0
    lines_stderr: Array | float = 0.0

    @property
    def floor_stderr(self) -> Array:
        return np.sqrt(self.vacuum_stderr**2 + self.dark_stderr**2 + self.lines_stderr**2)

    def with_lines(self, seen: Array) -> "ShotNoiseScale":
        """Once the samples have shown their own lines. Far more than the vacuum record has is the device's doing."""
        lines = np.minimum(seen, 4 * self.lines)
        return replace(self, lines=lines, lines_stderr=np.minimum(self.vacuum_stderr, self.lines) / 2)

    def to_quadratures(self, readings: Array) -> Array:
        return (readings - self.offset) / self.scale


@dataclass(frozen=True, eq=False)
class BenchModel:
    """Calibration records describe the detectors of coherent probes, so with them only those probes are used.

    `amplitude_doubt` is a relative error of the signal's amplitude, beyond what the profile states. If the bench
    `is_simulated`, its squeezers are just what the profile says.
    """

    profile: Profile
    scale: ShotNoiseScale | None = None
    reference: Reference | None = None
    amplitude_doubt: float = 0.0
    is_simulated: bool = False

    @property
    def _figures(self) -> Profile:
        return self.profile if self.reference is None else self.reference.profile

    @property
    def source(self) -> Source:
        """With the squeezers as a reference measured them, or else as the profile declares them."""
        if self.reference is None or self.reference.sources is None:
            return self.profile.source
        efficiency, jitter = self.reference.sources[:2].tolist()
        return self.profile.source.model_copy(update={"squeezing_efficiency": efficiency, "squeezing_jitter": jitter})

    @property
    def _power_stderr(self) -> float:
        """A reference is measured with the same power, so its error cancels but for what has wandered since."""
        if self.reference is None:
            return self.profile.source.power_uncertainty
        stability = self.reference.stability(self.profile)
        if self.reference.age is None:
            return self.profile.source.power_uncertainty * bool(stability.power_walk)
        return 2 * stability.amplitude_variance(float(self.reference.age)) ** 0.5

    @property
    def _efficiency_stderr(self) -> float:
        return self.profile.detector.efficiency_uncertainty if self.reference is None else 0.0

    def input_gains(self, modes: int) -> Array:
        """The share of each quadrature of a probe that reaches the device, xxpp."""
        return np.tile(np.sqrt(at_ports(self._figures.source.efficiency, modes)), 2)

    def arriving(self, probes: Array) -> Array:
        """The probes, a row each or just one, as they reach the device."""
        probes = probes * self.input_gains(probes.shape[-1] // 2)
        leakage = None if self.reference is None else self.reference.leakage
        return probes if leakage is None else probes + probes @ leakage.T

    def response(self, arrangement: Arrangement) -> Response:
        n, detector = arrangement.total_modes, self._figures.detector
        signal, gains = quadrature_indices(range(arrangement.modes), n), self.input_gains(n)
        V = arrangement.covariance() if arrangement.source is None else self.source.as_made(arrangement.covariance())
        V[signal, signal] += self._figures.source.excess_noise
        V = V * np.outer(gains, gains) + np.diag(1 - gains**2)
        post, vacuum = arrangement.postprocessing(), vacuum_variance(arrangement)
        efficiency = at_columns(detector.efficiency, arrangement)
        path = post * np.sqrt(efficiency) @ arrangement.detection()
        H = path[:, signal]
        path[:, signal] = 0

        declared = vacuum * at_columns(detector.electronic_noise, arrangement)
        electronic = declared if self.scale is None else self.scale.electronic_variance + self.scale.lines
        floor = path @ V @ path.T + (post * (vacuum - efficiency + electronic)) @ post.T
        response = Response.known(H, V[np.ix_(signal, signal)], V[signal] @ path.T, floor)
        if arrangement.source is not None:
            response = self._with_sources(response, arrangement)
        if self.scale is not None:
            errors = post * self.scale.offset_stderr
            response = replace(response, floor_stderr=post**2 @ self.scale.floor_stderr, offset_errors=errors)
        if self._efficiency_stderr:
            unsure = self._efficiency_stderr * np.sum(H**2, axis=1)
            response = replace(response, floor_stderr=np.hypot(response.floor_stderr, unsure))
        if (reference := self.reference) is not None:
            # The floor is what vacuum leaves, Q = X X^T + Y, so an error of the gain moves it too.
            of_gain = 2 * reference.gain_stderr.max(axis=(1, 2)) * np.linalg.norm(reference.gain, 2, axis=(1, 2))
            noise_stderr = np.tile(reference.noise_stderr.max(axis=(1, 2)) + of_gain, 2)
            response = replace(
                response,
                H=H @ from_mode_blocks(reference.gain),
                floor=floor + H @ from_mode_blocks(reference.noise) @ H.T,
                offset=H @ reference.offset,
                floor_stderr=np.hypot(response.floor_stderr, H**2 @ noise_stderr),
                offset_errors=np.hstack([response.offset_errors, H * reference.offset_stderr]),
            )
        return response

    def _with_sources(self, response: Response, arrangement: Arrangement) -> Response:
        stderr = self.reference.source_stderr(arrangement.covariance()) if self.reference else 0.0
        response = replace(response, jitters=bool(self.source.squeezing_jitter))
        if stderr or self.is_simulated:
            return replace(response, sources="known", source_stderr=stderr)
        return response if self.source.has_perfect_squeezers else replace(response, sources="declared")

    def gain_errors(self, modes: int) -> GainErrors:
        errors = replace(
            self._output_errors(modes), common=float(np.hypot(self._power_stderr / 2, self.amplitude_doubt))
        )
        return errors if self.reference is None else replace(errors, doubts=self.reference.doubts(self.profile))

    def _output_errors(self, modes: int) -> GainErrors:
        of_records = list(self._scale_errors(modes))
        errors = [*of_records, *self._reference_errors(modes), *self._efficiency_errors(modes)]
        if not errors:
            return GainErrors()
        where, matrices, noises = map(np.array, zip(*errors, strict=True))
        if self.reference is None:
            return GainErrors(where, matrices, noises)
        # The errors arise at the detectors, and the estimate is of the light before the reference's gain and noise.
        gain, undo = self.reference.gain[where], np.linalg.inv(self.reference.gain[where])
        scaled = (matrices @ self.reference.noise[where])[: len(of_records)]
        noises[: len(of_records)] += scaled + np.swapaxes(scaled, 1, 2)
        return GainErrors(where, undo @ matrices @ gain, undo @ noises @ np.swapaxes(undo, 1, 2))

    def _scale_errors(self, modes: int) -> Iterator[tuple[int, Array, Array]]:
        """The mode, relative gain and added noise of each error of the vacuum and dark records."""
        if (scale := self.scale) is None:
            return
        efficiencies, alone = at_ports(self._figures.detector.efficiency, modes), len(scale.scale) == modes
        # Heterodyne columns have a vacuum variance of 2, and those of two homodynes are scaled up to that.
        level = 2.0 if self.profile.detector.kind != "homodyne" else 1.0
        stretch = 1.0 if alone else 2.0
        # A single homodyne detector scales both quadratures of its mode alike.
        shapes = [np.eye(2)] if alone else [np.diag([1.0, 0.0]), np.diag([0.0, 1.0])]
        shares, lines = (np.broadcast_to(part, len(scale.scale)) for part in (scale.dark_share, scale.lines_stderr))
        for column, (vacuum, dark) in enumerate(zip(scale.vacuum_stderr, scale.dark_stderr, strict=True)):
            efficiency = efficiencies[column % modes]
            of_records = [(vacuum, vacuum * shares[column])]
            if dark:
                of_records.append((0.0, dark))
            for total, electronic in of_records:
                gain = (electronic - total) / level / 2
                noise = (2 * gain * (stretch - efficiency) - electronic * stretch / level) / efficiency
                yield column % modes, gain * shapes[column // modes], noise * shapes[column // modes]
            if lines[column]:
                yield (
                    column % modes,
                    np.zeros((2, 2)),
                    lines[column] * stretch / level / efficiency * shapes[column // modes],
                )

    def _efficiency_errors(self, modes: int) -> Iterator[tuple[int, Array, Array]]:
        """The same for each detector's efficiency. More light than was assumed comes with less vacuum."""
        if stderr := self._efficiency_stderr:
            yield from ((k, stderr / 2 * np.eye(2), -stderr * np.eye(2)) for k in range(modes))

    def _reference_errors(self, modes: int) -> Iterator[tuple[int, Array, Array]]:
        """The same for each mode's four gains and three noise figures."""
        if (reference := self.reference) is None:
            return
        units, zero = np.eye(4).reshape(4, 2, 2), np.zeros((2, 2))
        for k, undo in enumerate(np.linalg.inv(reference.gain)):
            yield from ((k, unit * reference.gain_stderr[k] @ undo, zero) for unit in units)
            yield from (
                (k, zero, unit * reference.noise_stderr[k]) for unit in (units[0], units[1] + units[2], units[3])
            )


def at_columns(value: PerPort, arrangement: Arrangement) -> Array:
    """A profile's value for the detector behind each column of the outcomes."""
    return np.resize(at_ports(value, arrangement.total_modes), arrangement.width)


def vacuum_variance(arrangement: Arrangement) -> float:
    """The variance of one detector column with no light."""
    return 2.0 if arrangement.readout == "heterodyne" else 1.0
