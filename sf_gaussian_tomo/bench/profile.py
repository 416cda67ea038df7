"""Hardware profiles: what a bench can make and measure. The defaults are the profile `ideal`."""

import difflib
import json
import logging
import math
import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pydantic
from pydantic import Field

from ..errors import InputError, users_text
from ..gaussian.symplectic import Array, times_omega
from ..readers.text import read_text
from ..shipped import shipped_folder

MAX_PROFILE_BYTES = 64 * 1024
MAX_PHOTONS = 1e18
_TYPICAL_JOB_SECONDS = 0.5
# Text pasted from a page or a mail holds no-break spaces, which TOML does not take for spaces.
_ODD_SPACES = re.compile(r"[^\S\r\n\t]")
_FRACTIONS = ("efficiency", "uncertainty", "power_walk", "power_error", "gain_imbalance", "compression")

logger = logging.getLogger(__name__)


# People write 1e4 for a count, which TOML reads as a float.
_Count = Annotated[int, pydantic.BeforeValidator(lambda v: int(v) if isinstance(v, float) and v.is_integer() else v)]


def _per_port(**bounds: float) -> pydantic.PlainValidator:
    """Accepts one number for all ports, or a list of one a port."""
    number = Annotated[float, Field(strict=True, allow_inf_nan=False, **bounds)]  # type: ignore[valid-type, call-overload]
    one, many = pydantic.TypeAdapter[float](number), pydantic.TypeAdapter[list[float]](list[number])

    def validate(value: object) -> float | tuple[float, ...]:
        if not isinstance(value, list | tuple | np.ndarray):
            return one.validate_python(value)
        if not len(value):
            raise ValueError("it needs a value for each port")
        return tuple(many.validate_python(list(value)))

    return pydantic.PlainValidator(validate)


PerPort = float | tuple[float, ...]
_AS_LIST = pydantic.PlainSerializer(lambda value: list(value) if isinstance(value, tuple) else value)
_Efficiency = Annotated[PerPort, _per_port(gt=0, le=1), _AS_LIST]
_Variance = Annotated[PerPort, _per_port(ge=0, le=1e6), _AS_LIST]
_Flaw = Annotated[PerPort, _per_port(ge=-0.3, le=0.3), _AS_LIST]
Phase = Literal["locked", "free"]


class _Section(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Source(_Section):
    """The light before the device. docs/benches.md explains each key of a profile, with its unit."""

    max_photons: float = Field(default=1e4, gt=0, le=MAX_PHOTONS)
    max_photons_per_mode: float | None = Field(default=None, gt=0)
    max_squeezing_db: float = Field(default=15.0, ge=0)
    efficiency: _Efficiency = 1.0
    power_uncertainty: float = Field(default=0.0, ge=0, le=0.3)
    excess_noise: float = Field(default=0.0, ge=0, le=1e6)
    max_lit_modes: _Count | None = Field(default=None, ge=1)
    phase: Phase = "locked"
    squeezing_efficiency: float = Field(default=1.0, gt=0, le=1)
    squeezing_jitter: float = Field(default=0.0, ge=0, le=0.5)
    modulators: Literal["unknown", "exact"] = "unknown"

    @property
    def has_perfect_squeezers(self) -> bool:
        return self.squeezing_efficiency == 1 and not self.squeezing_jitter

    def as_made(self, pure: Array) -> Array:
        """The covariance that these squeezers and a lossless mesh give, where perfect ones would give the `pure` one.

        Jitter moves a share of each source's two variances into the other, and turning all modes by a right angle
        swaps the two whatever the mesh.
        """
        share = -math.expm1(-2 * self.squeezing_jitter**2) / 2
        blurred = (1 - share) * pure + share * times_omega(times_omega(pure).T)
        return self.squeezing_efficiency * blurred + (1 - self.squeezing_efficiency) * np.eye(len(pure))


class Detector(_Section):
    """The detectors after the device."""

    kind: Literal["both", "homodyne", "heterodyne"] = "both"
    efficiency: _Efficiency = 1.0
    electronic_noise: _Variance = 0.0
    efficiency_uncertainty: float = Field(default=0.0, ge=0, le=0.3)
    phase: Phase = "locked"
    crosstalk: Literal["unknown", "none"] = "unknown"


class Mesh(_Section):
    """The gates from which probe programs are built."""

    gates: Literal["beamsplitter", "mach-zehnder"] = "beamsplitter"


class JobLimits(_Section):
    """How large a job may be, how long it takes, and how many of its first shots are left out."""

    max_shots: _Count | None = Field(default=None, ge=1)
    shot_rate: float | None = Field(default=None, gt=0)
    overhead_seconds: float = Field(default=0.0, ge=0)
    settle_shots: _Count = Field(default=0, ge=0)


class Stability(_Section):
    """Random walks per root second: of each port's phase in radians, and of the source's relative power.

    `phase_ramp` is a steady turning of each port's phase, in radians a second.
    """

    phase_walk: float = Field(default=0.0, ge=0, le=10)
    power_walk: float = Field(default=0.0, ge=0, le=0.1)
    phase_ramp: float = Field(default=0.0, ge=0, le=10)

    def phase_variance(self, seconds: float) -> float:
        """How far a port's phase moves in that time, squared."""
        return self.phase_walk**2 * seconds + (self.phase_ramp * seconds) ** 2

    def amplitude_variance(self, seconds: float) -> float:
        """The same for the probes' relative amplitude."""
        return self.power_walk**2 / 4 * seconds

    def variance(self, seconds: float) -> float:
        """Both together."""
        return self.phase_variance(seconds) + self.amplitude_variance(seconds)


class DryRun(_Section):
    """Flaws that a dry run simulates and the analysis is not told of, so that it has to find them as on a bench."""

    gain_imbalance: _Flaw = 0.0
    angle_imbalance: _Flaw = 0.0
    compression: _Flaw = 0.0
    kerr_phase: _Flaw = 0.0
    correlation: float = Field(default=0.0, ge=0, le=0.99)
    phase_jitter: float = Field(default=0.0, ge=0, le=1)
    power_error: float = Field(default=0.0, ge=-0.5, le=0.5)


class Profile(_Section):
    """A bench's limits, losses, noise and flaws. docs/benches.md explains each key, with its unit.

    Attributes:
        name: What results call the profile.
        description: Free text.
        modes: How many modes the bench has, the device's included; None is unlimited.
        source: Limits, loss and noise of the light before the device.
        detector: The kind, loss and noise of the detectors.
        mesh: The gates from which probe programs are built.
        jobs: The largest job, and the time that a job takes.
        stability: How fast phases and power wander.
        dry_run: Flaws that only the simulator reads.
    """

    name: str = "ideal"
    description: str = ""
    modes: _Count | None = Field(default=None, ge=1)
    source: Source = Source()
    detector: Detector = Detector()
    mesh: Mesh = Mesh()
    jobs: JobLimits = JobLimits()
    stability: Stability = Stability()
    dry_run: DryRun = DryRun()

    def require_ports(self, modes: int) -> None:
        """Refuses a list that has a value neither for each of the device's `modes` nor for each mode of the bench.

        Args:
            modes: The device's number of modes.

        Raises:
            InputError: Names the key.
        """
        for name, section in self:
            for key, value in section if isinstance(section, _Section) else ():
                if isinstance(value, tuple) and len(value) not in (modes, self.modes):
                    bench = "" if self.modes in (None, modes) else f", or for each of the bench's {self.modes}"
                    raise InputError(
                        f"The profile {self.name} gives {len(value)} values for {name}.{key}, and the device has "
                        f"{modes} modes. Give one value, or one for each of the {modes}{bench}."
                    )

    @property
    def mean_efficiency(self) -> float:
        """The share of a probe's power that is detected with no device in between, averaged over the ports."""
        return float(np.mean(self.source.efficiency) * np.mean(self.detector.efficiency))

    @property
    def drifts(self) -> bool:
        """Whether the profile declares any drift."""
        return self.stability != Stability()

    @property
    def free_side(self) -> Literal["source", "detector"] | None:
        """The side whose phases are new in every job, if there is one."""
        return "detector" if self.detector.phase == "free" else "source" if self.source.phase == "free" else None

    def lit_modes(self, modes: int) -> int:
        """How many of a device's `modes` inputs one probe may light. Inputs with free phases cannot interfere."""
        return 1 if self.source.phase == "free" else min(modes, self.source.max_lit_modes or modes)

    def job_seconds(self, shots: float) -> float:
        """The time from the start of a job of `shots` to the start of the next, for drift to act in."""
        seconds = self.jobs.overhead_seconds + shots / (self.jobs.shot_rate or math.inf)
        return seconds or _TYPICAL_JOB_SECONDS

    def with_limits(self, max_photons: float | None = None, max_squeezing_db: float | None = None) -> "Profile":
        """This profile with the given limits in place of its own.

        Args:
            max_photons: Mean photons in one shot, or None to keep the profile's.
            max_squeezing_db: For every squeezer, or None to keep the profile's.

        Returns:
            A new profile.
        """
        given = {"max_photons": max_photons, "max_squeezing_db": max_squeezing_db}
        values = self.model_dump()
        values["source"] |= {key: float(value) for key, value in given.items() if value is not None}
        return profile_from_dict(values, "`max_photons=` or `max_squeezing_db=`")

    def without_uncertainties(self) -> "Profile":
        """This profile with its power and efficiencies taken as exact."""
        source = self.source.model_copy(update={"power_uncertainty": 0.0})
        detector = self.detector.model_copy(update={"efficiency_uncertainty": 0.0})
        return self.model_copy(update={"source": source, "detector": detector})

    def published(self) -> dict[str, Any]:
        """As a dict for other programs. Keys that the first release lacks are left out unless they are set, since a
        client of that release refuses a key that it does not know."""
        values, ideal = self.model_dump(), Profile().model_dump()
        for section, keys in _LATER_KEYS.items():
            values[section] = {k: v for k, v in values[section].items() if k not in keys or v != ideal[section][k]}
        return {name: value for name, value in values.items() if value != {} and name != "dry_run"}

    def to_toml(self) -> str:
        """Every value that is set, as a profile file."""
        lines = []
        for key, value in self.model_dump(exclude_none=True).items():
            is_section = isinstance(value, dict)
            if is_section:
                lines.append(f"\n[{key}]")
            for name, item in (value if is_section else {key: value}).items():
                lines.append(f"{name} = {json.dumps(item, ensure_ascii=False)}")
        return "\n".join(lines)

    def has_modes(self, needed: int) -> bool:
        """Whether the bench has `needed` modes."""
        return self.modes is None or self.modes >= needed

    def lab_seconds(self, shots: float, jobs: int) -> float | None:
        """Seconds on the bench for `shots` in `jobs` jobs, if the profile gives a shot rate."""
        rate = self.jobs.shot_rate
        return None if rate is None else shots / rate + jobs * self.jobs.overhead_seconds


_LATER_KEYS = {
    "source": (
        "power_uncertainty",
        "excess_noise",
        "max_lit_modes",
        "phase",
        "modulators",
        "squeezing_efficiency",
        "squeezing_jitter",
    ),
    "detector": ("efficiency_uncertainty", "phase", "crosstalk"),
    "jobs": ("settle_shots",),
    "stability": tuple(Stability.model_fields),
}


def at_ports(value: PerPort, count: int) -> Array:
    """A profile's value at each of the first `count` modes. A list repeats, so an idler is like its signal mode."""
    return np.resize(np.asarray(value, dtype=float), count)


def per_port_text(value: PerPort) -> str:
    """One number, or the range of a list."""
    return " to ".join(dict.fromkeys(f"{bound:g}" for bound in (np.min(value), np.max(value))))


def built_in_profiles() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder("hardware_profiles").glob("*.toml"))}


def load_profile(profile: "str | os.PathLike[str] | Profile" = "ideal") -> Profile:
    """Reads a hardware profile.

    Args:
        profile: The name of a built-in profile, a TOML file, a dict of the same form, or a `Profile`.

    Returns:
        The profile, with the values of `ideal` for the keys that were left out.

    Raises:
        InputError: If the file is missing, empty or not TOML, or a key or value is not possible.
    """
    if isinstance(profile, Profile):
        return profile
    if not isinstance(profile, str | os.PathLike):
        return profile_from_dict(profile, "The profile")
    built_in = built_in_profiles()
    path = built_in.get(str(profile).lower(), Path(profile))
    if not path.exists():
        raise InputError(
            f"No profile {profile}: it is neither a file nor one of {', '.join(built_in)}."
            f"{_suggestion(str(profile), list(built_in))}"
        )
    try:
        values = tomllib.loads(_ODD_SPACES.sub(" ", read_text(path, max_bytes=MAX_PROFILE_BYTES)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Write decimals with a point, and quote text.") from None
    except (RecursionError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} is nested too deeply or holds too long a number. See `sf-tomo profiles`.") from None
    if all(value == {} for value in values.values()):
        raise InputError(
            f"{path} is empty: it sets no key. Fill it in, starting from `sf-tomo profiles ideal`, or give "
            "`profile='ideal'` for a bench with no loss or noise."
        )
    _note_guessed_encoding(path)
    users_text(values)
    return profile_from_dict({"name": path.stem} | _lower_case(values, path), str(path))


def _note_guessed_encoding(path: Path) -> None:
    content = path.read_bytes()
    try:
        content.decode(json.detect_encoding(content))
    except UnicodeError:
        logger.warning(
            "Note: %s is not UTF-8, so its encoding was guessed to be Windows-1252. Its numbers are unaffected. "
            "If its name or description looks wrong, save it as UTF-8.",
            path,
        )


def profile_from_dict(values: Any, source: str) -> Profile:
    users_text(values)
    try:
        return Profile.model_validate(values)
    except pydantic.ValidationError as error:
        raise InputError(f"{source}: " + " ".join(_explain(problem) for problem in error.errors()[:10])) from None


def _lower_case(table: dict[str, Any], path: Path, depth: int = 0) -> dict[str, Any]:
    lowered = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise InputError(f"{path}: the key {key} is given twice, in different letter case. Keep one.")
        if isinstance(value, dict) and depth == 0:
            value = _lower_case(value, path, 1)
        lowered[key.lower()] = value.lower() if isinstance(value, str) and depth else value
    return lowered


def _explain(problem: Any) -> str:
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    port = "".join(f"[{part}]" for part in problem["loc"] if isinstance(part, int))
    if problem["type"] == "extra_forbidden":
        return f"Unknown key {key}.{_suggestion(key, _known_keys())}"
    hint = " Give a fraction, not percent or dB." if key.endswith(_FRACTIONS) else ""
    value = repr(problem["input"])[:40] if not isinstance(problem["input"], dict | list) else "a table or list"
    reason = problem["msg"].replace("Input", "it").removeprefix("Value error, ")
    return f"{key}{port} = {value} is not possible: {reason}.{hint}"


def _known_keys() -> list[str]:
    defaults = Profile.model_validate({}).model_dump()
    return [*defaults, *(f"{name}.{key}" for name, keys in defaults.items() if isinstance(keys, dict) for key in keys)]


def _suggestion(word: str, known: list[str]) -> str:
    close = difflib.get_close_matches(word, known, n=1, cutoff=0.5)
    return f" Did you mean {close[0]}?" if close else ""
