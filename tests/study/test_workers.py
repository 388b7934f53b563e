import os
import subprocess
import sys
import time
from functools import partial

import joblib
import mne
import pytest

from mne_mpss import Penalties
from mne_mpss._utils.messages import collecting_warnings, warn
from mne_mpss._utils.storage import is_running
from mne_mpss.study import fit_study
from mne_mpss.study._workers import run_subjects


def test_a_dead_worker_loses_only_its_own_subject(subjects, tmp_path):
    def dies_once_the_next_is_saved():
        deadline = time.monotonic() + 120
        while not (tmp_path / "sub-0-mpss.h5").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        os._exit(1)

    given = {"greedy": dies_once_the_next_is_saved, **subjects}
    with pytest.warns(RuntimeWarning, match="1 of 5 .*\n.*greedy: failed .*lack of memory"):
        study = fit_study(
            given, tmp_path, n_jobs=2, order=1, n_components=4, penalties=Penalties(1, coef_l2=500)
        )
    assert (list(study.paths), study.reused, list(study.failed)) == (list(subjects), [], ["greedy"])


def test_a_subject_whose_worker_died_once_is_tried_again(tmp_path):
    def task(name):
        if name == "b" and not (tmp_path / name).exists():
            (tmp_path / name).touch()
            os._exit(1)
        return name

    outcomes = run_subjects({name: partial(task, name) for name in "abcd"}, 2)
    assert [outcome.status for outcome in outcomes.values()] == list("abcd")


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky"])
def test_each_subjects_warnings_reach_the_caller_and_its_own_record(backend):
    def task(name):
        with collecting_warnings() as own:
            with mne.use_log_level("error"):
                time.sleep(0.05 * (name == "a"))
            warn(f"Of {name}.")
            time.sleep(0.05)
        return " ".join(own)

    tasks = {name: partial(task, name) for name in "ab"}
    with joblib.parallel_config(backend=backend):
        with pytest.warns(RuntimeWarning) as caught:
            outcomes = run_subjects(tasks, 2)
        with mne.use_log_level("error"):
            assert run_subjects(tasks, 2) == outcomes
    assert [str(each.message) for each in caught] == ["a: Of a.", "b: Of b."]
    assert [outcome.status for outcome in outcomes.values()] == ["Of a.", "Of b."]


def test_workers_end_with_a_killed_caller():
    code = "import os, time; from mne_mpss._utils.parallel import parallel_map; "
    code += "work = lambda _: (os.write(1, b'%d\\n' % os.getpid()), time.sleep(60)); "
    code += "list(parallel_map(work, 'ab', 2))"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as caller:
        workers = [int(caller.stdout.readline()) for _ in range(2)]
        caller.kill()
    deadline = time.monotonic() + 20
    while any(map(is_running, workers)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not any(map(is_running, workers))


def test_a_dask_worker_may_die_too(tmp_path):
    distributed = pytest.importorskip("distributed")
    import dask

    tasks = {"a": lambda: "a", "greedy": partial(os._exit, 1), "b": lambda: "b"}
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        outcomes = run_subjects(tasks, -1)
    assert [outcome.status for outcome in outcomes.values()] == ["a", "failed", "b"]


def test_a_dask_cluster_that_loses_its_last_worker_does_not_hang(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("mne_mpss.study._workers._PATIENCE", 1)
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}

    def ends_its_worker():
        worker = distributed.get_worker()
        worker.loop.add_callback(worker.close, executor_wait=False)
        time.sleep(2)
        return "too late"

    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        assert run_subjects({"a": lambda: "a"}, -1)["a"].status == "a"
        outcomes = run_subjects({"last": ends_its_worker, "b": partial(time.sleep, 2)}, -1)
    assert "no worker for 1 s" in outcomes["last"].error
    assert outcomes["b"].status == "failed"
