"""The HTML report of a run, and the summary that a notebook shows. Only the report imports Matplotlib."""

import base64
import hashlib
from functools import cache
from pathlib import Path

import jinja2

from .._version import __version__
from ..backends.kinds import stored_kind
from ..devices.loading import Device, notes_on
from ..errors import InputError, respelling
from ..storage.config import RunConfig
from ..storage.result import StoredResult
from ..storage.stored_files import restored
from ..thresholds import THRESHOLD
from .provenance import provenance
from .summary import headline
from .wording import Banner, check_rows, figure_rows, finished_banner


def notebook_summary(result: StoredResult) -> str:
    """The verdict and key figures as a fragment of HTML."""
    template = _templates().get_template("notebook.html")
    return template.render(
        banner=finished_banner(result), headline=headline(result), figures=figure_rows(result), notes=result.notes
    )


def finished_page(result: StoredResult, target: Device | None) -> str:
    config = restored(RunConfig, result.run)
    return render(finished_banner(result), config, result.folder, result, target)


def render(
    banner: Banner, config: RunConfig, folder: Path | None, result: StoredResult | None, target: Device | None
) -> str:
    from .deviation import load_target, simulated_target
    from .sections import figure_sections

    against = None if target is None else load_target(target, config.task.modes)
    findings = None
    if result is not None:
        notes = list(dict.fromkeys([*result.notes, *notes_on(target)]))
        try:
            against = against or simulated_target(result)
        except InputError as error:
            notes.append(f"The simulated device cannot be compared with. {without_location(error, folder)}")
        findings = {
            "headline": headline(result),
            "figures": figure_rows(result),
            "sections": figure_sections(result, against),
            "checks": check_rows(result),
            "notes": notes,
            "assumptions": result.assumptions,
        }
    templates = _templates()
    style = templates.get_template("report.css").render()
    return templates.get_template("report.html").render(
        name=None if folder is None else folder.resolve().name,
        banner=banner,
        simulated=stored_kind(config.backend).is_simulation,
        findings=findings,
        threshold=THRESHOLD,
        provenance=provenance(config),
        version=__version__,
        style=style,
        style_hash=base64.b64encode(hashlib.sha256(style.encode()).digest()).decode(),
    )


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
