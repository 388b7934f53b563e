"""The factored result against the dense N x N model that it stands for."""

import warnings

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from mne_mpss import Penalties, apply_mpss
from mne_mpss.head._atlas import number_repeats
from mne_mpss.model._nodes import align_neighbours, find_clusters
from mne_mpss.simulation import resting_coef, simulate_network

ALL = slice(None)
FREQS = [0.0, 11.0, 125.0]


@pytest.fixture(scope="module")
def forward(toy_forward):
    return mne.convert_forward_solution(toy_forward, force_fixed=True, use_cps=False)


@pytest.fixture(scope="module")
def sim(forward):
    coef = resting_coef()[:3, :3]
    return simulate_network(forward, coef, area=8e-4, n_epochs=30, snr_db=15, rng=2)


def fit(sim, forward, **options):
    options = {"order": 2, "penalties": Penalties(0.5, coef_l2=100), "depth": 0.5, **options}
    stcs, conn = apply_mpss(sim.epochs, forward, sim.noise_cov, max_iter=20, tol=0, **options)
    return np.array([stc.data for stc in stcs]), conn


@pytest.fixture(scope="module")
def uniform(sim, forward):
    return fit(sim, forward, n_components=15)


@pytest.fixture(scope="module")
def patches(sim, forward):
    return fit(sim, forward, prior=sim.labels_on(forward))


@pytest.fixture(params=["uniform", "patches"])
def either(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def lobes(forward):
    """Front and back of each hemisphere, covering every vertex."""
    return [
        mne.Label(np.flatnonzero(side == (part["rr"][:, 1] > 0)), hemi=hemi, name=f"{name}-{hemi}")
        for hemi, part in zip(["lh", "rh"], forward["src"], strict=True)
        for name, side in [("front", True), ("back", False)]
    ]


def label_weights(labels, forward):
    identity = mne.SourceEstimate(
        np.eye(forward["nsource"]), [part["vertno"] for part in forward["src"]], 0, 1, "toy"
    )
    return mne.extract_label_time_course(identity, labels, forward["src"], mode="mean_flip")


def dense_spectra(coef, sfreq, weights):
    """PDC and DTF of a whole model, between the unit vectors along the rows of ``weights``."""
    unit = weights / np.linalg.norm(weights, axis=1, keepdims=True)
    pdc, dtf = [], []
    for freq in FREQS:
        delays = np.exp(-2j * np.pi * freq / sfreq * np.arange(1, coef.shape[2] + 1))
        whitener = np.eye(len(coef)) - coef @ delays
        out, into = whitener @ unit.T, unit @ np.linalg.inv(whitener)
        pdc.append(np.abs(unit @ out) / np.linalg.norm(out, axis=0))
        dtf.append(np.abs(into @ unit.T) / np.linalg.norm(into, axis=1, keepdims=True))
    return np.stack(pdc, axis=2), np.stack(dtf, axis=2)


def test_salient_dipoles_are_a_flipped_block(uniform, forward):
    x, conn = uniform
    sources, signs = conn.source_indices, conn.signs
    assert_array_equal(sources, np.argsort(-np.sum(x**2, axis=(0, 2)))[:100])
    assert set(signs) == {-1, 1}
    block = conn.between(targets=sources, sources=sources)
    assert_allclose(conn.coef, np.outer(signs, signs)[..., None] * block, atol=1e-12)
    assert_allclose(conn.time_courses, signs[:, None] * x[:, sources], atol=1e-20)
    mri = mne.transforms.invert_transform(forward["mri_head_t"])
    expected = mne.transforms.apply_trans(mri, forward["source_rr"][sources])
    assert_allclose(conn.positions, expected, atol=1e-6)
    assert_allclose(conn.lags, [0.004, 0.008])
    assert "uniform prior, 100 nodes (salient dipoles)" in repr(conn)


def test_alike_neighbours_end_up_with_one_polarity(uniform):
    conn = uniform[1]
    correlation = np.corrcoef(np.hstack(conn.time_courses))
    alike = (cdist(conn.positions, conn.positions) < 0.02) & (np.abs(correlation) > 0.9)
    assert (np.outer(conn.signs, conn.signs)[alike] < 0).any()
    assert (correlation[alike] > 0).all()
    together = np.equal.outer(conn.clusters, conn.clusters)
    assert cdist(conn.positions, conn.positions)[together].max() <= 0.07


def test_polarity_spreads_along_a_chain_but_not_across_a_gap():
    positions = np.outer([0, 0.02, 0.04, 0.2, 0.21], [1, 0, 0])
    polarity = np.array([-1, 1, -1, 1, -1])
    correlation = np.outer(polarity, polarity) * 0.9 ** cdist(positions * 50, positions * 50)
    correlation[1, 2] = correlation[2, 1] = -0.95
    assert_array_equal(align_neighbours(correlation, positions), [1, -1, 1, 1, -1])
    assert_array_equal(find_clusters(correlation, positions), [0, 1, 1, 2, 2])


@pytest.mark.parametrize(("fmin", "fmax"), [(8, 42), (None, 10), (100, None), (125, 125)])
def test_salience_in_a_band(uniform, fmin, fmax):
    x, conn = uniform
    freqs = np.abs(np.fft.fftfreq(30, 1 / 250)).round(6)
    band = (freqs >= (fmin or 0)) & (freqs <= (fmax or 125))
    power = np.sum(np.abs(np.fft.fft(x)[..., band]) ** 2, axis=(0, 2))
    assert_array_equal(conn.pick_salient(7, fmin, fmax).source_indices, np.argsort(-power)[:7])
    assert len(conn.names) == 100


def test_silent_dipoles_are_never_salient(patches):
    x, conn = patches
    assert len(conn.pick_salient(10_000).names) == np.count_nonzero(x.any(axis=(0, 2)))


@pytest.mark.parametrize("overlap", [False, True])
def test_labels_read_the_model_through_mnes_mean_flip(either, forward, lobes, sim, overlap):
    x, conn = either
    labels = [*lobes, *sim.labels_on(forward)] if overlap else lobes
    weights = label_weights(labels, forward)
    dense = conn.between(targets=ALL, sources=ALL).transpose(2, 0, 1)
    view = conn.by_label(labels)
    expected = weights @ dense @ np.linalg.pinv(weights)
    assert_allclose(view.coef, expected.transpose(1, 2, 0), atol=1e-9)
    assert_allclose(view.time_courses, weights @ x, atol=1e-20)
    assert view.names == [label.name for label in labels]


def test_label_over_both_hemispheres(uniform, lobes):
    conn = uniform[1]
    apart, joined = conn.by_label(lobes), conn.by_label([lobes[0] + lobes[2], lobes[1]])
    assert_allclose(joined.extents[0], apart.extents[[0, 2]].sum())


def test_extents_add_up_to_the_surface(uniform, patches, forward, lobes):
    corners = np.vstack([part["rr"][part["tris"]] for part in forward["src"]])
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    area = np.linalg.norm(normals, axis=1).sum() / 2
    assert_allclose(uniform[1].by_label(lobes).extents.sum(), area, rtol=1e-6)
    assert_allclose(patches[1].extents, 8e-4, rtol=1)


@pytest.mark.parametrize("view", ["dipoles", "labels"])
def test_spectra_come_from_the_whole_model(either, forward, lobes, view):
    conn = either[1]
    if view == "labels":
        conn, weights = conn.by_label(lobes), label_weights(lobes, forward)
    else:
        conn = conn.pick_salient(6)
        weights = np.eye(forward["nsource"])[conn.source_indices]
    pdc, dtf = dense_spectra(conn.between(targets=ALL, sources=ALL), conn.sfreq, weights)
    assert_allclose(conn.pdc(FREQS), pdc, atol=1e-9)
    assert_allclose(conn.dtf(FREQS), dtf, atol=1e-9)


def test_spectra_of_patches_are_those_of_their_coefficients(patches):
    conn = patches[1]
    pdc, dtf = dense_spectra(conn.coef, conn.sfreq, np.eye(3))
    assert_allclose(conn.pdc(FREQS), pdc)
    assert_allclose(conn.dtf(FREQS), dtf)


def test_patch_coefficients_predict_what_the_whole_model_does(patches, sim, forward):
    x, conn = patches
    totals = (sim.patterns_on(forward) != 0).T
    predicted = totals @ conn.between(targets=ALL, sources=ALL)[..., 1] @ x[0]
    assert_allclose(conn.coef[..., 1] @ conn.time_courses[0], predicted, atol=1e-18)


def test_stability_is_the_whole_models(uniform):
    conn = uniform[1]
    first, second = conn.between(targets=ALL, sources=ALL).transpose(2, 0, 1)
    companion = np.block([[first, second], [np.eye(len(first)), 0 * first]])
    assert_allclose(conn.diagnose().spectral_radius, np.abs(np.linalg.eigvals(companion)).max())


@pytest.mark.parametrize("order", [1, 2])
def test_export_predicts_the_recursion(sim, forward, order):
    pytest.importorskip("mne_connectivity")
    conn = fit(sim, forward, prior=sim.labels_on(forward), order=order)[1]
    exported, x = conn.to_mne_connectivity(), conn.time_courses[0]
    assert_array_equal(exported.get_data("dense").reshape(3, 3, order), conn.coef)
    assert list(exported.names) == conn.names
    expected = sum(conn.coef[..., p] @ x[:, order - p - 1 : -p - 1] for p in range(order))
    assert_allclose(exported.predict(x)[:, order:], expected)
    assert_allclose(np.abs(exported.eigvals()).max(), conn.diagnose().spectral_radius)


def test_anatomical_names(patches, forward, lobes, tmp_path, toy_subjects_dir):
    conn = patches[1]
    head = mne.transforms.apply_trans(forward["mri_head_t"], conn.positions)
    lobe_names = [f"{'front' if y > 0 else 'back'}-{'lh' if x < 0 else 'rh'}" for x, y, _ in head]
    named = conn.with_names(lobes)
    assert named.names == number_repeats(lobe_names)
    assert_array_equal(named.coef, conn.coef)
    assert named.find_links().names == named.names

    (tmp_path / "toy" / "label").mkdir(parents=True)
    (tmp_path / "toy" / "surf").symlink_to(toy_subjects_dir / "toy" / "surf")
    with warnings.catch_warnings(action="ignore"):
        mne.write_labels_to_annot(lobes, "toy", "lobes", subjects_dir=tmp_path)
    assert conn.with_names("lobes", tmp_path).names == named.names

    elsewhere = [lobe for lobe in lobes if lobe.name != lobe_names[0]]
    vertex = np.concatenate([part["vertno"] for part in forward["src"]])[conn.source_indices[0]]
    assert conn.with_names(elsewhere).names[0] == f"{lobe_names[0][-2:]}-{vertex}"


def test_repeated_names_are_numbered_without_a_clash():
    assert number_repeats(["a", "b", "a", "a (1)"]) == ["a (2)", "b", "a (3)", "a (1)"]


def test_only_fitted_patches_are_tested(uniform, patches, lobes):
    for conn in (uniform[1], uniform[1].by_label(lobes)):
        with pytest.raises(ValueError, match='prior="focal"'):
            conn.compare_links("a", "b")
    for conn in (patches[1].by_label(lobes), patches[1].pick_salient(3)):
        with pytest.raises(ValueError, match="original result"):
            conn.find_links()


def test_blocks_by_index_mask_or_slice(uniform, forward):
    conn = uniform[1]
    block = conn.between(targets=[0, 1, 2], sources=[5])
    mask = np.arange(forward["nsource"]) < 3
    assert block.shape == (3, 1, 2)
    assert_array_equal(conn.between(targets=mask, sources=5), block)
    assert_array_equal(conn.between(targets=slice(3), sources=range(5, 6)), block)
    assert conn.between(targets=[], sources=[5]).shape == (0, 1, 2)


STRANGER = mne.Label([0], hemi="lh", name="far", subject="other")


@pytest.mark.parametrize(
    ("call", "error", "match"),
    [
        (lambda c, _: c.between(targets=[10**4], sources=[0]), ValueError, "not vertex numbers"),
        (lambda c, _: c.between(targets=[0], sources=[-1]), ValueError, "sources must be"),
        (lambda c, _: c.between(targets=[0.5], sources=[0]), TypeError, "source indices"),
        (lambda c, _: c.between(targets=[True], sources=[0]), TypeError, "mask of"),
        (lambda c, _: c.pick_salient(0), ValueError, "at least 1"),
        (lambda c, _: c.pick_salient(5, 9, 10), ValueError, "multiples of 8.33 Hz"),
        (lambda c, _: c.pick_salient(5, 20, 10), ValueError, "fmax"),
        (lambda c, _: c.pdc([126]), ValueError, "Nyquist"),
        (lambda c, _: c.dtf([np.nan]), ValueError, "Nyquist"),
        (lambda c, _: c.pdc("alpha"), TypeError, "in Hz"),
        (lambda c, _: c.by_label("aparc"), ValueError, "no atlas 'aparc'"),
        (lambda c, _: c.by_label([]), TypeError, "one or more"),
        (lambda c, lobes: c.by_label(lobes[:1] * 2), ValueError, "each region once"),
        (lambda c, _: c.by_label([STRANGER]), ValueError, "subject 'other'"),
        (lambda c, _: c.with_names([STRANGER]), ValueError, "subject 'other'"),
    ],
)
def test_bad_arguments(uniform, lobes, call, error, match):
    with pytest.raises(error, match=match):
        call(uniform[1], lobes)


def test_generalised_pdc_is_that_of_the_standardised_dense_model(either):
    data, conn = either
    is_dense = conn.prior == "uniform"
    coef = conn.between(targets=ALL, sources=ALL) if is_dense else conn.coef
    series = data if is_dense else conn.time_courses
    errors = series[..., 2:] - coef[..., 0] @ series[..., 1:-1] - coef[..., 1] @ series[..., :-2]
    sizes = np.sqrt(np.mean(errors**2, axis=(0, 2)))
    weights = np.eye(len(coef))[conn.source_indices if is_dense else ALL]
    expected, _ = dense_spectra(coef * (sizes / sizes[:, None])[..., None], conn.sfreq, weights)
    assert_allclose(conn.pdc(FREQS, generalised=True), expected, atol=1e-8)


@pytest.mark.parametrize("measure", ["pdc", "dtf"])
def test_the_spectra_of_one_condition_are_refused_as_pooled(patches, measure):
    conn = patches[1]
    with pytest.raises(ValueError, match="pooled over all conditions"):
        getattr(conn.pick_condition(next(iter(conn.event_id))), measure)(FREQS)
