"""What the user asked for."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

from ..bench.profile import Profile
from ..errors import InputError
from ..estimation.certifying import LARGEST_EPSILON
from ..estimation.estimate.models import MODELS, PASSIVE, Model
from ..limits import MAX_MODES, MAX_SHOTS

# A run that aims at an accuracy takes no more than this unless it is given a budget.
DEFAULT_SHOT_LIMIT = 20_000_000


@dataclass(frozen=True)
class Task:
    """Either `shots`, or `epsilon` with an optional budget `max_shots`.

    `chunked` keeps each job small enough to hold in memory, and `coherent_only` is set by calibration records.
    `bounds` is "paper" if `shots` came from the paper's theorem. `replanned_at` counts the stages that were taken
    before the model or the budget was changed: once later ones exist, they count as pilots. `fresh_from` is
    the same for an earlier change. `measures_bench` is set in a reference run.
    """

    modes: int
    profile: Profile
    protocol: str = "auto"
    shots: int | None = None
    epsilon: float | None = None
    max_shots: int | None = None
    delta: float = 0.05
    nbar: float = 1.0
    chunked: bool = True
    coherent_only: bool = False
    bounds: str = "tight"
    model: str | None = None
    replanned_at: int = 0
    fresh_from: int = 0
    measures_bench: bool = False

    def __post_init__(self) -> None:
        model_named(self.model)
        if (self.shots is None) == (self.epsilon is None):
            raise InputError(
                "Give either `shots=` or `epsilon=`. To cap a run that aims at `epsilon=`, add `max_shots=`."
            )
        if self.shots is not None and self.max_shots is not None:
            raise InputError("`max_shots=` is a budget for `epsilon=`. With `shots=`, leave it out.")
        for name, most in (("modes", MAX_MODES), ("shots", MAX_SHOTS), ("max_shots", MAX_SHOTS)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(getattr(self, name), f"`{name}=`", 1, most))
        if self.epsilon is not None:
            object.__setattr__(self, "epsilon", number_between(self.epsilon, "`epsilon=`", 1e-9, LARGEST_EPSILON))
        object.__setattr__(self, "delta", number_between(self.delta, "`delta=`", 1e-15, 0.99))
        object.__setattr__(self, "nbar", number_between(self.nbar, "`nbar=`", 1e-9, 1e9))
        self.profile.require_ports(self.modes)
        if self.profile.free_side:
            self._require_enough_phases()

    def _require_enough_phases(self) -> None:
        """Refuses what a bench with free phases cannot show."""
        profile, side = self.profile, self.profile.free_side
        given = f"In the profile {profile.name}, {side}.phase is free"
        if (
            side == "detector"
            and profile.lit_modes(self.modes) < min(2, self.modes)
            or profile.source.phase == profile.detector.phase
        ):
            other = "source.phase is free too" if profile.source.phase == "free" else "only one input can be lit"
            raise InputError(
                f"{given} and {other}. Such a bench shows only the power from each input to each output, and no "
                "phase of the matrix. Lock the detectors, or light several inputs at once with locked phases."
            )
        if self.assumed is not PASSIVE:
            raise InputError(
                f"{given}, and with phases that are new in every job only linear optics with loss can be learned. "
                "If the device is that, give `model='passive'`. Otherwise lock the phases."
            )
        if profile.detector.kind == "homodyne" and not profile.has_modes(2 * self.modes):
            raise InputError(
                f"{given}, so x and p must be measured in the same job. That takes heterodyne detectors, or "
                f"{2 * self.modes} homodynes, and the profile has {profile.modes}."
            )

    @property
    def assumed(self) -> Model:
        return model_named(self.model)

    def first_fresh_stage(self, stages: int) -> int:
        """Of a run with this many stages: those before it only count as pilots."""
        return self.replanned_at if stages > self.replanned_at else self.fresh_from

    @property
    def budget(self) -> int:
        return self.shots or self.max_shots or DEFAULT_SHOT_LIMIT


def model_named(name: str | None) -> Model:
    if name is not None and name not in list(MODELS):
        raise InputError(f"`model=` must be one of {', '.join(MODELS)}, not {name}.")
    return MODELS[name or "unitary"]


def _is_between(value: Any, least: float, most: float) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return bool(is_number and least <= value <= most)


def number_between(value: Any, option: str, least: float, most: float) -> float:
    if not _is_between(value, least, most):
        raise InputError(f"{option} must be a number from {least:g} to {most:g}, not {value}.")
    return float(value)


def whole_number(value: Any, option: str, least: int, most: int) -> int:
    """Accepts 1e5 as well as 100000."""
    if not _is_between(value, least, most) or value != int(value):
        raise InputError(f"{option} must be a whole number from {least} to {most:g}, not {value}.")
    return int(value)
