"""No light, no pass."""

import numpy as np
import pytest
from support import cli, records

import sf_gaussian_tomo as tomo
from sf_gaussian_tomo.gaussian.symplectic import random_unitary

DESIGN = tomo.example("mesh_design.xbb")
CHIP, OTHER = (random_unitary(4, np.random.default_rng(seed)) for seed in (0, 1))


@pytest.mark.parametrize(
    "options",
    [
        {"shots": 20_000},
        {"epsilon": 0.1, "model": "channel"},
        {"epsilon": 0.1, "model": "passive"},
        {"shots": 20_000, "model": "passive", "profile": "fibre-chip"},
        {"shots": 20_000, "model": "passive", "profile": {"detector": {"phase": "free"}}},
        {"shots": 20_000, "model": "passive", "profile": {"source": {"phase": "free"}}},
    ],
    ids=["shots", "channel", "passive", "drifting", "unlocked", "switched"],
)
def test_a_run_in_the_dark_has_no_certificate_pass_or_correction(options, tmp_path):
    modes = tomo.run(DESIGN, shots=100, seed=0).modes
    result = tomo.run({"U": np.zeros((modes, modes))}, seed=0, out=tmp_path / "r", **options)
    assert result.summary().startswith("NO SIGNAL") and result.certificate is result.channel_certificate is None
    compared = cli("compare", tmp_path / "r", DESIGN, "--ignore-loss", "--tolerance", 0.9)
    assert compared.status == 1 and "no signal" in compared.out
    corrected = cli(
        "calibrate", tmp_path / "r", "--target", DESIGN, "--ignore-loss", "--approximate", "--out", tmp_path / "c.xbb"
    )
    assert corrected.status == 1 and "no signal" in corrected.out and not (tmp_path / "c.xbb").exists()


@pytest.mark.parametrize("units", [None, "arbitrary"])
def test_records_in_the_dark_say_so_and_say_what_was_tried(units):
    result = tomo.fit(
        *records({"X": np.zeros((2, 2)), "Y": np.eye(2), "d": np.ones(2)}, 20_000, np.random.default_rng(0)),
        units=units,
    )
    assert result.summary().startswith("NO SIGNAL") and "up to 10,000 rows" in result.summary()
    assert result.channel_certificate is None


@pytest.mark.parametrize("model", [None, "passive", "channel"])
@pytest.mark.parametrize(
    ("device", "verdict"),
    [
        (0.01 * OTHER, "out of tolerance"),
        (CHIP * [0.7, 0.7, 0.7, 0] + 0.01 * OTHER * [0, 0, 0, 1], "out of tolerance"),
        (0.001 * CHIP, "too few shots"),
        (0.05 * CHIP, "within tolerance"),
    ],
    ids=["wrong", "one dim input wrong", "right but too dim", "right"],
)
def test_dimness_buys_no_pass(device, verdict, model):
    run = tomo.run({"U": device}, shots=200_000, model=model, seed=0)
    comparison = tomo.compare(run, {"U": CHIP}, tolerance=0.08, ignore_loss=True, ignore_phases=True, model=model)
    assert comparison.verdict == verdict
    assert verdict == "within tolerance" or any("the chip itself" in note for note in comparison.notes)
