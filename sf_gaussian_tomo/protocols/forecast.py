"""Predicts a certificate by computing it on the sums that a run is expected to give.

A forecast only sizes runs. If it is off, shots are wasted or a further look is needed; the certificate stays valid.
"""

import math
from dataclasses import replace

import numpy as np

from ..bench.model import BenchModel
from ..estimation.data.gain_errors import GainErrors
from ..estimation.data.jobs import Jobs, Role
from ..estimation.data.response import Response
from ..estimation.estimate.analysis import Analysis
from ..estimation.estimate.models import CHANNEL, PASSIVE, UNITARY
from ..estimation.regions import NoRegion, Region, confidence_region, fit_channel_region, fit_passive_region
from ..estimation.regions.unitary_region import least_residuals
from ..gaussian.channel import Channel, least_noise
from ..gaussian.passive_bound import nearest_contraction
from ..gaussian.symplectic import Array, bogoliubov, matrix_power
from .protocol import DISPLACEMENT_SHARE, Design
from .schedule import FULL_POWER_SHARE, control_shots, dark_shots
from .task import Task

FIRST_LOOK_SHARE = 0.8
_SAFETY = 1.08
_TRIAL_RUNS, _MODES_WITH_TRIALS, _TRIAL_SCORE = 16, 12, 2.2
# With squeezed probes, shots grow as this power of one over the bound, and a rough match raises that a little.
_SQUEEZED_EXPONENT, _FOR_MISMATCH = 2.4, 0.012
_HOPELESS = 1e30
_BEYOND_RECORDS = 1e13


def expected_device(task: Task, analysis: Analysis) -> Channel:
    """The device to size a run for, under a model that allows loss."""
    X, d = analysis.slope.X, analysis.intercept.d
    if task.assumed is PASSIVE:
        return Channel.passive(nearest_contraction(bogoliubov(X)[0]))
    if analysis.channel is not None and analysis.adds_noise:
        return Channel(X, analysis.channel.Y, d)
    # Added noise makes a channel easier to certify, so none is counted on until it is seen.
    return Channel(X, least_noise(X), d) if analysis.unitary is None else Channel.unitary(analysis.unitary.S, d)


def shots_for_accuracy(
    task: Task,
    bench: BenchModel,
    design: Design,
    device: Channel,
    mismatch: float,
    share: float = FIRST_LOOK_SHARE,
) -> float:
    """The fresh shots after which a look with this `share` of delta should certify `task.epsilon`; may be infinite."""
    assert task.epsilon is not None
    forecast = _Forecast(task, bench, design, device, mismatch, share)
    # The bench's uncertainty sets a floor that no number of shots gets under.
    if len(bench.gain_errors(task.modes)) and forecast.epsilon(_BEYOND_RECORDS) > 0.98 * task.epsilon:
        return math.inf
    residuals = 32 if task.assumed is PASSIVE else 2 * least_residuals(2 * task.modes, task.delta * share, 8)
    least = 2 * design.least_shots + residuals * forecast.blocks_per_shot_share
    # The bound falls as a power of the shots between -1/2 and -1/4, so a secant in logarithms closes in fast.
    shots, exponent, previous = max(least, 1e4 * task.modes**2), 3.0 if task.assumed is UNITARY else 2.0, None
    for _ in range(25):
        epsilon = forecast.epsilon(shots)
        excess = math.log(epsilon / task.epsilon)
        if epsilon < 1 and (abs(excess) < 0.01 or (excess < 0 and shots <= least)):
            shots = max(least, shots * math.exp(exponent * excess))
            return shots * (_channel_margin(forecast, task, shots) if task.assumed is CHANNEL else _SAFETY)
        if shots > _HOPELESS:
            return math.inf
        if previous is not None and previous[1] != excess:
            exponent = float(np.clip(math.log(shots / previous[0]) / (previous[1] - excess), 0.3, 40.0))
        previous = shots, excess
        shots = max(least, shots * math.exp(np.clip(exponent * excess if epsilon < 1 else max(2 * excess, 1), -5, 12)))
    return shots if excess < 0.1 else math.inf


def _channel_margin(forecast: "_Forecast", task: Task, shots: float) -> float:
    """The channel bound depends on where the noise puts the estimate, so a few noisy runs say how much to add."""
    rng, count = np.random.default_rng(0), _TRIAL_RUNS if task.modes <= _MODES_WITH_TRIALS else 2
    ratios = np.array([forecast.epsilon(shots, rng) for _ in range(count)]) / forecast.epsilon(shots)
    excess = ratios.mean() + _TRIAL_SCORE * ratios.std(ddof=1) + _FOR_MISMATCH * forecast.is_squeezed
    return float(np.clip(excess ** (_SQUEEZED_EXPONENT if forecast.is_squeezed else 2), 1.02, 1.4))


class _Forecast:
    def __init__(
        self, task: Task, bench: BenchModel, design: Design, device: Channel, mismatch: float, share: float
    ) -> None:
        self._task, self._bench, self._design, self._delta = task, bench, design, share * task.delta
        self._main = [bench.response(arrangement) for arrangement in design.arrangements]
        arrangements, _ = design.protocol.displacement_arrangements(device.X, 0.0, task.profile)
        self._displacement = [bench.response(arrangement) for arrangement in arrangements]
        self.is_squeezed = design.pattern.is_squeezed
        self._device, self._leak = device, design.protocol.leaked_noise(self._main[0].V, device.X, mismatch)
        self.blocks_per_shot_share = max(len(self._main), len(self._displacement) / DISPLACEMENT_SHARE)

    def epsilon(self, shots: float, rng: np.random.Generator | None = None) -> float:
        """On the expected sums, or with an `rng` on a draw of them."""
        try:
            return self._region(shots, rng).certified(self._task.nbar).epsilon
        except NoRegion:
            return 1.0

    def _region(self, shots: float, rng: np.random.Generator | None) -> Region:
        main, count = shots * (1 - DISPLACEMENT_SHARE * bool(self._displacement)), len(self._main)
        main -= control_shots(self._design.pattern, main)
        dark = dark_shots(self._task, self._design.pattern, main)
        probes = self._design.probes * self._bench.input_gains(self._task.modes) * math.sqrt(FULL_POWER_SHARE)
        parts = [self._jobs(response, probes, (main - dark) / count, "main", rng) for response in self._main]
        parts += [self._jobs(response, 0 * probes[:1], dark / count, "main", rng) for response in self._main if dark]
        for response in self._displacement:
            share = shots * DISPLACEMENT_SHARE / len(self._displacement)
            parts.append(self._jobs(response, 0 * probes[:1], share, "displacement"))
        errors = self._bench.gain_errors(self._task.modes)
        data = Jobs.joined(parts), errors.of_outputs(), self._delta, rng or np.random.default_rng(0), errors.of_inputs()
        if self._task.assumed is CHANNEL and self.is_squeezed:
            # What an uncertain bench adds is left to a further look, since no proof covers it.
            return fit_channel_region(data[0], GainErrors(), *data[2:4])
        if self._task.assumed is CHANNEL:
            return fit_channel_region(*data)
        if self._task.assumed is PASSIVE:
            return fit_passive_region(None, *data)
        region = confidence_region(self._device.X, self._device.d, *data)
        of_S, of_r = self._design.protocol.estimate_offsets(region.S)
        radii = {name: getattr(region, name) * (1 + of_S) for name in ("matrix_radius", "rate_radius", "pairs_radius")}
        return replace(region, displacement_radius=region.displacement_radius * (1 + of_r), **radii)

    def _jobs(
        self, response: Response, probes: Array, shots: float, role: Role, rng: np.random.Generator | None = None
    ) -> Jobs:
        device, counts = self._device, np.full(len(probes), math.ceil(shots / len(probes)), dtype=float)
        noise = response.noise(device.X, device.Y + self._leak * (self._task.assumed is UNITARY))
        means = (probes @ device.X.T + device.d) @ response.H.T + response.offset
        # The fit uses up some of the shots' scatter.
        scatter = max(counts.sum() - len(probes), 1) * noise
        if rng is not None:
            root, normals = matrix_power(noise, 0.5), rng.standard_normal(noise.shape)
            scatter += root @ (normals + normals.T) @ root * math.sqrt(counts.sum() / 2)
            means += rng.standard_normal(means.shape) @ root / math.sqrt(counts[0])
        if self._task.assumed is PASSIVE:
            # That region goes by the detector that happens to look noisiest.
            scatter *= 1 + 2 * math.sqrt(math.log(len(noise) + 1) / counts.sum())
        return Jobs.of(response, counts, probes, means, scatter, role=role)
