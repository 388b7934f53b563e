"""Estimates follow the forward's source space, or say why they cannot."""

import mne
import numpy as np
import pytest

from mne_mpss.head._cortex import read_cortex


def restricted(forward, left, right):
    labels = [
        mne.Label(part["vertno"][keep], hemi=hemi, subject="toy")
        for hemi, part, keep in zip(("lh", "rh"), forward["src"], (left, right), strict=True)
        if keep is not None
    ]
    return mne.forward.restrict_forward_to_label(forward, labels)


def test_geometry_is_in_the_mri_frame(lab, toy_subjects_dir, same):
    cortex = read_cortex(lab.forward)
    white = [mne.read_surface(toy_subjects_dir / f"toy/surf/{h}.white")[0] for h in ("lh", "rh")]
    same(cortex.mesh_points, np.concatenate(white) / 1000)
    to_head = lab.forward["mri_head_t"]
    fixed = mne.convert_forward_solution(lab.forward, force_fixed=True, use_cps=True)
    same(mne.transforms.apply_trans(to_head, cortex.positions), fixed["source_rr"])
    same(mne.transforms.apply_trans(to_head, cortex.normals, move=False), fixed["source_nn"])
    assert np.array_equal(np.unique(cortex.mesh_triangles), np.arange(3000))


@pytest.mark.filterwarnings("ignore:.*(explain|nodes)")
@pytest.mark.parametrize("prior", ["uniform", "focal"])
@pytest.mark.parametrize(
    "kept",
    [(slice(0, None, 2), slice(5, 50)), (slice(None), None), (None, slice(None)), (slice(9), None)],
)
def test_dropped_vertices(eeg, prior, kept):
    forward = restricted(eeg.forward, *kept)
    stc = eeg.but(forward=forward).fit(prior).get_estimates(average=True)
    for vertices, part in zip(stc.vertices, forward["src"], strict=True):
        assert np.array_equal(vertices, part["vertno"])
    assert stc.subject == "toy"
    assert np.isfinite(stc.data).all()
    assert stc.data.any()


def test_source_space_of_the_right_hemisphere_alone(eeg, same):
    half = restricted(eeg.forward, None, slice(None))
    alone = half.copy()
    alone["src"] = mne.SourceSpaces(half["src"][1:])
    same(read_cortex(alone).positions, read_cortex(half).positions)
    ours, expected = (eeg.but(forward=each).fit().get_estimates()[0] for each in (alone, half))
    assert np.array_equal(ours.rh_vertno, expected.rh_vertno)
    same(ours.data, expected.data)


@pytest.mark.parametrize("depth", [None, 0.8])
def test_sources_without_gain_are_silent(lab, prior, depth):
    forward = lab.forward.copy()
    forward["sol"]["data"][:, 9:15] = 0
    data = lab.but(forward=forward).fit(prior, depth=depth).get_estimates()[0].data
    assert np.isfinite(data).all()
    if prior == "uniform":
        assert np.abs(data[3:5]).max() < 1e-9 * np.abs(data).max()


def test_oriented_points_give_the_estimate_of_the_surface(eeg, make_forward, same):
    cortex = read_cortex(eeg.forward)
    points = mne.setup_volume_source_space(pos=dict(rr=cortex.positions, nn=cortex.normals))
    lab = eeg.but(forward=make_forward(eeg.epochs.info, points))
    stc = lab.fit().get_estimates()[0]
    assert isinstance(stc, mne.VolSourceEstimate)
    same(stc.data, eeg.fit().get_estimates()[0].data, 1e-4)
    assert lab.fit("focal").get_estimates()[0].data.any()


@pytest.mark.parametrize("kind", ["grid", "volume", "mixed"])
def test_sources_without_orientation_are_refused(eeg, make_forward, kind):
    grid = mne.setup_volume_source_space(pos=30.0, sphere=(0, 0, 0, 0.06))
    forward = make_forward(eeg.epochs.info, grid)
    if kind != "grid":
        forward["src"][0]["type"] = "vol"
    if kind == "mixed":
        forward["src"] = mne.SourceSpaces([*eeg.forward["src"], *forward["src"]])
    with pytest.raises(ValueError, match=r"no fixed orientation.*setup_source_space"):
        eeg.but(forward=forward).prepare()


def test_non_finite_gain_matters_only_in_good_channels(eeg, same):
    forward = eeg.forward.copy()
    forward["sol"]["data"][forward.ch_names.index("Oz")] = np.nan
    with pytest.raises(ValueError, match=r"forward holds non-finite.*'Oz'"):
        eeg.but(forward=forward).prepare()
    eeg.epochs.info["bads"] = ["Oz"]
    same(eeg.but(forward=forward).minimum_norm(), eeg.minimum_norm())
    forward["sol"]["data"][:, 22] = np.inf
    with pytest.raises(ValueError, match=r"forward holds non-finite.*sources 7"):
        eeg.but(forward=forward).prepare()


def test_electrodes_in_millimetres(eeg):
    forward = eeg.forward.copy()
    for channel in forward["info"]["chs"]:
        channel["loc"][:3] *= 1000
    with pytest.raises(ValueError, match=r"positions in the forward .* mm"):
        eeg.but(forward=forward).prepare()


def test_forward_for_another_head_position(lab):
    lab.epochs.info["dev_head_t"]["trans"][0, 3] += 0.02
    with pytest.raises(ValueError, match=r"head position .* 20 mm"):
        lab.prepare()
