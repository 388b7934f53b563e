"""The pictures of links over time and between conditions show the right link in the right place."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_mpss import LinkDifferences, SlidingLinks


def labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.fixture
def sliding(make_links):
    windows = (
        make_links({(1, 2): 8}),
        make_links({}, coupled=[(0, 1), (0, 2)]),
        make_links({(1, 0): 20, (1, 2): 8}, effect=0.1),
        make_links({(1, 0): 24}, effect=0.2),
    )
    return SlidingLinks(windows=windows, times=np.arange(1, 5) / 10, duration=0.2, alpha=0.05)


def test_the_timeline_fills_the_windows_of_each_link(sliding):
    ax = sliding.plot().axes[0]
    assert labels(ax) == ["c → b", "a → b", "a – c"]
    mesh = ax.collections[1]
    filled = np.flatnonzero(~mesh.get_array().mask)
    assert_allclose(mesh.get_array().compressed(), [0.1, 0.2])
    assert_allclose(mesh.get_coordinates()[0, [filled[0], filled[-1] + 1], 0], [0.25, 0.45])
    assert_allclose(ax.lines[0].get_xydata(), [[0.2, 1], [0.2, 2]])


def test_the_table_has_a_row_for_each_run_of_windows(sliding):
    summary, _, *rows = repr(sliding).splitlines()
    assert "2 of 6 directed pairs" in summary
    assert "1 pair coupled" in summary
    assert [" ".join(row.split()) for row in rows] == [
        "c b 0.100 0.100 8 0.0400",
        "a b 0.300 0.400 24 0.2000",
        "c b 0.300 0.300 8 0.1000",
        "a b 0.200 0.200 coupled, no direction",
        "a c 0.200 0.200 coupled, no direction",
    ]


def test_timelines_without_links(sliding, make_links):
    only_coupled = replace(sliding, windows=sliding.windows[1:2], times=sliding.times[1:2])
    assert labels(only_coupled.plot().axes[0]) == ["a – b", "a – c"]
    empty = replace(only_coupled, windows=(make_links({}),))
    assert "No window" in empty.plot().texts[0].get_text()


def make_differences(linked, significant, effect_a, effect_b, conditions=("faces", "houses")):
    return LinkDifferences(
        names=[f"n{node}" for node in range(len(linked))],
        conditions=conditions,
        n_epochs=(40, 50),
        linked=linked,
        significant=significant,
        p_value=1.0 - significant,
        p_adjusted=1.0 - significant,
        effect_a=effect_a,
        effect_b=effect_b,
        gain_a=effect_a,
        gain_b=effect_b,
        alpha=0.05,
    )


def test_differences_come_first_with_each_conditions_effect():
    effect_a, effect_b = np.zeros((2, 3, 3))
    effect_a[1, 0], effect_b[1, 0], effect_a[1, 2], effect_b[1, 2] = 0.5, 0.9, 0.2, 0.01
    differences = make_differences(effect_a > 0, effect_a == 0.2, effect_a, effect_b, ("_a", "b"))
    figure = differences.plot()
    ax = figure.axes[0]
    assert labels(ax) == ["n2 → n1 *", "n0 → n1"]
    assert_allclose([line.get_xdata() for line in ax.lines], [[0.2, 0.5], [0.01, 0.9]])
    key = [text.get_text() for text in figure.legends[0].texts]
    assert key == ["_a (40 epochs)", "b (50 epochs)"]


def test_differences_admit_what_is_left_out():
    linked, effect = ~np.eye(6, dtype=bool), np.ones((6, 6))
    ax = make_differences(linked, linked, effect, 2 * effect).plot().axes[0]
    assert len(labels(ax)) == 25
    assert "25 shown" in ax.get_title("left")
    nothing = np.zeros((6, 6), bool)
    assert (
        "Neither" in make_differences(nothing, nothing, effect, effect).plot().texts[0].get_text()
    )
