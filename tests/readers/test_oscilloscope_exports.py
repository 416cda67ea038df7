"""Channels named by number or kept in groups, rows without samples, and long sequences."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sf_gaussian_tomo.errors import InputError

SHOTS = np.random.default_rng(0).normal(size=(12, 3)).round(3)


def export(channels, before=0, after=0, units=True):
    empty = [""] * len(channels)
    rows = [empty] * before + SHOTS[:, : len(channels)].tolist() + [empty] * after
    lines = [["x-axis", *channels], *[["second", *["Volt"] * len(channels)]] * units]
    lines += [[f"{(k - 3) * 1e-6:+.5E}", *row] for k, row in enumerate(rows)]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


@pytest.mark.parametrize("units", [True, False])
def test_numbers_that_are_both_names_and_positions_must_be_spelled_out(read_csv, units):
    def used(*columns, channels=(2, 3, 4)):
        return read_csv(export(channels, units=units), "heterodyne", 1, columns=columns)[0]

    with pytest.raises(InputError, match="name:2,name:3 or position:2,position:3"):
        used("2", "3")
    for columns in (("name:2", "name:3"), ("1", "2")):
        assert_allclose(used(*columns), SHOTS[:, :2])
    for columns in (("position:2", "position:3"), ("3", "4")):
        assert_allclose(used(*columns), SHOTS[:, 1:])
    assert_allclose(used("2", "3", channels=(1, 2, 3)), SHOTS[:, 1:])


def test_the_index_that_pandas_writes_is_not_taken_for_column_0(read_csv):
    text = ",0,1,2\n" + "".join(f"{k},{a},{b},{c}\n" for k, (a, b, c) in enumerate(SHOTS))
    with pytest.raises(InputError, match="names or positions"):
        read_csv(text, "heterodyne", 1, columns=("0", "1"))
    assert_allclose(read_csv(text, "heterodyne", 1, columns=("name:0", "name:1"))[0], SHOTS[:, :2])


@settings(max_examples=20)
@given(
    channels=st.integers(1, 3),
    before=st.sampled_from([0, 1, 5, 40, 3000]),
    after=st.sampled_from([0, 1, 40]),
    marks=st.sampled_from([",.", ";,", "\t."]),
)
def test_rows_with_only_a_time_are_left_out_at_either_end(read_csv, channels, before, after, marks):
    text = export(range(1, channels + 1), before, after).translate(str.maketrans(",.", marks))
    values, notes = read_csv(text, "homodyne", channels)
    assert_allclose(values, SHOTS[:, :channels])
    assert (f"skipped {before:,} line(s) with a time and no samples" in notes) == bool(before)
    assert (f"skipped {after} empty closing line(s)" in notes) == bool(after)


def test_an_empty_row_among_the_samples_is_refused(read_csv):
    with pytest.raises(InputError, match="line 15"):
        read_csv(export((1, 2), after=1) + "1,0.5,0.5\n", "heterodyne", 1)


def test_a_first_shot_with_a_missing_value_is_no_lead_in(read_csv):
    with pytest.raises(InputError, match="line 2 has a value only in column 0"):
        read_csv("x0,p0\n0.5,\n" + "".join(f"{x},{p}\n" for x, p, _ in SHOTS), "heterodyne", 1)


def test_the_advice_to_skip_rows_need_be_followed_only_once(read_csv):
    text = export((1, 2), before=3).replace(",,", ",0.5,")
    with pytest.raises(InputError, match="`skip_rows=5`"):
        read_csv(text, "heterodyne", 1)
    assert_allclose(read_csv(text, "heterodyne", 1, skip_rows=5)[0], SHOTS[:, :2])


@pytest.mark.parametrize("segments", [3, 1500, 20_000])
def test_a_sequence_with_a_line_for_each_segment(read_csv, segments):
    text = f"SCOPE,7,Waveform\nSegments,{segments},SegmentSize,2\nSegment,TrigTime,TimeSinceSegment1\n"
    text += "".join(f"#{k + 1},01-Mar-2026 10:00:00,{k / 1e3}\n" for k in range(segments)) + "Time,Ampl\n"
    samples = np.random.default_rng(0).normal(size=2 * segments).round(3)
    values, notes = read_csv(text + "".join(f"{k % 2},{v}\n" for k, v in enumerate(samples)), "homodyne", 1)
    assert_allclose(values[:, 0], samples)
    assert "settings" not in notes


def grouped(path, *names):
    with h5py.File(path, "w") as file:
        file["FileType/Version"] = b"2.0"
        for name, values in zip(names, SHOTS.T, strict=False):
            file[name] = values
    return path


def test_a_group_for_each_channel(read, tmp_path):
    path = grouped(tmp_path / "a.h5", *(f"Waveforms/Channel {k}/Channel {k}Data" for k in (1, 2, 10)))
    assert_allclose(read(path, "homodyne", 3)[0], SHOTS)
    assert_allclose(read(path, "homodyne", 3, dataset="Waveforms")[0], SHOTS)
    for columns in (("Channel 10", "Channel 1"), ("Channel 10Data", "Channel 1Data"), ("2", "0")):
        assert_allclose(read(path, "heterodyne", 1, columns=columns)[0], SHOTS[:, [2, 0]])
    assert_allclose(read(grouped(path, "x/data", "p/data"), "heterodyne", 1)[0], SHOTS[:, :2])


def test_other_groups_are_columns_only_if_they_are_asked_for(read, tmp_path):
    path = grouped(tmp_path / "a.h5", "run1/data", "run2/data")
    with pytest.raises(InputError, match="several arrays"):
        read(path, "heterodyne", 1)
    for columns in (("run1", "run2"), ("run1/data", "run2/data")):
        assert_allclose(read(path, "heterodyne", 1, columns=columns)[0], SHOTS[:, :2])


@pytest.mark.parametrize("delimiter", ["\t", ","])
def test_the_imaginary_unit_of_julia(read_csv, delimiter):
    text = "".join(delimiter.join([f"{x} {'+-'[int(p < 0)]} {abs(p)}im"] * 2) + "\n" for x, p, _ in SHOTS)
    assert_allclose(read_csv(text)[0], SHOTS[:, [0, 0, 1, 1]])
