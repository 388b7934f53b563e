"""Arrows run from source to target, in geometry and in rendered pixels."""

import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv, to_rgb

from mne_mpss import viz
from mne_mpss.viz._network import select_network, shape_arrow
from mne_mpss.viz._style import NEGATIVE, POSITIVE, UNSIGNED, VIEWS


def choose(conn, **options):
    defaults = {"lags": "merged", "threshold": 0.15, "links": None, "max_arrows": None}
    return select_network(conn, **{**defaults, "source_map": True, **options})


def drawn(panel):
    return {(int(t), int(s)): panel.weights[t, s] for t, s in np.argwhere(panel.weights)}


def texts(figure):
    return " | ".join(text.get_text() for ax in figure.axes for text in ax.texts)


def render_flat(conn, **options):
    figure = viz.plot_flat(conn, views="top", **options)
    figure.set_dpi(200)
    figure.canvas.draw()
    image, ax = np.array(figure.canvas.buffer_rgba())[::-1, :, :3], figure.axes[0]
    return image, ax.transData.transform(conn.positions[:, :2]), ax.bbox.y0


def render_3d(conn, **options):
    if not viz.has_opengl():
        pytest.skip("OpenGL does not work here")
    plotter = viz.plot_arrows(conn, views="top", show=False, **options)
    image, renderer = np.array(plotter.screenshot(return_img=True))[::-1], plotter.renderers[0]
    places = []
    for position in conn.positions:
        renderer.SetWorldPoint(*position, 1)
        renderer.WorldToDisplay()
        places.append(renderer.GetDisplayPoint()[:2])
    bottom = renderer.GetOrigin()[1]
    plotter.close()
    return image, np.array(places), bottom


def pixels_along(rendered, color, start, stop):
    """Pixels of one hue above the legend: how far from node start to stop, and how far aside."""
    image, places, bottom = rendered
    hsv = rgb_to_hsv(image / 255)
    match = (np.abs(hsv[..., 0] - rgb_to_hsv(to_rgb(color))[0]) < 0.04) & (hsv[..., 1] > 0.4)
    match[: int(bottom)] = False
    chord = complex(*(places[stop] - places[start]))
    rows, columns = np.nonzero(match)
    relative = (columns + 1j * rows - complex(*places[start])) / chord
    return relative.real, relative.imag


def widest_place(along):
    counts, edges = np.histogram(along, bins=25, range=(0, 1))
    return edges[counts.argmax()]


@pytest.mark.parametrize("render", [render_flat, render_3d])
@pytest.mark.parametrize(("target", "source"), [(1, 0), (0, 1), (2, 1)])
def test_the_rendered_head_is_at_the_target(make_conn, render, target, source):
    rendered = render(make_conn({(target, source, 1): 0.5}))
    along, _ = pixels_along(rendered, POSITIVE, source, target)
    assert 0 < along.min() < 0.15
    assert 0.85 < along.max() < 1
    assert widest_place(along) > 0.7
    assert len(pixels_along(rendered, NEGATIVE, source, target)[0]) == 0


@pytest.mark.parametrize("render", [render_flat, render_3d])
def test_reciprocal_links_both_show_and_width_follows_strength(make_conn, render):
    rendered = render(make_conn({(1, 0, 0): 0.8, (0, 1, 2): -0.3}))
    forth, forth_aside = pixels_along(rendered, POSITIVE, 0, 1)
    back, back_aside = pixels_along(rendered, NEGATIVE, 0, 1)
    assert widest_place(forth) > 0.7
    assert widest_place(back) < 0.3
    assert forth_aside[abs(forth - 0.5) < 0.2].max() < 0 < back_aside[abs(back - 0.5) < 0.2].min()
    assert len(forth) > 1.5 * len(back) > 0


@pytest.mark.parametrize("render", [render_flat, render_3d])
def test_from_the_top_the_right_hemisphere_is_on_the_right(make_conn, render):
    _, (left_back, right_front, _), _ = render(make_conn({}))
    assert (right_front > left_back).all()


@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
def test_the_shape_starts_at_the_source_and_points_at_the_target(view):
    pairs = np.random.default_rng(0).uniform(-0.06, 0.06, (20, 2, 3))
    pairs[0, 1] = pairs[0, 0] + 0.07 * view.axes[2]  # along the line of sight
    pairs[1, 1] = pairs[1, 0] + 1e-4
    for source, target in pairs:
        arrow = shape_arrow(source, target, -0.5, view, 0.005)
        length = np.linalg.norm(target - source)
        assert np.linalg.norm(arrow.shaft[0] - source) < 0.35 * length
        assert np.linalg.norm(arrow.tip - target) < 0.35 * length
        assert (np.diff(np.r_[arrow.shaft, [arrow.tip]] @ (target - source)) > 0).all()


@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
def test_views_are_not_mirrored_and_their_edges_are_named_rightly(view):
    directions = {"R": (1, 0, 0), "L": (-1, 0, 0), "A": (0, 1, 0), "P": (0, -1, 0)}
    assert np.linalg.det(view.axes) == pytest.approx(1)
    assert [view.project(np.array(directions[edge]))[0] for edge in view.edges] == [-1, 1]


def test_the_threshold_is_relative_to_the_largest_link_over_all_lags(make_conn):
    conn = make_conn(
        {(0, 0, 0): 9.0, (1, 0, 0): -1.0, (1, 0, 1): 0.5, (2, 0, 1): 0.16, (2, 1, 2): 0.14}
    )
    assert drawn(choose(conn).panels[0]) == {(1, 0): -1.0, (2, 0): 0.16}
    each = [drawn(panel) for panel in choose(conn, lags="each").panels]
    assert each == [{(1, 0): -1.0}, {(1, 0): 0.5, (2, 0): 0.16}, {}]
    (panel,) = choose(conn, lags=[3], threshold=0).panels
    assert (panel.title, drawn(panel)) == ("Lag 3 (12 ms)", {(2, 1): 0.14})


def test_with_links_only_the_significant_show_at_their_lag(make_conn, make_links):
    conn = make_conn({(1, 0, 0): 1.0})
    links = make_links({(2, 1): 8})
    panels = choose(conn, links=links, lags="each").panels
    assert [drawn(panel) for panel in panels] == [{}, {(2, 1): -0.04}, {}]
    with pytest.raises(ValueError, match="other nodes"):
        viz.plot_flat(make_conn({}, n_nodes=2), links=links)


def test_a_slow_link_is_drawn_at_its_own_delay(make_conn, make_links):
    conn, links = make_conn({}), make_links({(2, 1): 12, (1, 0): 60})
    assert set(drawn(choose(conn, links=links).panels[0])) == {(2, 1), (1, 0)}
    each = {
        panel.title: set(drawn(panel)) for panel in choose(conn, links=links, lags="each").panels
    }
    assert list(each.items())[2:] == [("Lag 3 (12 ms)", {(2, 1)}), ("Lag 15 (60 ms)", {(1, 0)})]
    assert set(drawn(choose(conn, links=links, lags=[15]).panels[0])) == {(1, 0)}
    assert "at these lags" in choose(conn, links=links, lags=[1]).captions[0]


@pytest.mark.parametrize("render", [render_flat, render_3d])
def test_a_pair_with_no_direction_is_a_line_with_no_head(make_conn, make_links, render):
    rendered = render(make_conn({}), links=make_links({(2, 1): 8}, coupled=[(0, 1)]))
    along, _ = pixels_along(rendered, UNSIGNED, 0, 1)
    counts, _ = np.histogram(along, bins=12, range=(0.1, 0.9))
    assert counts.max() < 1.4 * counts.min()
    assert widest_place(pixels_along(rendered, NEGATIVE, 1, 2)[0]) > 0.7


def test_a_pair_with_no_direction_is_explained_and_has_no_lag(make_conn, make_links):
    conn, links = make_conn({}), make_links({}, coupled=[(0, 1)])
    words = texts(viz.plot_flat(conn, links=links))
    assert "coupled, no direction" in words
    assert "Lines with no head: 1 coupled pair " in words
    panels = choose(conn, links=links, lags="each").panels
    assert [panel.lines.tolist() for panel in panels] == [[], [], [], [[0, 1]]]
    assert "Not shown" in choose(conn, links=links, lags=[2]).captions[-1]
    assert "coupled" not in texts(viz.plot_flat(conn, links=make_links({(2, 1): 8})))


def test_the_legend_admits_what_is_left_out_or_untested(make_conn):
    conn = make_conn({(1, 0, 0): 1.0, (2, 0, 0): 0.5, (2, 1, 0): 0.7}, prior="uniform")
    assert set(drawn(choose(conn, max_arrows=2, links="coef").panels[0])) == {(1, 0), (2, 1)}
    words = texts(viz.plot_flat(conn, max_arrows=2, links="coef"))
    assert "2 of 3" in words
    assert "no evidence of a link" in words


def test_thinning_keeps_a_weak_long_arrow_before_a_second_of_one_bundle(make_conn):
    conn = make_conn({(1, 0, 0): 1.0, (0, 1, 0): 0.9, (2, 0, 0): 0.3, (2, 1, 0): 0.2})
    conn.positions[1] = conn.positions[0] + 0.005
    assert set(drawn(choose(conn, max_arrows=3).panels[0])) == {(1, 0), (0, 1), (2, 0)}
    conn.clusters[1] = 0
    assert set(drawn(choose(conn, max_arrows=3).panels[0])) == {(1, 0), (2, 0)}
    assert len(drawn(choose(conn, max_arrows=4).panels[0])) == 4


@pytest.mark.parametrize(("n_nodes", "words"), [(0, "No nodes"), (1, "are no"), (3, "are no")])
def test_empty_results_say_so(make_conn, n_nodes, words):
    conn = make_conn({}, n_nodes)
    assert words in texts(viz.plot_flat(conn, lags="each"))
    for render in (render_flat, render_3d):
        image, _, _ = render(conn)
        assert image.std() > 1
        assert np.ptp(image, axis=2).max() < 30  # nothing but greys


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lags": "all"}, "lags must be one of"),
        ({"lags": [4]}, "from 1 to 3"),
        ({"lags": [0]}, "at least 1"),
        ({"lags": [0.004]}, "integer"),
        ({"views": "lateral"}, "'left', 'right'"),
        ({"views": []}, "at least one"),
        ({"threshold": 15}, "at most 1"),
        ({"links": True}, "find_links"),
        ({"max_arrows": 0}, "max_arrows"),
        ({"source_map": np.ones(3)}, "600 sources"),
    ],
)
def test_bad_options_are_named(make_conn, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        viz.plot_arrows(make_conn({}), **options)
