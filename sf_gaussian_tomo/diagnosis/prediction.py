"""Says what the measured device will do to a given input."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..circuits.circuit import Program
from ..errors import InputError
from ..estimation.models import CHANNEL, PASSIVE, Model
from ..estimation.spectra import rms
from ..gaussian.channel import Channel
from ..gaussian.symplectic import Array, bogoliubov
from ..results import Result, load_result
from ..storage.config import FilePath
from ..storage.stored_files import plain
from .input_states import MAX_PHOTONS, InputState, input_state
from .plausible_devices import PlausibleDevices, chosen_model, obstacle, plausible_devices

if TYPE_CHECKING:
    import pandas as pd

MAX_PATTERNS = 1000
_FEWEST_DRAWS, _MOST_DRAWS = 30, 300
_DRAWN_NUMBERS, _DRAWN_TERMS = 1_000_000, 2**24


@dataclass(frozen=True)
class PatternProbability:
    """The chance of one outcome of perfect photon counters on all the outputs.

    Attributes:
        pattern: The number of photons in each mode.
        probability: From 0 to 1.
        stderr: Its standard error, from the uncertainty of the measured device.
    """

    pattern: tuple[int, ...]
    probability: float
    stderr: float


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """What leaves the measured device. Quadratures are xxpp with hbar = 2, as thewalrus takes them by default.

    Attributes:
        patterns: The probability of each pattern, in the order asked for.
        mean: The output's mean quadratures.
        mean_stderr: Their standard errors.
        covariance: The output's covariance, which is the identity for vacuum. With a Fock input the output is not
            Gaussian, so the mean and the covariance do not describe it fully.
        covariance_stderr: The standard error of each entry.
        mean_photons: The mean photon number of each output.
        mean_photons_stderr: Their standard errors.
        model: What the device was assumed to be: "passive", "unitary" or "channel".
        reliable: False if the run failed a check that spoils its error bars.
        notes: The assumptions that the figures rest on.
    """

    patterns: tuple[PatternProbability, ...]
    mean: Array
    mean_stderr: Array
    covariance: Array
    covariance_stderr: Array
    mean_photons: Array
    mean_photons_stderr: Array
    model: str
    reliable: bool
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Returns the attributes as JSON values."""
        return plain(self)

    def to_frame(self) -> "pd.DataFrame":
        """Returns a row for each pattern, with its probability and its standard error."""
        import pandas as pd

        return pd.DataFrame(map(asdict, self.patterns), columns=["pattern", "probability", "stderr"])

    def summary(self) -> str:
        """Returns the probabilities and the mean photon numbers, as text."""
        from .prediction_text import prediction_text

        return prediction_text(self)

    def __repr__(self) -> str:
        return self.summary()


def predict(
    run: FilePath | Result,
    input: FilePath | Program,
    pattern: Sequence[int] | Sequence[Sequence[int]] = (),
    *,
    model: str | None = None,
) -> Prediction:
    """Predict what the device of a run does to an input.

    Args:
        run: A run folder, a result.json or a `Result`.
        input: A Blackbird or XIR file, or an `sf.Program`, that prepares the light from the vacuum. It holds Gaussian
            preparations and gates; or, for a passive device, `Fock` preparations and passive gates.
        pattern: One pattern of photon numbers, with one number for each mode, or a list of patterns.
        model: What to assume of the device: "passive", "unitary" or "channel". By default the run's own model if
            it was given one, and otherwise the first of these that the data allow.

    Returns:
        The probability of each pattern, and the output's mean and covariance, all with standard errors.

    Raises:
        InputError: If a file cannot be used, a pattern or the input has more than 10 photons, there are more than
            1000 patterns, or the run rules out the model that is asked for or that a Fock input needs.
    """
    result = load_result(run)
    result.require_device()
    patterns = _checked_patterns(pattern, result.modes)
    state = input_state(input, result.modes)
    if result.free_phases == "source" and state.interferes:
        raise InputError(
            "This input's photon counts depend on the phases between the device's inputs, which a run with a free "
            "source does not measure. Light one input, send Fock states straight in, or lock the source."
        )
    assumed = chosen_model(result, model) if state.photons is None else _model_for_fock_states(result, model)
    size = max((sum(state.photons or counts) + sum(counts) for counts in patterns), default=0)
    affordable = min(_DRAWN_NUMBERS // result.slope.X.size, _DRAWN_TERMS // 2**size)
    devices = plausible_devices(result, assumed, int(np.clip(affordable, _FEWEST_DRAWS, _MOST_DRAWS)))

    outputs = [_output(device, state) for device in (devices.best, *devices.others)]
    means, covariances, photons = (np.array(stack) for stack in zip(*outputs, strict=True))
    return Prediction(
        patterns=tuple(_probability(devices, state, counts) for counts in patterns),
        mean=means[0],
        mean_stderr=rms(means[1:] - means[0]),
        covariance=covariances[0],
        covariance_stderr=rms(covariances[1:] - covariances[0]),
        mean_photons=photons[0],
        mean_photons_stderr=rms(photons[1:] - photons[0]),
        model=assumed.name,
        reliable=result.is_steady,
        notes=tuple(_notes(result, assumed, state)),
    )


def _checked_patterns(given: Sequence[int] | Sequence[Sequence[int]], modes: int) -> list[tuple[int, ...]]:
    try:
        table = np.array(given, ndmin=2)
    except ValueError:
        table = np.array([[""]])
    if not table.size:
        return []
    if table.dtype.kind not in "iu" or table.shape[1:] != (modes,) or table.min() < 0:
        raise InputError(
            f"Each `pattern=` must be {modes} whole numbers from 0 to {MAX_PHOTONS}: the photons in each output."
        )
    if len(table) > MAX_PATTERNS:
        raise InputError(f"There are {len(table)} patterns, and the limit is {MAX_PATTERNS}. Ask in several parts.")
    patterns = [tuple(row) for row in table.tolist()]
    if (most := max(map(sum, patterns))) > MAX_PHOTONS:
        raise InputError(f"A `pattern=` holds {most} photons, and the limit is {MAX_PHOTONS}. Ask for fewer.")
    return patterns


def _model_for_fock_states(result: Result, name: str | None) -> Model:
    if name not in (None, PASSIVE.name):
        raise InputError("Fock inputs are predicted only under `model='passive'`. Leave `model=` out.")
    if (reason := obstacle(result, PASSIVE)) is not None:
        raise InputError(f"Fock inputs need a passive device, and this one is not: {reason}. Give a Gaussian input.")
    return PASSIVE


def _output(device: Channel, state: InputState) -> tuple[Array, Array, Array]:
    """The mean, the covariance and the mean photon numbers."""
    mean, covariance = device.X @ state.mean + device.d, device.X @ state.covariance @ device.X.T + device.Y
    photons = (np.diagonal(covariance) + mean**2 - 1).reshape(2, -1).sum(axis=0) / 4
    return mean, (covariance + covariance.T) / 2, photons


def _probability(devices: PlausibleDevices, state: InputState, pattern: tuple[int, ...]) -> PatternProbability:
    from ..strawberry.photon_counting import fock_probability, gaussian_probability

    def of(device: Channel) -> float:
        if state.photons is None or state.optics is None:
            return gaussian_probability(*_output(device, state)[:2], pattern)
        return fock_probability(bogoliubov(device.X)[0] @ state.optics, state.photons, pattern)

    with np.errstate(all="ignore"):
        best, others = float(np.clip(of(devices.best), 0, 1)), np.array([of(device) for device in devices.others])
    if not np.isfinite([best, *others]).all():
        raise InputError("The output is too bright, or too poorly known, for photon counting. Use a dimmer input.")
    return PatternProbability(pattern, best, min(1.0, float(rms(others - best))))


def _notes(result: Result, model: Model, state: InputState) -> Iterator[str]:
    if not result.is_steady:
        failed = ", ".join(check.name for check in result.checks if check.spoils_data)
        yield f"The run failed these checks, so the figures and their errors cannot be trusted: {failed}."
    if model is not CHANNEL:
        note = f"The device is assumed to be {model.premise}, which the run's checks allow."
        if result.lab.added_noise_stderr is not None:
            note += f" Noise below about {result.lab.added_noise_stderr.max() * 2:.1g} photons a mode would go unseen."
        yield note + " `model='channel'` assumes nothing, and has wider errors." * (state.photons is None)
    if state.photons is not None:
        yield "The photons are taken to be indistinguishable, and to be in the probes' mode."
    if result.has_unmeasured_phases:
        yield "The phases in `mean` and `covariance` are conventions: the bench did not lock them."
    yield from result.caveats
