"""Real recordings: the peaks lie in the expected lobes, and every vendor's file can be fitted."""

from contextlib import nullcontext

import mne
import numpy as np
import pytest

from mne_mpss import Penalties, apply_mpss
from mne_mpss.prepare._prepare import prepare

OCCIPITAL = ("lateraloccipital", "lingual", "cuneus", "pericalcarine")
SUPERIOR_TEMPORAL = ("superiortemporal", "transversetemporal", "bankssts")
QUICK = dict(penalties=Penalties(1.0, coef_l2=300.0), n_components=20, tol=0, max_iter=3)


@pytest.fixture(scope="module")
def sample(real_data):
    return real_data / "real" / "sample"


@pytest.fixture(scope="module")
def sample_forward(sample):
    return mne.read_forward_solution(sample / "sample_fs5-meg-eeg-oct5-fwd.fif")


@pytest.fixture(scope="module")
def cortex(sample):
    folder = sample / "subjects"
    return mne.setup_source_space("sample_fs5", "ico3", subjects_dir=folder, add_dist=False)


@pytest.fixture(scope="module")
def eeg_forward(sample, cortex):
    surfaces = mne.read_bem_surfaces(
        sample / "subjects/sample_fs5/bem/sample_fs5-1280-1280-1280-bem.fif"
    )
    bem, trans = mne.make_bem_solution(surfaces), sample / "sample-trans.fif"
    return lambda info: mne.make_forward_solution(info, trans, cortex, bem, mindist=5)


def read_average(sample, condition):
    evoked = mne.read_evokeds(sample / "sample-ave.fif.gz", condition, baseline=(None, 0))
    evoked.info["bads"] = ["MEG 2443", "EEG 053"]
    return evoked


def read_edf(real_data, name):
    raw = mne.io.read_raw_edf(real_data / "real" / "eeg" / name, preload=True)
    mne.datasets.eegbci.standardize(raw)
    return raw.crop(0, 60).set_montage("colin27_1005", match_case=False)


def peak_label(sample, stcs):
    power = sum(np.mean(stc.data**2, axis=1) for stc in stcs)
    vertex = np.concatenate(stcs[0].vertices)[power.argmax()]
    hemi = "lh" if power.argmax() < len(stcs[0].lh_vertno) else "rh"
    labels = mne.read_labels_from_annot("sample_fs5", hemi=hemi, subjects_dir=sample / "subjects")
    return next(label.name for label in labels if vertex in label.vertices).split("-")


@pytest.mark.parametrize("prior", ["uniform", "focal"])
@pytest.mark.parametrize(
    ("condition", "tmin", "tmax", "regions", "hemi"),
    [
        ("Right Auditory", 0.06, 0.13, SUPERIOR_TEMPORAL, "lh"),
        ("Right visual", 0.06, 0.12, OCCIPITAL, "lh"),
        ("Left visual", 0.13, 0.2, OCCIPITAL, "rh"),
    ],
)
def test_evoked_peaks(sample, sample_forward, prior, condition, tmin, tmax, regions, hemi):
    evoked, cov = read_average(sample, condition), mne.read_cov(sample / "sample_audvis-cov.fif")
    # Six trials leave several times the noise that the covariance states.
    with pytest.warns(RuntimeWarning, match="explain only") if prior == "focal" else nullcontext():
        stc, _ = apply_mpss(evoked, sample_forward, cov, prior=prior, tmin=tmin, tmax=tmax)
    region, side = peak_label(sample, [stc])
    assert region in regions
    assert side == hemi


@pytest.mark.filterwarnings("ignore:.*nodes")
@pytest.mark.parametrize("prior", ["uniform", "focal"])
def test_alpha_peaks_in_occipital_cortex(real_data, sample, eeg_forward, prior):
    raw = read_edf(real_data, "S003R02.edf").filter(7, 14)
    epochs = mne.make_fixed_length_epochs(raw, 1.0)
    stcs, _ = apply_mpss(epochs, eeg_forward(raw.info), prior=prior)
    assert peak_label(sample, stcs)[0] in OCCIPITAL


def test_empty_room_is_for_meg_only(sample, sample_forward):
    evoked, cov = read_average(sample, "Right visual"), mne.read_cov(sample / "sample_erm-cov.fif")
    with pytest.warns(RuntimeWarning, match="empty room"):
        prepare(evoked, sample_forward, cov)


def test_interpolated_channels_are_recognised(sample, sample_forward):
    evoked = read_average(sample, "Right visual")
    evoked.info["bads"] += ["MEG 1211", "EEG 001"]
    expected = prepare(evoked, sample_forward)[1].ch_names
    assert prepare(evoked.interpolate_bads(), sample_forward)[1].ch_names == expected


@pytest.mark.filterwarnings("ignore:The data have DC offsets")
@pytest.mark.parametrize(
    ("name", "rank"),
    [("ctf_comp", 274), ("ctf_somato_avg", 144), ("kit", 157), ("bti", 248), ("neuromag_sss", 69)],
)
def test_vendor_files(real_data, cortex, name, rank):
    raw = mne.io.read_raw_fif(real_data / "real" / "vendor" / f"{name}_raw.fif")
    sphere = mne.make_sphere_model(head_radius=None)
    forward = mne.make_forward_solution(raw.info, None, cortex, sphere, eeg=False)
    epochs = mne.make_fixed_length_epochs(raw, 0.1)
    assert len(prepare(epochs, forward)[0].gain) == rank
    stc, _ = apply_mpss(epochs, forward, average=True, **QUICK)
    assert 1e-14 < np.abs(stc.data).max() < 1e-4


@pytest.mark.parametrize("name", ["S001R03.edf", "S003R01.edf", "S003R02.edf", "eeglab_data.set"])
def test_continuous_eeg_files(real_data, eeg_forward, name):
    if name.endswith(".edf"):
        raw = read_edf(real_data, name)
    else:
        raw = mne.io.read_raw_eeglab(real_data / "real" / "eeg" / name, preload=True).crop(0, 60)
        raw.set_channel_types({"EOG1": "eog", "EOG2": "eog"})
        raw.set_montage("colin27_1005", match_case=False)
    epochs, forward = mne.make_fixed_length_epochs(raw.filter(1, 30), 1.0), eeg_forward(raw.info)
    assert len(prepare(epochs, forward)[0].gain) == raw.get_channel_types().count("eeg") - 1
    stc, _ = apply_mpss(epochs, forward, average=True, **QUICK)
    assert 1e-12 < np.abs(stc.data).max() < 1e-7


def test_eeg_with_positions_in_millimetres(real_data, eeg_forward):
    epochs = mne.read_epochs(real_data / "real" / "eeg" / "subject04-epo.fif")
    placed = epochs.copy().set_montage("colin27_1005", match_case=False)
    forward = eeg_forward(placed.info)
    stc, _ = apply_mpss(epochs, forward, average=True, **QUICK)
    assert np.array_equal(stc.data, apply_mpss(placed, forward, average=True, **QUICK)[0].data)
