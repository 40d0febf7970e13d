"""The pictures of a report and of a comparison, drawn for real."""

import base64
import io
import re

import numpy as np
import pytest
from PIL import Image
from sweeps import REVENUES, SWEEP, made_up_sweep

from baselines.benchmark.results import statistics
from baselines.runs import figures


def assert_shows(page, drawings):
    """The page has each figure, at its size and in colour."""
    images = re.findall(r"data:image/png;base64,([^\"]*)", page.read_text(encoding="utf-8"))
    for encoded, figure in zip(images, drawings, strict=True):
        image = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")
        assert image.size == pytest.approx([*100 * figure.get_size_inches()], abs=1.01)
        assert (np.ptp(np.asarray(image), axis=2) > 100).sum() > 100


def test_a_report_draws_the_runs_that_were_made(quick, cli, drawings):
    cli.text(*SWEEP)
    assert_shows(quick / "runs/benchmark/report.html", drawings)
    profile, scenario = drawings
    shares = np.array(REVENUES) / 0.5625
    thresholds, reached = profile.axes[0].lines[0].get_data()
    assert reached == pytest.approx([np.mean(shares >= each) for each in thresholds])

    curves, prices, _ = scenario.axes
    points = np.concatenate([line.get_xydata() for line in curves.lines[-3:]])
    assert points == pytest.approx(np.column_stack([[99] * 3, 1 - shares]), abs=1e-6)
    asked = np.array([line.get_ydata() for line in prices.lines[-3:]])
    assert asked == pytest.approx(np.array([[0.6] * 2, [0.7] * 2, [0.8] * 2]))


def test_a_comparison_draws_each_learner_in_order(package, cli, tmp_path, drawings):
    made_up_sweep(tmp_path / "a", "$\\low$:learn", lambda place, seed: 0.5)
    made_up_sweep(tmp_path / "b", "high:learn", lambda place, seed: 0.9 if place else 0.4)
    cli.text("compare", "a", "b")
    assert_shows(tmp_path / "runs/compare.html", drawings)
    estimates, curves, profile = drawings
    names = ["high:learn", "$\\low$:learn"]
    assert [label.get_text() for label in estimates.axes[0].get_yticklabels()] == names
    assert [label.get_text() for label in profile.legends[0].get_texts()] == names
    dots = [line.get_xdata()[0] for panel in estimates.axes for line in panel.lines[1::2]]
    assert dots == pytest.approx([0.9, 0.5, 0.8, 0.5, 0.4, 0.5])  # IQM, mean and worst

    assert [panel.get_title() for panel in curves.axes[:2]] == ["all runs", "WeakPrior"]
    for panel, best in zip(curves.axes, (0.9, 0.4), strict=False):
        expected = np.array([[500, best / 10], [2500, best / 2], [5000, best]])
        assert panel.lines[0].get_xydata() == pytest.approx(expected)


def test_a_curves_band_is_that_of_resampled_runs():
    """The mean of two runs drawn from 0 and 1 is 0 or 1 a quarter of the time each."""
    line, band = statistics.curve([np.array([[0.0, 2], [1, 2]])], "mean")
    assert (line.tolist(), band.tolist()) == ([0.5, 2], [[0, 2], [1, 2]])


@pytest.mark.parametrize("steps", [[5000], [1100, 1900], [2500, 5000], [156, 5000], [3e3, 3e6]])
def test_an_axis_of_steps_has_several_ticks(steps):
    _, [[panel]] = figures.panels(1, 1)
    panel.plot(steps, steps)
    figures.step_axis(panel)
    low, high = panel.get_xlim()
    assert 2 <= sum(low <= tick <= high for tick in panel.get_xticks()) <= 7
