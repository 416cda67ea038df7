import pytest

import sf_gaussian_tomo as tomo


@pytest.mark.parametrize("content", [b"", b"\xef\xbb\xbf", b"\r\n  \n", b"# to do\n", b"[source]\n[detector]\n"])
def test_a_profile_that_sets_nothing_is_refused_as_empty(content, tmp_path):
    (tmp_path / "p.toml").write_bytes(content)
    with pytest.raises(tomo.InputError, match=r"p\.toml is empty"):
        tomo.load_profile(tmp_path / "p.toml")


@pytest.mark.parametrize(
    ("encoding", "guessed"), [("cp1250", True), ("utf-8", False), ("utf-8-sig", False), ("utf-16", False)]
)
def test_a_guessed_encoding_gets_a_note(encoding, guessed, tmp_path, caplog):
    (tmp_path / "p.toml").write_bytes('name = "Ława"\n[detector]\nefficiency = 0.8\n'.encode(encoding))
    profile = tomo.load_profile(tmp_path / "p.toml")
    assert profile.detector.efficiency == 0.8
    assert ("encoding was guessed" in caplog.text) == guessed == (profile.name != "Ława")


def test_a_sources_excess_noise_is_not_the_devices():
    profile = tomo.load_profile({"source": {"excess_noise": 0.5, "efficiency": 0.8}})
    result = tomo.run({"U": [[0.8j]]}, shots=40_000, protocol="coherent", profile=profile, seed=0)
    # Undeclared, the excess would add 0.5 * 0.8 * 0.64 = 0.26 to Y.
    assert result.channel.Y_measured.diagonal() == pytest.approx(0.36, abs=0.06)
    assert result.traces.clouds[0].var(axis=0).mean() == pytest.approx(2.256, abs=0.2)


@pytest.mark.parametrize("key", ["source.efficiency", "detector.efficiency", "detector.electronic_noise"])
def test_a_list_of_the_wrong_length_is_refused_by_name(key, tmp_path):
    section, name = key.split(".")
    profile = tomo.load_profile({section: {name: [0.5, 0.6, 0.7]}})
    with pytest.raises(tomo.InputError, match=f"3 values for {key}, and the device has 2 modes"):
        tomo.run(backend="files", modes=2, shots=1000, profile=profile, out=tmp_path / "run")
    with pytest.raises(tomo.InputError, match=key):
        tomo.plan(2, 1, 0.1, profile=profile)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[detector]\nefficiency = [0.5, 60]", r"detector.efficiency\[1\] = 60 .*not percent"),
        ("[detector]\nefficiency = []", "a value for each port"),
        ("[source]\nefficiency = [[0.5]]", r"source.efficiency\[0\]"),
        ("[source]\nefficiency = true", "source.efficiency = True"),
        ("[source]\npower_uncertainty = 1", "power_uncertainty .*not percent"),
        ("[detector]\nphase = 'unlocked'", "'locked' or 'free'"),
        ("[stability]\nphase_wlak = 0.1", "Did you mean stability.phase_walk"),
    ],
)
def test_impossible_values_are_explained(text, message, tmp_path):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(tomo.InputError, match=message):
        tomo.load_profile(tmp_path / "p.toml")


def test_lists_survive_a_file_and_only_keys_in_use_are_published(tmp_path):
    profile = tomo.load_profile({"name": "p", "source": {"efficiency": [0.5, 1], "phase": "free"}})
    (tmp_path / "p.toml").write_text(profile.to_toml())
    assert tomo.load_profile(tmp_path / "p.toml") == profile == tomo.load_profile(profile.published())
    assert set(tomo.load_profile("chip").published()["detector"]) == {"kind", "efficiency", "electronic_noise"}
    assert set(tomo.load_profile("chip").published()) == {
        "name",
        "description",
        "modes",
        "source",
        "detector",
        "mesh",
        "jobs",
    }


@pytest.mark.parametrize(
    ("sections", "options", "message"),
    [
        ({"source": {"phase": "free"}, "detector": {"phase": "free"}}, {}, "source.phase is free too.*no phase"),
        ({"source": {"max_lit_modes": 1}, "detector": {"phase": "free"}}, {}, "only one input can be lit"),
        ({"detector": {"phase": "free"}}, {"model": None}, "model='passive'"),
        ({"modes": 2, "detector": {"phase": "free", "kind": "homodyne"}}, {}, "in the same job"),
        ({"source": {"max_lit_modes": 1}}, {"protocol": "entangled", "model": None}, "max_lit_modes"),
    ],
)
def test_what_a_bench_cannot_show_is_refused_before_any_shot(sections, options, message, tmp_path):
    options = {"shots": 10_000, "model": "passive", "profile": tomo.load_profile(sections)} | options
    with pytest.raises(tomo.InputError, match=message):
        tomo.run(backend="files", modes=2, out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()
