"""3D scenes keep the user's PyVista settings."""

import numpy as np
import pytest
import pyvista as pv

from mne_mpss import viz


def draw(conn):
    plotter = viz.plot_arrows(conn, views="top", show=False)
    image, theme = np.array(plotter.screenshot(return_img=True)), plotter.theme
    samples = plotter.render_window.GetMultiSamples()
    plotter.close()
    return image, theme, samples


@pytest.fixture
def conn(make_conn):
    if not viz.has_opengl():
        pytest.skip("OpenGL does not work here")
    return make_conn({(1, 0, 0): 0.5})


def test_notebook_settings_and_anti_aliasing_are_the_users(conn, monkeypatch):
    monkeypatch.setattr(pv.global_theme, "notebook", False)
    monkeypatch.setattr(pv.global_theme.trame, "server_proxy_enabled", True)
    monkeypatch.setattr(pv.global_theme, "multi_samples", 2)
    _, theme, samples = draw(conn)
    assert (theme.notebook, theme.trame.server_proxy_enabled, samples) == (False, True, 2)


def test_a_dark_theme_neither_spoils_the_picture_nor_is_changed(conn, monkeypatch):
    expected, *_ = draw(conn)
    monkeypatch.setattr(pv.global_theme, "background", "black")
    monkeypatch.setattr(pv.global_theme, "show_edges", True)
    monkeypatch.setattr(pv.global_theme.font, "color", "white")
    monkeypatch.setattr(pv.global_theme.depth_peeling, "enabled", True)
    np.testing.assert_array_equal(draw(conn)[0], expected)
    assert pv.global_theme.background == "black"
    assert pv.global_theme.depth_peeling.enabled
