"""Describes everything that a user's program can name: `python tests/product/surface.py > stored/surface-N.json`."""

import argparse
import dataclasses
import importlib
import inspect
import json
from unittest.mock import MagicMock

import pydantic

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.cli.parser import build_parser
from sf_gaussian_tomo.server.routes import build_app

# The driver manual and the example driver hand these paths to users.
DOCUMENTED = {
    "backends.interface": ["Backend", "BenchSetup", "Job", "JobLost", "QueuedBackend", "checked_samples"],
    "backends.conformance": ["Finding", "check_driver"],
    "planning.profile": ["Profile", "load_profile"],
    "circuits.circuit": ["Circuit", "Op", "DEVICE_MARKER", "DISPLACEMENTS", "MEASUREMENTS"],
    "errors": ["BackendError", "InputError", "TomoError", "WaitingForSamples"],
}
PLAIN = (type(None), bool, int, float, str)


def arguments(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        {"name": p.name, "kind": p.kind.name, "required": p.default is p.empty and "VAR" not in p.kind.name}
        | ({"default": p.default} if isinstance(p.default, PLAIN) else {})
        for p in parameters
    ]


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(tomo.__name__)]
    names = {name for base in ours for name in vars(base)} - set(dir(pydantic.BaseModel))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    if issubclass(kind, pydantic.BaseModel):
        names |= set(kind.model_fields)
    return sorted(name for name in names if not name.startswith("_"))


def python_names():
    found = {}
    modules = {"": tomo.__all__, "estimation": importlib.import_module("sf_gaussian_tomo.estimation").__all__}
    for module, names in (modules | DOCUMENTED).items():
        for name in names:
            value = getattr(importlib.import_module(f"{tomo.__name__}.{module}".rstrip(".")), name)
            label = f"{module}.{name}".lstrip(".")
            found[label] = arguments(value) if callable(value) else []
            for member in members(value) if inspect.isclass(value) else ():
                attribute = getattr(value, member, None)
                found[f"{label}.{member}"] = arguments(attribute) if inspect.isfunction(attribute) else []
    return found


def commands():
    (verbs,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        verb: [
            {
                "name": action.option_strings[-1] if action.option_strings else action.dest,
                "takes_value": action.nargs != 0,
                "required": action.required,
                "default": action.default,
                "choices": action.choices and list(action.choices),
            }
            for action in parser._actions
        ]
        for verb, parser in verbs.choices.items()
    }


def routes():
    paths = build_app(*(MagicMock() for _ in inspect.signature(build_app).parameters)).openapi()["paths"]
    return sorted(f"{method.upper()} {path}" for path, methods in paths.items() for method in methods)


def result_attributes(value=None, path="result"):
    """Every attribute that a script can reach from a result, a comparison or a calibration."""
    if value is None:
        exact = {"shots": 4000, "seed": 1}
        unitary, design = tomo.run(tomo.example("mesh_as_built.xbb"), **exact), tomo.example("mesh_design.xbb")
        roots = {
            "result": [
                unitary,
                tomo.run({"U": [[0.6]]}, **exact),
                tomo.run({"U": [[0.6]]}, profile="fibre-chip", **exact),
            ],
            "comparison": [tomo.compare(unitary, design, ignore_phases=True)],
            "calibration": [tomo.calibrate(unitary, design)],
            "channel": [unitary.as_channel()],
        }
        return sorted(
            {name for root, items in roots.items() for item in items for name in result_attributes(item, root)}
        )
    if isinstance(value, tuple):
        return [name for item in value[:1] for name in result_attributes(item, f"{path}[]")]
    if isinstance(value, dict):
        parts = value
    elif dataclasses.is_dataclass(value):
        parts = {name: getattr(value, name) for name in members(type(value))}
    else:
        return []
    inner = (result_attributes(part, f"{path}.{name}") for name, part in parts.items() if part is not None)
    return [*(f"{path}.{name}" for name in parts), *(name for names in inner for name in names)]


if __name__ == "__main__":
    surface = {"python": python_names(), "commands": commands(), "routes": routes(), "results": result_attributes()}
    print(json.dumps(surface))
