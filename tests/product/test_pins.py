"""A change of the core that moves the numbers of seeded runs must do so on purpose."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
PINS = runpy.run_path(str(HERE / "pins.py"))
PINNED = json.loads((HERE / "stored" / "pins.json").read_text())


@pytest.mark.parametrize("name", PINS["RUNS"])
def test_a_seeded_run_gives_its_pinned_numbers(name):
    today, pinned = PINS["numbers"](name), PINNED[name]
    assert today["found"] == pinned["found"] and today["shots"] == pytest.approx(pinned["shots"], rel=0.02)
    assert (today["epsilon"] or 0) == pytest.approx(pinned["epsilon"] or 0, rel=0.03)
    for key, (values, stderr) in pinned["estimates"].items():
        assert np.abs((np.array(today["estimates"][key][0]) - values) / stderr).max() < 0.1, key
        assert today["estimates"][key][1] == pytest.approx(stderr, rel=0.03), key
