"""Finds the profiles and example programs that ship with the package."""

from pathlib import Path

from .errors import InputError


def shipped_folder(name: str) -> Path:
    """`hardware_profiles` or `programs`: inside an installed wheel, or beside the package in a checkout."""
    package = Path(__file__).parent
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name


def example(name: str) -> Path:
    """The path of an example program, such as `four_mode.xbb`."""
    programs = {path.name: path for path in sorted(shipped_folder("programs").glob("*.x*"))}
    if name not in programs:
        raise InputError(f"There is no example {name}. Choose from {', '.join(programs)}.")
    return programs[name]
