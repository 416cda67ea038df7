import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import grimp
import pytest
from support import cli, device

import sf_gaussian_tomo as tomo

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "sf_gaussian_tomo"


def test_only_one_package_imports_strawberry_fields_and_only_one_knows_flags():
    for path in PACKAGE.rglob("*.py"):
        layer, nodes = path.relative_to(PACKAGE).parts[0], list(ast.walk(ast.parse(path.read_text())))
        imported = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        imported += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level]
        libraries = {name.split(".")[0] for name in imported}
        assert layer == "strawberry" or not libraries & {"strawberryfields", "thewalrus"}, path
        texts = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
        assert layer == "cli" or not [text for text in texts if re.search(r"(?<![\w-])--[a-z]", text)], path


def test_no_files_import_each_other():
    graph = grimp.build_graph("sf_gaussian_tomo", cache_dir=None)
    order = graphlib.TopologicalSorter({name: graph.find_modules_directly_imported_by(name) for name in graph.modules})
    assert set(order.static_order()) == graph.modules


def test_an_error_names_an_option_as_its_reader_typed_it(tmp_path):
    with pytest.raises(tomo.InputError, match="`max_shots=` is a budget for `epsilon=`"):
        tomo.run(device(1), shots=100, max_shots=100)
    outcome = cli("run", tomo.example("four_mode.xbb"), "--shots", 100, "--max-shots", 100, "--out", tmp_path)
    assert "--max-shots is a budget for --epsilon" in outcome.err
    waiting = ["--backend", "files", "--modes", 1, "--shots", 100, "--out", tmp_path / "my run"]
    assert f"`sf-tomo resume '{tmp_path / 'my run'}'`" in cli("run", *waiting).err
    assert "sf-tomo resume" in Path(cli("report", tmp_path / "my run").out.strip()).read_text()


def test_light_commands_import_nothing_heavy(tmp_path):
    for name in "ab":
        tomo.run(device(1), shots=1000, seed=ord(name), out=tmp_path / name)
    code = """
import contextlib, sys
from sf_gaussian_tomo.cli import main
with contextlib.suppress(SystemExit):
    main(["--help"])
assert "numpy" not in sys.modules
assert main("plan --modes 2 --z 2 --epsilon 0.1".split()) == main("compare a b".split()) == 0
assert main("run --backend files --modes 2 --shots 100 --out c".split()) == 4
import sf_gaussian_tomo
assert "CERTIFIED" in sf_gaussian_tomo.load_result("a")._repr_html_()
assert not {"strawberryfields", "thewalrus", "matplotlib"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "verb",
    [
        "run",
        "reference",
        "resume",
        "fit",
        "plan",
        "profiles",
        "examples",
        "report",
        "compare",
        "calibrate",
        "predict",
        "serve",
        "check-driver",
        "trend",
        "squeezer",
        "mesh",
    ],
)
def test_every_verb_has_help(verb):
    outcome = cli(verb, "--help")
    assert outcome.status == 0 and outcome.out.startswith(f"usage: sf-tomo {verb}")


def test_json_is_the_stored_result_with_the_promised_keys(tmp_path):
    outcome = cli(
        "run", tomo.example("two_mode_squeezer.xir"), "--shots", "1e4", "--seed", 0, "--out", tmp_path, "--json"
    )
    values = outcome.json
    assert outcome.out == (tmp_path / "result.json").read_text()
    assert [values[key] for key in ("format_version", "modes", "ordering", "hbar", "shots")] == [
        1,
        2,
        "xxpp",
        2,
        10_000,
    ]
    assert {"S", "r", "S_stderr", "r_stderr"} <= set(values["unitary"])
    assert {"X", "Y", "d", "X_stderr", "d_stderr"} <= set(values["channel"])
    assert {"epsilon", "delta", "nbar"} <= set(values["certificate"])
    assert all({"name", "passed", "p_value", "message"} <= set(check) for check in values["checks"])
    assert tomo.load_result(tmp_path / "result.json").to_dict() == values
