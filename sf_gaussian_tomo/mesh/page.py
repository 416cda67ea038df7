"""`report`: a fitted chip as one page."""

from pathlib import Path

import matplotlib.style
import numpy as np

from ..atomic import require_apart, write_output
from ..errors import InputError
from ..gaussian.symplectic import random_unitary
from ..progress import progress
from ..reporting.page import whole_page
from ..reporting.sections import image_of
from ..reporting.wording import Banner
from ..storage.config import FilePath
from ..threads import one_blas_thread
from . import plots
from .chip import FittedChip
from .chip_file import load_chip
from .setting import set_chip

# Targets times heaters, so that a large chip's page does not take much longer than a small one's.
_WORK, _TARGETS = 3000, (8, 20)


def report(chip: FilePath | FittedChip, *, out: FilePath | None = None) -> Path:
    """Write a chip's report, one HTML file that opens offline.

    Args:
        chip: A fitted chip, or its file.
        out: The file to write; by default the chip's, ending in .html.

    Returns:
        The path of the page.

    Raises:
        InputError: If the chip cannot be read, or the page cannot be written.
    """
    fitted = load_chip(chip)
    if out is None and isinstance(chip, FittedChip):
        raise InputError('This chip has no file to put a report beside. Give out="report.html".')
    path = Path(str(chip)).with_suffix(".html") if out is None else Path(out)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"Cannot write the report to {path}. Give `out=` a file name that ends in .html.")
    require_apart(path, chip)
    with matplotlib.style.context("default"):
        drawn = {"powers": plots.powers(fitted)}
        if fitted.is_trusted:
            drawn["fidelities"] = plots.fidelities(_forecasts(fitted), fitted.verdict.infidelity)
            drawn |= {plot.__name__: plot(fitted) for plot in (plots.couplers, plots.crosstalk, plots.slopes)}
        images = [image_of(name, plot) for name, plot in drawn.items()]
    banner = Banner("good" if fitted.is_trusted else "bad", fitted.headline, ())
    write_output(path, whole_page("mesh.html", chip=fitted, banner=banner, images=images))
    return path


def _forecasts(chip: FittedChip) -> np.ndarray:
    plan, rng, errors = chip.floor_plan, np.random.default_rng(0), []
    count = int(np.clip(_WORK // len(plan.heaters), *_TARGETS))
    with one_blas_thread(), progress("setting", "targets", count) as bar:
        for _ in range(count):
            errors.append(1 - set_chip(chip, random_unitary(plan.modes, rng)).fidelity)
            bar.update()
    return np.array(errors)
