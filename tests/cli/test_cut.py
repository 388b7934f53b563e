import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_mpss import History
from mne_mpss.io._cut import choose_highpass, cut, is_time_locked, mark_runs
from mne_mpss.io._options import Reading


def clock(*events, seconds=60):
    """A recording at 100 Hz whose channels hold the time since its first sample."""
    info = mne.create_info(["Cz", "STI", "time"], 100.0, ["eeg", "stim", "syst"])
    times = np.arange(100 * seconds) / 100
    raw = mne.io.RawArray([times, 0 * times, times], info, first_samp=321)
    return raw.set_annotations(mne.Annotations(*zip(*events, strict=True)) if events else None)


def cut_up(*raws, **options):
    log = History()
    mark_runs(raws, log)
    epochs, _ = cut(list(raws), Reading(**options), "a.edf", log)
    return epochs, epochs.get_data("time")[:, 0, 0], repr(log)


def test_brief_events_are_used_only_when_asked_for():
    events = [(5, 0, "go/left"), (9, 0, "stop"), (20.5, 0, "go/right"), (30.5, 1, "BAD_blink")]
    _, starts, said = cut_up(clock(*events))
    assert_allclose(starts, np.delete(np.arange(0, 60, 2), 15))
    assert "were not used" in said
    assert "2 s was chosen" in said
    epochs, starts, _ = cut_up(clock(*events), condition=("go",), tmax=0.6)
    assert_allclose(starts, [4.5, 20])
    assert (list(epochs.event_id), epochs.tmax) == (["go/left", "go/right"], 0.6)
    with pytest.raises(ValueError, match=r"no condition 'Go'\. It has 'go/left'"):
        cut_up(clock(*events), condition=("Go",))
    with pytest.raises(ValueError, match="lasts as long as an epoch"):
        cut_up(clock(*events), condition=("go/left",), epoch_length=5)


def test_trials_that_cover_the_recording_become_its_epochs():
    trials = [(1 + 5 * n, 4.5, "ab"[n % 2]) for n in range(12)]
    epochs, starts, _ = cut_up(clock(*trials, seconds=61))
    assert_allclose(starts, 1 + 5 * np.arange(12))
    assert_allclose(epochs.get_data("Cz")[:, 0, 0], 0.25)  # over the half second before each
    assert (len(epochs["a"]), len(epochs.times)) == (6, 450)


def test_blocks_are_cut_within_their_bounds_in_every_run():
    epochs, starts, _ = cut_up(clock((1, 29, "open"), (31, 29, "shut")), clock((0, 60, "shut")))
    assert_allclose(starts[:28], np.r_[1:29:2, 31:59:2])
    assert (len(epochs["open"]), len(epochs["shut"])) == (14, 44)


def test_a_trigger_channel_gives_events():
    raw = clock()
    raw[1, 700:705], raw[1, 900:905] = 3, 4
    assert_allclose(cut_up(raw, condition=("3",))[1], [6.5])


def test_a_flat_end_neither_rings_nor_is_fitted():
    live = 1 + 1e-3 * np.random.default_rng(0).standard_normal(6000)
    raw = clock()
    raw[0, :] = np.where(raw.times < 58.2, live, 0)
    epochs, _, said = cut_up(raw, highpass=1.0)
    assert len(epochs) == 29
    assert abs(epochs.get_data("Cz")).max() < 0.02
    assert "Marked as bad: 1.8 s" in said


def test_a_high_pass_is_chosen_only_where_it_is_needed_and_possible():
    raws = [clock(), clock().filter(0.5, None), clock(seconds=30), clock(seconds=2)]
    assert_array_equal([choose_highpass([raw], False, History()) for raw in raws], [1, 0, 1, 0])
    assert_array_equal([choose_highpass([raw], True, History()) for raw in raws], [0.1, 0, 0, 0])


@pytest.mark.parametrize(
    ("duration", "options", "expected"),
    [
        (0, {}, False),
        (0, {"condition": ["go"]}, True),
        (0, {"tmax": 0.8}, True),
        (1.5, {"condition": ["go"]}, True),
        (1.5, {"condition": ["go"], "epoch_length": 0.5}, False),
        (15, {"condition": ["go"]}, False),
    ],
)
def test_which_cuts_are_around_events(duration, options, expected):
    raw = clock((5, duration, "go"), (30, duration, "go"))
    assert is_time_locked([raw], Reading(**options), "a.edf") == expected
