from functools import partial

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from mne.transforms import apply_trans, invert_transform
from numpy.testing import assert_allclose, assert_array_equal

from mne_mpss import Penalties, make_mpss, metrics, viz
from mne_mpss.datasets import read_new_york_head
from mne_mpss.simulation import simulate_network


@pytest.fixture(scope="module", params=["head v7.3", "head v5", "sa v7.3", "sa v5"])
def any_file(request, made_up_head, structure, tmp_path_factory):
    layout, version = request.param.split()
    write = made_up_head.write_v5 if version == "v5" else made_up_head.write_v73
    sa = made_up_head.as_benchmark(structure) if layout == "sa" else structure
    return write(tmp_path_factory.mktemp(layout) / f"{layout}.mat", sa)


@pytest.fixture
def read_changed(made_up_head, structure, tmp_path):
    def read_changed(mesh, **fields):
        sa = structure | {mesh: structure[mesh] | fields}
        return read_new_york_head(made_up_head.write_v73(tmp_path / "changed.mat", sa))

    return read_changed


def _in_mni_mm(forward, points):
    return 1e3 * apply_trans(invert_transform(forward["mri_head_t"]), points)


def _triples(points, triangles):
    return {frozenset(map(tuple, corners)) for corners in points.round(3)[triangles]}


@pytest.mark.parametrize("channels", [None, ["Oz", "FP1", "c4", "T7"]])
def test_the_gain_obeys_the_physics_in_the_head_frame(any_file, made_up_head, structure, channels):
    forward = read_new_york_head(any_file, channels)
    assert forward.ch_names == (channels or structure["clab_electrodes"])
    electrodes = np.array([channel["loc"][:3] for channel in forward["info"]["chs"]])
    expected = made_up_head.potentials(electrodes, forward["source_rr"]).reshape(
        len(electrodes), -1
    )
    assert_allclose(forward["sol"]["data"], expected - expected.mean(axis=0), atol=1e-3)
    oz = structure["locs_3D"][structure["clab_electrodes"].index("Oz"), :3]
    assert_allclose(_in_mni_mm(forward, electrodes[forward.ch_names.index("Oz")]), oz, atol=1e-4)


def test_the_fiducials_define_the_head_frame(head_file, made_up_head):
    forward = read_new_york_head(head_file)
    nasion, lpa, rpa, _ = apply_trans(forward["mri_head_t"], made_up_head.FIDUCIALS_MM / 1e3)
    assert_allclose([*nasion[[0, 2]], *lpa[1:], *rpa[1:]], 0, atol=1e-9)
    assert lpa[0] < 0 < min(rpa[0], nasion[1])
    assert_allclose(forward["info"].get_montage().get_positions()["lpa"], lpa, atol=1e-7)


@pytest.mark.parametrize("resolution", ["2K", "5K", "10K"])
def test_sources_are_sorted_and_keep_their_triangles(any_file, structure, resolution):
    forward = read_new_york_head(any_file, resolution=resolution)
    points, coarse = structure["cortex75K"]["vc"], structure[f"cortex{resolution}"]
    subset = coarse["in_from_cortex75K"].ravel().astype(int) - 1
    left, right = forward["src"]
    assert_array_equal(np.r_[left["vertno"], right["vertno"] + 1500], np.sort(subset))
    assert_allclose(_in_mni_mm(forward, forward["source_rr"]), points[np.sort(subset)], atol=1e-9)
    rows = np.r_[left["use_tris"], right["use_tris"] + 1500]
    assert _triples(points, rows) == _triples(points[subset], coarse["tri"].astype(int) - 1)


@pytest.mark.parametrize("side", [1, -1])
def test_fixed_orientations_point_outward(read_changed, structure, side):
    dense = structure["cortex75K"]
    free = read_changed("cortex75K", normals=side * dense["normals"], tri=dense["tri"][:, ::side])
    fixed = mne.convert_forward_solution(free, force_fixed=True)
    rows = np.sort(structure["cortex2K"]["in_from_cortex75K"].ravel().astype(int) - 1)
    expected = 1e3 * np.einsum("csx,sx->cs", dense["V_fem"][:, rows], dense["normals"][rows])
    assert_allclose(fixed["sol"]["data"], expected, atol=1e-3)
    assert_array_equal(free["src"][0]["tris"] + 1, dense["tri"][: free["src"][0]["ntri"]])


def test_mne_saves_and_inverts_it(head_file, toy_info, tmp_path):
    forward = read_new_york_head(head_file, toy_info)
    forward.save(tmp_path / "head-fwd.fif")
    again = mne.read_forward_solution(tmp_path / "head-fwd.fif")
    assert_allclose(again["sol"]["data"], forward["sol"]["data"], rtol=1e-6)
    assert_allclose(again["source_rr"], forward["source_rr"], atol=1e-7)
    field = mne.convert_forward_solution(forward, force_fixed=True)["sol"]["data"][:, [250]]
    evoked = mne.EvokedArray(1e-8 * field, toy_info)
    inverse = mne.minimum_norm.make_inverse_operator(
        toy_info, forward, mne.make_ad_hoc_cov(toy_info), fixed=True, depth=None
    )
    assert mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA").data.argmax() == 250


def test_an_info_stands_for_its_good_eeg_channels(head_file):
    info = mne.create_info(["Cz", "TP9", "Pz", "HEOG"], 250, ["eeg", "eeg", "eeg", "eog"])
    with pytest.raises(ValueError, match=r"no channel named TP9\. .* It has Fp1"):
        read_new_york_head(head_file, info)
    info["bads"] = ["TP9"]
    assert read_new_york_head(head_file, info).ch_names == ["Cz", "Pz"]


def test_the_subject_matches_the_forward(head_file, made_up_head, structure, tmp_path):
    for resolution in ("5K", "2K"):
        forward = read_new_york_head(head_file, resolution=resolution, subjects_dir=tmp_path)
    src = mne.setup_source_space("new_york", "all", subjects_dir=tmp_path, add_dist=False)
    for written, ours in zip(src, forward["src"], strict=True):
        assert_allclose(apply_trans(forward["mri_head_t"], written["rr"]), ours["rr"], atol=1e-7)
        normals = apply_trans(forward["mri_head_t"], written["nn"], move=False)
        assert_allclose(normals, ours["nn"], atol=1e-4)
    labels = mne.read_labels_from_annot("new_york", "HarvardOxford", subjects_dir=tmp_path)
    assert len(labels) == 4
    for label in labels:
        region = 1 + made_up_head.REGIONS.index(label.name[:-3])
        rows = np.flatnonzero(structure["cortex75K"]["in_HO"] == region)
        assert_array_equal(label.vertices + 1500 * (label.hemi == "rh"), rows)
    scalp = mne.read_surface(tmp_path / "new_york" / "bem" / "outer_skin.surf")[0]
    assert_allclose(scalp, structure["head"]["vc"], atol=1e-4)


def test_meg_comes_only_from_the_benchmark_file(any_file, made_up_head, structure):
    if any_file.name == "head.mat":
        with pytest.raises(ValueError, match="has no MEG"):
            read_new_york_head(any_file, ch_type="meg")
        return
    with pytest.warns(RuntimeWarning, match="no known unit"):
        forward = read_new_york_head(any_file, ch_type="meg")
    dense = made_up_head.as_benchmark(structure)["cortex75K"]
    rows = np.sort(structure["cortex2K"]["in_from_cortex75K"].ravel().astype(int) - 1)
    expected = np.einsum("csx,sx->cs", dense["MEG_V_bem"][:, rows], dense["normals"][rows])
    fixed = mne.convert_forward_solution(forward, force_fixed=True)
    assert_allclose(fixed["sol"]["data"], expected, atol=1e-5)


def test_an_unexpected_layout_is_reported(read_changed, structure):
    dense, coarse = structure["cortex75K"], structure["cortex2K"]
    with pytest.raises(ValueError, match=r"cortex2K\.tri must hold whole numbers from 1 to 400"):
        read_changed("cortex2K", tri=coarse["tri"] - 1)
    with pytest.raises(ValueError, match=r"V_fem has the shape \(3, 3000, 64\), not 64 x 3000 x 3"):
        read_changed("cortex75K", V_fem=dense["V_fem"].T)
    with pytest.raises(ValueError, match="not finite"):
        read_changed("cortex75K", V_fem=np.nan * dense["V_fem"])
    with pytest.raises(ValueError, match="left hemisphere followed by a right"):
        read_changed("cortex75K", vc=dense["vc"] * [-1, 1, 1])
    with pytest.raises(ValueError, match="another unit"):
        read_changed("cortex75K", V_fem=1e3 * dense["V_fem"])


def test_files_that_are_cut_short_or_foreign_are_refused(any_file, made_up_head, tmp_path):
    fname = tmp_path / "other.mat"
    with pytest.raises(FileNotFoundError, match="fetch_new_york_head"):
        read_new_york_head(fname)
    for content in (any_file.read_bytes()[:100_000], b"", b"<html>Not found</html>", b"x" * 999):
        fname.write_bytes(content)
        with pytest.raises(ValueError, match="cut short or is not a MAT file"):
            read_new_york_head(fname)
    with pytest.raises(ValueError, match=r"no field sa\.clab_electrodes"):
        read_new_york_head(made_up_head.write_v5(fname, {"other": 1.0}))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"resolution": 2000}, ValueError, "resolution must be one of"),
        ({"channels": "Cz"}, TypeError, "list of names"),
        ({"channels": ["Cz"]}, ValueError, "two or more"),
        ({"channels": ["Cz", "CZ", "Pz"]}, ValueError, "once each"),
    ],
)
def test_bad_options(head_file, options, error, message):
    with pytest.raises(error, match=message):
        read_new_york_head(head_file, **options)


@pytest.mark.parametrize("prior", ["uniform", "focal"])
def test_both_priors_and_all_plots_work_on_it(head_file, prior):
    forward = read_new_york_head(head_file)
    coef = np.array([[0.6, 0.0], [0.6, 0.4]])[:, :, np.newaxis]
    places = [[-0.045, -0.02, 0.03], [0.045, 0.02, 0.03]]
    sim = simulate_network(forward, coef, sources=places, n_epochs=40, snr_db=10)
    options = {"order": 1, "prior": prior, "penalties": Penalties(state=0.3, coef_l2=1000)}
    model = make_mpss(sim.epochs, forward, sim.noise_cov, **options)
    conn = model.connectivity
    positions = _in_mni_mm(forward, forward["source_rr"]) / 1e3
    assert metrics.peak_error(sim.positions, conn.source_rms, positions) < 0.025
    if prior == "focal":
        links = conn.find_links().significant
        assert metrics.score_links(sim.links, sim.positions, links, conn.positions) == (1, 0, 0)
    plots = [conn.plot_flat, conn.plot_matrix, conn.plot_time_courses, conn.plot_spectra]
    for plot in [*plots, model.plot_convergence, partial(viz.plot_source_map, conn)]:
        figure = plot(show=False)
        figure.canvas.draw()
        assert np.asarray(figure.canvas.buffer_rgba()).std() > 0
        plt.close(figure)
    if viz.has_opengl():
        plotter = conn.plot(views="top", show=False)
        assert plotter.screenshot(return_img=True).std() > 0
        plotter.close()
