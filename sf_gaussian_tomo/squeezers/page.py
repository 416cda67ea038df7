"""A squeezer's report, on the page of a run's."""

from ..reporting.page import whole_page
from ..reporting.sections import Section, image_of
from ..reporting.wording import Banner, check_rows
from ..thresholds import THRESHOLD
from . import text
from .measurement import Measurement
from .plots import draw

_ASSUMED = (
    "The efficiency is that of a source of pure squeezed vacuum. Any noise of the source's own counts as loss, and so "
    "does a drift of the oscillator's power between the vacuum record and the traces."
)


def report_page(result: Measurement, name: str) -> str:
    findings = {
        "headline": text.headline(result),
        "figures": [(label, figure.replace("+-", "±")) for label, figure in text.figure_rows(result)],
        "unitary": None,
        "sections": [Section("The noise", [image_of(plot, draw(result, plot)) for plot in result.curves], [])],
        "checks": check_rows(result.checks),
        "notes": [*result.notes, *([_ASSUMED] if result.efficiency_range else [])],
        "assumptions": (),
    }
    traces = {} if "Table" in result.inputs else {"Traces": ", ".join(result.traces)}
    return whole_page(
        "report.html",
        title="Squeezer report",
        lead=None,
        name=name,
        banner=Banner("neutral" if result.reliable else "bad", text.verdict(result), tuple(text.advice(result))),
        simulated=False,
        findings=findings,
        threshold=THRESHOLD,
        provenance=(traces | result.inputs).items(),
    )
