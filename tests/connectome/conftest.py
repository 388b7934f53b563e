"""A toy head with sixteen regions, of which one drives another."""

import mne
import numpy as np
import pytest

from mne_mpss import make_connectome
from mne_mpss.simulation import simulate_network

SITES = [4, 15, 6]  # near the scalp


@pytest.fixture(scope="session")
def regions(toy_forward):
    """Eight labels in each hemisphere, and the source at the heart of each."""
    labels, hearts, offset = [], [], 0
    for hemi, space in zip(["lh", "rh"], toy_forward["src"], strict=True):
        points = space["rr"][space["vertno"]]
        octant = (points > np.median(points, axis=0)) @ [1, 2, 4]
        for number in range(8):
            inside = np.flatnonzero(octant == number)
            name = f"part{number}-{hemi}"
            labels.append(mne.Label(space["vertno"][inside], hemi=hemi, name=name, subject="toy"))
            away = np.linalg.norm(points[inside] - points[inside].mean(axis=0), axis=1)
            hearts.append(offset + inside[away.argmin()])
        offset += len(points)
    return labels, np.array(hearts)


@pytest.fixture(scope="session")
def simulate(toy_forward, regions):
    def simulate(*, linked=True, seed=0, n_epochs=60):
        coef = np.zeros((3, 3, 4))
        coef[range(3), range(3), :2] = [(0.9, -0.5), (0.5, -0.2), (1.1, -0.6)]
        coef[1, 0, 3] = 0.6 * linked
        sources = regions[1][SITES]
        return simulate_network(
            toy_forward, coef, sources=sources, n_epochs=n_epochs, n_times=250, rng=seed
        ).epochs

    return simulate


@pytest.fixture(scope="session")
def linked_epochs(simulate):
    """Region 4 drives region 15, and region 6 is active by itself. Copy before changing."""
    return simulate()


@pytest.fixture(scope="session")
def connect(toy_forward, regions):
    def connect(inst, *args, **options):
        defaults = {"labels": regions[0], "bands": {"broad": (2, 45)}, "n_permutations": 400}
        return make_connectome(inst, toy_forward, *args, **defaults | options)

    return connect


@pytest.fixture(scope="session")
def net(connect, linked_epochs):
    return connect(linked_epochs, bands={"slow": (2, 20), "fast": (20, 45)})
