import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

from mne_mpss.head._template import fill_once
from mne_mpss.simulation import (
    make_template_forward,
    make_template_info,
    resting_coef,
    simulate_network,
    template_subjects_dir,
)

needs_helmet = pytest.mark.skipif(
    not hasattr(mne.channels, "read_meg_canonical_info"), reason="the helmet needs MNE 1.12"
)


@pytest.fixture(scope="module", autouse=True)
def cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("café cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MNE_MPSS_CACHE", str(folder))
        yield folder


@pytest.mark.parametrize(
    ("sensors", "spacing", "shape"),
    [
        ("eeg", "oct5", (108, 2052)),
        pytest.param("meg", "oct3", (306, 132), marks=needs_helmet),
        (["Cz", "Oz"], "all", (2, 20484)),
    ],
)
def test_no_source_is_dropped(sensors, spacing, shape):
    forward = make_template_forward(sensors, spacing)
    assert (forward["nchan"], forward["nsource"]) == shape
    assert np.isfinite(forward["sol"]["data"]).all()
    assert all(hemi["patch_inds"] is not None for hemi in forward["src"])


def test_eeg_gain_resembles_a_sphere_model():
    info, forward = make_template_info(), make_template_forward()
    sphere = mne.make_sphere_model((0, 0.01, 0.045), 0.105)
    other = mne.make_forward_solution(info, forward["mri_head_t"], forward["src"], sphere)
    shared = [hemi["vertno"] for hemi in other["src"]]
    stc = mne.SourceEstimate(np.zeros((other["nsource"], 1)), shared, 0, 1)
    gains = [f["sol"]["data"] for f in (mne.forward.restrict_forward_to_stc(forward, stc), other)]
    ours, theirs = ((gain - gain.mean(axis=0)).ravel() for gain in gains)
    assert np.corrcoef(ours, theirs)[0, 1] > 0.9
    assert 0.5 < ours.std() / theirs.std() < 2


def test_an_mne_without_the_helmet_is_named_as_the_cause(monkeypatch):
    monkeypatch.setattr(mne, "channels", object())
    with pytest.raises(ImportError, match=r"needs MNE 1\.12.*info of one of your recordings"):
        make_template_info("meg")


@needs_helmet
def test_the_helmet_clears_the_scalp():
    forward = make_template_forward("meg", "oct3")
    scalp = mne.read_surface(template_subjects_dir() / "fsaverage5/bem/outer_skin.surf")[0] / 1000
    coils = [channel["loc"][:3] for channel in forward["info"]["chs"]]
    gaps = cdist(
        mne.transforms.apply_trans(forward["info"]["dev_head_t"], coils),
        mne.transforms.apply_trans(forward["mri_head_t"], scalp),
    ).min(axis=1)
    assert 0.012 < gaps.min() < gaps.max() < 0.045


@needs_helmet
def test_meg_types_get_noise_on_their_own_scales():
    simulation = simulate_network(make_template_forward("meg", "oct3"), resting_coef(), n_epochs=20)
    for kind in ("mag", "grad"):
        ratio = simulation.epochs.get_data(kind).var() / simulation.background.get_data(kind).var()
        assert ratio == pytest.approx(1 + 10**0.5, rel=0.4)


def test_a_second_call_reads_the_cache(monkeypatch):
    first = make_template_forward("eeg32", "oct3")
    monkeypatch.setattr(mne, "make_forward_solution", None)
    info = make_template_info("eeg32", sfreq=100)
    info["bads"] = ["Cz"]
    second = make_template_forward(info, "oct3")
    assert_array_equal(first["sol"]["data"], second["sol"]["data"])
    assert second["info"]["bads"] == ["Cz"]


def test_a_moved_electrode_is_not_served_from_the_cache():
    info = make_template_info("eeg32")
    before = make_template_forward(info, "oct3")["sol"]["data"]
    info["chs"][3]["loc"][0] += 0.01
    after = make_template_forward(info, "oct3")["sol"]["data"]
    assert np.flatnonzero(np.abs(after - before).max(axis=1) > 1e-2).tolist() == [3]


def test_an_interrupted_write_leaves_nothing(tmp_path):
    def interrupted(path):
        path.write_text("half")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fill_once(tmp_path / "entry", interrupted)
    assert not list(tmp_path.iterdir())


def test_the_first_of_two_writers_of_a_folder_wins(tmp_path):
    def overtaken(draft):
        for folder, name in ((tmp_path / "entry", "first"), (draft, "second")):
            (folder / name).mkdir(parents=True)

    assert [path.name for path in fill_once(tmp_path / "entry", overtaken).iterdir()] == ["first"]


def test_an_unusable_cache_names_the_cure(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MNE_MPSS_CACHE", str(tmp_path / "file"))
    with pytest.raises(OSError, match="MNE_MPSS_CACHE"):
        template_subjects_dir()


def test_bad_sensors_are_refused():
    in_mm = make_template_info("eeg32")
    for channel in in_mm["chs"]:
        channel["loc"][:3] *= 1000
    for info, message in [
        (in_mm, "probably in mm"),
        (mne.create_info(["a", "b"], 100, "eeg"), "set_montage"),
        (mne.create_info(["a"], 100, "stim"), "no MEG or EEG"),
        (["Cz", "Qz"], "Qz"),
        ([], "two or more"),
        ("ecog", "'eeg64'"),
    ]:
        with pytest.raises(ValueError, match=message):
            make_template_forward(info)
    with pytest.raises(ValueError, match="spacing must be one of"):
        make_template_forward(spacing="oct7")
