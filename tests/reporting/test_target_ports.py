"""The report against a target whose ports belong to the bench."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import cli, saved

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.gaussian.symplectic import random_unitary

DESIGN = random_unitary(3, np.random.default_rng(2))
IN_FIBRE = np.diag([0.9j, 0.3, -0.7]) @ DESIGN @ np.diag([0.8, 0.6j, 0.9 * np.exp(1j)])


@pytest.fixture(autouse=True)
def unpainted(monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)


def scores(figure):
    return np.asarray(figure.axes[0].images[0].get_array())


def test_the_page_leads_with_the_fidelity_and_the_flags_free_the_ports(tmp_path, read_page):
    run, design = (
        tomo.run({"U": IN_FIBRE}, shots=4000, seed=0, out=tmp_path / "r"),
        saved(tmp_path / "d.npz", {"U": DESIGN}),
    )
    assert cli("report", run.folder, "--target", design).status == 0
    text = read_page(run.folder / "report.html").text
    true = abs(np.vdot(DESIGN, IN_FIBRE)) ** 2 / 3 / np.linalg.norm(IN_FIBRE) ** 2
    assert float(text.removeprefix("Tomography report: r i Fidelity ").split()[0]) == pytest.approx(true, abs=1e-3)
    assert "add --ignore-phases and --ignore-loss" in text and "entries differ from d.npz" in text

    outcome = cli("report", run.folder, "--target", design, "--ignore-phases", "--ignore-loss", "--json")
    text = read_page(tmp_path / outcome.json["path"]).text
    assert float(text.split("Fidelity ")[1].split()[0]) == pytest.approx(1, abs=1e-5)
    assert "No single entry differs from d.npz" in text and "the phase and loss that fits best" in text
    assert "give a --target" in cli("report", run.folder, "--ignore-loss").err

    earlier = tomo.run({"U": DESIGN * [1, 1j, 0.5]}, shots=4000, seed=1)
    found = scores(run.figure("deviation", earlier, ignore_phases=True, ignore_loss=True))
    assert np.abs(found).max() < 4 and np.sqrt(np.mean(found**2)) > 0.5
    assert np.abs(scores(run.figure("deviation", design, ignore_phases=True))).max() > 100


def test_phases_that_a_run_never_measured_are_free_unasked(tmp_path, read_page):
    run = tomo.run({"U": 0.8 * DESIGN}, shots=4000, model="passive", profile={"source": {"phase": "free"}}, seed=0)
    target = {"U": 0.8 * DESIGN * [1, 1j, -1]}
    text = read_page(tomo.report(run, target=target, out=tmp_path / "page.html")).text
    assert "the bench did not hold them" in text and "No single entry differs" in text
    assert np.abs(scores(run.figure("deviation", target))).max() < 4.5
