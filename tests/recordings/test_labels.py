"""Labels must number the vertices as the forward's surface does."""

import mne
import numpy as np
import pytest

from mne_mpss import make_mpss


@pytest.fixture(scope="module")
def surfaces(toy_subjects_dir):
    folder = toy_subjects_dir / "toy" / "surf"
    return {name: mne.read_surface(folder / f"lh.{name}")[0] / 1e3 for name in ("white", "sphere")}


@pytest.fixture(scope="module")
def region(surfaces):
    return np.flatnonzero(surfaces["white"][:, 1] > 0.025)


@pytest.mark.parametrize("use", ["prior", "by_label", "names", "both hemispheres"])
@pytest.mark.parametrize(
    ("n_points", "placed", "sign"),
    [(2000, True, "has vertex"), (2000, False, "has vertex"), (1500, True, "positions")],
)
def test_labels_of_another_mesh_are_refused(eeg, surfaces, region, use, n_points, placed, sign):
    vertices = np.random.default_rng(0).permutation(n_points)[region]
    positions = surfaces["white"][region][np.argsort(vertices)] if placed else None
    label = mne.Label(np.sort(vertices), positions, hemi="lh", name="front")
    if use == "both hemispheres":
        label += mne.Label(np.arange(1500), hemi="rh", name="right")
    with pytest.raises(ValueError, match=f"'front.*not of the forward's surface.*{sign}.*morph"):
        if use == "by_label":
            eeg.fit().connectivity.by_label([label])
        elif use == "names":
            eeg.fit().connectivity.with_names([label])
        else:
            make_mpss(eeg.epochs, eeg.forward, prior=[label])


@pytest.mark.parametrize("where", ["white", "sphere", "head frame in mm", "finer mesh"])
def test_labels_of_this_mesh_pass_wherever_their_positions_are(eeg, surfaces, region, where, same):
    vertices, positions = region, surfaces.get(where, surfaces["white"])[region]
    if where == "head frame in mm":
        positions = 1e3 * mne.transforms.apply_trans(eeg.forward["mri_head_t"], positions)
    elif where == "finer mesh":
        vertices, positions = np.r_[region, region + 1500], np.r_[positions, positions + 1e-3]
    placed, bare = mne.Label(vertices, positions, hemi="lh"), mne.Label(region, hemi="lh")
    same(eeg.fit([placed]).connectivity.coef, eeg.fit([bare]).connectivity.coef)
