import mne
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from mne_mpss.simulation import template_subjects_dir
from mne_mpss.study._regions import cluster_places, name_places, to_standard


def test_a_smaller_tilted_cortex_is_mapped_back_to_the_template(template_cache):
    surf = template_subjects_dir() / "fsaverage5" / "surf"
    mesh = np.vstack([mne.read_surface(surf / f"{hemi}.white")[0] for hemi in ("lh", "rh")]) / 1e3
    moved = 0.9 * Rotation.from_euler("x", 25, degrees=True).apply(mesh) + [0, 0.02, 0.03]
    for each in (mesh, moved):
        assert_allclose(to_standard(each[::50], each), mesh[::50], atol=1e-4)


def test_only_places_that_subjects_share_are_regions():
    back, front, lone = np.array([[-0.03, -0.08, 0.01], [0.04, 0.03, 0.03], [0.05, -0.03, 0.05]])
    places = [np.array([back, lone]), np.empty((0, 3)), np.array([front, back + 0.01]), [front]]
    centres, regions = cluster_places(places)
    assert name_places(centres) == ["right anterior (40, 30, 30)", "left posterior (-25, -75, 15)"]
    for found, expected in zip(regions, ([1, -1], [], [0, 1], [0]), strict=True):
        assert_array_equal(found, expected)
    assert not len(cluster_places([np.empty((0, 3))] * 3)[0])
