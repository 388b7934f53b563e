from types import SimpleNamespace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

from mne_mpss import Links
from mne_mpss.head._cortex import Cortex


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def cortex(toy_subjects_dir):
    (left, triangles), (right, _) = (
        mne.read_surface(toy_subjects_dir / "toy" / "surf" / f"{hemi}.white")
        for hemi in ("lh", "rh")
    )
    vertices = [np.arange(0, len(left), 5)] * 2
    points, triangles = np.r_[left, right] / 1e3, np.r_[triangles, triangles + len(left)]
    return Cortex(
        vertices, "toy", np.zeros((2 * len(vertices[0]), 3)), points, triangles, len(left)
    )


@pytest.fixture
def make_conn(cortex):
    """A stand-in for a result whose coefficients are chosen: {(target, source, lag): value}."""

    def make(entries, n_nodes=3, **changes):
        coef = np.zeros((n_nodes, n_nodes, 3))
        for index, value in entries.items():
            coef[index] = value
        # Left back, right front, left front: far apart as seen from the top.
        positions = np.array([[-0.035, -0.04, 0.03], [0.04, 0.03, 0.035], [-0.035, 0.04, 0.0]])
        fields = {
            "prior": "focal",
            "coef": coef,
            "lags": np.arange(1, 4) / 250,
            "names": ["a", "b", "c"][:n_nodes],
            "positions": positions[:n_nodes],
            "regions": None,
            "clusters": np.arange(n_nodes),
            "source_rms": np.zeros(len(cortex.positions)),
            "_cortex": cortex,
        }
        return SimpleNamespace(**{**fields, **changes})

    return make


@pytest.fixture
def make_links():
    """Links among three nodes: {(target, source): delay in ms}, and pairs that are only coupled."""

    def make(delays, coupled=(), effect=0.04):
        lag_ms, pairs, full = np.zeros((3, 3)), np.zeros((3, 3), bool), np.ones((3, 3))
        for index, delay in delays.items():
            lag_ms[index] = delay
        for index in [*delays, *coupled]:
            pairs[index] = True
        return Links(
            names=["a", "b", "c"],
            tested=np.ones(3, bool),
            significant=lag_ms > 0,
            coupled=pairs | pairs.T,
            p_value=1.0 * (lag_ms == 0),
            q_value=1.0 * (lag_ms == 0),
            effect=effect * full,
            lag_ms=lag_ms,
            sign=-full,
            coef=np.zeros((3, 3, 3)),
            alpha=0.05,
            min_effect=0.0,
        )

    return make
