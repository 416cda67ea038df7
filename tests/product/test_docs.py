"""Runs the `sh` and `python` blocks of each page, in order, in an empty folder."""

import re
import runpy
import shlex
from pathlib import Path

import nbclient
import nbformat
import pytest
from scope_bench import ScopeBench, save_like_a_scope
from support import assert_matches, cli, device

import sf_gaussian_tomo as tomo

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
STEP = re.compile(r"^```(sh|python)\n(.*?)^```|<!-- the bench (records|runs) (.*?) -->", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if STEP.search(page.read_text())], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Examples without a seed would fail a check by chance now and then.
    monkeypatch.setattr("secrets.randbits", lambda bits: 1)
    # Painting takes most of a report's time, and the tests of the browser and the wheel do it.
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    namespace, bench = {}, ScopeBench(**device(2), gains=0.01, offsets=0.1, electronic=0.3)
    printed = ""
    for language, code, action, subject in STEP.findall(page.read_text()):
        if language == "python":
            exec(code, namespace)
        elif language == "sh":
            for line in code.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                outcome, stated = cli(*arguments), re.search(r"# exits (\d)", line)
                printed += outcome.out
                assert program == "sf-tomo" and outcome.status == (int(stated[1]) if stated else 0), outcome.err
        elif action == "records":
            for name, variance in (("vacuum.csv", 2), ("dark.csv", 0)):
                bench.record(tmp_path / name, ["x0", "p0", "x1", "p1"], variance, 50_000)
        else:
            bench.work(tmp_path / subject.split()[-1], write=save_like_a_scope)
    if page.name == "README.md":
        for line in re.search(r"```text\n(.*?)```", page.read_text(), re.DOTALL)[1].splitlines():
            assert re.sub(r"-?\d[\d.,e-]*", "#", line) in re.sub(r"-?\d[\d.,e-]*", "#", printed)
    if page.name == "files.md":
        assert_matches(tomo.load_result("runs/scope"), device(2))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_api_reference_is_that_of_the_docstrings():
    written = runpy.run_path(str(ROOT / "docs" / "make_api.py"))["page"]()
    assert (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == written, "run python docs/make_api.py"


@pytest.mark.slow
def test_the_notebook_runs_and_draws(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "lossy_chip.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in data for data in shown) and any(
        "CERTIFIED" in data.get("text/html", "") for data in shown
    )
