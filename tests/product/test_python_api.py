"""The API as someone in a notebook meets it."""

import inspect
import re
import subprocess
import sys
from typing import Any

import numpy as np
import pandas as pd
import pytest
from support import assert_matches, device, lossy, records

import sf_gaussian_tomo as tomo

PUBLIC = {name: getattr(module, name) for module in (tomo, tomo.estimation) for name in module.__all__}
PUBLIC |= {f"mesh.{name}": getattr(tomo.mesh, name) for name in tomo.mesh.__all__}
CALLABLES = {name: value for name, value in PUBLIC.items() if callable(value)}


def parameters(value):
    try:
        return [p for p in inspect.signature(value).parameters.values() if p.name not in ("self", "args", "kwargs")]
    except ValueError:
        return []


@pytest.mark.parametrize("name", CALLABLES)
def test_help_explains_every_argument_and_no_type_is_any(name):
    value = CALLABLES[name]
    members = vars(value).items() if inspect.isclass(value) and value.__module__.startswith(tomo.__name__) else ()
    methods = [getattr(value, key) for key, _ in members if key[0] != "_" and inspect.isroutine(getattr(value, key))]
    methods = [method for method in methods if callable(method) and method.__name__ not in ("merge", "compile")]
    for item in (value, *methods):
        text = inspect.getdoc(item) or ""
        assert text and not [p.name for p in parameters(item) if not re.search(rf"\b{p.name}\b", text)], item
        assert not [p.name for p in parameters(item) if p.annotation is Any and p.kind != p.VAR_KEYWORD], item
    if inspect.isfunction(value):
        assert "Returns" in value.__doc__ and inspect.signature(value).return_annotation is not Any


def test_the_estimation_core_needs_no_import_of_its_own():
    code = "import sf_gaussian_tomo as tomo; tomo.estimation.analyse_records"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_fit_takes_arrays_and_frames_and_reads_their_names():
    truth = device(2)
    probes, outcomes = records(truth, 5000, np.random.default_rng(0))
    plain = tomo.fit(probes, outcomes)
    assert_matches(plain, truth)
    sent = pd.DataFrame(probes, columns=["x0", "x1", "p0", "p1"])[["x0", "p0", "x1", "p1"]]
    received = pd.DataFrame(outcomes, columns=["x0", "x1", "p0", "p1"]).assign(time=np.arange(5000), operator="a")
    alpha = (outcomes[:, :2] + 1j * outcomes[:, 2:]) / 2
    for tables in ((sent, received), (probes.tolist(), pd.DataFrame(outcomes)), (probes, alpha)):
        assert np.allclose(tomo.fit(*tables).channel.X, plain.channel.X)
    for bad, message in (([[1, 2], [3]], "`outputs=` must be"), (outcomes[1:], "^inputs.npy has 5000 rows")):
        with pytest.raises(tomo.InputError, match=message):
            tomo.fit(probes, bad)


def test_every_result_prints_as_its_summary_and_tables_are_frames():
    design = tomo.example("mesh_design.xbb")
    run = tomo.run(design, shots=2000, seed=0)
    for outcome in (run, tomo.compare(run, design), tomo.calibrate(run, design), tomo.plan(2, 1, 0.2)):
        assert str(outcome) == repr(outcome) == outcome.summary() and "array(" not in str(outcome)
    table = tomo.run(lossy(device(2, 1), [0.5, 0.5, 0.5, 0.5]), shots=2000, seed=0).to_frame()
    assert list(table.index) == [0, 1] and np.all(abs(table.transmission - 0.5) < 4 * table.transmission_stderr)
