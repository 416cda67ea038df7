"""How a run was made, as labelled lines. Reports get passed on, so nothing here may give away a secret."""

from ..backends.kinds import stored_kind
from ..bench.profile import Profile, per_port_text
from ..grammar import counted
from ..protocols.task import Task
from ..storage.config import RunConfig


def provenance(config: RunConfig) -> list[tuple[str, str]]:
    task, profile = config.task, config.task.profile
    rows = [
        ("Started", config.created),
        ("Device", _device(config)),
        ("Modes", str(task.modes)),
        ("Backend", stored_kind(config.backend).describe()),
        ("Asked for", _request(task)),
        ("Model", task.assumed.name),
        ("Confidence", f"delta = {task.delta:g}, for inputs of mean photon number up to nbar = {task.nbar:g}"),
        ("Profile", f"{profile.name}: {profile.description}" if profile.description else profile.name),
        ("Limits", _limits(profile)),
        ("Source", _source(profile)),
        ("Detector", _detector(profile)),
        ("Reference run", "used to calibrate the bench" if config.uses_reference else "none"),
        ("Seed", str(config.seed)),
        ("Run identifier", config.run_id),
        ("Versions", ", ".join(f"{name} {version}" for name, version in config.versions.items())),
    ]
    return [(label, text) for label, text in rows if text is not None]


def _device(config: RunConfig) -> str | None:
    if config.bypassed:
        return "bypassed, to measure the bench"
    return "given as arrays" if config.device_name == "dict" else config.device_name


def _request(task: Task) -> str:
    if task.epsilon is None:
        return f"{task.shots:,} shots, protocol {task.protocol}"
    return f"epsilon = {task.epsilon:g} in at most {task.budget:,} shots, protocol {task.protocol}"


def _limits(profile: Profile) -> str:
    source = profile.source
    per_mode = "" if source.max_photons_per_mode is None else f" ({source.max_photons_per_mode:g} per mode)"
    return f"{source.max_photons:g} photons per shot{per_mode}, {source.max_squeezing_db:g} dB of squeezing"


def _detector(profile: Profile) -> str:
    detector = profile.detector
    kind = "homodyne and heterodyne" if detector.kind == "both" else detector.kind
    noise = f"electronic noise {per_port_text(detector.electronic_noise)} shot-noise units"
    efficiency = f"efficiency {per_port_text(detector.efficiency)}"
    if detector.efficiency_uncertainty:
        efficiency += f" known to {detector.efficiency_uncertainty:.2%}"
    parts = [kind, efficiency, noise]
    if detector.phase == "free":
        parts.append("unlocked")
    return ", ".join(parts)


def _source(profile: Profile) -> str:
    source = profile.source
    parts = [f"efficiency {per_port_text(source.efficiency)}"]
    if source.power_uncertainty:
        parts.append(f"power known to {source.power_uncertainty:.2%}")
    if source.excess_noise:
        parts.append(f"excess noise {source.excess_noise:g} shot-noise units")
    if source.max_lit_modes:
        parts.append(f"{counted(source.max_lit_modes, 'lit input')} at most")
    if source.phase == "free":
        parts.append("a new phase in every job")
    return ", ".join(parts)
