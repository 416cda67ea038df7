"""A stage's settings on disk. They are stored before any of its jobs runs, and never planned again."""

from pathlib import Path
from typing import Any

import numpy as np

from ..bench.settings import Arrangement, Setting, Stage
from .stored_files import json_as_array, json_from_array, naming_damage, read_arrays, write_arrays

_STAGE_FIELDS = ("role", "protocol", "notes", "look", "look_shots", "is_last_look", "is_adaptive")


def write_stage(path: Path, stage: Stage, *, durable: bool) -> None:
    arrangements = stage.arrangements
    index = {arrangement.key: position for position, arrangement in enumerate(arrangements)}
    description = {name: getattr(stage, name) for name in _STAGE_FIELDS}
    description["arrangements"] = [
        {"modes": a.modes, "readout": a.readout, "squeezing": a.squeezing} for a in arrangements
    ]
    arrays: dict[str, Any] = {
        "description": json_as_array(description),
        "probes": np.array([setting.probe for setting in stage.settings]),
        "jobs": np.array(
            [(index[s.arrangement.key], s.shots, s.period, s.dim) for s in stage.settings], dtype=np.int64
        ),
    }
    for position, arrangement in enumerate(arrangements):
        for name in ("source", "angles"):
            if getattr(arrangement, name) is not None:
                arrays[f"{name}{position}"] = getattr(arrangement, name)
    write_arrays(path, arrays, durable=durable)


def read_stage(path: Path) -> Stage:
    arrays = read_arrays(path)
    with naming_damage(path):
        description = json_from_array(arrays["description"])
        arrangements = [
            Arrangement(**values, source=arrays.get(f"source{position}"), angles=arrays.get(f"angles{position}"))
            for position, values in enumerate(description.pop("arrangements"))
        ]
        settings = tuple(
            Setting(arrangements[position], probe, shots, period, bool(dim))
            for probe, (position, shots, period, dim) in zip(arrays["probes"], arrays["jobs"].tolist(), strict=True)
        )
        return Stage(**description | {"notes": tuple(description["notes"])}, settings=settings)
