"""The short summary keeps to its lines, and loses nothing that a lab must know."""

import logging
import re
import unicodedata
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from result_kinds import CHIP, KINDS, chip, on_bench
from support import cli, saved

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo import progress
from sf_gaussian_tomo.cli.spelling import command_line_spelling
from sf_gaussian_tomo.estimation.findings import Check

VERDICTS = r"NOT CERTIFIED|CERTIFIED|MEASURED|NO SIGNAL|MODEL REFUTED|NOT SHOWN|Reference run|unfit"


def columns(line):
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in line)


def height(text):
    """The rows that a terminal of 100 columns takes for what stands above the unitary."""
    return sum(-(-columns(line) // 100) for line in text.split("\n\n")[0].splitlines())


def flat(text):
    return " ".join(text.split())


def counted(noun, text):
    found = re.search(rf"(\d+) {noun}", text.split("\n\n")[0].splitlines()[-1])
    return int(found[1]) if found else 0


def assert_failed_checks_are_told(result, summary):
    checks = result.to_dict()["checks"]
    failed = [check["name"].replace("_", " ") for check in checks if not check["passed"]]
    row = re.search(r"^  Checks +(\d+) of (\d+) passed(.*(\n {4}.*)*)", summary, re.MULTILINE)
    if row is None:
        assert counted("failed check", summary) == len(failed)
    else:
        assert (int(row[1]), int(row[2])) == (len(checks) - len(failed), len(checks))
        assert all(name in flat(row[3]) for name in failed)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_every_kind_of_result_is_told_in_twelve_lines(kind, tmp_path):
    result = KINDS[kind](tmp_path)
    verbose = result.summary(verbose=True)
    with command_line_spelling([]):
        as_command = result.summary()
    for summary in (result.summary(), as_command):
        assert height(summary) <= 12
        # Only a command, which has to be pasted, may run past the edge.
        assert all(columns(line) <= 100 or re.fullmatch(r"`.*`\W", line) for line in summary.splitlines())
        assert set(re.findall(VERDICTS, summary)) == set(re.findall(VERDICTS, verbose))
        assert re.match(VERDICTS, summary) and "\nNext: " in summary
        assert ("no hardware was measured" in summary) == (result.true_error is not None)
        assert_failed_checks_are_told(result, summary)

    text, certificate = flat(result.summary()), result.best_certificate
    for caveat in ("include the bench", "large-sample", "up to the free phases", "mean phases)", "cannot be trusted"):
        assert caveat not in verbose.splitlines()[0] or caveat.strip(")") in text
    if certificate is not None and not result.run["bypassed"]:
        bound = float(re.search(r"are within ([\d.e-]+) ", text)[1])
        assert certificate.epsilon <= bound <= 1.01 * certificate.epsilon
        assert ("proved" in text) == (certificate.basis == "proof")
        assert ("If it is" in text) == (certificate is result.certificate or certificate.model == "passive")
        assert "include the bench" not in text or f"add {certificate.per_percent:.2g} " in text
    if untestable := re.search("Not testable +(.*)", verbose):
        assert untestable[1] in text or not result.is_steady
    assert all(check.message in verbose for check in result.failed_checks if check.is_fault and not check.follows)
    assert all(note[:40] in verbose for note in result.notes)


@pytest.fixture(scope="module")
def crowded():
    """Its verdict alone takes most of the lines."""
    result = on_bench(CHIP, {"phase_walk": 0.01}, model="passive", shots=5000)(None)
    return replace(result, run=result.run | {"task": result.run["task"] | {"shots": None, "epsilon": 1e-4}})


@given(
    notes=st.lists(st.text("ab 光\n\x1b`", max_size=300), max_size=6),
    flaws=st.integers(0, 40),
    folder=st.text("ab 光", min_size=1, max_size=120),
)
def test_what_has_no_room_is_counted(crowded, tmp_path_factory, notes, flaws, folder):
    notes = tuple(f"Warning{k}. {note}" for k, note in enumerate(notes))
    found = tuple(Check(f"flaw_number_{k}", False, 0.0, "It was seen.", handled=True) for k in range(flaws))
    result = replace(
        crowded, notes=notes, checks=crowded.checks + found, folder=tmp_path_factory.getbasetemp() / folder
    )
    summary = result.summary()
    assert height(summary) <= 12 and "\x1b" not in summary
    assert all(words in flat(summary) for words in ("NOT SHOWN", "large-sample", "include the bench", "no stray light"))
    assert summary.count("Note: Warning") + counted("more warning", summary) == len(notes)
    assert_failed_checks_are_told(result, summary)


def test_a_warning_comes_before_a_figure(crowded):
    summary = replace(crowded, notes=tuple(f"Warning {k}." for k in range(9))).summary()
    assert "Warning 0." in summary and "Transmission" not in summary and "Transmission" in crowded.summary()


def test_a_stopped_run_offers_whole_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = cli("run", saved(tmp_path / "c.npz", chip(2)), "--epsilon", 0.1, "--seed", 0, "--out", "my run").out
    assert all(f"`sf-tomo resume 'my run' --model {model}`" in said for model in ("channel", "passive"))


def test_the_printed_unitary_and_ports_multiply_to_the_device():
    truth = chip(6)
    text = tomo.run(truth, shots=5000, model="passive", seed=0).summary().split("\n\n")[1]
    U = np.array([[complex(entry) for entry in row.split()] for row in text.splitlines()[1:7]])
    inputs, outputs = (np.array(row.split(", "), float) for row in re.findall(r"puts transmit (.*) \(", text))
    assert np.abs(U @ U.conj().T - np.eye(6)).max() < 0.003 and "By convention" in text
    transfer = truth["X"][:6, :6] + 1j * truth["X"][6:, :6]
    assert np.abs(np.sqrt(outputs)[:, None] * U * np.sqrt(inputs) - transfer).max() < 0.003


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("dead port", "they only complete the unitary"),
        ("free phases", "each row's phase is a convention"),
        ("8 modes", "CERTIFIED: an 8-mode device"),
    ],
)
def test_what_a_lab_could_misread_is_said(kind, words, tmp_path):
    assert words in KINDS[kind](tmp_path).summary()


def test_data_that_cannot_be_trusted_print_no_unitary(crowded):
    spoiled = replace(crowded, checks=(*crowded.checks, Check("outliers", False, 0.0, "A glitch.")))
    assert "Unitary" in crowded.summary() and "Unitary" not in spoiled.summary()


@pytest.mark.slow
def test_the_command_prints_twelve_lines_and_no_more_unless_asked(tmp_path):
    design, folder = saved(tmp_path / "chip.npz", chip(8)), tmp_path / "run"
    run = cli("run", design, "--shots", 1000, "--seed", 0, "--out", folder, "--quiet")
    assert height(run.out + run.err) <= 12 and "--verbose" in run.out and "Path loss" not in run.out
    assert "Path loss" in cli("resume", folder, "--verbose").out
    # The summary's advice holds.
    assert "--model passive" in run.out and cli("resume", folder, "--model", "passive").out.startswith("CERTIFIED")

    other = saved(tmp_path / "other.npz", {"U": np.eye(8)})
    for target, flags in ((design, ["--ignore-phases", "--ignore-loss"]), (other, ["--model", "passive"])):
        arguments = "compare", folder, target, "--tolerance", 0.001, "--min-fidelity", 0.99999, *flags
        short, verbose = cli(*arguments).out, cli(*arguments, "--verbose").out
        assert height(short) <= 12 and "Assumed" in verbose and flat(short).startswith(verbose.splitlines()[0])
        assert short.count("Note: ") + counted("more warning", short) == verbose.count("Note: ")


def test_long_work_shows_its_time_unless_quiet(monkeypatch, capsys, caplog):
    monkeypatch.setattr(progress, "_SILENT_SECONDS", 0)
    for level, is_shown in ((logging.INFO, True), (logging.WARNING, False)):
        with caplog.at_level(level, logger="sf_gaussian_tomo"):
            tomo.run({"U": [[1j]]}, shots=1000, seed=1)
        assert ("analysing: 00:00" in capsys.readouterr().err) == is_shown
