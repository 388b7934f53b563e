"""The timed jobs of speed.py. Each runs in a process of its own, so that its peak memory is too.

python speed_jobs.py JOB SCENE.pickle RESULT.json [ARGUMENT ...]
"""

import json
import pickle
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd
import psutil
from scipy import linalg

from mne_mpss import Penalties, apply_mpss, make_connectome, make_mpss, solve
from mne_mpss.prepare._prepare import prepare
from mne_mpss.solvers import estimate_states
from mne_mpss.study import regress_connectomes

ORDER = 5
BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}
RACE_ITERATIONS = 60
RACE_STATE = 5.0
RACE_RIDGE_PER_SAMPLE = 0.5  # coef_l2=12000 for 200 epochs of 120 samples
SCRIPT = """
import sys, mne, mne_mpss
raw = mne.io.read_raw(sys.argv[1], preload=True)
mne_mpss.apply_mpss(raw, mne_mpss.make_forward(raw.info), prior="focal")[1].find_links()
"""


class Scene(NamedTuple):
    """The input of a job."""

    epochs: mne.BaseEpochs
    forward: mne.Forward
    noise_cov: mne.Covariance | None
    labels: list[mne.Label]


def matrix_multiply(scene: Scene) -> dict:
    """Find the best rate of a square product."""
    matrix = np.random.default_rng(0).standard_normal((2000, 2000))
    other, seconds = matrix.copy(), []
    for _ in range(3):
        start = perf_counter()
        matrix @ other
        seconds.append(perf_counter() - start)
    return {"seconds": min(seconds), "gflops": 2 * len(matrix) ** 3 / min(seconds) / 1e9}


def two_stage(scene: Scene) -> dict:
    """Run minimum norm, average it into 68 series, and fit mne-connectivity's VAR to them."""
    from mne_connectivity import vector_auto_regression

    labels = _parcels(scene.forward["src"], 34)
    start = perf_counter()
    vector_auto_regression(_minimum_norm(scene, labels), lags=ORDER, model="avg-epochs")
    return {"seconds": perf_counter() - start}


def imaginary_coherence(scene: Scene) -> dict:
    """Run minimum norm, and mne-connectivity's imaginary coherence at its defaults."""
    from mne_connectivity import spectral_connectivity_epochs

    labels, (fmin, fmax) = _parcels(scene.forward["src"], 34), zip(*BANDS.values(), strict=True)
    start, sfreq = perf_counter(), scene.epochs.info["sfreq"]
    series = _minimum_norm(scene, labels)
    options = {"fmin": fmin, "fmax": fmax, "faverage": True, "verbose": "error"}
    spectral_connectivity_epochs(series, method="imcoh", sfreq=sfreq, **options)
    return {"seconds": perf_counter() - start}


def connectome(scene: Scene, n_regions: int) -> dict:
    """Make a connectome of four bands, with its p-values and reliability."""
    labels = _parcels(scene.forward["src"], n_regions // 2)
    start = perf_counter()
    make_connectome(scene.epochs, scene.forward, labels=labels, bands=BANDS)
    return {"seconds": perf_counter() - start}


def group_test(scene: Scene, n_people: int, measure: str) -> dict:
    """Test "group + age" on the files of people who are random changes of one real connectome."""
    net, rng = make_connectome(scene.epochs, scene.forward), np.random.default_rng(0)

    def changed(values: np.ndarray) -> np.ndarray:
        return values * rng.uniform(0.5, 1.5, values.shape)

    table = pd.DataFrame({"group": np.arange(n_people) % 2, "age": rng.uniform(20, 80, n_people)})
    with TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{person}-connectome.h5" for person in range(n_people)]
        for path in paths:
            signals = replace(net._signals, flow_filters=changed(net._signals.flow_filters))
            replace(net, power=changed(net.power), flow=changed(net.flow), _signals=signals).save(
                path
            )
        start = perf_counter()
        regress_connectomes(paths, table, "group + age", measure=measure)
        return {"seconds": perf_counter() - start}


def _minimum_norm(scene: Scene, labels: list[mne.Label]) -> np.ndarray:
    noise_cov = scene.noise_cov or mne.make_ad_hoc_cov(scene.epochs.info)
    inverse = mne.minimum_norm.make_inverse_operator(
        scene.epochs.info, scene.forward, noise_cov, loose=0, fixed=True, depth=None
    )
    stcs = mne.minimum_norm.apply_inverse_epochs(
        scene.epochs, inverse, 1 / 9, "MNE", return_generator=True
    )
    return np.array(mne.extract_label_time_course(stcs, labels, inverse["src"], mode="mean_flip"))


def default(scene: Scene, prior: str = "uniform") -> dict:
    """Run the default call, with its penalty search."""
    start = perf_counter()
    model = make_mpss(scene.epochs, scene.forward, scene.noise_cov, prior=prior)
    model.get_estimates()
    return {"seconds": perf_counter() - start, "iterations": len(model.objective)}


def solver_rate(scene: Scene) -> dict:
    """Count the operations of the default call's sweeps and moments, and time its whole solver."""
    model = make_mpss(scene.epochs, scene.forward, scene.noise_cov)
    data, start = model._whitening.apply(scene.epochs)[0], perf_counter()
    fit = solve(data, model._gain, ORDER, model.penalties)
    seconds = perf_counter() - start
    operations = (fit.n_iter + 1) * fit.states.size * (6 * ORDER + 4) * fit.states.shape[1]
    return {"seconds": seconds, "gflops": operations / seconds / 1e9}


def command(scene: Scene, how: str) -> dict:
    """Time a whole process on the scene's file: a script that reads and fits, or the command."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "minute_raw.fif"
        mne.io.RawArray(np.hstack(scene.epochs.get_data()), scene.epochs.info).save(path)
        fit = ["-m", "mne_mpss", "fit", path, "--prior", "focal", "--out", Path(folder) / "out"]
        words = {"script": ["-c", SCRIPT, path], "report": fit, "bare": [*fit, "--no-report"]}
        for each in (words["script"], words[how]):  # the first fills the cache of forwards
            start = perf_counter()
            subprocess.run([sys.executable, *each], check=True, capture_output=True)
        return {"seconds": perf_counter() - start}


def focal(scene: Scene) -> dict:
    """Find nodes, fit them and test their links."""
    start = perf_counter()
    _, conn = apply_mpss(scene.epochs, scene.forward, scene.noise_cov, prior="focal")
    conn.find_links()
    return {"seconds": perf_counter() - start, "nodes": len(conn.names)}


def links(scene: Scene) -> dict:
    """Test the links among the true patches."""
    penalties = Penalties(0.1, coef_l2=len(scene.epochs) * len(scene.epochs.times))
    options = {"prior": scene.labels, "penalties": penalties}
    conn = make_mpss(scene.epochs, scene.forward, scene.noise_cov, **options).connectivity
    start = perf_counter()
    conn.find_links()
    return {"seconds": perf_counter() - start, "nodes": len(conn.names)}


def plain(scene: Scene) -> dict:
    """Run the race's baseline: the reduced, banded iteration with no other shortcut."""
    y, gain, _, penalties = _whitened(scene)
    start = perf_counter()
    left, singular, _ = linalg.svd(gain, full_matrices=False)
    data, size = (left.T @ y).transpose(2, 1, 0), len(singular)
    drive = np.ascontiguousarray(singular[:, None] * data)
    taps = np.eye(size, (ORDER + 1) * size, ORDER * size)
    for _ in range(RACE_ITERATIONS):
        states = _banded_solve(penalties.state * taps.T @ taps, singular, penalties.state, drive)
        starts = range(len(data) - ORDER)
        runs = np.hstack([states[t : t + ORDER + 1].reshape(-1, len(y)) for t in starts])
        moments = runs @ runs.T
        gram = moments[:-size, :-size] + penalties.coef_l2 / penalties.state * np.eye(ORDER * size)
        taps[:, :-size] = -linalg.solve(gram, moments[:-size, -size:], assume_a="pos").T
    seconds = perf_counter() - start
    cost = (
        np.sum((y - left * singular @ states.transpose(2, 1, 0)) ** 2)
        + penalties.state * (np.sum((taps @ runs) ** 2) + np.sum(states[:ORDER] ** 2))
        + penalties.coef_l2 * np.sum(taps[:, :-size] ** 2)
    )
    return {"seconds": seconds, "objective": cost / (2 * y[:, 0].size)}


def race(scene: Scene, objective: float) -> dict:
    """Run ``solve`` until it reaches an objective."""
    arguments, result = _whitened(scene), {"seconds": np.inf, "iterations": 0}

    class ReachedError(Exception):
        pass

    def watch(number: int, value: float, _: float) -> None:
        if value <= objective * (1 + 1e-12):
            result.update(seconds=perf_counter() - start, iterations=number)
            raise ReachedError

    start = perf_counter()
    with suppress(ReachedError):
        solve(*arguments, tol=1e-6, callback=watch)
    return result


def equation_24(scene: Scene, n_sources: int) -> dict:
    """Solve the paper's Eq. 24 as it stands for some of the sources, then run our iteration."""
    y, gain, _, penalties = _whitened(scene)
    gain = gain[:, np.linspace(0, gain.shape[1] - 1, n_sources).astype(int)]
    clock = []
    options = {"tol": 0, "max_iter": 3, "callback": lambda *_: clock.append(perf_counter())}
    coef = solve(y, gain, ORDER, penalties, **options).coef

    start, n_times = perf_counter(), y.shape[-1]
    taps = np.hstack([*-coef.transpose(2, 0, 1)[::-1], np.eye(n_sources)])
    coupling = penalties.state * taps.T @ taps
    matrix = linalg.block_diag(*[gain.T @ gain] * n_times)
    matrix[np.diag_indices(ORDER * n_sources)] += penalties.state
    for time in range(n_times - ORDER):
        run = slice(time * n_sources, (time + ORDER + 1) * n_sources)
        matrix[run, run] += coupling
    drive = (gain.T @ y).transpose(2, 1, 0).reshape(len(matrix), -1)
    x = linalg.cho_solve(linalg.cho_factor(matrix.T, overwrite_a=True), drive)
    seconds = perf_counter() - start

    ours = estimate_states(y, gain, coef, penalties).transpose(2, 1, 0).reshape(x.shape)
    np.testing.assert_allclose(ours, x, atol=1e-8 * np.abs(x).max())
    return {"seconds": seconds, "ours": np.diff(clock).min()}


def _whitened(scene: Scene) -> tuple[np.ndarray, np.ndarray, int, Penalties]:
    unset = dict.fromkeys(("tmin", "tmax", "background", "depth", "rank"))
    recording, _ = prepare(scene.epochs, scene.forward, scene.noise_cov, order=ORDER, **unset)
    ridge = RACE_RIDGE_PER_SAMPLE * recording.data[:, 0].size
    return recording.data, recording.gain, ORDER, Penalties(RACE_STATE, coef_l2=ridge)


def _banded_solve(
    coupling: np.ndarray, singular: np.ndarray, state: float, drive: np.ndarray
) -> np.ndarray:
    """Solve for (time, state, epoch) by a block Cholesky factor, computed for every sample."""
    n_times, size, _ = drive.shape
    pending, columns = state * np.eye(ORDER * size), []
    x = drive.reshape(n_times * size, -1).copy()
    for time in range(n_times):
        if time + ORDER < n_times:
            earlier, pending = pending, coupling.copy()
            pending[:-size, :-size] += earlier
        root = linalg.cholesky(pending[:size, :size] + np.diag(singular**2), lower=True)
        inverse = linalg.lapack.dtrtri(root, lower=True)[0]
        below = pending[size:, :size] @ inverse.T
        pending = pending[size:, size:]
        pending -= below @ below.T
        now, later = np.split(x[time * size : (time + ORDER + 1) * size], [size])
        now[:] = inverse @ now
        later -= below @ now
        columns.append((inverse, below, now, later))
    for inverse, below, now, later in reversed(columns):
        now[:] = inverse.T @ (now - below.T @ later)
    return x.reshape(drive.shape)


def _parcels(src: mne.SourceSpaces, per_hemisphere: int) -> list[mne.Label]:
    labels = []
    for hemi, space in zip(("lh", "rh"), src, strict=True):
        points = space["rr"][space["vertno"]]
        seeds = points[np.linspace(0, len(points) - 1, per_hemisphere).astype(int)]
        nearest = np.linalg.norm(points[:, None] - seeds, axis=2).argmin(axis=1)
        for parcel in range(per_hemisphere):
            labels.append(
                mne.Label(space["vertno"][nearest == parcel], hemi=hemi, name=f"{parcel}-{hemi}")
            )
    return labels


def _peak_bytes() -> float:
    # On Linux getrusage would report the parent's peak, which survives exec.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * float(status.read_text().split("VmHWM:")[1].split()[0])
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


JOBS: dict[str, Any] = {
    job.__name__: job
    for job in (
        matrix_multiply,
        two_stage,
        default,
        solver_rate,
        command,
        focal,
        links,
        connectome,
        group_test,
        imaginary_coherence,
        plain,
        race,
        equation_24,
    )
}

if __name__ == "__main__":
    mne.set_log_level("warning")
    name, scene_file, result_file, *values = sys.argv[1:]
    with Path(scene_file).open("rb") as file:
        loaded = Scene(*pickle.load(file))
    outcome = JOBS[name](loaded, *map(json.loads, values))
    Path(result_file).write_text(json.dumps(outcome | {"gigabytes": _peak_bytes() / 1e9}))
