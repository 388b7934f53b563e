"""A continuous file with electrode names, and nothing else."""

import csv

import mne
import numpy as np

from mne_mpss import read_mpss


def test_an_edf_file_gives_its_link_and_says_each_choice(run, lab, tmp_path):
    lab.recording(0).export(tmp_path / "rest.edf")
    result = run("fit", tmp_path / "rest.edf", "--prior", "focal", "--out", tmp_path / "out")
    assert (result.status, result.err) == (0, "")
    conn = read_mpss(tmp_path / "out" / "fit-mpss.h5").connectivity
    with (tmp_path / "out" / "links.csv").open(encoding="utf-8") as file:
        (link,) = (row for row in csv.DictReader(file) if row["significant"] == "True")
    ends = conn.positions[[conn.names.index(link[end]) for end in ("source", "target")]]
    assert np.linalg.norm(ends - lab.sites, axis=1).max() < 0.025
    rms = mne.read_source_estimate(tmp_path / "out" / "rms").data[:, 0]
    np.testing.assert_allclose(rms, conn.source_rms, rtol=1e-6)
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for words in ("1 Hz was chosen", "2 s was chosen", "10-05", "EEG): ECG", "about 2 cm"):
        assert words in result.out
        assert words in report
    assert "to the events" not in report
    assert "three-layer boundary-element model" in report
    assert "low-passed" not in report


def test_a_forward_may_follow_the_flags(run, files, tmp_path):
    result = run("fit", files.epochs, "--out", tmp_path, tmp_path / "absent-fwd.fif")
    assert "absent-fwd.fif does not exist" in result.err


def test_eyes_closed_give_the_most_power_at_the_back(
    run, real_data, template_cache, tmp_path, no_pictures
):
    path = real_data / "real" / "eeg" / "S003R02.edf"
    result = run("fit", path, "--prior", "focal", "--out", tmp_path)
    assert (result.status, result.err) == (0, "")
    conn = read_mpss(tmp_path / "fit-mpss.h5").connectivity
    assert conn.positions[conn.time_courses.var(axis=(0, 2)).argmax(), 1] < -0.05


def test_two_conditions_are_compared(run, lab, tmp_path):
    lab.two_conditions(0).save(tmp_path / "task_raw.fif")
    call = ("fit", tmp_path / "task_raw.fif", "--prior", "focal", "--out", tmp_path / "out")
    assert "It has 'off', 'on'" in run(*call, "--compare", "on", "of").err
    assert "share none" in run(*call, "--compare", "on", "on").err
    result = run(*call, "--compare", "off", "on")
    assert (result.status, result.err) == (0, "")
    conn = read_mpss(tmp_path / "out" / "fit-mpss.h5").connectivity
    with (tmp_path / "out" / "differences.csv").open(encoding="utf-8") as file:
        (link,) = (row for row in csv.DictReader(file) if row["significant"] == "True")
    ends = conn.positions[[conn.names.index(link[end]) for end in ("source", "target")]]
    assert np.linalg.norm(ends - lab.sites, axis=1).max() < 0.025
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for words in ("1 link differs between off and on", "is stronger in on.", 'alt="Differences"'):
        assert words in report
