"""Matrices, time courses, spectra, convergence and penalty searches."""

from types import SimpleNamespace

import numpy as np
import pytest

from mne_mpss import CrossValidation, viz


@pytest.fixture
def conn(make_conn):
    rng = np.random.default_rng(0)
    spectra = rng.random((3, 3, 257))
    return make_conn(
        {(2, 0, 1): -0.4, (1, 1, 0): 1.5},
        names=["$\\broken{$", "<b>", "c"],
        sfreq=250.0,
        times=np.arange(-2, 18) / 250,
        time_courses=1e-8 * rng.standard_normal((4, 3, 20)),
        pdc=lambda freqs: spectra,
        dtf=lambda freqs: 1 - spectra,
    )


def test_matrices_have_targets_in_rows_and_are_grouped_by_cluster(conn):
    conn.clusters = np.array([1, 0, 1])
    *axes, _ = viz.plot_matrix(conn).axes
    assert [ax.get_title() for ax in axes] == ["Lag 1 (4 ms)", "Lag 2 (8 ms)", "Lag 3 (12 ms)"]
    assert [label.get_text() for label in axes[1].get_xticklabels()] == ["1", "0", "2"]
    assert np.argwhere(axes[1].images[0].get_array()).tolist() == [[2, 1]]
    assert (axes[0].get_ylabel(), axes[0].get_xlabel()) == ("target", "source")
    assert {ax.images[0].get_clim() for ax in axes} == {(-0.4, 0.4)}


def test_time_courses_are_in_milliseconds_and_nanoampere_metres(conn):
    figure = viz.plot_time_courses(conn, picks=["c", 0])
    times, values = figure.axes[0].lines[0].get_data()
    np.testing.assert_allclose(times, 1e3 * conn.times)
    np.testing.assert_allclose(values, 1e9 * conn.time_courses[:, 2].mean(axis=0))
    assert (figure.get_supxlabel(), figure.get_supylabel()) == ("time (ms)", "moment (nA·m)")
    single = viz.plot_time_courses(conn, epoch=3).axes[1].lines[0].get_ydata()
    np.testing.assert_allclose(single, 1e9 * conn.time_courses[3, 1])


@pytest.mark.parametrize("measure", ["pdc", "dtf"])
def test_spectra_have_targets_in_rows(conn, measure):
    axes = np.reshape(viz.plot_spectra(conn, measure=measure).axes, (3, 3))
    assert (axes[2, 0].get_ylabel(), axes[0, 1].get_title()) == ("to 2", "from 1\n<b>")
    freqs, values = axes[2, 1].lines[0].get_data()
    np.testing.assert_array_equal(values, getattr(conn, measure)(freqs)[2, 1])
    assert freqs[-1] == 125


@pytest.mark.parametrize("plot", [viz.plot_matrix, viz.plot_time_courses, viz.plot_spectra])
def test_picks_are_checked_and_no_nodes_give_a_message(conn, make_conn, plot):
    for picks, words in ((["d"], "not in conn.names"), ([3], "3 nodes"), ([], "empty")):
        with pytest.raises(ValueError, match=words):
            plot(conn, picks=picks)
    assert "No nodes" in plot(make_conn({}, 0)).texts[0].get_text()


@pytest.mark.parametrize(
    "plot", [viz.plot_matrix, viz.plot_time_courses, viz.plot_spectra, viz.plot_flat]
)
def test_names_are_not_read_as_mathematics(conn, plot):
    figure = plot(conn)
    figure.canvas.draw()
    shown = [text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))]
    assert any("broken{" in text for text in shown)


@pytest.mark.parametrize("objective", [[4.0, 3.0, 2.5], [2.0, 2.0], [1.0], [0.0, 0.0]])
def test_convergence_shows_the_objective_and_the_verdict(objective):
    figure = viz.plot_convergence(SimpleNamespace(objective=objective, converged=False))
    figure.canvas.draw()
    assert list(figure.axes[0].lines[0].get_ydata()) == objective
    assert figure.get_suptitle() == f"Not converged at iteration {len(objective)}"


def search(**grid):
    """A search whose error is least where every penalty is 1."""
    grid = {name: np.array(values, float) for name, values in grid.items()}
    errors = 1 + sum(
        np.abs(np.log1p(at) - np.log(2)) for at in np.meshgrid(*grid.values(), indexing="ij")
    )
    return CrossValidation(grid, errors[None])


def test_a_line_search_is_sorted_and_marks_its_best_point():
    figure = search(state=[100, 0.1, 1], coef_l2=[1]).plot()
    (ax,) = figure.axes
    assert list(ax.lines[0].get_xdata()) == [0.1, 1, 100]
    assert ax.lines[1].get_xydata().tolist() == [[1, pytest.approx(1)]]
    assert (ax.get_xlabel(), ax.get_xscale()) == ("state", "log")
    assert search(state=[1], coef_l2=[0, 1, 100]).plot().axes[0].get_xlim()[0] < 0


def test_planes_pass_through_the_best_point():
    cv = search(state=[1, 2, 3], coef_l2=[0, 0.5, 1, 9], coef_l1=[4, 1])
    cv.fold_errors[0, 2, 0, 1] = np.inf
    figure = cv.plot()
    figure.canvas.draw()
    *axes, _ = figure.axes
    sides = [(ax.get_xlabel(), ax.get_ylabel()) for ax in axes]
    assert sides == [("state", "coef_l2"), ("state", "coef_l1"), ("coef_l2", "coef_l1")]
    for ax in axes:
        plane, (x, y) = ax.images[0].get_array(), ax.lines[0].get_xydata()[0].astype(int)
        assert plane[y, x] == plane.min() == cv.errors.min()
        assert ax.get_xticklabels()[x].get_text() == ax.get_yticklabels()[y].get_text() == "1"
    assert axes[0].images[0].get_array().mask.sum() == 1


def test_no_search_is_explained():
    with pytest.raises(ValueError, match="penalties were given"):
        viz.plot_cross_validation(None)
