import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.bench.profile import Detector, Profile
from sf_gaussian_tomo.gaussian.symplectic import random_unitary
from sf_gaussian_tomo.reporting.check_text import size_text
from sf_gaussian_tomo.reporting.verdict import verdict


@pytest.fixture
def page_of(read_page, tmp_path, monkeypatch):
    """Figures are built and not painted, which takes most of the time and changes no word of the page."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    return lambda run, **options: read_page(tomo.report(run, out=tmp_path / "page.html", **options))


def test_a_certified_run_leads_with_its_verdict(certified, page_of):
    page = page_of(certified.folder)
    assert page.text.startswith(f"Tomography report: certified ✓ {verdict(certified)} ")
    assert "channel certificate" in page.text.split("Key figures")[0]
    assert "Simulated run." in page.text
    assert set(page.figures) == set(certified.figure_names()) - {"squeezing", "transmission_spectrum", "added_noise"}
    assert "No single entry differs from the simulated device" in page.text
    for check in certified.checks:
        assert f"passed {check.p_value:.2g} {size_text(check.size)}".strip() + f" {check.message}" in page.text
    assert "Seed 1 " in page.text and f"numpy {np.__version__}" in page.text
    assert str(certified.folder.parent) not in page.html


def test_one_or_two_numbers_stand_as_text_and_can_still_be_plotted(certified, hostile, page_of):
    shown = re.search(r"Squeezing spectrum ([\d.]+) ± [\d.]+ and ([\d.]+) ± [\d.]+ dB", page_of(certified).text)
    assert list(map(float, shown.groups())) == pytest.approx([0.6 * 8.686, 0.2 * 8.686], abs=0.02)
    squeezer = page_of(hostile.result)
    assert set(squeezer.figures) == {"matrix", "lossless_part", "deviation", "phase_space", "residuals"}
    assert "it is not the squeezer's efficiency" in squeezer.text
    attenuator = tomo.run({"U": [[0.5 * np.exp(1j)]]}, shots=2000, seed=0)
    page = page_of(attenuator)
    assert set(page.figures) == {"matrix", "lossless_part", "phase_space", "residuals"}
    for title, value in (("U: modulus", 0.5), ("U: phase", 1.0), ("by mode by input", 0.25), ("d x", 0.0)):
        number, stderr = map(float, re.search(rf"{title} (\S+) ± ([\d.]+)", page.text).groups())
        assert abs(number - value) < 4 * stderr
    assert all(attenuator.figure(name).axes for name in ("transfer_phase", "displacement", "added_noise"))


def test_the_largest_deviation_is_named(certified, device, page_of):
    page = page_of(certified, target=device | {"r": device["r"] + [0, 0, 1, 0]})
    assert "1 of 20 entries differ from the given arrays" in page.text
    assert f"in r[p0]: {certified.unitary.r[2]:.6g} against -1." in page.text


def test_a_drifting_fit_is_plotted_and_allowed_for(drifting, page_of):
    page = page_of(drifting)
    assert "a large-sample statement, at the run" in page.text and "cannot be trusted." not in page.text[:500]
    assert "drift found < 1e-12" in page.text and "inputs sent.npy and the outputs seen.npy" in page.text
    assert "drift" in page.figures and np.ptp(drifting.drift.power) == pytest.approx(0.2, rel=0.15)
    assert "Many more are to be expected here" in page.text
    assert "Simulated" not in page.text and "deviation" not in page.figures


def test_six_shots_say_what_is_missing(device, page_of):
    page = page_of(tomo.run(device, shots=6, seed=1))
    assert "no certificate" in page.text and "drift not made" in page.text and "No added noise plot" in page.text


def test_a_reference_run_with_one_homodyne_detector_a_mode(page_of):
    profile = Profile(modes=2, detector=Detector(kind="homodyne"))
    page = page_of(tomo.reference_run(2, shots=2000, profile=profile, seed=1))
    assert "Reference run: the figures describe the bench" in page.text
    assert "x and p were not measured in the same shot" in page.text and "residuals" in page.figures


def test_sixty_four_modes_stay_small(read_page, tmp_path):
    U = random_unitary(64, np.random.default_rng(5)) * np.linspace(0.7, 0.9, 64)
    result = tomo.run({"U": U}, shots=4000, protocol="coherent", seed=1)
    path = tomo.report(result, target={"U": U}, out=tmp_path / "new" / "large.html")
    assert path.stat().st_size < 2e6
    assert {"transfer_modulus", "transfer_phase", "deviation"} <= set(read_page(path).figures)


def test_an_unfinished_run_is_provisional(unfinished, page_of):
    done = len(list((unfinished / "samples").iterdir()))
    page = page_of(unfinished)
    assert f"UNFINISHED: {done} of the {done + 1} jobs" in page.text and "resume()" in page.text
    assert "provisional" in page.text and "CERTIFIED" not in page.text and "matrix" in page.figures
    assert not (unfinished / "result.json").exists()


def test_a_run_that_waits_for_its_first_samples(tmp_path, read_page):
    with pytest.raises(tomo.WaitingForSamples):
        tomo.run(modes=1, shots=1000, backend="files", out=tmp_path)
    assert tomo.report(tmp_path) == tmp_path / "report.html"
    page = read_page(tmp_path / "report.html")
    assert "UNFINISHED: 0 of the" in page.text and "pending.json" in page.text and not page.figures


def test_a_damaged_sample_file_is_named(unfinished, page_of):
    min((unfinished / "samples").iterdir()).write_bytes(b"nonsense")
    page = page_of(unfinished)
    assert "unfinished/samples/stage1_job0001.npy is damaged" in page.text
    assert str(unfinished.parent) not in page.html


@pytest.mark.parametrize("damage", [{"run": {}}, {"lab": None}, {"linear_fit": 3}])
def test_a_damaged_result_is_named(certified, unfinished, damage):
    (unfinished / "result.json").write_text(json.dumps(certified.to_dict() | damage))
    with pytest.raises(tomo.InputError, match="result.json is damaged"):
        tomo.report(unfinished)
    assert not (unfinished / "report.html").exists()


def test_a_result_file_alone_is_enough(certified, tmp_path, page_of):
    page = page_of(shutil.copy(certified.folder / "result.json", tmp_path))
    assert "traces.npz is missing" in page.text and "simulated-device.npz" in page.text and "matrix" in page.figures


@pytest.mark.parametrize(
    ("backend", "shown"),
    [
        ({"kind": "driver", "name": "scope", "options": {"password": "hunter2"}}, "with the options password"),
        ({"kind": "remote", "url": "https://me:hunter2@lab.invalid:8400/?key=hunter2"}, "on lab.invalid:8400"),
    ],
)
def test_secrets_stay_off_the_page(unfinished, page_of, backend, shown):
    shutil.rmtree(unfinished / "samples")
    config = json.loads((unfinished / "run.json").read_text())
    (unfinished / "run.json").write_text(json.dumps(config | {"backend": backend}))
    page = page_of(unfinished)
    assert shown in page.text and "hunter2" not in page.html


def test_bad_arguments_name_the_fix(certified, unfinished, tmp_path):
    with pytest.raises(tomo.InputError, match="Give out="):
        tomo.report(replace(certified, folder=None))
    with pytest.raises(tomo.InputError, match="ends in .html"):
        tomo.report(certified, out=certified.folder / "result.json")
    for wrong in (tmp_path, tmp_path / "absent", 3):
        with pytest.raises(tomo.InputError, match="is not a run"):
            tomo.report(wrong)
    shutil.rmtree(unfinished / "samples")
    with pytest.raises(tomo.InputError, match="Cannot write .* Choose another"):
        tomo.report(unfinished, out=unfinished / "run.json" / "report.html")


def test_names_stay_text(hostile, read_page, tmp_path):
    (tmp_path / "cell.html").write_text(replace(hostile.result, notes=(hostile.description,))._repr_html_(), "utf-8")
    for page in (read_page(hostile.path), read_page(tmp_path / "cell.html")):
        assert hostile.name in page.text and hostile.description in page.text
        for tag, attributes in page.elements:
            assert tag != "script" and "onerror" not in attributes
            assert all(attributes.get(key, "data:").startswith("data:") for key in ("src", "href"))


def test_heavy_libraries_are_imported_only_when_needed(unfinished, certified):
    script = """
import sys, sf_gaussian_tomo as tomo
assert "CERTIFIED" in tomo.load_result(sys.argv[1])._repr_html_()
assert "matplotlib" not in sys.modules
tomo.report(sys.argv[2])
assert not {"strawberryfields", "matplotlib.pyplot"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, certified.folder, unfinished], check=True)
