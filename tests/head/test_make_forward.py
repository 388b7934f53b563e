from pathlib import Path

import mne
import numpy as np
import pytest
from mne.channels import make_dig_montage, make_standard_montage
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from mne_mpss import make_forward
from mne_mpss._utils.compat import standard_montage
from mne_mpss.head._forward import describe_placing, place_sensors
from mne_mpss.head._template import fill_once
from mne_mpss.simulation import make_template_forward, make_template_info

CAP = make_template_info("eeg32")
TURN = Rotation.from_euler("zx", [90, 20], degrees=True).as_matrix()


def places(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def bare(names, points=None):
    info = mne.create_info(list(names), 250.0, "eeg")
    for channel, point in zip(info["chs"], () if points is None else points, strict=False):
        channel["loc"][:3] = point
    return info


def numbered(points):
    return [f"E{number}" for number in range(len(points))]


def test_untidy_names_give_the_forward_of_the_tidy_cap(template_cache):
    spelt = {"Fp1": "EEG Fp1-REF", "FC5": "Fc5.", "T7": "T3", "P8": "EEG T6-REF"}
    spelt["PO3"] = "EEG    PO3  -  REF"
    names = [spelt.get(name, name) for name in CAP.ch_names]
    info = bare(["EOG1", *names, "EEG EKG1-REF", "A1", "Photic"])
    before = info.copy()
    forward = make_forward(info, spacing="oct3")
    assert forward.ch_names == forward["sol"]["row_names"] == names
    expected = make_template_forward(CAP, "oct3")["sol"]["data"]
    assert_allclose(forward["sol"]["data"], expected, atol=1e-4 * abs(expected).max())
    assert not mne.utils.object_diff(info, before)
    _, said, left_out = place_sensors(info, None)
    for words in ("'T3' as T7", "about 2 cm"):
        assert words in " ".join(describe_placing(said))
    assert list(left_out.values()) == [["EOG1", "EEG EKG1-REF", "Photic"], ["A1"]]


@pytest.mark.parametrize("scale", [1, 100, 1000, 1 / 0.095])
def test_named_positions_of_any_unit_and_frame_are_put_right(scale):
    points = scale * (places(CAP) @ TURN + [0.01, 0.02, -0.04])
    assert_allclose(
        places(place_sensors(bare(CAP.ch_names, points), None)[0]), places(CAP), atol=1e-6
    )


def test_a_spherical_cap_is_lifted_onto_the_scalp():
    points = make_standard_montage("biosemi32").get_positions()["ch_pos"]
    info = bare(CAP.ch_names, [points[name] for name in CAP.ch_names])
    assert np.linalg.norm(places(info) - places(CAP), axis=1).mean() > 0.04
    assert np.linalg.norm(places(place_sensors(info, None)[0]) - places(CAP), axis=1).mean() < 0.01


def test_numbered_electrodes_are_placed_by_their_fiducials():
    true = standard_montage("fsaverage_1010").get_positions()
    names = numbered(true["ch_pos"])
    moved = {name: 900 * TURN @ at for name, at in zip(names, true["ch_pos"].values(), strict=True)}
    fiducials = {name: 900 * TURN @ true[name] for name in ("nasion", "lpa", "rpa")}
    found = places(place_sensors(bare(names), make_dig_montage(moved, **fiducials))[0])
    expected = places(make_template_info(list(true["ch_pos"])))
    assert np.linalg.norm(found - expected, axis=1).max() < 0.005


def test_without_fiducials_the_axes_are_checked_and_the_assumption_is_stated():
    points = places(make_template_info("eeg64"))
    with pytest.warns(RuntimeWarning, match="taken to point to the nose"):
        found = place_sensors(bare(numbered(points), 100 * (points - 0.03)), None)[0]
    assert np.linalg.norm(places(found) - points, axis=1).max() < 0.005
    for axes in ([1, 0, 2], [0, 2, 1]):
        with pytest.raises(ValueError, match="nasion and both ears"):
            place_sensors(bare(numbered(points), points[:, axes]), None)


def test_a_numbered_cap_is_not_mistaken_for_the_10_05_system():
    info = bare(make_standard_montage("biosemi256").ch_names)
    with pytest.raises(ValueError, match="`montage`"):
        place_sensors(bare(info.ch_names[:200]), None)
    sensors = place_sensors(info, None)[0]
    assert sensors["nchan"] == 256
    assert places(sensors)[0] == pytest.approx([0, 0.01, 0.14], abs=0.015)  # A1 is the vertex


@pytest.mark.parametrize("count", [16, 32, 64])
def test_biosemi_pins_are_placed_as_their_10_10_names(count):
    montage, pins = f"biosemi{count}", [f"{bundle}{k}" for bundle in "AB" for k in range(1, 33)]
    expected = places(place_sensors(bare(make_standard_montage(montage).ch_names), montage)[0])
    for given in (None, montage):
        found = places(place_sensors(bare([*pins[:count], "EXG1"]), given)[0])
        assert_allclose(found, expected)
    if count == 64:
        with pytest.warns(RuntimeWarning, match="whole cap biosemi64"):
            place_sensors(bare(pins), "biosemi128")


@pytest.mark.parametrize(("style", "last"), [("EEG {:03}", 129), ("E{}", 129), ("E{}", "VREF")])
def test_egi_nets_are_placed_however_they_are_numbered(style, last):
    montage = "GSN-HydroCel-129"
    expected = places(place_sensors(bare(make_standard_montage(montage).ch_names), montage)[0])
    names = [style.format(k) for k in range(1, 129)] + [style.format(last) if last == 129 else last]
    for given in (None, montage):
        assert_allclose(places(place_sensors(bare(names), given)[0]), expected)
    with pytest.raises(ValueError, match="`montage`"):
        place_sensors(bare([f"EEG {k:03}" for k in range(1, 65)]), None)


def test_a_misplaced_electrode_is_left_out_and_an_unplaced_one_is_found_by_name():
    points = places(CAP)
    points[0], points[1] = points[-1], np.nan
    with pytest.warns(RuntimeWarning, match="Leaving out Fp1"):
        sensors = place_sensors(bare(CAP.ch_names, points), None)[0]
    assert_allclose(places(sensors), places(CAP)[1:], atol=1e-6)


@pytest.mark.parametrize(
    ("info", "montage", "match"),
    [
        (bare(CAP.ch_names, places(CAP) * [-1, 1, 1]), None, "mirror image"),
        (bare(CAP.ch_names, np.roll(places(CAP), 7, axis=0)), None, "do not agree"),
        (bare(CAP.ch_names, places(CAP) * [1, 1, 0]), None, "in a plane"),
        (bare(CAP.ch_names, np.ones((32, 3))), None, "in a plane"),
        (bare(map("-".join, zip(CAP.ch_names, CAP.ch_names[1:], strict=False))), None, "bipolar"),
        (bare(f"{name}-A{n % 2 + 1}" for n, name in enumerate(CAP.ch_names)), None, "references"),
        (bare([*CAP.ch_names, "T3"]), None, "same electrode twice"),
        (bare(["Cz", "Pz"]), None, "at least 8"),
        (bare(CAP.ch_names), "GSN-HydroCel-129", "no position in the montage"),
        (bare(CAP.ch_names), "biosemi_64", "closest names are biosemi64"),
        (mne.create_info(9, 250.0, "misc"), None, "no MEG or EEG"),
    ],
)
def test_what_cannot_be_placed_is_refused(info, montage, match):
    with pytest.raises(ValueError, match=match):
        make_forward(info, montage)


@pytest.mark.skipif(not hasattr(mne.channels, "read_meg_canonical_info"), reason="needs MNE 1.12")
def test_a_headset_with_no_midline_is_found_among_its_status_signals():
    cap = ["AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4"]
    names = ["COUNTER", *cap, "GYROX", *(f"CQ_{name}" for name in cap)]
    assert place_sensors(bare(names), None)[0].ch_names == cap


def test_meg_sensors_within_the_templates_scalp_are_refused():
    info = mne.create_info(CAP.ch_names, 250.0, "mag")
    info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(0, 0, 0.001))
    for channel, place in zip(info["chs"], places(CAP), strict=True):
        channel["loc"][:3] = 1.1 * place
    assert place_sensors(info, None)[0].ch_names == CAP.ch_names
    for channel in info["chs"]:
        channel["loc"][:3] *= 0.8
    with pytest.raises(ValueError, match="template head, an adult's, is too large"):
        place_sensors(info, None)


def test_a_damaged_cache_is_made_again(tmp_path):
    def write(folder):
        folder.mkdir()
        (folder / "part").write_text("whole")
        calls.append(folder)

    calls, path = [], tmp_path / "cached"
    for damage in (None, None, lambda part: part.write_text("whale"), Path.unlink):
        if damage:
            damage(path / "part")
        assert (fill_once(path, write) / "part").read_text() == "whole"
    assert len(calls) == 3


@pytest.mark.skipif(not hasattr(mne.channels, "read_meg_canonical_info"), reason="needs MNE 1.12")
def test_meg_needs_a_head_position(template_cache):
    info = make_template_info("meg")
    expected = make_template_forward(info, "oct3")["sol"]["data"]
    assert_array_equal(make_forward(info, spacing="oct3")["sol"]["data"], expected)
    for pose in (None, mne.Transform("meg", "head")):
        info["dev_head_t"] = pose
        with pytest.raises(ValueError, match="no head position"):
            make_forward(info)


@pytest.mark.parametrize(
    ("name", "separator", "encoding"),
    [("a.tsv", "\t", "utf-8"), ("a.csv", ";", "utf-8-sig"), ("a.sfp", " ", "utf-8-sig")],
)
def test_montage_files_as_people_save_them(tmp_path, name, separator, encoding):
    rows = [
        [label, *map(str, 1e3 * at)] for label, at in zip(CAP.ch_names, places(CAP), strict=True)
    ]
    rows = [["Name", "X", "Y", "Z"]] * (name != "a.sfp") + rows
    text = "\r\n\r\n".join(map(separator.join, rows))
    (tmp_path / name).write_bytes(
        (text.replace(".", ",") if separator == ";" else text).encode(encoding)
    )
    sensors = place_sensors(bare(CAP.ch_names), tmp_path / name)[0]
    assert_allclose(places(sensors), places(CAP), atol=1e-6)


def test_the_template_places_the_sample_subjects_sources_to_about_2_cm(real_data, template_cache):
    """Both cortices have fsaverage5's vertices, so each source has a true place in the template."""
    folder = real_data / "real" / "sample"
    info = mne.io.read_info(folder / "sample-ave.fif.gz")
    info = mne.pick_info(info, mne.pick_types(info, eeg=True))
    template = make_forward(info)
    own = mne.read_forward_solution(folder / "sample_fs5-meg-eeg-ico3-fwd.fif")
    own = mne.convert_forward_solution(own, force_fixed=True).pick_channels(template.ch_names)
    fields, gain = (f["sol"]["data"] - f["sol"]["data"].mean(axis=0) for f in (own, template))
    spans = np.linalg.qr(gain.reshape(len(gain), -1, 3).transpose(1, 0, 2))[0]
    best = np.linalg.norm(spans.mT @ fields, axis=1).argmax(axis=0)
    true = [
        ours["rr"][theirs["vertno"]]
        for ours, theirs in zip(template["src"], own["src"], strict=True)
    ]
    errors = np.linalg.norm(template["source_rr"][best] - np.vstack(true), axis=1)
    assert round(100 * np.median(errors)) <= 2
