"""Tables, files and figures hold what the connectome holds."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_array_equal, assert_equal

from mne_mpss import read_connectome, read_mpss
from mne_mpss.report import make_connectome_report


def test_tables_name_source_and_target(net):
    pairs = net.to_data_frame().set_index(["band", "source", "target"])
    row = pairs.loc["fast", "part4-lh", "part7-rh"]
    assert row["flow"] == net.flow[1, 15, 4] > 0
    assert (row["coupling"], row["p_value"]) == (net.coupling[1, 15, 4], net.p_value[1, 15, 4])
    assert_array_equal(net.to_data_frame(rows="regions")["power"], net.power.ravel())


def test_mne_connectivity_gets_source_first(net):
    exported = net.to_mne_connectivity("flow")
    assert exported.names == net.names
    assert_array_equal(exported.get_data("dense"), net.flow.T)


def test_a_saved_connectome_comes_back_whole(net, tmp_path):
    path = tmp_path / "toy-connectome.h5"
    net.save(path)
    read = read_connectome(path)
    assert_equal(dataclasses.asdict(read), dataclasses.asdict(net))
    assert read.find_links().to_data_frame().equals(net.find_links().to_data_frame())
    with pytest.raises(FileExistsError):
        net.save(path)
    with pytest.raises(ValueError, match="read_connectome"):
        read_mpss(path)


def test_the_matrix_shows_the_band_that_was_asked_for(net):
    figure = net.plot_matrix(band="fast", show=False)
    shown = figure.axes[0].images[0].get_array()
    assert np.nanmax(shown) == net.flow[1].max() != net.flow[0].max()
    plt.close(figure)


def test_the_circle_names_the_regions(net):
    figure = net.plot_circle(band="fast", show=False)
    assert any("part4" in text.get_text() for text in figure.axes[0].texts)
    plt.close(figure)


def test_the_report_says_the_link_in_words(net, tmp_path):
    make_connectome_report(net).save(tmp_path / "report.html", open_browser=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("part4") < page.index("drives") < page.index("part7")
    assert f"{net.reliability[1]:.2f}" in page
