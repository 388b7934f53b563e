import pickle
from contextlib import nullcontext

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_mpss import read_connectome, viz
from mne_mpss.connectome._coupling import debiased_interaction, interaction, interaction_scores
from mne_mpss.connectome._measured import signals_of
from mne_mpss.report import make_connectome_report, make_effects_report

MEASURES = ("power", "relative_power", "coupling", "flow")
LINK = (0, 15, 4)


def mixed(a, b, in_b, **metadata):
    data = np.where(in_b[:, None, None], b.get_data(), a.get_data())
    events = np.c_[a.events[:, :2], 1 + in_b]
    table = pd.DataFrame(metadata) if metadata else None
    return mne.EpochsArray(data, a.info, events, event_id={"on/x": 1, "off/x": 2}, metadata=table)


@pytest.fixture(scope="module")
def switched(simulate, connect):
    """The link is off in a third of the epochs."""
    rng = np.random.default_rng(0)
    is_off = rng.permutation(120) < 40
    rt = 0.3 + 0.2 * is_off + rng.uniform(0, 0.05, 120)
    rt[[5, 50]] = np.nan
    on, off = simulate(n_epochs=120), simulate(linked=False, seed=1, n_epochs=120)
    columns = {"rt": rt, "off": is_off, "trial": np.arange(120), "word": ["w"] * 120}
    return connect(mixed(on, off, is_off, **columns, same=np.ones(120)), bands={"beta": (13, 30)})


@pytest.mark.parametrize("measure", ["flow", "coupling"])
def test_a_lost_link_is_the_largest_difference(switched, measure):
    result = switched.compare("on", "off", measure=measure)
    assert result.significant[LINK]
    assert result.effect[LINK] == result.effect.max()
    assert 0 < result.interval[LINK][0] < result.effect[LINK] < result.interval[LINK][1]
    assert_array_equal(result.p_value, result.p_value.mT)
    assert_allclose(result.effect, result.means["on"] - result.means["off"], atol=1e-9)
    table = result.to_data_frame()
    assert len(table) == 16 * 15 // 2
    assert {table.source[0], table.target[0]} == {"part4-lh", "part7-rh"}
    assert table.power_differs[0] and table.target_power_db[0] > 0
    assert "power differs too" in repr(result)
    assert not result.notes
    swapped = switched.compare("off", "on", measure=measure, correction="network")
    assert_allclose(swapped.effect, -result.effect, atol=1e-9)
    assert swapped.significant[LINK]


def test_a_picked_condition_has_its_own_values(switched, tmp_path):
    on, off = map(switched.pick_condition, ["on", "off"])
    assert_allclose(on.flow - off.flow, switched.compare("on", "off").effect, atol=1e-5)
    assert on.find_links().significant[LINK]
    assert off.p_value[LINK] > 0.05
    assert on.coupling[LINK] - 2 / 79 > 10 * (off.coupling[LINK] - 2 / 39)  # less what chance gives
    in_decibels = switched.compare("on", "off", measure="power").effect
    assert_allclose(10 * np.log10(on.power / off.power), in_decibels, atol=0.15)
    assert_allclose(switched.pick_condition("x").flow, switched.flow)
    on.save(tmp_path / "on.h5")
    assert_array_equal(read_connectome(tmp_path / "on.h5").flow, on.flow)
    assert "(unknown)" in repr(on)
    assert "reliability is unknown" in "".join(make_connectome_report(on).html)


def test_a_louder_condition_has_its_decibels(simulate, connect):
    epochs, is_off = simulate(), np.arange(60) % 2 == 1
    net = connect(mixed(epochs, epochs.copy().apply_function(lambda x: 1.2 * x), is_off))
    power, share = (net.compare("off", "on", measure=each) for each in MEASURES[:2])
    assert_allclose(np.median(power.effect), 20 * np.log10(1.2), atol=0.25)
    assert power.significant.all()
    assert not share.significant.any()
    assert power.power_differs is None


def test_a_rarer_condition_differs_at_the_stated_rate(simulate, connect):
    rng, epochs, hits = np.random.default_rng(0), simulate(n_epochs=80), []
    for _ in range(25):
        net = connect(mixed(epochs, epochs, rng.permutation(80) < 15), remove_artefacts=False)
        results = [net.compare("on", "off", measure=m, n_permutations=100) for m in MEASURES]
        hits.append([result.p_value.min() for result in results])
    assert np.mean(np.array(hits) <= 0.05) <= 0.12
    assert (np.mean(hits, axis=0) > 0.3).all()


def test_a_covariate_is_found_unless_another_explains_it(switched):
    result = switched.regress("rt")
    assert result.significant[LINK]
    assert_allclose(0.2 * result.effect[LINK], -switched.compare("on", "off").effect[LINK], 0.1)
    assert "2 epochs with a missing value" in repr(result)
    assert result.contrast == "slope on rt"
    assert switched.regress("rt", covariates=["off"]).p_value[LINK] > 0.05
    assert switched.regress("rt", covariates=["trial"]).significant[LINK]
    with pytest.warns(RuntimeWarning, match="no p-values. What is tested changes so slowly"):
        assert not switched.regress("trial", measure="coupling").is_tested


def test_a_result_can_go_to_another_process(switched):
    result = switched.compare("on", "off", n_permutations=20)
    assert pickle.loads(pickle.dumps(result)).to_data_frame().equals(result.to_data_frame())


def test_two_blocks_get_their_effects_and_no_p_value(simulate, connect):
    epochs = mixed(simulate(), simulate(linked=False, seed=1), np.arange(60) >= 30)
    # The events' times tell the order, whatever that of the epochs.
    net = connect(epochs[np.random.default_rng(0).permutation(60)])
    with pytest.warns(RuntimeWarning, match="no p-values. The conditions came in 2 blocks"):
        result = net.compare("on", "off")
    assert result.effect[LINK] == result.effect.max()
    assert np.isnan([result.p_value[LINK], result.t_value[LINK], *result.interval[LINK]]).all()
    assert "no test" in repr(result) and len(result.to_data_frame()) == 120
    page = "".join(make_effects_report(result).html)
    assert "not tested" in page and "nothing is significant" not in page


def test_enough_blocks_are_exchanged_whole(simulate, connect):
    net = connect(mixed(simulate(), simulate(linked=False, seed=1), np.arange(60) // 6 % 2 == 1))
    result = net.compare("on", "off")
    assert result.n_blocks == 10 and result.p_value.min() == pytest.approx(2 / 252)
    assert result.significant[LINK]
    assert_allclose(result.effect, result.means["on"] - result.means["off"], atol=1e-9)


@pytest.mark.parametrize(("step", "count"), [(125, 9), (200, 29)])
def test_what_epochs_share_counts_once(simulate, connect, step, count):
    epochs = simulate(linked=False)
    samples = np.hstack(epochs.get_data())
    data = np.array([samples[:, at : at + 250] for at in step * np.arange(61)])
    events = np.c_[step * np.arange(61), np.zeros(61, int), 1 + np.arange(61) % 2]
    close = mne.EpochsArray(data, epochs.info, events).resample(0.92 * epochs.info["sfreq"])
    with pytest.warns(RuntimeWarning, match="overlap") if step < 160 else nullcontext():
        signals = signals_of(connect(close, remove_artefacts=False))
    assert np.diff(signals.epochs).min() * step > 160
    assert np.bincount(signals.epochs % 2).min() >= count
    assert (np.median(signals.kept) < 0.995) == (step == 200)


def test_coupling_is_debiased_and_its_scores_are_the_jackknifes():
    rng, edges = np.random.default_rng(0), np.array([[5.0, 45.0]])
    series = rng.standard_normal((400, 12, 2, 100)).astype(np.float32)
    series[:, 1, 0] += np.roll(series[:, 0, 1], 1, axis=1)
    first, second = np.triu_indices(12, 1)
    plain = interaction(series[:10], 100, edges)[0, first, second]
    assert (
        abs(debiased_interaction(series[:10], np.ones(10), 100, edges)[0, 1:].mean())
        < 0.15 * plain[1:].mean()
    )
    whole = debiased_interaction(series, np.ones(400), 100, edges)[0, 0]
    left = [
        debiased_interaction(np.delete(series, k, 0), np.ones(399), 100, edges) for k in range(8)
    ]
    scores = interaction_scores(series, np.ones(400), 100, edges)[0, :, 0]
    assert_allclose(scores[:8], 400 * whole - 399 * np.array(left)[:, 0, 0], atol=0.01)
    assert_allclose(scores.mean(), whole)
    assert scores[:8].std() > 0.03


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda net: net.compare("on", "of"), "no condition 'of'.*'on/x'"),
        (lambda net: net.compare("on", "x"), "both 'on' and 'x'"),
        (lambda net: net.compare("on", "off", measure="pdc"), "measure must be one of"),
        (lambda net: net.compare("on", "off", bands=["mu"]), "'beta', got 'mu'"),
        (lambda net: net.compare("on", "off", alpha=1e-5), "Pass n_permutations="),
        (lambda net: net.compare("on", "off", measure="power", correction="network"), "Drop it"),
        (lambda net: net.regress("RT"), "no column 'RT'.*'rt'"),
        (lambda net: net.regress("word"), "does not hold numbers"),
        (lambda net: net.regress("same"), "hardly varies"),
        (lambda net: net.pick_condition("on").pick_condition("off"), "there are 0 of condition"),
    ],
)
def test_bad_calls(switched, call, words):
    with pytest.raises(ValueError, match=words):
        call(switched)


def test_pictures_and_report_show_the_link(switched):
    result = switched.compare("on", "off")
    texts = [text.get_text() for ax in result.plot(show=False).axes for text in ax.texts]
    assert {"part4-lh", "part7-rh", "positive"} <= set(texts)
    (ax,) = viz.plot_effect_values(result, show=False).axes
    assert "part4-lh →\npart7-rh" in ax.get_title()
    on, off = (dots.get_offsets()[:, 1] for dots in ax.collections[::2])
    assert (len(on), len(off)) == (79, 39)
    assert_allclose(on.mean() - off.mean(), result.effect[LINK], 0.05)
    plt.close("all")
    others = switched.regress("rt", measure="coupling"), switched.regress("off", measure="power")
    page = "".join(make_effects_report(result, *others).html)
    for words in (
        "Power differs too",
        "118 epochs (79 on, 39 off)",
        "slope on rt",
        "Freedman, D.",
        "Vinck",
    ):
        assert words in page
