import mne
import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra

from mne_mpss.focal._detect import Pursuit
from mne_mpss.focal._patches import _geodesic_distances, unit_columns
from mne_mpss.head._cortex import read_cortex


def test_distances_are_near_those_on_the_full_mesh(toy_forward):
    cortex = read_cortex(toy_forward)
    mesh = mne.surface.mesh_dist(cortex.mesh_triangles, cortex.mesh_points)
    exact = dijkstra(mesh.toarray(), indices=cortex.mesh_index)[:, cortex.mesh_index]
    found = _geodesic_distances(cortex).toarray()
    assert np.mean(found[(exact > 0) & (exact < 0.018)] > 0) > 0.99
    ratios = found[found > 0] / exact[found > 0]
    assert ratios.min() > 1 - 1e-6 and ratios.mean() < 1.1


def test_pursuit_gains_are_those_of_a_dense_projection():
    rng = np.random.default_rng(0)
    atoms, root = unit_columns(rng.standard_normal((9, 30))), rng.standard_normal((9, 9))
    target = root @ root.T

    def score(chosen):
        return np.trace(atoms[:, chosen] @ np.linalg.pinv(atoms[:, chosen]) @ target)

    pursuit = Pursuit(atoms, target, np.zeros(30))
    expected = [score([0, 1, atom]) - score([0, 1]) for atom in range(2, 30)]
    np.testing.assert_allclose(pursuit.gains([0, 1])[2:], expected)
    assert pursuit.contributions([0, 1, 2])[2] == pytest.approx(expected[0])
