"""Finds the profiles and example programs that ship with the package."""

from pathlib import Path


def shipped_folder(name: str) -> Path:
    """`hardware_profiles` or `programs`: inside an installed wheel, or beside the package in a checkout."""
    package = Path(__file__).parent
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name
