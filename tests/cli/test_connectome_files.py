"""The command writes a connectome where there can be one, and says why where there cannot."""

import numpy as np
import pandas as pd
import pytest

from mne_mpss import read_connectome, read_mpss

MNI = ["mni_x", "mni_y", "mni_z"]


def test_a_file_and_a_folder_give_named_links(run, lab, tmp_path):
    lab.recording(0).export(tmp_path / "rest.edf")
    result = run("fit", tmp_path / "rest.edf", "--out", tmp_path / "out")
    assert (result.status, result.err) == (0, "")
    net = read_connectome(tmp_path / "out" / "connectome.h5")
    strongest = pd.read_csv(tmp_path / "out" / "connectome-links.csv").iloc[0]
    ends = [net.names.index(strongest[end]) for end in ("source", "target")]
    assert np.linalg.norm(net.positions[ends] - lab.sites, axis=1).max() < 0.04
    assert strongest["source_mni_x"] < 0 < strongest["target_mni_x"]
    assert len(pd.read_csv(tmp_path / "out" / "connectome-regions.csv")) == net.power.size

    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    words = f"{strongest['source']} drives {strongest['target']}"
    arrow = pd.read_csv(tmp_path / "out" / "links.csv").iloc[0]
    ends = [net.names.index(arrow[end]) for end in ("source", "target")]
    assert arrow["significant"]
    assert np.linalg.norm(net.positions[ends] - lab.sites, axis=1).max() < 0.04
    first = f"from {arrow['source']} to {arrow['target']}"
    assert report.index(first) < report.index(words) < report.index("Reliability is")

    conn = read_mpss(tmp_path / "out" / "fit-mpss.h5").connectivity
    nodes = pd.read_csv(tmp_path / "out" / "nodes.csv")
    assert list(nodes["name"]) == conn.names and set(nodes["region"]) <= set(net.names)
    np.testing.assert_allclose(nodes[MNI], 1e3 * conn.positions, atol=0.1)
    assert conn.find_links().effect[ends[1], ends[0]] == pytest.approx(arrow["effect"])


def test_bands_can_be_chosen_but_not_outside_the_filter(run, lab, tmp_path, no_pictures):
    lab.recording(0).save(tmp_path / "rest_raw.fif")
    call = ("fit", tmp_path / "rest_raw.fif", "--lowpass", 30, "--out", tmp_path / "out", "--bands")
    assert "reaches outside the" in run(*call, "gamma=30-45").err
    assert run(*call, "mu=8-12.5").status == 0
    assert read_connectome(tmp_path / "out" / "connectome.h5").bands == {"mu": (8, 12.5)}


def test_a_head_without_an_atlas_still_gets_its_fit(run, files, tmp_path, no_pictures):
    result = run("fit", files.epochs, files.forward, "--out", tmp_path)
    assert result.status == 0 and "There is no connectome" in result.out
    assert (tmp_path / "fit-mpss.h5").exists() and not list(tmp_path.glob("connectome*"))
