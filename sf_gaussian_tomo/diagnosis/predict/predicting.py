"""Says what the measured device will do to a given input."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...circuits.circuit import Program
from ...errors import InputError
from ...estimation.estimate.lab.spectra import rms
from ...estimation.estimate.models import CHANNEL, PASSIVE, Model
from ...gaussian.channel import Channel
from ...gaussian.symplectic import Array, bogoliubov
from ...progress import working
from ...results import Result, load_result
from ...storage.config import FilePath
from .input_states import MAX_PHOTONS, InputState, input_state
from .plausible_devices import PlausibleDevices, chosen_model, plausible_devices
from .prediction import PatternProbability, Prediction

MAX_PATTERNS = 1000


@working("predicting")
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
    # Each device costs its entries, and each probability 2^photons terms.
    affordable = min(1_000_000 // result.slope.X.size, 2**24 // 2**size)
    devices = plausible_devices(result, assumed, int(np.clip(affordable, 30, 300)))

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
    if (reason := result.why_not(PASSIVE)) is not None:
        raise InputError(f"Fock inputs need a passive device, and this one is not: {reason}. Give a Gaussian input.")
    return PASSIVE


def _output(device: Channel, state: InputState) -> tuple[Array, Array, Array]:
    """The mean, the covariance and the mean photon numbers."""
    mean, covariance = device.X @ state.mean + device.d, device.X @ state.covariance @ device.X.T + device.Y
    photons = (np.diagonal(covariance) + mean**2 - 1).reshape(2, -1).sum(axis=0) / 4
    return mean, (covariance + covariance.T) / 2, photons


def _probability(devices: PlausibleDevices, state: InputState, pattern: tuple[int, ...]) -> PatternProbability:
    from ...strawberry.photon_counting import fock_probability, gaussian_probability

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
        if state.photons is None:
            note += " `model='channel'` assumes nothing, and has wider errors."
        yield note
    if state.photons is not None:
        yield "The photons are taken to be indistinguishable, and to be in the probes' mode."
    if result.has_unmeasured_phases:
        yield "The phases in `mean` and `covariance` are conventions: the bench did not lock them."
    yield from result.caveats
