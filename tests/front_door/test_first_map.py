"""The map that a user gets with no options, on recordings with what real ones have."""

import re

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from mne_mpss import Penalties, apply_mpss, make_forward, make_mpss, read_mpss, viz
from mne_mpss._cli import main
from mne_mpss.head import template_atlas
from mne_mpss.io import read_recording
from mne_mpss.report import make_report
from mne_mpss.simulation import make_template_info, template_subjects_dir

SFREQ = 100
QUICK = {"order": 2, "penalties": Penalties(0.3, source_l2=0.05, coef_l2=300.0)}
OCCIPITAL, TEMPORAL, FRONTAL = [-0.02, -0.095, 0], [-0.06, -0.02, -0.01], [0.02, 0.06, 0]


@pytest.fixture(scope="module")
def head(template_cache):
    info = make_template_info("eeg64", SFREQ)
    forward = make_forward(info, spacing="oct4")
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    places = mne.transforms.apply_trans(to_mri, forward["source_rr"])
    return info, forward, fixed["sol"]["data"].astype(float), places


def source_near(head, place):
    _, _, gain, places = head
    return np.argmax(gain.std(axis=0) * (np.linalg.norm(places - place, axis=1) < 0.015))


def field(head, place):
    column = head[2][:, [source_near(head, place)]]
    return (column - column.mean()) / np.abs(column - column.mean()).max()


def rest(head, n_times, seed=0):
    """Alpha in the occipital lobe, over the rest of the brain: about 10 µV."""
    rng, gain = np.random.default_rng(seed), head[2]
    brain = gain @ lfilter([1], [1, -0.8], rng.standard_normal((gain.shape[1], n_times)))
    alpha = lfilter([1], [1, -1.5, 0.86], rng.standard_normal(n_times))
    data = brain / brain.std() + 3 * field(head, OCCIPITAL) * alpha / alpha.std()
    return 5e-6 * (data + 0.1 * rng.standard_normal(data.shape))


def as_epochs(head, data, n_times, tmin=0.0):
    return mne.EpochsArray(data.reshape(64, -1, n_times).swapaxes(0, 1), head[0], tmin=tmin)


def waves(times, onsets, width):
    return np.exp(-0.5 * ((times - np.reshape(onsets, (-1, 1))) / width) ** 2).sum(axis=0)


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("size", [1e-7, 1e-5, 1e-2])
@pytest.mark.parametrize("kind", ["raw", "rest", "events", "average"])
def test_a_constant_of_any_size_changes_nothing(head, kind, size):
    def estimate(data):
        inst = as_epochs(head, data, 100, -0.2 * (kind != "rest"))
        inst = {"raw": mne.io.RawArray(data, head[0]), "average": inst.average()}.get(kind, inst)
        return apply_mpss(inst, head[1], average=True, **QUICK)[0].data

    data, offsets = rest(head, 1000), size * np.random.default_rng(1).standard_normal((64, 1))
    assert error(estimate(data + offsets), estimate(data)) < 1e-4


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("prior", ["uniform", "adaptive"])
def test_blinks_leave_the_map_and_unfaded_time_courses(head, prior, seed):
    rng, data = np.random.default_rng(seed), rest(head, 3000, seed)
    electrodes = np.array([channel["loc"][:3] for channel in head[0]["chs"]])
    rays = [electrodes - [x, 0.085, 0] for x in (-0.03, 0.035)]
    eyes = sum(ray @ [0, 0.4, 1] / np.linalg.norm(ray, axis=1) ** 3 for ray in rays)
    course = waves(np.arange(3000) / SFREQ, rng.uniform(0, 30, 9), 0.07)
    blinking = as_epochs(head, data + 2e-4 * np.outer(eyes / eyes.max(), course), 200)
    clean, mended, kept = (
        make_mpss(epochs, head[1], prior=prior, remove_artefacts=remove, **QUICK)
        for epochs, remove in [
            (as_epochs(head, data, 200), True),
            (blinking, True),
            (blinking, False),
        ]
    )
    assert "eyes was" in repr(mended.history) and "eyes was" not in repr(clean.history)
    source = clean.connectivity.source_indices[0]
    assert mended.connectivity.source_indices[0] == source
    assert prior == "adaptive" or kept.connectivity.positions[0, 1] > 0.03
    during = course > 0.1
    right, found = (
        np.hstack([stc.data[source] for stc in model.get_estimates()])[during]
        for model in (clean, mended)
    )
    assert error(found, right) < 0.25


@pytest.mark.parametrize(
    ("place", "lobe"), [(TEMPORAL, "(temporal|bankssts)-lh"), (FRONTAL, "frontal.*-rh")]
)
def test_spikes_are_kept_and_ranked_at_their_time(head, place, lobe, tmp_path):
    spikes = (
        6e-5 * field(head, place) * waves(np.arange(2000) / SFREQ, 2.04 + 4 * np.arange(5), 0.02)
    )
    as_epochs(head, rest(head, 2000) + spikes, 400, -2.0).save(tmp_path / "spikes-epo.fif")
    mne.write_forward_solution(tmp_path / "a-fwd.fif", head[1])
    files = [str(tmp_path / name) for name in ("spikes-epo.fif", "a-fwd.fif")]
    assert not main(["fit", *files, "--out", str(tmp_path / "out"), "--no-report"])
    first = pd.read_csv(tmp_path / "out" / "nodes.csv").iloc[0]
    model = read_mpss(tmp_path / "out" / "fit-mpss.h5")
    conn = model.connectivity
    assert re.search(lobe, first.region)
    assert conn.source_rms.argmax() != conn.source_indices[0]
    assert (first.region, first.latency_ms) == (conn.regions[0], pytest.approx(40))
    peak = np.abs(conn.time_courses[:, 0].mean(axis=0)).max()
    assert abs(first.amplitude_nAm) == pytest.approx(1e9 * peak, rel=1e-3)
    assert conn.pick_salient(5).names == conn.names[:5]
    titles = [ax.get_title() for ax in viz.plot_response(model, show=False).axes]
    side = "Left" if place[0] < 0 else "Right"
    assert f"Peak, 40 ms\n{side}, lateral" in titles


def test_the_report_of_a_response_says_what_was_found_and_how(head):
    wave = 2e-5 * field(head, TEMPORAL) * waves(np.arange(2000) / SFREQ, 0.3 + np.arange(20), 0.02)
    evoked = as_epochs(head, rest(head, 2000) + wave, 100, -0.2).average().apply_baseline()
    text = " ".join(part.html for part in make_report(make_mpss(evoked, head[1]))._content)
    for words in ("It peaks at 100 ms", "explain 9", "Latency", "three-layer boundary-element"):
        assert words in text
    for words in ("Positions from the recording", "baseline, -0.2 to 0 s", "average of 20 trials"):
        assert words in text


def test_a_slow_response_survives_the_default_filter(head, tmp_path):
    times, onsets = np.arange(12000) / SFREQ, np.arange(20, 100, 3.0)
    data = 1e-5 * field(head, TEMPORAL) * waves(times, onsets + 0.6, 0.12) + 0.01 * rest(
        head, 12000
    )
    for duration in (0, 1.5):
        raw = mne.io.RawArray(data + 1e-4, head[0])
        raw.set_annotations(mne.Annotations(onsets, duration, "target"))
        raw.save(tmp_path / "p3_raw.fif", overwrite=True)
        evoked = read_recording(tmp_path / "p3_raw.fif", condition="target").average()
        course = evoked.data[np.abs(field(head, TEMPORAL)).argmax()]
        assert_allclose(np.abs(course), 1e-5 * waves(evoked.times, 0.6, 0.12), atol=5e-7)


def test_a_sample_does_not_depend_on_where_the_window_starts(head):
    epochs = as_epochs(head, rest(head, 6000), 100).apply_baseline((None, None))
    options = QUICK | {"noise_cov": mne.make_ad_hoc_cov(head[0], std={"eeg": 3e-6})}
    whole, late, cropped = (
        np.array([stc.data for stc in apply_mpss(inst, head[1], tmin=tmin, **options)[0]])
        for inst, tmin in [(epochs, None), (epochs, 0.2), (epochs.copy().crop(0.2), None)]
    )
    assert error(late[..., :2], whole[..., 20:22]) < 1.3 * error(late[..., 20:], whole[..., 40:])
    assert cropped[..., :2].std() > 0.9 * whole[..., 20:22].std()


def test_an_artefact_before_the_window_stays_out_of_it(head):
    epochs = as_epochs(head, rest(head, 2000), 100).apply_baseline((0.5, None))
    spoilt = epochs.copy()
    spoilt.get_data(copy=False)[..., [19]] += 2e-3 * field(head, TEMPORAL)
    clean, found = (
        apply_mpss(each, head[1], tmin=0.2, average=True, **QUICK)[0].data
        for each in (epochs, spoilt)
    )
    assert error(found, clean) < 0.1


def test_a_persons_own_head_gives_regions_and_coordinates(head, tmp_path):
    epochs = as_epochs(head, rest(head, 1000), 100)
    template = apply_mpss(epochs, head[1], **QUICK)[1]
    own = head[1].copy()
    for part in own["src"]:
        part["subject_his_id"] = "person"
    assert apply_mpss(epochs, own, **QUICK)[1].regions is None
    (tmp_path / "person" / "label").mkdir(parents=True)
    (tmp_path / "person" / "surf").symlink_to(template_subjects_dir() / "fsaverage5" / "surf")
    labels = template_atlas()
    for index, label in enumerate(labels):
        label.subject, label.color = "person", (0.5, index / 100, 0.2, 1)
    mne.write_labels_to_annot(labels, "person", "aparc", subjects_dir=tmp_path)
    for conn in (
        apply_mpss(epochs, own, subjects_dir=tmp_path, **QUICK)[1],
        apply_mpss(epochs, own, **QUICK)[1].with_names("aparc", tmp_path),
    ):
        assert conn.regions[:20] == template.regions[:20]
        assert_allclose(conn.mni, template.mni, atol=0.1)


def test_an_atlas_for_an_average_is_no_failure(head, tmp_path):
    as_epochs(head, rest(head, 1000), 100, -0.2).average().save(tmp_path / "a-ave.fif")
    mne.write_forward_solution(tmp_path / "a-fwd.fif", head[1])
    files = [str(tmp_path / name) for name in ("a-ave.fif", "a-fwd.fif")]
    assert not main(["fit", *files, "--parc", "aparc", "--out", str(tmp_path), "--no-report"])
    assert pd.read_csv(tmp_path / "nodes.csv").region.notna().all()
