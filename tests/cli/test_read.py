import mne
import numpy as np
import pytest
from scipy.io import savemat

from mne_mpss import io
from mne_mpss.io._files import read_forward, read_noise_cov
from mne_mpss.io._options import Reading
from mne_mpss.io._read import load, read_background


def read(path, epoch_length=None, band=(0, None), condition=None):
    options = {"epoch_length": epoch_length, "condition": condition}
    return io.read_recording(path, highpass=band[0], lowpass=band[1], **options)


def write_eeglab(path, volts, events):
    """Write (epoch, channel, time) at 100 Hz; events are (type, sample counted from 1)."""
    n_epochs, n_channels, n_times = volts.shape
    event = np.rec.fromrecords([(*each, 0.0) for each in events], names="type,latency,duration")
    content = {
        "data": 1e6 * volts.transpose(1, 2, 0).squeeze(),
        "chanlocs": np.rec.fromarrays([[f"E{n}" for n in range(n_channels)]], names="labels"),
        "event": event,
        "nbchan": n_channels,
        "pnts": n_times,
        "trials": n_epochs,
        "srate": 100.0,
        "xmin": 0.0,
        "xmax": (n_times - 1) / 100,
    }
    if n_epochs > 1:
        content["epoch"] = np.rec.fromarrays([event["type"]], names="eventtype")
    savemat(path, content, appendmat=False)


def write_edf(path, n_stated, n_written):
    """Write two channels at 10 Hz, in records of one second."""
    is_bdf = path.suffix == ".bdf"
    header = [("\xffBIOSEMI" if is_bdf else 0, 8), ("X X X X", 80), ("X", 80), ("01.01.20", 8)]
    header += [("00.00.00", 8), (768, 8), ("", 44), (n_stated, 8), (1, 8), (2, 4)]
    header += [("Cz", 16), ("Pz", 16)]
    per_signal = [("", 80), ("uV", 8), (-99, 8), (99, 8), (-99, 8), (99, 8), ("", 80), (10, 8)]
    header += [field for field in [*per_signal, ("", 32)] for _ in range(2)]
    text = "".join(str(value).ljust(width) for value, width in header)
    path.write_bytes(text.encode("latin-1") + bytes(range(20)) * n_written * (3 if is_bdf else 2))


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_a_truncated_edf_is_refused_but_not_one_of_unstated_length(tmp_path, name):
    path = tmp_path / name
    write_edf(path, 5, 5)
    assert len(read(path, 1)) == 5
    write_edf(path, 5, 4)
    with pytest.raises(ValueError, match=r"header announces .* may be truncated"):
        read(path, 1)
    write_edf(path, -1, 4)
    with pytest.warns(RuntimeWarning, match="Number of records"):
        assert len(read(path, 1)) == 4


def test_eeglab_epochs_are_read_and_picked_by_condition(tmp_path):
    volts = 1e-6 * np.random.default_rng(0).standard_normal((3, 4, 20))
    write_eeglab(tmp_path / "a.set", volts, [("go", 1.0), ("no", 21.0), ("go", 41.0)])
    np.testing.assert_allclose(read(tmp_path / "a.set", condition="go").get_data(), volts[[0, 2]])
    with pytest.raises(ValueError, match="It has 'go', 'no'"):
        read(tmp_path / "a.set", condition="stop")


def test_continuous_eeglab_data_are_not_cut_across_a_boundary(tmp_path):
    volts = 1e-6 * np.random.default_rng(0).standard_normal((1, 4, 65))
    write_eeglab(tmp_path / "a.set", volts, [("boundary", 30.5), ("go", 3.0)])
    kept = read(tmp_path / "a.set", 0.2).get_data()
    np.testing.assert_allclose(kept, [volts[0, :, :20], volts[0, :, 30:50]])


def test_a_continuous_file_is_cut_into_adjoining_epochs(files):
    expected = files.truth.epochs.get_data()
    background = read_background(files.raw, load([files.epochs], Reading()))
    for epochs in (read(files.raw, 0.12), background):
        np.testing.assert_allclose(epochs.get_data(), expected, atol=1e-6 * expected.max())
    filtered = read(files.raw, 0.12, (2.0, 40.0))
    assert (filtered.info["highpass"], filtered.info["lowpass"]) == (2, 40)


def test_flags_that_do_not_suit_the_file_are_refused(files):
    for path, options, words in [
        (files.raw, {"epoch_length": 100}, "cannot be cut"),
        (files.raw, {"epoch_length": 1, "condition": "a"}, "Drop `condition`"),
        (files.epochs, {"epoch_length": 1}, "Drop `epoch_length`"),
        (files.epochs, {"band": (1.0, None)}, "Drop `highpass`"),
    ]:
        with pytest.raises(ValueError, match=words):
            read(path, **options)


def test_one_of_several_averages_must_be_chosen(files, tmp_path):
    averages = [files.truth.epochs[:count].average() for count in (2, 3)]
    averages[0].comment, averages[1].comment = "left", "right"
    mne.write_evokeds(tmp_path / "two-ave.fif.gz", averages)
    path = (tmp_path / "two-ave.fif.gz").rename(tmp_path / "any name.fif.gz")
    assert read(path, condition="right").nave == 3
    with pytest.raises(ValueError, match=r"'left', 'right'\. Choose one with `condition`"):
        read(path)


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.99])
@pytest.mark.parametrize("kind", ["epochs", "raw", "forward", "cov"])
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.filterwarnings("default::RuntimeWarning")
def test_a_truncated_file_is_never_read_in_part(files, tmp_path, kind, share):
    whole = getattr(files, kind).read_bytes()
    path = tmp_path / "cut.fif"
    path.write_bytes(whole[: int(share * len(whole))])
    readers = {"forward": read_forward, "cov": read_noise_cov}
    with pytest.raises(ValueError, match=r"cut\.fif.*(truncated|is empty)"):
        readers.get(kind, lambda path: read(path, 0.12))(path)


def test_swapped_arguments_are_recognised(files):
    with pytest.raises(ValueError, match="another kind of file"):
        read(files.forward)
    with pytest.raises(ValueError, match="another kind of file"):
        read_forward(files.epochs)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("name", "shape"), [("eeglab_data.set", (238, 32, 128)), ("S003R02.edf", (61, 64, 160))]
)
def test_real_continuous_files_are_cut(real_data, name, shape):
    assert read(real_data / "real" / "eeg" / name, 1.0).get_data().shape == shape
