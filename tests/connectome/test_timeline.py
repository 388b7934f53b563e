"""Regions as MNE objects, the timeline, and tests of chosen regions, sides and times."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import signal, stats

from mne_mpss import extract_regions, make_timeline, read_timeline, viz
from mne_mpss.connectome._signals import through
from mne_mpss.report import make_effects_report
from mne_mpss.simulation import template_subjects_dir
from mne_mpss.study import compare_connectomes, regress_connectomes

TIMES = np.arange(-125, 250) / 250
SENDER, RECEIVER, FALLING = 4, 15, 6
BANDS = {"slow": (4, 20), "fast": (20, 45)}


def outward_fields(forward, sources):
    points = forward["source_rr"]
    outward = points[sources] - points.mean(axis=0)
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    return np.einsum("msi,si->ms", forward["sol"]["data"].reshape(64, -1, 3)[:, sources], outward)


@pytest.fixture(scope="module")
def record(toy_forward, toy_info, regions):
    """From 0.25 to 0.75 s one source drives another, and in "a" a third falls to half its size.

    The sender responds at ``peak``, and the receiver 30 ms later.
    """
    fields = outward_fields(toy_forward, regions[1][[SENDER, RECEIVER, FALLING]])
    fields /= fields.std(axis=0)

    def record(seed, n_epochs=60, peak=0.12):
        rng, is_on = np.random.default_rng(seed), np.abs(TIMES - 0.5) < 0.25
        sources = signal.lfilter([1], [1, -0.6], rng.standard_normal((n_epochs, 3, len(TIMES))))
        sources[:, 1] += is_on * np.roll(sources[:, 0], 4, axis=-1)
        sources[::2, 2] *= 1 - is_on / 2
        sources[:, :2] += 4 * np.exp(-(((TIMES - [[peak], [peak + 0.03]]) / 0.02) ** 2))
        data = 1e-5 * (fields @ sources + 0.3 * rng.standard_normal((n_epochs, 64, len(TIMES))))
        events = np.c_[1000 * np.arange(n_epochs), np.zeros(n_epochs, int), np.arange(n_epochs) % 2]
        metadata = pd.DataFrame({"is_a": 1 - events[:, 2]})
        return mne.EpochsArray(data, toy_info, events, -0.5, {"a": 0, "b": 1}, metadata=metadata)

    return record


@pytest.fixture(scope="module")
def make(toy_forward, regions):
    def make(inst, **options):
        defaults = {"labels": regions[0], "bands": BANDS, "n_permutations": 200}
        return make_timeline(inst, toy_forward, **defaults | options)

    return make


@pytest.fixture(scope="module")
def epochs(record):
    return record(0)


@pytest.fixture(scope="module")
def timeline(make, epochs):
    return make(epochs)


@pytest.fixture(scope="module")
def people(make, record):
    quick = {"remove_artefacts": False, "undo_delays": False, "n_permutations": 20}
    return [make(record(seed, 24, 0.1 + 0.004 * seed), **quick) for seed in range(1, 9)]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_regions_are_linear_and_keep_what_mne_knows(epochs, toy_forward, regions):
    def extract(inst, forward=toy_forward):
        return extract_regions(inst, forward, labels=regions[0])

    found = extract(epochs)
    assert found.ch_names == [label.name for label in regions[0]]
    assert_array_equal(found.events, epochs.events)
    assert found.metadata.equals(epochs.metadata)
    close = {"atol": 1e-5 * np.abs(found.get_data()).max()}
    assert_allclose(extract(epochs["a"].average()).data, found["a"].average().data, **close)
    fixed = mne.convert_forward_solution(toy_forward, force_fixed=True)
    turned = mne.convert_forward_solution(toy_forward, surf_ori=True)
    for forward in (fixed, turned):
        assert_allclose(extract(epochs[:2], forward).get_data(), found[:2].get_data(), **close)

    raw = mne.io.RawArray(epochs.get_data()[0], epochs.info, first_samp=50)
    trigger = mne.io.RawArray([TIMES > 0], mne.create_info(["STI"], 250.0, "stim"), first_samp=50)
    raw.add_channels([trigger], force_update_info=True).annotations.append(0.7, 0.1, "BAD_cough")
    continuous = extract(raw)
    assert_allclose(continuous.get_data("eeg"), found.get_data()[0], **close)
    assert_array_equal(mne.find_events(continuous), mne.find_events(raw))
    assert_array_equal(continuous.annotations.onset, raw.annotations.onset)
    assert found.compute_psd().get_data().shape[:2] == (60, 16)
    assert found.compute_tfr("morlet", [20.0], average=True).shape == (16, 1, 375)
    assert found.average().plot(show=False).axes


@pytest.mark.parametrize("with_cov", [False, True])
def test_outward_current_is_positive_in_its_region(toy_forward, toy_info, regions, with_cov):
    fields = 1e-8 * outward_fields(toy_forward, regions[1])
    cov = mne.make_ad_hoc_cov(toy_info) if with_cov else None
    found = extract_regions(mne.EvokedArray(fields, toy_info), toy_forward, cov, labels=regions[0])
    assert (np.diag(found.data) > 0).all()
    sites = [SENDER, RECEIVER, FALLING]
    assert found.data[:, sites].argmax(axis=0).tolist() == sites


def test_a_flat_channel_is_named(epochs, toy_forward, regions):
    broken = epochs.copy().apply_function(lambda x: 0 * x, ["C3", "O2"])
    with pytest.raises(ValueError, match=r"are flat.*info\['bads'\]"):
        extract_regions(broken, toy_forward, labels=regions[0])


def test_the_template_serves_mne(template_cache):
    folder = template_subjects_dir()
    labels = {
        each.name: each for each in mne.read_labels_from_annot("fsaverage5", subjects_dir=folder)
    }
    assert len([name for name in labels if "unknown" not in name]) == 68
    label = labels["precentral-lh"]
    mni = mne.vertex_to_mni(label.vertices, 0, "fsaverage5", folder)
    assert_allclose(mni, 1e3 * label.pos, atol=1e-3)
    assert_allclose(mni.mean(axis=0), [-39, -9, 43], atol=8)


def test_the_response_and_its_latency_are_the_simulated_ones(timeline, make, epochs):
    for each in (timeline, make(epochs.average())):
        assert_allclose(each.latency(0.08, 0.19)[[SENDER, RECEIVER]], [0.12, 0.15], atol=0.006)
        assert np.isnan(each.latency(0.11, 0.13, sign=-1)[SENDER])
    assert each.power is None and list(each.to_data_frame()) == ["region", "time", "response"]


def test_power_is_that_of_scipys_periodogram(timeline):
    signals, windows = timeline._signals, timeline._windows
    series = through(signals.power_filters[[FALLING]] * 1e6, signals.data.astype(float))

    def power(centre):
        start = round((centre - 0.25 + 0.5) * signals.sfreq)
        part = series[..., start : start + windows.n_samples]
        freqs, density = signal.periodogram(part, signals.sfreq, "hann")
        return density[..., (freqs > 20) & (freqs < 45)].sum()

    expected = 10 * np.log10([power(time) / power(-0.25) for time in timeline.times])
    assert_array_equal(timeline.times, np.arange(-2, 7) / 8)
    assert_allclose(timeline.power[1, FALLING], expected, atol=0.15)
    a, b = (timeline.pick_condition(name).power[:, FALLING, 6] for name in "ab")
    assert (a < -2).all() and (a - b < -3).all()  # it fell by 6 dB, and the others leak in


def test_a_brief_link_is_found_at_its_time(timeline):
    flow = timeline.flow * (timeline.p_value <= 0.05)
    _, target, source, window = np.unravel_index(flow.argmax(), flow.shape)
    assert (source, target, timeline.times[window]) == (SENDER, RECEIVER, 0.5)
    assert not flow[..., timeline.times <= 0].any()
    coupling = timeline.coupling[:, RECEIVER, SENDER]
    assert (coupling[:, 6] > 3 * coupling[:, 0]).all()
    row = timeline.to_data_frame("pairs").nlargest(1, "flow").iloc[0]
    assert (row.source, row.target, row.time) == ("part4-lh", "part7-rh", 0.5)


def test_blinks_at_one_moment_change_no_power(make, epochs, timeline, toy_info):
    places = np.array([channel["loc"][:3] for channel in toy_info["chs"]])
    offsets = places[:, np.newaxis] - [[-0.033, 0.07, -0.005], [0.033, 0.07, -0.005]]
    field = np.sum(offsets @ [0, 0.7, 0.7] / np.linalg.norm(offsets, axis=2) ** 3, axis=1)
    rng, blinking = np.random.default_rng(0), epochs.copy()
    for trial in blinking.get_data(copy=False):
        course = np.exp(-(((TIMES - rng.normal(0.5, 0.04)) / 0.04) ** 2))
        trial += np.outer(field / field.max(), rng.uniform(2e-4, 4e-4) * course)
    assert np.abs(make(blinking, remove_artefacts=False).power - timeline.power).max() > 4
    assert_allclose(make(blinking).power[..., 6], timeline.power[..., 6], atol=1)


@pytest.mark.parametrize("measure", ["response", "power"])
def test_a_comparison_is_the_difference_of_the_conditions(timeline, measure):
    result = timeline.compare("a", "b", measure=measure, correction="cluster", n_permutations=200)
    a, b = (getattr(timeline.pick_condition(name), measure) for name in "ab")
    assert_allclose(result.effect, a - b, atol=1e-4 * np.abs(a).max())
    if measure == "power":
        assert result.significant[:, FALLING, 6].all() and not result.significant[..., 0].any()
        slope = timeline.regress("is_a", measure=measure, tmin=0.5, tmax=0.5, n_permutations=50)
        assert_array_equal(slope.effect.argmin(axis=1), result.effect[..., 6].argmin(axis=1))


def test_pools_sides_and_windows_are_plain_means(people):
    pools = {"x": ["part6", "part7"], "y": "part4"}
    result = compare_connectomes(
        people, measure="power", regions=pools, lateral=True, tmin=0.25, tmax=0.75
    )
    power = np.array([each.power[..., 4:9].mean(axis=-1) for each in people])
    sides = power[..., :8] - power[..., 8:]
    values = np.stack([sides[..., 6:].mean(axis=-1), sides[..., 4]], axis=-1)
    assert result.names == ["x", "y"] and result.times is None
    assert_allclose(result.t_value, stats.ttest_1samp(values, 0).statistic, 1e-6)

    ends = {"to": ["part6-rh", "part7-rh"], "from": ["part4-lh", "part5-lh"]}
    flow = compare_connectomes(people, measure="flow", regions=ends, bands=["slow"])
    expected = np.mean([each.flow[:1, 14:, 4:6] for each in people], axis=(0, 2, 3))
    assert_allclose(flow.effect[:, 0, 1], expected, 1e-6)


def test_the_correction_covers_only_what_was_asked(people):
    options = {"measure": "power", "bands": ["fast"], "tmin": 0, "tmax": 0}
    values = np.array([each.power[1, 3, 2] for each in people])
    exact = stats.permutation_test((values,), np.mean, permutation_type="samples").pvalue
    assert compare_connectomes(people, regions="part3-lh", **options).p_value.item() == exact
    assert compare_connectomes(people, **options).p_value[0, 3] > exact


def test_clusters_are_mnes(people):
    options = {"measure": "response", "regions": ["part4-lh"], "correction": "cluster"}
    result = compare_connectomes(people, **options)
    values, limit = np.array([each.response[SENDER] for each in people]), stats.t.isf(0.025, 7)
    t_value, clusters, *_ = mne.stats.permutation_cluster_1samp_test(values, limit, 10)
    masses = [np.sum(np.abs(t_value[cluster]) - limit) for cluster in clusters]
    assert result.effect.shape == (1, len(TIMES))
    assert_array_equal(np.flatnonzero(result.significant), clusters[np.argmax(masses)][0])


def test_latencies_are_tested_with_those_who_have_the_wave(people):
    options = {"measure": "latency", "tmin": 0.07, "tmax": 0.17}
    table = pd.DataFrame({"peak": 0.1 + 0.004 * np.arange(1, 9)})
    slope = regress_connectomes(people, table, "peak", regions="part4-lh", **options)["peak"]
    assert slope.effect == pytest.approx([1], abs=0.25) and slope.significant.all()

    options |= {"tmin": 0.6, "tmax": 0.608}
    result = compare_connectomes(people[:4], people[4:], **options, alpha=0.1)
    values = np.ma.masked_invalid([each.latency(0.6, 0.608) for each in people])
    is_known = np.isfinite(result.effect)
    assert values.mask[:, is_known].any() and "values are missing" in repr(result)
    expected = values[:4].mean(axis=0) - values[4:].mean(axis=0)
    assert_allclose(result.effect[is_known], expected[is_known], atol=1e-9)


@pytest.mark.parametrize("shape", [(16,), (16, 16)])
def test_own_arrays_get_the_same_tests_and_pictures(timeline, shape):
    a, b = np.random.default_rng(0).standard_normal((2, 8, *shape))
    if len(shape) == 2:
        with pytest.raises(ValueError, match=r"m \+ m.T"):
            compare_connectomes(a, b, measure="wPLI", like=timeline)
        a, b = a + a.mT, b + b.mT
    result = compare_connectomes(a, b, measure="wPLI", like=timeline, n_permutations=100)
    is_cell = ~np.eye(16, dtype=bool) if len(shape) == 2 else slice(None)
    assert_allclose(result.t_value[is_cell], stats.ttest_ind(a, b).statistic[is_cell])
    assert "a - b" in "".join(make_effects_report(result).html)
    with pytest.raises(TypeError, match="Give like="):
        compare_connectomes(a, b, measure="wPLI")


def test_a_saved_timeline_is_whole(timeline, people, make, epochs, tmp_path):
    for index, each in enumerate([timeline, make(epochs.average()), *people]):
        each.save(tmp_path / f"{index}.h5")
    again = read_timeline(tmp_path / "0.h5")
    assert_array_equal(again.pick_condition("a").flow, timeline.pick_condition("a").flow)
    assert read_timeline(tmp_path / "1.h5").power is None
    paths = [tmp_path / f"{index}.h5" for index in range(2, 10)]
    options = {"measure": "coupling", "lateral": True, "tmin": 0.5}
    assert_array_equal(*(compare_connectomes(each, **options).effect for each in (paths, people)))


def test_pictures_show_the_arrays(timeline, people, tmp_path):
    ax = timeline.plot("part6-lh", measure="power", band="fast", conditions=["a"], show=False).axes[
        0
    ]
    assert_allclose(ax.lines[-1].get_ydata(), timeline.pick_condition("a").power[1, 6], atol=1e-4)
    mesh = timeline.plot_power("part6-lh", show=False).axes[0].collections[0]
    assert_allclose(mesh.get_array(), timeline.power[:, 6], atol=1e-4)
    result = compare_connectomes(people, measure="power", regions="part6")
    ax = viz.plot_effect_curves(result, "slow", show=False).axes[0]
    assert_allclose(ax.lines[-1].get_ydata(), result.effect[0, 0])
    for figure in (timeline.plot_cortex([0.12], show=False), result.plot(times=[0.5], show=False)):
        assert "Top" in [ax.get_title() for ax in figure.axes]
        drawn = figure.get_tightbbox()
        assert figure.bbox_inches.padded(0.01).contains(*drawn.min)
        assert figure.bbox_inches.padded(0.01).contains(*drawn.max)

    with Image.open(timeline.save_movie(tmp_path / "flow.gif", views="top")) as movie:
        legends = []
        for frame in range(movie.n_frames):
            movie.seek(frame)
            legends.append(np.asarray(movie.convert("RGB"))[-40:])
    assert len(legends) == len(timeline.times) and not np.ptp(legends, axis=0).any()


@pytest.mark.parametrize(
    ("change", "options", "cure"),
    [
        (lambda epochs: epochs.crop(0), {}, "no baseline.*tmin=-0.5"),
        (lambda epochs: epochs.crop(-0.04), {}, "shorter than a window.*start earlier"),
        (lambda epochs: epochs, {"baseline": None}, "make_connectome"),
        (lambda epochs: epochs, {"bands": {"theta": (4, 8)}, "window": 0.2}, "Give window=0.25"),
        (lambda epochs: epochs[:11], {}, "needs 12 epochs.*average"),
    ],
)
def test_what_cannot_be_measured_is_refused(make, epochs, change, options, cure):
    with pytest.raises(ValueError, match=cure):
        make(change(epochs.copy()), **options)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"regions": ["prat4"]}, "closest are 'part4'"),
        ({"regions": ["part4-lh"], "lateral": True}, "without their side"),
        ({"tmin": 70, "tmax": 160}, "in seconds"),
        ({"tmin": 0.1, "correction": "cluster"}, "no tmin or tmax"),
        ({"measure": "coupling"}, "never zero"),
        ({"measure": "latency", "lateral": True}, "tmin and tmax"),
    ],
)
def test_a_question_with_no_answer_is_refused(people, options, cure):
    with pytest.raises(ValueError, match=cure):
        compare_connectomes(people, **{"measure": "power"} | options)
