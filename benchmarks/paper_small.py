"""The paper's Tables 4 to 7: the bivariate and three-variate examples."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from output import cached, write_table

from mne_mpss import cross_validate, naive_penalties, solve
from mne_mpss.metrics import rse
from mne_mpss.simulation import StateSpaceSimulation, simulate_bivariate, simulate_three_variate

# What the paper reports: the RSE of each source in percent, then its coefficients. Bivariate
# coefficients are listed by rows. Three-variate ones are reduced to their RMS distance from the
# truth and, in Table 7, the number of exact zeros.
_TABLE_4 = {
    (0.1, "backprop"): ([2.20, 1.10], [-0.51, 0.00, 0.72, -0.50]),
    (0.1, "ssgd"): ([2.20, 1.10], [-0.51, 0.00, 0.72, -0.50]),
    (0.1, "ssals"): ([2.20, 1.10], [-0.51, 0.00, 0.72, -0.50]),
    (0.1, "em"): (None, [-0.63, 0.10, 0.49, -0.35]),
    (0.5, "backprop"): ([27.85, 14.54], [-0.48, -0.03, 1.24, -0.53]),
    (0.5, "ssgd"): ([27.85, 14.54], [-0.47, -0.03, 1.24, -0.53]),
    (0.5, "ssals"): ([27.76, 14.51], [-0.48, -0.03, 1.23, -0.53]),
    (0.5, "em"): (None, [-0.49, -0.01, 0.71, -0.49]),
    (1.0, "backprop"): ([87.41, 55.54], [1.73, -0.78, 6.66, -2.04]),
    (1.0, "ssgd"): ([89.32, 57.40], [3.22, -1.45, 12.41, -3.52]),
    (1.0, "ssals"): ([90.12, 56.18], [3.56, -1.64, 11.58, -3.85]),
    (1.0, "em"): (None, [-0.48, -0.03, 0.78, -0.49]),
}
_TABLE_5 = {
    (0.1, "ssgd"): ([2.50, 1.99, 1.97], 0.57),
    (0.1, "ssals"): ([2.42, 1.88, 1.86], 0.35),
    (0.5, "ssgd"): ([67.35, 59.14, 52.38], 0.85),
    (0.5, "ssals"): ([55.11, 42.42, 39.61], 15.8),
    (1.0, "ssgd"): ([74.08, 66.28, 54.38], 0.98),
    (1.0, "ssals"): ([150.54, 83.3, 62.14], 29.46),
}
_TABLE_6 = {
    ("line", "ssgd"): ([85.75, 46.72], [-0.46, 0.03, 0.56, -0.44]),
    ("line", "ssals"): ([84.19, 46.18], [-0.46, 0.03, 0.57, -0.44]),
    ("plane", "ssgd"): ([57.96, 32.96], [-0.18, -0.02, 0.51, -0.51]),
    ("plane", "ssals"): ([58.32, 33.14], [-0.20, -0.02, 0.50, -0.51]),
}
_TABLE_7 = {
    (0.5, "l2+l1"): ([5.2, 3.7, 1.5], 0.18, 11),
    (0.5, "l2"): ([5.5, 3.8, 1.6], 0.15, 1),
    (0.5, "l1"): ([5.4, 3.7, 1.5], 0.19, 12),
    (1.0, "l2+l1"): ([11.8, 10.0, 3.8], 0.25, 15),
    (1.0, "l2"): ([12.0, 9.9, 3.8], 0.25, 0),
    (1.0, "l1"): ([11.6, 9.8, 3.7], 0.20, 16),
}

_STATE_FACTORS = np.logspace(-1.5, 0.5, 7)  # of the naive value
_RIDGE = {"coef_l2": np.logspace(0, 2.5, 6)}
_OTHER_AXES = {
    "line": {},
    "plane": _RIDGE,
    "l2": _RIDGE,
    "l1": {"coef_l1": np.logspace(-0.5, 2, 6)},
    "l2+l1": {"coef_l2": [0, 10, 100, 1000], "coef_l1": [0, 1, 3, 10, 30]},
}

# Without a penalty on the coefficients the noisy three-variate objective has no minimum, so the
# result depends on where a solver stops. SSALS runs the paper's mean number of plain iterations.
_THREE_VARIATE_STOPS: dict[tuple[float, str], dict] = {
    (0.5, "ssals"): {"tol": 0, "max_iter": 3758},
    (1.0, "ssals"): {"tol": 0, "max_iter": 8053},
    (0.5, "ssgd"): {"max_iter": 5000},
    (1.0, "ssgd"): {"max_iter": 5000},
}
_SEARCH_ITERATIONS = {"ssals": 100, "ssgd": 1000}

Simulate = Callable[..., StateSpaceSimulation]


def table_4(out: Path, replicas: int | None) -> None:
    """Fit the bivariate example with naive penalties and each solver."""
    rows = []
    for (noise, solver), published in _TABLE_4.items():
        count = replicas or (10 if solver == "backprop" else 100)
        runs = _replicate(out, simulate_bivariate, noise, solver, "naive", count)
        rows.append([f"{noise:g}", solver, *_bivariate_cells(runs, *published)])
    write_table(out / "table4.rst", ["Noise", "Solver", *_HEADER, "Paper's A", "Our A"], rows)


def table_5(out: Path, replicas: int | None) -> None:
    """Fit the three-variate example with naive penalties."""
    rows = []
    for (noise, solver), (errors, distance) in _TABLE_5.items():
        count = replicas or (100 if noise == 0.1 else 10)
        runs = _replicate(out, simulate_three_variate, noise, solver, "naive", count)
        rows.append([f"{noise:g}", solver, *_three_variate_cells(runs, errors, distance)])
    header = ["Noise", "Solver", *_HEADER, "Paper's error in A", "Ours"]
    write_table(out / "table5.rst", header, rows)


def table_6(out: Path, replicas: int | None) -> None:
    """Choose the bivariate example's penalties by cross-validation, at noise 1."""
    rows = []
    for (search, solver), published in _TABLE_6.items():
        count = replicas or (100 if solver == "ssals" else 3)
        runs = _replicate(out, simulate_bivariate, 1.0, solver, search, count)
        rows.append([search, solver, *_bivariate_cells(runs, *published)])
    write_table(out / "table6.rst", ["Search", "Solver", *_HEADER, "Paper's A", "Our A"], rows)


def table_7(out: Path, replicas: int | None) -> None:
    """Search ridge and lasso penalties on the three-variate example's coefficients."""
    rows = []
    for (noise, search), (errors, distance, zeros) in _TABLE_7.items():
        runs = _replicate(out, simulate_three_variate, noise, "ssals", search, replicas or 1)
        our_zeros = np.mean([np.sum(np.equal(run["coef"], 0)) for run in runs])
        cells = _three_variate_cells(runs, errors, distance)
        rows.append([f"{noise:g}", search, *cells, str(zeros), f"{our_zeros:.0f}"])
    header = ["Noise", "Search", *_HEADER, "Paper's error in A", "Ours", "Paper's zeros", "Ours"]
    write_table(out / "table7.rst", header, rows)


_HEADER = ["Converged", "Paper's RSE", "Our RSE"]


def _replicate(
    out: Path, simulate: Simulate, noise: float, solver: str, search: str, count: int
) -> list[dict]:
    folder = out / "results" / simulate.__name__.removeprefix("simulate_")
    return [
        cached(
            folder / f"{noise:g}-{solver}-{search}-{seed}.json",
            partial(_fit, simulate(noise, rng=seed), noise, solver, search),
        )
        for seed in range(count)
    ]


def _fit(run: StateSpaceSimulation, noise: float, solver: str, search: str) -> dict:
    order = run.coef.shape[2]
    if search == "naive":
        penalties = naive_penalties(noise**2, 1.0)
        stop = _THREE_VARIATE_STOPS.get((noise, solver), {}) if len(run.x) == 3 else {}
    else:
        grid = {"state": noise**2 * _STATE_FACTORS} | _OTHER_AXES[search]
        limit = _SEARCH_ITERATIONS[solver]
        cv = cross_validate(run.y, run.gain, order, grid, solver=solver, max_iter=limit)
        penalties, stop = cv.best, {}
    fit = solve(run.y, run.gain, order, penalties, solver=solver, **stop)
    return {
        "rse": rse(run.x, fit.x),
        "coef": fit.coef,
        "converged": bool(fit.converged),
        "penalties": vars(penalties),
    }


def _common_cells(runs: list[dict], published_rse: list[float] | None) -> list[str]:
    return [
        f"{sum(run['converged'] for run in runs)} of {len(runs)}",
        _listed(published_rse, 1) if published_rse else "",
        _listed(np.mean([run["rse"] for run in runs], axis=0), 1),
    ]


def _bivariate_cells(runs: list[dict], errors: list[float] | None, coef: list[float]) -> list[str]:
    # A fit that runs away has arbitrarily large coefficients, and would swamp their mean.
    settled = [run for run in runs if run["converged"]] or runs
    ours = np.mean([run["coef"] for run in settled], axis=0)
    matrices = [np.reshape(values, (2, 2)) for values in (coef, ours)]
    return _common_cells(runs, errors) + [
        "; ".join(_listed(row, 2) for row in matrix) for matrix in matrices
    ]


def _three_variate_cells(runs: list[dict], errors: list[float], distance: float) -> list[str]:
    bias = np.mean([run["coef"] for run in runs], axis=0) - simulate_three_variate().coef
    return [*_common_cells(runs, errors), f"{distance:.2f}", f"{np.sqrt(np.mean(bias**2)):.2f}"]


def _listed(values: np.ndarray | list[float], decimals: int) -> str:
    return ", ".join(f"{value:z.{decimals}f}" for value in values).replace("-", "−")
