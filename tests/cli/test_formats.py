"""Each format's marks and headers mean what its specification says."""

import struct
import sys

import edfio
import h5py
import mne
import numpy as np
import pytest
from mne.utils import check_version
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from mne_mpss import make_connectome, make_forward, make_mpss, read_connectome, read_mpss, viz
from mne_mpss.io import read_recording
from mne_mpss.prepare._history import history_of

NAMES = ["Fz", "Cz", "Pz", "Oz"]
STEPS = np.tile(np.repeat([10.0, -30.0, 50.0], 500), (4, 1))  # µV; three stretches of 5 s


def said(epochs):
    return repr(history_of(epochs))


def write_edf(path, data, notes=(), extra=()):
    limits = {"physical_dimension": "uV", "physical_range": (-100, 100)}
    signals = [
        edfio.EdfSignal(x, 100, label=name, **limits) for name, x in zip(NAMES, data, strict=True)
    ]
    annotations = [edfio.EdfAnnotation(*note) for note in notes]
    edfio.Edf([*signals, *extra], annotations=annotations).write(path)
    return path


def paused_edf(folder):
    """Records 5 and 10 begin 10 s late. An event comes 1 s into the last stretch."""
    path = write_edf(folder / "a.edf", STEPS, [(11, 0, "go"), (0, 0, "x" * 20)])
    content = (
        path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+11\x150\x14go", b"+31\x150\x14go")
    )
    for record in range(14, 4, -1):
        old, new = (b"+%d\x14\x14\x00" % at for at in (record, record + 10 * (record // 5)))
        content = content.replace(old + b"\x00" * (len(new) - len(old)), new, 1)
    path.write_bytes(content)
    return path


def paused_brainvision(folder):
    STEPS.T.astype("<f4").tofile(folder / "a.eeg")
    header = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]"]
    header += ["DataFile=a.eeg", "MarkerFile=a.vmrk", "DataFormat=BINARY", "DataPoints=1500"]
    header += ["DataOrientation=MULTIPLEXED", "NumberOfChannels=4", "SamplingInterval=10000"]
    header += ["[Binary Infos]", "BinaryFormat=IEEE_FLOAT_32", "[Channel Infos]"]
    (folder / "a.vhdr").write_text(
        "\n".join(header + [f"Ch{k + 1}={n},,1" for k, n in enumerate(NAMES)])
    )
    marks = ["New Segment,,1", "New Segment,,501", "DC Correction,,1001", "Comment,go,1101"]
    lines = [f"Mk{k}={mark},1,0" for k, mark in enumerate(marks, 1)]
    top = ["Brain Vision Data Exchange Marker File, Version 1.0", "[Marker Infos]"]
    (folder / "a.vmrk").write_text("\n".join(top + lines))
    return folder / "a.vhdr"


def paused_eeglab(folder):
    """A boundary's duration is that of the data which were cut out."""
    events = [("boundary", 500.5, 300.0), ("-99", 1000.5, 0.0), ("go", 1101.0, 0.0)]
    sizes = {"nbchan": 4, "pnts": 1500, "trials": 1, "srate": 100.0, "xmin": 0.0, "xmax": 14.99}
    tables = {"chanlocs": np.rec.fromarrays([NAMES], names="labels")}
    tables["event"] = np.rec.fromrecords(events, names="type,latency,duration")
    savemat(folder / "a.set", {"data": STEPS, **sizes, **tables}, appendmat=False)
    return folder / "a.set"


def joined_fif(folder):
    info = mne.create_info(NAMES, 100.0, "eeg")
    raw = mne.concatenate_raws(
        [mne.io.RawArray(1e-6 * part, info, 77) for part in np.split(STEPS, 3, 1)]
    )
    raw.annotations.append(raw.first_time + 11, 0, "go")
    raw.save(folder / "a_raw.fif")
    return folder / "a_raw.fif"


@pytest.mark.parametrize("write", [paused_edf, paused_brainvision, paused_eeglab, joined_fif])
def test_nothing_crosses_a_pause(tmp_path, monkeypatch, write):
    monkeypatch.setattr("mne_mpss.io._cut.mark_flat", lambda raw: 0)
    path = write(tmp_path)
    epochs = read_recording(path, highpass=0, lowpass=20, resample=80, epoch_length=1.25)
    assert_allclose(1e6 * epochs.get_data("Cz").ravel(), np.repeat([10, -30, 50], 400), atol=0.1)
    assert "any of the 2 pauses" in said(epochs)
    assert len(read_recording(path, highpass=0, epoch_length=2)) == 6
    trial = read_recording(path, highpass=0, condition="go")
    assert (trial.events[0, 0] % 1000, len(trial)) == (100 + 77 * (write is joined_fif), 1)
    assert read_recording(path).get_data().shape == (3, 4, 500)


def test_a_truncated_brainvision_file_is_refused(tmp_path):
    path = paused_brainvision(tmp_path)
    (tmp_path / "a.eeg").write_bytes((tmp_path / "a.eeg").read_bytes()[:20005])
    with pytest.raises(ValueError, match=r"announces 1,500 samples .* 1,250"):
        read_recording(path)


def noise(seconds=12, seed=0):
    return 10 * np.random.default_rng(seed).standard_normal((4, 100 * seconds))


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_accented_annotations_are_read(tmp_path, encoding):
    name = "öffnen".encode(encoding)
    path = write_edf(tmp_path / "a.edf", noise(), [(3, 0, "_" * len(name))])
    path.write_bytes(path.read_bytes().replace(b"_" * len(name), name))
    assert list(read_recording(path, condition="öffnen").event_id) == ["öffnen"]


def test_only_the_electrodes_headers_count(tmp_path):
    muscle = edfio.EdfSignal(noise()[0], 100, label="Chin", prefiltering="HP:10Hz LP:40Hz")
    sound = edfio.EdfSignal(noise(48)[0], 400, label="Snore")
    path = write_edf(tmp_path / "a.edf", noise(), extra=[muscle, sound])
    epochs = read_recording(path, bads=["Chin"])
    assert [epochs.info[key] for key in ("highpass", "lowpass", "sfreq")] == [1, 50, 100]
    assert "higher rate): Chin, Snore." in said(epochs)


def test_trigger_glitches_are_counted_and_are_no_events(tmp_path):
    line = np.zeros(1200)
    line[[200, 500, 700, 900]], line[201:210], line[501:510], line[901:910] = (1, 7, 4, 3), 3, 3, 3
    info = mne.create_info([*NAMES, "STI"], 100.0, ["eeg"] * 4 + ["stim"])
    mne.io.RawArray(np.vstack([1e-6 * noise(), line]), info).save(tmp_path / "a_raw.fif")
    epochs = read_recording(tmp_path / "a_raw.fif", tmax=0.5)
    assert (epochs.events[:, 0].tolist(), list(epochs.event_id)) == ([200, 500, 900], ["3"])
    assert "ignored: 1 of '1', 1 of '7', 1 of '4'." in said(epochs)


@pytest.mark.parametrize("name", ["a.tsv", "a.csv", "a-eve.fif", "a.eve", "a-annot.fif", "a.txt"])
def test_events_come_from_a_file_of_their_own(tmp_path, name):
    raw = mne.io.RawArray(1e-6 * noise(), mne.create_info(NAMES, 100.0, "eeg"), 150)
    raw.set_annotations(mne.Annotations([1, 6], [0, 0.5], ["old", "BAD_"])).save(
        tmp_path / "a_raw.fif"
    )
    path, onsets = tmp_path / name, np.array([3, 6, 9, 40])
    if "eve" in name:
        mne.write_events(path, np.c_[150 + 100 * onsets, [0] * 4, [5] * 4])
    elif name.endswith("sv"):
        rows = ["onset\tduration\ttrial_type", *(f"{at}\tn/a\t5" for at in onsets)]
        path.write_text("\n".join(rows).replace("\t", "," if "csv" in name else "\t"))
    else:
        mne.Annotations(onsets, 0, "5").save(path)
    with pytest.warns(RuntimeWarning, match="1 of '5' lie outside the 12 s"):
        epochs = read_recording(tmp_path / "a_raw.fif", events=path, tmax=0.5)
    assert (epochs.events[:, 0].tolist(), list(epochs.event_id)) == ([450, 1050], ["5"])
    assert "leaving out 1 that touched a bad span, a pause or an end (1 of '5')" in said(epochs)


def test_runs_are_pooled_if_they_can_be(tmp_path):
    info = mne.create_info(NAMES, 100.0, "mag")
    for channel in info["chs"]:
        channel["loc"][:3] = 0.1
    paths = [tmp_path / f"{k}_raw.fif" for k in range(5)]
    for k, (path, shift) in enumerate(zip(paths, [0, 0.001, 0.004, 0.02, 0], strict=True)):
        data = 1e-12 * np.random.default_rng(k).standard_normal((info["nchan"], 1000))
        raw = mne.io.RawArray(data, info)
        pose = np.eye(4) + shift * np.eye(4, k=3)
        raw.info["dev_head_t"] = mne.transforms.Transform("meg", "head", pose)
        raw.info["bads"] = [raw.ch_names[k % 4]]
        raw.pick(raw.ch_names[k // 4 :][:: -1 if k == 1 else 1]).save(path)
    options = {"forward": "own-fwd.fif", "epoch_length": 1}
    both, second = read_recording(paths[:2], **options), read_recording(paths[1], **options)
    assert both.info["bads"] == info.ch_names[:2]
    assert_array_equal(both.get_data()[len(second) :], second.get_data(info.ch_names))
    with pytest.warns(RuntimeWarning, match=r"moved by 4\.0 mm"):
        read_recording(paths[::2][:2], **options)
    for others, words in [(3, "one forward describes"), (4, "different channels"), (0, "once")]:
        with pytest.raises(ValueError, match=words):
            read_recording([paths[0], paths[others]], **options)


def test_a_few_components_set_the_rank(lab, tmp_path):
    raw = lab.recording(0, seconds=20).pick(lab.names)
    kept = np.linalg.svd(raw.get_data(), full_matrices=False)[0][:, :8]
    mne.io.RawArray(kept @ kept.T @ raw.get_data(), raw.info).save(tmp_path / "a_raw.fif")
    with pytest.warns(RuntimeWarning, match="have rank 8"):
        epochs = read_recording(tmp_path / "a_raw.fif")
    options = {"order": 1, "n_components": 2, "penalties": {"state": [1]}}
    assert make_mpss(epochs, make_forward(epochs.info), **options).history.rank == 8


def test_python_gives_the_commands_numbers_and_one_record(run, lab, tmp_path):
    paths = [tmp_path / f"{k}_raw.fif" for k in range(2)]
    for seed, path in enumerate(paths):
        events = mne.Annotations(np.arange(1, 29, 2), 0, "go")
        lab.recording(seed, seconds=30).set_annotations(events).save(path)
    flags = ("--condition", "go", "--montage", "biosemi32", "--rank", 25, "--bads", lab.names[4])
    flags += ("--lowpass", 40, "--order", 2, "--penalties", "state=1,coef_l2=500", "--tol", 0.01)
    result = run("fit", paths[0], "--runs", paths[1], "--out", tmp_path / "out", *flags)
    assert (result.status, result.err) == (0, "")
    options = {"condition": "go", "montage": "biosemi32", "rank": 25, "bads": [lab.names[4]]}
    read_recording(paths, lowpass=40, **options).save(tmp_path / "a-epo.fif", fmt="double")
    epochs = read_recording(paths, lowpass=40, **options)
    net, saved = (
        make_connectome(epochs, make_forward(epochs.info)),
        read_connectome(tmp_path / "out" / "connectome.h5"),
    )
    assert_array_equal(net.flow, saved.flow)
    assert_array_equal(net.power, saved.power)
    assert history_of(mne.read_epochs(tmp_path / "a-epo.fif")).defaults == {
        "tmin": 0,
        "rank": 25,
    }

    model = read_mpss(tmp_path / "out" / "fit-mpss.h5")
    assert (model.history.rank, model.connectivity.times[0], epochs.tmin) == (25, 0, -0.5)
    assert model.history.left_out == {lab.names[4]: "marked bad", "ECG": "not scalp EEG"}
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8").replace("&#x27;", "'")
    methods = report[report.rindex(">Fit: Methods<") :]
    for sentence in model.history.describe():
        assert sentence in result.out and sentence in methods
    assert 'alt="Channels and spectra"' in report
    scalp, spectrum = viz.plot_recording(model.history, show=False).axes
    assert [len(dots.get_offsets()) for dots in scalp.collections] == [31, 1, 0]
    frequencies, levels = spectrum.lines[-1].get_data()
    assert levels[frequencies > 47].max() < levels.max() - 20


def upper_case(write):
    def renamed(folder):
        path = write(folder)
        return path.rename(path.with_suffix(path.suffix.upper()))

    return renamed


def paused_biosemi(folder):
    """Bit 16 of Status is high for a while after each start."""
    status = np.where(np.arange(1500) % 500 < 100, 1 << 16, 0) + (1 << 20)
    status[1100:1110] += 7
    limits = {"physical_dimension": "uV", "physical_range": (-100, 100)}
    signals = [
        edfio.BdfSignal(x, 100, label=n, **limits) for n, x in zip(NAMES, STEPS, strict=True)
    ]
    whole = {"physical_range": (-(2**23), 2**23 - 1)}
    edfio.Bdf([*signals, edfio.BdfSignal(1.0 * status, 100, label="Status", **whole)]).write(
        folder / "a.bdf"
    )
    return folder / "a.bdf"


def paused_neuroscan(folder, n_samples=1500):
    header, samples = bytearray(900 + 75 * 4), STEPS.T.astype("<i2").tobytes()
    header[225:243] = b"01/01/20\x00\x0012:00:00"
    struct.pack_into("<H4xH", header, 370, 4, 100)
    struct.pack_into("<i18xi", header, 864, n_samples, len(header) + len(samples))
    for k, name in enumerate(NAMES):
        at = 900 + 75 * k
        struct.pack_into("<19sff", header, at, name.encode(), np.cos(k) * k + 1, np.sin(k) * k)
        struct.pack_into("<f8xf", header, at + 59, 204.8, 1)
    rows = [(0, 0xE0, 500), (0, 0xB0, 1000), (7, 0, 1101)]
    events = b"".join(struct.pack("<HxBI11x", *row[:2], len(header) + 8 * row[2]) for row in rows)
    (folder / "a.cnt").write_bytes(
        header + samples + struct.pack("<Bii", 2, len(events), 0) + events
    )
    return folder / "a.cnt"


@pytest.mark.filterwarnings("ignore:.*(head radius|meas date)")
@pytest.mark.parametrize(
    "write",
    [
        paused_biosemi,
        paused_neuroscan,
        *map(
            upper_case, [paused_edf, paused_brainvision, paused_eeglab, paused_biosemi, joined_fif]
        ),
    ],
)
def test_each_formats_pause_is_found_under_any_letter_case(tmp_path, write):
    path = write(tmp_path)
    epochs = read_recording(path, highpass=0, epoch_length=2)
    assert_allclose(1e6 * epochs.get_data("Cz").ravel(), np.repeat([10, -30, 50], 400), atol=0.1)
    assert "any of the 2 pauses" in said(epochs)
    assert len(read_recording(path, highpass=0, tmax=0.5)) == 1


def test_a_sound_file_is_never_called_damaged(tmp_path, monkeypatch):
    for package in ("antio", "curryreader", "pymatreader"):
        monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / "ant.cnt").write_bytes(b"RIFF" + bytes(2000))
    keys = ("NumSamples", "NumChannels", "SampleFreqHz", "SampleTimeUsec")
    for name in ("curry.dat", "curry.dap", "curry.rs3", "other.xyz"):
        (tmp_path / name).write_text("".join(f"  {key} = 1000\n" for key in keys))
    h5py.File(tmp_path / "large.set", "w", userblock_size=512).close()
    (tmp_path / "none.edf").touch()
    edf = write_edf(tmp_path / "header.edf", noise())
    edf.write_bytes(edf.read_bytes()[: 256 * 6])
    write_edf(tmp_path / "flat.edf", 0 * noise())
    paused_neuroscan(tmp_path, n_samples=0)
    paused_brainvision(tmp_path)
    is_old = not check_version("mne", "1.11")  # which reads Curry itself, and guesses a width
    for name, words in {
        "ant.cnt": "pip install antio",
        "curry.dat": "as FIF" if is_old else "pip install curryreader",
        "large.set": "pip install pymatreader",
        "a.cnt": "as FIF" if is_old else "int16",
        "a.eeg": "Give their header, a.vhdr",
        "other.xyz": "save it as FIF",
        "none.edf": "is empty",
        "header.edf": "is empty",
        "flat.edf": "is flat",
    }.items():
        with pytest.raises(ValueError, match=words) as refusal:
            read_recording(tmp_path / name)
        assert "damaged" not in str(refusal.value).rpartition(name)[2]


def test_an_eeglab_epoch_is_of_the_event_at_its_time_zero(tmp_path):
    kinds, events, rows = ["a", "b", "a", "a"], [], []
    for k, kind in enumerate(kinds):
        types = np.array(["cue", kind, "b"][k % 2 :], object)
        times = np.array([-100.0, 0.0, 500.0][k % 2 :], object)
        events += [(t, 100 * k + 21 + at / 10, k + 1.0) for t, at in zip(types, times, strict=True)]
        rows.append((types, times))
    content = {"nbchan": 4, "pnts": 100, "trials": 4, "srate": 100.0, "xmin": -0.2, "xmax": 0.79}
    content["chanlocs"] = np.rec.fromarrays([NAMES], names="labels")
    content["event"] = np.array(events, [("type", "O"), ("latency", "O"), ("epoch", "O")])
    content["epoch"] = np.array(rows, [("eventtype", "O"), ("eventlatency", "O")])
    content["data"] = noise(4).reshape(4, 100, 4)
    savemat(tmp_path / "a.set", {"EEG": content}, appendmat=False)
    epochs = read_recording(tmp_path / "a.set", compare=("a", "b"))
    assert_array_equal(epochs["a"].events[:, 0], [20, 220, 320])
    assert_allclose(1e6 * epochs["b"].get_data()[0], content["data"][..., 1])


def test_runs_of_epochs_are_joined_by_their_events_names(tmp_path):
    info, paths = mne.create_info(NAMES, 100.0, "eeg"), []
    for run, event_id in enumerate([{"a": 1, "b": 2}, {"b": 1, "c": 2}]):
        data = 1e-6 * noise(2, run).reshape(2, 4, 100)
        paths.append(tmp_path / f"{run}-epo.fif")
        mne.EpochsArray(data, info, np.array([[0, 0, 1], [100, 0, 2]]), event_id=event_id).save(
            paths[-1]
        )
    epochs = read_recording(paths)
    names = {code: name for name, code in epochs.event_id.items()}
    assert [names[code] for code in epochs.events[:, 2]] == ["a", "b", "b", "c"]


@pytest.mark.parametrize("name", ["a-annot.fif", "a.csv", "a.txt", "A.CSV"])
@pytest.mark.parametrize(("origin", "first"), [(None, 450), (1e9, 300), (1e9 + 2, 500)])
def test_annotations_count_from_their_own_origin(tmp_path, name, origin, first):
    raw = mne.io.RawArray(1e-6 * noise(), mne.create_info(NAMES, 100.0, "eeg"), 150)
    raw.set_meas_date(1e9).save(tmp_path / "a_raw.fif")
    mne.Annotations([3, 6], 0, "go", origin).save(tmp_path / name.lower())
    path = (tmp_path / name.lower()).rename(tmp_path / name)
    epochs = read_recording(tmp_path / "a_raw.fif", events=path, tmax=0.5)
    assert epochs.events[:, 0].tolist() == [first, first + 300]


def test_no_row_of_events_is_taken_for_a_comment_or_for_another_name(tmp_path):
    rows = ["trial\tonset\ttrial_type", "# a comment", "#1\t3\tgo\N{THIN SPACE}on", "#2\t6\tgo on"]
    (tmp_path / "a.tsv").write_text("\n".join(rows), "utf-8")
    path = write_edf(tmp_path / "a.edf", noise())
    assert len(read_recording(path, events=tmp_path / "a.tsv", condition="go on")) == 2


def test_blocks_that_are_marked_only_at_their_start_are_used_whole(tmp_path):
    notes = [(2, 0, "open"), (14, 0, "closed"), (34, 0, "open"), (46, 0, "closed")]
    path = write_edf(tmp_path / "a.edf", noise(90), notes)
    epochs = read_recording(path, condition="closed", epoch_length=4)
    assert_array_equal(epochs.events[:, 0] / 100, np.r_[14:34:4, 46:66:4])
    assert "taken to last until the next" in said(epochs)
    with pytest.warns(RuntimeWarning, match="no duration, so only 1 s of the 20 s"):
        read_recording(path, condition="closed")
