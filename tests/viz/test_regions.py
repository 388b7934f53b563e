from dataclasses import replace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose

from mne_mpss import make_mpss, viz
from mne_mpss.simulation import simulate_network
from mne_mpss.study import GroupDifferences
from mne_mpss.viz._style import NEGATIVE


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def dots(figure):
    """The (source, target) names of the matrix's dots."""
    ax = figure.axes[0]
    names = [label.get_text() for label in ax.get_yticklabels()]
    return [(names[int(x)], names[int(y)]) for x, y in ax.collections[0].get_offsets()]


def arrows(figure):
    """The names nearest to the start and to the head of each line on the circle."""
    ax = figure.axes[-1]
    names = {text.get_text(): np.array(text.get_position()) for text in ax.texts}
    return [
        tuple(min(names, key=lambda name: np.linalg.norm(names[name] - end)) for end in ends)
        for ends in (patch.get_path().vertices[[0, -2]] for patch in ax.patches)
    ]


@pytest.fixture
def differences():
    effects = np.full((2, 5, 3, 3), 0.1)
    effects[0, :, 2, 0], effects[:, :, [0, 1, 2], [0, 1, 2]] = 0.04, np.nan
    return GroupDifferences(
        names=["front-rh", "$back-lh", "middle-lh"],
        positions=np.array([[0.03, 0.05, 0], [-0.03, -0.05, 0], [-0.03, 0, 0]]),
        subjects=list("abcde"),
        compared=("go", "stop"),
        significant=effects[0, 0] == 0.04,
        p_value=effects[0, 0],
        subject_effect=effects,
        alpha=0.05,
    )


def test_a_subjects_link_is_drawn_between_its_regions(toy_forward):
    coef = np.array([[[0.5, 0], [0, 0]], [[0, 0.8], [0.5, 0]]])
    truth = simulate_network(toy_forward, coef, n_epochs=40, snr_db=10)
    labels = truth.labels_on(toy_forward)
    conn = make_mpss(truth.epochs, toy_forward, truth.noise_cov, prior=labels, order=2).connectivity
    empty = mne.Label([1499], hemi="lh", name="empty")
    figure = viz.plot_regions(conn, [empty, *labels[::-1]], show=False)
    assert dots(figure) == arrows(figure) == [(labels[0].name, labels[1].name)]
    assert_allclose(figure.axes[0].images[0].get_array().max(), conn.find_links().effect.max())
    with pytest.warns(RuntimeWarning, match="in none of the labels"):
        viz.plot_regions(conn, [empty, labels[0]], show=False)
    with pytest.raises(TypeError, match="plot_regions"):
        viz.plot_regions(conn.find_links())


def test_a_difference_keeps_its_sign_and_direction(differences):
    figure = differences.plot(show=False)
    figure.canvas.draw()
    assert dots(figure) == arrows(figure) == [("front-rh", "middle-lh")]
    assert_allclose(figure.axes[0].images[0].get_array().min(), -0.06)
    assert figure.axes[-1].patches[0].get_edgecolor() == to_rgba(NEGATIVE)
    assert not arrows(replace(differences, significant=np.zeros((3, 3), bool)).plot(show=False))
