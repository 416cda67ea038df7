"""The HTML report of a run, and the summary that a notebook shows. Only the report imports Matplotlib."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

import jinja2

from .._version import __version__
from ..backends.kinds import stored_kind
from ..devices.loading import Device, notes_on
from ..errors import InputError, respelling
from ..gaussian.ports import Freedom
from ..storage.config import RunConfig
from ..storage.result import StoredResult
from ..storage.stored_files import restored
from ..thresholds import THRESHOLD
from .brief import brief
from .check_text import checks_not_made, finding_text, findings
from .chip_text import PrintedUnitary, printed_unitary
from .provenance import provenance
from .summary import headline, shown_notes
from .wording import Banner, check_rows, figure_rows, finished_banner


def notebook_summary(result: StoredResult) -> str:
    """The short summary as a fragment of HTML, with the advice and the notes folded away."""
    claim, *lines = brief(result)
    return notebook_view(
        claim.text,
        *(line.text for line in lines if not line.label),
        figures=[(line.label, line.text) for line in lines if line.label],
        unitary=printed_unitary(result),
        notes=[headline(result), *map(finding_text, findings(result)), *shown_notes(result)],
    )


def notebook_view(
    claim: str,
    *lines: str,
    figures: Iterable[tuple[str, str]] = (),
    table: Sequence[Sequence[str]] = (),
    unitary: PrintedUnitary | None = None,
    notes: Sequence[str] = (),
) -> str:
    """Any outcome as a fragment of HTML: sentences, labelled `figures`, a `table` under its first row, and `notes`."""
    figures = [(label, text.replace("+-", "±")) for label, text in figures]
    template = _templates().get_template("notebook.html")
    return template.render(claim=claim, lines=lines, figures=figures, table=table, unitary=unitary, notes=notes)


def finished_page(
    result: StoredResult, target: Device | None, free: Freedom | None = None, lead: Banner | None = None
) -> str:
    config = restored(RunConfig, result.run)
    return render(finished_banner(result), config, result.folder, result, target, free, lead)


def render(
    banner: Banner,
    config: RunConfig,
    folder: Path | None,
    result: StoredResult | None,
    target: Device | None,
    free: Freedom | None = None,
    lead: Banner | None = None,
) -> str:
    """`free` is said of the ports of the `target`, and `lead` stands above the verdict."""
    from .deviation import aligned, load_target, simulated_target
    from .sections import figure_sections

    against = None if target is None else load_target(target, config.task.modes)
    shown = None
    if result is not None:
        notes = list(dict.fromkeys([*result.notes, *notes_on(target)]))
        against = against and aligned(against, result, free or Freedom())
        try:
            against = against or simulated_target(result)
        except InputError as error:
            notes.append(f"The simulated device cannot be compared with. {without_location(error, folder)}")
        shown = {
            "headline": headline(result),
            "figures": figure_rows(result),
            "unitary": printed_unitary(result),
            "sections": figure_sections(result, against),
            "checks": check_rows(result.checks, checks_not_made(result)),
            "notes": notes,
            "assumptions": result.assumptions,
        }
    return whole_page(
        "report.html",
        title="Tomography report",
        lead=lead,
        name=None if folder is None else folder.resolve().name,
        banner=banner,
        simulated=stored_kind(config.backend).is_simulation,
        findings=shown,
        threshold=THRESHOLD,
        provenance=provenance(config),
    )


def whole_page(template: str, **values: object) -> str:
    """From a `template` that extends page.html."""
    templates = _templates()
    style = templates.get_template("report.css").render()
    style_hash = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    return templates.get_template(template).render(version=__version__, style=style, style_hash=style_hash, **values)


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("sf_gaussian_tomo.reporting")
    templates = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    # Passing the context keeps Jinja from calling the filter once and for all while it compiles.
    templates.filters["respelled"] = jinja2.pass_context(lambda _, text: respelling.get()(text))
    return templates


def without_location(error: Exception, folder: Path | None) -> str:
    """The page gets passed on, so it names files from the run's folder down."""
    return str(error) if folder is None else str(error).replace(str(folder.resolve()), folder.resolve().name)
