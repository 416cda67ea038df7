"""Writes the report of a run, finished or not."""

import os
from pathlib import Path

from ..atomic import write_output
from ..backends.kinds import stored_kind
from ..devices.loading import Device, is_run, load_device, name_of, with_matrices_read
from ..errors import InputError
from ..gaussian.ports import Freedom
from ..progress import working
from ..reporting.page import finished_page, render, without_location
from ..reporting.wording import Banner, damaged_banner, unfinished_banner
from ..results import Result, load_result
from ..storage.config import FilePath
from ..storage.folder import RunFolder
from ..storage.result_files import RESULT_FILE
from ..storage.stored_files import naming_damage
from ..workflow.runner import progress_of
from .compare.comparison import with_error
from .compare.fidelity import fidelities, has_fidelity, is_trusted
from .compare.port_freedom import fitted_ports, freedom_between, in_words, port_hint

REPORT_FILE = "report.html"


@working("drawing")
def report(
    run: FilePath | Result,
    *,
    target: Device | None = None,
    out: FilePath | None = None,
    matrix: str | None = None,
    ignore_phases: bool = False,
    ignore_loss: bool = False,
) -> Path:
    """Write a run's report, one HTML file that opens offline.

    Args:
        run: A run folder, finished or not, or a `Result`.
        target: A device or an earlier run to show the deviation from; in a dry run, by default the simulated device.
        out: The file to write; by default report.html in the run's folder.
        matrix: What a table or array given as `target` holds, where its form does not say: "U", "S", "X" or "pairs".
        ignore_phases: First give the `target` the input and output phases that bring it closest.
        ignore_loss: The same for the loss at each input and output.

    Returns:
        The path of the page.

    Raises:
        InputError: If the run or the target cannot be read, or the page cannot be written.
    """
    target, free = with_matrices_read(target, matrix), Freedom(ignore_phases, ignore_loss)
    if free and target is None:
        raise InputError(f"With {in_words(free)[1]}, give a `target=` whose ports to free.")
    if isinstance(run, str | os.PathLike) and Path(run).is_dir() and not (Path(run) / RESULT_FILE).exists():
        path = _destination(RunFolder.existing(run).path, out)
        page = _unfinished_page(RunFolder(Path(run).resolve()), target, free)
    else:
        result = load_result(run)
        path = _destination(result.folder, out)
        # Loading does not look inside every part of the file, so damage can first show when it is drawn.
        with naming_damage(Path(result.folder or "") / RESULT_FILE):
            page = finished_page(result, target, free, _fidelity_banner(result, target, free))
    write_output(path, page)
    return path


def _fidelity_banner(result: Result, target: Device | None, given: Freedom) -> Banner | None:
    """None unless both devices are passive and have several modes, and the data can be trusted."""
    if target is None or result.modes == 1 or result.is_link_only:
        return None
    aim, earlier = load_device(target, result.modes), [load_result(target)] if is_run(target) else []  # type: ignore[arg-type]
    runs = [result, *earlier]
    if not has_fidelity(runs, None if earlier else aim) or not all(map(is_trusted, runs)):
        return None
    aim = earlier[0].measured if earlier else aim
    free = freedom_between(runs, given)

    def figures(free: Freedom) -> list[str]:
        found = fidelities(runs, aim, fitted_ports(result, aim, free), free)
        return [with_error(one.value, one.stderr).replace("+-", "±") for one in found]

    fidelity, of_amplitudes = figures(free)
    freed = f", at the best {in_words(free)[0]} of the ports" if free else ""
    name = name_of(target) if not isinstance(target, Result) else "another run"
    advice = [f"Of the amplitudes alone: {of_amplitudes}."]
    if free.phases and not given.phases:
        advice.append("The ports' phases are free because the bench did not hold them.")
    if hint := port_hint(result.measured, aim, free):
        advice.append(f"{hint} With their phases and loss free, the fidelity is {figures(Freedom(True, True))[0]}.")
    return Banner("neutral", f"Fidelity {fidelity} against {name}{freed}.", tuple(advice))


def _unfinished_page(folder: RunFolder, target: Device | None, free: Freedom) -> str:
    config, result = folder.config, None
    advice = stored_kind(config.backend).how_to_finish
    try:
        done, planned, result = progress_of(folder)
        banner = unfinished_banner(advice, done, planned, has_estimate=result is not None)
    except (InputError, OSError) as error:
        banner = damaged_banner(advice, without_location(error, folder.path))
    return render(banner, config, folder.path, result, target, free)


def _destination(folder: Path | None, out: FilePath | None) -> Path:
    if out is None:
        if folder is None:
            raise InputError('This result has no run folder to put a report in. Give out="report.html".')
        return folder / REPORT_FILE
    # This also keeps a slip from overwriting a run's data.
    if Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"Cannot write the report to {out}. Give `out=` a file name that ends in .html.")
    return Path(out)
