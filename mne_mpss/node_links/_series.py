"""What the link tests are given, and the part of it that they may use."""

from dataclasses import dataclass, field, replace

import numpy as np
from mne.utils import logger
from scipy import fft

from .._utils.messages import warn
from ..stats._pieces import FEW_EPOCHS, conditions, second_moment, split_halves

_TOLERATED_OVERLAP = 0.25  # of an epoch; this much leaves the epochs as good as independent
_SAME = 0.999  # the correlation that only shared samples reach; a narrow rhythm can come close
_N_COMPARED = 20  # series, which are enough to tell an overlap by
_STEPS_IN_SAMPLE = 4  # epochs that were resampled one by one are not whole samples apart
_FEWEST_SHARED = 6  # samples
_FEW_VALUES = 60  # in an overlap; with fewer, only an exact match counts
_CLEAR_MEAN = 3.0  # times the power that a mean has by chance
_CLEAR_VARIATION = 1.5  # times the variance that the same waveform finds at other times
_N_DERIVATIVES = 2  # of a response's waveform, which let its latency and width vary


@dataclass(frozen=True, eq=False)
class NodeSeries:
    """The series of K nodes, each in units of its own.

    Attributes
    ----------
    data : array, shape (epoch, K, time)
        The fitted window.
    sfreq : float
        In Hz.
    codes : array of int, shape (epoch,) | None
        Each epoch's event code.
    event_id : dict
        The names of those codes.
    stated_band : array, shape (2,) | None
        The high-pass and the low-pass in Hz, as the recording's header has them.
    """

    data: np.ndarray
    sfreq: float
    codes: np.ndarray | None = None
    event_id: dict[str, int] = field(default_factory=dict)
    stated_band: np.ndarray | None = None

    def pick_epochs(self, epochs: np.ndarray | slice) -> "NodeSeries":
        """Keep some of the epochs."""
        codes = None if self.codes is None else self.codes[epochs]
        return replace(self, data=self.data[epochs], codes=codes)

    def halves(self) -> list["NodeSeries"]:
        """Split as :func:`split_halves` does."""
        return [
            replace(self.pick_epochs(epochs), data=self.data[epochs][..., span])
            for epochs, span in split_halves(self.data.shape, self.codes)
        ]

    def epochs_named(self, name: str) -> np.ndarray:
        """Return the epochs of a condition: those whose name has all of its ``/`` tags."""
        if self.codes is None:
            raise ValueError(
                "This result has no events, as it was saved by mne-mpss 0.1 or fitted to an "
                "average. Refit it to Epochs that hold the conditions, with apply_mpss."
            )
        return epochs_named(name, self.codes, self.event_id)


@dataclass(frozen=True, eq=False)
class Half:
    """The nodes that were found in one half of a recording alone.

    Attributes
    ----------
    series : NodeSeries
        Their series, in that half.
    same : array of bool, shape (node, half's node)
        Which of them is which node of the whole recording.
    """

    series: NodeSeries
    same: np.ndarray


def epochs_named(name: str, codes: np.ndarray, event_id: dict[str, int]) -> np.ndarray:
    """Return the epochs whose event's name has all of this name's ``/`` tags."""
    if not isinstance(name, str):
        raise TypeError(f"A condition is a name from the epochs' event_id, got {name!r}.")
    tags = set(name.split("/"))
    matching = [code for key, code in event_id.items() if tags <= set(key.split("/"))]
    if not matching:
        raise ValueError(
            f"There is no condition {name!r}. The epochs have {', '.join(map(repr, event_id))}."
        )
    epochs = np.flatnonzero(np.isin(codes, matching))
    if not len(epochs):
        raise ValueError(f"No epoch of condition {name!r} is left. See epochs.drop_log.")
    return epochs


def distinct_epochs(
    data: np.ndarray, codes: np.ndarray | None = None, tolerated: float = _TOLERATED_OVERLAP
) -> tuple[np.ndarray, np.ndarray]:
    """Return the epochs (of epoch, series, time) to keep, and how many first samples each shares.

    No two are the same, or overlap by more than the share ``tolerated``. The samples tell, since
    event times are lost when epochs are joined or made from arrays.
    """
    n_epochs, _, n_times = data.shape
    steps = np.diff(data[:, :8], n=2 if n_times > 8 else 1)
    if n_epochs == 1 or steps[0].size < 24:
        return np.arange(n_epochs), np.zeros(n_epochs)
    # A shared response would make all epochs alike, so what most have in common is judged apart.
    own = steps - np.median(steps, axis=0) if n_epochs >= FEW_EPOCHS else steps
    flat = own.reshape(n_epochs, -1)
    flat = flat[:, :2000] / np.linalg.norm(flat[:, :2000], axis=1, keepdims=True).clip(1e-300)
    new = np.flatnonzero(~np.tril(flat @ flat.T > 1 - 1e-6, -1).any(axis=1))
    onsets = np.r_[0, np.cumsum(_shifts(data[new, :_N_COMPARED]))]
    is_free, kept = np.ones(len(new), bool), []
    # The conditions take turns, or one that always follows another would lose all its epochs.
    waiting = conditions(None if codes is None else codes[new], len(new))
    while is_free.any():
        for members in waiting:
            for epoch in members[is_free[members]][:1]:
                kept.append(epoch)
                is_free &= np.abs(onsets - onsets[epoch]) >= max((1 - tolerated) * n_times, 0.1)
    if len(kept) < n_epochs:
        warn(
            f"{n_epochs - len(kept)} of the {n_epochs} epochs overlap or repeat others, which "
            "would make p-values too small, so the link tests leave them out. Cut epochs without "
            "overlap."
        )
    kept.sort()
    return new[kept], (n_times - np.diff(onsets[kept], prepend=-n_times)).clip(0)


def _shifts(data: np.ndarray) -> np.ndarray:
    """Return by how many samples each epoch follows the last, or its length if it shares none."""
    n_epochs, _, n_times = data.shape
    shifts, steps = np.full(n_epochs - 1, float(n_times)), np.diff(data)
    if n_epochs < 2 or n_times <= _FEWEST_SHARED + 2:
        return shifts
    steps /= steps.std(axis=(0, 2), keepdims=True).clip(1e-300)
    powers, axes = np.linalg.eigh(second_moment(steps))
    steps = (axes / np.sqrt(powers + 1e-6 * powers[-1] + 1e-300)).T @ steps
    size = 2 * fft.next_fast_len(n_times, real=True)
    spectra, energy = fft.rfft(steps, size), np.sum(steps**2, axis=1)
    cross = np.einsum("esf,esf->ef", spectra[:-1], spectra[1:].conj())
    cross[:, -1] /= 2  # the longer transform counts the Nyquist frequency twice
    products = _STEPS_IN_SAMPLE * fft.irfft(cross, _STEPS_IN_SAMPLE * size)
    lags = np.arange(_STEPS_IN_SAMPLE, _STEPS_IN_SAMPLE * (n_times - _FEWEST_SHARED))
    last = n_times - 2 - lags // _STEPS_IN_SAMPLE
    heads, tails = (np.cumsum(each, axis=1)[:, last] for each in (energy, energy[:, ::-1]))
    heads, tails = (np.where(each > 1e-4 * each[:, :1], each, np.inf) for each in (heads, tails))
    found = products[:, lags] / np.sqrt(tails[:-1] * heads[1:])
    # An epoch's end cannot be an earlier one's start, so that shows what rhythms and chance reach.
    chance = np.abs(products[:, -lags] / np.sqrt(heads[:-1] * tails[1:])).max(axis=0)
    is_few = last * steps.shape[1] < _FEW_VALUES
    chance = np.maximum.accumulate(np.maximum(chance, is_few))
    found[:, is_few & (lags % _STEPS_IN_SAMPLE > 0)] = 0
    found[found < np.minimum(1 - (1 - chance.clip(0, 1)) ** 2 / 2, _SAME)] = 0
    return np.where(found.any(axis=1), lags[found.argmax(axis=1)] / _STEPS_IN_SAMPLE, shifts)


def without_responses(data: np.ndarray, codes: np.ndarray | None) -> np.ndarray:
    """Remove each event code's mean, and its changes of size and latency between epochs.

    A response that varies together in two nodes would pass for a link from the earlier to the
    later. Codes with few epochs are left to :func:`cut_pieces`.
    """
    data, n_varying = data.astype(float), 0
    for members in conditions(codes, len(data)):
        if len(members) < FEW_EPOCHS:
            continue
        for node in range(data.shape[1]):
            rows = data[members, node]
            mean = rows.mean(axis=0)
            rows -= mean
            shapes = _varying_shapes(mean, rows)
            data[members, node] = rows - rows @ shapes @ shapes.T
            n_varying += bool(shapes.size)
    if n_varying:
        logger.info(f"    Removed the variation in size and latency of {n_varying} responses")
    return data


def _varying_shapes(mean: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return orthonormal waveforms (time, k) along which ``rows`` vary because of the response."""
    n_epochs, n_times = rows.shape
    power = np.mean(np.abs(fft.rfft(rows - rows.mean(axis=1, keepdims=True))) ** 2, axis=0)
    spectrum, chance = fft.rfft(mean - mean.mean()), power / n_epochs
    if np.sum(np.abs(spectrum) ** 2) < _CLEAR_MEAN * chance.sum():
        return np.zeros((n_times, 0))
    spectrum *= (1 - chance / (np.abs(spectrum) ** 2).clip(1e-300)).clip(0)
    waves = [fft.irfft(spectrum, n_times)]
    for _ in range(_N_DERIVATIVES):
        waves.append(np.gradient(waves[-1]))
    shapes = np.linalg.qr(np.transpose(waves))[0]
    found = fft.irfft(fft.rfft(rows)[:, np.newaxis] * fft.rfft(shapes.T).conj(), n_times)
    variances = np.mean(found**2, axis=0)
    needed = _CLEAR_VARIATION * np.exp(np.sqrt(8 / n_epochs))
    varies = variances[:, 0] > needed * np.quantile(variances, 0.25, axis=1)
    return shapes if varies.any() else shapes[:, :0]
