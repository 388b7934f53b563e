"""Node series with known links, made without a head."""

import numpy as np
import pytest

from mne_mpss.links._series import NodeSeries
from mne_mpss.links._statespace._moments import sliding_moment
from mne_mpss.simulation._dynamics import run_var


@pytest.fixture(scope="session")
def chain():
    """0 drives 1 at lag 2 with a positive sign, and 1 drives 2 at lag 1 with a negative one."""
    coef = np.zeros((3, 3, 2))
    coef[range(3), range(3)] = [(0.9, -0.5), (0.5, -0.2), (1.1, -0.6)]
    coef[1, 0, 1], coef[2, 1, 0] = 0.5, -0.4
    return coef


@pytest.fixture(scope="session")
def make_series():
    def make(coef, seed, n_epochs=80, n_times=30, *, mixing=None, noise=0.5, filtered=None):
        rng = np.random.default_rng(seed)
        n_nodes, total = len(coef), (n_epochs + 4) * n_times

        def epochs(rows):
            rows = rows if filtered is None else filtered(rows)
            return rows.reshape(len(rows), -1, n_times).transpose(1, 0, 2)[2:-2]

        drive = rng.standard_normal((n_nodes, total))
        sources = run_var(coef, drive if mixing is None else mixing @ drive)
        spread = noise * (np.eye(n_nodes) + 0.3 * rng.standard_normal((n_nodes, n_nodes)))
        length = min(n_times, 32)
        spare = epochs(rng.standard_normal((12, total))).reshape(-1, 1, n_times)
        spare_cov = sliding_moment(spare, length) / (len(spare) * (n_times - length + 1))
        return NodeSeries(
            data=epochs(sources + spread @ rng.standard_normal((n_nodes, total))),
            background=epochs(spread @ rng.standard_normal((n_nodes, total))),
            noise_gain=spread @ spread.T,
            spare_cov=spare_cov,
            noise_in_time=spare_cov[np.newaxis],
            noise_in_nodes=(spread @ spread.T)[np.newaxis],
            leak_sd=np.zeros((n_nodes, n_nodes)),
            sfreq=250.0,
        )

    return make
