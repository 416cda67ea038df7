"""The report's sections of figures, as images that the page carries inside itself."""

import base64
import io
from dataclasses import dataclass

import matplotlib.style

from ..storage.result import StoredResult
from .deviation import Target
from .drawing import Plot
from .figures import LINK_PLOTS, absent_plots, draw

_SECTIONS = {
    "The link": LINK_PLOTS,
    "Drift": ("drift",),
    "The estimate": ("transfer_modulus", "transfer_phase", "matrix", "displacement", "lossless_part"),
    "Deviation from the target": ("deviation",),
    "Squeezing, transmission and noise": (
        "output_squeezing",
        "squeezing",
        "chip_ports",
        "transmission_spectrum",
        "transmission",
        "added_noise",
    ),
    "The samples": ("phase_space", "residuals"),
}
# Most devices have none of these, so their absence needs no remark.
_OCCASIONAL = (
    "transfer_modulus",
    "transfer_phase",
    "lossless_part",
    "chip_ports",
    "output_squeezing",
    "drift",
    *LINK_PLOTS,
)
_DOTS_PER_INCH = 160


@dataclass(frozen=True)
class Image:
    name: str
    png_base64: str
    alt: str
    caption: str


@dataclass(frozen=True)
class Numbers:
    """What stands in place of a plot of one or two."""

    title: str
    text: str
    caption: str


@dataclass(frozen=True)
class Section:
    title: str
    images: list[Image]
    remarks: list[str]
    numbers: tuple[Numbers, ...] = ()


def figure_sections(result: StoredResult, target: Target | None) -> list[Section]:
    absent, sections = absent_plots(result, target), []
    # A user's dark or TeX style suits their own figures, and would spoil the page.
    with matplotlib.style.context("default"):
        for title, names in _SECTIONS.items():
            if "deviation" in names and target is not None and target.name is None:
                title = "Deviation from the simulated device"
            plots = {name: draw(result, name, target) for name in names if name not in absent}
            images = [image_of(name, plot) for name, plot in plots.items() if plot.in_words is None]
            numbers = [Numbers(p.figure.get_suptitle(), p.in_words, p.caption) for p in plots.values() if p.in_words]
            remarks = [
                f"No {name.replace('_', ' ')} plot: {absent[name]}."
                for name in names
                if name in absent and name not in _OCCASIONAL and not result.is_link_only
            ]
            if plots or remarks:
                sections.append(Section(title, images, remarks, tuple(numbers)))
    return sections


def image_of(name: str, plot: Plot) -> Image:
    png = io.BytesIO()
    plot.figure.savefig(png, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return Image(name, base64.b64encode(png.getvalue()).decode(), plot.alt, plot.caption)
