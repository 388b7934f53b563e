import csv
import errno
import os
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pytest

import mne_mpss
from mne_mpss import Penalties, apply_mpss, make_mpss, read_mpss
from mne_mpss._pipeline import analyse as _analyse
from mne_mpss._pipeline.inputs import Options
from mne_mpss._utils.options import PENALTIES
from mne_mpss.solvers._fit import PENALTY_NAMES

QUICK = ("--order", 2, "--penalties", "state=1,coef_l2=500", "--tol", 0.01)
RESULTS = ["fit-lh.stc", "fit-mpss.h5", "fit-mpss.json", "fit-rh.stc"]
RESULTS += ["links.csv", "nodes.csv", "report.html"]


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr(_analyse, "make_mpss", lambda *_, **__: pytest.fail("The fit was started."))


def listing(folder):
    return sorted(path.name for path in folder.iterdir())


def assert_refused(result, words, status=1):
    assert result.status == status
    assert len(result.err.splitlines()) == 1
    assert result.err.startswith("mne-mpss: error: ")
    assert words in result.err


def test_the_files_hold_what_the_library_returns(run, files, tmp_path):
    out = tmp_path / "new" / "résultats 1"
    flags = ("--noise-cov", files.cov, "--tmin", 0.02, "--tmax", 0.1, "--depth", 0.5)
    result = run("fit", files.epochs, files.forward, "--out", out, *QUICK, *flags)
    assert (result.status, result.err) == (0, "")
    assert (listing(out), listing(tmp_path)) == (RESULTS, ["new"])
    stc, conn = apply_mpss(
        files.truth.epochs,
        mne.read_forward_solution(files.forward),
        files.truth.noise_cov,
        order=2,
        penalties=Penalties(state=1, coef_l2=500),
        tmin=0.02,
        tmax=0.1,
        depth=0.5,
        tol=0.01,
        average=True,
    )
    written = mne.read_source_estimate(out / "fit")
    np.testing.assert_allclose(written.data, stc.data, atol=1e-5 * abs(stc.data).max())
    np.testing.assert_allclose(written.times, stc.times, atol=1e-7)
    np.testing.assert_allclose(
        read_mpss(out / "fit-mpss.h5").connectivity.coef, conn.coef, atol=1e-6
    )
    assert "a&amp;b é-epo.fif" in (out / "report.html").read_text(encoding="utf-8")


def test_the_adaptive_prior_without_a_report(run, files, tmp_path):
    flags = ("--prior", "adaptive", "--no-report")
    result = run("fit", files.epochs, files.forward, "--out", tmp_path, *QUICK, *flags)
    assert (result.status, result.err) == (0, "")
    assert listing(tmp_path) == RESULTS[:-1] and "report" not in result.out.replace(
        str(tmp_path), ""
    )
    conn = read_mpss(tmp_path / "fit-mpss.h5").connectivity
    distances = np.linalg.norm(conn.positions[:2, np.newaxis] - files.truth.positions, axis=2)
    assert conn.prior == "adaptive" and distances.min(axis=0).max() < 0.015


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_file_name_in_another_encoding_does_not_lose_the_fit(run, files, tmp_path, no_pictures):
    path = tmp_path / os.fsdecode("é-epo.fif".encode("latin-1"))
    path.write_bytes(files.epochs.read_bytes())
    assert run("fit", path, files.forward, "--out", tmp_path / "out", *QUICK).status == 0
    assert listing(tmp_path / "out") == RESULTS


def test_pure_noise_gives_a_warning_and_empty_results(run, files, tmp_path):
    flags = ("--prior", "focal", "--noise-cov", files.cov)
    result = run("fit", files.background, files.forward, "--out", tmp_path, *flags)
    assert (result.status, result.err) == (0, "")
    assert "Warning: " in result.out
    assert not mne.read_source_estimate(tmp_path / "fit").data.any()
    assert len((tmp_path / "links.csv").read_text().splitlines()) == 1


@pytest.fixture
def parcellation(files, toy_forward, toy_subjects_dir):
    labels = files.truth.labels_on(toy_forward)
    for label, name in zip(labels, ("driver-lh", "=follower-rh"), strict=True):
        label.name = name
    (toy_subjects_dir / "toy" / "label").mkdir(exist_ok=True)
    mne.write_labels_to_annot(labels, "toy", "two", overwrite=True, subjects_dir=toy_subjects_dir)
    return "--parc", "two", "--subjects-dir", toy_subjects_dir


@pytest.mark.parametrize("prior", ["focal", "labels"])
def test_node_priors_write_the_links(run, files, tmp_path, parcellation, prior, no_pictures):
    flags = ("--prior", prior, "--background", files.background, "--order", 2, *parcellation)
    result = run("fit", files.epochs, files.forward, "--out", tmp_path, *flags)
    assert (result.status, result.err) == (0, "")
    with (tmp_path / "links.csv").open(encoding="utf-8-sig") as file:
        found = [row for row in csv.DictReader(file) if row["significant"] == "True"]
    assert [(row["source"], row["target"]) for row in found] == [("driver-lh", "'=follower-rh")]


def test_a_misspelt_region_gets_suggestions(run, files, tmp_path, parcellation, no_fitting):
    flags = ("--prior", "labels", *parcellation, "--labels", "driver")
    result = run("fit", files.epochs, files.forward, "--out", tmp_path, *flags)
    assert_refused(result, "closest names are driver-lh")


def test_an_average_gets_no_link_table_and_a_warning_why(run, files, tmp_path):
    files.truth.epochs[:2].average().save(tmp_path / "one-ave.fif")
    flags = ("--prior", "focal", "--noise-cov", files.cov, *QUICK, "--quiet")
    result = run("fit", tmp_path / "one-ave.fif", files.forward, "--out", tmp_path / "out", *flags)
    assert (result.status, result.err) == (0, "")
    assert listing(tmp_path / "out") == [name for name in RESULTS if name != "links.csv"]
    assert "Warning: No links.csv is written" in result.out
    assert "No links.csv is written" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "words", "status"),
    [
        (["--frobnicate"], "unrecognized arguments", 2),
        (["--prior", "sharp"], "invalid choice", 2),
        (["--order", "0"], "--order", 2),
        (["--alpha", "5"], "between 0 and 1", 2),
        (["--penalties", "lambda=1"], "coef_l2", 2),
        (["--penalties", "coef_l2=1"], "state must be", 2),
        (["--penalties", "state=-1"], "above 0", 1),
        (["--solver", "newton"], "'ssals'", 1),
        (["--prior", "labels"], "--parc", 1),
        (["--parc", "aparc"], "Give the --subjects-dir", 1),
        (["--labels", "a"], "--prior labels", 1),
        (["--highpass", "30", "--lowpass", "1"], "below --lowpass", 1),
        (["--montage", "biosemi64"], "Drop it, or the forward", 1),
        (["--compare", "a", "b"], "no condition 'a'", 1),
        (["--bads", "CZ"], "closest names are", 1),
        (["--noise-cov", "absent\nfile.fif"], "does not exist", 1),
    ],
)
def test_bad_flags_are_refused_at_once(run, files, tmp_path, no_fitting, flags, words, status):
    result = run("fit", files.epochs, files.forward, "--out", tmp_path / "out", *flags)
    assert_refused(result, words, status)
    assert listing(tmp_path) == []


@pytest.mark.parametrize("fault", ["finite", "common", "samples"])
def test_bad_data_leave_one_line_and_no_output(run, files, tmp_path, fault):
    epochs = files.truth.epochs.copy()
    if fault == "finite":
        epochs.get_data(copy=False)[3, 2, 1] = np.nan
    elif fault == "common":
        epochs.rename_channels(lambda name: f"x{name}y")
    else:
        epochs.crop(0, 0.012)
    epochs.save(tmp_path / "bad-epo.fif")
    assert_refused(
        run("fit", tmp_path / "bad-epo.fif", files.forward, "--out", tmp_path / "o"), fault
    )
    assert listing(tmp_path) == ["bad-epo.fif"]


def test_earlier_results_are_protected_before_any_work(run, files, tmp_path, no_fitting):
    (tmp_path / "report.html").write_text("old")
    for flags in ([], ["--overwrite"]):
        result = run("fit", files.epochs, files.forward, "--out", tmp_path, *flags)
        assert_refused(result, "report.html, which an earlier run did not write")
    below_a_file = tmp_path / "report.html" / "out"
    assert_refused(run("fit", files.epochs, files.forward, "--out", below_a_file), "not a folder")
    assert listing(tmp_path) == ["report.html"]
    assert (tmp_path / "report.html").read_text() == "old"


def test_overwrite_replaces_all_results_and_nothing_else(run, files, tmp_path, no_pictures):
    call = ("fit", files.epochs, files.forward, "--out", tmp_path, *QUICK)
    assert run(*call, "--prior", "focal", "--background", files.background).status == 0
    assert "links.csv" in listing(tmp_path)
    for name in ("differences.csv", "notes.txt"):
        (tmp_path / name).write_text("mine")
    assert_refused(run(*call), "--overwrite")
    assert run(*call, "--overwrite").status == 0
    assert listing(tmp_path) == sorted([*RESULTS, "differences.csv", "notes.txt"])
    assert read_mpss(tmp_path / "fit-mpss.h5").prior == "uniform"


def test_no_output_names_a_folder(run, files, tmp_path, monkeypatch):
    def fit_with_a_warning(*args, **options):
        warnings.warn(f"This filename ({files.cov}) is odd.", RuntimeWarning, stacklevel=1)
        return make_mpss(*args, **options)

    monkeypatch.setattr(_analyse, "make_mpss", fit_with_a_warning)
    flags = ("--noise-cov", files.cov, "--background", files.background, *QUICK)
    result = run("fit", files.epochs, files.forward, "--out", tmp_path / "out", *flags)
    assert f"(…{os.sep}noise-cov.fif) is odd" in (tmp_path / "out/report.html").read_text("utf-8")
    for content in (result.out.encode(), *map(Path.read_bytes, (tmp_path / "out").iterdir())):
        assert b"brutes" not in content and tmp_path.parent.name.encode() not in content


def test_the_fit_gets_its_own_defaults_and_a_depth_of_zero(monkeypatch):
    assert Options(depth=0).of_the_fit()["depth"] == 0
    monkeypatch.setattr("mne_mpss._pipeline.inputs.make_mpss", partial(make_mpss, depth=0.37))
    assert Options().of_the_fit()["depth"] == 0.37


@pytest.mark.parametrize(
    ("trouble", "words", "status"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), "No space left", 1),
        (KeyboardInterrupt(), "Interrupted", 130),
        (KeyError("x"), "--traceback", 1),
    ],
)
def test_trouble_while_writing_keeps_the_old_results(
    run, files, tmp_path, monkeypatch, no_pictures, trouble, words, status
):
    def fail(*_):
        raise trouble

    call = ("fit", files.epochs, files.forward, "--out", tmp_path, "--overwrite", *QUICK)
    run(*call, "--no-report", "--order", 1)
    monkeypatch.setattr(_analyse, "save_report", fail)
    assert_refused(run(*call), words, status)
    assert listing(tmp_path) == RESULTS[:-1]
    assert read_mpss(tmp_path / "fit-mpss.h5").order == 1


def test_a_closed_log_loses_no_result(run, files, tmp_path, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as log, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", log)
        flags = (*QUICK, "--max-iter", 1, "--no-report")  # which gives a warning
        assert run("fit", files.epochs, files.forward, "--out", tmp_path, *flags).status == 0
    assert not read_mpss(tmp_path / "fit-mpss.h5").converged


def test_a_report_that_fails_costs_only_itself(run, files, tmp_path, monkeypatch):
    monkeypatch.setattr(_analyse, "_report", lambda *_: 1 / 0)
    result = run("fit", files.epochs, files.forward, "--out", tmp_path, *QUICK)
    assert_refused(result, "The report could not be drawn")
    assert "report.html" not in result.out and "fit-mpss.h5" in listing(tmp_path)


def test_a_grid_of_penalties_is_searched(run, files, tmp_path, no_pictures):
    flags = ("--order", 1, "--n-components", 5, "--penalties", "state=0.5:2,coef_l2=100")
    assert run("fit", files.epochs, files.forward, "--out", tmp_path, *flags).status == 0
    assert read_mpss(tmp_path / "fit-mpss.h5").cv.errors.shape == (2, 1)
    assert set(PENALTIES) == set(PENALTY_NAMES)


@pytest.mark.parametrize("arguments", [["--version"], ["fit", "--help"]])
def test_help_and_version_import_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "mne_mpss", *arguments]
    child = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (mne_mpss.__version__ if len(arguments) == 1 else "--epoch-length") in child.stdout
    imported = {line.split("|")[-1].strip() for line in child.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numpy", "scipy", "mne", "matplotlib"}
