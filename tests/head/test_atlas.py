"""The template's atlas, against textbook places and FreeSurfer's own file."""

from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest

from mne_mpss.head._atlas import mni_positions, read_labels, region_names, template_labels
from mne_mpss.head._cortex import read_cortex
from mne_mpss.simulation import make_template_forward, make_template_info, template_subjects_dir


@pytest.fixture(scope="module")
def cortex(template_cache):
    return read_cortex(make_template_forward(make_template_info("eeg64", 250.0)))


@pytest.mark.parametrize(
    ("place", "name"),
    [
        ((-20, -98, 0), "lateraloccipital-lh"),
        ((10, 30, 55), "superiorfrontal-rh"),
        ((-55, -45, 38), "supramarginal-lh"),
        ((38, -55, -20), "fusiform-rh"),
    ],
)
def test_textbook_places_get_their_names(cortex, place, name):
    nearest = np.linalg.norm(mni_positions(cortex) - place, axis=1).argmin()
    assert region_names(cortex, [nearest]) == [name]


def test_a_finer_mesh_takes_the_region_of_the_nearest_atlas_point(cortex):
    left, right = np.split(cortex.mesh_points, 2)
    finer = replace(
        cortex,
        subject="fsaverage",
        mesh_points=np.r_[left, left + 1e-6, right, right + 1e-6],
        n_left_points=2 * len(left),
        vertices=[vertices + len(left) for vertices in cortex.vertices],
    )
    sources = np.arange(len(cortex.positions))
    assert region_names(finer, sources) == region_names(cortex, sources)


def test_another_head_has_no_names_and_no_coordinates(toy_forward, toy_subjects_dir):
    toy = read_cortex(toy_forward)
    assert region_names(toy, [0]) is None
    assert np.isnan(mni_positions(toy, toy_subjects_dir)).all()


def test_the_labels_are_those_that_mne_reads(cortex, real_data):
    subjects = real_data / "real" / "sample" / "subjects"
    theirs = mne.read_labels_from_annot("sample_fs5", subjects_dir=subjects)
    ours = template_labels(cortex)
    assert [label.name for label in ours] == [label.name for label in theirs]
    shared = [np.isin(a.vertices, b.vertices) for a, b in zip(ours, theirs, strict=True)]
    assert np.concatenate(shared).mean() > 0.9


@pytest.mark.parametrize("wall", ["Background+FreeSurfer_Defined_Medial_Wall", "L_???", "Unknown"])
def test_the_template_takes_an_atlas_from_fsaverage(cortex, tmp_path, wall):
    for part in ("label", "surf"):
        (tmp_path / "fsaverage" / part).mkdir(parents=True)
    points, triangles = mne.read_surface(template_subjects_dir() / "fsaverage5/surf/lh.white")
    points = np.vstack([points, points])
    region = 1 + (points[:, 1] > 0)
    region[points[:, 0] > -5], region[-3:] = 0, 3
    colours = np.c_[np.arange(1, 13).reshape(4, 3), np.zeros(4, int)]
    for hemi in ("lh", "rh"):
        mne.write_surface(tmp_path / f"fsaverage/surf/{hemi}.white", points, triangles)
        annot = tmp_path / f"fsaverage/label/{hemi}.halves.annot"
        nibabel.freesurfer.write_annot(annot, region, colours, [wall, "back", "front", "sliver"])
    with pytest.warns(RuntimeWarning, match="none of the forward's sources: 'sliver-lh', 'sliver"):
        labels = read_labels(cortex, "halves", tmp_path)
    assert [label.name for label in labels] == ["back-lh", "back-rh", "front-lh", "front-rh"]
    assert labels[2].subject == "fsaverage5"
    np.testing.assert_array_equal(labels[2].vertices, np.flatnonzero(region[:10242] == 2))
    with pytest.raises(ValueError, match=r"`subjects_dir` that holds fsaverage/label/lh\.other"):
        read_labels(cortex, "other", tmp_path)


def test_a_coarse_template_keeps_the_regions_that_it_can(template_cache):
    coarse = read_cortex(make_template_forward(make_template_info("eeg64", 250.0), "oct4"))
    with pytest.warns(RuntimeWarning, match="Leaving out regions") as caught:
        kept = {label.name for label in read_labels(coarse, "aparc")}
    assert kept == set(region_names(coarse, np.arange(516))) - {"medialwall-lh", "medialwall-rh"}
    assert str(caught[0].message).count("h'") == 68 - len(kept) > 0
