"""What the benchmarks compare with: MNE-Python's inverse methods, and a Granger test.

Each inverse method is returned as its kernel (source, channel). All are given the noise
covariance and the true constraint that currents are normal to the cortex; their other
arguments are MNE-Python's defaults, with two exceptions. Minimum norm has no depth weighting,
like our own default, which suits the well-seen sources simulated here. Gamma-MAP stops at a
tolerance of 1e-3; its maps are isolated dipoles, so its AWROC on patches says little.
"""

from functools import partial

import mne
import numpy as np
from scipy import stats

from mne_mpss.simulation import Simulation


def _minimum_norm(simulation: Simulation, forward: mne.Forward, method: str) -> np.ndarray:
    info = simulation.epochs.info
    inverse = mne.minimum_norm.make_inverse_operator(
        info, forward, simulation.noise_cov, loose=0, fixed=True, depth=None
    )
    return mne.minimum_norm.apply_inverse(_identity(info), inverse, 1 / 9, method).data


def _lcmv(simulation: Simulation, forward: mne.Forward) -> np.ndarray:
    info, data_cov = simulation.epochs.info, simulation.noise_cov.copy()
    data_cov["data"] = _second_moments(simulation.epochs)
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    filters = mne.beamformer.make_lcmv(info, fixed, data_cov, noise_cov=simulation.noise_cov)
    return mne.beamformer.apply_lcmv(_identity(info), filters).data


def _gamma_map(simulation: Simulation, forward: mne.Forward) -> np.ndarray:
    """Learn from all single trials, through an Evoked that has their second moments."""
    info = simulation.epochs.info
    whitener, _, colourer = mne.cov.compute_whitener(
        simulation.noise_cov, info, pca=True, return_colorer=True
    )
    moments = whitener @ _second_moments(simulation.epochs) @ whitener.T
    factor = np.linalg.cholesky(moments * len(moments))
    evoked = mne.EvokedArray(colourer @ factor, info)
    stc = mne.inverse_sparse.gamma_map(
        evoked, forward, simulation.noise_cov, alpha=1.0, loose=0, tol=1e-3
    )
    sources = stc.expand([hemi["vertno"] for hemi in forward["src"]]).data
    return sources @ np.linalg.solve(factor, whitener)


INVERSES = {
    "mne": ("Minimum norm", partial(_minimum_norm, method="MNE")),
    "eloreta": ("eLORETA", partial(_minimum_norm, method="eLORETA")),
    "lcmv": ("LCMV", _lcmv),
    "gamma-map": ("Gamma-MAP", _gamma_map),
}


def source_rms(kernel: np.ndarray, epochs: mne.BaseEpochs) -> np.ndarray:
    """Return each source's root mean square over epochs and time."""
    return np.sqrt(np.sum(kernel @ _second_moments(epochs) * kernel, axis=1))


def granger_p_values(series: np.ndarray, order: int) -> np.ndarray:
    """F-test each link (target, source) of series (epoch, node, time), given all other nodes.

    The mean over epochs is removed first. The diagonal is NaN.
    """
    n_epochs, n_nodes, n_times = series.shape
    windows = np.lib.stride_tricks.sliding_window_view(series - series.mean(axis=0), order + 1, 2)
    windows = windows.transpose(0, 2, 1, 3).reshape(-1, n_nodes, order + 1)
    past, present = windows[..., :-1], windows[..., -1]

    def residual_power(regressors: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(regressors.reshape(len(present), -1), present)[1]

    full = residual_power(past)
    without = np.column_stack([residual_power(np.delete(past, j, 1)) for j in range(n_nodes)])
    dof = (n_epochs - 1) * (n_times - order) - n_nodes * order
    p_values = stats.f.sf((without / full[:, None] - 1) * dof / order, order, dof)
    np.fill_diagonal(p_values, np.nan)
    return p_values


def discoveries(p_values: np.ndarray, alpha: float = 0.05) -> np.ndarray:
    """Return the links that pass Benjamini and Hochberg's control of the false discovery rate."""
    tested = ~np.isnan(p_values)
    significant = np.zeros_like(tested)
    significant[tested] = stats.false_discovery_control(p_values[tested]) <= alpha
    return significant


def _identity(info: mne.Info) -> mne.Evoked:
    return mne.EvokedArray(np.eye(info["nchan"]), info)


def _second_moments(epochs: mne.BaseEpochs) -> np.ndarray:
    samples = np.concatenate(list(epochs.get_data(copy=False)), axis=1)
    return samples @ samples.T / samples.shape[1]
