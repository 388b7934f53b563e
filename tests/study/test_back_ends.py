"""Folds, windows, bootstraps and subjects give the same numbers, to rounding, wherever they run."""

import os
from functools import partial

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_mpss import make_mpss, read_mpss, sliding_connectivity
from mne_mpss.study import find_group_links, fit_study


def run_everything(subjects, labels, folder, n_jobs):
    def load(name):
        (folder / f"{name}.pid").write_text(str(os.getpid()))
        return subjects[name]

    options = {"order": 1, "prior": labels, "n_jobs": n_jobs}
    model = make_mpss(*subjects["sub-0"], **options)
    sliding = sliding_connectivity(*subjects["sub-0"], window=0.04, **options)
    links = model.connectivity.find_links(n_bootstrap=3, n_jobs=n_jobs)
    given = {**subjects, "sub-1": partial(load, "sub-1"), "bad": ("no", "no")}
    with pytest.warns(RuntimeWarning, match="bad: failed"):
        study = fit_study(given, folder, **options)
    return {
        "folds": model.cv.fold_errors,
        "windows": sliding.coef,
        "bootstraps": links.effect_interval,
        "subjects": [read_mpss(path).connectivity.coef for path in study.paths.values()],
        "group": find_group_links(study, n_jobs=n_jobs).subject_effect,
    }


@pytest.fixture(scope="module")
def serial(subjects, labels, tmp_path_factory):
    return run_everything(subjects, labels, tmp_path_factory.mktemp("serial"), None)


@pytest.fixture
def dask(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path_factory.mktemp("dask"),
    )
    with cluster, distributed.Client(cluster):
        yield


@pytest.mark.parametrize("back_end", ["dask", "loky"])
def test_results_do_not_depend_on_the_back_end(
    request, back_end, serial, subjects, labels, tmp_path
):
    if back_end == "dask":
        request.getfixturevalue("dask")
    with joblib.parallel_config(backend=back_end):
        found = run_everything(subjects, labels, tmp_path, 2)
    assert int((tmp_path / "sub-1.pid").read_text()) != os.getpid()
    for name, expected in serial.items():
        largest = np.nanmax(np.abs(expected))
        assert_allclose(found[name], expected, rtol=0, atol=1e-9 * largest, err_msg=name)
