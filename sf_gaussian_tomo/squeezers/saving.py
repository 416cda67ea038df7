"""The folder of a squeezer's result: its figures in JSON, the report, and each plot with its data."""

import json
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import atomic_file, naming_write_failure, remove, write_json, write_text
from ..errors import InputError
from .curves import Columns
from .measurement import Measurement

_RESULT, _REPORT, _FIGURES = "result.json", "report.html", "figures"
_PLOTS, _FORMATS = ("noise", "ellipse", "pump", "spectrum"), ("pdf", "svg")
# Journals want text that stays text.
_EDITABLE_TEXT = {"pdf.fonttype": 42, "svg.fonttype": "none"}


def check_destination(folder: Path) -> None:
    """Only an earlier result of a squeezer is ever replaced."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give `out=` a folder.")
    with suppress(OSError, ValueError, TypeError, RecursionError):
        if "antisqueezing_db" in json.loads((folder / _RESULT).read_bytes()):
            return
    for name in (_RESULT, _REPORT, _FIGURES, "run.json"):
        if (folder / name).exists():
            raise InputError(f"{folder} holds a {name} that is not a squeezer's. Choose another folder with `out=`.")


def save(result: Measurement, values: dict[str, Any], folder: Path) -> None:
    import matplotlib.style

    from .page import report_page
    from .plots import draw

    check_destination(folder)
    with naming_write_failure(folder, "folder"):
        folder.mkdir(parents=True, exist_ok=True)
        write_json(folder / _RESULT, values)
        (folder / _FIGURES).mkdir(exist_ok=True)
        with matplotlib.style.context(["default", _EDITABLE_TEXT]):
            write_text(folder / _REPORT, report_page(result, folder.resolve().name))
            for name in _PLOTS:
                stem = folder / _FIGURES / name
                if name not in result.curves:
                    for suffix in (*_FORMATS, "csv"):
                        remove(stem.with_suffix(f".{suffix}"))
                    continue
                write_text(stem.with_suffix(".csv"), _as_csv(result.curves[name]), durable=False)
                figure = draw(result, name).figure
                for suffix in _FORMATS:
                    with atomic_file(stem.with_suffix(f".{suffix}"), durable=False) as file:
                        figure.savefig(file, format=suffix)


def _as_csv(columns: Columns) -> str:
    """The points and the fitted curve differ in length, so the shorter columns end in empty cells."""
    cells = [[f"{value:.7g}" if np.isfinite(value) else "" for value in values] for values in columns.values()]
    return "".join(",".join(row) + "\n" for row in (columns, *zip_longest(*cells, fillvalue="")))
