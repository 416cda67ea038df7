import io
from dataclasses import replace

import matplotlib
import numpy as np
import pytest

import sf_gaussian_tomo as tomo


def pixels(figure, panel=0):
    return figure.axes[panel].images[0].get_array()


def test_matrix_and_squeezing_show_the_device(certified, device):
    assert np.array_equal(pixels(certified.figure("matrix")), certified.unitary.S)
    heights = [bar.get_height() for bar in certified.figure("squeezing").axes[0].patches]
    assert heights == pytest.approx([0.6 * 8.686, 0.2 * 8.686], abs=0.02)
    x, p = (bars.lines[0].get_ydata() for bars in certified.figure("displacement").axes[0].containers)
    assert [*x, *p] == pytest.approx(device["r"], abs=0.15)


def test_transfer_matrix_hides_the_phase_of_noise(lossy, lossy_matrix):
    assert np.allclose(pixels(lossy.figure("transfer_modulus")), np.abs(lossy_matrix), atol=2e-3)
    phase = pixels(lossy.figure("transfer_phase"))
    assert phase.mask.tolist() == [[False, True], [True, False]]
    assert phase.compressed() == pytest.approx([0.5, -2], abs=5e-3)
    spectrum = lossy.figure("transmission_spectrum").axes[0].containers[0].lines[0].get_ydata()
    assert list(spectrum) == pytest.approx([0.81, 0.36], abs=3e-3)


def test_deviation_is_in_standard_errors(certified, device):
    own = certified.figure("deviation")
    assert own.get_suptitle() == "Deviation from the simulated device"
    assert np.allclose(pixels(own), (certified.unitary.S - device["S"]) / certified.unitary.S_stderr)
    shifted = certified.figure("deviation", device | {"r": device["r"] + [0, 0, 1, 0]})
    assert pixels(shifted, 1)[2, 0] == pytest.approx(-1 / certified.unitary.r_stderr[2], abs=4)


def test_a_run_as_target_adds_its_errors(certified, lossy):
    stderr = np.hypot(certified.unitary.S_stderr, lossy.channel.X_stderr)
    for target in (lossy, lossy.folder):
        assert np.allclose(
            pixels(certified.figure("deviation", target)), (certified.unitary.S - lossy.channel.X) / stderr
        )


def test_ellipses_hold_their_share_of_the_shots(certified):
    for axes in certified.figure("phase_space").axes:
        shots, ellipse = axes.lines
        assert ellipse.get_path().contains_points(shots.get_xydata()).mean() == pytest.approx(0.95, abs=0.03)


def test_drift_leaves_the_band(certified, drifting):
    def above(result):
        lines = result.figure("residuals").axes[0].lines
        return sum(len(line.get_xdata()) for line in lines if line.get_label() == "above the band")

    assert above(certified) <= 1
    assert above(drifting) >= len(drifting.traces.times) / 2


def test_the_lossless_part_is_not_passed_off_as_the_device(hostile):
    figure = hostile.result.figure("lossless_part")
    assert "NOT the device" in figure.get_suptitle()
    assert np.allclose(pixels(figure), np.diag([0.5, 2]), atol=0.01)
    assert np.allclose(pixels(hostile.result.figure("matrix")), np.diag([0.4, 1.6]), atol=0.01)
    assert "nearest lossless device" in hostile.result.figure("squeezing").get_suptitle()


def test_every_figure_has_labelled_axes_and_leaves_matplotlib_alone(certified, lossy):
    before = dict(dict.items(matplotlib.rcParams))
    for result in (certified, lossy):
        for name in result.figure_names():
            figure = result.figure(name)
            assert figure.get_suptitle() and figure.axes[0].get_xlabel() and figure.axes[0].get_ylabel()
            assert figure.canvas.manager is None
    assert dict(dict.items(matplotlib.rcParams)) == before


@pytest.mark.filterwarnings("error")
def test_a_name_stays_text_in_a_figure(certified, device, tmp_path):
    target = tmp_path / "$\\nosuch{$ 光\n.npz"
    np.savez(target, **device)
    figure = certified.figure("deviation", target)
    figure.savefig(io.BytesIO(), dpi=30)
    assert figure.get_suptitle() == "Deviation from $\\nosuch{$ ??.npz"


def test_a_figure_that_cannot_be_drawn_says_why(certified, drifting):
    with pytest.raises(tomo.InputError, match="no figure has that name. Choose from matrix, .*residuals, deviation"):
        certified.figure("matirx")
    with pytest.raises(tomo.InputError, match="squeezes has no transfer matrix"):
        certified.figure("transfer_phase")
    with pytest.raises(tomo.InputError, match="needs a target"):
        drifting.figure("deviation")
    with pytest.raises(tomo.InputError, match="has 1 modes, not 2"):
        certified.figure("deviation", {"S": np.eye(2)})
    assert not {"phase_space", "residuals"} & set(replace(certified, traces=None).figure_names())
